"""tuned: route, shape, protocol, buffers, lanes, order, cutoffs and rounds, chosen together.

The folder `tuning` has the search, and says how it works.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import swaptree
from swaptree_plugins._algorithms import dp


def solve(
    network: swaptree.Network, demands: Sequence[swaptree.Demand], objective: str, effort: float = 1
) -> swaptree.Solution:
    from swaptree_plugins._algorithms.tuning.planning import tuned_plan

    return tuned_plan(network, demands, objective, effort)


@functools.cache
def prepare() -> None:
    """Compile the search for routes, the kernel of each protocol, and the upper bound."""
    from swaptree_plugins._algorithms.programs.upper_bound import UpperBound

    dp.prepare()
    scenario = swaptree.load({"network": {"chain": {"links": 1}}})
    network = scenario.network
    for protocol in swaptree.design_choices():
        network.sample(network.design(list(network.nodes), protocol=protocol), 1)
    UpperBound(network, scenario.demands).solved()


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    effort = swaptree.Option("effort", 1.0, "the work of the search", minimum=0.01, maximum=1000)
    return [
        swaptree.Algorithm(
            "tuned",
            "searches routes, shapes, buffers, cutoffs and purification by sampling",
            solve=solve,
            options=(effort,),
            prepare=prepare,
            objectives=("total", "fair", "key", "fair-key"),
            stand_in="iter-dpa",
        )
    ]
