"""Edge lists: two names on each line, and then a length or networkx's attributes."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading

_LINK = r"[^\s,;:{}]+[ \t]+[^\s,;:{}]+[ \t]+(\d[\d.eE+-]*|\{.*\})"
_LONGEST = 10_000  # Characters of one link's attributes.


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("edge-list", "an edge list", (".edgelist", ".edges"), _recognises, _read)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip()) and not line.startswith("#"):
            yield number, line


def _recognises(text: str) -> bool:
    start = text if len(text) < 4096 else text[:4096].rpartition("\n")[0]
    lines = [line for _, line in _lines(start)]
    return bool(lines) and all(re.fullmatch(_LINK, line) for line in lines)


def _read(text: str) -> Reading:
    swaptree.check_size(links=sum(1 for _ in re.finditer(r"(?m)^[ \t]*+[^\n#]", text)))
    return swaptree.read_graph((), (_link(line, number) for number, line in _lines(text)))


def _link(line: str, number: int) -> tuple[str, str, dict[Any, Any], int]:
    a, *others = line.split(maxsplit=2)
    if not others:
        raise InputError(f"line {number}: a link needs two names")
    b, rest = others[0], "".join(others[1:])
    if not rest.startswith("{"):
        return a, b, {"length": rest.partition("#")[0]}, number
    try:
        attributes = ast.literal_eval(rest) if len(rest) <= _LONGEST else None
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        attributes = None
    if not isinstance(attributes, dict):
        raise InputError(
            f"line {number}: the attributes must be plain values such as {{'length_km': 5}}, "
            f"in at most {_LONGEST:,} characters"
        )
    return a, b, attributes, number
