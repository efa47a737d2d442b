"""What each key must become, and what further repeaters give."""

from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from swaptree._figures import bars
from swaptree._figures.canvas import COLOURS, FAINT, INK, MUTED, WIDTH_PT, Figure, amount
from swaptree._studies.answers import Needs, Placement, unit_of


def written(value: float | None) -> str:
    return "none" if value is None else f"{value:.4g}"


def factors(answer: Needs) -> Figure:
    keys = sorted(answer.factors, key=lambda key: -answer.factors[key])
    figure, (axes,) = bars.chart(keys, 1)
    figure.set_figheight(figure.get_figheight() * 1.25 + 0.5)
    needed, rows = [answer.factors[key] for key in keys], range(len(keys))
    axes.hlines(rows, 1, needed, color=FAINT, lw=3)
    for places, label, style in (
        ([1.0] * len(keys), "today", {"marker": "o", "color": MUTED}),
        (
            [answer.alone[key] for key in keys],
            "the least, were all others perfect",
            {"marker": "|", "color": INK, "ms": 12},
        ),
        (needed, "what it must become", {"marker": "D", "color": COLOURS[0]}),
    ):
        axes.plot(places, rows, ls="", label=label, **style)
    for row, key in enumerate(keys):
        text = f"{written(answer.today[key])} \u2192 {written(answer.hardware[key])}"
        text = text if needed[row] > 1 else f"stays {written(answer.today[key])}"
        axes.annotate(
            text, (needed[row], row), (9, 0), textcoords="offset points", va="center", size=8
        )
    most = max([2.0, *needed])
    axes.set(xscale="log", xlim=(most**-0.04, most**1.35), xlabel="factor of improvement")
    plain = FuncFormatter(lambda value, _: amount(value))
    axes.xaxis.set(major_formatter=plain, minor_formatter=plain if most < 8 else NullFormatter())
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def values(answer: Placement) -> Figure:
    figure = Figure(figsize=(WIDTH_PT / 72, 2.9), layout="constrained")
    axes, found = figure.subplots(), [choice.value for choice in answer.choices]
    positive = [value for value in found if value > 0]
    wide = bool(positive) and max(positive) > 30 * min(positive)
    shown = [(count, value) for count, value in enumerate(found) if value > 0 or not wide]
    axes.plot(*zip(*shown, strict=True), marker="o", color=COLOURS[0])
    for point in shown:
        axes.annotate(
            amount(point[1]), point, (0, 7), textcoords="offset points", ha="center", size=8
        )
    axes.set(
        yscale="log" if wide else "linear",
        xlim=(-0.4, len(found) - 0.6),
        xlabel="repeaters, at most",
    )
    axes.set_title(
        unit_of(answer).capitalize() + ("; none where there is no mark" * (len(shown) < len(found)))
    )
    axes.margins(y=0.15)
    axes.set_ylim(bottom=None if wide else 0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: amount(value)))
    axes.grid(axis="y")
    return figure
