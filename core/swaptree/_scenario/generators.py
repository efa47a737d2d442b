"""Networks made from a few numbers: waxman, chain and grid."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swaptree._errors import InputError
from swaptree._plugins.hooks import Reading
from swaptree._reading.size_limits import MAX_LINKS, MAX_NODES, check_limit

_WAXMAN_RANGE = 0.4  # A link's weight falls by 1/e over this share of the longest allowed link.


class Generated(NamedTuple):
    reading: Reading
    demands: list[dict[str, Any]]


def generate(spec: Mapping[str, Mapping[str, Any]], has_demands: bool) -> Generated:
    """A generator brings a demand of its own only if the scenario has none."""
    if len(spec) != 1:
        raise InputError("network: name one generator: waxman, chain or grid")
    ((kind, settings),) = spec.items()
    try:
        if kind == "waxman":
            return _waxman(**{"demands": int(not has_demands), **settings})
        reading = _chain(**settings) if kind == "chain" else _grid(**settings)
    except InputError as error:
        raise InputError(f"network.{kind}: {error}") from None
    ends = {"source": reading.nodes[0]["name"], "destination": reading.nodes[-1]["name"]}
    return Generated(reading, [] if has_demands else [ends])


def _chain(
    links: int | None = None,
    length_km: float | None = None,
    total_km: float | None = None,
    spread_km: float = 0.0,
    seed: int = 1,
) -> Reading:
    if None not in (links, length_km, total_km):
        raise InputError("give at most two of links, length_km and total_km")
    length_km = 10.0 if length_km is None else length_km
    if total_km is not None:
        if links is None:
            check_limit(total_km / length_km if length_km else math.inf, MAX_NODES - 1, "links")
            links = max(round(total_km / length_km), 1)
        length_km = total_km / links
    if spread_km > length_km:
        raise InputError(f"spread_km must be at most the length of a link, {length_km:g}")
    lengths = length_km + spread_km * np.random.default_rng(seed).uniform(-1, 1, links or 8)
    if total_km and spread_km:
        lengths *= total_km / lengths.sum()
    positions = [0.0, *np.cumsum(lengths).tolist()]
    return Reading(
        [{"name": f"n{i}", "x_km": x, "y_km": 0.0} for i, x in enumerate(positions)],
        [{"a": f"n{i}", "b": f"n{i + 1}", "length_km": d} for i, d in enumerate(lengths.tolist())],
    )


def _grid(rows: int = 4, columns: int = 4, length_km: float = 10.0) -> Reading:
    check_limit(rows * columns, MAX_NODES, "nodes")
    if rows * columns < 2:
        raise InputError("a grid needs at least two nodes")
    cells = [(r, c) for r in range(rows) for c in range(columns)]
    return Reading(
        [{"name": f"r{r}c{c}", "x_km": c * length_km, "y_km": r * length_km} for r, c in cells],
        [
            {"a": f"r{r}c{c}", "b": f"r{r + down}c{c + 1 - down}", "length_km": length_km}
            for r, c in cells
            for down in (0, 1)
            if r + down < rows and c + 1 - down < columns
        ],
    )


def _waxman(
    demands: int,
    nodes: int = 100,
    seed: int = 1,
    side_km: float = 100.0,
    max_link_km: float = 10.0,
    density: float | None = None,
    min_memories: int | None = None,
    max_memories: int | None = None,
    min_distance_km: float | None = None,
    max_distance_km: float | None = None,
) -> Generated:
    pairs = nodes * (nodes - 1) / 2
    wanted = (
        min(max(0.03 * pairs, 1.5 * nodes), 7.5 * nodes) if density is None else density * pairs
    )
    check_limit(wanted, MAX_LINKS, "links")
    fewest = min(15, max_memories if max_memories is not None else 15)
    fewest = fewest if min_memories is None else min_memories
    most = max(20, fewest) if max_memories is None else max_memories
    if fewest > most:
        raise InputError("min_memories must be at most max_memories")
    placing, linking, stocking, asking = np.random.default_rng(seed).spawn(4)
    places, parents = _grow(placing, nodes, side_km, max_link_km)
    links = [(parent, node) for node, parent in enumerate(parents) if node]
    links += _further_links(linking, places, parents, max_link_km, round(wanted) - len(links))
    notes = []
    if density is not None and len(links) < round(wanted):
        notes.append(
            f"only {len(links)} pairs of nodes are within max_link_km, "
            f"so the density is {len(links) / pairs:.3g}"
        )
    low_km, high_km = (30.0, 40.0) if demands == 1 else (10.0, 70.0)
    high_km = max(high_km, min_distance_km or 0) if max_distance_km is None else max_distance_km
    low_km = min(low_km, high_km / 2) if min_distance_km is None and low_km > high_km else low_km
    low_km = low_km if min_distance_km is None else min_distance_km
    chosen, strays = _draw_demands(asking, places, demands, low_km, high_km)
    if strays:
        notes.append(f"{strays} demands have ends outside {low_km:g} to {high_km:g} km apart")
    memories = stocking.integers(fewest, most + 1, nodes).tolist()
    reading = Reading(
        [
            {"name": f"n{i}", "x_km": place.real, "y_km": place.imag, "memories": memories[i]}
            for i, place in enumerate(places.tolist())
        ],
        [{"a": f"n{a}", "b": f"n{b}"} for a, b in sorted(links)],
        notes=notes,
    )
    return Generated(reading, [{"source": f"n{a}", "destination": f"n{b}"} for a, b in chosen])


def _grow(
    rng: np.random.Generator, count: int, side_km: float, reach_km: float
) -> tuple[NDArray[np.complex128], list[int]]:
    """Even positions, each drawn again until it is in reach of an earlier node, its parent."""
    places = np.empty(count, dtype=np.complex128)
    places[0], parents = complex(side_km / 2, side_km / 2), [-1]
    for _ in range(1000 * count):
        place = complex(*rng.uniform(0, side_km, 2))
        distances = np.abs(places[: len(parents)] - place)
        if distances.min() <= reach_km:
            places[len(parents)] = place
            parents.append(int(distances.argmin()))
            if len(parents) == count:
                return places, parents
    raise InputError("max_link_km is too short to connect the nodes: raise it, or lower side_km")


def _further_links(
    rng: np.random.Generator,
    places: NDArray[np.complex128],
    parents: list[int],
    reach_km: float,
    count: int,
) -> list[tuple[int, int]]:
    """A weighted sample without replacement: the pairs whose exponential clocks ring first."""
    if count <= 0:
        return []
    kept: list[NDArray[np.float64]] = []
    held = 0
    for node in range(1, len(places)):
        distances = np.abs(places[:node] - places[node])
        distances[parents[node]] = np.inf
        near = np.flatnonzero(distances <= reach_km)
        clocks = rng.exponential(np.exp(distances[near] / (_WAXMAN_RANGE * reach_km)))
        kept.append(np.column_stack((clocks, near, np.full(len(near), node))))
        held += len(near)
        if held > 4 * count or node == len(places) - 1:
            rows = np.concatenate(kept)
            kept = [rows[np.argsort(rows[:, 0], kind="stable")[:count]]]
            held = len(kept[0])
    return [(int(a), int(b)) for _, a, b in kept[0].tolist()]


def _draw_demands(
    rng: np.random.Generator,
    places: NDArray[np.complex128],
    count: int,
    low_km: float,
    high_km: float,
) -> tuple[list[tuple[int, int]], int]:
    """Different pairs in the range of distance, or else nearest to it, and how many are not."""
    if low_km > high_km:
        raise InputError("min_distance_km must be at most max_distance_km")
    ends = rng.integers(0, len(places), (20_000 + 100 * count if count else 0, 2))
    distances = np.abs(places[ends[:, 0]] - places[ends[:, 1]])
    misses = np.maximum(np.maximum(low_km - distances, distances - high_km), 0)
    chosen: dict[frozenset[int], tuple[int, int]] = {}
    strays = 0
    for index in np.argsort(misses, kind="stable"):
        a, b = ends[index].tolist()
        if a != b and frozenset((a, b)) not in chosen:
            chosen[frozenset((a, b))] = (a, b)
            strays += bool(misses[index])
        if len(chosen) == count:
            break
    if len(chosen) < count:
        raise InputError(f"{len(places)} nodes do not have {count} different pairs for demands")
    return list(chosen.values()), strays
