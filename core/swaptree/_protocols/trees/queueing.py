"""A quick estimate of a pipelined tree's rate and age, for choosing its buffers.

The lead of one child over its sibling is a random walk between their two buffer sizes, and a
swap fires whenever the lead shrinks. A child that is full lets its own children fill, which
counts as `swap_success` of a slot for each of theirs.
"""

import math
from collections.abc import Sequence

from swaptree._model.tree import vertices
from swaptree._protocols.installation import Installation
from swaptree._protocols.sharing import lane_rate_hz, lanes_needed
from swaptree._protocols.trees.formulas import oldest_age

_Flow = tuple[float, float]  # Pairs a second if never blocked, and the slots that it seems to have.


class Pipeline:
    """One tree's buffers, by pre-order index, with the estimate kept up to date."""

    def __init__(self, installation: Installation, buffers: Sequence[int]) -> None:
        """The tree's attempt rates are those that its links get once they have the lanes."""
        self._installation, self._hardware, self._leaf_depths = (
            installation,
            installation.hardware,
            installation.tree.leaf_depths,
        )
        self.shape = vertices(self._leaf_depths)
        self._delays_s = [installation.swap_delay_s(*vertex[:3]) for vertex in self.shape]
        self.slots = [0, *buffers]
        self._flows: dict[int, _Flow] = {}
        for index in reversed(range(len(self.shape))):
            vertex = self.shape[index]
            if vertex.left < 0:
                self._flows[index] = self._link(vertex.first, self.slots[index])
            else:
                self._flows[index] = self._join(index, {})

    @property
    def rate_hz(self) -> float:
        return self._flows[0][0]

    def gain_hz(self, index: int) -> float:
        """What one more slot at this vertex would add to the rate."""
        return self._after(index, 1)[0][0] - self.rate_hz

    def grow(self, index: int, slots: int) -> None:
        self._flows.update(self._after(index, slots))
        self.slots[index] += slots

    def _after(self, index: int, slots: int) -> dict[int, _Flow]:
        rate_hz, room = self._flows[index]
        changed = {index: (rate_hz, room + slots)}
        if self.shape[index].left < 0:
            changed[index] = self._link(self.shape[index].first, self.slots[index] + slots)
        while (index := self.shape[index].parent) >= 0:
            changed[index] = self._join(index, changed)
        return changed

    def _link(self, link: int, slots: int) -> _Flow:
        installation, most_hz = self._installation, self._installation.tree.attempt_rates_hz[link]
        lanes = min(slots, lanes_needed(most_hz, installation.busy_s[link]))
        rate_hz = installation.successes[link] * min(
            most_hz, lanes * lane_rate_hz(installation.busy_s[link])
        )
        return rate_hz / (1 + rate_hz * installation.handshakes_s[link] / slots), slots

    def _join(self, index: int, changed: dict[int, _Flow]) -> _Flow:
        vertex = self.shape[index]
        a, room_a = changed.get(vertex.left) or self._flows[vertex.left]
        b, room_b = changed.get(vertex.right) or self._flows[vertex.right]
        slow, ratio, span = min(a, b), min(a, b) / max(a, b), room_a + room_b
        if ratio > 1 - 1e-9:
            swaps_hz = slow * span / (span + 1)
        else:
            swaps_hz = slow * (1 - ratio**span) / (1 - ratio ** (span + 1))
        room, p = min(room_a, room_b), self._hardware.swap_success
        return p / (1 / swaps_hz + self._delays_s[index] / room), self.slots[index] + p * room

    def age_s(self) -> float:
        """The largest expected age. By Little's law a wait is the pairs held over their flow."""
        waits_s = [0.0] * len(self.shape)
        for index, vertex in enumerate(self.shape):
            if vertex.left < 0:
                continue
            flow_hz = self.rate_hz / self._hardware.swap_success**vertex.depth
            blocked = max(0.0, 1 - flow_hz / self._flows[index][0])
            for own, other in ((vertex.left, vertex.right), (vertex.right, vertex.left)):
                drift = math.log(self._flows[own][0] / self._flows[other][0])
                leads = range(-self.slots[other], self.slots[own] + 1)
                likeliest = leads[-1] if drift > 0 else leads[0]
                odds = [math.exp(drift * (lead - likeliest)) for lead in leads]
                ahead = sum(max(n, 0) * odd for n, odd in zip(leads, odds, strict=True)) / sum(odds)
                held = blocked * self.slots[own] + (1 - blocked) * ahead
                waits_s[own] = held * self._hardware.swap_success / flow_hz
        return oldest_age(self._leaf_depths, waits_s)
