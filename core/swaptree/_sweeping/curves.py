"""Groups the rows of a sweep into panels of curves, with a mean and an interval at each point.

A *measure* is a column to put on the y axis. One varied parameter goes on the x axis. Each series
gets its own panel, and so does each combination of the other varied parameters.
"""

import itertools
import logging
import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from swaptree._errors import InputError, unknown
from swaptree._reading.size_limits import check_limit
from swaptree._reading.units import parse_quantity
from swaptree._running.statistics import student_t
from swaptree._sweeping.results import Row, plain_text, varied_parameters

# More panels or more algorithms than these could not be read in one figure.
MAX_PANELS = 24
_MAX_ALGORITHMS = 200
# The square of a larger value, which its variance needs, could overflow.
_MAX_VALUE = 1e150


class Estimate(NamedTuple):
    """A mean and its 95% interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Panel:
    """One pair of axes.

    Attributes:
        title: Its series, and the values of the parameters that are fixed within it.
        x: The column on its x axis.
        ticks: The values of that column, as text.
        curves: For each algorithm's label and each measure, the estimate at each tick that has one.
    """

    title: str
    x: str
    ticks: Sequence[str]
    curves: Mapping[tuple[str, str], Mapping[str, Estimate]]


@dataclass(frozen=True, slots=True)
class Chart:
    """All that one figure shows.

    Attributes:
        labels: Every algorithm in the results file, drawn or not, so that each gets the same colour
            in all the figures from that file.
        measures: The columns on the y axis.
        panels: The panels.
    """

    labels: Sequence[str]
    measures: Sequence[str]
    panels: Sequence[Panel]


def number(text: str, parameter: str = "") -> float | None:
    """Return the number in a cell, or None. A varied parameter's value may have a unit."""
    try:
        value = float(parse_quantity(text, parameter))
    except ValueError:
        return None
    if abs(value) < _MAX_VALUE:
        return value
    return None


def estimate(values: Sequence[float]) -> Estimate:
    """Return the mean and Student's 95% interval, which stops at 0 if no value is negative."""
    mean = statistics.fmean(values)
    half_width = 0.0
    if len(values) > 1:
        half_width = student_t(len(values) - 1) * statistics.stdev(values) / math.sqrt(len(values))
    low = mean - half_width
    if min(values) >= 0:
        low = max(low, 0.0)
    return Estimate(mean, low, mean + half_width)


def chart(
    columns: Sequence[str],
    rows: Sequence[Row],
    x: str | None,
    measures: Sequence[str],
    wanted: Sequence[tuple[str, str]],
) -> Chart:
    """Arrange the rows of a results file as a chart.

    Args:
        columns: The file's columns.
        rows: Its rows.
        x: The column for the x axis, or None for the first parameter that each series varies.
        measures: The columns for the y axis. With none, the rate is drawn.
        wanted: Pairs of a column and a value. A row must have one of the values of each column.
    """
    named = [*measures, *(column for column, _ in wanted)]
    if x:
        named.append(x)
    for column in named:
        if column not in columns:
            raise InputError(unknown("column", column, columns))
    numbered_labels = sorted({(int(row["curve"]), plain_text(row["label"])) for row in rows})
    labels = list(dict.fromkeys(label for _, label in numbered_labels))

    rows = _selected(rows, wanted)
    measures = measures or [_default_measure(rows)]
    for measure in measures:
        if all(number(row.get(measure, "")) is None for row in rows):
            raise InputError(f"no row has a number under {measure}")
    by_series = defaultdict(list)
    for row in sorted(rows, key=lambda row: int(row["point"])):
        if x is None or row[x]:
            by_series[row["series"]].append(row)
    if not by_series:
        raise InputError(f"no row has a value under {x}")

    parameters = [name for name in varied_parameters(columns) if name not in measures]
    panels = []
    for series, series_rows in by_series.items():
        title = series if len(by_series) > 1 else ""
        panels += _panels(title, series_rows, parameters, x, measures)
    if len(panels) > MAX_PANELS:
        raise InputError(
            f"{len(panels):,} panels are more than the limit of {MAX_PANELS}; "
            "choose some with --where COLUMN=VALUE"
        )
    check_limit(len(labels), _MAX_ALGORITHMS, "algorithms")
    return Chart(labels, list(dict.fromkeys(measures)), panels)


def _default_measure(rows: Sequence[Row]) -> str:
    """Return the delivered rate, or the predicted one if the sweep only planned."""
    if any(row.get("rate_hz") for row in rows):
        return "rate_hz"
    return "predicted_rate_hz"


def _comparable(text: str, column: str) -> float | str:
    """Return a cell as a number if it is one, so that `1e3` equals `1000`."""
    value = number(text, column)
    if value is None:
        return text
    return value


def _selected(rows: Sequence[Row], wanted: Sequence[tuple[str, str]]) -> list[Row]:
    """Return the wanted rows whose cases finished, and warn if some of them did not."""
    allowed = defaultdict(set)
    for column, value in wanted:
        present = {plain_text(row[column]) for row in rows}
        if _comparable(value, column) not in (_comparable(text, column) for text in present):
            raise InputError(f"--where: {unknown(column, value, sorted(present))}")
        allowed[column].add(_comparable(value, column))
    for column, values in allowed.items():
        rows = [row for row in rows if _comparable(plain_text(row[column]), column) in values]
    finished = [row for row in rows if row["status"] == "ok"]
    if not finished:
        raise InputError("there is no row with the status ok to draw")
    if len(finished) < len(rows):
        logging.getLogger("swaptree").warning(
            "%d of %d cases did not finish, and are left out", len(rows) - len(finished), len(rows)
        )
    return finished


def _panels(
    series: str,
    rows: Sequence[Row],
    parameters: Sequence[str],
    x: str | None,
    measures: Sequence[str],
) -> list[Panel]:
    """Make a panel for each combination of the parameters that do not simply move with `x`."""

    def combinations(*columns: str) -> int:
        return len({tuple(row[column] for column in columns) for row in rows})

    def changes(column: str) -> int:
        return sum(a[column] != b[column] for a, b in itertools.pairwise(rows))

    # The parameter that a series lists first is the one that changes least often between points.
    varying = sorted(filter(changes, parameters), key=changes)
    if not x:
        present = [name for name in parameters if rows[0][name]]
        x = (varying or present or ["label"])[0]
    splitting: list[str] = []
    for name in varying:
        if combinations(x, *splitting, name) > combinations(x, *splitting):
            splitting.append(name)
    by_title = defaultdict(list)
    for row in rows:
        settings = [f"{name.rpartition('.')[2]} = {plain_text(row[name])}" for name in splitting]
        title = ", ".join(filter(None, [plain_text(series), *settings]))
        by_title[title].append(row)
    return [_panel(title, panel_rows, x, measures) for title, panel_rows in by_title.items()]


def _panel(title: str, rows: Sequence[Row], x: str, measures: Sequence[str]) -> Panel:
    """Make one panel, by averaging the rows that share an algorithm and a value of `x`."""
    rows = sorted(rows, key=lambda row: (int(row["point"]), int(row["curve"]), row["label"]))
    samples: dict[tuple[str, str], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        for measure in measures:
            if number(row[measure]) is not None:
                samples[plain_text(row["label"]), measure][plain_text(row[x])].append(row)
    curves = {}
    for (label, measure), by_tick in samples.items():
        curves[label, measure] = {
            tick: _estimate_from_rows(sample, measure) for tick, sample in by_tick.items()
        }
    ticks = list(dict.fromkeys(plain_text(row[x]) for row in rows))
    return Panel(title, x, ticks, curves)


def _estimate_from_rows(rows: Sequence[Row], measure: str) -> Estimate:
    """Estimate a measure. One run has no spread over seeds, but its rate has its own interval."""
    if len(rows) == 1 and measure == "rate_hz":
        low, high = (number(rows[0].get(end, "")) for end in ("rate_low_hz", "rate_high_hz"))
        if low is not None and high is not None:
            return Estimate(float(rows[0][measure]), low, high)
    return estimate([float(row[measure]) for row in rows])
