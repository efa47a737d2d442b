"""Reads GraphML, as networkx, Gephi, yEd and the Internet Topology Zoo write it."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers import xml_events

# Defaults are copied into every node or edge, so only this many are kept.
_MAX_DEFAULTS = 100


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("graphml", "GraphML", (".graphml", ".xml"), _recognises, _read)


def _recognises(text: str) -> bool:
    return bool(re.match(r"\s*<", text) and re.search(r"<(\w+:)?graphml\b", text[:65536]))


class _Element(NamedTuple):
    """An open element: its tag, its XML attributes, and the `<data>` found inside it so far."""

    tag: str
    attributes: dict[str, str]
    data: dict[str, str]


class _Graph:
    """Collects nodes and edges from the parser's events, so that no element tree is built."""

    def __init__(self) -> None:
        # The nodes and the edges, as `read_graph` takes them.
        self.nodes: list[tuple[str, dict[str, str], int]] = []
        self.links: list[tuple[str, str, dict[str, str], int]] = []
        # The number of hyperedges, which are left out.
        self.hyperedges = 0
        # The graph's coordinate system, if it names one.
        self.crs: str | None = None
        # The attribute's name for each `<key>`, by its id. It is empty for yEd's graphics.
        self._names: dict[str, str] = {}
        # The default attributes of nodes and of edges.
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        # The elements that are open, from the root inwards, and the text since the last opened.
        self._open: list[_Element] = []
        self._text: list[str] = []

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        """Open an element. A node or an edge is listed now, and its data is filled in later."""
        data = dict(self._defaults.get(tag, ()))
        try:
            if tag == "node":
                self.nodes.append((attributes["id"].strip(), data, line))
            elif tag == "edge":
                source = attributes["source"].strip()
                target = attributes["target"].strip()
                self.links.append((source, target, data, line))
            elif tag == "key" and "yfiles.type" not in attributes:
                self._names[attributes["id"]] = attributes.get("attr.name", attributes["id"])
            elif tag == "key":
                self._names[attributes["id"]] = ""
            elif tag == "hyperedge":
                self.hyperedges += 1
        except KeyError as error:
            raise InputError(f"<{tag}> has no {error.args[0]}") from None
        self._open.append(_Element(tag, attributes, data))
        self._text.clear()

    def text(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        """Close an element, and hand its text to the element that it describes."""
        element = self._open.pop()
        text = "".join(self._text).strip()
        if tag == "data":
            key = element.attributes.get("key", "")
            self._set_data(self._open[-1], self._names.get(key, key), text)
        elif tag == "default" and text and self._open[-1].tag == "key":
            self._set_default(self._open[-1].attributes, text)
        elif tag == "NodeLabel" and text:  # yEd keeps a node's name among its graphics.
            for owner in reversed(self._open):
                if owner.tag == "node":
                    owner.data["label"] = owner.data.get("label") or " ".join(text.split())
                    break

    def _set_data(self, owner: _Element, name: str, text: str) -> None:
        """Give a node, an edge or the graph an attribute."""
        if not name:
            return
        if text or name != "label":  # An empty label must not hide a name from yEd's graphics.
            owner.data[name] = text
        if name.casefold() == "crs" and owner.tag in ("graph", "graphml"):
            self.crs = text

    def _set_default(self, key: dict[str, str], text: str) -> None:
        """Set the default of a `<key>`, for the kinds of element that it is for."""
        for kind, defaults in self._defaults.items():
            if key.get("for", "all") in (kind, "all") and len(defaults) < _MAX_DEFAULTS:
                defaults[self._names[key["id"]]] = text


def _read(text: str) -> Reading:
    """Read a GraphML file, after a quick count of its nodes and edges."""
    swaptree.check_size(nodes=text.count("<node "), links=text.count("<edge "))
    graph = _Graph()
    xml_events.parse(text, "graphml", graph)
    reading = swaptree.read_graph(graph.nodes, graph.links, crs=graph.crs)
    if not graph.hyperedges:
        return reading
    note = Note(f"left out {graph.hyperedges} hyperedges", "left_out")
    return dataclasses.replace(reading, notes=[*reading.notes, note])
