"""Finds where routes enter sites whose markers lie beside them, for a stated `site_reach_km`.

`pieces` defines tips, stops and joints. A *stretch* is a connected run of fibre that stays within
reach of a site. Each stretch enters the site exactly once, however it is split into lines. It
enters at a joint where it ends or branches, or where a line with its own measurements ends, so that
those measurements stay whole. If it has no such joint, it enters at its nearest point.
"""

import collections
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from swaptree._reading.geometry import Drawing, Points, Surface

# A line is not cut this near to its tip. The tip itself is moved to the site.
_AT_TIP_KM = 1e-3


class _Stretch(NamedTuple):
    """A stretch's segment nearest to the site, the nearest place along that, and its tips."""

    segment: int
    share: float
    tips: list[int]


def enter_sites(
    surface: Surface,
    drawing: Drawing,
    stop_at: list[int],
    stops: Points,
    site_count: int,
    reach_km: float,
    measured: Sequence[bool],
) -> list[tuple[int, float, int]]:
    """Make each stretch of fibre enter the site that it comes within reach of.

    Args:
        surface: What the points lie on.
        drawing: All the lines.
        stop_at: The stop at each tip. Where a stretch enters at a joint, this is changed.
        stops: The positions of the sites, and then of the joints.
        site_count: The number of sites.
        reach_km: How near a stretch must come.
        measured: For each line, whether its route has measurements of its own.

    Returns:
        The entries that are inside a line: the line, the km along it, and the site.
    """
    tips_at: dict[int, list[int]] = collections.defaultdict(list)
    for tip, stop in enumerate(stop_at):
        tips_at[stop].append(tip)
    nearest_site = surface.nearest(stops, stops[:site_count], reach_km)

    def is_natural_end(joint: int) -> bool:
        return len(tips_at[joint]) != 2 or any(measured[tip // 2] for tip in tips_at[joint])

    # Of several sites at the same place, only the first is entered.
    sites = [site for site in range(site_count) if nearest_site[site] == site]
    nearby = surface.within(stops[sites], reach_km, *drawing.segments)
    original = list(stop_at)
    entries = []
    for site, hits in zip(sites, nearby, strict=True):
        stretches = _stretches(surface, drawing, original, site_count, stops[site], reach_km, hits)
        for stretch in stretches:
            if any(original[tip] == site for tip in stretch.tips):
                continue
            joints = sorted({stop_at[tip] for tip in stretch.tips if stop_at[tip] >= site_count})
            natural_ends = [j for j in joints if nearest_site[j] == site and is_natural_end(j)]
            line, along_km = drawing.locate(stretch.segment, stretch.share)
            remaining_km = drawing.lines[line].length_km - along_km
            if natural_ends:
                stop = natural_ends[np.argmin(surface.apart_km(stops[natural_ends], stops[site]))]
            elif min(along_km, remaining_km) >= _AT_TIP_KM:
                entries.append((line, along_km, site))
                continue
            elif remaining_km < along_km:
                stop = stop_at[2 * line + 1]
            else:
                stop = stop_at[2 * line]
            # A loose tip within reach of two sites ends at the nearer, and passes no other.
            if stop >= site_count and (len(tips_at[stop]) > 1 or nearest_site[stop] == site):
                for tip in tips_at[stop]:
                    stop_at[tip] = site
    return entries


def _stretches(
    surface: Surface,
    drawing: Drawing,
    stop_at: Sequence[int],
    site_count: int,
    site_point: Points,
    reach_km: float,
    hits: Sequence[tuple[int, float]],
) -> Iterable[_Stretch]:
    """Group the segments near a site, given nearest first as `hits`, into stretches.

    Two segments are connected if they share a point or a joint that is itself within reach.
    """
    connected: nx.utils.UnionFind[object] = nx.utils.UnionFind()
    tips_of_segment = collections.defaultdict(list)
    segments = np.array([segment for segment, _ in hits], dtype=np.intp)
    for points in (drawing.starts[segments], drawing.starts[segments] + 1):
        inside = surface.apart_km(drawing.points[points], site_point) <= reach_km
        for segment, point in zip(segments[inside].tolist(), points[inside].tolist(), strict=True):
            connected.union(segment, ("point", point))
            tip = drawing.tip_at(point)
            if tip is None:
                continue
            tips_of_segment[segment].append(tip)
            if stop_at[tip] >= site_count:
                connected.union(segment, ("joint", stop_at[tip]))
    stretches: dict[object, _Stretch] = {}
    for segment, share in hits:
        stretch = stretches.setdefault(connected[segment], _Stretch(segment, share, []))
        stretch.tips.extend(tips_of_segment[segment])
    return stretches.values()
