"""The open state file, with the clock and the counts that go with it.

Model time keeps running while the controller is down, as it does for the agents. The file therefore
holds one reading of the clock: a model time, the date of that reading, and the speed. On a restart
the model time is worked out from that.
"""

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
    """The controller's access to its state.

    Args:
        path: The state file.
        speed: The model seconds in one real second.
        keep: How many of the newest deliveries to keep, or None for all.
    """

    def __init__(self, path: Path, speed: float, keep: int | None) -> None:
        self._path = path
        self._speed = speed
        self._keep = keep
        self.database = Database(path)
        # This is notified whenever something has been stored, which wakes the clients' streams.
        self.changes = Changes()
        # The stored facts as they were at the opening, such as the seed and the name of the run.
        self.facts: dict[str, Any] = {}
        # The sequence numbers of the oldest and newest stored delivery, and of the newest event.
        self.first_delivery = 1
        self.last_delivery = 0
        self.last_event = 0
        # The model time at which the clock was last set, and the monotonic time of that moment.
        self._set_model_s = 0.0
        self._set_wall_s = time.monotonic()

    async def open(self, scenario: Scenario, seed: int | None) -> Stored:
        """Make a new state or check an old one, prune it, start the clock and return it."""

        def transaction(db: Connection) -> Stored:
            with error_prefix(str(self._path)):
                stored, self.facts = reopening.opened(db, scenario, seed)
            self.last_delivery = store.last_number(db, "deliveries")
            self.last_event = store.last_number(db, "events")
            return stored

        stored = await self.database.run(transaction)
        while True:  # A lower limit than before may take several batches.
            self.first_delivery = await self.database.run(
                lambda db: deliveries.prune(db, self._keep)
            )
            if not self._keep or self.last_delivery - self.first_delivery < self._keep:
                break
        model_s, date_s, speed = self.facts["clock"]
        await self.set_clock(model_s + max(time.time() - date_s, 0) * speed, self._speed)
        return stored

    def now(self) -> Now:
        """Return the model time, the real time and the speed."""
        wall_s = time.monotonic()
        model_s = self._set_model_s + (wall_s - self._set_wall_s) * self._speed
        return Now(model_s, wall_s, self._speed)

    async def set_clock(self, model_s: float, speed: float) -> None:
        """Let model time run on from this value at this speed, and store that."""
        self._set_model_s = model_s
        self._set_wall_s = time.monotonic()
        self._speed = speed
        await self.write(Record(facts={"clock": (model_s, time.time(), speed)}))

    async def write(self, record: Record) -> None:
        """Store what one step of the director changed. An empty record costs no transaction."""
        if record != Record():
            await self.database.run(lambda db: store.write(db, record))
            self.last_event += len(record.listed)
            self.changes.notify()

    async def add_deliveries(
        self, nodes: Sequence[str], pairs: Sequence[Delivered]
    ) -> deliveries.Kept:
        """Store the pairs that the agent of these nodes has sent."""
        kept = await self.database.run(
            lambda db: deliveries.write_deliveries(db, nodes, pairs, self._keep)
        )
        self.last_delivery = max(self.last_delivery, kept.last)
        self.first_delivery = max(self.first_delivery, kept.first)
        self.changes.notify()
        return kept

    async def outcome_of(self, request: Request) -> str | None:
        """Return None for a new request, and otherwise the id of any demand that it added.

        Raises:
            InputError: If its id was used for a request with other content.
        """
        done = await self.database.run(lambda db: store.find_request(db, request.id))
        if done is None:
            return None
        digest, demand_id = done
        if digest != request.digest:
            raise InputError("request_id: it has been used for another request")
        return demand_id

    async def find(self, name: str, listed: bool = False) -> Progress | None:
        """Return the demand that has or had this id. With `listed`, a removed one is not found."""
        return await self.database.run(lambda db: store.find_demand(db, name, listed))

    async def free_id(self, taken: Collection[str]) -> str:
        """Return an id of the form d1, d2 and so on that no demand has had, and is not taken."""
        number = await self.database.run(lambda db: store.last_number(db, "demands")) + 1
        while f"d{number}" in taken or await self.find(f"d{number}"):
            number += 1
        return f"d{number}"
