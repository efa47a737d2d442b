"""caleffi: the best balanced tree over every simple path.

The paths are enumerated depth first, with the most promising link first. A path is cut short only
once it is certain to lose to the best tree so far, so the answer is that of the full enumeration.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator
from typing import NamedTuple

import swaptree
from swaptree_plugins._algorithms.preparation import preparer

_MAX_STEPS = 1_000_000  # This takes a few seconds.
_DEPTHS = 14  # That is enough for a balanced tree on the longest path that a scenario allows.


class _Hop(NamedTuple):
    """A link out of some node: the node at its far end, and its pairs a second."""

    node: str
    rate_hz: float


class _Enumeration:
    """The search for one demand.

    Attributes:
        best: The fastest allowed tree so far, or None.
    """

    def __init__(self, network: swaptree.Network, demand: swaptree.Demand) -> None:
        from swaptree_plugins._algorithms.search.widest import link_rates_hz

        self._network = network
        self._demand = demand
        self._arrays = network.arrays()
        self._rates_hz = link_rates_hz(network, demand).tolist()
        self._levels = [network.level(depth) for depth in range(_DEPTHS)]
        self._balanced_depths: dict[int, tuple[int, ...]] = {}  # By the number of nodes.
        self._links_to_go = self._count_links_to_go()
        # Each node's hops, with those nearest to the destination first, and then the fastest.
        self._onward = {
            name: sorted(self._hops(name), key=lambda h: (self._links_to_go[h.node], -h.rate_hz))
            for name in self._links_to_go
        }
        self.best: swaptree.Tree | None = None
        # A tree must have a latency below this: that of the best so far, or of the least rate.
        self._to_beat_s = (1 + 1e-9) / max(network.limits.min_rate_hz, 1e-100)

    def _hops(self, name: str) -> Iterator[_Hop]:
        """Yield a node's links that can make pairs."""
        arrays = self._arrays
        number = arrays.numbers[name]
        for edge in range(arrays.offsets[number], arrays.offsets[number + 1]):
            if rate_hz := self._rates_hz[edge]:
                yield _Hop(arrays.names[arrays.targets[edge]], rate_hz)

    def _count_links_to_go(self) -> dict[str, int]:
        """Return the fewest links to the destination, from each node that can reach it."""
        links_to_go = {self._demand.destination: 0}
        queue = collections.deque([self._demand.destination])
        while queue:
            name = queue.popleft()
            for hop in self._hops(name):
                if hop.node not in links_to_go:
                    links_to_go[hop.node] = links_to_go[name] + 1
                    queue.append(hop.node)
        return links_to_go

    def run(self, max_steps: int) -> None:
        """Try every path that could win. Raises InputError if that takes too many steps."""
        source = self._demand.source
        destination = self._demand.destination
        limits = self._network.limits
        # Whatever a tree's shape, its end qubits wait for half the latency at depth 1.
        scale, offset_s = self._levels[1]
        too_old_s = (2 * limits.max_age_s * scale + offset_s) * (1 + 1e-6)

        # The path so far, as a set that keeps its order, and the rate of each of its links. For
        # each of its nodes: the slowest link up to there, and the hops that are still to try.
        path = {source: None}
        rates_hz: list[float] = []
        slowest_hz = [math.inf]
        untried = [iter(self._onward.get(source, ()))]
        for _ in range(max_steps):
            hop = next(untried[-1], None)
            if hop is None:
                if len(path) == 1:
                    return
                path.popitem()
                del rates_hz[-1], slowest_hz[-1], untried[-1]
                continue
            least_links = len(path) + self._links_to_go[hop.node]
            if hop.node in path or least_links > limits.max_links:
                continue
            # No leaf of a balanced tree on this many links is any nearer the root than this.
            scale, offset_s = self._levels[least_links.bit_length() - 1]
            least_s = scale / min(slowest_hz[-1], hop.rate_hz) + offset_s
            if least_s >= self._to_beat_s or (least_links > 1 and least_s > too_old_s):
                continue
            if hop.node == destination:
                self._consider([*path, destination], [*rates_hz, hop.rate_hz])
                continue
            path[hop.node] = None
            rates_hz.append(hop.rate_hz)
            slowest_hz.append(min(slowest_hz[-1], hop.rate_hz))
            untried.append(iter(self._onward[hop.node]))
        raise swaptree.InputError(
            f"it tries every path, and from {source} to {destination} that takes more than "
            f"{max_steps:,} steps; use dp-approx, whose tree is never slower, "
            "or raise the option max_steps"
        )

    def _consider(self, path: list[str], rates_hz: list[float]) -> None:
        """Keep a whole path's tree if it is the best so far. A quick bound spares building most."""
        if len(path) not in self._balanced_depths:
            self._balanced_depths[len(path)] = self._network.tree(path).leaf_depths
        levels = (self._levels[depth] for depth in self._balanced_depths[len(path)])
        links = zip(levels, rates_hz, strict=True)
        if max(scale / hz + offset_s for (scale, offset_s), hz in links) >= self._to_beat_s:
            return
        tree = self._network.tree(path, halves=True)
        if self._network.allows(tree) and 1 / tree.rate_hz < self._to_beat_s:
            self.best = tree
            self._to_beat_s = 1 / tree.rate_hz


def find(
    network: swaptree.Network, demand: swaptree.Demand, max_steps: int = _MAX_STEPS
) -> swaptree.Tree | None:
    """Return the fastest allowed balanced tree over all simple paths."""
    enumeration = _Enumeration(network, demand)
    enumeration.run(max_steps)
    return enumeration.best


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    steps = swaptree.Option("max_steps", _MAX_STEPS, "the search's size limit", minimum=1)
    summary = "the best balanced tree over every path; for small networks"
    return [swaptree.Algorithm("caleffi", summary, find, options=(steps,), prepare=preparer(find))]
