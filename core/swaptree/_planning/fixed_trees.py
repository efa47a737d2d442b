"""A scenario's own trees, which are installed before any algorithm runs."""

from collections.abc import Sequence
from dataclasses import replace

from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._network import check
from swaptree._network.network import Network


def problems(network: Network, tree: Tree) -> str:
    """Return why a fixed tree cannot run on this network even alone, or "" if it can."""
    return "; ".join(check.problems(network, check.assessed(network, tree)).values())


def fitting(network: Network, demands: Sequence[Demand], fixed: Sequence[Tree]) -> list[Tree]:
    """Return the fixed trees of these demands that fit, in their order, with their predictions.

    A tree that is faster than its demand's `max_rate_hz` is held to its equal share of that rate.
    """
    by_id = {demand.id: demand for demand in demands}
    trees = []
    for tree in fixed:
        demand = by_id.get(tree.demand)
        if demand is None:
            continue
        tree = check.assessed(network, replace(tree, measure=demand.measure))
        if not network.allows(tree):
            continue
        if demand.max_rate_hz and tree.rate_hz > demand.max_rate_hz:
            sharing = sum(other.demand == demand.id for other in fixed)
            tree = check.assessed(network, replace(tree, max_rate_hz=demand.max_rate_hz / sharing))
        trees.append(tree)
        network = network.after([tree])
    return trees
