"""The two vertices above a tree of any protocol.

The outlet runs beside the top vertex. It knows when each pair is delivered and when its slot comes
back, so the tree can run ahead of the source. The sink, at the source, only collects.
"""

import math
from collections import deque
from typing import NamedTuple

from swaptree._model.physics import Physics, State
from swaptree._protocols.edges import Consumer, Edge, Supply, Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Delivered, Message, Restart

SINK, OUTLET = -1, -2
ROOT_WINDOW = 16  # The slots of a top vertex whose pairs take no memory of their own.
_CREDIT = 128  # The most deliveries that the sink allows at a time. Two such grants can be out.


class Top(NamedTuple):
    """A tree's top vertex. If `held`, its slots come back at delivery, and otherwise at once."""

    supply: Supply
    held: bool


def due_s(installation: Installation, start_s: float, slot: int) -> float:
    """When the source lets the top vertex have its slot of this number, counted from 0."""
    return start_s + slot / (installation.tree.max_rate_hz or math.inf)


class Outlet(Consumer):
    """Its own slots are credit from the sink, and carry no time."""

    def __init__(
        self, installation: Installation, physics: Physics, outbox: deque[Message], top: Top
    ) -> None:
        super().__init__(installation, OUTLET, physics, outbox)
        self._root, self._held = Edge(self, top.supply), top.held
        self.edges = (self._root,)
        self._start_s = self._not_before_s = 0.0
        self._given = 0
        self._unsent: list[tuple[float, State]] = []

    def freed(self, message: Restart) -> None:
        self.slots.extend([0.0] * int(message.notes[0]))
        self._not_before_s = message.time_s
        if not self._given:
            self._start_s = message.time_s
            for _ in range(self._root.slots):
                self._give(0.0)

    def _give(self, time_s: float) -> None:
        due = due_s(self.installation, self._start_s, self._given)
        self._root.restart(max(time_s, self._not_before_s, due))
        self._given += 1

    def fire(self, fire_s: float) -> None:
        self.slots.popleft()
        pair = self._root.take(fire_s, newest=False)
        fidelity, x, y, z = self.physics.weights(self._root.state_at(pair, fire_s, held_end=0))
        self._unsent.append((fire_s, (fidelity, x + y, y + z)))
        self._give(fire_s if self._held else 0.0)

    def rest(self, until_s: float) -> None:
        """Deliveries go up in batches, because nothing waits for them before the tree is idle."""
        if self._root.until_s is not None or len(self._unsent) >= _CREDIT:
            for time_s, figures in self._unsent:
                self.emit(time_s, time_s, (time_s, time_s), 0, figures)
            self._unsent.clear()
        super().rest(until_s)


class Sink(Vertex):
    """Numbers the deliveries at the source, and sets the tree's horizon."""

    def __init__(
        self,
        installation: Installation,
        physics: Physics,
        outbox: deque[Message],
        deliveries: deque[Delivered],
        backlog: float,
    ) -> None:
        super().__init__(installation, SINK, physics, outbox)
        self._credit = int(max(min(_CREDIT, backlog / 8), 1))
        self._outlet = Edge(self, Supply(OUTLET, 0, len(installation.successes), 2 * self._credit))
        self.edges = (self._outlet,)
        self._deliveries, self._backlog = deliveries, backlog
        self._not_before_s = 0.0
        self._delivered = 0
        self.started = False

    def start(self, time_s: float) -> None:
        self.started = True
        self.horizon_s = self._not_before_s = time_s
        for _ in range(2):
            self._outlet.restart(time_s, (self._credit,))

    @property
    def paused(self) -> bool:
        """Whether a pair is due that the backlog has no room for."""
        return bool(self._outlet.pairs)

    @property
    def settled(self) -> bool:
        """Whether everything up to the horizon has been done."""
        return self._outlet.until_s is not None and not self.paused

    def advance(self, horizon_s: float) -> None:
        """Move the horizon of a settled tree."""
        self.horizon_s = horizon_s
        self.step()

    def resume(self, not_before_s: float = 0.0) -> None:
        """Go on after a pause. Once its credit is spent, the tree skips to `not_before_s`."""
        self._not_before_s = max(self._not_before_s, not_before_s)
        self.step()

    def change_link(self, link: int, success: float) -> None:
        """Give a link of a settled tree another success, from the horizon on."""
        self._outlet.retune(self.horizon_s, link, success)

    def step(self) -> None:
        while self.paused and len(self._deliveries) < self._backlog:
            pair = self._outlet.pairs.pop(0)
            self._delivered += 1
            self._deliveries.append(Delivered(pair.tree, self._delivered, pair.time_s, *pair.state))
            if self._delivered % self._credit == 0:
                self._outlet.restart(self._not_before_s, (self._credit,))
        self._outlet.wake()
