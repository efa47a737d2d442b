"""iter-bal with each tree unthrottled before the next is planned.

swaptree hands out spare attempts only after all trees are planned. The paper may mean this
other order, which no installed algorithm has, so no sweep can hold it.
"""

from collections.abc import Sequence

import swaptree
from swaptree._protocols.trees.building import unthrottled
from swaptree._sweeping.results import Row
from swaptree_plugins._algorithms import balanced_tree

NAME = "unthrottled at once"


def _find(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    tree = balanced_tree.find(network, demand)
    return tree and unthrottled(network, tree)


def _solve(
    network: swaptree.Network, demands: Sequence[swaptree.Demand], objective: str
) -> swaptree.Solution:
    return swaptree.Solution(swaptree.iterate(network, demands, _find))


def row_for(case: Row) -> Row:
    """A case of throttling.yaml, run again with this algorithm."""
    document = {
        "network": {"waxman": {"demands": case["network.waxman.demands"], "seed": case["seed"]}},
        "hardware": {"swap_success": case["hardware.swap_success"]},
    }
    run = swaptree.simulate(
        swaptree.load(document),
        seed=int(case["seed"]),
        pairs=int(case["pairs"]),
        algorithm=swaptree.Algorithm(NAME, "each tree takes all that it can", _find, _solve),
    )
    rates = {"rate_hz": str(run.rate_hz), "predicted_rate_hz": str(run.plan.rate_hz)}
    return {**case, "label": NAME, **rates}
