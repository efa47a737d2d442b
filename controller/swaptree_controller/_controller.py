"""The live controller: it turns what agents and clients report into plans, and installs them."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import TypeVar

from swaptree._errors import SwaptreeError
from swaptree._model.records import Demand, Event
from swaptree._model.tree import Tree
from swaptree._network.network import Network, altered
from swaptree._planning import policy
from swaptree._planning.monitor import LinkMonitor, describe_measurement
from swaptree._planning.planner import Planner
from swaptree._planning.plans import PlannedDemand
from swaptree._planning.policy import LinkKey
from swaptree._protocols.installation import Installation, installation
from swaptree._protocols.messages import Counts, Delivered
from swaptree._running.results import Replan
from swaptree._scenario.scenario import Scenario
from swaptree_controller import _store
from swaptree_controller._fleet import Fleet, Session
from swaptree_controller._ledger import Ledger
from swaptree_controller._store import State
from swaptree_controller._suspicion import Suspicion
from swaptree_proto import _wire
from swaptree_proto._transport import SILENCE_S
from swaptree_proto.v1 import agent_pb2

Result = TypeVar("Result")

_GATHER_S = 0.02  # Changes that come together are planned together.

_UNREACHABLE = "is left out, because its trees keep breaking: check that agents can reach it"
_log = logging.getLogger("swaptree.controller")


async def off_loop(work: Callable[[], Result]) -> Result:
    """Run `work` on a thread that cannot keep the process alive."""
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)


def _nodes(names: Collection[str]) -> str:
    first = next(iter(names))
    return f"node {first}" + (f" (with {len(names) - 1} more)" if len(names) > 1 else "")


def explained(
    planner: Planner,
    network: Network,
    demands: Sequence[Demand],
    trees: Sequence[Tree],
    missing: Mapping[str, str],
) -> dict[str, PlannedDemand]:
    """The planner's outlook, with reasons that name the nodes whose agents are missing."""
    outlook = {}
    for view in planner.outlook(network, demands, trees):
        if gone := [node for node in (view.source, view.destination) if node in missing]:
            view = replace(view, reason=f"node {gone[0]} {missing[gone[0]]}")
        elif missing and (view.reason or "").startswith("no path"):
            cause = next(iter(missing.values()))
            view = replace(view, reason=f"{view.reason}; {_nodes(missing)} {cause}")
        outlook[view.id] = view
    return outlook


class Controller:
    def __init__(self, scenario: Scenario, planner: Planner, backend: str, ledger: Ledger) -> None:
        self.scenario, self.planner, self.backend, self.ledger = scenario, planner, backend, ledger
        self.fleet = Fleet(self, scenario.network, ledger.facts["run"], backend, SILENCE_S)
        ledger.changed = self._changed
        self.outlook: dict[str, PlannedDemand] = {}
        self.planning_s = 0.0
        self._network = scenario.network  # As of the last plan.
        # After a restart, the nodes that were there get time to come back.
        self._expected: set[str] = set(ledger.facts["connected"])
        self._reasons: list[str] = []
        self._planning = False
        self._broken: set[str] = set()
        self._complaints: set[tuple[str, str]] = set()
        self._remeasured: set[LinkKey] = set()
        self._measured: dict[LinkKey, float] = {}
        self._monitor, self._suspicion = LinkMonitor(), Suspicion()

    async def restore(self) -> None:
        """Take up the stored trees. Do this before any agent attaches."""
        stored = await self.ledger.database.run(_store.read_trees)
        self._network = self.network()
        self.fleet.change(jobs=[self._job(tree) for tree, _ in stored], network=self._network)
        self.fleet.start({tree.id: start_s for tree, start_s in stored if start_s is not None})
        for tree, _ in stored:
            self._monitor.resume(tree.id)
        self._replan_because("the controller started")

    async def run(self) -> None:
        tasks = [asyncio.create_task(job()) for job in (self._plan, self._start, self._keep_time)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()

    @property
    def caught_up(self) -> bool:
        return not self._reasons and not self._planning

    def missing(self) -> dict[str, str]:
        """The nodes that are left out for want of a working agent, each with the cause."""
        absent = self.scenario.network.nodes.keys() - self.fleet.by_node.keys() - self._expected
        barred = dict.fromkeys(sorted(self._suspicion.barred), _UNREACHABLE)
        return barred | dict.fromkeys(sorted(absent), "has no agent: start one")

    def network(self) -> Network:
        """What can be planned on now."""
        base, situation = self.scenario.network, self.ledger.state.situation
        failed = situation.failed_nodes.union(self.missing())
        network = replace(situation, failed_nodes=failed).network(base)
        limited = {}
        for node, session in self.fleet.by_node.items():
            if own := _wire.given(session.limits[node], "attempt_rate_hz", "memories"):
                limited[node] = (
                    min(network.attempt_rate_hz(node), own.get("attempt_rate_hz", math.inf)),
                    min(network.memories(node), own.get("memories", network.memories(node))),
                )
        return altered(network, capacities=limited)

    def _job(self, tree: Tree) -> Installation:
        seed, degraded = self.ledger.facts["seed"], self.ledger.state.degraded
        return installation(self.scenario.network, tree, seed, degraded)

    def _replan_because(self, reason: str) -> None:
        if reason not in self._reasons:
            self._reasons.append(reason)
        self.fleet.changes.notify()

    def _changed(self, before: State, event: Event | None) -> None:
        state = self.ledger.state
        if state.degraded != before.degraded:
            jobs = [self._job(job.tree) for job in self.fleet.jobs.values()]
            self.fleet.change(jobs=[job for job in jobs if job != self.fleet.jobs[job.tree.id]])
        news = before.situation.measured.items() ^ state.situation.measured.items()
        self._remeasured |= {key for key, _ in news}
        if event and event.kind != "degrade_link":
            self._replan_because(policy.describe(event))

    def clock(self) -> tuple[float, float]:
        return self.ledger.now_s(), self.ledger.speed

    def attached(self, session: Session) -> None:
        _log.info("agent attached", extra={"nodes": list(session.limits), "peer": session.address})
        self._suspicion.clear(session.limits)
        limited = any(len(limit.ListFields()) > 1 for limit in session.limits.values())
        if limited or not self._expected >= session.limits.keys():
            self._replan_because(f"{_nodes(session.limits)} connected")
        self._expected -= session.limits.keys()

    def detached(self, session: Session, why: str) -> None:
        _log.warning("agent lost", extra={"nodes": list(session.limits), "cause": why})
        self._replan_because(f"{_nodes(session.limits)} {why}")

    def refused(self, session: Session, refusal: agent_pb2.Refusal) -> None:
        path = self.fleet.jobs[refusal.tree].tree.path
        if refusal.node in path:
            self._complaints.add((refusal.node, next(n for n in path if n in session.limits)))
        if refusal.tree not in self._broken:
            self._broken.add(refusal.tree)
            _log.warning("tree broke", extra={"tree": refusal.tree, "cause": refusal.reason})
            if refusal.node in self.fleet.by_node or not refusal.node:
                self._replan_because(f"tree {refusal.tree} broke: {refusal.reason[:200]}")
            else:
                self._replan_because(f"{_nodes([refusal.node])} lost its agent")

    def counted(self, counts: Sequence[Counts]) -> None:
        reports = [
            (self.fleet.jobs[c.tree].tree, c.links) for c in counts if c.tree in self.fleet.jobs
        ]
        for key, success in self._monitor.observe(self._network, reports).items():
            self._measured[key] = success
            self._replan_because(describe_measurement(self._network, key, success))

    async def delivered(self, session: Session, deliveries: Sequence[Delivered]) -> None:
        await self.ledger.add_deliveries(list(session.limits), deliveries)

    async def _keep_time(self) -> None:
        grace_s = time.monotonic() + SILENCE_S
        while True:
            for event in self.scenario.events[self.ledger.state.scripted :]:
                if event.at_s > self.ledger.now_s():
                    break
                await self.ledger.apply(event)
            for node in self._suspicion.release():
                self._replan_because(f"node {node} is tried again")
            if self._expected and time.monotonic() > grace_s:
                self._replan_because(f"{_nodes(sorted(self._expected))} did not come back")
                self._expected.clear()
            await asyncio.sleep(0.05)

    async def _start(self) -> None:
        while True:
            await self.fleet.changes.until(self.fleet.ready)
            starts = dict.fromkeys(self.fleet.ready(), self.ledger.now_s())
            await self.ledger.database.run(lambda db: _store.write_starts(db, starts))  # noqa: B023
            self.fleet.start(starts)

    async def _plan(self) -> None:
        await off_loop(self.planner.prepare)
        while True:
            await self.fleet.changes.until(lambda: self._reasons)
            self._planning = True
            await asyncio.sleep(_GATHER_S)
            await self._replan()
            self._planning = False
            self.fleet.changes.notify()

    async def _replan(self) -> None:
        reasons, self._reasons = self._reasons, []
        if self._measured:
            measured, self._measured = self._measured, {}
            await self.ledger.measure(measured)
        barred = self._suspicion.strike(c for c in self._complaints if c[0] in self.fleet.by_node)
        reasons += [f"node {node} is left out for a while" for node in barred]
        network, demands = self.network(), self.ledger.state.situation.demands
        intact = [job.tree for name, job in self.fleet.jobs.items() if name not in self._broken]
        running = policy.healthy(network, demands, intact, self._remeasured)
        self._complaints, self._remeasured = set(), set()
        missing = self.missing()
        started_s = time.perf_counter()
        try:
            trees = await off_loop(lambda: policy.replan(self.planner, network, demands, running))
        except SwaptreeError as error:
            trees = running
            reasons.append(f"planning failed: {error}")
            _log.error("planning failed", extra={"cause": str(error)})
        self.planning_s = time.perf_counter() - started_s
        await self._install(network, trees, reasons)
        await self.ledger.remember(connected=[*self.fleet.by_node, *self._expected])
        self.outlook = await off_loop(
            lambda: explained(self.planner, network, demands, trees, missing)
        )

    async def _install(self, network: Network, trees: Sequence[Tree], reasons: list[str]) -> None:
        if len(reasons) > 20:
            reasons[10:-5] = [f"{len(reasons) - 15} more changes"]
        numbered = enumerate((tree for tree in trees if not tree.id), self.ledger.last_tree + 1)
        kept = {tree.id for tree in trees}
        replan = Replan(
            time_s=self.ledger.now_s(),
            reason="; ".join(reasons),
            removed=tuple(name for name in self.fleet.jobs if name not in kept),
            added=tuple(replace(tree, id=f"t{number}") for number, tree in numbered),
            rate_hz=sum(tree.rate_hz for tree in trees),
        )
        await self.ledger.add_replan(replan)
        self._network = network
        self.fleet.change(replan.removed, map(self._job, replan.added), network)
        self._broken &= self.fleet.jobs.keys()
        for name in replan.removed:
            self._monitor.forget(name)
        changes = {"removed": replan.removed, "added": [tree.id for tree in replan.added]}
        _log.info("replanned", extra={"reason": replan.reason, **changes})
