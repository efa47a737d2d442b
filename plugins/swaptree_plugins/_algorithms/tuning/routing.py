"""Which routes are worth tuning: those that the bound under light uses, and those of ITER."""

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
from swaptree_plugins._algorithms.programs.upper_bound import MAX_NODES, Ceiling, Optimum
from swaptree_plugins._algorithms.tuning.designs import has_all
from swaptree_plugins._algorithms.tuning.moves import MOST_BRIGHT

_HOLDINGS = (1.0, 2.0, 4.0)
_MINOR = 0.1  # A route with less than this share of its demand's best is not worth its memories.


class Route(NamedTuple):
    demand: Demand
    path: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]  # Leaf depths, the most used first.


_Flow = dict[tuple[str, tuple[str, ...], tuple[int, ...]], float]  # By demand, path and shape.


def _flow(trees: Iterable[Tree]) -> _Flow:
    flow: _Flow = collections.defaultdict(float)
    for tree in trees:
        flow[tree.demand, tree.path, tree.leaf_depths] += tree.rate_hz
    return flow


def _brightest(link: Link) -> Link:
    if link.bright_ratio is None:
        return link
    return max(link, link.with_bright_states(MOST_BRIGHT, MOST_BRIGHT), key=lambda k: k.success)


def _noisy_as_slow(network: Network, sharpness: float) -> Network:
    """With age left to the tuning, and each link as if slowed by its noise."""
    least_hz = 1e-12 if sharpness else network.limits.min_rate_hz / 100
    links = (replace(k, success=k.success * k.link_fidelity**sharpness) for k in network.links)
    limits = replace(network.limits, max_age_s=1e9, min_rate_hz=least_hz)
    return network.part(has_all(network, network.nodes), links, limits)


def _corridors(network: Network, demands: Sequence[Demand]) -> Network:
    """The nodes that are least out of any demand's way, as many as can be priced."""
    import networkx

    graph, detours = network.graph(), dict[str, float]()

    def from_end(name: str) -> dict[str, float]:
        return networkx.single_source_dijkstra_path_length(
            graph, name, weight=lambda a, b, link: 1 - math.log(link["success"] or 1e-300)
        )

    for demand in demands:
        there, back = from_end(demand.source), from_end(demand.destination)
        for name in there if demand.destination in there else ():
            detour = (there[name] + back[name]) / there[demand.destination]
            detours[name] = min(detours.get(name, math.inf), detour)
    has = has_all(network, heapq.nsmallest(MAX_NODES, detours, key=detours.__getitem__))
    return network.part(has, (k for k in network.links if k.a in has and k.b in has))


class Routing:
    """If the `quality` of pairs counts, quieter routes are tried too, and all demands get some."""

    def __init__(
        self, network: Network, demands: Sequence[Demand], fair: bool, quality: bool
    ) -> None:
        self._network, self._fair, self._quality = network, fair, quality
        self._demands = [replace(demand, min_fidelity=None) for demand in demands]
        self._by_id = {demand.id: demand for demand in demands}
        self._columns: list[Column] = []

    def routes(self) -> list[Route]:
        """Each demand's best first, then each demand's second, and so on."""
        flows = list(self._greedy())
        if self._is_mesh(flows):
            flows += self._priced({name for flow in flows for name, _, _ in flow})
        shares: dict[tuple[str, tuple[str, ...]], dict[tuple[int, ...], float]] = {}
        for flow in flows:
            best = collections.defaultdict[str, float](float)
            for (name, _, _), rate_hz in flow.items():
                best[name] = max(best[name], rate_hz)
            for (name, path, depths), rate_hz in flow.items():
                if rate_hz >= _MINOR * best[name] and self._usable(path):
                    shapes = shares.setdefault((name, path), {})
                    shapes[depths] = shapes.get(depths, 0.0) + rate_hz / best[name]
        ranks, ranked = collections.Counter[str](), []
        for (name, path), shapes in sorted(shares.items(), key=lambda item: -sum(item[1].values())):
            ranks[name] += 1
            used = tuple(heapq.nlargest(3, shapes, key=shapes.__getitem__))
            ranked.append((ranks[name], Route(self._by_id[name], path, used)))
        return [route for _, route in sorted(ranked, key=lambda item: item[0])]

    def _is_mesh(self, flows: Iterable[_Flow]) -> bool:
        """Whether there may be another route than ITER's."""
        branching = any(len(self._network.neighbours(name)) > 2 for name in self._network.nodes)
        return any(flows) and (branching or len(self._network.links) >= len(self._network.nodes))

    def _usable(self, path: Sequence[str]) -> bool:
        simple = len(set(path)) == len(path) <= self._network.limits.max_links + 1
        return simple and all(self._network.memories(name) >= 2 for name in path[1:-1])

    def _fairs(self) -> Iterable[bool]:
        return dict.fromkeys((self._fair, self._fair or self._quality))

    def _greedy(self) -> Iterator[_Flow]:
        for sharpness in (0, 8, 40) if self._quality else (0,):
            lenient = _noisy_as_slow(self._network, sharpness)
            for fair in self._fairs():
                objective: Literal["total", "fair"] = "fair" if fair else "total"
                yield _flow(iterate(lenient, self._demands, find_approx, objective, exact=True))
        for demand in self._demands if len(self._demands) > 1 else ():
            alone = iterate(_noisy_as_slow(self._network, 0), [demand], find_approx, exact=True)
            yield _flow(alone)

    def _priced(self, routed: Collection[str]) -> Iterator[_Flow]:
        network, demands = self._network, self._demands
        if len(network.nodes) > MAX_NODES:
            network = _corridors(network, demands)
            demands = [d for d in demands if {d.source, d.destination} <= network.nodes.keys()]
        for holding in _HOLDINGS if demands else ():
            report_progress(0.0, "pricing routes")
            program = Ceiling(network, demands, holding)
            joined = [index for index, demand in enumerate(demands) if demand.id in routed]
            for fair in self._fairs():
                rates = program.solved(joined if fair else (), self._columns, 0.1).rates_hz
                self._columns += rates
                yield {(demands[c.demand].id, c.path, c.depths): hz for c, hz in rates.items()}

    def ceiling(self, trees: Sequence[Tree]) -> Optimum | None:
        """The bound for a plan of these trees. Under `fair`, for the demands that they serve."""
        network, served = self._network, {tree.demand for tree in trees}
        optimum, cause = None, f"it takes at most {MAX_NODES} nodes"
        if len(network.nodes) <= MAX_NODES:
            if self._quality:
                network = network.part(
                    has_all(network, network.nodes), map(_brightest, network.links)
                )
            floor = [i for i, d in enumerate(self._demands) if self._fair and d.id in served]
            optimum = Ceiling(network, self._demands).solved(floor, self._columns)
            cause = "its search reached its limit"
        if optimum and optimum.bound_hz is not None:
            return optimum
        logging.getLogger("swaptree").warning(
            "the network is too large for the bound under light (%s), so there is no ceiling_hz",
            cause,
            extra={"once": True},
        )
        return None
