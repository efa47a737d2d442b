"""A run of attempts, drawn in one step."""

import math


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
