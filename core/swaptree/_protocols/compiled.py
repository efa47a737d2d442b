"""What the kernels of all protocols share on the Python side: their tables, and their driver.

A kernel keeps all its state in numpy tables of records, and allocates nothing. So it can stop at a
horizon and go on from there in its next call. A `Compiled` object fills those tables from an
installation, calls the kernel, and reads the counts back.
"""

import abc
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from swaptree._protocols import attempts
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, LinkCount

# A row for each delivered pair: its time, its fidelity, and its QBER in the Z and X bases.
Rows = NDArray[np.float64]
Table = NDArray[np.void]

IDLE = -1.0  # The `draw` of a lane that is in no run.

# One multiplexed memory of a link.
LANE = np.dtype(
    [
        ("start_s", np.float64),  # When its run began, or since when it has been idle.
        ("draw", np.float64),  # The exponential draw of its run, or IDLE.
    ]
)

# The fields that a link's record has in every kernel.
LINK_FIELDS = [
    ("lane", np.int64),  # The index of its first lane in the table of lanes.
    ("lanes", np.int64),  # Its number of lanes.
    ("heralds", np.int64),  # Its pairs so far.
    ("period_s", np.float64),  # The time between two attempts of one lane.
    ("hazard", np.float64),  # -ln(1 - success).
    ("attempts", np.float64),  # Its attempts so far, without those of runs under way.
    ("trip_s", np.float64),  # The time from an emission to its herald.
    ("handshake_s", np.float64),  # The time from a free slot to the start of its run.
    ("stream", np.uint64),  # The state of its random stream.
]

_CHUNK = 1 << 14  # The rows that one call of a kernel may fill, which is half a megabyte.


def exponent(correlation: float) -> float:
    """Return minus the logarithm of a correlation's size.

    Kernels hold correlations in this form, because swaps and decay then only add to it.
    """
    if not correlation:
        return math.inf
    return -math.log(abs(correlation))


class Compiled(abc.ABC):
    """One tree with Bell-diagonal noise, which runs in a kernel from the model time `start_s`."""

    def __init__(self, installation: Installation, start_s: float) -> None:
        self.installation = installation
        self.start_s = start_s + installation.lead_s  # The time of its first free slot.

    def set_links(
        self, installation: Installation, links: Sequence[np.void], lanes: Sequence[int]
    ) -> None:
        """Make the table of lanes, and fill in each link's `LINK_FIELDS` but for its stream."""
        self._links = links
        self.lanes = np.zeros(sum(lanes), LANE)
        self.lanes["draw"] = IDLE
        first_lane = 0
        for place, (link, count) in enumerate(zip(links, lanes, strict=True)):
            link["lane"] = first_lane
            link["lanes"] = count
            link["period_s"] = count / installation.tree.attempt_rates_hz[place]
            link["hazard"] = attempts.hazard(installation.successes[place])
            link["trip_s"] = installation.trips_s[place]
            link["handshake_s"] = installation.handshakes_s[place]
            first_lane += count

    @abc.abstractmethod
    def fill(self, horizon_s: float, rows: Rows) -> int:
        """Run up to the horizon, or until `rows` is full. Return the number of rows filled."""

    @abc.abstractmethod
    def counts(self, time_s: float) -> Counts:
        """Return what the tree has done up to `time_s`, which is its last horizon."""

    @property
    @abc.abstractmethod
    def aged_s(self) -> float:
        """The sum over all delivered pairs of the age of the older qubit."""

    @property
    def link_pairs(self) -> int:
        """The pairs that all its links have heralded."""
        return sum(int(link["heralds"]) for link in self._links)

    def advance(self, horizon_s: float) -> Rows:
        """Run up to a later horizon, and return the pairs that were delivered on the way."""
        chunks = []
        while True:
            rows = np.empty((_CHUNK, 4))
            filled = self.fill(horizon_s, rows)
            chunks.append(rows[:filled])
            if filled < _CHUNK:
                break
        rows = np.concatenate(chunks)
        contrast = self.installation.readout_contrast
        if contrast < 1:  # This is `Installation.as_read`, for all rows at once.
            rows[:, 2:] = rows[:, 2:] * contrast + (1 - contrast) / 2
        return rows

    def _busy_lanes(self, link: np.void) -> list[np.void]:
        own = self.lanes[link["lane"] : link["lane"] + link["lanes"]]
        return [lane for lane in own if lane["draw"] != IDLE]

    def retune(self, time_s: float, place: int, success: float) -> None:
        """Give the link at this place another success probability, from the last horizon on."""
        link = self._links[place]
        for lane in self._busy_lanes(link):
            failed, lane["start_s"], lane["draw"] = attempts.resumed(
                time_s, lane["start_s"], link["period_s"], lane["draw"], link["hazard"]
            )
            link["attempts"] += failed
        link["hazard"] = attempts.hazard(success)

    def link_counts(self, time_s: float) -> tuple[LinkCount, ...]:
        """Return the attempts and the pairs of each link up to `time_s`."""
        counts = []
        for place, link in enumerate(self._links):
            failed = sum(
                attempts.failures_by(
                    time_s, lane["start_s"], link["period_s"], lane["draw"], link["hazard"]
                )
                for lane in self._busy_lanes(link)
            )
            counts.append(LinkCount(place, float(link["attempts"] + failed), int(link["heralds"])))
        return tuple(counts)
