"""The agent's event loop, which connects its trees to the controller and to other agents.

Four things happen side by side:

- `_stay_attached` keeps a stream to the controller open, and obeys what comes down it.
- `_write_reports` writes to that stream whenever there is something to say.
- `Send` takes in the messages of other agents.
- `_tick` moves the horizon, which is the model time up to which the trees may run.

Whichever of them changes something calls `_work`, which lets the trees act on it.

In the service, the controller's beats carry a clock, and the horizon follows that clock. In an
emulation there is no clock. The controller sends a `Step` with each horizon, and the agent reports
when its trees have reached it.

Delivered pairs wait in a queue. The first `_sent - _stored` of them have been sent on the present
stream and are not acknowledged yet. Both counts start at 0 on a new stream, so everything in the
queue is then sent again, and the controller drops what it already has.
"""

import asyncio
import contextlib
import itertools
import logging
import time
import uuid
from collections.abc import AsyncIterator, Sequence
from typing import Any, NamedTuple

import grpc

from swaptree._errors import InputError, SwaptreeError
from swaptree._plugins.registry import load_physics
from swaptree_agents._installed_trees import InstalledTrees
from swaptree_agents._peers import Peers
from swaptree_proto import _serving, _wire
from swaptree_proto._transport import CONTROLLER, SILENCE_S, Security, node_identity
from swaptree_proto.v1 import agent_pb2, agent_pb2_grpc, model_pb2, peer_pb2

# How often the horizon moves at the source of a tree. A shorter tick reports pairs sooner, and
# costs more messages between agents. An agent that is the source of no tree can tick more slowly.
_TICK_S = 0.1
_IDLE_TICK_S = 0.25
# The agent reports at least this often, which is well within the controller's `SILENCE_S`.
_REPORT_S = 1.0
# The pause before another attempt to reach the controller.
_RECONNECT_S = 0.25
# When it is told to stop, the agent gives its last deliveries this long to be stored.
_DRAIN_S = 2.0
# The trees handle this many messages before the event loop's other work gets a turn.
_BURST = 500
# This many deliveries keep a report far below the limit on a request's size.
_MAX_REPORTED = 5000
# Trying again cannot mend these refusals. Each ends the agent with this kind of error.
_FATAL_CODES = {
    grpc.StatusCode.NOT_FOUND: InputError,
    grpc.StatusCode.INVALID_ARGUMENT: InputError,
    grpc.StatusCode.ALREADY_EXISTS: SwaptreeError,
    grpc.StatusCode.PERMISSION_DENIED: SwaptreeError,
}

_log = logging.getLogger("swaptree.agent")


class _Clock(NamedTuple):
    """The controller's model time and its speed, and the agent's own time when it heard them."""

    model_s: float
    heard_s: float
    speed: float

    def now_s(self) -> float:
        return self.model_s + (time.monotonic() - self.heard_s) * self.speed


class Agent:
    """The agent of some nodes.

    Args:
        nodes: The nodes, each with any limit that the agent itself puts on its capacity.
        security: The certificates, if there are any.
        backlog: The number of unstored deliveries at which the trees pause.
    """

    def __init__(
        self, nodes: Sequence[model_pb2.Capacity], security: Security, backlog: int
    ) -> None:
        self._nodes = {capacity.node: capacity for capacity in nodes}
        self._security = security
        self._backlog = backlog
        # This lets the controller tell a reconnect of this process from a second agent.
        self._incarnation = uuid.uuid4().hex
        # The streams to other agents.
        self._peers = Peers(security, self._on_peer_lost)

        # The trees, which exist once the controller has first said what it wants.
        self._trees: InstalledTrees | None = None
        # The name of the controller's state that those trees belong to, and their back end.
        self._run = ""
        self._backend = ""
        # The model time up to which the trees may run, and whether all of them have got there.
        self._horizon_s = 0.0
        self._at_horizon = False
        # The controller's clock. It is None in an emulation, and while the clock is stopped.
        self._clock: _Clock | None = None
        # In an emulation, the step that has not been reported as done yet.
        self._step: agent_pb2.Step | None = None

        # The deliveries that have been sent, and acknowledged, on the present stream.
        self._sent = 0
        self._stored = 0
        # This is set to wake `_write_reports`.
        self._has_news = asyncio.Event()
        # Whether the event loop already has a call of `_work` waiting.
        self._work_is_scheduled = False
        # Once this is true the horizon stays still, so that the last deliveries can drain.
        self._stopping = False

    async def serve(self, controller: str, listen: str, advertise: str | None) -> None:
        """Run until cancelled, or raise an error if the controller refuses this agent."""
        server, address = self._security.server(listen)
        _serving.add_service(server, peer_pb2.DESCRIPTOR.services_by_name["PeerService"], self)
        await server.start()
        hello = agent_pb2.Hello(
            nodes=self._nodes.values(),
            incarnation=self._incarnation,
            address=advertise or address,
            dialect=_wire.DIALECT,
        )
        ticker = asyncio.create_task(self._tick())
        attached = asyncio.create_task(self._stay_attached(controller, hello))
        try:
            await asyncio.shield(attached)  # The stream must outlive a cancellation, to drain.
        finally:
            self._stopping = True
            deadline_s = time.monotonic() + _DRAIN_S
            while self._unstored and not attached.done() and time.monotonic() < deadline_s:
                await asyncio.sleep(0.02)
            if self._unstored:
                _log.warning("stopping", extra={"unstored_deliveries": self._unstored})
            ticker.cancel()
            attached.cancel()
            self._peers.close()
            await server.stop(None)

    @property
    def _unstored(self) -> int:
        """The number of delivered pairs that the controller has not acknowledged."""
        if self._trees is None:
            return 0
        return len(self._trees.host.deliveries)

    # Other agents.

    async def Send(
        self, requests: AsyncIterator[peer_pb2.SendRequest], context: _serving.Context
    ) -> peer_pb2.SendResponse:
        """Take in another agent's messages. Those about no tree that is held here are dropped."""
        identities = _serving.identities(context)
        async for request in requests:
            if self._trees is None or request.run != self._run:
                continue
            host = self._trees.host
            for message in map(_wire.signal_from, request.signals):
                if message is None:
                    continue
                sender = host.sender(message)
                if sender is None:
                    continue
                if identities is not None and not self._speaks_for(identities, sender):
                    words = f"only the agent of {sender!r} may send this"
                    raise _serving.Refused(grpc.StatusCode.PERMISSION_DENIED, words)
                if sender not in self._nodes:  # Its own nodes' messages never cross the wire.
                    host.queue.append(message)
            self._work()
        return peer_pb2.SendResponse()

    def _speaks_for(self, identities: frozenset[str], node: str) -> bool:
        """Say whether a certificate names a node, or the group that the node belongs to."""
        identity = node_identity(node)
        return identity in identities or self._security.groups.get(identity) in identities

    def _on_peer_lost(self, nodes: Sequence[str], reason: str) -> None:
        if self._trees:
            self._trees.cut_off(nodes, reason)
            self._work()

    # Running the trees.

    async def _tick(self) -> None:
        """Keep the horizon up with the controller's clock. It never moves backwards."""
        while not self._stopping:
            is_source = self._trees and self._trees.host.sinks
            await asyncio.sleep(_TICK_S if is_source else _IDLE_TICK_S)
            if self._clock:
                self._horizon_s = max(self._horizon_s, self._clock.now_s())
                self._work()
                self._has_news.set()

    def _work(self) -> None:
        """Let the trees handle a burst of messages, and arrange for the rest to follow."""
        trees = self._trees
        if trees is None:
            return
        for node, message in trees.work(_BURST):
            self._peers.send(node, message)
        self._at_horizon = trees.drive(self._horizon_s, live=self._clock is not None)
        if trees.host.queue and not self._work_is_scheduled:
            self._work_is_scheduled = True
            asyncio.get_running_loop().call_soon(self._scheduled_work)
        step_is_done = self._step and self._at_horizon
        if trees.owes_status or step_is_done or self._unstored >= self._backlog:
            self._has_news.set()

    def _scheduled_work(self) -> None:
        self._work_is_scheduled = False
        self._work()

    # The controller.

    async def _stay_attached(self, controller: str, hello: agent_pb2.Hello) -> None:
        """Open one stream to the controller after another, until it refuses this agent."""
        logged_code = None  # A failure is logged once, and not again on each attempt.
        while True:
            async with self._security.aio_channel(controller, CONTROLLER) as channel:
                call = agent_pb2_grpc.AgentServiceStub(channel).Attach()
                if await self._follow_stream(call, hello):
                    logged_code = None
                call.cancel()
                code = await call.code()
                details = await call.details()
            if code in _FATAL_CODES:
                raise _FATAL_CODES[code](f"the controller refused this agent: {details}")
            if code != logged_code:
                logged_code = code
                cause = f"{self._security.advice()} ({details})"
                _log.warning("no controller", extra={"controller": controller, "cause": cause})
            await asyncio.sleep(_RECONNECT_S)

    async def _follow_stream(self, call: Any, hello: agent_pb2.Hello) -> bool:
        """Follow one stream until it ends or falls silent. Return whether it was ever answered."""
        self._sent = 0
        self._stored = 0
        answered = asyncio.Event()
        writer = asyncio.create_task(self._write_reports(call, hello, answered))
        try:
            while response := await asyncio.wait_for(call.read(), 2 * SILENCE_S):
                if response.HasField("desired"):
                    await self._on_desired(response.desired)
                elif response.HasField("step"):
                    self._step = response.step
                    self._horizon_s = response.step.horizon_s
                else:
                    self._on_beat(response.beat)
                if not answered.is_set():
                    _log.info("attached", extra={"nodes": list(self._nodes), "peer": hello.address})
                    answered.set()
                self._work()
        except (grpc.RpcError, TimeoutError):
            pass
        finally:
            writer.cancel()
        return answered.is_set()

    async def _on_desired(self, desired: agent_pb2.Desired) -> None:
        """Hold the trees that the controller wants. Another run or back end starts afresh."""
        if self._trees is None or desired.run != self._run or desired.backend != self._backend:
            if self._unstored:
                _log.warning("another run", extra={"unstored_deliveries": self._unstored})
            physics = await asyncio.to_thread(load_physics, desired.backend)
            self._trees = InstalledTrees(self._nodes, physics, self._backlog)
            self._run = desired.run
            self._backend = desired.backend
            self._horizon_s = 0.0
            self._clock = None
        if self._security.pems:
            # The controller has checked each peer's certificate, and says which name it holds.
            for peer in desired.peers:
                for identity in map(node_identity, peer.nodes):
                    self._security.groups[identity] = peer.group or identity
        self._peers.update(desired.run, desired.peers)
        self._trees.converge(desired)

    def _on_beat(self, beat: agent_pb2.Beat) -> None:
        """Set the clock, and forget the deliveries that the controller has stored."""
        if self._trees is None:
            return
        self._clock = None
        if beat.speed:
            self._clock = _Clock(beat.time_s, time.monotonic(), beat.speed)
        for _ in range(beat.stored - self._stored):
            self._trees.host.deliveries.popleft()
        self._stored = beat.stored

    async def _write_reports(
        self, call: Any, hello: agent_pb2.Hello, answered: asyncio.Event
    ) -> None:
        """Say hello, and then report whenever there is news, and at least every `_REPORT_S`."""
        with contextlib.suppress(grpc.RpcError, asyncio.InvalidStateError):
            await call.write(agent_pb2.AttachRequest(hello=hello))
            due_s = time.monotonic() + _REPORT_S
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(due_s - time.monotonic()):
                        await self._has_news.wait()
                self._has_news.clear()
                is_due = time.monotonic() >= due_s
                if is_due:
                    due_s = time.monotonic() + _REPORT_S
                # Until the controller answers, the trees may belong to some other run.
                trees = self._trees
                report = agent_pb2.Report()
                if trees and answered.is_set():
                    if trees.owes_status:
                        await call.write(agent_pb2.AttachRequest(status=trees.status()))
                    report = self._report(trees, is_due)
                if is_due or report.deliveries or report.step:
                    await call.write(agent_pb2.AttachRequest(report=report))

    def _report(self, trees: InstalledTrees, is_due: bool) -> agent_pb2.Report:
        """Make the next report. A step is done only when everything before it has been sent."""
        first = self._sent - self._stored
        unsent = itertools.islice(trees.host.deliveries, first, first + _MAX_REPORTED)
        report = agent_pb2.Report(deliveries=map(_wire.delivered_to, unsent), lag_s=trees.lag_s)
        self._sent += len(report.deliveries)
        if len(report.deliveries) == _MAX_REPORTED or trees.owes_status:
            self._has_news.set()
        elif self._step and self._at_horizon:
            report.step = self._step.number
            if self._step.counts:
                report.counts.extend(trees.counts(self._horizon_s))
            self._step = None
        if is_due and self._clock:
            report.counts.extend(trees.counts(self._horizon_s))
        return report
