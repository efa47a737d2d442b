"""The waitless protocol: time is slotted, and nothing is kept from one slot to the next.

The destination draws the next slot in which every link has a pair, and how many. Each such pair
then passes along the path to the source, and every node on the way decides its own swap. All
those swaps carry the slot's time, so they are simultaneous in the model.
"""

from __future__ import annotations

import math
from collections import deque

from swaptree._model.physics import Physics
from swaptree._protocols import attempts
from swaptree._protocols.edges import Edge, Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message, Retune
from swaptree._protocols.streams import Stream, stream_key
from swaptree._protocols.waitless.formulas import slot_yields


class Slots(Vertex):
    """Runs at the destination, and sends on the last link's pairs from each good slot."""

    def __init__(
        self, job: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(job, index, physics, outbox)
        self._width = job.tree.sublinks or 1
        self._period_s = self._width / min(job.tree.attempt_rates_hz)
        self._successes = list(job.successes)
        self._yields = slot_yields(self._successes, self._width)
        self._state = physics.create(job.link_fidelities[-1])
        self._start_s = 0.0
        self._draw: float | None = None
        self._unsent = 0

    def step(self) -> None:
        while self.slots:
            if self._unsent:
                self._unsent -= 1
                time_s = self._start_s
                self.emit(time_s, time_s, time_s, time_s, 0, self._state)
                continue
            if self._draw is None:
                self._start_s = max(self._start_s, self.slots[0])
                self._draw = -math.log(1.0 - self.stream.uniform())
            needed = attempts.attempts_needed(self._draw, attempts.hazard(self._yields[0]))
            good_s = self._start_s + needed * self._period_s
            if good_s > self.horizon_s:
                return self.rest(good_s)
            self._start_s, self._draw = good_s, None
            level = self.stream.uniform() * self._yields[0]
            self._unsent = sum(chance > level for chance in self._yields)
            self.link_pairs += self._unsent * len(self._successes)
        return self.rest(math.inf)

    def retune(self, message: Retune) -> None:
        if self._draw is not None:
            hazard = attempts.hazard(self._yields[0])
            _, self._start_s, self._draw = attempts.resumed(
                message.horizon_s, self._start_s, self._period_s, self._draw, hazard
            )
        self._successes[message.link] = message.success
        self._yields = slot_yields(self._successes, self._width)


class Relay(Vertex):
    """Runs at path position `index + 1`, and swaps each pair with one of the link before it."""

    def __init__(
        self, job: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(job, index, physics, outbox)
        self._next = Edge(self, index + 1, index + 1, len(job.successes))
        self.edges = (self._next,)
        self._state = physics.create(job.link_fidelities[index])
        self._outcomes = Stream(stream_key(job.seed, job.tree.id, index, "measurement"))

    def freed(self, time_s: float) -> None:
        self._next.restart(time_s)

    def retune(self, message: Retune) -> None:
        self._next.retune(message.horizon_s, message.link, message.success)

    def step(self) -> None:
        hardware = self.job.hardware
        while self._next.pairs:
            pair = self._next.pairs.popleft()
            self.swaps += 1
            if self.stream.uniform() >= hardware.swap_success:
                self._next.restart(self.slots[0])
                continue
            state, bits = self.physics.swap(
                self._state,
                self.physics.correct(pair.state, pair.bits, 0),
                self.job.swap_depolarizing[self.index + 1],
                self._outcomes.uniform(),
            )
            slot_s = pair.made_s
            self.emit(slot_s + hardware.delay_s, slot_s, slot_s, slot_s, bits, state)
        self._next.wake()
        self.rest(math.inf)
