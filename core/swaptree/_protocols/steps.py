"""The steps that all kernels share. They repeat `streams` and `attempts.Lanes`."""

import math

import numpy as np

from swaptree._jit import step
from swaptree._protocols.compiled import Rows


@step
def uniform(owner: np.void) -> float:
    z = owner["stream"] + np.uint64(0x9E3779B97F4A7C15)
    owner["stream"] = z
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53)


@step
def start_run(link: np.void, lane: np.void, slot_s: float) -> None:
    lane["start_s"] = max(lane["start_s"], slot_s + link["handshake_s"])
    lane["draw"] = -math.log(1.0 - uniform(link))


@step
def herald(link: np.void, lane: np.void, horizon_s: float) -> bool:
    """End a lane's run if it succeeds by the horizon. The lane's `start_s` is then that time."""
    needed = np.floor(lane["draw"] / link["hazard"]) + 1.0
    herald_s = lane["start_s"] + needed * link["period_s"]
    if not herald_s <= horizon_s:
        return False
    link["attempts"] += needed
    link["heralds"] += 1
    lane["start_s"], lane["draw"] = herald_s, -1.0
    return True


@step
def write_row(rows: Rows, count: int, time_s: float, xx: float, yy: float, zz: float) -> None:
    """A delivery, from its three correlations."""
    rows[count, 0], rows[count, 1] = time_s, (1 + xx + yy + zz) / 4
    rows[count, 2], rows[count, 3] = (1 - zz) / 2, (1 - xx) / 2
