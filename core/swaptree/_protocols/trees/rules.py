"""The answers of the waiting and pipelined protocols."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from swaptree._model.physics import Physics
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Tree, bare, vertices
from swaptree._protocols import throttling
from swaptree._protocols.edges import Vertex
from swaptree._protocols.installation import Installation, installation_of
from swaptree._protocols.links import Link
from swaptree._protocols.messages import Message
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import Layout, Picture, Rules
from swaptree._protocols.sharing import halves_hz, within_lanes
from swaptree._protocols.sink import Top
from swaptree._protocols.trees import (
    buffers,
    building,
    fidelity,
    form,
    formulas,
    machine,
    prediction,
    stages,
)
from swaptree._protocols.trees.drawing import boxes

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled


_DESIGN = ("max_rate_hz", "lanes", "order", "cutoffs_s", "rounds")


class _Trees(Rules):
    takes = _DESIGN

    def malformed(self, tree: Tree) -> str | None:
        return form.malformed(tree)

    def memories(self, tree: Tree) -> list[int]:
        return stages.memories_by_node(tree)

    def estimate(self, installation: Installation) -> tuple[float, float]:
        return prediction.estimate(installation)

    def assessed(self, installation: Installation) -> Tree:
        return (
            prediction.assessed(installation)
            if self.is_sampled(installation.tree)
            else building.assessed(installation)
        )

    def sampled(self, installation: Installation, pairs: int, seed: int) -> Tree:
        return prediction.sampled(installation, pairs, seed)

    def least_age_s(self, installation: Installation) -> float:
        return formulas.least_age_s(installation)

    def retimed(self, network: ResidualNetwork, tree: Tree, rate_hz: float) -> Tree:
        if self.is_sampled(tree):
            return throttling.retimed(self, network, tree, rate_hz)
        return building.retimed(network, tree, rate_hz)

    def slowest_rate_hz(
        self, network: ResidualNetwork, tree: Tree, min_fidelity: float | None
    ) -> float:
        if self.is_sampled(tree):
            return throttling.slowest_rate_hz(self, network, tree, min_fidelity)
        if len(tree.path) == 2:
            return super().slowest_rate_hz(network, tree, min_fidelity)
        return building.slowest_rate(network, tree, min_fidelity)

    def layout(self, installation: Installation) -> Layout:
        table = stages.stages(installation.tree)
        return {
            i: (installation.tree.path[stage.position], stage.parent)
            for i, stage in enumerate(table)
        }

    def top(self, installation: Installation) -> Top:
        return stages.top(installation.tree)

    def vertex(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Vertex:
        stage = stages.stages(installation.tree)[index]
        if stage.kind == stages.LINK:
            return Link(installation, stage.supply, stage.lanes, physics, outbox)
        kind = machine.Swap if stage.kind == stages.SWAP else machine.Round
        return kind(installation, index, physics, outbox)

    def compiled(self) -> type[Compiled]:
        from swaptree._protocols.trees import compiled

        compiled.prepare()
        return compiled.CompiledTree


class Waiting(_Trees):
    held_by_source = True

    def completed(self, network: ResidualNetwork, tree: Tree) -> Tree:
        lit = network.hardware.light_speed_km_s is not None  # Beyond the paper's formula.
        lanes = tree.lanes or ((1,) * len(tree.leaf_depths) if lit else None)
        return replace(super().completed(network, tree), lanes=lanes)

    def is_sampled(self, tree: Tree) -> bool:
        return not prediction.is_plain(tree)

    def most_rate_hz(self, installation: Installation) -> float:
        """Under light, the formula with no delay at all, which is what the LP's bound counts."""
        if not any(installation.flights_s):
            return super().most_rate_hz(installation)
        links = zip(installation.link_rates_hz, installation.tree.leaf_depths, strict=True)
        return min(
            rate_hz / formulas.level(installation.hardware, depth)[0] for rate_hz, depth in links
        )

    def may_be_far_off(self, installation: Installation) -> bool:
        """The formula leaves out expiry, and takes every wait to be exponential."""
        tree = installation.tree
        if self.is_sampled(tree) or tree.max_rate_hz or not tree.rate_hz:
            return False
        ratio = fidelity.waiting_moments(installation)[0] * tree.rate_hz
        return (
            abs(ratio - 1) > (0.05 if any(installation.flights_s) else 0.075)
            or tree.age_s + self.least_age_s(installation) > installation.max_age_s / 5
        )

    def fastest(
        self, network: ResidualNetwork, tree: Tree, leaf_depths: Sequence[int] | None
    ) -> Tree | None:
        if self.is_sampled(tree):
            return None
        return building.waiting_tree(network, bare(tree, leaf_depths), None)

    def unthrottled(self, network: ResidualNetwork, tree: Tree) -> Tree:
        return tree if self.is_sampled(tree) else building.unthrottled(network, tree)

    def picture(self, installation: Installation) -> Picture:
        levels = formulas.Levels(installation)
        latencies_s = levels.latencies_s(
            max(1 / installation.tree.rate_hz, levels.root_latency_s(installation.link_rates_hz))
        )
        return Picture(
            boxes(installation, [installation.tree.rate_hz, *(1 / s for s in latencies_s[1:])])
        )


class Pipelined(_Trees):
    needs = ("buffers",)

    def plan_version(self, tree: Tree) -> int:
        later = len(tree.path) == 2 or tree.max_rate_hz is not None
        return max(super().plan_version(tree), 2 if later else 1)

    def completed(self, network: ResidualNetwork, tree: Tree) -> Tree:
        given_hz, links = tree.attempt_rates_hz, len(tree.leaf_depths)
        rates_hz = given_hz or tuple(halves_hz(network, tree.path))
        tree, ones = replace(tree, attempt_rates_hz=rates_hz), (1,) * (2 * links - 2)
        least = replace(tree, buffers=tree.buffers or ones, lanes=None)
        if len(rates_hz) != links or form.malformed(least):
            return least
        if tree.buffers is None:
            flowing = links > 1 and min(installation_of(network, tree).link_rates_hz) > 1e-50
            tree = buffers.filled(network, tree) if flowing else replace(tree, buffers=ones)
        if tree.lanes is None:
            most = max(min(map(network.memories, tree.path)), 1) if links == 1 else float("inf")
            tree = buffers.with_lanes(network, tree, most)
        if given_hz or len(tree.lanes or rates_hz) != links:
            return replace(tree, attempt_rates_hz=rates_hz)
        return replace(
            tree, attempt_rates_hz=within_lanes(network, tree.path, rates_hz, tree.lanes)
        )

    def is_sampled(self, tree: Tree) -> bool:
        return True

    def adopted(
        self,
        network: ResidualNetwork,
        demands: Sequence[Demand],
        trees: Sequence[Tree],
        objective: ObjectiveName,
    ) -> list[Tree]:
        return buffers.pipelined(network, demands, trees, objective)

    def prepare_adopting(self) -> None:
        self.compiled()

    def picture(self, installation: Installation) -> Picture:
        """With buffers, what counts is the flow that the pairs delivered need at each vertex."""
        tree, rounds, flows_hz = (
            installation.tree,
            stages.rounds_of(installation.tree),
            [installation.tree.rate_hz],
        )
        for vertex in vertices(tree.leaf_depths)[1:]:
            used = 2 ** len(rounds[vertex.parent]) / installation.hardware.swap_success
            flows_hz.append(flows_hz[vertex.parent] * used)
        legend = (
            "In a pipelined tree, a swap shows the flow that its deliveries need, and the slots of "
            "each vertex's buffer are in brackets."
        )
        if any(rounds):
            legend += (
                " Each > there is a round of purification, with the slots that feed it before."
            )
        if tree.cutoffs_s:
            legend += " The time is the vertex's cutoff."
        remark = ", newest first" * (tree.order == "newest") + ", [buffer slots]"
        return Picture(boxes(installation, flows_hz), remark, legend)
