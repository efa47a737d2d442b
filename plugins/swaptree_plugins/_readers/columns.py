"""Turns the rows under a header, from a CSV file or a sheet, into the nodes and links of a graph.

`table` first cleans the rows. People put more than data under a header: a second header row, a row
of units, the header again on each printed page, and remarks. `read_tables` then reads one or more
clean tables together. A table with two name columns lists links, and one with one lists nodes.
"""

from __future__ import annotations

import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import swaptree
from swaptree import InputError, Note, Reading
from swaptree_plugins._readers import ofds
from swaptree_plugins._readers.features import Feature, is_wkt, read_features, with_node_ids
from swaptree_plugins._readers.headers import folded, name_columns, ofds_columns
from swaptree_plugins._readers.numerals import Numerals, Stored

# A header is looked for in this many rows, which leaves room for a title and remarks above it.
HEADER_WITHIN = 50
NO_HEADER = (
    "A list of links needs a header such as `from,to,length_km`, "
    "a list of nodes one such as `name,latitude,longitude`, "
    "and a matrix the same names along its top and down its side"
)

_FORMULA_ERRORS = (
    "#N/A",
    "#REF!",
    "#VALUE!",
    "#NAME?",
    "#DIV/0!",
    "#NUM!",
    "#NULL!",
    "#SPILL!",
    "#CALC!",
)
# A direction such as `A-B`, or a wavelength. As a title, it needs the one above it as well.
_SUBTITLE = r"(?i)[ABZ]\W{1,3}[ABZ]|1[2-6]\d\d( ?nm)?"
UNIT = r"(?i)km|m|mi|k?ft|miles|(kilo)?met(er|re)s|%|dB(/k?m)?|[mun\u03bc]?s|[kmg]?Hz|deg(rees)?|°"

# The cells of a row, and its line in the file.
Row = tuple[list[str], int]


class Table(NamedTuple):
    """A list of links or of nodes.

    Attributes:
        titles: The title of each column, with its unit.
        name_columns: The columns of a link's two ends, or the one column of a node's name.
        rows: The rows of data, each as wide as the header.
        notes: What was left out of it.
    """

    titles: list[str]
    name_columns: tuple[int, ...]
    rows: list[Row]
    notes: list[str]


def table(header: list[str], rows: Iterable[Row], above: Iterable[Row] = ()) -> Table:
    """Make a table from a header, the rows under it and the rows above it."""
    names = name_columns(header)
    width = len(header)
    above = list(above)
    titles = header
    if above:
        upper_row, _ = above[-1]
        if any(re.fullmatch(_SUBTITLE, title) for title in header[: len(upper_row)]):
            titles = _with_upper_titles(header, upper_row)
            above.pop()
    remark_lines = [line for cells, line in above if is_data(cells)]

    kept: list[Row] = []
    for cells, line in rows:
        cells = cells + [""] * (width - len(cells))
        if not any(cells[width:]):
            cells = cells[:width]
        if not any(cells) or cells == header:
            continue
        units = _units(cells, names)
        if units:
            with_units = _with_units(header, units)
            if kept and with_units != titles:
                raise InputError(f"line {line}: these units differ from those of the rows above")
            titles = with_units
            continue
        _refuse_formula_errors(cells, line, header, names)
        if not kept and len(names) == 2 and all(cells[at] == header[at] for at in names):
            # The name columns are merged over two rows, so this is the header's second row.
            pairs = zip(titles, cells, strict=False)
            titles = [top if top == low else f"{top} {low}".strip() for top, low in pairs]
        elif cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:])):
            remark_lines.append(line)
        else:
            _refuse_missing_names(cells, line, header, names)
            kept.append((cells[:width], line))

    notes: list[str] = []
    if remark_lines:
        lines = ", ".join(map(str, remark_lines[:10]))
        notes.append(Note(f"left out remarks on these lines: {lines}", "left_out"))
    return Table(titles, names, kept, notes)


def is_data(cells: list[str]) -> bool:
    """Say whether a line looks like a row of data, and not like a title or a remark."""
    return sum(bool(cell.strip()) for cell in cells) > 2


def _with_upper_titles(header: list[str], upper_row: list[str]) -> list[str]:
    """Complete each title that is empty, a direction or a wavelength, from the row above."""
    titles = []
    for upper, lower in itertools.zip_longest(upper_row[: len(header)], header, fillvalue=""):
        if re.fullmatch(_SUBTITLE, lower):
            titles.append(f"{upper} {lower}".strip())
        else:
            titles.append(lower or upper)
    return titles


def _refuse_formula_errors(
    cells: list[str], line: int, header: list[str], names: tuple[int, ...]
) -> None:
    """Refuse a row in which a name is a spreadsheet's error, which would become a node."""
    for column in names:
        if cells[column] in _FORMULA_ERRORS:
            raise InputError(
                f"line {line}: {header[column]!r} is {cells[column]}, a formula's error and "
                "no name; mend the formula"
            )


def _refuse_missing_names(
    cells: list[str], line: int, header: list[str], names: tuple[int, ...]
) -> None:
    """Refuse a row in which a name is empty, unless it has a geometry that can stand for it."""
    for column in names:
        if not cells[column] and not any(is_wkt(cell) for cell in cells if cell):
            raise InputError(
                f"line {line}: {header[column]!r} is empty; fill it in, "
                "or remove the row if it is a total or a remark"
            )


def _units(cells: list[str], names: tuple[int, ...]) -> list[str]:
    """Return each column's unit if a row holds nothing else, or an empty list if it is no such row.

    In such a row, a name column may say something like `units` or `text`.
    """
    if cells[names[0]].strip("#()[]-: ").casefold() not in ("", "unit", "units", "text", "name"):
        return []
    units = []
    for column, cell in enumerate(cells):
        unit = unicodedata.normalize("NFKC", cell).strip(" ()[]-")
        if column in names or unit in ("text", "#"):
            unit = ""
        units.append(unit)
    words = [unit for unit in units if unit]
    known = [word for word in words if re.fullmatch(UNIT, word)]
    if not known or any(re.search(r"\d", word) for word in words):
        return []
    # With no name in the row, other words are kept too, so that an unknown unit is not ignored.
    if known == words or not any(cells[column].strip("-") for column in names):
        return units
    return []


def _with_units(titles: list[str], units: list[str]) -> list[str]:
    """Add its unit to each title that does not end in it already."""
    completed = []
    for title, unit in zip(titles, units, strict=False):
        if unit and not re.search(rf"(?i)(^|[\W_]){re.escape(unit)}\W*$", title):
            title = f"{title} ({unit.replace('°', 'deg')})"
        completed.append(title)
    return completed


def _id_column(table: Table) -> int | None:
    """Return the column of ids, if the table has one besides its names."""
    for column, title in enumerate(table.titles):
        if folded(title) in ("id", "nodeid") and column not in table.name_columns:
            return column
    return None


def _records(table: Table) -> Iterator[tuple[str, str, dict[str, Any], int]]:
    """Yield each row's two names, its attributes and its line. A node has its one name twice."""
    not_attributes = (*table.name_columns, _id_column(table))
    titles = {}
    for column, title in enumerate(table.titles):
        if column not in not_attributes:
            # Spaces keep repeated titles apart, so two lengths are compared and neither is lost.
            repeats = table.titles[:column].count(title)
            titles[column] = (title or f"column {column + 1}") + " " * repeats
    for cells, line in table.rows:
        attributes = {title: _value(cells[column]) for column, title in titles.items()}
        a = unicodedata.normalize("NFC", str(cells[table.name_columns[0]]))
        b = unicodedata.normalize("NFC", str(cells[table.name_columns[-1]]))
        yield a, b, attributes, line


def _value(cell: str) -> str | float:
    """Return a number that a workbook stored as a float, so that it is not parsed again."""
    if isinstance(cell, Stored) and not cell.isdecimal():
        return float(cell)
    return cell


def read_tables(tables: Sequence[Table], delimiter: str = ",") -> Reading:
    """Read tables of links and of nodes as one network. If they have geometry, it is a map."""
    cells = (
        cell
        for table in tables
        for row, _ in table.rows
        for column, cell in enumerate(row)
        if column not in table.name_columns
    )
    number = Numerals(cells, delimiter).parse
    notes = [note for table in tables for note in table.notes]
    if any(ofds_columns(table.titles) or _shape_column(table) is not None for table in tables):
        features = (feature for table in tables for feature in _features(table))
        try:
            reading = read_features(features, _crs(tables), number)
            return dataclasses.replace(reading, notes=[*notes, *reading.notes])
        except InputError as error:
            if not all(_can_do_without_shapes(table) for table in tables):
                raise
            notes.append(f"the geometry was not used: {error}")
    return _read_lists(tables, number, notes)


def _read_lists(
    tables: Sequence[Table], number: Callable[[str], float], notes: list[str]
) -> Reading:
    """Read tables without their geometry. Links may refer to nodes by name or by `id`."""
    links: list[tuple[str, str, dict[str, Any], int]] = []
    nodes: list[tuple[str, dict[str, Any], int | None]] = []
    ids: list[str] = []
    for table in tables:
        if len(table.name_columns) == 2:
            links += _records(table)
            continue
        nodes += ((name, data | {"label": name}, line) for name, _, data, line in _records(table))
        column = _id_column(table)
        ids += ("" if column is None else str(row[column]) for row, _ in table.rows)

    ends = dict.fromkeys(end for a, b, _, _ in links for end in (a, b))
    names = [name for name, _, _ in nodes]
    if len(ends.keys() & ids) > len(ends.keys() & names):
        with_ids = zip(ids, nodes, strict=True)
        nodes = [(node_id or name, data, line) for node_id, (name, data, line) in with_ids]
    known = {node_id for node_id, _, _ in nodes}
    unlisted = [end for end in ends if end not in known]
    if nodes and unlisted:
        notes.append(f"links name nodes that the list of nodes lacks: {', '.join(unlisted[:10])}")
        nodes += ((end, {}, None) for end in unlisted)
    reading = swaptree.read_graph(nodes, links, number=number)
    return dataclasses.replace(with_node_ids(reading, ids), notes=[*notes, *reading.notes])


def _can_do_without_shapes(table: Table) -> bool:
    """Say whether a table has names, and for links lengths, that make its geometry optional."""
    if ofds_columns(table.titles) or _shape_column(table) in table.name_columns:
        return False
    if len(table.name_columns) == 1:
        return True
    return any(re.search("length|dist|km", folded(title)) for title in table.titles)


def _shape_column(table: Table) -> int | None:
    """Return the column that holds geometry as WKT. In a list of links, only lines count."""
    for row, _ in table.rows[:HEADER_WITHIN]:
        for column, cell in enumerate(row):
            if is_wkt(cell) and (len(table.name_columns) == 1 or "LINE" in cell.upper()):
                return column
    return None


def _features(table: Table) -> Iterator[Feature]:
    """Yield each row of a table as a feature of a map."""
    if ofds_columns(table.titles):
        yield from ofds.features_in(table.titles, table.rows)
        return
    shape_column = _shape_column(table)
    id_column = _id_column(table)
    for (a, b, data, line), (row, _) in zip(_records(table), table.rows, strict=True):
        shape = None
        if shape_column is not None and row[shape_column]:
            shape = row[shape_column]
            data = {title: value for title, value in data.items() if value != shape}
        if len(table.name_columns) == 2:
            yield Feature(f"line {line}", shape, data, ends=(a, b), line=line)
            continue
        if shape_column not in table.name_columns:
            data["label"] = a
        site_id = "" if id_column is None else row[id_column]
        yield Feature(f"line {line}", shape, data, site_id, line=line)


def _crs(tables: Sequence[Table]) -> str | None:
    """Return the coordinate system that a first row names, in a column or in extended WKT."""
    for table in tables:
        if not table.rows:
            continue
        first_row, _ = table.rows[0]
        for title, cell in zip(table.titles, first_row, strict=False):
            match = re.match(r"SRID=(\d+);", cell)
            if match:
                return match[1]
            if folded(title) in ("crs", "epsg", "srid") and cell:
                return cell
    return None
