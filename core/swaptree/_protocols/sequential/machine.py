"""The sequential protocol: the state machine of a swap. Its links are those of a waiting tree.

A swap starts its slower child, and starts the other once the first has its pair. When the later
pair comes, the swap looks whether either has expired. If so, that child starts again while its
sibling goes on waiting. Nothing is ever broken off. So at most one child of a swap is at work, and
only one link of the whole tree.

News has to reach both ends of a child before it can start, which takes its `return_s`.
"""

import math
from collections import deque

from swaptree._model.physics import Physics
from swaptree._model.tree import vertices
from swaptree._protocols.edges import Edge, Machine
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message, Restart
from swaptree._protocols.sequential import turns


class Swap(Machine):
    """A swap whose two children take turns."""

    def __init__(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> None:
        super().__init__(installation, index, physics, outbox)
        self.lockstep = True
        self._vertex = vertices(installation.tree.leaf_depths)[index]
        children = (self._vertex.left, self._vertex.right)
        edges = {child: Edge(self, turns.producer(installation, child)) for child in children}
        self.edges = tuple(edges.values())
        # The same two edges, in the order in which they start.
        first, second = turns.in_turn(installation, self._vertex)
        self._first = edges[first]
        self._second = edges[second]
        self._both_started = False  # Whether the second has started in this try.
        self._outcome_stream = self.new_stream("measurement")

    def freed(self, message: Restart) -> None:
        self._start(message.time_s)

    def _start(self, time_s: float) -> None:
        """Begin a try."""
        self._both_started = False
        self._first.restart(time_s)

    def _start_child(self, child: Edge, time_s: float) -> None:
        """Start a child, once news from `time_s` has reached both its ends."""
        child.restart(time_s + self.installation.return_s(child.first, child.last))

    def step(self) -> None:
        """Start the second child, or replace an expired pair, or swap."""
        for edge in self.edges:
            edge.wake()
        until_s = math.inf
        if self._first.pairs and not self._both_started:
            self._both_started = True
            self._start_child(self._second, self._first.pairs[0].time_s)
        elif self._first.pairs and self._second.pairs:
            now_s = max(edge.pairs[0].time_s for edge in self.edges)
            first_to_expire = min(self.edges, key=Edge.loss_s)
            if now_s > self.horizon_s:
                until_s = now_s
            elif first_to_expire.loss_s() <= now_s:
                first_to_expire.pairs.clear()
                self.expired += 1
                self._start_child(first_to_expire, now_s)
            else:
                self._fire(now_s)
        self.rest(until_s)

    def _fire(self, fire_s: float) -> None:
        """Swap the two pairs. After a failure, begin the next try."""
        installation = self.installation
        left, right = self.edges
        a = left.pairs.pop()
        b = right.pairs.pop()
        known_s = fire_s + installation.delay_of(self._vertex)
        self.swaps += 1
        if self.stream.uniform() >= installation.hardware.swap_success:
            self._start(known_s)
            return
        state, bits = self.physics.swap(
            left.state_at(a, fire_s, held_end=1),
            right.state_at(b, fire_s, held_end=0),
            installation.swap_depolarizing[self._vertex.middle],
            self._outcome_stream.uniform(),
        )
        self.emit(known_s, fire_s, (a.first_born_s, b.last_born_s), bits, state)
