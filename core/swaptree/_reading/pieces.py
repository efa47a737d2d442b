"""Routes that do not name their ends: cut at the sites on their way, and joined where they meet.

A stop is a site or, after the sites, a joint: a place away from any site where lines end.
"""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from swaptree._reading.attributes import Spec
from swaptree._reading.geometry import Chart, Drawing, Line, Points
from swaptree._reading.wording import counted, listed

REACH_KM = 0.25  # How far from its site a line may end.
_PASSING_KM = 0.05  # How near a line must pass to enter a site, or to meet the end of another.
_MOST_TIPS = 200  # A route in more pieces is not bridged.
SUMMED = ("length_km", "loss_db")
_WHOLE = ("success", "midpoint_km", "midpoint_loss_db")  # A route with one of these is not cut.
_FURTHER = "; if sites are drawn beside their routes, set site_reach_km"


def joined(
    chart: Chart,
    nodes: dict[str, Spec],
    names: Sequence[str],
    sites: Points,
    routes: Sequence[tuple[Spec, list[Line]]],
    linked: set[str],
    surveyed: bool,
    reach_km: float | None,
    notes: list[str],
) -> list[Spec]:
    """The links. Joints are added to `nodes`: as passive ones if the sites are `surveyed`.

    `linked` are the sites that have other links. A line enters every site within `reach_km`.
    """
    lines = [line for _, own in routes for line in own]
    owners = [index for index, (_, own) in enumerate(routes) for _ in own]
    tips = np.array([line.points[end] for line in lines for end in (0, -1)])
    ends, stops = _stops(chart, tips, sites, surveyed, reach_km)
    gaps = _bridge(chart, lines, owners, ends, stops, len(sites))
    route_km = [sum(line.along_km[-1] for line in own) for _, own in routes]
    drawing, passed = Drawing(lines), None
    if reach_km:
        from swaptree._reading import site_entries

        stated = [_has_figures(routes[owner][0], route_km[owner]) for owner in owners]
        passed = site_entries.entries(chart, drawing, ends, stops, len(sites), reach_km, stated)
    cuts = _cuts(chart, drawing, ends, stops, len(sites), passed)
    further = "; a larger site_reach_km may join them" if reach_km else _FURTHER
    pieces, entered, loops = _Pieces(), dict[int, None](), 0
    for index, (line, owner) in enumerate(zip(lines, owners, strict=True)):
        link, own = routes[owner]
        whole = not link.keys().isdisjoint(_WHOLE)
        marks = _marks(line, ends[2 * index], ends[2 * index + 1], [] if whole else cuts[index])
        loops += len(marks) == 1 and line.along_km[-1] > 2 * REACH_KM
        entered.update((stop, None) for _, stop in marks[1:-1] if stop < len(sites))
        for (start_km, a), (end_km, b) in itertools.pairwise(marks):
            share = (end_km - start_km) / route_km[owner] if route_km[owner] else 1 / len(own)
            figures = {key: float(link[key] * share) for key in SUMMED if key in link}
            pieces.add(link | figures | {"a": a, "b": b}, owner)
    joints = range(len(sites), len(stops))
    dead = pieces.pruned(joints) if surveyed else []
    pieces.merge(joints, surveyed)
    called = dict(enumerate(names))
    for joint in (joint for joint in joints if pieces.at[joint]):
        name = called[joint] = "{:.7g} {:.7g}".format(*stops[joint])
        place = dict(zip(chart.axes, stops[joint].tolist(), strict=True))
        nodes[name] = {"name": name, **place, **({"passive": True} if surveyed else {})}
    if dead:
        places = listed("({:.7g}, {:.7g})".format(*stops[joint]) for joint, _ in dead)
        notes.append(
            f"left out {sum(km for _, km in dead):.4g} km of routes that end where no site is "
            f"within {(reach_km or REACH_KM) * 1000:g} m: {places}{further}"
        )
    if entered:
        notes.append(
            f"routes were cut at the sites they pass: {listed(called[s] for s in entered)}"
        )
    if added := [called[joint] for joint in joints if joint in called]:
        notes.append(
            f"where routes meet away from any site, passive nodes were added: {listed(added)}"
            if surveyed
            else "it has no points, so the ends of its lines became the nodes"
        )
    if gaps:
        notes.append(f"routes were joined over {counted(gaps, 'gap')} between their own lines")
    if loops:
        notes.append(f"left out {counted(loops, 'line')} from a site to itself")
    if alone := [name for at, name in enumerate(names) if not pieces.at[at] and name not in linked]:
        notes.append(f"no route reaches these sites: {listed(alone)}" + further * (not dead))
    return [link | {end: called[link[end]] for end in "ab"} for link, _ in pieces.all.values()]


def _has_figures(link: Spec, drawn_km: float) -> bool:
    others = link.keys() - {"a", "b", "length_km"}
    return bool(others) or not math.isclose(link.get("length_km", drawn_km), drawn_km)


def _stops(
    chart: Chart, tips: Points, sites: Points, surveyed: bool, reach_km: float | None
) -> tuple[list[int], Points]:
    """The stop at each tip, and the places of all stops.

    A stated reach takes only tips that meet no other, or short lines would vanish into a site.
    """
    found = chart.nearest(tips, sites, reach_km or REACH_KM)
    if reach_km:
        spots, which, counts = np.unique(tips, axis=0, return_inverse=True, return_counts=True)
        crowded = np.array([len(near) > 1 for near in chart.within(spots, _PASSING_KM, spots)])
        found[(crowded | (counts > 1))[which.ravel()]] = -1
    ends: list[int] = found.tolist()
    groups: dict[tuple[float, ...], list[int]] = {}
    for tip in (tip for tip, end in enumerate(ends) if end < 0):
        groups.setdefault(tuple(tips[tip].tolist()), []).append(tip)
    places, members = np.array(list(groups)).reshape(-1, 2), list(groups.values())
    joints: dict[int, int] = {}  # By the group at which each lies.
    for group, near in enumerate(chart.within(places, REACH_KM, places)):
        own = members[group]
        meeting = (
            joints[other]
            for other, _ in near
            if other in joints
            and not any(ends[tip ^ 1] == joints[other] for tip in own)
            and (not surveyed or 1 in (len(own), len(members[other])))
        )
        if (joint := next(meeting, None)) is None:
            joint = joints[group] = len(sites) + len(joints)
        for tip in own:
            ends[tip] = joint
    return ends, np.vstack([sites, places[list(joints)]])


def _bridge(
    chart: Chart,
    lines: Sequence[Line],
    owners: Sequence[int],
    ends: list[int],
    stops: Points,
    sites: int,
) -> int:
    """Joins the lines of one route over gaps of up to a quarter of it. Returns how many."""
    uses, gaps = collections.Counter(ends), 0
    for _, group in itertools.groupby(range(len(lines)), owners.__getitem__):
        own = list(group)
        tips = [
            t for i in own for t in (2 * i, 2 * i + 1) if ends[t] >= sites and uses[ends[t]] == 1
        ]
        if len(own) == 1 or len(tips) > _MOST_TIPS:
            continue
        most_km, at = sum(lines[i].along_km[-1] for i in own) / 4, stops[[ends[t] for t in tips]]
        pairs = (
            (km, a, b)
            for a, place in zip(tips, at, strict=True)
            for b, km in zip(tips, chart.apart_km(at, place), strict=True)
            if a // 2 < b // 2 and km <= most_km
        )
        for _, a, b in sorted(pairs):
            if uses[ends[a]] == uses[ends[b]] == 1:
                ends[b], uses[ends[a]], gaps = ends[a], 2, gaps + 1
    return gaps


def _cuts(
    chart: Chart,
    drawing: Drawing,
    ends: Sequence[int],
    stops: Points,
    sites: int,
    passed: Sequence[tuple[int, float, int]] | None,
) -> list[list[tuple[float, int, float]]]:
    """For each line, the stops that it passes: how far along, which, and how far off.

    Unless the sites `passed` are given, a line passes one with one of its points, because a long
    straight stretch may be a mere sketch. Only a stop that would else lead nowhere is sought along
    the stretches too.
    """
    cuts: list[list[tuple[float, int, float]]] = [[] for _ in drawing.lines]
    for line, km, site in passed or ():
        cuts[line].append((km, site, 0.0))
    uses, line_at = collections.Counter(ends), {e: t // 2 for t, e in enumerate(ends)}
    sought = [stop for stop in range(sites, len(stops)) if uses[stop] == 1]
    if passed is None:
        inner = np.intersect1d(drawing.starts, drawing.starts + 1)
        found = chart.nearest(drawing.points[inner], stops[:sites], _PASSING_KM)
        inner, found = inner[found >= 0], found[found >= 0]
        apart_km = chart.apart_km(drawing.points[inner], stops[found])
        for at, stop, off_km in zip(inner, found.tolist(), apart_km, strict=True):
            cuts[drawing.owners[at]].append((drawing.along_km[at], stop, off_km))
            uses[stop] += 1
        unused = [stop for stop in range(sites) if not uses[stop]]
        twins = chart.nearest(stops[unused], stops[:sites], 1e-9)
        sought += [stop for stop, first in zip(unused, twins, strict=True) if stop == first]
    near = chart.within(stops[sought], _PASSING_KM, *drawing.segments)
    for stop, hits in zip(sought, near, strict=True):
        for line, km in itertools.starmap(drawing.along, hits):
            if line != line_at.get(stop):
                cuts[line].append((km, stop, 0.0))
                break
    return cuts


def _marks(
    line: Line, first: int, last: int, cuts: Sequence[tuple[float, int, float]]
) -> list[tuple[float, int]]:
    """Its stops in order. Of points near one stop, the line's end counts, or else the nearest."""
    marks = [(0.0, first, -1.0), *sorted(cuts), (line.along_km[-1], last, -1.0)]
    runs = itertools.groupby(marks, key=lambda mark: mark[1])
    return [min(run, key=lambda mark: mark[2])[:2] for _, run in runs]


class _Pieces:
    """Links between stops, each with the route that it is of."""

    def __init__(self) -> None:
        self.all: dict[int, tuple[Spec, int]] = {}
        self.at: dict[int, set[int]] = collections.defaultdict(set)
        self._keys: Iterator[int] = itertools.count()

    def add(self, link: Spec, route: int) -> None:
        if link["a"] != link["b"]:
            self.all[key := next(self._keys)] = link, route
            for end in "ab":
                self.at[link[end]].add(key)

    def _take(self, key: int, stop: int) -> tuple[Spec, int]:
        """Removes it. Returns it and its other end."""
        link, _ = self.all.pop(key)
        for end in "ab":
            self.at[link[end]].remove(key)
        return link, link["a"] + link["b"] - stop

    def pruned(self, joints: range) -> list[tuple[int, float]]:
        """Takes off what leads to no site. Returns each dead end, with the km that led to it."""
        dead = []
        for joint in [joint for joint in joints if len(self.at[joint]) == 1]:
            stop, km = joint, 0.0
            while stop in joints and len(self.at[stop]) == 1:
                link, stop = self._take(min(self.at[stop]), stop)
                km += link["length_km"]
            dead.append((joint, km))
        return dead

    def merge(self, joints: range, across_routes: bool) -> None:
        """Two pieces that alone meet at a joint become one, if their figures can be added."""
        for joint in (joint for joint in joints if len(self.at[joint]) == 2):
            (one, route), (other, its) = (self.all[key] for key in sorted(self.at[joint]))
            rest = (one.keys() | other.keys()) - {"a", "b", *SUMMED}
            alike = one.keys() == other.keys() and all(one[key] == other[key] for key in rest)
            if route == its or (across_routes and alike and rest.isdisjoint(_WHOLE)):
                (_, a), (_, b) = (self._take(key, joint) for key in sorted(self.at[joint]))
                sums = {key: one[key] + other[key] for key in SUMMED if key in one}
                self.add(one | sums | {"a": a, "b": b}, route)
