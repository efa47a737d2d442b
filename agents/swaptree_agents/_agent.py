"""The agent: it feeds the protocol from gRPC, and converges to what the controller wants."""

import asyncio
import contextlib
import itertools
import logging
import time
import uuid
from collections.abc import AsyncIterator, Sequence
from typing import Any

import grpc

from swaptree._errors import InputError, SwaptreeError
from swaptree._plugins.registry import load_physics
from swaptree_agents._peers import Peers
from swaptree_agents._station import Station
from swaptree_proto import _serving, _wire
from swaptree_proto._transport import CONTROLLER, SILENCE_S, Security, node_identity
from swaptree_proto.v1 import agent_pb2, agent_pb2_grpc, model_pb2, peer_pb2

_TICK_S = 0.1  # How often a live tree's horizon moves.
_REPORT_S = 1.0
_BURST = 500  # Messages handled before other work gets a turn.
_DELIVERIES = 5000  # In one report.
_FINAL = {
    grpc.StatusCode.NOT_FOUND: InputError,
    grpc.StatusCode.INVALID_ARGUMENT: InputError,
    grpc.StatusCode.ALREADY_EXISTS: SwaptreeError,
    grpc.StatusCode.PERMISSION_DENIED: SwaptreeError,
}

_log = logging.getLogger("swaptree.agent")


class Agent:
    """It keeps each delivery until the controller has stored it, and pauses at `backlog`."""

    def __init__(
        self, nodes: Sequence[model_pb2.Capacity], security: Security, backlog: int
    ) -> None:
        self._nodes = {capacity.node: capacity for capacity in nodes}
        self._security, self._backlog = security, backlog
        self._incarnation = uuid.uuid4().hex
        self._peers = Peers(security, self._cut_off)
        self._station: Station | None = None
        self._run = ("", "")  # With its back end.
        self._horizon_s = 0.0
        self._clock: tuple[float, float, float] | None = None  # Model time, our time, speed.
        self._step: agent_pb2.Step | None = None
        self._reached = self._scheduled = self._stopping = False
        self._sent = self._stored = 0  # Deliveries, on the current stream.
        self._outgoing = asyncio.Event()

    async def serve(self, controller: str, listen: str, advertise: str | None) -> None:
        """Run until cancelled. Raises if the controller refuses this agent."""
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
            await asyncio.shield(attached)
        finally:
            self._stopping, deadline = True, time.monotonic() + 2
            while self._unstored and not attached.done() and time.monotonic() < deadline:
                await asyncio.sleep(0.02)
            if self._unstored:
                _log.warning("stopping", extra={"unstored_deliveries": self._unstored})
            for task in (ticker, attached):
                task.cancel()
            self._peers.close()
            await server.stop(None)

    @property
    def _unstored(self) -> int:
        return len(self._station.host.deliveries) if self._station else 0

    async def Send(
        self, requests: AsyncIterator[peer_pb2.SendRequest], context: _serving.Context
    ) -> peer_pb2.SendResponse:
        names = _serving.identities(context)
        async for request in requests:
            if self._station is None or request.run != self._run[0]:
                continue
            host = self._station.host
            for message in map(_wire.signal_from, request.signals):
                if message is None or (sender := host.sender(message)) is None:
                    continue
                if names is not None and not self._may_send(names, sender):
                    words = f"only the agent of {sender!r} may send this"
                    raise _serving.Refused(grpc.StatusCode.PERMISSION_DENIED, words)
                if sender not in self._nodes:
                    host.queue.append(message)
            self._work()
        return peer_pb2.SendResponse()

    def _may_send(self, names: frozenset[str], node: str) -> bool:
        identity = node_identity(node)
        return identity in names or self._security.groups.get(identity) in names

    def _cut_off(self, nodes: Sequence[str], reason: str) -> None:
        if self._station:
            self._station.cut_off(nodes, reason)
            self._work()

    async def _tick(self) -> None:
        while not self._stopping:
            await asyncio.sleep(_TICK_S if self._station and self._station.host.sinks else 0.25)
            if self._clock:
                model_s, own_s, speed = self._clock
                self._horizon_s = max(self._horizon_s, model_s + (time.monotonic() - own_s) * speed)
                self._work()
                self._outgoing.set()

    def _work(self, scheduled: bool = False) -> None:
        self._scheduled = self._scheduled and not scheduled
        if (station := self._station) is None:
            return
        for node, message in station.work(_BURST):
            self._peers.send(node, message)
        self._reached = station.drive(self._horizon_s, live=self._clock is not None)
        if station.host.queue and not self._scheduled:
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._work, True)
        if station.news or (self._step and self._reached) or self._unstored >= self._backlog:
            self._outgoing.set()

    async def _stay_attached(self, controller: str, hello: agent_pb2.Hello) -> None:
        complaint = None
        while True:
            async with self._security.aio_channel(controller, CONTROLLER) as channel:
                call = agent_pb2_grpc.AgentServiceStub(channel).Attach()
                if await self._attend(call, hello):
                    complaint = None
                call.cancel()
                code, words = await call.code(), await call.details()
            if code in _FINAL:
                raise _FINAL[code](f"the controller refused this agent: {words}")
            if complaint != code:
                complaint = code
                cause = f"{self._security.advice()} ({words})"
                _log.warning("no controller", extra={"controller": controller, "cause": cause})
            await asyncio.sleep(0.25)

    async def _attend(self, call: Any, hello: agent_pb2.Hello) -> bool:
        """Follow one stream until it ends or falls silent. Returns whether it was ever answered."""
        self._sent = self._stored = 0
        welcomed = asyncio.Event()
        speaker = asyncio.create_task(self._speak(call, hello, welcomed))
        try:
            while response := await asyncio.wait_for(call.read(), 2 * SILENCE_S):
                await self._obey(response)
                if not welcomed.is_set():
                    _log.info("attached", extra={"nodes": list(self._nodes), "peer": hello.address})
                    welcomed.set()
                self._work()
        except (grpc.RpcError, TimeoutError):
            pass
        finally:
            speaker.cancel()
        return welcomed.is_set()

    async def _obey(self, response: agent_pb2.AttachResponse) -> None:
        if response.HasField("desired"):
            desired = response.desired
            if self._station is None or (desired.run, desired.backend) != self._run:
                if self._unstored:
                    _log.warning("another run", extra={"unstored_deliveries": self._unstored})
                physics = await asyncio.to_thread(load_physics, desired.backend)
                self._station = Station(self._nodes, physics, self._backlog)
                self._run, self._horizon_s, self._clock = (desired.run, desired.backend), 0.0, None
            for peer in desired.peers:
                for identity in map(node_identity, peer.nodes if self._security.pems else ()):
                    self._security.groups[identity] = peer.group or identity
            self._peers.update(desired.run, desired.peers)
            self._station.converge(desired)
        elif response.HasField("step"):
            self._step, self._horizon_s = response.step, response.step.horizon_s
        elif self._station:
            beat = response.beat
            self._clock = (beat.time_s, time.monotonic(), beat.speed) if beat.speed else None
            for _ in range(beat.stored - self._stored):
                self._station.host.deliveries.popleft()
            self._stored = beat.stored

    async def _speak(self, call: Any, hello: agent_pb2.Hello, welcomed: asyncio.Event) -> None:
        with contextlib.suppress(grpc.RpcError, asyncio.InvalidStateError):
            await call.write(agent_pb2.AttachRequest(hello=hello))
            due_s = time.monotonic() + _REPORT_S
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(due_s - time.monotonic()):
                        await self._outgoing.wait()
                self._outgoing.clear()
                if due := time.monotonic() >= due_s:
                    due_s = time.monotonic() + _REPORT_S
                station = self._station if welcomed.is_set() else None
                if station and station.news:
                    await call.write(agent_pb2.AttachRequest(status=station.status()))
                report = self._report(station, due) if station else agent_pb2.Report()
                if due or report.deliveries or report.step:
                    await call.write(agent_pb2.AttachRequest(report=report))

    def _report(self, station: Station, due: bool) -> agent_pb2.Report:
        first = self._sent - self._stored
        unsent = itertools.islice(station.host.deliveries, first, first + _DELIVERIES)
        report = agent_pb2.Report(deliveries=map(_wire.delivered_to, unsent))
        report.lag_s = station.lag_s
        self._sent += len(report.deliveries)
        if len(report.deliveries) == _DELIVERIES or station.news:
            self._outgoing.set()
        elif self._step and self._reached:
            report.step = self._step.number
            if self._step.counts:
                report.counts.extend(station.counts(self._horizon_s))
            self._step = None
        if due and self._clock:
            report.counts.extend(station.counts(self._horizon_s))
        return report
