"""The paper's hypergraph LP written out whole, with a variable for every triple of nodes."""

import collections
import itertools
from collections.abc import Sequence

from ortools.linear_solver import pywraplp

import swaptree


def whole_lp(
    network: swaptree.Network,
    demands: Sequence[swaptree.Demand],
    max_links: int | None = None,
    fair: bool = False,
) -> float:
    """The most pairs a second, or with `fair` the highest weighted level that all can have.

    A pair of nodes has one balance, or with `max_links` one for each number of leaves.
    """
    solver, names = pywraplp.Solver.CreateSolver("GLOP"), list(network.nodes)
    sizes = range(1, max_links + 1) if max_links else [1]
    balance = collections.defaultdict(lambda: solver.Constraint(0, solver.infinity()))
    attempts = {name: solver.Constraint(0, network.attempt_rate_hz(name)) for name in names}

    def flow(*terms: tuple[str, str, int, float]) -> pywraplp.Variable:
        variable = solver.NumVar(0, solver.infinity(), "")
        for a, b, size, factor in terms:
            balance[frozenset((a, b)), size].SetCoefficient(variable, factor)
        return variable

    for link in network.links:
        tries = flow((link.a, link.b, 1, link.success))
        attempts[link.a].SetCoefficient(tries, 1)
        attempts[link.b].SetCoefficient(tries, 1)
    survival = network.hardware.swap_success / 1.5
    for (a, b), middle in itertools.product(itertools.combinations(names, 2), names):
        for left, right in itertools.product(sizes, sizes):
            if middle not in (a, b) and (size := left + right if max_links else 1) in sizes:
                flow((a, middle, left, -1), (middle, b, right, -1), (a, b, size, survival))
    rates = [solver.Sum([flow((d.source, d.destination, n, -1)) for n in sizes]) for d in demands]
    level = solver.NumVar(0, solver.infinity(), "")
    for demand, rate in zip(demands, rates, strict=True):
        solver.Add(rate >= demand.weight * level)
    solver.Maximize(level if fair else solver.Sum(rates))
    if solver.Solve() != solver.OPTIMAL:
        raise RuntimeError("GLOP did not solve the whole LP")
    return float(solver.Objective().Value())
