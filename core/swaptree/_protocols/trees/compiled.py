"""Fills the kernel's tables for one waiting or pipelined tree. `kernel` describes each field."""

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
from swaptree._protocols.trees.stages import LINK, ROUND, SWAP, Stage


class CompiledTree(Compiled):
    """A waiting or pipelined tree that runs in the kernel."""

    def __init__(self, installation: Installation, start_s: float) -> None:
        super().__init__(installation, start_s)
        tree = installation.tree
        self._id = tree.id
        all_stages = stages.stages(tree)
        root, held = stages.top(tree)

        self._stages = np.zeros(len(all_stages) + 1, kernel.STAGE)  # The last is the outlet.
        ring_size = self._add_stages(installation, all_stages)
        self._add_outlet(installation, root.vertex)
        outlet = self._stages[-1]
        outlet["yy_sign"], outlet["zz_sign"] = self._signs(installation, all_stages, root.vertex)
        links = [stage for stage in all_stages if stage.kind == LINK]
        link_rows = [self._stages[link.producer.vertex] for link in links]
        self.set_links(installation, link_rows, [link.lanes for link in links])

        # The pairs have one more record, which the kernel uses to move a pair.
        self._pairs = np.zeros(ring_size + 1, kernel.PAIR)
        self._slots = np.zeros(ring_size, kernel.SLOT)
        self._slots["free_s"] = self.start_s
        root_ring = self._stages["ring"][root.vertex]
        for slot in range(root.slots):
            self._slots["free_s"][root_ring + slot] = due_s(installation, self.start_s, slot)

        self._tree = np.zeros(1, kernel.TREE)
        settings = self._tree[0]
        settings["swap_success"] = installation.hardware.swap_success
        settings["max_age_s"] = installation.max_age_s
        settings["start_s"] = self.start_s
        settings["max_rate_hz"] = tree.max_rate_hz or math.inf
        settings["waiting"] = root.lockstep
        settings["newest"] = tree.order == "newest"
        settings["in_order"] = stages.in_order(installation)
        settings["held"] = held
        settings["root_slots"] = root.slots

    def _add_stages(self, installation: Installation, all_stages: Sequence[Stage]) -> int:
        """Fill in the record of each stage, and return the size of all their rings together."""
        ring = 0
        for stage, row in zip(all_stages, self._stages, strict=False):
            # A ring's size is a power of two, so that a mask can wrap its counters round.
            size = 1 << (stage.producer.slots - 1).bit_length()
            row["ring"] = ring
            row["mask"] = size - 1
            ring += size
            if stage.parent == OUTLET:
                row["parent"] = len(all_stages)
                row["freed"] = stage.producer.slots
            else:
                row["parent"] = stage.parent
                # In a waiting tree, a stage gets its slot only when its parent has got its own.
                row["freed"] = 0 if stage.producer.lockstep else stage.producer.slots
            _describe(row, installation, stage)
        return ring

    def _add_outlet(self, installation: Installation, root: int) -> None:
        """Fill in the outlet, which always has one free slot and never passes that on."""
        outlet = self._stages[-1]
        outlet["kind"] = kernel.DELIVERY
        outlet["parent"] = -1
        outlet["left"] = root
        outlet["right"] = root
        outlet["takes"] = 1
        outlet["freed"] = 1
        outlet["relayed"] = 1
        _set_decay_rates(outlet, installation, 0, -1)

    def _signs(
        self, installation: Installation, all_stages: Sequence[Stage], index: int
    ) -> tuple[float, float]:
        """Return the signs of YY and ZZ in a stage's pairs, and store those of each one's inputs.

        ZZ is negative on a link whose heralds are mostly dark counts. A swap multiplies the signs,
        and a purification round exchanges the two.
        """
        stage = all_stages[index]
        if stage.kind == LINK:
            zz, _ = _heralded(installation, stage.producer.first)
            return 1.0, math.copysign(1.0, zz)
        children = [self._signs(installation, all_stages, child) for child in stage.children]
        yy_sign, zz_sign = map(math.prod, zip(*children, strict=True))
        self._stages[index]["yy_sign"] = yy_sign
        self._stages[index]["zz_sign"] = zz_sign
        if stage.kind == ROUND:
            return zz_sign, yy_sign
        return yy_sign, zz_sign

    def fill(self, horizon_s: float, rows: Rows) -> int:
        self._stages["settled"] = 0  # Any stage may have something to do before a new horizon.
        tables = (self._tree, self._stages, self._slots, self._pairs, self.lanes)
        return kernel.advance(*tables, float(horizon_s), rows)

    @property
    def aged_s(self) -> float:
        return float(self._stages[-1]["aged_s"])

    def counts(self, time_s: float) -> Counts:
        fired = self._stages["fired"]
        kinds = self._stages["kind"]
        return Counts(
            self._id,
            link_pairs=self.link_pairs,
            swaps=int(fired[kinds == SWAP].sum()),
            expired=int(self._stages["expired"].sum()),
            links=self.link_counts(time_s),
            purifications=int(fired[kinds == ROUND].sum()),
        )


def _heralded(installation: Installation, link: int) -> tuple[float, float]:
    """Return the ZZ and XX of a link's new pair."""
    return correlations(installation.link_fidelities[link], installation.phase_biases[link])


def _describe(row: np.void, installation: Installation, stage: Stage) -> None:
    """Fill in what a stage is, and the hardware that it runs on."""
    producer = stage.producer
    row["kind"] = stage.kind
    row["unordered"] = producer.unordered
    row["cutoff_s"] = producer.cutoff_s
    row["return_s"] = installation.return_s(producer.first, producer.last)
    row["stream"] = stream_key(installation.seed, installation.tree.id, producer.vertex)
    if stage.kind == LINK:
        zz, xx = _heralded(installation, producer.first)
        row["zz_noise"] = exponent(zz)
        row["noise"] = exponent(xx)
        return
    row["left"] = stage.children[0]
    row["right"] = stage.children[-1]
    row["delay_s"] = stages.delay_s(installation, stage)
    row["noise"] = exponent(1 - stages.depolarizing(installation, stage))
    if stage.kind == SWAP:
        row["takes"] = 1
        _set_decay_rates(row, installation, stage.position, producer.last)
    else:
        row["takes"] = 2
        _set_decay_rates(row, installation, producer.first, producer.last)


def _set_decay_rates(row: np.void, installation: Installation, first: int, last: int) -> None:
    """Give a stage the decay rates of the memories at two places of the path."""
    row["zz_hz"], row["xx_hz"] = decay_rates(installation.noises[first])
    row["last_zz_hz"], row["last_xx_hz"] = decay_rates(installation.noises[last])
    row["stretch_hz"], row["stretch_exponent"] = installation.stretch_at(first)
    row["last_stretch_hz"], row["last_stretch_exponent"] = installation.stretch_at(last)


@functools.cache
def prepare() -> None:
    """Compile the kernel, or load it from the cache, by a call that has no room for any row."""
    kinds = (kernel.TREE, kernel.STAGE, kernel.SLOT, kernel.PAIR, LANE)
    tree, all_stages, slots, pairs, lanes = (np.zeros(1, kind) for kind in kinds)
    kernel.advance(tree, all_stages, slots, pairs, lanes, 0.0, np.empty((0, 4)))
