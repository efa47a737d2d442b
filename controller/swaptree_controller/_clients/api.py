"""Serves `ControllerService`: it checks clients' requests, and answers them from the controller.

`controller.proto` says what each call does. A call that only reads is answered from the director's
latest view, or from the database. A call that changes something is validated here, goes through
`changing` to the director, and returns when the change has been stored and planned.
"""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any, TypeVar

import grpc

from swaptree._directing.messages import Request
from swaptree._directing.planning_requests import explained
from swaptree._directing.progress import Progress
from swaptree._errors import InputError, unknown
from swaptree._model.records import Demand, Event, link_key
from swaptree._network.network import Network
from swaptree._planning.planner import planner_for
from swaptree._reading.validation import validated
from swaptree._scenario import schema
from swaptree._scenario.scenario import checked_demand, known_link
from swaptree_controller._clients.changing import MAX_DEMANDS, ClientChanges
from swaptree_controller._clients.views import demand_view, demands_now
from swaptree_controller._controller import Controller
from swaptree_controller._storing import deliveries, store
from swaptree_controller._threads import off_loop
from swaptree_proto import _wire
from swaptree_proto._serving import Context, Refused
from swaptree_proto.v1 import controller_pb2 as api

Result = TypeVar("Result")

# The most items in a page of a list, or in a batch of deliveries.
_PAGE = 1000
# An event lists every tree that it started, and may be large, so a batch has only a few.
_EVENTS_PER_BATCH = 4
# These limits keep clients from using up the controller's memory and processors.
_MAX_STREAMS = 256
_MAX_PREVIEWS = 2
_MAX_UPLOAD_BYTES = 256 * 2**20
_MAX_UPLOAD_S = 120.0
_MAX_ID_LENGTH = 200
# How long a call waits for its change to be planned, and then for the new trees to start. After
# that it returns anyway, since the change itself is stored.
_WAIT_FOR_PLAN_S = 30.0
_WAIT_FOR_START_S = 1.0
# The kinds of fault, each with the number of nodes that it names.
_FAULTS = {
    "fail_node": 1,
    "restore_node": 1,
    "set_capacity": 1,
    "fail_link": 2,
    "restore_link": 2,
    "degrade_link": 2,
}
# The fields of a demand's message that a client sets, and that a scenario has under the same name.
_DEMAND_FIELDS = (
    "id",
    "source",
    "destination",
    "min_fidelity",
    "max_rate_hz",
    "weight",
    "deadline_s",
    "measure",
)


def _cursor(request: Any) -> int:
    """Return the number after which a page starts.

    A page token is the number of the last item, so a list that changes skips and repeats nothing.
    """
    token = request.page_token or "0"
    if not (token.isdecimal() and len(token) < 12):
        raise InputError("page_token: this is not from an earlier page")
    return int(token)


def _page(request: Any, items: Mapping[int, Any]) -> tuple[list[Any], str]:
    """Return the page that a request asks for from numbered items, and the next page's token."""
    size = min(request.page_size or _PAGE, _PAGE)
    if size < 0:
        raise InputError("page_size: must not be negative")
    cursor = _cursor(request)
    numbers = sorted(number for number in items if number > cursor)
    page = [items[number] for number in numbers[:size]]
    if len(numbers) <= size:
        return page, ""
    return page, str(numbers[size - 1])


def _identify(message: Any) -> Request:
    """Return a request's id with a digest of it, which tells a repeat from a reuse of the id."""
    if len(message.request_id) > _MAX_ID_LENGTH:
        raise InputError(f"request_id: must be at most {_MAX_ID_LENGTH} characters")
    content = message.DESCRIPTOR.name.encode() + message.SerializeToString(deterministic=True)
    return Request(message.request_id, hashlib.sha256(content).digest())


class Api:
    """The servicer, with a coroutine for each call of `ControllerService`."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._ledger = controller.ledger
        self._fleet = controller.fleet
        self._changes = ClientChanges(controller)
        # What is under way, to be held against the limits.
        self._is_uploading = False
        self._streams = 0
        self._previews = 0

    @property
    def _network(self) -> Network:
        """The network as its scenario gives it, without any faults."""
        return self._controller.view.world.scenario.network

    async def GetNetwork(self, request: Any, context: Context) -> api.GetNetworkResponse:
        """Answer with what holds for the whole network, and with the streams' newest cursors."""
        planner = self._controller.view.planner
        hardware: Any = asdict(self._network.hardware)
        return api.GetNetworkResponse(
            hardware=hardware,
            **asdict(self._network.limits),
            algorithm=planner.entry.name,
            objective=planner.objective,
            protocol=planner.protocol,
            backend=self._controller.backend,
            seed=self._ledger.facts["seed"],
            time_s=self._ledger.now().model_s,
            last_delivery=self._ledger.last_delivery,
            last_event=self._ledger.last_event,
            lag_s=self._fleet.lag_s(),
            first_delivery=self._ledger.first_delivery,
        )

    async def ListNodes(self, request: Any, context: Context) -> api.ListNodesResponse:
        """List the nodes. What each has left is its agent's own report, and not the plan's."""
        names, token = _page(request, dict(enumerate(self._network.nodes, 1)))
        world = self._controller.view.world
        response = api.ListNodesResponse(next_page_token=token)
        for name in names:
            session = self._fleet.by_node.get(name)
            node = response.nodes.add(
                name=name,
                connected=session is not None,
                total_attempt_rate_hz=world.network.attempt_rate_hz(name),
                total_memories=world.network.memories(name),
                failed=name in world.state.situation.failed_nodes,
            )
            if session and name in session.residual:
                node.attempt_rate_hz = session.residual[name].attempt_rate_hz
                node.memories = session.residual[name].memories
        return response

    async def ListLinks(self, request: Any, context: Context) -> api.ListLinksResponse:
        """List the links, each with its measured success if that differs from the scenario's."""
        links, token = _page(request, dict(enumerate(self._network.links, 1)))
        situation = self._controller.view.world.state.situation
        response = api.ListLinksResponse(next_page_token=token)
        for link in links:
            key = link_key(link.a, link.b)
            believed = replace(link, success=situation.measured.get(key, link.success))
            response.links.add(
                **_wire.fields_for(api.Link, believed), failed=key in situation.failed_links
            )
        return response

    def _check_nodes(self, nodes: Iterable[str]) -> None:
        for name in nodes:
            if name not in self._network.nodes:
                raise Refused(grpc.StatusCode.NOT_FOUND, unknown("node", name, self._network.nodes))

    def _demand(self, message: api.Demand, where: str) -> Demand:
        """Check a demand's message as a scenario's demand would be checked, and return it."""
        given = _wire.given(message, *_DEMAND_FIELDS)
        if message.HasField("wanted_pairs"):
            given["pairs"] = message.wanted_pairs
        spec = validated(schema.DemandSpec, given, where)
        self._check_nodes((spec["source"], spec["destination"]))
        return checked_demand(self._network, spec, where)

    async def _make_change(self, change: Awaitable[Result]) -> Result:
        """Make a change, and wait until it has been planned and the new trees have started."""
        result = await asyncio.shield(change)  # A client that hangs up must not leave it half made.
        version = self._controller.view.version
        fleet = self._fleet
        await fleet.changes.until(
            lambda: self._controller.view.planned_version >= version, _WAIT_FOR_PLAN_S
        )
        await fleet.changes.until(
            lambda: len(fleet.starts) == len(fleet.installations), _WAIT_FOR_START_S
        )
        return result

    async def AddDemand(self, request: Any, context: Context) -> api.AddDemandResponse:
        """Add a demand, and answer with how it stands. A repeat may come after its removal."""
        demand = self._demand(request.demand, "demand")
        event = Event(0, "add_demand", demand=demand)
        demand_id = await self._make_change(self._changes.happen(event, _identify(request)))
        progress = await self._ledger.find(demand_id, listed=True)
        if progress:
            (message,) = demands_now(self._controller.view, [progress])
            return api.AddDemandResponse(demand=message)
        removed = await self._ledger.find(demand_id)
        if removed:
            demand = removed.demand
        (message,) = demands_now(self._controller.view, [Progress(demand)])
        message.reason = "it has since been removed"
        return api.AddDemandResponse(demand=message)

    async def ListDemands(self, request: Any, context: Context) -> api.ListDemandsResponse:
        """List the demands from the database, since the director forgets the finished ones."""
        after = _cursor(request)
        rows = await self._ledger.database.run(lambda db: store.read_demands(db, after, _PAGE + 1))
        page, token = _page(request, rows)
        views = demands_now(self._controller.view, page)
        return api.ListDemandsResponse(demands=views, next_page_token=token)

    async def ApplyNetwork(self, request: Any, context: Context) -> api.ApplyNetworkResponse:
        await self._make_change(self._changes.apply(request.network_json, _identify(request)))
        return api.ApplyNetworkResponse()

    async def UploadNetwork(
        self, requests: AsyncIterator[Any], context: Context
    ) -> api.UploadNetworkResponse:
        """Apply a network that comes in parts. Only one is held in memory at a time."""
        if self._is_uploading:
            raise Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, "another network is being uploaded")
        self._is_uploading = True
        data = bytearray()
        request_id = ""
        try:
            async with asyncio.timeout(_MAX_UPLOAD_S):
                async for part in requests:
                    data += part.data
                    request_id = request_id or part.request_id
                    if len(data) > _MAX_UPLOAD_BYTES:
                        words = f"the network is over the limit of {_MAX_UPLOAD_BYTES // 2**20} MiB"
                        raise Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, words)
            whole = api.ApplyNetworkRequest(
                request_id=request_id, network_json=data.decode(errors="replace")
            )
            await self.ApplyNetwork(whole, context)
        except TimeoutError:
            raise Refused(grpc.StatusCode.DEADLINE_EXCEEDED, "the upload took too long") from None
        finally:
            self._is_uploading = False
        return api.UploadNetworkResponse()

    async def RemoveDemand(self, request: Any, context: Context) -> api.RemoveDemandResponse:
        # An id that is too long is cut for the error, but not so far that it could match one.
        event = Event(0, "remove_demand", demand_id=request.id[: _MAX_ID_LENGTH + 1])
        await self._make_change(self._changes.happen(event, _identify(request)))
        return api.RemoveDemandResponse()

    async def PreviewPlan(self, request: Any, context: Context) -> api.PreviewPlanResponse:
        """Plan on a thread from the latest view, without involving the director."""
        view = self._controller.view
        own = view.planner
        demands = [] if request.alone else view.demands
        if len(demands) + len(request.demands) > MAX_DEMANDS or self._previews >= _MAX_PREVIEWS:
            words = f"the limits are {MAX_DEMANDS} demands, and {_MAX_PREVIEWS} previews at once"
            raise Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, words)
        for index, message in enumerate(request.demands):
            demand = self._demand(message, f"demands[{index}]")
            demands.append(replace(demand, id=demand.id or f"preview-{index + 1}"))
        if len({demand.id for demand in demands}) < len(demands):
            raise InputError("demands: an id is used twice")
        planner = planner_for(
            view.world.scenario,
            request.algorithm or own.entry.name,
            request.objective or own.objective,
            request.protocol or own.protocol,
            None if request.algorithm else own.options,
            own.throttled,
        )

        def preview() -> api.PreviewPlanResponse:
            """Make the plan, and work out what each demand would get."""
            solution = planner.solve(view.world.network, demands)
            outlook = explained(planner, view.world, demands, solution.trees)
            return api.PreviewPlanResponse(
                demands=map(demand_view, map(Progress, demands), outlook.values()),
                trees=map(_wire.tree_to, solution.trees),
                rate_hz=sum(tree.rate_hz for tree in solution.trees),
                bound_hz=solution.bound_hz,
            )

        async def counted() -> api.PreviewPlanResponse:
            try:
                return await off_loop(preview)
            finally:
                self._previews -= 1

        self._previews += 1  # It stays counted until its thread ends, even if the client leaves.
        return await asyncio.shield(counted())

    async def ListTrees(self, request: Any, context: Context) -> api.ListTreesResponse:
        """List the started trees. Each is numbered by its id, which is t1, t2 and so on."""
        trees = {int(name[1:]): self._fleet.installations[name].tree for name in self._fleet.starts}
        page, token = _page(request, trees)
        return api.ListTreesResponse(trees=map(_wire.tree_to, page), next_page_token=token)

    async def InjectFault(self, request: Any, context: Context) -> api.InjectFaultResponse:
        """Check a fault as a scenario's event would be checked, and make it happen."""
        kind = request.kind
        nodes = tuple(request.nodes)
        if kind not in _FAULTS:
            raise InputError(unknown("kind", kind, _FAULTS))
        if len(nodes) != _FAULTS[kind]:
            raise InputError(f"nodes: {kind} takes {_FAULTS[kind]}, not {len(nodes)}")
        self._check_nodes(nodes)
        if len(nodes) == 2:
            try:
                known_link(self._network, *nodes, where="nodes")
            except InputError as error:
                raise Refused(grpc.StatusCode.NOT_FOUND, str(error)) from None
        degradation = _wire.given(request, "factor", "success")
        capacity = _wire.given(request, "attempt_rate_hz", "memories")
        max_degradation = 1 if kind == "degrade_link" else 0
        needs_capacity = kind == "set_capacity"
        if len(degradation) > max_degradation or bool(capacity) != needs_capacity:
            raise InputError(
                "degrade_link may take factor or success, set_capacity needs attempt_rate_hz or "
                "memories, and other kinds take none of these"
            )
        validated(schema.EventSpec, {"at_s": 0, **degradation})
        validated(schema.CapacitySpec, {"node": nodes[0], **capacity})
        event = Event(0, kind, nodes, **degradation, **capacity)
        await self._make_change(self._changes.happen(event, _identify(request)))
        return api.InjectFaultResponse()

    async def StreamDeliveries(self, request: Any, context: Context) -> None:
        """Stream deliveries. Only the first batch may skip some that have been pruned."""
        ledger = self._ledger

        async def read(after: int, last: int) -> tuple[int, Any]:
            """Return the next cursor, and a response unless no delivery matched."""
            may_skip = request.from_oldest and after == request.after_sequence
            cursor, rows = await ledger.database.run(
                lambda db: deliveries.read_deliveries(
                    db, after, _PAGE, last, request.demand, may_skip
                )
            )
            if not rows:
                return cursor, None
            return cursor, api.StreamDeliveriesResponse(deliveries=rows)

        if request.demand and not await ledger.find(request.demand):
            raise Refused(grpc.StatusCode.NOT_FOUND, f"there is no demand {request.demand[:80]!r}")
        await self._stream(request, context, lambda: ledger.last_delivery, read)

    async def StreamEvents(self, request: Any, context: Context) -> None:
        """Stream the changes of plan."""

        async def read(after: int, last: int) -> tuple[int, Any]:
            last = min(after + _EVENTS_PER_BATCH, last)
            rows = await self._ledger.database.run(lambda db: store.read_events(db, after, last))
            return last, api.StreamEventsResponse(events=rows)

        await self._stream(request, context, lambda: self._ledger.last_event, read)

    async def _stream(
        self,
        request: Any,
        context: Context,
        newest: Callable[[], int],
        read: Callable[[int, int], Awaitable[tuple[int, Any]]],
    ) -> None:
        """Write batches to a client. Each is read only when the client has taken the one before.

        Args:
            request: The request, with its `after_sequence` and `follow`.
            context: The call to write to.
            newest: Returns the sequence number of the newest stored item.
            read: Reads a batch after a cursor and up to a last number. It returns the next cursor,
                and a response or None.
        """
        cursor = request.after_sequence
        end = newest()
        if not 0 <= cursor <= end:
            words = f"after_sequence: must be from 0 to {end}, the newest"
            raise Refused(grpc.StatusCode.OUT_OF_RANGE, words)
        if self._streams >= _MAX_STREAMS:
            words = f"there are already {_MAX_STREAMS} streams, which is the limit"
            raise Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, words)
        self._streams += 1
        try:
            # This tells the client that it is connected, even if there is nothing to send yet.
            await context.send_initial_metadata([("swaptree-newest", str(end))])
            while request.follow or cursor < end:
                await self._ledger.changes.until(lambda: newest() > cursor)  # noqa: B023
                cursor, response = await read(cursor, newest() if request.follow else end)
                if response:
                    await context.write(response)
        finally:
            self._streams -= 1
