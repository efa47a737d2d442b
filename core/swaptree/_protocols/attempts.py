"""Draws a link's attempts a whole run at a time.

A *run* is the attempts of one memory up to its first success. Its length is geometric, so a single
exponential random number, its *draw*, decides it. A link that succeeds once in a million attempts
then costs no more to simulate than one that always does.
"""

import heapq
import math
from typing import NamedTuple

from swaptree._protocols.streams import Stream


def hazard(success: float) -> float:
    """Return -ln(1 - p). An exponential draw divided by it counts the failures before a success."""
    if success >= 1:
        return math.inf
    return -math.log1p(-success)


def attempts_needed(draw: float, link_hazard: float) -> float:
    """Return the length of the run that a draw stands for, which is infinite on a dead link."""
    if link_hazard <= 0:
        return math.inf
    failures = draw / link_hazard
    if failures == math.inf:
        return math.inf
    return math.floor(failures) + 1.0


def failures_by(
    time_s: float, start_s: float, period_s: float, draw: float, link_hazard: float
) -> float:
    """Return how many attempts of a run that has not yet succeeded have failed by `time_s`."""
    elapsed = math.floor(max(time_s - start_s, 0.0) / period_s)
    return min(float(elapsed), attempts_needed(draw, link_hazard) - 1)


def resumed(
    time_s: float, start_s: float, period_s: float, draw: float, link_hazard: float
) -> tuple[float, float, float]:
    """Cut a run at `time_s`, and return its failures so far and the start and draw of its rest.

    What is left of an exponential draw is exponential again. So the rest can go on with another
    hazard, as when a link degrades, and no new random number is needed.
    """
    failed = failures_by(time_s, start_s, period_s, draw, link_hazard)
    if failed == 0:
        return 0.0, start_s, draw
    return failed, start_s + failed * period_s, max(draw - failed * link_hazard, 0.0)


class _Run(NamedTuple):
    """A run that is under way. Runs are ordered by the time at which they will succeed."""

    herald_s: float
    start_s: float
    draw: float
    attempts: float


class Lanes:
    """The multiplexed memories of one link, each of which attempts once every `period_s`."""

    def __init__(self, count: int, period_s: float, success: float, stream: Stream) -> None:
        self._period_s = period_s
        self._hazard = hazard(success)
        self._stream = stream
        # Each lane is in one of two heaps: the times since which the idle lanes have been free,
        # and the runs of the others.
        self._free_s = [0.0] * count
        self._runs: list[_Run] = []
        # The attempts so far, without those of the runs that are under way.
        self._attempts = 0.0

    @property
    def has_room(self) -> bool:
        """Whether a lane is idle."""
        return bool(self._free_s)

    @property
    def next_herald_s(self) -> float:
        """The time at which the next run succeeds, which is infinite if none is under way."""
        if not self._runs:
            return math.inf
        return self._runs[0].herald_s

    def start(self, time_s: float) -> None:
        """Begin a run on the lane that is free first, and no sooner than `time_s`."""
        draw = -math.log(1.0 - self._stream.uniform())
        self._add_run(max(heapq.heappop(self._free_s), time_s), draw)

    def _add_run(self, start_s: float, draw: float) -> None:
        needed = attempts_needed(draw, self._hazard)
        heapq.heappush(self._runs, _Run(start_s + needed * self._period_s, start_s, draw, needed))

    def herald(self) -> float:
        """End the run that succeeds next, and return the time of its herald."""
        run = heapq.heappop(self._runs)
        heapq.heappush(self._free_s, run.herald_s)
        self._attempts += run.attempts
        return run.herald_s

    def retune(self, time_s: float, success: float) -> None:
        """Give all attempts from `time_s` on another success probability."""
        old_runs = self._runs
        old_hazard = self._hazard
        self._runs = []
        self._hazard = hazard(success)
        for run in old_runs:
            failed, start_s, draw = resumed(
                time_s, run.start_s, self._period_s, run.draw, old_hazard
            )
            self._attempts += failed
            self._add_run(start_s, draw)

    def attempts_by(self, time_s: float) -> float:
        """Return the number of attempts that all lanes have made up to `time_s`."""
        return self._attempts + sum(
            failures_by(time_s, run.start_s, self._period_s, run.draw, self._hazard)
            for run in self._runs
        )
