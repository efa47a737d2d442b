"""What the compiled forms of all protocols share: streams, lanes, rows, and their driver."""

import abc
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from swaptree._protocols import attempts
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, LinkCount

Rows = NDArray[np.float64]  # One for each pair: time, fidelity, bit error, phase error.
Table = NDArray[np.void]

# A lane is idle from `start_s` if `draw` is below 0, and otherwise in a run that began then.
LANE = np.dtype([("start_s", np.float64), ("draw", np.float64)])
LINK_FIELDS = [
    *((name, np.int64) for name in ("lane", "lanes", "heralds")),
    *((name, np.float64) for name in ("period_s", "hazard", "attempts", "trip_s", "handshake_s")),
    ("stream", np.uint64),
]
_CHUNK = 1 << 14


def exponent(correlation: float) -> float:
    """Kernels hold a correlation as minus the log of its size, so swaps and decay only add."""
    return -math.log(abs(correlation)) if correlation else math.inf


class Compiled(abc.ABC):
    """One tree with Bell-diagonal noise, running from `start_s`."""

    @abc.abstractmethod
    def __init__(self, installation: Installation, start_s: float) -> None: ...

    def set_links(
        self, installation: Installation, rows: Sequence[np.void], lanes: Sequence[int]
    ) -> None:
        """Fill in the `LINK_FIELDS` of each link's row, but for its stream."""
        self._links, first = rows, 0
        self.lanes = np.zeros(sum(lanes), LANE)
        self.lanes["draw"] = -1.0
        for link, (row, count) in enumerate(zip(rows, lanes, strict=True)):
            row["lane"], row["lanes"], first = first, count, first + count
            row["period_s"] = count / installation.tree.attempt_rates_hz[link]
            row["hazard"] = attempts.hazard(installation.successes[link])
            row["trip_s"], row["handshake_s"] = (
                installation.trips_s[link],
                installation.handshakes_s[link],
            )

    @abc.abstractmethod
    def fill(self, horizon_s: float, rows: Rows) -> int:
        """Run up to the horizon, or until `rows` is full. Returns the rows filled."""

    @abc.abstractmethod
    def counts(self, time_s: float) -> Counts: ...

    @property
    @abc.abstractmethod
    def aged_s(self) -> float:
        """The age of each delivered pair's older qubit, summed."""

    @property
    def link_pairs(self) -> int:
        return sum(int(row["heralds"]) for row in self._links)

    def advance(self, horizon_s: float) -> Rows:
        """The pairs delivered since the last horizon."""
        chunks = []
        while True:
            rows = np.empty((_CHUNK, 4))
            chunks.append(rows[: self.fill(horizon_s, rows)])
            if len(chunks[-1]) < _CHUNK:
                return np.concatenate(chunks)

    def _runs(self, row: np.void) -> list[tuple[np.void, tuple[float, float, float, float]]]:
        own = self.lanes[row["lane"] : row["lane"] + row["lanes"]]
        busy = (lane for lane in own if lane["draw"] >= 0)
        return [(n, (n["start_s"], row["period_s"], n["draw"], row["hazard"])) for n in busy]

    def retune(self, time_s: float, link: int, success: float) -> None:
        row = self._links[link]
        for lane, run in self._runs(row):
            failed, lane["start_s"], lane["draw"] = attempts.resumed(time_s, *run)
            row["attempts"] += failed
        row["hazard"] = attempts.hazard(success)

    def link_counts(self, time_s: float) -> tuple[LinkCount, ...]:
        counts = []
        for link, row in enumerate(self._links):
            failed = sum(attempts.failures_by(time_s, *run) for _, run in self._runs(row))
            counts.append(LinkCount(link, float(row["attempts"] + failed), int(row["heralds"])))
        return tuple(counts)
