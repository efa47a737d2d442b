"""What runs trees in model time, and the two ways of doing that in one process."""

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import numpy as np

from swaptree._model.physics import Physics
from swaptree._network.network import Network
from swaptree._protocols.compiled import Compiled, Rows
from swaptree._protocols.host import Host
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, Delivered
from swaptree._protocols.table import rules_of


class Engine(Protocol):
    """Between calls, every tree has done all that it can up to the last horizon."""

    stride: float
    """The link pairs to ask for in one step: about a tenth of a second of work."""

    def change(
        self, removed: Sequence[str], added: Sequence[Installation], network: Network, time_s: float
    ) -> None:
        """Stop some trees and start others, on nodes with the capacities of `network`."""

    def retune(self, tree: str, link: int, success: float, time_s: float) -> None:
        """Change the physical success of one link of a tree."""

    def advance(self, horizon_s: float) -> dict[str, Rows]:
        """The pairs delivered since the last horizon, by tree."""

    def counts(self, time_s: float) -> dict[str, Counts]:
        """The totals of each running tree."""


def rows_by_tree(deliveries: Iterable[Delivered]) -> dict[str, Rows]:
    grouped: dict[str, list[tuple[float, ...]]] = {}
    for delivered in deliveries:
        grouped.setdefault(delivered.tree, []).append(delivered[2:])
    return {tree: np.array(rows) for tree, rows in grouped.items()}


class MachineEngine:
    """The state machines, fed from a queue. It works with any back end."""

    stride = 5e3

    def __init__(self, physics: Physics) -> None:
        self._host = Host(physics)

    def change(
        self, removed: Sequence[str], added: Sequence[Installation], network: Network, time_s: float
    ) -> None:
        for tree in removed:
            self._host.remove(tree)
        for installation in added:
            self._host.install(installation)
            self._host.sinks[installation.tree.id].start(time_s)
        self._host.run()

    def retune(self, tree: str, link: int, success: float, time_s: float) -> None:
        self._host.sinks[tree].change_link(link, success)
        self._host.run()

    def advance(self, horizon_s: float) -> dict[str, Rows]:
        for sink in self._host.sinks.values():
            sink.advance(horizon_s)
        self._host.run()
        rows = rows_by_tree(self._host.deliveries)
        self._host.deliveries.clear()
        return rows

    def counts(self, time_s: float) -> dict[str, Counts]:
        return {tree: self._host.counts(tree, time_s) for tree in self._host.installations}


class KernelEngine:
    """Compiled forms, one tree to a thread. A protocol that has none gets its state machines."""

    stride = 8e6

    def __init__(self, physics: Physics) -> None:
        self._trees: dict[str, Compiled] = {}
        self._rest = MachineEngine(physics)
        self._time_s = self._link_rate_hz = 0.0

    def change(
        self, removed: Sequence[str], added: Sequence[Installation], network: Network, time_s: float
    ) -> None:
        others, uncompiled = [tree for tree in removed if self._trees.pop(tree, None) is None], []
        for installation in added:
            if form := rules_of(installation.tree).compiled():
                self._trees[installation.tree.id] = form(installation, time_s)
                self._link_rate_hz += rules_of(installation.tree).link_rate_hz(installation)
            else:
                self.stride = 20 * MachineEngine.stride
                uncompiled.append(installation)
        self._rest.change(others, uncompiled, network, time_s)

    def retune(self, tree: str, link: int, success: float, time_s: float) -> None:
        if tree in self._trees:
            self._trees[tree].retune(time_s, link, success)
        else:
            self._rest.retune(tree, link, success, time_s)

    def advance(self, horizon_s: float) -> dict[str, Rows]:
        trees, rows = self._trees, self._rest.advance(horizon_s)
        work, self._time_s = (horizon_s - self._time_s) * self._link_rate_hz, horizon_s
        if len(trees) < 2 or work < 1e5:  # Too little to be worth starting threads for.
            return rows | {name: tree.advance(horizon_s) for name, tree in trees.items()}
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            done = pool.map(lambda tree: tree.advance(horizon_s), trees.values())
            return rows | dict(zip(trees, done, strict=True))

    def counts(self, time_s: float) -> dict[str, Counts]:
        return self._rest.counts(time_s) | {n: t.counts(time_s) for n, t in self._trees.items()}
