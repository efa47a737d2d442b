"""The open state file, with the counts and the clock that go with it."""

import time
from collections.abc import Collection, Sequence
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from swaptree._directing.messages import Now, Record, Request, Stored
from swaptree._directing.progress import Progress
from swaptree._errors import InputError
from swaptree._protocols.messages import Delivered
from swaptree._scenario.loading import error_prefix
from swaptree._scenario.scenario import Scenario
from swaptree_controller._changes import Changes
from swaptree_controller._storing import deliveries, reopening, store
from swaptree_controller._storing.database import Database


class Ledger:
    """`changes` tells of each delivery and event that has been stored."""

    def __init__(self, path: Path, speed: float, keep: int | None) -> None:
        self._path, self._speed, self._keep = path, speed, keep
        self.database, self.changes = Database(path), Changes()
        self.facts: dict[str, Any] = {}
        self.first_delivery, self.last_delivery, self.last_event = 1, 0, 0
        self._origin = (0.0, time.monotonic())

    async def open(self, scenario: Scenario, seed: int | None) -> Stored:
        def opened(db: Connection) -> Stored:
            with error_prefix(str(self._path)):
                stored, self.facts = reopening.opened(db, scenario, seed)
            self.last_delivery, self.last_event = (
                store.last_number(db, t) for t in ("deliveries", "events")
            )
            return stored

        stored = await self.database.run(opened)
        while True:
            self.first_delivery = await self.database.run(
                lambda db: deliveries.prune(db, self._keep)
            )
            if not self._keep or self.last_delivery - self.first_delivery < self._keep:
                break
        model_s, wall_s, speed = self.facts["clock"]
        await self.set_clock(model_s + max(time.time() - wall_s, 0) * speed, self._speed)
        return stored

    def now(self) -> Now:
        wall_s = time.monotonic()
        return Now(self._origin[0] + (wall_s - self._origin[1]) * self._speed, wall_s, self._speed)

    async def set_clock(self, model_s: float, speed: float) -> None:
        self._origin, self._speed = (model_s, time.monotonic()), speed
        await self.write(Record(facts={"clock": (model_s, time.time(), speed)}))

    async def write(self, record: Record) -> None:
        if record != Record():
            await self.database.run(lambda db: store.write(db, record))
            self.last_event += len(record.listed)
            self.changes.notify()

    async def add_deliveries(
        self, nodes: Sequence[str], pairs: Sequence[Delivered]
    ) -> deliveries.Kept:
        kept = await self.database.run(
            lambda db: deliveries.write_deliveries(db, nodes, pairs, self._keep)
        )
        self.last_delivery = max(self.last_delivery, kept.last)
        self.first_delivery = max(self.first_delivery, kept.first)
        self.changes.notify()
        return kept

    async def repeats(self, request: Request) -> tuple[bytes, str] | None:
        """What is stored of this request, if it has been done."""
        done = await self.database.run(lambda db: store.find_request(db, request.id))
        if done and done[0] != request.digest:
            raise InputError("request_id: it has been used for another request")
        return done

    async def find(self, name: str, listed: bool = False) -> Progress | None:
        return await self.database.run(lambda db: store.find_demand(db, name, listed))

    async def free_id(self, taken: Collection[str]) -> str:
        number = await self.database.run(lambda db: store.last_number(db, "demands")) + 1
        while f"d{number}" in taken or await self.find(f"d{number}"):
            number += 1
        return f"d{number}"
