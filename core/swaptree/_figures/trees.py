"""Draws a swapping tree over its path, with the rate at each vertex.

The path runs along the bottom with its nodes evenly spaced. Each link's box stands over the link,
and each swap's box over the node that makes it, one level above the higher of its two children.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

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
_MAX_LINKS_WITH_UNIT = 12  # With more links, the unit of their lengths moves to the title.
_SLANT = 0.7072  # The sine of the 45 degrees at which crowded names are written.


class _Path(NamedTuple):
    """Where the path is drawn, in points.

    Attributes:
        sheet_width: The width of the whole figure, which grows for a long path.
        left: The x of the first node.
        pitch: The distance from one node to the next.
        y: The height of the path above the bottom of the figure.
        slanted: Whether the nodes' names are too wide to be written level.
    """

    sheet_width: float
    left: float
    pitch: float
    y: float
    slanted: bool


def draw(network: Network, tree: Tree, look: Look) -> Figure:
    """Draw one tree in its demand's colour."""
    picture = rules_of(tree).picture(installation_of(network, tree))
    texts = [_text_of(box) for box in picture.boxes]
    lengths = _link_lengths(network, tree)
    path = _lay_out_path(tree, [*texts[1:], *lengths])
    level_pt = 18.0 + 10 * max(text.count("\n") + 1 for text in texts)
    places = [
        complex(path.left + path.pitch * _across(box), path.y + 8 + level_pt * (level + 0.75))
        for box, level in zip(picture.boxes, _levels(picture.boxes), strict=True)
    ]

    root_y = places[0].imag
    root_extra_pt = 5 * texts[0].count("\n")
    figure, axes = canvas.sheet(path.sheet_width, root_y + 42 + root_extra_pt)
    title = f"{tree.id}: {look.label}, {tree.protocol}{picture.remark}"
    title += f", fidelity {tree.fidelity:.3f}"
    if len(lengths) > _MAX_LINKS_WITH_UNIT:
        title += "; lengths in km"
    axes.text(8, root_y + 30 + root_extra_pt, title, va="center_baseline")
    _draw_branches(axes, picture.boxes, places, path.y, look)
    _draw_box(axes, places[0], texts[0], look, weight="bold", line_pt=2)
    for place, text in zip(places[1:], texts[1:], strict=True):
        _draw_box(axes, place, text, look, weight="normal", line_pt=1)
    _draw_path(axes, tree, path, lengths, look)
    return figure


def _text_of(box: Box) -> str:
    """Return a box's rate and its mark. Only the root's rate has the unit."""
    rate = amount(box.rate_hz)
    if box.parent < 0:
        rate += " pairs/s"
    return f"{rate}\n{box.mark}".strip()


def _link_lengths(network: Network, tree: Tree) -> list[str]:
    """Return the length of each link as text, which is empty where the length is unknown."""
    links = network.links_on(tree.path)
    unit = " km" if len(links) <= _MAX_LINKS_WITH_UNIT else ""
    lengths = []
    for link in links:
        if link.length_km is None:
            lengths.append("")
        else:
            lengths.append(amount(link.length_km) + unit)
    return lengths


def _lay_out_path(tree: Tree, texts: Sequence[str]) -> _Path:
    """Space the nodes so that each of these texts fits between two of them."""
    links = len(tree.path) - 1
    widest_text = max(width_of(line, _SIZE_PT) for text in texts for line in text.split("\n"))
    pitch = max(widest_text + 9, min((WIDTH_PT - 110) / links, 170))
    name_widths = [width_of(canvas.short(name), _SIZE_PT, bold=True) for name in tree.path]
    slanted = max(name_widths) + 3 >= pitch
    # How far each name reaches to the left of its node, and the last one to the right.
    if slanted:
        overhangs = [width * _SLANT + 6 for width in name_widths]
        right = 14.0
        y = 26 + max(name_widths) * _SLANT
    else:
        overhangs = [width / 2 for width in name_widths]
        right = overhangs[-1] + 14
        y = 26
    left = max(overhang - index * pitch for index, overhang in enumerate(overhangs)) + 10
    sheet_width = max(WIDTH_PT, left + links * pitch + right)
    spare = sheet_width - left - links * pitch - right
    return _Path(sheet_width, left + spare / 2, pitch, y, slanted)


def _levels(boxes: Sequence[Box]) -> list[int]:
    """Return each box's level above the links. A parent comes before its children in `boxes`."""
    levels = [0] * len(boxes)
    for index in reversed(range(1, len(boxes))):
        parent = boxes[index].parent
        levels[parent] = max(levels[parent], levels[index] + 1)
    return levels


def _across(box: Box) -> float:
    """Return a box's place along the path: the node that makes its swap, or else its middle."""
    if box.middle >= 0:
        return box.middle
    return (box.first + box.last) / 2


def _draw_branches(
    axes: Axes, boxes: Sequence[Box], places: list[complex], path_y: float, look: Look
) -> None:
    """Join each box to its parent, and drop a faint line from each swap to its node."""
    branches: list[tuple[float, float]] = []
    drops: list[tuple[float, float]] = []
    gap = (float("nan"), float("nan"))
    for box, place in zip(boxes, places, strict=True):
        if box.parent >= 0:
            above = places[box.parent]
            branches += [(place.real, place.imag), (place.real, above.imag)]
            branches += [(above.real, above.imag), gap]
        if box.middle >= 0:
            drops += [(place.real, place.imag), (place.real, path_y), gap]
    if drops:
        axes.plot(*zip(*drops, strict=True), color=FAINT, lw=0.9, dashes=(2, 2), zorder=1)
    if branches:
        axes.plot(*zip(*branches, strict=True), color=look.colour, lw=1.3)


def _draw_box(axes: Axes, place: complex, text: str, look: Look, weight: str, line_pt: int) -> None:
    """Write a vertex's text in a rounded frame."""
    frame = {"boxstyle": "round,pad=0.3", "fc": "white", "ec": look.colour, "lw": line_pt}
    style: dict[str, Any] = {"ha": "center", "va": "center", "size": _SIZE_PT, "weight": weight}
    axes.text(place.real, place.imag, text, bbox=frame, **style)


def _draw_path(axes: Axes, tree: Tree, path: _Path, lengths: Sequence[str], look: Look) -> None:
    """Draw the nodes in a row, with the links' lengths above and the nodes' names below."""
    xs = [path.left + path.pitch * index for index in range(len(tree.path))]
    axes.plot(xs, [path.y] * len(xs), color=INK, lw=1.2, marker="o", ms=5.5, mfc="white")
    axes.plot([xs[0], xs[-1]], [path.y] * 2, ls="", marker=look.marker, ms=8, color=look.colour)
    for x, length in zip(xs[:-1], lengths, strict=True):
        axes.text(x + path.pitch / 2, path.y + 4, length, ha="center", size=7.5, color=MUTED)
    for x, name in zip(xs, tree.path, strict=True):
        style: dict[str, Any] = {"ha": "center", "rotation": 0, "weight": "normal", "color": INK}
        if path.slanted:
            style |= {"ha": "right", "rotation": 45}
        if name in (tree.source, tree.destination):
            style["weight"] = "bold"
        if is_repeater(name):
            style["color"] = MUTED
        text = canvas.short(name)
        axes.text(x, path.y - 8, text, size=_SIZE_PT, va="top", rotation_mode="anchor", **style)
