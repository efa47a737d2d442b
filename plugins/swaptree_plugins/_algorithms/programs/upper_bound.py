"""The upper bound with propagation delay: an LP over each node's attempts and its memory time.

With propagation delay it is often memories that run out first, which the paper's LP ignores. Here
each node has a second row. For each pair that a tree delivers, with p_b the success of a swap:

- A link at depth k makes p_b^-k pairs. Each of its attempts holds a memory at both ends while it is
  busy.
- A swap at depth k fires p_b^-(k+1) times. Each time it holds its children's four qubits until its
  outcome is known, which is counted by the shortest fibre.

Waiting is left out. So no waiting, pipelined or sequential tree takes less, and no plan of such
trees beats the LP's optimum. It is solved by column generation, with a pricing like that of
`pricing`, in which a swap also pays for its memory time.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swaptree import Demand, Network, jit
from swaptree_plugins._algorithms.programs.master import Column, Master, Prices, usable_links

Costs = NDArray[np.float64]
Leaves = list[tuple[int, int]]  # A tree, as the far node and the depth of each link in turn.

# One pricing takes time with the cube of the nodes. The work is the pricings times that cube, and
# this much takes some tens of seconds.
MAX_NODES = 200
_WORK = 6e9
_MOST_PRICINGS = 2000
_LEAST_PRICINGS = 10

_VARIANTS = 3  # The best few swaps at the root each give a column, which saves rounds.
_MAX_DEPTH = 60  # No deeper tree can be run.
_NO_FIBRE_S = 1e9  # The time between nodes that no fibre joins. It is finite, as prices may be 0.


class _OutOfWork(Exception):
    """The pricings that a program may take are spent."""


class Optimum(NamedTuple):
    """The LP's answer.

    Attributes:
        bound_hz: The upper bound, or None if the work ran out before it was proved.
        memory_prices: By node, what one more memory would add to the bound.
        rates_hz: The pairs a second of each column in use.
    """

    bound_hz: float | None
    memory_prices: dict[str, float]
    rates_hz: dict[Column, float]


@jit
def _join(costs: Costs, waits_s: Costs, prices: Costs, success: float, ceiling: float) -> bool:
    """Lower the cost of each pair of nodes to that of its cheapest swap. Return whether any fell.

    `waits_s` is the time for which a swap holds memories, by the distance to an end, and `prices`
    are for memory time. Costs are symmetric, and those above `ceiling` are not worked out.
    """
    changed = False
    best = np.empty(len(costs))
    for first in range(len(costs)):
        best[:] = np.inf
        for middle in range(len(costs)):
            cost = costs[first, middle]
            if not cost < ceiling * success:
                continue
            wait_s = waits_s[first, middle]
            onward = costs[middle]
            onward_waits_s = waits_s[middle]
            held_price = prices[first] + 2 * prices[middle]
            # In this form the compiler turns the loop into vector instructions.
            for last in range(first):
                longer_s = wait_s if wait_s > onward_waits_s[last] else onward_waits_s[last]
                both = cost + onward[last] + longer_s * (held_price + prices[last])
                best[last] = both if both < best[last] else best[last]
        for last in range(first):
            if best[last] / success < min(costs[first, last] * (1 - 1e-12), ceiling):
                costs[first, last] = best[last] / success
                costs[last, first] = best[last] / success
                changed = True
    return changed


def _flights_s(network: Network) -> Costs:
    """Return the time that light takes between each two nodes, by Floyd and Warshall."""
    numbers = network.arrays().numbers
    flights_s = np.full((len(numbers), len(numbers)), _NO_FIBRE_S)
    for link in network.links:
        flights_s[numbers[link.a], numbers[link.b]] = network.hardware.flight_s(link)
        flights_s[numbers[link.b], numbers[link.a]] = network.hardware.flight_s(link)
    for middle in range(len(numbers)):
        flights_s = np.minimum(flights_s, flights_s[:, middle, None] + flights_s[middle])
    return flights_s


class UpperBound:
    """The LP for some demands.

    `holding` multiplies the time for which swaps hold memories. Above 1 it stands for waiting too.
    The optimum is then no bound, but its routes are nearer to what real trees need.
    """

    def __init__(self, network: Network, demands: Sequence[Demand], holding: float = 1.0) -> None:
        arrays = network.arrays()
        self._network = network
        self._demands = demands
        self._names = arrays.names
        self._numbers = arrays.numbers
        # The usable links, once from each end.
        near_nodes, usable = usable_links(network, needs_memory=True)
        self._near = near_nodes[usable]
        self._far = arrays.targets[usable]
        self._success = arrays.success[usable]
        self._near_loads, self._far_loads = network.loads()[usable].T
        self._busy_s = network.trips_s()[usable]
        # For a swap at one node and an end at another, the time until that end knows the outcome.
        self._waits_s = holding * (network.hardware.delay_s + _flights_s(network))
        self._pricings_left = 0

    def solved(
        self, floor: Collection[int] = (), seeds: Iterable[Column] = (), share: float = 1.0
    ) -> Optimum:
        """Solve for the lowest level of the demands in `floor`, or for the total if that is empty.

        It starts from the routes of `seeds`, and may take this `share` of the usual work.
        """
        usual = min(_WORK / len(self._names) ** 3, _MOST_PRICINGS)
        self._pricings_left = max(int(share * usual), _LEAST_PRICINGS)
        columns = (self.column(seed.demand, seed.path, seed.depths) for seed in seeds)
        master = Master(self._network, self._demands, self._pricing, columns, memories=True)
        try:
            bound_hz = master.raise_level(floor) if floor else master.raise_total()
        except _OutOfWork:
            return Optimum(None, {}, master.rates())
        _, memory_prices = np.split(master.prices().nodes, 2)
        by_node = dict(zip(self._names, memory_prices.tolist(), strict=True))
        return Optimum(bound_hz, by_node, master.rates())

    def column(self, demand: int, path: Sequence[str], depths: Sequence[int]) -> Column:
        """Return a tree's column, with the attempts and the memory time that each pair takes."""
        hardware = self._network.hardware
        attempts = []
        holds_s = [0.0] * len(path)
        # The subtrees that still wait for their right sibling, each as its depth and first place.
        waiting: list[tuple[int, int]] = []
        links = self._network.links_on(path)
        for place, (link, depth) in enumerate(zip(links, depths, strict=True)):
            attempts.append(hardware.swap_success**-depth / link.success)
            first = place
            last = place + 1
            for end in (first, last):
                holds_s[end] += attempts[-1] * hardware.busy_s(link)
            while waiting and waiting[-1][0] == depth:
                middle = first
                _, first = waiting.pop()
                ends = [self._numbers[path[first]], self._numbers[path[last]]]
                wait_s = float(self._waits_s[self._numbers[path[middle]], ends].max())
                for qubit_at in (first, middle, middle, last):
                    holds_s[qubit_at] += wait_s * hardware.swap_success**-depth
                depth -= 1
            waiting.append((depth, first))
        loads = tuple(self._network.loads_on(path))
        return Column(demand, tuple(path), tuple(depths), tuple(attempts), loads, tuple(holds_s))

    def _pricing(self, prices: Prices) -> Iterator[Column]:
        """Yield the few cheapest trees of each demand."""
        if self._pricings_left <= 0:
            raise _OutOfWork
        self._pricings_left -= 1
        swap_success = self._network.hardware.swap_success
        attempt_prices, memory_prices = np.split(prices.nodes, 2)
        links = self._link_costs(attempt_prices, memory_prices)
        costs = links.copy()
        # Only a pair that could be a child of a gaining tree's root is needed.
        ceiling = float(prices.demands.max()) * swap_success
        while _join(costs, self._waits_s, memory_prices, swap_success, ceiling):
            pass

        def swap_costs(first: int, last: int) -> Costs:
            """Return the cost of a pair between two nodes, for each node that could swap it."""
            waits_s = np.maximum(self._waits_s[first], self._waits_s[last])
            held = waits_s * (memory_prices[first] + 2 * memory_prices + memory_prices[last])
            by_middle: Costs = (costs[first] + costs[last] + held) / swap_success
            return by_middle

        def leaves(first: int, last: int, depth: int) -> Leaves:
            """Trace the cheapest pair between two nodes back to its links."""
            if links[first, last] <= costs[first, last] * (1 + 1e-12) or depth == _MAX_DEPTH:
                return [(last, depth)]
            middle = int(np.argmin(swap_costs(first, last)))
            return leaves(first, middle, depth + 1) + leaves(middle, last, depth + 1)

        for index, demand in enumerate(self._demands):
            first = self._numbers[demand.source]
            last = self._numbers[demand.destination]
            trees = []
            if links[first, last] < np.inf:
                trees.append([(last, 0)])
            roots = swap_costs(first, last)
            for middle in np.argsort(roots, kind="stable")[:_VARIANTS].tolist():
                if roots[middle] < np.inf:
                    trees.append(leaves(first, middle, 1) + leaves(middle, last, 1))
            for tree in trees:
                nodes, depths = zip(*tree, strict=True)
                if max(depths) < _MAX_DEPTH:
                    yield self.column(index, [self._names[n] for n in (first, *nodes)], depths)

    def _link_costs(self, attempt_prices: Costs, memory_prices: Costs) -> Costs:
        """Return the cost of a pair on the link between each two nodes, or infinity for none."""
        near = self._near
        far = self._far
        for_attempts = (
            self._near_loads * attempt_prices[near] + self._far_loads * attempt_prices[far]
        )
        for_memories = self._busy_s * (memory_prices[near] + memory_prices[far])
        links = np.full(self._waits_s.shape, np.inf)
        links[near, far] = (for_attempts + for_memories) / self._success
        return links
