"""The waiting and pipelined protocols with Bell-diagonal noise, compiled.

Read `machine` first, which describes the protocols. Most steps here have the name of the method in
`machine`, `edges`, `links` or `sink` that they repeat, and the tests hold the two forms equal pair
by pair. A *run* is one lane's attempts up to its herald, as in `attempts`. The kernel differs from
the machines in three ways.

A cursor takes the place of messages
------------------------------------

A stage is *settled* when it has done all that it can before the horizon, which is what `Idle` says
among machines. Giving a stage a slot back unsettles it. The cursor starts at the outlet. It goes
down to any child that is not settled, and lets a stage act only when both its children are. It goes
up when the stage has settled too, and the call ends when the outlet has.

Rings take the place of queues
------------------------------

Each stage owns a ring in the table `slots` and one in `pairs`. Its counters only ever grow, and a
mask wraps them round:

    ring    written up to   read up to      holds
    slots   freed           taken           the time from which each free slot is free
    slots   failed          released        the time of each purification round that failed
    pairs   made            used            the pairs that wait for the parent, earliest first

Exponents take the place of states
----------------------------------

A pair is three correlations, XX, YY and ZZ, and it holds each as minus the logarithm of its size.
Decay adds a rate times a time to these exponents, and a swap adds those of its two pairs. They
leave out what the pair's two outer qubits have lost in memory. That is added once for each qubit,
from its time of birth, when it is swapped, purified or delivered. So dephasing that is not
exponential needs only the qubit's whole age. The signs are the same for all the pairs that a stage
takes, so the stage has them.

YY is held with its sign reversed, so that the three correlations of a perfect pair are all 1.
"""

import math

import numpy as np

from swaptree._jit import jit, step
from swaptree._protocols.compiled import LINK_FIELDS, Rows, Table
from swaptree._protocols.steps import herald, is_busy, start_run, stretched, uniform, write_row
from swaptree._protocols.trees.stages import LINK, ROUND, SWAP

DELIVERY = 3  # The kind of the outlet, which is the last stage.

# A link, a swap, a purification round or the outlet. Flags are 0 or 1.
STAGE = np.dtype(
    [
        ("kind", np.int64),  # LINK, SWAP, ROUND or DELIVERY.
        ("parent", np.int64),  # The stage that takes its pairs, or -1 for the outlet.
        ("left", np.int64),  # Its children. A stage with one child has it on both sides.
        ("right", np.int64),
        ("takes", np.int64),  # The pairs that one firing takes from the left child.
        ("ring", np.int64),  # Where its rings start in `slots` and in `pairs`.
        ("mask", np.int64),  # The size of those rings, less 1.
        ("freed", np.int64),  # These six are the counters of the rings.
        ("taken", np.int64),
        ("made", np.int64),
        ("used", np.int64),
        ("failed", np.int64),
        ("released", np.int64),
        ("settled", np.int64),  # Whether it has done all that it can before the horizon.
        ("relayed", np.int64),  # In a waiting tree, the slots that it has passed on downwards.
        ("unordered", np.int64),  # Whether its pairs can be made or lost out of order.
        ("fired", np.int64),  # Its swaps, rounds or deliveries so far.
        ("expired", np.int64),  # Its pairs that have expired so far.
        ("fired_s", np.float64),  # The time of its last firing.
        ("delay_s", np.float64),  # The time from a firing until its outcome is known.
        ("return_s", np.float64),  # The time from a pair's expiry until its slot is free.
        ("cutoff_s", np.float64),  # The longest that its pairs may wait.
        ("noise", np.float64),  # The exponent that a firing adds. For a link, its XX and YY.
        ("zz_hz", np.float64),  # The decay rates at a swap's node, or else at the first end.
        ("xx_hz", np.float64),
        ("last_zz_hz", np.float64),  # The decay rates at the last end.
        ("last_xx_hz", np.float64),
        ("stretch_hz", np.float64),  # The `Stretch` of the same two memories.
        ("stretch_exponent", np.float64),
        ("last_stretch_hz", np.float64),
        ("last_stretch_exponent", np.float64),
        ("aged_s", np.float64),  # For the outlet, the sum of the delivered pairs' ages.
        ("zz_noise", np.float64),  # For a link, the exponent of its ZZ.
        ("yy_sign", np.float64),  # The signs in the pairs that a round or the outlet takes.
        ("zz_sign", np.float64),
        *LINK_FIELDS,
    ]
)
SLOT = np.dtype([("free_s", np.float64), ("failed_s", np.float64)])
PAIR = np.dtype(
    [
        ("time_s", np.float64),  # When it can first be used.
        ("expiry_s", np.float64),  # When it reaches its cutoff or the age limit.
        ("first_s", np.float64),  # When its qubit nearer the source was born.
        ("last_s", np.float64),  # When its other qubit was born.
        ("xx", np.float64),  # The exponents of its correlations.
        ("yy", np.float64),
        ("zz", np.float64),
    ]
)
# What holds for the whole tree. The table has one record.
TREE = np.dtype(
    [
        ("swap_success", np.float64),
        ("max_age_s", np.float64),
        ("start_s", np.float64),  # When the tree started.
        ("max_rate_hz", np.float64),  # Infinite if the source holds nothing back.
        ("waiting", np.int64),  # Whether the protocol is waiting, and not pipelined.
        ("newest", np.int64),  # Whether a firing takes the newest pairs, and not the oldest.
        ("in_order", np.int64),  # See `stages.in_order`.
        ("held", np.int64),  # Whether the root's slot comes back only at delivery.
        ("root_slots", np.int64),
    ]
)


# Indices are unsigned wherever it matters, because numba then skips its check for a negative one.
@step
def _at(stage: np.void, count: int) -> int:
    """Return the index in `slots` or `pairs` that one of a stage's counters points to."""
    return np.uint64(stage["ring"] + (count & stage["mask"]))  # type: ignore[return-value]


@step
def _restart(stage: np.void, slots: Table, time_s: float) -> None:
    """Give a stage one of its slots back, from `time_s` on."""
    slots[_at(stage, stage["freed"])]["free_s"] = time_s
    stage["freed"] += 1
    stage["settled"] = 0


@step
def _emit(
    tree: np.void, stage: np.void, pairs: Table, time_s: float, first_s: float, last_s: float
) -> np.void:
    """Add a pair to those that wait, in the order of time. The caller gives it its exponents."""
    place = stage["made"]
    stage["made"] += 1
    if stage["unordered"]:
        while place > stage["used"] and pairs[_at(stage, place - 1)]["time_s"] > time_s:
            pairs[_at(stage, place)] = pairs[_at(stage, place - 1)]
            place -= 1
    pair: np.void = pairs[_at(stage, place)]
    pair["time_s"] = time_s
    pair["first_s"] = first_s
    pair["last_s"] = last_s
    pair["expiry_s"] = min(min(first_s, last_s) + tree["max_age_s"], time_s + stage["cutoff_s"])
    return pair


@step
def _herald(tree: np.void, link: np.void, lane: np.void, pairs: Table, horizon_s: float) -> None:
    """Add a link's pair, if the run of this lane succeeds by the horizon."""
    if herald(link, lane, horizon_s):
        herald_s = lane["start_s"]
        born_s = herald_s - link["trip_s"]
        pair = _emit(tree, link, pairs, herald_s, born_s, born_s)
        pair["xx"] = link["noise"]
        pair["yy"] = link["noise"]
        pair["zz"] = link["zz_noise"]


@step
def _link_step(
    tree: np.void, link: np.void, slots: Table, pairs: Table, lanes: Table, horizon_s: float
) -> None:
    """Finish the runs that the last horizon cut short, and make a run for each free slot."""
    first_lane = np.uint64(link["lane"])
    end_lane = np.uint64(link["lane"] + link["lanes"])
    # Each slot that has been taken and has had no herald yet is a run that is under way.
    if link["taken"] > link["heralds"]:
        for index in range(first_lane, end_lane):
            if is_busy(lanes[index]):
                _herald(tree, link, lanes[index], pairs, horizon_s)
    while link["taken"] < link["freed"] and link["taken"] - link["heralds"] < link["lanes"]:
        # The slot goes to the idle lane that came free first.
        lane = lanes[first_lane]
        for index in range(first_lane + np.uint64(1), end_lane):
            other = lanes[index]
            if is_busy(lane) or (not is_busy(other) and other["start_s"] < lane["start_s"]):
                lane = other
        start_run(link, lane, slots[_at(link, link["taken"])]["free_s"])
        link["taken"] += 1
        _herald(tree, link, lane, pairs, horizon_s)


@step
def _earliest_s(child: np.void, pairs: Table, count: int) -> float:
    """Return when a settled child has `count` pairs, or infinity if not before the horizon."""
    if child["made"] - child["used"] < count:
        return math.inf
    return float(pairs[_at(child, child["used"] + count - 1)]["time_s"])


@step
def _loss_s(child: np.void, slots: Table, pairs: Table) -> float:
    """Return when a child next loses a slot's pair, by expiry or by a round that failed."""
    if not child["unordered"]:
        if child["used"] < child["made"]:
            return float(pairs[_at(child, child["used"])]["expiry_s"])
        return math.inf
    loss_s = math.inf
    if child["released"] < child["failed"]:
        loss_s = slots[_at(child, child["released"])]["failed_s"]
    for place in range(child["used"], child["made"]):
        loss_s = min(loss_s, pairs[_at(child, place)]["expiry_s"])
    return loss_s


@step
def _remove(child: np.void, pairs: Table, place: int) -> np.void:
    """Take a pair out of those that wait. It can be read until the child next makes one."""
    head = child["used"]
    if place > head:
        # It moves to the head of the ring, by way of the table's spare last record.
        pairs[-1] = pairs[_at(child, place)]
        for later in range(place, head, -1):
            pairs[_at(child, later)] = pairs[_at(child, later - 1)]
        pairs[_at(child, head)] = pairs[-1]
    child["used"] += 1
    pair: np.void = pairs[_at(child, head)]
    return pair


@step
def _release(child: np.void, slots: Table, pairs: Table, loss_s: float) -> None:
    """Give back the slot whose pair is lost at `loss_s`, as soon as both its ends know."""
    failure = slots[_at(child, child["released"])]
    if child["released"] < child["failed"] and failure["failed_s"] == loss_s:
        child["released"] += 1
        _restart(child, slots, loss_s + child["delay_s"])
        return
    place = child["used"]
    while pairs[_at(child, place)]["expiry_s"] != loss_s:
        place += 1
    expired = _remove(child, pairs, place)
    child["expired"] += 1
    _restart(child, slots, max(loss_s + child["return_s"], expired["time_s"]))


@step
def _take(child: np.void, pairs: Table, time_s: float, newest: bool) -> np.void:
    """Remove and return a child's oldest pair, or the newest that has come by `time_s`."""
    place = child["used"]
    if newest:
        while place + 1 < child["made"] and pairs[_at(child, place + 1)]["time_s"] <= time_s:
            place += 1
    return _remove(child, pairs, place)


@step
def _stored(stage: np.void, pair: np.void, time_s: float) -> tuple[float, float]:
    """Return what a pair's two qubits have added to the exponents of XX and ZZ by `time_s`."""
    first_age_s = time_s - pair["first_s"]
    last_age_s = time_s - pair["last_s"]
    xx = stage["xx_hz"] * first_age_s + stage["last_xx_hz"] * last_age_s
    zz = stage["zz_hz"] * first_age_s + stage["last_zz_hz"] * last_age_s
    xx += stretched(stage["stretch_hz"], stage["stretch_exponent"], first_age_s)
    xx += stretched(stage["last_stretch_hz"], stage["last_stretch_exponent"], last_age_s)
    return xx, zz


@step
def _state_at(stage: np.void, pair: np.void, time_s: float) -> tuple[float, float, float]:
    """Return a pair's XX, YY and ZZ at `time_s`, after the noise of the stage that takes it."""
    xx_lost, zz_lost = _stored(stage, pair, time_s)
    xx_lost += stage["noise"]
    zz_lost += stage["noise"]
    xx = math.exp(-pair["xx"] - xx_lost)
    yy = math.exp(-pair["yy"] - xx_lost)
    zz = math.exp(-pair["zz"] - zz_lost)
    return xx, stage["yy_sign"] * yy, stage["zz_sign"] * zz


@step
def _fire_swap(
    tree: np.void, stage: np.void, left: np.void, right: np.void, slots: Table, pairs: Table
) -> None:
    """Swap one pair of each child. After a failure, the stage keeps its slot for the next try."""
    fire_s = stage["fired_s"]
    known_s = fire_s + stage["delay_s"]
    a = _take(left, pairs, fire_s, tree["newest"])
    b = _take(right, pairs, fire_s, tree["newest"])
    succeeded = uniform(stage) < tree["swap_success"]
    if not (succeeded and tree["waiting"]):
        _restart(left, slots, known_s)
        _restart(right, slots, known_s)
    if succeeded:
        stage["taken"] += 1
        pair = _emit(tree, stage, pairs, known_s, a["first_s"], b["last_s"])
        # The two measured qubits end here, so all their time in this node's memory is added.
        stored_s = (fire_s - a["last_s"]) + (fire_s - b["first_s"])
        xx_lost = stage["noise"] + stage["xx_hz"] * stored_s
        if stage["stretch_hz"]:
            exponent = stage["stretch_exponent"]
            xx_lost += stretched(stage["stretch_hz"], exponent, fire_s - a["last_s"])
            xx_lost += stretched(stage["stretch_hz"], exponent, fire_s - b["first_s"])
        pair["xx"] = a["xx"] + b["xx"] + xx_lost
        pair["yy"] = a["yy"] + b["yy"] + xx_lost
        pair["zz"] = a["zz"] + b["zz"] + stage["noise"] + stage["zz_hz"] * stored_s


@step
def _fire_round(tree: np.void, stage: np.void, child: np.void, slots: Table, pairs: Table) -> None:
    """Run a round of DEJMPS on two pairs of the child, and keep the later of them."""
    fire_s = stage["fired_s"]
    known_s = fire_s + stage["delay_s"]
    a = _take(child, pairs, fire_s, tree["newest"])
    b = _take(child, pairs, fire_s, tree["newest"])
    kept = a if tree["newest"] else b
    _restart(child, slots, known_s)
    _restart(child, slots, known_s)
    xx_a, yy_a, zz_a = _state_at(stage, a, fire_s)
    xx_b, yy_b, zz_b = _state_at(stage, b, fire_s)
    # These are the formulas of docs/model.md, written in correlations.
    twice_success = 1 + yy_a * yy_b
    stage["taken"] += 1
    if uniform(stage) >= twice_success / 2:
        slots[_at(stage, stage["failed"])]["failed_s"] = fire_s
        stage["failed"] += 1
        return
    pair = _emit(tree, stage, pairs, known_s, kept["first_s"], kept["last_s"])
    # The new state has the kept qubits' decay so far in it. That is taken out again, because it
    # will be added from their birth when the pair is used.
    xx_lost, zz_lost = _stored(stage, pair, fire_s)
    pair["xx"] = -math.log((xx_a * xx_b + zz_a * zz_b) / twice_success) - xx_lost
    pair["yy"] = -math.log(abs(xx_a * zz_b + zz_a * xx_b) / twice_success) - xx_lost
    pair["zz"] = -math.log(abs(yy_a + yy_b) / twice_success) - zz_lost


@step
def _fire_outlet(
    tree: np.void, stage: np.void, root: np.void, slots: Table, pairs: Table, rows: Rows, count: int
) -> None:
    """Deliver the root's oldest pair into row `count`, and give the root its slot back."""
    time_s = stage["fired_s"]
    pair = _take(root, pairs, time_s, False)
    xx, yy, zz = _state_at(stage, pair, time_s)
    write_row(rows, count, time_s, xx, yy, zz)
    stage["aged_s"] += time_s - min(pair["first_s"], pair["last_s"])
    # The root began with its first `root_slots` slots, and `fired` already counts this delivery.
    slot_number = stage["fired"] + tree["root_slots"] - 1
    free_s = tree["start_s"] + slot_number / tree["max_rate_hz"]  # This is `sink.due_s`.
    if tree["held"]:
        free_s = max(time_s, free_s)
    _restart(root, slots, free_s)


@step
def _slot_s(tree: np.void, stage: np.void, slots: Table) -> float:
    """Return when a stage may next fire, as far as its own slots go."""
    if stage["kind"] == DELIVERY:
        return 0.0
    free_s: float = slots[_at(stage, stage["taken"])]["free_s"]
    if tree["in_order"]:
        return max(free_s, float(stage["fired_s"]))
    return free_s


@step
def _consumer_step(
    tree: np.void,
    stage: np.void,
    left: np.void,
    right: np.void,
    slots: Table,
    pairs: Table,
    horizon_s: float,
) -> bool:
    """Decide what a stage with settled children does next, and return whether it fires.

    It fires at its new `fired_s`, or it releases a child's lost slot, or it has settled.
    """
    if stage["taken"] < stage["freed"]:
        ready_s = max(_earliest_s(left, pairs, stage["takes"]), _earliest_s(right, pairs, 1))
        fire_s = max(_slot_s(tree, stage, slots), ready_s)
        left_loss_s = _loss_s(left, slots, pairs)
        right_loss_s = _loss_s(right, slots, pairs)
        loss_s = min(left_loss_s, right_loss_s)
        if loss_s <= min(fire_s, horizon_s):
            loser = right if right_loss_s < left_loss_s else left
            _release(loser, slots, pairs, loss_s)
            return False
        if fire_s <= horizon_s:
            stage["fired_s"] = fire_s
            stage["fired"] += 1
            return True
    stage["settled"] = 1
    return False


@jit
def advance(
    trees: Table,
    stages: Table,
    slots: Table,
    pairs: Table,
    lanes: Table,
    horizon_s: float,
    rows: Rows,
) -> int:
    """Run up to the horizon, or until `rows` is full. Return the number of rows filled."""
    tree = trees[0]
    cursor = len(stages) - 1
    count = 0
    while cursor >= 0 and count < len(rows):
        stage = stages[cursor]
        left = stages[np.uint64(stage["left"])]
        right = stages[np.uint64(stage["right"])]
        if tree["waiting"] and stage["relayed"] < stage["freed"]:
            # Its one slot has come back, so its children, which have stood still, start again.
            stage["relayed"] += 1
            _restart(left, slots, slots[_at(stage, 0)]["free_s"])
            _restart(right, slots, slots[_at(stage, 0)]["free_s"])

        if not (left["settled"] and right["settled"]):
            below = stage["right"] if left["settled"] else stage["left"]
            child = stages[np.uint64(below)]
            if child["kind"] == LINK:  # A link settles in one step, so the cursor need not move.
                _link_step(tree, child, slots, pairs, lanes, horizon_s)
                child["settled"] = 1
            else:
                cursor = below
        elif not _consumer_step(tree, stage, left, right, slots, pairs, horizon_s):
            if stage["settled"]:
                cursor = stage["parent"]
        elif stage["kind"] == SWAP:
            _fire_swap(tree, stage, left, right, slots, pairs)
        elif stage["kind"] == ROUND:
            _fire_round(tree, stage, left, slots, pairs)
        else:
            _fire_outlet(tree, stage, left, slots, pairs, rows, count)
            count += 1
    return count
