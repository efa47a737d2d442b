"""The state machine of a link that is a leaf of a tree."""

from collections import deque

from swaptree._model.physics import Physics
from swaptree._protocols.attempts import Lanes
from swaptree._protocols.edges import Machine, Producer
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, LinkCount, Message, Retune


class Link(Machine):
    """A link, which attempts whenever it has both a free slot and a free lane."""

    def __init__(
        self,
        installation: Installation,
        producer: Producer,
        lanes: int,
        physics: Physics,
        outbox: deque[Message],
    ) -> None:
        super().__init__(installation, producer.vertex, physics, outbox)
        self.lockstep = producer.lockstep
        self._place = producer.first  # Its place in the path.
        period_s = lanes / installation.tree.attempt_rates_hz[self._place]
        self._lanes = Lanes(lanes, period_s, installation.successes[self._place], self.stream)
        self._state = installation.heralded(physics, self._place)  # Every pair starts like this.

    def step(self) -> None:
        """Herald the runs that end before the horizon, and start a run for each free slot."""
        lanes = self._lanes
        while True:
            if lanes.next_herald_s <= self.horizon_s:
                herald_s = lanes.herald()
                # The qubits were made, and began to decay, when the photons left.
                born_s = herald_s - self.installation.trips_s[self._place]
                self.link_pairs += 1
                self.emit(herald_s, born_s, (born_s, born_s), 0, self._state)
            elif self.slots and lanes.has_room:
                lanes.start(self.slots.popleft() + self.installation.handshakes_s[self._place])
            else:
                self.rest(lanes.next_herald_s)
                return

    def retune(self, message: Retune) -> None:
        self._lanes.retune(message.horizon_s, message.success)

    def counts(self, time_s: float) -> Counts:
        link = LinkCount(self._place, self._lanes.attempts_by(time_s), self.link_pairs)
        return Counts(self.installation.tree.id, self.link_pairs, links=(link,))
