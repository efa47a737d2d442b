"""What the state machines of all protocols share: the two ends of an edge of a tree.

An edge joins a vertex to the parent that uses its pairs. The vertex has some *slots*, each of which
can hold one pair. Four kinds of message keep the two ends in step:

    down    Restart     a slot is free from this time, so make a pair for it
    down    Advance     the horizon has moved on
    up      Pair        a slot has been filled
    up      Idle        nothing more happens here or below before this time

`Machine` is the lower end of an edge, and `Edge` is the upper end, which its parent holds.

A parent must not act on a guess. It may let a pair expire only when it knows that the sibling's
pair comes too late, and `Idle` is what tells it so. Any message that goes down puts the child back
to work, until it says `Idle` again.
"""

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


class Producer(NamedTuple):
    """A vertex as its parent sees it.

    Attributes:
        vertex: Its number in the tree.
        first: The place in the path at which its pairs start.
        last: The place at which they end.
        slots: The number of pairs that it can hold.
        lockstep: Whether it and all below it have one slot, and stand still once that is full. Its
            `Pair` then says `Idle` too, which saves a message.
        unordered: Whether a message that is still to come could change which of its pairs is
            next. That is so with several lanes, with purification, and where the newest pair is
            taken. Its parent then waits until it is idle. Other vertices' pairs come in order.
        cutoff_s: The longest that its pairs may wait.
    """

    vertex: int
    first: int
    last: int
    slots: int
    lockstep: bool = False
    unordered: bool = False
    cutoff_s: float = math.inf


class Machine:
    """The state machine of one vertex. Each protocol's subclasses add `step`."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        self.installation = installation
        self.index = index  # Its number in the tree.
        self.physics = physics
        self.outbox = outbox  # Where it puts the messages that it sends, up or down.
        # The stream that decides times and successes, which the kernel repeats. The outcomes of
        # measurements come from another, because the kernel has no use for them.
        self.stream = self.new_stream("timing")
        self.lockstep = False  # See `Producer`.
        self.edges: tuple[Edge, ...] = ()  # One for each child.
        self.slots: deque[float] = deque()  # The time from which each of its free slots is free.
        self.horizon_s = 0.0
        # What it has done so far.
        self.link_pairs = 0
        self.swaps = 0
        self.expired = 0
        self.purifications = 0
        # The number of messages that it has read from its parent, and how many of those it had
        # read when it last said that it was idle.
        self._seen = 0
        self._seen_when_idle = 0
        self._sent = 0  # The number of messages that it has sent to its parent.

    def new_stream(self, purpose: str) -> Stream:
        installation = self.installation
        return Stream(stream_key(installation.seed, installation.tree.id, self.index, purpose))

    def step(self) -> None:
        """Do all that the messages so far allow before the horizon, and then call `rest`."""
        raise NotImplementedError

    def freed(self, message: Restart) -> None:
        """Take back one of this vertex's slots."""
        self.slots.append(message.time_s)

    def retune(self, message: Retune) -> None:
        """Pass a link's new success probability on to the child that has that link."""
        for edge in self.edges:
            if edge.first <= message.link < edge.last:
                edge.retune(message.horizon_s, message.link, message.success)

    def counts(self, time_s: float) -> Counts:
        """Return what this vertex has done up to `time_s`."""
        name = self.installation.tree.id
        return Counts(name, self.link_pairs, self.swaps, self.expired, (), self.purifications)

    def from_above(self, message: Down) -> bool:
        """Read a message from the parent. Return whether it was in turn, so that `step` is due."""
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
        """Read a message from a child. Return whether it was in turn, so that `step` is due."""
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
        """Send a `Pair` up. `born_s` has the birth time of each of its qubits."""
        self._sent += 1
        header = (self.installation.tree.id, self.index, self._sent)
        self.outbox.append(Pair(*header, time_s, made_s, *born_s, bits, state, notes))
        if self.lockstep:
            self._seen_when_idle = self._seen

    def rest(self, until_s: float) -> None:
        """Tell the parent that nothing happens here before `until_s`, once all below is idle."""
        if self._seen_when_idle == self._seen:
            return  # The parent knows that already.
        for edge in self.edges:
            if edge.until_s is None:
                return
            until_s = min(until_s, edge.until_s)
        self._seen_when_idle = self._seen
        self._sent += 1
        self.outbox.append(
            Idle(self.installation.tree.id, self.index, self._sent, self._seen, until_s)
        )


class Edge:
    """A vertex's view of one child, with the pairs that wait in that child's slots."""

    def __init__(self, owner: Machine, child: Producer) -> None:
        self._owner = owner
        self._installation = owner.installation
        # These are the fields of `Producer`, which are read for every pair.
        self.child = child.vertex
        self.first = child.first
        self.last = child.last
        self.slots = child.slots
        self.unordered = child.unordered
        self._lockstep = child.lockstep
        self._cutoff_s = child.cutoff_s
        # The time from a pair's expiry until both its ends have let go of it.
        self._return_s = owner.installation.return_s(child.first, child.last)

        # The pairs that wait, with the earliest first.
        self.pairs: list[Pair] = []
        # The child's purification rounds that failed, and whose slots have not gone back yet.
        self._failures: deque[Pair] = deque()
        # The time before which the child does nothing more. It is None while the child is at work.
        self.until_s: float | None = math.inf
        # The number of messages that have been sent to the child, and read from it.
        self._sent = 0
        self._seen = 0

    def hear(self, message: Up) -> bool:
        """Take a message from the child, and return whether it was in turn."""
        if message.sequence != self._seen + 1:
            return False
        self._seen += 1
        if isinstance(message, Idle):
            # If a later message is still on its way down, the child is not idle after all.
            if message.seen == self._sent:
                self.until_s = message.until_s
            return True
        if not self.unordered:
            self.pairs.append(message)
        elif message.state:
            bisect.insort(self.pairs, message, key=_TIME)
        else:
            self._failures.append(message)
        if self._lockstep:
            self.until_s = math.inf
        return True

    def _header(self) -> tuple[str, int, int]:
        """Return the first fields of the next message down, which puts the child to work."""
        self._sent += 1
        self.until_s = None
        return self._installation.tree.id, self.child, self._sent

    def restart(self, time_s: float, notes: tuple[float, ...] = ()) -> None:
        """Give the child one of its slots back, from `time_s` on."""
        self._owner.outbox.append(Restart(*self._header(), self._owner.horizon_s, time_s, notes))

    def retune(self, time_s: float, link: int, success: float) -> None:
        """Send down a link's new success probability."""
        self._owner.outbox.append(Retune(*self._header(), time_s, link, success))

    def wake(self) -> None:
        """Pass the horizon on, if the child has something to do before it."""
        if self.until_s is not None and self.until_s <= self._owner.horizon_s:
            self._owner.outbox.append(Advance(*self._header(), self._owner.horizon_s))

    def earliest_s(self, count: int) -> float:
        """Return a time before which the child is known not to have `count` pairs."""
        if len(self.pairs) >= count:
            return self.pairs[count - 1].time_s
        return self.until_s or 0.0

    def _expiry_s(self, pair: Pair) -> float:
        """Return when a pair reaches the age limit or its cutoff, whichever is first."""
        born_s = min(pair.first_born_s, pair.last_born_s)
        return min(born_s + self._installation.max_age_s, pair.time_s + self._cutoff_s)

    def loss_s(self) -> float:
        """Return when the child next loses a slot's pair, by expiry or by a round that failed."""
        if not self.unordered:
            if not self.pairs:
                return math.inf
            return self._expiry_s(self.pairs[0])
        loss_s = min(map(self._expiry_s, self.pairs), default=math.inf)
        if self._failures:
            return min(self._failures[0].made_s, loss_s)
        return loss_s

    def release(self, loss_s: float) -> None:
        """Give back the slot whose pair is lost at `loss_s`, as soon as both its ends know."""
        if self._failures and self._failures[0].made_s == loss_s:
            self.restart(self._failures.popleft().time_s)
            return
        place = next(i for i, pair in enumerate(self.pairs) if self._expiry_s(pair) == loss_s)
        expired = self.pairs.pop(place)
        self._owner.expired += 1
        self.restart(max(loss_s + self._return_s, expired.time_s))

    def take(self, time_s: float, newest: bool) -> Pair:
        """Remove and return the oldest pair, or the newest that has come by `time_s`."""
        if newest:
            return self.pairs.pop(bisect.bisect(self.pairs, time_s, key=_TIME) - 1)
        return self.pairs.pop(0)

    def state_at(self, pair: Pair, time_s: float, held_end: int) -> State:
        """Return a pair's state at `time_s`.

        It decays until its swap's two bits arrive, is corrected at `held_end`, which is the qubit
        at this node, and decays further while it waits.
        """
        state = self._decayed(pair, pair.state, pair.made_s, pair.time_s)
        if pair.bits:
            state = self._owner.physics.correct(state, pair.bits, held_end)
        return self._decayed(pair, state, pair.time_s, time_s)

    def _decayed(self, pair: Pair, state: State, from_s: float, until_s: float) -> State:
        """Return the state of a pair after it has waited between two times."""
        if until_s <= from_s:
            return state
        first = (self.first, from_s - pair.first_born_s)
        last = (self.last, from_s - pair.last_born_s)
        return self._installation.decayed(self._owner.physics, state, first, last, until_s - from_s)


class Consumer(Machine):
    """A vertex that *fires* when it has a free slot, and enough pairs from each of its children.

    Firings and losses of pairs are handled in the order of their times, and each only once it is
    certain that nothing comes before it.
    """

    takes = 1  # The number of pairs that one firing takes from each child.

    def slot_s(self) -> float:
        """Return when it may next fire, as far as its own slots go."""
        return self.slots[0]

    def fire(self, fire_s: float) -> None:
        """Take the children's pairs, and make one of its own from them."""
        raise NotImplementedError

    def step(self) -> None:
        """Release lost slots and fire, whichever is next, until neither is certain."""
        for edge in self.edges:
            edge.wake()
        takes = self.takes
        until_s = math.inf
        while self.slots:
            # If a child lacks pairs, `fire_s` is only a time before which it cannot fire.
            fire_s = self.slot_s()
            has_all_pairs = True
            loss_s = math.inf
            loser = self.edges[0]
            for edge in self.edges:
                if edge.unordered and edge.until_s is None:
                    return
                fire_s = max(fire_s, edge.earliest_s(takes))
                if len(edge.pairs) < takes:
                    has_all_pairs = False
                edge_loss_s = edge.loss_s()
                if edge_loss_s < loss_s:
                    loss_s = edge_loss_s
                    loser = edge

            if loss_s <= fire_s and loss_s <= self.horizon_s:
                loser.release(loss_s)
            elif has_all_pairs and fire_s <= self.horizon_s:
                self.fire(fire_s)
            else:
                until_s = loss_s
                if has_all_pairs:
                    until_s = min(loss_s, fire_s)
                break
        self.rest(until_s)
