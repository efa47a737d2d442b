"""A table of distances, with the same names along its top and down its side."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterator

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers.numerals import Numerals

_NO_LINK = ("", "-", "inf", "n/a")
_LENGTH_UNITS = ("km", "m", "mi", "miles", "ft")


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("matrix", "a CSV matrix of distances", (), is_matrix, _read)


def is_matrix(text: str) -> bool:
    return bool(_delimiter(text))


def _rows(text: str, delimiter: str) -> Iterator[tuple[list[str], int]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield cells, reader.line_num
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _delimiter(text: str) -> str:
    for delimiter in ",;\t|":
        rows = [cells for cells, _ in itertools.islice(_rows(text[:65536], delimiter), 3)]
        if len(rows) == 3 and rows[0][1:3] == [rows[1][0], rows[2][0]] and all(rows[0][1:3]):
            return delimiter
    return ""


def _read(text: str) -> Reading:
    delimiter = _delimiter(text)
    if not delimiter:
        raise InputError("a matrix needs the same names along its top and down its side")
    (top, _), *rows = _rows(text, delimiter)
    words = "".join(c if c.isalpha() else " " for c in top[0].casefold()).split()
    title = " ".join(["length", *(word for word in words if word in _LENGTH_UNITS)])
    number = Numerals((cell for cells, _ in rows for cell in cells[1:]), delimiter).parse
    found: dict[frozenset[str], tuple[str, str, dict[str, float], int]] = {}
    for (a, *cells), line in rows:
        if any(cells[len(top) - 1 :]):
            raise InputError(f"line {line}: it has more cells than the header")
        for b, cell in zip(top[1:], cells, strict=False):
            try:
                length = 0.0 if cell.casefold() in _NO_LINK else number(cell)
            except ValueError:
                raise InputError(f"line {line}: {b!r}: {cell[:60]!r} is no clear number") from None
            if length:
                first = found.setdefault(frozenset((a, b)), (a, b, {title: length}, line))
                if first[2][title] != length:
                    raise InputError(f"line {line}: {a!r} - {b!r} differs from line {first[3]}")
        swaptree.check_size(links=len(found))
    return swaptree.read_graph(
        ((name, {}, None) for name in top[1:] if name), found.values(), number=number
    )
