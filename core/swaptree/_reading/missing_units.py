"""Giving a unit to lengths and positions that have none, or refusing to guess one."""

import collections
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from swaptree._errors import InputError
from swaptree._reading.attributes import BARE_LENGTH, BARE_X, BARE_Y, Spec
from swaptree._reading.projections import Projection, distance_km
from swaptree._reading.wording import counted

ROUTE = "route_km"  # A link's length along its line, for want of a stated one.
DRAWN = "route_as_drawn"  # The same in the line's own coordinates, as a GIS computes it.

_DETOUR = (0.9, 3.0)  # A fibre's length over the distance between its ends.
_USUAL_KM, _FARTHEST_KM = 5_000, 20_000  # No network's median link, and no place, is beyond these.
_NAME_THEM = "name them x_km and y_km, x_m and y_m, or longitude and latitude, or give a crs"


def settle_units(
    nodes: Mapping[str, Spec],
    links: Sequence[Spec],
    projection: Projection | None,
    drawn: bool,
    notes: list[str],
) -> None:
    """`drawn` says that bare positions come from a drawing program."""
    bare = {
        name: (node.pop(BARE_X, None), node.pop(BARE_Y, None))
        for name, node in nodes.items()
        if BARE_X in node or BARE_Y in node
    }
    points = {name: (x, y) for name, (x, y) in bare.items() if x is not None and y is not None}
    guessed = False
    if projection:
        places = dict(zip(points, projection.places(list(points.values())), strict=True))
    elif all(distance_km(nodes[name], nodes[name]) is not None for name in points):
        places = {}  # They have positions with a unit too.
    else:
        places, guessed = _guessed(points, links, drawn, notes), True
    for name, place in places.items():
        nodes[name].update(place | nodes[name])
    planar_guess = guessed and any("x_km" in place for place in places.values())
    _check_against_routes(links, notes)
    _settle_lengths({} if planar_guess else nodes, links, notes)
    for link in links:
        if ROUTE in link:
            link.setdefault("length_km", link.pop(ROUTE))


def _check_against_routes(links: Sequence[Spec], notes: list[str]) -> None:
    """A stated length may stand for none, or be in another unit than the others."""
    dropped, in_metres = collections.Counter[str](), 0
    for link in links:
        drawn, key = link.pop(DRAWN, 0), "length_km" if "length_km" in link else BARE_LENGTH
        if not (route_km := link.get(ROUTE)) or key not in link:
            continue
        in_degrees = drawn < route_km / 10 and math.isclose(link[key], drawn, rel_tol=0.1)
        if in_degrees or not link[key]:
            dropped["in degrees" if link.pop(key) else "of 0"] += 1
        elif key == BARE_LENGTH and _DETOUR[0] < link[key] / route_km / 1000 < _DETOUR[1]:
            link["length_km"], in_metres = link.pop(key) / 1000, in_metres + 1
    for kind, count in dropped.items():
        notes.append(f"the routes count in place of {counted(count, 'length')} {kind}")
    if in_metres:
        notes.append(f"took {counted(in_metres, 'length')} as metres, which fits the routes")


def _guessed(
    points: Mapping[str, tuple[float, float]], links: Sequence[Spec], drawn: bool, notes: list[str]
) -> dict[str, Spec]:
    xs, ys = zip(*points.values(), strict=True)
    reach = max(map(abs, xs + ys))
    extent = math.hypot(max(xs) - min(xs), max(ys) - min(ys))
    whole = all(value.is_integer() for value in xs + ys)
    # networkx's layouts fill the square from -1 to 1, which on Earth is open sea.
    drawn = drawn or (0 < reach <= 1 + 1e-6 and not whole)
    could_be_degrees = not drawn and max(map(abs, xs)) <= 180 and max(map(abs, ys)) <= 90
    degrees = {name: {"longitude": x, "latitude": y} for name, (x, y) in points.items()}
    km = {name: {"x_km": x, "y_km": y} for name, (x, y) in points.items()}
    bare = [link for link in links if BARE_LENGTH in link]
    if could_be_degrees and (_fits(degrees, links) or _fits(degrees, bare, 1000)):
        return degrees
    needed = not links or not all("length_km" in link or BARE_LENGTH in link for link in links)
    if _stretches(km, links):
        if _fits(km, links) and (reach <= _FARTHEST_KM or not bare):
            return km
        if not bare and not drawn and reach > _FARTHEST_KM and _fits(km, links, 1e-3):
            notes.append("positions have no unit and were taken as metres, which fits the lengths")
            return {name: {"x_km": x / 1000, "y_km": y / 1000} for name, (x, y) in points.items()}
        cause = "do not fit the lengths"
    elif drawn:
        cause = "look like those of a drawing"
    elif reach > _FARTHEST_KM:
        cause = "are too large for km"
    elif could_be_degrees and not whole and reach > 2 * extent > 0:
        cause = "could be degrees as well as km"
    else:
        if needed:
            notes.append(f"positions have no unit and were taken as km; to be sure, {_NAME_THEM}")
        return km
    advice = f"; if they are real, {_NAME_THEM}" if needed else ""
    notes.append(f"positions were not carried over: they have no unit, and {cause}{advice}")
    return {}


def _settle_lengths(places: Mapping[str, Spec], links: Sequence[Spec], notes: list[str]) -> None:
    if not (bare := [link for link in links if BARE_LENGTH in link]):
        return
    metres = _fits(places, bare, 1000)
    if metres:
        notes.append("lengths have no unit and were taken as metres, which fits the positions")
    elif not _fits(places, bare):
        advice = "name them length_km or length_m, or write the unit after each"
        if (usual := statistics.median(link[BARE_LENGTH] for link in bare)) > _USUAL_KM:
            raise InputError(f"lengths have no unit, and {usual:g} is too long for km; {advice}")
        notes.append(f"lengths have no unit and were taken as km; to be sure, {advice}")
    for link in bare:
        link["length_km"] = link.pop(BARE_LENGTH) / (1000 if metres else 1)


def _fits(places: Mapping[str, Any], links: Sequence[Spec], per_km: float = 1) -> bool:
    """Whether most lengths are a little over the distance between their ends, and few under it."""
    ratios = [ratio / per_km for ratio in _stretches(places, links)]
    least, most = _DETOUR
    too_short = sum(ratio < least / 2 for ratio in ratios)
    return (
        bool(ratios) and least < statistics.median(ratios) < most and too_short <= len(ratios) / 5
    )


def _stretches(places: Mapping[str, Any], links: Sequence[Spec]) -> list[float]:
    ratios = []
    for link in links:
        if length := link.get("length_km", link.get(BARE_LENGTH)):
            a, b = (places.get(link[end], {}) for end in "ab")
            if apart := link.get(ROUTE) or distance_km(a, b):
                ratios.append(length / apart)
    return ratios
