"""The predicted fidelity of a waiting tree."""

import math
from typing import NamedTuple

from swaptree._model.physics import pair_rates
from swaptree._model.tree import vertices
from swaptree._protocols.installation import Installation


class _Supply(NamedTuple):
    """A vertex's latency as a constant plus an exponential, and the state of its pairs."""

    shift_s: float
    scale_s: float
    age_s: float
    rates_hz: list[float]


def waiting_moments(installation: Installation) -> tuple[float, list[float]]:
    """The root's mean latency, and the share of ZZ and XX that is kept.

    Both come from the mean and variance of each vertex's latency.
    """
    shape, hardware = vertices(installation.tree.leaf_depths), installation.hardware
    kept = [1.0, 1.0]
    supply: dict[int, _Supply] = {}
    for index in reversed(range(len(shape))):
        vertex = shape[index]
        rates_hz = pair_rates(installation.noises[vertex.first], installation.noises[vertex.last])
        if vertex.left < 0:
            p = installation.successes[vertex.first]
            mean_s = 1 / (p * installation.tree.attempt_rates_hz[vertex.first])
            spread_s, age_s, shrunk = mean_s * math.sqrt(1 - p), 0.0, [1.0, 1.0]
            mean_s, delay_s = (
                mean_s + installation.handshakes_s[vertex.first],
                installation.trips_s[vertex.first],
            )
        else:
            children = sorted((supply[vertex.left], supply[vertex.right]))
            both_s, deviation_s, age_s, shrunk = _meet(
                children[0], children[1], installation.max_age_s
            )
            p, delay_s = hardware.swap_success, installation.swap_delay_s(*vertex[:3])
            mean_s = (both_s + delay_s) / p
            spread_s = math.hypot(deviation_s / math.sqrt(p), mean_s * math.sqrt(1 - p))
        age_s += delay_s
        for axis in (0, 1):
            kept[axis] *= shrunk[axis] * math.exp(-rates_hz[axis] * delay_s)
        spread_s = min(max(spread_s, mean_s * 1e-9), mean_s)
        supply[index] = _Supply(mean_s - spread_s, spread_s, age_s, rates_hz)
    return mean_s, kept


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
