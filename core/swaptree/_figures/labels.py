"""Writes names on a map so that none covers another.

Names are placed one at a time, the most important first. Each tries eight directions around its
node, and takes the nearest free place. A name that finds no place is left out.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from swaptree._figures.canvas import FONT_PT, INK, MUTED, short, width_of

# The directions in which a name may stand from its node, in order of preference.
_DIRECTIONS = (1, -1, 1j, -1j, 1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j)
# A name that is further than this from its node gets a line that leads to it.
_LEADER_PT = 10
# Covering one point of a route is as bad as standing this much further away.
_COVERING_PT = 4


class Importance(NamedTuple):
    """How a name is written, and how hard it tries to find a place."""

    size_pt: float
    weight: str
    colour: str
    distances_pt: tuple[float, ...]
    may_cover_routes: bool


DEMAND_END = Importance(FONT_PT, "bold", INK, (8.0, 18.0, 30.0, 45.0), may_cover_routes=True)
ON_ROUTE = Importance(FONT_PT, "normal", INK, (8.0, 18.0), may_cover_routes=False)
OFF_ROUTE = Importance(FONT_PT - 1, "normal", MUTED, (5.0,), may_cover_routes=False)


class _Place(NamedTuple):
    """A free place for a name: its cost, its distance, its point nearest the node, its centre."""

    cost: float
    distance_pt: float
    anchor: complex
    centre: complex


class Labels:
    """The names on one map, and the room that is left for more. All places are in points."""

    def __init__(self, axes: Axes, low: complex, high: complex) -> None:
        self._axes = axes
        # The bottom left and the top right corners of the area that names must stay in.
        self._low = low
        self._high = high
        # The left, bottom, right and top of each box that no name may cover.
        self._taken = np.empty((0, 4))
        # The points that names should not cover, such as those along the routes.
        self._avoided = np.empty(0, dtype=complex)

    def keep_clear(self, centre: complex, half_size: complex) -> None:
        """Reserve a box that no name may cover."""
        low = centre - half_size
        high = centre + half_size
        self._taken = np.vstack((self._taken, (low.real, low.imag, high.real, high.imag)))

    def avoid(self, points: Iterable[complex]) -> None:
        """Mark points that only the most important names may cover, and only at a cost."""
        self._avoided = np.append(self._avoided, list(points))

    def write(self, name: str, node: complex, importance: Importance) -> None:
        """Write a name in the best free place around its node, if there is one."""
        text = short(name)
        width_pt = width_of(text, importance.size_pt, importance.weight == "bold")
        half_size = complex(width_pt / 2 + 1.5, importance.size_pt * 0.62 + 0.5)
        places = self._free_places(node, half_size, importance)
        if not places:
            return
        _, distance_pt, anchor, centre = min(places, key=lambda place: place.cost)
        if distance_pt > _LEADER_PT:
            self._axes.plot(
                [node.real, anchor.real], [node.imag, anchor.imag], color=INK, lw=0.6, zorder=5
            )
            self.avoid(np.linspace(node, anchor, 8))
        self.keep_clear(centre, half_size)
        self._axes.text(
            centre.real,
            centre.imag,
            text,
            ha="center",
            va="center_baseline",
            size=importance.size_pt,
            weight=importance.weight,
            color=importance.colour,
            bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.85, "lw": 0},
            zorder=9,
        )

    def _free_places(self, node: complex, half: complex, importance: Importance) -> list[_Place]:
        """Return the places around a node where a box of twice the size `half` may stand."""
        places = []
        for distance_pt in importance.distances_pt:
            for direction in map(complex, _DIRECTIONS):
                anchor = node + direction / abs(direction) * distance_pt
                centre = anchor + complex(direction.real * half.real, direction.imag * half.imag)
                if not self._is_free(centre - half, centre + half):
                    continue
                gaps = self._avoided - centre
                inside = (abs(gaps.real) < half.real + 2) & (abs(gaps.imag) < half.imag + 2)
                covered = int(inside.sum())
                if not covered or importance.may_cover_routes:
                    cost = distance_pt + _COVERING_PT * covered
                    places.append(_Place(cost, distance_pt, anchor, centre))
        return places

    def _is_free(self, low: complex, high: complex) -> bool:
        """Say whether a box is inside the map, and overlaps nothing that is reserved."""
        margins = (low - self._low, self._high - high)
        if not all(margin.real >= 0 and margin.imag >= 0 for margin in margins):
            return False
        left, bottom, right, top = self._taken.T
        overlaps = (left < high.real) & (right > low.real) & (bottom < high.imag) & (top > low.imag)
        return not overlaps.any()
