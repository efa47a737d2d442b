"""ITER: many trees from any algorithm that finds one."""

import heapq
from collections.abc import Sequence
from dataclasses import replace

from swaptree._errors import InputError
from swaptree._model.records import FAIR, Demand, ObjectiveName
from swaptree._model.tree import Tree
from swaptree._network.network import Network
from swaptree._planning.fairness import grown, level_up
from swaptree._planning.targets import Find, TreeFinder, still_wanted, throttled

MAX_TREES = 20_000


def iterate(
    network: Network,
    demands: Sequence[Demand],
    find: Find,
    objective: ObjectiveName = "total",
    *,
    exact: bool = False,
) -> list[Tree]:
    """Take the fastest tree that `find(network, demand)` gives for any demand, until none is left.

    With the fair objective, every demand is first raised to a common level. The demands'
    `min_fidelity` and `max_rate_hz` are kept. For `exact`, see `Algorithm`.
    """
    finder = TreeFinder(find)
    trees = level_up(network, demands, finder) if objective in FAIR else []
    trees += _fastest_first(network.after(trees), still_wanted(demands, trees), finder, exact)
    return grown(network, demands, trees) if objective in FAIR else trees


def one_each(network: Network, demands: Sequence[Demand], find: Find) -> list[Tree]:
    """One tree for each demand in turn, on what the earlier ones left."""
    finder, trees = TreeFinder(find), []
    for demand in demands:
        if offer := _offer(network, demand, finder):
            trees.append(offer[1])
            network = network.after(trees[-1:])
    return trees


def _offer(network: Network, demand: Demand, finder: TreeFinder) -> tuple[float, Tree] | None:
    """The best tree's full rate, which shows its cost, and that tree held to `max_rate_hz`."""
    fastest = finder.tree(network, demand)
    held = fastest and throttled(network, fastest, demand, demand.max_rate_hz)
    return (fastest.rate_hz, held) if fastest and held else None


def _fastest_first(
    network: Network, demands: Sequence[Demand], finder: TreeFinder, exact: bool
) -> list[Tree]:
    trees: list[Tree] = []
    wanted = dict(enumerate(demands))
    last_used: dict[str, int] = {}  # By node, how many trees there were after its latest.
    # Offers by rate. An exact algorithm's old offer is an upper bound on its next, and still
    # stands if no tree since has touched its path.
    offers: list[tuple[float, int, int, Tree]] = []

    def ask(index: int) -> None:
        if offer := _offer(network, wanted[index], finder):
            heapq.heappush(offers, (-offer[0], index, len(trees), offer[1]))

    for index in wanted:
        ask(index)
    while offers:
        _, index, known, tree = heapq.heappop(offers)
        if any(last_used.get(name, 0) > known for name in tree.path):
            ask(index)
            continue
        trees.append(replace(tree, demand=wanted[index].id))
        if len(trees) > MAX_TREES:
            raise InputError(f"the plan has more than {MAX_TREES} trees: raise limits.min_rate_hz")
        network = network.after([tree])
        last_used.update(dict.fromkeys(tree.path, len(trees)))
        again = []
        for demand in still_wanted([wanted[index]], trees[-1:]):
            wanted[index], again = demand, [index]
        if not exact:
            again += [stale[1] for stale in offers]
            offers.clear()
        for index in again:
            ask(index)
    return trees
