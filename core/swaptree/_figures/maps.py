"""Draws the map of a network, with the routes of its trees.

The map is drawn in layers: the whole network in grey, the routes in their demands' colours, the
marks on nodes, and last the names, which go where the other layers have left room. A scale bar and
the legend stand below it.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from swaptree._figures import canvas, labels
from swaptree._figures.canvas import FAINT, INK, MUTED, WIDTH_PT, Figure, Look
from swaptree._figures.positions import Positions, along, fibres_of, positions
from swaptree._model.records import link_key
from swaptree._model.tree import Tree
from swaptree._network.network import Network
from swaptree._planning.plans import Plan
from swaptree._running.results import Run
from swaptree._scenario.layout import is_repeater

_MARGIN = complex(60, 32)  # The room for names around the outermost nodes.
_LEGEND_ROW_PT = 14.0
_SCALE_BAR_PT = 110  # The longest that the scale bar may be.
_MAX_DEMANDS_IN_LEGEND = 14
_MAX_NAMED_SITES = 120  # With more sites in view, only those on a route are named.
_MAX_SITES_ON_ROUTES = 60  # With more sites on routes, only the ends of demands are.
_MAX_NAMES = 400  # Placing a name takes longer with each that is there already.
_MANY_LINKS = 400  # From this many on, the grey links are drawn thinner.

_DOT: dict[str, Any] = {"ls": "", "marker": "o", "mew": 0, "zorder": 2}
_FAILED: dict[str, Any] = {"marker": "X", "ms": 10, "color": INK, "mec": "white", "mew": 0.8}
_CHOSEN: dict[str, Any] = {"marker": "*", "ms": 14, "color": INK, "mec": "white", "mew": 0.6}
_ADDED_LATER: dict[str, Any] = {"dashes": (1.6, 1)}

# A line of the legend: its text, and the style of its sample.
LegendEntry = tuple[str, dict[str, Any]]
# For each link, the demands that use it. A demand maps to true if only a re-plan put it there.
LinkUsers = dict[tuple[str, str], dict[str, bool]]


def overview(result: Plan | Run, chosen: Sequence[str] = ()) -> Figure:
    """Draw the whole network with every route, and mark the `chosen` sites for repeaters."""
    plan = canvas.plan_of(result)
    network, spliced = fibres_of(plan.scenario)
    looks = canvas.looks(result)
    trees = [replace(tree, path=along(spliced, tree.path)) for tree in canvas.trees_of(result)]
    users = _link_users(trees, first_plan={tree.id for tree in plan.trees})
    failures = _failures(result)
    legend = _demand_entries(looks, served={tree.demand for tree in trees})
    if any(any(demands.values()) for demands in users.values()):
        legend.append(("added by a re-plan", {"color": MUTED, "lw": 2.2, **_ADDED_LATER}))
    if failures:
        legend.append(("failed during the run", _FAILED | {"lw": 0}))
    if chosen:
        legend.append(("chosen repeater", _CHOSEN | {"lw": 0}))

    sheet = _Map(network, list(network.nodes), legend)
    on_routes = list(dict.fromkeys(name for tree in trees for name in tree.path))
    route_width_pt = 2.2
    if sum(not is_repeater(name) for name in on_routes) > _MAX_SITES_ON_ROUTES:
        on_routes = []
        route_width_pt = 1.4
    sheet.draw_routes(users, looks, route_width_pt)
    sheet.mark_stops(on_routes, _active_nodes(result))
    ends = sheet.mark_ends(looks.values())
    sheet.mark_chosen(chosen)
    sheet.mark_failures(failures)
    return sheet.finish([*ends, *chosen], on_routes)


def close_up(result: Plan | Run, tree: Tree) -> Figure:
    """Draw the part of the network around one tree's route."""
    network, spliced = fibres_of(canvas.plan_of(result).scenario)
    look = canvas.looks(result)[tree.demand]
    tree = replace(tree, path=along(spliced, tree.path))
    on_route = list(dict.fromkeys(tree.path))
    sheet = _Map(network, tree.path, legend=[])
    sheet.draw_routes(_link_users([tree], first_plan={tree.id}), {tree.demand: look}, 2.2)
    sheet.mark_stops(on_route, _active_nodes(result))
    ends = sheet.mark_ends([look])
    sheet.mark_chosen(())
    return sheet.finish(ends, on_route)


def _active_nodes(result: Plan | Run) -> set[str]:
    """Return the nodes that hold qubits for some tree, as opposed to only passing light on."""
    return {name for tree in canvas.trees_of(result) for name in tree.path}


def _failures(result: Plan | Run) -> list[Sequence[str]]:
    """Return the node, or the two ends of the link, of each failure during a run."""
    if not isinstance(result, Run):
        return []
    return [
        event.nodes
        for event in result.plan.scenario.events
        if event.kind in ("fail_link", "fail_node") and event.at_s <= result.duration_s
    ]


def _link_users(trees: Sequence[Tree], first_plan: set[str]) -> LinkUsers:
    """Find the demands on each link. `first_plan` holds the ids of the first plan's trees."""
    users: LinkUsers = {}
    for tree in trees:
        for a, b in itertools.pairwise(tree.path):
            users.setdefault(link_key(a, b), {}).setdefault(tree.demand, tree.id not in first_plan)
    return users


def _demand_entries(looks: Mapping[str, Look], served: set[str]) -> list[LegendEntry]:
    """Return the legend's entries for the demands. One that has no route gets no line."""
    entries: list[LegendEntry] = []
    for demand, look in itertools.islice(looks.items(), _MAX_DEMANDS_IN_LEGEND):
        style = {"color": look.colour, "marker": look.marker}
        if demand in served:
            entries.append((look.label, {**style, "lw": 2.2}))
        else:
            entries.append((f"{look.label} (not served)", {**style, "lw": 0}))
    if len(looks) > _MAX_DEMANDS_IN_LEGEND:
        entries.append((f"and {len(looks) - _MAX_DEMANDS_IN_LEGEND} more demands", {"lw": 0}))
    return entries


def _fit(placed: Positions, shown: Sequence[str]) -> tuple[dict[str, complex], float, float]:
    """Scale and centre a map so that the nodes `shown` fit the sheet.

    Returns:
        Every node's place in points, the number of points in a unit of the map, and the height
        that the map needs.
    """
    spread = np.array([placed.points[name] for name in shown])
    width = float(np.ptp(spread.real))
    height = float(np.ptp(spread.imag))
    max_height_pt = min(160 + 12 * len(shown), 560)
    if len(shown) < len(placed.points):  # This is a close-up.
        max_height_pt = 220
    scale = 1 / max(width / (WIDTH_PT - 2 * _MARGIN.real), height / max_height_pt, 1e-9)
    height_pt = height * scale + 2 * _MARGIN.imag
    middle = complex(spread.real.min() + width / 2, spread.imag.min() + height / 2)
    centre = complex(WIDTH_PT, height_pt) / 2
    points = {name: (point - middle) * scale + centre for name, point in placed.points.items()}
    return points, scale, height_pt


class _Map:
    """A map that is being drawn. It starts with the network in grey, fitted to the nodes shown."""

    def __init__(self, network: Network, shown: Sequence[str], legend: list[LegendEntry]) -> None:
        # The legend's entries, and the height of its two columns at the bottom of the sheet.
        self._legend = legend
        self._legend_pt = 0.0
        if legend:
            self._legend_pt = _LEGEND_ROW_PT * math.ceil(len(legend) / 2) + 8
        # The nodes' positions in the map's own unit, and the number of points in that unit.
        self._placed = positions(network)
        points, self._scale, height_pt = _fit(self._placed, shown)
        bottom_pt = self._legend_pt + 20
        top_pt = bottom_pt + height_pt
        # Each node's place on the sheet. In a close-up, many are beyond its edges.
        self._points = {name: point + 1j * bottom_pt for name, point in points.items()}
        self._figure, self._axes = canvas.sheet(WIDTH_PT, top_pt)
        self._labels = labels.Labels(self._axes, complex(0, bottom_pt), complex(WIDTH_PT, top_pt))

        in_view = {
            name: point
            for name, point in self._points.items()
            if 0 < point.real < WIDTH_PT and bottom_pt < point.imag < top_pt
        }
        # The nodes in view that are not inserted repeaters, and the size of their dots.
        self._sites = [name for name in in_view if not is_repeater(name)]
        self._site_size = 4.0 if len(self._sites) <= _MAX_NAMED_SITES else 2.5
        self._draw_network(network, in_view, bottom_pt)

    def _draw_network(
        self, network: Network, in_view: Mapping[str, complex], bottom_pt: float
    ) -> None:
        """Draw the links and the nodes in view, in grey."""
        links = [
            (self._points[link.a], self._points[link.b])
            for link in network.links
            if link.a in in_view or link.b in in_view
        ]
        self._lines(links, color=FAINT, lw=1.0 if len(links) < _MANY_LINKS else 0.5, zorder=1)
        # A white band stops the links short of the legend.
        self._axes.axhspan(0, bottom_pt, color="white", lw=0, zorder=1.5)
        self._mark(filter(is_repeater, in_view), ms=2, color="#aab1b9")
        self._mark(self._sites, ms=self._site_size, color="#8a939d")

    def draw_routes(self, users: LinkUsers, looks: Mapping[str, Look], width_pt: float) -> None:
        """Draw each demand's links in its colour. Demands that share a link run side by side."""
        segments: dict[tuple[str, bool], list[tuple[complex, complex]]] = {}
        covered: list[complex] = []
        for link, demands in users.items():
            ends = [self._points[name] for name in link]
            start, end = sorted(ends, key=lambda point: (point.real, point.imag))
            sideways = 1j * (end - start) / (abs(end - start) or 1)
            step = sideways * min(width_pt + 0.6, 14 / len(demands))
            for index, (demand, added_later) in enumerate(demands.items()):
                shift = step * (index - (len(demands) - 1) / 2)
                segments.setdefault((demand, added_later), []).append((start + shift, end + shift))
            covered += np.linspace(start, end, 2 + int(abs(end - start) / 4)).tolist()
        for (demand, added_later), lines in segments.items():
            style = {"color": looks[demand].colour, "lw": width_pt, "zorder": 3}
            if added_later:
                style |= _ADDED_LATER
            self._lines(lines, **style)
        self._labels.avoid(covered)

    def mark_stops(self, on_routes: Sequence[str], active: set[str]) -> None:
        """Put a white dot on each node of the routes that holds qubits."""
        stops = [name for name in on_routes if name in active]
        style: dict[str, Any] = {"color": "white", "mec": INK, "mew": 0.8, "zorder": 5}
        self._mark(filter(is_repeater, stops), ms=3.0, **style)
        self._mark(itertools.filterfalse(is_repeater, stops), ms=self._site_size + 1, **style)

    def mark_ends(self, looks: Iterable[Look]) -> list[str]:
        """Mark the ends of demands, and return them. A shared end has the first demand's shape."""
        ends: dict[str, Look] = {}
        for look in looks:
            for name in look.ends:
                ends.setdefault(name, look)
        for name, look in ends.items():
            self._mark(
                [name], ms=9.5, zorder=6, marker=look.marker, color=look.colour, mec="white", mew=1
            )
            self._labels.keep_clear(self._points[name], complex(5, 5))
        return list(ends)

    def mark_chosen(self, chosen: Sequence[str]) -> None:
        """Put a star on each site that was chosen for a repeater."""
        self._mark(chosen, **_CHOSEN, zorder=7)
        for name in chosen:
            self._labels.keep_clear(self._points[name], complex(5, 5))

    def mark_failures(self, failures: Sequence[Sequence[str]]) -> None:
        """Put a cross on each failed node, and on the middle of each failed link."""
        for names in failures:
            middle = sum(self._points[name] for name in names) / len(names)
            self._dots([middle], **_FAILED, zorder=8)
            self._labels.keep_clear(middle, complex(4.5, 4.5))

    def finish(self, ends: Sequence[str], on_routes: Sequence[str]) -> Figure:
        """Write the names, the scale and the legend, and return the figure."""
        self._write_names(ends, [name for name in on_routes if not is_repeater(name)])
        self._draw_scale()
        for index, (text, style) in enumerate(self._legend):
            row, column = divmod(index, 2)
            x = 12 + WIDTH_PT / 2 * column
            y = self._legend_pt - 10 - _LEGEND_ROW_PT * row
            self._axes.add_line(Line2D([x, x + 11, x + 22], [y] * 3, markevery=[1], **style))
            self._axes.text(x + 28, y, text, va="center_baseline")
        return self._figure

    def _write_names(self, ends: Sequence[str], on_routes: Sequence[str]) -> None:
        """Name the ends of demands, then the sites on routes, and then the others if few."""
        importance = dict.fromkeys(ends, labels.DEMAND_END)
        for name in on_routes:
            importance.setdefault(name, labels.ON_ROUTE)
        if len(self._sites) <= _MAX_NAMED_SITES:
            for name in self._sites:
                importance.setdefault(name, labels.OFF_ROUTE)
            self._labels.avoid(self._points[name] for name in self._sites)
        else:
            self._labels.avoid(self._points[name] for name in (*ends, *on_routes))
        for name in itertools.islice(importance, _MAX_NAMES):
            self._labels.write(name, self._points[name], importance[name])

    def _draw_scale(self) -> None:
        """Draw a bar of 1, 2 or 5 times a power of ten km, or say that there is no scale."""
        x = 12.0
        y = self._legend_pt + 9
        text = "Not to scale"
        if self._placed.in_km:
            power = 10.0 ** math.floor(math.log10(_SCALE_BAR_PT / self._scale))
            lengths_km = [step * power for step in (1, 2, 5)]
            length_km = max(km for km in lengths_km if km * self._scale <= _SCALE_BAR_PT + 0.001)
            end_x = x + length_km * self._scale
            self._axes.plot([x, end_x], [y, y], color=MUTED, lw=1, marker="|", ms=5)
            x = end_x + 6
            text = f"{length_km:g} km"
            if self._placed.guessed:
                unplaced = len(self._placed.guessed)
                text += f"; {unplaced} of the nodes have no position, and are placed freely"
        self._axes.text(x, y, text, va="center_baseline", color=MUTED, size=8)

    def _lines(self, segments: Sequence[tuple[complex, complex]], **style: Any) -> None:
        """Draw many segments as one path with gaps, which keeps the SVG small."""
        gap = complex(math.nan, math.nan)
        path = np.array([point for ends in segments for point in (*ends, gap)], dtype=complex)
        self._axes.plot(path.real, path.imag, solid_capstyle="round", **style)

    def _mark(self, nodes: Iterable[str], **style: Any) -> None:
        self._dots([self._points[name] for name in nodes], **style)

    def _dots(self, points: Sequence[complex], **style: Any) -> None:
        places = np.array(points, dtype=complex)
        self._axes.plot(places.real, places.imag, **_DOT | style)
