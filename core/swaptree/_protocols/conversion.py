"""The base of the protocols that take over the route of a waiting tree: asap and sequential."""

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
    """A protocol whose trees are converted from waiting ones, and predicted by a sample."""

    may_drop = True

    @abc.abstractmethod
    def converted(self, network: ResidualNetwork, waiting: Tree) -> Tree:
        """Return its form of a waiting tree, with that tree's attempts and any that are spare."""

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
        """Convert each waiting tree in turn, and leave it out if it then breaks a limit."""
        by_id = {demand.id: demand for demand in demands}
        planned_hz = rates_by_demand(trees)
        left = network.after(trees)
        adopted = []
        for tree in trees:
            if tree.protocol != "waiting":
                adopted.append(tree)
                continue
            demand = by_id[tree.demand]
            left = left.without([tree])
            new = self.converted(left, tree)
            if demand.max_rate_hz:  # Each tree keeps its share of what the demand wants.
                share = tree.rate_hz / planned_hz[demand.id]
                new = replace(new, max_rate_hz=demand.max_rate_hz * share)
            new = self.assessed(installation_of(left, new))
            if new.fidelity >= (demand.min_fidelity or 0) and left.allows(new):
                adopted.append(new)
                left = left.after([new])
        return adopted

    def prepare_adopting(self) -> None:
        self.compiled()
