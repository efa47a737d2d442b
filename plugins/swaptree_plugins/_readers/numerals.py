"""Parses numbers as spreadsheets write them, with either decimal mark and with digits in groups.

`1,250` is a little over one in Germany, and over a thousand in Britain. Such a number is read by
the evidence of the table's other numbers, such as `3,5`, and is refused if that is not enough.
"""

import re
from collections.abc import Iterable

from swaptree import InputError

# A number whose one mark could be either, one with a decimal mark, and one with digits in groups.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d*(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
# The characters that units are made of.
_UNIT_CHARACTERS = " %/ABDFGHKMSTZabdefghiklmnprstuz"
# The full-width forms that East Asian keyboards give for ASCII characters.
_FULL_WIDTH = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}


class Stored(str):
    """A number that a workbook holds as one, so that its point is surely a decimal point."""


class Numerals:
    """Parses one table's numbers. Those that can be read only one way settle the others."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        # Spreadsheets separate cells with semicolons where the comma is the decimal mark.
        self._usual_mark = "," if delimiter == ";" else "."
        # The marks that some cell of the table surely uses as its decimal mark.
        self._decimal_marks: set[str] = set()
        for cell in cells:
            if isinstance(cell, Stored):
                continue
            if not cell.isascii():
                cell = cell.translate(_FULL_WIDTH)
            cell = cell.rstrip(_UNIT_CHARACTERS)
            if len(cell) < 2 or _AMBIGUOUS.fullmatch(cell):
                continue
            if match := _DECIMAL.fullmatch(cell):
                self._decimal_marks.add(match[1])
            elif (match := _GROUPED.fullmatch(cell)) and match[3]:
                self._decimal_marks.add(match[3])

    def parse(self, text: str) -> float:
        """Return the number in a cell, or raise a `ValueError` if it has none or is ambiguous."""
        if isinstance(text, Stored):
            return float(text)
        if not text.isascii():
            text = text.translate(_FULL_WIDTH)
        text = text.strip().replace("\u2212", "-").removesuffix("\u00b0")
        if text.endswith("%"):
            return self.parse(text.rstrip("%")) / 100
        if match := _AMBIGUOUS.fullmatch(text):
            mark = match[1]
            if self._is_decimal(mark, text):
                return float(text.replace(mark, "."))
            return float(text.replace(mark, ""))
        if not _DECIMAL.fullmatch(text) and (match := _GROUPED.fullmatch(text)):
            whole = match[1].replace(match[2], "")
            return float(f"{whole}.{match[4] or 0}")
        return float(text.replace(",", "."))

    def _is_decimal(self, mark: str, text: str) -> bool:
        """Say whether the mark in an ambiguous number is a decimal mark, or refuse to guess."""
        other_mark = "." if mark == "," else ","
        if self._decimal_marks == {mark}:
            return True
        if mark == self._usual_mark and self._decimal_marks != {other_mark}:
            return True
        if self._decimal_marks == {self._usual_mark}:
            return False
        whole, _, rest = text.partition(mark)
        raise InputError(
            f"{text!r} could mean {whole}{rest} or a little over {whole}; "
            f"write {whole}{rest} or {text}0"
        )
