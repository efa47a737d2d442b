"""Which running trees to keep when the network or the demands change.

Stopping a tree loses the pairs that it holds, and in the service its successor takes time to start.
So running trees are kept unless a fresh plan is clearly better, as `Objective` defines that. In
every list of trees here, a running tree has its id and a new one has none.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from swaptree._directing.world import LinkKey
from swaptree._model.objectives import Objective, still_wanted
from swaptree._model.records import Demand, link_key
from swaptree._model.tree import Tree, rates_by_demand
from swaptree._network.network import Network
from swaptree._planning.planner import Planner
from swaptree._protocols.rules import OPTIONAL_FIELDS

# A repair raises a demand to this share of the others' fair level, and each lender keeps as much.
# It is a stopgap until the re-plan, and half leaves most lenders' trees running.
_LOAN_LEVEL = 0.5


def links_of(tree: Tree) -> list[LinkKey]:
    """Return the key of each link of a tree, in the order of its path."""
    return [link_key(a, b) for a, b in itertools.pairwise(tree.path)]


def healthy(
    network: Network,
    demands: Sequence[Demand],
    trees: Sequence[Tree],
    remeasured: Collection[LinkKey] = (),
) -> list[Tree]:
    """Return the trees that serve these demands, fit in their order, and avoid remeasured links."""
    wanted = {demand.id for demand in demands}
    kept = []
    for tree in trees:
        is_stale = any(key in remeasured for key in links_of(tree))
        if tree.demand in wanted and not is_stale and network.allows(tree):
            kept.append(tree)
            network = network.after([tree])
    return kept


def replan(
    planner: Planner, network: Network, demands: Sequence[Demand], running: Sequence[Tree]
) -> list[Tree]:
    """Return the trees to run next: the healthy `running` ones and more, or else a fresh plan."""
    if not running:
        return list(planner.solve(network, demands).trees)
    patched = _patched(planner, network, demands, running)
    fresh = planner.solve(network, demands).trees
    if Objective(planner.objective).is_clearly_better(demands, fresh, patched):
        return keep_running(fresh, running)
    return patched


def _patched(
    planner: Planner, network: Network, demands: Sequence[Demand], running: Sequence[Tree]
) -> list[Tree]:
    """Return the running trees, and new ones on the capacity that those leave."""
    served = {tree.demand for tree in running}
    unserved = [demand for demand in demands if demand.id not in served]
    turns: list[Sequence[Demand]]
    if planner.one_tree_each:
        turns = [unserved]
    elif planner.is_fair:
        turns = [unserved, demands]
    else:
        turns = [demands]
    trees = list(running)
    for asking in turns:
        trees += planner.solve(network.after(trees), still_wanted(asking, trees), trees).trees
    return trees


def added(
    planner: Planner, network: Network, demands: Sequence[Demand], trees: Sequence[Tree]
) -> Sequence[Tree]:
    """Return new trees for these demands, on the capacity that `trees` leave."""
    if len(demands) == 1 and planner.objective == "fair":
        # One demand has nobody to be fair to, and the best total is found sooner.
        planner = replace(planner, objective="total")
    return planner.solve(network.after(trees), demands, trees).trees


def with_loans(
    planner: Planner,
    network: Network,
    demands: Sequence[Demand],
    hit: Sequence[Demand],
    trees: Sequence[Tree],
) -> list[Tree]:
    """Serve the demands that were `hit` on a full network, with capacity that others can spare.

    A fair re-plan would take that capacity from them anyway, but it takes far longer. Only
    `demands` lend or borrow. The trees are returned unchanged if the loan does not help.
    """
    objective = Objective(planner.objective)
    borrowers = {demand.id for demand in hit}
    lenders = [demand for demand in demands if demand.id not in borrowers]
    level = _LOAN_LEVEL * objective.in_pairs.lowest_level(lenders, trees)
    if level == math.inf:  # No lender has a level to measure a loan by.
        return list(trees)
    floors_hz = {demand.id: level * demand.weight for demand in demands}
    spare = _spare_trees(trees, floors_hz)
    # New trees have no id yet and may be equal, so they are told apart by identity.
    lent = set(map(id, spare))
    kept = [tree for tree in trees if id(tree) not in lent]
    up_to_floor = [
        replace(demand, max_rate_hz=min(floors_hz[demand.id], demand.max_rate_hz or math.inf))
        for demand in demands
        if demand.id in borrowers
    ]
    asking = still_wanted(up_to_floor, kept)
    if not spare or not asking:
        return list(trees)

    kept += added(planner, network, asking, kept)
    # The lent trees that still fit go back, the fastest first.
    kept += healthy(network.after(kept), demands, spare[::-1])
    if objective.is_clearly_better(demands, kept, trees):
        return kept
    return list(trees)


def _spare_trees(trees: Sequence[Tree], floors_hz: Mapping[str, float]) -> list[Tree]:
    """Return the trees, slowest first, without which each demand still has its floor."""
    rates_hz = rates_by_demand(trees)
    spare = []
    for tree in sorted(trees, key=lambda tree: tree.rate_hz):
        if rates_hz[tree.demand] - tree.rate_hz >= floors_hz.get(tree.demand, math.inf):
            rates_hz[tree.demand] -= tree.rate_hz
            spare.append(tree)
    return spare


def keep_running(trees: Sequence[Tree], running: Sequence[Tree]) -> list[Tree]:
    """Return the trees, with a running tree in place of each new one that has the same design."""
    unmatched = list(running)
    kept = []
    for tree in trees:
        for old in unmatched:
            if tree.id in ("", old.id) and same_design(old, tree):
                unmatched.remove(old)
                tree = old
                break
        kept.append(tree)
    return kept


def same_design(a: Tree, b: Tree) -> bool:
    """Return whether two trees serve one demand in the same way, apart from rounding."""
    exact_fields = ["demand", "protocol", "path", "leaf_depths", "measure"]
    exact_fields += [name for name in OPTIONAL_FIELDS if name != "max_rate_hz"]
    if any(getattr(a, name) != getattr(b, name) for name in exact_fields):
        return False
    rates_a = (a.max_rate_hz or 0, *a.attempt_rates_hz)
    rates_b = (b.max_rate_hz or 0, *b.attempt_rates_hz)
    return all(math.isclose(x, y, rel_tol=1e-9) for x, y in zip(rates_a, rates_b, strict=True))
