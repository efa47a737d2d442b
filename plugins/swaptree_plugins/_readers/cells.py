"""Turns a sheet's cells into text that means what Excel shows.

What Excel shows is not always what it stores. A number format may add a unit or a per cent sign,
and a merged cell stores its value only in its first place.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from swaptree import InputError
from swaptree_plugins._readers.columns import UNIT, Row
from swaptree_plugins._readers.numerals import Stored

# The most cells in a workbook. The empty ones to the left of and above a filled one count too.
MAX_CELLS = 8_000_000
# This text stands in a cell whose value is missing. It is an error only if that cell is used.
UNCALCULATED = "a formula with no stored value: save it in a spreadsheet"
# A merged cell is not copied beyond this column, since it may span a whole row of the sheet.
_MAX_MERGED_COLUMN = 256


class Page(NamedTuple):
    """One sheet of a workbook, whatever the file's format.

    Attributes:
        title: The sheet's name.
        visible: Whether it is shown, as opposed to hidden.
        rows: Its rows that are not empty.
        merges: Each merged cell's first column, first line, last column and last line, from 1.
    """

    title: str
    visible: bool
    rows: Iterable[Row]
    merges: Iterable[tuple[Any, ...]]


class CellCounter:
    """Counts the cells of a workbook as they are read, and refuses it when there are too many."""

    def __init__(self) -> None:
        self._count = 0

    def add(self, cells: int) -> None:
        self._count += cells
        if self._count > MAX_CELLS:
            raise InputError(f"the workbook has more than the limit of {MAX_CELLS:,} cells")


def with_merges_filled(
    rows: Iterable[Row], merges: Iterable[tuple[Any, ...]], shared_amounts: list[tuple[int, int]]
) -> Iterator[Row]:
    """Copy each merged cell into all its places, unless it is a banner: alone in its row.

    A number that several rows share may be meant as their total. Its line, and its column counted
    from 0, are added to `shared_amounts`.
    """
    merges_by_line: dict[int, list[Any]] = {}
    for bounds in merges:
        merges_by_line.setdefault(bounds[1] or 0, []).append(bounds)
    filling: dict[int, tuple[str, int]] = {}  # By column, the text to copy and its last line.
    for cells, line in rows:
        filling = {column: (text, last) for column, (text, last) in filling.items() if last >= line}
        is_banner = not filling and sum(map(bool, cells)) == 1
        if not is_banner:
            for left, _, right, last_line in merges_by_line.get(line, ()):
                text = cells[left - 1] if left <= len(cells) else ""
                for column in range(left - 1, min(right, _MAX_MERGED_COLUMN)):
                    filling[column] = (text, last_line)
                if last_line > line and _is_amount(text):
                    shared_amounts.append((line, left - 1))
        width = max(filling, default=-1) + 1
        cells += [""] * (width - len(cells))
        for column, (text, _) in filling.items():
            cells[column] = text
        yield cells, line


def _is_amount(text: str) -> bool:
    """Say whether a cell is a number, alone or with a unit."""
    match = re.fullmatch(r"[\d.,]+(?:e[+-]\d+)? ?(.*)", text[:100])
    return bool(match and (not match[1] or re.fullmatch(UNIT, match[1])))


def text_of(value: Any, number_format: str | None) -> str:
    """Return a cell's value as text, with the unit or the per cent sign that its format shows."""
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format or ""):
        return f"{value * 100:.13e}%"  # As it is shown, so that a title's % is not applied twice.
    unit, thousands = _unit_shown(number_format or "")
    if unit:
        return f"{value / 1000**thousands:.13e} {unit}"
    return Stored(f"{value:.15g}")


@functools.lru_cache(maxsize=256)
def _unit_shown(number_format: str) -> tuple[str, int]:
    """Return the unit that a format writes after a number, and how often it divides by 1000."""
    # Drop colours and padding, and keep the first section, which is the one for positive numbers.
    section = re.sub(r"\[[^]]*\]|[_*].", "", number_format[:255]).partition(";")[0]
    match = re.fullmatch(r'(?:General|[#0?,. ]*?[#0?])(,*)((?:"[^"]*"|\\.| )+)', section)
    if match:
        unit = re.sub(r'["\\ ]', "", match[2])
        if unit != "\u00b0" and re.fullmatch(UNIT, unit.replace("\u00b5", "u")):
            return unit, len(match[1])
    return "", 0
