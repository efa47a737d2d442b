"""Picks the routes that are worth tuning, and works out the upper bound.

Routes are gathered from several quick plans, each of which is a *flow*: a rate for some trees.

- ITER plans with the limits on age and fidelity left out, since tuning may meet those. Where the
  quality of pairs counts, it also plans with noisy links made to look slow.
- On a mesh, the LP of `upper_bound` adds the routes that spare memories.

A route ranks higher the more of its demand's rate it carries, summed over all the flows.
"""

import collections
import heapq
import logging
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from swaptree import Demand, Link, Network, Tree, iterate, report_progress
from swaptree_plugins._algorithms.dp import find_approx
from swaptree_plugins._algorithms.programs.master import Column
from swaptree_plugins._algorithms.programs.upper_bound import MAX_NODES, Optimum, UpperBound
from swaptree_plugins._algorithms.tuning.designs import whole_share
from swaptree_plugins._algorithms.tuning.moves import MOST_BRIGHT

# To find quiet routes, a link's success is multiplied by its fidelity to each of these powers.
_NOISE_POWERS = (8, 40)
# The LP leaves out waiting. It is solved with swaps holding their memories for each of these
# multiples of the true time, and each time with this fraction of the pricing that is allowed
# for proving the bound.
_HOLDINGS = (1.0, 2.0, 4.0)
_LP_WORK = 0.1
_MINOR = 0.1  # A route with less than this share of its demand's best is not worth its memories.
_SHAPES = 3  # The most used shapes that a route keeps.

Path = tuple[str, ...]
Depths = tuple[int, ...]
_Flow = dict[tuple[str, Path, Depths], float]  # Pairs a second, by demand, path and shape.


class Route(NamedTuple):
    """A path for one demand, and the leaf depths of some trees over it, the most used first."""

    demand: Demand
    path: Path
    shapes: tuple[Depths, ...]


class Routing:
    """The routes for some demands.

    Args:
        network: What the nodes have left.
        demands: The demands.
        is_fair: Whether the objective is a fair one.
        quality_counts: Whether key or a fidelity is wanted. Quieter routes are then tried too. So
            are fair plans, since the demand with the most pairs need not have the best ones.
    """

    def __init__(
        self, network: Network, demands: Sequence[Demand], is_fair: bool, quality_counts: bool
    ) -> None:
        self._network = network
        self._is_fair = is_fair
        self._quality_counts = quality_counts
        self._by_id = {demand.id: demand for demand in demands}
        self._lenient_demands = [replace(demand, min_fidelity=None) for demand in demands]
        # The objectives of the quick plans.
        self._objectives: list[Literal["total", "fair"]] = []
        if not is_fair:
            self._objectives.append("total")
        if is_fair or quality_counts:
            self._objectives.append("fair")
        # The columns that the LPs have used so far, from which each later one starts.
        self._columns: list[Column] = []

    def routes(self) -> list[Route]:
        """Return each demand's best route, then each demand's second best, and so on."""
        flows = list(self._greedy_flows())
        if any(flows) and self._is_mesh():
            routed = {name for flow in flows for name, _, _ in flow}
            flows += self._lp_flows(routed)
        uses = self._uses(flows)
        ranks: collections.Counter[str] = collections.Counter()
        ranked = []
        for (name, path), shapes in sorted(uses.items(), key=lambda item: -sum(item[1].values())):
            ranks[name] += 1
            most_used = tuple(heapq.nlargest(_SHAPES, shapes, key=shapes.__getitem__))
            ranked.append((ranks[name], Route(self._by_id[name], path, most_used)))
        return [route for _, route in sorted(ranked, key=lambda item: item[0])]

    def _uses(self, flows: Iterable[_Flow]) -> dict[tuple[str, Path], dict[Depths, float]]:
        """Return how much each shape of each route is used, relative to its demand's best tree."""
        uses: dict[tuple[str, Path], dict[Depths, float]] = {}
        for flow in flows:
            best_hz: dict[str, float] = collections.defaultdict(float)
            for (name, _, _), rate_hz in flow.items():
                best_hz[name] = max(best_hz[name], rate_hz)
            for (name, path, depths), rate_hz in flow.items():
                if rate_hz >= _MINOR * best_hz[name] and self._is_usable(path):
                    shapes = uses.setdefault((name, path), {})
                    shapes[depths] = shapes.get(depths, 0.0) + rate_hz / best_hz[name]
        return uses

    def _is_mesh(self) -> bool:
        """Return whether the network is more than a chain, so that it may have other routes."""
        network = self._network
        has_branch = any(len(network.neighbours(name)) > 2 for name in network.nodes)
        return has_branch or len(network.links) >= len(network.nodes)

    def _is_usable(self, path: Path) -> bool:
        """Return whether a path keeps the rules that the LP knows nothing of."""
        if len(set(path)) < len(path) or len(path) - 1 > self._network.limits.max_links:
            return False
        return all(self._network.memories(name) >= 2 for name in path[1:-1])

    def _greedy_flows(self) -> Iterator[_Flow]:
        """Yield the plans of ITER for all demands together, and for each one alone."""
        demands = self._lenient_demands
        lenient = _lenient(self._network, noise_power=0)
        networks = [lenient]
        if self._quality_counts:
            networks += [_lenient(self._network, power) for power in _NOISE_POWERS]
        for network in networks:
            for objective in self._objectives:
                yield _flow_of(iterate(network, demands, find_approx, objective, exact=True))
        if len(demands) > 1:
            for demand in demands:
                yield _flow_of(iterate(lenient, [demand], find_approx, exact=True))

    def _lp_flows(self, routed: Collection[str]) -> Iterator[_Flow]:
        """Yield answers of the LP. Only the demands in `routed` count towards a fair level."""
        network = self._network
        demands = self._lenient_demands
        if len(network.nodes) > MAX_NODES:
            network = _corridors(network, demands)
            demands = [d for d in demands if {d.source, d.destination} <= network.nodes.keys()]
        if not demands:
            return
        floors = {
            "total": [],
            "fair": [index for index, demand in enumerate(demands) if demand.id in routed],
        }
        for holding in _HOLDINGS:
            report_progress(0.0, "pricing routes")
            program = UpperBound(network, demands, holding)
            for objective in self._objectives:
                rates_hz = program.solved(floors[objective], self._columns, _LP_WORK).rates_hz
                self._columns += rates_hz
                yield {(demands[c.demand].id, c.path, c.depths): hz for c, hz in rates_hz.items()}

    def upper_bound(self, trees: Sequence[Tree]) -> Optimum | None:
        """Return the upper bound for a plan, or warn and return None if it cannot be proved.

        Under a fair objective it is for the demands that these trees serve.
        """
        network = self._network
        if len(network.nodes) > MAX_NODES:
            _warn_of_no_bound(f"it takes at most {MAX_NODES} nodes")
            return None
        if self._quality_counts:  # The search may then have chosen any bright states.
            network = network.part(
                whole_share(network, network.nodes), map(_brightest, network.links)
            )
        floor = []
        if self._is_fair:
            served = {tree.demand for tree in trees}
            floor = [index for index, name in enumerate(self._by_id) if name in served]
        optimum = UpperBound(network, self._lenient_demands).solved(floor, self._columns)
        if optimum.bound_hz is None:
            _warn_of_no_bound("its search reached its limit")
            return None
        return optimum


def _warn_of_no_bound(cause: str) -> None:
    logging.getLogger("swaptree").warning(
        "the network is too large for the upper bound (%s), so there is no ceiling_hz",
        cause,
        extra={"once": True},
    )


def _flow_of(trees: Iterable[Tree]) -> _Flow:
    flow: _Flow = collections.defaultdict(float)
    for tree in trees:
        flow[tree.demand, tree.path, tree.leaf_depths] += tree.rate_hz
    return flow


def _brightest(link: Link) -> Link:
    """Return a link with the bright states that give it the most pairs, if those are free."""
    if link.bright_ratio is None:
        return link
    brightest = link.with_bright_states(MOST_BRIGHT, MOST_BRIGHT)
    return max(link, brightest, key=lambda each: each.success)


def _lenient(network: Network, noise_power: float) -> Network:
    """Return the network with no age limit, and each link slowed by a power of its fidelity."""
    links = (
        replace(link, success=link.success * link.link_fidelity**noise_power)
        for link in network.links
    )
    # Buffers may speed a tree up a lot, and a slowed link's rates mean nothing at all.
    least_hz = 1e-12 if noise_power else network.limits.min_rate_hz / 100
    limits = replace(network.limits, max_age_s=1e9, min_rate_hz=least_hz)
    return network.part(whole_share(network, network.nodes), links, limits)


def _corridors(network: Network, demands: Sequence[Demand]) -> Network:
    """Return as many nodes as the LP can take: those that are least out of any demand's way."""
    import networkx

    graph = network.graph()

    def distances_from(name: str) -> dict[str, float]:
        return networkx.single_source_dijkstra_path_length(
            graph, name, weight=lambda a, b, link: 1 - math.log(link["success"] or 1e-300)
        )

    detours: dict[str, float] = {}
    for demand in demands:
        from_source = distances_from(demand.source)
        from_destination = distances_from(demand.destination)
        if demand.destination not in from_source:
            continue
        for name, distance in from_source.items():
            detour = (distance + from_destination[name]) / from_source[demand.destination]
            detours[name] = min(detours.get(name, math.inf), detour)
    kept = whole_share(network, heapq.nsmallest(MAX_NODES, detours, key=detours.__getitem__))
    return network.part(kept, (link for link in network.links if link.a in kept and link.b in kept))
