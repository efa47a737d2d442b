"""Reads GeoJSON, in which points are sites and lines are routes."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers.features import Feature, read_features


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("geojson", "GeoJSON points and lines", (".geojson",), _recognises, _read)


def _recognises(text: str) -> bool:
    return bool(re.match(r"\s*\{", text) and re.search(r'"type"\s*:\s*"FeatureCollection"', text))


def _read(text: str) -> Reading:
    """Read a FeatureCollection, after a quick count of its lines and points."""
    swaptree.check_size(links=text.count('LineString"'))
    if '"location"' not in text:  # In OFDS, each span repeats the points of its two sites.
        swaptree.check_size(nodes=text.count('"Point"'))
    features, crs = _collection(text)
    return read_features((_feature(index, each) for index, each in enumerate(features)), crs)


def _feature(index: int, feature: Any) -> Feature:
    """Check one feature's outline. Its geometry may be null, but must not be missing."""
    where = f"features[{index}]"
    if not (
        isinstance(feature, dict)
        and "geometry" in feature
        and isinstance(feature["geometry"], dict | None)
        and isinstance(feature.get("properties") or {}, dict)
    ):
        raise InputError(f"{where}: needs a geometry, and properties that are keys and values")
    properties = feature.get("properties") or {}
    if not feature["geometry"]:  # An id alone does not make it a site.
        return Feature(where, None, properties)
    return Feature(where, feature["geometry"], properties, feature.get("id"))


def _collection(text: str) -> tuple[list[Any], str | None]:
    """Return the features of a collection, and the coordinate system if it names one."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        cause = error.msg
        if not text[error.pos :].strip():
            cause = "the file ends too early"
        raise InputError(f"line {error.lineno}: this is not valid JSON: {cause}") from None
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or not isinstance(document.get("features"), list):
        raise InputError("this is not a FeatureCollection with a list of features")
    crs = document.get("crs")
    if not crs:
        return document["features"], None
    if isinstance(crs, dict) and isinstance(crs.get("properties"), dict):
        crs = crs["properties"].get("name") or crs["properties"].get("code") or crs
    return document["features"], str(crs)
