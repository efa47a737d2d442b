"""Measures lines, and finds what is near what, on the sphere or on a flat map.

Shapely's spatial index works on a plane. Points in degrees are therefore searched on Mercator's
projection, which keeps small shapes true and needs only one scale factor at each latitude.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from swaptree._errors import InputError
from swaptree._reading.projections import EARTH_KM

Points = NDArray[np.float64]

_EQUATOR_KM = 2 * np.pi * EARTH_KM
# Mercator's projection is infinite at the poles, so latitudes are clipped to this.
_MAX_LATITUDE = 89
# A search is refused after finding this many close pairs, since their number can grow as a square.
_MAX_CLOSE_PAIRS = 5_000_000


class Line(NamedTuple):
    """A polyline: its points, and for each of them the distance from the first along the line."""

    points: Points
    along_km: Points

    @property
    def length_km(self) -> np.float64:
        return np.float64(self.along_km[-1])


def tips_of(lines: Sequence[Line]) -> Points:
    """Return the tips of some lines. Tip 2i is the first point of line i, and 2i + 1 its last."""
    return np.array([line.points[end] for line in lines for end in (0, -1)])


class Drawing:
    """Many lines, with all their points in one array so that they can be searched together.

    Attributes:
        lines: The lines.
        points: The points of the first line, then those of the second, and so on.
        along_km: For each point, its distance from the start of its line.
        line_of: For each point, the index of its line.
        starts: For each straight segment, the index of its first point. It ends at the next point.
        segments: The first points of all segments, and their last points.
    """

    def __init__(self, lines: Sequence[Line]) -> None:
        self.lines = lines
        self.points = np.concatenate([line.points for line in lines])
        self.along_km = np.concatenate([line.along_km for line in lines])
        self.line_of = np.repeat(np.arange(len(lines)), [len(line.points) for line in lines])
        self.starts = np.flatnonzero(self.line_of[:-1] == self.line_of[1:])
        self.segments = (self.points[self.starts], self.points[self.starts + 1])

    def locate(self, segment: int, share: float) -> tuple[int, float]:
        """For a place that is a share of the way along a segment, return its line and its km."""
        start = self.starts[segment]
        first_km = self.along_km[start]
        last_km = self.along_km[start + 1]
        return int(self.line_of[start]), float(first_km + share * (last_km - first_km))

    def tip_at(self, point: int) -> int | None:
        """Return the number of the tip at a point, or None if the point is inside its line."""
        line = int(self.line_of[point])
        if point == 0 or self.line_of[point - 1] != line:
            return 2 * line
        if point + 1 == len(self.line_of) or self.line_of[point + 1] != line:
            return 2 * line + 1
        return None


class Surface:
    """The plane or the sphere on which points lie.

    Attributes:
        flat: True if points are x and y in km, and false if they are longitude and latitude.
        axes: The names of the two node parameters that hold such a point.
    """

    def __init__(self, flat: bool) -> None:
        self.flat = flat
        self.axes = ("x_km", "y_km") if flat else ("longitude", "latitude")

    def position(self, point: Points) -> dict[str, float]:
        """Return a point as the two parameters of a node."""
        return dict(zip(self.axes, point.tolist(), strict=True))

    def apart_km(self, a: Points, b: Points) -> Points:
        """Return the distances between points. Either argument may be one point, or many."""
        if self.flat:
            return np.asarray(np.hypot(*(a - b).T))
        east, north = np.radians(a - b).T
        cosines = np.cos(np.radians(a.T[1])) * np.cos(np.radians(b.T[1]))
        haversine = np.sin(north / 2) ** 2 + cosines * np.sin(east / 2) ** 2
        return np.asarray(2 * EARTH_KM * np.arcsin(np.sqrt(haversine).clip(max=1)))

    def nearest(self, points: Points, targets: Points, reach_km: float) -> NDArray[np.intp]:
        """For each point, return the index of the nearest target within reach, or -1.

        Of several targets at the same place, the first one counts.
        """
        found = np.full(len(points), -1, dtype=np.intp)
        if not len(points) or not len(targets):
            return found
        places, first_targets = np.unique(targets, axis=0, return_index=True)
        tree, rows = self._index(places, None)
        projected, scales = self._project(points)
        # The search on the projection is a little generous, and true distances then decide.
        asked, hits = tree.query_nearest(
            np.asarray(shapely.points(projected)), 1.01 * reach_km * scales.max(), all_matches=False
        )
        close = self.apart_km(points[asked], places[rows[hits]]) <= reach_km
        found[asked[close]] = first_targets[rows[hits[close]]]
        return found

    def within(
        self, points: Points, reach_km: float, starts: Points, ends: Points | None = None
    ) -> Iterator[Sequence[tuple[int, float]]]:
        """For each point, yield the targets within reach, nearest first.

        The targets are the points `starts`, or the segments from `starts` to `ends`. Each comes as
        its index, and the share of the way along it at which it is nearest, which is 0 for a point.
        """
        if not len(points):
            return
        tree, rows = self._index(starts, ends)
        close_pairs = 0
        for place, scale in zip(*self._project(points), strict=True):
            point = shapely.Point(place)
            hits = np.sort(tree.query(point, "dwithin", reach_km * scale))
            close_pairs += len(hits)
            if close_pairs > _MAX_CLOSE_PAIRS:
                raise InputError("too many routes end close together; name their ends")
            hits = hits[np.argsort(shapely.distance(tree.geometries[hits], point), kind="stable")]
            shares = np.zeros(len(hits))
            if ends is not None:
                shares = shapely.line_locate_point(tree.geometries[hits], point, normalized=True)
            yield list(zip(rows[hits].tolist(), np.nan_to_num(shares).tolist(), strict=True))

    def _project(self, points: Points) -> tuple[Points, Points]:
        """Return the points on a plane, and at each the length on that plane of one true km."""
        if self.flat:
            return points, np.ones(len(points))
        east = np.radians((points[:, 0] + 180) % 360 - 180)
        north = np.radians(points[:, 1].clip(-_MAX_LATITUDE, _MAX_LATITUDE))
        return EARTH_KM * np.column_stack([east, np.arcsinh(np.tan(north))]), 1 / np.cos(north)

    def _index(
        self, starts: Points, ends: Points | None
    ) -> tuple[shapely.STRtree, NDArray[np.intp]]:
        """Return a spatial index of points or segments, and for each shape in it, its input row."""
        first, _ = self._project(starts)
        last = first
        if ends is not None:
            last = self._project(ends)[0].copy()
        rows = np.arange(len(first))
        shifts = np.zeros((len(first), 2))
        if not self.flat:
            # A segment takes the short way round the Earth. A shape near the antimeridian gets a
            # copy at the other edge of the map, so that it is found from both sides.
            last[:, 0] -= np.round((last[:, 0] - first[:, 0]) / _EQUATOR_KM) * _EQUATOR_KM
            at_edge = rows[np.maximum(abs(first[:, 0]), abs(last[:, 0])) > 0.49 * _EQUATOR_KM]
            shifts = np.vstack([shifts, np.outer(-np.sign(first[at_edge, 0]), (_EQUATOR_KM, 0))])
            rows = np.concatenate([rows, at_edge])
        pairs = np.stack([first[rows] + shifts, last[rows] + shifts], axis=1)
        shapes = shapely.points(pairs[:, 0]) if ends is None else shapely.linestrings(pairs)
        return shapely.STRtree(np.atleast_1d(np.asarray(shapes))), rows
