"""Sends the protocol's messages to other agents, with one stream to each.

A stream is opened when it is first needed, and each write carries all the messages that are ready.
Nothing is sent twice. If a stream ends, some messages may be lost, so the trees that used it are
given up and the controller plans new ones.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence

import grpc

from swaptree._protocols.messages import Message
from swaptree_proto import _wire
from swaptree_proto._transport import Security, node_identity
from swaptree_proto.v1 import agent_pb2, peer_pb2, peer_pb2_grpc

# This many messages keep a request under the size limit, even if each has a density matrix.
_BATCH = 4000

OnLost = Callable[[Sequence[str], str], None]


class _Stream:
    """The stream to one other agent. `node` is one of its nodes, by which TLS identifies it."""

    def __init__(self, security: Security, run: str, address: str, node: str) -> None:
        # The messages that are not written yet. The protocol has only a few in flight on each edge
        # of a tree, which bounds this list.
        self.waiting: list[Message] = []
        # This is set when there is a new message, and when the call ends.
        self.ready = asyncio.Event()
        # The task that writes them. Its result says why the stream ended.
        self.task = asyncio.create_task(self._carry(security, run, address, node))

    async def _carry(self, security: Security, run: str, address: str, node: str) -> str:
        """Write the waiting messages until the stream ends, and return why it ended."""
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
    """The streams to other agents. `on_lost` is told the nodes behind one that ends, and why."""

    def __init__(self, security: Security, on_lost: OnLost) -> None:
        self._security = security
        self._on_lost = on_lost
        # The name of the controller's state, which every request carries.
        self._run = ""
        # The address of each other node's agent, and the open stream to each address.
        self._addresses: dict[str, str] = {}
        self._streams: dict[str, _Stream] = {}

    def update(self, run: str, peers: Iterable[agent_pb2.Peer]) -> None:
        """Learn where other agents are, and close the streams to addresses that no node has now.

        A controller that has just restarted does not yet know where every agent is, so an address
        stays until another replaces it.
        """
        if run != self._run:
            self._run = run
            self._addresses = {}
            self.close()
        self._addresses |= {node: peer.address for peer in peers for node in peer.nodes}
        for address in self._streams.keys() - self._addresses.values():
            self._streams.pop(address).task.cancel()

    def send(self, node: str, message: Message) -> None:
        """Queue a message for a node's agent."""
        address = self._addresses[node]
        stream = self._streams.get(address)
        if stream is None:
            stream = _Stream(self._security, self._run, address, node)
            self._streams[address] = stream
            stream.task.add_done_callback(lambda task: self._on_stream_ended(address, task))
        stream.waiting.append(message)
        stream.ready.set()

    def _on_stream_ended(self, address: str, task: asyncio.Task[str]) -> None:
        """Report the nodes behind a stream as lost, unless it was closed on purpose."""
        stream = self._streams.get(address)
        if stream is None or stream.task is not task:
            return
        del self._streams[address]
        reason = "the stream was cancelled"
        if not task.cancelled():
            reason = str(task.exception() or task.result())
        self._on_lost([node for node, at in self._addresses.items() if at == address], reason)

    def close(self) -> None:
        """Close every stream, without reporting its nodes as lost."""
        while self._streams:
            _, stream = self._streams.popitem()
            stream.task.cancel()
