"""Gives a unit to lengths and positions that have none, or refuses to guess one.

The evidence is that a fibre is a little longer than the straight line between its ends. Each
reading of the positions (degrees, km or metres) and of the lengths (km or metres) is tried against
that. Without such evidence km is assumed, with a note, unless the numbers make that unlikely.
"""

import collections
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from swaptree._errors import InputError
from swaptree._notes import Note
from swaptree._reading.attributes import BARE_LENGTH, BARE_X, BARE_Y, Spec
from swaptree._reading.projections import Point, Projection, distance_km, has_position
from swaptree._reading.wording import counted

# The provisional name of a link's length along its drawn route. It counts if none is stated.
ROUTE = "route_km"
# The same length in the route's own coordinates, such as degrees, as a GIS would compute it.
DRAWN = "route_as_drawn"

# The plausible range of a fibre's length over the distance between its ends. It starts below 1,
# because positions are rough.
_MIN_DETOUR = 0.9
_MAX_DETOUR = 3.0
# A median length or a coordinate beyond these cannot be in km.
_MAX_MEDIAN_KM = 5_000
_MAX_COORDINATE_KM = 20_000
_NAME_THEM = "name them x_km and y_km, x_m and y_m, or longitude and latitude, or give a crs"


def settle_units(
    nodes: Mapping[str, Spec],
    links: Sequence[Spec],
    projection: Projection | None,
    from_drawing: bool,
    notes: list[str],
) -> None:
    """Replace the provisional positions and lengths of nodes and links by ones with a unit.

    `from_drawing` says that the positions seem to come from a drawing program.
    """
    points = _take_bare_points(nodes)
    positions: dict[str, Spec] = {}
    guessed_planar = False
    if projection:
        positions = dict(zip(points, projection.positions(list(points.values())), strict=True))
    elif not all(has_position(nodes[name]) for name in points):
        positions = _guess_positions(points, links, from_drawing, notes)
        guessed_planar = any("x_km" in position for position in positions.values())
    for name, position in positions.items():
        nodes[name].update(position | nodes[name])

    _check_against_routes(links, notes)
    # Positions whose own scale was guessed are no evidence for the unit of the lengths.
    _settle_lengths({} if guessed_planar else nodes, links, notes)
    for link in links:
        if ROUTE in link:
            link.setdefault("length_km", link.pop(ROUTE))


def _take_bare_points(nodes: Mapping[str, Spec]) -> dict[str, Point]:
    """Remove the coordinates that have no unit, and return them for the nodes that have both."""
    points = {}
    for name, node in nodes.items():
        x = node.pop(BARE_X, None)
        y = node.pop(BARE_Y, None)
        if x is not None and y is not None:
            points[name] = (x, y)
    return points


def _check_against_routes(links: Sequence[Spec], notes: list[str]) -> None:
    """Drop stated lengths that are 0 or in degrees, and convert those that fit as metres."""
    dropped = collections.Counter[str]()
    in_metres = 0
    for link in links:
        as_drawn = link.pop(DRAWN, 0)
        route_km = link.get(ROUTE)
        name = "length_km" if "length_km" in link else BARE_LENGTH
        if not route_km or name not in link:
            continue
        stated = link[name]
        if not stated:
            del link[name]
            dropped["of 0"] += 1
        elif as_drawn < route_km / 10 and math.isclose(stated, as_drawn, rel_tol=0.1):
            del link[name]
            dropped["in degrees"] += 1
        elif name == BARE_LENGTH and _MIN_DETOUR < stated / route_km / 1000 < _MAX_DETOUR:
            link["length_km"] = link.pop(name) / 1000
            in_metres += 1
    for kind, count in dropped.items():
        notes.append(f"the routes count in place of {counted(count, 'length')} {kind}")
    if in_metres:
        notes.append(f"took {counted(in_metres, 'length')} as metres, which fits the routes")


def _guess_positions(
    points: Mapping[str, Point], links: Sequence[Spec], from_drawing: bool, notes: list[str]
) -> dict[str, Spec]:
    """Return the points as degrees or as km, or nothing if neither can be trusted."""
    xs, ys = zip(*points.values(), strict=True)
    largest = max(map(abs, xs + ys))
    extent = math.hypot(max(xs) - min(xs), max(ys) - min(ys))
    all_whole = all(value.is_integer() for value in xs + ys)
    # networkx's layouts fill the square from -1 to 1, which on Earth is open sea.
    if 0 < largest <= 1 + 1e-6 and not all_whole:
        from_drawing = True
    could_be_degrees = not from_drawing and max(map(abs, xs)) <= 180 and max(map(abs, ys)) <= 90
    too_large = largest > _MAX_COORDINATE_KM

    as_degrees = {name: {"longitude": x, "latitude": y} for name, (x, y) in points.items()}
    bare_links = [link for link in links if BARE_LENGTH in link]
    if could_be_degrees and (_fits(as_degrees, links) or _fits(as_degrees, bare_links, 1000)):
        return as_degrees

    as_km = {name: {"x_km": x, "y_km": y} for name, (x, y) in points.items()}
    # The positions matter only if some length has to be computed from them.
    needed = not links or not all("length_km" in link or BARE_LENGTH in link for link in links)
    if _detours(as_km, links):
        if _fits(as_km, links) and not (too_large and bare_links):
            return as_km
        if too_large and not bare_links and not from_drawing and _fits(as_km, links, 1e-3):
            notes.append("positions have no unit and were taken as metres, which fits the lengths")
            return {name: {"x_km": x / 1000, "y_km": y / 1000} for name, (x, y) in points.items()}
        cause = "do not fit the lengths"
    elif from_drawing:
        cause = "look like those of a drawing"
    elif too_large:
        cause = "are too large for km"
    elif could_be_degrees and not all_whole and largest > 2 * extent > 0:
        cause = "could be degrees as well as km"  # They form a cluster far from the origin.
    else:
        if needed:
            notes.append(f"positions have no unit and were taken as km; to be sure, {_NAME_THEM}")
        return as_km
    text = f"positions were not carried over: they have no unit, and {cause}"
    if needed:
        text += f"; if they are real, {_NAME_THEM}"
    notes.append(Note(text, "not_carried_over"))
    return {}


def _settle_lengths(positions: Mapping[str, Spec], links: Sequence[Spec], notes: list[str]) -> None:
    """Take the lengths that have no unit as metres if that fits the positions, and else as km."""
    bare_links = [link for link in links if BARE_LENGTH in link]
    if not bare_links:
        return
    units_per_km = 1
    if _fits(positions, bare_links, 1000):
        units_per_km = 1000
        notes.append("lengths have no unit and were taken as metres, which fits the positions")
    elif not _fits(positions, bare_links):
        advice = "name them length_km or length_m, or write the unit after each"
        median = statistics.median(link[BARE_LENGTH] for link in bare_links)
        if median > _MAX_MEDIAN_KM:
            raise InputError(f"lengths have no unit, and {median:g} is too long for km; {advice}")
        notes.append(f"lengths have no unit and were taken as km; to be sure, {advice}")
    for link in bare_links:
        link["length_km"] = link.pop(BARE_LENGTH) / units_per_km


def _fits(positions: Mapping[str, Any], links: Sequence[Spec], scale: float = 1) -> bool:
    """Say whether the lengths, divided by `scale`, are plausible for these positions.

    The median detour must be in the plausible range, and at most a fifth may be far too short.
    """
    detours = [detour / scale for detour in _detours(positions, links)]
    if not detours:
        return False
    too_short = sum(detour < _MIN_DETOUR / 2 for detour in detours)
    return _MIN_DETOUR < statistics.median(detours) < _MAX_DETOUR and too_short <= len(detours) / 5


def _detours(positions: Mapping[str, Any], links: Sequence[Spec]) -> list[float]:
    """Return each stated length over that of its route, or over the distance between its ends."""
    detours = []
    for link in links:
        length = link.get("length_km", link.get(BARE_LENGTH))
        if not length:
            continue
        a = positions.get(link["a"], {})
        b = positions.get(link["b"], {})
        apart_km = link.get(ROUTE) or distance_km(a, b)
        if apart_km:
            detours.append(length / apart_km)
    return detours
