"""A scenario's own trees, which are installed before any algorithm runs."""

from collections.abc import Sequence
from dataclasses import replace

from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._network import check
from swaptree._network.network import Network


def problems(network: Network, tree: Tree) -> str:
    """Why it cannot run on this network even alone; empty if it can."""
    return "; ".join(check.problems(network, check.assessed(network, tree)).values())


def fitting(network: Network, demands: Sequence[Demand], fixed: Sequence[Tree]) -> list[Tree]:
    """Those of these demands that fit, in their order, and held to any `max_rate_hz`."""
    by_id, trees = {demand.id: demand for demand in demands}, []
    for tree in fixed:
        if tree.demand not in by_id:
            continue
        tree = check.assessed(network, replace(tree, measure=by_id[tree.demand].measure))
        if network.allows(tree):
            if (room_hz := by_id[tree.demand].max_rate_hz) and tree.rate_hz > room_hz:
                room_hz /= sum(other.demand == tree.demand for other in fixed)
                tree = check.assessed(network, replace(tree, max_rate_hz=room_hz))
            trees.append(tree)
            network = network.after([tree])
    return trees
