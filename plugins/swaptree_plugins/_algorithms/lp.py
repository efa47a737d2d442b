"""lp: the paper's linear program over all trees, repaired so that its answer can be installed.

The LP is solved by column generation, which `programs/__init__.py` explains. Its optimum is an
upper bound, which ignores delays, memories and age. The repair then looks for real trees near that
bound, and stops when it is within the option `gap` of it, or when its work is spent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal

import swaptree
from swaptree_plugins._algorithms import dp
from swaptree_plugins._algorithms.preparation import preparer

# The gap under "auto". The delays that the bound ignores cost about 1% of it, so a smaller gap is
# seldom reached, and trying takes all of the repair's work. Each round of the repair takes longer
# in a larger network, so the gap widens with the nodes: from 1.3% to 2.8% at 500 nodes.
_LEAST_GAP = 0.013
_MOST_GAP = 0.028
_NODES_FOR_WHOLE_GAP = 33_000
# A fair plan runs short of memories, which the bound ignores too.
_FAIR_GAP = 0.05

# Two quick pricings are asked before the exact one. They allow trees this many levels taller than
# a demand's shortest.
_QUICK_SLACK = 3
_TALLER_SLACK = 5
# The LP starts from this many steps of multiplicative weights for each node, up to a limit. Their
# prices rise gently, which finds more columns for the LP to choose from.
_STEPS_PER_NODE = 3
_MOST_STEPS = 1500
_PRICE_GROWTH = 0.6


def solve(
    network: swaptree.Network,
    demands: Sequence[swaptree.Demand],
    objective: Literal["total", "fair"] = "total",
    gap: str = "auto",
) -> swaptree.Solution:
    """Solve the LP, and repair its answer. The plan is never worse than that of iter-dpa."""
    from swaptree_plugins._algorithms.programs.diving import columns_of
    from swaptree_plugins._algorithms.programs.intervals import IntervalPricing
    from swaptree_plugins._algorithms.programs.master import Master
    from swaptree_plugins._algorithms.programs.pricing import TreePricing
    from swaptree_plugins._algorithms.programs.repair import Repair
    from swaptree_plugins._algorithms.programs.weights import weighted_columns

    is_fair = objective == "fair"
    share_of_bound = 1 - _checked_gap(gap, len(network.nodes), is_fair)
    exact = TreePricing(network, demands)
    quick = IntervalPricing(network, demands, _QUICK_SLACK)
    taller = IntervalPricing(network, demands, _TALLER_SLACK)

    greedy = swaptree.iterate(network, demands, dp.find_approx, objective, exact=True)
    steps = min(_STEPS_PER_NODE * len(network.nodes), _MOST_STEPS)
    weighted = weighted_columns(network, demands, quick, is_fair, steps, _PRICE_GROWTH)
    seeds = columns_of(network, demands, greedy) + weighted
    master = Master(network, demands, exact, seeds, quick=(quick, taller))
    bound_hz = master.raise_total()
    prices = master.prices()

    fair_bound_hz = None
    servable: set[int] = set()
    if is_fair:
        servable = _servable(network, demands, greedy)
        fair_bound_hz = master.raise_level(servable)
        prices = master.prices()
        master.raise_total()  # This spends what the level leaves.

    enough_hz = share_of_bound * (fair_bound_hz or bound_hz)
    trees = Repair(network, demands, greedy, servable).trees(master, quick, prices, enough_hz)
    prices_by_node = dict(zip(network.nodes, prices.nodes.tolist(), strict=True))
    return swaptree.Solution(trees, bound_hz, fair_bound_hz, prices_by_node)


def _checked_gap(given: str, nodes: int, is_fair: bool) -> float:
    """Return the share of the bound that the repair may leave, from the option `gap`."""
    if given == "auto" and is_fair:
        return _FAIR_GAP
    if given == "auto":
        return min(_LEAST_GAP + nodes / _NODES_FOR_WHOLE_GAP, _MOST_GAP)
    try:
        gap = float(given)
    except ValueError:
        gap = math.nan
    if not 0 <= gap <= 1:
        raise swaptree.InputError(
            f"option gap: must be auto or a number from 0 to 1, not {given!r}"
        )
    return gap


def _servable(
    network: swaptree.Network, demands: Sequence[swaptree.Demand], greedy: Sequence[swaptree.Tree]
) -> set[int]:
    """Return the indices of the demands that can have a tree at all."""
    served = {tree.demand for tree in greedy}
    return {
        index
        for index, demand in enumerate(demands)
        if demand.id in served or swaptree.iterate(network, [demand], dp.find_briefly, exact=True)
    }


def _find(network: swaptree.Network, demand: swaptree.Demand, gap: str) -> swaptree.Tree | None:
    """Find one tree, so that the planner can say why a demand got none."""
    return dp.find_opt(network, demand)


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    gap = swaptree.Option(
        "gap",
        "auto",
        "stop within this share of the bound; auto is 0.013 to 0.028 by size, or 0.05 under fair",
    )
    summary = "the best mixture of trees by the paper's LP, with a bound and node prices"
    prepare = preparer(lambda network, demand: solve(network, [demand]))
    return [swaptree.Algorithm("lp", summary, _find, solve, (gap,), prepare=prepare)]
