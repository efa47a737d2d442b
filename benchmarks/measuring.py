"""Timing, and printing a ratio beside its target."""

import os
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

QUICK = bool(os.environ.get("SWAPTREE_QUICK"))  # Fewer cases, for `make bench-quick`.
REFERENCE = Path(__file__).parents[1] / "reference"  # Scenarios, and their known values.

_missed: list[str] = []


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median wall time of `work`."""
    times = []
    for _ in range(repeats):
        started_s = time.perf_counter()
        work()
        times.append(time.perf_counter() - started_s)
    return statistics.median(times)


def report(
    what: str, value: float, *, at_most: float | None = None, at_least: float | None = None
) -> None:
    target = ""
    if at_most is not None or at_least is not None:
        met = value <= at_most if at_most is not None else value >= (at_least or 0)
        target = f"at most {at_most}" if at_most is not None else f"at least {at_least}"
        target = f"  ({target}: {'met' if met else 'MISSED'})"
        if not met:
            _missed.append(what)
    print(f"{what:<76}{value:>10.4g}{target}", flush=True)


def finish() -> None:
    sys.exit(f"missed: {'; '.join(_missed)}" if _missed else 0)
