"""The waiting and pipelined protocols: one state machine for each vertex of a tree.

Pairs go up the tree and free slots come down. A vertex makes a pair only into a free slot:

- A link takes a slot, draws how many attempts it needs, and heralds the pair.
- A swap fires when both children have a pair and it has a slot. If it succeeds, the new pair
  fills the slot and goes up. If it fails, the slot stays free.
- The sink, above the root, delivers each pair and frees the root's slot.

The protocols differ only in when a child's slot comes back. Pipelined, that is as soon as the
swap's outcome is known. Waiting, a successful swap keeps its children idle until its own slot
comes back, and then passes that on.

A vertex reads each of its queues in order and draws from its own stream, so what it does is
fixed by the time stamps, never by the order in which messages arrive. That is also how the cutoff
works, with no timer: a pair has expired once the swap is known to come after its expiry.

Nothing happens past the horizon, which the sink sets. A vertex that has no more to do says so
with `Idle`, once all below it have. When the sink hears that, the tree has reached the horizon.
"""

from __future__ import annotations

import math
from collections import deque

from swaptree._model.physics import Physics
from swaptree._model.tree import vertices
from swaptree._protocols import attempts
from swaptree._protocols.edges import Edge, Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, LinkCount, Message, Retune
from swaptree._protocols.streams import Stream, stream_key


class Link(Vertex):
    """A leaf. It attempts whenever it has a free slot."""

    def __init__(
        self, job: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(job, index, physics, outbox)
        self.lockstep = job.tree.buffers is None
        self._position = vertices(job.tree.leaf_depths)[index].first
        self._period_s = 1 / job.tree.attempt_rates_hz[self._position]
        self._hazard = attempts.hazard(job.successes[self._position])
        self._state = physics.create(job.link_fidelities[self._position])
        self._start_s = 0.0
        self._draw: float | None = None  # For the run of attempts under way.
        self._attempts = 0.0

    def step(self) -> None:
        while self.slots:
            if self._draw is None:
                self._start_s = max(self._start_s, self.slots[0])
                self._draw = -math.log(1.0 - self.stream.uniform())
            needed = attempts.attempts_needed(self._draw, self._hazard)
            herald_s = self._start_s + needed * self._period_s
            if herald_s > self.horizon_s:
                return self.rest(herald_s)
            self._attempts += needed
            self._start_s, self._draw = herald_s, None
            self.link_pairs += 1
            self.emit(herald_s, herald_s, herald_s, herald_s, 0, self._state)
        return self.rest(math.inf)

    def retune(self, message: Retune) -> None:
        if self._draw is not None:
            failed, self._start_s, self._draw = attempts.resumed(
                message.horizon_s, self._start_s, self._period_s, self._draw, self._hazard
            )
            self._attempts += failed
        self._hazard = attempts.hazard(message.success)

    def counts(self, time_s: float) -> Counts:
        made = self._attempts
        if self._draw is not None:
            made += attempts.failures_by(
                time_s, self._start_s, self._period_s, self._draw, self._hazard
            )
        link = LinkCount(self._position, made, self.link_pairs)
        return Counts(self.job.tree.id, self.link_pairs, links=(link,))


class Swap(Vertex):
    """An inner vertex. It runs at the node that holds one qubit of each child's pair."""

    def __init__(
        self, job: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(job, index, physics, outbox)
        self.lockstep = job.tree.buffers is None
        self._vertex = vertex = vertices(job.tree.leaf_depths)[index]
        self._left = Edge(self, vertex.left, vertex.first, vertex.middle)
        self._right = Edge(self, vertex.right, vertex.middle, vertex.last)
        self.edges = (self._left, self._right)
        self._outcomes = Stream(stream_key(job.seed, job.tree.id, index, "measurement"))
        self._started = False

    def freed(self, time_s: float) -> None:
        buffers = self.job.tree.buffers
        for edge in self.edges:
            if buffers is None:
                edge.restart(time_s)
            elif not self._started:
                for _ in range(buffers[edge.child - 1]):
                    edge.restart(time_s)
        self._started = True

    def step(self) -> None:
        left, right = self.edges
        until_s = math.inf
        left.wake()
        right.wake()
        while self.slots:
            fire_s = max(self.slots[0], left.earliest_s(), right.earliest_s())
            known_s = min(fire_s, self.horizon_s)
            if left.expire(known_s) or right.expire(known_s):
                continue
            both = left.pairs and right.pairs
            if not both or fire_s > self.horizon_s:
                until_s = min(left.expiry_s(), right.expiry_s(), fire_s if both else math.inf)
                break
            self._fire(fire_s)
        self.rest(until_s)

    def _fire(self, fire_s: float) -> None:
        job = self.job
        left, right = self._left.pairs.popleft(), self._right.pairs.popleft()
        known_s = fire_s + job.hardware.delay_s
        succeeded = self.stream.uniform() < job.hardware.swap_success
        self.swaps += 1
        if not succeeded or job.tree.buffers is not None:
            self._left.restart(known_s)
            self._right.restart(known_s)
        if succeeded:
            state, bits = self.physics.swap(
                self._left.state_at(left, fire_s, held_end=1),
                self._right.state_at(right, fire_s, held_end=0),
                job.swap_depolarizing[self._vertex.middle],
                self._outcomes.uniform(),
            )
            self.emit(known_s, fire_s, left.first_born_s, right.last_born_s, bits, state)
