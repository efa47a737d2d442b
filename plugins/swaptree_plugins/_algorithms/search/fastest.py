"""Finds the fastest allowed tree, by a tiling search that is tightened until it breaks no rule.

The plain search ignores two rules, which seldom matter and are dear to keep: that a path passes no
node twice, and that no qubit grows too old. So each round solves a relaxation, and its latency is a
lower bound on the true one. The first answer that keeps all rules is therefore the optimum.

If a round's walk passes a node twice, the next round tracks that node. If its tree is too old, the
next round limits ages as they are at the lower bound, which later rounds can only raise.
"""

import collections
import functools
import logging
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swaptree import Demand, Hardware, Limits, Network, Tree
from swaptree_plugins._algorithms.search import compiling, tiling

# The table of labels starts with room for a usual search, and grows when it is full. The most take
# 200 megabytes.
_FIRST_LABELS = 4096
_FIRST_LABELS_PER_NODE = 8
_LABEL_GROWTH = 16
_MAX_LABELS = 1 << 22
# The comparisons of labels that all rounds together may make. The first is about a second's work.
_WORK = 100_000_000
_BRIEF_WORK = 500_000
_WORK_PER_LINK = 2000  # This much more, so that a large network is not taken for a hard one.
_MAX_TRACKED = 62  # Each tracked node takes one bit of a label.


class _Walk(NamedTuple):
    """An answer of the relaxation: the numbers of its nodes, its leaf depths and its latency."""

    nodes: list[int]
    depths: list[int]
    latency_s: float


def fastest_tree(
    network: Network, demand: Demand, halves: bool, small: int = 0, brief: bool = False
) -> Tree | None:
    """Return the fastest allowed waiting tree for a demand, or None.

    Args:
        network: What the nodes have left.
        demand: The demand.
        halves: Whether an inner node gives each of its links at most half of its attempts.
        small: A network of at most this many links may be searched without compiling.
        brief: Whether to give up early, and without a warning, on a hard search. A search that
            gives up returns the best tree with halves, which is easier to find.
    """
    direct = _direct_tree(network, demand)
    work = _BRIEF_WORK if brief else _WORK
    search = _Search(network, demand, halves, small, work + _WORK_PER_LINK * len(network.links))
    tree = _first_allowed(network, search, halves, _latency_to_beat_s(network, direct)) or direct
    if not search.is_exhausted:
        return tree

    if not brief:
        logging.getLogger("swaptree").warning(
            "the search from %s to %s reached its limit, so a faster tree may exist",
            demand.source,
            demand.destination,
            extra={"once": True},
        )
    found = [tree]
    if not halves:
        found.append(fastest_tree(network, demand, True, small, brief))
    return max(filter(None, found), key=lambda each: each.rate_hz, default=None)


def _direct_tree(network: Network, demand: Demand) -> Tree | None:
    """Return the tree of the one link between a demand's ends, if there is an allowed one."""
    if demand.destination not in network.neighbours(demand.source):
        return None
    tree = network.tree([demand.source, demand.destination], measure=demand.measure)
    if not network.allows(tree):
        return None
    return tree


def _latency_to_beat_s(network: Network, direct: Tree | None) -> float:
    """Return the longest latency at which a tree with swaps is allowed, and beats a direct link."""
    scales, offsets_s = _levels(network.hardware)
    # Whatever its shape, a tree's end qubits wait for half the latency at depth 1.
    longest_s = min(2 * network.limits.max_age_s * scales[1] + offsets_s[1], 1e100) * (1 + 1e-9)
    least_hz = network.limits.min_rate_hz
    if direct:
        least_hz = direct.rate_hz * (1 + 1e-8)
    if least_hz:
        longest_s = min(longest_s, (1 + 1e-9) / least_hz)
    return float(longest_s)


def _first_allowed(
    network: Network, search: "_Search", halves: bool, longest_s: float
) -> Tree | None:
    """Run the rounds that the module's docstring describes."""
    scales, offsets_s = _levels(network.hardware)
    names = network.arrays().names
    lower_bound_s = 0.0
    while walk := search.fastest_between(lower_bound_s, longest_s):
        lower_bound_s = walk.latency_s
        repeated = [node for node, count in collections.Counter(walk.nodes).items() if count > 1]
        if repeated:
            search.track(repeated)
            continue
        tree = network.tree([names[node] for node in walk.nodes], walk.depths, halves=halves)
        if network.allows(tree):
            return tree
        latencies_s = np.maximum(lower_bound_s - offsets_s, 0) / scales
        if not search.limit_ages(_deepest_links(latencies_s, network.limits.max_age_s)):
            break  # The tree broke a limit only by rounding.
    return None


class _Search:
    """The relaxation for one demand, over trees of two links or more.

    Attributes:
        is_exhausted: Whether it has run out of work or memory, so that it proves nothing more.
    """

    def __init__(
        self, network: Network, demand: Demand, halves: bool, small: int, work: int
    ) -> None:
        arrays = network.arrays()
        source = arrays.numbers[demand.source]
        destination = arrays.numbers[demand.destination]
        max_links = network.limits.max_links
        capacities_hz = tiling.capacities_hz(network, demand)
        nodes = len(capacities_hz)
        self.is_exhausted = False
        self._halves = halves
        self._tiling = compiling.for_search(len(network.links) <= small)
        # These are the arguments of `tiling.fit`, which says what each is.
        self._graph = (
            arrays.offsets,
            arrays.targets,
            arrays.success,
            capacities_hz,
            tiling.lanes_hz(network),
            network.loads(),
        )
        self._ends = (source, destination, max_links)
        self._levels = _levels(network.hardware)
        self._links_to_go = np.full(nodes, tiling.UNREACHED)
        self._labels = np.empty(_FIRST_LABELS + _FIRST_LABELS_PER_NODE * nodes, tiling.LABEL)
        self._work = np.array([work])
        # The rules so far.
        self._tracked_bits = np.zeros(nodes, dtype=np.int64)
        self._deepest = np.zeros(tiling.DEPTHS, dtype=np.int64)
        self._limits_ages = False

        # By depth, the least root latency at which even the best link of all could be there.
        best_hz = self._tiling.hops_to(self._graph, destination, self._links_to_go)
        depths = min(tiling.DEPTHS, max_links, nodes - 1)
        if self._links_to_go[source] > max_links:
            depths = 0
        scales, offsets_s = self._levels
        with np.errstate(over="ignore", divide="ignore"):  # A hopeless link takes for ever.
            self._least_latencies_s = (scales / best_hz + offsets_s)[:depths] * (1 - 1e-9)

    def track(self, nodes: list[int]) -> None:
        """Forbid later walks to pass these nodes twice."""
        count = int(np.count_nonzero(self._tracked_bits))
        if count + len(nodes) > _MAX_TRACKED:
            self.is_exhausted = True
            return
        self._tracked_bits[nodes] = [1 << (count + bit) for bit in range(len(nodes))]

    def limit_ages(self, deepest: NDArray[np.int64]) -> bool:
        """Apply limits from `_deepest_links` to later walks, and return whether they are new."""
        if self._limits_ages and np.array_equal(deepest, self._deepest):
            return False
        self._deepest = deepest
        self._limits_ages = True
        return True

    def fastest_between(self, low_s: float, high_s: float) -> _Walk | None:
        """Return the fastest walk with a latency of at most `high_s`, or None.

        It is known to take at least `low_s`. That bound is tried first, since a new rule often
        leaves the latency as it was.
        """
        if len(self._least_latencies_s) < 2:
            return None
        probe_s = low_s * (1 + 1e-10) or high_s
        low_s = max(low_s * (1 - 1e-9), self._least_latencies_s[1])
        best = None
        is_closing = False  # Whether the probe is just under the best so far.
        while low_s < high_s and not self.is_exhausted:
            found = None
            if best is None and not self._halves and not self._limits_ages:
                # Halves are quick to search and at least half as fast, so they give a first bound.
                found = self._any_within(probe_s, halves=True)
            found = found or self._any_within(probe_s, self._halves)
            if found:
                best = found
                high_s = found.latency_s
            elif is_closing or probe_s >= high_s:
                break
            else:
                low_s = probe_s

            # Once the range is narrow, every other probe is just under the best so far. If that
            # finds nothing, the best is proved without bisecting to the last digit.
            is_closing = best is not None and not is_closing and high_s < 2 * low_s
            if is_closing:
                probe_s = high_s * (1 - 1e-10)
            elif best:
                probe_s = math.sqrt(low_s * high_s)
            else:
                probe_s = high_s
        return best

    def _any_within(self, latency_s: float, halves: bool) -> _Walk | None:
        """Return some walk that is at least this fast, with its own exact latency, or None."""
        scales, offsets_s = self._levels
        depths = self._least_latencies_s.searchsorted(latency_s) or 1
        needs_hz = scales[:depths] / (latency_s - offsets_s[:depths])
        found = self._fit(needs_hz, halves)
        while found == tiling.TOO_LARGE and len(self._labels) < _MAX_LABELS:
            self._tiling = compiling.compiled()  # It is no small search after all.
            size = min(_LABEL_GROWTH * len(self._labels), _MAX_LABELS)
            self._labels = np.empty(size, tiling.LABEL)
            found = self._fit(needs_hz, halves)
        if found in (tiling.TOO_LARGE, tiling.TOO_LONG):
            self.is_exhausted = True
        if found < 0:
            return None

        links = self._labels["hops"][found]
        nodes = np.empty(links + 1, np.int64)
        edges = np.empty(links, np.int64)
        leaf_depths = np.empty(links, np.int64)
        self._tiling.trace(self._labels, found, nodes, edges, leaf_depths)
        latency_s = self._tiling.latency(
            self._graph, self._levels, nodes, edges, leaf_depths, self._halves, latency_s
        )
        return _Walk(nodes.tolist(), leaf_depths.tolist(), latency_s)

    def _fit(self, needs_hz: NDArray[np.float64], halves: bool) -> int:
        """Call `tiling.fit` with the rules so far."""
        lists_per_node = tiling.BUCKETS if self._limits_ages else 1
        list_heads = np.full(len(self._tracked_bits) * lists_per_node, -1)
        found: int = self._tiling.fit(
            self._graph,
            self._ends,
            (self._tracked_bits, self._deepest, self._limits_ages),
            halves,
            needs_hz,
            self._links_to_go,
            self._labels,
            list_heads,
            self._work,
        )
        return found


@functools.lru_cache(maxsize=16)
def _levels(hardware: Hardware) -> tiling.Levels:
    """Return the scale and the offset of `Network.level` for every depth, as two arrays."""
    empty = Network((), (), hardware, Limits(1, 1, 0))
    scales, offsets_s = np.array([empty.level(depth) for depth in range(tiling.DEPTHS)]).T.copy()
    return scales, offsets_s


def _deepest_links(latencies_s: NDArray[np.float64], max_age_s: float) -> NDArray[np.int64]:
    """For a qubit whose last vertex is at depth j, return the greatest depth of its link.

    The qubit waits for half a latency at each depth from its link's up to j.
    """
    waited_s = np.cumsum(latencies_s / 2)
    above_s = np.concatenate(([0.0], waited_s[:-1]))
    return np.searchsorted(waited_s, above_s + max_age_s * (1 + 1e-8), "right") - 1
