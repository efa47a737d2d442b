"""Excel workbooks. Each sheet may be a list of links, a list of nodes or a matrix."""

from __future__ import annotations

import dataclasses
import functools
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers import archives, columns, gnpy_sheets, matrix, xls
from swaptree_plugins._readers.cells import MAX_CELLS, UNCALCULATED, Page, merged, rows_of
from swaptree_plugins._readers.columns import Row, Table
from swaptree_plugins._readers.headers import key_columns

if TYPE_CHECKING:
    import zipfile

_MAX_UNPACKED = 256 * 2**20
_MAX_PARTS = 2_000
_MAX_OTHER_TAGS = 2_000_000  # Of styles and shared text, which are held in memory whole.
# By their names, sheets of other things than fibre, and sheets of fibre. Then by their titles.
_OTHER = re.compile(
    r"(?i)(?<!in )(?<!in-)service|traffic|demand|request|circuit|lightpath|eqpt|equipment|roadm"
    r"|microwave|radio|outage|planned|proposed|future|decommissioned"
)
_PLANT = re.compile(r"(?i)link|fib(re|er)|span|cable|edge")
_OF_TRAFFIC = re.compile(r"(?i)bandwidth|traffic|demand|request|[gmt]b(ps|it|/s)|amp type|ghz")
_OF_FIBRE = re.compile(
    r"(?i)(?<!wave)length|distance|loss|atten|success|wkt|geom|spans/0/|kilomet"
    r"|(?<![a-z])(len|dist|km|miles?|met(er|re)s|db)(?![a-z])"
)


class _Sheet(NamedTuple):
    """A sheet that has a header. Its fault counts only if the sheet is used."""

    titles: list[str]
    ends: int
    table: Table | InputError
    repeated: Sequence[int] = ()  # The lines of lengths and losses merged with the rows below.


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader(
        "workbook",
        "an Excel workbook",
        (".xlsx", ".xlsm"),
        lambda text: False,
        _refuse_text,
        signature=archives.ZIP,
        read_bytes=archives.read,
    )
    yield Reader(
        "xls",
        "an Excel 97-2003 workbook",
        (".xls",),
        lambda text: False,
        _refuse_text,
        signature=xls.SIGNATURE,
        read_bytes=_read_xls,
    )


def _refuse_text(text: str) -> Reading:
    raise InputError("it is named as a workbook, but is text in no format that a reader knows")


def read_archive(archive: zipfile.ZipFile, data: bytes) -> Reading:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and extensions.
        return _read(_pages(data, *_checked(archive)))


def _read_xls(data: bytes) -> Reading:
    return _read(xls.pages(data))


def _read(pages: Iterable[Page]) -> Reading:
    sheets, left = _sheets(pages)
    if not sheets:
        raise InputError(f"no visible sheet has a header or is a matrix. {columns.NO_HEADER}")
    tables, fibre = {}, _of_fibre(sheets)
    for name, sheet in sheets.items():
        if sheet.ends == 2 and name not in fibre:
            left.append(f"{name!r} (not about fibre)")
        elif isinstance(sheet.table, InputError):
            raise InputError(f"sheet {name!r}: {sheet.table}")
        else:
            tables[name] = sheet.table
    notes: list[str] = (
        [Note(f"left out the sheets {', '.join(left[:10])}", "left_out")] if left else []
    )
    for name in (name for name in fibre if sheets[name].repeated):
        lines = sheets[name].repeated
        where = f"line {lines[0]}" + f" and {len(lines) - 1} more" * (len(lines) > 1)
        notes.append(
            f"sheet {name!r}: {where}: a length or loss is merged over several rows, and counts "
            "in full for each; if it is their total, give each row its own"
        )
    if len(fibre) > 1:
        names = ", ".join(map(repr, fibre[:10]))
        notes.append(f"joined the links of the sheets {names}; hide one to omit it")
    if own := next((name for name in fibre if gnpy_sheets.is_gnpy(tables[name])), None):
        reading = gnpy_sheets.read_sheets(tables.pop(own), list(tables.values()))
    else:
        reading = columns.read_tables(list(tables.values()))
    return dataclasses.replace(reading, notes=[*notes, *reading.notes])


def _of_fibre(sheets: dict[str, _Sheet]) -> list[str]:
    """Of the sheets with two ends, those that measure fibre, or else those that may list it."""
    listing = {name: " | ".join(each.titles) for name, each in sheets.items() if each.ends == 2}
    plain = [name for name in listing if not _OTHER.search(name)]
    quiet = [name for name in plain if not _OF_TRAFFIC.search(listing[name])]
    measured = [name for name in listing if _OF_FIBRE.search(listing[name])]
    named = [name for name in plain if _PLANT.search(name)]
    fibre = [n for n in plain if (n in measured) + (n in named) + (n in quiet) > 1]
    return fibre or [n for n in plain if n in measured or n in named] or quiet or measured


def _checked(archive: zipfile.ZipFile) -> tuple[bool, bool, dict[str, list[str]]]:
    """Refuse what is too large before parsing it.

    Returns whether any cell has a formula, whether its writer left them to be calculated, and the
    merged cells of each part.
    """
    parts = archive.infolist()
    if "[Content_Types].xml" not in (names := archive.namelist()) or not any(
        re.fullmatch(r"xl/.*workbook.*\.xml", name) for name in names
    ):
        raise InputError("this is an archive, but no .xlsx workbook; save it as one, or unpack it")
    # zipfile gives no more of a part than its stated size.
    if sum(part.file_size for part in parts) > _MAX_UNPACKED or len(parts) > _MAX_PARTS:
        raise InputError(
            f"it unpacks to more than the limit of {_MAX_UNPACKED // 2**20} MiB "
            f"or {_MAX_PARTS:,} parts"
        )
    has_formulas, stale, tags = False, False, {True: 0, False: 0}
    merges: dict[str, list[str]] = {}
    for part in parts:
        with archive.open(part) as file:
            rows, tail = 0, b""  # A tag may lie across two chunks.
            while part.filename.endswith((".xml", ".rels")) and (chunk := file.read(2**22)):
                rows += (tail[-5:] + chunk).count(b"</row>")
                found = re.findall(rb"mergeCell\s+ref=.(\w{2,10}:\w{2,10})\W", tail + chunk)
                merges.setdefault(part.filename, []).extend(map(bytes.decode, found))
                tail = chunk[-50:]
                tags["sheets/" in part.filename] += chunk.count(b"<") - chunk.count(b"</")
                has_formulas = has_formulas or bool(re.search(rb"[<:]f[ >/]|<f?\Z", chunk))
                stale = stale or b'fullCalcOnLoad="1"' in chunk
        swaptree.check_size(links=rows - 1)
    if tags[True] > 3 * MAX_CELLS or tags[False] + sum(map(len, merges.values())) > _MAX_OTHER_TAGS:
        raise InputError("it has more cells, styles or texts than the limit")
    return has_formulas, stale, merges


def _pages(
    data: bytes, has_formulas: bool, stale: bool, merges: dict[str, list[str]]
) -> Iterator[Page]:
    import openpyxl
    from openpyxl.utils import range_boundaries

    def opened(values: bool) -> Any:
        file = io.BytesIO(data)
        return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)

    book, formulas, room = opened(True), opened(False) if has_formulas else None, [MAX_CELLS]
    for sheet in book.worksheets:
        rows = rows_of(sheet, formulas[sheet.title] if formulas else None, stale, room)
        # A streamed sheet does not know its merged cells.
        ranges = merges.get(sheet._worksheet_path, ())  # noqa: SLF001
        bounds = map(range_boundaries, ranges)
        yield Page(sheet.title, sheet.sheet_state == "visible", rows, bounds)


def _sheets(pages: Iterable[Page]) -> tuple[dict[str, _Sheet], list[str]]:
    tables, left = {}, []
    for page in pages:
        if not page.visible:
            left.append(f"{page.title!r} (hidden)")
            continue
        try:
            rows = merged(page.rows, page.merges, repeated := list[tuple[int, int]]())
            if not (start := list(itertools.islice(rows, columns.HEADER_WITHIN + 3))):
                continue
            margin = min(next(at for at, cell in enumerate(cells) if cell) for cells, _ in start)
            if (sheet := _table(start, rows, margin)) is None:
                left.append(f"{page.title!r} (no header)")
            else:
                measures = {
                    at for at, title in enumerate(sheet.titles, margin) if _OF_FIBRE.search(title)
                }
                lines = sorted({line for line, at in repeated if at in measures})
                tables[page.title] = sheet._replace(repeated=lines)
        except InputError as error:
            raise InputError(f"sheet {page.title!r}: {error}") from None
    return tables, left


def _table(start: list[Row], rest: Iterator[Row], margin: int) -> _Sheet | None:
    rows = ((cells[margin:], line) for cells, line in itertools.chain(start, rest))
    start = [(cells[margin:], line) for cells, line in start]
    if matrix.corner(start) is not None:
        return _attempt(["distances"], 2, lambda: matrix.as_table([r for r in rows if r[0]]))
    for index, (cells, _) in enumerate(start[: columns.HEADER_WITHIN]):
        if keys := key_columns(cells):
            below = itertools.islice(rows, index + 1, None)
            read = functools.partial(columns.table, cells, below, start[:index])
            return _attempt(cells, len(keys), read)
    return None


def _attempt(titles: list[str], ends: int, read: Callable[[], Table]) -> _Sheet:
    try:
        table = read()
        for row, line in table.rows:
            if any(row[key] == UNCALCULATED for key in table.keys):
                raise InputError(f"line {line}: a name is {UNCALCULATED}")
    except InputError as error:
        return _Sheet(titles, ends, error)
    return _Sheet(titles, ends, table)
