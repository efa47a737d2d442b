"""The results file: one line for each case, only ever appended to."""

import contextlib
import csv
import fcntl
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from swaptree._errors import InputError, SwaptreeError
from swaptree._running.deliveries import as_text
from swaptree._scenario.loading import error_prefix
from swaptree._sweeping.cases import Case, Sweep

VERSION = 1

Row = dict[str, str]

# The varied keys go between these two groups. A later release may only add columns at the end.
_BEFORE = ("version", "sweep", "point", "series")
_AFTER = ("label", "curve", "seed", "status", "reason")
_MEASURES = (
    *("algorithm", "objective", "protocol", "throttled"),
    *("demands_asked", "demands_served", "trees", "tree_links"),
    *("predicted_rate_hz", "predicted_fidelity", "smallest_rate_hz", "fairness_index", "bound_hz"),
    *("rate_hz", "rate_low_hz", "rate_high_hz", "fidelity", "pairs", "expired", "duration_s"),
    *("planning_s", "elapsed_s", "notes"),
    *("predicted_secret_key_rate_hz", "secret_key_rate_hz"),
)
_WORDS = ("sweep", "series", "label", "reason", "algorithm", "notes")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_MAX_CELL = 2_000


def cell(value: Any) -> str:
    """A value on one line, such that no spreadsheet takes it for a formula."""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    text = _UNWRITABLE.sub(" ", text[:_MAX_CELL])
    return text if _NUMBER.fullmatch(text) else as_text(text)


def plain_text(text: str) -> str:
    """A cell as the user wrote it."""
    return _UNWRITABLE.sub(" ", text[1:] if as_text(text[1:]) == text else text)


def typed(row: Row) -> dict[str, Any]:
    """A row for Python: numbers and truth values as such, and None for an empty cell."""

    def value(column: str, text: str) -> Any:
        if text and column not in _WORDS:
            with contextlib.suppress(ValueError):
                return json.loads(text)
            if _NUMBER.fullmatch(text):
                return float(text)
        return plain_text(text) or None

    return {column: value(column, text) for column, text in row.items()}


def varied_keys(columns: Sequence[str]) -> list[str]:
    return list(columns[len(_BEFORE) : columns.index(_AFTER[0])])


class _Lines:
    """The whole lines of a results file. `torn` is what follows the last of them."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.torn = file, b""
        self._reader = csv.reader(self._whole(), strict=True)
        self.columns = self._next() or []

    def _whole(self) -> Iterator[str]:
        while (line := self._file.readline(2**24)).endswith(b"\n"):
            yield line.decode("utf-8-sig")
        self.torn = line

    def _next(self) -> list[str] | None:
        try:
            return next((cells for cells in self._reader if cells), None)
        except (csv.Error, UnicodeDecodeError):
            raise InputError("this is not a sweep's results file, or it is damaged") from None

    def rows(self) -> Iterator[Row]:
        if tuple(self.columns[: len(_BEFORE)]) != _BEFORE or not set(_AFTER) <= set(self.columns):
            raise InputError("this is not a sweep's results file")
        while cells := self._next():
            where = f"line {self._reader.line_num}"
            if cells[0].isdecimal() and cells[0] != str(VERSION):
                raise InputError(f"{where}: this swaptree cannot read version {cells[0][:9]}")
            row = dict(zip(self.columns, cells, strict=False))
            if len(cells) != len(self.columns) or not all(
                re.fullmatch(r"[0-9]{1,19}", row[key]) for key in ("point", "curve", "seed")
            ):
                raise InputError(f"{where} is damaged; delete it, and the sweep runs it again")
            yield row


def read_results(path: Path) -> tuple[list[str], list[Row]]:
    """The columns and the rows so far. The sweep may still be running."""
    with error_prefix(str(path)):
        try:
            with path.open("rb") as file:
                lines = _Lines(file)
                return lines.columns, list(lines.rows())
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None


class Results:
    """The results of one sweep, open for more rows."""

    def __init__(self, file: BinaryIO, sweep: Sweep) -> None:
        self._file, self._sweep = file, sweep
        self._statuses: dict[tuple[int, str, int], str] = {}
        self._columns = [*_BEFORE, *sweep.keys, *_AFTER, *_MEASURES]
        file.seek(0)
        lines, start = _Lines(file), _line(self._columns)
        if lines.columns:
            self._adopt(lines)
            start = f"{VERSION},{sweep.identity},".encode()
        # Only the beginning of a line of ours is ever cut off. A power cut may leave zeros.
        torn = lines.torn.rstrip(b"\0") if lines.columns else lines.torn
        if torn[: len(start)] != start[: len(torn)] or file.read(1):
            raise InputError("this is not the results file of this sweep; choose another --out")
        if lines.torn or not lines.columns:
            file.truncate(file.tell() - len(lines.torn) if lines.columns else 0)
        if not lines.columns:
            self._write(start)

    def _adopt(self, lines: _Lines) -> None:
        foreign = InputError(
            f"it holds the results of a different sweep, or of {self._sweep.path} before it or "
            "its scenario changed; delete it, or choose another --out"
        )
        for row in lines.rows():
            if row["sweep"] != self._sweep.identity:
                raise foreign
            self._statuses[int(row["point"]), row["label"], int(row["seed"])] = row["status"]
        if varied_keys(lines.columns) != self._sweep.keys:
            raise foreign
        self._columns = lines.columns  # An earlier release may have written fewer.

    def status(self, case: Case) -> str | None:
        """None if the case has no row."""
        return self._statuses.get((case.point, cell(case.curve.label), case.seed))

    def add(self, case: Case, outcome: Mapping[str, Any]) -> None:
        row = {
            "version": VERSION,
            "sweep": self._sweep.identity,
            "point": case.point,
            "series": case.series,
            **{key: "null" if value in (None, "") else value for key, value in case.values.items()},
            "label": case.curve.label,
            "curve": case.curve.number,
            "seed": case.seed,
            "algorithm": case.curve.planning["algorithm"],
            **outcome,
        }
        self._write(_line("" if row.get(c) is None else cell(row[c]) for c in self._columns))

    def _write(self, line: bytes) -> None:
        try:
            self._file.write(line)
            self._file.flush()
        except OSError as error:
            raise SwaptreeError(f"{self._file.name}: cannot be written: {error.strerror}") from None


def _line(cells: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue().encode()


@contextlib.contextmanager
def open_results(path: Path, sweep: Sweep) -> Iterator[Results]:
    """A file that is refused is left as it was. The lock ends with the process."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: cannot be resumed, because it is not a regular file")
    try:
        file = path.open("a+b")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        with error_prefix(str(path)):
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError("another sweep is writing to it") from None
            results = Results(file, sweep)
        yield results
    finally:
        with contextlib.suppress(OSError):  # A failed write has been reported, and would repeat.
            file.close()
