"""Node-link JSON, as networkx and D3 write it."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers.entries import Entry

_SCENARIO_KEYS = {"network", "hardware", "limits", "demands", "events", "max_span_km"}


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("node-link", "networkx node-link JSON", (".json",), _recognises, _read)


def _recognises(text: str) -> bool:
    if not re.match(r"\s*\{", text) or not re.search(r'"(target|multigraph)"\s*:', text):
        return False
    try:
        keys = set(document := swaptree.parse_document(text))
    except InputError:  # Reading it as a scenario gives the same error.
        return False
    links = document.get("links") or document.get("edges")
    first = links[0] if isinstance(links, list) and links else None
    if isinstance(first, dict) and {"source", "target"} <= first.keys():
        # Classical demands are as links are, and a scenario's have a destination.
        keys -= set() if '"destination"' in text else {"demands"}
    return bool(keys & {"links", "edges"}) and ("multigraph" in keys or not keys & _SCENARIO_KEYS)


def _read(text: str) -> Reading:
    document = Entry(swaptree.parse_document(text))
    if document.get("links") and document.get("edges"):
        raise InputError("it has both links and edges; keep one")
    key = "links" if document.get("links") else "edges"
    links = [
        (_id(link, "source"), _id(link, "target"), link.data, None)
        for link in document.entries(key)
    ]
    ends = {end for link in links for end in link[:2]}
    entries = list(document.entries("nodes"))
    if any("id" in node.data for node in entries):
        ids = [_id(node, "id") for node in entries]
    else:  # D3's links give a node's name, or else its place in the list.
        ids = [str(node.data.get("name")) for node in entries]
        if not ends <= set(ids):
            ids = [str(index) for index in range(len(entries))]
    nodes = [(identity, node.data, None) for identity, node in zip(ids, entries, strict=True)]
    about = document.get("graph")
    crs = about.get("crs") if isinstance(about, dict) else None
    reading = swaptree.read_graph(nodes, links, crs=crs or document.get("crs"))
    known = ("nodes", "links", "edges", "graph", "crs", "directed", "multigraph")
    others = [key for key in document.data if key not in known]
    notes = [Note(f"left out the keys {', '.join(others[:10])}", "left_out")] if others else []
    return dataclasses.replace(reading, notes=[*reading.notes, *notes])


def _id(entry: Entry, key: str) -> str:
    """Takes the key out. A list is a tuple that networkx saved, and is named as Python would."""
    value: Any = entry.data.get(key)
    if isinstance(value, list) and all(isinstance(part, str) for part in value):
        entry.data[key] = f"({', '.join(value)})"
    name = entry.name(key)
    del entry.data[key]
    return name
