"""delft-lp: the path LP of Chakraborty and others, with node capacity, run waitless.

The LP takes every link attempt to succeed. The links' real success applies to its paths afterwards.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Literal

import swaptree
from swaptree_plugins._algorithms import q_cast
from swaptree_plugins._algorithms.preparation import warm

if TYPE_CHECKING:
    from swaptree_plugins._algorithms.programs.master import Column, Prices


def _cheapest_paths(
    network: swaptree.Network, demands: Sequence[swaptree.Demand], prices: Prices
) -> Iterator[Column]:
    """For each demand, the path that costs least for each pair that survives its swaps."""
    from swaptree_plugins._algorithms.programs.master import Column

    price = dict(zip(network.nodes, prices.nodes.tolist(), strict=True))
    for index, demand in enumerate(demands):
        if not min(network.memories(demand.source), network.memories(demand.destination)):
            continue
        layer: dict[str, tuple[float, tuple[str, ...]]] = {demand.source: (0.0, (demand.source,))}
        cheapest, best, attempts = {demand.source: 0.0}, None, 1.0
        for _ in range(network.limits.max_links):
            previous, layer = layer, {}
            for name, (cost, path) in previous.items():
                for other, link in network.neighbours(name).items():
                    ((near, far),) = network.loads_on((name, other))
                    longer = cost + near * price[name] + far * price[other]
                    usable = other == demand.destination or network.memories(other) >= 2
                    if usable and link.success and longer < cheapest.get(other, math.inf):
                        cheapest[other], layer[other] = longer, (longer, (*path, other))
            if arrival := layer.pop(demand.destination, None):
                offer = (arrival[0] * attempts, attempts, arrival[1])
                best = min(best or offer, offer)
            attempts /= network.hardware.swap_success
            if not layer or attempts > 1e12:
                break
        if best:
            loads = tuple(network.loads_on(best[2]))
            yield Column(index, best[2], (), (best[1],) * len(loads), loads)


def solve(
    network: swaptree.Network,
    demands: Sequence[swaptree.Demand],
    objective: Literal["total", "fair"] = "total",
) -> swaptree.Solution:
    from swaptree_plugins._algorithms.programs.master import Master

    # The LP's rates are not real ones, so a cap on a real rate applies afterwards.
    uncapped = [dataclasses.replace(demand, max_rate_hz=None) for demand in demands]
    master = Master(network, uncapped, functools.partial(_cheapest_paths, network, demands))
    if objective == "fair":
        master.raise_level({column.demand for column in master.columns})
    master.raise_total()
    trees = []
    for column, rate_hz in sorted(master.rates().items(), key=lambda item: -item[1]):
        flow_hz = rate_hz * column.attempts[0]
        slot_hz = min(0.5 / network.nodes[name].attempt_time_s for name in column.path)
        slot_hz = network.waitless_tree(column.path, 1, slot_hz).attempt_rates_hz[0]
        copies = math.ceil(flow_hz / slot_hz - 1e-6) or 1
        tree = network.waitless_tree(column.path, 1, flow_hz / copies * (1 - 1e-9))
        for _ in range(min(copies, network.memories(column.path[0]))):
            if network.allows(tree):
                trees.append(dataclasses.replace(tree, demand=demands[column.demand].id))
                network = network.after([tree])
    return swaptree.Solution(trees)


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    summary = "waitless paths from a flow LP that takes every link attempt to succeed"
    find = functools.partial(q_cast.find, sublinks=1)
    prepare = warm(lambda network, demand: solve(network, [demand]))
    return [swaptree.Algorithm("delft-lp", summary, find, solve, prepare=prepare)]
