"""The two ends of an edge of a tree: numbering messages, queueing pairs, knowing who is idle."""

import bisect
import math
import operator
from collections import deque
from typing import NamedTuple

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

_TIME = operator.attrgetter("time_s")


class Supply(NamedTuple):
    """A vertex as the one above it sees it. It joins path positions `first` and `last`."""

    vertex: int
    first: int
    last: int
    slots: int
    lockstep: bool = False
    """It and all below it have one slot and idle once it is full, so its pair says that too."""
    patient: bool = False
    """Its next pair is certain only once it is idle. Other vertices' pairs come in order."""
    cutoff_s: float = math.inf


class Vertex:
    """The lower end of an edge. A protocol's vertex adds `step`, which does all that it can."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        self.installation, self.index, self.physics, self.outbox = (
            installation,
            index,
            physics,
            outbox,
        )
        self.lockstep = False
        self.stream = self.new_stream("timing")
        self.edges: tuple[Edge, ...] = ()
        self.slots: deque[float] = deque()
        self.horizon_s = 0.0
        self.link_pairs = self.swaps = self.expired = self.purifications = 0
        self._seen = self._answered = self._sent = 0

    def new_stream(self, purpose: str) -> Stream:
        return Stream(
            stream_key(self.installation.seed, self.installation.tree.id, self.index, purpose)
        )

    def step(self) -> None:
        raise NotImplementedError

    def freed(self, message: Restart) -> None:
        """One of this vertex's slots has come back."""
        self.slots.append(message.time_s)

    def retune(self, message: Retune) -> None:
        for edge in self.edges:
            if edge.first <= message.link < edge.last:
                edge.retune(message.horizon_s, message.link, message.success)

    def counts(self, time_s: float) -> Counts:
        name = self.installation.tree.id
        return Counts(name, self.link_pairs, self.swaps, self.expired, (), self.purifications)

    def from_above(self, message: Down) -> bool:
        """Take note of a message, and return whether it was in turn. `step` must then follow."""
        if message.sequence != self._seen + 1:
            return False
        self._seen += 1
        self.horizon_s = message.horizon_s
        if type(message) is Restart:
            self.freed(message)
        elif type(message) is Retune:
            self.retune(message)
        return True

    def from_below(self, message: Up) -> bool:
        for edge in self.edges:
            if edge.child == message.vertex:
                return edge.hear(message)
        return False

    def emit(
        self,
        time_s: float,
        made_s: float,
        born_s: tuple[float, float],
        bits: int,
        state: State,
        notes: tuple[float, ...] = (),
    ) -> None:
        """Send up a pair, whose two qubits were born at `born_s`."""
        self._sent += 1
        head = (self.installation.tree.id, self.index, self._sent)
        self.outbox.append(Pair(*head, time_s, made_s, *born_s, bits, state, notes))
        if self.lockstep:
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
        self.outbox.append(
            Idle(self.installation.tree.id, self.index, self._sent, self._seen, until_s)
        )


class Edge:
    """The upper end: a vertex's view of one child, with the pairs that wait in its slots."""

    def __init__(self, owner: Vertex, child: Supply) -> None:
        self._owner, self._installation = owner, owner.installation
        self.child, self.first, self.last, self.slots = child[:4]
        self._lockstep, self.patient, self._cutoff_s = child[4:]
        self._return_s = owner.installation.return_s(child.first, child.last)
        self.pairs: list[Pair] = []
        self._failures: deque[Pair] = deque()
        self.until_s: float | None = math.inf  # None while the child is at work.
        self._sent = self._seen = 0

    def hear(self, message: Up) -> bool:
        if message.sequence != self._seen + 1:
            return False
        self._seen += 1
        if isinstance(message, Idle):
            if message.seen == self._sent:
                self.until_s = message.until_s
        elif not self.patient:
            self.pairs.append(message)
        elif message.state:
            bisect.insort(self.pairs, message, key=_TIME)
        else:
            self._failures.append(message)
        if self._lockstep and not isinstance(message, Idle):
            self.until_s = math.inf
        return True

    def _header(self) -> tuple[str, int, int]:
        self._sent += 1
        self.until_s = None
        return self._installation.tree.id, self.child, self._sent

    def restart(self, time_s: float, notes: tuple[float, ...] = ()) -> None:
        self._owner.outbox.append(Restart(*self._header(), self._owner.horizon_s, time_s, notes))

    def retune(self, time_s: float, link: int, success: float) -> None:
        self._owner.outbox.append(Retune(*self._header(), time_s, link, success))

    def wake(self) -> None:
        """Pass the horizon on, if the child has something to do before it."""
        if self.until_s is not None and self.until_s <= self._owner.horizon_s:
            self._owner.outbox.append(Advance(*self._header(), self._owner.horizon_s))

    def earliest_s(self, count: int) -> float:
        """A time before which the child is known not to have `count` pairs."""
        return self.pairs[count - 1].time_s if len(self.pairs) >= count else self.until_s or 0.0

    def _expiry_s(self, pair: Pair) -> float:
        born_s = min(pair.first_born_s, pair.last_born_s)
        return min(born_s + self._installation.max_age_s, pair.time_s + self._cutoff_s)

    def loss_s(self) -> float:
        """When a slot is next lost, to an expiry or to a round that failed."""
        if not self.patient:
            return self._expiry_s(self.pairs[0]) if self.pairs else math.inf
        failed_s = self._failures[0].made_s if self._failures else math.inf
        return min(failed_s, min(map(self._expiry_s, self.pairs), default=math.inf))

    def release(self, loss_s: float) -> None:
        """Give back the slot that is lost at `loss_s`."""
        if self._failures and self._failures[0].made_s == loss_s:
            self.restart(self._failures.popleft().time_s)
            return
        place = next(i for i, pair in enumerate(self.pairs) if self._expiry_s(pair) == loss_s)
        self._owner.expired += 1
        self.restart(max(loss_s + self._return_s, self.pairs.pop(place).time_s))

    def take(self, time_s: float, newest: bool) -> Pair:
        """The oldest pair, or the newest that has come by `time_s`."""
        return self.pairs.pop(bisect.bisect(self.pairs, time_s, key=_TIME) - 1 if newest else 0)

    def state_at(self, pair: Pair, time_s: float, held_end: int) -> State:
        """A pair's state at `time_s`, corrected at this node's end when its two bits arrived."""
        physics, state = self._owner.physics, pair.state
        first, last = self._installation.noises[self.first], self._installation.noises[self.last]
        if pair.time_s > pair.made_s:
            state = physics.decay(state, first, last, pair.time_s - pair.made_s)
        if pair.bits:
            state = physics.correct(state, pair.bits, held_end)
        if time_s > pair.time_s:
            state = physics.decay(state, first, last, time_s - pair.time_s)
        return state


class Consumer(Vertex):
    """A vertex that fires when it has a slot, and `takes` pairs from each of its children.

    Losses and firings are handled in the order of their times, and each only once it is certain.
    """

    takes = 1

    def slot_s(self) -> float:
        """When it may next fire, as far as its own slots go."""
        return self.slots[0]

    def fire(self, fire_s: float) -> None:
        raise NotImplementedError

    def step(self) -> None:
        until_s, takes = math.inf, self.takes
        for edge in self.edges:
            edge.wake()
        while self.slots:
            fire_s, loss_s, loser, ready = self.slot_s(), math.inf, self.edges[0], True
            for edge in self.edges:
                if edge.patient and edge.until_s is None:
                    return
                fire_s = max(fire_s, edge.earliest_s(takes))
                ready = ready and len(edge.pairs) >= takes
                if (own_s := edge.loss_s()) < loss_s:
                    loss_s, loser = own_s, edge
            if loss_s <= fire_s and loss_s <= self.horizon_s:
                loser.release(loss_s)
            elif ready and fire_s <= self.horizon_s:
                self.fire(fire_s)
            else:
                until_s = min(loss_s, fire_s if ready else math.inf)
                break
        self.rest(until_s)
