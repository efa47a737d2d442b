"""Rows under a header, from a CSV file or a sheet, as the nodes and links of a graph."""

from __future__ import annotations

import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import swaptree
from swaptree import InputError, Note, Reading
from swaptree_plugins._readers import ofds
from swaptree_plugins._readers.features import Feature, is_wkt, read_features
from swaptree_plugins._readers.headers import flattened, folded, key_columns
from swaptree_plugins._readers.numerals import Numerals, Stored

HEADER_WITHIN = 50  # Rows.
NO_HEADER = (
    "A list of links needs a header such as `from,to,length_km`, "
    "a list of nodes one such as `name,latitude,longitude`, "
    "and a matrix the same names along its top and down its side"
)

_FAULTS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!")
_WAY = r"(?i)[ABZ]\W{1,3}[ABZ]|1[2-6]\d\d( ?nm)?"
UNIT = r"(?i)km|m|mi|k?ft|miles|(kilo)?met(er|re)s|%|dB(/k?m)?|[mun\u03bc]?s|[kmg]?Hz|deg(rees)?|°"

Row = tuple[list[str], int]


class Table(NamedTuple):
    titles: list[str]
    keys: tuple[int, ...]
    rows: list[Row]
    notes: list[str]


def table(titles: list[str], rows: Iterable[Row], above: Iterable[Row] = ()) -> Table:
    """The rows of data, each as wide as the header. A row of units moves into the titles."""
    keys, width, header, above = key_columns(titles), len(titles), titles, list(above)
    tops = above[-1][0] if above else []
    if any(re.fullmatch(_WAY, title) for title in titles[: len(tops)]):  # Under a merged title.
        both = itertools.zip_longest(tops[:width], titles, fillvalue="")
        titles = [
            f"{top} {low}".strip() if re.fullmatch(_WAY, low) else low or top for top, low in both
        ]
        above.pop()
    skipped = [line for cells, line in above if is_data(cells)]
    kept: list[Row] = []
    for cells, line in rows:
        cells = (cells + [""] * (width - len(cells)))[: None if any(cells[width:]) else width]
        if not any(cells) or cells == header:
            continue
        drawn = (
            any(map(is_wkt, filter(None, cells))) if not all(cells[at] for at in keys) else False
        )
        if units := _units(cells, keys):
            if (named := _with_units(header, units)) != titles and kept:
                raise InputError(f"line {line}: these units differ from those of the rows above")
            titles = named
        elif faults := [index for index in keys if cells[index] in _FAULTS]:
            raise InputError(
                f"line {line}: {header[faults[0]]!r} is {cells[faults[0]]}, a formula's error and "
                "no name; mend the formula"
            )
        elif not kept and len(keys) == 2 and all(cells[at] == header[at] for at in keys):
            pairs = zip(titles, cells, strict=False)  # The second row of a merged header.
            titles = [top if top == low else f"{top} {low}".strip() for top, low in pairs]
        elif cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:])):
            skipped.append(line)
        elif empty := [index for index in keys if not cells[index] and not drawn]:
            raise InputError(
                f"line {line}: {header[empty[0]]!r} is empty; fill it in, "
                "or remove the row if it is a total or a remark"
            )
        else:
            kept.append((cells[:width], line))
    remarks = Note(
        f"left out remarks on these lines: {', '.join(map(str, skipped[:10]))}", "left_out"
    )
    return Table(titles, keys, kept, [remarks] if skipped else [])


def is_data(cells: list[str]) -> bool:
    """Whether a line looks like a row, and not a title or a remark."""
    return sum(bool(cell.strip()) for cell in cells) > 2


def _units(cells: list[str], keys: tuple[int, ...]) -> list[str]:
    """The units, if that is all that a row holds. A name's column may say `units` or `text`."""
    if cells[keys[0]].strip("#()[]-: ").casefold() not in ("", "unit", "units", "text", "name"):
        return []
    units = [unicodedata.normalize("NFKC", cell).strip(" ()[]-") for cell in cells]
    units = ["" if at in keys or unit in ("text", "#") else unit for at, unit in enumerate(units)]
    known = [unit if re.fullmatch(UNIT, unit) else "" for unit in units]
    if not any(known) or any(re.search(r"\d", unit) for unit in units):
        return []
    # With no name in the row, other words are kept too, so that an unknown unit is not ignored.
    return units if units == known or not any(cells[at].strip("-") for at in keys) else []


def _with_units(titles: list[str], units: list[str]) -> list[str]:
    return [
        title
        if not unit or re.search(rf"(?i)(^|[\W_]){re.escape(unit)}\W*$", title)
        else f"{title} ({unit.replace('°', 'deg')})"
        for title, unit in zip(titles, units, strict=False)
    ]


def _id_column(listed: Table) -> int | None:
    ids = (at for at, title in enumerate(listed.titles) if folded(title) in ("id", "nodeid"))
    return next((at for at in ids if at not in listed.keys), None)


def _records(listed: Table) -> Iterator[tuple[str, str, dict[str, Any], int]]:
    # Spaces keep repeated titles apart, so that two lengths are compared and neither is lost.
    taken = (*listed.keys, _id_column(listed))
    columns = {
        index: (title or f"column {index + 1}") + " " * listed.titles[:index].count(title)
        for index, title in enumerate(listed.titles)
        if index not in taken
    }
    for cells, line in listed.rows:
        data = {title: _value(cells[index]) for index, title in columns.items()}
        a, b = (unicodedata.normalize("NFC", str(cells[listed.keys[end]])) for end in (0, -1))
        yield a, b, data, line


def _value(cell: str) -> str | float:
    return float(cell) if isinstance(cell, Stored) and not cell.isdecimal() else cell


def read_tables(tables: Sequence[Table], delimiter: str = ",") -> Reading:
    """Links may refer to nodes by their names, or by an `id` column."""
    cells = (
        cell
        for each in tables
        for row, _ in each.rows
        for index, cell in enumerate(row)
        if index not in each.keys
    )
    number = Numerals(cells, delimiter).parse
    notes = [note for each in tables for note in each.notes]
    if any(flattened(each.titles) or _shape_column(each) is not None for each in tables):
        features = (feature for each in tables for feature in _features(each))
        try:
            reading = read_features(features, _crs(tables), number)
            return dataclasses.replace(reading, notes=[*notes, *reading.notes])
        except InputError as error:
            if not all(_does_without_shapes(each) for each in tables):
                raise
            notes.append(f"the geometry was not used: {error}")
    links = [record for each in tables if len(each.keys) == 2 for record in _records(each)]
    nodes: list[tuple[str, dict[str, Any], int | None]] = []
    ids: list[str] = []
    for each in (each for each in tables if len(each.keys) == 1):
        nodes += ((name, data | {"label": name}, line) for name, _, data, line in _records(each))
        column = _id_column(each)
        ids += ("" if column is None else str(row[column]) for row, _ in each.rows)
    names = [name for name, _, _ in nodes]
    ends = dict.fromkeys(end for link in links for end in link[:2])
    if len(ends.keys() & ids) > len(ends.keys() & names):
        nodes = [(i or node[0], *node[1:]) for i, node in zip(ids, nodes, strict=True)]
    known = {node[0] for node in nodes}
    if nodes and (strays := [end for end in ends if end not in known]):
        notes.append(f"links name nodes that the list of nodes lacks: {', '.join(strays[:10])}")
        nodes += ((end, {}, None) for end in strays)
    reading = swaptree.read_graph(nodes, links, number=number)
    both = itertools.zip_longest(reading.nodes, ids)
    listed = [{**node, "id": identity} if identity else node for node, identity in both]
    return dataclasses.replace(reading, nodes=listed, notes=[*notes, *reading.notes])


def _does_without_shapes(listed: Table) -> bool:
    if flattened(listed.titles) or _shape_column(listed) in listed.keys:
        return False
    return len(listed.keys) == 1 or any(
        re.search("length|dist|km", folded(t)) for t in listed.titles
    )


def _shape_column(listed: Table) -> int | None:
    cells = (pair for row, _ in listed.rows[:HEADER_WITHIN] for pair in enumerate(row))
    shapes = ((at, cell) for at, cell in cells if is_wkt(cell))
    return next(
        (at for at, cell in shapes if len(listed.keys) == 1 or "LINE" in cell.upper()), None
    )


def _features(listed: Table) -> Iterator[Feature]:
    if flattened(listed.titles):
        yield from ofds.features_in(listed.titles, listed.rows)
        return
    column, own = _shape_column(listed), _id_column(listed)
    for (a, b, data, line), (row, _) in zip(_records(listed), listed.rows, strict=True):
        shape = None if column is None else row[column]
        data = {title: value for title, value in data.items() if not shape or value != shape}
        if len(listed.keys) == 2:
            yield Feature(f"line {line}", shape, data, ends=(a, b))
        else:
            name = {} if column in listed.keys else {"label": a}
            yield Feature(f"line {line}", shape, data | name, "" if own is None else row[own])


def _crs(tables: Sequence[Table]) -> str | None:
    """That of a column, or that which extended WKT names."""
    for each in tables:
        for title, cell in zip(each.titles, each.rows[0][0] if each.rows else (), strict=False):
            if match := re.match(r"SRID=(\d+);", cell):
                return match[1]
            if folded(title) in ("crs", "epsg", "srid") and cell:
                return cell
    return None
