"""What the controller keeps, as transactions on its database."""

import json
from collections.abc import Sequence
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

_KEPT_REQUESTS = 100_000
_PROGRESS = "SELECT rowid, json, pairs, due_s, done_s, overdue, refusal FROM demands"


def as_stored(scenario: Scenario) -> dict[str, Any]:
    return dict(json.loads(json.dumps(scenario.to_dict(), default=str)))


def read_facts(db: Connection) -> dict[str, Any]:
    return {key: json.loads(text) for key, text in db.execute("SELECT key, json FROM facts")}


def write_facts(db: Connection, **facts: object) -> None:
    rows = ((key, json.dumps(value)) for key, value in facts.items())
    db.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?)", rows)


def read_stored(db: Connection, scenario: Scenario) -> Stored:
    facts = read_facts(db)
    saved, unlisted = facts["state"], [(name, cut) for name, cut in facts.get("unlisted", ())]
    situation = Situation(
        frozenset(saved["failed_nodes"]),
        frozenset((a, b) for a, b in saved["failed_links"]),
        {name: (attempts_hz, memories) for name, attempts_hz, memories in saved["capacities"]},
        {(a, b): success for a, b, success in saved["measured"]},
    )
    state = NetworkState(situation, {(a, b): p for a, b, p in saved["degraded"]}, saved["scripted"])
    live = _progress(db, "NOT removed AND done_s IS NULL AND refusal IS NULL ORDER BY rowid")
    rows = db.execute("SELECT json, start_s FROM trees WHERE NOT removed ORDER BY rowid")
    trees = [(_wire.tree_from(_wire.tree_message(json.loads(text))), s) for text, s in rows]
    last_tree = last_number(db, "trees")
    return Stored(scenario, state, [*live.values()], trees, last_tree, facts["connected"], unlisted)


def write(db: Connection, record: Record) -> None:
    write_facts(db, **record.facts)
    if record.state:
        _write_state(db, record.state)
    if record.applied:
        facts = read_facts(db)
        known = {node["name"] for node in (facts.get("applied") or facts["scenario"])["nodes"]}
        retired = known.union(facts.get("retired", ())) - record.applied.network.nodes.keys()
        write_facts(db, applied=as_stored(record.applied), retired=sorted(retired))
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
    for (name, digest), demand in (each for each in record.requests if each[0].id):
        db.execute("INSERT INTO requests VALUES (?, ?, ?)", (name, digest, demand))
        oldest = last_number(db, "requests") - _KEPT_REQUESTS
        db.execute("DELETE FROM requests WHERE rowid <= ?", (oldest,))


def _write_state(db: Connection, state: NetworkState) -> None:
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
    rows = db.execute(f"{_PROGRESS} WHERE {where}", values)
    return {
        number: Progress(Demand(**json.loads(text)), pairs, due_s, done_s, bool(overdue), refusal)
        for number, text, pairs, due_s, done_s, overdue, refusal in rows
    }


def find_demand(db: Connection, name: str, listed: bool = False) -> Progress | None:
    """The demand that has or had this id. If `listed`, not one that has been removed."""
    return next(iter(_progress(db, "id = ? AND NOT (removed AND ?)", name, listed).values()), None)


def read_demands(db: Connection, after: int, most: int) -> dict[int, Progress]:
    """The listed demands, by the order of their coming."""
    return _progress(db, "NOT removed AND rowid > ? ORDER BY rowid LIMIT ?", after, most)


def read_finished(db: Connection, most: int) -> dict[int, Progress]:
    finished = "NOT removed AND (done_s IS NOT NULL OR refusal IS NOT NULL)"
    return _progress(db, f"{finished} ORDER BY last_s DESC LIMIT ?", most)


def find_request(db: Connection, name: str) -> tuple[bytes, str] | None:
    """The digest of the request with this id, and the demand that it was about."""
    row = db.execute("SELECT digest, demand FROM requests WHERE id = ?", (name,)).fetchone()
    return (row[0], row[1]) if row else None


def last_number(db: Connection, table: str) -> int:
    return int(db.execute(f"SELECT coalesce(max(rowid), 0) FROM {table}").fetchone()[0])


def _write_replan(
    db: Connection, replan: Replan, cut: Sequence[str], missed: Sequence[str]
) -> None:
    """`cut` are the trees that a failure stopped, whose last pairs may never have been reported."""
    event, gaps = plain(replan), []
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
    rows = db.execute("SELECT * FROM events WHERE sequence > ? AND sequence <= ?", (after, last))
    events = []
    for number, text in rows:
        fields = json.loads(text)
        fields["added"] = map(_wire.tree_message, fields["added"])
        events.append(controller_pb2.Event(sequence=number, **fields))
    return events
