"""Summaries of a stream of pairs, in memory that does not grow with it."""

import math
from statistics import NormalDist

import numpy as np

from swaptree._model.physics import secret_fraction
from swaptree._protocols.compiled import Rows
from swaptree._running.results import Interval, Series

_BINS = 128
_BATCHES = 32
_FIDELITY_BINS = 1000
_QUANTILES = {"p05": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95, "p99": 0.99}
_SHORTEST_S = 1e-9
_GAP_STEP = 0.01  # The width of a bin of waiting times, in their logarithm.
_GAP_BINS = 5000


def student_t(freedom: int) -> float:
    """The 97.5% point of Student's t, by its expansion about the normal one."""
    if freedom == 1:
        return math.tan(math.pi * 0.475)
    if freedom == 2:
        return 0.95 * math.sqrt(2 / (1 - 0.95**2))
    z = NormalDist().inv_cdf(0.975)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / freedom**power for power, term in enumerate(terms, 1))


class Sample:
    """Pairs and their fidelity by time. Intervals come from batches, so pairs may be correlated."""

    def __init__(self, duration_s: float) -> None:
        self._bin_s = duration_s / _BINS or 1.0
        self.counts = np.zeros(_BINS, dtype=np.int64)
        self.sums = np.zeros(_BINS)

    def add(self, rows: Rows) -> None:
        bins = np.minimum((rows[:, 0] / self._bin_s).astype(np.int64), _BINS - 1)
        self.counts += np.bincount(bins, minlength=_BINS)
        self.sums += np.bincount(bins, rows[:, 1], minlength=_BINS)

    def merge(self, other: "Sample") -> None:
        self.counts += other.counts
        self.sums += other.sums

    @property
    def pairs(self) -> int:
        return int(self.counts.sum())

    @property
    def fidelity(self) -> float | None:
        return float(self.sums.sum()) / self.pairs if self.pairs else None

    def rate(self, start_s: float, end_s: float) -> tuple[float, Interval]:
        """The rate, and the score interval of a count whose variance the batches estimate."""
        if end_s <= start_s:
            return 0.0, (0.0, 0.0)
        whole = self.counts[math.ceil(start_s / self._bin_s) : int(end_s / self._bin_s + 1e-9)]
        size = max(len(whole) // _BATCHES, 1)
        batches = whole[: len(whole) // size * size].reshape(-1, size).sum(axis=1)
        spread = NormalDist().inv_cdf(0.975) ** 2
        if len(batches) >= 8 and batches.any():
            spread = student_t(len(batches) - 1) ** 2 * float(batches.var(ddof=1) / batches.mean())
        centre, span_s = self.pairs + spread / 2, end_s - start_s
        half = math.sqrt(spread * self.pairs + spread**2 / 4)
        return self.pairs / span_s, (max(centre - half, 0.0) / span_s, (centre + half) / span_s)

    def fidelity_interval(self) -> Interval | None:
        pairs, sums = (x.reshape(_BATCHES, -1).sum(axis=1) for x in (self.counts, self.sums))
        batches, mean = int(np.count_nonzero(pairs)), self.fidelity
        if batches < 2 or mean is None:
            return None
        squares = float(((sums - mean * pairs) ** 2).sum()) * batches / (batches - 1)
        half = student_t(batches - 1) * math.sqrt(squares) / self.pairs
        return max(mean - half, 0.0), min(mean + half, 1.0)


class DemandSample(Sample):
    """Also the times between pairs, the spread of fidelity, and error rates. Rows come in order."""

    def __init__(self, duration_s: float, start_s: float) -> None:
        super().__init__(duration_s)
        self._start_s = self._last_s = start_s
        self._gaps = np.zeros(_GAP_BINS, dtype=np.int64)
        self._fidelities = np.zeros(_FIDELITY_BINS, dtype=np.int64)
        self._errors = [0.0, 0.0]

    def add(self, rows: Rows) -> None:
        super().add(rows)
        gaps = np.maximum(np.diff(rows[:, 0], prepend=self._last_s), _SHORTEST_S)
        bins = np.rint(np.log(gaps / _SHORTEST_S) / _GAP_STEP).astype(np.int64)
        self._gaps += np.bincount(np.minimum(bins, _GAP_BINS - 1), minlength=_GAP_BINS)
        bins = np.clip((rows[:, 1] * _FIDELITY_BINS).astype(np.int64), 0, _FIDELITY_BINS - 1)
        self._fidelities += np.bincount(bins, minlength=_FIDELITY_BINS)
        self._errors = [total + float(rows[:, 2 + i].sum()) for i, total in enumerate(self._errors)]
        self._last_s = float(rows[-1, 0])

    def waiting_time_s(self) -> dict[str, float] | None:
        if not self.pairs:
            return None
        bins = np.searchsorted(self._gaps.cumsum(), [q * self.pairs for q in _QUANTILES.values()])
        times = [_SHORTEST_S * math.exp(index * _GAP_STEP) if index else 0.0 for index in bins]
        mean_s = (self._last_s - self._start_s) / self.pairs
        return {"mean": mean_s, **dict(zip(_QUANTILES, times, strict=True))}

    def secret_fraction(self) -> float:
        if not self.pairs:
            return 0.0
        return max(secret_fraction(*(total / self.pairs for total in self._errors)), 0.0)

    def series(self) -> Series:
        pairs, fidelities = tuple(self.counts.tolist()), tuple(self._fidelities.tolist())
        return Series(bin_s=self._bin_s, pairs=pairs, fidelities=fidelities)
