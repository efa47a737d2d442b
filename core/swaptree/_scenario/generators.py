"""Generates a network from a few numbers: a chain, a grid or a random Waxman graph.

A seed always gives the same network, so the order of the random draws must not change.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swaptree._errors import InputError
from swaptree._plugins.hooks import Reading
from swaptree._reading.size_limits import MAX_LINKS, MAX_NODES, check_limit

# The size of a chain for which the scenario gives none.
_CHAIN_LINKS = 8
_CHAIN_LINK_KM = 10.0

# In a Waxman graph, a link's weight falls by 1/e over this share of the longest allowed link.
_WAXMAN_RANGE = 0.4
# By default this share of all pairs of nodes is linked. The limits on the links for each node keep
# a small network from being a tree, and a large one from growing with the square of its size.
_DEFAULT_DENSITY = 0.03
_MIN_LINKS_PER_NODE = 1.5
_MAX_LINKS_PER_NODE = 7.5
# The default range from which each node's number of memories is drawn.
_MIN_MEMORIES = 15
_MAX_MEMORIES = 20
# The default range of the distance between a demand's ends, for one demand and for several.
_ONE_DEMAND_KM = (30.0, 40.0)
_MANY_DEMANDS_KM = (10.0, 70.0)
# Placing nodes gives up after this many draws for each node, so that it always ends.
_DRAWS_PER_NODE = 1000
# Demands are chosen from a sample of pairs of nodes, because a large network has too many to list.
_SAMPLED_PAIRS = 20_000
_SAMPLED_PAIRS_PER_DEMAND = 100


class Generated(NamedTuple):
    """A generated network, and the demands that come with it."""

    reading: Reading
    demands: list[dict[str, Any]]


def generate(spec: Mapping[str, Mapping[str, Any]], has_demands: bool) -> Generated:
    """Run the generator that a scenario's `network` names.

    If the scenario has no demands, the generator adds one. For a chain or a grid, that demand
    joins the first node to the last.
    """
    if len(spec) != 1:
        raise InputError("network: name one generator: waxman, chain or grid")
    ((kind, settings),) = spec.items()
    try:
        if kind == "waxman":
            default_demands = 0 if has_demands else 1
            return _waxman(**{"demands": default_demands, **settings})
        generator: Callable[..., Reading] = _chain if kind == "chain" else _grid
        reading = generator(**settings)
    except InputError as error:
        raise InputError(f"network.{kind}: {error}") from None
    if has_demands:
        return Generated(reading, [])
    demand = {"source": reading.nodes[0]["name"], "destination": reading.nodes[-1]["name"]}
    return Generated(reading, [demand])


def _chain(
    links: int | None = None,
    length_km: float | None = None,
    total_km: float | None = None,
    spread_km: float = 0.0,
    seed: int = 1,
) -> Reading:
    """Make a straight line of nodes, named n0, n1 and so on."""
    links, length_km = _chain_size(links, length_km, total_km)
    if spread_km > length_km:
        raise InputError(f"spread_km must be at most the length of a link, {length_km:g}")
    lengths = length_km + spread_km * np.random.default_rng(seed).uniform(-1, 1, links)
    if total_km and spread_km:
        lengths *= total_km / lengths.sum()
    positions = [0.0, *np.cumsum(lengths).tolist()]
    return Reading(
        [{"name": f"n{i}", "x_km": x, "y_km": 0.0} for i, x in enumerate(positions)],
        [{"a": f"n{i}", "b": f"n{i + 1}", "length_km": d} for i, d in enumerate(lengths.tolist())],
    )


def _chain_size(
    links: int | None, length_km: float | None, total_km: float | None
) -> tuple[int, float]:
    """Return the number of links in a chain and their mean length, from those that are given."""
    if None not in (links, length_km, total_km):
        raise InputError("give at most two of links, length_km and total_km")
    if length_km is None:
        length_km = _CHAIN_LINK_KM
    if total_km is None:
        return links or _CHAIN_LINKS, length_km
    if links is None:
        links_needed = total_km / length_km if length_km else math.inf
        check_limit(links_needed, MAX_NODES - 1, "links")
        links = max(round(links_needed), 1)
    return links, total_km / links


def _grid(rows: int = 4, columns: int = 4, length_km: float = 10.0) -> Reading:
    """Make a square lattice, in which the node in row 0 and column 1 is named r0c1."""
    check_limit(rows * columns, MAX_NODES, "nodes")
    if rows * columns < 2:
        raise InputError("a grid needs at least two nodes")
    nodes = []
    links = []
    for row in range(rows):
        for column in range(columns):
            name = f"r{row}c{column}"
            nodes.append({"name": name, "x_km": column * length_km, "y_km": row * length_km})
            if column + 1 < columns:
                links.append({"a": name, "b": f"r{row}c{column + 1}", "length_km": length_km})
            if row + 1 < rows:
                links.append({"a": name, "b": f"r{row + 1}c{column}", "length_km": length_km})
    return Reading(nodes, links)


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
    """Make a connected random network in a square, in which short links are likelier than long.

    The nodes are placed along a spanning tree, which makes the network connected. Further links
    are then drawn with Waxman's weights. Positions are complex numbers, x + iy, in km.
    """
    node_pairs = nodes * (nodes - 1) / 2
    if density is None:
        wanted_links = max(_DEFAULT_DENSITY * node_pairs, _MIN_LINKS_PER_NODE * nodes)
        wanted_links = min(wanted_links, _MAX_LINKS_PER_NODE * nodes)
    else:
        wanted_links = density * node_pairs
    check_limit(wanted_links, MAX_LINKS, "links")
    min_memories, max_memories = _memory_range(min_memories, max_memories)

    # With a stream for each step, asking for more demands does not move the nodes or the links.
    position_rng, link_rng, memory_rng, demand_rng = np.random.default_rng(seed).spawn(4)
    positions, parents = _place_nodes(position_rng, nodes, side_km, max_link_km)
    links = [(parents[node], node) for node in range(1, nodes)]
    missing_links = round(wanted_links) - len(links)
    links += _further_links(link_rng, positions, parents, max_link_km, missing_links)
    notes = []
    if density is not None and len(links) < round(wanted_links):
        notes.append(
            f"only {len(links)} pairs of nodes are within max_link_km, "
            f"so the density is {len(links) / node_pairs:.3g}"
        )

    low_km, high_km = _distance_range(demands, min_distance_km, max_distance_km)
    ends, out_of_range = _draw_demands(demand_rng, positions, demands, low_km, high_km)
    if out_of_range:
        notes.append(f"{out_of_range} demands have ends outside {low_km:g} to {high_km:g} km apart")

    memories = memory_rng.integers(min_memories, max_memories + 1, nodes).tolist()
    reading = Reading(
        [
            {"name": f"n{i}", "x_km": position.real, "y_km": position.imag, "memories": memories[i]}
            for i, position in enumerate(positions.tolist())
        ],
        [{"a": f"n{a}", "b": f"n{b}"} for a, b in sorted(links)],
        notes=notes,
    )
    return Generated(reading, [{"source": f"n{a}", "destination": f"n{b}"} for a, b in ends])


def _memory_range(fewest: int | None, most: int | None) -> tuple[int, int]:
    """Fill in the range of a node's memories. A default gives way to the limit that is stated."""
    if fewest is None:
        fewest = _MIN_MEMORIES
        if most is not None:
            fewest = min(fewest, most)
    if most is None:
        most = max(_MAX_MEMORIES, fewest)
    if fewest > most:
        raise InputError("min_memories must be at most max_memories")
    return fewest, most


def _distance_range(
    demands: int, low_km: float | None, high_km: float | None
) -> tuple[float, float]:
    """Fill in the range of a demand's length. A default gives way to the limit that is stated."""
    default_low_km, default_high_km = _ONE_DEMAND_KM if demands == 1 else _MANY_DEMANDS_KM
    if high_km is None:
        high_km = max(default_high_km, low_km or 0)
    if low_km is None:
        low_km = default_low_km
        if low_km > high_km:
            low_km = high_km / 2
    return low_km, high_km


def _place_nodes(
    rng: np.random.Generator, count: int, side_km: float, reach_km: float
) -> tuple[NDArray[np.complex128], list[int]]:
    """Return each node's position, and its parent: the nearest node that was placed before it.

    The first node is at the centre, and its parent is -1. Each other position is drawn uniformly,
    again and again until it is within reach of an earlier node.
    """
    positions = np.empty(count, dtype=np.complex128)
    positions[0] = complex(side_km / 2, side_km / 2)
    parents = [-1]
    for _ in range(_DRAWS_PER_NODE * count):
        position = complex(*rng.uniform(0, side_km, 2))
        distances = np.abs(positions[: len(parents)] - position)
        if distances.min() <= reach_km:
            positions[len(parents)] = position
            parents.append(int(distances.argmin()))
            if len(parents) == count:
                return positions, parents
    raise InputError("max_link_km is too short to connect the nodes: raise it, or lower side_km")


def _further_links(
    rng: np.random.Generator,
    positions: NDArray[np.complex128],
    parents: list[int],
    reach_km: float,
    count: int,
) -> list[tuple[int, int]]:
    """Draw up to `count` links beyond the spanning tree, with Waxman's weights.

    This is weighted sampling without replacement. Each pair of nodes within reach draws an
    exponential waiting time whose rate is its weight, and the pairs with the shortest times win.
    """
    if count <= 0:
        return []
    kept: list[NDArray[np.float64]] = []  # Each row is a waiting time and the two nodes.
    held = 0
    for node in range(1, len(positions)):
        distances = np.abs(positions[:node] - positions[node])
        distances[parents[node]] = np.inf
        near = np.flatnonzero(distances <= reach_km)
        waiting_times = rng.exponential(np.exp(distances[near] / (_WAXMAN_RANGE * reach_km)))
        kept.append(np.column_stack((waiting_times, near, np.full(len(near), node))))
        held += len(near)
        # Dropping the losers now and then keeps the memory in proportion to the result.
        if held > 4 * count or node == len(positions) - 1:
            rows = np.concatenate(kept)
            kept = [rows[np.argsort(rows[:, 0], kind="stable")[:count]]]
            held = len(kept[0])
    return [(int(a), int(b)) for _, a, b in kept[0].tolist()]


def _draw_demands(
    rng: np.random.Generator,
    positions: NDArray[np.complex128],
    count: int,
    low_km: float,
    high_km: float,
) -> tuple[list[tuple[int, int]], int]:
    """Draw `count` different pairs of nodes whose distance is in the range, or nearest to it.

    Returns:
        The pairs, and how many of them are outside the range.
    """
    if low_km > high_km:
        raise InputError("min_distance_km must be at most max_distance_km")
    if count == 0:
        return [], 0
    sample_size = _SAMPLED_PAIRS + _SAMPLED_PAIRS_PER_DEMAND * count
    ends = rng.integers(0, len(positions), (sample_size, 2))
    distances = np.abs(positions[ends[:, 0]] - positions[ends[:, 1]])
    outside_km = np.maximum(np.maximum(low_km - distances, distances - high_km), 0)
    chosen: dict[frozenset[int], tuple[int, int]] = {}
    out_of_range = 0
    for index in np.argsort(outside_km, kind="stable"):
        a, b = ends[index].tolist()
        if a != b and frozenset((a, b)) not in chosen:
            chosen[frozenset((a, b))] = (a, b)
            if outside_km[index]:
                out_of_range += 1
        if len(chosen) == count:
            return list(chosen.values()), out_of_range
    raise InputError(f"{len(positions)} nodes do not have {count} different pairs for demands")
