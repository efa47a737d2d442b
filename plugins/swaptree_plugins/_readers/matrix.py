"""A table of distances, with the same names along its top and down its side."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers.columns import HEADER_WITHIN, Row, Table, key_columns, read_tables
from swaptree_plugins._readers.numerals import Numerals

_NO_LINK = ("", "-", "--", "\u2013", "\u2014", "x", "inf", "\u221e", "n/a", "na", "nan")
_UNIT = r"(?i)(?<![^\W\d_])(km|mi|m|ft|miles|(?:kilo)?met(?:er|re)s|db)(?![^\W_])"
_OTHER_FIGURES = r"(?i)fidelit|success|latenc|delay|cost|rate"
_START = 2**23  # Characters that hold the first rows of the widest matrix.


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("matrix", "a CSV matrix of distances", (), is_matrix, _read)


def is_matrix(text: str) -> bool:
    return bool(_delimiter(text))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield cells, reader.line_num
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _delimiter(text: str) -> str:
    if re.match(r"\s*[{<]", text):
        return ""
    start = "\n".join(text[:_START].split("\n", 2 * HEADER_WITHIN)[: 2 * HEADER_WITHIN])
    for delimiter in (each for each in ",;\t|" if each in start):
        try:
            if top_row(list(_rows(start, delimiter))) is not None:
                return delimiter
        except InputError:
            continue
    return ""


def top_row(rows: Sequence[Row]) -> int | None:
    """Where the names are that the next rows start with, in any order."""
    for index, (cells, _) in enumerate(rows[:HEADER_WITHIN]):
        side = [below[0] for below, _ in rows[index + 1 : index + 4] if below != cells][:2]
        top = [cell for cell in cells[1:] if cell]
        if len(set(side)) == 2 and set(side) <= set(top) and not re.match(r"[\d.]+$", cells[0]):
            # In a list of links with no header, the second cells are names too.
            listed = any(below[1:2] and below[1] in top for below, _ in rows[index + 1 : index + 3])
            if not listed or all(name.isdecimal() for name in top):
                return index
        if key_columns(cells):  # The rows of a list can look like a matrix by chance.
            break
    return None


def _read(text: str) -> Reading:
    delimiter = _delimiter(text)
    if not delimiter:
        raise InputError("a matrix needs the same names along its top and down its side")
    return read_tables([as_table(list(_rows(text, delimiter)), delimiter)], delimiter)


def as_table(rows: Sequence[Row], delimiter: str = ",") -> Table:
    """The matrix as a list of links. Its unit is in the corner, or in a title above."""
    start = top_row(rows) or 0
    top = rows[start][0]
    if other := re.search(_OTHER_FIGURES, top[0]):
        raise InputError(f"a matrix must hold distances or losses, not {other.string[:60]!r}")
    captions = [top[0], *(" ".join(cells) for cells, _ in reversed(rows[:start]))]
    unit = next((match[1] for each in captions if (match := re.search(_UNIT, each))), "")
    body = [(cells, line) for cells, line in rows[start + 1 :] if cells != top]
    swaptree.check_size(nodes=len(top) - 1)
    numerals = Numerals((cell for cells, _ in body for cell in cells[1:] if cell), delimiter)
    found: dict[tuple[str, str], tuple[float | str, Row]] = {}
    names = {name: index for index, name in enumerate(top[1:])}
    if twice := next((n for at, n in enumerate(top[1:]) if n and names[n] != at), None):
        raise InputError(f"line {rows[start][1]}: {twice[:80]!r} is along the top twice")
    for (a, *cells), line in body:
        if a not in names or not a:
            raise InputError(f"line {line}: {a[:80]!r} is not among the names along the top")
        above = itertools.chain(itertools.islice(top, 1, None), itertools.repeat(""))
        for cell, b in zip(cells, above, strict=False):
            if cell.casefold() in _NO_LINK or not (value := _value(cell, numerals)):
                continue
            if not b:
                raise InputError(f"line {line}: {cell[:60]!r} has no name above it")
            ends = (a, b) if names[a] < names[b] else (b, a)
            first, (_, where) = found.setdefault(ends, (value, ([*ends, cell], line)))
            if first != value:
                raise InputError(f"line {line}: {a!r} - {b!r} differs from line {where}")
        swaptree.check_size(links=len(found))
    if not unit and {value for value, _ in found.values()} == {1}:
        title = "adjacency"  # Its ones are no lengths.
    else:
        title = "loss (dB)" if unit.casefold() == "db" else f"length {unit}".strip()
    return Table(["from", "to", title], (0, 1), [row for _, row in found.values()], [])


def _value(cell: str, numerals: Numerals) -> float | str:
    try:
        return numerals.parse(cell)
    except (ValueError, InputError):  # It has a unit, or gets its error with the link's names.
        return cell
