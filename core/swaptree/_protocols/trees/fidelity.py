"""Predicts the fidelity of a plain waiting tree, with no simulation.

Memories take their toll while the earlier of two sibling pairs waits for the later. That wait
follows from the distributions of the two latencies. Each latency is approximated by a constant plus
an exponential time, with the right mean and variance. For two such times the wait, and the decay in
it, have closed forms. So one pass from the links up to the root gives the result.

Dephasing that is not exponential depends on how old a qubit already is, and has no closed form.
Each qubit is then taken to begin a wait at its mean age, and the wait is averaged numerically.
"""

import itertools
import math
from typing import NamedTuple

from swaptree._model.physics import Stretch, pair_rates
from swaptree._model.tree import vertices
from swaptree._protocols.installation import Installation

# An exponential wait is averaged over bins with these edges, in multiples of its mean. Bins that
# grow by 30% get the loss right to about 1%.
_BIN_EDGES = [0.0, *(0.004 * 1.3**step for step in range(32)), math.inf]


class _Qubit(NamedTuple):
    """One end of a pair, with the dephasing that is not exponential there and its mean age."""

    stretch: Stretch
    age_s: float

    def loss(self, wait_s: float) -> float:
        """Return what a further wait adds to the exponent of XX."""
        return self.stretch.loss(self.age_s + wait_s) - self.stretch.loss(self.age_s)

    def after(self, wait_s: float) -> "_Qubit":
        return _Qubit(self.stretch, self.age_s + wait_s)


class _Arrival(NamedTuple):
    """When a vertex's pair arrives, and in what condition.

    Attributes:
        shift_s: The constant part of its latency.
        scale_s: The mean of the exponential part.
        age_s: The mean age of its older qubit on arrival.
        decay_hz: The rates at which it then loses ZZ and XX.
        qubits: Its first and its last qubit. They are left out if all dephasing is exponential.
    """

    shift_s: float
    scale_s: float
    age_s: float
    decay_hz: list[float]
    qubits: tuple[_Qubit, ...]


class _Meeting(NamedTuple):
    """The moment at which both children of a swap have their pairs.

    Attributes:
        mean_s: Its mean time.
        deviation_s: Its standard deviation.
        age_s: The mean age then of the older of the two outer qubits.
        kept: The share of ZZ and of XX that the wait has left.
        waits_s: The mean wait of the early child's pair, and that of the late child's.
    """

    mean_s: float
    deviation_s: float
    age_s: float
    kept: list[float]
    waits_s: list[float]


def waiting_moments(installation: Installation) -> tuple[float, list[float]]:
    """Return the root's mean latency, and the shares of ZZ and XX that the memories leave."""
    shape = vertices(installation.tree.leaf_depths)
    kept = [1.0, 1.0]
    arrivals: dict[int, _Arrival] = {}
    for index in reversed(range(len(shape))):  # Children come before their parent.
        vertex = shape[index]
        qubits: tuple[_Qubit, ...] = ()
        if vertex.is_link:
            # The number of attempts is geometric.
            p = installation.successes[vertex.first]
            attempting_s = 1 / (p * installation.tree.attempt_rates_hz[vertex.first])
            deviation_s = attempting_s * math.sqrt(1 - p)
            mean_s = attempting_s + installation.handshakes_s[vertex.first]
            delay_s = installation.trips_s[vertex.first]
            age_s = delay_s
            kept_waiting = [1.0, 1.0]
            ends = installation.stretches[vertex.first : vertex.last + 1]
            qubits = tuple([_Qubit(stretch, 0.0) for stretch in ends])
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
            if installation.stretches:
                left = arrivals[vertex.left]
                right = arrivals[vertex.right]
                left_wait_s, right_wait_s = meeting.waits_s
                if left is late:
                    right_wait_s, left_wait_s = meeting.waits_s
                qubits = (left.qubits[0].after(left_wait_s), right.qubits[1].after(right_wait_s))

        decay_hz = pair_rates(installation.noises[vertex.first], installation.noises[vertex.last])
        for axis in (0, 1):
            kept[axis] *= kept_waiting[axis] * math.exp(-decay_hz[axis] * delay_s)
        if qubits:
            kept[1] *= math.exp(-sum(qubit.loss(delay_s) for qubit in qubits))
            qubits = tuple(qubit.after(delay_s) for qubit in qubits)
        scale_s = min(max(deviation_s, mean_s * 1e-9), mean_s)
        arrivals[index] = _Arrival(mean_s - scale_s, scale_s, age_s, decay_hz, qubits)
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
    waits_s = [0.0, 0.0]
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
        waits_s[0 if waiter is early else 1] += chance * (waited_s + further_wait_s)
        for axis, decay_hz in enumerate(waiter.decay_hz):
            if axis == 1 and waiter.qubits:
                kept[axis] += chance * _kept_xx(waiter, waited_s, scale_s, room_s) / in_time
                continue
            # This is the integral of exp(-decay * t) over the exponential wait, up to `room_s`.
            left = -math.expm1(-room_s / scale_s - room_s * decay_hz) / (1 + decay_hz * scale_s)
            kept[axis] += chance * math.exp(-decay_hz * waited_s) * left / in_time
    deviation_s = math.sqrt(max(mean_square - mean_s * mean_s, 0.0))
    return _Meeting(late.shift_s + mean_s, deviation_s, age_s, kept, waits_s)


def _kept_xx(waiter: _Arrival, waited_s: float, scale_s: float, room_s: float) -> float:
    """Integrate the XX that a pair keeps, over an exponential wait of at most `room_s`."""
    first, last = waiter.qubits
    longest = room_s / scale_s
    integral = 0.0
    for low, high in itertools.pairwise(_BIN_EDGES):
        if low >= longest:
            break
        width = min(high, longest) - low
        ends_within = -math.expm1(
            -width
        )  # The chance that a wait which reaches the bin ends in it.
        mean = low + 1 - width * (1 - ends_within) / ends_within
        wait_s = waited_s + scale_s * mean
        lost = waiter.decay_hz[1] * wait_s + first.loss(wait_s) + last.loss(wait_s)
        integral += math.exp(-low) * ends_within * math.exp(-lost)
    return integral
