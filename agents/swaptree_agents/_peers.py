"""Sending to other agents: one stream to each, which carries all that is ready in one message."""

import asyncio
from collections.abc import Callable, Iterable, Sequence

import grpc

from swaptree._protocols.messages import Message
from swaptree_proto import _wire
from swaptree_proto._transport import Security, node_identity
from swaptree_proto.v1 import agent_pb2, peer_pb2, peer_pb2_grpc

_BATCH = 4000  # Keeps a request under the size limit, also with density matrices.

Failed = Callable[[Sequence[str], str], None]


class _Line:
    """The protocol has only a few messages in flight on each edge, which bounds `waiting`."""

    def __init__(self, security: Security, run: str, address: str, node: str) -> None:
        self.waiting: list[Message] = []
        self.ready = asyncio.Event()
        self.task = asyncio.create_task(self._carry(security, run, address, node))

    async def _carry(self, security: Security, run: str, address: str, node: str) -> str:
        """Returns why the stream ended."""
        async with security.aio_channel(address, node_identity(node)) as channel:
            call = peer_pb2_grpc.PeerServiceStub(channel).Send()
            call.add_done_callback(lambda _: self.ready.set())
            try:
                while not call.done():
                    if not self.waiting:
                        self.ready.clear()
                        await self.ready.wait()
                        continue
                    request = peer_pb2.SendRequest(run=run)
                    for message in self.waiting[:_BATCH]:
                        _wire.add_signal(request, message)
                    del self.waiting[:_BATCH]
                    await call.write(request)
            except (grpc.RpcError, asyncio.InvalidStateError):
                pass
            return str(await call.details())


class Peers:
    """`failed` hears of the nodes behind a stream that has ended, and why."""

    def __init__(self, security: Security, failed: Failed) -> None:
        self._security, self._failed = security, failed
        self._run = ""
        self._addresses: dict[str, str] = {}
        self._lines: dict[str, _Line] = {}

    def update(self, run: str, peers: Iterable[agent_pb2.Peer]) -> None:
        # A controller that has just restarted does not yet know where every agent is, so an
        # address stays until another replaces it.
        if run != self._run:
            self._run, self._addresses = run, {}
            self.close()
        self._addresses |= {node: peer.address for peer in peers for node in peer.nodes}
        for address in self._lines.keys() - self._addresses.values():
            self._lines.pop(address).task.cancel()

    def send(self, node: str, message: Message) -> None:
        address = self._addresses[node]
        if (line := self._lines.get(address)) is None:
            line = self._lines[address] = _Line(self._security, self._run, address, node)
            line.task.add_done_callback(lambda task: self._ended(address, task))
        line.waiting.append(message)
        line.ready.set()

    def _ended(self, address: str, task: asyncio.Task[str]) -> None:
        if address in self._lines and self._lines[address].task is task:
            del self._lines[address]
            reason = "the stream was cancelled" if task.cancelled() else task.exception()
            nodes = [node for node, place in self._addresses.items() if place == address]
            self._failed(nodes, str(reason or task.result()))

    def close(self) -> None:
        while self._lines:
            self._lines.popitem()[1].task.cancel()
