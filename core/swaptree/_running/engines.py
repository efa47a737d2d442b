"""What an engine is, and the two engines that run trees inside this process."""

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

# Below this many link pairs in a step, starting threads takes longer than it saves.
_WORTH_THREADS = 1e5


class Engine(Protocol):
    """Runs trees in model time. Between calls, each has done all it can up to the last horizon."""

    stride: float
    """The link pairs to ask for in one step: about a tenth of a second of work."""

    def change(
        self, removed: Sequence[str], added: Sequence[Installation], network: Network, time_s: float
    ) -> None:
        """Stop some trees and start others, on nodes with the capacities of `network`."""

    def retune(self, tree: str, link: int, success: float, time_s: float) -> None:
        """Change the true success probability of one link of a tree, by its place in the path."""

    def advance(self, horizon_s: float) -> dict[str, Rows]:
        """Run up to a later horizon, and return the pairs that each tree delivered on the way."""

    def counts(self, time_s: float) -> dict[str, Counts]:
        """Return the totals of each running tree."""


def rows_by_tree(deliveries: Iterable[Delivered]) -> dict[str, Rows]:
    """Turn delivery messages into the arrays that the compiled kernels give."""
    grouped: dict[str, list[tuple[float, ...]]] = {}
    for delivered in deliveries:
        row = (delivered.time_s, delivered.fidelity, delivered.bit_error, delivered.phase_error)
        grouped.setdefault(delivered.tree, []).append(row)
    return {tree: np.array(rows) for tree, rows in grouped.items()}


class MachineEngine:
    """The protocols' state machines, fed from one queue. It works with any back end."""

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
    """The compiled kernels, one tree to a thread. They compute the physics of `bell` themselves.

    A tree whose protocol has no kernel runs on a `MachineEngine` beside them.
    """

    stride = 8e6

    def __init__(self, physics: Physics) -> None:
        self._compiled: dict[str, Compiled] = {}
        self._uncompiled = MachineEngine(physics)
        # The last horizon, and the link pairs a second of the compiled trees that have been added.
        # Together they tell how much work a step is.
        self._time_s = 0.0
        self._link_rate_hz = 0.0

    def change(
        self, removed: Sequence[str], added: Sequence[Installation], network: Network, time_s: float
    ) -> None:
        """Hand each tree to its kernel, or else to the state machines."""
        uncompiled_removed = [name for name in removed if name not in self._compiled]
        for name in removed:
            self._compiled.pop(name, None)
        uncompiled_added = []
        for installation in added:
            rules = rules_of(installation.tree)
            if kernel := rules.compiled():
                self._compiled[installation.tree.id] = kernel(installation, time_s)
                self._link_rate_hz += rules.link_rate_hz(installation)
            else:
                # Only waitless trees have no kernel, and they draw many link pairs at a time.
                self.stride = 20 * MachineEngine.stride
                uncompiled_added.append(installation)
        self._uncompiled.change(uncompiled_removed, uncompiled_added, network, time_s)

    def retune(self, tree: str, link: int, success: float, time_s: float) -> None:
        if tree in self._compiled:
            self._compiled[tree].retune(time_s, link, success)
        else:
            self._uncompiled.retune(tree, link, success, time_s)

    def advance(self, horizon_s: float) -> dict[str, Rows]:
        """Run all trees. They share nothing, so they can run side by side."""
        rows = self._uncompiled.advance(horizon_s)
        link_pairs = (horizon_s - self._time_s) * self._link_rate_hz
        self._time_s = horizon_s
        if len(self._compiled) < 2 or link_pairs < _WORTH_THREADS:
            return rows | {name: tree.advance(horizon_s) for name, tree in self._compiled.items()}
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            delivered = pool.map(lambda tree: tree.advance(horizon_s), self._compiled.values())
            return rows | dict(zip(self._compiled, delivered, strict=True))

    def counts(self, time_s: float) -> dict[str, Counts]:
        compiled = {name: tree.counts(time_s) for name, tree in self._compiled.items()}
        return self._uncompiled.counts(time_s) | compiled
