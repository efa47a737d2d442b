"""Reads CSV lists of links or of nodes, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers import columns
from swaptree_plugins._readers.headers import name_columns
from swaptree_plugins._readers.matrix import is_matrix

_DELIMITERS = ",;\t|"
# A route in WKT is one cell, which may be far longer than the csv module allows by default.
_MAX_CELL_LENGTH = 2**26
# The signs of JSON, XML, YAML, GML and DOT, in which one line could pass for a header.
_OTHER_FORMAT = (
    r"\A\s*[{<]|^(network|nodes|links|stacks|hardware|demands) *:|^graph\s*\["
    r'|^(strict )?(di)?graph\b.*\{|^[ \t]*"\w+" *: *[\[{]'
)


class _Header(NamedTuple):
    """A header's line, its delimiter and its titles. Its `kind` is "links" or "nodes"."""

    line: int
    delimiter: str
    titles: list[str]
    kind: str


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("csv", "a CSV list of links or of nodes", (".csv", ".tsv"), _recognises, _read)


def _recognises(text: str) -> bool:
    other = re.search(_OTHER_FORMAT, text[:65536], re.MULTILINE) or is_matrix(text)
    return not other and bool(_header(text))


def _header(text: str) -> _Header | None:
    """Return the first line that is a header with some delimiter, if any is near the start."""
    for number, line in enumerate(text[:65536].split("\n")[: columns.HEADER_WITHIN], 1):
        for delimiter in _DELIMITERS:
            titles = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            names = name_columns(titles)
            if names:
                kind = "links" if len(names) == 2 else "nodes"
                return _Header(number, delimiter, [title.strip() for title in titles], kind)
    return None


def _read(text: str) -> Reading:
    """Read the rows under a file's header, after a quick count of them."""
    header = _header(text)
    if header is None:
        raise InputError(
            f"none of the first {columns.HEADER_WITHIN} lines is a header. {columns.NO_HEADER}"
        )
    filled = sum(1 for _ in re.finditer(r"(?m)^[ \t,;|]*+[^\n#]", text)) - header.line
    swaptree.check_size(**{header.kind: filled})
    lines = io.StringIO(text)
    above = [(next(lines).split(header.delimiter), number) for number in range(1, header.line)]
    next(lines)  # This is the header itself.
    table = columns.table(header.titles, _rows(lines, header), above)
    return columns.read_tables([table], header.delimiter)


def _rows(lines: Iterator[str], header: _Header) -> Iterator[columns.Row]:
    """Yield each row under the header, with the line that it starts on."""
    width = len(header.titles)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    end = header.line  # The last line that has been read.
    old_limit = csv.field_size_limit(_MAX_CELL_LENGTH)
    try:
        for raw in reader:
            line = end + 1
            end = header.line + reader.line_num
            cells = [cell.strip() for cell in raw]
            if any(cells[width:]) and not cells[0].startswith("# "):
                raise InputError(
                    f"line {line}: it has {len(cells)} cells, and the header has {width}; "
                    f"put quotes around a name or number with {header.delimiter!r} in it"
                )
            # An open quotation would swallow the rows after it without a sign.
            if any(columns.is_data(part.split(header.delimiter)) for part in _continued(cells)):
                raise InputError(f"line {line}: a quotation runs on to line {end}; close it")
            yield cells, line
    except csv.Error as error:
        raise InputError(f"line {end + 1}: {error}; is a quotation left open?") from None
    finally:
        csv.field_size_limit(old_limit)


def _continued(cells: list[str]) -> list[str]:
    """Return the lines after the first of each cell that runs over several lines."""
    return [part for cell in cells if "\n" in cell for part in cell.split("\n")[1:]]
