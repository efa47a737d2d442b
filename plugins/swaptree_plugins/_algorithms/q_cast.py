"""q-cast: waitless paths by Shi and Qian's expected throughput, taken greedily."""

from __future__ import annotations

import functools
import heapq
import math
import operator
from collections.abc import Sequence
from typing import Literal, NamedTuple

import swaptree


@functools.lru_cache(maxsize=1 << 16)
def _at_least(success: float, sublinks: int) -> tuple[float, ...]:
    """For m from 1 on, return the chance that m or more of a link's sub-links succeed in a slot."""
    exactly = [
        math.comb(sublinks, m) * success**m * (1 - success) ** (sublinks - m)
        for m in range(1, sublinks + 1)
    ]
    return tuple(math.fsum(exactly[m:]) for m in range(sublinks))


class _Label(NamedTuple):
    """A path from the source, ordered so that a heap gives the highest throughput first.

    Attributes:
        negated_hz: Minus its expected pairs a second.
        path: Its nodes.
        attempts_hz: The attempts a second that every one of its links can make.
        yields: For m from 1 on, the chance that each of its links has m or more pairs in a slot.
    """

    negated_hz: float
    path: tuple[str, ...]
    attempts_hz: float
    yields: tuple[float, ...]


def find(network: swaptree.Network, demand: swaptree.Demand, sublinks: int) -> swaptree.Tree | None:
    """Run Dijkstra's search on the expected throughput, which can only fall as a path grows."""

    def share_hz(name: str) -> float:
        """Return the attempts a second that a node can give one link of the path."""
        sides = 1 if name in (demand.source, demand.destination) else 2
        if network.memories(name) < sides * sublinks:
            return 0.0
        # Time slots are as long at the ends as at an inner node, which serves two links in each.
        return min(network.attempt_rate_hz(name) / sides, 0.5 / network.nodes[name].attempt_time_s)

    queue = [_Label(-math.inf, (demand.source,), share_hz(demand.source), (1.0,) * sublinks)]
    best_hz = {demand.source: math.inf}
    too_slow_hz = network.limits.min_rate_hz * (1 - 1e-9)
    while queue:
        label = heapq.heappop(queue)
        here = label.path[-1]
        if here == demand.destination:
            tree = network.waitless_tree(
                label.path, sublinks, label.attempts_hz, measure=demand.measure
            )
            return tree if network.allows(tree) else None
        if -label.negated_hz < best_hz[here] or len(label.path) > network.limits.max_links:
            continue
        survival = network.hardware.swap_success ** (len(label.path) - 1)
        here_hz = share_hz(here)
        for name, link in network.neighbours(here).items():
            if name in label.path:
                continue
            both_measure = demand.measure and (here, name) == (demand.source, demand.destination)
            ((near_load, far_load),) = network.loads_on((here, name), both_measure)
            (busy_s,) = network.busy_on((here, name), both_measure)
            lanes_hz = sublinks / (busy_s or 1e-300)
            link_hz = min(here_hz / near_load, share_hz(name) / far_load, lanes_hz)
            attempts_hz = min(label.attempts_hz, link_hz)
            yields = tuple(map(operator.mul, label.yields, _at_least(link.success, sublinks)))
            expected_hz = attempts_hz / sublinks * sum(yields) * survival
            if expected_hz > best_hz.get(name, too_slow_hz):
                best_hz[name] = expected_hz
                heapq.heappush(
                    queue, _Label(-expected_hz, (*label.path, name), attempts_hz, yields)
                )
    return None


def solve(
    network: swaptree.Network,
    demands: Sequence[swaptree.Demand],
    objective: Literal["total", "fair"],
    sublinks: int,
) -> swaptree.Solution:
    """Take the path of the highest throughput again and again, which is ITER."""
    one = functools.partial(find, sublinks=sublinks)
    return swaptree.Solution(swaptree.iterate(network, demands, one, objective))


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    width = swaptree.Option("sublinks", 5, "the sub-links of each link", choices=(1, 5, 10))
    summary = "waitless paths with sub-links, by expected throughput"
    return [swaptree.Algorithm("q-cast", summary, find, solve, options=(width,))]
