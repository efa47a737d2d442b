"""Converts coordinates in a stated reference system to positions that give true distances."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from swaptree._errors import InputError

Point = tuple[float, float]

EARTH_KM = 6371.0
# The names of plain longitude and latitude. Recognising them saves the import of pyproj.
_DEGREES = r"(?i)((urn|https?):[\w:./]*[:/]|(EPSG|OGC):+)?(4326|CRS:?84|WGS ?84)"
# If a projection's scale is off by more than this, as Web Mercator's is, distances are measured on
# the sphere instead.
_SCALE_TOLERANCE = 0.002


def distance_km(a: Mapping[str, Any], b: Mapping[str, Any]) -> float | None:
    """Return the distance between two nodes, or None unless both have the same kind of position."""
    if all(key in node for node in (a, b) for key in ("latitude", "longitude")):
        north_a = math.radians(a["latitude"])
        north_b = math.radians(b["latitude"])
        east = math.radians(a["longitude"] - b["longitude"])
        haversine = math.sin((north_a - north_b) / 2) ** 2
        haversine += math.cos(north_a) * math.cos(north_b) * math.sin(east / 2) ** 2
        return 2 * EARTH_KM * math.asin(min(math.sqrt(haversine), 1.0))
    if all(key in node for node in (a, b) for key in ("x_km", "y_km")):
        return math.hypot(a["x_km"] - b["x_km"], a["y_km"] - b["y_km"])
    return None


def has_position(node: Mapping[str, Any]) -> bool:
    """Say whether a node has both of its coordinates, in degrees or in km."""
    return ("latitude" in node and "longitude" in node) or ("x_km" in node and "y_km" in node)


class Projection:
    """A coordinate reference system. A point has east first and north second, as in GIS files."""

    def __init__(self, crs: Any) -> None:
        self._name = str(crs).strip()
        # pyproj's projection, or None if the coordinates are degrees already.
        self._map: Any = None
        # The size of the projection's unit of length.
        self._unit_km = 1.0
        if len(self._name) < 100 and re.fullmatch(_DEGREES, self._name):
            return
        import pyproj

        try:
            system = pyproj.CRS(int(self._name) if self._name.isdecimal() else self._name[:10_000])
            if system.is_projected:
                self._map = pyproj.Proj(system)
                self._unit_km = system.axis_info[0].unit_conversion_factor / 1000
        except (pyproj.exceptions.ProjError, ValueError):
            system = None
        if system is None or not (system.is_projected or system.is_geographic):
            raise InputError(f"crs: {self._name[:60]!r} is no known system, such as EPSG:32630")

    def positions(self, points: Sequence[Point]) -> list[dict[str, float]]:
        """Return each point as a node's parameters: in km if the scale is true, or in degrees."""
        degrees, planar_km = self.convert(points)
        if planar_km:
            return [{"x_km": x, "y_km": y} for x, y in planar_km]
        return [{"longitude": east, "latitude": north} for east, north in degrees]

    def convert(self, points: Sequence[Point]) -> tuple[Sequence[Point], Sequence[Point]]:
        """Return the points in degrees, and in km. The latter is empty unless the scale is true."""
        degrees = points
        if self._map and points:
            east, north = self._map(*map(list, zip(*points, strict=True)), inverse=True)
            degrees = list(zip(east, north, strict=True))
        for (x, y), (longitude, latitude) in zip(points, degrees, strict=True):
            if not (abs(longitude) <= 360 and abs(latitude) <= 90):
                raise InputError(f"({x:g}, {y:g}) is no place in the crs {self._name[:60]!r}")
        if self._map and points and self._is_true_to_scale(degrees):
            return degrees, [(x * self._unit_km, y * self._unit_km) for x, y in points]
        return degrees, ()

    def _is_true_to_scale(self, degrees: Sequence[Point]) -> bool:
        """Say whether the projection keeps distances, in every direction, at all these points."""
        factors = self._map.get_factors(*map(list, zip(*degrees, strict=True)))
        scales = (*factors.tissot_semimajor, *factors.tissot_semiminor)
        return all(math.isclose(scale, 1, abs_tol=_SCALE_TOLERANCE) for scale in scales)
