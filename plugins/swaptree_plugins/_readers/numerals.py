"""Numbers as spreadsheets write them, with either decimal mark and with digits in groups."""

import re
from collections.abc import Iterable

from swaptree import InputError

_EITHER = r"[-+]?[1-9]\d{0,2}([.,])\d{3}"  # 1,250 is a little over one, or over a thousand.
_DECIMAL = r"[-+]?\d*([.,])\d*(?:[eE][-+]?\d+)?"
_GROUPED = r"([-+]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?"
_UNIT = " %/ABDFGHKMSTZabdefghiklmnprstuz"
_WIDE = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}


class Stored(str):
    """A number that a workbook holds as one, so that its point is surely a decimal point."""


class Numerals:
    """Parses one table's numbers. Those that can be read only one way settle the others."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        self._either, self._decimal, self._grouped = map(re.compile, (_EITHER, _DECIMAL, _GROUPED))
        self._semicolons = delimiter == ";"
        self._marks: set[str] = set()
        for cell in cells:
            if isinstance(cell, Stored):
                continue
            cell = (cell if cell.isascii() else cell.translate(_WIDE)).rstrip(_UNIT)
            if len(cell) < 2 or self._either.fullmatch(cell):
                continue
            if match := self._decimal.fullmatch(cell):
                self._marks.add(match[1])
            elif (match := self._grouped.fullmatch(cell)) and match[3]:
                self._marks.add(match[3])

    def parse(self, text: str) -> float:
        if isinstance(text, Stored):
            return float(text)
        text = (text if text.isascii() else text.translate(_WIDE)).strip()
        text = text.replace("\u2212", "-").removesuffix("\u00b0")
        if text.endswith("%"):
            return self.parse(text.rstrip("%")) / 100
        if match := self._either.fullmatch(text):
            return float(text.replace(match[1], "." if self._is_decimal(match[1], text) else ""))
        if not self._decimal.fullmatch(text) and (match := self._grouped.fullmatch(text)):
            return float(f"{match[1].replace(match[2], '')}.{match[4] or 0}")
        return float(text.replace(",", "."))

    def _is_decimal(self, mark: str, text: str) -> bool:
        # Spreadsheets separate cells with semicolons where the comma is the decimal mark.
        usual = "," if self._semicolons else "."
        if self._marks == {mark} or (mark == usual and self._marks != {",", "."} - {mark}):
            return True
        if self._marks == {usual}:
            return False
        whole, _, rest = text.partition(mark)
        raise InputError(
            f"{text!r} could mean {whole}{rest} or a little over {whole}; "
            f"write {whole}{rest} or {text}0"
        )
