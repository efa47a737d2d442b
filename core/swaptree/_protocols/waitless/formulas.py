"""The rate of a waitless tree."""

import math
from collections.abc import Sequence

from swaptree._model.records import Hardware


def slot_yields(successes: Sequence[float], sublinks: int) -> list[float]:
    """For m from 1 to `sublinks`, return the chance that all links make m or more pairs at once."""
    yields = [1.0] * sublinks
    for p in successes:
        tail = 0.0
        for m in range(sublinks, 0, -1):
            tail += math.comb(sublinks, m) * p**m * (1 - p) ** (sublinks - m)
            yields[m - 1] *= min(tail, 1.0)
    return yields


def waitless_rate(
    hardware: Hardware, successes: Sequence[float], sublinks: int, attempt_rate_hz: float
) -> float:
    """Return the slots a second, times the pairs of the poorest link, times the swaps' success."""
    survival = hardware.swap_success ** (len(successes) - 1)
    return attempt_rate_hz / sublinks * sum(slot_yields(successes, sublinks)) * survival


def survivor_yields(yields: Sequence[float], survival: float) -> list[float]:
    """Return `slot_yields` for the pairs that are left if each survives with this probability."""
    survivors = [0.0] * len(yields)
    for count, (at_least, more) in enumerate(zip(yields, (*yields[1:], 0.0), strict=True), 1):
        exactly = at_least - more
        for m, tail in enumerate(slot_yields([survival], count)):
            survivors[m] += exactly * tail
    return survivors
