"""lp: the paper's hypergraph LP by column generation, repaired so that it can be installed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import swaptree
from swaptree_plugins._algorithms import dp
from swaptree_plugins._algorithms.preparation import warm


def solve(
    network: swaptree.Network,
    demands: Sequence[swaptree.Demand],
    objective: Literal["total", "fair"] = "total",
) -> swaptree.Solution:
    from swaptree_plugins._algorithms.programs import repair
    from swaptree_plugins._algorithms.programs.diving import columns_of
    from swaptree_plugins._algorithms.programs.intervals import IntervalPricing
    from swaptree_plugins._algorithms.programs.master import Master
    from swaptree_plugins._algorithms.programs.pricing import TreePricing
    from swaptree_plugins._algorithms.programs.weights import weighted_columns

    exact = TreePricing(network, demands)
    pricing, taller = (IntervalPricing(network, demands, slack) for slack in (3, 5))
    greedy = swaptree.iterate(network, demands, dp.find_approx, objective, exact=True)
    steps = min(3 * len(network.nodes), 1500)
    seeds = weighted_columns(network, demands, pricing, objective == "fair", steps, growth=0.6)
    seeds = columns_of(network, demands, greedy) + seeds
    master = Master(network, demands, exact, seeds, quick=(pricing, taller))
    bound_hz = master.raise_total()
    prices, fair_bound_hz = master.prices(), None
    servable = set()
    if objective == "fair":
        served = {tree.demand for tree in greedy}
        servable = {
            index
            for index, demand in enumerate(demands)
            if demand.id in served
            or swaptree.iterate(network, [demand], dp.find_briefly, exact=True)
        }
        fair_bound_hz = master.raise_level(servable)
        prices = master.prices()
        master.raise_total()
    enough = (
        0.95 * fair_bound_hz
        if fair_bound_hz
        else max(0.987 - len(network.nodes) / 33_000, 0.972) * bound_hz
    )
    fixing = repair.Repair(network, demands, greedy, servable)
    trees = fixing.trees(master, pricing, prices, enough)
    by_node = dict(zip(network.nodes, prices.nodes.tolist(), strict=True))
    return swaptree.Solution(trees, bound_hz, fair_bound_hz, by_node)


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    summary = "the best mixture of trees by the paper's LP, with a bound and node prices"
    prepare = warm(lambda network, demand: solve(network, [demand]))
    return [swaptree.Algorithm("lp", summary, dp.find_opt, solve, prepare=prepare)]
