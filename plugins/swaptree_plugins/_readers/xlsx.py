"""Opens an .xlsx workbook, and streams its sheets with openpyxl.

The raw XML is scanned first. That refuses a workbook that is too large before it is parsed, and
finds what openpyxl does not report when it streams: the merged cells, and any use of formulas.
"""

from __future__ import annotations

import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING, Any

import swaptree
from swaptree import InputError, Reading
from swaptree_plugins._readers import sheets
from swaptree_plugins._readers.cells import MAX_CELLS, UNCALCULATED, CellCounter, Page, text_of
from swaptree_plugins._readers.columns import Row

if TYPE_CHECKING:
    import zipfile

# These limits keep a small archive from unpacking into something that fills memory.
_MAX_UNPACKED = 256 * 2**20
_MAX_PARTS = 2_000
_MAX_SHEET_TAGS = 3 * MAX_CELLS  # A cell has a tag of its own, a value and perhaps a formula.
_MAX_OTHER_TAGS = 2_000_000  # Styles and shared text are held in memory whole.
_CHUNK_BYTES = 2**22


def read_archive(archive: zipfile.ZipFile, data: bytes) -> Reading:
    """Read a workbook, which is given both as an open archive and as its bytes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns about styles and extensions.
        return sheets.read(_pages(data, _scan(archive)))


class _Scan:
    """What a pass over a workbook's raw XML has found."""

    def __init__(self) -> None:
        # Whether any cell may have a formula.
        self.has_formulas = False
        # Whether the program that wrote the file left its formulas for Excel to calculate.
        self.uncalculated = False
        # The ranges of the merged cells, such as `A1:B2`, by the name of their part.
        self.merges: dict[str, list[str]] = {}
        # The numbers of opening tags in the sheets, and in the other parts.
        self.sheet_tags = 0
        self.other_tags = 0

    def add_part(self, name: str, file: IO[bytes]) -> None:
        """Scan one XML part, and refuse it if it has too many rows."""
        rows = 0
        tail = b""  # The end of the previous chunk, since a tag may lie across two.
        while chunk := file.read(_CHUNK_BYTES):
            rows += (tail[-5:] + chunk).count(b"</row>")
            ranges = re.findall(rb"mergeCell\s+ref=.(\w{2,10}:\w{2,10})\W", tail + chunk)
            self.merges.setdefault(name, []).extend(map(bytes.decode, ranges))
            tail = chunk[-50:]
            tags = chunk.count(b"<") - chunk.count(b"</")
            if "sheets/" in name:
                self.sheet_tags += tags
            else:
                self.other_tags += tags
            self.has_formulas = self.has_formulas or bool(re.search(rb"[<:]f[ >/]|<f?\Z", chunk))
            self.uncalculated = self.uncalculated or b'fullCalcOnLoad="1"' in chunk
        swaptree.check_size(links=rows - 1)


def _scan(archive: zipfile.ZipFile) -> _Scan:
    """Scan a workbook, and refuse an archive that is none or that is too large."""
    parts = archive.infolist()
    names = archive.namelist()
    has_workbook = any(re.fullmatch(r"xl/.*workbook.*\.xml", name) for name in names)
    if "[Content_Types].xml" not in names or not has_workbook:
        raise InputError("this is an archive, but no .xlsx workbook; save it as one, or unpack it")
    # The stated sizes can be trusted, because zipfile gives no more of a part than that.
    if sum(part.file_size for part in parts) > _MAX_UNPACKED or len(parts) > _MAX_PARTS:
        raise InputError(
            f"it unpacks to more than the limit of {_MAX_UNPACKED // 2**20} MiB "
            f"or {_MAX_PARTS:,} parts"
        )
    scan = _Scan()
    for part in parts:
        with archive.open(part) as file:
            if part.filename.endswith((".xml", ".rels")):
                scan.add_part(part.filename, file)
    merges = sum(map(len, scan.merges.values()))
    if scan.sheet_tags > _MAX_SHEET_TAGS or scan.other_tags + merges > _MAX_OTHER_TAGS:
        raise InputError("it has more cells, styles or texts than the limit")
    return scan


def _pages(data: bytes, scan: _Scan) -> Iterator[Page]:
    """Yield the sheets. openpyxl gives either values or formulas, so it may open the file twice."""
    import openpyxl
    from openpyxl.utils import range_boundaries

    def load(data_only: bool) -> Any:
        file = io.BytesIO(data)
        return openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)

    values = load(data_only=True)
    formulas = load(data_only=False) if scan.has_formulas else None
    counter = CellCounter()
    for sheet in values.worksheets:
        formula_sheet = formulas[sheet.title] if formulas else None
        rows = _rows(sheet, formula_sheet, scan.uncalculated, counter)
        ranges = scan.merges.get(sheet._worksheet_path, ())  # noqa: SLF001
        yield Page(sheet.title, sheet.sheet_state == "visible", rows, map(range_boundaries, ranges))


def _rows(sheet: Any, formulas: Any, uncalculated: bool, counter: CellCounter) -> Iterator[Row]:
    """Yield a sheet's rows that are not empty, and mark each formula that has no stored value."""
    sheet.reset_dimensions()  # Programs state them wrongly, which would cut rows off.
    formula_rows = itertools.repeat(())
    if formulas:
        formulas.reset_dimensions()
        formula_rows = formulas.iter_rows()
    # A library that cannot calculate stores nothing, or else a zero.
    no_value = (None, 0) if uncalculated else (None,)
    for line, (row, formula_row) in enumerate(
        zip(sheet.iter_rows(), formula_rows, strict=False), 1
    ):
        counter.add(len(row) or 1)
        cells = [text_of(cell.value, cell.number_format) for cell in row]
        source: Any
        for column, source in enumerate(formula_row):
            cell = row[column]
            if source.data_type == "f" and cell.data_type == "n" and cell.value in no_value:
                cells[column] = UNCALCULATED
        if any(cells):
            yield cells, line
