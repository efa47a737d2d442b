"""Sharing attempts and memories among sampled designs, by two integer programs.

The first chooses routes, and lets each take a mixture of its designs, which stands for one of a
size in between. The second takes whole designs, and so whole memories. Alone it would do badly:
large designs are the efficient ones, so its relaxation is far off.
"""

import collections
import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from ortools.linear_solver import pywraplp

from swaptree import Demand, Network, Tree
from swaptree_plugins._algorithms.tuning.designs import Has, has_all, line_of
from swaptree_plugins._algorithms.tuning.local_search import Trial

# Nodes of the search are counted, and not its time, so that it repeats.
_SETTINGS = """limits/totalnodes = 60
limits/gap = 0.003
separating/maxroundsroot = 3
separating/maxrounds = 1
presolving/maxrestarts = 0
propagating/probing/maxprerounds = 0
branching/relpscost/sbiterquot = 0.1
branching/relpscost/sbiterofs = 1000
misc/catchctrlc = FALSE"""
_DOUBT = 1.5  # Standard errors. The best of many short samples is too good.
_SHORT = 0.9  # Of a design that misses its demand's cap, since the last of that is dear.
_SPENDING = 0.02  # What the mean counts for, beside the lowest level.
_HIGHEST = 8.0  # No level is this many times what the best single tree gives the weakest demand.
_THRIFT = 2e-3  # What a further tree must add, as a share of the best one's worth.


class Offer(NamedTuple):
    trial: Trial
    worth: float
    takes: Has

    @property
    def tree(self) -> Tree:
        return self.trial.tree


class Seat(NamedTuple):
    """A route's share, with fractions of memories, and the designs that it is a mixture of."""

    trials: Sequence[Trial]
    worth: float
    takes: Mapping[str, tuple[float, ...]]


def _route_of(tree: Tree) -> Hashable:
    return tree.demand, tree.path


def _design_of(tree: Tree) -> Hashable:
    route = (tree.demand, tree.path, tree.leaf_depths, tree.protocol, tree.attempt_rates_hz)
    return *route, tree.buffers, tree.order, tree.cutoffs_s, tree.rounds, tree.bright_states


class Market:
    """The useful designs so far, each with its longest sample."""

    def __init__(self, network: Network, demands: Sequence[Demand], fair: bool, key: bool) -> None:
        self._network, self._fair, self._key = network, fair, key
        self._demands = {demand.id: demand for demand in demands}
        self._offers: dict[Hashable, Offer] = {}

    def add(self, trials: Iterable[Trial]) -> None:
        for trial in trials:
            tree, known = trial.tree, self._offers.get(_design_of(trial.tree))
            if known and known.trial.pairs >= trial.pairs:
                continue
            worth = max(trial.score, 0.0) and (
                tree.secret_key_rate_hz if self._key else tree.rate_hz
            )
            if tree.rate_hz < 0.99 * (tree.max_rate_hz or math.inf):
                worth *= (1 - _DOUBT / math.sqrt(trial.pairs)) * (_SHORT if tree.max_rate_hz else 1)
            takes = known.takes if known else self._takes(tree)
            self._offers[_design_of(tree)] = Offer(trial, worth, takes)

    def _takes(self, tree: Tree) -> Has:
        line = line_of(self._network, tree.path)
        had, left = has_all(line, tree.path), has_all(line.after([tree]), tree.path)
        return {n: (had[n][0] - left[n][0], had[n][1] - left[n][1]) for n in tree.path}

    def seats(self, before: Iterable[Trial]) -> list[Seat]:
        """The best routes and their shares. The search starts from the routes of `before`."""
        offers = _undominated(o for o in self._offers.values() if o.worth)
        routes = {(trial.tree.demand, trial.tree.path) for trial in before}
        mixtures = collections.defaultdict[Hashable, list[tuple[Offer, float]]](list)
        for offer, part in self._best(offers, _route_of, routes):
            mixtures[_route_of(offer.tree)].append((offer, part))
        return [_seat(sorted(mixed, key=lambda item: -item[1])) for mixed in mixtures.values()]

    def chosen(self, before: Sequence[Trial]) -> list[Trial]:
        """The best whole designs on the routes of `before`."""
        routes, held = ({key(t.tree) for t in before} for key in (_route_of, _design_of))
        useful = (offer for offer in self._offers.values() if offer.worth)
        offers = _undominated((o for o in useful if _route_of(o.tree) in routes), held)
        left, fitting = self._network, []
        for offer, _ in self._best(offers, _design_of, held):
            if left.fits(offer.tree):  # All do, but for the solver's rounding.
                fitting.append(offer.trial)
                left = left.after([offer.tree])
        return fitting

    def _best(
        self,
        offers: Sequence[Offer],
        group: Callable[[Tree], Hashable],
        start: Collection[Hashable],
    ) -> list[tuple[Offer, float]]:
        if len(offers) < 2:
            return [(offer, 1.0) for offer in offers]
        program, names = _Program(self._network, offers, group), {o.tree.demand for o in offers}
        if not self._fair:
            return program.most([d for d in self._demands.values() if d.id in names], start)
        widest = []
        if names != {offer.tree.demand for offer in offers if group(offer.tree) in start}:
            widest = _Program(self._network, offers, group).widest()
            names, start = {o.tree.demand for o, _ in widest}, {group(o.tree) for o, _ in widest}
        return (
            program.fairest([d for d in self._demands.values() if d.id in names], start) or widest
        )


def _seat(mixture: Sequence[tuple[Offer, float]]) -> Seat:
    takes = sum(part * np.array(list(offer.takes.values())) for offer, part in mixture)
    share = dict(zip(mixture[0][0].takes, map(tuple, np.asarray(takes).tolist()), strict=True))
    worth = sum(part * offer.worth for offer, part in mixture)
    return Seat([offer.trial for offer, _ in mixture], worth, share)


def _undominated(offers: Iterable[Offer], held: Collection[Hashable] = ()) -> list[Offer]:
    """Without those for which another on the same path gives more for less."""
    routes: dict[object, list[Offer]] = collections.defaultdict(list)
    for offer in sorted(offers, key=lambda offer: -offer.worth):
        routes[_route_of(offer.tree)].append(offer)
    kept = []
    for own in routes.values():
        takes = np.array([np.ravel(list(offer.takes.values())) for offer in own])
        for index, offer in enumerate(own):
            beaten = (takes[:index] <= takes[index] * (1 + 1e-9)).all(axis=1).any()
            if not beaten or _design_of(offer.tree) in held:
                kept.append(offer)
    return kept


class _Program:
    """Each `group` of offers is taken as a mixture, or not at all."""

    def __init__(
        self, network: Network, offers: Sequence[Offer], group: Callable[[Tree], Hashable]
    ) -> None:
        self._solver = solver = pywraplp.Solver.CreateSolver("SCIP")
        solver.SetSolverSpecificParametersAsString(_SETTINGS)
        self._parts = [(offer, solver.NumVar(0, 1, "")) for offer in offers]
        self._taken: dict[Hashable, pywraplp.Variable] = {}
        self._groups: dict[str, list[pywraplp.Variable]] = collections.defaultdict(list)
        rows: dict[Hashable, pywraplp.Constraint] = {}
        for offer, part in self._parts:
            if (key := group(offer.tree)) not in rows:
                rows[key], self._taken[key] = solver.Constraint(0, 0), solver.BoolVar("")
                rows[key].SetCoefficient(self._taken[key], -1)
                self._groups[offer.tree.demand].append(self._taken[key])
            rows[key].SetCoefficient(part, 1)
            for name, (attempts_hz, memories) in offer.takes.items():
                if name not in rows:
                    rows[name] = solver.Constraint(0, 1)
                    rows[name, 1] = solver.Constraint(0, network.memories(name))
                rows[name].SetCoefficient(part, attempts_hz / network.attempt_rate_hz(name))
                rows[name, 1].SetCoefficient(part, memories)
        solver.Objective().SetMaximization()

    def _best(self, demand: Demand) -> float:
        return max(offer.worth for offer, _ in self._parts if offer.tree.demand == demand.id)

    def _got(self, demand: Demand, unit: float, weight: float) -> pywraplp.Variable:
        """What a demand gets, in this unit and with this weight in the objective."""
        own = [(offer, part) for offer, part in self._parts if offer.tree.demand == demand.id]
        most = (demand.max_rate_hz or math.inf) * max(o.worth / o.tree.rate_hz for o, _ in own)
        got, row = self._solver.NumVar(0, most / unit, ""), self._solver.Constraint(0, math.inf)
        row.SetCoefficient(got, -1)
        for offer, part in own:
            row.SetCoefficient(part, offer.worth / unit)
        self._solver.Objective().SetCoefficient(got, weight)
        cost = weight * _THRIFT * min(self._best(demand), most) / unit
        for taken in self._groups[demand.id]:
            self._solver.Objective().SetCoefficient(taken, -cost)
        return got

    def most(
        self, demands: Sequence[Demand], start: Collection[Hashable]
    ) -> list[tuple[Offer, float]]:
        unit = max(map(self._best, demands))
        for demand in demands:
            self._got(demand, unit, 1.0)
        return self._solved(start)

    def widest(self) -> list[tuple[Offer, float]]:
        """One group for as many demands as fit."""
        for own in self._groups.values():
            self._solver.Add(self._solver.Sum(own) <= 1)
        self._solver.Maximize(self._solver.Sum(self._taken.values()))
        return self._solved(())

    def fairest(
        self, demands: Sequence[Demand], start: Collection[Hashable]
    ) -> list[tuple[Offer, float]]:
        """Serves them all. One that has its `max_rate_hz` holds nobody back."""
        solver, bests = self._solver, [self._best(d) / d.weight for d in demands]
        free = [best for best, d in zip(bests, demands, strict=True) if d.max_rate_hz is None]
        unit, level = min(free, default=max(bests, default=1)), solver.NumVar(0, _HIGHEST, "")
        solver.Objective().SetCoefficient(level, 1)
        for demand, best in zip(demands, bests, strict=True):
            weight = _SPENDING / len(demands) * min(unit / best, 1.0)
            got = self._got(demand, unit * demand.weight, weight)
            solver.Add(solver.Sum(self._groups[demand.id]) >= 1)
            full = solver.IntVar(0, got.ub() < _HIGHEST, "")
            solver.Add(got >= 0.99 * min(got.ub(), _HIGHEST) * full)
            solver.Add(got + _HIGHEST * full >= level)
        return self._solved(start)

    def _solved(self, start: Collection[Hashable]) -> list[tuple[Offer, float]]:
        """The offers in use, each with its part."""
        if start:
            self._solver.SetHint([*self._taken.values()], [float(k in start) for k in self._taken])
        if self._solver.Solve() not in (self._solver.OPTIMAL, self._solver.FEASIBLE):
            return []
        return [
            (offer, share) for offer, part in self._parts if (share := part.solution_value()) > 1e-4
        ]
