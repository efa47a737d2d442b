"""The attached agents: telling each what it should run, and hearing what it does.

The fleet holds the trees that should be running. When those change, it marks the agents on their
paths as outdated. Each agent has a task that then sends it its whole list of trees, as it is at
that moment. No change is ever queued, so a slow agent costs no memory, and one that reconnects is
treated just like one that is new.

A tree goes through three stages. It is sent to its agents once all its nodes have one. It is
`ready` when all of them have accepted it. It runs when the fleet's owner gives it a start time.
"""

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

# An agent hears from the controller at least this often, which is well within its `SILENCE_S`.
_BEAT_S = 1.0
# An agent reports once a second. After this long without a report, it is taken to have stood still.
_REPORT_OVERDUE_S = 1.5


@dataclass(eq=False)
class Session:
    """One agent's stream.

    Attributes:
        limits: Its nodes, each with any limit that the agent itself puts on its capacity.
        incarnation: The id of its process, which stays the same when it reconnects.
        address: Where other agents reach it.
        group: The one identity in its certificate, if that does not name each node.
        lag_s: How far it was behind the clock at its last report, in model seconds.
        heard_s: The real time of its last message.
        accepted: The ids of the trees that it holds.
        residual: What each of its nodes has left. It is empty until the agent's first status.
        counts: Its latest totals for each tree.
        stored: How many of the deliveries that it has sent on this stream are stored.
        step: In an emulation, the step that has yet to be sent to it.
        stepped: The number of the last step that it has completed.
        outdated: Whether it must be sent its list of trees again.
        wake: This is set to wake the task that writes to it.
    """

    limits: dict[str, model_pb2.Capacity]
    incarnation: str
    address: str
    group: str = ""
    lag_s: float = 0.0
    heard_s: float = field(default_factory=time.monotonic)
    accepted: frozenset[str] = frozenset()
    residual: dict[str, model_pb2.Capacity] = field(default_factory=dict)
    counts: dict[str, Counts] = field(default_factory=dict)
    stored: int = 0
    step: agent_pb2.Step | None = None
    stepped: int = 0
    outdated: bool = True
    wake: asyncio.Event = field(default_factory=asyncio.Event)


class Listener(Protocol):
    """The owner of a fleet, which is told what the agents say."""

    def clock(self) -> tuple[float, float]:
        """Return the model time and its speed, for the agents' beats."""

    def attached(self, session: Session) -> None:
        """Hear that an agent has connected."""

    def detached(self, session: Session, why: str) -> None:
        """Hear that an agent is gone. `why` completes a sentence that starts with its nodes."""

    def accepted(self) -> None:
        """Hear that an agent has said which trees it holds, so that some may be ready."""

    def refused(self, session: Session, refusal: agent_pb2.Refusal) -> None:
        """Hear that an agent will not run one of its trees, or has given it up."""

    def counted(self, counts: Sequence[Counts]) -> None:
        """Hear one agent's latest totals."""

    async def delivered(self, session: Session, deliveries: Sequence[Delivered]) -> None:
        """Keep these pairs. The agent may forget them once this returns."""


class Fleet:
    """The agents, and the trees that they should hold.

    Args:
        listener: The owner, which is told what the agents say.
        network: The nodes that agents may offer, with their capacities.
        run: The name of the controller's state. An agent drops the trees of any other.
        backend: The physics back end that the agents must use.
        silence_s: The real time after which a silent agent counts as gone.
    """

    def __init__(
        self, listener: Listener, network: Network, run: str, backend: str, silence_s: float
    ) -> None:
        self._listener = listener
        self._network = network
        self._run = run
        self._backend = backend
        self._silence_s = silence_s
        # The agent of each node that has one.
        self.by_node: dict[str, Session] = {}
        # Nodes that an earlier network had. An agent may still offer them, and they get nothing.
        self.retired: frozenset[str] = frozenset()
        # The trees that should be held, by id, and each one's message, which is made only once.
        self.installations: dict[str, Installation] = {}
        self._encoded: dict[str, agent_pb2.Installation] = {}
        # The model time at which each of them started. One that is missing has not started.
        self.starts: dict[str, float] = {}
        # This rises with each change to what some agent should hold.
        self._generation = 0
        # The mappings that `hold` was last given, to tell at once if nothing has changed.
        self._held_installations: object = None
        self._held_starts: object = None
        # This is notified of every change above, and of every message from an agent.
        self.changes = Changes()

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
        touched: list[str] = []
        for name in removed:
            touched += self.installations.pop(name).tree.path
            del self._encoded[name]
            self.starts.pop(name, None)
        for installation in installations:
            self.installations[installation.tree.id] = installation
            self._encoded[installation.tree.id] = _wire.installation_to(installation)
            touched += installation.tree.path
        if network is not None:
            touched += [
                n for n in self.by_node if _capacity(network, n) != _capacity(self._network, n)
            ]
            self._network = network
        self._mark_outdated(touched)

    def hold(
        self,
        installations: Mapping[str, Installation],
        starts: Mapping[str, float],
        network: Network,
    ) -> None:
        """Have the agents hold just these trees.

        This is called after every step of the director. The director never changes these three in
        place, so the same object means that there is nothing to compare.
        """
        has_new_network = network is not self._network
        if has_new_network or installations is not self._held_installations:
            removed = [name for name in self.installations if name not in installations]
            changed = [
                installation
                for name, installation in installations.items()
                if self.installations.get(name) != installation
            ]
            self.change(removed, changed, network if has_new_network else None)
        if starts is not self._held_starts:
            self.start({name: at_s for name, at_s in starts.items() if name not in self.starts})
        self._held_installations = installations
        self._held_starts = starts

    def ready(self) -> list[str]:
        """Return the trees that have not started, and that all their nodes have accepted."""
        return [
            name
            for name in self.installations
            if name not in self.starts and self._is_accepted(name)
        ]

    def _is_accepted(self, name: str) -> bool:
        path = self.installations[name].tree.path
        return all(node in self.by_node and name in self.by_node[node].accepted for node in path)

    def start(self, starts: Mapping[str, float]) -> None:
        """Give trees their start times. One that has been stopped meanwhile is ignored."""
        starts = {name: start_s for name, start_s in starts.items() if name in self.installations}
        self.starts |= starts
        self._mark_outdated(node for name in starts for node in self.installations[name].tree.path)

    def _mark_outdated(self, nodes: Iterable[str]) -> None:
        """Have the agents of these nodes sent their lists of trees again."""
        self._generation += 1
        for node in nodes:
            session = self.by_node.get(node)
            if session:
                session.outdated = True
                session.wake.set()
        self.changes.notify()

    def lag_s(self) -> float:
        """Return how far the slowest agent is behind the clock, in model seconds."""
        _, speed = self._listener.clock()
        overdue_since_s = time.monotonic() - _REPORT_OVERDUE_S
        lags_s = (s.lag_s + max(overdue_since_s - s.heard_s, 0.0) * speed for s in self.sessions)
        return max(lags_s, default=0.0)

    def counts(self) -> dict[str, Counts]:
        """Return each tree's latest totals, added up over all its agents."""
        totals = {name: Counts(name) for name in self.installations}
        for session in self.sessions:
            for name in session.counts.keys() & totals.keys():
                totals[name] = totals[name].plus(session.counts[name])
        return totals

    def _desired(self, session: Session) -> agent_pb2.Desired:
        """Return all that one agent should be running, and where the other agents of that are."""
        desired = agent_pb2.Desired(
            generation=self._generation, run=self._run, backend=self._backend
        )
        for node in session.limits:
            attempts_hz, memories = _capacity(self._network, node)
            desired.capacities.add(node=node, attempt_rate_hz=attempts_hz, memories=memories)
        peers: dict[Session, dict[str, None]] = {}
        for name, installation in self.installations.items():
            holders = [self.by_node.get(node) for node in installation.tree.path]
            # A new tree is held back until all its nodes have agents, whose addresses it needs. A
            # started one is always listed, or it would stop while agents reconnect after a restart.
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
        """Serve one agent's stream, until it ends, falls silent or is replaced by a newer one."""
        try:
            first = await asyncio.wait_for(anext(requests), self._silence_s)
        except (TimeoutError, StopAsyncIteration):
            raise InputError("an agent must start with a Hello") from None
        session = self._admit(first.hello, context)
        writer = asyncio.create_task(self._write_to(session, context))
        why = "lost its agent"
        try:
            while self._is_current(session):
                async with asyncio.timeout(self._silence_s):
                    request = await anext(requests)
                await self._on_request(session, request)
                self.changes.notify()
        except TimeoutError:
            why = f"has been silent for {self._silence_s:g} s"
        except StopAsyncIteration:
            pass
        finally:
            writer.cancel()
            if self._is_current(session):
                for node in session.limits:
                    del self.by_node[node]
                self._listener.detached(session, why)
                self.changes.notify()

    def _is_current(self, session: Session) -> bool:
        """Say whether a stream still speaks for its nodes. A reconnect replaces it for all."""
        return self.by_node.get(next(iter(session.limits))) is session

    def _admit(self, hello: agent_pb2.Hello, context: Context) -> Session:
        """Check an agent's hello, and make it the agent of its nodes."""
        limits = {capacity.node: capacity for capacity in hello.nodes}
        if not limits or not hello.incarnation:
            raise InputError("an agent must start with a Hello that has nodes and an incarnation")
        if hello.dialect != _wire.DIALECT:
            raise InputError(
                "this agent is of another release of swaptree, and would misread the controller's "
                "trees: install the controller's release on its host"
            )
        certified = identities(context)
        group = ""
        if certified and _transport.group_identity(limits) in certified:
            group = _transport.group_identity(limits)
        for node in limits:
            if certified is not None and not group:
                _check_certificate(node, certified)
            self._check_offer(node, limits, hello.incarnation)

        session = Session(limits, hello.incarnation, _reachable_address(hello, context), group)
        self.by_node |= dict.fromkeys(limits, session)
        # The other agents of its trees need to hear its address.
        paths = (installation.tree.path for installation in self.installations.values())
        own_paths = [path for path in paths if not limits.keys().isdisjoint(path)]
        self._mark_outdated(node for path in own_paths for node in path)
        self._listener.attached(session)
        return session

    def _check_offer(
        self, node: str, limits: dict[str, model_pb2.Capacity], incarnation: str
    ) -> None:
        """Refuse a node that is unknown, has a senseless limit, or already has another agent."""
        if node not in self._network.nodes and node not in self.retired:
            raise Refused(grpc.StatusCode.NOT_FOUND, unknown("node", node, self._network.nodes))
        limit = limits[node]
        if not (0 <= limit.attempt_rate_hz < math.inf and limit.memories >= 0):
            raise InputError(f"the capacity of {node!r} must be finite and not negative")
        other = self.by_node.get(node)
        if other and (other.incarnation != incarnation or other.limits != limits):
            raise Refused(grpc.StatusCode.ALREADY_EXISTS, f"{node!r} already has a live agent")

    def _has_part_in(self, session: Session, tree: str) -> bool:
        """Say whether a tree is still wanted, and passes through one of an agent's nodes."""
        installation = self.installations.get(tree)
        if installation is None:
            return False
        return not session.limits.keys().isdisjoint(installation.tree.path)

    async def _on_request(self, session: Session, request: agent_pb2.AttachRequest) -> None:
        """Take in one message of an agent. What it says of others' trees is ignored."""
        if request.HasField("status"):
            session.accepted = frozenset(request.status.accepted)
            session.residual = {capacity.node: capacity for capacity in request.status.residual}
            for refusal in request.status.refused:
                if self._has_part_in(session, refusal.tree):
                    self._listener.refused(session, refusal)
            self._listener.accepted()
        session.heard_s = time.monotonic()
        if request.HasField("report"):
            await self._on_report(session, request.report)

    async def _on_report(self, session: Session, report: agent_pb2.Report) -> None:
        """Take in an agent's deliveries and counts. Deliveries are acknowledged once stored."""
        if math.isfinite(report.lag_s):
            session.lag_s = max(report.lag_s, 0.0)
        if report.deliveries:
            deliveries = [_wire.delivered_from(delivered) for delivered in report.deliveries]
            await self._listener.delivered(session, deliveries)
            session.stored += len(deliveries)
            session.wake.set()
        if report.counts:
            session.counts = {
                counts.tree: _wire.counts_from(counts)
                for counts in report.counts
                if self._has_part_in(session, counts.tree)
            }
            self._listener.counted(list(session.counts.values()))
        session.stepped = max(session.stepped, report.step)

    async def _write_to(self, session: Session, context: Context) -> None:
        """Write what an agent is owed each time it is woken, and otherwise a beat now and then."""
        told: tuple[int, float] | None = None  # The count and the speed in the last beat.
        while True:
            session.wake.clear()
            replies = []
            if session.outdated:
                session.outdated = False
                replies.append(agent_pb2.AttachResponse(desired=self._desired(session)))
            time_s, speed = self._listener.clock()
            if told != (session.stored, speed) or not (replies or session.step):
                told = (session.stored, speed)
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
                async with asyncio.timeout(_BEAT_S):
                    await session.wake.wait()


def _check_certificate(node: str, certified: frozenset[str]) -> None:
    """Refuse a node that an agent's certificate does not name."""
    if _transport.node_identity(node) in certified:
        return
    words = f"its certificate does not name the node {node!r}"
    if any(identity.endswith(_transport.GROUP) for identity in certified):
        words = "its certificate is for one large set of nodes: give exactly those"
    raise Refused(grpc.StatusCode.PERMISSION_DENIED, words)


def _reachable_address(hello: agent_pb2.Hello, context: Context) -> str:
    """Return an agent's address. If it listens everywhere, use the host that it called from."""
    host, port = _transport.split(hello.address)
    if host in ("0.0.0.0", "::"):
        _scheme, _, caller = urllib.parse.unquote(context.peer()).partition(":")
        host, _ = _transport.split(caller)
    return _transport.joined(host, port)


def _capacity(network: Network, node: str) -> tuple[float, int]:
    """Return a node's attempts a second and its memories. A retired node has none."""
    if node not in network.nodes:
        return 0.0, 0
    return network.attempt_rate_hz(node), network.memories(node)
