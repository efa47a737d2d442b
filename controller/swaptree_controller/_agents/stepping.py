"""The controller of an emulation: it takes a fleet from one horizon to the next."""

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
    """Its coroutines mirror the methods of an `Engine`."""

    def __init__(self, network: Network, backend: str) -> None:
        self.fleet = Fleet(self, network, uuid.uuid4().hex, backend, _SILENCE_S)
        self._deliveries: list[Delivered] = []
        self._failure: str | None = None
        self._steps = 0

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

    async def _until(self, condition: Callable[[], object]) -> None:
        await self.fleet.changes.until(lambda: self._failure or condition())
        if self._failure:
            raise SwaptreeError(self._failure)

    async def _step(self, nodes: Iterable[str], horizon_s: float, counts: bool = False) -> None:
        await self._until(lambda: True)
        self._steps += 1
        sessions = {self.fleet.by_node[node] for node in nodes}
        for session in sessions:
            session.step = agent_pb2.Step(number=self._steps, horizon_s=horizon_s, counts=counts)
            session.owed.set()
        await self._until(lambda: all(session.stepped == self._steps for session in sessions))

    async def _settle(self, horizon_s: float) -> None:
        await self._step(
            (installation.tree.source for installation in self.fleet.installations.values()),
            horizon_s,
        )

    async def change(
        self, removed: Sequence[str], added: Sequence[Installation], network: Network, time_s: float
    ) -> None:
        self.fleet.change(removed, added, network)
        await self._until(lambda: len(self.fleet.ready()) == len(added))
        self.fleet.start(dict.fromkeys(self.fleet.ready(), time_s))
        await self._settle(time_s)

    async def retune(self, tree: str, link: int, success: float, time_s: float) -> None:
        installation = self.fleet.installations[tree]
        successes = (*installation.successes[:link], success, *installation.successes[link + 1 :])
        self.fleet.change(installations=[replace(installation, successes=successes)])
        await self._settle(time_s)

    async def advance(self, horizon_s: float) -> list[Delivered]:
        await self._settle(horizon_s)
        deliveries, self._deliveries = self._deliveries, []
        return deliveries

    async def counts(self, time_s: float) -> dict[str, Counts]:
        nodes = (
            node
            for installation in self.fleet.installations.values()
            for node in installation.tree.path
        )
        await self._step(nodes, time_s, counts=True)
        return self.fleet.counts()
