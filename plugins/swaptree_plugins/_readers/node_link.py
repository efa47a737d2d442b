"""Reads node-link JSON, as networkx and D3 write it."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers.entries import Entry

# A scenario has `nodes` and `links` too, and is told apart by these keys.
_SCENARIO_KEYS = {"network", "hardware", "limits", "demands", "events", "max_span_km"}


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("node-link", "networkx node-link JSON", (".json",), _recognises, _read)


def _recognises(text: str) -> bool:
    """Say whether the text is JSON with links, and is not a scenario."""
    if not re.match(r"\s*\{", text) or not re.search(r'"(target|multigraph)"\s*:', text):
        return False
    try:
        document = swaptree.parse_document(text)
    except InputError:  # Reading it as a scenario gives the same error.
        return False
    keys = set(document)
    if keys.isdisjoint(("links", "edges")):
        return False
    links = document.get("links") or document.get("edges")
    if _starts_with_an_edge(links) and '"destination"' not in text:
        keys.discard("demands")  # These are classical traffic. A scenario's have a destination.
    return "multigraph" in keys or keys.isdisjoint(_SCENARIO_KEYS)


def _starts_with_an_edge(links: Any) -> bool:
    if not isinstance(links, list) or not links:
        return False
    return isinstance(links[0], dict) and {"source", "target"} <= links[0].keys()


def _read(text: str) -> Reading:
    """Read the nodes, and the links under either of the two keys that networkx has used."""
    document = Entry(swaptree.parse_document(text))
    if document.get("links") and document.get("edges"):
        raise InputError("it has both links and edges; keep one")
    key = "links" if document.get("links") else "edges"
    links = [
        (_take_id(link, "source"), _take_id(link, "target"), link.data, None)
        for link in document.entries(key)
    ]
    entries = list(document.entries("nodes"))
    ids = _node_ids(entries, ends={end for a, b, _, _ in links for end in (a, b)})
    nodes = [(node_id, node.data, None) for node_id, node in zip(ids, entries, strict=True)]
    crs = document.get("crs")
    graph = document.get("graph")
    if isinstance(graph, dict) and graph.get("crs"):
        crs = graph["crs"]
    reading = swaptree.read_graph(nodes, links, crs=crs)

    known = ("nodes", "links", "edges", "graph", "crs", "directed", "multigraph")
    others = [key for key in document.data if key not in known]
    if not others:
        return reading
    note = Note(f"left out the keys {', '.join(others[:10])}", "left_out")
    return dataclasses.replace(reading, notes=[*reading.notes, note])


def _node_ids(nodes: list[Entry], ends: set[str]) -> list[str]:
    """Return what links call each node: its id, or as in D3 its name or its place in the list."""
    if any("id" in node.data for node in nodes):
        return [_take_id(node, "id") for node in nodes]
    names = [str(node.data.get("name")) for node in nodes]
    if ends <= set(names):
        return names
    return [str(index) for index in range(len(nodes))]


def _take_id(entry: Entry, key: str) -> str:
    """Remove and return an id. A list is a tuple that networkx saved, and is named as one."""
    value: Any = entry.data.get(key)
    if isinstance(value, list) and all(isinstance(part, str) for part in value):
        entry.data[key] = f"({', '.join(value)})"
    name = entry.name(key)
    del entry.data[key]
    return name
