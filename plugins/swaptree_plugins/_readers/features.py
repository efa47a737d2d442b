"""Points and lines with properties, from any map format, as the nodes and links of a graph."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import swaptree
from swaptree import InputError, Note, Reading
from swaptree_plugins._readers.headers import key_columns

Place = tuple[float, float]

_NAMES = ("label", "name", "site", "sitename", "site_name", "site name", "node", "id")


class Feature(NamedTuple):
    """`shape` is a GeoJSON geometry, or WKT. `ends` name a line's sites, if the format does."""

    where: str
    shape: Any
    data: dict[str, Any]
    identity: Any = None
    ends: tuple[Any, ...] | None = None


class _Sites:
    def __init__(self) -> None:
        self.nodes: list[tuple[int, dict[str, Any], None]] = []
        self.ids: list[str] = []
        self._by_id: dict[str, int] = {}
        self._by_name: dict[str, int] = {}
        self._seen: dict[tuple[str, Place | None], int] = {}

    def add(self, place: Place | None, data: dict[str, Any], identity: Any = None) -> int:
        """A site that is given again, in the same place or with the same id, is the same."""
        found = {key.casefold(): value for key, value in reversed(data.items())}
        names = [name for name in map(_text, map(found.get, _NAMES)) if name]
        own = _text(identity) or _text(found.get("id"))
        label = next(iter(names), own or str(len(self.nodes)))
        index = self._seen.setdefault(
            (label if place else f"{label} {own}", place), len(self.nodes)
        )
        if index == len(self.nodes):
            used = ("label", "name", *(("x", "y") if place else ()))
            rest = {key: value for key, value in data.items() if key.casefold() not in used}
            at = dict(zip("xy", place or (), strict=False))
            self.nodes.append((index, rest | at | {"label": label}, None))
            self.ids.append(own)
        for each in filter(None, (own, _text(found.get("id")))):
            self._by_id.setdefault(each, index)
        for name in names:
            self._by_name.setdefault(name, index)
        return index

    def of(self, end: Any) -> int | str | None:
        """The site that an end names or holds, or else the name itself."""
        if not isinstance(end, dict):
            name = _text(end)
            return self._by_id.get(name, self._by_name.get(name, name or None))
        own, name = _text(end.get("id")), _text(end.get("name"))
        known = self._by_id.get(own) if own else self._by_name.get(name)
        if known is not None and (not name or self.nodes[known][1]["label"] == name):
            return known
        if not (own or name):
            return None
        if (
            not (points := _parts(end.get("location"))[0])
            and name in self._by_name
            and not self.ids[self._by_name[name]]
        ):
            return self._by_name[name]
        return self.add(
            points[0] if points else None, {k: v for k, v in end.items() if k != "location"}
        )


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _place(position: Any) -> Place:
    east, north = float(position[0]), float(position[1])
    if not (abs(east) < 1e12 and abs(north) < 1e12) or isinstance(position, str):
        raise ValueError
    return east, north


def is_wkt(text: str) -> bool:
    return bool(re.match(r"(?i)(SRID=\d+;)?(MULTI)?(POINT|LINESTRING) ?Z?M? ?(\(|EMPTY)", text))


def _parts(shape: Any, depth: int = 0) -> tuple[list[Place], list[list[Place]]]:
    """Its points and its lines."""
    if shape and isinstance(shape, str):
        import shapely

        shape = (
            shapely.from_wkt(shape.rpartition(";")[2], on_invalid="ignore")
            if is_wkt(shape)
            else None
        )
        if shape is None:
            raise ValueError
        shape = None if shape.is_empty else shape.__geo_interface__
    kind, at = (shape or {}).get("type"), (shape or {}).get("coordinates", [])
    if kind == "Point" or (kind == "MultiPoint" and len(at) == 1):
        return [_place(at if kind == "Point" else at[0])], []
    if kind in ("LineString", "MultiLineString") and at != []:
        lines = [list(map(_place, part)) for part in ([at] if kind == "LineString" else at)]
        if min(map(len, lines)) < 2:
            raise ValueError
        return [], lines
    if kind == "GeometryCollection" and depth < 5:
        inner = [_parts(each, depth + 1) for each in shape["geometries"]]
        return [p for own, _ in inner for p in own], [line for _, own in inner for line in own]
    return [], []


def _ends(data: dict[str, Any]) -> tuple[Any, ...]:
    """Those that its properties name, which are taken out."""
    titles = list(data)
    keys = key_columns(titles)
    return tuple(data.pop(titles[key]) for key in keys) if len(keys) == 2 else (None, None)


def read_features(
    features: Iterable[Feature], crs: str | None = None, number: Callable[[str], float] = float
) -> Reading:
    """One without a shape is a site if it has an `identity`, and a link if it names its ends."""
    sites, routes, others, in_degrees = _Sites(), [], 0, True
    try:
        for feature in features:
            where, data = feature.where, dict(feature.data)
            points, lines = _parts(feature.shape)
            for east, north in (*points, *(line[0] for line in lines)):
                in_degrees = in_degrees and abs(east) <= 360 and abs(north) <= 90
            is_site = not lines and not feature.ends and len(points) == 1
            ends = () if is_site else feature.ends or _ends(data)
            if lines or (ends and all(_text(end) for end in ends) and not feature.shape):
                shape = {"type": "MultiLineString", "coordinates": lines} if lines else None
                routes.append((where, ends, data | {"geometry": shape}))
            elif is_site or (feature.identity is not None and not feature.shape):
                sites.add(points[0] if points else None, data, feature.identity)
            else:
                others += 1
            swaptree.check_size(nodes=len(sites.nodes), links=len(routes))
        links = []
        for where, ends, data in routes:
            a, b = map(sites.of, ends)
            if not data["geometry"]:
                a, b = (sites.add(None, {"name": e}) if isinstance(e, str) else e for e in (a, b))
            links.append((a, b, data, int(where[5:]) if where.startswith("line ") else None))
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
        raise InputError(
            f"{where}: needs a geometry whose positions are finite numbers, "
            "with two or more for a line"
        ) from None
    if not (crs or in_degrees):
        raise InputError("its positions are not longitude and latitude, and it names no crs")
    reading = swaptree.read_graph(sites.nodes, links, number=number, crs=crs or "EPSG:4326")
    ids = zip(reading.nodes, sites.ids, strict=False)
    nodes = [{**node, "id": own} if own else node for node, own in ids]
    notes = (
        [Note(f"left out features that are no point or line: {others}", "left_out")]
        if others
        else []
    )
    return dataclasses.replace(
        reading, nodes=[*nodes, *reading.nodes[len(nodes) :]], notes=[*reading.notes, *notes]
    )
