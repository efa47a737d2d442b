"""Summarises a stream of pairs, in memory that does not grow with it.

Pairs are counted in equal bins of time. Pairs that follow each other can be correlated, as when a
buffer empties, so confidence intervals use the method of batch means: bins are joined into batches
that are long enough to be nearly independent, and the spread between those gives the variance.
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from swaptree._model.qkd import Qkd
from swaptree._protocols.compiled import Rows
from swaptree._running.results import Interval, Series

# About 30 batches is the usual choice: more would be shorter and less independent, and fewer would
# estimate the variance poorly. Finer bins let a tree that ran for part of the time have enough.
_BATCHES = 32
_TIME_BINS = 4 * _BATCHES
_LEAST_BATCHES = 8  # With fewer, the counts are taken to be Poisson.

_FIDELITY_BINS = 1000

# The times between pairs are counted in bins that are 1% wide, from a nanosecond to 5e12 seconds.
_SHORTEST_GAP_S = 1e-9
_GAP_STEP = 0.01
_GAP_BINS = 5000
_QUANTILES = {"p05": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95, "p99": 0.99}


def student_t(freedom: int) -> float:
    """Return the 97.5% point of Student's t, which spares importing SciPy for it.

    It has a closed form for one or two degrees of freedom. For more, this is its expansion about
    the normal distribution's point.
    """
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
    """The pairs of a tree, a demand or a whole run.

    Attributes:
        counts: The number of pairs in each bin of time.
        fidelity_sums: The sum of their fidelities in each bin.
    """

    def __init__(self, duration_s: float) -> None:
        self._bin_s = duration_s / _TIME_BINS or 1.0
        self.counts = np.zeros(_TIME_BINS, dtype=np.int64)
        self.fidelity_sums = np.zeros(_TIME_BINS)

    def add(self, rows: Rows) -> None:
        """Count these pairs."""
        bins = self._time_bins(rows)
        self.counts += np.bincount(bins, minlength=_TIME_BINS)
        self.fidelity_sums += np.bincount(bins, rows[:, 1], minlength=_TIME_BINS)

    def _time_bins(self, rows: Rows) -> NDArray[np.int64]:
        return np.minimum((rows[:, 0] / self._bin_s).astype(np.int64), _TIME_BINS - 1)

    def merge(self, other: "Sample") -> None:
        """Count the pairs of another sample of the same run."""
        self.counts += other.counts
        self.fidelity_sums += other.fidelity_sums

    @property
    def pairs(self) -> int:
        return int(self.counts.sum())

    @property
    def fidelity(self) -> float | None:
        """The mean fidelity, or None if there are no pairs."""
        if not self.pairs:
            return None
        return float(self.fidelity_sums.sum()) / self.pairs

    def rate(self, start_s: float, end_s: float) -> tuple[float, Interval]:
        """Return the rate between two times, and its 95% interval.

        That is the score interval of a count, which stays sensible for few pairs or none. The
        batches tell how far the count's variance is from that of a Poisson count.
        """
        if end_s <= start_s:
            return 0.0, (0.0, 0.0)
        first_bin = math.ceil(start_s / self._bin_s)
        end_bin = int(end_s / self._bin_s + 1e-9)
        whole_bins = self.counts[first_bin:end_bin]
        batch_size = max(len(whole_bins) // _BATCHES, 1)
        used = len(whole_bins) // batch_size * batch_size
        batches = whole_bins[:used].reshape(-1, batch_size).sum(axis=1)

        # This is the square of the quantile, times the variance of a count for each unit of mean.
        spread = NormalDist().inv_cdf(0.975) ** 2
        if len(batches) >= _LEAST_BATCHES and batches.any():
            spread = student_t(len(batches) - 1) ** 2 * float(batches.var(ddof=1) / batches.mean())
        centre = self.pairs + spread / 2
        half_width = math.sqrt(spread * self.pairs + spread**2 / 4)
        span_s = end_s - start_s
        interval = (max(centre - half_width, 0.0) / span_s, (centre + half_width) / span_s)
        return self.pairs / span_s, interval

    def fidelity_interval(self) -> Interval | None:
        """Return the 95% interval of the mean fidelity, which is a ratio of two batched sums."""
        pairs = self.counts.reshape(_BATCHES, -1).sum(axis=1)
        sums = self.fidelity_sums.reshape(_BATCHES, -1).sum(axis=1)
        batches = int(np.count_nonzero(pairs))
        mean = self.fidelity
        if batches < 2 or mean is None:
            return None
        squares = float(((sums - mean * pairs) ** 2).sum()) * batches / (batches - 1)
        half_width = student_t(batches - 1) * math.sqrt(squares) / self.pairs
        return max(mean - half_width, 0.0), min(mean + half_width, 1.0)


class DemandSample(Sample):
    """A demand's pairs, with the times between them, their fidelities and their error rates."""

    def __init__(self, duration_s: float, start_s: float) -> None:
        super().__init__(duration_s)
        # The time at which the demand was made, and that of its last pair so far.
        self._start_s = start_s
        self._last_s = start_s
        # Histograms of the times between pairs, and of the pairs' fidelities.
        self._gaps = np.zeros(_GAP_BINS, dtype=np.int64)
        self._fidelities = np.zeros(_FIDELITY_BINS, dtype=np.int64)
        # For each bin of time, the sums of the pairs' QBER in the Z basis and in the X basis.
        self._bit_errors = np.zeros(_TIME_BINS)
        self._phase_errors = np.zeros(_TIME_BINS)

    def add(self, rows: Rows) -> None:
        """Count these pairs, which must be in order of time and after all earlier ones."""
        super().add(rows)
        times_s, fidelities, bit_errors, phase_errors = rows.T
        gaps_s = np.maximum(np.diff(times_s, prepend=self._last_s), _SHORTEST_GAP_S)
        bins = np.rint(np.log(gaps_s / _SHORTEST_GAP_S) / _GAP_STEP).astype(np.int64)
        self._gaps += np.bincount(np.minimum(bins, _GAP_BINS - 1), minlength=_GAP_BINS)
        bins = np.clip((fidelities * _FIDELITY_BINS).astype(np.int64), 0, _FIDELITY_BINS - 1)
        self._fidelities += np.bincount(bins, minlength=_FIDELITY_BINS)
        bins = self._time_bins(rows)
        self._bit_errors += np.bincount(bins, bit_errors, minlength=_TIME_BINS)
        self._phase_errors += np.bincount(bins, phase_errors, minlength=_TIME_BINS)
        self._last_s = float(times_s[-1])

    def waiting_time_s(self) -> dict[str, float] | None:
        """Return the mean and the quantiles of the time between pairs, or None with no pairs."""
        if not self.pairs:
            return None
        times_s = {"mean": (self._last_s - self._start_s) / self.pairs}
        cumulative = self._gaps.cumsum()
        for name, quantile in _QUANTILES.items():
            index = np.searchsorted(cumulative, quantile * self.pairs)
            # The first bin holds the pairs that came at the same instant.
            times_s[name] = _SHORTEST_GAP_S * math.exp(index * _GAP_STEP) if index else 0.0
        return times_s

    def error_rates(self) -> tuple[float, float] | tuple[None, None]:
        """Return the mean QBER in the Z basis and in the X basis, which are None with no pairs."""
        if not self.pairs:
            return None, None
        bit_error = float(self._bit_errors.sum()) / self.pairs
        phase_error = float(self._phase_errors.sum()) / self.pairs
        return bit_error, phase_error

    def key_rate(self, qkd: Qkd, duration_s: float) -> tuple[float, Interval]:
        """Return the secret bits a second over the whole run, and their 95% interval.

        The key depends on the rate and on both error rates, and not linearly. So its variance comes
        from the jackknife, which works the key out again with each batch left out in turn.
        """
        rate_hz, (_, most_rate_hz) = self.rate(0.0, duration_s)
        by_bin = np.column_stack((self.counts, self._bit_errors, self._phase_errors))
        batches = by_bin.reshape(_BATCHES, -1, 3).sum(axis=1)
        totals = batches.sum(axis=0)

        def unclipped_hz(sums: NDArray[np.float64], span_s: float) -> float:
            pairs, bit_errors, phase_errors = sums.tolist()
            fraction = qkd.secret_fraction(pairs / span_s, bit_errors / pairs, phase_errors / pairs)
            return float(pairs / span_s * fraction)

        key_hz = 0.0
        bit_error, phase_error = self.error_rates()
        if bit_error is not None and phase_error is not None:
            key_hz = qkd.key_rate_hz(rate_hz, bit_error, phase_error)
        filled = int(np.count_nonzero(batches[:, 0]))
        if filled < 2:  # Nothing is known of the spread, so only perfect pairs limit the key.
            return key_hz, (0.0, max(qkd.key_rate_hz(most_rate_hz, 0.0, 0.0), key_hz))

        shorter_s = duration_s * (_BATCHES - 1) / _BATCHES
        without_one_hz = [unclipped_hz(totals - batch, shorter_s) for batch in batches]
        half_width = student_t(filled - 1) * math.sqrt((_BATCHES - 1) * np.var(without_one_hz))
        centre = key_hz or unclipped_hz(totals, duration_s)
        return key_hz, (max(centre - half_width, 0.0), max(centre + half_width, 0.0))

    def series(self) -> Series:
        """Return the histograms that the plots need."""
        return Series(
            bin_s=self._bin_s,
            pairs=tuple(self.counts.tolist()),
            fidelities=tuple(self._fidelities.tolist()),
        )
