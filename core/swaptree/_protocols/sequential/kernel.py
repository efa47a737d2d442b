"""The sequential protocol with Bell-diagonal noise, compiled. It does what `machine` does.

One vertex is at work at a time, so a cursor is all the scheduling that it needs. A vertex's row
holds its one pair, with the exponents of what its inner qubits have lost in memory. The last row is
the outlet.
"""

import functools
import math

import numpy as np

from swaptree._jit import jit, step
from swaptree._model.physics import decay_rates
from swaptree._model.tree import vertices
from swaptree._protocols.compiled import LANE, LINK_FIELDS, Compiled, Rows, Table
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts
from swaptree._protocols.sequential import turns
from swaptree._protocols.steps import herald, start_run, uniform, write_row
from swaptree._protocols.streams import stream_key

_VERTEX = np.dtype(
    [(name, np.int64) for name in ("parent", "left", "right", "first", "second", "leaf")]
    + [(name, np.int64) for name in ("both_started", "fired", "expired")]
    + [(name, np.float64) for name in ("delay_s", "return_s", "cutoff_s", "zz_hz", "xx_hz")]
    + [(name, np.float64) for name in ("time_s", "expiry_s", "first_s", "last_s", "zz", "xx")]
    + LINK_FIELDS
)
_RUN = np.dtype(
    [(name, np.float64) for name in ("swap_success", "max_age_s", "start_s", "max_rate_hz")]
    + [(name, np.float64) for name in ("fresh_zz", "fresh_xx", "last_zz_hz", "last_xx_hz")]
    + [("aged_s", np.float64), ("cursor", np.int64), ("delivered", np.int64)]
)


@step
def _start(table: Table, lanes: Table, index: int, time_s: float) -> int:
    """Start a vertex, and its first children down to a link. Returns that link."""
    while not table[index]["leaf"]:
        table[index]["both_started"] = 0
        index = table[index]["first"]
    start_run(table[index], lanes[table[index]["lane"]], time_s)
    return index


@step
def _emit(run: np.void, vertex: np.void, time_s: float, first_s: float, last_s: float) -> None:
    vertex["time_s"], vertex["first_s"], vertex["last_s"] = time_s, first_s, last_s
    vertex["expiry_s"] = min(min(first_s, last_s) + run["max_age_s"], time_s + vertex["cutoff_s"])


@step
def _swap_step(run: np.void, table: Table, lanes: Table, index: int, horizon_s: float) -> int:
    """The vertex that works next, or -1 at the horizon."""
    swap = table[index]
    if not swap["both_started"]:
        swap["both_started"] = 1
        time_s = table[swap["first"]]["time_s"] + table[swap["second"]]["return_s"]
        return _start(table, lanes, swap["second"], time_s)
    a, b = table[swap["left"]], table[swap["right"]]
    now_s = max(a["time_s"], b["time_s"])
    if now_s > horizon_s:
        return -1
    if min(a["expiry_s"], b["expiry_s"]) <= now_s:
        oldest = swap["right"] if b["expiry_s"] < a["expiry_s"] else swap["left"]
        swap["expired"] += 1
        return _start(table, lanes, oldest, now_s + table[oldest]["return_s"])
    swap["fired"] += 1
    if uniform(swap) >= run["swap_success"]:
        return _start(table, lanes, index, now_s + swap["delay_s"])
    stored_s = (now_s - a["last_s"]) + (now_s - b["first_s"])
    swap["zz"] = a["zz"] + b["zz"] + swap["zz_hz"] * stored_s
    swap["xx"] = a["xx"] + b["xx"] + swap["xx_hz"] * stored_s
    _emit(run, swap, now_s + swap["delay_s"], a["first_s"], b["last_s"])
    return int(swap["parent"])


@step
def _deliver(run: np.void, outlet: np.void, root: np.void, rows: Rows, count: int) -> None:
    first_s, last_s = root["time_s"] - root["first_s"], root["time_s"] - root["last_s"]
    zz = root["zz"] + outlet["zz_hz"] * first_s + run["last_zz_hz"] * last_s
    xx = root["xx"] + outlet["xx_hz"] * first_s + run["last_xx_hz"] * last_s
    zz, xx = run["fresh_zz"] * math.exp(-zz), run["fresh_xx"] * math.exp(-xx)
    write_row(rows, count, root["time_s"], xx, xx, zz)
    run["aged_s"] += max(first_s, last_s)
    run["delivered"] += 1


@jit
def _advance(runs: Table, table: Table, lanes: Table, horizon_s: float, rows: Rows) -> int:
    run, root, outlet, count = runs[0], table[0], table[len(table) - 1], 0
    index = run["cursor"] if run["cursor"] >= 0 else _start(table, lanes, 0, run["start_s"])
    while count < len(rows):
        vertex = table[index]
        if vertex["leaf"]:
            lane = lanes[vertex["lane"]]
            if not herald(vertex, lane, horizon_s):
                break
            born_s = lane["start_s"] - vertex["trip_s"]
            _emit(run, vertex, lane["start_s"], born_s, born_s)
            index = vertex["parent"]
        elif vertex["parent"] >= 0:
            following = _swap_step(run, table, lanes, index, horizon_s)
            if following < 0:
                break
            index = following
        elif root["expiry_s"] <= min(root["time_s"], horizon_s):
            outlet["expired"] += 1
            index = _start(
                table, lanes, 0, max(root["expiry_s"] + root["return_s"], root["time_s"])
            )
        elif root["time_s"] <= horizon_s:
            _deliver(run, outlet, root, rows, count)
            due_s = run["start_s"] + run["delivered"] / run["max_rate_hz"]
            index, count = _start(table, lanes, 0, max(root["time_s"], due_s)), count + 1
        else:
            break
    run["cursor"] = index
    return count


class CompiledSequence(Compiled):
    def __init__(self, installation: Installation, start_s: float) -> None:
        self._id, shape = installation.tree.id, vertices(installation.tree.leaf_depths)
        self._table = table = np.zeros(len(shape) + 1, _VERTEX)
        for index, (vertex, row) in enumerate(zip(shape, table, strict=False)):
            row["parent"], row["leaf"] = vertex.parent if index else len(shape), vertex.left < 0
            row["cutoff_s"] = turns.supply(installation, index).cutoff_s
            row["return_s"] = installation.return_s(vertex.first, vertex.last)
            row["stream"] = stream_key(installation.seed, self._id, index)
            if vertex.left >= 0:
                row["left"], row["right"] = vertex.left, vertex.right
                row["first"], row["second"] = turns.in_turn(installation, vertex)
                row["delay_s"] = installation.swap_delay_s(*vertex[:3])
                row["zz_hz"], row["xx_hz"] = decay_rates(installation.noises[vertex.middle])
        table[-1]["parent"] = -1
        table[-1]["zz_hz"], table[-1]["xx_hz"] = decay_rates(installation.noises[0])
        self.set_links(
            installation, [row for row in table if row["leaf"]], [1] * len(installation.successes)
        )
        self._run = run = np.zeros(1, _RUN)
        run["swap_success"], run["max_age_s"] = (
            installation.hardware.swap_success,
            installation.max_age_s,
        )
        run["start_s"], run["max_rate_hz"] = start_s, installation.tree.max_rate_hz or math.inf
        run["fresh_zz"], run["fresh_xx"] = installation.fresh()
        run["last_zz_hz"], run["last_xx_hz"] = decay_rates(installation.noises[-1])
        run["cursor"] = -1

    def fill(self, horizon_s: float, rows: Rows) -> int:
        return _advance(self._run, self._table, self.lanes, float(horizon_s), rows)

    @property
    def aged_s(self) -> float:
        return float(self._run[0]["aged_s"])

    def counts(self, time_s: float) -> Counts:
        swaps, expired = (int(self._table[name].sum()) for name in ("fired", "expired"))
        return Counts(self._id, self.link_pairs, swaps, expired, self.link_counts(time_s))


@functools.cache
def prepare() -> None:
    """Compile the kernel, or load it from the cache."""
    run, table, lanes = (np.zeros(1, kind) for kind in (_RUN, _VERTEX, LANE))
    _advance(run, table, lanes, 0.0, np.empty((0, 4)))
