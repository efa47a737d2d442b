"""The asap protocol with Bell-diagonal noise, compiled. It does what `machine` does."""

import functools
import math

import numpy as np

from swaptree._jit import jit, step
from swaptree._model.physics import decay_rates
from swaptree._protocols.asap.machine import news_s
from swaptree._protocols.compiled import LANE, LINK_FIELDS, Compiled, Rows, Table
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts
from swaptree._protocols.steps import herald, start_run, uniform, write_row
from swaptree._protocols.streams import stream_key

_LINK = np.dtype(LINK_FIELDS)
_NODE = np.dtype(
    [(name, np.float64) for name in ("free_s", "to_first_s", "to_last_s", "zz_hz", "xx_hz")]
    + [("stream", np.uint64)]
)
_RUN = np.dtype(
    [
        (name, np.float64)
        for name in ("swap_success", "delay_s", "max_age_s", "fresh_zz", "fresh_xx")
    ]
    + [(name, np.float64) for name in ("start_s", "max_rate_hz", "known_s", "zz", "xx", "aged_s")]
    + [(name, np.int64) for name in ("phase", "expired", "delivered", "every_try")]
)
_STARTING, _ATTEMPTING, _DELIVERING = range(3)


@step
def _begin(links: Table, nodes: Table, lanes: Table) -> None:
    for index in range(len(links)):
        start_run(
            links[index], lanes[index], max(nodes[index]["free_s"], nodes[index + 1]["free_s"])
        )


@step
def _all_heralded(links: Table, lanes: Table, horizon_s: float) -> bool:
    done = True
    for index in range(len(links)):
        if lanes[index]["draw"] >= 0 and not herald(links[index], lanes[index], horizon_s):
            done = False
    return done


@step
def _store(run: np.void, node: np.void, seconds: float) -> None:
    run["zz"] += node["zz_hz"] * seconds
    run["xx"] += node["xx_hz"] * seconds


@step
def _conclude(run: np.void, links: Table, nodes: Table, lanes: Table) -> bool:
    """Make a try's swaps, and free its qubits. Returns whether it gives a pair."""
    last = len(links) - 1
    known_s, first_hears_s, last_hears_s, oldest_s = lanes[last]["start_s"], math.inf, math.inf, 0.0
    run["zz"] = run["xx"] = 0.0
    for index in range(1, last + 1):
        node, left_s, right_s = nodes[index], lanes[index - 1]["start_s"], lanes[index]["start_s"]
        fire_s = max(left_s, right_s)
        left_s, right_s = left_s - links[index - 1]["trip_s"], right_s - links[index]["trip_s"]
        node["free_s"] = fire_s + run["delay_s"]
        known_s = max(known_s, fire_s + node["to_first_s"], fire_s + node["to_last_s"])
        oldest_s = max(oldest_s, fire_s - min(left_s, right_s))
        _store(run, node, (fire_s - left_s) + (fire_s - right_s))
        if uniform(node) >= run["swap_success"]:
            first_hears_s = min(first_hears_s, fire_s + node["to_first_s"])
            last_hears_s = min(last_hears_s, fire_s + node["to_last_s"])
    nodes[0]["free_s"] = max(lanes[0]["start_s"], min(first_hears_s, known_s))
    nodes[last + 1]["free_s"] = max(lanes[last]["start_s"], min(last_hears_s, known_s))
    if first_hears_s < math.inf and not run["every_try"]:
        return False
    first_s = lanes[0]["start_s"] - links[0]["trip_s"]
    last_s = lanes[last]["start_s"] - links[last]["trip_s"]
    if oldest_s >= run["max_age_s"] or min(first_s, last_s) + run["max_age_s"] <= known_s:
        run["expired"] += 1
        return False
    _store(run, nodes[0], known_s - first_s)
    _store(run, nodes[last + 1], known_s - last_s)
    run["known_s"] = known_s
    run["aged_s"] += known_s - min(first_s, last_s)
    return True


@step
def _deliver(run: np.void, source: np.void, rows: Rows, count: int) -> None:
    xx, zz = run["fresh_xx"] * math.exp(-run["xx"]), run["fresh_zz"] * math.exp(-run["zz"])
    write_row(rows, count, run["known_s"], xx, xx, zz)
    run["delivered"] += 1
    source["free_s"] = max(source["free_s"], run["start_s"] + run["delivered"] / run["max_rate_hz"])


@jit
def _advance(
    runs: Table, links: Table, nodes: Table, lanes: Table, horizon_s: float, rows: Rows
) -> int:
    run, count = runs[0], 0
    while count < len(rows):
        if run["phase"] == _STARTING:
            _begin(links, nodes, lanes)
            run["phase"] = _ATTEMPTING
        elif run["phase"] == _ATTEMPTING and _all_heralded(links, lanes, horizon_s):
            run["phase"] = _DELIVERING if _conclude(run, links, nodes, lanes) else _STARTING
        elif run["phase"] == _DELIVERING and run["known_s"] <= horizon_s:
            _deliver(run, nodes[0], rows, count)
            run["phase"], count = _STARTING, count + 1
        else:
            break
    return count


class CompiledChain(Compiled):
    """With `every_try`, a try whose swaps failed also gives the row that it would have given."""

    def __init__(self, installation: Installation, start_s: float, every_try: bool = False) -> None:
        self._id, count = installation.tree.id, len(installation.successes)
        self._chain, self._nodes = np.zeros(count, _LINK), np.zeros(count + 1, _NODE)
        self.set_links(installation, list(self._chain), [1] * count)
        for index, link in enumerate(self._chain):
            link["stream"] = stream_key(installation.seed, self._id, index)
        for index, node in enumerate(self._nodes):
            node["free_s"], node["stream"] = (
                start_s,
                stream_key(installation.seed, self._id, index - 1, "swap"),
            )
            node["to_first_s"], node["to_last_s"] = news_s(installation, index)
            node["zz_hz"], node["xx_hz"] = decay_rates(installation.noises[index])
        self._run = run = np.zeros(1, _RUN)
        run["swap_success"], run["delay_s"] = (
            installation.hardware.swap_success,
            installation.hardware.delay_s,
        )
        run["max_age_s"], run["start_s"], run["every_try"] = (
            installation.max_age_s,
            start_s,
            every_try,
        )
        run["fresh_zz"], run["fresh_xx"] = installation.fresh()
        run["max_rate_hz"] = installation.tree.max_rate_hz or math.inf

    def fill(self, horizon_s: float, rows: Rows) -> int:
        return _advance(self._run, self._chain, self._nodes, self.lanes, float(horizon_s), rows)

    @property
    def aged_s(self) -> float:
        return float(self._run[0]["aged_s"])

    def counts(self, time_s: float) -> Counts:
        # A node has swapped once for each try in which all links beyond it have heralded.
        swaps = int(np.minimum.accumulate(self._chain["heralds"][::-1])[1:].sum())
        expired = int(self._run[0]["expired"])
        return Counts(self._id, self.link_pairs, swaps, expired, self.link_counts(time_s))


@functools.cache
def prepare() -> None:
    """Compile the kernel, or load it from the cache."""
    run, links, nodes, lanes = (np.zeros(1, kind) for kind in (_RUN, _LINK, _NODE, LANE))
    _advance(run, links, nodes, lanes, 0.0, np.empty((0, 4)))
