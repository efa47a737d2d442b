"""The paper's formulas for the rate and the age of a waiting tree.

A vertex's *latency* is the mean time that it takes to make a pair. A swap waits for the later of
its two children, which for two equal exponential times takes 1.5 times as long as one. It then
waits for its outcome, and starts both children again if it has failed. So

    parent latency = (1.5 * child latency + delay) / swap_success

In a throttled tree two siblings have the same latency. The root's latency is therefore linear in
that of any vertex, and the scale and offset of that line are the vertex's *level*.
"""

import math
from collections.abc import Sequence

from swaptree._model.records import Hardware
from swaptree._model.tree import Loads, vertices
from swaptree._protocols.installation import Installation

_LATER_OF_TWO = 1.5


def level(hardware: Hardware, depth: int) -> tuple[float, float]:
    """Return the scale and the offset of the vertices at a depth, without propagation delay."""
    scale = 1.0
    offset_s = 0.0
    for _ in range(depth):
        offset_s += scale * hardware.delay_s / hardware.swap_success
        scale *= _LATER_OF_TWO / hardware.swap_success
    return scale, offset_s


class Levels:
    """The level of each vertex of one tree, with the delays of that tree's own distances.

    Attributes:
        links: For each link, the scale and the offset that give the root's latency from the mean
            time that the link spends attempting.
    """

    def __init__(self, installation: Installation) -> None:
        self._leaf_depths = installation.tree.leaf_depths
        success = installation.hardware.swap_success
        shape = vertices(self._leaf_depths)
        self._vertices = [(1.0, 0.0)] * len(shape)  # Each vertex's scale and offset, in pre-order.
        self.links: list[tuple[float, float]] = []
        for index, vertex in enumerate(shape):
            scale, offset_s = self._vertices[index]
            if vertex.is_link:
                # A handshake is no random wait, so the later of two takes no longer than one.
                handshake_scale = scale / _LATER_OF_TWO if index else 1.0
                offset_s += installation.handshakes_s[vertex.first] * handshake_scale
                self.links.append((scale, offset_s))
            else:
                offset_s += scale * installation.delay_of(vertex) / success
                below = (scale * (_LATER_OF_TWO / success), offset_s)
                self._vertices[vertex.left] = below
                self._vertices[vertex.right] = below

    def latencies_s(self, root_latency_s: float) -> list[float]:
        """Return the latency of each vertex in a throttled tree."""
        return [(root_latency_s - offset_s) / scale for scale, offset_s in self._vertices]

    def root_latency_s(self, link_rates_hz: Sequence[float]) -> float:
        """Return the least root latency that links with these pairs a second can keep up with."""
        if not min(link_rates_hz) > 0:
            return math.inf
        links = zip(self.links, link_rates_hz, strict=True)
        return max(scale / rate_hz + offset_s for (scale, offset_s), rate_hz in links)

    def age_s(self, root_latency_s: float) -> float:
        """Return the largest expected age of a qubit.

        Half of the time a pair is the earlier of two, and then it waits for one mean latency.
        """
        waits_s = [latency_s / 2 for latency_s in self.latencies_s(root_latency_s)]
        return oldest_age(self._leaf_depths, waits_s)


def least_root_latency(
    levels: Levels, successes: Sequence[float], capacities_hz: Sequence[float], loads: Loads
) -> float:
    """Return the least root latency if each node splits its attempts as its two links need."""
    if min(successes) <= 0 or min(capacities_hz) <= 0:
        return math.inf
    # At the root latency T, a link takes need / (T - offset) attempts a second at each of its ends.
    # These are the offset and the need of each link end, padded so that every node has two.
    link_ends = [(0.0, 0.0)]
    for (scale, offset_s), success, end_loads in zip(levels.links, successes, loads, strict=True):
        link_ends += [(offset_s, scale / success * load) for load in end_loads]
    link_ends.append((0.0, 0.0))

    latency_s = 0.0
    for place, capacity_hz in enumerate(capacities_hz):
        (early_s, early_need), (late_s, late_need) = sorted(link_ends[2 * place : 2 * place + 2])
        # The node is just full at the larger root of a / u + b / (u - gap) = 1, with u = T - early.
        a = early_need / capacity_hz
        b = late_need / capacity_hz
        gap_s = late_s - early_s
        discriminant_root = math.hypot(a + b - gap_s, 2 * math.sqrt(b * gap_s))
        latency_s = max(latency_s, early_s + (a + b + gap_s + discriminant_root) / 2)
    return latency_s


def least_age_s(installation: Installation) -> float:
    """Return how long an end's qubit waits for the outcomes of the swaps above it."""
    swaps = [vertex for vertex in vertices(installation.tree.leaf_depths) if not vertex.is_link]
    destination = len(installation.successes)
    at_source_s = sum(installation.delay_of(swap) for swap in swaps if swap.first == 0)
    at_destination_s = sum(installation.delay_of(s) for s in swaps if s.last == destination)
    return max(at_source_s, at_destination_s)


def oldest_age(leaf_depths: tuple[int, ...], waits_s: Sequence[float]) -> float:
    """Return the largest total wait of a qubit, given the wait at each vertex in pre-order.

    A node has one qubit towards the destination and one towards the source. Each waits at every
    vertex below the root whose pair starts, or ends, at that node.
    """
    as_first_s = [0.0] * (len(leaf_depths) + 1)
    as_last_s = [0.0] * (len(leaf_depths) + 1)
    for vertex, wait_s in zip(vertices(leaf_depths)[1:], waits_s[1:], strict=True):
        as_first_s[vertex.first] += wait_s
        as_last_s[vertex.last] += wait_s
    return max(*as_first_s, *as_last_s)
