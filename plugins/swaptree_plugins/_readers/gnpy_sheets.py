"""Reads GNPy's workbook, in which an empty cell has a default.

Each link's row has its columns twice: first for the direction east, and then for west. A node of
the type FUSED is only a splice, so the two links that meet there become one.
"""

from __future__ import annotations

import collections
import contextlib
import dataclasses
from collections.abc import Iterator, Sequence

from swaptree import InputError, Reading
from swaptree_plugins._readers.columns import Row, Table, read_tables
from swaptree_plugins._readers.gnpy import FUSED_DB
from swaptree_plugins._readers.headers import folded
from swaptree_plugins._readers.numerals import Stored

# GNPy's defaults, by folded title: the length, the loss per km, and the two connectors' losses.
_DEFAULTS = {"distancekm": 80.0, "lineicatt": 0.2, "conin": 0.0, "conout": 0.0}
_UNUSED = ("fibertype", "pmd", "cableid", "")


@dataclasses.dataclass(eq=False)
class _Span:
    """A link's row, as the mean of its two directions.

    Attributes:
        a: One end.
        b: The other end.
        length_km: Its length.
        loss_db: Its whole loss.
        line: Its line in the sheet.
        has_length: Whether the length was stated, and is not GNPy's default.
    """

    a: str
    b: str
    length_km: float
    loss_db: float
    line: int
    has_length: bool

    def other_end(self, end: str) -> str:
        if end == self.a:
            return self.b
        return self.a


def is_gnpy(table: Table) -> bool:
    """Say whether a table has GNPy's columns and no other. If not, it is read as any table is."""
    needed = {"nodea", "nodez", "distancekm", "lineicatt"}
    return needed <= set(map(folded, table.titles)) <= {*needed, *_DEFAULTS, *_UNUSED}


def read_sheets(links: Table, others: Sequence[Table]) -> Reading:
    """Read GNPy's sheet of links together with the workbook's other sheets."""
    spans = [_span(links, row) for row in links.rows]
    guessed = [f"{span.a} - {span.b}" for span in spans if not span.has_length]
    spans, spliced = _splice(spans, {name for table in others for name in _fused_nodes(table)})
    rows = [([s.a, s.b, Stored(s.length_km), Stored(s.loss_db)], s.line) for s in spans]
    tables = [Table(["from", "to", "length_km", "loss_db"], (0, 1), rows, [])]
    for table in others:
        rows = table.rows
        if len(table.name_columns) == 1:
            (column,) = table.name_columns
            rows = [(cells, line) for cells, line in rows if cells[column] not in spliced]
        tables.append(table._replace(rows=rows, notes=[]))
    reading = read_tables(tables)
    if not guessed:
        return reading
    note = f"these links have no distance, and GNPy's 80 km: {', '.join(guessed[:10])}"
    return dataclasses.replace(reading, notes=[note, *reading.notes])


def _splice(spans: list[_Span], fused: set[str]) -> tuple[list[_Span], set[str]]:
    """Join the two spans at each fused node. Return the spans that remain, and the nodes gone."""
    spans_at = collections.defaultdict(list)
    for span in spans:
        spans_at[span.a].append(span)
        spans_at[span.b].append(span)
    spliced = {name for name in fused if len(spans_at[name]) == 2}
    absorbed = set()
    for name in sorted(spliced):
        first, second = spans_at[name]
        if first is second:
            continue
        first.a = first.other_end(name)
        first.b = second.other_end(name)
        first.length_km += second.length_km
        first.loss_db = first.loss_db + second.loss_db + FUSED_DB
        spans_at[first.b] = [first if span is second else span for span in spans_at[first.b]]
        absorbed.add(second)
    return [span for span in spans if span not in absorbed], spliced


def _fused_nodes(table: Table) -> Iterator[str]:
    """Yield the names of the nodes of the type FUSED, if this table lists nodes."""
    titles = list(map(folded, table.titles))
    if len(table.name_columns) != 1 or "type" not in titles:
        return
    for cells, _ in table.rows:
        if cells[titles.index("type")].upper() == "FUSED":
            yield cells[table.name_columns[0]]


def _span(table: Table, row: Row) -> _Span:
    """Read one row. The direction west has the values of east, unless it gives its own."""
    cells, line = row
    east: dict[str, float] = {}
    west: dict[str, float] = {}
    seen = set()
    for title, cell in zip(table.titles, cells, strict=True):
        column = folded(title)
        if column in _DEFAULTS and cell:
            direction = west if column in seen else east
            direction[column] = _amount(title, cell, line)
        seen.add(column)
    directions = (_DEFAULTS | east, _DEFAULTS | east | west)
    length_km = sum(each["distancekm"] for each in directions) / 2
    losses_db = (d["distancekm"] * d["lineicatt"] + d["conin"] + d["conout"] for d in directions)
    a, b = (cells[column] for column in table.name_columns)
    return _Span(a, b, length_km, sum(losses_db) / 2, line, has_length="distancekm" in east)


def _amount(title: str, cell: str, line: int) -> float:
    """Parse a length or a loss, to which the cell's format may have added its unit."""
    is_length = folded(title) == "distancekm"
    text = cell.removesuffix(" km") if is_length else cell.rstrip(" kmdB/")
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < 1e9:
            return float(text)
    raise InputError(f"line {line}: {title}: must be a number of at least 0, not {cell[:60]!r}")
