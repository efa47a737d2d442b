"""Makes links from the sites and routes of a map, for every format that has geometry.

A route that names its two ends is one link. Routes that name the same ends and continue each other
are merged first. The geometry gives the link a length, and gives a position to an end that has
none. Routes that do not name their ends are joined by `pieces`, which also defines the words route,
line and tip.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swaptree._plugins.hooks import Reading
from swaptree._reading.attributes import Spec
from swaptree._reading.geometry import Line, Points, Surface, tips_of
from swaptree._reading.link_ends import names_for_ids, with_ends_renamed
from swaptree._reading.missing_units import DRAWN, ROUTE
from swaptree._reading.pieces import REACH_KM, SUMMED, Route, Sites, links_from_routes
from swaptree._reading.projections import Point, Projection
from swaptree._reading.wording import listed

# The provisional name under which a link keeps its lines, as slices of the survey's points.
_LINES = "lines"
# Points within a metre of each other were drawn as the same point.
_SAME_POINT_KM = 1e-3
# These two limits keep the work on a very large or odd map from growing as a square.
_MAX_ROUTES_TO_CHAIN = 200
_MAX_ROUTES_TO_PLACE_AN_END = 20


class Survey:
    """The geometry of a map, which is kept so that its routes can be joined more than once.

    Making a survey measures the routes, and writes the lengths into their links as evidence for
    `missing_units`. When the links' parameters are settled, `join` makes the reading. A scenario
    may later add sites or state a reach, and then calls `join_to_sites`.
    """

    def __init__(
        self,
        nodes: Mapping[str, Spec],
        routes: Sequence[tuple[Spec, list[list[Point]]]],
        projection: Projection,
    ) -> None:
        # The map's own nodes, by name, and the links that `join` was given.
        self._nodes = nodes
        self._links: list[Spec] = []
        # The notes that `join` made. Joining again makes them obsolete.
        self.notes: Sequence[str] = ()

        given = [point for _, lines in routes for line in lines for point in line]
        degrees, planar_km = projection.convert(given)
        # The points of all lines in degrees, and in km. The latter is empty unless the projection
        # is true to scale.
        self._degrees = np.array(degrees, float)
        self._planar_km = np.array(planar_km, float)
        # The distance to each point from the one before it in its line, and 0 for a first point.
        if planar_km:
            self._steps_km = _steps(Surface(flat=True), self._planar_km)
        else:
            self._steps_km = _steps(Surface(flat=False), self._degrees)

        steps_as_drawn = _steps(Surface(flat=True), np.array(given))
        start = 0
        for link, lines in routes:
            bounds = list(itertools.accumulate(map(len, lines), initial=start))
            end = bounds[-1]
            self._steps_km[bounds[:-1]] = 0
            steps_as_drawn[bounds[:-1]] = 0
            link[_LINES] = [slice(first, last) for first, last in itertools.pairwise(bounds)]
            link[ROUTE] = float(self._steps_km[start:end].sum())
            link[DRAWN] = float(steps_as_drawn[start:end].sum())
            start = end

    def join(self, links: list[Spec]) -> Reading:
        """Keep these links, whose parameters are settled, and join them to the map's own sites."""
        self._links = links
        reading = self.join_to_sites(())
        self.notes = reading.notes
        return reading

    def join_to_sites(
        self, more_sites: Sequence[Mapping[str, Any]], reach_km: float | None = None
    ) -> Reading:
        """Join the routes to the map's sites and to `more_sites`, which links may name by `id`."""
        nodes = {name: dict(node) for name, node in self._nodes.items()}
        for node in more_sites:
            nodes[node["name"]] = nodes.get(node["name"], {}) | dict(node)
        in_degrees = any("latitude" in node for node in nodes.values())
        surface = Surface(flat=len(self._planar_km) > 0 and not in_degrees)
        routes = self._routes(surface, names_for_ids(more_sites, self._links))
        unnamed = [route for route in routes if route.link["a"] is None]
        named = _chain_routes(surface, [route for route in routes if route.link["a"] is not None])

        notes: list[str] = []
        has_sites = bool(_sites(surface, nodes).names)
        _place_named_ends(surface, nodes, named, notes)
        sites = _sites(surface, nodes)
        _note_passed_sites(surface, sites, named, notes)
        links = [route.link for route in named]
        if unnamed:
            links += links_from_routes(
                surface,
                nodes,
                sites,
                unnamed,
                linked={link[end] for link in links for end in "ab"},
                has_sites=has_sites,
                reach_km=reach_km if sites.names else None,
                notes=notes,
            )
        if reach_km and not unnamed:
            notes.append("site_reach_km has no effect, because every route names its ends")
        elif reach_km and not sites.names:
            notes.append("site_reach_km has no effect, because the map has no sites")
        return Reading(list(nodes.values()), links, notes=notes)

    def _routes(self, surface: Surface, names: Mapping[str, str]) -> list[Route]:
        """Return a copy of each link, with its ends renamed by `names`, and with its lines."""
        points = self._planar_km if surface.flat else self._degrees
        routes = []
        for original in self._links:
            link = with_ends_renamed(original, names)
            lines = [Line(points[at], self._steps_km[at].cumsum()) for at in link.pop(_LINES, ())]
            routes.append(Route(link, lines))
        return routes


def _steps(surface: Surface, points: Points) -> Points:
    """Return the distance to each point from the one before it, and 0 for the first."""
    return np.append(0, surface.apart_km(points[:-1], points[1:]))


def _sites(surface: Surface, nodes: Mapping[str, Spec]) -> Sites:
    """Return the nodes that have a position on this surface."""
    names = [name for name, node in nodes.items() if all(axis in node for axis in surface.axes)]
    points = [[nodes[name][axis] for axis in surface.axes] for name in names]
    return Sites(names, np.array(points, float).reshape(-1, 2))


def _loose_tips(surface: Surface, lines: Sequence[Line]) -> Points:
    """Return the tips at which no other line goes on: those where an odd number of tips meet."""
    tips = tips_of(lines)
    is_loose = [len(meeting) % 2 == 1 for meeting in surface.within(tips, _SAME_POINT_KM, tips)]
    return np.asarray(tips[is_loose])


def _route_ends(surface: Surface, lines: Sequence[Line]) -> Points:
    """Return the two ends of a route, whose lines may come in any order and direction."""
    tips = tips_of(lines)
    if len(lines) == 1:
        return tips
    loose_tips = _loose_tips(surface, lines)
    if len(loose_tips) > 1:
        tips = loose_tips
    if len(tips) == 2:
        return tips
    # The route has gaps, so its ends are taken to be the tips that are farthest apart.
    last = tips[surface.apart_km(tips, tips[0]).argmax()]
    first = tips[surface.apart_km(tips, last).argmax()]
    return np.array([first, last])


def _chain_routes(surface: Surface, named: Sequence[Route]) -> list[Route]:
    """Merge the routes that name the same ends, if each goes on where another stops."""
    by_ends: dict[frozenset[str], list[Route]] = {}
    for route in named:
        by_ends.setdefault(frozenset((route.link["a"], route.link["b"])), []).append(route)
    chained = []
    for routes in by_ends.values():
        if _form_a_chain(surface, routes):
            chained.append(_merged(routes))
        else:
            chained.extend(routes)
    return chained


def _form_a_chain(surface: Surface, routes: Sequence[Route]) -> bool:
    """Say whether routes are sections of one fibre: together they reach further than any alone."""
    if not 1 < len(routes) <= _MAX_ROUTES_TO_CHAIN or not all(route.lines for route in routes):
        return False
    loose_tips = _loose_tips(surface, [line for route in routes for line in route.lines])
    if len(loose_tips) != 2:
        return False
    longest_km = max(float(surface.apart_km(*_route_ends(surface, r.lines))) for r in routes)
    return bool(surface.apart_km(*loose_tips) > longest_km + REACH_KM)


def _merged(sections: Sequence[Route]) -> Route:
    """Make one route from its sections. It keeps a length or a loss only if all state one."""
    link = dict(sections[0].link)
    first_line_km = sections[0].lines[0].length_km
    for name in SUMMED:
        if not all(name in section.link for section in sections):
            link.pop(name, None)
            continue
        amounts = [section.link[name] for section in sections]
        # Equal values are taken to be the whole span's, repeated on each section. If they equal
        # the drawn length of the first line, they are each section's own after all.
        if len(set(amounts)) > 1 or math.isclose(amounts[0], first_line_km):
            link[name] = sum(amounts)
    return Route(link, [line for section in sections for line in section.lines])


def _place_named_ends(
    surface: Surface, nodes: dict[str, Spec], named: Sequence[Route], notes: list[str]
) -> None:
    """Give a position to each named end that has none.

    If such a name is not among the nodes, but a site lies at that position, the name is taken to
    be another name for that site.
    """
    sites = _sites(surface, nodes)
    inferred = _infer_positions(surface, sites, named)
    unlisted = [name for name in inferred if name not in nodes]
    points = np.array([inferred[name] for name in unlisted])
    site_named = {}
    for name, site in zip(unlisted, surface.nearest(points, sites.points, REACH_KM), strict=True):
        if site >= 0:
            site_named[name] = sites.names[site]

    for name, point in inferred.items():
        if name not in site_named:
            nodes[name] = nodes.get(name, {"name": name}) | surface.position(point)
    for route in named:
        route.link.update(with_ends_renamed(route.link, site_named))
    added = [name for name in unlisted if name not in site_named]
    if sites.names and added:
        notes.append(f"routes name ends that are not among the sites: {listed(added)}")


def _infer_positions(surface: Surface, sites: Sites, named: Sequence[Route]) -> dict[str, Points]:
    """Find where each named end with no position lies, whichever way its routes are drawn.

    It is at one of the two ends of its first route: the one that is nearer to its other routes, and
    further from that route's other node.
    """
    known = dict(zip(sites.names, sites.points, strict=True))
    # For each name, its routes: their two ends, the likelier first, and their other node's name.
    routes_at: dict[str, list[tuple[Points, str]]] = {}
    for link, lines in named:
        if not lines or (link["a"] in known and link["b"] in known):
            continue
        ends = _route_ends(surface, lines)
        if link["a"] not in known:
            routes_at.setdefault(link["a"], []).append((ends, link["b"]))
        if link["b"] not in known:
            routes_at.setdefault(link["b"], []).append((ends[::-1], link["a"]))

    # The names with the most neighbours come first, because they have the best evidence.
    for name in sorted(routes_at, key=lambda name: -len({other for _, other in routes_at[name]})):
        (candidates, other), *other_routes = routes_at[name][:_MAX_ROUTES_TO_PLACE_AN_END]
        misfit_km = np.zeros(2)
        if other in known:
            misfit_km -= surface.apart_km(candidates, known[other])
        for ends, _ in other_routes:
            misfit_km += [surface.apart_km(ends, candidate).min() for candidate in candidates]
        known[name] = candidates[misfit_km.argmin()]
    return {name: known[name] for name in routes_at}


def _note_passed_sites(
    surface: Surface, sites: Sites, named: Sequence[Route], notes: list[str]
) -> None:
    """Note the routes that name their ends, and yet are drawn through some other site."""
    inner_points = [np.empty((0, 2))]
    link_of_point = []
    for link, lines in named:
        for line in lines:
            inner_points.append(line.points[1:-1])
            link_of_point += [link] * (len(line.points) - 2)
    nearest = surface.nearest(np.vstack(inner_points), sites.points, _SAME_POINT_KM)
    passing: dict[str, None] = {}
    for link, site in zip(link_of_point, nearest, strict=True):
        if site >= 0 and sites.names[site] not in (link["a"], link["b"]):
            passing[f"{link['a']} - {link['b']}"] = None
    if passing:
        notes.append(
            "these routes pass a site, and were not cut there because they name their ends: "
            f"{listed(passing)}"
        )
