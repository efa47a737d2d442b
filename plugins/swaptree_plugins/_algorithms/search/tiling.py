"""Decides whether any tree reaches a given latency, by searching paths and shapes at once.

At a given root latency, each link has a greatest depth k at which it is still fast enough. Picture
it as an interval of width 2^-k, which has to start at a multiple of its width. A path carries a
fast enough tree exactly when its links' intervals fit in order into [0, 1]:

    depths 2, 2, 1      |--AB--|--BC--|------CD------|      fits
    depths 2, 1, 2      |--AB--|      |------BC------|--CD--|      does not

So a walk from the source needs to remember only the *position* that it has reached, and a smaller
one is better. A *label* is such a walk. Labels spread breadth first, which keeps to the limit on
links and prefers short paths. A label is dropped if another at its node is no worse in every way.

Three things can make more than one label at a node worth keeping:

- If a node may split its attempts freely, a label also holds what its last link takes there.
- If some nodes must not be passed twice, a label holds which of those it has passed.
- If ages are limited, the intervals must leave no gap, and labels with different positions are not
  compared. A position then fixes the swap at its node: at an odd multiple of 2^-j, that node's two
  qubits are stored up to depth j.

The functions here are plain Python, and `compiling` has the same ones compiled. Positions are whole
numbers, in units of 2^-60.
"""

import math

import numpy as np
from numpy.typing import NDArray

from swaptree import Demand, Network

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
# The `offsets`, `targets` and `success` of `Arrays`, each node's attempts a second, each link's
# most attempts a second on one lane, and each link's two loads.
Graph = tuple[Ints, Ints, Floats, Floats, Floats, Floats]
Levels = tuple[Floats, Floats]  # The scale and the offset of `Network.level`, by depth.
# Each node's bit if it is tracked and else 0, the deepest link for a swap at each depth, and
# whether that limit applies.
Rules = tuple[Ints, Ints, bool]

DEPTHS = 61
_ONE = 1 << (DEPTHS - 1)
# With ages limited, a node's labels are spread by position over this many lists. It is a prime,
# because positions tend to be multiples of powers of two.
BUCKETS = 61
UNREACHED = 1 << 30  # More links than any path has.

# What `fit` returns in place of a label.
NO_TREE = -1
TOO_LARGE = -2  # The table of labels is full.
TOO_LONG = -3  # The work is spent.

_DROPPED = -1  # The depth of a label that is not to be extended.

LABEL = np.dtype(
    [
        ("node", np.int32),  # Where the walk ends.
        ("parent", np.int32),  # The label of the same walk without its last link.
        ("next", np.int32),  # The next label in its node's list, or -1.
        ("edge", np.int32),  # Its last link.
        ("hops", np.int32),  # Its number of links.
        ("depth", np.int32),  # The depth of its last link, or _DROPPED.
        ("position", np.int64),  # Where its last interval ends.
        ("visited", np.int64),  # The bits of the tracked nodes that it has passed.
        ("load", np.float64),  # The attempts a second that its last link takes at its node.
    ]
)


def lanes_hz(network: Network) -> Floats:
    """For each entry of `arrays().targets`, return the most attempts a second of one lane."""
    with np.errstate(divide="ignore"):
        return 1 / network.trips_s()


def capacities_hz(network: Network, demand: Demand) -> Floats:
    """Return each node's attempts a second, or 0 if it lacks the memories for such a tree."""
    arrays = network.arrays()
    memories_needed = np.full(len(arrays.names), 2)
    memories_needed[arrays.numbers[demand.source]] = 1
    memories_needed[arrays.numbers[demand.destination]] = 1
    return np.where(arrays.memories >= memories_needed, arrays.attempt_rate_hz, 0.0)


def hops_to(graph: Graph, destination: int, hops: Ints) -> float:
    """Lower `hops` to the fewest links from each node. Return the highest rate of any link."""
    offsets, targets, success, capacities, lanes_hz, _ = graph
    hops[destination] = 0
    queue = np.empty(len(capacities), np.int64)
    queue[0] = destination
    head = 0
    tail = 1
    best_hz = 0.0
    while head < tail:
        node = queue[head]
        head += 1
        for edge in range(offsets[node], offsets[node + 1]):
            other = targets[edge]
            rate_hz = success[edge] * min(capacities[node], capacities[other], lanes_hz[edge])
            best_hz = max(best_hz, rate_hz)
            if rate_hz > 0 and hops[other] > hops[node] + 1:
                hops[other] = hops[node] + 1
                queue[tail] = other
                tail += 1
    return best_hz


def _swap_depth(position: int) -> int:
    """Return the depth of the vertices that a swap at this position joins."""
    if position == 0 or position == _ONE:
        return 1
    lowest_bit = position & -position
    return DEPTHS - math.frexp(float(lowest_bit))[1]


def _is_beaten(
    new: tuple[int, float, int, int],
    same_position_only: bool,
    labels: NDArray[np.void],
    list_heads: Ints,
    list_number: int,
    work: Ints,
) -> bool:
    """Return whether a label in a list is no worse than a new one, and unlink those it beats.

    `new` is the new label's position, load, visited nodes and number of links.
    """
    position, load, visited, hops = new
    previous = -1
    index = list_heads[list_number]
    while index >= 0:
        rival = labels[index]
        work[0] -= 1
        ahead = rival["position"] - position
        if ahead == 0 or not same_position_only:
            if ahead <= 0 and rival["load"] <= load and not rival["visited"] & ~visited:
                return True
            if ahead >= 0 and rival["load"] >= load and not visited & ~rival["visited"]:
                if rival["hops"] == hops:  # One with fewer links is still worth extending.
                    rival["depth"] = _DROPPED
                index = rival["next"]
                if previous < 0:
                    list_heads[list_number] = index
                else:
                    labels[previous]["next"] = index
                continue
        previous = index
        index = rival["next"]
    return False


def fit(
    graph: Graph,
    ends: tuple[int, int, int],
    rules: Rules,
    halves: bool,
    needs_hz: Floats,
    links_to_go: Ints,
    labels: NDArray[np.void],
    list_heads: Ints,
    work: Ints,
) -> int:
    """Return a label that reaches the destination, or else NO_TREE, TOO_LARGE or TOO_LONG.

    Args:
        graph: The network.
        ends: The source, the destination, and the most links.
        rules: The nodes that must not be passed twice, and the limits on age.
        halves: Whether an inner node gives each link at most half of its attempts.
        needs_hz: The pairs a second that a link needs at each depth that it may have.
        links_to_go: The fewest links from each node to the destination.
        labels: Room for the labels. They are added in order, so it is also the queue.
        list_heads: The first label of each list, which must start as -1. There is one list for each
            node, or BUCKETS of them with ages limited.
        work: One number: the comparisons of labels that may still be made. It is counted down.
    """
    offsets, targets, success, capacities, lanes_hz, loads = graph
    source, destination, max_links = ends
    tracked_bits, deepest, limits_ages = rules
    narrowest = _ONE >> (len(needs_hz) - 1)
    first = labels[0]
    first["node"] = source
    first["parent"] = -1
    first["hops"] = 0
    first["depth"] = 0
    first["position"] = 0
    first["visited"] = 0
    first["load"] = 0.0

    count = 1
    index = -1
    while index + 1 < count:
        index += 1
        label = labels[index]
        if label["depth"] == _DROPPED:
            continue
        node = label["node"]
        start = label["position"]
        hops = label["hops"] + 1
        near_hz = capacities[node] - label["load"]
        if halves and node != source:
            near_hz = capacities[node] / 2
        max_depth = len(needs_hz) - 1
        if limits_ages:
            max_depth = min(deepest[_swap_depth(start)], max_depth)

        for edge in range(offsets[node], offsets[node + 1]):
            other = targets[edge]
            if other == source or hops + links_to_go[other] > max_links:
                continue
            if tracked_bits[other] & label["visited"]:
                continue
            is_last = other == destination
            far_hz = capacities[other]
            if halves and not is_last:
                far_hz /= 2
            far_load = loads[edge, 1]
            rate_hz = success[edge] * min(
                near_hz / loads[edge, 0], far_hz / far_load, lanes_hz[edge]
            )

            # A narrower interval leaves more room, but takes more of the far node's attempts.
            for depth in range(max_depth, 0, -1):
                if needs_hz[depth] > rate_hz:
                    continue
                width = _ONE >> depth
                position = ((start + width - 1) & -width) + width  # It starts on a multiple.
                if position > _ONE or (_ONE - position) // narrowest < links_to_go[other]:
                    break
                list_number = other
                if limits_ages:
                    if position != start + width:
                        break
                    if depth > deepest[_swap_depth(position)] or is_last != (position == _ONE):
                        continue
                    list_number = other * BUCKETS + position // narrowest % BUCKETS
                load = 0.0
                if not halves:
                    load = needs_hz[depth] / success[edge] * far_load
                visited = label["visited"] | tracked_bits[other]

                candidate = (position, load, visited, hops)
                if not _is_beaten(candidate, limits_ages, labels, list_heads, list_number, work):
                    if work[0] < 0:
                        return TOO_LONG
                    if count == len(labels):
                        return TOO_LARGE
                    new = labels[count]
                    new["node"] = other
                    new["parent"] = index
                    new["next"] = list_heads[list_number]
                    new["edge"] = edge
                    new["hops"] = hops
                    new["depth"] = depth
                    new["position"] = position
                    new["visited"] = visited
                    new["load"] = load
                    if is_last:
                        return count
                    list_heads[list_number] = count
                    count += 1
                if halves and not limits_ages:  # Then nothing is gained by a wider interval.
                    break
    return NO_TREE


def _reach(depths: Ints, start: int, stop: int, depth: int) -> int:
    """Return the first link from `start` towards `stop` that does not fit one vertex at `depth`."""
    direction = 1 if stop > start else -1
    position = 0
    for link in range(start, stop, direction):
        width = _ONE >> depths[link]
        position = ((position + width - 1) & -width) + width
        if position > _ONE >> depth:
            return link
    return stop


def trace(labels: NDArray[np.void], found: int, nodes: Ints, edges: Ints, depths: Ints) -> None:
    """Fill in a label's walk, and the most even tree in which no link is deeper than it was put.

    The intervals may have gaps between them, so their depths are not yet those of a tree.
    """
    for link in range(len(edges) - 1, -1, -1):
        label = labels[found]
        nodes[link] = labels[label["parent"]]["node"]
        nodes[link + 1] = label["node"]
        edges[link] = label["edge"]
        depths[link] = label["depth"]
        found = label["parent"]

    # For each link, the end and the depth of the highest vertex that starts with it.
    vertex_ends = np.empty(len(edges), np.int64)
    vertex_depths = np.empty(len(edges), np.int64)
    vertex_ends[0] = len(edges)
    vertex_depths[0] = 0
    for first in range(len(edges)):
        last = vertex_ends[first]
        depth = vertex_depths[first]
        while last - first > 1:
            # Swap as near the middle as lets both halves fit, and go on with the left half.
            depth += 1
            latest = _reach(depths, first, last - 1, depth)
            earliest = _reach(depths, last - 1, first, depth) + 1
            middle = min(max((first + last + 1) // 2, earliest), latest)
            vertex_ends[middle] = last
            vertex_depths[middle] = depth
            last = middle
        depths[first] = depth


def latency(
    graph: Graph,
    levels: Levels,
    nodes: Ints,
    edges: Ints,
    depths: Ints,
    halves: bool,
    high_s: float,
) -> float:
    """Return the least root latency of one tree, by bisection. It is known to manage `high_s`."""
    _, _, success, capacities, lanes_hz, loads = graph
    scales, offsets_s = levels
    low_s = 1e-30
    while high_s > low_s * (1 + 1e-13):
        latency_s = math.sqrt(low_s * high_s)
        fits = True
        before_hz = 0.0  # What the link before takes at the node between the two.
        for link in range(len(edges)):
            depth = depths[link]
            edge = edges[link]
            attempts_hz = scales[depth] / (latency_s - offsets_s[depth]) / success[edge]
            own_hz = attempts_hz * loads[edge, 0]
            taken_hz = before_hz + own_hz
            if halves and link > 0:
                taken_hz = 2 * max(before_hz, own_hz)
            if not (0 < attempts_hz <= lanes_hz[edge] and taken_hz <= capacities[nodes[link]]):
                fits = False
            before_hz = attempts_hz * loads[edge, 1]
        if fits and before_hz <= capacities[nodes[-1]]:
            high_s = latency_s
        else:
            low_s = latency_s
    return high_s
