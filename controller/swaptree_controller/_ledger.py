"""The controller's durable state in memory. Every change is stored before it takes effect."""

import asyncio
import json
import logging
import secrets
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple

import grpc

from swaptree._errors import InputError
from swaptree._model.records import Demand, Event
from swaptree._planning.policy import LinkKey, Situation, degraded_after
from swaptree._protocols.messages import Delivered
from swaptree._running.results import Replan
from swaptree._scenario.scenario import Scenario
from swaptree_controller import _store
from swaptree_controller._changes import Changes
from swaptree_controller._database import Database
from swaptree_controller._store import State
from swaptree_proto._serving import Refused

MAX_DEMANDS = 1000

_log = logging.getLogger("swaptree.controller")


class Request(NamedTuple):
    """A client's id for a call, which may be empty, and a digest of the call."""

    id: str = ""
    digest: bytes = b""


class Ledger:
    """`changed(before, event)` is called after each change of `state`."""

    def __init__(self, scenario: Scenario, path: Path, speed: float) -> None:
        self._scenario, self._path, self.speed = scenario, path, speed
        self.database = Database(path)
        self.changes = Changes()
        self.changed: Callable[[State, Event | None], None] = lambda before, event: None
        self.state = State(Situation(scenario.demands))
        self.facts: dict[str, Any] = {}
        self.last_delivery = self.last_event = self.last_tree = 0
        self._origin = (0.0, time.monotonic())
        self._writing = asyncio.Lock()

    async def open(self, seed: int | None) -> None:
        await self.database.run(lambda db: self._open(db, seed))
        model_s, wall_s, speed = self.facts["clock"]
        await self.set_clock(model_s + max(time.time() - wall_s, 0) * speed, self.speed)

    def _open(self, db: Connection, seed: int | None) -> None:
        document = json.loads(json.dumps(self._scenario.to_dict(), default=str))
        if not (facts := _store.read_facts(db)):
            seed = secrets.randbelow(2**31) if seed is None else seed
            facts = {"scenario": document, "run": uuid.uuid4().hex, "seed": seed}
            facts |= {"clock": (0, 0, 0), "connected": []}
            _store.write_facts(db, **facts)
            _store.write_state(db, (), self.state)
        stored = facts.pop("scenario")
        for key in ("nodes", "links", "hardware", "limits", "events", "trees"):
            if stored.get(key) != document.get(key):
                raise InputError(
                    f"{self._path}: it was made with other {key} than {self._scenario.name} has; "
                    "give the scenario that it was made with, or another --state file"
                )
        if stored["demands"] != document["demands"] or seed not in (None, facts["seed"]):
            _log.warning("the stored demands and seed hold, not those given")
        self.facts, self.state = facts, _store.read_state(db)
        self.last_delivery, self.last_event, self.last_tree, _ = _store.last_numbers(db)

    def now_s(self) -> float:
        return self._origin[0] + (time.monotonic() - self._origin[1]) * self.speed

    async def set_clock(self, model_s: float, speed: float) -> None:
        self._origin, self.speed = (model_s, time.monotonic()), speed
        await self.remember(clock=(model_s, time.time(), self.speed))

    async def remember(self, **facts: object) -> None:
        await self.database.run(lambda db: _store.write_facts(db, **facts))

    async def apply(self, event: Event, request: Request | None = None) -> Demand | None:
        """Make an event happen, once for each request id. Returns the demand that it adds.

        With no `request`, it is the scenario's next event.
        """
        # A client that hangs up must not leave a change stored but not in effect.
        return await asyncio.shield(self._apply(event, request))

    async def _apply(self, event: Event, request: Request | None) -> Demand | None:
        async with self._writing:
            if request is not None:
                done = await self.database.run(lambda db: _store.find_request(db, request.id))
                if done and done[0] != request.digest:
                    raise InputError("request_id: it has been used for another request")
                if done:
                    return await self.demand_named(done[1])
                event = await self._admitted(event)
            degraded = dict(self.state.degraded)
            degraded_after(self._scenario.network, degraded, event)
            scripted = self.state.scripted + (request is None)
            await self._commit(
                State(self.state.situation.after(event), degraded, scripted), event, request
            )
            return event.demand

    async def demand_named(self, name: str) -> Demand | None:
        return await self.database.run(lambda db: _store.find_demand(db, name))

    async def _admitted(self, event: Event) -> Event:
        demands = self.state.situation.demands
        if event.kind == "remove_demand" and all(d.id != event.demand_id for d in demands):
            raise Refused(grpc.StatusCode.NOT_FOUND, f"there is no demand {event.demand_id!r}")
        if event.demand is None:
            return event
        if len(demands) >= MAX_DEMANDS:
            words = f"there are already {MAX_DEMANDS} demands, which is the limit"
            raise Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, words)
        reserved = {later.demand.id for later in self._scenario.events if later.demand}
        number = (await self.database.run(_store.last_numbers))[-1]
        while True:
            number += 1
            name = event.demand.id or f"d{number}"
            if name not in reserved and not await self.demand_named(name):
                return replace(event, demand=replace(event.demand, id=name))
            if event.demand.id:
                raise Refused(grpc.StatusCode.ALREADY_EXISTS, f"the id {name!r} has been used")

    async def measure(self, successes: Mapping[LinkKey, float]) -> None:
        async with self._writing:
            situation = self.state.situation
            situation = replace(situation, measured={**situation.measured, **successes})
            await self._commit(replace(self.state, situation=situation), None, None)

    async def _commit(self, state: State, event: Event | None, request: Request | None) -> None:
        before = self.state

        def write(db: Connection) -> None:
            _store.write_state(db, before.situation.demands, state)
            if request and request.id:
                _store.write_request(
                    db, *request, event.demand.id if event and event.demand else ""
                )

        await self.database.run(write)
        self.state = state
        self.changed(before, event)

    async def add_replan(self, replan: Replan) -> None:
        self.last_event = await self.database.run(lambda db: _store.write_replan(db, replan))
        self.last_tree += len(replan.added)
        self.changes.notify()

    async def add_deliveries(self, nodes: Sequence[str], deliveries: Sequence[Delivered]) -> None:
        async def add() -> None:
            last = await self.database.run(
                lambda db: _store.write_deliveries(db, nodes, deliveries)
            )
            self.last_delivery = max(self.last_delivery, last)
            self.changes.notify()

        await asyncio.shield(add())
