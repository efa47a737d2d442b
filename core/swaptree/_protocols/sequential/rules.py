"""The sequential protocol's answers."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING

from swaptree._model.physics import Physics
from swaptree._model.tree import Loads, Tree, attempts_by_node, bare, vertices
from swaptree._protocols import sampling
from swaptree._protocols.conversion import Converted
from swaptree._protocols.edges import Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.links import Link
from swaptree._protocols.messages import Message
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import NEVER_S, Layout, Picture
from swaptree._protocols.sequential import machine, turns
from swaptree._protocols.sharing import left_hz, paid_by_hz, within_lanes
from swaptree._protocols.sink import OUTLET, Top
from swaptree._protocols.trees import drawing, form, formulas

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled


class Sequential(Converted):
    takes = ("max_rate_hz", "cutoffs_s")
    since_version = 3

    def malformed(self, tree: Tree) -> str | None:
        return form.malformed_vertices(tree)

    def attempts(self, tree: Tree, loads: Loads) -> list[float]:
        return attempts_by_node(tree.attempt_rates_hz, loads, together=max)

    def completed(self, network: ResidualNetwork, tree: Tree) -> Tree:
        all_hz = paid_by_hz(network, tree.path, left_hz(network, tree.path))
        rates_hz = tree.attempt_rates_hz or within_lanes(network, tree.path, all_hz)
        return replace(tree, attempt_rates_hz=rates_hz)

    def converted(self, network: ResidualNetwork, waiting: Tree) -> Tree:
        tree = bare(waiting, waiting.leaf_depths)
        return self.completed(network, replace(tree, protocol="sequential"))

    def link_rate_hz(self, installation: Installation) -> float:
        return max(installation.link_rates_hz)

    def estimate(self, installation: Installation) -> tuple[float, float]:
        """The rate with no expiry. It is judged by what it delivers, not by age."""
        latency_s = turns.latencies_s(installation)[0]
        rate_hz = min(1 / latency_s, installation.tree.max_rate_hz or math.inf)
        return rate_hz if latency_s < NEVER_S else 0.0, 0.0

    def sampled(self, installation: Installation, pairs: int, seed: int) -> Tree:
        from swaptree._protocols.sequential.kernel import CompiledSequence

        if not (most_hz := self.estimate(installation)[0]):
            return installation.predicted(0.0, 0.0, (0, 0))
        running = CompiledSequence(sampling.unnamed(installation, seed), 0.0)
        return sampling.sampled(installation.tree, running, most_hz, pairs)

    def least_age_s(self, installation: Installation) -> float:
        return formulas.least_age_s(installation)

    def layout(self, installation: Installation) -> Layout:
        """As in a waiting tree, a link runs where its pairs are used."""
        shape, path, layout = vertices(installation.tree.leaf_depths), installation.tree.path, {}
        for index, vertex in enumerate(shape):
            user = shape[vertex.parent].middle if index else 0
            place = user if vertex.left < 0 else vertex.middle
            layout[index] = (path[place], vertex.parent if index else OUTLET)
        return layout

    def top(self, installation: Installation) -> Top:
        return Top(turns.supply(installation, 0), held=True)

    def vertex(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Vertex:
        if vertices(installation.tree.leaf_depths)[index].left < 0:
            return Link(installation, turns.supply(installation, index), 1, physics, outbox)
        return machine.Swap(installation, index, physics, outbox)

    def compiled(self) -> type[Compiled]:
        from swaptree._protocols.sequential import kernel

        kernel.prepare()
        return kernel.CompiledSequence

    def picture(self, installation: Installation) -> Picture:
        rates_hz = [
            installation.tree.rate_hz,
            *(1 / s for s in turns.latencies_s(installation)[1:]),
        ]
        legend = (
            "In a sequential tree one link attempts at a time, and the slower child of a swap goes "
            "first. Below the root, its rates leave out the pairs that expire."
        )
        return Picture(drawing.boxes(installation, rates_hz), ", one link at a time", legend)
