"""Draws a chart of a sweep's results so that it can be read in print, even without colour."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from swaptree._figures.canvas import COLOURS, Figure, short, styled, width_of
from swaptree._sweeping.curves import Chart, Panel, number

_MARKERS = "osD^vPX<>*h"
_DASHES = ("-", "--", "-.", ":")
# Values that span more than this factor get a logarithmic axis.
_WIDE = 100
# This stands for a missing estimate, and makes matplotlib break the curve there.
_GAP = (math.nan,) * 3
# A column with no title of its own below gets one from its name, with one of these units.
_UNITS = {"s": "s", "km": "km", "hz": "1/s"}
_TITLES = {
    "label": "algorithm",
    "rate_hz": "delivered pairs a second",
    "predicted_rate_hz": "predicted pairs a second",
    "smallest_rate_hz": "smallest demand's pairs a second",
    "secret_key_rate_hz": "secret bits a second",
    "predicted_secret_key_rate_hz": "predicted secret bits a second",
    "direct_key_rate_hz": "secret bits a second of the direct link",
    "trusted_key_rate_hz": "secret bits a second with trusted nodes",
    "plob_key_rate_hz": "PLOB bound in secret bits a second",
    "bound_hz": "bound in pairs a second",
    "planning_s": "planning time (s)",
    "tree_links": "links in a tree",
}


@styled()
def draw(chart: Chart, log: str | None) -> Figure:
    """Draw a chart. `log` names the logarithmic axes; if it is None, the values decide."""
    count = len(chart.panels)
    across = 2 if count == 4 else min(count, 3)
    down = math.ceil(count / across)
    width_in = max(3.2 * across, 4.6)

    # The legend goes below the panels, in as few rows as fit the width.
    entries = _legend_entries(chart)
    labels = [str(entry.get_label()) for entry in entries]
    entry_pt = max(width_of(label) for label in labels) + 42
    legend_rows = math.ceil(len(entries) / max(int(width_in * 72 / entry_pt), 1))
    legend_columns = math.ceil(len(entries) / legend_rows)
    figure = Figure(figsize=(width_in, 2.6 * down + 0.3 + 0.2 * legend_rows), layout="constrained")

    log_y = _is_logarithmic("y", log, [mean for panel in chart.panels for mean in _means(panel)])
    for index, panel in enumerate(chart.panels):
        axes = figure.add_subplot(down, across, index + 1)
        _draw_panel(axes, chart, panel, log, log_y)
        if index % across == 0:
            axes.set_ylabel(_y_title(chart.measures))
    # The labels are passed separately, or matplotlib would hide one that starts with an underscore.
    spacing = {"handlelength": 2.8, "columnspacing": 1, "handletextpad": 0.5}
    figure.legend(entries, labels, loc="outside lower center", ncols=legend_columns, **spacing)
    return figure


def _means(panel: Panel) -> list[float]:
    return [estimate.mean for curve in panel.curves.values() for estimate in curve.values()]


def _is_logarithmic(axis: str, log: str | None, values: Sequence[float]) -> bool:
    """Say whether the axis "x" or "y" is logarithmic, by the user's choice or by its values."""
    if log is None:
        return _is_wide(values)
    return axis in log


def _style(chart: Chart, label: str, measure: str) -> dict[str, Any]:
    """Return a curve's style. With several measures, the dashes tell those apart."""
    index = chart.labels.index(label)
    dash = index
    marker_size = 5.5
    if len(chart.measures) > 1:
        dash = chart.measures.index(measure)
        if dash > 0:
            marker_size = 3
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[dash % len(_DASHES)],
        "markerfacecolor": "none",  # Curves that coincide both stay visible.
        "markersize": marker_size,
        "linewidth": 1.3,
    }


def _legend_entries(chart: Chart) -> list[Line2D]:
    """Return a legend entry for each curve that some panel draws."""
    drawn = {name for panel in chart.panels for name in panel.curves}
    entries = []
    for label in chart.labels:
        for measure in chart.measures:
            if (label, measure) not in drawn:
                continue
            text = short(label, 40)
            if len(chart.measures) > 1:
                text += f": {_title(measure)}"
            entries.append(Line2D([], [], label=text, **_style(chart, label, measure)))
    return entries


def _draw_panel(axes: Axes, chart: Chart, panel: Panel, log: str | None, log_y: bool) -> None:
    """Draw curves with bands if x is a number, and otherwise separate marks with error bars."""
    places, numeric = _set_up_x_axis(axes, panel, log)
    ticks = sorted(places, key=places.__getitem__)
    means = _means(panel)
    positive = [mean for mean in means if mean > 0]
    log_y = log_y and bool(positive)
    for (label, measure), curve in panel.curves.items():
        style = _style(chart, label, measure)
        x = [places[tick] for tick in ticks]
        if log_y:
            curve = {tick: estimate for tick, estimate in curve.items() if estimate.mean > 0}
        mean, low, high = zip(*(curve.get(tick, _GAP) for tick in ticks), strict=True)
        if numeric and len(x) > 1:
            axes.fill_between(x, low, high, color=style["color"], alpha=0.12, linewidth=0)
        else:
            if not numeric and panel.x != "label":
                x = [place + _sidestep(chart, label) for place in x]
            axes.vlines(x, low, high, color=style["color"], linewidth=1.3)
            style["linestyle"] = "none"
        axes.plot(x, mean, **style)

    if log_y:  # A band may reach zero, so the means set the limits.
        margin = max((max(positive) / min(positive)) ** 0.06, 1.6)
        axes.set_ylim(min(positive) / margin, max(positive) * margin)
        axes.set_yscale("log")
        _label_logarithmic_axis(axes.yaxis, positive)
    elif means and 0 <= min(means) < max(means) / 2:
        axes.set_ylim(bottom=0)
    axes.set_title(textwrap.fill(short(panel.title, 100), 36))
    axes.set_xlabel(_title(panel.x))
    axes.grid()


def _set_up_x_axis(axes: Axes, panel: Panel, log: str | None) -> tuple[dict[str, float], bool]:
    """Choose the x axis's scale. Return the place of each tick, and whether all are numbers."""
    places = {}
    for tick in panel.ticks:
        value = number(tick, panel.x)
        if value is not None:
            places[tick] = value
    if len(places) < len(panel.ticks):
        names = [short(tick, 20) for tick in panel.ticks]
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
        axes.set_xlim(-0.5, len(names) - 0.5)
        return {tick: float(index) for index, tick in enumerate(panel.ticks)}, False
    values = list(places.values())
    if min(values) > 0 and _is_logarithmic("x", log, values):
        axes.set_xscale("log")
        _label_logarithmic_axis(axes.xaxis, values)
    elif all(value.is_integer() for value in values):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    return places, True


def _sidestep(chart: Chart, label: str) -> float:
    """Return how far an algorithm's mark stands from its tick, so that marks do not overlap."""
    return 0.6 * ((chart.labels.index(label) + 0.5) / len(chart.labels) - 0.5)


def _is_wide(values: Sequence[float]) -> bool:
    positive = [value for value in values if value > 0]
    return bool(positive) and max(positive) > _WIDE * min(positive)


def _label_logarithmic_axis(axis: Axis, values: Sequence[float]) -> None:
    """Label an axis with plain numbers. matplotlib's own need mathtext, which is switched off."""
    if not _is_wide(values):
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def _title(column: str) -> str:
    """Return an axis title for a column, such as "length (km)" for `network.chain.length_km`."""
    if column in _TITLES:
        return _TITLES[column]
    *words, last = short(column.rpartition(".")[2], 40).split("_")
    if words and last in _UNITS:
        last = f"({_UNITS[last]})"
    return " ".join([*words, last])


def _y_title(measures: Sequence[str]) -> str:
    """Return the title of an axis that these columns share."""
    if len(measures) == 1 or not all(measure.endswith("_hz") for measure in measures):
        return ", ".join(map(_title, measures))
    key_rates = [measure for measure in measures if measure.endswith("key_rate_hz")]
    if not key_rates:
        return "pairs a second"
    if len(key_rates) == len(measures):
        return "secret bits a second"
    return "pairs or secret bits a second"
