"""Finds good columns with no solver, by the method of multiplicative weights.

Each step takes one demand's cheapest tree, and runs it at the rate that would fill its tightest
node. Each of its nodes then becomes dearer, by the share of it that this takes. So later trees
avoid the crowded nodes. The trees that are found add up to nearly the LP's optimum, and the LP then
only has to weigh them.
"""

import heapq
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from swaptree import Demand, Network
from swaptree_plugins._algorithms.programs.intervals import IntervalPricing
from swaptree_plugins._algorithms.programs.master import Column

# Old lower bounds still hold as prices rise, but cut off less. Every fourth search renews them.
_SEARCHES_PER_BOUND = 4
_HIGHEST_PRICE = 1e100  # The steps end before prices can overflow.


def weighted_columns(
    network: Network,
    demands: Sequence[Demand],
    pricing: IntervalPricing,
    fair: bool,
    steps: int,
    growth: float,
) -> list[Column]:
    """Return the columns that some steps find.

    Args:
        network: What the nodes have left.
        demands: The demands.
        pricing: The search for a cheapest tree.
        fair: Whether each step serves the demand that has had least for its weight. Otherwise it
            serves the demand whose tree is cheapest.
        steps: About the number of steps.
        growth: The share by which a step raises the price of the node that it fills.
    """
    arrays = network.arrays()
    capacities = np.maximum(arrays.attempt_rate_hz, 1e-30)
    prices = 1 / capacities
    fillings = np.zeros(len(capacities))  # How many times over the steps have filled each node.
    found: dict[Column, None] = {}  # This is a set that keeps its order.
    # For each demand: the nodes and attempts of its last tree, its rate so far, and its searches.
    last_trees: dict[int, tuple[list[int], NDArray[np.float64]]] = {}
    had_hz = [0.0] * len(demands)
    searches = [0] * len(demands)
    # The demands, by their level if `fair`, and otherwise by the cost of their last tree.
    queue = [(0.0, index) for index in range(len(demands))]
    if not fair:
        steps = steps * 3 // 2  # Some steps only find that another demand is cheaper by now.

    for _ in range(steps):
        if not queue:
            break
        _, index = heapq.heappop(queue)
        demand = demands[index]
        ceiling = np.inf
        if index in last_trees:  # No tree that costs more than the last one does now is needed.
            nodes, attempts = last_trees[index]
            ceiling = float(prices[nodes] @ attempts) * (1 + 1e-9)
        reuse_bounds = searches[index] % _SEARCHES_PER_BOUND > 0
        cost, column = pricing.cheapest(index, prices, ceiling, reuse_bounds)
        searches[index] += 1
        if column is None:
            continue
        found[column] = None
        uses = column.uses()
        nodes = [arrays.numbers[name] for name in uses]
        attempts = np.array(list(uses.values()))
        last_trees[index] = (nodes, attempts)

        # All steps together must be slowed by the greatest filling to fit. A demand that would
        # still have more than it wants goes to the back of the queue.
        if had_hz[index] > (demand.max_rate_hz or np.inf) * max(fillings.max(), 1):
            place = cost
            if queue:
                place = max(queue)[0] * 1.001
            heapq.heappush(queue, (place, index))
            continue
        if not fair and queue and cost > queue[0][0]:
            heapq.heappush(queue, (cost, index))
            continue

        shares = attempts / capacities[nodes]
        rate_hz = 1 / shares.max()
        had_hz[index] += rate_hz
        fillings[nodes] += shares * rate_hz
        prices[nodes] *= 1 + growth * shares * rate_hz
        place = had_hz[index] / demand.weight if fair else cost
        heapq.heappush(queue, (place, index))
        if prices[nodes].max() > _HIGHEST_PRICE:
            break
    return list(found)
