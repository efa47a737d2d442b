"""A quick estimate of a pipelined tree's rate and age, for choosing its buffers.

At a swap, only one child has pairs waiting at any time. Its *lead* over its sibling is a random
walk, which the two buffers bound. That is a birth-death chain, and so has a closed form. The swap
fires whenever the lead shrinks.

A child whose buffer is full lets its own children fill theirs. That counts as further room in the
child, of `swap_success` of a slot for each slot below.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from swaptree._model.tree import vertices
from swaptree._protocols.installation import Installation
from swaptree._protocols.sharing import lane_rate_hz, lanes_needed
from swaptree._protocols.trees.formulas import oldest_age


class _Flow(NamedTuple):
    """A vertex's pairs a second if it were never blocked, and the slots that it seems to have."""

    rate_hz: float
    room: float


class Pipeline:
    """The estimate for one tree, which is kept up to date as its buffers change.

    Args:
        installation: The tree. Its attempt rates are what its links get once they have the lanes.
        buffers: The slots of each vertex below the root.

    Attributes:
        shape: The vertices, in pre-order.
        slots: The slots of each vertex, which for the root is 0.
    """

    def __init__(self, installation: Installation, buffers: Sequence[int]) -> None:
        self._installation = installation
        self._swap_success = installation.hardware.swap_success
        self.shape = vertices(installation.tree.leaf_depths)
        self.slots = [0, *buffers]
        self._delays_s = [installation.delay_of(vertex) for vertex in self.shape]
        self._flows: dict[int, _Flow] = {}
        for index in reversed(range(len(self.shape))):
            vertex = self.shape[index]
            if vertex.is_link:
                self._flows[index] = self._link_flow(vertex.first, self.slots[index])
            else:
                self._flows[index] = self._swap_flow(index, {})

    @property
    def rate_hz(self) -> float:
        """The tree's estimated pairs a second."""
        return self._flows[0].rate_hz

    def gain_hz(self, index: int) -> float:
        """Return what one more slot at this vertex would add to the rate."""
        return self._flows_after(index, 1)[0].rate_hz - self.rate_hz

    def grow(self, index: int, slots: int) -> None:
        """Add slots to a vertex, or take some away."""
        self._flows.update(self._flows_after(index, slots))
        self.slots[index] += slots

    def _flows_after(self, index: int, slots: int) -> dict[int, _Flow]:
        """Return the flows that more slots at a vertex would change: its own, and those above."""
        vertex = self.shape[index]
        if vertex.is_link:
            flow = self._link_flow(vertex.first, self.slots[index] + slots)
        else:
            rate_hz, room = self._flows[index]
            flow = _Flow(rate_hz, room + slots)
        changed = {index: flow}
        while vertex.parent >= 0:
            changed[vertex.parent] = self._swap_flow(vertex.parent, changed)
            vertex = self.shape[vertex.parent]
        return changed

    def _link_flow(self, link: int, slots: int) -> _Flow:
        """Return the flow of a link, each of whose slots can be a lane."""
        installation = self._installation
        most_hz = installation.tree.attempt_rates_hz[link]
        busy_s = installation.busy_s[link]
        lanes = min(slots, lanes_needed(most_hz, busy_s))
        rate_hz = installation.successes[link] * min(most_hz, lanes * lane_rate_hz(busy_s))
        return _Flow(rate_hz / (1 + rate_hz * installation.handshakes_s[link] / slots), slots)

    def _swap_flow(self, index: int, changed: dict[int, _Flow]) -> _Flow:
        """Return the flow of a swap. A child's flow is taken from `changed` if it is there."""
        vertex = self.shape[index]
        left = changed.get(vertex.left) or self._flows[vertex.left]
        right = changed.get(vertex.right) or self._flows[vertex.right]
        slower_hz = min(left.rate_hz, right.rate_hz)
        ratio = slower_hz / max(left.rate_hz, right.rate_hz)
        span = left.room + right.room
        # The slower child makes pairs except while its own buffer is full.
        if ratio > 1 - 1e-9:
            swaps_hz = slower_hz * span / (span + 1)
        else:
            swaps_hz = slower_hz * (1 - ratio**span) / (1 - ratio ** (span + 1))
        # Each swap also holds a slot of each child until its outcome is known.
        room = min(left.room, right.room)
        rate_hz = self._swap_success / (1 / swaps_hz + self._delays_s[index] / room)
        return _Flow(rate_hz, self.slots[index] + self._swap_success * room)

    def age_s(self) -> float:
        """Return the largest expected age. By Little's law, a wait is pairs held over a flow."""
        waits_s = [0.0] * len(self.shape)
        for index, vertex in enumerate(self.shape):
            if vertex.is_link:
                continue
            made_hz = self.rate_hz / self._swap_success**vertex.depth
            # While the swap is blocked from above, both its children's buffers are full.
            blocked = max(0.0, 1 - made_hz / self._flows[index].rate_hz)
            for child, sibling in ((vertex.left, vertex.right), (vertex.right, vertex.left)):
                held = blocked * self.slots[child] + (1 - blocked) * self._mean_lead(child, sibling)
                waits_s[child] = held * self._swap_success / made_hz
        return oldest_age(self._installation.tree.leaf_depths, waits_s)

    def _mean_lead(self, child: int, sibling: int) -> float:
        """Return the mean number of a child's pairs that wait for its sibling."""
        drift = math.log(self._flows[child].rate_hz / self._flows[sibling].rate_hz)
        leads = range(-self.slots[sibling], self.slots[child] + 1)
        # The odds are relative to the likeliest lead, so that none overflows.
        likeliest = leads[-1] if drift > 0 else leads[0]
        odds = [math.exp(drift * (lead - likeliest)) for lead in leads]
        return sum(max(lead, 0) * odd for lead, odd in zip(leads, odds, strict=True)) / sum(odds)
