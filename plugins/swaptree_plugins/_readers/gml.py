"""Reads GML, with the repeated labels and links for which networkx refuses most of the Zoo.

GML is a list of keys and values, in which a value may be another such list between brackets. That
is called a record here. The Zoo is the Internet Topology Zoo.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import swaptree
from swaptree import InputError, Reader, Reading

_MAX_DEPTH = 50
# A token is a line break, a comment, a quotation that may be unclosed, a bracket or a word.
_TOKEN = r'\n|#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+'


class _Record(NamedTuple):
    """A list between brackets: the key before it, its keys and values, and its first line."""

    key: str
    data: dict[str, Any]
    line: int


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("gml", "GML, as in the Internet Topology Zoo", (".gml",), _recognises, _read)


def _recognises(text: str) -> bool:
    start = re.search(r"(?m)^[ \t]*graph\s*\[", text[:8192])
    # DOT has such a line too, inside its braces.
    return bool(start and "{" not in re.sub(r'"[^"]*"|#.*', "", text[: start.start()]))


def _read(text: str) -> Reading:
    """Read the one graph of a GML file, after a quick count of its nodes and edges."""
    swaptree.check_size(
        nodes=sum(1 for _ in re.finditer(r"node\s*\[", text)),
        links=sum(1 for _ in re.finditer(r"edge\s*\[", text)),
    )
    nodes = []
    links = []
    crs = None
    for kind, data, line in _records(text):
        if kind == "graph":
            crs = data.get("crs")
        elif kind == "node":
            node_id = data.pop("id", None)
            if not isinstance(node_id, str):
                raise InputError(f"line {line}: this node needs one id")
            nodes.append((node_id, data, line))
        else:
            source = data.pop("source", None)
            target = data.pop("target", None)
            if not isinstance(source, str) or not isinstance(target, str):
                raise InputError(f"line {line}: this edge needs one source and one target")
            links.append((source, target, data, line))
    if not nodes and not links:
        raise InputError("there is no `graph [ ... ]` with nodes and edges in it")
    return swaptree.read_graph(nodes, links, crs=crs)


def _records(text: str) -> Iterator[_Record]:
    """Yield the graph's nodes and edges as each closes, and then the graph. Values stay text."""
    opened = [_Record("", {}, 0)]  # The records that are not closed yet. The first is the file.
    key: str | None = None  # The key whose value comes next.
    line = 1
    for match in re.finditer(_TOKEN, text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif key is None and token == "]" and len(opened) > 1:
            record = opened.pop()
            if len(opened) == 2 and opened[1].key == "graph" and record.key in ("node", "edge"):
                yield record
                continue
            if record.key == "graph" and "graph" in opened[-1].data:
                raise InputError(f"line {record.line}: a file may hold only one graph")
            _add(opened[-1].data, record.key, record.data)
            if record.key == "graph" and len(opened) == 1:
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
            opened.append(_Record(key, {}, line))
            key = None
        elif token[0] == '"':
            _add(opened[-1].data, key, _unquoted(token, line))
            line += token.count("\n")
            key = None
        else:
            _add(opened[-1].data, key, token)
            key = None
    if len(opened) > 1:
        name, _, start = opened[-1]
        raise InputError(f"line {line}: the file ends inside the {name[:40]!r} of line {start}")


def _unquoted(token: str, line: int) -> str:
    """Return the text of a quotation, with its HTML entities resolved."""
    if len(token) == 1 or token[-1] != '"':
        raise InputError(f"line {line}: this quotation is never closed")
    if "&" not in token:
        return token[1:-1]
    import html

    # Only whole entities count, since html.unescape alone would also change "R&copy".
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), token[1:-1])


def _add(data: dict[str, Any], key: str, value: Any) -> None:
    """Add a value to a record. A key that is repeated gets a list of its values."""
    if key not in data:
        data[key] = value
    elif isinstance(data[key], list):
        data[key].append(value)
    else:
        data[key] = [data[key], value]
