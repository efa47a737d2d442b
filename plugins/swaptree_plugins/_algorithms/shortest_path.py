"""shortest-path: a balanced tree on the fewest links. A tie goes to the faster slowest link."""

from __future__ import annotations

import swaptree
from swaptree_plugins._algorithms.preparation import preparer


def find(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    """Return a balanced tree on the path with the fewest links, if that tree is allowed."""
    from swaptree_plugins._algorithms.search.widest import widest_paths

    paths = widest_paths(network, demand)
    if not paths:
        return None
    _, path = paths[0]
    tree = network.tree(path, halves=True)
    if not network.allows(tree):
        return None
    return tree


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    summary = "a balanced tree on the path with the fewest links"
    return [
        swaptree.Algorithm(
            "shortest-path", summary, find, iter_name="iter-sp", prepare=preparer(find)
        )
    ]
