"""GraphML, as networkx, Gephi, yEd and the Internet Topology Zoo write it."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers import xml_events


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("graphml", "GraphML", (".graphml", ".xml"), _recognises, _read)


def _recognises(text: str) -> bool:
    return bool(re.match(r"\s*<", text) and re.search(r"<(\w+:)?graphml\b", text[:65536]))


class _Graph:
    """Collects nodes and edges from the parser's events, so that no element tree is built."""

    def __init__(self) -> None:
        self.nodes: list[tuple[str, dict[str, str], int]] = []
        self.links: list[tuple[str, str, dict[str, str], int]] = []
        self.hyperedges = 0
        self.crs: str | None = None
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._open: list[tuple[str, dict[str, str], dict[str, str]]] = []
        self._text: list[str] = []

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        data = dict(self._defaults.get(tag, ()))
        try:
            if tag == "node":
                self.nodes.append((attributes["id"].strip(), data, line))
            elif tag == "edge":
                ends = attributes["source"].strip(), attributes["target"].strip()
                self.links.append((*ends, data, line))
            elif tag == "key" and "yfiles.type" not in attributes:
                self._names[attributes["id"]] = attributes.get("attr.name", attributes["id"])
            elif tag == "key":
                self._names[attributes["id"]] = ""
        except KeyError as error:
            raise InputError(f"<{tag}> has no {error.args[0]}") from None
        self.hyperedges += tag == "hyperedge"
        self._open.append((tag, attributes, data))
        self._text.clear()

    def text(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        _, attributes, _data = self._open.pop()
        text = "".join(self._text).strip()
        if tag == "data":
            key = attributes.get("key", "")
            if name := self._names.get(key, key):
                if text or name != "label":  # An empty one must not hide a drawn name.
                    self._open[-1][2][name] = text
                if name.casefold() == "crs" and self._open[-1][0] in ("graph", "graphml"):
                    self.crs = text
        elif tag == "default" and text and self._open[-1][0] == "key":
            key_attributes = self._open[-1][1]
            for kind, defaults in self._defaults.items():
                if key_attributes.get("for", "all") in (kind, "all") and len(defaults) < 100:
                    defaults[self._names[key_attributes["id"]]] = text
        elif tag == "NodeLabel" and text:  # yEd keeps a node's name among its graphics.
            for owner, _attributes, data in reversed(self._open):
                if owner == "node":
                    data["label"] = data.get("label") or " ".join(text.split())
                    break


def _read(text: str) -> Reading:
    swaptree.check_size(nodes=text.count("<node "), links=text.count("<edge "))
    xml_events.parse(text, "graphml", graph := _Graph())
    reading = swaptree.read_graph(graph.nodes, graph.links, crs=graph.crs)
    left_out = (
        [Note(f"left out {graph.hyperedges} hyperedges", "left_out")] if graph.hyperedges else []
    )
    return dataclasses.replace(reading, notes=[*reading.notes, *left_out])
