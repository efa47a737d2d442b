"""Rate against fidelity for the designs that a planner tried."""

from matplotlib import ticker

from swaptree._figures import canvas
from swaptree._figures.canvas import INK, Figure
from swaptree._planning.plans import Plan

_DEMANDS = 6


def draw(plan: Plan) -> Figure:
    figure = Figure(figsize=(canvas.WIDTH_PT / 72, 4.2), layout="constrained")
    axes, looks = figure.subplots(), canvas.looks(plan)
    tried = [tree for tree in plan.tried if tree.rate_hz > 0]
    for demand in list(dict.fromkeys(tree.demand for tree in tried))[:_DEMANDS]:
        look = looks[demand]
        for trees, style in (
            (tried, {"s": 9, "alpha": 0.35, "linewidths": 0, "label": look.label}),
            (plan.trees, {"s": 110, "edgecolors": INK, "linewidths": 1.4, "zorder": 3}),
        ):
            own = [tree for tree in trees if tree.demand == demand]
            points = [tree.fidelity for tree in own], [tree.rate_hz for tree in own]
            axes.scatter(*points, color=look.colour, marker=look.marker, **style)  # type: ignore[arg-type]
    axes.scatter([], [], s=110, color="white", edgecolors=INK, linewidths=1.4, label="chosen")
    rates = [tree.rate_hz for tree in tried] or [1.0]
    axes.set_yscale("log" if max(rates) > 100 * min(rates) else "linear")
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    axes.set(xlabel="mean fidelity", ylabel="pairs a second")
    legend = figure.legend(loc="outside upper center", ncols=3, frameon=False)
    for handle in filter(None, legend.legend_handles):
        handle.set_alpha(1)
    return figure
