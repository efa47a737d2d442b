"""The asap protocol's answers."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from swaptree._model.physics import Physics
from swaptree._model.records import Demand, Objective
from swaptree._model.tree import Tree, outline, rates_by_demand
from swaptree._protocols import sampling
from swaptree._protocols.asap.machine import Segment
from swaptree._protocols.edges import Supply, Vertex
from swaptree._protocols.installation import Installation, installation
from swaptree._protocols.messages import Message
from swaptree._protocols.room import Room
from swaptree._protocols.rules import NEVER_S, Layout, Picture, Rules, chain_layout, flat_boxes
from swaptree._protocols.sharing import with_spare_hz, within_light
from swaptree._protocols.sink import Top

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled


def _survival(job: Installation) -> float:
    return job.hardware.swap_success ** (len(job.successes) - 1)


class Asap(Rules):
    takes = ("max_rate_hz",)
    may_drop = True

    def is_first_format(self, tree: Tree) -> bool:
        return False

    def estimate(self, job: Installation) -> tuple[float, float]:
        """No try is faster than the slowest link. It is judged by what it delivers, not by age."""
        rate_hz = min(job.link_rates_hz) * _survival(job)
        return rate_hz if rate_hz > 1 / NEVER_S else 0.0, 0.0

    def is_sampled(self, tree: Tree) -> bool:
        return True

    def assessed(self, job: Installation) -> Tree:
        return self.sampled(job, sampling.PAIRS, 0)

    def sampled(self, job: Installation, pairs: int, seed: int) -> Tree:
        """A try's state does not depend on its swaps' luck, so every try adds to the sample."""
        from swaptree._protocols.asap.kernel import CompiledChain

        if not self.estimate(job)[0]:
            return job.predicted(0.0, 0.0, (0, 0))
        free = replace(job, tree=replace(job.tree, max_rate_hz=None))
        running = CompiledChain(sampling.unnamed(free, seed), 0.0, every_try=True)
        return sampling.sampled(job.tree, running, min(job.link_rates_hz), pairs, _survival(job))

    def retimed(self, network: Room, tree: Tree, rate_hz: float) -> Tree:
        return self.assessed(installation(network, replace(tree, max_rate_hz=rate_hz)))

    def adopted(
        self, network: Room, demands: Sequence[Demand], trees: Sequence[Tree], objective: Objective
    ) -> list[Tree]:
        """Each waiting tree's path, with its attempts and its share of the spare ones."""
        by_id, left, adopted = {demand.id: demand for demand in demands}, network.after(trees), []
        planned_hz = rates_by_demand(trees)
        for tree in trees:
            if tree.protocol != "waiting":
                adopted.append(tree)
                continue
            left, demand = left.without([tree]), by_id[tree.demand]
            share = tree.rate_hz / planned_hz[demand.id]
            chain = replace(
                outline(tree.path, None),
                demand=tree.demand,
                protocol="asap",
                attempt_rates_hz=within_light(left, tree.path, with_spare_hz(left, tree)),
                max_rate_hz=demand.max_rate_hz and demand.max_rate_hz * share,
            )
            chain = self.assessed(installation(left, chain))
            if chain.fidelity >= (demand.min_fidelity or 0) and left.allows(chain):
                adopted.append(chain)
                left = left.after([chain])
        return adopted

    def prepare_adopting(self) -> None:
        self.compiled()

    def layout(self, job: Installation) -> Layout:
        return chain_layout(job)

    def top(self, job: Installation) -> Top:
        return Top(Supply(0, 0, len(job.successes), 1, lockstep=True), held=False)

    def vertex(
        self, job: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Vertex:
        return Segment(job, index, physics, outbox)

    def compiled(self) -> type[Compiled]:
        from swaptree._protocols.asap import kernel

        kernel.prepare()
        return kernel.CompiledChain

    def picture(self, job: Installation) -> Picture:
        legend = "Under asap, each node swaps as soon as both its links have a pair."
        return Picture(flat_boxes(job), "", legend)
