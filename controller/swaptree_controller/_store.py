"""What the controller keeps, as transactions on its database."""

import collections
import dataclasses
import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from sqlite3 import Connection
from typing import Any

from swaptree._errors import InputError
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._planning.plans import plain
from swaptree._planning.policy import LinkKey, Situation
from swaptree._protocols.messages import Delivered
from swaptree._running.results import Replan
from swaptree_proto import _wire
from swaptree_proto.v1 import controller_pb2

_KEPT_REQUESTS = 100_000


@dataclass(frozen=True, slots=True)
class State:
    """`degraded` is the physical truth, which planning never sees. `scripted` counts the
    scenario's events that have happened."""

    situation: Situation
    degraded: Mapping[LinkKey, float] = field(default_factory=dict)
    scripted: int = 0


def read_facts(db: Connection) -> dict[str, Any]:
    return {key: json.loads(text) for key, text in db.execute("SELECT key, json FROM facts")}


def write_facts(db: Connection, **facts: object) -> None:
    rows = ((key, json.dumps(value)) for key, value in facts.items())
    db.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?)", rows)


def read_state(db: Connection) -> State:
    saved = read_facts(db)["state"]
    situation = Situation(
        tuple(demand for demand, _ in read_demands(db).values()),
        frozenset(saved["failed_nodes"]),
        frozenset((a, b) for a, b in saved["failed_links"]),
        {name: (attempts_hz, memories) for name, attempts_hz, memories in saved["capacities"]},
        {(a, b): success for a, b, success in saved["measured"]},
    )
    return State(situation, {(a, b): p for a, b, p in saved["degraded"]}, saved["scripted"])


def write_state(db: Connection, before: Sequence[Demand], state: State) -> None:
    situation = state.situation
    old, new = (
        {demand.id: demand for demand in demands} for demands in (before, situation.demands)
    )
    db.executemany(
        "UPDATE demands SET removed = 1 WHERE id = ?", ((n,) for n in old if n not in new)
    )
    db.executemany(
        "INSERT INTO demands (id, json) VALUES (?, ?)",
        ((name, json.dumps(plain(demand))) for name, demand in new.items() if name not in old),
    )
    write_facts(
        db,
        state={
            "failed_nodes": sorted(situation.failed_nodes),
            "failed_links": sorted(situation.failed_links),
            "capacities": [(name, *capacity) for name, capacity in situation.capacities.items()],
            "measured": [(*key, success) for key, success in situation.measured.items()],
            "degraded": [(*key, success) for key, success in state.degraded.items()],
            "scripted": state.scripted,
        },
    )


def find_demand(db: Connection, name: str) -> Demand | None:
    """The demand that has or had this id."""
    row = db.execute("SELECT json FROM demands WHERE id = ?", (name,)).fetchone()
    return Demand(**json.loads(row[0])) if row else None


def read_demands(db: Connection) -> dict[int, tuple[Demand, int]]:
    """The current demands with their stored pairs, by the order of their coming."""
    rows = db.execute("SELECT rowid, json, pairs FROM demands WHERE NOT removed ORDER BY rowid")
    return {number: (Demand(**json.loads(text)), pairs) for number, text, pairs in rows}


def find_request(db: Connection, name: str) -> tuple[bytes, str] | None:
    """The digest of the request with this id, and the demand that it was about."""
    row = db.execute("SELECT digest, demand FROM requests WHERE id = ?", (name,)).fetchone()
    return (row[0], row[1]) if row else None


def write_request(db: Connection, name: str, digest: bytes, demand: str) -> None:
    db.execute("INSERT INTO requests VALUES (?, ?, ?)", (name, digest, demand))
    db.execute("DELETE FROM requests WHERE rowid <= ?", (_last(db, "requests") - _KEPT_REQUESTS,))


def _last(db: Connection, table: str) -> int:
    return int(db.execute(f"SELECT coalesce(max(rowid), 0) FROM {table}").fetchone()[0])


def last_numbers(db: Connection) -> list[int]:
    """How many deliveries, events, trees and demands there have been."""
    return [_last(db, table) for table in ("deliveries", "events", "trees", "demands")]


def read_trees(db: Connection) -> list[tuple[Tree, float | None]]:
    rows = db.execute("SELECT json, start_s FROM trees WHERE NOT removed ORDER BY rowid")
    return [
        (_wire.tree_from(_wire.tree_message(json.loads(text))), start_s) for text, start_s in rows
    ]


def write_replan(db: Connection, replan: Replan) -> int:
    db.executemany("UPDATE trees SET removed = 1 WHERE id = ?", zip(replan.removed))
    db.executemany(
        "INSERT INTO trees (id, demand, source, destination, json) VALUES (?, ?, ?, ?, ?)",
        ((t.id, t.demand, t.source, t.destination, json.dumps(plain(t))) for t in replan.added),
    )
    db.execute("INSERT INTO events (json) VALUES (?)", (json.dumps(dataclasses.asdict(replan)),))
    return _last(db, "events")


def write_starts(db: Connection, starts: Mapping[str, float]) -> None:
    db.executemany("UPDATE trees SET start_s = ? WHERE id = ?", ((s, n) for n, s in starts.items()))


def write_deliveries(
    db: Connection, nodes: Collection[str], deliveries: Sequence[Delivered]
) -> int:
    """Store those that are new, from the agent of `nodes`. Returns the last sequence."""
    trees, fresh = {}, collections.Counter[str]()
    for name in {delivered.tree for delivered in deliveries}:
        query = "SELECT delivered, demand, source FROM trees WHERE id = ?"
        row = db.execute(query, (name,)).fetchone()
        if row is None or row[2] not in nodes:
            raise InputError(f"this agent cannot deliver for the tree {name!r}")
        trees[name] = list(row)
    rows = []
    for delivered in deliveries:
        if not all(map(math.isfinite, delivered[2:])):
            raise InputError(f"a delivery of the tree {delivered.tree!r} is not finite")
        if delivered.number > trees[delivered.tree][0]:
            trees[delivered.tree][0] = delivered.number
            fresh[trees[delivered.tree][1]] += 1
            rows.append((delivered.time_s, delivered.tree, *delivered[3:]))
    db.executemany("INSERT INTO deliveries VALUES (NULL, ?, ?, ?, ?, ?)", rows)
    marks = ((row[0], name) for name, row in trees.items())
    db.executemany("UPDATE trees SET delivered = ? WHERE id = ?", marks)
    db.executemany(
        "UPDATE demands SET pairs = pairs + ? WHERE id = ?", ((k, n) for n, k in fresh.items())
    )
    return _last(db, "deliveries")


def read_deliveries(
    db: Connection, after: int, last: int, demand: str
) -> list[controller_pb2.Delivery]:
    rows = db.execute(
        "SELECT sequence, time_s, tree, demand, source, destination, fidelity, bit_error,"
        " phase_error FROM deliveries JOIN trees ON trees.id = tree"
        " WHERE sequence > ? AND sequence <= ? AND ? IN ('', demand) ORDER BY sequence",
        (after, last, demand),
    )
    names = [column[0] for column in rows.description]
    return [controller_pb2.Delivery(**dict(zip(names, row, strict=True))) for row in rows]


def read_events(db: Connection, after: int, last: int) -> list[controller_pb2.Event]:
    rows = db.execute("SELECT * FROM events WHERE sequence > ? AND sequence <= ?", (after, last))
    events = []
    for number, text in rows:
        fields = json.loads(text)
        fields["added"] = map(_wire.tree_message, fields["added"])
        events.append(controller_pb2.Event(sequence=number, **fields))
    return events
