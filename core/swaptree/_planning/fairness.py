"""The fair objective for ITER: serve every demand, then raise the smallest weighted rate."""

import math
from collections.abc import Sequence
from dataclasses import replace

from swaptree._model.records import FAIR, Demand
from swaptree._model.tree import Tree, key_rate_hz, rates_by_demand
from swaptree._network.network import Network
from swaptree._planning.plans import Plan
from swaptree._planning.targets import TreeFinder, still_wanted, throttled
from swaptree._protocols.table import rules_of

_PRECISION = 1.03  # The level is found to within this factor.
_ORDERS = 3  # Orders of the demands that are tried before a level counts as out of reach.


def worths(trees: Sequence[Tree], keyed: bool) -> dict[str, float]:
    """What each demand gets, in pairs or in secret key."""
    rates = rates_by_demand(trees)
    for name in rates if keyed else ():
        rates[name] = key_rate_hz([tree for tree in trees if tree.demand == name])
    return rates


def lowest_level(demands: Sequence[Demand], trees: Sequence[Tree], keyed: bool = False) -> float:
    """The smallest rate or key for its weight, among the served demands that want more."""
    rates = worths(trees, keyed)
    levels = (rates[d.id] / d.weight for d in still_wanted(demands, trees) if rates[d.id])
    return min(levels, default=math.inf)


def share_of_ceiling(plan: Plan) -> float | None:
    """None if it has no ceiling, or is fair and no demand wants more."""
    got = plan.rate_hz
    if plan.objective in FAIR:
        fixed = {tree.demand for tree in plan.scenario.trees}
        got = lowest_level([d for d in plan.scenario.demands if d.id not in fixed], plan.trees)
    return got / plan.ceiling_hz if plan.ceiling_hz and got < math.inf else None


def level_up(network: Network, demands: Sequence[Demand], finder: TreeFinder) -> list[Tree]:
    """Trees that serve as many demands as possible, each just fast enough for a common level."""
    alone = {d.id: tree for d in demands if (tree := finder.tree(network, d))}
    order = [demand for demand in demands if demand.id in alone]
    order.sort(key=lambda d: (alone[d.id].rate_hz / d.weight, d.source, d.destination))
    order, best = _admit(network, order, finder)
    low = lowest_level(order, best)
    # A demand can have several trees, but rarely gets more than twice its best one.
    wanting = still_wanted(order, best)
    high = 2 * max((alone[d.id].rate_hz / d.weight for d in wanting), default=0.0)
    while high > low * _PRECISION:
        level = math.sqrt(low * high)
        routes = best
        for _ in range(_ORDERS):
            trees, short = _fill(network, order, level, finder, routes, hopeful=False)
            if not short or (short[0] is order[0] and not routes):
                break
            order, routes = short + [demand for demand in order if demand is not short[0]], []
        if short:
            high = level
        else:
            best, low = trees, max(level, lowest_level(order, trees))
    return best


def _admit(
    network: Network, order: list[Demand], finder: TreeFinder
) -> tuple[list[Demand], list[Tree]]:
    """One tree at its slowest for as many demands as fit, and those demands."""
    best: tuple[list[Demand], list[Tree]] = ([], [])
    easiest_first = order[::-1]
    for attempt in range(2 * _ORDERS):
        trees, short = _fill(network, order, 0.0, finder, [], hopeful=True)
        served = [demand for demand in order if demand not in short]
        if len(served) > len(best[0]):
            best = (served, trees)
        if not short:
            break
        order = easiest_first if attempt == _ORDERS - 1 else short + served
    return best


def _fill(
    network: Network,
    order: list[Demand],
    level: float,
    finder: TreeFinder,
    routes: Sequence[Tree],
    hopeful: bool,
) -> tuple[list[Tree], list[Demand]]:
    """Give each demand `level` times its weight, on its tree in `routes` where that is enough.

    Also returns the demands that fall short; only the first, unless `hopeful`.
    """
    known = {tree.demand: tree for tree in reversed(routes)}
    trees: list[Tree] = []
    short = []
    for demand in order:
        needed_hz = min(level * demand.weight, demand.max_rate_hz or math.inf)
        rest, enough_hz = [demand], 1e-6 * needed_hz
        while rest:
            tree = known.pop(demand.id, None)
            if tree is not None:
                tree = _at_full_speed(network, tree, demand)
            if tree is None or tree.rate_hz < needed_hz:
                tree = finder.tree(network, rest[0])
            if not (tree := tree and throttled(network, tree, rest[0], needed_hz)):
                short.append(demand)
                break
            trees.append(tree)
            network, needed_hz = network.after([tree]), needed_hz - tree.rate_hz
            rest = still_wanted(rest, [tree]) if needed_hz > enough_hz else []
        if short and not hopeful:
            break
    return trees, short


def _at_full_speed(network: Network, tree: Tree, demand: Demand) -> Tree | None:
    if not (fastest := rules_of(tree).fastest(network, tree, tree.leaf_depths)):
        return None
    good = fastest.fidelity >= (demand.min_fidelity or 0) and network.allows(fastest)
    return replace(fastest, demand=demand.id) if good else None


def grown(network: Network, demands: Sequence[Demand], trees: Sequence[Tree]) -> list[Tree]:
    """The trees with twins joined, and each as fast as what is left allows, shortest first."""
    twins: dict[tuple[object, ...], list[Tree]] = {}
    for index, tree in enumerate(trees):
        fixed = None if rules_of(tree).held_by_source and not tree.max_rate_hz else index
        twins.setdefault((tree.demand, tree.path, tree.leaf_depths, fixed), []).append(tree)
    by_id, rates = {demand.id: demand for demand in demands}, rates_by_demand(trees)
    left = network.after(trees)
    for key, group in sorted(twins.items(), key=lambda item: len(item[1][0].path)):
        demand, freed = by_id[group[0].demand], left.without(group)
        had_hz = sum(tree.rate_hz for tree in group)
        one = _at_full_speed(freed, group[0], demand) if key[-1] is None else None
        if one is None or one.rate_hz < 0.99 * had_hz:
            continue
        room_hz = (demand.max_rate_hz or math.inf) - rates[demand.id] + had_hz
        if one.rate_hz > room_hz:
            one = rules_of(one).retimed(freed, one, room_hz)
        twins[key], left = [one], freed.after([one])
        rates[demand.id] += one.rate_hz - had_hz
    return [tree for group in twins.values() for tree in group]
