"""GML, including the repeated labels and links for which networkx refuses most of the Zoo."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading

_MAX_DEPTH = 50
_TOKEN = r'\n|#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+'

Record = tuple[str, dict[str, Any], int]


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("gml", "GML, as in the Internet Topology Zoo", (".gml",), _recognises, _read)


def _recognises(text: str) -> bool:
    start = re.search(r"(?m)^[ \t]*graph\s*\[", text[:8192])
    # DOT has such a line too, inside its braces.
    return bool(start and "{" not in re.sub(r'"[^"]*"|#.*', "", text[: start.start()]))


def _read(text: str) -> Reading:
    swaptree.check_size(
        nodes=sum(1 for _ in re.finditer(r"node\s*\[", text)),
        links=sum(1 for _ in re.finditer(r"edge\s*\[", text)),
    )
    nodes, links, crs = [], [], None
    for kind, data, line in _records(text):
        if kind == "graph":
            crs = data.get("crs")
            continue
        ends = [
            data.pop(key, None) for key in (("id",) if kind == "node" else ("source", "target"))
        ]
        if not all(isinstance(end, str) for end in ends):
            needs = "one id" if kind == "node" else "one source and one target"
            raise InputError(f"line {line}: this {kind} needs {needs}")
        if kind == "node":
            nodes.append((ends[0], data, line))
        else:
            links.append((ends[0], ends[1], data, line))
    if not nodes and not links:
        raise InputError("there is no `graph [ ... ]` with nodes and edges in it")
    return swaptree.read_graph(nodes, links, crs=crs)


def _records(text: str) -> Iterator[Record]:
    """The graph's nodes and edges, then itself. Values stay text; a repeated key gives a list."""
    import html

    opened: list[Record] = [("", {}, 0)]
    key: str | None = None
    line = 1
    for match in re.finditer(_TOKEN, text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif key is None and token == "]" and len(opened) > 1:
            name, data, start = record = opened.pop()
            if len(opened) == 2 and opened[1][0] == "graph" and name in ("node", "edge"):
                yield record
            elif name == "graph" and name in opened[-1][1]:
                raise InputError(f"line {start}: a file may hold only one graph")
            else:
                _add(opened[-1][1], name, data)
                if name == "graph" and len(opened) == 1:
                    yield record
        elif key is None:
            if not (token[0].isalpha() or token[0] == "_"):
                raise InputError(f"line {line}: expected a key, not {token[:40]!r}")
            key = token
        elif token == "]":
            raise InputError(f"line {line}: {key[:40]!r} has no value")
        elif token == "[":
            if len(opened) > _MAX_DEPTH:
                raise InputError(f"line {line}: it is nested more than {_MAX_DEPTH} deep")
            opened.append((key, {}, line))
            key = None
        else:
            if token[0] == '"':
                if len(token) == 1 or token[-1] != '"':
                    raise InputError(f"line {line}: this quotation is never closed")
                line += token.count("\n")
                # Only whole entities: html.unescape alone would also change "R&copy".
                token = re.sub(r"&#?\w{1,10};", lambda m: html.unescape(m[0]), token[1:-1])
            _add(opened[-1][1], key, token)
            key = None
    if len(opened) > 1:
        name, _, start = opened[-1]
        raise InputError(f"line {line}: the file ends inside the {name[:40]!r} of line {start}")


def _add(data: dict[str, Any], key: str, value: Any) -> None:
    if key not in data:
        data[key] = value
    elif isinstance(data[key], list):
        data[key].append(value)
    else:
        data[key] = [data[key], value]
