"""A table of distances, with the same names along its top and down its side."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers.columns import HEADER_WITHIN, Row, Table, read_tables
from swaptree_plugins._readers.headers import key_columns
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
            if corner(list(_rows(start, delimiter))) is not None:
                return delimiter
        except InputError:
            continue
    return ""


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def corner(rows: Sequence[Row]) -> tuple[int, int] | None:
    """The row and the column that hold the same names, in any order."""
    for index, (cells, _) in enumerate(rows[:HEADER_WITHIN]):
        below = [row for row, _ in rows[index + 1 : index + 7] if row != cells]
        top = {_key(cell) for cell in cells if cell}
        numbered = all(cell.isdecimal() for cell in cells[1:] if cell)
        for column in (0,) if numbered else (0, 1, len(cells) - 1):
            names = top - {_key(cells[column])}
            side = {_key(row[column]) for row in below if len(row) > column}
            # In a list of links with no header, another column has names too.
            others = (cell for row in below for cell in row[:column] + row[column + 1 :])
            if (
                len(side & names) > 1
                and not re.fullmatch(r"[\d.]+", cells[column])
                and not any(_key(cell) in names for cell in others if not cell[:1].isdecimal())
            ):
                return index, column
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
    start, column = corner(rows) or (0, 0)
    (top, top_line), *body = (
        (["".join(cells[column : column + 1]), *cells[:column], *cells[column + 1 :]], line)
        for cells, line in rows[start:]
    )
    if re.search(_OTHER_FIGURES, top[0]):
        raise InputError(f"a matrix must hold distances or losses, not {top[0][:60]!r}")
    swaptree.check_size(nodes=len(top) - 1)
    nameless = [" ".join(cells) for cells, _ in body[:1] if not cells[0]]
    body = body[1:] if nameless and not re.search(r"\d", nameless[0]) else body  # A row of units.
    captions = [top[0], *nameless, *(" ".join(cells) for cells, _ in reversed(rows[:start]))]
    unit = next((match[1] for each in captions if (match := re.search(_UNIT, each))), "")
    body = [(cells, line) for cells, line in body if cells != top]
    numerals = Numerals((cell for cells, _ in body for cell in cells[1:] if cell), delimiter)
    # Names are as the side spells them. They are matched in any case, unless that tells them apart.
    key = _key if len(set(map(_key, top[1:]))) == len(set(top[1:])) else str
    places = {key(name): index for index, name in enumerate(top) if name and index}
    if twice := next((n for at, n in enumerate(top) if at and n and places[key(n)] != at), None):
        raise InputError(f"line {top_line}: {twice[:80]!r} is along the top twice")
    names, sided = list(top), set()
    for (name, *_), line in body:
        if key(name) not in places:
            raise InputError(f"line {line}: {name[:80]!r} is not among the names along the top")
        names[places[key(name)]] = name
        sided.add(places[key(name)])
    found: dict[tuple[int, int], tuple[float | str, Row]] = {}
    remarks: dict[str, None] = {}
    for cells, line in body:
        own = places[key(cells[0])]
        for other, cell in enumerate(cells):
            if not other or cell.casefold() in _NO_LINK or not (value := _value(cell, numerals)):
                continue
            if other >= len(top) or not top[other]:
                raise InputError(f"line {line}: {cell[:60]!r} has no name above it")
            if other not in sided and not re.match(r"[-+.#\d]", cell):
                remarks[top[other]] = None
                continue
            a, b = ends = min(own, other), max(own, other)
            first, (_, at) = found.setdefault(ends, (value, ([names[a], names[b], cell], line)))
            if first != value:
                raise InputError(
                    f"line {line}: {cells[0]!r} - {names[other]!r} differs from line {at}"
                )
        swaptree.check_size(links=len(found))
    notes: list[str] = (
        [Note(f"not carried over: {', '.join(list(remarks)[:10])}", "not_carried_over")]
        if remarks
        else []
    )
    if not unit and {value for value, _ in found.values()} == {1}:
        title = "adjacency"  # Its ones are no lengths.
    else:
        title = "loss (dB)" if unit.casefold() == "db" else f"length {unit}".strip()
    return Table(["from", "to", title], (0, 1), [row for _, row in found.values()], notes)


def _value(cell: str, numerals: Numerals) -> float | str:
    try:
        return numerals.parse(cell)
    except (ValueError, InputError):  # It has a unit, or gets its error with the link's names.
        return cell
