"""A swapping tree, drawn over its path with the rate at each vertex."""

from matplotlib.axes import Axes

from swaptree._figures import canvas
from swaptree._figures.canvas import FAINT, INK, MUTED, WIDTH_PT, Figure, Look, amount, width_of
from swaptree._model import formulas
from swaptree._model.network import Network
from swaptree._model.tree import Tree, Vertex, vertices
from swaptree._scenario.layout import is_repeater

_SIZE_PT = 8.0
_ROOMY = 12  # With more links, the unit of their lengths moves to the title.
_SLANT = 0.7072  # The sine of the 45 degrees at which crowded names are written.


def vertex_rates_hz(network: Network, tree: Tree) -> list[float]:
    """The pairs a second at each vertex, in pre-order, as the planner reckons them."""
    links, hardware = network.links_on(tree.path), network.hardware
    rates = []
    for vertex in vertices(tree.leaf_depths):
        if vertex.depth == 0:
            rates.append(tree.rate_hz)
        elif vertex.left < 0:
            rates.append(tree.attempt_rates_hz[vertex.first] * links[vertex.first].success)
        elif tree.protocol == "waiting":
            rates.append(1 / formulas.latency_at(hardware, 1 / tree.rate_hz, vertex.depth))
        else:  # With buffers, what counts is the flow: every swap takes a pair from each side.
            rates.append(tree.rate_hz / hardware.swap_success**vertex.depth)
    return rates


def draw(network: Network, tree: Tree, look: Look) -> Figure:
    shape, count = vertices(tree.leaf_depths), len(tree.leaf_depths)
    texts = [amount(rate) for rate in vertex_rates_hz(network, tree)]
    texts[0] += " pairs/s"
    for index, slots in enumerate(tree.buffers or (), 1):
        texts[index] += f"\n[{slots}]"
    if tree.protocol == "waitless" and count > 1:
        leaves = [i for i, vertex in enumerate(shape) if vertex.left < 0]
        texts = [texts[0], *(texts[i] for i in leaves)]
        shape = (shape[0], *(shape[i]._replace(parent=0, depth=1) for i in leaves))
    names = [canvas.short(name) for name in tree.path]
    unit = " km" if count <= _ROOMY else ""
    lengths = [
        "" if link.length_km is None else amount(link.length_km) + unit
        for link in network.links_on(tree.path)
    ]
    widths = [width_of(name, _SIZE_PT, bold=True) for name in names]
    least_pt = max(width_of(t.partition("\n")[0], _SIZE_PT) for t in texts[1:] + lengths) + 9
    pitch = max(least_pt, min((WIDTH_PT - 110) / count, 170))
    level = max(widths) + 3 < pitch
    reach = [width / 2 if level else width * _SLANT + 6 for width in widths]
    left = max(far - index * pitch for index, far in enumerate(reach)) + 10
    right = (reach[-1] if level else 0) + 14
    width_pt = max(WIDTH_PT, left + count * pitch + right)
    left += (width_pt - left - count * pitch - right) / 2
    path_y = 26 + (0 if level else max(widths) * _SLANT)
    step_pt = 38.0 if tree.buffers else 28.0

    heights = [0] * len(shape)
    for index in range(len(shape) - 1, 0, -1):
        heights[shape[index].parent] = max(heights[shape[index].parent], heights[index] + 1)
    places = [
        complex(left + pitch * _across(tree, vertex), path_y + 8 + step_pt * (height + 0.75))
        for vertex, height in zip(shape, heights, strict=True)
    ]
    figure, axes = canvas.sheet(width_pt, places[0].imag + 42)
    top = places[0].imag + 30
    axes.text(8, top, _title(tree, look), va="center_baseline")
    _branches(axes, tree, shape, places, path_y, look)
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


def _across(tree: Tree, vertex: Vertex) -> float:
    """A swap stands over the node that makes it, and a link over its middle."""
    if vertex.left < 0 or tree.protocol == "waitless":
        return (vertex.first + vertex.last) / 2
    return vertex.middle


def _branches(
    axes: Axes,
    tree: Tree,
    shape: tuple[Vertex, ...],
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
        if vertex.left >= 0 and tree.protocol != "waitless":
            drops += [(place.real, place.imag), (place.real, path_y), gap]
    if drops:
        axes.plot(*zip(*drops, strict=True), color=FAINT, lw=0.9, dashes=(2, 2), zorder=1)
    if branches:
        axes.plot(*zip(*branches, strict=True), color=look.colour, lw=1.3)


def _title(tree: Tree, look: Look) -> str:
    detail = ""
    if tree.buffers:
        detail = ", [buffer slots]"
    elif tree.sublinks:
        detail = f" on {tree.sublinks} sub-link{'s' * (tree.sublinks > 1)}"
    unit = "; lengths in km" if len(tree.leaf_depths) > _ROOMY else ""
    return f"{tree.id}: {look.label}, {tree.protocol}{detail}, fidelity {tree.fidelity:.3f}{unit}"
