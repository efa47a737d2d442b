"""balanced-tree: a balanced tree on the path that is best by the paper's metric.

The metric is the latency of a full tree of the path's height whose links are all as slow as its
slowest. It depends on both that link and the number of links, so the best of each length is tried.
"""

from __future__ import annotations

import swaptree
from swaptree_plugins._algorithms.preparation import warm


def find(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    from swaptree_plugins._algorithms.search.widest import widest_paths

    def metric(candidate: tuple[float, list[str]]) -> float:
        slowest_hz, path = candidate
        scale, offset = network.level((len(path) - 2).bit_length())
        return scale / slowest_hz + offset

    paths = sorted(widest_paths(network, demand), key=metric)
    trees = (network.tree(path, halves=True) for _, path in paths)
    return next(filter(network.allows, trees), None)


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    summary = "a balanced tree on the best path by the paper's metric"
    return [
        swaptree.Algorithm("balanced-tree", summary, find, iter_name="iter-bal", prepare=warm(find))
    ]
