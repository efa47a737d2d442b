"""The controller of an emulation, which takes the agents from one horizon to the next.

There is no clock. Each call sends the agents a numbered step with a horizon, and waits until all of
them have reached it. Between two calls every tree is at rest, exactly as in the simulator.
"""

import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from swaptree._errors import SwaptreeError
from swaptree._network.network import Network
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, Delivered
from swaptree_controller._agents.fleet import Fleet, Session
from swaptree_proto.v1 import agent_pb2

_SILENCE_S = 30.0  # Many agents may share few cores here, and any failure ends the run.


class Stepper:
    """Drives a fleet in steps. Its coroutines mirror the methods of the simulator's `Engine`."""

    def __init__(self, network: Network, backend: str) -> None:
        self.fleet = Fleet(self, network, uuid.uuid4().hex, backend, _SILENCE_S)
        # The pairs that have been delivered since `advance` last returned.
        self._deliveries: list[Delivered] = []
        # The first thing that went wrong. An emulation repairs nothing, so it ends the run.
        self._failure: str | None = None
        # The number of the latest step.
        self._steps = 0

    # What the fleet's `Listener` hears.

    def clock(self) -> tuple[float, float]:
        return 0.0, 0.0

    def attached(self, session: Session) -> None:
        pass

    def accepted(self) -> None:
        pass

    def detached(self, session: Session, why: str) -> None:
        self._failure = self._failure or f"node {next(iter(session.limits))} {why}"

    def refused(self, session: Session, refusal: agent_pb2.Refusal) -> None:
        self._failure = self._failure or f"tree {refusal.tree} broke: {refusal.reason}"

    def counted(self, counts: Sequence[Counts]) -> None:
        pass

    async def delivered(self, session: Session, deliveries: Sequence[Delivered]) -> None:
        self._deliveries += deliveries

    # Taking steps.

    async def _until(self, condition: Callable[[], object]) -> None:
        """Wait for a condition, or raise an error as soon as an agent or a tree fails."""
        await self.fleet.changes.until(lambda: self._failure or condition())
        if self._failure:
            raise SwaptreeError(self._failure)

    async def _step(self, nodes: Iterable[str], horizon_s: float, counts: bool = False) -> None:
        """Send a step to the agents of these nodes, and wait until all have completed it."""
        if self._failure:
            raise SwaptreeError(self._failure)
        self._steps += 1
        sessions = {self.fleet.by_node[node] for node in nodes}
        for session in sessions:
            session.step = agent_pb2.Step(number=self._steps, horizon_s=horizon_s, counts=counts)
            session.wake.set()
        await self._until(lambda: all(session.stepped == self._steps for session in sessions))

    async def _settle(self, horizon_s: float) -> None:
        """Bring every tree to rest at a horizon. Each tree is driven by the agent of its source."""
        sources = [each.tree.source for each in self.fleet.installations.values()]
        await self._step(sources, horizon_s)

    async def change(
        self, removed: Sequence[str], added: Sequence[Installation], network: Network, time_s: float
    ) -> None:
        """Stop some trees, and start others at `time_s` once all their agents have accepted."""
        self.fleet.change(removed, added, network)
        await self._until(lambda: len(self.fleet.ready()) == len(added))
        self.fleet.start(dict.fromkeys(self.fleet.ready(), time_s))
        await self._settle(time_s)

    async def retune(self, tree: str, link: int, success: float, time_s: float) -> None:
        """Give one link of a tree another success probability, from `time_s` on."""
        installation = self.fleet.installations[tree]
        successes = (*installation.successes[:link], success, *installation.successes[link + 1 :])
        self.fleet.change(installations=[replace(installation, successes=successes)])
        await self._settle(time_s)

    async def advance(self, horizon_s: float) -> list[Delivered]:
        """Run every tree up to a horizon, and return the pairs that were delivered."""
        await self._settle(horizon_s)
        deliveries = self._deliveries
        self._deliveries = []
        return deliveries

    async def counts(self, time_s: float) -> dict[str, Counts]:
        """Return each tree's totals, for which the agents of all its nodes must report."""
        nodes = [node for each in self.fleet.installations.values() for node in each.tree.path]
        await self._step(nodes, time_s, counts=True)
        return self.fleet.counts()
