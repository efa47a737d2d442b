"""Where routes enter sites whose markers lie beside them, within a stated reach.

Tips 2i and 2i + 1 are the ends of line i. Stops below the number of sites are sites.
"""

import collections
from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np

from swaptree._reading.geometry import Chart, Drawing, Points

_AT_TIP_KM = 1e-3


def entries(
    chart: Chart,
    drawing: Drawing,
    ends: list[int],
    stops: Points,
    sites: int,
    reach_km: float,
    stated: Sequence[bool],
) -> list[tuple[int, float, int]]:
    """Each stretch of fibre within reach of a site enters it once, however it is split into lines.

    That is where it ends or branches, or where a line with `stated` figures ends, which changes
    `ends`. Else it is at its nearest point. Returns those: the line, how far along, and the site.
    """
    tips: dict[int, list[int]] = collections.defaultdict(list)
    for tip, stop in enumerate(ends):
        tips[stop].append(tip)
    nearest = chart.nearest(stops, stops[:sites], reach_km)
    firsts = [site for site in range(sites) if nearest[site] == site]
    near = chart.within(stops[firsts], reach_km, *drawing.segments)
    before, cuts = list(ends), []
    for site, hits in zip(firsts, near, strict=True):
        for hit, own in _stretches(chart, drawing, before, sites, stops[site], reach_km, hits):
            if any(before[tip] == site for tip in own):
                continue
            joints = {ends[tip] for tip in own if ends[tip] >= sites}
            firm = [
                joint
                for joint in sorted(joints)
                if nearest[joint] == site
                and (len(tips[joint]) != 2 or any(stated[tip // 2] for tip in tips[joint]))
            ]
            line, along_km = drawing.along(*hit)
            to_go_km = drawing.lines[line].along_km[-1] - along_km
            if firm:
                stop = firm[np.argmin(chart.apart_km(stops[firm], stops[site]))]
            elif min(along_km, to_go_km) < _AT_TIP_KM:
                stop = ends[2 * line + int(to_go_km < along_km)]
            else:
                cuts.append((line, along_km, site))
                continue
            # An end in reach of two sites is at the nearer, and passes no other.
            if stop >= sites and (len(tips[stop]) > 1 or nearest[stop] == site):
                for tip in tips[stop]:
                    ends[tip] = site
    return cuts


def _stretches(
    chart: Chart,
    drawing: Drawing,
    ends: Sequence[int],
    sites: int,
    place: Points,
    reach_km: float,
    hits: Sequence[tuple[int, float]],
) -> Iterable[tuple[tuple[int, float], list[int]]]:
    """Of the segments that hang together within reach: their nearest hit, and their tips."""
    together: nx.utils.UnionFind[object] = nx.utils.UnionFind()
    tips = collections.defaultdict(list)
    segments = np.array([segment for segment, _ in hits], dtype=np.intp)
    for points in (drawing.starts[segments], drawing.starts[segments] + 1):
        inside = chart.apart_km(drawing.points[points], place) <= reach_km
        for segment, at in zip(segments[inside].tolist(), points[inside].tolist(), strict=True):
            together.union(segment, ("point", at))
            if (tip := drawing.tip_at(at)) is not None:
                if ends[tip] >= sites:
                    together.union(segment, ("joint", ends[tip]))
                tips[segment].append(tip)
    stretches: dict[object, tuple[tuple[int, float], list[int]]] = {}
    for segment, share in hits:
        stretches.setdefault(together[segment], ((segment, share), []))[1].extend(tips[segment])
    return stretches.values()
