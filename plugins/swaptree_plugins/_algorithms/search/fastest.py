"""The fastest allowed tree: the tiling search, tightened until its answer breaks no rule.

Each round solves a relaxation, so its latency is a lower bound, and the first answer that is
allowed is the optimum. A walk that passes a node twice gets that node tracked. A tree that is too
old gets ages limited as they are at the lower bound, which the next round can only raise.
"""

import collections
import logging

import numpy as np
from numpy.typing import NDArray

from swaptree import Demand, Network, Tree
from swaptree_plugins._algorithms.search import tiling

_LEVELS: dict[object, tuple[NDArray[np.float64], NDArray[np.float64]]] = {}


def fastest_tree(network: Network, demand: Demand, halves: bool) -> Tree | None:
    arrays, limits = network.arrays(), network.limits
    source, destination = arrays.numbers[demand.source], arrays.numbers[demand.destination]
    capacities = np.where(arrays.memories >= 2, arrays.attempt_rate_hz, 0.0)
    for end in (source, destination):
        capacities[end] = arrays.attempt_rate_hz[end] * (arrays.memories[end] >= 1)
    direct = None
    if demand.destination in network.neighbours(demand.source):
        direct = network.tree([demand.source, demand.destination])
        direct = direct if network.allows(direct) else None
    scales, offsets = _levels(network)
    # Whatever its shape, a tree's end qubits wait half the latency at depth 1.
    slowest_s = min(2 * limits.max_age_s * scales[1] + offsets[1], 1e100) * (1 + 1e-9)
    if least_hz := direct.rate_hz * (1 + 1e-8) if direct else limits.min_rate_hz:
        slowest_s = min(slowest_s, (1 + 1e-9) / least_hz)
    graph = (arrays.offsets, arrays.targets, arrays.success, capacities)
    tracked = np.zeros(len(capacities), dtype=np.int64)
    deepest = np.full(len(scales), len(scales), dtype=np.int64)
    floor_s, aged, cut_short = 0.0, False, False
    while True:
        walk, depths, latency_s, complete = tiling.fastest(
            graph,
            (source, destination, limits.max_links),
            (scales, offsets),
            (tracked, deepest, aged),
            halves,
            floor_s,
            float(slowest_s),
        )
        if not complete and not cut_short:
            cut_short = True
            logging.getLogger("swaptree").warning(
                "the search from %s to %s reached its size limit, so a faster tree may exist",
                demand.source,
                demand.destination,
            )
        if not len(walk):
            return direct
        floor_s = latency_s
        repeated = [node for node, n in collections.Counter(walk.tolist()).items() if n > 1]
        if repeated:
            count = int(np.count_nonzero(tracked))
            if count + len(repeated) > 62:
                return fastest_tree(network, demand, halves=True) if not halves else direct
            tracked[repeated] = [1 << (count + bit) for bit in range(len(repeated))]
            continue
        tree = network.tree([arrays.names[node] for node in walk], depths.tolist(), halves=halves)
        if network.allows(tree):
            return tree
        tighter = _deepest(np.maximum(floor_s - offsets, 0) / scales, limits.max_age_s)
        if aged and np.array_equal(tighter, deepest):  # It broke a limit only by rounding.
            return direct
        deepest, aged = tighter, True


def _levels(network: Network) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    if network.hardware not in _LEVELS:
        _LEVELS.clear()
        scales, offsets = np.array([network.level(k) for k in range(tiling.DEPTHS)]).T.copy()
        _LEVELS[network.hardware] = scales, offsets
        return scales, offsets
    return _LEVELS[network.hardware]


def _deepest(latencies_s: NDArray[np.float64], max_age_s: float) -> NDArray[np.int64]:
    """For a qubit whose last vertex is at depth j, the greatest depth that its link may have."""
    waited_s = np.cumsum(latencies_s / 2)
    before_s = np.concatenate(([0.0], waited_s[:-1]))
    return np.searchsorted(waited_s, before_s + max_age_s * (1 + 1e-8), "right") - 1
