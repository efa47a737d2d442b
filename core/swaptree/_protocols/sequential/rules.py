"""The rules of the sequential protocol."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING

from swaptree._model.physics import Physics
from swaptree._model.tree import Tree, bare, vertices
from swaptree._protocols import sampling
from swaptree._protocols.conversion import Converted
from swaptree._protocols.edges import Machine
from swaptree._protocols.installation import Installation
from swaptree._protocols.links import Link
from swaptree._protocols.messages import Message
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import NEVER_S, Layout, Picture, Placed
from swaptree._protocols.sequential import turns
from swaptree._protocols.sequential.machine import Swap
from swaptree._protocols.sharing import left_hz, paid_by_hz, within_lanes
from swaptree._protocols.sink import OUTLET, Top
from swaptree._protocols.trees import drawing, form, formulas

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled


class Sequential(Converted):
    """The protocol in which only one link of a tree attempts at a time."""

    takes = ("max_rate_hz", "cutoffs_s")
    links_take_turns = True
    since_version = 3

    def malformed(self, tree: Tree) -> str | None:
        return form.malformed_vertices(tree)

    def completed(self, network: ResidualNetwork, tree: Tree) -> Tree:
        """Give each link all the attempts of its two nodes, unless the design has rates."""
        all_hz = paid_by_hz(network, tree, left_hz(network, tree.path))
        rates_hz = tree.attempt_rates_hz or within_lanes(network, tree, all_hz)
        return replace(tree, attempt_rates_hz=rates_hz)

    def converted(self, network: ResidualNetwork, waiting: Tree) -> Tree:
        tree = bare(waiting, waiting.leaf_depths)
        return self.completed(network, replace(tree, protocol="sequential"))

    def link_rate_hz(self, installation: Installation) -> float:
        return max(installation.link_rates_hz)

    def estimate(self, installation: Installation) -> tuple[float, float]:
        """Return the rate if no pair expired. The age is 0, since a sample judges the tree."""
        latency_s = turns.latencies_s(installation)[0]
        if not latency_s < NEVER_S:
            return 0.0, 0.0
        return min(1 / latency_s, installation.tree.max_rate_hz or math.inf), 0.0

    def sampled(self, installation: Installation, pairs: int, seed: int) -> Tree:
        """Return the tree with the results of a run of about `pairs` pairs."""
        from swaptree._protocols.sequential.kernel import CompiledSequence

        most_hz, _ = self.estimate(installation)
        if not most_hz:
            return installation.barren()
        running = CompiledSequence(sampling.unnamed(installation, seed), 0.0)
        return sampling.sampled(installation, running, most_hz, pairs)

    def least_age_s(self, installation: Installation) -> float:
        return formulas.least_age_s(installation)

    def layout(self, installation: Installation) -> Layout:
        """Put each swap at its node, and each link where its pairs are used."""
        path = installation.tree.path
        shape = vertices(installation.tree.leaf_depths)
        root = shape[0]
        layout = {0: Placed(path[0 if root.is_link else root.middle], OUTLET)}
        for index, vertex in enumerate(shape[1:], 1):
            place = shape[vertex.parent].middle if vertex.is_link else vertex.middle
            layout[index] = Placed(path[place], vertex.parent)
        return layout

    def top(self, installation: Installation) -> Top:
        return Top(turns.producer(installation, 0), held=True)

    def machine(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Machine:
        if vertices(installation.tree.leaf_depths)[index].is_link:
            return Link(installation, turns.producer(installation, index), 1, physics, outbox)
        return Swap(installation, index, physics, outbox)

    def compiled(self) -> type[Compiled]:
        from swaptree._protocols.sequential import kernel

        kernel.prepare()
        return kernel.CompiledSequence

    def picture(self, installation: Installation) -> Picture:
        """Show each swap's rate while it is at work, which is the inverse of its latency."""
        below_root_s = turns.latencies_s(installation)[1:]
        rates_hz = [installation.tree.rate_hz, *(1 / latency_s for latency_s in below_root_s)]
        legend = (
            "In a sequential tree one link attempts at a time, and the slower child of a swap goes "
            "first. Below the root, its rates leave out the pairs that expire."
        )
        return Picture(drawing.boxes(installation, rates_hz), ", one link at a time", legend)
