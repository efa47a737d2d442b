"""GraphML, as networkx, Gephi, yEd and the Internet Topology Zoo write it."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading

_MAX_DEPTH = 50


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
        tag = tag.rpartition(":")[2]
        if not self._open and tag != "graphml":
            raise InputError(f"this is XML, but it starts with <{tag}> and not <graphml>")
        if len(self._open) >= _MAX_DEPTH:
            raise InputError(f"it is nested more than {_MAX_DEPTH} deep")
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

    def end(self, _: str) -> None:
        tag, attributes, _data = self._open.pop()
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
    from xml.parsers import expat

    swaptree.check_size(nodes=text.count("<node "), links=text.count("<edge "))
    graph, parser = _Graph(), expat.ParserCreate()

    def doctype(_name: Any, _system: Any, _public: Any, has_declarations: int) -> None:
        # Entities can only be declared here, so without them nothing expands or is fetched.
        if has_declarations:
            raise InputError("a DOCTYPE with declarations could expand without bound; remove it")

    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler = lambda tag, at: graph.start(tag, at, parser.CurrentLineNumber)
    parser.EndElementHandler = graph.end
    parser.CharacterDataHandler = graph.text
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if cause in ("no element found", "unclosed token"):
            cause = "the file ends too early"
        raise InputError(f"line {error.lineno + skipped}: this is not valid XML: {cause}") from None
    except InputError as error:
        raise InputError(f"line {parser.CurrentLineNumber + skipped}: {error}") from None
    reading = swaptree.read_graph(graph.nodes, graph.links, crs=graph.crs)
    left_out = [f"left out {graph.hyperedges} hyperedges"] if graph.hyperedges else []
    return dataclasses.replace(reading, notes=[*reading.notes, *left_out])
