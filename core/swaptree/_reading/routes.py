"""The one step from sites and routes to links, for every format that has geometry."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swaptree._plugins.hooks import Reading
from swaptree._reading.attributes import Spec
from swaptree._reading.geometry import Chart, Line, Points
from swaptree._reading.missing_units import DRAWN, ROUTE
from swaptree._reading.pieces import REACH_KM, SUMMED, joined
from swaptree._reading.projections import Point, Projection
from swaptree._reading.wording import listed

_LINES = "lines"


class Survey:
    """It measures the routes at once, and joins them when the links' figures are settled."""

    def __init__(
        self,
        nodes: Mapping[str, Spec],
        shapes: Sequence[tuple[Spec, list[list[Point]]]],
        projection: Projection,
    ) -> None:
        self._nodes, self._links = nodes, list[Spec]()
        self.notes: Sequence[str] = ()
        given = [point for _, lines in shapes for line in lines for point in line]
        self._earth, self._flat = (np.array(each, float) for each in projection.converted(given))
        flat = len(self._flat) > 0
        points, drawn = self._flat if flat else self._earth, np.array(given)
        self._km = np.append(0, Chart(flat).apart_km(points[:-1], points[1:]))
        steps, at = np.append(0, Chart(True).apart_km(drawn[:-1], drawn[1:])), 0
        for link, lines in shapes:
            bounds = list(itertools.accumulate(map(len, lines), initial=at))
            link[_LINES], at = (
                list(itertools.starmap(slice, itertools.pairwise(bounds))),
                bounds[-1],
            )
            self._km[bounds[:-1]] = steps[bounds[:-1]] = 0
            link[ROUTE] = float(self._km[bounds[0] : at].sum())
            link[DRAWN] = float(steps[bounds[0] : at].sum())

    def first(self, links: list[Spec]) -> Reading:
        self._links = links
        reading = self.joined(())
        self.notes = reading.notes
        return reading

    def joined(self, others: Sequence[Mapping[str, Any]], reach_km: float | None = None) -> Reading:
        """`others` are the sites of another file, which links may name by their `id`."""
        nodes = {name: dict(node) for name, node in self._nodes.items()}
        ids = {node["id"]: node["name"] for node in others if "id" in node}
        for node in others:
            nodes[node["name"]] = nodes.get(node["name"], {}) | dict(node)
        chart = Chart(len(self._flat) > 0 and not any("latitude" in n for n in nodes.values()))
        points = self._flat if chart.flat else self._earth
        ends = {link[end] for link in self._links for end in "ab"}
        if len(ends & ids.keys()) <= len(ends & {*ids.values()}):
            ids = {}
        named, loose = list[tuple[Spec, list[Line]]](), list[tuple[Spec, list[Line]]]()
        notes: list[str] = []
        for given in self._links:
            link: Spec = given | {end: ids.get(given[end], given[end]) for end in "ab"}
            lines = [Line(points[at], self._km[at].cumsum()) for at in link.pop(_LINES, ())]
            (loose if link["a"] is None else named).append((link, lines))
        named = _chained(chart, named)
        surveyed = len(_located(chart, nodes)[0]) > 0
        _place_ends(chart, nodes, named, notes)
        names, places = _located(chart, nodes)
        notes += _passing(chart, names, places, named)
        links = [link for link, _ in named]
        if loose:
            linked = {link[end] for link in links for end in "ab"}
            reach = reach_km if names else None
            links += joined(chart, nodes, names, places, loose, linked, surveyed, reach, notes)
        if reach_km and not (loose and names):
            cause = "the map has no sites" if loose else "every route names its ends"
            notes.append(f"site_reach_km has no effect, because {cause}")
        return Reading(list(nodes.values()), links, notes=notes)


def _located(chart: Chart, nodes: Mapping[str, Spec]) -> tuple[list[str], Points]:
    names = [name for name, node in nodes.items() if all(axis in node for axis in chart.axes)]
    places = [[nodes[name][axis] for axis in chart.axes] for name in names]
    return names, np.array(places, float).reshape(-1, 2)


def _free(chart: Chart, lines: Sequence[Line]) -> Points:
    """The tips that meet no other line."""
    tips = np.array([line.points[end] for line in lines for end in (0, -1)])
    return np.asarray(tips[[len(others) % 2 == 1 for others in chart.within(tips, 1e-3, tips)]])


def _tips(chart: Chart, lines: Sequence[Line]) -> Points:
    """A route's two ends. Its lines come in any order and direction, and its ends meet no other."""
    tips = np.array([line.points[end] for line in lines for end in (0, -1)])
    if len(lines) > 1:
        free = _free(chart, lines)
        tips = free if len(free) > 1 else tips
        if len(tips) > 2:  # It has gaps, and its ends are those farthest apart.
            one = tips[chart.apart_km(tips, tips[0]).argmax()]
            tips = np.array([tips[chart.apart_km(tips, one).argmax()], one])
    return tips


def _chained(chart: Chart, named: list[tuple[Spec, list[Line]]]) -> list[tuple[Spec, list[Line]]]:
    """Routes that name the same ends are one if each goes on where another stops."""
    spans: dict[frozenset[str], list[tuple[Spec, list[Line]]]] = {}
    for link, lines in named:
        spans.setdefault(frozenset((link["a"], link["b"])), []).append((link, lines))
    for rows in spans.values():
        if 1 < len(rows) <= 200 and all(own for _, own in rows):
            lines = [line for _, own in rows for line in own]
            free = _free(chart, lines)
            longest_km = max(float(chart.apart_km(*_tips(chart, own))) for _, own in rows)
            if len(free) == 2 and chart.apart_km(*free) > longest_km + REACH_KM:
                link = dict(rows[0][0])
                for key in SUMMED & link.keys():
                    amounts = [row.get(key, math.nan) for row, _ in rows]
                    # The same figure on each piece is that of the whole span.
                    whole = len(set(amounts)) == 1 and not math.isclose(
                        amounts[0], rows[0][1][0].along_km[-1]
                    )
                    link[key] = amounts[0] if whole else sum(amounts)
                rows[:] = [({k: v for k, v in link.items() if v == v}, lines)]
    return [row for rows in spans.values() for row in rows]


def _place_ends(
    chart: Chart,
    nodes: dict[str, Spec],
    named: Sequence[tuple[Spec, list[Line]]],
    notes: list[str],
) -> None:
    """A named end with no position lies where its routes meet, whichever way they are drawn."""
    names, places = _located(chart, nodes)
    known, wanting = dict(zip(names, places, strict=True)), dict[str, list[tuple[Points, str]]]()
    for link, lines in named:
        if lines and not (link["a"] in known and link["b"] in known):
            tips = _tips(chart, lines)
            for end, other, own in (("a", "b", tips), ("b", "a", tips[::-1])):
                if link[end] not in known:
                    wanting.setdefault(link[end], []).append((own, link[other]))
    for name in sorted(wanting, key=lambda name: -len({other for _, other in wanting[name]})):
        (tips, other), *rest = wanting[name][:20]
        off_km = sum(
            (np.array([chart.apart_km(more, tip).min() for tip in tips]) for more, _ in rest),
            -chart.apart_km(tips, known[other]) if other in known else np.zeros(2),
        )
        known[name] = tips[off_km.argmin()]
    strays = [name for name in wanting if name not in nodes]
    found = chart.nearest(np.array([known[name] for name in strays]), places, REACH_KM)
    sites = {name: names[at] for name, at in zip(strays, found, strict=True) if at >= 0}
    for name in (name for name in wanting if name not in sites):
        place = dict(zip(chart.axes, known[name].tolist(), strict=True))
        nodes[name] = nodes.get(name, {"name": name}) | place
    for link, _ in named:
        link.update({end: sites.get(link[end], link[end]) for end in "ab"})
    if names and (unlisted := [name for name in strays if name not in sites]):
        notes.append(f"routes name ends that are not among the sites: {listed(unlisted)}")


def _passing(
    chart: Chart, names: Sequence[str], places: Points, named: Sequence[tuple[Spec, list[Line]]]
) -> list[str]:
    inner = [(link, line.points[1:-1]) for link, lines in named for line in lines]
    owners = [link for link, points in inner for _ in points]
    found = chart.nearest(np.vstack([np.empty((0, 2)), *(p for _, p in inner)]), places, 1e-3)
    passing = {
        f"{link['a']} - {link['b']}": None
        for link, at in zip(owners, found, strict=True)
        if at >= 0 and names[at] not in (link["a"], link["b"])
    }
    words = "these routes pass a site, and were not cut there because they name their ends"
    return [f"{words}: {listed(passing)}"] if passing else []
