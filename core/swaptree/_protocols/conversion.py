"""What the protocols share that take over a waiting tree's route, and are judged by a sample."""

import abc
from collections.abc import Sequence
from dataclasses import replace

from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Tree, rates_by_demand
from swaptree._protocols import sampling, throttling
from swaptree._protocols.installation import Installation, installation_of
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import Rules


class Converted(Rules):
    may_drop = True

    @abc.abstractmethod
    def converted(self, network: ResidualNetwork, waiting: Tree) -> Tree:
        """Its form of a waiting tree, with that tree's attempts and its share of the spare ones."""

    def is_sampled(self, tree: Tree) -> bool:
        return True

    def assessed(self, installation: Installation) -> Tree:
        return sampling.remembered(self._planned, installation)

    def _planned(self, installation: Installation) -> Tree:
        return self.sampled(installation, sampling.PAIRS, 0)

    def retimed(self, network: ResidualNetwork, tree: Tree, rate_hz: float) -> Tree:
        return throttling.retimed(self, network, tree, rate_hz)

    def slowest_rate_hz(
        self, network: ResidualNetwork, tree: Tree, min_fidelity: float | None
    ) -> float:
        return throttling.slowest_rate_hz(self, network, tree, min_fidelity)

    def adopted(
        self,
        network: ResidualNetwork,
        demands: Sequence[Demand],
        trees: Sequence[Tree],
        objective: ObjectiveName,
    ) -> list[Tree]:
        by_id, left, adopted = {demand.id: demand for demand in demands}, network.after(trees), []
        planned_hz = rates_by_demand(trees)
        for tree in trees:
            if tree.protocol != "waiting":
                adopted.append(tree)
                continue
            left, demand = left.without([tree]), by_id[tree.demand]
            share = tree.rate_hz / planned_hz[demand.id]
            most_hz = demand.max_rate_hz and demand.max_rate_hz * share
            other = replace(self.converted(left, tree), max_rate_hz=most_hz)
            other = self.assessed(installation_of(left, other))
            if other.fidelity >= (demand.min_fidelity or 0) and left.allows(other):
                adopted.append(other)
                left = left.after([other])
        return adopted

    def prepare_adopting(self) -> None:
        self.compiled()
