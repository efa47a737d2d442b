"""Opens an Excel 97-2003 workbook with xlrd, and yields its sheets."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

from swaptree import InputError
from swaptree_plugins._readers.cells import CellCounter, Page, text_of
from swaptree_plugins._readers.columns import Row

SIGNATURE = b"\xd0\xcf\x11\xe0"


def pages(data: bytes) -> Iterator[Page]:
    """Yield the sheets, with only one of them in memory at a time."""
    import xlrd

    counter = CellCounter()
    with _reporting_damage():
        _check_chains(data)
        book = xlrd.open_workbook(
            file_contents=data,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
    for index in range(book.nsheets):
        with _reporting_damage():
            sheet = book.sheet_by_index(index)
            counter.add(sum(sheet.row_len(line) or 1 for line in range(sheet.nrows)))
            rows = list(_rows(book, sheet))
        merges = [(left + 1, top + 1, right, end) for top, end, left, right in sheet.merged_cells]
        yield Page(sheet.name, not sheet.visibility, rows, merges)
        book.unload_sheet(index)


@contextlib.contextmanager
def _reporting_damage() -> Iterator[None]:
    """Turn whatever xlrd raises into an `InputError` with advice."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # What a damaged record raises is not defined.
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise InputError(
            f"this Office file is damaged, encrypted or no workbook ({cause}); "
            "save the workbook as plain .xlsx"
        ) from None


def _check_chains(data: bytes) -> None:
    """Refuse a circle among the sectors of a small stream, which xlrd would follow for ever."""
    from xlrd.compdoc import CompDoc

    file: Any = CompDoc(data, io.StringIO())
    for entry in file.dirlist:
        is_small = entry.tot_size < file.min_size_std_stream
        if not is_small or entry.name.lower() not in ("workbook", "book"):
            continue
        sector = entry.first_SID
        seen = set()
        while sector >= 0:
            if sector in seen:
                raise ValueError("its sectors run in a circle")
            seen.add(sector)
            sector = file.SSAT[sector]


def _rows(book: Any, sheet: Any) -> Iterator[Row]:
    """Yield a sheet's rows that are not empty."""
    import xlrd

    def text(cell: Any) -> str:
        """Return a cell as the same text that it would have in an .xlsx file."""
        match cell.ctype:
            case xlrd.XL_CELL_ERROR:
                return str(xlrd.error_text_from_code[cell.value])
            case xlrd.XL_CELL_BOOLEAN:
                return str(bool(cell.value))
            case xlrd.XL_CELL_DATE:
                try:
                    return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
                except (OverflowError, ValueError):
                    return "#VALUE!"
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return text_of(cell.value, shown and shown.format_str)

    for line, row in enumerate(sheet.get_rows(), 1):
        cells = [text(cell) for cell in row]
        if any(cells):
            yield cells, line
