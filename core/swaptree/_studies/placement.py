"""Finds where repeaters should go.

There are far too many sets of sites to tune trees for each. So for each number of repeaters, the
search narrows them down in three steps:

1. `ranking` orders some hundreds of sets by formulas.
2. The first few of those are tuned briefly.
3. The best two or three are tuned with more effort.

The winners are then sampled with a seed that the search has not used, and those are the values
that the user sees.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

from swaptree._errors import InputError, unknown
from swaptree._model.objectives import Objective
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Tree
from swaptree._planning.planner import check_scenario, planner_for
from swaptree._progress import report_progress
from swaptree._reading.size_limits import check_limit
from swaptree._scenario.layout import Layout
from swaptree._scenario.scenario import Scenario
from swaptree._studies.answers import Choice, Placement
from swaptree._studies.ranking import Ranking, Sites
from swaptree._studies.tuning import UNSEEN_SEED, SampleSize, Tuner, all_cores, confirmed

# These keep a search within some minutes.
MAX_CANDIDATES = 300
MAX_REPEATERS = 24
MAX_NODES = 3000

# These trade time against the chance of missing the best sites, and grow with the root of the
# user's effort. The first is the sets that are ranked for each number of repeaters. The second is
# the sets that are tuned briefly, for all numbers together.
_SETS_TO_RANK = 400
_SETS_TO_TUNE = 32
_LEAST_TO_TUNE = 3  # For each number of repeaters.

# The shares of the user's effort for a brief tuning and for a full one.
_BRIEF_EFFORT = 0.04
_FULL_EFFORT = 0.35
# A full tuning rarely makes up for more than this gap to the best brief one.
_CONTENDER = 0.85
# A further repeater has to gain this factor, or else the gain may be only the noise of samples.
_WORTH_A_SITE = 1.01

_CONFIRMING = SampleSize(work=5e6, least=4000, most=100_000)


class _Tuned(NamedTuple):
    """A set of sites, with trees for it.

    Attributes:
        merit: What sets are compared by: the objective's value, and then under a fair objective
            the number of demands served and their total. The value is 0 if a demand gets nothing.
    """

    merit: tuple[float, float, float]
    sites: Sites
    trees: Sequence[Tree]

    @property
    def value(self) -> float:
        return self.merit[0]


def place(
    scenario: Scenario,
    repeaters: int,
    *,
    objective: ObjectiveName = "total",
    candidates: Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Placement:
    """Find the best sites for repeaters, for each number of them up to a limit.

    A candidate that is not chosen becomes passive: light only passes through it. The trees are
    designed afresh, so the scenario's own trees and events are left out.

    Args:
        scenario: The fibre map, the hardware and the demands.
        repeaters: The most repeaters to place, from 0 to 24.
        objective: What to maximise: "total", "fair", "key" or "fair-key".
        candidates: The names of the nodes that may get a repeater, at most 300. By default those
            are all nodes that are not the end of a demand.
        options: The options of the algorithm "tuned". Its `effort` scales the whole search.

    Returns:
        The best choice found for at most 0, 1 and so on up to `repeaters` repeaters, and a plan for
        the last.

    Raises:
        InputError: If a candidate is unknown or ends a demand, or if a limit is passed.

    Examples:
        >>> import swaptree
        >>> scenario = swaptree.load("examples/huts.yaml")
        >>> answer = swaptree.place(scenario, 2, objective="key", options={"effort": 0.1})
        >>> answer.choices[2].repeaters
        ('Heath', 'Ridge')
    """
    check_scenario(scenario)
    if not isinstance(repeaters, numbers.Integral) or not 0 <= repeaters <= MAX_REPEATERS:
        raise InputError(
            f"repeaters: must be from 0 to the limit of {MAX_REPEATERS}, not {repeaters!r}"
        )
    tuner = Tuner(scenario, objective, options)
    if isinstance(candidates, str):
        candidates = [candidates]
    names = _checked_candidates(scenario, candidates)
    tuner.planner.prepare()

    layout = scenario._layout
    limits = scenario.network.limits
    find = planner_for(scenario, "dp-approx").entry.item.find
    ranking = Ranking(layout, limits, scenario.demands, names, Objective(objective), find)
    with all_cores() as pool:
        bests = _Search(ranking, tuner, scenario.demands, pool).best_for_each_number(repeaters)

    choices = tuple(
        Choice(repeaters=tuple(name for name in names if name in best.sites), value=best.value)
        for best in bests
    )
    last = bests[-1]
    return Placement(
        objective=objective,
        choices=choices,
        confirmed=confirmed(scenario.demands, last.trees),
        plan=tuner.plan(_equipped(layout, names, last.sites), limits, last.trees),
    )


def _checked_candidates(scenario: Scenario, asked: Sequence[str] | None) -> list[str]:
    """Return the sites that the user named, or else the default ones, in the scenario's order."""
    nodes = scenario._layout.nodes
    demand_at = {end: d.id for d in scenario.demands for end in (d.source, d.destination)}
    for name in asked or ():
        if name not in nodes:
            raise InputError(f"candidate: {unknown('node', str(name), nodes)}")
        if name in demand_at:
            raise InputError(
                f"candidate: {name!r} ends demand {demand_at[name]}, so it is equipped anyway"
            )
    chosen = set(asked or nodes) - demand_at.keys()
    check_limit(len(nodes), MAX_NODES, "nodes to place repeaters among")
    if len(chosen) > MAX_CANDIDATES:
        raise InputError(
            f"{len(chosen):,} candidates are more than the limit of {MAX_CANDIDATES}; "
            "name some with --candidate"
        )
    return [name for name in nodes if name in chosen]


def _equipped(layout: Layout, candidates: Sequence[str], sites: Sites) -> Layout:
    """Return the layout with repeaters at these sites, and with the other candidates passive."""
    nodes = {name: dict(node) for name, node in layout.nodes.items()}
    for name in candidates:
        nodes[name].pop("passive", None)
        if name not in sites:
            nodes[name]["passive"] = True
    return replace(layout, nodes=nodes)


class _Search:
    """Tunes the sets that the ranking suggests, and picks the best."""

    def __init__(
        self, ranking: Ranking, tuner: Tuner, demands: Sequence[Demand], pool: Executor
    ) -> None:
        self._ranking = ranking
        self._tuner = tuner
        self._demands = demands
        self._pool = pool

    def best_for_each_number(self, most: int) -> list[_Tuned]:
        """Return the best sites for at most 0, 1 and so on up to `most` repeaters, confirmed."""
        scale = self._tuner.effort**0.5
        # Each tuning takes longer with more demands, so somewhat fewer sets are tuned then.
        to_tune = round(_SETS_TO_TUNE * scale / max(most, 1) / len(self._demands) ** 0.3)
        to_tune = max(to_tune, _LEAST_TO_TUNE)
        winners: list[_Tuned] = []
        for count, ranked in enumerate(self._ranking.ranked_sets(most, int(_SETS_TO_RANK * scale))):
            best = self._best_of(ranked[:to_tune], done=count / (most + 1))
            if winners and best.merit <= tuple(_WORTH_A_SITE * x for x in winners[-1].merit):
                best = winners[-1]
            winners.append(best)
        while len(winners) <= most:  # There are fewer candidates than repeaters.
            winners.append(winners[-1])

        # The confirming sample may reverse a close call. More repeaters must never give less.
        unseen = {winner.sites: self._confirmed(winner) for winner in winners}
        bests = [unseen[winners[0].sites]]
        for winner in winners[1:]:
            bests.append(max(bests[-1], unseen[winner.sites], key=_merit_of))
        return bests

    def _best_of(self, shortlist: Sequence[Sites], done: float) -> _Tuned:
        """Tune each set briefly, and the best of them in full. `done` is the progress so far."""
        brief = []
        for sites in shortlist:
            report_progress(done, f"{len(sites)} repeaters: {', '.join(sorted(sites))[:60]}")
            brief.append(self._tuned(sites, _BRIEF_EFFORT))
        brief.sort(key=_merit_of, reverse=True)
        finalists = 3 if len(self._demands) == 1 else 2
        full = [
            self._tuned(each.sites, _FULL_EFFORT)
            for each in brief[:finalists]
            if each.value >= _CONTENDER * brief[0].value
        ]
        return max((*full, brief[0]), key=_merit_of)

    def _tuned(self, sites: Sites, effort: float) -> _Tuned:
        trees = self._tuner.trees(self._ranking.network(sites), self._demands, effort)
        return _Tuned(self._merit(trees), sites, trees)

    def _confirmed(self, tuned: _Tuned) -> _Tuned:
        """Return the same trees, judged on a long sample with a seed that no tuning has used."""
        network = self._ranking.network(tuned.sites)

        def sampled(tree: Tree) -> Tree:
            return network.sample(tree, _CONFIRMING.pairs_for(network, tree), UNSEEN_SEED)

        trees = list(self._pool.map(sampled, tuned.trees))
        return _Tuned(self._merit(trees), tuned.sites, trees)

    def _merit(self, trees: Sequence[Tree]) -> tuple[float, float, float]:
        """Return the `merit` of a `_Tuned`, whose value the user sees and so must be finite."""
        objective = Objective(self._tuner.planner.objective)
        served, value, total = objective.score(self._demands, trees)
        if not objective.is_fair:
            return float(value), 0, 0
        if served < len(self._demands):
            return 0.0, served, total
        if value == math.inf:  # Every demand has its `max_rate_hz`.
            values = objective.values(trees)
            value = min(values[demand.id] / demand.weight for demand in self._demands)
        return value, served, total


def _merit_of(tuned: _Tuned) -> tuple[float, float, float]:
    return tuned.merit
