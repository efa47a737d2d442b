"""The bound under light: an LP over each node's attempts and its memory time.

For each pair that a tree delivers, a link at depth k makes p_b^-k pairs, and each attempt holds a
memory at both ends while it is busy. A swap at depth k fires p_b^-(k+1) times, and holds its
children's four slots until its outcome is known, by the shortest fibre. Waiting is left out, so no
waiting, pipelined or sequential tree takes less.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swaptree import Demand, Network, jit
from swaptree_plugins._algorithms.programs.master import Column, Master, Prices

Costs = NDArray[np.float64]

MAX_NODES = 200
_WORK = 6e9  # Of one program: its pricings, times the cube of the nodes.
_MOST_PRICINGS = 2000
_VARIANTS = 3  # The best swaps at the root that each give a column.
_MAX_DEPTH = 60


class _GaveUp(Exception):
    pass


class Optimum(NamedTuple):
    """`bound_hz` is None if the work ran out before it was proved."""

    bound_hz: float | None
    memory_prices: dict[str, float]
    rates_hz: dict[Column, float]


@jit
def _join(costs: Costs, waits_s: Costs, prices: Costs, success: float, most: float) -> bool:
    """Lower the symmetric `costs` to those of the cheapest swap. `prices` are for memory time."""
    changed, best = False, np.empty(len(costs))
    for first in range(len(costs)):
        best[:] = np.inf
        for middle in range(len(costs)):
            cost, wait_s = costs[first, middle], waits_s[first, middle]
            if cost < most * success:
                onward, onward_s, held = (
                    costs[middle],
                    waits_s[middle],
                    prices[first] + 2 * prices[middle],
                )
                for last in range(first):
                    longer_s = wait_s if wait_s > onward_s[last] else onward_s[last]
                    both = cost + onward[last] + longer_s * (held + prices[last])
                    best[last] = both if both < best[last] else best[last]
        for last in range(first):
            if best[last] / success < min(costs[first, last] * (1 - 1e-12), most):
                costs[first, last] = costs[last, first] = best[last] / success
                changed = True
    return changed


class Ceiling:
    """`holding` multiplies the swaps' holding time. Above 1 it stands for waiting too."""

    def __init__(self, network: Network, demands: Sequence[Demand], holding: float = 1.0) -> None:
        self._network, self._demands, arrays = network, demands, network.arrays()
        self._names, self._numbers, count = arrays.names, arrays.numbers, len(arrays.names)
        starts = np.repeat(np.arange(count), np.diff(arrays.offsets))
        alive = (arrays.attempt_rate_hz > 0) & (arrays.memories > 0)
        usable = (arrays.success > 1e-100) & alive[starts] & alive[arrays.targets]
        self._links = starts[usable], arrays.targets[usable], arrays.success[usable]
        self._loads, self._busy_s = network.loads()[usable].T, network.trips_s()[usable]
        flights_s = np.full((count, count), 1e9)
        for link in network.links:
            a, b = arrays.numbers[link.a], arrays.numbers[link.b]
            flights_s[a, b] = flights_s[b, a] = network.hardware.flight_s(link)
        for middle in range(count):
            flights_s = np.minimum(flights_s, flights_s[:, middle, None] + flights_s[middle])
        self._waits_s = holding * (network.hardware.delay_s + flights_s)
        self._left = 0

    def solved(
        self, floor: Collection[int] = (), seeds: Iterable[Column] = (), share: float = 1.0
    ) -> Optimum:
        """For the lowest level of the demands in `floor`, or for the total if that is empty.

        It may take this `share` of the usual work.
        """
        self._left = max(int(share * min(_WORK / len(self._names) ** 3, _MOST_PRICINGS)), 10)
        known = (self.column(c.demand, c.path, c.depths) for c in seeds)
        master = Master(self._network, self._demands, self._pricing, known, memories=True)
        try:
            bound_hz = master.raise_level(floor) if floor else master.raise_total()
        except _GaveUp:
            return Optimum(None, {}, master.rates())
        prices = master.prices().nodes[len(self._names) :].tolist()
        return Optimum(bound_hz, dict(zip(self._names, prices, strict=True)), master.rates())

    def column(self, demand: int, path: Sequence[str], depths: Sequence[int]) -> Column:
        hardware, holds_s, attempts = self._network.hardware, [0.0] * len(path), []
        stack: list[tuple[int, int]] = []  # The depth and the first end of each finished vertex.
        for place, (link, depth) in enumerate(
            zip(self._network.links_on(path), depths, strict=True)
        ):
            attempts.append(hardware.swap_success**-depth / link.success)
            first, last = place, place + 1
            for end in (first, last):
                holds_s[end] += attempts[-1] * hardware.busy_s(link)
            while stack and stack[-1][0] == depth:
                middle, first = first, stack.pop()[1]
                ends = [self._numbers[path[end]] for end in (first, last)]
                wait_s = float(self._waits_s[self._numbers[path[middle]], ends].max())
                for end in (first, middle, middle, last):
                    holds_s[end] += wait_s * hardware.swap_success**-depth
                depth -= 1
            stack.append((depth, first))
        loads = tuple(self._network.loads_on(path))
        return Column(demand, tuple(path), tuple(depths), tuple(attempts), loads, tuple(holds_s))

    def _pricing(self, prices: Prices) -> Iterator[Column]:
        if (left := self._left) <= 0:
            raise _GaveUp
        self._left = left - 1
        (a, b, success), swap = self._links, self._network.hardware.swap_success
        attempts, memories = np.split(prices.nodes, 2)
        links = np.full(self._waits_s.shape, np.inf)
        each = self._loads[0] * attempts[a] + self._loads[1] * attempts[b]
        links[a, b] = (each + self._busy_s * (memories[a] + memories[b])) / success
        costs = links.copy()
        while _join(costs, self._waits_s, memories, swap, float(prices.demands.max()) * swap):
            pass

        def swaps(first: int, last: int) -> Costs:
            waits_s = np.maximum(self._waits_s[first], self._waits_s[last])
            held = waits_s * (memories[first] + 2 * memories + memories[last])
            by_middle: Costs = (costs[first] + costs[last] + held) / swap
            return by_middle

        def leaves(first: int, last: int, depth: int) -> list[tuple[int, int]]:
            """Each link's far node and depth."""
            if links[first, last] <= costs[first, last] * (1 + 1e-12) or depth == _MAX_DEPTH:
                return [(last, depth)]
            middle = int(np.argmin(swaps(first, last)))
            return leaves(first, middle, depth + 1) + leaves(middle, last, depth + 1)

        for index, demand in enumerate(self._demands):
            first, last = self._numbers[demand.source], self._numbers[demand.destination]
            roots, found = swaps(first, last), [[(last, 0)]] * bool(links[first, last] < np.inf)
            for middle in np.argsort(roots, kind="stable")[:_VARIANTS].tolist():
                if roots[middle] < np.inf:
                    found.append(leaves(first, middle, 1) + leaves(middle, last, 1))
            for tree in found:
                nodes, depths = zip(*tree, strict=True)
                if max(depths) < _MAX_DEPTH:  # No deeper tree can be run.
                    yield self.column(index, [self._names[n] for n in (first, *nodes)], depths)
