"""The transactions that store, prune and read deliveries.

Each pair is stored exactly once. A tree's source numbers its pairs, and sends each again until it
is acknowledged. The highest number of each tree is stored in the same transaction as the pairs, so
a pair whose number is not above that is a repeat.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from sqlite3 import Connection
from typing import NamedTuple

import grpc

from swaptree._directing.progress import Progress
from swaptree._errors import InputError
from swaptree._protocols.messages import Delivered
from swaptree_controller._storing.store import find_demand, last_number
from swaptree_proto._serving import Refused
from swaptree_proto.v1 import controller_pb2

# One transaction prunes at most this many, so that it does not hold up the others for long.
_PRUNED_AT_ONCE = 100_000


class Kept(NamedTuple):
    """The outcome of storing some deliveries.

    Attributes:
        first: The sequence number of the oldest delivery that is now kept.
        last: That of the newest.
        pairs: The pairs that were stored, by their demand's id, in order of time.
        progress: How far each of those demands has now got.
    """

    first: int
    last: int
    pairs: Mapping[str, Sequence[Delivered]]
    progress: Sequence[Progress]


def write_deliveries(
    db: Connection, nodes: Collection[str], deliveries: Sequence[Delivered], keep: int | None
) -> Kept:
    """Store the pairs that are new and still wanted, and prune all but the newest `keep`.

    `nodes` are those of the agent that sent them. Only a tree's source may deliver for it.
    """
    highest_number = {}
    demand_of = {}
    for tree in {delivered.tree for delivered in deliveries}:
        highest_number[tree], demand_of[tree] = _check_tree(db, tree, nodes)
    demands = _find_demands(db, set(demand_of.values()))
    new = _without_repeats(deliveries, highest_number)

    # Of the pairs that could be a finite demand's last, the earliest count.
    rows = []
    latest_s = {}
    pairs: dict[str, list[Delivered]] = {}
    for delivered in sorted(new, key=lambda delivered: delivered.time_s):
        tree, _, time_s, fidelity, bit_error, phase_error = delivered
        progress = demands[demand_of[tree]]
        if progress.pairs + len(pairs.get(progress.demand.id, ())) == progress.demand.pairs:
            continue
        latest_s[tree] = time_s
        pairs.setdefault(progress.demand.id, []).append(delivered)
        rows.append((time_s, tree, fidelity, bit_error, phase_error))

    db.executemany("INSERT INTO deliveries VALUES (NULL, ?, ?, ?, ?, ?)", rows)
    db.executemany(
        "UPDATE trees SET delivered = ?, last_s = coalesce(?, last_s) WHERE id = ?",
        ((number, latest_s.get(tree), tree) for tree, number in highest_number.items()),
    )
    for demand_id, stored in pairs.items():
        _count_pairs(db, demands[demand_id], stored)
    updated = list(_find_demands(db, pairs).values())
    return Kept(prune(db, keep), last_number(db, "deliveries"), pairs, updated)


def _check_tree(db: Connection, tree: str, nodes: Collection[str]) -> tuple[int, str]:
    """Return a tree's highest stored number and its demand, if its source is among the nodes."""
    row = db.execute("SELECT delivered, demand, source FROM trees WHERE id = ?", (tree,)).fetchone()
    if row is not None:
        highest_number, demand_id, source = row
        if source in nodes:
            return highest_number, demand_id
    raise InputError(f"this agent cannot deliver for the tree {tree!r}")


def _find_demands(db: Connection, ids: Collection[str]) -> dict[str, Progress]:
    found = {demand_id: find_demand(db, demand_id) for demand_id in ids}
    return {demand_id: progress for demand_id, progress in found.items() if progress}


def _without_repeats(
    deliveries: Sequence[Delivered], highest_number: dict[str, int]
) -> list[Delivered]:
    """Return the pairs that have not been seen before, and raise each tree's highest number."""
    new = []
    for delivered in deliveries:
        tree, number, *measures = delivered
        if not all(map(math.isfinite, measures)):
            raise InputError(f"a delivery of the tree {tree!r} is not finite")
        if number > highest_number[tree]:
            highest_number[tree] = number
            new.append(delivered)
    return new


def _count_pairs(db: Connection, progress: Progress, stored: Sequence[Delivered]) -> None:
    """Add newly stored pairs to a demand's count, and mark it as done if that was all of them."""
    count = progress.pairs + len(stored)
    query = "UPDATE demands SET pairs = ?, last_s = max(last_s, ?) WHERE id = ?"
    db.execute(query, (count, stored[-1].time_s, progress.demand.id))
    if count == progress.demand.pairs:
        db.execute("UPDATE demands SET done_s = last_s WHERE id = ?", (progress.demand.id,))


def _first_delivery(db: Connection) -> int:
    return int(db.execute("SELECT coalesce(min(sequence), 1) FROM deliveries").fetchone()[0])


def prune(db: Connection, keep: int | None) -> int:
    """Drop a batch of the deliveries before the newest `keep`, and return the oldest's number."""
    if keep:
        until = min(last_number(db, "deliveries") - keep, _first_delivery(db) + _PRUNED_AT_ONCE)
        db.execute("DELETE FROM deliveries WHERE sequence <= ?", (until,))
    return _first_delivery(db)


def read_deliveries(
    db: Connection, after: int, most: int, last: int, demand: str, may_skip: bool
) -> tuple[int, list[controller_pb2.Delivery]]:
    """Read a batch of deliveries, and return the next cursor with them.

    Args:
        db: The connection.
        after: The cursor, which is the sequence number after which to start.
        most: How many sequence numbers to look through.
        last: The sequence number at which to stop.
        demand: The id of the demand whose pairs are wanted, or "" for all.
        may_skip: Whether to start at the oldest that is kept, if the cursor is before that.
    """
    first = _first_delivery(db)
    if after < first - 1 and not may_skip:
        raise Refused(
            grpc.StatusCode.OUT_OF_RANGE,
            f"after_sequence: the oldest delivery that is kept is {first}; those from {after + 1} "
            "up to it have been pruned",
        )
    after = max(after, first - 1)
    last = min(after + most, last)
    rows = db.execute(
        "SELECT sequence, time_s, tree, demand, source, destination, fidelity, bit_error,"
        " phase_error FROM deliveries JOIN trees ON trees.id = tree"
        " WHERE sequence > ? AND sequence <= ? AND ? IN ('', demand) ORDER BY sequence",
        (after, last, demand),
    )
    names = [column[0] for column in rows.description]
    return last, [controller_pb2.Delivery(**dict(zip(names, row, strict=True))) for row in rows]
