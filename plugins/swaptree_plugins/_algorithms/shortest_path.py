"""shortest-path: a balanced tree on the fewest links. A tie goes to the faster slowest link."""

from __future__ import annotations

import swaptree
from swaptree_plugins._algorithms.preparation import warm


def find(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    from swaptree_plugins._algorithms.search.widest import widest_paths

    trees = [network.tree(path, halves=True) for _, path in widest_paths(network, demand)[:1]]
    return next(filter(network.allows, trees), None)


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    summary = "a balanced tree on the path with the fewest links"
    return [
        swaptree.Algorithm("shortest-path", summary, find, iter_name="iter-sp", prepare=warm(find))
    ]
