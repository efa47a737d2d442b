"""dp-opt and dp-approx: the fastest tree, over every path and every shape."""

from __future__ import annotations

import swaptree
from swaptree_plugins._algorithms.preparation import warm

_SMALL = 100  # Links times demands.


def find_opt(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    from swaptree_plugins._algorithms.search.fastest import fastest_tree

    return fastest_tree(network, demand, halves=False, small=_SMALL)


def find_briefly(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    """As `find_opt` where that is easy, for what a plan leaves over."""
    from swaptree_plugins._algorithms.search.fastest import fastest_tree

    return fastest_tree(network, demand, halves=False, small=_SMALL, brief=True)


def find_approx(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    from swaptree_plugins._algorithms.search.fastest import fastest_tree

    return fastest_tree(network, demand, halves=True, small=_SMALL)


@warm
def prepare(network: swaptree.Network, demand: swaptree.Demand) -> None:
    from swaptree_plugins._algorithms.search.fastest import fastest_tree

    fastest_tree(network, demand, halves=True)


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    return [
        swaptree.Algorithm(
            name,
            summary,
            find,
            iter_name=iter_name,
            exact=True,
            prepare=prepare,
            prepare_above=_SMALL,
        )
        for name, iter_name, find, summary in (
            ("dp-opt", "iter-opt", find_opt, "the fastest tree, with any split of a node"),
            ("dp-approx", "iter-dpa", find_approx, "the fastest tree, with nodes split in halves"),
        )
    ]
