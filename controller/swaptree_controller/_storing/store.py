"""The transactions that store the director's records, and read its state back.

`write` stores all that one step changed. `read_stored` is its inverse: from what all the steps have
written, it makes what a new director starts from. The keys of the JSON here are a stored format,
and must stay readable.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from sqlite3 import Connection
from typing import Any

from swaptree._directing.messages import Record, Replan, Stored
from swaptree._directing.progress import Progress
from swaptree._directing.world import NetworkState, Situation
from swaptree._model.records import Demand
from swaptree._planning.plans import plain
from swaptree._scenario.scenario import Scenario
from swaptree_proto import _wire
from swaptree_proto.v1 import controller_pb2

# A repeat is recognised among this many of the latest requests, which bounds the table's size.
_KEPT_REQUESTS = 100_000
_PROGRESS = "SELECT rowid, json, pairs, due_s, done_s, overdue, refusal FROM demands"


def as_stored(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario as it will read back from JSON, so that the two can be compared."""
    return dict(json.loads(json.dumps(scenario.to_dict(), default=str)))


def read_facts(db: Connection) -> dict[str, Any]:
    return {key: json.loads(text) for key, text in db.execute("SELECT key, json FROM facts")}


def write_facts(db: Connection, **facts: object) -> None:
    rows = ((key, json.dumps(value)) for key, value in facts.items())
    db.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?)", rows)


def read_stored(db: Connection, scenario: Scenario) -> Stored:
    """Read the faults, the unfinished demands and the installed trees."""
    facts = read_facts(db)
    live = _progress(db, "NOT removed AND done_s IS NULL AND refusal IS NULL ORDER BY rowid")
    trees = []
    for text, start_s in db.execute(
        "SELECT json, start_s FROM trees WHERE NOT removed ORDER BY rowid"
    ):
        # The way through a message gives each field its type, and fills in newer fields.
        tree = _wire.tree_from(_wire.tree_message(json.loads(text)))
        trees.append((replace(tree, _qkd=scenario.network.hardware.qkd), start_s))
    return Stored(
        scenario=scenario,
        state=_read_state(facts["state"]),
        progress=list(live.values()),
        trees=trees,
        last_tree=last_number(db, "trees"),
        connected=facts["connected"],
        unlisted=[(tree, cut_off) for tree, cut_off in facts.get("unlisted", ())],
    )


def _read_state(saved: dict[str, Any]) -> NetworkState:
    """Read the network's condition, as `_write_state` wrote it."""
    situation = Situation(
        frozenset(saved["failed_nodes"]),
        frozenset((a, b) for a, b in saved["failed_links"]),
        {name: (attempts_hz, memories) for name, attempts_hz, memories in saved["capacities"]},
        {(a, b): success for a, b, success in saved["measured"]},
    )
    degraded = {(a, b): success for a, b, success in saved["degraded"]}
    return NetworkState(situation, degraded, saved["scripted"])


def write(db: Connection, record: Record) -> None:
    """Store all that one step of the director changed."""
    write_facts(db, **record.facts)
    if record.state:
        _write_state(db, record.state)
    if record.applied:
        _write_applied(db, record.applied)
    added = ((demand.id, json.dumps(plain(demand))) for demand in record.added)
    db.executemany("INSERT INTO demands (id, json) VALUES (?, ?)", added)
    db.executemany(
        "UPDATE demands SET due_s = ?, overdue = ?, refusal = ? WHERE id = ?",
        ((each.due_s, each.overdue, each.refusal, each.demand.id) for each in record.marked),
    )
    db.executemany("UPDATE demands SET removed = 1 WHERE id = ?", zip(record.removed))
    for listed in record.listed:
        _write_replan(db, *listed)
    db.executemany("UPDATE trees SET removed = 1 WHERE id = ?", zip(record.stopped))
    db.executemany("UPDATE trees SET start_s = ?2 WHERE id = ?1", record.starts.items())
    for request, demand_id in record.requests:
        if not request.id:
            continue
        db.execute("INSERT INTO requests VALUES (?, ?, ?)", (request.id, request.digest, demand_id))
        oldest = last_number(db, "requests") - _KEPT_REQUESTS
        db.execute("DELETE FROM requests WHERE rowid <= ?", (oldest,))


def _write_applied(db: Connection, applied: Scenario) -> None:
    """Store a new network, with the nodes that earlier ones had, whose agents may still attach."""
    facts = read_facts(db)
    previous = facts.get("applied") or facts["scenario"]
    former_nodes = {node["name"] for node in previous["nodes"]}.union(facts.get("retired", ()))
    retired = former_nodes - applied.network.nodes.keys()
    write_facts(db, applied=as_stored(applied), retired=sorted(retired))


def _write_state(db: Connection, state: NetworkState) -> None:
    """Store the network's condition. JSON has no pairs as keys, so mappings become lists."""
    situation = state.situation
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


def _progress(db: Connection, where: str, *values: object) -> dict[int, Progress]:
    """Return the demands that an SQL condition selects, by the order in which they were added."""
    rows = db.execute(f"{_PROGRESS} WHERE {where}", values)
    return {
        number: Progress(Demand(**json.loads(text)), pairs, due_s, done_s, bool(overdue), refusal)
        for number, text, pairs, due_s, done_s, overdue, refusal in rows
    }


def find_demand(db: Connection, name: str, listed: bool = False) -> Progress | None:
    """Return the demand that has or had this id. With `listed`, a removed one is not found."""
    return next(iter(_progress(db, "id = ? AND NOT (removed AND ?)", name, listed).values()), None)


def read_demands(db: Connection, after: int, most: int) -> dict[int, Progress]:
    """Return a page of the demands that have not been removed, oldest first."""
    return _progress(db, "NOT removed AND rowid > ? ORDER BY rowid LIMIT ?", after, most)


def read_finished(db: Connection, most: int) -> dict[int, Progress]:
    """Return the finished demands that had their last pairs most recently."""
    finished = "NOT removed AND (done_s IS NOT NULL OR refusal IS NOT NULL)"
    return _progress(db, f"{finished} ORDER BY last_s DESC LIMIT ?", most)


def find_request(db: Connection, request_id: str) -> tuple[bytes, str] | None:
    """Return the digest of the request with this id and the demand that it added, if it is done."""
    query = "SELECT digest, demand FROM requests WHERE id = ?"
    row: tuple[bytes, str] | None = db.execute(query, (request_id,)).fetchone()
    return row


def last_number(db: Connection, table: str) -> int:
    """Return the number of a table's newest row, or 0 if it has none."""
    return int(db.execute(f"SELECT coalesce(max(rowid), 0) FROM {table}").fetchone()[0])


def _write_replan(
    db: Connection, replan: Replan, cut: Sequence[str], missed: Sequence[str]
) -> None:
    """Store a re-plan as an event, with its new trees.

    `cut` are the trees that a failure stopped. Their last pairs may never have been reported, so
    the event gives each a gap, from its last stored pair until now. `missed` are the demands whose
    deadlines have passed.
    """
    event = plain(replan)
    gaps = []
    for name in cut:
        query = "SELECT demand, coalesce(last_s, start_s) FROM trees WHERE id = ?"
        demand, after_s = db.execute(query, (name,)).fetchone()
        gaps.append({"tree": name, "demand": demand, "after_s": after_s, "until_s": replan.time_s})
    if gaps:
        trees = f"tree {cut[0]}" if len(cut) == 1 else f"{len(cut)} trees"
        after_s = min(gap["after_s"] for gap in gaps)
        event["reason"] += f"; gap: pairs of {trees} after {after_s:.2f} s may be lost"
    db.executemany(
        "INSERT INTO trees (id, demand, source, destination, json) VALUES (?, ?, ?, ?, ?)",
        ((t.id, t.demand, t.source, t.destination, json.dumps(plain(t))) for t in replan.added),
    )
    db.execute(
        "INSERT INTO events (json) VALUES (?)",
        (json.dumps(event | {"gaps": gaps, "missed": missed}),),
    )


def read_events(db: Connection, after: int, last: int) -> list[controller_pb2.Event]:
    """Return the events after the sequence number `after`, up to and with `last`."""
    rows = db.execute("SELECT * FROM events WHERE sequence > ? AND sequence <= ?", (after, last))
    events = []
    for number, text in rows:
        fields = json.loads(text)
        fields["added"] = map(_wire.tree_message, fields["added"])
        events.append(controller_pb2.Event(sequence=number, **fields))
    return events
