"""Rate against fidelity for the designs that a planner tried."""

from collections.abc import Sequence
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes

from swaptree._figures import canvas
from swaptree._figures.canvas import INK, Figure, Look
from swaptree._model.tree import Tree
from swaptree._planning.plans import Plan

_MAX_DEMANDS = 6  # The clouds of more demands could not be told apart.


def draw(plan: Plan) -> Figure:
    """Draw a small dot for each design that was tried, and a large one for each chosen."""
    figure = Figure(figsize=(canvas.WIDTH_PT / 72, 4.2), layout="constrained")
    axes = figure.subplots()
    looks = canvas.looks(plan)
    tried = [tree for tree in plan.tried if tree.rate_hz > 0]
    demands = list(dict.fromkeys(tree.demand for tree in tried))[:_MAX_DEMANDS]
    for demand in demands:
        look = looks[demand]
        candidates = [tree for tree in tried if tree.demand == demand]
        chosen = [tree for tree in plan.trees if tree.demand == demand]
        _scatter(axes, candidates, look, s=9, alpha=0.35, linewidths=0, label=look.label)
        _scatter(axes, chosen, look, s=110, edgecolors=INK, linewidths=1.4, zorder=3)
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


def _scatter(axes: Axes, trees: Sequence[Tree], look: Look, **style: Any) -> None:
    fidelities = [tree.fidelity for tree in trees]
    rates_hz = [tree.rate_hz for tree in trees]
    axes.scatter(fidelities, rates_hz, color=look.colour, marker=look.marker, **style)
