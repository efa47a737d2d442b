"""The two ends of an edge of a tree: numbering messages, queueing pairs, knowing who is idle."""

from __future__ import annotations

import math
from collections import deque

from swaptree._model.physics import Physics, State
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import (
    Advance,
    Counts,
    Down,
    Idle,
    Message,
    Pair,
    Restart,
    Retune,
    Up,
)
from swaptree._protocols.streams import Stream, stream_key


class Vertex:
    """The lower end of an edge. A protocol's vertex adds `step`, which does all that it can."""

    def __init__(
        self, job: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        self.job, self.index, self.physics, self.outbox = job, index, physics, outbox
        self.lockstep = (
            False  # Whether it and all below it have one slot, and idle once it is full.
        )
        self.stream = Stream(stream_key(job.seed, job.tree.id, index))
        self.edges: tuple[Edge, ...] = ()
        self.slots: deque[float] = deque()
        self.horizon_s = 0.0
        self.link_pairs = self.swaps = self.expired = 0
        self._seen = self._answered = self._sent = 0

    def step(self) -> None:
        raise NotImplementedError

    def freed(self, time_s: float) -> None:
        """One of this vertex's slots has come back."""

    def retune(self, message: Retune) -> None:
        for edge in self.edges:
            if edge.first <= message.link < edge.last:
                edge.retune(message.horizon_s, message.link, message.success)

    def counts(self, time_s: float) -> Counts:
        return Counts(self.job.tree.id, self.link_pairs, self.swaps, self.expired)

    def from_above(self, message: Down) -> None:
        if message.sequence != self._seen + 1:
            return
        self._seen += 1
        self.horizon_s = message.horizon_s
        if type(message) is Restart:
            self.slots.append(message.time_s)
            self.freed(message.time_s)
        elif type(message) is Retune:
            self.retune(message)
        self.step()

    def from_below(self, message: Up) -> None:
        for edge in self.edges:
            if edge.child == message.vertex and edge.take(message):
                self.step()

    def emit(
        self, time_s: float, made_s: float, first_s: float, last_s: float, bits: int, state: State
    ) -> None:
        """Fill the first free slot with a pair, whose qubits were born at the two times given."""
        self.slots.popleft()
        self._sent += 1
        tree = self.job.tree.id
        self.outbox.append(
            Pair(tree, self.index, self._sent, time_s, made_s, first_s, last_s, bits, state)
        )
        if self.lockstep:  # The pair itself says that all below is idle.
            self._answered = self._seen

    def rest(self, until_s: float) -> None:
        """Say that this vertex is idle, if all below it are and it has not said so yet."""
        if self._answered == self._seen:
            return
        for edge in self.edges:
            if edge.until_s is None:
                return
            until_s = min(until_s, edge.until_s)
        self._answered = self._seen
        self._sent += 1
        self.outbox.append(Idle(self.job.tree.id, self.index, self._sent, self._seen, until_s))


class Edge:
    """The upper end: a vertex's view of the child that joins path positions `first` and `last`."""

    def __init__(self, owner: Vertex, child: int, first: int, last: int) -> None:
        self._owner, self._job = owner, owner.job
        self.child, self.first, self.last = child, first, last
        self.pairs: deque[Pair] = deque()
        self.until_s: float | None = math.inf  # None while the child is at work.
        self._sent = self._seen = 0

    def take(self, message: Up) -> bool:
        if message.sequence != self._seen + 1:
            return False
        self._seen += 1
        if isinstance(message, Pair):
            self.pairs.append(message)
            if self._owner.lockstep:
                self.until_s = math.inf
        elif message.seen == self._sent:
            self.until_s = message.until_s
        return True

    def _header(self) -> tuple[str, int, int]:
        self._sent += 1
        self.until_s = None
        return self._job.tree.id, self.child, self._sent

    def restart(self, time_s: float) -> None:
        self._owner.outbox.append(Restart(*self._header(), self._owner.horizon_s, time_s))

    def retune(self, time_s: float, link: int, success: float) -> None:
        self._owner.outbox.append(Retune(*self._header(), time_s, link, success))

    def wake(self) -> None:
        """Pass the horizon on, if the child has something to do before it."""
        if self.until_s is not None and self.until_s <= self._owner.horizon_s:
            self._owner.outbox.append(Advance(*self._header(), self._owner.horizon_s))

    def earliest_s(self) -> float:
        """A time before which the child's next pair is known not to come."""
        return self.pairs[0].time_s if self.pairs else self.until_s or 0.0

    def expiry_s(self) -> float:
        if not self.pairs:
            return math.inf
        return min(self.pairs[0].first_born_s, self.pairs[0].last_born_s) + self._job.max_age_s

    def expire(self, time_s: float) -> bool:
        """Drop the oldest pair if it has expired by `time_s`, and free its slot."""
        expiry_s = self.expiry_s()
        if expiry_s > time_s:
            return False
        pair = self.pairs.popleft()
        self._owner.expired += 1
        self.restart(max(expiry_s + self._job.hardware.classical_latency_s, pair.time_s))
        return True

    def state_at(self, pair: Pair, time_s: float, held_end: int) -> State:
        """A pair's state at `time_s`, corrected at this node's end when its two bits arrived."""
        physics, state = self._owner.physics, pair.state
        first, last = self._job.noises[self.first], self._job.noises[self.last]
        if pair.time_s > pair.made_s:
            state = physics.decay(state, first, last, pair.time_s - pair.made_s)
        if pair.bits:
            state = physics.correct(state, pair.bits, held_end)
        if time_s > pair.time_s:
            state = physics.decay(state, first, last, time_s - pair.time_s)
        return state
