"""priced: many waiting trees near the LP's bound, in a fraction of the time that lp takes.

It skips column generation, and so proves no bound. A few hundred steps of multiplicative weights
find good trees, and one dive chooses among them. `programs` describes both.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import swaptree
from swaptree_plugins._algorithms import dp
from swaptree_plugins._algorithms.preparation import preparer

_STEPS = 300
# A small network has fewer good trees than that, but every demand should get a few steps.
_MOST_STEPS_PER_LINK = 5
_LEAST_STEPS_PER_DEMAND = 3
# With so few steps, prices have to rise fast for the trees to spread over the network.
_PRICE_GROWTH = 1.2
_SLACK = 2  # Trees may be this many levels taller than a demand's shortest.

# One dive can leave a fair plan well short. It is repaired further, with this share of lp's work,
# if it is below this share of the level that its trees could give with ample memories. On a larger
# network than this, that would take most of the time that priced is meant to save.
_REPAIR_EFFORT = 0.3
_ENOUGH = 0.9
_MOST_NODES_TO_REPAIR = 150


def solve(
    network: swaptree.Network,
    demands: Sequence[swaptree.Demand],
    objective: Literal["total", "fair"] = "total",
    steps: int = _STEPS,
) -> swaptree.Solution:
    """Return a plan that is never worse than that of iter-dpa."""
    from swaptree_plugins._algorithms.programs import diving
    from swaptree_plugins._algorithms.programs.intervals import IntervalPricing
    from swaptree_plugins._algorithms.programs.master import Master, no_pricing
    from swaptree_plugins._algorithms.programs.repair import Repair
    from swaptree_plugins._algorithms.programs.weights import weighted_columns

    judge = swaptree.Objective(objective)
    greedy = swaptree.iterate(network, demands, dp.find_approx, objective, exact=True)
    greedy_columns = diving.columns_of(network, demands, greedy)
    pricing = IntervalPricing(network, demands, _SLACK)
    steps = min(steps, _MOST_STEPS_PER_LINK * len(network.links))
    steps = max(steps, _LEAST_STEPS_PER_DEMAND * len(demands))
    weighted = weighted_columns(network, demands, pricing, judge.is_fair, steps, _PRICE_GROWTH)
    columns = list(dict.fromkeys(greedy_columns + weighted))

    served: set[int] = set()
    exchanges = 0
    if judge.is_fair:
        served = {column.demand for column in greedy_columns}
        exchanges = steps // 3
    candidates = (diving.candidate_of(network, demands, column) for column in columns)
    rates_hz = diving.Dive(network, demands, filter(None, candidates), served).rates(exchanges)
    best = greedy
    if rates_hz:
        dived = diving.installed(network, demands, rates_hz)
        best = max(greedy, dived, key=lambda trees: judge.score(demands, trees))

    if served and len(network.nodes) <= _MOST_NODES_TO_REPAIR:
        master = Master(network, demands, no_pricing, columns)
        enough_hz = _ENOUGH * master.raise_level(served)
        prices = master.prices()
        if judge.score(demands, best).value < enough_hz:
            master.raise_total()
            repair = Repair(network, demands, best, served)
            best = repair.trees(master, pricing, prices, enough_hz, _REPAIR_EFFORT)
    return swaptree.Solution(best)


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    summary = "many trees near the LP's bound, fast"
    steps = swaptree.Option("steps", _STEPS, "the priced steps", minimum=1, maximum=100_000)
    prepare = preparer(lambda network, demand: solve(network, [demand]))
    return [swaptree.Algorithm("priced", summary, None, solve, (steps,), prepare=prepare)]
