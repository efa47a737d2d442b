"""Reads a table of distances, with the same names along its top and down its side.

The matrix is turned into a list of links, which `columns` then reads as any other. It may be full
or a triangle, and its names may be in a different order on the side.
"""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers.columns import HEADER_WITHIN, Row, Table, read_tables
from swaptree_plugins._readers.headers import name_columns
from swaptree_plugins._readers.numerals import Numerals

# The ways to write that two nodes have no link. A zero says so too.
_NO_LINK = ("", "-", "--", "\u2013", "\u2014", "x", "inf", "\u221e", "n/a", "na", "nan")
_UNIT = r"(?i)(?<![^\W\d_])(km|mi|m|ft|miles|(?:kilo)?met(?:er|re)s|db)(?![^\W_])"
# A matrix whose corner has one of these words must not be taken for lengths.
_OTHER_QUANTITIES = r"(?i)fidelit|success|latenc|delay|cost|rate"
# A matrix is recognised from this many characters, which hold the first rows of the widest one.
_START_LENGTH = 2**23
# A row of names is compared with the side of this many rows below it.
_ROWS_COMPARED = 6


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("matrix", "a CSV matrix of distances", (), is_matrix, _read)


def is_matrix(text: str) -> bool:
    return bool(_delimiter(text))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows of CSV text that are not empty."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield cells, reader.line_num
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _delimiter(text: str) -> str:
    """Return the delimiter with which the text is a matrix, or "" if it is none."""
    if re.match(r"\s*[{<]", text):
        return ""
    start = "\n".join(text[:_START_LENGTH].split("\n", 2 * HEADER_WITHIN)[: 2 * HEADER_WITHIN])
    for delimiter in ",;\t|":
        if delimiter not in start:
            continue
        try:
            if corner(list(_rows(start, delimiter))) is not None:
                return delimiter
        except InputError:
            continue
    return ""


def _any_case(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def corner(rows: Sequence[Row]) -> tuple[int, int] | None:
    """Return the row and the column that hold the same names, or None if this is no matrix."""
    for index, (top, _) in enumerate(rows[:HEADER_WITHIN]):
        below = [cells for cells, _ in rows[index + 1 : index + 1 + _ROWS_COMPARED] if cells != top]
        # The side may follow a column of numbers, or stand on the right. But if the names are
        # numbers themselves, a column of distances could pass for it.
        columns = [0]
        if not all(cell.isdecimal() for cell in top[1:] if cell):
            columns += [1, len(top) - 1]
        for column in columns:
            if _is_side(column, top, below):
                return index, column
        if name_columns(top):  # The rows of a list can look like a matrix by chance.
            break
    return None


def _is_side(column: int, top: list[str], below: Sequence[list[str]]) -> bool:
    """Say whether a column of the rows below repeats the names along the top."""
    names = {_any_case(cell) for cell in top if cell} - {_any_case(top[column])}
    side = {_any_case(row[column]) for row in below if len(row) > column}
    if len(side & names) < 2 or re.fullmatch(r"[\d.]+", top[column]):
        return False
    # In a list of links with no header, another column has names too.
    others = (cell for row in below for cell in row[:column] + row[column + 1 :])
    return not any(_any_case(cell) in names for cell in others if not cell[:1].isdecimal())


def _read(text: str) -> Reading:
    delimiter = _delimiter(text)
    if not delimiter:
        raise InputError("a matrix needs the same names along its top and down its side")
    return read_tables([as_table(list(_rows(text, delimiter)), delimiter)], delimiter)


def as_table(rows: Sequence[Row], delimiter: str = ",") -> Table:
    """Turn a matrix into a list of links. Its unit is in its corner, or in a title above it."""
    start, column = corner(rows) or (0, 0)
    (top, top_line), *body = ((_side_first(cells, column), line) for cells, line in rows[start:])
    if re.search(_OTHER_QUANTITIES, top[0]):
        raise InputError(f"a matrix must hold distances or losses, not {top[0][:60]!r}")
    swaptree.check_size(nodes=len(top) - 1)

    captions = [top[0]]
    if body and not body[0][0][0]:
        # A first row with no name on the side is a row of units, unless it has numbers.
        captions.append(" ".join(body[0][0]))
        if not re.search(r"\d", captions[-1]):
            del body[0]
    captions += (" ".join(cells) for cells, _ in reversed(rows[:start]))
    unit = _first_unit(captions)
    body = [(cells, line) for cells, line in body if cells != top]

    matrix = _Matrix(top, top_line, body, delimiter)
    for cells, line in body:
        matrix.read_row(cells, line)
    notes: list[str] = []
    if matrix.remark_titles:
        titles = ", ".join(list(matrix.remark_titles)[:10])
        notes.append(Note(f"not carried over: {titles}", "not_carried_over"))
    if unit.casefold() == "db":
        title = "loss (dB)"
    elif not unit and {value for value, _ in matrix.links.values()} == {1}:
        title = "adjacency"  # Its ones are not lengths.
    else:
        title = f"length {unit}".strip()
    return Table(["from", "to", title], (0, 1), [row for _, row in matrix.links.values()], notes)


def _side_first(cells: list[str], column: int) -> list[str]:
    """Move the side's cell to the front of its row. A short row gets an empty one."""
    name = cells[column] if column < len(cells) else ""
    return [str(name), *cells[:column], *cells[column + 1 :]]


def _first_unit(captions: Sequence[str]) -> str:
    for caption in captions:
        match = re.search(_UNIT, caption)
        if match:
            return match[1]
    return ""


class _Matrix:
    """Collects the links of a matrix whose side is its first column. A node is known by column."""

    def __init__(self, top: list[str], top_line: int, body: Sequence[Row], delimiter: str) -> None:
        self._top = top
        # Parses the distances.
        self._numerals = Numerals((cell for row, _ in body for cell in row[1:] if cell), delimiter)
        # Names are matched in any case, unless only their case tells two of them apart.
        self._fold: Callable[[str], str] = str
        if len(set(map(_any_case, top[1:]))) == len(set(top[1:])):
            self._fold = _any_case
        # The column of each folded name.
        named = [(column, name) for column, name in enumerate(top) if column > 0 and name]
        self._column_of = {self._fold(name): column for column, name in named}
        for column, name in named:
            if self._column_of[self._fold(name)] != column:
                raise InputError(f"line {top_line}: {name[:80]!r} is along the top twice")
        # The names that are down the side too, as the side spells them, by their column.
        self._on_side: dict[int, str] = {}
        for (name, *_), line in body:
            if self._fold(name) not in self._column_of:
                raise InputError(f"line {line}: {name[:80]!r} is not among the names along the top")
            self._on_side[self._column_of[self._fold(name)]] = name
        # Each link's value and its row in the list of links, by the columns of its ends.
        self.links: dict[tuple[int, int], tuple[float | str, Row]] = {}
        # The titles of columns that hold words and not distances, as an ordered set.
        self.remark_titles: dict[str, None] = {}

    def read_row(self, cells: list[str], line: int) -> None:
        """Add the links of one row. One that is given twice must have the same value both times."""
        own = self._column_of[self._fold(cells[0])]
        for other, cell in enumerate(cells[1:], 1):
            if cell.casefold() in _NO_LINK:
                continue
            value = _value(cell, self._numerals)
            if not value:
                continue
            if other >= len(self._top) or not self._top[other]:
                raise InputError(f"line {line}: {cell[:60]!r} has no name above it")
            if other not in self._on_side and not re.match(r"[-+.#\d]", cell):
                self.remark_titles[self._top[other]] = None
                continue
            a, b = sorted((own, other))
            row = ([self._name(a), self._name(b), cell], line)
            first_value, (_, first_line) = self.links.setdefault((a, b), (value, row))
            if first_value != value:
                ends = f"{cells[0]!r} - {self._name(other)!r}"
                raise InputError(f"line {line}: {ends} differs from line {first_line}")
        swaptree.check_size(links=len(self.links))

    def _name(self, column: int) -> str:
        return self._on_side.get(column, self._top[column])


def _value(cell: str, numerals: Numerals) -> float | str:
    """Return a cell as a number for comparing, or as text if it is none."""
    try:
        return numerals.parse(cell)
    except (ValueError, InputError):  # It has a unit, or gets its error with the link's names.
        return cell
