"""least-loss: a balanced tree on the path that loses the fewest photons and swaps."""

from __future__ import annotations

import math

import swaptree


def find(network: swaptree.Network, demand: swaptree.Demand, hop: float) -> swaptree.Tree | None:
    import networkx  # Agents load every plugin, so heavy imports go where they are used.

    ends = (demand.source, demand.destination)

    def usable(name: str) -> bool:
        needed = 1 if name in ends else 2
        return network.attempt_rate_hz(name) > 0 and network.memories(name) >= needed

    def loss(a: str, b: str, link: dict[str, float]) -> float | None:
        if usable(a) and usable(b) and link["success"] > 0:
            return hop - math.log(link["success"])
        return None

    try:
        tree = network.tree(networkx.dijkstra_path(network.graph(), *ends, weight=loss))
    except networkx.NetworkXNoPath:
        return None
    return tree if network.allows(tree) else None


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    hop = swaptree.Option("hop", 1.0, "the cost of each further link", minimum=0)
    return [swaptree.Algorithm("least-loss", "the path with the least loss", find, options=(hop,))]
