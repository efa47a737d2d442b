"""Reads the Open Fibre Data Standard (OFDS), 0.1 to 0.4: its JSON, and the rows of its tables."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Sequence
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers.entries import Entry
from swaptree_plugins._readers.features import Feature, read_features
from swaptree_plugins._readers.headers import ofds_columns

# The standard's other fields are about owners, contracts and classical equipment.
_SPAN_FIELDS = ("status", "transmissionMedium", "fibreLength")


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("ofds", "Open Fibre Data Standard JSON", (".json",), _recognises, _read)


def _recognises(text: str) -> bool:
    if not re.match(r"\s*\{", text) or re.search(r'"type"\s*:\s*"FeatureCollection"', text):
        return False
    return bool(re.search(r'"(networks|spans)"\s*:\s*\[\s*\{', text))


def _read(text: str) -> Reading:
    """Read a package of networks, or one bare network."""
    swaptree.check_size(links=text.count('"start"'))
    document = Entry(swaptree.parse_document(text))
    networks = list(document.entries("networks")) or [document]
    features: list[Feature] = []
    for number, network in enumerate(networks, 1):
        prefix = f"{number}/" if len(networks) > 1 else ""
        for kind in ("nodes", "spans"):
            features += (_feature(e.where, kind, e.data, prefix) for e in network.entries(kind))
    if not features:
        raise InputError(
            "its networks hold no nodes or spans; where they link to other files, name those"
        )
    reading = read_features(features)
    if len(networks) == 1:
        return reading
    note = f"it holds {len(networks)} networks, which share no site"
    return dataclasses.replace(reading, notes=[*reading.notes, note])


def _feature(where: str, kind: str, data: dict[str, Any], prefix: str) -> Feature:
    """Convert one of the "nodes" or "spans". Ids hold only within a network, so get its prefix."""

    def prefixed(field: str) -> Any:
        value = data.get(field)
        if value and isinstance(value, str):
            return prefix + value
        return value

    if kind == "nodes":
        site = {"name": data.get("name") or prefixed("id")}
        if data.get("status"):
            site["status"] = data["status"]
        return Feature(where, data.get("location"), site, prefixed("id") or "")
    span = {field: data[field] for field in _SPAN_FIELDS if field in data}
    # The standard says km, but a publisher may have given metres. Only a route could show that.
    if not data.get("route"):
        span["length_km"] = span.pop("fibreLength", None)
    return Feature(where, data.get("route"), span, ends=(prefixed("start"), prefixed("end")))


def features_in(titles: Sequence[str], rows: Sequence[tuple[list[str], int]]) -> Iterator[Feature]:
    """Yield the features of a table of nodes or of spans."""
    columns = ofds_columns(titles)
    kind = "nodes" if any("nodes/0/" in title.casefold() for title in titles) else "spans"
    for (row, line), prefix in zip(rows, _network_prefixes(titles, rows), strict=True):
        data: dict[str, Any] = {field: row[column] for field, column in columns.items()}
        for field in _SPAN_FIELDS:
            if field.casefold() in data:
                data[field] = data[field.casefold()]
        # A geometry is WKT, or before version 0.3 a list of coordinates.
        if data.get("location/coordinates"):
            position = re.split("[;,]", data["location/coordinates"])
            data["location"] = {"type": "Point", "coordinates": position}
        if data.get("route/coordinates"):
            positions = [point.split(",") for point in data["route/coordinates"].split(";")]
            data["route"] = {"type": "LineString", "coordinates": positions}
        yield _feature(f"line {line}", kind, data, prefix)._replace(line=line)


def _network_prefixes(titles: Sequence[str], rows: Sequence[tuple[list[str], int]]) -> list[str]:
    """Return the prefix for the ids of each row, which is empty if all are of one network."""
    for column, title in enumerate(titles):
        if title.casefold() in ("id", "networks/0/id"):
            prefixes = [f"{row[column]}/" for row, _ in rows]
            if len(set(prefixes)) > 1:
                return prefixes
            break
    return [""] * len(rows)
