"""dp-opt and dp-approx: the fastest waiting tree, over every path and every shape.

Under dp-opt a node may split its attempts between its two links in any way. Under dp-approx it
gives each link at most half. The names are those of the paper's dynamic programs. The search in
`search` reaches the same optimum by a quicker method.
"""

from __future__ import annotations

import swaptree
from swaptree_plugins._algorithms.preparation import preparer

# Up to this many links times demands, plain Python is done sooner than numba has loaded.
_SMALL = 100


def find_opt(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    """Return the fastest allowed tree, with any split of each node's attempts."""
    from swaptree_plugins._algorithms.search.fastest import fastest_tree

    return fastest_tree(network, demand, halves=False, small=_SMALL)


def find_briefly(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    """Do as `find_opt` but give up early on a hard case. It is for what a plan leaves over."""
    from swaptree_plugins._algorithms.search.fastest import fastest_tree

    return fastest_tree(network, demand, halves=False, small=_SMALL, brief=True)


def find_approx(network: swaptree.Network, demand: swaptree.Demand) -> swaptree.Tree | None:
    """Return the fastest allowed tree in which an inner node gives each link at most half."""
    from swaptree_plugins._algorithms.search.fastest import fastest_tree

    return fastest_tree(network, demand, halves=True, small=_SMALL)


@preparer
def prepare(network: swaptree.Network, demand: swaptree.Demand) -> None:
    """Run one search in its compiled form."""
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
