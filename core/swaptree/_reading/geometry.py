"""Measuring lines, and finding what is near what, on the sphere or on a flat map."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from swaptree._errors import InputError
from swaptree._reading.projections import EARTH_KM

Points = NDArray[np.float64]

_AROUND_KM = 2 * np.pi * EARTH_KM
_CROWD = 5_000_000  # Pairs within reach of each other.


class Line(NamedTuple):
    points: Points
    along_km: Points


class Drawing:
    """The points of all lines in one array. Segment i runs from `starts[i]` to the next point."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self.lines = lines
        self.points, self.along_km = (np.concatenate(each) for each in zip(*lines, strict=True))
        self.owners = np.repeat(np.arange(len(lines)), [len(line.points) for line in lines])
        self.starts = np.flatnonzero(self.owners[:-1] == self.owners[1:])
        self.segments = self.points[self.starts], self.points[self.starts + 1]

    def along(self, segment: int, share: float) -> tuple[int, float]:
        """The line of a place on a segment, and the km along that line."""
        first, last = self.along_km[(at := self.starts[segment]) : at + 2]
        return int(self.owners[at]), float(first + share * (last - first))

    def tip_at(self, at: int) -> int | None:
        """2i for the first point of line i, and 2i + 1 for its last."""
        line = int(self.owners[at])
        if at == 0 or self.owners[at - 1] != line:
            return 2 * line
        return 2 * line + 1 if at + 1 == len(self.owners) or self.owners[at + 1] != line else None


class Chart:
    """Points are km if it is `flat`, and else degrees, which are searched on Mercator's map."""

    def __init__(self, flat: bool) -> None:
        self.flat = flat
        self.axes = ("x_km", "y_km") if flat else ("longitude", "latitude")

    def apart_km(self, a: Points, b: Points) -> Points:
        if self.flat:
            return np.asarray(np.hypot(*(a - b).T))
        (east, north), first, last = np.radians(a - b).T, np.radians(a.T[1]), np.radians(b.T[1])
        haversine = np.sin(north / 2) ** 2 + np.cos(first) * np.cos(last) * np.sin(east / 2) ** 2
        return np.asarray(2 * EARTH_KM * np.arcsin(np.sqrt(haversine).clip(max=1)))

    def _drawn(self, points: Points) -> tuple[Points, Points]:
        """On the map, and its scale there."""
        if self.flat:
            return points, np.ones(len(points))
        east = np.radians((points[:, 0] + 180) % 360 - 180)
        north = np.radians(points[:, 1].clip(-89, 89))
        return EARTH_KM * np.column_stack([east, np.arcsinh(np.tan(north))]), 1 / np.cos(north)

    def _index(
        self, starts: Points, ends: Points | None
    ) -> tuple[shapely.STRtree, NDArray[np.intp]]:
        """Of points or of segments. Those near the antimeridian are on both sides of it."""
        first, _ = self._drawn(starts)
        last = first if ends is None else self._drawn(ends)[0].copy()
        rows, shift = np.arange(len(first)), np.zeros((len(first), 2))
        if not self.flat:
            last[:, 0] -= np.round((last[:, 0] - first[:, 0]) / _AROUND_KM) * _AROUND_KM
            edge = rows[np.maximum(abs(first[:, 0]), abs(last[:, 0])) > 0.49 * _AROUND_KM]
            shift = np.vstack([shift, np.outer(-np.sign(first[edge, 0]), (_AROUND_KM, 0))])
            rows = np.concatenate([rows, edge])
        pairs = np.stack([first[rows] + shift, last[rows] + shift], axis=1)
        shapes = shapely.points(pairs[:, 0]) if ends is None else shapely.linestrings(pairs)
        return shapely.STRtree(np.atleast_1d(np.asarray(shapes))), rows

    def nearest(self, points: Points, targets: Points, reach_km: float) -> NDArray[np.intp]:
        """For each point, the first of its nearest targets within reach, or -1."""
        found = np.full(len(points), -1, dtype=np.intp)
        if len(points) and len(targets):
            places, firsts = np.unique(targets, axis=0, return_index=True)
            (tree, rows), (drawn, scale) = self._index(places, None), self._drawn(points)
            asked, hit = tree.query_nearest(
                np.asarray(shapely.points(drawn)), 1.01 * reach_km * scale.max(), all_matches=False
            )
            close = self.apart_km(points[asked], places[rows[hit]]) <= reach_km
            found[asked[close]] = firsts[rows[hit[close]]]
        return found

    def within(
        self, points: Points, reach_km: float, starts: Points, ends: Points | None = None
    ) -> Iterator[Sequence[tuple[int, float]]]:
        """For each point, the points or segments in reach, nearest first, and where on each."""
        if not len(points):
            return
        (tree, rows), room = self._index(starts, ends), _CROWD
        for place, scale in zip(*self._drawn(points), strict=True):
            point = shapely.Point(place)
            hits = np.sort(tree.query(point, "dwithin", reach_km * scale))
            if (room := room - len(hits)) < 0:
                raise InputError("too many routes end close together; name their ends")
            hits = hits[np.argsort(shapely.distance(tree.geometries[hits], point), kind="stable")]
            shares = np.zeros(len(hits))
            if ends is not None:
                shares = shapely.line_locate_point(tree.geometries[hits], point, normalized=True)
            yield list(zip(rows[hits].tolist(), np.nan_to_num(shares).tolist(), strict=True))
