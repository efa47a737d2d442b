"""The search over paths and shapes at once.

At a given root latency each link has a greatest depth k at which it is fast enough. A path
carries a tree exactly when its links fit side by side in [0, 1], each as an aligned interval of
width 2^-k. So a label holds the position that a walk has reached, and a smaller one is better.
Labels spread breadth first, which keeps to the limit on links and prefers short paths.

When a node may split its attempts freely, a label also holds what its last link takes there.
When ages are limited, the intervals must leave no gap, because a position then fixes the swap at
that node: at an odd multiple of 2^-j, its two qubits are stored up to depth j.
"""

import math

import numpy as np
from numpy.typing import NDArray

from swaptree import jit

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Graph = tuple[Ints, Ints, Floats, Floats]  # Row offsets, targets, success, node capacities.
Levels = tuple[Floats, Floats]  # `Network.level`, by depth.
Rules = tuple[Ints, Ints, bool]  # Tracked nodes' bits, the deepest link by swap, whether it holds.

DEPTHS = 61
_ONE = 1 << (DEPTHS - 1)
_MAX_LABELS = 1 << 22
_MAX_WORK = 400_000_000
_LABEL = np.dtype(
    [(name, np.int32) for name in ("node", "parent", "next", "edge", "hops", "depth")]
    + [("position", np.int64), ("visited", np.int64), ("load", np.float64)]
)


@jit
def _hops_to(graph: Graph, destination: int) -> tuple[Ints, float]:
    """Each node's fewest links to the destination, and the highest rate of any link."""
    offsets, targets, success, capacities = graph
    hops = np.full(len(capacities), 1 << 30)
    queue = np.empty(len(capacities), np.int64)
    hops[destination], queue[0] = 0, destination
    head, tail, best_hz = 0, 1, 0.0
    while head < tail:
        node = queue[head]
        head += 1
        for edge in range(offsets[node], offsets[node + 1]):
            other = targets[edge]
            rate_hz = success[edge] * min(capacities[node], capacities[other])
            best_hz = max(best_hz, rate_hz)
            if rate_hz > 0 and hops[other] > hops[node] + 1:
                hops[other], queue[tail] = hops[node] + 1, other
                tail += 1
    return hops, best_hz


@jit
def _swap_depth(position: int) -> int:
    """The depth of the vertices that a swap at this position joins."""
    if position == 0 or position == _ONE:
        return 1
    return DEPTHS - math.frexp(float(position & -position))[1]


@jit
def _fit(
    graph: Graph,
    job: tuple[int, int, int],
    rules: Rules,
    halves: bool,
    needs_hz: Floats,
    remaining: Ints,
    labels: NDArray[np.void],
) -> int:
    """The label that reaches the destination: -1 if none can, -2 if the search grew too large."""
    offsets, targets, success, capacities = graph
    source, destination, max_links = job
    tracked, deepest, aged = rules
    narrowest = _ONE >> (len(needs_hz) - 1)
    lists = np.full(len(capacities) * (64 if aged else 1), -1, np.int32)
    first = labels[0]
    first["node"], first["parent"], first["hops"], first["depth"] = source, -1, 0, 0
    first["position"], first["visited"], first["load"] = 0, 0, 0.0
    index, count, work = -1, 1, 0
    while index + 1 < count:
        index += 1
        label = labels[index]
        node, start, hops = label["node"], label["position"], label["hops"] + 1
        if label["depth"] < 0:
            continue
        spare_hz = capacities[node] / 2 if halves and index else capacities[node] - label["load"]
        limit = min(deepest[_swap_depth(start)], len(needs_hz) - 1) if aged else len(needs_hz) - 1
        for edge in range(offsets[node], offsets[node + 1]):
            other = targets[edge]
            if other == source or hops + remaining[other] > max_links:
                continue
            if tracked[other] & label["visited"]:
                continue
            last = other == destination
            room_hz = capacities[other] / 2 if halves and not last else capacities[other]
            rate_hz = success[edge] * min(spare_hz, room_hz)
            for depth in range(limit, 0, -1):
                if needs_hz[depth] > rate_hz:
                    continue
                width = _ONE >> depth
                position = ((start + width - 1) & -width) + width
                if position > _ONE or (_ONE - position) // narrowest < remaining[other]:
                    break
                if aged:
                    if position != start + width:
                        break
                    if depth > deepest[_swap_depth(position)] or last != (position == _ONE):
                        continue
                load = 0.0 if halves else needs_hz[depth] / success[edge]
                visited = label["visited"] | tracked[other]
                key = other * 64 + position // narrowest % 61 if aged else other
                beaten, previous, rival_index = False, -1, lists[key]
                while rival_index >= 0 and not beaten:
                    rival = labels[rival_index]
                    work += 1
                    ahead = rival["position"] - position
                    if ahead == 0 or not aged:
                        beaten = ahead <= 0 and rival["load"] <= load
                        beaten = beaten and not rival["visited"] & ~visited
                        worse = ahead >= 0 and rival["load"] >= load
                        if not beaten and worse and not visited & ~rival["visited"]:
                            if rival["hops"] == hops:  # One with fewer links is still of use.
                                rival["depth"] = -1
                            if previous < 0:
                                lists[key] = rival["next"]
                            else:
                                labels[previous]["next"] = rival["next"]
                            rival_index = rival["next"]
                            continue
                    previous, rival_index = rival_index, rival["next"]
                if not beaten:
                    if count == len(labels) or work > _MAX_WORK:
                        return -2
                    new = labels[count]
                    new["node"], new["parent"], new["edge"] = other, index, edge
                    new["hops"], new["depth"], new["next"] = hops, depth, lists[key]
                    new["position"], new["visited"], new["load"] = position, visited, load
                    if last:
                        return count
                    lists[key] = count
                    count += 1
                if halves and not aged:  # Nothing is gained by a wider interval.
                    break
    return -1


@jit
def _reach(depths: Ints, start: int, stop: int, step: int, depth: int) -> int:
    """The first link, going from `start`, that does not fit into one vertex at `depth`."""
    position = 0
    for link in range(start, stop, step):
        width = _ONE >> depths[link]
        position = ((position + width - 1) & -width) + width
        if position > _ONE >> depth:
            return link
    return stop


@jit
def _close_gaps(depths: Ints) -> Ints:
    """The most even tree in which no link is deeper than in `depths`."""
    exact = depths.copy()
    pending = [(0, len(depths), 0)]
    while pending:
        first, last, depth = pending.pop()
        if last - first == 1:
            exact[first] = depth
            continue
        latest = _reach(depths, first, last - 1, 1, depth + 1)
        earliest = _reach(depths, last - 1, first, -1, depth + 1) + 1
        middle = min(max((first + last + 1) // 2, earliest), latest)
        pending.append((first, middle, depth + 1))
        pending.append((middle, last, depth + 1))
    return exact


@jit
def _latency(
    graph: Graph, levels: Levels, walk: Ints, edges: Ints, depths: Ints, halves: bool, high_s: float
) -> float:
    """The least root latency of one tree, which is known to manage `high_s`."""
    success, capacities = graph[2], graph[3]
    low_s = levels[1][depths.max()] + 1e-30
    while high_s > low_s * (1 + 1e-13):
        latency_s, fits, before_hz = math.sqrt(low_s * high_s), True, 0.0
        for link in range(len(edges)):
            depth = depths[link]
            load_hz = levels[0][depth] / (latency_s - levels[1][depth]) / success[edges[link]]
            both_hz = 2 * max(before_hz, load_hz) if halves and link else before_hz + load_hz
            fits, before_hz = fits and both_hz <= capacities[walk[link]], load_hz
        if fits and before_hz <= capacities[walk[-1]]:
            high_s = latency_s
        else:
            low_s = latency_s
    return high_s


@jit
def fastest(
    graph: Graph,
    job: tuple[int, int, int],
    levels: Levels,
    rules: Rules,
    halves: bool,
    low_s: float,
    high_s: float,
) -> tuple[Ints, Ints, float, bool]:
    """The walk, depths and latency of the fastest tree of two links or more, between two latencies.

    `job` is the source, the destination and the most links. The walk is empty if there is no
    tree. The last value says whether every search ran to its end.
    """
    source, destination, max_links = job
    walk = depths = np.empty(0, np.int64)
    remaining, best_hz = _hops_to(graph, destination)
    if remaining[source] > max_links:
        return walk, depths, high_s, True
    labels = np.empty(4096 + 8 * len(remaining), _LABEL)
    most = min(DEPTHS, max_links, len(remaining) - 1)
    # Halves are quick to search and at least half as fast, so they give the first bound.
    scouting = not halves and not rules[2]
    probe_s = low_s * (1 + 1e-10) if low_s else high_s
    low_s = max(low_s, levels[0][1] / best_hz + levels[1][1]) * (1 - 1e-9)
    complete, closing = True, False
    while low_s < high_s:
        count = 1
        while count < most and (probe_s - levels[1][count]) * best_hz >= levels[0][count]:
            count += 1
        needs_hz = levels[0][:count] / (probe_s - levels[1][:count])
        found = _fit(graph, job, rules, halves or scouting, needs_hz, remaining, labels)
        if found == -2 and len(labels) < _MAX_LABELS:
            labels = np.empty(min(16 * len(labels), _MAX_LABELS), _LABEL)
            continue
        complete = complete and found != -2
        if found >= 0:
            links = labels[found]["hops"]
            walk, edges = np.full(links + 1, source), np.empty(links, np.int64)
            depths = np.empty(links, np.int64)
            for link in range(links - 1, -1, -1):
                label = labels[found]
                walk[link + 1], edges[link] = label["node"], label["edge"]
                depths[link], found = label["depth"], label["parent"]
            depths = _close_gaps(depths)
            high_s = _latency(graph, levels, walk, edges, depths, halves, probe_s)
        elif scouting:
            scouting = False
            continue
        elif closing or probe_s >= high_s:
            break
        else:
            low_s = probe_s
        # Halve the range, but often try just under the best so far, which may prove it optimal.
        closing = len(walk) > 0 and not closing and high_s < 1.5 * low_s
        if not len(walk):
            probe_s = high_s
        else:
            probe_s = high_s * (1 - 1e-10) if closing else math.sqrt(low_s * high_s)
    return walk, depths, high_s, complete
