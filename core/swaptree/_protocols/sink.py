"""The vertex above a tree of any protocol."""

from collections import deque

from swaptree._model.physics import Physics
from swaptree._protocols.edges import Edge, Vertex
from swaptree._protocols.installation import ROOT_WINDOW, SINK, Installation
from swaptree._protocols.messages import Delivered, Message, Pair


class Sink(Vertex):
    """Takes the root's pairs at the source, and sets the tree's horizon."""

    def __init__(
        self,
        job: Installation,
        physics: Physics,
        outbox: deque[Message],
        deliveries: deque[Delivered],
        backlog: float,
        lockstep: bool,
    ) -> None:
        super().__init__(job, SINK, physics, outbox)
        self.lockstep = lockstep
        self._root = Edge(self, 0, 0, len(job.successes))
        self.edges = (self._root,)
        self._deliveries, self._backlog = deliveries, backlog
        self._start_s = self._not_before_s = 0.0
        self._delivered = 0
        self.started = False

    def start(self, time_s: float) -> None:
        self.started = True
        self.horizon_s = self._start_s = self._not_before_s = time_s
        for _ in range(1 if self.lockstep else ROOT_WINDOW):
            self._root.restart(time_s)

    @property
    def paused(self) -> bool:
        """Whether a pair is due that the backlog has no room for."""
        return bool(self._root.pairs) and self._root.pairs[0].time_s <= self.horizon_s

    @property
    def settled(self) -> bool:
        """Whether everything up to the horizon has been done."""
        return self._root.until_s is not None and not self.paused

    def advance(self, horizon_s: float) -> None:
        """Move the horizon of a settled tree."""
        self.horizon_s = horizon_s
        self.step()

    def resume(self, not_before_s: float = 0.0) -> None:
        """Go on after a pause, making no new pair before `not_before_s`."""
        self._not_before_s = max(self._not_before_s, not_before_s)
        self.step()

    def change_link(self, link: int, success: float) -> None:
        """Give a link of a settled tree another success, from the horizon on."""
        self._root.retune(self.horizon_s, link, success)

    def step(self) -> None:
        while self.paused and len(self._deliveries) < self._backlog:
            pair = self._root.pairs[0]
            if not self._root.expire(pair.time_s):
                self._deliver(self._root.pairs.popleft())
        self._root.wake()

    def _deliver(self, pair: Pair) -> None:
        tree = self.job.tree
        state = self._root.state_at(pair, pair.time_s, held_end=0)
        fidelity, x, y, z = self.physics.weights(state)
        self._delivered += 1
        self._deliveries.append(
            Delivered(tree.id, self._delivered, pair.time_s, fidelity, x + y, y + z)
        )
        free_s = max(self._not_before_s, pair.time_s if self.lockstep else 0.0)
        if tree.max_rate_hz is not None:
            free_s = max(free_s, self._start_s + self._delivered / tree.max_rate_hz)
        self._root.restart(free_s)
