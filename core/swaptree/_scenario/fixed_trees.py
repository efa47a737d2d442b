"""The trees that a scenario fixes."""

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
    """The two ends of a tree or of a demand, in either order."""
    path = spec.get("path") or (spec["source"], spec["destination"])
    return frozenset((path[0], path[-1]))


def fixed_trees(
    network: Network, specs: Sequence[Mapping[str, Any]], demands: Sequence[Demand]
) -> tuple[Tree, ...]:
    """Each with all its fields and its demand, but with no predictions.

    A node's attempts are shared evenly between the links there that state no rate.
    """
    owners = {frozenset((d.source, d.destination)): d for d in reversed(demands)}
    to_come = collections.Counter[str]()  # Links at each node, of the trees not yet built.
    for spec in specs:
        to_come.update([*spec["path"][:-1], *spec["path"][1:]])
    trees: dict[int, Tree] = {}
    for index, spec in sorted(enumerate(specs), key=lambda item: "attempt_rates_hz" not in item[1]):
        try:
            network.links_on(spec["path"])
            own, shares = collections.Counter([*spec["path"][:-1], *spec["path"][1:]]), {}
            for name, links in own.items():
                attempts_hz = network.attempt_rate_hz(name) * links / to_come[name]
                shares[name] = (attempts_hz, network.memories(name) * links // to_come[name])
            to_come.subtract(own)
            owner = owners[ends_of(spec)]
            tree = altered(network, capacities=shares).design(**spec, measure=owner.measure)
            if found := check.shortages(network, tree):
                raise InputError(f"it does not fit: {'; '.join(found.values())}")
        except InputError as error:
            raise InputError(f"trees[{index}]: {error}") from None
        trees[index] = replace(tree, demand=owner.id)
        network = network.after([tree])
    return tuple(trees[index] for index in range(len(specs)))
