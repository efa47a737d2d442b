"""The waitless protocol: time is slotted, and nothing is kept from one slot to the next.

The destination draws the next slot in which every link has a pair, and how many. Each such pair
then passes along the path to the source, and every node on the way decides its own swap. All
those swaps carry the slot's time, so they are simultaneous in the model.

On a long path nearly every pair fails some swap. There the destination draws the next slot with a
pair that survives them all, and the counts get the expected number of the others.
"""

import math
from collections import deque

from swaptree._model.physics import Physics, State
from swaptree._protocols.attempts import Lanes
from swaptree._protocols.edges import Edge, Supply, Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message, Restart, Retune
from swaptree._protocols.sink import ROOT_WINDOW
from swaptree._protocols.waitless.formulas import slot_yields, survivor_yields

_RARE = 1e-3  # Failed swaps are played out for pairs that survive at least this often.


def drawn_survival(installation: Installation) -> float:
    """The chance of surviving all swaps if it is drawn with the slot, and otherwise 1."""
    survival = installation.hardware.swap_success ** (len(installation.successes) - 1)
    return max(survival, 1e-300) if survival < _RARE else 1.0


def _heralded(installation: Installation, physics: Physics, link: int) -> State:
    """A link's pair at the end of its slot."""
    state, trip_s = installation.heralded(physics, link), installation.trips_s[link]
    return (
        physics.decay(state, installation.noises[link], installation.noises[link + 1], trip_s)
        if trip_s
        else state
    )


class Slots(Vertex):
    """Runs at the destination, and sends on the last link's pairs from each good slot."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        self._width, self._survival = installation.tree.sublinks or 1, drawn_survival(installation)
        self._successes = list(installation.successes)
        self._yields = self._chances()
        period_s = self._width / min(installation.tree.attempt_rates_hz)
        self._clock = Lanes(1, period_s, self._yields[0], self.stream)
        self._state = _heralded(installation, physics, index)
        self._good_s, self._unsent = 0.0, 0

    def _chances(self) -> list[float]:
        yields = slot_yields(self._successes, self._width)
        return survivor_yields(yields, self._survival) if self._survival < 1 else yields

    def step(self) -> None:
        while self.slots:
            if self._unsent:
                self._unsent -= 1
                self.slots.popleft()
                born_s = self._good_s - self.installation.trips_s[-1]
                self.emit(self._good_s, self._good_s, (born_s, born_s), 0, self._state)
                continue
            if self._clock.has_room:
                self._clock.start(self.slots[0])
            if self._clock.next_herald_s > self.horizon_s:
                return self.rest(self._clock.next_herald_s)
            self._good_s = self._clock.herald()
            level = self.stream.uniform() * self._yields[0]
            self._unsent = sum(chance > level for chance in self._yields)
            self.link_pairs += round(self._unsent / self._survival) * len(self._successes)
        return self.rest(math.inf)

    def retune(self, message: Retune) -> None:
        self._successes[message.link] = message.success
        self._yields = self._chances()
        self._clock.retune(message.horizon_s, self._yields[0])


class Relay(Vertex):
    """Runs at path position `index + 1`, and swaps each pair with one of the link before it."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        links = len(installation.successes)
        self._next = Edge(self, Supply(index + 1, index + 1, links, ROOT_WINDOW))
        self.edges = (self._next,)
        self._state = _heralded(installation, physics, index)
        self._outcomes = self.new_stream("measurement")
        self._success, self._tries = installation.hardware.swap_success, 1
        if drawn_survival(installation) < 1:
            self._success, self._tries = 1.0, round(1 / max(self._success ** (index + 1), 1e-300))
        self._delay_s = max(
            installation.swap_delay_s(0, middle, links) for middle in (1, links - 1)
        )

    def freed(self, message: Restart) -> None:
        super().freed(message)
        self._next.restart(message.time_s)

    def retune(self, message: Retune) -> None:
        self._next.retune(message.horizon_s, message.link, message.success)

    def step(self) -> None:
        while self._next.pairs:
            pair = self._next.pairs.pop(0)
            self.swaps += self._tries
            if self.stream.uniform() >= self._success:
                self._next.restart(self.slots[0])
                continue
            state, bits = self.physics.swap(
                self._state,
                self.physics.correct(pair.state, pair.bits, 0),
                self.installation.swap_depolarizing[self.index + 1],
                self._outcomes.uniform(),
            )
            self.slots.popleft()
            born_s = (pair.made_s - self.installation.trips_s[self.index], pair.last_born_s)
            self.emit(pair.made_s + self._delay_s, pair.made_s, born_s, bits, state)
        self._next.wake()
        self.rest(math.inf)
