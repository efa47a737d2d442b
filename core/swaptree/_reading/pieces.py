"""Makes links from routes that do not name their ends, by where they run on the map.

A map of fibre is drawn for people. Its lines end near their sites and not on them, one cable may be
drawn as many lines, and one line may pass through several sites. These words are used here:

- A *route* is one feature of the map. It has a link's parameters, and one or more *lines*.
- A *tip* is an end of a line. Tips 2i and 2i + 1 belong to line i.
- A *stop* is a place where a link may end. The first stops are the *sites*, which are the nodes
  that have positions. The rest are *joints*: places away from any site where lines end.
- A *piece* is the part of a line between two stops.

`links_from_routes` takes these steps:

1. Each tip is given a stop: the nearest site within reach, or else a joint, which it shares with
   other tips nearby.
2. Gaps between the lines of one route are closed.
3. Each line is cut into pieces at the stops that it passes. A route's length and loss are shared
   between its pieces in proportion to their drawn lengths.
4. Pieces that lead to no site are removed.
5. Two pieces that meet alone at a joint become one.

Each piece that is left becomes a link, and each joint that is left becomes a passive node. If the
map has no sites at all, nothing is removed, and the joints become ordinary nodes.
"""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from swaptree._notes import Note
from swaptree._reading.attributes import Spec
from swaptree._reading.geometry import Drawing, Line, Points, Surface, tips_of
from swaptree._reading.wording import counted, listed

# How far from its site a line may end. A larger reach forgives rougher maps, but joins lines to
# sites that they have nothing to do with. The user can set another with `site_reach_km`.
REACH_KM = 0.25
# How near a line must pass to enter a site, or to meet the tip of another line. This is stricter,
# because fibre often runs by a building without entering it.
_PASSING_KM = 0.05
# Gaps are not closed in a route with more loose tips than this, since all pairs are compared.
_MAX_LOOSE_TIPS = 200
# The longest gap that is closed, as a share of its route's length.
_MAX_GAP_SHARE = 0.25

# The parameters that add up along a route.
SUMMED = ("length_km", "loss_db")
# The parameters that describe a whole link. A route that has one of them is not cut.
_OF_WHOLE_LINK = ("success", "midpoint_km", "midpoint_loss_db")


class Route(NamedTuple):
    """A link's parameters, and the lines that it is drawn as."""

    link: Spec
    lines: list[Line]


class Sites(NamedTuple):
    """The names of the nodes that have positions, and those positions in the same order."""

    names: list[str]
    points: Points


class _Cut(NamedTuple):
    """A stop on a line: how far along the line it is, which stop, and how far from the line."""

    along_km: float
    stop: int
    off_km: float


def links_from_routes(
    surface: Surface,
    nodes: dict[str, Spec],
    sites: Sites,
    routes: Sequence[Route],
    *,
    linked: set[str],
    has_sites: bool,
    reach_km: float | None,
    notes: list[str],
) -> list[Spec]:
    """Join routes to the sites and to each other, and return the links that they make.

    Args:
        surface: What the points lie on.
        nodes: All nodes, by name. The joints that remain are added to it.
        sites: The nodes that have positions.
        routes: The routes that do not name their ends.
        linked: The sites that have other links, so that it is no surprise if no route reaches them.
        has_sites: Whether the map itself marks any sites.
        reach_km: The user's `site_reach_km`, within which a line enters every site, or None.
        notes: What the user should know is added to this list.
    """
    joining = _Joining(surface, sites.points, routes, has_sites, reach_km)
    gaps = joining.close_gaps()
    pieces, entered, loops = joining.cut_lines()
    joints = range(len(sites.names), len(joining.stops))
    dead_ends = []
    if has_sites:
        dead_ends = pieces.prune(joints)
    pieces.merge(joints, across_routes=has_sites)

    names = dict(enumerate(sites.names))
    added = []
    for joint in joints:
        if not pieces.at[joint]:
            continue
        name = "{:.7g} {:.7g}".format(*joining.stops[joint])
        names[joint] = name
        added.append(name)
        nodes[name] = {"name": name, **surface.position(joining.stops[joint])}
        if has_sites:
            nodes[name]["passive"] = True

    advice = "; if sites are drawn beside their routes, set site_reach_km"
    if reach_km:
        advice = "; a larger site_reach_km may join them"
    if dead_ends:
        notes.append(_note_on_dead_ends(dead_ends, joining.stops, reach_km or REACH_KM, advice))
        advice = ""  # Once is enough.
    if entered:
        notes.append(f"routes were cut at the sites they pass: {listed(names[s] for s in entered)}")
    if added and has_sites:
        notes.append(
            f"where routes meet away from any site, passive nodes were added: {listed(added)}"
        )
    elif added:
        notes.append("it has no points, so the ends of its lines became the nodes")
    if gaps:
        notes.append(f"routes were joined over {counted(gaps, 'gap')} between their own lines")
    if loops:
        notes.append(Note(f"left out {counted(loops, 'line')} from a site to itself", "left_out"))
    unreached = [
        name for site, name in enumerate(sites.names) if not pieces.at[site] and name not in linked
    ]
    if unreached:
        notes.append(f"no route reaches these sites: {listed(unreached)}{advice}")
    return [link | {"a": names[link["a"]], "b": names[link["b"]]} for link in pieces.links()]


def _note_on_dead_ends(
    dead_ends: Sequence[tuple[int, float]], stops: Points, reach_km: float, advice: str
) -> Note:
    """Say how much fibre was removed because it leads to no site, and where it ends."""
    places = listed("({:.7g}, {:.7g})".format(*stops[joint]) for joint, _ in dead_ends)
    total_km = sum(km for _, km in dead_ends)
    return Note(
        f"left out {total_km:.4g} km of routes that end where no site is "
        f"within {reach_km * 1000:g} m: {places}{advice}",
        "left_out",
    )


class _Joining:
    """The lines of a map and the stops at their tips. It takes steps 1 to 3."""

    def __init__(
        self,
        surface: Surface,
        sites: Points,
        routes: Sequence[Route],
        has_sites: bool,
        reach_km: float | None,
    ) -> None:
        self._surface = surface
        self._routes = routes
        # The user's `site_reach_km`, or None.
        self._reach_km = reach_km
        # Stops below this number are sites, and the others are joints.
        self._site_count = len(sites)
        # The lines of all routes, and for each line the index of its route.
        self._lines = [line for route in routes for line in route.lines]
        self._route_of = [index for index, route in enumerate(routes) for _ in route.lines]
        # The drawn length of each route.
        self._route_km = [sum(line.length_km for line in route.lines) for route in routes]

        tips = tips_of(self._lines)
        # The stop at each tip. Closing gaps and entering sites change it.
        self._stop_at = _sites_at_tips(surface, tips, sites, reach_km)
        joints = _add_joints(surface, tips, self._stop_at, len(sites), has_sites)
        # The position of each stop.
        self.stops = np.vstack([sites, joints])

    def close_gaps(self) -> int:
        """Join the loose tips within each route, nearest first, and return how many gaps closed."""
        stop_at = self._stop_at
        tips_at = collections.Counter(stop_at)
        gaps = 0
        for route, group in itertools.groupby(range(len(self._lines)), self._route_of.__getitem__):
            lines = list(group)
            loose_tips = [
                tip
                for line in lines
                for tip in (2 * line, 2 * line + 1)
                if stop_at[tip] >= self._site_count and tips_at[stop_at[tip]] == 1
            ]
            if len(lines) == 1 or len(loose_tips) > _MAX_LOOSE_TIPS:
                continue
            for _, a, b in self._gaps_between(loose_tips, self._route_km[route] * _MAX_GAP_SHARE):
                if tips_at[stop_at[a]] == 1 and tips_at[stop_at[b]] == 1:
                    stop_at[b] = stop_at[a]
                    tips_at[stop_at[a]] = 2
                    gaps += 1
        return gaps

    def _gaps_between(self, tips: Sequence[int], longest_km: float) -> list[tuple[float, int, int]]:
        """Return the short gaps between tips of different lines, as km and two tips, in order."""
        points = self.stops[[self._stop_at[tip] for tip in tips]]
        gaps = []
        for a, point in zip(tips, points, strict=True):
            for b, gap_km in zip(tips, self._surface.apart_km(points, point), strict=True):
                if a // 2 < b // 2 and gap_km <= longest_km:
                    gaps.append((gap_km, a, b))
        return sorted(gaps)

    def cut_lines(self) -> tuple["_Pieces", list[int], int]:
        """Cut every line at the stops that it passes.

        Returns:
            The pieces, the sites at which some line was cut, and the number of lines that were
            left out because they only lead from a stop back to itself.
        """
        cuts = self._find_cuts()
        pieces = _Pieces()
        entered: dict[int, None] = {}
        loops = 0
        for index, line in enumerate(self._lines):
            route = self._route_of[index]
            link, route_lines = self._routes[route]
            if not link.keys().isdisjoint(_OF_WHOLE_LINK):
                cuts[index] = []
            first_stop = self._stop_at[2 * index]
            last_stop = self._stop_at[2 * index + 1]
            stops = _stops_along(line, first_stop, last_stop, cuts[index])
            # A shorter line may lie wholly within reach of one site, and is not worth a note.
            if len(stops) == 1 and line.length_km > 2 * REACH_KM:
                loops += 1
            for cut in stops[1:-1]:
                if cut.stop < self._site_count:
                    entered[cut.stop] = None
            for start, end in itertools.pairwise(stops):
                if self._route_km[route]:
                    share = (end.along_km - start.along_km) / self._route_km[route]
                else:
                    share = 1 / len(route_lines)
                shares = {name: float(link[name] * share) for name in SUMMED if name in link}
                pieces.add(link | shares | {"a": start.stop, "b": end.stop}, route)
        return pieces, list(entered), loops

    def _find_cuts(self) -> list[list[_Cut]]:
        """For each line, find the stops that it passes.

        Unless the user states a reach, a line passes a site only with one of its own points,
        because a long straight segment may be a mere sketch. Only a stop that would otherwise lead
        nowhere is looked for along the segments too.
        """
        drawing = Drawing(self._lines)
        cuts: list[list[_Cut]] = [[] for _ in self._lines]
        unreached_sites = []
        if self._reach_km:
            self._cut_within_reach(drawing, self._reach_km, cuts)
        else:
            unreached_sites = self._cut_at_points(drawing, cuts)

        tips_at = collections.Counter(self._stop_at)
        joints = range(self._site_count, len(self.stops))
        loose_stops = [joint for joint in joints if tips_at[joint] == 1] + unreached_sites
        line_ending_at = {stop: tip // 2 for tip, stop in enumerate(self._stop_at)}
        nearby = self._surface.within(self.stops[loose_stops], _PASSING_KM, *drawing.segments)
        for stop, segments in zip(loose_stops, nearby, strict=True):
            for segment, share in segments:
                line, along_km = drawing.locate(segment, share)
                if line != line_ending_at.get(stop):
                    cuts[line].append(_Cut(along_km, stop, 0.0))
                    break
        return cuts

    def _cut_within_reach(self, drawing: Drawing, reach_km: float, cuts: list[list[_Cut]]) -> None:
        """Make each line enter every site within the reach that the user stated."""
        from swaptree._reading.site_entries import enter_sites  # It imports networkx.

        measured = [
            _has_own_parameters(self._routes[route].link, self._route_km[route])
            for route in self._route_of
        ]
        entries = enter_sites(
            self._surface, drawing, self._stop_at, self.stops, self._site_count, reach_km, measured
        )
        for line, along_km, site in entries:
            cuts[line].append(_Cut(along_km, site, 0.0))

    def _cut_at_points(self, drawing: Drawing, cuts: list[list[_Cut]]) -> list[int]:
        """Cut lines where an inner point is at a site. Return the sites that no line reaches."""
        sites = self.stops[: self._site_count]
        inner_points = np.intersect1d(drawing.starts, drawing.starts + 1)
        nearest = self._surface.nearest(drawing.points[inner_points], sites, _PASSING_KM)
        points = inner_points[nearest >= 0]
        passed = nearest[nearest >= 0].tolist()
        apart_km = self._surface.apart_km(drawing.points[points], self.stops[passed])
        for point, site, off_km in zip(points, passed, apart_km, strict=True):
            cuts[drawing.line_of[point]].append(_Cut(drawing.along_km[point], site, off_km))

        reached = {*self._stop_at, *passed}
        unreached = [site for site in range(self._site_count) if site not in reached]
        # Of several sites at the same place, only the first is joined.
        firsts = self._surface.nearest(self.stops[unreached], sites, 1e-9)
        return [site for site, first in zip(unreached, firsts, strict=True) if site == first]


def _has_own_parameters(link: Spec, drawn_km: float) -> bool:
    """Say whether a route states anything that its drawing does not, such as a measured loss."""
    others = link.keys() - {"a", "b", "length_km"}
    return bool(others) or not math.isclose(link.get("length_km", drawn_km), drawn_km)


def _sites_at_tips(
    surface: Surface, tips: Points, sites: Points, reach_km: float | None
) -> list[int]:
    """Return the nearest site within reach of each tip, or -1 if there is none.

    A stated reach may be long. It applies only to tips that meet no other tip, because short lines
    would otherwise vanish into a site.
    """
    nearest = surface.nearest(tips, sites, reach_km or REACH_KM)
    if reach_km:
        places, place_of, counts = np.unique(tips, axis=0, return_inverse=True, return_counts=True)
        crowded = np.array([len(near) > 1 for near in surface.within(places, _PASSING_KM, places)])
        meets_another = crowded | (counts > 1)
        nearest[meets_another[place_of.ravel()]] = -1
    return list(nearest.tolist())


def _add_joints(
    surface: Surface, tips: Points, stop_at: list[int], site_count: int, has_sites: bool
) -> Points:
    """Give a joint to each tip whose `stop_at` is -1, and return the positions of the joints.

    Tips at exactly the same place form a group. A group shares the nearest earlier joint within
    reach that it may share, or else starts a joint of its own.
    """
    tips_by_place: dict[tuple[float, ...], list[int]] = {}
    for tip, stop in enumerate(stop_at):
        if stop < 0:
            tips_by_place.setdefault(tuple(tips[tip].tolist()), []).append(tip)
    places = np.array(list(tips_by_place)).reshape(-1, 2)
    groups = list(tips_by_place.values())
    joint_started_by: dict[int, int] = {}

    def may_share(group: int, other: int) -> bool:
        """Say whether a group of tips may end at the joint that another group has started."""
        if other not in joint_started_by:
            return False
        # The other tip of a line is `tip ^ 1`. A short line must not have one joint at both ends.
        if any(stop_at[tip ^ 1] == joint_started_by[other] for tip in groups[group]):
            return False
        # Two groups whose lines already go on are two fibres that merely pass each other.
        return not has_sites or len(groups[group]) == 1 or len(groups[other]) == 1

    for group, nearby in enumerate(surface.within(places, REACH_KM, places)):
        starter = next((other for other, _ in nearby if may_share(group, other)), None)
        if starter is None:
            starter = group
            joint_started_by[group] = site_count + len(joint_started_by)
        for tip in groups[group]:
            stop_at[tip] = joint_started_by[starter]
    return places[list(joint_started_by)]


def _stops_along(line: Line, first_stop: int, last_stop: int, cuts: Sequence[_Cut]) -> list[_Cut]:
    """Return a line's stops in order.

    Several points in a row may be near the same stop. The line's tip then counts, or else the
    nearest point. A tip is given a negative distance, so that it always wins.
    """
    candidates = [_Cut(0.0, first_stop, -1.0), *sorted(cuts), _Cut(line.length_km, last_stop, -1.0)]
    runs = itertools.groupby(candidates, key=lambda cut: cut.stop)
    return [min(run, key=lambda cut: cut.off_km) for _, run in runs]


class _Pieces:
    """The pieces, as links whose ends are the numbers of stops. It takes steps 4 and 5."""

    def __init__(self) -> None:
        # Each piece and the index of its route, by a number that is never used again.
        self._pieces: dict[int, tuple[Spec, int]] = {}
        self._numbers: Iterator[int] = itertools.count()
        # The numbers of the pieces that end at each stop.
        self.at: dict[int, set[int]] = collections.defaultdict(set)

    def links(self) -> list[Spec]:
        return [link for link, _ in self._pieces.values()]

    def add(self, link: Spec, route: int) -> None:
        """Add a piece of a route, unless it leads from a stop back to itself."""
        if link["a"] == link["b"]:
            return
        number = next(self._numbers)
        self._pieces[number] = (link, route)
        self.at[link["a"]].add(number)
        self.at[link["b"]].add(number)

    def _remove(self, number: int, stop: int) -> tuple[Spec, int]:
        """Remove a piece that ends at a stop, and return it and the stop at its other end."""
        link, _ = self._pieces.pop(number)
        self.at[link["a"]].remove(number)
        self.at[link["b"]].remove(number)
        if link["a"] == stop:
            return link, link["b"]
        return link, link["a"]

    def prune(self, joints: range) -> list[tuple[int, float]]:
        """Remove what leads to no site. Return each dead end, with the km that led to it."""
        dead_ends = [joint for joint in joints if len(self.at[joint]) == 1]
        removed = []
        for dead_end in dead_ends:
            stop = dead_end
            length_km = 0.0
            while stop in joints and len(self.at[stop]) == 1:
                link, stop = self._remove(min(self.at[stop]), stop)
                length_km += link["length_km"]
            removed.append((dead_end, length_km))
        return removed

    def merge(self, joints: range, across_routes: bool) -> None:
        """Make one piece of each two that meet alone at a joint, if they can be added up."""
        for joint in joints:
            if len(self.at[joint]) != 2:
                continue
            first_number, second_number = sorted(self.at[joint])
            first, first_route = self._pieces[first_number]
            second, second_route = self._pieces[second_number]
            if first_route == second_route or (across_routes and _can_be_added(first, second)):
                _, a = self._remove(first_number, joint)
                _, b = self._remove(second_number, joint)
                sums = {name: first[name] + second[name] for name in SUMMED if name in first}
                self.add(first | sums | {"a": a, "b": b}, first_route)


def _can_be_added(first: Spec, second: Spec) -> bool:
    """Say whether two pieces agree on everything but their ends, their lengths and their losses."""
    if first.keys() != second.keys() or not first.keys().isdisjoint(_OF_WHOLE_LINK):
        return False
    return all(first[name] == second[name] for name in first.keys() - {"a", "b", *SUMMED})
