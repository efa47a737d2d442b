"""The state machine of a link that is a leaf of a tree."""

from collections import deque

from swaptree._model.physics import Physics
from swaptree._protocols.attempts import Lanes
from swaptree._protocols.edges import Supply, Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, LinkCount, Message, Retune


class Link(Vertex):
    """A leaf. It attempts whenever it has a free slot and a free lane."""

    def __init__(
        self,
        installation: Installation,
        supply: Supply,
        lanes: int,
        physics: Physics,
        outbox: deque[Message],
    ) -> None:
        super().__init__(installation, supply.vertex, physics, outbox)
        self.lockstep, self._link = supply.lockstep, supply.first
        period_s = lanes / installation.tree.attempt_rates_hz[self._link]
        self._lanes = Lanes(lanes, period_s, installation.successes[self._link], self.stream)
        self._state = installation.heralded(physics, self._link)

    def step(self) -> None:
        lanes = self._lanes
        while True:
            if lanes.next_herald_s <= self.horizon_s:
                herald_s = lanes.herald()
                born_s = herald_s - self.installation.trips_s[self._link]
                self.link_pairs += 1
                self.emit(herald_s, born_s, (born_s, born_s), 0, self._state)
            elif self.slots and lanes.has_room:
                lanes.start(self.slots.popleft() + self.installation.handshakes_s[self._link])
            else:
                return self.rest(lanes.next_herald_s)

    def retune(self, message: Retune) -> None:
        self._lanes.retune(message.horizon_s, message.success)

    def counts(self, time_s: float) -> Counts:
        link = LinkCount(self._link, self._lanes.attempts_by(time_s), self.link_pairs)
        return Counts(self.installation.tree.id, self.link_pairs, links=(link,))
