"""The rate and age of waiting trees."""

import math
from collections.abc import Sequence

from swaptree._model.records import Hardware
from swaptree._model.tree import vertices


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


def latency_at(hardware: Hardware, root_latency_s: float, depth: int) -> float:
    """The latency that every vertex at `depth` has in a throttled tree."""
    scale, offset = level(hardware, depth)
    return (root_latency_s - offset) / scale


def root_latency(
    hardware: Hardware, leaf_depths: Sequence[int], link_rates_hz: Sequence[float]
) -> float:
    """The least root latency that links making pairs at these rates can keep up with."""
    latency_s = 0.0
    for depth, rate_hz in zip(leaf_depths, link_rates_hz, strict=True):
        scale, offset = level(hardware, depth)
        latency_s = max(latency_s, scale / rate_hz + offset if rate_hz > 0 else math.inf)
    return latency_s


def least_root_latency(
    hardware: Hardware,
    leaf_depths: Sequence[int],
    successes: Sequence[float],
    capacities_hz: Sequence[float],
) -> float:
    """The least root latency when each node splits its attempts as its two links need."""
    if min(successes) <= 0 or min(capacities_hz) <= 0:
        return math.inf
    # At root latency T a link makes need / (T - offset) attempts a second.
    links = [(0.0, 0.0)]
    for depth, success in zip(leaf_depths, successes, strict=True):
        scale, offset = level(hardware, depth)
        links.append((offset, scale / success))
    links.append((0.0, 0.0))
    latency_s = 0.0
    for index, capacity_hz in enumerate(capacities_hz):
        (early, first), (late, second) = sorted(links[index : index + 2])
        a, b, gap = first / capacity_hz, second / capacity_hz, late - early
        # The larger root of a / u + b / (u - gap) = 1, where u = T - early.
        spread = math.hypot(a + b - gap, 2 * math.sqrt(b * gap))
        latency_s = max(latency_s, early + (a + b + gap + spread) / 2)
    return latency_s if latency_s >= 0 else math.inf


def oldest_age(leaf_depths: tuple[int, ...], waits_s: Sequence[float]) -> float:
    """The largest total wait of a qubit, given the wait at each vertex in pre-order."""
    as_first = [0.0] * (len(leaf_depths) + 1)
    as_last = [0.0] * (len(leaf_depths) + 1)
    for vertex, wait_s in zip(vertices(leaf_depths)[1:], waits_s[1:], strict=True):
        as_first[vertex.first] += wait_s
        as_last[vertex.last] += wait_s
    return max(*as_first, *as_last)


def waiting_age(hardware: Hardware, leaf_depths: tuple[int, ...], root_latency_s: float) -> float:
    """The largest expected age. Half the time a pair is the early one, and waits a latency."""
    waits_s = [latency_at(hardware, root_latency_s, k) / 2 for k in range(max(leaf_depths) + 1)]
    return oldest_age(leaf_depths, [waits_s[vertex.depth] for vertex in vertices(leaf_depths)])
