"""GeoJSON: points are nodes, and a line between two of them is a link as long as its route."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import json
import math
import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers.columns import key_columns

_REACH_M = 250  # How far from its point a line may end.
_DEGREE_M = 111_195
_CROWD = 200  # Points within reach of one place.

Place = tuple[float, float]
Line = tuple[int, list[list[Place]], dict[str, Any]]


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("geojson", "GeoJSON points and lines", (".geojson",), _recognises, _read)


def _recognises(text: str) -> bool:
    return bool(re.match(r"\s*\{", text) and re.search(r'"type"\s*:\s*"FeatureCollection"', text))


class _Points:
    """The nodes, in a grid that finds the one nearest to the end of a line."""

    def __init__(self, in_degrees: bool) -> None:
        self.nodes: list[tuple[int, dict[str, Any], None]] = []
        self.named: dict[str, int] = {}
        self._in_degrees = in_degrees
        self._exact: dict[Place, list[int]] = {}
        self._cells: dict[tuple[int, ...], list[tuple[tuple[float, ...], Place]]] = {}

    def _metres(self, place: Place) -> tuple[float, ...]:
        if not self._in_degrees:
            return place
        east, north = map(math.radians, place)
        across = math.cos(north)
        outward = (across * math.cos(east), across * math.sin(east), math.sin(north))
        return tuple(math.degrees(part) * _DEGREE_M for part in outward)

    def add(self, place: Place | None, data: dict[str, Any], identity: Any = None) -> int:
        index = len(self.nodes)
        found = {key.casefold(): value for key, value in reversed(data.items())}
        given = [found.get(key) for key in ("label", "name", "site", "node", "id")] + [identity]
        names = [str(name).strip() for name in given if name not in (None, "")]
        for name in names:
            self.named.setdefault(name, index)
        own = {"label": next(iter(names), str(index))}
        used = ("label", "name", "x", "y") if place else ("label", "name")
        rest = {key: value for key, value in data.items() if key.casefold() not in used}
        self.nodes.append((index, rest | own | dict(zip("xy", place or (), strict=False)), None))
        if place:
            self._exact.setdefault(place, []).append(index)
            at = self._metres(place)
            self._cells.setdefault(tuple(int(v // _REACH_M) for v in at), []).append((at, place))
        return index

    def at(self, place: Place) -> list[int]:
        return self._exact.get(place, [])

    def near(self, place: Place) -> int | None:
        if place not in self._exact:
            at = self._metres(place)
            around = itertools.product(
                *(range(c - 1, c + 2) for c in (int(v // _REACH_M) for v in at))
            )
            close = [point for cell in around for point in self._cells.get(cell, ())[: _CROWD + 1]]
            if len(close) > _CROWD:
                raise ValueError(f"it ends among more than {_CROWD} points, and at none of them")
            gap_m, place = min(
                ((math.dist(at, p[0]), p[1]) for p in close), default=(math.inf, place)
            )
            if gap_m > _REACH_M:
                return None
        if len(self._exact[place]) > 1:
            raise ValueError("it ends where several points are; name its ends as from and to")
        return self._exact[place][0]


def _read(text: str) -> Reading:
    swaptree.check_size(nodes=text.count('"Point"'), links=text.count('LineString"'))
    features, crs = _collection(text)
    sites: list[tuple[Place, dict[str, Any], Any]] = []
    lines: list[Line] = []
    others = 0
    for index, feature in enumerate(features):
        try:
            data, shape = dict(feature.get("properties") or {}), feature["geometry"] or {}
            kind, at = shape.get("type"), shape.get("coordinates", [])
            if kind == "Point" or (kind == "MultiPoint" and len(at) == 1):
                sites.append((_place(at if kind == "Point" else at[0]), data, feature.get("id")))
            elif kind in ("LineString", "MultiLineString"):
                parts = [list(map(_place, part)) for part in ([at] if kind == "LineString" else at)]
                if min(map(len, parts)) < 2:
                    raise ValueError
                lines.append((index, parts, data))
            else:
                others += 1
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
            raise InputError(
                f"features[{index}]: needs a geometry whose positions are finite numbers, "
                "with two or more for a line"
            ) from None
    places = [site[0] for site in sites] + [parts[0][0] for _, parts, _ in lines]
    in_degrees = all(abs(east) <= 360 and abs(north) <= 90 for east, north in places)
    if not (crs or in_degrees):
        raise InputError("its positions are not longitude and latitude, and it names no crs")
    points = _Points(in_degrees)
    for site in sites:
        points.add(*site)
    links, passing = [], []
    for index, parts, data in lines:
        try:
            a, b = _ends(parts, data, points, bool(sites))
        except ValueError as error:
            raise InputError(f"features[{index}]: {error}") from None
        if any(node not in (a, b) for part in parts for at in part for node in points.at(at)):
            passing.append(str(index))
        links.append(
            (a, b, data | {"geometry": {"type": "MultiLineString", "coordinates": parts}}, None)
        )
    reading = swaptree.read_graph(points.nodes, links, crs=crs or "EPSG:4326")
    notes = [f"left out features that are no point or line: {others}"] if others else []
    if passing:
        notes.append(
            f"these features pass a point, and were not cut there: {', '.join(passing[:10])}"
        )
    if lines and not sites:
        notes.append("it has no points, so the ends of its lines became the nodes")
    return dataclasses.replace(reading, notes=[*reading.notes, *notes])


def _collection(text: str) -> tuple[list[Any], str | None]:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        cause = error.msg if text[error.pos :].strip() else "the file ends too early"
        raise InputError(f"line {error.lineno}: this is not valid JSON: {cause}") from None
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or not isinstance(document.get("features"), list):
        raise InputError("this is not a FeatureCollection with a list of features")
    if isinstance(crs := document.get("crs"), dict) and isinstance(crs.get("properties"), dict):
        crs = crs["properties"].get("name") or crs["properties"].get("code") or crs
    return document["features"], str(crs) if crs else None


def _place(position: Any) -> Place:
    east, north = float(position[0]), float(position[1])
    if not (abs(east) < 1e12 and abs(north) < 1e12) or isinstance(position, str):
        raise ValueError
    return east, north


def _ends(
    parts: list[list[Place]], data: dict[str, Any], points: _Points, listed: bool
) -> tuple[int, int]:
    """The nodes that its properties name, which are taken out, or else those at its ends."""
    titles = list(data)
    keys = key_columns(titles)
    given = [data.pop(titles[key]) for key in keys] if len(keys) == 2 else []
    names = [str(name).strip() for name in given if name not in (None, "")]
    if len(names) == 2 and all(name in points.named for name in names):
        return points.named[names[0]], points.named[names[1]]
    # The pieces of a line come in any order and direction. Its own ends meet no other piece.
    tips = collections.Counter(tip for part in parts for tip in (part[0], part[-1]))
    loose = [tip for tip, uses in tips.items() if uses % 2] or [parts[0][0]] * 2
    if len(loose) > 2:
        loose = [tip for tip in loose if points.near(tip) is not None]
        loose = list({points.near(tip): tip for tip in loose}.values())
    if len(loose) != 2:
        raise ValueError("its pieces do not make one line between two points")
    ends = []
    for tip, name in zip(loose, names if len(names) == 2 else ("", ""), strict=True):
        node = points.named.get(name) if name and not listed else points.near(tip)
        if node is None and listed:
            raise ValueError(f"it ends at {tip}, and no Point is within {_REACH_M} m of that")
        ends.append(
            points.add(tip, {"name": name or f"{tip[0]:.7g} {tip[1]:.7g}"})
            if node is None
            else node
        )
    return ends[0], ends[1]
