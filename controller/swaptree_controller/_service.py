"""Puts the long-lived controller together, and takes it down."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, text_format
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2

from swaptree._errors import InputError, SwaptreeError
from swaptree._planning.planner import Planner
from swaptree._plugins.registry import check_rounds
from swaptree._running.simulation import check_backend
from swaptree._scenario.scenario import Scenario
from swaptree_controller._clients.api import Api
from swaptree_controller._clients.changing import MAX_DEMANDS
from swaptree_controller._controller import Controller
from swaptree_controller._storing.ledger import Ledger
from swaptree_proto._serving import add_service
from swaptree_proto._transport import CLIENT, Security
from swaptree_proto.v1 import controller_pb2

# After the state cannot be stored, the call that found that out has this long to get its status.
_LAST_REPLY_S = 0.1


@dataclass(frozen=True, slots=True)
class Service:
    """A controller that is listening. It plans only while `run` is awaited.

    Attributes:
        controller: The controller.
        address: Where it listens, with the port that it got.
        dashboard: The URL of its dashboard, if it has one.
    """

    controller: Controller
    address: str
    dashboard: str | None

    async def run(self) -> None:
        """Run until cancelled, or raise an error if the state cannot be stored."""
        failure = self.controller.ledger.database.failure
        running = asyncio.create_task(self.controller.run())
        # Fetching its exception keeps asyncio from logging one that the failure below explains.
        running.add_done_callback(lambda task: task.cancelled() or task.exception())
        try:
            endings: list[asyncio.Future[Any]] = [running, failure]
            await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
            if failure.done():
                await asyncio.sleep(_LAST_REPLY_S)
                raise SwaptreeError(str(failure.result()))
            running.result()
        finally:
            running.cancel()


_SERVICES = ("swaptree.v1.ControllerService", "swaptree.v1.AgentService")


async def _add_health_checks(server: grpc.aio.Server) -> None:
    checks = health.aio.HealthServicer()
    for name in _SERVICES:
        await checks.set(name, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)


def _add_reflection(server: grpc.aio.Server) -> None:
    """Let clients without stubs discover the API, under both names of the reflection service.

    The library has only `v1alpha`. The messages of `v1` are the same, so its descriptor is made by
    renaming, and one handler serves both.
    """
    alpha = descriptor_pb2.FileDescriptorProto.FromString(reflection_pb2.DESCRIPTOR.serialized_pb)
    renamed = text_format.MessageToString(alpha).replace("v1alpha", "v1")
    final = text_format.Parse(renamed, descriptor_pb2.FileDescriptorProto())
    reflection_pb2.DESCRIPTOR.pool.AddSerializedFile(final.SerializeToString())
    own_names = (reflection.SERVICE_NAME, reflection.SERVICE_NAME.replace("v1alpha", "v1"))
    servicer = reflection.aio.ReflectionServicer((*_SERVICES, health.SERVICE_NAME, *own_names))
    handler: Any = grpc.stream_stream_rpc_method_handler(
        servicer.ServerReflectionInfo,
        reflection_pb2.ServerReflectionRequest.FromString,
        reflection_pb2.ServerReflectionResponse.SerializeToString,
    )
    methods = {"ServerReflectionInfo": handler}
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(name, methods) for name in own_names]
    )


@contextlib.asynccontextmanager
async def listening(
    scenario: Scenario,
    planner: Planner,
    state: Path,
    *,
    listen: str,
    security: Security,
    backend: str = "bell",
    seed: int | None = None,
    speed: float = 1.0,
    keep_deliveries: int | None = None,
    dashboard: str | None = None,
) -> AsyncIterator[Service]:
    """Open a controller's state and start its servers, for the length of a block.

    Args:
        scenario: The network. If the state exists already, it must have been made from this.
        planner: The algorithm and its settings.
        state: The database file.
        listen: The address for agents and clients.
        security: The certificates, if there are any.
        backend: The name of the physics back end that the agents use.
        seed: The seed for a new state. By default one is drawn.
        speed: The model seconds in one real second.
        keep_deliveries: How many of the newest deliveries to keep. By default all are kept.
        dashboard: The address for the dashboard, if one is wanted.
    """
    check_backend(scenario.network, backend)
    check_rounds(backend, scenario.trees)
    for wanted_address in filter(None, (listen, dashboard)):
        security.check_listening(wanted_address)
    if len(scenario.demands) > MAX_DEMANDS:
        raise InputError(f"{scenario.name}: demands: a controller takes at most {MAX_DEMANDS}")
    async with contextlib.AsyncExitStack() as stack:
        ledger = Ledger(state, speed, keep_deliveries)
        stack.callback(ledger.database.close)
        # The port is taken first, so that a start that fails there leaves the state as it was.
        server, address = security.server(listen)
        stored = await ledger.open(scenario, seed)
        check_backend(stored.scenario.network, backend)  # It may be one that was applied.
        controller = Controller(planner, backend, ledger, stored)
        await controller.start()
        api = controller_pb2.DESCRIPTOR.services_by_name["ControllerService"]
        add_service(server, api, Api(controller), role=CLIENT)
        controller.fleet.serve_on(server)
        await _add_health_checks(server)
        _add_reflection(server)
        url = None
        if dashboard:
            from swaptree_controller._clients.dashboard.serving import serving
            from swaptree_controller._clients.dashboard.watching import Watcher

            watcher = Watcher(lambda: controller.view, ledger, controller.fleet, controller.history)
            url = await stack.enter_async_context(serving(watcher, dashboard, security))
        await server.start()
        stack.push_async_callback(server.stop, None)
        # This runs before the server stops, so that the agents do not count as having failed.
        stack.callback(controller.fleet.close)
        yield Service(controller, address, url)
