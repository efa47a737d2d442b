"""Which child of each swap goes first, and how long a tree takes if no pair expires."""

import math

from swaptree._model.tree import Vertex, vertices
from swaptree._protocols.edges import Supply
from swaptree._protocols.installation import Installation


def supply(installation: Installation, index: int) -> Supply:
    vertex, cutoffs_s = vertices(installation.tree.leaf_depths)[index], installation.tree.cutoffs_s
    cutoff_s = (cutoffs_s[index] if cutoffs_s else None) or math.inf
    return Supply(index, vertex.first, vertex.last, 1, lockstep=True, cutoff_s=cutoff_s)


def _waits_s(installation: Installation) -> list[float]:
    return [1 / rate_hz if rate_hz else math.inf for rate_hz in installation.link_rates_hz]


def in_turn(installation: Installation, swap: Vertex) -> tuple[int, int]:
    """The slower child goes first, so that its pair has the shorter wait. The left wins a tie."""
    waits_s = _waits_s(installation)
    left_s, right_s = sum(waits_s[swap.first : swap.middle]), sum(waits_s[swap.middle : swap.last])
    return (swap.right, swap.left) if right_s > left_s * (1 + 1e-9) else (swap.left, swap.right)


def latencies_s(installation: Installation) -> list[float]:
    """The mean time that each vertex takes. It is exact, because times only add."""
    shape, waits_s = vertices(installation.tree.leaf_depths), _waits_s(installation)
    found = [0.0] * len(shape)
    for index, vertex in reversed(list(enumerate(shape))):
        if vertex.left < 0:
            found[index] = installation.handshakes_s[vertex.first] + waits_s[vertex.first]
            continue
        second = shape[in_turn(installation, vertex)[1]]
        delays_s = installation.return_s(second.first, second.last) + installation.swap_delay_s(
            *vertex[:3]
        )
        try_s = found[vertex.left] + found[vertex.right] + delays_s
        found[index] = try_s / installation.hardware.swap_success
    return found
