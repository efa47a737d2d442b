"""Turns points and lines with properties, from any map format, into a graph's nodes and links.

A point is a site and a line is a route. A route may name the sites at its ends, by id or by name.
If it does not, `read_graph` joins it to the sites by where it runs.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import swaptree
from swaptree import InputError, Note, Reading
from swaptree_plugins._readers.headers import name_columns

# A position, as east and north.
Place = tuple[float, float]

# The properties that may hold a site's name, in order of preference.
_NAMES = ("label", "name", "site", "sitename", "site_name", "site name", "node", "id")
_MAX_COORDINATE = 1e12  # No coordinate system has larger ones. This also refuses NaN.
_MAX_NESTING = 5  # Collections of geometries inside more collections than this are ignored.


class Feature(NamedTuple):
    """One thing on a map.

    Attributes:
        where: Its place in the file, for errors, such as `features[3]` or `line 12`.
        shape: Its geometry, in GeoJSON's form or as WKT. It may have none.
        data: Its properties.
        identity: Its id. A feature with no shape counts as a site only if this is not None.
        ends: The sites at a route's ends, if the format has fields for them.
        line: The line of the file that it starts on, if that is known.
    """

    where: str
    shape: Any
    data: dict[str, Any]
    identity: Any = None
    ends: tuple[Any, ...] | None = None
    line: int | None = None


class _Sites:
    """The sites of a map. Each is known by its index in `nodes`."""

    def __init__(self) -> None:
        # The sites as `read_graph` takes them, and the id of each in the file, or "".
        self.nodes: list[tuple[int, dict[str, Any], None]] = []
        self.ids: list[str] = []
        # The first site that has each id, and the first that has each name.
        self._by_id: dict[str, int] = {}
        self._by_name: dict[str, int] = {}
        # Each site by what makes it the same as another: its name, and its place or else its id.
        self._seen: dict[tuple[str, Place | None], int] = {}

    def add(self, place: Place | None, data: dict[str, Any], identity: Any = None) -> int:
        """Add a site unless it is there already, and return its index."""
        properties = {key.casefold(): value for key, value in reversed(data.items())}
        names = [name for name in map(_text, map(properties.get, _NAMES)) if name]
        id_property = _text(properties.get("id"))
        site_id = _text(identity) or id_property
        label = next(iter(names), site_id or str(len(self.nodes)))
        sameness = (label, place) if place else (f"{label} {site_id}", None)
        if sameness not in self._seen:
            self._seen[sameness] = len(self.nodes)
            self.nodes.append((len(self.nodes), _site_attributes(label, place, data), None))
            self.ids.append(site_id)
        index = self._seen[sameness]
        for each_id in filter(None, (site_id, id_property)):
            self._by_id.setdefault(each_id, index)
        for name in names:
            self._by_name.setdefault(name, index)
        return index

    def at_end(self, end: Any) -> int | str | None:
        """Return the site that a route's end names. An unknown name is returned as it is."""
        if isinstance(end, dict):
            return self._embedded(end)
        name = _text(end)
        return self._by_id.get(name, self._by_name.get(name, name or None))

    def _embedded(self, site: dict[str, Any]) -> int | None:
        """Find or add a site that is written out inside a route, as OFDS's GeoJSON has them."""
        site_id = _text(site.get("id"))
        name = _text(site.get("name"))
        known = self._by_id.get(site_id) if site_id else self._by_name.get(name)
        if known is not None:
            _, attributes, _ = self.nodes[known]
            if not name or attributes["label"] == name:
                return known
        if not site_id and not name:
            return None
        points, _ = _points_and_lines(site.get("location"))
        namesake = self._by_name.get(name)
        if not points and namesake is not None and not self.ids[namesake]:
            return namesake
        properties = {key: value for key, value in site.items() if key != "location"}
        return self.add(next(iter(points), None), properties)


def _site_attributes(label: str, place: Place | None, data: dict[str, Any]) -> dict[str, Any]:
    """Return a site's properties, with its label and its place instead of any that they give."""
    own: dict[str, Any] = {}
    if place:
        own["x"], own["y"] = place
    own["label"] = label
    replaced = ("name", *own)
    return {key: value for key, value in data.items() if key.casefold() not in replaced} | own


def _text(value: Any) -> str:
    if value is None:
        return ""
    return str(value).strip()


def _place(position: Any) -> Place:
    """Return the first two coordinates of a position. Any height is dropped."""
    east = float(position[0])
    north = float(position[1])
    in_range = abs(east) < _MAX_COORDINATE and abs(north) < _MAX_COORDINATE
    if isinstance(position, str) or not in_range:
        raise ValueError
    return east, north


def is_wkt(text: str) -> bool:
    """Say whether text starts as a point or a line does in well-known text (WKT)."""
    return bool(re.match(r"(?i)(SRID=\d+;)?(MULTI)?(POINT|LINESTRING) ?Z?M? ?(\(|EMPTY)", text))


def _from_wkt(text: str) -> Any:
    """Convert WKT to GeoJSON's form, or to None if the geometry is empty."""
    import shapely

    if not is_wkt(text):
        raise ValueError
    geometry = shapely.from_wkt(text.rpartition(";")[2], on_invalid="ignore")
    if geometry is None:
        raise ValueError
    if geometry.is_empty:
        return None
    return geometry.__geo_interface__


def _points_and_lines(shape: Any, depth: int = 0) -> tuple[list[Place], list[list[Place]]]:
    """Return the points and the lines of a geometry. A malformed one raises a built-in error."""
    if shape and isinstance(shape, str):
        shape = _from_wkt(shape)
    if not shape:
        return [], []
    kind = shape.get("type")
    coordinates = shape.get("coordinates", [])
    if kind == "Point":
        return [_place(coordinates)], []
    if kind == "MultiPoint" and len(coordinates) == 1:
        return [_place(coordinates[0])], []
    if kind in ("LineString", "MultiLineString") and coordinates != []:
        if kind == "LineString":
            coordinates = [coordinates]
        lines = [list(map(_place, line)) for line in coordinates]
        if min(map(len, lines)) < 2:
            raise ValueError
        return [], lines
    points = []
    lines = []
    if kind == "GeometryCollection" and depth < _MAX_NESTING:
        for member in shape["geometries"]:
            member_points, member_lines = _points_and_lines(member, depth + 1)
            points += member_points
            lines += member_lines
    return points, lines


def _take_ends(data: dict[str, Any]) -> tuple[Any, ...]:
    """Remove and return the properties that name a route's two ends, or return None for both."""
    titles = list(data)
    columns = name_columns(titles)
    if len(columns) != 2:
        return None, None
    return tuple(data.pop(titles[column]) for column in columns)


class _Map:
    """Sorts the features of a map into sites and routes."""

    def __init__(self) -> None:
        self.sites = _Sites()
        # The routes, each with its `ends` filled in and its lines under the property `geometry`.
        self.routes: list[Feature] = []
        # The number of features that are neither, such as polygons.
        self.others = 0
        # Whether every position so far could be a longitude and a latitude.
        self.in_degrees = True

    def add(self, feature: Feature) -> None:
        """Add a feature. One with no shape is a link if it names its ends, or may be a site."""
        data = dict(feature.data)
        points, lines = _points_and_lines(feature.shape)
        for east, north in (*points, *(line[0] for line in lines)):
            if abs(east) > 360 or abs(north) > 90:
                self.in_degrees = False
        if len(points) == 1 and not lines and not feature.ends:
            self.sites.add(points[0], data, feature.identity)
            return
        ends = feature.ends or _take_ends(data)
        if lines:
            data["geometry"] = {"type": "MultiLineString", "coordinates": lines}
            self.routes.append(feature._replace(data=data, ends=ends))
        elif feature.shape:
            self.others += 1
        elif all(_text(end) for end in ends):
            data["geometry"] = None
            self.routes.append(feature._replace(data=data, ends=ends))
        elif feature.identity is not None:
            self.sites.add(None, data, feature.identity)
        else:
            self.others += 1

    def link(self, route: Feature) -> tuple[Any, Any, dict[str, Any], int | None]:
        """Return a route as `read_graph` takes it. Call this when every feature has been added."""
        a, b = map(self.sites.at_end, route.ends or ())
        if not route.data["geometry"]:
            # With no line to place it, an end that is not among the sites becomes a site.
            if isinstance(a, str):
                a = self.sites.add(None, {"name": a})
            if isinstance(b, str):
                b = self.sites.add(None, {"name": b})
        return a, b, route.data, route.line


def read_features(
    features: Iterable[Feature], crs: str | None = None, number: Callable[[str], float] = float
) -> Reading:
    """Read a map's features as a network. With no `crs`, positions must be in degrees."""
    contents = _Map()
    links = []
    try:
        for feature in features:
            contents.add(feature)
            swaptree.check_size(nodes=len(contents.sites.nodes), links=len(contents.routes))
        for feature in contents.routes:
            links.append(contents.link(feature))
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
        raise InputError(
            f"{feature.where}: needs a geometry whose positions are finite numbers, "
            "with two or more for a line"
        ) from None
    if not crs and not contents.in_degrees:
        raise InputError("its positions are not longitude and latitude, and it names no crs")
    sites = contents.sites
    reading = swaptree.read_graph(sites.nodes, links, number=number, crs=crs or "EPSG:4326")
    notes = list(reading.notes)
    if contents.others:
        text = f"left out features that are no point or line: {contents.others}"
        notes.append(Note(text, "left_out"))
    return dataclasses.replace(with_node_ids(reading, sites.ids), notes=notes)


def with_node_ids(reading: Reading, ids: Sequence[str]) -> Reading:
    """Give the first nodes of a reading these ids, by which another file's links may name them."""
    nodes = list(reading.nodes)
    for index, node_id in enumerate(ids):
        if node_id:
            nodes[index] = {**nodes[index], "id": node_id}
    return dataclasses.replace(reading, nodes=nodes)
