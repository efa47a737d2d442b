"""The asap protocol: one state machine for each link, with the swap at its far end.

A node swaps as soon as both its links have heralded, and a link starts again when both its qubits
are free. So the kth pairs of all links make the kth try, and every time in it is a function of that
try and the one before. A try passes from the destination to the source, gathering its swaps. The
times at which qubits are free then pass back, and start the next.
"""

import math
from collections import deque
from typing import NamedTuple

from swaptree._model.physics import Physics, State
from swaptree._model.records import Noise
from swaptree._protocols.attempts import Lanes
from swaptree._protocols.edges import Edge, Supply, Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, LinkCount, Message, Pair, Restart, Retune

_QUIET = Noise()


class _Try(NamedTuple):
    """What is known of a try, from one link to the destination. It travels as a pair's notes."""

    last_herald_s: float
    known_s: float  # When both ends have heard of all these swaps.
    first_hears_s: float = math.inf  # When the source hears of the first that failed.
    last_hears_s: float = math.inf
    oldest_s: float = 0.0  # The greatest age at which a qubit was swapped.


def news_s(installation: Installation, position: int) -> tuple[float, float]:
    """From a swap at this position until the source, and the destination, hear of it."""
    delay_s = installation.hardware.delay_s
    return delay_s + installation.light_s(0, position), delay_s + installation.light_s(
        position, len(installation.successes)
    )


class Segment(Vertex):
    """Link `index`. Its pair's `time_s` is its herald, and a try that has failed has no state."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        links, self.lockstep = len(installation.successes), True
        if index + 1 < links:
            self.edges = (Edge(self, Supply(index + 1, index + 1, links, 1, lockstep=True)),)
        self._lane = Lanes(
            1,
            1 / installation.tree.attempt_rates_hz[index],
            installation.successes[index],
            self.stream,
        )
        self._swapping, self._outcomes = self.new_stream("swap"), self.new_stream("measurement")
        self._state = installation.heralded(physics, index)
        self._news_s = news_s(installation, index + 1)
        self._herald_s: float | None = None
        self._far_free_s = self._source_free_s = self._last_free_s = -math.inf

    def freed(self, message: Restart) -> None:
        if message.notes:
            self._begin(message.time_s, message.notes[0])
        elif self.link_pairs:
            self._begin(max(message.time_s, self._source_free_s), self._last_free_s)
        else:
            self._begin(message.time_s, message.time_s)

    def _begin(self, near_free_s: float, last_free_s: float) -> None:
        """Start a try. The destination's qubit is free from `last_free_s`."""
        far_free_s = self._far_free_s if self.edges else last_free_s
        self._lane.start(max(near_free_s, far_free_s) + self.installation.handshakes_s[self.index])
        for edge in self.edges:
            edge.restart(far_free_s if self.link_pairs else near_free_s, (last_free_s,))

    def step(self) -> None:
        for edge in self.edges:
            edge.wake()
        while True:
            if self._lane.next_herald_s <= self.horizon_s:
                self._herald_s = self._lane.herald()
                self.link_pairs += 1
            if self._herald_s is None or not all(edge.pairs for edge in self.edges):
                return self.rest(self._lane.next_herald_s)
            herald_s, self._herald_s = self._herald_s, None
            born_s = herald_s - self.installation.trips_s[self.index]
            found, last_born_s, bits, state = _Try(herald_s, herald_s), born_s, 0, self._state
            for edge in self.edges:
                last_born_s = edge.pairs[0].last_born_s
                found, bits, state = self._swap(herald_s, born_s, edge.pairs.pop())
            if self.index:
                self.emit(herald_s, herald_s, (born_s, last_born_s), bits, state, found)
            else:
                self._conclude(found, herald_s, (born_s, last_born_s), bits, state)

    def _swap(self, herald_s: float, born_s: float, rest: Pair) -> tuple[_Try, int, State]:
        installation, physics, found = self.installation, self.physics, _Try(*rest.notes)
        fire_s, (to_first_s, to_last_s) = max(herald_s, rest.time_s), self._news_s
        self._far_free_s = fire_s + installation.hardware.delay_s
        self.swaps += 1
        found = found._replace(
            known_s=max(found.known_s, fire_s + to_first_s, fire_s + to_last_s),
            oldest_s=max(found.oldest_s, fire_s - min(born_s, rest.first_born_s)),
        )
        if self._swapping.uniform() >= installation.hardware.swap_success:
            found = found._replace(
                first_hears_s=min(found.first_hears_s, fire_s + to_first_s),
                last_hears_s=min(found.last_hears_s, fire_s + to_last_s),
            )
        if found.first_hears_s < math.inf:
            return found, 0, ()
        noise = installation.noises[self.index + 1]
        right = physics.decay(rest.state, noise, _QUIET, fire_s - rest.first_born_s)
        state, bits = physics.swap(
            physics.decay(self._state, _QUIET, noise, fire_s - born_s),
            physics.correct(right, rest.bits, 0),
            installation.swap_depolarizing[self.index + 1],
            self._outcomes.uniform(),
        )
        return found, bits, state

    def _conclude(
        self, found: _Try, herald_s: float, born_s: tuple[float, float], bits: int, state: State
    ) -> None:
        """End a try at the first link: deliver its pair, or start the next one."""
        installation, known_s = self.installation, found.known_s
        self._source_free_s = max(herald_s, min(found.first_hears_s, known_s))
        self._last_free_s = max(found.last_herald_s, min(found.last_hears_s, known_s))
        late = (
            found.oldest_s >= installation.max_age_s
            or min(born_s) + installation.max_age_s <= known_s
        )
        if late or not state:
            self.expired += bool(state)
            self._begin(self._source_free_s, self._last_free_s)
            return
        state = self.physics.decay(state, installation.noises[0], _QUIET, known_s - born_s[0])
        state = self.physics.decay(state, _QUIET, installation.noises[-1], known_s - born_s[1])
        self.emit(known_s, known_s, born_s, bits, state)

    def retune(self, message: Retune) -> None:
        if message.link == self.index:
            self._lane.retune(message.horizon_s, message.success)
        super().retune(message)

    def counts(self, time_s: float) -> Counts:
        link = LinkCount(self.index, self._lane.attempts_by(time_s), self.link_pairs)
        return super().counts(time_s)._replace(links=(link,))
