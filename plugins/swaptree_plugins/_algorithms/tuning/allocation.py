"""Divides the nodes' attempts and memories among the sampled designs, by two integer programs.

The first program chooses routes. Each chosen route takes a mixture of its trials, which stands for
a design of a size in between, and so may take fractions of memories. The second chooses whole
trials on those routes, and so whole memories. It would do badly alone: large designs are the
efficient ones, so its relaxation is far from any whole answer, and the solver gets no guidance.
"""

import collections
import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from ortools.linear_solver import pywraplp

from swaptree import Demand, Network, Objective, Tree
from swaptree_plugins._algorithms.tuning.designs import Share
from swaptree_plugins._algorithms.tuning.sampling import Trial

# The solver's work is limited by a count of its nodes and never by time, so that its answer
# repeats. Its costly preparations are turned down, since the samples are not exact anyway.
_SCIP_SETTINGS = """limits/totalnodes = 60
limits/gap = 0.003
separating/maxroundsroot = 3
separating/maxrounds = 1
presolving/maxrestarts = 0
propagating/probing/maxprerounds = 0
branching/relpscost/sbiterquot = 0.1
branching/relpscost/sbiterofs = 1000
misc/catchctrlc = FALSE"""

# The best of many short samples looks better than it is, so each loses these standard errors.
_DOUBT = 1.5
_NEAR_CAP = 0.99  # With this share of its `max_rate_hz`, a demand has all that it wants.
# A design that misses its cap counts for only this share, since the last of a cap is dear to reach.
_SHORT_OF_CAP = 0.9
_SPENDING = 0.02  # What the mean counts for beside the lowest level, so that none is wasted.
# No level is this many times what the best single tree gives the weakest demand. The program needs
# such a limit to switch off the row of a demand that is full.
_HIGHEST_LEVEL = 8.0
_THRIFT = 2e-3  # A further tree has to add this share of its demand's best one to be taken.
_NEGLIGIBLE = 1e-4  # A smaller part of a mixture is the solver's rounding.


class _Offer(NamedTuple):
    """A trial, with its worth for the objective and the share that its tree really takes."""

    trial: Trial
    worth: float
    takes: Share

    @property
    def tree(self) -> Tree:
        return self.trial.tree


_Mixture = list[tuple[_Offer, float]]  # Offers, each with the part of it that is taken.


class RouteShare(NamedTuple):
    """What the first program gives one route.

    Attributes:
        trials: The trials that it is a mixture of, with the largest part first.
        worth: The pairs or secret bits a second of that mixture.
        takes: Its attempts a second and its memories at each node, which need not be whole.
    """

    trials: Sequence[Trial]
    worth: float
    takes: Mapping[str, tuple[float, ...]]


def _route_of(tree: Tree) -> Hashable:
    return tree.demand, tree.path


def _design_of(tree: Tree) -> Hashable:
    route = (tree.demand, tree.path, tree.leaf_depths, tree.protocol, tree.attempt_rates_hz)
    return *route, tree.buffers, tree.order, tree.cutoffs_s, tree.rounds, tree.bright_states


class Allocation:
    """All trials so far, and the two programs that choose among them."""

    def __init__(self, network: Network, demands: Sequence[Demand], objective: Objective) -> None:
        self._network = network
        self._demands = demands
        self._objective = objective
        self._offers: dict[Hashable, _Offer] = {}  # By tree, with its longest sample.

    def add(self, trials: Iterable[Trial]) -> None:
        """Take in some trials. One of a known tree counts only if its sample is longer."""
        for trial in trials:
            design = _design_of(trial.tree)
            known = self._offers.get(design)
            if not known or trial.pairs > known.trial.pairs:
                takes = self._network.taken_by(trial.tree)
                self._offers[design] = _Offer(trial, self._worth(trial), takes)

    def _worth(self, trial: Trial) -> float:
        """Return the pairs or secret bits a second that a trial can be relied on for."""
        tree = trial.tree
        if trial.score <= 0:
            return 0.0
        worth = tree.secret_key_rate_hz if self._objective.counts_key else tree.rate_hz
        if tree.rate_hz >= _NEAR_CAP * (tree.max_rate_hz or math.inf):
            return worth  # Its source holds it to this rate, so the sample's luck does not count.
        discount = 1 - _DOUBT / math.sqrt(trial.pairs)
        if tree.max_rate_hz:
            discount *= _SHORT_OF_CAP
        return worth * discount

    def route_shares(self, before: Iterable[Trial]) -> list[RouteShare]:
        """Run the first program, starting from the routes of `before`."""
        offers = _undominated(offer for offer in self._offers.values() if offer.worth)
        start = {_route_of(trial.tree) for trial in before}
        mixtures: dict[Hashable, _Mixture] = collections.defaultdict(list)
        for offer, part in self._best(offers, _route_of, start):
            mixtures[_route_of(offer.tree)].append((offer, part))
        return [_route_share(mixture) for mixture in mixtures.values()]

    def whole_trials(self, before: Sequence[Trial]) -> list[Trial]:
        """Run the second program on the routes of `before`, starting from those trials."""
        routes = {_route_of(trial.tree) for trial in before}
        start = {_design_of(trial.tree) for trial in before}
        useful = (o for o in self._offers.values() if o.worth and _route_of(o.tree) in routes)
        left = self._network
        chosen = []
        for offer, _ in self._best(_undominated(useful, keep=start), _design_of, start):
            if left.fits(offer.tree):  # All of them do, but for the solver's rounding.
                chosen.append(offer.trial)
                left = left.after([offer.tree])
        return chosen

    def _best(
        self,
        offers: Sequence[_Offer],
        group_of: Callable[[Tree], Hashable],
        start: Collection[Hashable],
    ) -> _Mixture:
        """Return the best use of these offers. `start` names the groups of a known answer."""
        if len(offers) < 2:
            return [(offer, 1.0) for offer in offers]
        program = _Program(self._network, offers, group_of)
        demands = self._demands_of(offers)
        if not self._objective.is_fair:
            return program.most(demands, start)

        # The fair program must serve every demand that it is given. Unless the start shows that
        # all can be served, another program first finds as many as can.
        widest: _Mixture = []
        if demands != self._demands_of(o for o in offers if group_of(o.tree) in start):
            widest = _Program(self._network, offers, group_of).widest()
            demands = self._demands_of(offer for offer, _ in widest)
            start = {group_of(offer.tree) for offer, _ in widest}
        return program.fairest(demands, start) or widest

    def _demands_of(self, offers: Iterable[_Offer]) -> list[Demand]:
        names = {offer.tree.demand for offer in offers}
        return [demand for demand in self._demands if demand.id in names]


def _route_share(mixture: _Mixture) -> RouteShare:
    """Return what a mixture of one route's offers takes and is worth."""
    mixture = sorted(mixture, key=lambda item: -item[1])
    offers = [offer for offer, _ in mixture]
    amounts = sum(part * np.array(list(offer.takes.values())) for offer, part in mixture)
    takes = dict(zip(offers[0].takes, map(tuple, np.asarray(amounts).tolist()), strict=True))
    worth = sum(part * offer.worth for offer, part in mixture)
    return RouteShare([offer.trial for offer in offers], worth, takes)


def _undominated(offers: Iterable[_Offer], keep: Collection[Hashable] = ()) -> list[_Offer]:
    """Leave out each offer for which another on its route gives more for less, unless in `keep`."""
    by_route: dict[Hashable, list[_Offer]] = collections.defaultdict(list)
    for offer in sorted(offers, key=lambda offer: -offer.worth):
        by_route[_route_of(offer.tree)].append(offer)
    kept = []
    for best_first in by_route.values():
        takes = np.array([np.ravel(list(offer.takes.values())) for offer in best_first])
        for index, offer in enumerate(best_first):
            is_dominated = (takes[:index] <= takes[index] * (1 + 1e-9)).all(axis=1).any()
            if not is_dominated or _design_of(offer.tree) in keep:
                kept.append(offer)
    return kept


class _Program:
    """One integer program. Each group of offers is either taken, as a mixture, or not at all.

    In the first program a group is a route, and in the second it is a single offer.
    """

    def __init__(
        self, network: Network, offers: Sequence[_Offer], group_of: Callable[[Tree], Hashable]
    ) -> None:
        solver = pywraplp.Solver.CreateSolver("SCIP")
        solver.SetSolverSpecificParametersAsString(_SCIP_SETTINGS)
        self._solver = solver
        # The variables: each offer's part, and whether each group is taken, also by its demand.
        self._parts = [(offer, solver.NumVar(0, 1, "")) for offer in offers]
        self._is_taken: dict[Hashable, pywraplp.Variable] = {}
        self._groups_of: dict[str, list[pywraplp.Variable]] = collections.defaultdict(list)

        group_rows: dict[Hashable, pywraplp.Constraint] = {}
        attempt_rows: dict[str, pywraplp.Constraint] = {}
        memory_rows: dict[str, pywraplp.Constraint] = {}
        for offer, part in self._parts:
            # The parts of a group add up to 1 if it is taken, and otherwise to 0.
            group = group_of(offer.tree)
            if group not in group_rows:
                group_rows[group] = solver.Constraint(0, 0)
                self._is_taken[group] = solver.BoolVar("")
                group_rows[group].SetCoefficient(self._is_taken[group], -1)
                self._groups_of[offer.tree.demand].append(self._is_taken[group])
            group_rows[group].SetCoefficient(part, 1)
            for name, (attempts_hz, memories) in offer.takes.items():
                if name not in attempt_rows:
                    attempt_rows[name] = solver.Constraint(0, 1)
                    memory_rows[name] = solver.Constraint(0, network.memories(name))
                attempt_rows[name].SetCoefficient(part, attempts_hz / network.attempt_rate_hz(name))
                memory_rows[name].SetCoefficient(part, memories)
        solver.Objective().SetMaximization()

    def _best_worth(self, demand: Demand) -> float:
        return max(offer.worth for offer, _ in self._parts if offer.tree.demand == demand.id)

    def _add_value(self, demand: Demand, unit: float, weight: float) -> pywraplp.Variable:
        """Add a variable for what a demand gets in this unit, with a weight in the objective."""
        own = [(offer, part) for offer, part in self._parts if offer.tree.demand == demand.id]
        worth_per_pair = max(offer.worth / offer.tree.rate_hz for offer, _ in own)
        most = (demand.max_rate_hz or math.inf) * worth_per_pair
        value = self._solver.NumVar(0, most / unit, "")
        row = self._solver.Constraint(0, math.inf)
        row.SetCoefficient(value, -1)
        for offer, part in own:
            row.SetCoefficient(part, offer.worth / unit)
        self._solver.Objective().SetCoefficient(value, weight)
        cost_per_tree = weight * _THRIFT * min(self._best_worth(demand), most) / unit
        for is_taken in self._groups_of[demand.id]:
            self._solver.Objective().SetCoefficient(is_taken, -cost_per_tree)
        return value

    def most(self, demands: Sequence[Demand], start: Collection[Hashable]) -> _Mixture:
        """Maximise the total."""
        unit = max(map(self._best_worth, demands))
        for demand in demands:
            self._add_value(demand, unit, 1.0)
        return self._solved(start)

    def widest(self) -> _Mixture:
        """Take one group each for as many demands as fit."""
        for groups in self._groups_of.values():
            self._solver.Add(self._solver.Sum(groups) <= 1)
        self._solver.Maximize(self._solver.Sum(self._is_taken.values()))
        return self._solved(())

    def fairest(self, demands: Sequence[Demand], start: Collection[Hashable]) -> _Mixture:
        """Serve all these demands, and maximise the lowest level of those that want more."""
        solver = self._solver
        best_levels = [self._best_worth(demand) / demand.weight for demand in demands]
        # Levels are counted in what its best tree gives the weakest demand that has no cap.
        uncapped = [x for x, d in zip(best_levels, demands, strict=True) if d.max_rate_hz is None]
        unit = min(uncapped, default=max(best_levels, default=1))
        level = solver.NumVar(0, _HIGHEST_LEVEL, "")
        solver.Objective().SetCoefficient(level, 1)
        for demand, best_level in zip(demands, best_levels, strict=True):
            # An easy demand's pairs count for less, or else they could outweigh the level.
            weight = _SPENDING / len(demands) * min(unit / best_level, 1.0)
            value = self._add_value(demand, unit * demand.weight, weight)
            solver.Add(solver.Sum(self._groups_of[demand.id]) >= 1)
            # A demand is at the level or above it, unless it has reached its cap.
            can_be_full = value.ub() < _HIGHEST_LEVEL
            is_full = solver.IntVar(0, int(can_be_full), "")
            solver.Add(value >= _NEAR_CAP * min(value.ub(), _HIGHEST_LEVEL) * is_full)
            solver.Add(value + _HIGHEST_LEVEL * is_full >= level)
        return self._solved(start)

    def _solved(self, start: Collection[Hashable]) -> _Mixture:
        """Solve, and return the offers in use. The result is empty if there is no answer."""
        if start:
            hints = [float(group in start) for group in self._is_taken]
            self._solver.SetHint(list(self._is_taken.values()), hints)
        if self._solver.Solve() not in (self._solver.OPTIMAL, self._solver.FEASIBLE):
            return []
        parts = ((offer, part.solution_value()) for offer, part in self._parts)
        return [(offer, part) for offer, part in parts if part > _NEGLIGIBLE]
