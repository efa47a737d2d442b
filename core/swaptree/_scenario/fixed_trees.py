"""Builds the trees that the user designed by hand, under a scenario's `trees`."""

import collections
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from swaptree._errors import InputError
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._network import check
from swaptree._network.network import Network, altered


def ends_of(spec: Mapping[str, Any]) -> frozenset[str]:
    """Return the two end nodes of a tree or of a demand, without regard to their order."""
    path = spec.get("path") or (spec["source"], spec["destination"])
    return frozenset((path[0], path[-1]))


def fixed_trees(
    network: Network, specs: Sequence[Mapping[str, Any]], demands: Sequence[Demand]
) -> tuple[Tree, ...]:
    """Return the trees in the order given, with every field filled in but no predictions.

    Each tree serves the first demand between its ends. Trees that state their attempt rates are
    built first. What they leave of a node is shared evenly between the other links there.

    Raises:
        InputError: If a tree is malformed, or does not fit beside the others.
    """
    demand_between = {frozenset((d.source, d.destination)): d for d in reversed(demands)}
    # How many links end at each node, over all the trees that are not built yet.
    unbuilt_links = collections.Counter[str]()
    for spec in specs:
        unbuilt_links.update(_links_at_nodes(spec["path"]))

    trees: dict[int, Tree] = {}
    for index in sorted(range(len(specs)), key=lambda i: "attempt_rates_hz" not in specs[i]):
        spec = specs[index]
        demand = demand_between[ends_of(spec)]
        try:
            tree = _build_within_share(network, spec, demand, unbuilt_links)
        except InputError as error:
            raise InputError(f"trees[{index}]: {error}") from None
        unbuilt_links.subtract(_links_at_nodes(spec["path"]))
        trees[index] = replace(tree, demand=demand.id)
        network = network.after([tree])
    return tuple(trees[index] for index in range(len(specs)))


def _links_at_nodes(path: Sequence[str]) -> collections.Counter[str]:
    """Count the links of a path at each of its nodes: one at its ends, and two elsewhere."""
    return collections.Counter([*path[:-1], *path[1:]])


def _build_within_share(
    network: Network, spec: Mapping[str, Any], demand: Demand, unbuilt_links: Mapping[str, int]
) -> Tree:
    """Build one tree, whose defaults take only its links' share of each node's capacity."""
    network.links_on(spec["path"])  # This raises if the path has a step that is not a link.
    shares = {}
    for name, links in _links_at_nodes(spec["path"]).items():
        attempt_rate_hz = network.attempt_rate_hz(name) * links / unbuilt_links[name]
        memories = network.memories(name) * links // unbuilt_links[name]
        shares[name] = (attempt_rate_hz, memories)
    tree = altered(network, capacities=shares).design(**spec, measure=demand.measure)
    shortages = check.shortages(network, tree)
    if shortages:
        raise InputError(f"it does not fit: {'; '.join(shortages.values())}")
    return tree
