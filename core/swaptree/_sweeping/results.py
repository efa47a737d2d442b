"""The results file, which is CSV with one line for each case.

Lines are only ever appended, and each is flushed at once, so the file is also the record of what is
done. If a sweep is killed, the worst that can happen is a torn last line, which the next run cuts
off. A file that does not belong to this sweep is refused, and is never changed.
"""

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

# What all demands together would get with no quantum repeater.
BASELINES = ("direct_key_rate_hz", "trusted_key_rate_hz", "plob_key_rate_hz")

# The varied parameters go between these two groups. A later release may only add columns at the
# end.
_BEFORE = ("version", "sweep", "point", "series")
_AFTER = ("label", "curve", "seed", "status", "reason")
_MEASURES = (
    "algorithm",
    "objective",
    "protocol",
    "throttled",
    "demands_asked",
    "demands_served",
    "trees",
    "tree_links",
    "predicted_rate_hz",
    "predicted_fidelity",
    "smallest_rate_hz",
    "fairness_index",
    "bound_hz",
    "rate_hz",
    "rate_low_hz",
    "rate_high_hz",
    "fidelity",
    "pairs",
    "expired",
    "duration_s",
    "planning_s",
    "elapsed_s",
    "notes",
    "predicted_secret_key_rate_hz",
    "secret_key_rate_hz",
    *BASELINES,
)
# These columns stay text even where they look like numbers.
_TEXT_COLUMNS = ("sweep", "series", "label", "reason", "algorithm", "notes")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Control characters would break a line in two, and the others here cannot be encoded or drawn.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# A reason may quote any error, so cells are cut to this many characters.
_MAX_CELL = 2_000
# No line that a sweep writes is this long. The limit keeps a wrong file from filling memory.
_MAX_LINE_BYTES = 2**24


def cell(value: Any) -> str:
    """Write a value on one line, in such a way that no spreadsheet takes it for a formula."""
    if not isinstance(value, str):
        value = json.dumps(value, ensure_ascii=False)
    text = _UNWRITABLE.sub(" ", value[:_MAX_CELL])
    if _NUMBER.fullmatch(text):
        return text
    return as_text(text)


def plain_text(text: str) -> str:
    """Return a cell as the user wrote it, without the quote that guards against formulas."""
    if as_text(text[1:]) == text:
        text = text[1:]
    return _UNWRITABLE.sub(" ", text)


def typed(row: Row) -> dict[str, Any]:
    """Convert a row for Python: numbers and booleans to their types, and an empty cell to None."""
    return {column: _typed_cell(column, text) for column, text in row.items()}


def _typed_cell(column: str, text: str) -> Any:
    """Convert one cell. A varied value may be a number that JSON would refuse, such as `.5`."""
    if text and column not in _TEXT_COLUMNS:
        with contextlib.suppress(ValueError):
            return json.loads(text)
        if _NUMBER.fullmatch(text):
            return float(text)
    return plain_text(text) or None


def varied_parameters(columns: Sequence[str]) -> list[str]:
    """Return the columns that hold the values of varied parameters."""
    return list(columns[len(_BEFORE) : columns.index(_AFTER[0])])


class _Lines:
    """Reads the complete lines of a results file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        # What follows the last complete line. It is set when reading reaches the end.
        self.torn = b""
        self._reader = csv.reader(self._complete_lines(), strict=True)
        # The header, which is empty if the file has no complete line.
        self.columns = self._next_cells() or []

    def _complete_lines(self) -> Iterator[str]:
        while (line := self._file.readline(_MAX_LINE_BYTES)).endswith(b"\n"):
            yield line.decode("utf-8-sig")
        self.torn = line

    def _next_cells(self) -> list[str] | None:
        """Return the cells of the next line that is not blank, or None at the end."""
        try:
            return next((cells for cells in self._reader if cells), None)
        except (csv.Error, UnicodeDecodeError):
            raise InputError("this is not a sweep's results file, or it is damaged") from None

    def rows(self) -> Iterator[Row]:
        """Yield the rows, and raise an `InputError` at the first that a sweep did not write."""
        if tuple(self.columns[: len(_BEFORE)]) != _BEFORE or not set(_AFTER) <= set(self.columns):
            raise InputError("this is not a sweep's results file")
        while cells := self._next_cells():
            where = f"line {self._reader.line_num}"
            if cells[0].isdecimal() and cells[0] != str(VERSION):
                raise InputError(f"{where}: this swaptree cannot read version {cells[0][:9]}")
            row = dict(zip(self.columns, cells, strict=False))
            if len(cells) != len(self.columns) or not _is_numbered(row):
                raise InputError(f"{where} is damaged; delete it, and the sweep runs it again")
            yield row


def _is_numbered(row: Row) -> bool:
    return all(re.fullmatch(r"[0-9]{1,19}", row[column]) for column in ("point", "curve", "seed"))


def read_results(path: Path) -> tuple[list[str], list[Row]]:
    """Return the columns, and the rows so far. The sweep may still be running."""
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
        self._file = file
        self._sweep = sweep
        # The status of each case that had a row when the file was opened, by point, label and seed.
        self._statuses: dict[tuple[int, str, int], str] = {}
        # The columns that each new row is written in.
        self._columns = [*_BEFORE, *sweep.parameters, *_AFTER, *_MEASURES]

        file.seek(0)
        lines = _Lines(file)
        if lines.columns:
            self._read_rows(lines)
            # A power cut may leave zeros at the end of a file.
            self._check_torn(lines.torn.rstrip(b"\0"), f"{VERSION},{sweep.identity},".encode())
            if lines.torn:
                file.truncate(file.tell() - len(lines.torn))
        else:
            header = _line(self._columns)
            self._check_torn(lines.torn, header)
            file.truncate(0)
            self._write(header)

    def _check_torn(self, torn: bytes, expected: bytes) -> None:
        """Refuse to cut off the end of a file unless it starts as this sweep's next line would."""
        if torn[: len(expected)] != expected[: len(torn)] or self._file.read(1):
            raise InputError("this is not the results file of this sweep; choose another --out")

    def _read_rows(self, lines: _Lines) -> None:
        """Record which cases are done, and refuse the rows of any other sweep."""
        foreign = InputError(
            f"it holds the results of a different sweep, or of {self._sweep.path} before it or "
            "its scenario changed; delete it, or choose another --out"
        )
        for row in lines.rows():
            if row["sweep"] != self._sweep.identity:
                raise foreign
            self._statuses[int(row["point"]), row["label"], int(row["seed"])] = row["status"]
        if varied_parameters(lines.columns) != self._sweep.parameters:
            raise foreign
        self._columns = lines.columns  # An earlier release may have written fewer.

    def status(self, case: Case) -> str | None:
        """Return the status that a case had when the file was opened, or None if it had no row."""
        return self._statuses.get((case.point, cell(case.curve.label), case.seed))

    def add(self, case: Case, outcome: Mapping[str, Any]) -> None:
        """Append the row of a finished case."""
        row: dict[str, Any] = {
            "version": VERSION,
            "sweep": self._sweep.identity,
            "point": case.point,
            "series": case.series,
        }
        for name, value in case.values.items():
            # An empty cell would mean that this series does not vary the parameter.
            row[name] = "null" if value in (None, "") else value
        row["label"] = case.curve.label
        row["curve"] = case.curve.number
        row["seed"] = case.seed
        row["algorithm"] = case.curve.planning["algorithm"]
        row.update(outcome)
        cells = {column: cell(value) for column, value in row.items() if value is not None}
        self._write(_line(cells.get(column, "") for column in self._columns))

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
    """Open and lock a sweep's results file. The lock ends with the process, however that ends."""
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
