"""Reads edge lists: two names on each line, and then a length or networkx's attributes.

A header, which may be inside a comment, can name other columns than the length.
"""

from __future__ import annotations

import ast
import contextlib
import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers.headers import name_columns
from swaptree_plugins._readers.numerals import Numerals

# A line that is surely a link: two names, a number or a dictionary, and perhaps a comment.
_NAME = r'"[^"]+"|[^\s,;:{}]+'
_REST = r"""\d[\d.,eE+-]*( ?(km|m|mi|ft))?|\{\}|\{['"][^'"]*['"]: .*\}"""
_LINK = rf"(({_NAME})[ \t]+({_NAME})[ \t]+|[^\t:{{}}]+\t[^\t:{{}}]+\t)({_REST})(\s+#.*)?"
# The most characters in one link's attributes. Python's parser is not safe on text of any size.
_MAX_ATTRIBUTES_LENGTH = 10_000

Link = tuple[str, str, dict[Any, Any], int]


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("edge-list", "an edge list", (".edgelist", ".edges"), _recognises, _read)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither blank nor a comment, with its number."""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if line and line[0] not in "#%":
            yield number, line


def _recognises(text: str) -> bool:
    """Say whether the first lines are all links. A header with tabs is left to the CSV reader."""
    start = text
    if len(text) >= 4096:
        start = text[:4096].rpartition("\n")[0]
    lines = [line for _, line in _lines(start)]
    if lines and "\t" not in lines[0] and _titles(lines[0]):
        return len(lines) > 1 and all(len(_fields(line)) > 2 for line in lines[1:])
    return bool(lines) and all(re.fullmatch(_LINK, line) for line in lines)


def _fields(line: str) -> list[str]:
    """Split a line at its tabs, so that names may have spaces, or else at any unquoted space."""
    line = re.split(r"\s#", line, maxsplit=1)[0]
    if line.count("\t") > 1:
        fields = [part.strip() for part in line.split("\t")]
        if all(fields):
            return fields
    return [field.strip('"') for field in re.findall(r'"[^"]+"|\S+', line)]


def _titles(line: str) -> list[str]:
    """Return the titles that follow those of the two ends, or none if the line is no header."""
    # A unit in brackets stays with its title.
    fields = _fields(re.sub(r" +(?=[(\[])", "", line.lstrip("#% ")[:1000]))
    if name_columns(fields) == (0, 1) and not re.search(r"[{,;]|\s[\d.]+(\s|$)", line):
        return fields[2:]
    return []


def _find_titles(text: str, first_line: int) -> list[str]:
    """Return the titles of the last header that is on the first line of data or just above it."""
    heading = text.split("\n", first_line)[:first_line]
    for line in reversed(heading[-50:]):
        titles = _titles(line)
        if titles:
            return titles
    return []


def _read(text: str) -> Reading:
    """Read an edge list. With no header, its third column is the length."""
    swaptree.check_size(links=sum(1 for _ in re.finditer(r"(?m)^[ \t]*+[^\n#%]", text)))
    lines = list(_lines(text))
    titles = []
    if lines:
        first_number, first_line = lines[0]
        titles = _find_titles(text, first_number)
        if _titles(first_line):
            del lines[0]
    # networkx and most others call the third column weight, whatever it holds.
    if titles in ([], ["weight"]):
        titles = ["length"]
    links = [_link(line, number, titles) for number, line in lines]
    values = (value for _, _, attributes, _ in links for value in attributes.values())
    numerals = Numerals((value for value in values if isinstance(value, str)), " ")
    return swaptree.read_graph((), links, number=numerals.parse)


def _link(line: str, number: int, titles: list[str]) -> Link:
    """Parse one line, whose two names are followed by columns or by a dictionary."""
    before, brace, rest = line.partition("{")
    fields = _fields(before)
    if brace and len(fields) != 2:
        fields = [name.strip() for name in re.split("[,;\t]", before.strip(" ,;\t"))]
    if len(titles) == 1 and len(fields) == 4 and fields[3] in ("km", "m", "mi", "ft"):
        fields[2:] = [" ".join(fields[2:])]
    max_fields = 2 if brace else 2 + len(titles)
    if not 2 <= len(fields) <= max_fields:
        raise InputError(
            f"line {number}: a link is two names and then {' and '.join(titles[:9])} or attributes;"
            " put quotes around a name with a space"
        )
    a, b, *values = fields
    if brace:
        return a, b, _attributes(brace + rest, number), number
    return a, b, dict(zip(titles, values, strict=False)), number


def _attributes(text: str, number: int) -> dict[Any, Any]:
    """Parse a dictionary as Python prints it. Nothing in it is executed."""
    attributes = None
    if len(text) <= _MAX_ATTRIBUTES_LENGTH:
        plain = re.sub(r"\bnp\.(?:float|int)\d+(?=\()", "", text)  # numpy 2 prints np.float64(5).
        with contextlib.suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            attributes = ast.literal_eval(plain)
    if not isinstance(attributes, dict):
        raise InputError(
            f"line {number}: the attributes must be plain values such as {{'length_km': 5}}, "
            f"in at most {_MAX_ATTRIBUTES_LENGTH:,} characters"
        )
    return attributes
