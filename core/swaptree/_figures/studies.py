"""Charts of the answers of `needs` and `place`."""

from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from swaptree._figures import bars
from swaptree._figures.canvas import COLOURS, FAINT, INK, MUTED, WIDTH_PT, Figure, amount
from swaptree._studies.answers import Needs, Placement, unit_of

# Values that span more than this factor get a logarithmic axis.
_WIDE = 30


def written(value: float | None) -> str:
    """Format a hardware parameter's value. A perfect one, such as an endless T2, may have none."""
    if value is None:
        return "none"
    return f"{value:.4g}"


def factors(answer: Needs) -> Figure:
    """Draw a row for each parameter, from today's value to the one that it must reach."""
    names = sorted(answer.factors, key=lambda name: -answer.factors[name])
    needed = [answer.factors[name] for name in names]
    least = [answer.alone[name] for name in names]
    rows = range(len(names))
    figure, (axes,) = bars.chart(names, 1)
    figure.set_figheight(figure.get_figheight() * 1.25 + 0.5)
    axes.hlines(rows, 1, needed, color=FAINT, lw=3)
    axes.plot([1.0] * len(names), rows, ls="", label="today", marker="o", color=MUTED)
    axes.plot(
        least, rows, ls="", label="the least, were all others perfect", marker="|", color=INK, ms=12
    )
    axes.plot(needed, rows, ls="", label="what it must become", marker="D", color=COLOURS[0])
    for row, name in enumerate(names):
        text = f"stays {written(answer.today[name])}"
        if needed[row] > 1:
            text = f"{written(answer.today[name])} \u2192 {written(answer.hardware[name])}"
        axes.annotate(
            text, (needed[row], row), (9, 0), textcoords="offset points", va="center", size=8
        )

    largest = max([2.0, *needed])
    axes.set(xscale="log", xlim=(largest**-0.04, largest**1.35), xlabel="factor of improvement")
    plain = FuncFormatter(lambda value, _: amount(value))
    # A short axis has few powers of ten, so its minor ticks need labels too.
    axes.xaxis.set(major_formatter=plain, minor_formatter=plain if largest < 8 else NullFormatter())
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def gains_from_repeaters(answer: Placement) -> Figure:
    """Draw the objective's value against the number of repeaters."""
    figure = Figure(figsize=(WIDTH_PT / 72, 2.9), layout="constrained")
    axes = figure.subplots()
    values = [choice.value for choice in answer.choices]
    positive = [value for value in values if value > 0]
    logarithmic = bool(positive) and max(positive) > _WIDE * min(positive)
    points = list(enumerate(values))
    if logarithmic:
        points = [(count, value) for count, value in points if value > 0]
    axes.plot(*zip(*points, strict=True), marker="o", color=COLOURS[0])
    for count, value in points:
        axes.annotate(
            amount(value), (count, value), (0, 7), textcoords="offset points", ha="center", size=8
        )
    axes.set(
        yscale="log" if logarithmic else "linear",
        xlim=(-0.4, len(values) - 0.6),
        xlabel="repeaters, at most",
    )
    title = unit_of(answer).capitalize()
    if len(points) < len(values):
        title += "; none where there is no mark"
    axes.set_title(title)
    axes.margins(y=0.15)
    axes.set_ylim(bottom=None if logarithmic else 0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: amount(value)))
    axes.grid(axis="y")
    return figure
