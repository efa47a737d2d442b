"""A Python client of the controller.

Its methods return the protobuf messages of `swaptree_proto.v1`, whose fields `controller.proto` and
`model.proto` describe. Times are in model seconds, which count the time in the emulated network.
"""

import json
import os
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import grpc

from swaptree._errors import SwaptreeError
from swaptree_proto._transport import CONTROLLER, MAX_REQUEST_BYTES, Security
from swaptree_proto.v1 import controller_pb2 as api
from swaptree_proto.v1 import controller_pb2_grpc, model_pb2

__all__ = ["Client", "ServiceError"]

# A network is uploaded in parts of this size, which leaves room for a request's other fields.
_PART_BYTES = MAX_REQUEST_BYTES - 1024
# Each part adds this much to the time that the upload may take.
_SECONDS_PER_PART = 10
# A controller that cannot be reached is tried for this long. That bridges a quick restart, and
# still reports a wrong address soon.
_RETRY_S = 3.0
_RETRY_PAUSE_S = 0.1


class ServiceError(SwaptreeError):
    """A call to the controller failed.

    Args:
        code: The gRPC status of the call.
        message: What went wrong, in words.

    Attributes:
        code: The gRPC status, such as `grpc.StatusCode.NOT_FOUND`. It is `UNAVAILABLE` if the
            controller could not be reached.
    """

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


class Client:
    """A connection to a running controller. Use it in a `with` block, or call `close`.

    A call that cannot reach the controller is tried again for a few seconds. That is safe, because
    a call that changes something carries a request id, and takes effect only once for each id.

    Args:
        address: The controller's address, as HOST:PORT.
        tls: A client's folder from `swaptree certs`, if the controller uses TLS.
        timeout_s: The real seconds that one call may take. A stream that loses its connection also
            tries for this long to resume from where it was.

    Raises:
        InputError: If the address is malformed, or the folder lacks a matching set of files.

    Examples:
        This starts a controller on a free port, and asks it for pairs. No agent is running, so the
        demand waits.

        >>> import subprocess, sys, tempfile
        >>> from swaptree_proto.client import Client
        >>> folder = tempfile.TemporaryDirectory()
        >>> command = [sys.executable, "-m", "swaptree_cli", "controller"]
        >>> command += ["topohub:topozoo/Restena", "--listen", "127.0.0.1:0"]
        >>> command += ["--state", f"{folder.name}/state.db"]
        >>> controller = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        >>> address = controller.stdout.readline().split()[-1]
        >>> with Client(address) as client:
        ...     demand = client.add_demand("Ettelbruck", "Bettembourg", min_fidelity=0.9)
        >>> demand.id, demand.state
        ('d1', 'waiting')
        >>> controller.terminate()
        >>> _ = controller.communicate()
        >>> folder.cleanup()
    """

    def __init__(
        self, address: str, *, tls: str | os.PathLike[str] | None = None, timeout_s: float = 60.0
    ) -> None:
        self._address = address
        self._timeout_s = timeout_s
        self._security = Security.read(tls)
        self._channel = self._security.channel(address, CONTROLLER)
        self._stub = controller_pb2_grpc.ControllerServiceStub(self._channel)

    def close(self) -> None:
        """Close the connection. The controller and its demands are not affected."""
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def network(self) -> api.GetNetworkResponse:
        """Read what holds for the whole network.

        Returns:
            The shared hardware, the limits, how the controller plans, the model time, and the
            sequence numbers of the newest delivery and the newest event.

        Raises:
            ServiceError: If the controller cannot be reached, or refuses this client.
        """
        response: api.GetNetworkResponse = self._call(
            self._stub.GetNetwork, api.GetNetworkRequest()
        )
        return response

    def nodes(self) -> list[api.Node]:
        """List the nodes.

        Returns:
            Each node, with whether its agent is connected, and the attempts a second and the
            memories that it has in all and has left.

        Raises:
            ServiceError: If the controller cannot be reached, or refuses this client.
        """
        return self._pages(self._stub.ListNodes, api.ListNodesRequest(), "nodes")

    def links(self) -> list[api.Link]:
        """List the links.

        Returns:
            Each link, with the success probability that the controller plans with, and whether it
            has failed.

        Raises:
            ServiceError: If the controller cannot be reached, or refuses this client.
        """
        return self._pages(self._stub.ListLinks, api.ListLinksRequest(), "links")

    def demands(self) -> list[api.Demand]:
        """List the demands, with the finished ones but not the removed ones.

        Returns:
            Each demand, oldest first, with its state, its stored pairs and its predicted rate.

        Raises:
            ServiceError: If the controller cannot be reached, or refuses this client.
        """
        return self._pages(self._stub.ListDemands, api.ListDemandsRequest(), "demands")

    def trees(self) -> list[model_pb2.Tree]:
        """List the swapping trees that are running.

        Returns:
            Each tree that all its nodes have accepted, oldest first.

        Raises:
            ServiceError: If the controller cannot be reached, or refuses this client.
        """
        return self._pages(self._stub.ListTrees, api.ListTreesRequest(), "trees")

    def add_demand(
        self,
        source: str,
        destination: str,
        *,
        min_fidelity: float | None = None,
        max_rate_hz: float | None = None,
        weight: float | None = None,
        pairs: int | None = None,
        deadline_s: float | None = None,
        measure: bool = False,
        id: str = "",
        request_id: str | None = None,
    ) -> api.Demand:
        """Ask for entangled pairs between two nodes, and wait until that has been planned.

        Args:
            source: The name of the node that takes the deliveries.
            destination: The name of the node at the other end.
            min_fidelity: The mean fidelity that each of its trees must reach.
            max_rate_hz: The most pairs a second that it wants.
            weight: Its rate relative to other demands, under the fair objective. The default is 1.
            pairs: The exact number of pairs to deliver. By default the demand has no end.
            deadline_s: The model seconds from now within which those `pairs` must be delivered.
            measure: Whether both ends measure their qubits at once, as in key distribution.
            id: A name for the demand. The default is the next of d1, d2 and so on.
            request_id: An id that makes it safe to repeat this call. By default one is drawn.

        Returns:
            The demand, with its `id`, and either its predicted `rate_hz` or the `reason` why it has
            no tree for now.

        Raises:
            ServiceError: With `NOT_FOUND` for an unknown node, `ALREADY_EXISTS` for an id that has
                been used, `INVALID_ARGUMENT` for a bad value, `FAILED_PRECONDITION` for a deadline
                that cannot be met, or `RESOURCE_EXHAUSTED` if there are too many demands.
        """
        demand = api.Demand(
            id=id,
            source=source,
            destination=destination,
            min_fidelity=min_fidelity,
            max_rate_hz=max_rate_hz,
            weight=weight,
            wanted_pairs=pairs,
            deadline_s=deadline_s,
            measure=measure,
        )
        request = api.AddDemandRequest(request_id=request_id or uuid.uuid4().hex, demand=demand)
        added: api.Demand = self._call(self._stub.AddDemand, request).demand
        return added

    def remove_demand(self, id: str, *, request_id: str | None = None) -> None:
        """Remove a demand and stop its trees. Its stored deliveries stay.

        Args:
            id: The demand's id.
            request_id: An id that makes it safe to repeat this call. By default one is drawn.

        Raises:
            ServiceError: With `NOT_FOUND` if there is no such demand.
        """
        request = api.RemoveDemandRequest(request_id=request_id or uuid.uuid4().hex, id=id)
        self._call(self._stub.RemoveDemand, request)

    def preview(
        self,
        demands: Iterable[tuple[str, str]] = (),
        *,
        alone: bool = False,
        algorithm: str = "",
        objective: str = "",
        protocol: str = "",
    ) -> api.PreviewPlanResponse:
        """Ask what a fresh plan would be, without installing it.

        Args:
            demands: Further demands to plan for, each as a source and a destination.
            alone: Whether to leave out the controller's own demands.
            algorithm: The name of an algorithm. The default is the controller's.
            objective: "total", "fair", "key" or "fair-key". The default is the controller's.
            protocol: "waiting", "pipelined", "asap" or "sequential". The default is the
                controller's.

        Returns:
            The trees, each demand's predicted rate or why it has none, and the total rate.

        Raises:
            ServiceError: With `NOT_FOUND` for an unknown node, `INVALID_ARGUMENT` for an unknown
                name, or `RESOURCE_EXHAUSTED` if there are too many demands or previews at once.
        """
        request = api.PreviewPlanRequest(
            demands=[api.Demand(source=a, destination=b) for a, b in demands],
            alone=alone,
            algorithm=algorithm,
            objective=objective,
            protocol=protocol,
        )
        response: api.PreviewPlanResponse = self._call(self._stub.PreviewPlan, request)
        return response

    def inject_fault(
        self,
        kind: str,
        nodes: Sequence[str],
        *,
        factor: float | None = None,
        success: float | None = None,
        attempt_rate_hz: float | None = None,
        memories: int | None = None,
        request_id: str | None = None,
    ) -> None:
        """Make a fault happen, or end one, as an event in a scenario would.

        Args:
            kind: "fail_node", "restore_node", "set_capacity", "fail_link", "restore_link" or
                "degrade_link".
            nodes: The name of the node, or the names of the link's two ends.
            factor: For "degrade_link", what the link's success probability is multiplied by. The
                default is a third.
            success: For "degrade_link", the link's new success probability, instead of `factor`.
            attempt_rate_hz: For "set_capacity", the node's entanglement attempts a second.
            memories: For "set_capacity", the node's number of memories.
            request_id: An id that makes it safe to repeat this call. By default one is drawn.

        Raises:
            ServiceError: With `NOT_FOUND` for an unknown node or link, or `INVALID_ARGUMENT` if the
                arguments do not fit the kind.
        """
        request = api.InjectFaultRequest(
            request_id=request_id or uuid.uuid4().hex,
            kind=kind,
            nodes=[nodes] if isinstance(nodes, str) else nodes,
            factor=factor,
            success=success,
            attempt_rate_hz=attempt_rate_hz,
            memories=memories,
        )
        self._call(self._stub.InjectFault, request)

    def apply(self, network: Mapping[str, Any], *, request_id: str | None = None) -> None:
        """Replace the network. The demands stay, and so do the trees that the change leaves alone.

        Args:
            network: The result of `Scenario.to_dict()`. Its nodes, links, hardware, limits and
                fixed trees are applied. Its demands, events and options are ignored.
            request_id: An id that makes it safe to repeat this call. By default one is drawn.

        Raises:
            ServiceError: With `INVALID_ARGUMENT` if the network is not valid, or lacks an end of
                an unfinished demand.
        """
        left_out = ("demands", "events", "options")
        text = json.dumps({key: part for key, part in network.items() if key not in left_out})
        request_id = request_id or uuid.uuid4().hex
        if len(text) <= _PART_BYTES:  # The JSON is ASCII, so each character is one byte.
            request = api.ApplyNetworkRequest(request_id=request_id, network_json=text)
            self._call(self._stub.ApplyNetwork, request)
            return
        parts = []
        for start in range(0, len(text), _PART_BYTES):
            data = text[start : start + _PART_BYTES].encode()
            parts.append(api.UploadNetworkRequest(request_id=request_id, data=data))

        def upload(parts: list[api.UploadNetworkRequest], timeout: float) -> object:
            timeout += _SECONDS_PER_PART * len(parts)
            return self._stub.UploadNetwork(iter(parts), timeout=timeout)

        self._call(upload, parts)

    def deliveries(
        self, after: int | None = 0, *, follow: bool = False, demand: str = ""
    ) -> Iterator[api.Delivery]:
        """Stream the entangled pairs that have been delivered and stored.

        Deliveries are numbered from 1 with no gap, so the last `sequence` that you have seen is all
        that you need to go on later.

        Args:
            after: Start after the delivery with this sequence number. None starts at the oldest
                that is still kept.
            follow: Whether to wait for new deliveries for ever. Otherwise the stream ends with
                those that were stored when it began.
            demand: The id of a demand, to get only its pairs.

        Returns:
            An iterator over the deliveries, each with its time, its ends and its fidelity.

        Raises:
            ServiceError: While iterating, with `OUT_OF_RANGE` if `after` is past the newest
                delivery or among those that were pruned, or `NOT_FOUND` for an unknown demand.
        """
        request = api.StreamDeliveriesRequest(
            after_sequence=after or 0, follow=follow, demand=demand, from_oldest=after is None
        )
        return self._stream(self._stub.StreamDeliveries, request, "deliveries")

    def events(self, after: int = 0, *, follow: bool = False) -> Iterator[api.Event]:
        """Stream the controller's changes of plan.

        Args:
            after: Start after the event with this sequence number. Events are numbered from 1.
            follow: Whether to wait for new events for ever. Otherwise the stream ends with those
                that were stored when it began.

        Returns:
            An iterator over the events, each with its reason and the trees that it changed.

        Raises:
            ServiceError: While iterating, with `OUT_OF_RANGE` if `after` is past the newest event.
        """
        request = api.StreamEventsRequest(after_sequence=after, follow=follow)
        return self._stream(self._stub.StreamEvents, request, "events")

    def _pause_or_raise(self, error: grpc.RpcError, deadline_s: float) -> None:
        """Pause before another try if the connection was lost and there is time, or else raise."""
        code = error.code()
        words = error.details() or ""
        if code != grpc.StatusCode.UNAVAILABLE:
            raise ServiceError(code, words) from None
        if time.monotonic() > deadline_s:
            advice = self._security.advice()
            words = f"cannot reach a controller at {self._address}: {advice} ({words})"
            raise ServiceError(code, words) from None
        time.sleep(_RETRY_PAUSE_S)

    def _call(self, method: Any, request: Any) -> Any:
        """Make a call that has one response, and repeat it if the controller cannot be reached."""
        deadline_s = time.monotonic() + min(_RETRY_S, self._timeout_s)
        while True:
            try:
                return method(request, timeout=self._timeout_s)
            except grpc.RpcError as error:
                self._pause_or_raise(error, deadline_s)

    def _pages(self, method: Any, request: Any, field: str) -> list[Any]:
        """Return the items in `field` of every page of a list."""
        items: list[Any] = []
        while True:
            page = self._call(method, request)
            items += getattr(page, field)
            if not page.next_page_token:
                return items
            request.page_token = page.next_page_token

    def _stream(self, method: Any, request: Any, field: str) -> Iterator[Any]:
        """Yield the items in `field` of each batch. A broken stream resumes after the last item."""
        deadline_s = time.monotonic() + min(_RETRY_S, self._timeout_s)
        while True:
            call = method(request)
            was_connected = False
            try:
                # The controller sends metadata at once, even if it has no item to send.
                was_connected = bool(call.initial_metadata())
                for batch in call:
                    for item in getattr(batch, field):
                        request.after_sequence = item.sequence
                        if field == "deliveries":
                            request.from_oldest = False  # Resuming must skip nothing.
                        yield item
                return
            except grpc.RpcError as error:
                if was_connected:  # The address is right, so a restart is worth a longer wait.
                    deadline_s = time.monotonic() + self._timeout_s
                self._pause_or_raise(error, deadline_s)
            finally:
                call.cancel()
