"""Where repeaters should go: rank many choices by formulas, and tune only the best."""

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
from swaptree._scenario.scenario import Scenario
from swaptree._studies.answers import Choice, Placement
from swaptree._studies.ranking import Ranking, Sites
from swaptree._studies.tuning import UNSEEN, Tuner, affordable, all_cores, confirmed

MAX_CANDIDATES, MAX_REPEATERS, MAX_NODES = 300, 24, 3000
_RANKED = 400  # About the sets that are ranked for each number of repeaters.
_SHORTLIST = (
    32  # The sets that are tuned briefly, for all numbers together, but at least 3 for each.
)
_BRIEF, _FULL = 0.04, 0.35  # Efforts.
_WORTH_A_SITE = 1.01


class _Tuned(NamedTuple):
    standing: tuple[float, float, float]  # The objective's value, the demands served, and the sum.
    sites: Sites
    trees: Sequence[Tree]


def place(
    scenario: Scenario,
    repeaters: int,
    *,
    objective: ObjectiveName = "total",
    candidates: Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Placement:
    """The best sites found for at most 0, 1 and so on up to `repeaters` repeaters.

    By default every node that ends no demand is a candidate. Those that are not chosen become
    passive. `options` are those of `tuned`, whose `effort` scales the whole search.
    """
    check_scenario(scenario)
    if not isinstance(repeaters, numbers.Integral) or not 0 <= repeaters <= MAX_REPEATERS:
        raise InputError(
            f"repeaters: must be from 0 to the limit of {MAX_REPEATERS}, not {repeaters!r}"
        )
    tuner, layout, demands = Tuner(scenario, objective, options), scenario._layout, scenario.demands
    names = _candidates(scenario, [candidates] if isinstance(candidates, str) else candidates)
    tuner.planner.prepare()
    find = planner_for(scenario, "dp-approx").entry.item.find
    ranking = Ranking(layout, scenario.network.limits, demands, names, objective, find)
    bests: list[_Tuned] = []
    with all_cores() as pool:
        search = _Search(ranking, tuner, demands, pool)
        length = max(
            round(_SHORTLIST * tuner.effort**0.5 / max(repeaters, 1) / len(demands) ** 0.3), 3
        )
        for count, tried in enumerate(
            ranking.shortlists(repeaters, int(_RANKED * tuner.effort**0.5))
        ):
            found = search.best(
                tried[:length], count / (repeaters + 1), bests[-1] if bests else None
            )
            bests.append(found)
        bests += bests[-1:] * (repeaters + 1 - len(bests))
        unseen = {best.sites: search.unseen(best) for best in bests}
    choices, best = [], unseen[bests[0].sites]
    for each in bests:
        best = max(best, unseen[each.sites], key=lambda tuned: tuned.standing)
        choices.append(
            Choice(repeaters=tuple(n for n in names if n in best.sites), value=best.standing[0])
        )
    nodes = {name: dict(node) for name, node in layout.nodes.items()}
    for name in names:
        nodes[name].pop("passive", None)
        nodes[name] |= {} if name in best.sites else {"passive": True}
    plan = tuner.plan(replace(layout, nodes=nodes), scenario.network.limits, best.trees)
    return Placement(
        objective=objective,
        choices=tuple(choices),
        confirmed=confirmed(demands, best.trees),
        plan=plan,
    )


def _candidates(scenario: Scenario, asked: Sequence[str] | None) -> list[str]:
    nodes = scenario._layout.nodes
    ends = {end: d.id for d in scenario.demands for end in (d.source, d.destination)}
    for name in asked or ():
        if name not in nodes:
            raise InputError(f"candidate: {unknown('node', str(name), nodes)}")
        if name in ends:
            raise InputError(
                f"candidate: {name!r} ends demand {ends[name]}, so it is equipped anyway"
            )
    chosen = set(asked or nodes) - ends.keys()
    check_limit(len(nodes), MAX_NODES, "nodes to place repeaters among")
    if len(chosen) > MAX_CANDIDATES:
        raise InputError(
            f"{len(chosen):,} candidates are more than the limit of {MAX_CANDIDATES}; "
            "name some with --candidate"
        )
    return [name for name in nodes if name in chosen]


class _Search:
    def __init__(
        self, ranking: Ranking, tuner: Tuner, demands: Sequence[Demand], pool: Executor
    ) -> None:
        self._ranking, self._tuner, self._demands, self._pool = ranking, tuner, demands, pool

    def best(self, shortlist: Sequence[Sites], done: float, fewer: _Tuned | None) -> _Tuned:
        """Of these, unless the best with `fewer` sites is as good."""
        brief = []
        for sites in shortlist:
            report_progress(done, f"{len(sites)} repeaters: {', '.join(sorted(sites))[:60]}")
            brief.append(self._tuned(sites, _BRIEF))
        brief.sort(key=lambda tuned: tuned.standing, reverse=True)
        near = [each for each in brief[:3] if each.standing[0] >= 0.85 * brief[0].standing[0]]
        full = [
            self._tuned(each.sites, _FULL) for each in near[: 3 if len(self._demands) == 1 else 2]
        ]
        best = max((*full, brief[0]), key=lambda tuned: tuned.standing)
        if fewer and best.standing <= tuple(_WORTH_A_SITE * each for each in fewer.standing):
            return fewer
        return best

    def _tuned(self, sites: Sites, effort: float) -> _Tuned:
        return self._judged(
            sites, self._tuner.trees(self._ranking.network(sites), self._demands, effort)
        )

    def unseen(self, tuned: _Tuned) -> _Tuned:
        network = self._ranking.network(tuned.sites)

        def sampled(tree: Tree) -> Tree:
            return network.sample(tree, affordable(network, tree, 5e6, 4000, 100_000), UNSEEN)

        return self._judged(tuned.sites, list(self._pool.map(sampled, tuned.trees)))

    def _judged(self, sites: Sites, trees: Sequence[Tree]) -> _Tuned:
        objective = self._tuner.planner.objective
        got = Objective(objective).values(trees)
        served, value = sum(map(bool, got.values())), sum(got.values(), 0.0)
        if not Objective(objective).is_fair:
            return _Tuned((value, 0, 0), sites, trees)
        level = Objective(objective).lowest_level(self._demands, trees)
        level = (
            level if level < math.inf else min(got.get(d.id, 0.0) / d.weight for d in self._demands)
        )
        return _Tuned((level * (served == len(self._demands)), served, value), sites, trees)
