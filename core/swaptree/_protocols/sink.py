"""The two vertices that sit above a tree of any protocol.

    sink       at the source; numbers the deliveries, and sets the horizon
      |
    outlet     beside the top vertex; times each delivery, and gives the top vertex its slot back
      |
    top vertex

They are two because the top vertex usually runs in the middle of the path. If it had to hear from
the source after each pair, every pair would wait for a round trip between two agents.

The sink instead grants the outlet *credit* for a batch of deliveries at a time. If the deliveries
are not collected, the sink grants no more and the tree pauses, so memory stays bounded.
"""

import math
from collections import deque
from typing import NamedTuple

from swaptree._model.physics import Physics, State
from swaptree._protocols.edges import Consumer, Edge, Machine, Producer
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Delivered, Message, Restart

# Their numbers, which are below those of a tree's own vertices.
SINK = -1
OUTLET = -2

# The slots of a top vertex whose pairs take no memory of their own. Its slots come back at once, so
# the number changes no pair. More than one lets it run ahead of the outlet.
ROOT_WINDOW = 16
# The most deliveries in one grant of credit. Two grants are out at a time, so that the outlet can
# spend one while the other is renewed.
_CREDIT = 128
_GRANTS = 2


class Top(NamedTuple):
    """A tree's top vertex. If `held`, its slots come back at delivery, and otherwise at once."""

    producer: Producer
    held: bool


def due_s(installation: Installation, start_s: float, slot: int) -> float:
    """Return when the top vertex may have its nth slot. This is how `max_rate_hz` is kept."""
    return start_s + slot / (installation.tree.max_rate_hz or math.inf)


class Outlet(Consumer):
    """Delivers the top vertex's pairs. Its own slots are the sink's credit, and carry no time."""

    def __init__(
        self, installation: Installation, physics: Physics, outbox: deque[Message], top: Top
    ) -> None:
        super().__init__(installation, OUTLET, physics, outbox)
        self._root = Edge(self, top.producer)
        self.edges = (self._root,)
        self._held = top.held
        # When the tree started, and the time before which no slot is given, as after a pause.
        self._start_s = 0.0
        self._not_before_s = 0.0
        self._slots_given = 0  # To the top vertex, since the start.
        # The deliveries that have not gone up yet: each one's time, and its fidelity and QBERs.
        self._unsent: list[tuple[float, State]] = []

    def freed(self, message: Restart) -> None:
        """Take a grant of credit, whose size is in its notes. The first grant starts the tree."""
        credit = int(message.notes[0])
        self.slots.extend([0.0] * credit)
        self._not_before_s = message.time_s
        if not self._slots_given:
            self._start_s = message.time_s + self.installation.lead_s
            for _ in range(self._root.slots):
                self._give_slot(0.0)

    def _give_slot(self, time_s: float) -> None:
        allowed_s = due_s(self.installation, self._start_s, self._slots_given)
        self._root.restart(max(time_s, self._not_before_s, allowed_s))
        self._slots_given += 1

    def fire(self, fire_s: float) -> None:
        """Deliver the top vertex's oldest pair."""
        self.slots.popleft()
        pair = self._root.take(fire_s, newest=False)
        fidelity, x, y, z = self.physics.weights(self._root.state_at(pair, fire_s, held_end=0))
        # X and Y errors flip the bit, and Y and Z errors flip the phase.
        as_read = self.installation.as_read
        self._unsent.append((fire_s, (fidelity, as_read(x + y), as_read(y + z))))
        self._give_slot(fire_s if self._held else 0.0)

    def rest(self, until_s: float) -> None:
        """Send deliveries up in batches, since nothing waits for them until the tree is idle."""
        if self._root.until_s is not None or len(self._unsent) >= _CREDIT:
            for time_s, quality in self._unsent:
                self.emit(time_s, time_s, (time_s, time_s), 0, quality)
            self._unsent.clear()
        super().rest(until_s)


class Sink(Machine):
    """Numbers the deliveries at the source. An engine or an agent drives the tree through it."""

    def __init__(
        self,
        installation: Installation,
        physics: Physics,
        outbox: deque[Message],
        deliveries: deque[Delivered],
        backlog: float,
    ) -> None:
        super().__init__(installation, SINK, physics, outbox)
        # The host's deliveries, which all its trees share, and the most that may wait there.
        self._deliveries = deliveries
        self._backlog = backlog
        # A small backlog gets small grants, so that the tree does not run far past a pause.
        self._credit = int(max(min(_CREDIT, backlog / 8), 1))
        links = len(installation.successes)
        self._outlet = Edge(self, Producer(OUTLET, 0, links, slots=_GRANTS * self._credit))
        self.edges = (self._outlet,)
        self._not_before_s = 0.0  # The time that goes with the next grant.
        self._delivered = 0
        self.started = False

    def start(self, time_s: float) -> None:
        """Start the tree at this model time."""
        self.started = True
        self.horizon_s = time_s
        self._not_before_s = time_s
        for _ in range(_GRANTS):
            self._grant()

    def _grant(self) -> None:
        self._outlet.restart(self._not_before_s, (self._credit,))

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
        """Give a link of a settled tree another success probability, from the horizon on."""
        self._outlet.retune(self.horizon_s, link, success)

    def step(self) -> None:
        """Hand on the deliveries that the backlog has room for, and renew the spent grants."""
        while self._outlet.pairs and len(self._deliveries) < self._backlog:
            pair = self._outlet.pairs.pop(0)
            self._delivered += 1
            self._deliveries.append(Delivered(pair.tree, self._delivered, pair.time_s, *pair.state))
            if self._delivered % self._credit == 0:
                self._grant()
        self._outlet.wake()
