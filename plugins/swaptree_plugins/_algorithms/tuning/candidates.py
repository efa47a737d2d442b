"""First designs of several sizes for one route, each with the share of the nodes that it needs.

By Little's law, the mean number of pairs that a vertex holds, its *load*, is its flow times the
time for which each pair keeps its slot. A buffer needs that many slots, and some to spare for
chance. As in the staffing of queues, the spare is a multiple of the square root of the load.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from swaptree import Network
from swaptree_plugins._algorithms.tuning.designs import (
    Design,
    Share,
    Vertex,
    by_node,
    in_preorder,
    shaped,
)
from swaptree_plugins._algorithms.tuning.routing import Route


class Spare(NamedTuple):
    """What a design gets to spare: `slots` in roots of a load, and `attempts` as a factor."""

    slots: float
    attempts: float


# The sizes are shares of the most that the route could give alone. The allocation mixes
# neighbouring sizes, so steps of about 1.5 are fine enough.
SIZES = (1.0, 0.7, 0.48, 0.32, 0.2, 0.1)
# These range from a design for where memories are short, to one for where they are ample.
SPARES = (Spare(0.5, 1.15), Spare(1.5, 1.1), Spare(1.5, 1.5), Spare(3.5, 1.2))

# A design's weights are its numbers of slots, and on a larger share each may grow by this factor.
_WIDTH = 4.0
# The sizes count from at most this multiple of a demand's `max_rate_hz`, since real trees give
# about half of what their flows would allow.
_MOST_OVER_CAP = 2


class Candidates:
    """The designs for one shape of a route, which by default is its most used one."""

    def __init__(self, network: Network, route: Route, depths: Sequence[int] = ()) -> None:
        self._hardware = network.hardware
        self._path = route.path
        self._links = network.links_on(route.path)
        self._busy_s = network.busy_on(route.path, route.demand.measure)
        # For one delivery a second: each link's attempts, a design whose weights are its vertices'
        # loads, and the attempts at each node.
        self._link_attempts = [0.0] * len(self._links)
        self._occupancy = self._with_loads(shaped(depths or route.shapes[0]), 0, 1.0, 0.0)
        attempt_loads = network.loads_on(route.path, route.demand.measure)
        self._node_attempts = by_node(self._link_attempts, attempt_loads)

        # The most pairs a second that the nodes' attempts and memories allow.
        self._most_hz = _MOST_OVER_CAP * (route.demand.max_rate_hz or math.inf)
        needs = zip(
            route.path, self._node_attempts, self._weights_by_node(self._occupancy), strict=True
        )
        for name, attempts, memories in needs:
            by_attempts_hz = network.attempt_rate_hz(name) / attempts
            by_memories_hz = network.memories(name) / (memories or 1e-99)
            self._most_hz = min(self._most_hz, by_attempts_hz, by_memories_hz)

    def _with_loads(self, vertex: Vertex, first: int, flow: float, held_above_s: float) -> Vertex:
        """Return a subtree with each vertex's load as its weight, and note its links' attempts.

        `flow` is the pairs that the vertex makes for each delivery. `held_above_s` is the time for
        which the swap above keeps the slot of each.
        """
        hardware = self._hardware
        if not vertex.children:
            link = self._links[first]
            self._link_attempts[first] = flow / link.success
            attempting = self._link_attempts[first] * self._busy_s[first]
            return Vertex((attempting + flow * held_above_s,))
        left, right = vertex.children
        middle = first + left.links
        to_first_s = sum(map(hardware.flight_s, self._links[first:middle]))
        to_last_s = sum(map(hardware.flight_s, self._links[middle : middle + right.links]))
        delay_s = hardware.delay_s + max(to_first_s, to_last_s)
        children = (
            self._with_loads(left, first, flow / hardware.swap_success, delay_s),
            self._with_loads(right, middle, flow / hardware.swap_success, delay_s),
        )
        return Vertex((flow * (delay_s / hardware.swap_success + held_above_s),), children=children)

    def _weights_by_node(self, root: Vertex) -> list[float]:
        """Return the sum of the weights of the vertices that end at each node."""
        sums = [0.0] * len(self._path)
        for each in in_preorder(root):
            if each.depth > 0 or each.is_link:  # A swap at the root has no buffer.
                sums[each.first] += each.vertex.weights[0]
                sums[each.last] += each.vertex.weights[0]
        return sums

    def buffered(self, size: float, spare: Spare) -> tuple[Design, Share]:
        """Return a design with buffers for this size, and the share that it needs."""
        rate_hz = size * self._most_hz

        def with_slots(vertex: Vertex) -> Vertex:
            load = rate_hz * vertex.weights[0]
            # The quarter gives even a vertex with hardly any load some spare slots.
            slots = max(round(load + spare.slots * math.sqrt(load + 0.25)), 1)
            return Vertex((float(slots),), children=tuple(map(with_slots, vertex.children)))

        root = with_slots(self._occupancy)
        needs = zip(self._path, self._node_attempts, self._weights_by_node(root), strict=True)
        share = {
            name: (rate_hz * spare.attempts * attempts, int(memories))
            for name, attempts, memories in needs
        }
        return Design(root, width=_WIDTH), share

    def unbuffered_share(self, size: float) -> Share:
        """Return the share for a tree of this size that has one memory at each end of each link."""
        needs = zip(self._path, self._node_attempts, strict=True)
        return {name: (size * self._most_hz * attempts, 2) for name, attempts in needs}
