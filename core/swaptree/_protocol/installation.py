"""Everything that the nodes of one tree need in order to run it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from swaptree._model.formulas import slot_yields
from swaptree._model.records import Hardware, Noise, link_key
from swaptree._model.tree import Tree, vertices

if TYPE_CHECKING:
    from swaptree._model.network import Network

SINK = -1  # The vertex above the root, which takes deliveries at the source.
ROOT_WINDOW = 16  # Pairs that a root with no buffer limit may run ahead of the sink.


@dataclass(frozen=True, slots=True)
class Installation:
    """A tree with the physical figures of its path, by link or by node."""

    tree: Tree
    seed: int
    hardware: Hardware
    max_age_s: float
    successes: tuple[float, ...]
    link_fidelities: tuple[float, ...]
    noises: tuple[Noise, ...]
    swap_depolarizing: tuple[float, ...]

    @property
    def link_rate_hz(self) -> float:
        """The most link pairs a second that the tree handles, which is what it costs to run."""
        tree = self.tree
        if tree.sublinks is not None:
            good_hz = min(tree.attempt_rates_hz) * sum(slot_yields(self.successes, tree.sublinks))
            return good_hz / tree.sublinks * len(self.successes)
        return sum(p * rate for p, rate in zip(self.successes, tree.attempt_rates_hz, strict=True))

    def layout(self) -> dict[int, tuple[str, int]]:
        """For each vertex, the node that runs it and the vertex above it.

        A swap runs at the node that makes it. A link runs at the end that does not swap its
        pair next, and heralds to the other.
        """
        path = self.tree.path
        layout = {SINK: (path[0], SINK)}
        if self.tree.sublinks is not None:
            return layout | {index: (name, index - 1) for index, name in enumerate(path[1:])}
        shape = vertices(self.tree.leaf_depths)
        for index, vertex in enumerate(shape):
            if vertex.left >= 0:
                position = vertex.middle
            elif index > 0 and shape[vertex.parent].left == index:
                position = vertex.first
            else:
                position = vertex.last
            layout[index] = (path[position], vertex.parent)
        return layout


def installation(
    network: Network,
    tree: Tree,
    seed: int,
    degraded: Mapping[tuple[str, str], float] | None = None,
) -> Installation:
    """`degraded` holds the true success of links that differ from `network`."""
    links = network.links_on(tree.path)
    nodes = [network.nodes[name] for name in tree.path]
    return Installation(
        tree,
        seed,
        network.hardware,
        network.limits.max_age_s,
        tuple((degraded or {}).get(link_key(link.a, link.b), link.success) for link in links),
        tuple(link.link_fidelity for link in links),
        tuple(node.noise for node in nodes),
        tuple(node.swap_depolarizing for node in nodes),
    )
