"""Panels of horizontal bars that share their rows."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from swaptree._figures.canvas import MUTED, WIDTH_PT, Figure, short


def chart(names: Sequence[str], panels: int) -> tuple[Figure, list[Axes]]:
    """Make a figure with empty panels side by side, and a row for each name from the top down."""
    figure = Figure(figsize=(WIDTH_PT / 72, 0.75 + 0.21 * max(len(names), 2)), layout="constrained")
    row = list(figure.subplots(1, panels, sharey=True, squeeze=False)[0])
    row[0].set_yticks(range(len(names)), [short(name) for name in names])
    row[0].set_ylim(max(len(names), 1) - 0.4, -0.6)
    return figure, row


def draw(axes: Axes, title: str, values: Sequence[float], texts: list[str], colour: str) -> None:
    """Draw a bar for each row of a panel, with a text at its end."""
    bars = axes.barh(range(len(values)), values, height=0.68, color=colour)
    axes.bar_label(bars, texts, padding=3, size=8, color=MUTED)
    axes.set_title(title)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
