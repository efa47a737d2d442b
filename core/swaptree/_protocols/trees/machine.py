"""The waiting and pipelined protocols: one state machine for each stage of a tree.

Pairs go up the tree and free slots come down. A vertex makes a pair only into a free slot:

- A link gives each slot to a lane, draws how many attempts it needs, and heralds the pair.
- A swap fires when both children have a pair and it has a slot. If it succeeds, the new pair
  fills the slot and goes up. If it fails, the slot stays free.
- A round fires when its one child has two pairs and it has a slot. If it fails, that goes up in
  place of a pair, and the vertex above gives the slot back in its turn.
- The outlet, above the root, delivers each pair and frees the root's slot.

The protocols differ only in when a child's slot comes back. Pipelined, that is as soon as the
swap's outcome is known. Waiting, a successful swap keeps its children idle until its own slot
comes back, and then passes that on.

A vertex reads each of its queues in order and draws from its own stream, so what it does is
fixed by the time stamps, never by the order in which messages arrive. That is also how cutoffs
work, with no timer: a pair has expired once the swap is known to come after its expiry. Where a
child's next message could change a choice, as with lanes or the newest pair, the vertex first waits
until that child is idle.

Nothing happens past the horizon, which the sink sets. A vertex that has no more to do says so
with `Idle`, once all below it have. When the sink hears that, the tree has reached the horizon.
"""

import math
from collections import deque
from typing import cast

from swaptree._model.physics import Physics, PurifyingPhysics
from swaptree._protocols.edges import Consumer, Edge
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message, Restart
from swaptree._protocols.trees import stages


class _Inner(Consumer):
    """What a swap and a purification round have in common."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        all_stages = stages.stages(installation.tree)
        self.stage = all_stages[index]
        self.lockstep = self.stage.producer.lockstep
        self.edges = tuple(Edge(self, all_stages[child].producer) for child in self.stage.children)
        self.newest = installation.tree.order == "newest"  # Whether it takes the newest pairs.
        self.delay_s = stages.delay_s(installation, self.stage)
        self.depolarizing = stages.depolarizing(installation, self.stage)
        self.fired_s = -math.inf  # The time of its last firing.
        self._in_order = stages.in_order(installation)
        self._has_started = False

    def freed(self, message: Restart) -> None:
        """Take a slot back. The first starts the children, and in a waiting tree each one does."""
        self.slots.append(message.time_s)
        if self.lockstep or not self._has_started:
            self._has_started = True
            for edge in self.edges:
                for _ in range(edge.slots):
                    edge.restart(message.time_s)

    def slot_s(self) -> float:
        if self._in_order:
            return max(self.slots[0], self.fired_s)
        return self.slots[0]


class Swap(_Inner):
    """A swap, which runs at the node that holds one qubit of each child's pair."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        self._outcomes = self.new_stream("measurement")

    def fire(self, fire_s: float) -> None:
        """Swap one pair of each child. After a failure, the slot stays free for the next try."""
        left, right = self.edges
        a = left.take(fire_s, self.newest)
        b = right.take(fire_s, self.newest)
        self.fired_s = fire_s
        known_s = fire_s + self.delay_s
        succeeded = self.stream.uniform() < self.installation.hardware.swap_success
        self.swaps += 1
        if not (succeeded and self.lockstep):
            left.restart(known_s)
            right.restart(known_s)
        if succeeded:
            state, bits = self.physics.swap(
                left.state_at(a, fire_s, held_end=1),
                right.state_at(b, fire_s, held_end=0),
                self.depolarizing,
                self._outcomes.uniform(),
            )
            self.slots.popleft()
            self.emit(known_s, fire_s, (a.first_born_s, b.last_born_s), bits, state)


class Round(_Inner):
    """One round of purification. The later of its two pairs is the one that it keeps."""

    takes = 2

    def fire(self, fire_s: float) -> None:
        """Purify two pairs of the child. A failure fills the slot too, with an empty state."""
        (child,) = self.edges
        if self.newest:
            kept = child.take(fire_s, newest=True)
            spent = child.take(fire_s, newest=True)
        else:
            spent = child.take(fire_s, newest=False)
            kept = child.take(fire_s, newest=False)
        self.fired_s = fire_s
        known_s = fire_s + self.delay_s
        self.purifications += 1
        child.restart(known_s)
        child.restart(known_s)

        held_end = int(self.stage.position == child.last)
        state, success = cast(PurifyingPhysics, self.physics).purify(
            child.state_at(kept, fire_s, held_end),
            child.state_at(spent, fire_s, held_end),
            self.depolarizing,
        )
        succeeded = self.stream.uniform() < success
        if not succeeded:
            state = ()
        self.slots.popleft()
        self.emit(known_s, fire_s, (kept.first_born_s, kept.last_born_s), 0, state)
