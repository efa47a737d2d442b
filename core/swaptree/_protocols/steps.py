"""The compiled steps that all kernels share.

They repeat `streams.Stream`, `attempts.Lanes` and `physics.Stretch`, and the tests hold the two
forms equal.
"""

import math

import numpy as np

from swaptree._jit import step
from swaptree._model.physics import MOST_LIFETIMES
from swaptree._protocols.compiled import IDLE, Rows


@step
def uniform(owner: np.void) -> float:
    """Return the next number in [0, 1) from the stream of a vertex, by SplitMix64."""
    z = owner["stream"] + np.uint64(0x9E3779B97F4A7C15)
    owner["stream"] = z
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53)


@step
def is_busy(lane: np.void) -> bool:
    """Return whether a lane is in a run of attempts."""
    return bool(lane["draw"] >= 0)


@step
def start_run(link: np.void, lane: np.void, slot_s: float) -> None:
    """Begin a run on an idle lane, for a slot that is free from `slot_s`."""
    lane["start_s"] = max(lane["start_s"], slot_s + link["handshake_s"])
    lane["draw"] = -math.log(1.0 - uniform(link))


@step
def herald(link: np.void, lane: np.void, horizon_s: float) -> bool:
    """End a lane's run if it succeeds by the horizon. Its `start_s` is then the herald's time."""
    needed = np.floor(lane["draw"] / link["hazard"]) + 1.0
    herald_s = lane["start_s"] + needed * link["period_s"]
    if not herald_s <= horizon_s:  # On a dead link the time can be NaN.
        return False
    link["attempts"] += needed
    link["heralds"] += 1
    lane["start_s"] = herald_s
    lane["draw"] = IDLE
    return True


@step
def stretched(rate_hz: float, exponent: float, age_s: float) -> float:
    """Return what dephasing that is not exponential has added to the exponent of XX at an age."""
    if rate_hz == 0:
        return 0.0
    lifetimes = min(rate_hz * max(age_s, 0.0), MOST_LIFETIMES)
    if exponent == 2:  # This is the usual case, and far quicker than a power.
        return lifetimes * lifetimes
    return math.pow(lifetimes, exponent)


@step
def write_row(rows: Rows, count: int, time_s: float, xx: float, yy: float, zz: float) -> None:
    """Write the row of a delivered pair, from its three correlations."""
    rows[count, 0] = time_s
    rows[count, 1] = (1 + xx + yy + zz) / 4
    rows[count, 2] = (1 - zz) / 2
    rows[count, 3] = (1 - xx) / 2
