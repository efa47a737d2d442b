"""Charts of what a run delivered: its rates, its pairs over time and their fidelity."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from swaptree._figures import canvas
from swaptree._figures.canvas import INK, MUTED, WIDTH_PT, Figure, amount
from swaptree._running.results import DemandResult, Run

_MOST_BARS = 30
_MOST_PANELS = 10
_PAIRS_PER_STEP = 25  # With fewer, the steps show chance more than they show the rate.


def rates(run: Run) -> Figure:
    demands, looks = _busiest(run.demands, _MOST_BARS), canvas.looks(run)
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
    keys = [
        Line2D([], [], color=INK, lw=1, label="delivered, with its 95% interval"),
        Line2D([], [], ls="", marker="D", ms=5, mfc="white", mec=INK, label="predicted"),
    ]
    _legend(figure, keys, len(demands), len(run.demands))
    return figure


def over_time(run: Run) -> Figure:
    figure, panels = _panels(run, "model time (s)", "pairs a second")
    looks, times = canvas.looks(run), [replan.time_s for replan in run.replans]
    for axes, demand in panels:
        counts, bin_s = np.array(demand._series.pairs), demand._series.bin_s
        steps = min(max(demand.pairs // _PAIRS_PER_STEP, 10), len(counts) // 2)
        # No step spans a re-plan, so that the change shows where it happened.
        breaks = sorted({0, len(counts), *(round(time_s / bin_s) for time_s in times)})
        starts = np.concatenate(
            [
                np.linspace(
                    a, b, math.ceil(steps * (b - a) / len(counts)), endpoint=False, dtype=int
                )
                for a, b in itertools.pairwise(breaks)
            ]
        )
        edges = np.append(starts, len(counts)) * bin_s
        heights = np.add.reduceat(counts, starts) / np.diff(edges)
        axes.stairs(heights, edges, fill=True, color=looks[demand.id].colour, alpha=0.6)
        axes.set(xlim=(0, run.duration_s), ylim=(0, 1.1 * heights.max()))
        axes.vlines(times, 0, 1.1 * heights.max(), color=INK, lw=0.9, ls="--")
    if panels and run.replans:
        numbered: dict[float, str] = {}
        for number, replan in enumerate(run.replans, 1):
            if replan.time_s - max(numbered, default=-math.inf) > run.duration_s / 28:
                numbered[replan.time_s] = str(number)
        first = panels[0][0]
        first.set_title(first.get_title("left"), size=9, pad=16)
        for time_s, text in numbered.items():
            first.text(
                time_s, 1.02, text, transform=first.get_xaxis_transform(), ha="center", va="bottom"
            )
    keys = [Line2D([], [], color=INK, lw=0.9, ls="--", label="re-plan, with its number")]
    _legend(figure, keys if run.replans else [], len(panels), _served(run))
    return figure


def fidelity(run: Run) -> Figure:
    figure, panels = _panels(run, "fidelity", "share of pairs")
    looks = canvas.looks(run)
    added = [event.demand for event in run.plan.scenario.events if event.demand]
    floors = {demand.id: demand.min_fidelity for demand in (*run.plan.scenario.demands, *added)}
    filled = [np.flatnonzero(demand._series.fidelities) for _, demand in panels]
    for axes, demand in panels:
        counts = np.array(demand._series.fidelities)
        first, last = min(found[0] for found in filled), max(found[-1] for found in filled) + 1
        starts = np.arange(first, last, math.ceil((last - first) / 60))
        shares = np.add.reduceat(counts[:last], starts) / counts.sum()
        edges = np.append(starts, last) / len(counts)
        axes.stairs(shares, edges, fill=True, color=looks[demand.id].colour, alpha=0.6)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        marks = (demand.fidelity, demand.predicted_fidelity, floors.get(demand.id))
        for value, style in zip(marks, ("-", "--", ":"), strict=True):
            if value is not None:
                axes.axvline(value, color=INK, lw=1.1, ls=style)
    names = ["mean", "predicted mean"]
    names += ["min_fidelity"] * any(floors.get(demand.id) is not None for _, demand in panels)
    keys = [
        Line2D([], [], color=INK, lw=1.1, ls=style, label=name)
        for name, style in zip(names, ("-", "--", ":"), strict=False)
    ]
    _legend(figure, keys if panels else [], len(panels), _served(run))
    return figure


def _served(run: Run) -> int:
    return sum(demand.pairs > 0 for demand in run.demands)


def _busiest(demands: Sequence[DemandResult], most: int) -> list[DemandResult]:
    """In the order given."""
    kept = {demand.id for demand in sorted(demands, key=lambda demand: -demand.pairs)[:most]}
    return [demand for demand in demands if demand.id in kept]


def _panels(run: Run, x_label: str, y_label: str) -> tuple[Figure, list[tuple[Axes, DemandResult]]]:
    """A panel for each demand that got pairs, since their rates can be orders of size apart."""
    demands = _busiest([demand for demand in run.demands if demand.pairs], _MOST_PANELS)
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


def _legend(figure: Figure, keys: list[Line2D], shown: int, total: int) -> None:
    if shown < total:
        keys = [*keys, Line2D([], [], ls="", label=f"the {shown} busiest of {total} demands")]
    if keys:
        figure.legend(handles=keys, loc="outside upper right", ncols=len(keys))
