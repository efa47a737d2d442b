"""Reads the sheets of a workbook. Each may be a list of links, a list of nodes or a matrix.

An operator's workbook has other sheets with two ends too, such as traffic and circuits. The sheets
that are about fibre are chosen by their names and their titles, and the rest get a note.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from swaptree import InputError, Note, Reading
from swaptree_plugins._readers import columns, gnpy_sheets, matrix
from swaptree_plugins._readers.cells import UNCALCULATED, Page, with_merges_filled
from swaptree_plugins._readers.columns import Row, Table
from swaptree_plugins._readers.headers import name_columns

# The names of sheets about other things than working fibre, and of sheets about fibre.
_OTHER_NAME = re.compile(
    r"(?i)(?<!in )(?<!in-)service|traffic|demand|request|circuit|lightpath|eqpt|equipment|roadm"
    r"|microwave|radio|outage|planned|proposed|future|decommissioned"
)
_FIBRE_NAME = re.compile(r"(?i)link|fib(re|er)|span|cable|edge")
# The titles of columns that are about traffic, and of those that measure fibre.
_TRAFFIC_TITLE = re.compile(r"(?i)bandwidth|traffic|demand|request|[gmt]b(ps|it|/s)|amp type|ghz")
_FIBRE_TITLE = re.compile(
    r"(?i)(?<!wave)length|distance|loss|atten|success|wkt|geom|spans/0/|kilomet"
    r"|(?<![a-z])(len|dist|km|miles?|met(er|re)s|db)(?![a-z])"
)


class _Sheet(NamedTuple):
    """A sheet that has a header, or is a matrix.

    Attributes:
        titles: The titles of its columns.
        ends: 2 if its rows join two nodes, and 1 if it lists nodes.
        table: Its table, or the error in it, which counts only if the sheet is used.
        shared_lines: The lines on which a length or a loss is merged with the rows below.
    """

    titles: list[str]
    ends: int
    table: Table | InputError
    shared_lines: Sequence[int] = ()


def read(pages: Iterable[Page]) -> Reading:
    """Read the sheets of nodes, and the sheets that are about fibre, as one network."""
    sheets, left_out = _find_tables(pages)
    if not sheets:
        raise InputError(f"no visible sheet has a header or is a matrix. {columns.NO_HEADER}")
    fibre_sheets = _about_fibre(sheets)
    tables = {}
    for name, sheet in sheets.items():
        if sheet.ends == 2 and name not in fibre_sheets:
            left_out.append(f"{name!r} (not about fibre)")
        elif isinstance(sheet.table, InputError):
            raise InputError(f"sheet {name!r}: {sheet.table}")
        else:
            tables[name] = sheet.table

    notes: list[str] = []
    if left_out:
        notes.append(Note(f"left out the sheets {', '.join(left_out[:10])}", "left_out"))
    for name in fibre_sheets:
        if sheets[name].shared_lines:
            notes.append(_note_on_shared_amounts(name, sheets[name].shared_lines))
    if len(fibre_sheets) > 1:
        names = ", ".join(map(repr, fibre_sheets[:10]))
        notes.append(f"joined the links of the sheets {names}; hide one to omit it")

    gnpy_sheet = next((name for name in fibre_sheets if gnpy_sheets.is_gnpy(tables[name])), None)
    if gnpy_sheet:
        links = tables.pop(gnpy_sheet)
        reading = gnpy_sheets.read_sheets(links, list(tables.values()))
    else:
        reading = columns.read_tables(list(tables.values()))
    return dataclasses.replace(reading, notes=[*notes, *reading.notes])


def _note_on_shared_amounts(sheet: str, lines: Sequence[int]) -> str:
    """Warn that a merged length or loss may have been meant as the total of its rows."""
    where = f"line {lines[0]}"
    if len(lines) > 1:
        where += f" and {len(lines) - 1} more"
    return (
        f"sheet {sheet!r}: {where}: a length or loss is merged over several rows, and counts "
        "in full for each; if it is their total, give each row its own"
    )


def _about_fibre(sheets: dict[str, _Sheet]) -> list[str]:
    """Choose the sheets with two ends that are about fibre.

    A sheet's name may rule it out. Otherwise it needs two of three signs: a title that measures
    fibre, a name that says fibre, and no title about traffic. If no sheet has that, less will do.
    """
    titles = {name: " | ".join(sheet.titles) for name, sheet in sheets.items() if sheet.ends == 2}
    eligible = [name for name in titles if not _OTHER_NAME.search(name)]
    measured = [name for name in titles if _FIBRE_TITLE.search(titles[name])]
    named = [name for name in eligible if _FIBRE_NAME.search(name)]
    without_traffic = [name for name in eligible if not _TRAFFIC_TITLE.search(titles[name])]
    signs = [*measured, *named, *without_traffic]
    likely = [name for name in eligible if signs.count(name) >= 2]
    possible = [name for name in eligible if name in measured or name in named]
    return likely or possible or without_traffic or measured


def _find_tables(pages: Iterable[Page]) -> tuple[dict[str, _Sheet], list[str]]:
    """Return the visible sheets that hold a table, and the names of the others with the reason."""
    sheets = {}
    left_out = []
    for page in pages:
        if not page.visible:
            left_out.append(f"{page.title!r} (hidden)")
            continue
        shared_amounts: list[tuple[int, int]] = []
        try:
            rows = with_merges_filled(page.rows, page.merges, shared_amounts)
            # A matrix whose top is in the last possible row needs a few more to be recognised.
            first_rows = list(itertools.islice(rows, columns.HEADER_WITHIN + 3))
            if not first_rows:
                continue
            margin = min(_first_filled(cells) for cells, _ in first_rows)
            sheet = _find_table(first_rows, rows, margin)
        except InputError as error:
            raise InputError(f"sheet {page.title!r}: {error}") from None
        if sheet is None:
            left_out.append(f"{page.title!r} (no header)")
            continue
        numbered_titles = enumerate(sheet.titles, margin)
        measures = {column for column, title in numbered_titles if _FIBRE_TITLE.search(title)}
        lines = sorted({line for line, column in shared_amounts if column in measures})
        sheets[page.title] = sheet._replace(shared_lines=lines)
    return sheets, left_out


def _first_filled(cells: list[str]) -> int:
    return next(column for column, cell in enumerate(cells) if cell)


def _find_table(first_rows: list[Row], rest: Iterator[Row], margin: int) -> _Sheet | None:
    """Read a sheet's matrix or list, if it has one, without the empty columns on its left."""
    first_rows = [(cells[margin:], line) for cells, line in first_rows]
    rows = itertools.chain(first_rows, ((cells[margin:], line) for cells, line in rest))
    if matrix.corner(first_rows) is not None:
        filled_rows = ((cells, line) for cells, line in rows if cells)
        return _try_table(["distances"], 2, lambda: matrix.as_table(list(filled_rows)))
    for index, (cells, _) in enumerate(first_rows[: columns.HEADER_WITHIN]):
        names = name_columns(cells)
        if names:
            below = itertools.islice(rows, index + 1, None)
            read_table = functools.partial(columns.table, cells, below, first_rows[:index])
            return _try_table(cells, len(names), read_table)
    return None


def _try_table(titles: list[str], ends: int, read_table: Callable[[], Table]) -> _Sheet:
    """Read a sheet's table, and keep any error for when the sheet turns out to be used."""
    try:
        table = read_table()
        for row, line in table.rows:
            if any(row[column] == UNCALCULATED for column in table.name_columns):
                raise InputError(f"line {line}: a name is {UNCALCULATED}")
    except InputError as error:
        return _Sheet(titles, ends, error)
    return _Sheet(titles, ends, table)
