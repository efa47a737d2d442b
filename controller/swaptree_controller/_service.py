"""Putting the long-lived controller together, and taking it down."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from swaptree._errors import InputError, SwaptreeError
from swaptree._planning.planner import Planner
from swaptree._running.simulation import check_backend
from swaptree._scenario.scenario import Scenario
from swaptree_controller._api import Api
from swaptree_controller._controller import Controller
from swaptree_controller._ledger import MAX_DEMANDS, Ledger
from swaptree_proto._serving import add_service
from swaptree_proto._transport import CLIENT, Security
from swaptree_proto.v1 import controller_pb2


@dataclass(frozen=True, slots=True)
class Service:
    """A controller that is listening. It plans only while `run` is awaited."""

    controller: Controller
    address: str

    async def run(self) -> None:
        """Runs until cancelled, or until the state cannot be stored."""
        failure = self.controller.ledger.database.failure
        running = asyncio.create_task(self.controller.run())
        running.add_done_callback(lambda task: task.cancelled() or task.exception())
        try:
            endings: list[asyncio.Future[Any]] = [running, failure]
            await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
            if failure.done():
                await asyncio.sleep(0.1)  # The call that failed gets its status first.
                raise SwaptreeError(str(failure.result()))
            running.result()
        finally:
            running.cancel()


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
) -> AsyncIterator[Service]:
    check_backend(scenario.network, backend)
    security.check_listening(listen)
    if len(scenario.demands) > MAX_DEMANDS:
        raise InputError(f"{scenario.name}: demands: a controller takes at most {MAX_DEMANDS}")
    async with contextlib.AsyncExitStack() as stack:
        ledger = Ledger(scenario, state, speed)
        stack.callback(ledger.database.close)
        server, address = security.server(listen)
        await ledger.open(seed)
        controller = Controller(scenario, planner, backend, ledger)
        await controller.restore()
        api = controller_pb2.DESCRIPTOR.services_by_name["ControllerService"]
        add_service(server, api, Api(controller), role=CLIENT)
        controller.fleet.serve_on(server)
        checks = health.aio.HealthServicer()
        await checks.set(api.full_name, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        names = (api.full_name, "swaptree.v1.AgentService", health.SERVICE_NAME)
        reflection.enable_server_reflection((*names, reflection.SERVICE_NAME), server)
        await server.start()
        stack.push_async_callback(server.stop, None)
        stack.callback(controller.fleet.close)
        yield Service(controller, address)
