"""The demo: the real service on Restena, watched through its own client.

The controller starts with its clock stopped, so that no model time passes while the agents start.
`_Performance` then starts the clock, redraws a table as pairs arrive, and kills an agent half-way.
"""

import collections
import logging
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.console import Group
from rich.live import Live
from rich.text import Text

from swaptree._directing.world import Situation
from swaptree._model.records import Event
from swaptree._planning.advice import FIBRE_KM_S
from swaptree._planning.planner import Planner, planner_for
from swaptree._planning.plans import Plan
from swaptree._protocols.messages import Counts, Delivered
from swaptree._running.engines import rows_by_tree
from swaptree._running.results import Replan, Run
from swaptree._running.simulation import Settings
from swaptree._running.tally import Tally
from swaptree._scenario.loading import load
from swaptree_cli._launching.background import Background, background
from swaptree_cli._launching.processes import Agents
from swaptree_cli._terminal.results import describe_change, describe_route
from swaptree_cli._terminal.tables import console, fidelity, number, table
from swaptree_controller._service import Service, listening
from swaptree_proto import _wire
from swaptree_proto._transport import Security
from swaptree_proto.client import Client

NETWORK = "topohub:topozoo/Restena"
DEMANDS = (
    ("Ettelbruck", "Esch-sur-Alzette"),
    ("Limpertsberg", "Bettembourg"),
    ("Diekirch", "Walferdange"),
)

# The time between two redraws of the table.
_FRAME_S = 0.25
# The demo goes on this long after its end, so that the last pairs reach the controller's store.
_DRAIN_S = 0.3


def demonstrate(planning: dict[str, Any], settings: Settings, dashboard: str | None) -> Run:
    """Run the demo, and return what was delivered."""
    scenario = load(NETWORK, demands=DEMANDS, overrides={"hardware.light_speed_km_s": FIBRE_KM_S})
    planner = planner_for(scenario, **planning)
    nodes = scenario.network.nodes
    logging.getLogger("swaptree.controller").disabled = True  # The table tells the same story.
    logging.getLogger("swaptree").info("starting a controller and %d agents on Restena", len(nodes))
    with tempfile.TemporaryDirectory() as folder, background() as loop:
        opening = listening(
            scenario,
            planner,
            Path(folder, "state.db"),
            listen="127.0.0.1:0",
            security=Security(),
            seed=settings.seed,
            speed=0.0,
            dashboard=dashboard,
        )
        with (
            loop.entered(opening) as service,
            Agents() as agents,
            Client(service.address) as client,
        ):
            if service.dashboard:
                logging.getLogger("swaptree").info("dashboard on %s", service.dashboard)
            agents.start(service.address, [[node] for node in nodes])
            plan = planner.plan(scenario)
            loop.await_agents(agents, service.controller.fleet)
            performance = _Performance(loop, service, client, plan, settings.duration_s)
            performance.play(agents, _node_to_kill(planner, plan))
            return performance.result(settings, len(nodes))


def _node_to_kill(planner: Planner, plan: Plan) -> str | None:
    """Return the busiest repeater that every demand can do without, if there is one."""
    scenario = plan.scenario
    load_hz = collections.defaultdict[str, float](float)
    for tree in plan.trees:
        for node in tree.path[1:-1]:
            load_hz[node] += tree.rate_hz
    for node in sorted(load_hz, key=lambda name: -load_hz[name]):
        network = Situation().after(Event(0, "fail_node", (node,))).network(scenario.network)
        served = {tree.demand for tree in planner.solve(network, scenario.demands).trees}
        if len(served) == len(DEMANDS):
            return node
    return None


class _Performance:
    """Runs the service for the length of the demo, and keeps what is needed to show it."""

    def __init__(
        self, loop: Background, service: Service, client: Client, plan: Plan, duration_s: float
    ) -> None:
        self._loop = loop
        self._service = service
        self._client = client
        self._plan = plan
        self._duration_s = duration_s
        # The pairs that the controller has stored so far, as protobuf messages.
        self._deliveries: list[Any] = []
        # Each plan that the controller has installed, with the first one.
        self._replans: list[Replan] = []
        # The highest counts that each tree has reported. They are kept after the tree stops.
        self._counts: dict[str, Counts] = {}
        # The lines under the table, which tell what has happened.
        self._story: list[str] = []
        # The wall time that `play` took.
        self._elapsed_s = 0.0

    def play(self, agents: Agents, victim: str | None) -> None:
        """Start the clock and show the run. Half-way, kill the agent of the node `victim`."""
        out = console(stderr=True)
        ledger = self._service.controller.ledger
        self._loop.wait(ledger.set_clock(0.0, speed=1.0))
        running = self._loop.start(self._service.run())
        started_s = time.perf_counter()
        half_s = self._duration_s / 2
        frames_printed = 0
        with Live(console=out, auto_refresh=False, transient=not out.is_terminal) as live:
            while (now_s := ledger.now().model_s) < self._duration_s + _DRAIN_S:
                time.sleep(_FRAME_S)
                if running.done():
                    running.result()  # This raises whatever stopped the service.
                if victim and now_s >= half_s:
                    agents.processes[(victim,)].kill()
                    self._story.append(f"{now_s:5.1f} s  killed the agent of {victim}")
                    victim = None
                self._catch_up()
                frame = Group(*self._frame(min(ledger.now().model_s, self._duration_s)))
                if out.is_terminal:
                    live.update(frame, refresh=True)
                elif now_s >= (frames_printed + 0.9) * half_s:
                    # A log cannot be redrawn, so it gets one frame near the end of each half.
                    frames_printed += 1
                    out.print(frame)
        self._elapsed_s = time.perf_counter() - started_s
        running.cancel()

    def _catch_up(self) -> None:
        """Fetch the counts, the deliveries and the re-plans that are new since the last frame."""

        async def counts() -> dict[str, Counts]:
            return self._service.controller.fleet.counts()

        for name, count in self._loop.wait(counts()).items():
            self._counts[name] = max(count, self._counts.get(name, count))
        self._deliveries += self._client.deliveries(len(self._deliveries))
        for event in self._client.events(len(self._replans)):
            replan = Replan(
                time_s=event.time_s,
                reason=event.reason,
                removed=tuple(event.removed),
                added=tuple(map(_wire.tree_from, event.added)),
                rate_hz=event.rate_hz,
            )
            why = replan.reason if self._replans else "first plan"
            self._story.append(f"{replan.time_s:5.1f} s  {why}: {describe_change(replan)}")
            self._replans.append(replan)

    def _frame(self, now_s: float) -> Iterator[Any]:
        """Yield the parts of one frame: a title, the demands, their routes and the story."""
        since_s = self._replans[-1].time_s if self._replans else 0.0
        trees = self._client.trees()
        rows = []
        routes = []
        for demand in self._client.demands():
            rows.append(self._demand_row(demand, since_s, now_s))
            own_trees = [tree for tree in trees if tree.demand == demand.id]
            fastest = sorted(own_trees, key=lambda tree: -tree.rate_hz)[:2]
            routes += [(number(tree.rate_hz, 3), describe_route(tree.path)) for tree in fastest]
        yield Text(f"Restena, {now_s:.1f} of {self._duration_s:g} s; rates since the last plan")
        yield table(("demand", "pairs", "pairs/s", "predicted", "fidelity", "predicted"), rows)
        yield Text()
        yield table(("pairs/s", "fastest routes"), routes, text_columns=2)
        yield Text("\n".join(["", *self._story, ""]))

    def _demand_row(self, demand: Any, since_s: float, now_s: float) -> tuple[object, ...]:
        """Compare what a demand has got since a given time with what was predicted."""
        recent = [d for d in self._deliveries if d.demand == demand.id and d.time_s > since_s]
        mean_fidelity = None
        if recent:
            mean_fidelity = sum(delivery.fidelity for delivery in recent) / len(recent)
        return (
            f"{demand.source} > {demand.destination}",
            demand.pairs,
            number(len(recent) / max(now_s - since_s, _FRAME_S), 3),
            number(demand.rate_hz, 3),
            fidelity(mean_fidelity),
            fidelity(demand.fidelity or None),
        )

    def result(self, settings: Settings, processes: int) -> Run:
        """Summarise the demo as a `Run`, as `simulate` would."""
        first, *later = self._replans
        tally = Tally(replace(self._plan, trees=first.added), self._duration_s)
        tally.follow([replan for replan in later if replan.time_s < self._duration_s])
        tally.add(rows_by_tree(_delivered(self._deliveries, self._duration_s)))
        reasons = {demand.id: demand.reason or None for demand in self._client.demands()}
        return tally.result(
            self._counts,
            reasons,
            {},
            seed=settings.seed,
            elapsed_s=self._elapsed_s,
            backend=settings.backend,
            processes=processes,
        )


def _delivered(stored: Sequence[Any], end_s: float) -> Iterator[Delivered]:
    """Convert the stored deliveries up to the end of the demo to the simulator's records."""
    for d in stored:
        if d.time_s <= end_s:
            yield Delivered(d.tree, d.sequence, d.time_s, d.fidelity, d.bit_error, d.phase_error)
