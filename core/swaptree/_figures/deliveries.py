"""Charts of what a run delivered: its rates, its pairs over time and their fidelity."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from swaptree._figures import canvas
from swaptree._figures.canvas import INK, MUTED, WIDTH_PT, Figure, amount
from swaptree._running.results import DemandResult, Run

# A run with more demands than these shows only its busiest.
_MAX_BARS = 30
_MAX_PANELS = 10
_PAIRS_PER_STEP = 25  # With fewer, the steps show chance more than they show the rate.
_MIN_STEPS = 10
_MAX_FIDELITY_BINS = 60
# A re-plan within this share of the run after a numbered one gets no number, which would overlap.
_NUMBER_SPACING = 1 / 28


def rates(run: Run) -> Figure:
    """Draw a bar for each demand's delivered rate, with its interval and its prediction."""
    demands = _busiest(run.demands, _MAX_BARS)
    looks = canvas.looks(run)
    figure = Figure(figsize=(WIDTH_PT / 72, 1.05 + 0.28 * len(demands)), layout="constrained")
    axes = figure.subplots()
    ends = [max(demand.rate_interval_hz[1], demand.predicted_rate_hz) for demand in demands]
    for row, (demand, end) in enumerate(zip(demands, ends, strict=True)):
        axes.barh(row, demand.rate_hz, height=0.62, color=looks[demand.id].colour, alpha=0.6)
        text = "not served"
        if demand.predicted_rate_hz or demand.pairs:
            axes.plot(demand.rate_interval_hz, [row, row], color=INK, lw=1, marker="|", ms=6)
            axes.plot(demand.predicted_rate_hz, row, marker="D", ms=5, mfc="white", mec=INK)
            text = f"{amount(demand.rate_hz)}, predicted {amount(demand.predicted_rate_hz)}"
        axes.annotate(text, (end, row), (7, 0), textcoords="offset points", va="center", size=8)
    axes.set_yticks(range(len(demands)), [looks[demand.id].label for demand in demands])
    axes.set(xlabel="pairs a second", xlim=(0, 1.45 * max(ends, default=0) or 1))
    axes.set_ylim(max(len(demands), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    entries = [
        Line2D([], [], color=INK, lw=1, label="delivered, with its 95% interval"),
        Line2D([], [], ls="", marker="D", ms=5, mfc="white", mec=INK, label="predicted"),
    ]
    _legend(figure, entries, len(demands), len(run.demands))
    return figure


def over_time(run: Run) -> Figure:
    """Draw each demand's rate through the run, with a line at each re-plan."""
    figure, panels = _panels(run, "model time (s)", "pairs a second")
    looks = canvas.looks(run)
    replans_s = [replan.time_s for replan in run.replans]
    for axes, demand in panels:
        counts = np.array(demand._series.pairs)
        starts = _step_starts(demand, replans_s)
        edges_s = np.append(starts, len(counts)) * demand._series.bin_s
        rates_hz = np.add.reduceat(counts, starts) / np.diff(edges_s)
        top = 1.1 * rates_hz.max()
        axes.stairs(rates_hz, edges_s, fill=True, color=looks[demand.id].colour, alpha=0.6)
        axes.set(xlim=(0, run.duration_s), ylim=(0, top))
        axes.vlines(replans_s, 0, top, color=INK, lw=0.9, ls="--")
    entries = []
    if run.replans:
        entries.append(Line2D([], [], color=INK, lw=0.9, ls="--", label="re-plan, with its number"))
        if panels:
            first_axes, _ = panels[0]
            _number_replans(first_axes, replans_s, run.duration_s)
    _legend(figure, entries, len(panels), _served(run))
    return figure


def _step_starts(demand: DemandResult, replans_s: Sequence[float]) -> NDArray[np.intp]:
    """Group the fine bins of a demand's pairs into steps, and return the first bin of each.

    No step spans a re-plan, so that a change of rate shows where it happened.
    """
    bins = len(demand._series.pairs)
    steps = min(max(demand.pairs // _PAIRS_PER_STEP, _MIN_STEPS), bins // 2)
    breaks = sorted({0, bins, *(round(time_s / demand._series.bin_s) for time_s in replans_s)})
    starts = []
    for first, last in itertools.pairwise(breaks):
        count = math.ceil(steps * (last - first) / bins)
        starts.append(np.linspace(first, last, count, endpoint=False, dtype=int))
    return np.concatenate(starts)


def _number_replans(axes: Axes, replans_s: Sequence[float], duration_s: float) -> None:
    """Write the numbers of the re-plans above a panel, and raise its title to make room."""
    axes.set_title(axes.get_title("left"), size=9, pad=16)
    above_axes = axes.get_xaxis_transform()
    last_numbered_s = -math.inf
    for number, time_s in enumerate(replans_s, 1):
        if time_s - last_numbered_s > duration_s * _NUMBER_SPACING:
            axes.text(time_s, 1.02, str(number), transform=above_axes, ha="center", va="bottom")
            last_numbered_s = time_s


def fidelity(run: Run) -> Figure:
    """Draw a histogram of each demand's fidelities, with its mean, prediction and target."""
    figure, panels = _panels(run, "fidelity", "share of pairs")
    if not panels:
        return figure
    looks = canvas.looks(run)
    added = [event.demand for event in run.plan.scenario.events if event.demand]
    targets = {demand.id: demand.min_fidelity for demand in (*run.plan.scenario.demands, *added)}

    # All panels share their bars, which cover the fine bins in which any demand has pairs.
    filled = [np.flatnonzero(demand._series.fidelities) for _, demand in panels]
    first = min(bins[0] for bins in filled)
    end = max(bins[-1] for bins in filled) + 1
    starts = np.arange(first, end, math.ceil((end - first) / _MAX_FIDELITY_BINS))
    for axes, demand in panels:
        counts = np.array(demand._series.fidelities)
        shares = np.add.reduceat(counts[:end], starts) / counts.sum()
        edges = np.append(starts, end) / len(counts)
        axes.stairs(shares, edges, fill=True, color=looks[demand.id].colour, alpha=0.6)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        marks = (demand.fidelity, demand.predicted_fidelity, targets.get(demand.id))
        for value, style in zip(marks, ("-", "--", ":"), strict=True):
            if value is not None:
                axes.axvline(value, color=INK, lw=1.1, ls=style)

    styles = {"mean": "-", "predicted mean": "--"}
    if any(targets.get(demand.id) is not None for _, demand in panels):
        styles["min_fidelity"] = ":"
    entries = [Line2D([], [], color=INK, lw=1.1, ls=ls, label=name) for name, ls in styles.items()]
    _legend(figure, entries, len(panels), _served(run))
    return figure


def _served(run: Run) -> int:
    return sum(demand.pairs > 0 for demand in run.demands)


def _busiest(demands: Sequence[DemandResult], most: int) -> list[DemandResult]:
    """Return the demands that got the most pairs, in the order given."""
    kept = {demand.id for demand in sorted(demands, key=lambda demand: -demand.pairs)[:most]}
    return [demand for demand in demands if demand.id in kept]


def _panels(run: Run, x_label: str, y_label: str) -> tuple[Figure, list[tuple[Axes, DemandResult]]]:
    """Make a panel for each demand that got pairs, since their rates may be far apart."""
    demands = _busiest([demand for demand in run.demands if demand.pairs], _MAX_PANELS)
    height = 1.1 + max(0.95 * len(demands), 1.3)
    figure = Figure(figsize=(WIDTH_PT / 72, height), layout="constrained")
    column = figure.subplots(max(len(demands), 1), sharex=True, squeeze=False)[:, 0]
    if not demands:
        column[0].set_axis_off()
        column[0].text(0.5, 0.5, "No pair was delivered.", ha="center", color=MUTED)
        return figure, []
    column[-1].set_xlabel(x_label)
    figure.supylabel(y_label, size=canvas.FONT_PT)
    looks = canvas.looks(run)
    for axes, demand in zip(column, demands, strict=True):
        axes.set_title(f"{looks[demand.id].label}: {demand.pairs:,} pairs", size=9, pad=4)
        axes.locator_params(axis="y", nbins=3)
        axes.grid(axis="y")
    return figure, list(zip(column, demands, strict=True))


def _legend(figure: Figure, entries: list[Line2D], shown: int, total: int) -> None:
    """Add a legend, which also says if only some of the demands are shown."""
    if shown < total:
        entries = [*entries, Line2D([], [], ls="", label=f"the {shown} busiest of {total} demands")]
    if entries:
        figure.legend(handles=entries, loc="outside upper right", ncols=len(entries))
