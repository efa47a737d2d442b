"""Predicts the fidelity of a plain waiting tree, with no simulation.

Memories take their toll while the earlier of two sibling pairs waits for the later. That wait
follows from the distributions of the two latencies. Each latency is approximated by a constant plus
an exponential time, with the right mean and variance. For two such times the wait, and the decay in
it, have closed forms. So one pass from the links up to the root gives the result.
"""

import math
from typing import NamedTuple

from swaptree._model.physics import pair_rates
from swaptree._model.tree import vertices
from swaptree._protocols.installation import Installation


class _Arrival(NamedTuple):
    """When a vertex's pair arrives, and in what condition.

    Attributes:
        shift_s: The constant part of its latency.
        scale_s: The mean of the exponential part.
        age_s: The mean age of its older qubit on arrival.
        decay_hz: The rates at which it then loses ZZ and XX.
    """

    shift_s: float
    scale_s: float
    age_s: float
    decay_hz: list[float]


class _Meeting(NamedTuple):
    """The moment at which both children of a swap have their pairs.

    Attributes:
        mean_s: Its mean time.
        deviation_s: Its standard deviation.
        age_s: The mean age then of the older of the two outer qubits.
        kept: The share of ZZ and of XX that the wait has left.
    """

    mean_s: float
    deviation_s: float
    age_s: float
    kept: list[float]


def waiting_moments(installation: Installation) -> tuple[float, list[float]]:
    """Return the root's mean latency, and the shares of ZZ and XX that the memories leave."""
    shape = vertices(installation.tree.leaf_depths)
    kept = [1.0, 1.0]
    arrivals: dict[int, _Arrival] = {}
    for index in reversed(range(len(shape))):  # Children come before their parent.
        vertex = shape[index]
        if vertex.is_link:
            # The number of attempts is geometric.
            p = installation.successes[vertex.first]
            attempting_s = 1 / (p * installation.tree.attempt_rates_hz[vertex.first])
            deviation_s = attempting_s * math.sqrt(1 - p)
            mean_s = attempting_s + installation.handshakes_s[vertex.first]
            delay_s = installation.trips_s[vertex.first]
            age_s = delay_s
            kept_waiting = [1.0, 1.0]
        else:
            # The number of tries is geometric, and each takes a meeting and the swap's delay.
            early, late = sorted((arrivals[vertex.left], arrivals[vertex.right]))
            meeting = _meet(early, late, installation.max_age_s)
            p = installation.hardware.swap_success
            delay_s = installation.delay_of(vertex)
            mean_s = (meeting.mean_s + delay_s) / p
            deviation_s = math.hypot(meeting.deviation_s / math.sqrt(p), mean_s * math.sqrt(1 - p))
            age_s = meeting.age_s + delay_s
            kept_waiting = meeting.kept

        decay_hz = pair_rates(installation.noises[vertex.first], installation.noises[vertex.last])
        for axis in (0, 1):
            kept[axis] *= kept_waiting[axis] * math.exp(-decay_hz[axis] * delay_s)
        scale_s = min(max(deviation_s, mean_s * 1e-9), mean_s)
        arrivals[index] = _Arrival(mean_s - scale_s, scale_s, age_s, decay_hz)
    return mean_s, kept


def _meet(early: _Arrival, late: _Arrival, max_age_s: float) -> _Meeting:
    """Work out how two siblings meet. `early` is the one with the shorter constant part.

    When the longer constant part ends, either the early pair has come already, or neither has and
    the two race. In each case one pair then waits for an exponential time.
    """
    gap_s = late.shift_s - early.shift_s
    race = math.exp(-gap_s / early.scale_s)  # The probability that neither has come.
    lead_s = 0.0  # How long the early pair has waited by then, if it has come.
    if race < 1 - 1e-6:
        lead_s = gap_s / (1 - race) - early.scale_s
    early_wins = late.scale_s / (early.scale_s + late.scale_s)
    race_s = early.scale_s * early_wins
    cases = (
        # The probability, who waits, for whom, for how long already, and the length of the race.
        (1 - race, early, late, lead_s, 0.0),
        (race * early_wins, early, late, 0.0, race_s),
        (race * (1 - early_wins), late, early, 0.0, race_s),
    )

    mean_s = 0.0
    mean_square = 0.0
    age_s = 0.0
    kept = [0.0, 0.0]
    for chance, waiter, awaited, waited_s, raced_s in cases:
        scale_s = awaited.scale_s
        mean_s += chance * (raced_s + scale_s)
        mean_square += chance * 2 * (raced_s * raced_s + raced_s * scale_s + scale_s * scale_s)

        # A pair that reaches the age limit is replaced, so only waits within `room_s` count. The
        # floor and the halves keep this rough correction sensible for a tree near that limit.
        room_s = max(max_age_s - waiter.age_s, max_age_s / 4)
        waited_s = min(waited_s, room_s / 2)
        room_s -= waited_s
        in_time = -math.expm1(-room_s / scale_s)
        further_wait_s = min(scale_s - room_s * (1 - in_time) / in_time, room_s / 2)
        # Only one qubit of each pair lives on, and it is the older one half of the time.
        age_s += chance * max(waiter.age_s / 2 + waited_s + further_wait_s, awaited.age_s / 2)
        for axis, decay_hz in enumerate(waiter.decay_hz):
            # This is the integral of exp(-decay * t) over the exponential wait, up to `room_s`.
            left = -math.expm1(-room_s / scale_s - room_s * decay_hz) / (1 + decay_hz * scale_s)
            kept[axis] += chance * math.exp(-decay_hz * waited_s) * left / in_time
    deviation_s = math.sqrt(max(mean_square - mean_s * mean_s, 0.0))
    return _Meeting(late.shift_s + mean_s, deviation_s, age_s, kept)
