"""The asap protocol: one state machine for each link, with the swap at its far end.

A node swaps as soon as both its links have heralded, and a link starts again when both its qubits
are free. So the kth pairs of all links make the kth *try*, and every time in that try follows from
the try itself and the one before.

The machines therefore need not act in the order of model time. A try is passed from the destination
to the source, and each machine adds its link and its swap. The first link's machine then knows the
try's fate. It sends back down the times at which the qubits are free, and that starts the next try.
"""

import math
from collections import deque
from typing import NamedTuple

from swaptree._model.physics import Physics, State
from swaptree._protocols.attempts import Lanes
from swaptree._protocols.edges import Edge, Machine, Producer
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, LinkCount, Message, Pair, Restart, Retune


class _Try(NamedTuple):
    """What is known of a try from some link to the destination. It travels as a pair's notes.

    Attributes:
        last_herald_s: When the destination's link heralded.
        known_s: When both ends will have heard of all these swaps.
        first_hears_s: When the source first hears of one that failed, or infinity if none did.
        last_hears_s: The same for the destination.
        oldest_s: The greatest age at which a qubit was swapped.
    """

    last_herald_s: float
    known_s: float
    first_hears_s: float = math.inf
    last_hears_s: float = math.inf
    oldest_s: float = 0.0


def news_delays_s(installation: Installation, place: int) -> tuple[float, float]:
    """Return how long the source and the destination take to hear of a swap at this place."""
    delay_s = installation.hardware.delay_s
    to_source_s = delay_s + installation.light_s(0, place)
    to_destination_s = delay_s + installation.light_s(place, len(installation.successes))
    return to_source_s, to_destination_s


class Segment(Machine):
    """The link at the place `index`, and the swap at its far end unless that is the destination.

    The `time_s` of a pair that it sends up is its own herald. A try that has failed has no state.
    """

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        self.lockstep = True
        links = len(installation.successes)
        # The rest of the chain, towards the destination.
        self._rest: Edge | None = None
        if index + 1 < links:
            self._rest = Edge(self, Producer(index + 1, index + 1, links, 1, lockstep=True))
            self.edges = (self._rest,)
        period_s = 1 / installation.tree.attempt_rates_hz[index]
        self._lane = Lanes(1, period_s, installation.successes[index], self.stream)
        self._state = installation.heralded(physics, index)
        self._swap_stream = self.new_stream("swap")
        self._outcome_stream = self.new_stream("measurement")
        self._news_delays_s = news_delays_s(installation, index + 1)

        # The time of this try's herald, while it waits for the rest of the chain.
        self._herald_s: float | None = None
        # When the last try left the qubits at its far end free.
        self._far_free_s = -math.inf
        # Only the first link knows when it left those of the source and the destination free.
        self._source_free_s = -math.inf
        self._destination_free_s = -math.inf

    def freed(self, message: Restart) -> None:
        """Start the next try, as the link before this one or the outlet allows."""
        if message.notes:  # It comes from the link before.
            self._begin(message.time_s, message.notes[0])
        elif self.link_pairs:  # It comes from the outlet, after a delivery.
            self._begin(max(message.time_s, self._source_free_s), self._destination_free_s)
        else:  # It comes from the outlet, at the start.
            self._begin(message.time_s, message.time_s)

    def _begin(self, near_free_s: float, destination_free_s: float) -> None:
        """Start a run once both this link's qubits are free, and pass the try on."""
        far_free_s = self._far_free_s if self._rest else destination_free_s
        handshake_s = self.installation.handshakes_s[self.index]
        self._lane.start(max(near_free_s, far_free_s) + handshake_s)
        if self._rest:
            if not self.link_pairs:  # In the first try, all qubits are free at the same time.
                far_free_s = near_free_s
            self._rest.restart(far_free_s, (destination_free_s,))

    def step(self) -> None:
        """Add this link to each try for which it has heralded and the rest of the chain is in."""
        rest = self._rest
        if rest:
            rest.wake()
        while True:
            if self._lane.next_herald_s <= self.horizon_s:
                self._herald_s = self._lane.herald()
                self.link_pairs += 1
            if self._herald_s is None or (rest and not rest.pairs):
                self.rest(self._lane.next_herald_s)
                return
            herald_s = self._herald_s
            self._herald_s = None

            born_s = herald_s - self.installation.trips_s[self.index]
            if rest:
                pair = rest.pairs.pop()
                last_born_s = pair.last_born_s
                known, bits, state = self._swap(herald_s, born_s, pair)
            else:
                last_born_s = born_s
                known = _Try(last_herald_s=herald_s, known_s=herald_s)
                bits = 0
                state = self._state
            if self.index:
                self.emit(herald_s, herald_s, (born_s, last_born_s), bits, state, known)
            else:
                self._conclude(known, herald_s, (born_s, last_born_s), bits, state)

    def _swap(self, herald_s: float, born_s: float, rest: Pair) -> tuple[_Try, int, State]:
        """Swap this link's pair with that of the rest. Return the try, the bits and the state.

        Only the two measured qubits decay here. The outer ones do when their own turn comes.
        """
        installation = self.installation
        fire_s = max(herald_s, rest.time_s)
        to_source_s, to_destination_s = self._news_delays_s
        self._far_free_s = fire_s + installation.hardware.delay_s
        self.swaps += 1
        known = _Try(*rest.notes)
        known = known._replace(
            known_s=max(known.known_s, fire_s + to_source_s, fire_s + to_destination_s),
            oldest_s=max(known.oldest_s, fire_s - min(born_s, rest.first_born_s)),
        )
        if self._swap_stream.uniform() >= installation.hardware.swap_success:
            known = known._replace(
                first_hears_s=min(known.first_hears_s, fire_s + to_source_s),
                last_hears_s=min(known.last_hears_s, fire_s + to_destination_s),
            )
        if known.first_hears_s < math.inf:
            return known, 0, ()

        physics = self.physics
        new_here = (self.index + 1, 0.0)  # Each qubit decays in one step, from the age of 0.
        left = installation.decayed(physics, self._state, None, new_here, fire_s - born_s)
        right = installation.decayed(
            physics, rest.state, new_here, None, fire_s - rest.first_born_s
        )
        right = physics.correct(right, rest.bits, 0)
        depolarizing = installation.swap_depolarizing[self.index + 1]
        state, bits = physics.swap(left, right, depolarizing, self._outcome_stream.uniform())
        return known, bits, state

    def _conclude(
        self, known: _Try, herald_s: float, born_s: tuple[float, float], bits: int, state: State
    ) -> None:
        """End a try at the first link: deliver its pair, or else start the next try."""
        installation = self.installation
        known_s = known.known_s
        # An end lets go of its qubit when it learns the try's fate, and not before its own herald.
        self._source_free_s = max(herald_s, min(known.first_hears_s, known_s))
        self._destination_free_s = max(known.last_herald_s, min(known.last_hears_s, known_s))

        max_age_s = installation.max_age_s
        is_too_old = known.oldest_s >= max_age_s or min(born_s) + max_age_s <= known_s
        if state and is_too_old:
            self.expired += 1
        if is_too_old or not state:
            self._begin(self._source_free_s, self._destination_free_s)
            return
        state = installation.decayed(self.physics, state, (0, 0.0), None, known_s - born_s[0])
        state = installation.decayed(self.physics, state, None, (-1, 0.0), known_s - born_s[1])
        self.emit(known_s, known_s, born_s, bits, state)

    def retune(self, message: Retune) -> None:
        if message.link == self.index:
            self._lane.retune(message.horizon_s, message.success)
        super().retune(message)

    def counts(self, time_s: float) -> Counts:
        link = LinkCount(self.index, self._lane.attempts_by(time_s), self.link_pairs)
        return super().counts(time_s)._replace(links=(link,))
