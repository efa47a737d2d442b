"""The integer program that adds what the LP ignores.

A tree in use takes memories, and must run fast enough for its age and fidelity. Delays make its
attempts grow faster than its rate, so the program pays for them along a chord of that curve, which
errs on the safe side.
"""

import collections
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ortools.linear_solver import pywraplp

from swaptree import Demand, Network, Tree
from swaptree_plugins._algorithms.programs.master import Column

# The search is limited by its size, because a time limit would make the plan vary.
_SEARCH = """
misc/catchctrlc = FALSE
limits/gap = 0.003
limits/totalnodes = 300
presolving/maxrestarts = 0
separating/maxroundsroot = 0
separating/maxrounds = 0
branching/pscost/priority = 100000
heuristics/alns/freq = -1
heuristics/rens/freq = -1
heuristics/mpec/freq = -1
"""


class Choice(NamedTuple):
    """A route, its least rate, and its tree at the highest rate that the program may give it."""

    column: Column
    slowest_hz: float
    fastest: Tree


class Selection(NamedTuple):
    """`value` is the lowest level if there is a floor, and otherwise the total."""

    value: float
    rates: Mapping[Choice, float]


def select(
    network: Network,
    demands: Sequence[Demand],
    choices: Sequence[Choice],
    floor: Collection[int],
    start: Collection[Choice] = (),
    spend: bool = False,
) -> Selection:
    """Raise the lowest level of the demands in `floor`, or the total if that is empty.

    With `spend`, do the first and then the second. There are no rates if some demand in `floor`
    cannot be served.
    """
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
        return Selection(0.0, {})
    for name in attempts:
        solver.Add(solver.Sum(attempts[name]) <= 1)
        solver.Add(solver.Sum(memories[name]) <= network.memories(name))
    for index, terms in served.items():
        if demands[index].max_rate_hz:
            solver.Add(solver.Sum(terms) <= demands[index].max_rate_hz)
    if start:
        solver.SetHint([pair[1] for pair in shares.values()], [float(c in start) for c in shares])

    def best(objective: object) -> Selection:
        solver.Maximize(objective)
        if solver.Solve() not in (solver.OPTIMAL, solver.FEASIBLE):
            return Selection(0.0, {})
        rates = {
            choice: share.solution_value() * choice.fastest.rate_hz
            for choice, (share, chosen) in shares.items()
            if chosen.solution_value() > 0.5 and share.solution_value() > 1e-12
        }
        return Selection(solver.Objective().Value(), rates)

    total = solver.Sum([term for terms in served.values() for term in terms])
    if not floor:
        return best(total)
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
    levelled = best(level)
    if not (spend and levelled.rates):
        return levelled
    level.SetLb(levelled.value * (1 - 1e-5))
    return Selection(levelled.value, best(total).rates or levelled.rates)
