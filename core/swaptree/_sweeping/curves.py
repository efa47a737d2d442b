"""From rows to curves: which key goes on which axis, and the mean at each value."""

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
from swaptree._sweeping.results import Row, plain_text, varied_keys

MAX_PANELS = 24


class Estimate(NamedTuple):
    """A mean and its 95% interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Panel:
    """`curves` holds, by label and measure, the estimate at each of the `ticks` that has one."""

    title: str
    x: str
    ticks: Sequence[str]
    curves: Mapping[tuple[str, str], Mapping[str, Estimate]]


@dataclass(frozen=True, slots=True)
class Chart:
    """`labels` has every algorithm of the file, so that each looks the same in all its figures."""

    labels: Sequence[str]
    measures: Sequence[str]
    panels: Sequence[Panel]


def number(text: str, key: str = "") -> float | None:
    """A varied `key` may have its value with a unit."""
    try:
        value = float(parse_quantity(text, key))
    except ValueError:
        return None
    return value if abs(value) < 1e150 else None  # Its square must be finite too.


def estimate(values: Sequence[float]) -> Estimate:
    mean, half = statistics.fmean(values), 0.0
    if len(values) > 1:
        half = student_t(len(values) - 1) * statistics.stdev(values) / math.sqrt(len(values))
    return Estimate(mean, max(mean - half, 0.0) if min(values) >= 0 else mean - half, mean + half)


def chart(
    columns: Sequence[str],
    rows: Sequence[Row],
    x: str | None,
    measures: Sequence[str],
    wanted: Sequence[tuple[str, str]],
) -> Chart:
    """`wanted` holds columns and values. A row must have one of the values of each column."""
    for column in (*measures, *(column for column, _ in wanted), *([x] if x else [])):
        if column not in columns:
            raise InputError(unknown("column", column, columns))
    places = sorted({(int(row["curve"]), plain_text(row["label"])) for row in rows})
    rows = _selected(rows, wanted)
    if not measures:
        measures = ["rate_hz" if any(row.get("rate_hz") for row in rows) else "predicted_rate_hz"]
    for measure in measures:
        if all(number(row.get(measure, "")) is None for row in rows):
            raise InputError(f"no row has a number under {measure}")
    by_series = defaultdict(list)
    for row in sorted(rows, key=lambda row: int(row["point"])):
        if x is None or row[x]:
            by_series[row["series"]].append(row)
    if not by_series:
        raise InputError(f"no row has a value under {x}")
    keys = [key for key in varied_keys(columns) if key not in measures]
    panels = [
        panel
        for name, own in by_series.items()
        for panel in _panels(name if len(by_series) > 1 else "", own, keys, x, measures)
    ]
    if len(panels) > MAX_PANELS:
        raise InputError(
            f"{len(panels):,} panels are more than the limit of {MAX_PANELS}; "
            "choose some with --where COLUMN=VALUE"
        )
    labels = list(dict.fromkeys(label for _, label in places))
    check_limit(len(labels), 200, "algorithms")
    return Chart(labels, list(dict.fromkeys(measures)), panels)


def _selected(rows: Sequence[Row], wanted: Sequence[tuple[str, str]]) -> list[Row]:
    def meaning(text: str, column: str) -> float | str:
        return text if (value := number(text, column)) is None else value

    allowed = defaultdict(set)
    for column, value in wanted:
        present = {plain_text(row[column]) for row in rows}
        if meaning(value, column) not in (meaning(text, column) for text in present):
            raise InputError(f"--where: {unknown(column, value, sorted(present))}")
        allowed[column].add(meaning(value, column))
    rows = [r for r in rows if all(meaning(plain_text(r[c]), c) in v for c, v in allowed.items())]
    good = [row for row in rows if row["status"] == "ok"]
    if not good:
        raise InputError("there is no row with the status ok to draw")
    if len(good) < len(rows):
        logging.getLogger("swaptree").warning(
            "%d of %d cases did not finish, and are left out", len(rows) - len(good), len(rows)
        )
    return good


def _panels(
    series: str, rows: Sequence[Row], keys: Sequence[str], x: str | None, measures: Sequence[str]
) -> list[Panel]:
    """One panel for each combination of the keys that do not just follow `x`."""

    def distinct(*columns: str) -> int:
        return len({tuple(row[column] for column in columns) for row in rows})

    def changes(key: str) -> int:
        return sum(a[key] != b[key] for a, b in itertools.pairwise(rows))

    # The key that a series lists first is the one that changes least often from point to point.
    varying = sorted(filter(changes, keys), key=changes)
    x = x or next(iter(varying or [key for key in keys if rows[0][key]]), "label")
    splitting: list[str] = []
    for key in varying:
        if distinct(x, *splitting, key) > distinct(x, *splitting):
            splitting.append(key)
    groups = defaultdict(list)
    for row in rows:
        settings = [f"{key.rpartition('.')[2]} = {plain_text(row[key])}" for key in splitting]
        groups[", ".join(filter(None, [plain_text(series), *settings]))].append(row)
    return [_panel(title, own, x, measures) for title, own in groups.items()]


def _panel(title: str, rows: Sequence[Row], x: str, measures: Sequence[str]) -> Panel:
    samples: dict[tuple[str, str], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    rows = sorted(rows, key=lambda row: (int(row["point"]), int(row["curve"]), row["label"]))
    for row in rows:
        for measure in measures:
            if number(row[measure]) is not None:
                samples[plain_text(row["label"]), measure][plain_text(row[x])].append(row)
    curves = {
        name: {tick: _of_rows(own, name[1]) for tick, own in by_tick.items()}
        for name, by_tick in samples.items()
    }
    return Panel(title, x, list(dict.fromkeys(plain_text(row[x]) for row in rows)), curves)


def _of_rows(rows: Sequence[Row], measure: str) -> Estimate:
    """A single run has no spread over seeds, but its rate has an interval of its own."""
    if len(rows) == 1 and measure == "rate_hz":
        low, high = (number(rows[0].get(end, "")) for end in ("rate_low_hz", "rate_high_hz"))
        if low is not None and high is not None:
            return Estimate(float(rows[0][measure]), low, high)
    return estimate([float(row[measure]) for row in rows])
