"""Good columns with no solver, by multiplicative weights.

Each step takes the cheapest tree, and raises its nodes' prices by their share of its tightest use.
The trees so found add up to nearly the LP's optimum, and the LP then only has to weigh them.
"""

import heapq
from collections.abc import Sequence

import numpy as np

from swaptree import Demand, Network
from swaptree_plugins._algorithms.programs.intervals import IntervalPricing
from swaptree_plugins._algorithms.programs.master import Column


def weighted_columns(
    network: Network,
    demands: Sequence[Demand],
    pricing: IntervalPricing,
    fair: bool,
    steps: int,
    growth: float,
) -> list[Column]:
    """For `fair` each step serves the demand that has had least, and otherwise the cheapest."""
    arrays = network.arrays()
    capacities = np.maximum(arrays.attempt_rate_hz, 1e-30)
    prices, loads = 1 / capacities, np.zeros(len(capacities))
    found: dict[Column, None] = {}
    latest: dict[int, tuple[list[int], np.ndarray]] = {}
    had_hz, searches = [0.0] * len(demands), [0] * len(demands)
    queue = [(0.0, index) for index in range(len(demands))]
    for _ in range(steps if fair else steps * 3 // 2):
        if not queue:
            break
        _, index = heapq.heappop(queue)
        # Prices only rise, so the demand's last tree bounds the search, and its last cost the next.
        ceiling = prices[latest[index][0]] @ latest[index][1] if index in latest else np.inf
        cost, column = pricing.cheapest(
            index, prices, ceiling * (1 + 1e-9), searches[index] % 4 > 0
        )
        searches[index] += 1
        if column is None:
            continue
        found[column], uses = None, column.uses()
        nodes, attempts = [arrays.numbers[name] for name in uses], np.array(list(uses.values()))
        latest[index], demand = (nodes, attempts), demands[index]
        # A demand that is ahead of its max_rate_hz, at the rate that all steps can run, waits.
        full = had_hz[index] > (demand.max_rate_hz or np.inf) * max(loads.max(), 1)
        if full or (not fair and queue and cost > queue[0][0]):
            heapq.heappush(queue, (max(queue)[0] * 1.001 if full and queue else cost, index))
            continue
        shares = attempts / capacities[nodes]
        rate_hz = 1 / shares.max()
        had_hz[index] += rate_hz
        loads[nodes] += shares * rate_hz
        prices[nodes] *= 1 + growth * shares * rate_hz
        heapq.heappush(queue, (had_hz[index] / demand.weight if fair else cost, index))
        if prices[nodes].max() > 1e100:
            break
    return list(found)
