"""ControllerService: checking clients' requests, and answering them from the controller."""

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
from swaptree_controller._clients.changing import MAX_DEMANDS, Changer
from swaptree_controller._clients.views import demand_view, demands_now
from swaptree_controller._controller import Controller
from swaptree_controller._storing import deliveries, store
from swaptree_controller._threads import off_loop
from swaptree_proto import _wire
from swaptree_proto._serving import Context, Refused
from swaptree_proto.v1 import controller_pb2 as api

Result = TypeVar("Result")

_PAGE = 1000
_MAX_STREAMS = 256
_MAX_PREVIEWS = 2
_MAX_UPLOAD, _UPLOAD_S = 256 * 2**20, 120.0
_PLANNED_S = 30.0  # How long a call waits for its change to be planned.
_FAULTS = {
    **dict.fromkeys(("fail_node", "restore_node", "set_capacity"), 1),
    **dict.fromkeys(("fail_link", "restore_link", "degrade_link"), 2),
}
_DEMAND_KEYS = (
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
    """A token is the number of the last item, so a list that changes skips and repeats none."""
    token = request.page_token or "0"
    if not (token.isdecimal() and len(token) < 12):
        raise InputError("page_token: this is not from an earlier page")
    return int(token)


def _page(request: Any, items: Mapping[int, Any]) -> tuple[list[Any], str]:
    size = min(request.page_size or _PAGE, _PAGE)
    if size < 0:
        raise InputError("page_size: must not be negative")
    later = sorted(filter(_cursor(request).__lt__, items))
    return [items[n] for n in later[:size]], str(later[size - 1]) if len(later) > size else ""


def _request(message: Any) -> Request:
    if len(message.request_id) > 200:
        raise InputError("request_id: must be at most 200 characters")
    content = message.DESCRIPTOR.name.encode() + message.SerializeToString(deterministic=True)
    return Request(message.request_id, hashlib.sha256(content).digest())


class Api:
    def __init__(self, controller: Controller) -> None:
        self._controller, self._ledger, self._fleet = (
            controller,
            controller.ledger,
            controller.fleet,
        )
        self._changer, self._uploading = Changer(controller), False
        self._streams = self._previews = 0

    @property
    def _base(self) -> Network:
        return self._controller.view.world.scenario.network

    async def GetNetwork(self, request: Any, context: Context) -> api.GetNetworkResponse:
        planner = self._controller.view.planner
        hardware: Any = asdict(self._base.hardware)
        return api.GetNetworkResponse(
            hardware=hardware,
            **asdict(self._base.limits),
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
        names, token = _page(request, dict(enumerate(self._base.nodes, 1)))
        world, response = self._controller.view.world, api.ListNodesResponse(next_page_token=token)
        for name in names:
            session = self._fleet.by_node.get(name)
            left = session.residual.get(name) if session else None
            response.nodes.add(
                name=name,
                connected=session is not None,
                attempt_rate_hz=left.attempt_rate_hz if left else 0,
                memories=left.memories if left else 0,
                total_attempt_rate_hz=world.network.attempt_rate_hz(name),
                total_memories=world.network.memories(name),
                failed=name in world.state.situation.failed_nodes,
            )
        return response

    async def ListLinks(self, request: Any, context: Context) -> api.ListLinksResponse:
        links, token = _page(request, dict(enumerate(self._base.links, 1)))
        situation, response = (
            self._controller.view.world.state.situation,
            api.ListLinksResponse(next_page_token=token),
        )
        for link in links:
            key = link_key(link.a, link.b)
            believed = replace(link, success=situation.measured.get(key, link.success))
            response.links.add(
                **_wire.fields_for(api.Link, believed), failed=key in situation.failed_links
            )
        return response

    def _known(self, nodes: Iterable[str]) -> None:
        for name in nodes:
            if name not in self._base.nodes:
                raise Refused(grpc.StatusCode.NOT_FOUND, unknown("node", name, self._base.nodes))

    def _demand(self, message: api.Demand, where: str) -> Demand:
        given = _wire.given(message, *_DEMAND_KEYS)
        given |= {"pairs": message.wanted_pairs} if message.HasField("wanted_pairs") else {}
        spec = validated(schema.DemandSpec, given, where)
        self._known((spec["source"], spec["destination"]))
        return checked_demand(self._base, spec, where)

    async def _change(self, change: Awaitable[Result]) -> Result:
        """A client that hangs up must not leave a change half made."""
        result = await asyncio.shield(change)
        version = self._controller.view.version
        await self._fleet.changes.until(
            lambda: self._controller.view.planned_version >= version, _PLANNED_S
        )
        await self._fleet.changes.until(
            lambda: len(self._fleet.starts) == len(self._fleet.installations), 1
        )
        return result

    async def AddDemand(self, request: Any, context: Context) -> api.AddDemandResponse:
        asked = self._demand(request.demand, "demand")
        event = Event(0, "add_demand", demand=asked)
        name = await self._change(self._changer.happen(event, _request(request)))
        listed = await self._ledger.find(name, listed=True)
        known = listed or await self._ledger.find(name)
        (view,) = demands_now(
            self._controller.view, [listed or Progress(known.demand if known else asked)]
        )
        if not listed:
            view.reason = "it has since been removed"
        return api.AddDemandResponse(demand=view)

    async def ListDemands(self, request: Any, context: Context) -> api.ListDemandsResponse:
        after = _cursor(request)
        rows = await self._ledger.database.run(lambda db: store.read_demands(db, after, _PAGE + 1))
        page, token = _page(request, rows)
        views = demands_now(self._controller.view, page)
        return api.ListDemandsResponse(demands=views, next_page_token=token)

    async def ApplyNetwork(self, request: Any, context: Context) -> api.ApplyNetworkResponse:
        await self._change(self._changer.apply(request.network_json, _request(request)))
        return api.ApplyNetworkResponse()

    async def UploadNetwork(
        self, requests: AsyncIterator[Any], context: Context
    ) -> api.UploadNetworkResponse:
        if self._uploading:
            raise Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, "another network is being uploaded")
        self._uploading, data, name = True, bytearray(), ""
        try:
            async with asyncio.timeout(_UPLOAD_S):
                async for part in requests:
                    data += part.data
                    name = name or part.request_id
                    if len(data) > _MAX_UPLOAD:
                        words = f"the network is over the limit of {_MAX_UPLOAD >> 20} MiB"
                        raise Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, words)
            whole = api.ApplyNetworkRequest(
                request_id=name, network_json=data.decode(errors="replace")
            )
            await self.ApplyNetwork(whole, context)
        except TimeoutError:
            raise Refused(grpc.StatusCode.DEADLINE_EXCEEDED, "the upload took too long") from None
        finally:
            self._uploading = False
        return api.UploadNetworkResponse()

    async def RemoveDemand(self, request: Any, context: Context) -> api.RemoveDemandResponse:
        event = Event(0, "remove_demand", demand_id=request.id[:201])
        await self._change(self._changer.happen(event, _request(request)))
        return api.RemoveDemandResponse()

    async def PreviewPlan(self, request: Any, context: Context) -> api.PreviewPlanResponse:
        view = self._controller.view
        own, current = view.planner, view.demands
        demands = [] if request.alone else list(current)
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

        self._previews += 1  # It stays counted until its thread ends, also if the client leaves.
        return await asyncio.shield(counted())

    async def ListTrees(self, request: Any, context: Context) -> api.ListTreesResponse:
        trees = {int(name[1:]): self._fleet.installations[name].tree for name in self._fleet.starts}
        page, token = _page(request, trees)
        return api.ListTreesResponse(trees=map(_wire.tree_to, page), next_page_token=token)

    async def InjectFault(self, request: Any, context: Context) -> api.InjectFaultResponse:
        kind, nodes = request.kind, tuple(request.nodes)
        if kind not in _FAULTS:
            raise InputError(unknown("kind", kind, _FAULTS))
        if len(nodes) != _FAULTS[kind]:
            raise InputError(f"nodes: {kind} takes {_FAULTS[kind]}, not {len(nodes)}")
        self._known(nodes)
        if len(nodes) == 2:
            try:
                known_link(self._base, *nodes, where="nodes")
            except InputError as error:
                raise Refused(grpc.StatusCode.NOT_FOUND, str(error)) from None
        physics = _wire.given(request, "factor", "success")
        capacity = _wire.given(request, "attempt_rate_hz", "memories")
        if len(physics) > (kind == "degrade_link") or bool(capacity) != (kind == "set_capacity"):
            raise InputError(
                "degrade_link may take factor or success, set_capacity needs attempt_rate_hz or "
                "memories, and other kinds take none of these"
            )
        validated(schema.EventSpec, {"at_s": 0, **physics})
        validated(schema.CapacitySpec, {"node": nodes[0], **capacity})
        event = Event(0, kind, nodes, **physics, **capacity)
        await self._change(self._changer.happen(event, _request(request)))
        return api.InjectFaultResponse()

    async def StreamDeliveries(self, request: Any, context: Context) -> None:
        ledger, start = self._ledger, request.after_sequence

        async def read(after: int, last: int) -> tuple[int, Any]:
            skipping = request.from_oldest and after == start
            cursor, rows = await ledger.database.run(
                lambda db: deliveries.read_deliveries(
                    db, after, _PAGE, last, request.demand, skipping
                )
            )
            return cursor, api.StreamDeliveriesResponse(deliveries=rows) if rows else None

        if request.demand and not await ledger.find(request.demand):
            raise Refused(grpc.StatusCode.NOT_FOUND, f"there is no demand {request.demand[:80]!r}")
        await self._stream(request, context, lambda: ledger.last_delivery, read)

    async def StreamEvents(self, request: Any, context: Context) -> None:
        async def read(after: int, last: int) -> tuple[int, Any]:
            last = min(after + 4, last)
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
        """A client gets the next batch only once it has taken the last, so it costs one batch."""
        cursor, end = request.after_sequence, newest()
        if not 0 <= cursor <= end:
            words = f"after_sequence: must be from 0 to {end}, the newest"
            raise Refused(grpc.StatusCode.OUT_OF_RANGE, words)
        if self._streams >= _MAX_STREAMS:
            words = f"there are already {_MAX_STREAMS} streams, which is the limit"
            raise Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, words)
        self._streams += 1
        try:
            await context.send_initial_metadata([("swaptree-newest", str(end))])
            while request.follow or cursor < end:
                await self._ledger.changes.until(lambda: newest() > cursor)  # noqa: B023
                cursor, response = await read(cursor, newest() if request.follow else end)
                if response:
                    await context.write(response)
        finally:
            self._streams -= 1
