"""The sequential protocol with Bell-diagonal noise, compiled. Read `machine` first.

Only one vertex is at work at a time, so a cursor that points to it is all the scheduling that is
needed. The cursor goes down to a link when a vertex starts, and up to the parent when a vertex has
its pair. It is kept between calls, so the horizon can stop the tree anywhere.

Each vertex holds at most one pair, in its own record. Every pair passes the same links and swaps,
so their noise is one factor that is known beforehand. A pair only adds up what its measured qubits
have lost in memory, as exponents of ZZ and XX.
"""

import functools
import math

import numpy as np

from swaptree._jit import jit, step
from swaptree._model.physics import decay_rates
from swaptree._model.tree import cutoff_of, vertices
from swaptree._protocols.compiled import LANE, LINK_FIELDS, Compiled, Rows, Table
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts
from swaptree._protocols.sequential import turns
from swaptree._protocols.steps import herald, start_run, stretched, uniform, write_row
from swaptree._protocols.streams import stream_key

_NONE = -1  # In place of the number of a vertex.

# A link, a swap, or the outlet, which is the last record. The root is the first.
_VERTEX = np.dtype(
    [
        ("parent", np.int64),  # _NONE for the outlet.
        ("left", np.int64),  # A swap's children, in the order of the path.
        ("right", np.int64),
        ("first", np.int64),  # The same children, in the order in which they start.
        ("second", np.int64),
        ("is_link", np.int64),
        ("both_started", np.int64),  # Whether the second child has started in this try.
        ("fired", np.int64),  # Its swaps so far.
        ("expired", np.int64),  # Its children's pairs that have expired so far.
        ("delay_s", np.float64),  # The time from its swap until the outcome is known.
        ("return_s", np.float64),  # The time that news takes to start it again.
        ("cutoff_s", np.float64),  # The longest that its pair may wait.
        ("zz_hz", np.float64),  # The decay rates at its swap's node, or for the outlet the source.
        ("xx_hz", np.float64),
        ("stretch_hz", np.float64),  # The dephasing there that is not exponential.
        ("stretch_exponent", np.float64),
        ("time_s", np.float64),  # When its pair can first be used.
        ("expiry_s", np.float64),  # When that pair expires.
        ("first_s", np.float64),  # When its qubit nearer the source was born.
        ("last_s", np.float64),  # When its other qubit was born.
        ("zz", np.float64),  # The exponents that the pair has lost in memory.
        ("xx", np.float64),
        *LINK_FIELDS,
    ]
)
# What holds for the whole tree. The table has one record.
_TREE = np.dtype(
    [
        ("swap_success", np.float64),
        ("max_age_s", np.float64),
        ("start_s", np.float64),  # When the tree started.
        ("max_rate_hz", np.float64),  # Infinite if the source holds nothing back.
        ("fresh_zz", np.float64),  # The correlations that the links and swaps alone leave.
        ("fresh_xx", np.float64),
        ("last_zz_hz", np.float64),  # The decay rates at the destination.
        ("last_xx_hz", np.float64),
        ("last_stretch_hz", np.float64),
        ("last_stretch_exponent", np.float64),
        ("aged_s", np.float64),  # The sum of the delivered pairs' ages.
        ("cursor", np.int64),  # The vertex at work, or _NONE before the first call.
        ("delivered", np.int64),
    ]
)


@step
def _start(table: Table, lanes: Table, index: int, time_s: float) -> int:
    """Start a vertex, and with it each first child down to a link. Return that link."""
    while not table[index]["is_link"]:
        table[index]["both_started"] = 0
        index = table[index]["first"]
    start_run(table[index], lanes[table[index]["lane"]], time_s)
    return index


@step
def _emit(tree: np.void, vertex: np.void, time_s: float, first_s: float, last_s: float) -> None:
    """Give a vertex its new pair's times."""
    vertex["time_s"] = time_s
    vertex["first_s"] = first_s
    vertex["last_s"] = last_s
    vertex["expiry_s"] = min(min(first_s, last_s) + tree["max_age_s"], time_s + vertex["cutoff_s"])


@step
def _swap_step(tree: np.void, table: Table, lanes: Table, index: int, horizon_s: float) -> int:
    """Act on a child's new pair. Return the vertex that works next, or _NONE at the horizon."""
    swap = table[index]
    if not swap["both_started"]:
        swap["both_started"] = 1
        time_s = table[swap["first"]]["time_s"] + table[swap["second"]]["return_s"]
        return _start(table, lanes, swap["second"], time_s)

    a = table[swap["left"]]
    b = table[swap["right"]]
    now_s = max(a["time_s"], b["time_s"])
    if now_s > horizon_s:
        return _NONE
    if min(a["expiry_s"], b["expiry_s"]) <= now_s:
        expired = swap["right"] if b["expiry_s"] < a["expiry_s"] else swap["left"]
        swap["expired"] += 1
        return _start(table, lanes, expired, now_s + table[expired]["return_s"])

    swap["fired"] += 1
    if uniform(swap) >= tree["swap_success"]:
        return _start(table, lanes, index, now_s + swap["delay_s"])
    stored_s = (now_s - a["last_s"]) + (now_s - b["first_s"])
    swap["zz"] = a["zz"] + b["zz"] + swap["zz_hz"] * stored_s
    swap["xx"] = a["xx"] + b["xx"] + swap["xx_hz"] * stored_s
    if swap["stretch_hz"]:
        swap["xx"] += stretched(swap["stretch_hz"], swap["stretch_exponent"], now_s - a["last_s"])
        swap["xx"] += stretched(swap["stretch_hz"], swap["stretch_exponent"], now_s - b["first_s"])
    _emit(tree, swap, now_s + swap["delay_s"], a["first_s"], b["last_s"])
    return int(swap["parent"])


@step
def _deliver(tree: np.void, outlet: np.void, root: np.void, rows: Rows, count: int) -> None:
    """Write the root's pair into row `count`, with what its two qubits have lost at the ends."""
    first_age_s = root["time_s"] - root["first_s"]
    last_age_s = root["time_s"] - root["last_s"]
    zz_lost = root["zz"] + outlet["zz_hz"] * first_age_s + tree["last_zz_hz"] * last_age_s
    xx_lost = root["xx"] + outlet["xx_hz"] * first_age_s + tree["last_xx_hz"] * last_age_s
    xx_lost += stretched(outlet["stretch_hz"], outlet["stretch_exponent"], first_age_s)
    xx_lost += stretched(tree["last_stretch_hz"], tree["last_stretch_exponent"], last_age_s)
    zz = tree["fresh_zz"] * math.exp(-zz_lost)
    xx = tree["fresh_xx"] * math.exp(-xx_lost)
    write_row(rows, count, root["time_s"], xx, xx, zz)
    tree["aged_s"] += max(first_age_s, last_age_s)
    tree["delivered"] += 1


@jit
def _advance(trees: Table, table: Table, lanes: Table, horizon_s: float, rows: Rows) -> int:
    """Run up to the horizon, or until `rows` is full. Return the number of rows filled."""
    tree = trees[0]
    root = table[0]
    outlet = table[len(table) - 1]
    cursor = tree["cursor"]
    if cursor == _NONE:
        cursor = _start(table, lanes, 0, tree["start_s"])
    count = 0
    while count < len(rows):
        vertex = table[cursor]
        if vertex["is_link"]:
            lane = lanes[vertex["lane"]]
            if not herald(vertex, lane, horizon_s):
                break
            born_s = lane["start_s"] - vertex["trip_s"]
            _emit(tree, vertex, lane["start_s"], born_s, born_s)
            cursor = vertex["parent"]
        elif vertex["parent"] != _NONE:
            following = _swap_step(tree, table, lanes, cursor, horizon_s)
            if following == _NONE:
                break
            cursor = following
        # From here on the cursor is at the outlet, and the root has a pair.
        elif root["expiry_s"] <= min(root["time_s"], horizon_s):
            outlet["expired"] += 1
            free_s = max(root["expiry_s"] + root["return_s"], root["time_s"])
            cursor = _start(table, lanes, 0, free_s)
        elif root["time_s"] <= horizon_s:
            _deliver(tree, outlet, root, rows, count)
            count += 1
            due_s = tree["start_s"] + tree["delivered"] / tree["max_rate_hz"]
            cursor = _start(table, lanes, 0, max(root["time_s"], due_s))
        else:
            break
    tree["cursor"] = cursor
    return count


class CompiledSequence(Compiled):
    """A sequential tree that runs in the kernel."""

    def __init__(self, installation: Installation, start_s: float) -> None:
        super().__init__(installation, start_s)
        self._id = installation.tree.id
        self._table = _vertex_table(installation)
        links = [row for row in self._table if row["is_link"]]
        self.set_links(installation, links, [1] * len(links))

        self._tree = np.zeros(1, _TREE)
        tree = self._tree[0]
        tree["swap_success"] = installation.hardware.swap_success
        tree["max_age_s"] = installation.max_age_s
        tree["start_s"] = self.start_s
        tree["max_rate_hz"] = installation.tree.max_rate_hz or math.inf
        tree["fresh_zz"], tree["fresh_xx"] = installation.fresh()
        tree["last_zz_hz"], tree["last_xx_hz"] = decay_rates(installation.noises[-1])
        tree["last_stretch_hz"], tree["last_stretch_exponent"] = installation.stretch_at(-1)
        tree["cursor"] = _NONE

    def fill(self, horizon_s: float, rows: Rows) -> int:
        return _advance(self._tree, self._table, self.lanes, float(horizon_s), rows)

    @property
    def aged_s(self) -> float:
        return float(self._tree[0]["aged_s"])

    def counts(self, time_s: float) -> Counts:
        swaps = int(self._table["fired"].sum())
        expired = int(self._table["expired"].sum())
        return Counts(self._id, self.link_pairs, swaps, expired, self.link_counts(time_s))


def _vertex_table(installation: Installation) -> Table:
    """Return a record for each vertex and for the outlet, without the fields that links share."""
    tree = installation.tree
    shape = vertices(tree.leaf_depths)
    table = np.zeros(len(shape) + 1, _VERTEX)
    for index, vertex in enumerate(shape):
        row = table[index]
        row["parent"] = vertex.parent
        row["is_link"] = vertex.is_link
        row["cutoff_s"] = cutoff_of(tree, index)
        row["return_s"] = installation.return_s(vertex.first, vertex.last)
        row["stream"] = stream_key(installation.seed, tree.id, index)
        if not vertex.is_link:
            row["left"] = vertex.left
            row["right"] = vertex.right
            row["first"], row["second"] = turns.in_turn(installation, vertex)
            row["delay_s"] = installation.delay_of(vertex)
            row["zz_hz"], row["xx_hz"] = decay_rates(installation.noises[vertex.middle])
            row["stretch_hz"], row["stretch_exponent"] = installation.stretch_at(vertex.middle)
    table[0]["parent"] = len(shape)
    outlet = table[-1]
    outlet["parent"] = _NONE
    outlet["zz_hz"], outlet["xx_hz"] = decay_rates(installation.noises[0])
    outlet["stretch_hz"], outlet["stretch_exponent"] = installation.stretch_at(0)
    return table


@functools.cache
def prepare() -> None:
    """Compile the kernel, or load it from the cache, by a call that has no room for any row."""
    tree, table, lanes = (np.zeros(1, kind) for kind in (_TREE, _VERTEX, LANE))
    _advance(tree, table, lanes, 0.0, np.empty((0, 4)))
