"""The sequential protocol: the state machine of a swap. Its links are those of a waiting tree.

A swap starts its slower child, and the other once the first has its pair. When the later pair
comes, one that has expired by then is found out, and that child starts again while its sibling goes
on waiting. Nothing is ever broken off. So at most one child of a swap is at work, and one link of
the whole tree. A child starts one way back after the news that lets it.
"""

import math
from collections import deque

from swaptree._model.physics import Physics
from swaptree._model.tree import vertices
from swaptree._protocols.edges import Edge, Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message, Restart
from swaptree._protocols.sequential import turns


class Swap(Vertex):
    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        self.lockstep, self._shape = True, vertices(installation.tree.leaf_depths)[index]
        edges = {
            n: Edge(self, turns.supply(installation, n))
            for n in (self._shape.left, self._shape.right)
        }
        self.edges = tuple(edges.values())
        self._first, self._second = (edges[n] for n in turns.in_turn(installation, self._shape))
        self._outcomes = self.new_stream("measurement")
        self._both_started = False

    def freed(self, message: Restart) -> None:
        self._start(message.time_s)

    def _start(self, time_s: float) -> None:
        self._both_started = False
        self._first.restart(time_s)

    def _send_back(self, child: Edge, time_s: float) -> None:
        child.restart(time_s + self.installation.return_s(child.first, child.last))

    def step(self) -> None:
        until_s = math.inf
        for edge in self.edges:
            edge.wake()
        if self._first.pairs and not self._both_started:
            self._both_started = True
            self._send_back(self._second, self._first.pairs[0].time_s)
        elif self._first.pairs and self._second.pairs:
            now_s = max(edge.pairs[0].time_s for edge in self.edges)
            if now_s > self.horizon_s:
                until_s = now_s
            elif (oldest := min(self.edges, key=Edge.loss_s)).loss_s() <= now_s:
                oldest.pairs.clear()
                self.expired += 1
                self._send_back(oldest, now_s)
            else:
                self._fire(now_s)
        self.rest(until_s)

    def _fire(self, fire_s: float) -> None:
        installation, (left, right) = self.installation, self.edges
        a, b = left.pairs.pop(), right.pairs.pop()
        known_s = fire_s + installation.swap_delay_s(*self._shape[:3])
        self.swaps += 1
        if self.stream.uniform() >= installation.hardware.swap_success:
            self._start(known_s)
            return
        state, bits = self.physics.swap(
            left.state_at(a, fire_s, held_end=1),
            right.state_at(b, fire_s, held_end=0),
            installation.swap_depolarizing[self._shape.middle],
            self._outcomes.uniform(),
        )
        self.emit(known_s, fire_s, (a.first_born_s, b.last_born_s), bits, state)
