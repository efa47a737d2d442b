"""The answers of the waiting and pipelined protocols."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

from swaptree._model.physics import Physics
from swaptree._model.records import Demand, Objective
from swaptree._model.tree import Tree, vertices
from swaptree._protocols.edges import Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message
from swaptree._protocols.room import Room
from swaptree._protocols.rules import Box, Layout, Picture, Rules
from swaptree._protocols.trees import building, formulas, machine
from swaptree._protocols.trees.slots import memories_by_node

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled


class _Trees(Rules):
    def memories(self, tree: Tree) -> list[int]:
        return memories_by_node(tuple(tree.leaf_depths), tree.buffers)

    def estimate(self, job: Installation) -> tuple[float, float]:
        return building.estimate(job)

    def least_age_s(self, job: Installation) -> float:
        return max(job.tree.leaf_depths[0], job.tree.leaf_depths[-1]) * job.hardware.delay_s

    def retimed(self, network: Room, tree: Tree, rate_hz: float) -> Tree:
        return building.retimed(network, tree, rate_hz)

    def slowest_rate_hz(self, network: Room, tree: Tree, min_fidelity: float | None) -> float:
        if len(tree.path) == 2:
            return super().slowest_rate_hz(network, tree, min_fidelity)
        return building.slowest_rate(network, tree, min_fidelity)

    def layout(self, job: Installation) -> Layout:
        """A swap runs at the node that makes it. A link runs at the end that does not swap its
        pair next, and heralds to the other."""
        path, layout = job.tree.path, {}
        shape = vertices(job.tree.leaf_depths)
        for index, vertex in enumerate(shape):
            if vertex.left >= 0:
                position = vertex.middle
            elif index > 0 and shape[vertex.parent].left == index:
                position = vertex.first
            else:
                position = vertex.last
            layout[index] = (path[position], vertex.parent)
        return layout

    def vertex(
        self, job: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Vertex:
        kind = machine.Link if vertices(job.tree.leaf_depths)[index].left < 0 else machine.Swap
        return kind(job, index, physics, outbox)

    def compiled(self) -> type[Compiled]:
        from swaptree._protocols.trees import kernel

        kernel.prepare()
        return kernel.CompiledTree

    def _boxes(self, job: Installation, swaps_hz: Sequence[float]) -> list[Box]:
        """`swaps_hz` is the rate of a swap, by its depth."""
        boxes, links_hz = [], job.link_rates_hz
        for vertex, slots in zip(
            vertices(job.tree.leaf_depths),
            (0, *(job.tree.buffers or ()), *[0] * 8192),
            strict=False,
        ):
            is_link = vertex.left < 0 < vertex.depth
            rate_hz = links_hz[vertex.first] if is_link else swaps_hz[vertex.depth]
            box = Box(vertex.first, vertex.middle, vertex.last, vertex.parent, rate_hz)
            boxes.append(
                box._replace(words=(f"buffer {slots}",), mark=f"[{slots}]") if slots else box
            )
        return boxes


class Waiting(_Trees):
    takes = ("max_rate_hz",)
    held_by_source = True

    def assessed(self, job: Installation) -> Tree:
        return building.assessed(job)

    def fastest(self, network: Room, tree: Tree, leaf_depths: Sequence[int] | None) -> Tree:
        return building.waiting_tree(network, tree.path, leaf_depths, None)

    def unthrottled(self, network: Room, tree: Tree) -> Tree:
        return building.unthrottled(network, tree)

    def lockstep(self, job: Installation) -> bool:
        return True

    def picture(self, job: Installation) -> Picture:
        tree, depths = job.tree, range(1, max(job.tree.leaf_depths))
        below = [1 / formulas.latency_at(job.hardware, 1 / tree.rate_hz, k) for k in depths]
        return Picture(self._boxes(job, [tree.rate_hz, *below]))


class Pipelined(_Trees):
    needs = ("buffers",)

    def malformed(self, tree: Tree) -> str | None:
        count, buffers = 2 * len(tree.leaf_depths) - 2, tree.buffers or ()
        if len(buffers) != count or min(buffers, default=0) < 1:
            return f"it needs {count} buffers of at least 1, and at least two links"
        return None

    def assessed(self, job: Installation) -> Tree:
        from swaptree._protocols.trees.buffers import sampled

        return sampled(job)

    def is_sampled(self, tree: Tree) -> bool:
        return True

    def most_rate_hz(self, job: Installation) -> float:
        """What unlimited buffers could give, plus the noise of a sample."""
        flows = zip(job.link_rates_hz, job.tree.leaf_depths, strict=True)
        return 1.25 * min(rate * job.hardware.swap_success**depth for rate, depth in flows)

    def adopted(
        self, network: Room, demands: Sequence[Demand], trees: Sequence[Tree], objective: Objective
    ) -> list[Tree]:
        from swaptree._protocols.trees.buffers import pipelined

        return pipelined(network, demands, trees, objective)

    def prepare_adopting(self) -> None:
        self.compiled()

    def picture(self, job: Installation) -> Picture:
        """With buffers, what counts is the flow: every swap takes a pair from each side."""
        depths = range(max(job.tree.leaf_depths) + 1)
        flows_hz = [job.tree.rate_hz / job.hardware.swap_success**depth for depth in depths]
        return Picture(
            self._boxes(job, flows_hz),
            ", [buffer slots]",
            "In a pipelined tree, a swap shows its mean flow, and the slots of each vertex's "
            "buffer are in brackets.",
        )
