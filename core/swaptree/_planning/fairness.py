"""The fair objective for ITER: serve every demand, and then raise the lowest level.

A demand's level is its rate divided by its weight. `level_up` takes two steps:

1. It admits as many demands as fit, each with one tree at the slowest rate that the limits allow.
2. It bisects on a common level. To try a level, it fills the demands one after another, each with
   just enough. The order matters, so a demand that falls short moves to the front for another try.

ITER then spends what is left on the fastest trees, and `grown` speeds up the trees that can still
go faster.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from swaptree._model.objectives import Objective, still_wanted
from swaptree._model.records import Demand
from swaptree._model.tree import Tree, rates_by_demand
from swaptree._network.network import Network
from swaptree._planning.targets import ROUNDING, TreeFinder, throttled
from swaptree._protocols.table import rules_of

_FAIR = Objective("fair")

# Both of these trade planning time against the level: each try plans every demand again.
_PRECISION = 1.03  # The level is found to within this factor.
_ORDERS = 3  # A level counts as out of reach after this many orders of the demands.

# One tree replaces several over the same route if it keeps this share of their rate. That small
# loss frees the memories of the others.
_WORTH_MERGING = 0.99


def level_up(network: Network, demands: Sequence[Demand], finder: TreeFinder) -> list[Tree]:
    """Return trees for as many demands as possible, each just fast enough for a common level."""
    level_alone = {}
    for demand in demands:
        if tree := finder.tree(network, demand):
            level_alone[demand.id] = tree.rate_hz / demand.weight
    hardest_first = [demand for demand in demands if demand.id in level_alone]
    hardest_first.sort(key=lambda d: (level_alone[d.id], d.source, d.destination))
    order, best = _admit(network, hardest_first, finder)

    reached = _FAIR.lowest_level(order, best)
    # A demand can have several trees, but rarely gets more than twice its best one.
    wanting = still_wanted(order, best)
    out_of_reach = 2 * max((level_alone[demand.id] for demand in wanting), default=0.0)
    while out_of_reach > reached * _PRECISION:
        level = math.sqrt(reached * out_of_reach)
        trees, order = _try_level(network, order, level, finder, best)
        if trees is None:
            out_of_reach = level
        else:
            best = trees
            reached = max(level, _FAIR.lowest_level(order, trees))
    return best


def _try_level(
    network: Network, order: list[Demand], level: float, finder: TreeFinder, routes: Sequence[Tree]
) -> tuple[list[Tree] | None, list[Demand]]:
    """Return trees that give all demands this level or else None, and the order to try next.

    The first try reuses the paths and shapes of `routes`, which saves searches.
    """
    for _ in range(_ORDERS):
        trees, short = _fill(network, order, level, finder, routes, stop_when_short=True)
        if not short:
            return trees, order
        if short[0] is order[0] and not routes:
            break  # It had the whole network and a free choice of route, so no order helps.
        order = short + [demand for demand in order if demand is not short[0]]
        routes = []
    return None, order


def _admit(
    network: Network, order: list[Demand], finder: TreeFinder
) -> tuple[list[Demand], list[Tree]]:
    """Return as many demands as fit, and one tree at its slowest for each of them."""
    admitted: list[Demand] = []
    their_trees: list[Tree] = []
    easiest_first = order[::-1]
    for attempt in range(2 * _ORDERS):
        trees, short = _fill(network, order, 0.0, finder, [], stop_when_short=False)
        served = [demand for demand in order if demand not in short]
        if len(served) > len(admitted):
            admitted = served
            their_trees = trees
        if not short:
            break
        if attempt == _ORDERS - 1:
            order = easiest_first  # Not all seem to fit, and easy demands leave room for more.
        else:
            order = short + served
    return admitted, their_trees


def _fill(
    network: Network,
    order: list[Demand],
    level: float,
    finder: TreeFinder,
    routes: Sequence[Tree],
    stop_when_short: bool,
) -> tuple[list[Tree], list[Demand]]:
    """Give each demand in turn `level` times its weight.

    A demand keeps the path and shape of its first tree in `routes` if that is fast enough.

    Returns:
        The trees, and the demands that fell short.
    """
    first_routes = {tree.demand: tree for tree in reversed(routes)}
    trees: list[Tree] = []
    short = []
    for demand in order:
        needed_hz = min(level * demand.weight, demand.max_rate_hz or math.inf)
        negligible_hz = ROUNDING * needed_hz
        rest = demand
        while True:
            tree = _next_tree(network, rest, needed_hz, finder, first_routes.pop(demand.id, None))
            if tree is None:
                short.append(demand)
                break
            trees.append(tree)
            network = network.after([tree])
            needed_hz -= tree.rate_hz
            wanting = still_wanted([rest], [tree])
            if needed_hz <= negligible_hz or not wanting:
                break
            rest = wanting[0]
        if short and stop_when_short:
            break
    return trees, short


def _next_tree(
    network: Network, demand: Demand, needed_hz: float, finder: TreeFinder, route: Tree | None
) -> Tree | None:
    """Return one more tree for a demand, slowed towards `needed_hz`, or None if none is left."""
    tree = None
    if route is not None:
        tree = _at_full_speed(network, route, demand)
    if tree is None or tree.rate_hz < needed_hz:
        tree = finder.tree(network, demand)
    if tree is None:
        return None
    return throttled(network, tree, demand, needed_hz)


def _at_full_speed(network: Network, tree: Tree, demand: Demand) -> Tree | None:
    """Return the fastest tree of this path and shape, or None if the demand cannot use it."""
    fastest = rules_of(tree).fastest(network, tree, tree.leaf_depths)
    if fastest and fastest.fidelity >= (demand.min_fidelity or 0) and network.allows(fastest):
        return replace(fastest, demand=demand.id)
    return None


def _can_be_rebuilt(tree: Tree) -> bool:
    """Return whether a tree's path and shape say all about it but its speed."""
    return rules_of(tree).held_by_source and not tree.max_rate_hz


def _grouped_by_route(trees: Sequence[Tree]) -> list[list[Tree]]:
    """Group a demand's trees of one path and shape. A tree that cannot be rebuilt stays alone."""
    groups: dict[object, list[Tree]] = {}
    for index, tree in enumerate(trees):
        route: object = index
        if _can_be_rebuilt(tree):
            route = (tree.demand, tree.path, tree.leaf_depths)
        groups.setdefault(route, []).append(tree)
    return list(groups.values())


def grown(network: Network, demands: Sequence[Demand], trees: Sequence[Tree]) -> list[Tree]:
    """Merge the trees that share a route, and speed each up as far as spare capacity allows.

    Short paths go first, because they turn attempts into the most pairs.
    """
    by_id = {demand.id: demand for demand in demands}
    rates_hz = rates_by_demand(trees)
    left = network.after(trees)
    groups = _grouped_by_route(trees)
    for group in sorted(groups, key=lambda group: len(group[0].path)):
        if not _can_be_rebuilt(group[0]):
            continue
        demand = by_id[group[0].demand]
        freed = left.without(group)
        had_hz = sum(tree.rate_hz for tree in group)
        merged = _at_full_speed(freed, group[0], demand)
        if merged is None or merged.rate_hz < _WORTH_MERGING * had_hz:
            continue
        most_hz = (demand.max_rate_hz or math.inf) - rates_hz[demand.id] + had_hz
        if merged.rate_hz > most_hz:
            merged = rules_of(merged).retimed(freed, merged, most_hz)
        group[:] = [merged]
        left = freed.after([merged])
        rates_hz[demand.id] += merged.rate_hz - had_hz
    return [tree for group in groups for tree in group]
