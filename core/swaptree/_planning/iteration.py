"""ITER, the paper's greedy way to get many trees from an algorithm that finds one.

Each demand offers its best tree. The fastest offer is installed, and the demands offer again on
the residual network, until none has a tree.

Asking every demand again after each tree is the main cost. An *exact* algorithm never finds a
faster tree on less capacity, so its old offer is an upper bound on its next one. That offer is
checked only when it reaches the top of the heap, and it still stands if no later tree has touched
its path.
"""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from swaptree._errors import InputError
from swaptree._model.objectives import Objective, still_wanted
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Tree
from swaptree._network.network import Network
from swaptree._planning.fairness import grown, level_up
from swaptree._planning.targets import Find, TreeFinder, throttled

MAX_TREES = 20_000  # With no least rate and ample memories, ever slower trees could go on for ever.


def iterate(
    network: Network,
    demands: Sequence[Demand],
    find: Find,
    objective: ObjectiveName = "total",
    *,
    exact: bool = False,
) -> list[Tree]:
    """Run ITER: install the fastest tree of any demand, and repeat until none is left.

    Each demand's `min_fidelity` and `max_rate_hz` are kept.

    Args:
        network: What the nodes have left.
        demands: The demands, each with an id of its own.
        find: A function `find(network, demand)` that returns one tree or None.
        objective: Under "fair" or "fair-key", every demand is first raised to a common level of
            pairs a second for its weight.
        exact: Whether less capacity can never make `find` return a faster tree. It is then called
            less often.

    Returns:
        The trees, each with the id of its demand.

    Raises:
        InputError: If the plan grows past 20,000 trees.
    """
    finder = TreeFinder(find)
    if not Objective(objective).is_fair:
        return _fastest_first(network, demands, finder, exact)
    trees = level_up(network, demands, finder)
    trees += _fastest_first(network.after(trees), still_wanted(demands, trees), finder, exact)
    return grown(network, demands, trees)


def one_each(network: Network, demands: Sequence[Demand], find: Find) -> list[Tree]:
    """Return one tree for each demand in turn, on what the earlier ones left."""
    finder = TreeFinder(find)
    trees = []
    for demand in demands:
        if best := _best_tree(network, demand, finder):
            _, tree = best
            trees.append(tree)
            network = network.after([tree])
    return trees


def _best_tree(network: Network, demand: Demand, finder: TreeFinder) -> tuple[float, Tree] | None:
    """Return the best tree's rate at full speed, and that tree held to `max_rate_hz`.

    Offers are ranked by the full rate, which tells how few attempts each of their pairs costs.
    """
    fastest = finder.tree(network, demand)
    if fastest is None:
        return None
    held = throttled(network, fastest, demand, demand.max_rate_hz)
    if held is None:
        return None
    return fastest.rate_hz, held


class _Offer(NamedTuple):
    """A demand's best tree, ordered so that a heap gives the fastest first."""

    negated_rate_hz: float
    demand_index: int
    trees_installed: int  # How many trees had been installed when it was found.
    tree: Tree


def _fastest_first(
    network: Network, demands: Sequence[Demand], finder: TreeFinder, exact: bool
) -> list[Tree]:
    """Install the fastest offer again and again, as the module's docstring describes."""
    trees: list[Tree] = []
    wanted = list(demands)  # Each demand, with its `max_rate_hz` cut to what it still lacks.
    last_used: dict[str, int] = {}  # By node, how many trees there were after its latest.
    offers: list[_Offer] = []

    def ask(index: int) -> None:
        if best := _best_tree(network, wanted[index], finder):
            rate_hz, tree = best
            heapq.heappush(offers, _Offer(-rate_hz, index, len(trees), tree))

    for index in range(len(wanted)):
        ask(index)
    while offers:
        offer = heapq.heappop(offers)
        demand = wanted[offer.demand_index]
        if any(last_used.get(name, 0) > offer.trees_installed for name in offer.tree.path):
            ask(offer.demand_index)
            continue

        tree = replace(offer.tree, demand=demand.id)
        trees.append(tree)
        if len(trees) > MAX_TREES:
            raise InputError(f"the plan has more than {MAX_TREES} trees: raise limits.min_rate_hz")
        network = network.after([tree])
        last_used.update(dict.fromkeys(tree.path, len(trees)))

        ask_again = []
        if rest := still_wanted([demand], [tree]):
            wanted[offer.demand_index] = rest[0]
            ask_again.append(offer.demand_index)
        if not exact:
            ask_again += [stale.demand_index for stale in offers]
            offers.clear()
        for index in ask_again:
            ask(index)
    return trees
