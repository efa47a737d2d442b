"""The attached agents: telling each what it should run, and hearing what it does."""

import asyncio
import contextlib
import math
import time
import urllib.parse
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import grpc

from swaptree._errors import InputError, unknown
from swaptree._network.network import Network
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, Delivered
from swaptree_controller._changes import Changes
from swaptree_proto import _transport, _wire
from swaptree_proto._serving import Context, Refused, add_service, identities
from swaptree_proto.v1 import agent_pb2, model_pb2


@dataclass(eq=False)
class Session:
    """One agent's stream. What it is owed is kept as state, so a slow agent builds up no queue."""

    limits: dict[str, model_pb2.Capacity]
    incarnation: str
    address: str
    group: str = ""  # The one name in its certificate, if that does not name each node.
    lag_s: float = 0.0
    heard_s: float = field(default_factory=time.monotonic)
    accepted: frozenset[str] = frozenset()
    residual: dict[str, model_pb2.Capacity] = field(default_factory=dict)
    counts: dict[str, Counts] = field(default_factory=dict)
    stored: int = 0
    step: agent_pb2.Step | None = None
    stepped: int = 0
    stale: bool = True  # Whether it is owed a Desired.
    owed: asyncio.Event = field(default_factory=asyncio.Event)


class Listener(Protocol):
    """What the owner of a fleet hears."""

    def clock(self) -> tuple[float, float]:
        """The model time and its speed."""

    def attached(self, session: Session) -> None: ...

    def detached(self, session: Session, why: str) -> None: ...

    def accepted(self) -> None:
        """An agent has said which trees it holds."""

    def refused(self, session: Session, refusal: agent_pb2.Refusal) -> None: ...

    def counted(self, counts: Sequence[Counts]) -> None: ...

    async def delivered(self, session: Session, deliveries: Sequence[Delivered]) -> None:
        """Keep these. The agent may forget them once this returns."""


class Fleet:
    def __init__(
        self, listener: Listener, network: Network, run: str, backend: str, silence_s: float
    ) -> None:
        self._listener, self._network = listener, network
        self._run, self._backend, self._silence_s = run, backend, silence_s
        self.by_node: dict[str, Session] = {}
        self.installations: dict[str, Installation] = {}
        self.starts: dict[str, float] = {}
        self.retired: frozenset[str] = frozenset()  # Former nodes, which agents may still offer.
        self.changes = Changes()
        self._encoded: dict[str, agent_pb2.Installation] = {}
        self._generation = 0
        self._held: tuple[object, object] = None, None

    def serve_on(self, server: grpc.aio.Server) -> None:
        add_service(server, agent_pb2.DESCRIPTOR.services_by_name["AgentService"], self)

    def close(self) -> None:
        """Let the agents go, without taking that for their failure."""
        self.by_node.clear()

    @property
    def sessions(self) -> list[Session]:
        return list(dict.fromkeys(self.by_node.values()))

    def change(
        self,
        removed: Iterable[str] = (),
        installations: Iterable[Installation] = (),
        network: Network | None = None,
    ) -> None:
        """Stop trees, add or update others, and give the nodes the capacities of `network`."""
        touched = [node for name in removed for node in self._forget(name)]
        for installation in installations:
            self.installations[installation.tree.id] = installation
            self._encoded[installation.tree.id] = _wire.installation_to(installation)
            touched += installation.tree.path
        if network is not None:
            touched += [n for n in self.by_node if _has(network, n) != _has(self._network, n)]
            self._network = network
        self._touch(touched)

    def hold(
        self,
        installations: Mapping[str, Installation],
        starts: Mapping[str, float],
        network: Network,
    ) -> None:
        """Have the agents hold just these trees. None of the three is ever changed in place."""
        if installations is not self._held[0] or network is not self._network:
            removed = [name for name in self.installations if name not in installations]
            changed = [
                installation
                for name, installation in installations.items()
                if self.installations.get(name) != installation
            ]
            self.change(removed, changed, None if network is self._network else network)
        if starts is not self._held[1]:
            self.start(
                {name: start_s for name, start_s in starts.items() if name not in self.starts}
            )
        self._held = installations, starts

    def _forget(self, name: str) -> tuple[str, ...]:
        self.starts.pop(name, None)
        del self._encoded[name]
        return self.installations.pop(name).tree.path

    def ready(self) -> list[str]:
        """The trees that have not started, and that all their nodes have accepted."""
        return [
            name
            for name, installation in self.installations.items()
            if name not in self.starts
            and all(
                n in self.by_node and name in self.by_node[n].accepted
                for n in installation.tree.path
            )
        ]

    def start(self, starts: Mapping[str, float]) -> None:
        starts = {name: start_s for name, start_s in starts.items() if name in self.installations}
        self.starts |= starts
        self._touch(node for name in starts for node in self.installations[name].tree.path)

    def _touch(self, nodes: Iterable[str]) -> None:
        self._generation += 1
        for node in nodes:
            if session := self.by_node.get(node):
                session.stale = True
                session.owed.set()
        self.changes.notify()

    def lag_s(self) -> float:
        """How far the slowest agent is behind the clock. One reports at least once a second."""
        late_s, (_, speed) = time.monotonic() - 1.5, self._listener.clock()
        lags = (s.lag_s + max(late_s - s.heard_s, 0.0) * speed for s in self.sessions)
        return max(lags, default=0.0)

    def counts(self) -> dict[str, Counts]:
        """Each tree's latest totals, over all its agents."""
        totals = {name: Counts(name) for name in self.installations}
        for session in self.sessions:
            for name in session.counts.keys() & totals.keys():
                totals[name] = totals[name].plus(session.counts[name])
        return totals

    def _desired(self, session: Session) -> agent_pb2.Desired:
        desired = agent_pb2.Desired(
            generation=self._generation, run=self._run, backend=self._backend
        )
        for node in session.limits:
            attempts_hz, memories = _has(self._network, node)
            desired.capacities.add(node=node, attempt_rate_hz=attempts_hz, memories=memories)
        peers: dict[Session, dict[str, None]] = {}
        for name, installation in self.installations.items():
            holders = [self.by_node.get(node) for node in installation.tree.path]
            # Accepting a tree means knowing where all its nodes are.
            if session not in holders or (None in holders and name not in self.starts):
                continue
            desired.installations.append(self._encoded[name])
            if name in self.starts:
                desired.installations[-1].start_s = self.starts[name]
            for node, holder in zip(installation.tree.path, holders, strict=True):
                if holder and holder is not session:
                    peers.setdefault(holder, {})[node] = None
        for peer, nodes in peers.items():
            desired.peers.add(address=peer.address, nodes=nodes, group=peer.group)
        return desired

    async def Attach(
        self, requests: AsyncIterator[agent_pb2.AttachRequest], context: Context
    ) -> None:
        try:
            first = await asyncio.wait_for(anext(requests), self._silence_s)
        except (TimeoutError, StopAsyncIteration):
            raise InputError("an agent must start with a Hello") from None
        session = self._admit(first.hello, context)
        speaker = asyncio.create_task(self._speak(session, context))
        why = "lost its agent"
        try:
            while self.by_node.get(next(iter(session.limits))) is session:
                async with asyncio.timeout(self._silence_s):
                    request = await anext(requests)
                await self._hear(session, request)
                self.changes.notify()
        except TimeoutError:
            why = f"has been silent for {self._silence_s:g} s"
        except StopAsyncIteration:
            pass
        finally:
            speaker.cancel()
            if self.by_node.get(next(iter(session.limits))) is session:
                for node in session.limits:
                    del self.by_node[node]
                self._listener.detached(session, why)
                self.changes.notify()

    def _admit(self, hello: agent_pb2.Hello, context: Context) -> Session:
        limits, names = {capacity.node: capacity for capacity in hello.nodes}, identities(context)
        if not limits or not hello.incarnation:
            raise InputError("an agent must start with a Hello that has nodes and an incarnation")
        if hello.dialect != _wire.DIALECT:
            raise InputError(
                "this agent is of another release of swaptree, and would misread the controller's "
                "trees: install the controller's release on its host"
            )
        group = _transport.group_identity(limits) if names else ""
        group = group if names and group in names else ""
        for node, limit in limits.items():
            if names is not None and not group and _transport.node_identity(node) not in names:
                words = f"its certificate does not name the node {node!r}"
                if any(name.endswith(_transport.GROUP) for name in names):
                    words = "its certificate is for one large set of nodes: give exactly those"
                raise Refused(grpc.StatusCode.PERMISSION_DENIED, words)
            if node not in self._network.nodes and node not in self.retired:
                raise Refused(grpc.StatusCode.NOT_FOUND, unknown("node", node, self._network.nodes))
            if not (0 <= limit.attempt_rate_hz < math.inf and limit.memories >= 0):
                raise InputError(f"the capacity of {node!r} must be finite and not negative")
            other = self.by_node.get(node)
            if other and (other.incarnation, other.limits) != (hello.incarnation, limits):
                raise Refused(grpc.StatusCode.ALREADY_EXISTS, f"{node!r} already has a live agent")
        host, port = _transport.split(hello.address)
        if host in ("0.0.0.0", "::"):
            host, _ = _transport.split(urllib.parse.unquote(context.peer()).partition(":")[2])
        session = Session(limits, hello.incarnation, _transport.joined(host, port), group)
        self.by_node |= dict.fromkeys(limits, session)
        paths = (installation.tree.path for installation in self.installations.values())
        self._touch(node for path in paths if not limits.keys().isdisjoint(path) for node in path)
        self._listener.attached(session)
        return session

    async def _hear(self, session: Session, request: agent_pb2.AttachRequest) -> None:
        def holds(tree: str) -> bool:
            return tree in self.installations and not session.limits.keys().isdisjoint(
                self.installations[tree].tree.path
            )

        if request.HasField("status"):
            session.accepted = frozenset(request.status.accepted)
            session.residual = {capacity.node: capacity for capacity in request.status.residual}
            for refusal in request.status.refused:
                if holds(refusal.tree):
                    self._listener.refused(session, refusal)
            self._listener.accepted()
        report, session.heard_s = request.report, time.monotonic()
        if request.HasField("report") and math.isfinite(report.lag_s):
            session.lag_s = max(report.lag_s, 0.0)
        if report.deliveries:
            await self._listener.delivered(
                session, list(map(_wire.delivered_from, report.deliveries))
            )
            session.stored += len(report.deliveries)
            session.owed.set()
        if report.counts:
            session.counts = {c.tree: _wire.counts_from(c) for c in report.counts if holds(c.tree)}
            self._listener.counted(list(session.counts.values()))
        session.stepped = max(session.stepped, report.step)

    async def _speak(self, session: Session, context: Context) -> None:
        told: tuple[int, float] | None = None
        while True:
            session.owed.clear()
            replies = []
            if session.stale:
                session.stale = False
                replies.append(agent_pb2.AttachResponse(desired=self._desired(session)))
            time_s, speed = self._listener.clock()
            if told != (session.stored, speed) or not (replies or session.step):
                told = session.stored, speed
                beat = agent_pb2.Beat(stored=session.stored, time_s=time_s, speed=speed)
                replies.append(agent_pb2.AttachResponse(beat=beat))
            if session.step:
                replies.append(agent_pb2.AttachResponse(step=session.step))
                session.step = None
            try:
                for reply in replies:
                    await context.write(reply)
            except grpc.aio.BaseError:  # The stream has ended.
                return
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1.0):
                    await session.owed.wait()


def _has(network: Network, node: str) -> tuple[float, int]:
    if node not in network.nodes:
        return 0.0, 0
    return network.attempt_rate_hz(node), network.memories(node)
