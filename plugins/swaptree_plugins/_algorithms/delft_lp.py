"""delft-lp: the path LP of Chakraborty and others, with node capacity, run waitless.

The LP takes every link attempt to succeed. The links' real success applies to its paths afterwards.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import swaptree
from swaptree_plugins._algorithms import q_cast
from swaptree_plugins._algorithms.preparation import preparer

if TYPE_CHECKING:
    from swaptree_plugins._algorithms.programs.master import Column, Prices


def _cheapest_paths(
    network: swaptree.Network, demands: Sequence[swaptree.Demand], prices: Prices
) -> Iterator[Column]:
    """The pricing step of column generation: yield each demand's cheapest path."""
    from swaptree_plugins._algorithms.programs.master import Column

    price_at = dict(zip(network.nodes, prices.nodes.tolist(), strict=True))
    for index, demand in enumerate(demands):
        if not network.memories(demand.source) or not network.memories(demand.destination):
            continue
        if best := min(_paths_by_length(network, demand, price_at), default=None):
            _, attempts, path = best
            loads = tuple(network.loads_on(path, demand.measure))
            yield Column(index, path, (), (attempts,) * len(loads), loads)


def _paths_by_length(
    network: swaptree.Network, demand: swaptree.Demand, price_at: Mapping[str, float]
) -> Iterator[tuple[float, float, tuple[str, ...]]]:
    """Run Bellman-Ford, and yield the cheapest path of each length that beats the shorter ones.

    Each comes as the cost of a pair that survives its swaps, the attempts on each link for such a
    pair, and the path. Every further link multiplies those attempts by 1 / swap_success.
    """
    from swaptree_plugins._algorithms.programs.master import MAX_ATTEMPTS

    # The nodes that the last pass reached more cheaply than before, with the cost and the path.
    frontier: dict[str, tuple[float, tuple[str, ...]]] = {demand.source: (0.0, (demand.source,))}
    cheapest = {demand.source: 0.0}
    attempts = 1.0
    for _ in range(network.limits.max_links):
        previous = frontier
        frontier = {}
        for name, (cost, path) in previous.items():
            for other, link in network.neighbours(name).items():
                both_measure = demand.measure and (name, other) == (
                    demand.source,
                    demand.destination,
                )
                ((near_load, far_load),) = network.loads_on((name, other), both_measure)
                further = cost + near_load * price_at[name] + far_load * price_at[other]
                has_memories = other == demand.destination or network.memories(other) >= 2
                if has_memories and link.success and further < cheapest.get(other, math.inf):
                    cheapest[other] = further
                    frontier[other] = (further, (*path, other))
        if arrival := frontier.pop(demand.destination, None):
            cost, path = arrival
            yield cost * attempts, attempts, path
        attempts /= network.hardware.swap_success
        if not frontier or attempts > MAX_ATTEMPTS:
            return


def solve(
    network: swaptree.Network,
    demands: Sequence[swaptree.Demand],
    objective: Literal["total", "fair"] = "total",
) -> swaptree.Solution:
    """Solve the LP, and turn the flow on each of its paths into waitless trees."""
    from swaptree_plugins._algorithms.programs.master import Master

    # The LP's rates are not real ones, so a cap on a real rate applies afterwards.
    uncapped = [dataclasses.replace(demand, max_rate_hz=None) for demand in demands]
    master = Master(network, uncapped, functools.partial(_cheapest_paths, network, demands))
    if objective == "fair":
        master.raise_level({column.demand for column in master.columns})
    master.raise_total()
    trees = []
    for column, rate_hz in sorted(master.rates().items(), key=lambda item: -item[1]):
        # One tree has one attempt in each time slot, and a slot serves both links of a node.
        # A greater flow takes several trees.
        attempts_hz = rate_hz * column.attempts[0]
        slots_hz = min(0.5 / network.nodes[name].attempt_time_s for name in column.path)
        build = functools.partial(network.waitless_tree, measure=demands[column.demand].measure)
        slots_hz = build(column.path, 1, slots_hz).attempt_rates_hz[0]
        copies = math.ceil(attempts_hz / slots_hz - 1e-6) or 1
        tree = build(column.path, 1, attempts_hz / copies * (1 - 1e-9))
        for _ in range(min(copies, network.memories(column.path[0]))):
            if network.allows(tree):
                trees.append(dataclasses.replace(tree, demand=demands[column.demand].id))
                network = network.after([tree])
    return swaptree.Solution(trees)


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    summary = "waitless paths from a flow LP that takes every link attempt to succeed"
    find = functools.partial(q_cast.find, sublinks=1)
    prepare = preparer(lambda network, demand: solve(network, [demand]))
    return [swaptree.Algorithm("delft-lp", summary, find, solve, prepare=prepare)]
