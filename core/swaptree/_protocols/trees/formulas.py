"""The rate and age of waiting trees."""

import math
from collections.abc import Sequence

from swaptree._model.records import Hardware
from swaptree._model.tree import Loads, vertices
from swaptree._protocols.installation import Installation


def level(hardware: Hardware, depth: int) -> tuple[float, float]:
    """(scale, offset) such that root latency = scale * latency at `depth` + offset.

    A parent takes (1.5 * child + delay) / swap_success: the later of two exponential waits
    takes 1.5 times their mean, and a failed swap starts both again.
    """
    scale, offset = 1.0, 0.0
    for _ in range(depth):
        offset += scale * hardware.delay_s / hardware.swap_success
        scale *= 1.5 / hardware.swap_success
    return scale, offset


class Levels:
    """`level` for each vertex of one tree in pre-order, with the delays of its own distances."""

    def __init__(self, installation: Installation) -> None:
        self._leaf_depths, success = (
            installation.tree.leaf_depths,
            installation.hardware.swap_success,
        )
        shape = vertices(self._leaf_depths)
        self._vertices = [(1.0, 0.0)] * len(shape)
        self.links: list[tuple[float, float]] = []  # For the time that a link spends attempting.
        for index, vertex in enumerate(shape):
            scale, offset = self._vertices[index]
            if vertex.left >= 0:
                offset += scale * installation.swap_delay_s(*vertex[:3]) / success
                below = (scale * (1.5 / success), offset)
                self._vertices[vertex.left] = self._vertices[vertex.right] = below
            else:  # A handshake is no random wait, so the later of two takes no longer.
                shaking_s = installation.handshakes_s[vertex.first] * (
                    scale / 1.5 if index else 1.0
                )
                self.links.append((scale, offset + shaking_s))

    def latencies_s(self, root_latency_s: float) -> list[float]:
        """The latency of each vertex in a throttled tree."""
        return [(root_latency_s - offset) / scale for scale, offset in self._vertices]

    def root_latency_s(self, link_rates_hz: Sequence[float]) -> float:
        """The least root latency that links making pairs at these rates can keep up with."""
        return max(
            scale / rate_hz + offset if rate_hz > 0 else math.inf
            for (scale, offset), rate_hz in zip(self.links, link_rates_hz, strict=True)
        )

    def age_s(self, root_latency_s: float) -> float:
        """The largest expected age. Half the time a pair is the early one, and waits a latency."""
        return oldest_age(self._leaf_depths, [s / 2 for s in self.latencies_s(root_latency_s)])


def least_root_latency(
    levels: Levels, successes: Sequence[float], capacities_hz: Sequence[float], loads: Loads
) -> float:
    """The least root latency when each node splits its attempts as its two links need."""
    if min(successes) <= 0 or min(capacities_hz) <= 0:
        return math.inf
    # At root latency T a link takes need / (T - offset) of a node's attempts.
    sides = [(0.0, 0.0)]
    for (scale, offset), success, ends in zip(levels.links, successes, loads, strict=True):
        sides += [(offset, scale / success * load) for load in ends]
    sides.append((0.0, 0.0))
    latency_s = 0.0
    for index, capacity_hz in enumerate(capacities_hz):
        (early, first), (late, second) = sorted(sides[2 * index : 2 * index + 2])
        a, b, gap = first / capacity_hz, second / capacity_hz, late - early
        # The larger root of a / u + b / (u - gap) = 1, where u = T - early.
        spread = math.hypot(a + b - gap, 2 * math.sqrt(b * gap))
        latency_s = max(latency_s, early + (a + b + gap + spread) / 2)
    return latency_s if latency_s >= 0 else math.inf


def least_age_s(installation: Installation) -> float:
    """How long an end's qubit waits for the outcomes of the swaps above it."""
    swaps = [vertex[:3] for vertex in vertices(installation.tree.leaf_depths) if vertex.left >= 0]
    first_s = sum(installation.swap_delay_s(*swap) for swap in swaps if swap[0] == 0)
    return max(
        first_s,
        sum(installation.swap_delay_s(*s) for s in swaps if s[2] == len(installation.successes)),
    )


def oldest_age(leaf_depths: tuple[int, ...], waits_s: Sequence[float]) -> float:
    """The largest total wait of a qubit, given the wait at each vertex in pre-order."""
    as_first = [0.0] * (len(leaf_depths) + 1)
    as_last = [0.0] * (len(leaf_depths) + 1)
    for vertex, wait_s in zip(vertices(leaf_depths)[1:], waits_s[1:], strict=True):
        as_first[vertex.first] += wait_s
        as_last[vertex.last] += wait_s
    return max(*as_first, *as_last)
