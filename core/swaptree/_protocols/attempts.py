"""A run of attempts, drawn in one step, and the lanes of a link that make such runs."""

import heapq
import math

from swaptree._protocols.streams import Stream


def hazard(success: float) -> float:
    """-ln(1 - p). An exponential draw divided by it counts the failures before a success."""
    return -math.log1p(-success) if success < 1 else math.inf


def attempts_needed(draw: float, link_hazard: float) -> float:
    """The geometric number of attempts that an exponential `draw` stands for."""
    failures = draw / link_hazard if link_hazard > 0 else math.inf
    return math.floor(failures) + 1.0 if failures < math.inf else math.inf


def failures_by(
    time_s: float, start_s: float, period_s: float, draw: float, link_hazard: float
) -> float:
    """How many attempts of a run that has not yet succeeded have failed by `time_s`."""
    elapsed = math.floor(max(time_s - start_s, 0.0) / period_s)
    return min(float(elapsed), attempts_needed(draw, link_hazard) - 1)


def resumed(
    time_s: float, start_s: float, period_s: float, draw: float, link_hazard: float
) -> tuple[float, float, float]:
    """(failures, start, draw) for the rest of a run, as if it began anew at `time_s`.

    What is left of an exponential draw is exponential, so the rest can have another hazard.
    """
    failed = failures_by(time_s, start_s, period_s, draw, link_hazard)
    if failed == 0:
        return 0.0, start_s, draw
    return failed, start_s + failed * period_s, max(draw - failed * link_hazard, 0.0)


class Lanes:
    """Memories that attempt side by side, each once every `period_s`."""

    def __init__(self, count: int, period_s: float, success: float, stream: Stream) -> None:
        self._period_s, self._hazard, self._stream = period_s, hazard(success), stream
        self._free_s = [0.0] * count  # A heap of when each idle lane came free.
        self._runs: list[tuple[float, float, float, float]] = []  # Herald, start, draw, attempts.
        self._attempts = 0.0

    @property
    def has_room(self) -> bool:
        return bool(self._free_s)

    @property
    def next_herald_s(self) -> float:
        return self._runs[0][0] if self._runs else math.inf

    def start(self, time_s: float) -> None:
        """Begin a run on the lane that is free first, and no sooner than `time_s`."""
        draw = -math.log(1.0 - self._stream.uniform())
        self._run(max(heapq.heappop(self._free_s), time_s), draw)

    def _run(self, start_s: float, draw: float) -> None:
        needed = attempts_needed(draw, self._hazard)
        heapq.heappush(self._runs, (start_s + needed * self._period_s, start_s, draw, needed))

    def herald(self) -> float:
        """End the run that succeeds next, and return its time."""
        herald_s, _, _, needed = heapq.heappop(self._runs)
        heapq.heappush(self._free_s, herald_s)
        self._attempts += needed
        return herald_s

    def retune(self, time_s: float, success: float) -> None:
        runs, self._runs = self._runs, []
        before, self._hazard = self._hazard, hazard(success)
        for _, start_s, draw, _ in runs:
            failed, start_s, draw = resumed(time_s, start_s, self._period_s, draw, before)
            self._attempts += failed
            self._run(start_s, draw)

    def attempts_by(self, time_s: float) -> float:
        return self._attempts + sum(
            failures_by(time_s, start_s, self._period_s, draw, self._hazard)
            for _, start_s, draw, _ in self._runs
        )
