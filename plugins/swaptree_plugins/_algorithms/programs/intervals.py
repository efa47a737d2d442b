"""Quick pricing: the cheapest tree of limited height, found as a shortest path.

Picture a link at depth k as an interval of width 2^-k, which starts at a multiple of its width. A
tree is then a walk whose intervals tile [0, 1]. With a height of at most K, a walk so far is a node
and one of 2^K positions. Every link moves the position on, so positions can be taken in order, and
the work grows only with the number of links. A walk that passes a node twice is never the cheapest,
because leaving out the loop makes no other link deeper.

A lower bound cuts off most of the search. A link whose pair costs c adds c / w^a to a tree in which
it has the width w, where 2^a is what one swap multiplies a cost by. By Hölder's inequality, links
that share a width r therefore add at least (the sum of c^(1/(1+a)))^(1+a) / r^a. The least such sum
from each node to the destination is one run of Dijkstra's search.
"""

import heapq
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from swaptree import Demand, Network, jit
from swaptree_plugins._algorithms.programs.master import Column, Prices, tree_column, usable_links
from swaptree_plugins._algorithms.search.compiling import compiled
from swaptree_plugins._algorithms.search.tiling import UNREACHED

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
# The `offsets` and `targets` of `Arrays`, each link's attempts for one pair, and its two loads.
Graph = tuple[Ints, Ints, Floats, Floats]

# The tables have an entry for each node and position. This many take a quarter of a gigabyte.
_MAX_ENTRIES = 2e7
_MAX_HEIGHT = 12
_DEPTH_CODES = 16  # A step back is stored as its node times this, plus its depth.

# Each round of column generation costs a solution of the LP, so it pays to find several columns
# for each demand. Each further one is found with the nodes of the last made a little dearer.
_VARIANTS = 4
_DEARER = 1.06
# The master's prices move on, so a column that costs up to this factor of its worth may yet gain.
_NEARLY_GAINING = 1.1


@jit
def _lower_bounds(graph: Graph, prices: Floats, destination: int, power: float) -> Floats:
    """Return each node's bound on the cost to the destination, for a whole width.

    `power` is the 1 + a of the module's docstring.
    """
    offsets, targets, attempts, loads = graph
    sums = np.full(len(prices), np.inf)
    sums[destination] = 0.0
    queue = [(0.0, destination)]
    while queue:
        total, node = heapq.heappop(queue)
        if total != sums[node]:  # It has been reached more cheaply since.
            continue
        for edge in range(offsets[node], offsets[node + 1]):
            other = targets[edge]
            if sums[other] > total:  # This check spares most of the slow powers.
                price = loads[edge, 0] * prices[node] + loads[edge, 1] * prices[other]
                further = total + (attempts[edge] * price) ** (1 / power)
                if further < sums[other]:
                    sums[other] = further
                    heapq.heappush(queue, (further, other))
    bounds: Floats = sums**power * (1 - 1e-9)
    return bounds


@jit
def _tile(
    graph: Graph,
    prices: Floats,
    scales: Floats,
    ends: tuple[int, int],
    bounds: Floats,
    exponent: float,
    ceiling: float,
    walk: Ints,
) -> tuple[float, int]:
    """Find the cheapest tree that costs less than `ceiling`, and return its cost and its links.

    `scales` has the factor on a link's cost at each depth, and `exponent` is the a of the module's
    docstring. `walk` gets each link's far node and depth, from the destination back.
    """
    offsets, targets, attempts, loads = graph
    source, destination = ends
    height = len(scales) - 1
    end = 1 << height
    costs = np.full((end + 1, len(prices)), np.inf)
    steps_back = np.empty((end + 1, len(prices)), np.int32)
    costs[0, source] = 0.0
    # By position, the factor on a bound for the width that is left.
    narrowing = (end / (end - np.arange(end + 1) + 1e-9)) ** exponent
    for position in range(end):
        for node in range(len(prices)):
            cost = costs[position, node]
            if cost + bounds[node] * narrowing[position] >= ceiling or node == destination:
                continue
            for depth in range(height, -1, -1):
                width = 1 << (height - depth)
                if position & (width - 1):  # Neither this width nor any greater is aligned here.
                    break
                next_costs = costs[position + width]
                next_steps = steps_back[position + width]
                next_narrowing = narrowing[position + width]
                for edge in range(offsets[node], offsets[node + 1]):
                    other = targets[edge]
                    price = loads[edge, 0] * prices[node] + loads[edge, 1] * prices[other]
                    total = cost + scales[depth] * attempts[edge] * price
                    if (
                        total < next_costs[other]
                        and total + bounds[other] * next_narrowing < ceiling
                    ):
                        next_costs[other] = total
                        next_steps[other] = node * _DEPTH_CODES + depth
            ceiling = min(ceiling, costs[end, destination])

    links = 0
    if costs[end, destination] < np.inf:
        position = end
        node = destination
        while position:
            before, depth = divmod(int(steps_back[position, node]), _DEPTH_CODES)
            walk[links, 0] = node
            walk[links, 1] = depth
            links += 1
            position -= 1 << (height - depth)
            node = before
    return costs[end, destination], links


class IntervalPricing:
    """A pricing for `Master`. A demand's trees may be `slack` levels taller than its shortest."""

    def __init__(self, network: Network, demands: Sequence[Demand], slack: int) -> None:
        arrays = network.arrays()
        self._network = network
        self._names = arrays.names
        self._numbers = arrays.numbers
        self._ends = [(arrays.numbers[d.source], arrays.numbers[d.destination]) for d in demands]
        _, usable = usable_links(network, needs_memory=True)
        attempts = np.full(len(usable), np.inf)
        attempts[usable] = 1 / arrays.success[usable]
        self._graph = (arrays.offsets, arrays.targets, attempts, network.loads())
        growth, _ = network.level(1)
        self._exponent = math.log2(growth)
        # For each demand, the factor on a link's cost at each depth that its trees may have.
        self._scales: list[Floats] = []
        for source, destination in self._ends:
            height = self._height(source, destination, usable, slack)
            self._scales.append(np.array([network.level(depth)[0] for depth in range(height + 1)]))
        # For each demand, the lower bounds of its last search.
        self._bounds: dict[int, Floats] = {}

    def _height(self, source: int, destination: int, usable: NDArray[np.bool_], slack: int) -> int:
        """Return the greatest height of a demand's trees, which is 0 if it has no short path."""
        offsets, targets, _, loads = self._graph
        # This is the graph that the search for one tree takes, with 1 for every link that works.
        ones = np.ones(len(usable))
        graph = (offsets, targets, usable * ones, np.ones(len(self._names)), ones, loads)
        hops = np.full(len(self._names), UNREACHED)
        compiled().hops_to(graph, destination, hops)
        if hops[source] > self._network.limits.max_links:
            return 0
        shortest = int(hops[source] - 1).bit_length()
        return min(shortest + slack, int(np.log2(_MAX_ENTRIES / len(hops))), _MAX_HEIGHT)

    def cheapest(
        self, index: int, prices: Floats, ceiling: float = np.inf, have_risen: bool = False
    ) -> tuple[float, Column | None]:
        """Return the cost of a demand's cheapest pair below `ceiling`, and its column or None.

        `have_risen` says that no price has fallen since the demand's last search. The bounds of
        that search then still hold, and need not be worked out again.
        """
        scales = self._scales[index]
        ends = self._ends[index]
        source, destination = ends
        if not (have_risen and index in self._bounds):
            self._bounds[index] = _lower_bounds(
                self._graph, prices, destination, 1 + self._exponent
            )
        bounds = self._bounds[index]
        walk = np.empty((1 << (len(scales) - 1), 2), np.int64)
        # A low ceiling cuts off far more, and twice the bound is usually enough. So it goes first.
        for limit in sorted({min(2 * bounds[source], ceiling), ceiling}):
            cost, links = _tile(
                self._graph, prices, scales, ends, bounds, self._exponent, limit, walk
            )
            if links:
                break
        nodes, depths = walk[:links][::-1].T.tolist()
        is_simple = len({source, *nodes}) > links
        if not 0 < links <= self._network.limits.max_links or not is_simple:
            return cost, None
        path = [self._names[node] for node in (source, *nodes)]
        return cost, tree_column(self._network, index, path, depths)

    def __call__(self, prices: Prices) -> Iterator[Column]:
        """Yield each demand's cheapest tree, and those that are cheapest if its nodes cost more."""
        for index, worth in enumerate(prices.demands.tolist()):
            node_prices = prices.nodes.copy()
            # An infinite worth asks for any route at all, and one is enough for that.
            variants = _VARIANTS if worth < np.inf else 1
            for variant in range(variants):
                ceiling = _NEARLY_GAINING * worth
                _, column = self.cheapest(index, node_prices, ceiling, have_risen=variant > 0)
                if column is None:
                    break
                yield column
                node_prices[[self._numbers[name] for name in column.path[1:-1]]] *= _DEARER
