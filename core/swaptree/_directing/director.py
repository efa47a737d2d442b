"""The one state machine that decides what runs. It reads no clock, socket or file, and never plans.

The simulator, an emulation and the service all feed it inputs, and carry out its effects.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

from swaptree._directing import messages as m
from swaptree._directing.monitor import describe_measurement
from swaptree._directing.progress import Progress
from swaptree._directing.quarantine import Quarantine
from swaptree._directing.replanning import ReplanningSchedule
from swaptree._directing.state import DirectorState
from swaptree._directing.world import NetworkState, describe, some
from swaptree._errors import InputError
from swaptree._model.records import Demand, Event
from swaptree._planning.planner import Planner
from swaptree._protocols.installation import Installation, installation_of
from swaptree._scenario.scenario import Scenario

_GATHER_S = 0.02  # Changes that come together are planned together.
_POLL_S = 0.1  # While a deadline has passed, but its last pairs may still be on their way.


class Director:
    """An agent that has been silent for `silence_s` is not coming."""

    def __init__(
        self, stored: m.Stored, planner: Planner, backend: str, seed: int, silence_s: float = 0.0
    ) -> None:
        self._books = DirectorState(stored, seed)
        self._agenda, self._suspicion = (
            ReplanningSchedule(self._books, planner, backend),
            Quarantine(),
        )
        self._complaints: set[tuple[str, str]] = set()
        self._silence_s, self._grace_s, self._quiet_s = silence_s, -math.inf, -math.inf
        self._gathered_s = math.inf

    @property
    def view(self) -> m.View:
        books, agenda = self._books, self._agenda
        return m.View(
            *(
                books.world,
                agenda.planner,
                books.progress,
                books.installations,
                books.starts,
                books.network,
            ),
            *(agenda.outlook, agenda.sampled, agenda.planning_s, agenda.heard, agenda.planned),
        )

    def step(self, now: m.Now, news: m.Input) -> m.Effects:
        """Raises InputError, and changes nothing, if a client asks for what cannot be."""
        books = self._books
        books.now, books.out = now, m.Effects()
        match news:
            case m.Tick():
                self._tick(news.lag_s)
            case m.Answered():
                self._agenda.answered(news)
                self._ask()
            case m.Accepted():
                books.start(news.trees)
            case m.Progressed():
                self._progressed(news)
            case m.Counted():
                self._counted(news)
            case m.Asked():
                self._asked(news)
            case m.Applied():
                self._applied(news)
            case m.Attached():
                self._attached(news)
            case m.Detached():
                attached = {
                    n: own for n, own in (books.world.attached or {}).items() if n not in news.nodes
                }
                books.world = replace(books.world, attached=attached)
                self._failed(f"{some(news.nodes)} {news.why}")
            case m.Broke():
                self._broke(news)
            case m.Started():
                self._started()
        books.out.wake_s = min(self._wakes_s())
        return books.out

    def _started(self) -> None:
        self._grace_s = self._quiet_s = self._books.now.wall_s + self._silence_s
        for name in self._books.installations:
            self._books.monitor.resume(name)
        self._books.stop_unfitting()
        self._agenda.because("the controller started")

    def _failed(self, reason: str) -> None:
        self._books.stop_failed()
        self._agenda.because(reason, risky=True)

    # Time.

    def _wakes_s(self) -> Iterator[float]:
        books, (model_s, wall_s, speed) = self._books, self._books.now
        due_s = self._agenda.due_s
        self._gathered_s = (
            min(self._gathered_s, wall_s + _GATHER_S) if due_s <= wall_s else math.inf
        )
        yield self._gathered_s if due_s <= wall_s else due_s
        yield self._suspicion.release_s
        if books.world.expected:
            yield self._grace_s
        for event in books.world.scenario.events[books.world.state.scripted :][:1] if speed else ():
            yield wall_s + (event.at_s - model_s) / speed
        for each in books.progress.values():
            if each.undecided and self._quiet_s > wall_s:
                yield self._quiet_s
            if each.undecided and not self._agenda.deciding and self._decidable(each.demand):
                yield wall_s
            if each.admitted and speed:
                yield wall_s + max(each.promise(model_s).within_s / speed, _POLL_S)

    def _tick(self, lag_s: float) -> None:
        books, (model_s, wall_s, _) = self._books, self._books.now
        for event in books.world.scenario.events[books.world.state.scripted :]:
            if event.at_s > model_s:
                break
            self._set(replace(books.world.state, scripted=books.world.state.scripted + 1))
            try:
                self._happen(event)
            except InputError as error:  # A network has been applied since the event was written.
                books.log(logging.WARNING, "event skipped", at_s=event.at_s, cause=str(error))
        for node in self._suspicion.release(wall_s):
            books.world = replace(books.world, quarantined=self._suspicion.quarantined)
            self._agenda.because(f"node {node} is tried again", risky=True)
        if (expected := books.world.expected) and wall_s >= self._grace_s:
            books.world = replace(books.world, expected=frozenset())
            self._failed(f"{some(sorted(expected))} did not come back")
        for each in (
            books.progress.values() if wall_s >= self._grace_s or books.world.complete else ()
        ):
            if each.admitted and each.promise(model_s - lag_s).within_s <= 0:
                self._mark(replace(each, overdue=True))
        self._ask()

    def _ask(self) -> None:
        books, attached = self._books, self._books.world.attached or {}
        complaints, self._complaints = (c for c in self._complaints if c[0] in attached), set()
        for node in self._suspicion.strike(complaints, books.now.wall_s):
            books.world = replace(books.world, quarantined=self._suspicion.quarantined)
            self._failed(f"node {node} is left out for a while")
        undecided = (each.demand for each in books.progress.values() if each.undecided)
        self._agenda.ask(next(filter(self._decidable, undecided), None))
        self._gathered_s = math.inf

    def _decidable(self, demand: Demand) -> bool:
        """Once all agents are there, or its ends' are and no more have come for a while."""
        world, quiet = self._books.world, self._books.now.wall_s >= self._quiet_s
        return world.complete or (
            quiet and {demand.source, demand.destination} <= {*(world.attached or ())}
        )

    # Demands and events.

    def _mark(self, progress: Progress) -> None:
        self._books.mark(progress)
        self._agenda.because(progress.describe())

    def _progressed(self, news: m.Progressed) -> None:
        books = self._books
        known = {
            each.demand.id: replace(before, pairs=each.pairs, done_s=each.done_s)
            for each in news.progress
            if (before := books.progress.get(each.demand.id))
        }
        books.progress = {**books.progress, **known}
        for each in known.values():
            if each.finished:
                self._mark(each)

    def _set(self, state: NetworkState) -> None:
        books, before = self._books, self._books.world.state
        books.world, books.out.record.state = replace(books.world, state=state), state
        news = before.situation.measured.items() ^ state.situation.measured.items()
        if state.situation != before.situation:
            books.stop_failed({key for key, _ in news})
        if state.situation.capacities != before.situation.capacities:
            books.stop_unfitting()
        if state.degraded != before.degraded:
            books.retune()

    def _check_names(self, event: Event) -> None:
        ends = (event.demand.source, event.demand.destination) if event.demand else ()
        for path in (event.nodes, *zip(ends)):
            self._books.world.scenario.network.links_on(path)

    def _happen(self, event: Event) -> None:
        books = self._books
        self._check_names(event)
        if event.demand:
            books.add(Progress(event.demand))
        elif event.demand_id:  # A finished one is still listed, though it is not in the books.
            books.drop(event.demand_id)
            books.out.record.removed.append(event.demand_id)
        else:
            self._set(books.world.state.after(event, books.world.scenario.network))
        if event.kind != "degrade_link":
            self._agenda.because(describe(event), risky=bool(event.nodes))

    def _asked(self, asked: m.Asked) -> None:
        demand, out = asked.event.demand, self._books.out
        if demand and demand.deadline_s:
            self._check_names(asked.event)
            self._agenda.waiting.append(asked)
            return
        self._happen(asked.event)
        out.record.requests.append((asked.request, demand.id if demand else ""))
        out.replies.append((asked.ticket, None))

    def _applied(self, news: m.Applied) -> None:
        books, old = self._books, self._books.world.scenario
        asking = (asked.event.demand for asked in self._agenda.waiting)
        for demand in filter(None, (*books.demands, *asking)):
            if gone := {demand.source, demand.destination} - news.scenario.network.nodes.keys():
                raise InputError(
                    f"nodes: demand {demand.id} needs {min(gone)!r}; keep that node, or remove the "
                    "demand first"
                )
        new = replace(news.scenario, name=old.name, options=old.options, events=old.events)
        books.stop(
            [
                name
                for name, installation in books.installations.items()
                if _touched(installation, old, new)
            ]
        )
        state = books.world.state.carried(old.network, new.network)
        books.world, record = replace(books.world, scenario=new, state=state), books.out.record
        record.state, record.applied = state, news.scenario
        for demand in news.added:
            books.add(Progress(demand))
        books.stop_unfitting()
        books.retune()
        record.requests.append((news.request, ""))
        books.out.replies.append((news.ticket, None))
        self._agenda.because(news.reason, risky=True)

    # Agents.

    def _attached(self, news: m.Attached) -> None:
        books, world, nodes = self._books, self._books.world, news.limits.keys()
        self._quiet_s = books.now.wall_s + self._silence_s
        self._suspicion.clear(nodes)
        attached = {**(world.attached or {}), **news.limits}
        books.world = replace(
            world,
            attached=attached,
            expected=world.expected - nodes,
            quarantined=self._suspicion.quarantined,
        )
        if limited := any(limit != (None, None) for limit in news.limits.values()):
            books.stop_unfitting()
        if limited or not world.expected >= nodes:
            self._agenda.because(f"{some(nodes)} connected", risky=limited)

    def _broke(self, news: m.Broke) -> None:
        books = self._books
        if installation := books.installations.get(news.tree):
            if news.accused in installation.tree.path:
                self._complaints.add((news.accused, news.accuser))
            books.stop([news.tree], broken=True)
            books.log(logging.WARNING, "tree broke", tree=news.tree, cause=news.why)
            gone = news.accused and news.accused not in (books.world.attached or ())
            words = f"tree {news.tree} broke: {news.why[:200]}"
            self._agenda.because(
                f"node {news.accused} lost its agent" if gone else words, risky=True
            )

    def _counted(self, news: m.Counted) -> None:
        books, state = self._books, self._books.world.state
        reports = [
            (books.installations[c.tree].tree, c.links)
            for c in news.counts
            if c.tree in books.installations
        ]
        if changed := books.monitor.observe(books.network, reports):
            for key, success in changed.items():
                self._agenda.because(describe_measurement(books.network, key, success), risky=True)
            measured = {**state.situation.measured, **changed}
            self._set(replace(state, situation=replace(state.situation, measured=measured)))


def _touched(installation: Installation, old: Scenario, new: Scenario) -> bool:
    tree = installation.tree
    fixed = ([t for t in scenario.trees if t.demand == tree.demand] for scenario in (old, new))
    try:
        same = installation_of(old.network, tree) == installation_of(new.network, tree)
    except InputError:  # A node or link of it is gone.
        return True
    return not same or next(fixed) != next(fixed)
