"""Decides where to draw each node: at its position if it has one, and otherwise by its links."""

import collections
import functools
import itertools
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from swaptree._model.records import link_key
from swaptree._network.network import Network
from swaptree._scenario.scenario import Scenario

Routes = Mapping[tuple[str, str], Sequence[str]]

_KM_PER_DEGREE = 111.195
# The full layout takes time and memory as the square of the nodes. A larger network than this is
# laid out from its distances to only a few nodes, the pivots.
_MAX_FULL_LAYOUT = 600
_PIVOTS = 30
_STRESS_ITERATIONS = 60
# The positions are taken to be real km if the median link is between these times the distance
# between its ends.
_MIN_DETOUR = 0.7
_MAX_DETOUR = 2
_GOLDEN_ANGLE = 2.399963  # Turning by this spreads any number of points evenly.


class Positions(NamedTuple):
    """Where the nodes are drawn.

    Attributes:
        points: Each node's place, as x + iy.
        in_km: Whether the distances between those places are real, so that a scale can be drawn.
        guessed: The nodes that have no position of their own.
    """

    points: dict[str, complex]
    in_km: bool
    guessed: frozenset[str]


@functools.lru_cache(maxsize=1)
def fibres_of(scenario: Scenario) -> tuple[Network, Routes]:
    """Return the network with its passive nodes, and the nodes along each spliced link."""
    layout = scenario._layout
    if not layout.passive:
        return scenario.network, {}
    return layout.network(scenario.network.limits), layout.spliced().routes


def along(routes: Routes, path: Sequence[str]) -> tuple[str, ...]:
    """Return a path with the passive nodes that its light passes through put back in."""
    whole = [path[0]]
    for a, b in itertools.pairwise(path):
        route = routes.get(link_key(a, b), (a, b))
        if route[0] != a:
            route = route[::-1]
        whole += route[1:]
    return tuple(whole)


@functools.lru_cache(maxsize=1)  # A report draws one network many times.
def positions(network: Network) -> Positions:
    """Place every node. Real positions are used if at least a quarter of the nodes have one."""
    planar = {
        name: complex(node.x_km, node.y_km)
        for name, node in network.nodes.items()
        if node.x_km is not None and node.y_km is not None
    }
    points = max(_projected(network), planar, key=len)
    if len(set(points.values())) < 2 or len(points) < len(network.nodes) / 4:
        return Positions(_by_links(network), False, frozenset(network.nodes))
    distances = []
    detours = []
    for link in network.links:
        if link.a not in points or link.b not in points or points[link.a] == points[link.b]:
            continue
        distance = abs(points[link.a] - points[link.b])
        distances.append(distance)
        if link.length_km:
            detours.append(link.length_km / distance)
    in_km = bool(detours) and _MIN_DETOUR < statistics.median(detours) < _MAX_DETOUR
    guessed = frozenset(network.nodes.keys() - points.keys())
    _fill_in(network, points, step=statistics.median(distances or [1.0]))
    return Positions(points, in_km, guessed)


def _projected(network: Network) -> dict[str, complex]:
    """Project degrees to an equirectangular map in km, cut at the widest gap in longitude."""
    places = {
        name: (node.longitude % 360, node.latitude)
        for name, node in network.nodes.items()
        if node.latitude is not None and node.longitude is not None
    }
    if not places:
        return {}
    easts, norths = np.sort(np.array(list(places.values())), axis=0).T
    west = float(easts[np.diff(easts, prepend=easts[-1] - 360).argmax()])
    squeeze = math.cos(math.radians((norths[0] + norths[-1]) / 2))
    return {
        name: complex((east - west) % 360 * squeeze, north) * _KM_PER_DEGREE
        for name, (east, north) in places.items()
    }


def _fill_in(network: Network, points: dict[str, complex], step: float) -> None:
    """Put each node with no position near its neighbours, or else in a row at the bottom."""
    queue = collections.deque(points)
    while queue:
        for name in network.neighbours(queue.popleft()):
            if name not in points:
                near = [points[other] for other in network.neighbours(name) if other in points]
                turn = np.exp(1j * _GOLDEN_ANGLE * len(points))
                points[name] = complex(sum(near) / len(near) + step * turn / len(near))
                queue.append(name)
    known = np.array(list(points.values()))
    left = known.real.min()
    bottom = known.imag.min()
    span = max(np.ptp(known.real), step)
    alone = [name for name in network.nodes if name not in points]
    for index, name in enumerate(alone):
        points[name] = complex(left + span * (index + 0.5) / len(alone), bottom - span / 10)


def _by_links(network: Network) -> dict[str, complex]:
    """Lay out a network so that distances on the page follow the numbers of hops between nodes.

    This is pivot MDS (Brandes and Pich), followed by stress majorisation if that is affordable.
    networkx's layouts that scale need SciPy, which swaptree does not depend on.
    """
    names = list(network.nodes)
    is_small = len(names) <= _MAX_FULL_LAYOUT
    if is_small:
        rows = [_hops(network, name) for name in names]
    else:
        rows = [_hops(network, names[0])]
        while len(rows) < _PIVOTS:
            farthest_from_pivots = names[np.min(rows, axis=0).argmax()]
            rows.append(_hops(network, farthest_from_pivots))
    hops = np.array(rows).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1

    # The two main axes of the doubly centred squared distances become x and y.
    centred = hops**2 - (hops**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1)[:, None], full_matrices=False)
    points = axes[:, 0] * sizes[0] ** 0.5 + 1j * axes[:, 1] * sizes[1] ** 0.5
    points *= hops.max() / max(np.ptp(points.real), 1e-9)
    # Nodes with the same neighbours would coincide, so each is nudged in a direction of its own.
    points += 0.05 * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(names)))
    if is_small:
        weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        for _ in range(_STRESS_ITERATIONS):
            # Each node moves half-way to the weighted mean of where the others would have it.
            gaps = points[:, None] - points
            wanted = points + hops * gaps / np.maximum(abs(gaps), 1e-9)
            points = (points + (weights * wanted).sum(axis=1) / weights.sum(axis=1)) / 2
    return dict(zip(names, points.tolist(), strict=True))


def _hops(network: Network, start: str) -> list[float]:
    """Return the fewest links from one node to each node, or infinity if there is no path."""
    hops = {start: 0.0}
    queue = collections.deque([start])
    while queue:
        name = queue.popleft()
        for neighbour in network.neighbours(name):
            if neighbour not in hops:
                hops[neighbour] = hops[name] + 1
                queue.append(neighbour)
    return [hops.get(name, math.inf) for name in network.nodes]
