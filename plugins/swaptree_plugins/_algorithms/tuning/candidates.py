"""Designs of several sizes for one route, each with the share of the nodes that it needs."""

import math
from collections.abc import Sequence

from swaptree import Network
from swaptree_plugins._algorithms.tuning.designs import (
    Design,
    Has,
    Part,
    by_node,
    links_under,
    places,
    shaped,
)
from swaptree_plugins._algorithms.tuning.routing import Route

SIZES = (1.0, 0.7, 0.48, 0.32, 0.2, 0.1)  # Of the most that the route could give alone.
# Slots beyond a vertex's load, in roots of that load, and attempts over those that the flow needs.
SPARES = ((0.5, 1.15), (1.5, 1.1), (1.5, 1.5), (3.5, 1.2))


class Menu:
    """By Little's law, a vertex's load is its flow times the time for which a pair has its slot."""

    def __init__(self, network: Network, route: Route, depths: Sequence[int] = ()) -> None:
        hardware, links, self._path = network.hardware, network.links_on(route.path), route.path
        swap, flights_s = hardware.swap_success, list(map(hardware.flight_s, links))
        links_hz = [0.0] * len(links)

        def loaded(part: Part, first: int, flow: float, above_s: float) -> Part:
            """With the load at one delivery a second as each weight."""
            if not part.children:
                links_hz[first] = flow / links[first].success
                return Part((links_hz[first] * hardware.busy_s(links[first]) + flow * above_s,))
            middle, last = first + links_under(part.children[0]), first + links_under(part)
            own_s = hardware.delay_s + max(
                sum(flights_s[first:middle]), sum(flights_s[middle:last])
            )
            children = zip(part.children, (first, middle), strict=True)
            below = tuple(loaded(child, start, flow / swap, own_s) for child, start in children)
            return Part((flow * (own_s / swap + above_s),), children=below)

        self._loads = loaded(shaped(depths or route.shapes[0]), 0, 1.0, 0.0)
        self._attempts = by_node(links_hz, network.loads_on(route.path))
        each = zip(route.path, self._attempts, self._by_node(self._loads), strict=True)
        self._most_hz = min(
            min(network.attempt_rate_hz(name) / attempts, network.memories(name) / (held or 1e-99))
            for name, attempts, held in each
        )
        self._most_hz = min(self._most_hz, 2 * (route.demand.max_rate_hz or math.inf))

    def _by_node(self, root: Part) -> list[float]:
        taken = [0.0] * len(self._path)
        for place in places(root):
            for end in (place.first, place.last) if place.depth or not root.children else ():
                taken[end] += place.part.weights[0]
        return taken

    def pipelined(self, size: float, slots: float, attempts: float) -> tuple[Design, Has]:
        rate_hz = size * self._most_hz

        def staffed(part: Part) -> Part:
            load = rate_hz * part.weights[0]
            count = max(round(load + slots * math.sqrt(load + 0.25)), 1)
            return Part((float(count),), children=tuple(map(staffed, part.children)))

        root = staffed(self._loads)
        takes = zip(self._path, self._attempts, self._by_node(root), strict=True)
        share = {name: (rate_hz * attempts * each, int(count)) for name, each, count in takes}
        return Design(root, width=4.0), share

    def unbuffered(self, size: float) -> Has:
        """The share of a tree with one memory at each end of each link."""
        takes = zip(self._path, self._attempts, strict=True)
        return {name: (size * self._most_hz * each, 2) for name, each in takes}
