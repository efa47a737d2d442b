"""balanced-tree: a balanced tree on the path that is best by the paper's metric.

The metric is the latency of a full tree of the path's height whose links are all as slow as its
slowest. It depends on both that link and the number of links, so the best of each length is tried.
"""

from __future__ import annotations

import swaptree
from swaptree_plugins._algorithms.preparation import preparer


def find(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    """Return a balanced tree on the best path whose tree is allowed."""
    from swaptree_plugins._algorithms.search.widest import widest_paths

    def latency_s(candidate: tuple[float, list[str]]) -> float:
        slowest_hz, path = candidate
        links = len(path) - 1
        height = (links - 1).bit_length()
        scale, offset_s = network.level(height)
        return scale / slowest_hz + offset_s

    for _, path in sorted(widest_paths(network, demand), key=latency_s):
        tree = network.tree(path, halves=True)
        if network.allows(tree):
            return tree
    return None


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    summary = "a balanced tree on the best path by the paper's metric"
    return [
        swaptree.Algorithm(
            "balanced-tree", summary, find, iter_name="iter-bal", prepare=preparer(find)
        )
    ]
