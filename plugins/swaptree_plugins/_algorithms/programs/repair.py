"""From the LP's columns to trees that can be installed.

An integer program adds what the LP ignores. A tree in use takes memories, and must run fast enough
for its age and fidelity. Delays make its attempts grow faster than its rate, so the program pays
for them along a chord of that curve, which errs on the safe side.
"""

import collections
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ortools.linear_solver import pywraplp

from swaptree import Demand, Network, Tree, iterate
from swaptree_plugins._algorithms.dp import find_opt
from swaptree_plugins._algorithms.programs.master import Column, Master
from swaptree_plugins._algorithms.programs.pricing import tree_column

_SPARE_COLUMNS = 12  # For each demand, beside those that the LP and ITER use.
_SEARCH = "limits/gap = 0.003\nlimits/totalnodes = 200\n"  # A time limit would vary the plan.


class _Choice(NamedTuple):
    column: Column
    slowest_hz: float
    fastest: Tree


def columns_of(network: Network, demands: Sequence[Demand], trees: Iterable[Tree]) -> list[Column]:
    numbers = {demand.id: index for index, demand in enumerate(demands)}
    return [tree_column(network, numbers[t.demand], t.path, t.leaf_depths) for t in trees]


def installable(
    network: Network,
    demands: Sequence[Demand],
    master: Master,
    greedy: list[Tree],
    servable: Collection[int],
) -> list[Tree]:
    """The better of the repaired LP and `greedy`. `servable` is empty for the total objective."""
    prices = master.prices()
    columns = dict.fromkeys([*master.rates(), *columns_of(network, demands, greedy)])
    spare = collections.Counter[int]()
    for column in sorted(master.columns, key=lambda column: -master.gain(column, prices)):
        if column not in columns and spare[column.demand] < _SPARE_COLUMNS:
            columns[column] = None
            spare[column.demand] += 1
    choices = []
    for column in columns:
        tree = replace(network.tree(column.path, column.depths), demand=demands[column.demand].id)
        if network.allows(tree):
            slowest_hz = network.slowest_rate_hz(tree, demands[column.demand].min_fidelity)
            if slowest_hz <= tree.rate_hz:
                choices.append(_Choice(column, slowest_hz, tree))
    served = {column.demand for column in columns_of(network, demands, greedy)}
    floors = [servable, served] if servable and served != servable else [servable]
    rates = next(filter(None, (_solve(network, demands, choices, some) for some in floors)), {})
    # A shorter chord, just past each chosen rate, wastes less.
    closer = [
        choice._replace(fastest=_at(network, choice, min(1.05 * rate_hz, choice.fastest.rate_hz)))
        for choice, rate_hz in rates.items()
    ]
    floor = {choice.column.demand for choice in rates} if servable else set()
    trees, left = [], network
    for choice, rate_hz in (_solve(network, demands, closer, floor) or rates).items():
        tree = _at(network, choice, max(rate_hz * (1 - 2e-6), choice.slowest_hz))
        if left.allows(tree):
            trees.append(tree)
            left = left.after([tree])
    trees += iterate(left, _unmet(demands, trees), find_opt, exact=True)
    return max(trees, greedy, key=lambda plan: _score(demands, plan, fair=bool(servable)))


def _at(network: Network, choice: _Choice, rate_hz: float) -> Tree:
    tree = network.tree(choice.column.path, choice.column.depths, rate_hz=rate_hz)
    return replace(tree, demand=choice.fastest.demand)


def _unmet(demands: Sequence[Demand], trees: Sequence[Tree]) -> list[Demand]:
    unmet = []
    for demand in demands:
        rate_hz = sum(tree.rate_hz for tree in trees if tree.demand == demand.id)
        if demand.max_rate_hz is None:
            unmet.append(demand)
        elif rate_hz < demand.max_rate_hz * (1 - 1e-4):
            unmet.append(replace(demand, max_rate_hz=demand.max_rate_hz - rate_hz))
    return unmet


def _score(demands: Sequence[Demand], trees: Sequence[Tree], fair: bool) -> tuple[float, ...]:
    rates: dict[str, float] = collections.defaultdict(float)
    for tree in trees:
        rates[tree.demand] += tree.rate_hz
    levels = (rates[d.id] / d.weight for d in _unmet(demands, trees) if d.id in rates)
    fairness = (len(rates), min(levels, default=math.inf)) if fair else ()
    return (*fairness, sum(rates.values()))


def _solve(
    network: Network, demands: Sequence[Demand], choices: Sequence[_Choice], floor: Collection[int]
) -> dict[_Choice, float]:
    """Rates that first raise the lowest level in `floor`, then the total. Empty if one gets none."""
    solver = pywraplp.Solver.CreateSolver("SCIP")
    solver.SetSolverSpecificParametersAsString(_SEARCH)
    attempts, memories, served, used = (collections.defaultdict(list) for _ in range(4))
    shares = {}
    for choice in choices:
        tree = choice.fastest
        share, chosen = solver.NumVar(0, 1, ""), solver.BoolVar("")
        solver.Add(share <= chosen)
        solver.Add(share >= choice.slowest_hz / tree.rate_hz * chosen)
        uses = choice.column._replace(attempts=tree.attempt_rates_hz).uses()
        for name, attempts_hz in uses.items():
            attempts[name].append(attempts_hz / network.attempt_rate_hz(name) * share)
            memories[name].append((1 if name in (tree.source, tree.destination) else 2) * chosen)
        served[choice.column.demand].append(tree.rate_hz * share)
        used[choice.column.demand].append(chosen)
        shares[choice] = share, chosen
    if not choices or not served.keys() >= set(floor):
        return {}
    for name in attempts:
        solver.Add(solver.Sum(attempts[name]) <= 1)
        solver.Add(solver.Sum(memories[name]) <= network.memories(name))
    for index, terms in served.items():
        if demands[index].max_rate_hz:
            solver.Add(solver.Sum(terms) <= demands[index].max_rate_hz)

    def best(objective: object) -> dict[_Choice, float]:
        solver.Maximize(objective)
        if solver.Solve() not in (solver.OPTIMAL, solver.FEASIBLE):
            return {}
        return {
            choice: share.solution_value() * choice.fastest.rate_hz
            for choice, (share, chosen) in shares.items()
            if chosen.solution_value() > 0.5
        }

    rates = {}
    if floor:
        ceiling = sum(c.fastest.rate_hz / demands[c.column.demand].weight for c in choices)
        level = solver.NumVar(0, ceiling, "")
        for index in sorted(floor):
            demand, rate = demands[index], solver.Sum(served[index])
            solver.Add(solver.Sum(used[index]) >= 1)
            if demand.max_rate_hz:  # A demand that has all it wants does not hold the level down.
                full = solver.BoolVar("")
                solver.Add(rate >= demand.max_rate_hz * (1 - 1e-6) * full)
                rate += demand.weight * ceiling * full
            solver.Add(rate >= demand.weight * level)
        if not (rates := best(level)):
            return {}
        variables = solver.variables()
        values = [variable.solution_value() for variable in variables]
        level.SetLb(level.solution_value() * (1 - 1e-5))
        solver.SetHint(variables, values)
    return best(solver.Sum([term for terms in served.values() for term in terms])) or rates
