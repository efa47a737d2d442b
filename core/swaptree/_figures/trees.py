"""A swapping tree, drawn over its path with the rate at each vertex."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from swaptree._figures import canvas
from swaptree._figures.canvas import FAINT, INK, MUTED, WIDTH_PT, Figure, Look, amount, width_of
from swaptree._model.tree import Tree
from swaptree._network.network import Network
from swaptree._protocols.installation import installation_of
from swaptree._protocols.rules import Box
from swaptree._protocols.table import rules_of
from swaptree._scenario.layout import is_repeater

_SIZE_PT = 8.0
_ROOMY = 12  # With more links, the unit of their lengths moves to the title.
_SLANT = 0.7072  # The sine of the 45 degrees at which crowded names are written.


def draw(network: Network, tree: Tree, look: Look) -> Figure:
    picture, count = rules_of(tree).picture(installation_of(network, tree)), len(tree.leaf_depths)
    shape = picture.boxes
    texts = [
        f"{amount(box.rate_hz)}{' pairs/s' * (box.parent < 0)}\n{box.mark}".strip() for box in shape
    ]
    names = [canvas.short(name) for name in tree.path]
    unit = " km" if count <= _ROOMY else ""
    lengths = [
        "" if link.length_km is None else amount(link.length_km) + unit
        for link in network.links_on(tree.path)
    ]
    widths = [width_of(name, _SIZE_PT, bold=True) for name in names]
    least_pt = (
        max(width_of(line, _SIZE_PT) for t in texts[1:] + lengths for line in t.split("\n")) + 9
    )
    pitch = max(least_pt, min((WIDTH_PT - 110) / count, 170))
    level = max(widths) + 3 < pitch
    reach = [width / 2 if level else width * _SLANT + 6 for width in widths]
    left = max(far - index * pitch for index, far in enumerate(reach)) + 10
    right = (reach[-1] if level else 0) + 14
    width_pt = max(WIDTH_PT, left + count * pitch + right)
    left += (width_pt - left - count * pitch - right) / 2
    path_y = 26 + (0 if level else max(widths) * _SLANT)
    step_pt = 18.0 + 10 * max(text.count("\n") + 1 for text in texts)

    heights = [0] * len(shape)
    for index in range(len(shape) - 1, 0, -1):
        heights[shape[index].parent] = max(heights[shape[index].parent], heights[index] + 1)
    places = [
        complex(left + pitch * _across(vertex), path_y + 8 + step_pt * (height + 0.75))
        for vertex, height in zip(shape, heights, strict=True)
    ]
    figure, axes = canvas.sheet(width_pt, places[0].imag + 42 + 5 * texts[0].count("\n"))
    top = places[0].imag + 30 + 5 * texts[0].count("\n")
    axes.text(8, top, _title(tree, picture.remark, look), va="center_baseline")
    _branches(axes, shape, places, path_y, look)
    for index, (place, text) in enumerate(zip(places, texts, strict=True)):
        box = {"boxstyle": "round,pad=0.3", "fc": "white", "ec": look.colour, "lw": 1 + (not index)}
        weight = "normal" if index else "bold"
        axes.text(
            place.real,
            place.imag,
            text,
            ha="center",
            va="center",
            size=_SIZE_PT,
            weight=weight,
            bbox=box,
        )
    xs = [left + pitch * index for index in range(count + 1)]
    axes.plot(xs, [path_y] * len(xs), color=INK, lw=1.2, marker="o", ms=5.5, mfc="white")
    axes.plot(xs[::count], [path_y] * 2, ls="", marker=look.marker, ms=8, color=look.colour)
    for x, length in zip(xs, lengths, strict=False):
        axes.text(x + pitch / 2, path_y + 4, length, ha="center", size=7.5, color=MUTED)
    for index, (x, name) in enumerate(zip(xs, names, strict=True)):
        axes.text(
            x,
            path_y - 8,
            name,
            size=_SIZE_PT,
            ha="center" if level else "right",
            va="top",
            rotation=0 if level else 45,
            rotation_mode="anchor",
            weight="bold" if index in (0, count) else "normal",
            color=MUTED if is_repeater(tree.path[index]) else INK,
        )
    return figure


def _across(box: Box) -> float:
    """A swap stands over the node that makes it, and any other box over its middle."""
    return (box.first + box.last) / 2 if box.middle < 0 else box.middle


def _branches(
    axes: Axes,
    shape: Sequence[Box],
    places: list[complex],
    path_y: float,
    look: Look,
) -> None:
    branches: list[tuple[float, float]] = []
    drops: list[tuple[float, float]] = []
    gap = (float("nan"), float("nan"))
    for vertex, place in zip(shape, places, strict=True):
        if vertex.parent >= 0:
            above = places[vertex.parent]
            branches += [(place.real, place.imag), (place.real, above.imag)]
            branches += [(above.real, above.imag), gap]
        if vertex.middle >= 0:
            drops += [(place.real, place.imag), (place.real, path_y), gap]
    if drops:
        axes.plot(*zip(*drops, strict=True), color=FAINT, lw=0.9, dashes=(2, 2), zorder=1)
    if branches:
        axes.plot(*zip(*branches, strict=True), color=look.colour, lw=1.3)


def _title(tree: Tree, detail: str, look: Look) -> str:
    unit = "; lengths in km" if len(tree.leaf_depths) > _ROOMY else ""
    return f"{tree.id}: {look.label}, {tree.protocol}{detail}, fidelity {tree.fidelity:.3f}{unit}"
