"""Excel workbooks. Each sheet may be a list of links, a list of nodes or a matrix."""

from __future__ import annotations

import dataclasses
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers import columns, matrix
from swaptree_plugins._readers.columns import Row, Table
from swaptree_plugins._readers.numerals import Stored

_MAX_UNPACKED = 256 * 2**20
_MAX_CELLS = 8_000_000  # With the empty ones to the left of and above a filled one.
_UNCALCULATED = "a formula with no stored value: save it in a spreadsheet"
_MAX_PARTS = 2_000
_MAX_OTHER_TAGS = 2_000_000  # Of styles and shared text, which are held in memory whole.


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader(
        "workbook",
        "an Excel workbook",
        (".xlsx", ".xlsm"),
        lambda text: False,
        _refuse_text,
        signature=b"PK\x03\x04",
        read_bytes=_read,
    )


def _refuse_text(text: str) -> Reading:
    raise InputError("it is named as a workbook, but is text in no format that a reader knows")


def _read(data: bytes) -> Reading:
    try:
        has_formulas, stale = _checked(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            tables, left = _tables(data, has_formulas, stale)
    except InputError:
        raise
    except Exception as error:  # What a damaged part raises is not defined.
        cause = str(error.__cause__ or error).partition("\n")[0][:100]
        raise InputError(f"the workbook is damaged ({cause}); save it again") from None
    if not tables:
        raise InputError(f"no visible sheet has a header or is a matrix. {columns.NO_HEADER}")
    notes = [f"left out the sheets {', '.join(left[:10])}"] if left else []
    if len(joined := [repr(name) for name, each in tables.items() if len(each.keys) == 2]) > 1:
        notes.append(
            f"joined the links of the sheets {', '.join(joined[:10])}; hide one to omit it"
        )
    reading = columns.read_tables(list(tables.values()))
    return dataclasses.replace(reading, notes=[*notes, *reading.notes])


def _checked(data: bytes) -> tuple[bool, bool]:
    """Refuse what is too large before parsing it.

    Returns whether any cell has a formula, and whether its writer left them to be calculated.
    """
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if "[Content_Types].xml" not in (names := archive.namelist()) or not any(
            re.fullmatch(r"xl/.*workbook.*\.xml", name) for name in names
        ):
            raise InputError(
                "this is an archive, but no .xlsx workbook; save it as one, or unpack it"
            )
        # zipfile gives no more of a part than its stated size.
        if sum(part.file_size for part in parts) > _MAX_UNPACKED or len(parts) > _MAX_PARTS:
            raise InputError(
                f"it unpacks to more than the limit of {_MAX_UNPACKED // 2**20} MiB "
                f"or {_MAX_PARTS:,} parts"
            )
        has_formulas, stale, tags = False, False, {True: 0, False: 0}
        for part in parts:
            with archive.open(part) as file:
                rows, tail = 0, b""  # A tag may lie across two chunks.
                while part.filename.endswith((".xml", ".rels")) and (chunk := file.read(2**22)):
                    rows += (tail + chunk).count(b"</row>")
                    tail = chunk[-5:]
                    tags["sheets/" in part.filename] += chunk.count(b"<") - chunk.count(b"</")
                    has_formulas = has_formulas or bool(re.search(rb"[<:]f[ >/]|<f?\Z", chunk))
                    stale = stale or b'fullCalcOnLoad="1"' in chunk
            swaptree.check_size(links=rows - 1)
        if tags[True] > 3 * _MAX_CELLS or tags[False] > _MAX_OTHER_TAGS:
            raise InputError("it has more cells, styles or texts than the limit")
    return has_formulas, stale


def _tables(data: bytes, has_formulas: bool, stale: bool) -> tuple[dict[str, Table], list[str]]:
    import openpyxl

    def opened(values: bool) -> Any:
        file = io.BytesIO(data)
        return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)

    book, formulas = opened(True), opened(False) if has_formulas else None
    tables, left, room = {}, [], [_MAX_CELLS]
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            left.append(f"{sheet.title!r} (hidden)")
            continue
        try:
            rows = _rows(sheet, formulas[sheet.title] if formulas else None, stale, room)
            if not (start := list(itertools.islice(rows, columns.HEADER_WITHIN + 3))):
                continue
            if (table := _table(start, rows)) is None:
                left.append(f"{sheet.title!r} (no header)")
            else:
                tables[sheet.title] = table
        except InputError as error:
            raise InputError(f"sheet {sheet.title!r}: {error}") from None
    return tables, left


def _table(start: list[Row], rest: Iterator[Row]) -> Table | None:
    margin = min(next(at for at, cell in enumerate(cells) if cell) for cells, _ in start)
    rows = ((cells[margin:], line) for cells, line in itertools.chain(start, rest))
    start = [(cells[margin:], line) for cells, line in start]
    if matrix.corner(start) is not None:
        return matrix.as_table([row for row in rows if row[0]])
    for index, (cells, _) in enumerate(start[: columns.HEADER_WITHIN]):
        if columns.key_columns(cells):
            table = columns.table(cells, itertools.islice(rows, index + 1, None), start[:index])
            for row, line in table.rows:
                if any(row[key] == _UNCALCULATED for key in table.keys):
                    raise InputError(f"line {line}: a name is {_UNCALCULATED}")
            return table
    return None


def _rows(sheet: Any, formulas: Any, stale: bool, room: list[int]) -> Iterator[Row]:
    """The rows that are not empty. `room` holds the cells that the workbook may yet have."""
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()  # Programs state them wrongly, which would cut rows off.
    written = formulas.iter_rows() if formulas else itertools.repeat(())
    for line, (row, sources) in enumerate(zip(sheet.iter_rows(), written, strict=False), 1):
        room[0] -= len(row) or 1
        if room[0] < 0:
            raise InputError(f"the workbook has more than the limit of {_MAX_CELLS:,} cells")
        cells = [_text(cell) for cell in row]
        for index, source in enumerate(sources):
            # A library that cannot calculate stores nothing, or else a zero.
            absent = row[index].value in ((None, 0) if stale else (None,))
            if source.data_type == "f" and absent and row[index].data_type == "n":
                # Only a column that is used refuses it.
                cells[index] = _UNCALCULATED
        if any(cells):
            yield cells, line


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{value * 100:.13e}%"  # As it is shown, so that a title's % is not applied twice.
    return Stored(f"{value:.15g}")
