"""The readers of Excel workbooks. `xlsx` and `xls` open them, and `sheets` reads their sheets."""

from collections.abc import Iterator

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers import archives, sheets, xls


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    """Register both formats. They are known by their first bytes, and recognise no text."""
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


def _read_xls(data: bytes) -> Reading:
    return sheets.read(xls.pages(data))
