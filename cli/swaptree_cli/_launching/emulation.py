"""Runs a plan on agent processes, with the same driver that the simulator uses."""

import contextlib
from collections.abc import AsyncIterator, Sequence

from swaptree._errors import SwaptreeError
from swaptree._network.network import Network
from swaptree._planning.planner import Planner
from swaptree._planning.plans import Plan
from swaptree._protocols.compiled import Rows
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts
from swaptree._running.engines import rows_by_tree
from swaptree._running.results import Run
from swaptree._running.simulation import Settings, run
from swaptree_cli._launching.background import Background, background
from swaptree_cli._launching.processes import Agents, nodes_by_process
from swaptree_controller._agents.stepping import Stepper
from swaptree_proto._transport import Security


class _FleetEngine:
    """An engine for `run` that passes each call to the agents, and waits for their answer."""

    # The link pairs to ask for in one step. A longer stride needs fewer round trips to the agents,
    # and a shorter one shows progress and notices the end of the run sooner.
    stride = 5e3

    def __init__(self, loop: Background, stepper: Stepper) -> None:
        self._wait = loop.wait
        self._stepper = stepper

    def change(
        self, removed: Sequence[str], added: Sequence[Installation], network: Network, time_s: float
    ) -> None:
        self._wait(self._stepper.change(removed, added, network, time_s))

    def retune(self, tree: str, link: int, success: float, time_s: float) -> None:
        self._wait(self._stepper.retune(tree, link, success, time_s))

    def advance(self, horizon_s: float) -> dict[str, Rows]:
        return rows_by_tree(self._wait(self._stepper.advance(horizon_s)))

    def counts(self, time_s: float) -> dict[str, Counts]:
        return self._wait(self._stepper.counts(time_s))


@contextlib.asynccontextmanager
async def _listening(stepper: Stepper) -> AsyncIterator[str]:
    """Accept agents on a free port of the loopback interface, and yield its address."""
    server, address = Security().server("127.0.0.1:0")
    stepper.fleet.serve_on(server)
    await server.start()
    try:
        yield address
    finally:
        await server.stop(None)


def emulate(
    planner: Planner,
    plan: Plan,
    settings: Settings,
    processes: int | None,
) -> Run:
    """Start the agents in this many processes, run the plan on them, and stop them."""
    stepper = Stepper(plan.scenario.network, settings.backend)
    groups = nodes_by_process(plan, processes)
    with background() as loop, loop.entered(_listening(stepper)) as address, Agents() as agents:
        agents.start(address, groups)
        loop.await_agents(agents, stepper.fleet)
        try:
            return run(_FleetEngine(loop, stepper), planner, plan, settings, len(groups))
        except SwaptreeError:
            agents.check(grace_s=0.5)  # An agent that died says more than its broken stream.
            raise
