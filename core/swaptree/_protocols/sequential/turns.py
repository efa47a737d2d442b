"""Which child of each swap goes first, and how long a sequential tree takes if no pair expires."""

import math

from swaptree._model.tree import Vertex, cutoff_of, vertices
from swaptree._protocols.edges import Producer
from swaptree._protocols.installation import Installation


def producer(installation: Installation, index: int) -> Producer:
    """Return a vertex as its parent sees it."""
    tree = installation.tree
    vertex = vertices(tree.leaf_depths)[index]
    cutoff_s = cutoff_of(tree, index)
    return Producer(index, vertex.first, vertex.last, slots=1, lockstep=True, cutoff_s=cutoff_s)


def _link_latencies_s(installation: Installation) -> list[float]:
    return [1 / rate_hz if rate_hz else math.inf for rate_hz in installation.link_rates_hz]


def in_turn(installation: Installation, swap: Vertex) -> tuple[int, int]:
    """Return a swap's children in the order in which they start.

    The slower goes first, so that its pair has the shorter wait. The left wins a tie.
    """
    links_s = _link_latencies_s(installation)
    left_s = sum(links_s[swap.first : swap.middle])
    right_s = sum(links_s[swap.middle : swap.last])
    if right_s > left_s * (1 + 1e-9):
        return swap.right, swap.left
    return swap.left, swap.right


def latencies_s(installation: Installation) -> list[float]:
    """Return the mean time that each vertex takes. It is exact, because times only add up."""
    shape = vertices(installation.tree.leaf_depths)
    links_s = _link_latencies_s(installation)
    latencies = [0.0] * len(shape)
    for index in reversed(range(len(shape))):
        vertex = shape[index]
        if vertex.is_link:
            latencies[index] = installation.handshakes_s[vertex.first] + links_s[vertex.first]
            continue
        _, second = in_turn(installation, vertex)
        to_start_second_s = installation.return_s(shape[second].first, shape[second].last)
        delays_s = to_start_second_s + installation.delay_of(vertex)
        try_s = latencies[vertex.left] + latencies[vertex.right] + delays_s
        latencies[index] = try_s / installation.hardware.swap_success
    return latencies
