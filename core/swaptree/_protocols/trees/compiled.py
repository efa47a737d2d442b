"""Laying a tree out in the kernel's tables."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from swaptree._model.heralds import correlations
from swaptree._model.physics import decay_rates
from swaptree._protocols.compiled import LANE, Compiled, Rows, exponent
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts
from swaptree._protocols.sink import OUTLET, due_s
from swaptree._protocols.streams import stream_key
from swaptree._protocols.trees import kernel, stages
from swaptree._protocols.trees.stages import LINK, ROUND, SWAP


class CompiledTree(Compiled):
    def __init__(self, installation: Installation, start_s: float) -> None:
        table, (root, held) = stages.stages(installation.tree), stages.top(installation.tree)
        self._id, waiting = installation.tree.id, root.lockstep
        self._stages, ring = np.zeros(len(table) + 1, kernel.STAGE), 0
        for stage, row in zip(table, self._stages, strict=False):
            size = 1 << (stage.supply.slots - 1).bit_length()
            row["ring"], row["mask"], ring = ring, size - 1, ring + size
            row["parent"] = len(table) if stage.parent == OUTLET else stage.parent
            row["freed"] = 0 if waiting and stage.parent != OUTLET else stage.supply.slots
            _describe(row, installation, stage)
        outlet = self._stages[-1]
        outlet["kind"], outlet["parent"], outlet["left"] = kernel.DELIVERY, -1, root.vertex
        outlet["right"], outlet["takes"], outlet["freed"], outlet["relayed"] = root.vertex, 1, 1, 1
        _store_at(outlet, installation, 0, -1)
        outlet["yy_sign"], outlet["zz_sign"] = self._signs(installation, table, root.vertex)
        links = [
            (row, s.lanes) for row, s in zip(self._stages, table, strict=False) if s.kind == LINK
        ]
        self.set_links(installation, [row for row, _ in links], [lanes for _, lanes in links])
        self._slots, self._pairs = np.zeros(ring, kernel.SLOT), np.zeros(ring + 1, kernel.PAIR)
        self._slots["free_s"] = start_s
        for slot in range(root.slots):
            self._slots["free_s"][self._stages["ring"][root.vertex] + slot] = due_s(
                installation, start_s, slot
            )
        figures = (
            installation.hardware.swap_success,
            installation.max_age_s,
            start_s,
            installation.tree.max_rate_hz or math.inf,
        )
        rules = (
            waiting,
            installation.tree.order == "newest",
            stages.in_order(installation),
            held,
            root.slots,
        )
        self._tree = np.array([figures + rules], kernel.TREE)

    def _signs(
        self, installation: Installation, table: Sequence[stages.Stage], index: int
    ) -> tuple[float, float]:
        """Those of YY and ZZ in a stage's pairs. It also tells each round below of its inputs'."""
        stage, row = table[index], self._stages[index]
        if stage.kind == LINK:
            return 1.0, math.copysign(1.0, _heralded(installation, stage.supply.first)[0])
        children = [self._signs(installation, table, child) for child in stage.children]
        yy, zz = map(math.prod, zip(*children, strict=True))
        row["yy_sign"], row["zz_sign"] = yy, zz
        return (zz, yy) if stage.kind == ROUND else (yy, zz)

    def fill(self, horizon_s: float, rows: Rows) -> int:
        self._stages["settled"] = 0
        tables = (self._tree, self._stages, self._slots, self._pairs, self.lanes)
        return kernel.advance(*tables, float(horizon_s), rows)

    @property
    def aged_s(self) -> float:
        return float(self._stages[-1]["aged_s"])

    def counts(self, time_s: float) -> Counts:
        table = self._stages
        swaps, rounds = (int(table["fired"][table["kind"] == kind].sum()) for kind in (SWAP, ROUND))
        expired = int(table["expired"].sum())
        return Counts(self._id, self.link_pairs, swaps, expired, self.link_counts(time_s), rounds)


def _heralded(installation: Installation, link: int) -> tuple[float, float]:
    return correlations(installation.link_fidelities[link], installation.phase_biases[link])


def _describe(row: np.void, installation: Installation, stage: stages.Stage) -> None:
    supply = stage.supply
    row["kind"], row["patient"], row["cutoff_s"] = stage.kind, supply.patient, supply.cutoff_s
    row["return_s"] = installation.return_s(supply.first, supply.last)
    row["stream"] = stream_key(installation.seed, installation.tree.id, supply.vertex)
    if stage.kind == LINK:
        row["zz_noise"], row["noise"] = map(exponent, _heralded(installation, supply.first))
        return
    row["left"], row["right"] = stage.children[0], stage.children[-1]
    row["takes"], row["delay_s"] = 2 // len(stage.children), stages.delay_s(installation, stage)
    row["noise"] = exponent(1 - stages.depolarizing(installation, stage))
    _store_at(
        row, installation, stage.position if stage.kind == SWAP else supply.first, supply.last
    )


def _store_at(row: np.void, installation: Installation, first: int, last: int) -> None:
    row["zz_hz"], row["xx_hz"] = decay_rates(installation.noises[first])
    row["last_zz_hz"], row["last_xx_hz"] = decay_rates(installation.noises[last])


@functools.cache
def prepare() -> None:
    """Compile the kernel, or load it from the cache."""
    tree, table, slots, pairs, lanes = (
        np.zeros(1, kind) for kind in (kernel.TREE, kernel.STAGE, kernel.SLOT, kernel.PAIR, LANE)
    )
    kernel.advance(tree, table, slots, pairs, lanes, 0.0, np.empty((0, 4)))
