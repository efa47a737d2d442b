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
    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        table = stages.stages(installation.tree)
        self.stage = stage = table[index]
        self.lockstep, self.newest = stage.supply.lockstep, installation.tree.order == "newest"
        self.edges = tuple(Edge(self, table[child].supply) for child in stage.children)
        self.delay_s, self.noise = (
            stages.delay_s(installation, stage),
            stages.depolarizing(installation, stage),
        )
        self.fired_s = -math.inf
        self._in_order, self._started = stages.in_order(installation), False

    def freed(self, message: Restart) -> None:
        self.slots.append(message.time_s)
        if self.lockstep or not self._started:
            self._started = True
            for edge in self.edges:
                for _ in range(edge.slots):
                    edge.restart(message.time_s)

    def slot_s(self) -> float:
        return max(self.slots[0], self.fired_s) if self._in_order else self.slots[0]


class Swap(_Inner):
    """It runs at the node that holds one qubit of each child's pair."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        self._outcomes = self.new_stream("measurement")

    def fire(self, fire_s: float) -> None:
        left, right = self.edges
        a, b = left.take(fire_s, self.newest), right.take(fire_s, self.newest)
        self.fired_s, known_s = fire_s, fire_s + self.delay_s
        succeeded = self.stream.uniform() < self.installation.hardware.swap_success
        self.swaps += 1
        if not (succeeded and self.lockstep):
            left.restart(known_s)
            right.restart(known_s)
        if succeeded:
            state, bits = self.physics.swap(
                left.state_at(a, fire_s, held_end=1),
                right.state_at(b, fire_s, held_end=0),
                self.noise,
                self._outcomes.uniform(),
            )
            self.slots.popleft()
            self.emit(known_s, fire_s, (a.first_born_s, b.last_born_s), bits, state)


class Round(_Inner):
    """One round of purification. The later of its two pairs is the one that it keeps."""

    takes = 2

    def fire(self, fire_s: float) -> None:
        (child,) = self.edges
        spent, kept = child.take(fire_s, self.newest), child.take(fire_s, self.newest)
        if self.newest:
            spent, kept = kept, spent
        self.fired_s, known_s = fire_s, fire_s + self.delay_s
        self.purifications += 1
        child.restart(known_s)
        child.restart(known_s)
        end = int(self.stage.position == child.last)
        state, chance = cast(PurifyingPhysics, self.physics).purify(
            child.state_at(kept, fire_s, end), child.state_at(spent, fire_s, end), self.noise
        )
        self.slots.popleft()
        born_s = (kept.first_born_s, kept.last_born_s)
        self.emit(known_s, fire_s, born_s, 0, state if self.stream.uniform() < chance else ())
