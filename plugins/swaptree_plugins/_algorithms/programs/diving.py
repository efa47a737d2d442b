"""Diving: a quick way from the LP's columns to trees that can be installed.

A real tree has two conditions that an LP cannot express. It takes whole memories, however slow it
is. And it must either not run at all, or run fast enough to keep its qubits within their age limit
and its demand's fidelity. A dive takes three steps:

1. It solves an LP, mends some of what the answer breaks, and solves again, until nothing is broken.
   A tree that is too slow is forbidden, or is held at its least rate. At a node with too few
   memories, the trees are charged more for theirs, and in the end the weakest is forbidden.
2. A dive never goes back, so it drops trees that it later needs. It therefore tries exchanges.
3. It solves once more with closer costs for the chosen trees.

Because of delays, a tree's attempts grow faster than its rate. The LP pays for them along a chord
of that curve, which errs on the safe side.

Each variable is a candidate's rate as a share of its full speed. With propagation delay, full speed
can be well short of what the nodes allow. A share above 1 then stands for several copies.
"""

import collections
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ortools.linear_solver import pywraplp

from swaptree import Demand, Network, Tree, iterate, still_wanted
from swaptree_plugins._algorithms.dp import find_briefly
from swaptree_plugins._algorithms.programs.master import Column, is_full, tree_column

_TOLERANCE = 1e-7  # A smaller share than this is only the solver's rounding.
_SAFELY_UNDER = 1 - 2e-6  # Trees are built this much slower, so that such rounding still fits.
_SPENDING = 1e-3  # What the mean rate counts for beside the lowest level, so that none is wasted.

# Each pass mends one in this many of the trees that are too slow, as the rest may then speed up.
_MENDED_AT_ONCE = 3
# A slow tree is held at its least rate, and not forbidden, if it is this near to it, or if it
# carries this share of a demand that has a floor.
_NEARLY_FAST_ENOUGH = 0.8
_MAIN_TREE = 0.5
_LEAST_CHARGED_SHARE = 1e-3  # This keeps the charge for a tiny share finite.

# An exchange is tried for a tree whose reduced cost is past these shares of the objective, and is
# kept if it gains the third. After a gain of the fourth, those that failed before get another try.
_LOSING = 1e-6
_GAINING = 1e-4
_BETTER = 1e-5
_MUCH_BETTER = 0.01

_LAST_CHORD = 1.05  # In the last step, each tree may speed up by this factor.

Rates = dict[int, float]  # The pairs a second of the candidates in use, by their index.
Copies = dict[int, int]  # The number of trees of the candidates in use, by their index.


class Candidate(NamedTuple):
    """A column that can be installed, with its tree's least rate and that tree at full speed."""

    column: Column
    slowest_hz: float
    fastest: Tree

    def copies(self, rate_hz: float) -> int:
        """Return the number of trees that this rate takes."""
        return max(math.ceil(rate_hz / self.fastest.rate_hz - 1e-6), 1)

    def at_rate(self, network: Network, rate_hz: float) -> Tree:
        """Return one of its trees, throttled to a rate."""
        column = self.column
        tree = network.tree(
            column.path, column.depths, rate_hz=rate_hz, measure=self.fastest.measure
        )
        return replace(tree, demand=self.fastest.demand)


def columns_of(network: Network, demands: Sequence[Demand], trees: Iterable[Tree]) -> list[Column]:
    """Return the column of each of a plan's trees."""
    indices = {demand.id: index for index, demand in enumerate(demands)}
    return [tree_column(network, indices[t.demand], t.path, t.leaf_depths) for t in trees]


def candidate_of(network: Network, demands: Sequence[Demand], column: Column) -> Candidate | None:
    """Return a column as a candidate, or None if its tree breaks a limit at every rate."""
    demand = demands[column.demand]
    tree = network.tree(column.path, column.depths, measure=demand.measure)
    tree = replace(tree, demand=demand.id)
    if not network.allows(tree):
        return None
    slowest_hz = network.slowest_rate_hz(tree, demand.min_fidelity)
    if slowest_hz > tree.rate_hz:
        return None
    return Candidate(column, slowest_hz, tree)


def installed(
    network: Network, demands: Sequence[Demand], rates_hz: Mapping[Candidate, float]
) -> list[Tree]:
    """Return the trees for a dive's rates, and then whatever else ITER can fit beside them."""
    trees = []
    left = network
    for candidate, rate_hz in rates_hz.items():
        copies = candidate.copies(rate_hz)
        each_hz = max(rate_hz / copies * _SAFELY_UNDER, candidate.slowest_hz)
        tree = candidate.at_rate(network, each_hz)
        for _ in range(copies):
            if left.allows(tree):
                trees.append(tree)
                left = left.after([tree])
    return trees + iterate(left, still_wanted(demands, trees), find_briefly, exact=True)


class Dive:
    """One dive among some candidates.

    Args:
        network: What the nodes have left.
        demands: The demands.
        candidates: The trees to choose among.
        floor: The indices of the demands whose lowest level is raised. If it is empty, the total is
            raised.
        charges: How often a candidate is charged more for its memories before it is forbidden.
    """

    def __init__(
        self,
        network: Network,
        demands: Sequence[Demand],
        candidates: Iterable[Candidate],
        floor: Collection[int],
        charges: int = 3,
    ) -> None:
        self._network = network
        self._demands = demands
        self._candidates = list(candidates)
        self._is_fair = bool(floor)
        self._most_charges = charges
        # The memories that one tree of each candidate takes, by node, and the candidates at a node.
        self._memories = [
            {name: count for name, (_, count) in network.taken_by(each.fastest).items()}
            for each in self._candidates
        ]
        self._through: dict[str, list[int]] = collections.defaultdict(list)
        for number, memories in enumerate(self._memories):
            for name in memories:
                self._through[name].append(number)
        self._node_memories = {name: network.memories(name) for name in self._through}

        # The demands that still rise with the level, because they lack their `max_rate_hz`.
        self._rising = set(floor)
        # How often each candidate has been charged more, and those that are held at their least
        # rate, with the latest last.
        self._charges: dict[int, int] = {}
        self._held: list[int] = []
        # During the exchanges, the copies that the variables' bounds allow at present.
        self._allowed: Copies = {}

        solver = pywraplp.Solver.CreateSolver("GLOP")
        solver.SetSolverSpecificParametersAsString("use_preprocessing: false")
        self._solver = solver
        self._level = solver.NumVar(0, math.inf if floor else 0, "")
        self._shares = [solver.NumVar(0, math.inf, "") for _ in self._candidates]
        self._floors = {index: solver.Constraint(0, math.inf) for index in sorted(floor)}
        # A row for each node's attempts and one for its memories, both as shares of what it has.
        self._attempt_rows: dict[str, pywraplp.Constraint] = collections.defaultdict(self._new_row)
        self._memory_rows: dict[str, pywraplp.Constraint] = collections.defaultdict(self._new_row)
        self._write_program()

    def _new_row(self) -> pywraplp.Constraint:
        return self._solver.Constraint(-math.inf, 1)

    def _write_program(self) -> None:
        """Give the LP all its coefficients."""
        demands = self._demands
        caps = [self._solver.Constraint(-math.inf, d.max_rate_hz or math.inf) for d in demands]
        objective = self._solver.Objective()
        pair_worth = _SPENDING / len(demands) if self._is_fair else 1
        for number, (candidate, share) in enumerate(
            zip(self._candidates, self._shares, strict=True)
        ):
            index = candidate.column.demand
            rate_hz = candidate.fastest.rate_hz
            self._set_chord(number, candidate.fastest)
            for name, count in self._memories[number].items():
                self._memory_rows[name].SetCoefficient(share, count / self._node_memories[name])
            caps[index].SetCoefficient(share, rate_hz)
            # A tree may run faster than its demand wants, and its source then holds the rest back.
            caps[index].SetUb(max(caps[index].ub(), candidate.slowest_hz))
            if index in self._floors:
                self._floors[index].SetCoefficient(share, rate_hz)
            objective.SetCoefficient(share, rate_hz * pair_worth)
        for index, row in self._floors.items():
            row.SetCoefficient(self._level, -demands[index].weight)
        objective.SetCoefficient(self._level, max(demand.weight for demand in demands))
        objective.SetMaximization()

    def _set_chord(self, number: int, tree: Tree) -> None:
        """Make a candidate pay for attempts in proportion to its rate, as this tree of it does."""
        candidate = self._candidates[number]
        to_full_speed = candidate.fastest.rate_hz / tree.rate_hz
        uses_hz = candidate.column._replace(attempts=tree.attempt_rates_hz).uses()
        for name, use_hz in uses_hz.items():
            cost = to_full_speed * use_hz / self._network.attempt_rate_hz(name)
            self._attempt_rows[name].SetCoefficient(self._shares[number], cost)

    def rates(
        self, exchanges: int, start: Mapping[Candidate, float] | None = None
    ) -> dict[Candidate, float]:
        """Dive, try up to this many exchanges, and return the rates. They are empty on failure.

        Rates to `start` from take the place of the first step.
        """
        rates: Rates | None
        if start:
            rates = {n: start[each] for n, each in enumerate(self._candidates) if each in start}
        else:
            rates = self._descended()
        if not rates:
            return {}
        for row in self._memory_rows.values():  # From here on, whole memories are counted.
            row.SetUb(math.inf)
        rates = self._polished(self._with_exchanges(rates, exchanges))
        return {self._candidates[number]: rate_hz for number, rate_hz in rates.items()}

    def _solved(self, among: Iterable[int] | None = None) -> Rates | None:
        """Solve the LP and return its rates, or None if it has no solution.

        A demand that reaches its `max_rate_hz` is held there, and the level of the others goes on
        rising. `among` may name the only candidates that can be in use.
        """
        while self._solver.Solve() == self._solver.OPTIMAL:
            level = self._level.solution_value()
            full = [index for index in sorted(self._rising) if is_full(self._demands[index], level)]
            if not full:
                return self._read_rates(range(len(self._shares)) if among is None else among)
            for index in full:
                self._rising.remove(index)
                self._floors[index].SetCoefficient(self._level, 0)
                self._floors[index].SetLb(
                    (self._demands[index].max_rate_hz or 0) * (1 - _TOLERANCE)
                )
            if not self._rising:
                self._level.SetUb(0)
        return None

    def _read_rates(self, numbers: Iterable[int]) -> Rates:
        rates = {}
        for number in numbers:
            share = self._shares[number].solution_value()
            if share > _TOLERANCE:
                rates[number] = share * self._candidates[number].fastest.rate_hz
        return rates

    # The first step.

    def _descended(self) -> Rates | None:
        """Solve and mend in turn, until the answer can be installed or there is none."""
        while rates := self._solved() or self._retreated():
            worths = self._worths(rates)
            if not self._mend_slow_trees(rates, worths) and not self._mend_memories(rates, worths):
                return rates
        return None

    def _retreated(self) -> Rates | None:
        """Forbid the candidates last held at their least rate, until the LP is feasible."""
        while self._held:
            self._shares[self._held.pop()].SetBounds(0, 0)
            if rates := self._solved():
                return rates
        return None

    def _worths(self, rates: Rates) -> dict[int, float]:
        """Return what each candidate in use counts for: its rate, or its share of its demand's."""
        if not self._is_fair:
            return rates
        demands_hz: dict[int, float] = collections.defaultdict(float)
        for number, rate_hz in rates.items():
            demands_hz[self._candidates[number].column.demand] += rate_hz
        return {n: hz / demands_hz[self._candidates[n].column.demand] for n, hz in rates.items()}

    def _mend_slow_trees(self, rates: Rates, worths: Mapping[int, float]) -> bool:
        """Forbid or speed up some candidates that run too slowly. Return whether there were any."""
        slow = [n for n, hz in rates.items() if hz < self._candidates[n].slowest_hz * (1 - 1e-6)]
        slow.sort(key=worths.__getitem__)
        for number in slow[: math.ceil(len(slow) / _MENDED_AT_ONCE)]:
            candidate = self._candidates[number]
            is_needed = self._is_fair and worths[number] > _MAIN_TREE
            if is_needed or rates[number] > _NEARLY_FAST_ENOUGH * candidate.slowest_hz:
                self._shares[number].SetLb(candidate.slowest_hz / candidate.fastest.rate_hz)
                self._held.append(number)
            else:
                self._shares[number].SetUb(0)
        return bool(slow)

    def _mend_memories(self, rates: Rates, worths: Mapping[int, float]) -> bool:
        """Ease the node that is shortest of memories. Return whether there was such a node."""
        copies = self._copies(rates)
        node = self._overfull_node(copies)
        if not node:
            return False

        def worth_of_last_copy(number: int) -> float:
            others_hz = (copies[number] - 1) * self._candidates[number].fastest.rate_hz
            return worths[number] * (1 - others_hz / rates[number])

        in_use = [number for number in self._through[node] if number in rates]
        weakest = min(in_use, key=worth_of_last_copy)
        if copies[weakest] > 1 or self._charges.get(weakest, 0) >= self._most_charges:
            self._shares[weakest].SetBounds(0, copies[weakest] - 1)
            return True
        # A small share of a candidate pays for only a little of its memories, so each is charged
        # for them in full. That makes the LP gather its rate in fewer trees, and it picks which.
        for number in in_use:
            self._charges[number] = self._charges.get(number, 0) + 1
            share = min(rates[number] / self._candidates[number].fastest.rate_hz, 1.0)
            whole_cost = self._memories[number][node] / self._node_memories[node]
            cost = whole_cost / max(share, _LEAST_CHARGED_SHARE)
            self._memory_rows[node].SetCoefficient(self._shares[number], cost)
        return True

    def _copies(self, rates: Rates) -> Copies:
        return {number: self._candidates[number].copies(hz) for number, hz in rates.items()}

    def _overfull_node(self, copies: Copies) -> str | None:
        """Return the node that these trees leave shortest of memories, if any is short."""
        lacking: dict[str, int] = {}
        for number, count in copies.items():
            for name, each in self._memories[number].items():
                lacking[name] = lacking.get(name, -self._node_memories[name]) + count * each
        worst = max(lacking, key=lacking.__getitem__)
        if lacking[worst] <= 0:
            return None
        return worst

    # The second step.

    def _solved_with_only(self, copies: Copies) -> tuple[float, Rates]:
        """Return the objective and the rates with just these trees, none of them too slow."""
        for number in self._allowed.keys() | copies.keys():
            count = copies.get(number, 0)
            if count != self._allowed.get(number):
                candidate = self._candidates[number]
                least_share = candidate.slowest_hz / candidate.fastest.rate_hz
                self._shares[number].SetBounds(least_share * count, count)
        self._allowed = copies
        rates = self._solved(copies)
        if not rates:
            return -math.inf, {}
        return self._solver.Objective().Value(), rates

    def _with_exchanges(self, rates: Rates, tries: int) -> Rates:
        """Take trees out and put others in, one at a time, as the LP's reduced costs suggest."""
        self._allowed = dict.fromkeys(range(len(self._candidates)), -1)  # No bound is set yet.
        copies = self._copies(rates)
        tried: set[int] = set()
        value, improved = self._solved_with_only(copies)
        while improved and tries > 0:
            rates = improved
            improved = {}
            untried = [number for number in self._promising(copies, value) if number not in tried]
            for number in untried[:tries]:
                tries -= 1
                tried.add(number)
                new_value, new_copies = self._exchanged(copies, rates, number)
                if new_value > value * (1 + _BETTER):
                    if new_value > value * (1 + _MUCH_BETTER):
                        tried.clear()
                    copies = new_copies
                    value, improved = self._solved_with_only(copies)
                    break
        return improved or rates

    def _promising(self, copies: Copies, value: float) -> list[int]:
        """Return the trees in use that lose most, and then the others that would gain most."""
        gains = [share.reduced_cost() for share in self._shares]
        best_first = sorted(range(len(gains)), key=lambda number: -gains[number])
        losing = [n for n in reversed(best_first) if n in copies and gains[n] < -_LOSING * value]
        gaining = [n for n in best_first if n not in copies and gains[n] > _GAINING * value]
        return losing + gaining

    def _exchanged(self, copies: Copies, rates: Rates, number: int) -> tuple[float, Copies]:
        """Return the best value found with this candidate taken out or put in, and its copies."""
        if number in copies:
            fewer = {other: count for other, count in copies.items() if other != number}
            if not fewer:
                return -math.inf, fewer
            options = [fewer]
        else:
            options = [self._with_room_for(number, copies, rates, own_demand_first=True)]
            other_way = self._with_room_for(number, copies, rates, own_demand_first=False)
            if other_way not in options:
                options.append(other_way)
        valued = [(self._solved_with_only(option)[0], option) for option in options]
        return max(valued, key=lambda item: item[0])

    def _with_room_for(
        self, number: int, copies: Copies, rates: Rates, own_demand_first: bool
    ) -> Copies:
        """Add a candidate, and take out the slowest trees at each node that then lacks memories."""
        demand = self._candidates[number].column.demand
        copies = copies | {number: 1}
        while node := self._overfull_node(copies):
            there = [other for other in self._through[node] if other in copies and other != number]
            if own_demand_first:
                there = [n for n in there if self._candidates[n].column.demand == demand] or there
            del copies[min(there, key=lambda other: rates.get(other, 0.0))]
        return copies

    # The third step.

    def _polished(self, rates: Rates) -> Rates:
        """Solve again with each chord ending just above its tree's rate, which wastes less."""
        for number, (candidate, share) in enumerate(
            zip(self._candidates, self._shares, strict=True)
        ):
            rate_hz = rates.get(number, 0.0)
            copies = candidate.copies(rate_hz)
            top_hz = min(_LAST_CHORD * rate_hz / copies, candidate.fastest.rate_hz)
            to_share = copies / candidate.fastest.rate_hz
            share.SetBounds(min(candidate.slowest_hz, top_hz) * to_share, top_hz * to_share)
            if rate_hz:
                self._set_chord(number, candidate.at_rate(self._network, top_hz))
        return self._solved() or rates
