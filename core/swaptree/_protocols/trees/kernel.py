"""The waiting and pipelined protocols with Bell-diagonal noise, compiled.

It does what `machine` does, and tests hold the two equal. In place of messages, a
cursor walks the tree: it goes down to any vertex that has news, and up once a vertex has done all
that it can before the horizon. In place of a state, a pair carries the exponents of its decay.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from swaptree._jit import jit
from swaptree._model.physics import decay_rates, werner
from swaptree._model.tree import vertices
from swaptree._protocols import attempts
from swaptree._protocols.compiled import Compiled, Rows
from swaptree._protocols.installation import ROOT_WINDOW, Installation
from swaptree._protocols.messages import Counts, LinkCount
from swaptree._protocols.streams import stream_key

_VERTEX = np.dtype(
    [(name, np.int64) for name in ("parent", "left", "right", "ring", "mask", "made", "used")]
    + [(name, np.int64) for name in ("freed", "swaps", "expired", "settled", "relayed")]
    + [(name, np.float64) for name in ("period_s", "hazard", "start_s", "draw", "attempts")]
    + [("zz_hz", np.float64), ("xx_hz", np.float64), ("stream", np.uint64)]
)
# Entry n of a vertex's ring holds when its nth slot came free, and then the pair that filled it.
_ENTRY = np.dtype([(n, np.float64) for n in ("free_s", "time_s", "first_s", "last_s", "zz", "xx")])
_CHUNK = 1 << 14


@jit
def _uniform(vertex: np.void) -> float:
    z = vertex["stream"] + np.uint64(0x9E3779B97F4A7C15)
    vertex["stream"] = z
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53)


@jit
def _restart(vertex: np.void, entry: np.void, time_s: float) -> None:
    entry["free_s"] = time_s
    vertex["freed"] += 1
    vertex["settled"] = 0


@jit
def _advance(
    tree: NDArray[np.void],
    rings: NDArray[np.void],
    figures: tuple[float, ...],
    waiting: bool,
    horizon_s: float,
    rows: Rows,
) -> int:
    """Run up to the horizon, or until `rows` is full. Returns the rows filled."""
    swap_success, delay_s, latency_s, max_age_s, start_s, max_rate_hz = figures[:6]
    correlation, first_zz, first_xx, last_zz, last_xx = figures[6:]
    index = count = 0
    while True:
        if index < 0:  # The sink.
            root = tree[0]
            pair = rings[root["ring"] + (root["used"] & root["mask"])]
            time_s = pair["time_s"]
            if root["used"] == root["made"] or time_s > horizon_s or count == len(rows):
                return count
            root["used"] += 1
            expiry_s = min(pair["first_s"], pair["last_s"]) + max_age_s
            if expiry_s <= time_s:
                root["expired"] += 1
                free_s = max(expiry_s + latency_s, time_s)
            else:
                first_s, last_s = time_s - pair["first_s"], time_s - pair["last_s"]
                zz = correlation * math.exp(-pair["zz"] - first_zz * first_s - last_zz * last_s)
                xx = correlation * math.exp(-pair["xx"] - first_xx * first_s - last_xx * last_s)
                rows[count, 0], rows[count, 1] = time_s, (1 + zz + 2 * xx) / 4
                rows[count, 2], rows[count, 3] = (1 - zz) / 2, (1 - xx) / 2
                count += 1
                due_s = start_s + (root["used"] - root["expired"]) / max_rate_hz
                free_s = max(time_s if waiting else 0.0, due_s)
            _restart(root, rings[root["ring"] + (root["freed"] & root["mask"])], free_s)
            index = 0
            continue
        vertex = tree[index]
        out = rings[vertex["ring"] + (vertex["made"] & vertex["mask"])]
        has_slot = vertex["made"] < vertex["freed"]
        if vertex["left"] < 0:
            if has_slot:
                if vertex["draw"] < 0:
                    vertex["start_s"] = max(vertex["start_s"], out["free_s"])
                    vertex["draw"] = -math.log(1.0 - _uniform(vertex))
                needed = np.floor(vertex["draw"] / vertex["hazard"]) + 1.0
                herald_s = vertex["start_s"] + needed * vertex["period_s"]
                if herald_s <= horizon_s:
                    vertex["attempts"] += needed
                    vertex["start_s"], vertex["draw"] = herald_s, -1.0
                    out["time_s"] = out["first_s"] = out["last_s"] = herald_s
                    vertex["made"] += 1
                    if vertex["made"] < vertex["freed"]:
                        continue
            vertex["settled"] = 1
            index = vertex["parent"]
            continue
        left, right = tree[vertex["left"]], tree[vertex["right"]]
        left_slot = rings[left["ring"] + (left["freed"] & left["mask"])]
        right_slot = rings[right["ring"] + (right["freed"] & right["mask"])]
        if waiting and vertex["relayed"] < vertex["freed"]:
            vertex["relayed"] += 1
            _restart(left, left_slot, out["free_s"])
            _restart(right, right_slot, out["free_s"])
        if not left["settled"]:
            index = vertex["left"]
            continue
        if not right["settled"]:
            index = vertex["right"]
            continue
        if has_slot:
            a = rings[left["ring"] + (left["used"] & left["mask"])]
            b = rings[right["ring"] + (right["used"] & right["mask"])]
            has_a, has_b = left["used"] < left["made"], right["used"] < right["made"]
            fire_s = max(out["free_s"], a["time_s"], b["time_s"]) if has_a and has_b else math.inf
            known_s = min(fire_s, horizon_s)
            expiry_s = min(a["first_s"], a["last_s"]) + max_age_s
            if has_a and expiry_s <= known_s:
                left["used"] += 1
                left["expired"] += 1
                _restart(left, left_slot, max(expiry_s + latency_s, a["time_s"]))
                continue
            expiry_s = min(b["first_s"], b["last_s"]) + max_age_s
            if has_b and expiry_s <= known_s:
                right["used"] += 1
                right["expired"] += 1
                _restart(right, right_slot, max(expiry_s + latency_s, b["time_s"]))
                continue
            if fire_s <= horizon_s:
                left["used"] += 1
                right["used"] += 1
                vertex["swaps"] += 1
                succeeded = _uniform(vertex) < swap_success
                if succeeded:
                    stored_s = (fire_s - a["last_s"]) + (fire_s - b["first_s"])
                    out["time_s"] = fire_s + delay_s
                    out["first_s"], out["last_s"] = a["first_s"], b["last_s"]
                    out["zz"] = a["zz"] + b["zz"] + vertex["zz_hz"] * stored_s
                    out["xx"] = a["xx"] + b["xx"] + vertex["xx_hz"] * stored_s
                    vertex["made"] += 1
                if not (succeeded and waiting):
                    _restart(left, left_slot, fire_s + delay_s)
                    _restart(right, right_slot, fire_s + delay_s)
                    continue
        vertex["settled"] = 1
        index = vertex["parent"]


class CompiledTree(Compiled):
    """One waiting or pipelined tree, running from `start_s`."""

    def __init__(self, job: Installation, start_s: float) -> None:
        tree, shape = job.tree, vertices(job.tree.leaf_depths)
        self._id, self._waiting = tree.id, tree.buffers is None
        self._leaves = [index for index, vertex in enumerate(shape) if vertex.left < 0]
        slots = [1] * len(shape) if tree.buffers is None else [ROOT_WINDOW, *tree.buffers]
        self._tree = np.zeros(len(shape), _VERTEX)
        ring = 0
        for index, (vertex, row) in enumerate(zip(shape, self._tree, strict=True)):
            size = 1 << (slots[index] - 1).bit_length()
            row["parent"], row["left"], row["right"] = vertex.parent, vertex.left, vertex.right
            row["ring"], row["mask"], ring = ring, size - 1, ring + size
            row["freed"] = 0 if self._waiting and index else slots[index]
            row["stream"], row["draw"] = stream_key(job.seed, tree.id, index), -1.0
            if vertex.left < 0:
                row["period_s"] = 1 / tree.attempt_rates_hz[vertex.first]
                row["hazard"] = attempts.hazard(job.successes[vertex.first])
            else:
                row["zz_hz"], row["xx_hz"] = decay_rates(job.noises[vertex.middle])
        self._rings = np.zeros(ring, _ENTRY)
        self._rings["free_s"] = start_s
        hardware = job.hardware
        figures = (
            *(hardware.swap_success, hardware.delay_s, hardware.classical_latency_s),
            *(job.max_age_s, start_s, tree.max_rate_hz or math.inf),
            werner(job.link_fidelities, job.swap_depolarizing[1:-1]),
            *decay_rates(job.noises[0]),
            *decay_rates(job.noises[-1]),
        )
        self._figures = tuple(map(float, figures))

    def advance(self, horizon_s: float) -> Rows:
        self._tree["settled"] = 0
        chunks = []
        while True:
            rows = np.empty((_CHUNK, 4))
            count = _advance(self._tree, self._rings, self._figures, self._waiting, horizon_s, rows)
            chunks.append(rows[:count])
            if count < _CHUNK:
                return np.concatenate(chunks)

    def _run(self, link: int) -> tuple[np.void, tuple[float, float, float, float]]:
        row = self._tree[self._leaves[link]]
        return row, (row["start_s"], row["period_s"], row["draw"], row["hazard"])

    def retune(self, time_s: float, link: int, success: float) -> None:
        row, run = self._run(link)
        if row["draw"] >= 0:
            failed, row["start_s"], row["draw"] = attempts.resumed(time_s, *run)
            row["attempts"] += failed
        row["hazard"] = attempts.hazard(success)

    def counts(self, time_s: float) -> Counts:
        links = []
        for link in range(len(self._leaves)):
            row, run = self._run(link)
            failed = attempts.failures_by(time_s, *run) if row["draw"] >= 0 else 0.0
            links.append(LinkCount(link, float(row["attempts"] + failed), int(row["made"])))
        swaps, expired = (int(self._tree[name].sum()) for name in ("swaps", "expired"))
        return Counts(self._id, sum(link.pairs for link in links), swaps, expired, tuple(links))


@functools.cache
def prepare() -> None:
    """Compile the kernel, or load it from the cache."""
    idle = np.zeros(1, _VERTEX)
    idle["parent"] = idle["left"] = -1
    _advance(idle, np.zeros(1, _ENTRY), (0.0,) * 11, True, 0.0, np.empty((0, 4)))
