"""Exact pricing: the cheapest tree of any height for each demand, at given prices of attempts.

A link's pair costs its two ends' prices for each attempt that it takes. A swap's pair costs a fixed
multiple of its two children's. So the cheapest pair between every two nodes follows as shortest
paths do: start from the links, and join two pairs at a middle node wherever that is cheaper, until
nothing changes. The work grows with the cube of the number of nodes.
"""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from swaptree import Demand, InputError, Network, jit
from swaptree_plugins._algorithms.programs.master import Column, Prices, tree_column, usable_links

Costs = NDArray[np.float64]  # The cost of a pair between each two nodes.
Leaves = list[tuple[int, int]]  # A tree, as the far node and the depth of each link in turn.

_MAX_NODES = 2000  # One pass over these takes some seconds.
# Keeping to `max_links` multiplies the work by half its square. This much takes about a minute.
_MAX_LAYERED_WORK = 2e10
_VARIANTS = 3  # The best few swaps at the root each give a column, which saves rounds.


@jit
def _join(left: Costs, right: Costs, growth: float, ceiling: float, out: Costs) -> bool:
    """Lower `out` to the cheapest swap of a pair from `left` with one from `right`.

    A swap costs `growth` times its two pairs. Costs above `ceiling` are not worked out. The result
    says whether anything was lowered.
    """
    changed = False
    best = np.empty(len(out))
    for first in range(len(out)):
        best[:] = np.inf
        for middle in range(len(out)):
            cost = left[first, middle]
            onward = right[middle]
            if growth * cost < ceiling:
                for last in range(len(out)):
                    both = cost + onward[last]
                    # In this form the compiler turns the loop into vector instructions.
                    best[last] = both if both < best[last] else best[last]
        for last in range(len(out)):
            if last != first and growth * best[last] < min(out[first, last], ceiling):
                out[first, last] = growth * best[last]
                changed = True
    return changed


class TreePricing:
    """A pricing for `Master` that misses no tree, and so proves the bound."""

    def __init__(self, network: Network, demands: Sequence[Demand]) -> None:
        arrays = network.arrays()
        if len(arrays.names) > _MAX_NODES:
            raise InputError(
                f"it takes at most {_MAX_NODES:,} nodes, not {len(arrays.names):,}; use priced"
            )
        self._network = network
        self._names = arrays.names
        self._ends = [(arrays.numbers[d.source], arrays.numbers[d.destination]) for d in demands]
        self._growth, _ = network.level(1)
        # The usable links, once from each end.
        near_nodes, usable = usable_links(network, needs_memory=False)
        self._near = near_nodes[usable]
        self._far = arrays.targets[usable]
        self._success = arrays.success[usable]
        self._near_loads, self._far_loads = network.loads()[usable].T
        self._has_warned = False

    def __call__(self, prices: Prices) -> Iterator[Column]:
        """Yield the few cheapest trees of each demand."""
        links = np.full((len(self._names),) * 2, np.inf)
        attempt_costs = (
            self._near_loads * prices.nodes[self._near] + self._far_loads * prices.nodes[self._far]
        )
        links[self._near, self._far] = attempt_costs / self._success
        # Only a pair that could be a child of a gaining tree's root is needed.
        ceiling = float(prices.demands.max()) / self._growth
        costs = links.copy()
        while _join(costs, costs, self._growth, ceiling, costs):
            pass

        max_links = self._network.limits.max_links
        layers = [links]
        for index, (first, last) in enumerate(self._ends):
            trees = self._cheapest(links, costs, first, last)
            if trees and len(trees[0]) > max_links:
                if max_links**2 * len(links) ** 3 / 2 <= _MAX_LAYERED_WORK:
                    trees += self._cheapest_within(layers, first, last, max_links)
                else:
                    # The long tree joins the LP, so that the bound is still one.
                    self._warn()
                    yield self._column(index, first, trees[0])
            for leaves in trees:
                is_simple = len({first, *(node for node, _ in leaves)}) > len(leaves)
                if len(leaves) <= max_links and is_simple:
                    yield self._column(index, first, leaves)

    def _warn(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            logging.getLogger("swaptree").warning(
                "lp: the network is too large to apply limits.max_links to the bound, "
                "which may be higher than the paper's"
            )

    def _column(self, index: int, first: int, leaves: Leaves) -> Column:
        path = [self._names[first], *(self._names[node] for node, _ in leaves)]
        return tree_column(self._network, index, path, [depth for _, depth in leaves])

    def _cheapest(self, links: Costs, costs: Costs, first: int, last: int) -> list[Leaves]:
        """Return the cheapest few trees between two nodes, best first, by tracing `costs` back."""

        def leaves(first: int, last: int, depth: int) -> Leaves:
            if links[first, last] <= costs[first, last]:
                return [(last, depth)]
            middle = int(np.argmin(costs[first] + costs[:, last]))
            return leaves(first, middle, depth + 1) + leaves(middle, last, depth + 1)

        by_middle = self._growth * (costs[first] + costs[:, last])
        found = [
            (by_middle[middle], leaves(first, middle, 1) + leaves(middle, last, 1))
            for middle in np.argsort(by_middle, kind="stable")[:_VARIANTS].tolist()
            if by_middle[middle] < np.inf
        ]
        if links[first, last] < np.inf:
            found.append((links[first, last], [(last, 0)]))
        return [tree for _, tree in sorted(found)]

    def _cheapest_within(
        self, layers: list[Costs], first: int, last: int, max_links: int
    ) -> list[Leaves]:
        """Return the cheapest tree of at most `max_links` links, or no tree.

        `layers[n]` has the costs of trees with at most n swaps. It is extended as far as needed,
        and serves the next demand too.
        """
        while len(layers) < max_links:
            costs = layers[-1].copy()
            for left, right in zip(layers, reversed(layers), strict=True):
                _join(left, right, self._growth, np.inf, costs)
            layers.append(costs)

        def leaves(first: int, last: int, swaps: int, depth: int) -> Leaves:
            while swaps and layers[swaps - 1][first, last] <= layers[swaps][first, last]:
                swaps -= 1
            if swaps == 0:
                return [(last, depth)]
            below = swaps - 1
            sums = np.array([layers[k][first] + layers[below - k][:, last] for k in range(swaps)])
            on_left, middle = divmod(int(sums.argmin()), len(self._names))
            left = leaves(first, middle, on_left, depth + 1)
            return left + leaves(middle, last, below - on_left, depth + 1)

        if layers[-1][first, last] == np.inf:
            return []
        return [leaves(first, last, max_links - 1, 0)]
