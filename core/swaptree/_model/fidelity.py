"""The predicted fidelity of waiting and waitless trees.

A Bell-diagonal pair is three correlations, XX, YY and ZZ. Swaps multiply them and noise shrinks
them, XX and YY alike, so the fidelity is (1 + ZZ + 2 XX) / 4.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from swaptree._model.records import Hardware, Link, Node, Noise
from swaptree._model.tree import vertices


def decay_rates(noise: Noise) -> tuple[float, float]:
    """How fast a stored qubit shrinks ZZ and XX. Damping enters as its Pauli average."""
    damping_hz = 1 / noise.t1_s
    return (
        noise.depolarizing_rate_hz + damping_hz,
        noise.depolarizing_rate_hz + noise.dephasing_rate_hz + damping_hz / 2,
    )


def werner(link_fidelities: Sequence[float], swap_depolarizing: Sequence[float]) -> float:
    """The correlation that these links and swaps leave, before any decay."""
    links = math.prod((4 * fidelity - 1) / 3 for fidelity in link_fidelities)
    return links * math.prod(1 - chance for chance in swap_depolarizing)


def _fidelity(nodes: Sequence[Node], links: Sequence[Link], kept: Sequence[float]) -> float:
    start = werner(
        [link.link_fidelity for link in links], [node.swap_depolarizing for node in nodes[1:-1]]
    )
    return (1 + start * (kept[0] + 2 * kept[1])) / 4


def _pair_rates(first: Node, last: Node) -> list[float]:
    return [a + b for a, b in zip(decay_rates(first.noise), decay_rates(last.noise), strict=True)]


def waitless_fidelity(hardware: Hardware, nodes: Sequence[Node], links: Sequence[Link]) -> float:
    """Only the two end qubits are stored, until the outcomes of the swaps arrive."""
    stored_s = hardware.delay_s if len(links) > 1 else 0.0
    kept = [math.exp(-rate_hz * stored_s) for rate_hz in _pair_rates(nodes[0], nodes[-1])]
    return _fidelity(nodes, links, kept)


class _Supply(NamedTuple):
    """A vertex's latency as a constant plus an exponential, and the state of its pairs."""

    shift_s: float
    scale_s: float
    age_s: float
    rates_hz: list[float]


def waiting_fidelity(
    hardware: Hardware,
    max_age_s: float,
    nodes: Sequence[Node],
    links: Sequence[Link],
    leaf_depths: tuple[int, ...],
    attempt_rates_hz: Sequence[float],
) -> float:
    """The mean fidelity, from the mean and variance of the latency at each vertex."""
    shape = vertices(leaf_depths)
    kept = [1.0, 1.0]
    supply: dict[int, _Supply] = {}
    for index in reversed(range(len(shape))):
        vertex = shape[index]
        rates_hz = _pair_rates(nodes[vertex.first], nodes[vertex.last])
        if vertex.left < 0:
            p = links[vertex.first].success
            mean_s = 1 / (p * attempt_rates_hz[vertex.first])
            spread_s, age_s = mean_s * math.sqrt(1 - p), 0.0
        else:
            children = sorted((supply[vertex.left], supply[vertex.right]))
            both_s, deviation_s, age_s, shrunk = _meet(children[0], children[1], max_age_s)
            p = hardware.swap_success
            mean_s = (both_s + hardware.delay_s) / p
            spread_s = math.hypot(deviation_s / math.sqrt(p), mean_s * math.sqrt(1 - p))
            age_s += hardware.delay_s
            for axis in (0, 1):
                kept[axis] *= shrunk[axis] * math.exp(-rates_hz[axis] * hardware.delay_s)
        spread_s = min(max(spread_s, mean_s * 1e-9), mean_s)
        supply[index] = _Supply(mean_s - spread_s, spread_s, age_s, rates_hz)
    return _fidelity(nodes, links, kept)


def _meet(
    early: _Supply, late: _Supply, max_age_s: float
) -> tuple[float, float, float, list[float]]:
    """When both pairs are there (mean, deviation), their age then, and what the wait leaves."""
    gap_s = late.shift_s - early.shift_s
    race = math.exp(-gap_s / early.scale_s)  # Neither has come when the later shift ends.
    lead_s = gap_s / (1 - race) - early.scale_s if race < 1 - 1e-6 else 0.0
    first = late.scale_s / (early.scale_s + late.scale_s)
    race_s = early.scale_s * first
    cases = (  # chance, who waits, for whom, for how long already, length of the race
        (1 - race, early, late, lead_s, 0.0),
        (race * first, early, late, 0.0, race_s),
        (race * (1 - first), late, early, 0.0, race_s),
    )
    mean_s = square = age_s = 0.0
    shrunk = [0.0, 0.0]
    for chance, waiter, awaited, waited_s, raced_s in cases:
        scale_s = awaited.scale_s
        mean_s += chance * (raced_s + scale_s)
        square += chance * 2 * (raced_s * raced_s + raced_s * scale_s + scale_s * scale_s)
        # The cutoff replaces a pair that waits longer than this.
        room_s = max(max_age_s - waiter.age_s, max_age_s / 4)
        waited_s = min(waited_s, room_s / 2)
        room_s -= waited_s
        in_time = -math.expm1(-room_s / scale_s)
        rest_s = min(scale_s - room_s * (1 - in_time) / in_time, room_s / 2)
        age_s += chance * max(waiter.age_s / 2 + waited_s + rest_s, awaited.age_s / 2)
        for axis, rate_hz in enumerate(waiter.rates_hz):
            left = -math.expm1(-room_s / scale_s - room_s * rate_hz) / (1 + rate_hz * scale_s)
            shrunk[axis] += chance * math.exp(-rate_hz * waited_s) * left / in_time
    return late.shift_s + mean_s, math.sqrt(max(square - mean_s * mean_s, 0.0)), age_s, shrunk
