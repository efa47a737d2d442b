"""GeoJSON: points are nodes, and a line between two of them is a link as long as its route."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading

_EARTH_KM = 6371.0

Place = tuple[float, float]


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("geojson", "GeoJSON points and lines", (".geojson",), _recognises, _read)


def _recognises(text: str) -> bool:
    return bool(re.match(r"\s*\{", text) and re.search(r'"type"\s*:\s*"FeatureCollection"', text))


def _read(text: str) -> Reading:
    swaptree.check_size(nodes=text.count('"Point"'), links=text.count('"LineString"'))
    try:
        document = json.loads(text)
        crs, features = json.dumps(document.get("crs")), list(document["features"])
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not valid JSON: {error.msg}") from None
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise InputError("this is not a FeatureCollection with a list of features") from None
    if not re.search(r"^null$|CRS84|:4326\b", crs):
        raise InputError("crs: only longitude and latitude are read; export it as EPSG:4326")
    nodes, routes = [], []
    points: dict[Place, int] = {}
    for index, feature in enumerate(features):
        try:
            data, shape = dict(feature.get("properties") or {}), feature["geometry"]
            if shape["type"] == "Point":
                east, north = place = _place(shape["coordinates"])
                if points.setdefault(_rounded(place), index) != index:
                    raise ValueError("another point is at the same place")
                nodes.append((index, data | {"longitude": east, "latitude": north}, None))
            elif shape["type"] == "LineString" and len(shape["coordinates"]) > 1:
                routes.append((index, [_place(at) for at in shape["coordinates"]], data))
            else:
                raise ValueError("must be a Point, or a LineString of two or more positions")
        except (AttributeError, LookupError, TypeError, OverflowError):
            raise InputError(f"features[{index}]: needs a geometry with coordinates") from None
        except ValueError as error:
            raise InputError(f"features[{index}]: {error}") from None
    links = []
    for index, route, _ in routes:
        if any(_rounded(end) not in points for end in (route[0], route[-1])):
            raise InputError(f"features[{index}]: each end of a line must be at a Point")
        links.append((points[_rounded(route[0])], points[_rounded(route[-1])]))
    reading = swaptree.read_graph(
        nodes, ((a, b, data, None) for (a, b), (_, _, data) in zip(links, routes, strict=True))
    )
    measured = [
        {"length_km": sum(itertools.starmap(_arc_km, itertools.pairwise(route))), **link}
        for link, (_, route, _) in zip(reading.links, routes, strict=True)
    ]
    return Reading(reading.nodes, measured, notes=reading.notes)


def _place(position: Any) -> Place:
    east, north = float(position[0]), float(position[1])
    if not (abs(east) <= 360 and abs(north) <= 90):
        raise ValueError("a position must be longitude and latitude, in degrees")
    return east, north


def _rounded(place: Place) -> Place:
    return round(place[0], 5), round(place[1], 5)  # About a metre.


def _arc_km(a: Place, b: Place) -> float:
    east_a, north_a, east_b, north_b = map(math.radians, (*a, *b))
    across = math.cos(north_a) * math.cos(north_b) * math.sin((east_a - east_b) / 2) ** 2
    half_chord = math.sqrt(math.sin((north_a - north_b) / 2) ** 2 + across)
    return 2 * _EARTH_KM * math.asin(min(half_chord, 1.0))
