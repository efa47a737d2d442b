"""The rules of the waiting and pipelined protocols."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from swaptree._model.physics import Physics
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Tree, bare, vertices
from swaptree._protocols import throttling
from swaptree._protocols.edges import Machine
from swaptree._protocols.installation import Installation, installation_of
from swaptree._protocols.links import Link
from swaptree._protocols.messages import Message
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import Layout, Picture, Placed, Rules
from swaptree._protocols.sharing import halves_hz, within_lanes
from swaptree._protocols.sink import Top
from swaptree._protocols.trees import (
    buffers,
    building,
    fidelity,
    form,
    formulas,
    prediction,
    stages,
)
from swaptree._protocols.trees.drawing import boxes
from swaptree._protocols.trees.machine import Round, Swap

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled

# The paper's rate is checked against a sample if the finer estimate in `fidelity` differs from it
# by this share. That is short of the 10% at which the user is told, since the finer one errs too.
# With propagation delay the sample replaces the formula, so it is taken sooner.
_DOUBTFUL = 0.075
_DOUBTFUL_WITH_DELAY = 0.05
# It is also checked if the age limit is less than this many mean ages, so that pairs expire.
_SAFE_AGES = 5


class _Trees(Rules):
    """What the waiting and pipelined protocols share."""

    takes = ("max_rate_hz", "lanes", "order", "cutoffs_s", "rounds")

    def malformed(self, tree: Tree) -> str | None:
        return form.malformed(tree)

    def estimate(self, installation: Installation) -> tuple[float, float]:
        return prediction.estimate(installation)

    def assessed(self, installation: Installation) -> Tree:
        if self.is_sampled(installation.tree):
            return prediction.assessed(installation)
        return building.assessed(installation)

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
        """See `Network.slowest_rate_hz`."""
        if self.is_sampled(tree):
            return throttling.slowest_rate_hz(self, network, tree, min_fidelity)
        if len(tree.path) == 2:  # The pairs of a single link never wait.
            return super().slowest_rate_hz(network, tree, min_fidelity)
        return building.slowest_rate(network, tree, min_fidelity)

    def layout(self, installation: Installation) -> Layout:
        tree = installation.tree
        return {
            index: Placed(tree.path[stage.position], stage.parent)
            for index, stage in enumerate(stages.stages(tree))
        }

    def top(self, installation: Installation) -> Top:
        return stages.top(installation.tree)

    def machine(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Machine:
        """Return the state machine of one stage."""
        stage = stages.stages(installation.tree)[index]
        if stage.kind == stages.LINK:
            return Link(installation, stage.producer, stage.lanes, physics, outbox)
        if stage.kind == stages.SWAP:
            return Swap(installation, index, physics, outbox)
        return Round(installation, index, physics, outbox)

    def compiled(self) -> type[Compiled]:
        from swaptree._protocols.trees import compiled

        compiled.prepare()
        return compiled.CompiledTree


class Waiting(_Trees):
    """The paper's protocol, in which each link holds one pair and then stands still."""

    held_by_source = True

    def completed(self, network: ResidualNetwork, tree: Tree) -> Tree:
        """Fill in the attempt rates. With propagation delay, also state the one lane of each link.

        The tree is then not plain, so that a sample predicts it and not the paper's formula.
        """
        lanes = tree.lanes or None
        if lanes is None and network.hardware.light_speed_km_s is not None:
            lanes = (1,) * len(tree.leaf_depths)
        return replace(super().completed(network, tree), lanes=lanes)

    def is_sampled(self, tree: Tree) -> bool:
        return not prediction.is_plain(tree)

    def most_rate_hz(self, installation: Installation) -> float:
        """With propagation delay, return the rate with no delay at all, as the LP counts it."""
        if not any(installation.flights_s):
            return super().most_rate_hz(installation)
        rates_hz = []
        links = zip(installation.link_rates_hz, installation.tree.leaf_depths, strict=True)
        for link_hz, depth in links:
            scale, _ = formulas.level(installation.hardware, depth)
            rates_hz.append(link_hz / scale)
        return min(rates_hz)

    def may_be_far_off(self, installation: Installation) -> bool:
        """Return whether expiry, or waits that are not exponential, may upset the formula."""
        tree = installation.tree
        if self.is_sampled(tree) or tree.max_rate_hz or not tree.rate_hz:
            return False
        finer_latency_s, _ = fidelity.waiting_moments(installation)
        tolerance = _DOUBTFUL_WITH_DELAY if any(installation.flights_s) else _DOUBTFUL
        if abs(finer_latency_s * tree.rate_hz - 1) > tolerance:
            return True
        return tree.age_s + self.least_age_s(installation) > installation.max_age_s / _SAFE_AGES

    def fastest(
        self, network: ResidualNetwork, tree: Tree, leaf_depths: Sequence[int] | None
    ) -> Tree | None:
        if self.is_sampled(tree):
            return None
        return building.waiting_tree(network, bare(tree, leaf_depths), None)

    def unthrottled(self, network: ResidualNetwork, tree: Tree) -> Tree:
        if self.is_sampled(tree):
            return tree
        return building.unthrottled(network, tree)

    def picture(self, installation: Installation) -> Picture:
        """Show each swap's rate while it is at work, which is the inverse of its latency."""
        rate_hz = installation.tree.rate_hz
        levels = formulas.Levels(installation)
        root_latency_s = max(1 / rate_hz, levels.root_latency_s(installation.link_rates_hz))
        below_root_s = levels.latencies_s(root_latency_s)[1:]
        return Picture(boxes(installation, [rate_hz, *(1 / s for s in below_root_s)]))


class Pipelined(_Trees):
    """The protocol in which each vertex has a buffer, so that links need not stand still."""

    needs = ("buffers",)

    def memories(self, tree: Tree) -> list[int]:
        return stages.pipelined_memories(tree)

    def plan_version(self, tree: Tree) -> int:
        version = super().plan_version(tree)
        if len(tree.path) == 2 or tree.max_rate_hz is not None:  # Version 1 had no such trees.
            return max(version, 2)
        return version

    def completed(self, network: ResidualNetwork, tree: Tree) -> Tree:
        """Fill in the attempt rates, then the buffers, and then the lanes.

        A design that is wrong in some way is completed only as far as the check needs to say so.
        """
        links = len(tree.leaf_depths)
        has_own_rates = bool(tree.attempt_rates_hz)
        rates_hz = tree.attempt_rates_hz or tuple(halves_hz(network, tree))
        tree = replace(tree, attempt_rates_hz=rates_hz)
        single_slots = (1,) * (2 * links - 2)
        simplest = replace(tree, buffers=tree.buffers or single_slots, lanes=None)
        if len(rates_hz) != links or form.malformed(simplest):
            return simplest

        if tree.buffers is None:
            # The estimate divides by the links' rates, and needs at least one swap.
            if links > 1 and min(installation_of(network, tree).link_rates_hz) > 1e-50:
                tree = buffers.filled(network, tree)
            else:
                tree = replace(tree, buffers=single_slots)
        if tree.lanes is None:
            most_lanes = math.inf
            if links == 1:  # It has no buffer to limit its lanes, so its ends' memories do.
                most_lanes = max(min(map(network.memories, tree.path)), 1)
            tree = buffers.with_lanes(network, tree, most_lanes)
        if not has_own_rates and len(tree.lanes or rates_hz) == links:
            rates_hz = within_lanes(network, tree, rates_hz, tree.lanes)
        return replace(tree, attempt_rates_hz=rates_hz)

    def is_sampled(self, tree: Tree) -> bool:
        return True

    def adopted(
        self,
        network: ResidualNetwork,
        demands: Sequence[Demand],
        trees: Sequence[Tree],
        objective: ObjectiveName,
    ) -> list[Tree]:
        """Give the waiting trees buffers, wherever that delivers more."""
        return buffers.pipelined(network, demands, trees, objective)

    def prepare_adopting(self) -> None:
        self.compiled()

    def picture(self, installation: Installation) -> Picture:
        """Show at each swap the flow of pairs that the deliveries need."""
        tree = installation.tree
        rounds = stages.rounds_of(tree)
        flows_hz = [tree.rate_hz]
        for vertex in vertices(tree.leaf_depths)[1:]:
            used_each = 2 ** len(rounds[vertex.parent]) / installation.hardware.swap_success
            flows_hz.append(flows_hz[vertex.parent] * used_each)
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
        remark = ", [buffer slots]"
        if tree.order == "newest":
            remark = ", newest first" + remark
        return Picture(boxes(installation, flows_hz), remark, legend)
