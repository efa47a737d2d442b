"""The waitless protocol: time is slotted, and no pair is kept from one time slot to the next.

The destination draws the next *good* time slot, in which every link has a pair, and how many pairs
the poorest link has in it. Each such pair then passes along the path to the source, and every node
on the way decides its own swap. All those swaps carry the time of the slot, so in the model they
are simultaneous.

On a long path nearly every pair fails some swap. There the destination draws the next time slot
with a pair that survives all swaps, and the counts get the expected number of the others.
"""

import math
from collections import deque

from swaptree._model.physics import Physics, State
from swaptree._protocols.attempts import Lanes
from swaptree._protocols.edges import Edge, Machine, Producer
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message, Restart, Retune
from swaptree._protocols.sink import ROOT_WINDOW
from swaptree._protocols.waitless.formulas import slot_yields, survivor_yields

# Failed swaps are played out only if a pair survives at least this often. Otherwise each delivery
# would cost thousands of messages.
_RARE = 1e-3
_TINY = 1e-300  # This keeps a probability that underflows from being divided by.


def drawn_survival(installation: Installation) -> float:
    """Return the chance of surviving all swaps if that is drawn with the time slot, or else 1."""
    survival = installation.hardware.swap_success ** (len(installation.successes) - 1)
    if survival >= _RARE:
        return 1.0
    return max(survival, _TINY)


def _heralded(installation: Installation, physics: Physics, link: int) -> State:
    """Return a link's pair at the end of its time slot."""
    state = installation.heralded(physics, link)
    trip_s = installation.trips_s[link]
    if not trip_s:
        return state
    return installation.decayed(physics, state, (link, 0.0), (link + 1, 0.0), trip_s)


class Clock(Machine):
    """Runs at the destination. It draws the good time slots, and sends up the last link's pairs."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        self._sublinks = installation.tree.sublinks or 1
        self._survival = drawn_survival(installation)
        self._successes = list(installation.successes)
        self._state = _heralded(installation, physics, index)
        # The probabilities that a time slot gives at least 1, 2 and more pairs.
        self._yields = self._work_out_yields()
        # Time slots are drawn like the attempts of one lane, whose success is a good slot.
        period_s = self._sublinks / min(installation.tree.attempt_rates_hz)
        self._time_slots = Lanes(1, period_s, self._yields[0], self.stream)
        # The time of the last good slot, and the number of its pairs that have not gone up yet.
        self._good_s = 0.0
        self._unsent = 0

    def _work_out_yields(self) -> list[float]:
        yields = slot_yields(self._successes, self._sublinks)
        if self._survival < 1:
            return survivor_yields(yields, self._survival)
        return yields

    def step(self) -> None:
        """Send up the pairs of each good time slot before the horizon, as far as there is room."""
        while self.slots:
            if self._unsent:
                self._unsent -= 1
                self.slots.popleft()
                born_s = self._good_s - self.installation.trips_s[-1]
                self.emit(self._good_s, self._good_s, (born_s, born_s), 0, self._state)
                continue
            if self._time_slots.has_room:
                self._time_slots.start(self.slots[0])
            if self._time_slots.next_herald_s > self.horizon_s:
                self.rest(self._time_slots.next_herald_s)
                return
            self._good_s = self._time_slots.herald()
            # This draws the number of pairs, given that there is at least one.
            level = self.stream.uniform() * self._yields[0]
            self._unsent = sum(chance > level for chance in self._yields)
            self.link_pairs += round(self._unsent / self._survival) * len(self._successes)
        self.rest(math.inf)

    def retune(self, message: Retune) -> None:
        self._successes[message.link] = message.success
        self._yields = self._work_out_yields()
        self._time_slots.retune(message.horizon_s, self._yields[0])


class Relay(Machine):
    """Runs at the place `index + 1`, and swaps each pair with one of the link before that node."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        links = len(installation.successes)
        self._next = Edge(self, Producer(index + 1, index + 1, links, ROOT_WINDOW))
        self.edges = (self._next,)
        self._state = _heralded(installation, physics, index)
        self._outcome_stream = self.new_stream("measurement")
        # The success of its swap, and the number of swaps that each pair here stands for.
        self._success = installation.hardware.swap_success
        self._swaps_each = 1
        if drawn_survival(installation) < 1:
            self._swaps_each = round(1 / max(self._success ** (index + 1), _TINY))
            self._success = 1.0
        # The pair is known when each end has heard from the swap that is farthest from it.
        self._delay_s = max(
            installation.swap_delay_s(0, middle, links) for middle in (1, links - 1)
        )

    def freed(self, message: Restart) -> None:
        super().freed(message)
        self._next.restart(message.time_s)

    def retune(self, message: Retune) -> None:
        """Pass any link's new success on to the destination, which draws for all links."""
        self._next.retune(message.horizon_s, message.link, message.success)

    def step(self) -> None:
        """Swap each pair that has come from the destination's side."""
        while self._next.pairs:
            pair = self._next.pairs.pop(0)
            self.swaps += self._swaps_each
            if self.stream.uniform() >= self._success:
                self._next.restart(self.slots[0])
                continue
            state, bits = self.physics.swap(
                self._state,
                self.physics.correct(pair.state, pair.bits, 0),
                self.installation.swap_depolarizing[self.index + 1],
                self._outcome_stream.uniform(),
            )
            self.slots.popleft()
            born_s = (pair.made_s - self.installation.trips_s[self.index], pair.last_born_s)
            self.emit(pair.made_s + self._delay_s, pair.made_s, born_s, bits, state)
        self._next.wake()
        self.rest(math.inf)
