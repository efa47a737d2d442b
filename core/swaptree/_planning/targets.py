"""Meeting a demand's `min_fidelity` and `max_rate_hz`, with any algorithm."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from swaptree._model.physics import decay_rates
from swaptree._model.records import Demand
from swaptree._model.tree import Tree, at_rate, rates_by_demand
from swaptree._network import check
from swaptree._network.network import Network, along
from swaptree._protocols.table import rules_of

if TYPE_CHECKING:
    import networkx

Find = Callable[[Network, Demand], Tree | None]

_ROUTES = 24  # The quietest routes that are tried when the fastest tree is too noisy.


def still_wanted(demands: Iterable[Demand], trees: Iterable[Tree]) -> list[Demand]:
    """The demands that want more than these trees give, with `max_rate_hz` cut to the rest."""
    rates, wanted = rates_by_demand(trees), []
    for demand in demands:
        if demand.max_rate_hz is None:
            wanted.append(demand)
        elif rates[demand.id] < demand.max_rate_hz * (1 - 1e-6):
            wanted.append(replace(demand, max_rate_hz=demand.max_rate_hz - rates[demand.id]))
    return wanted


def throttled(network: Network, tree: Tree, demand: Demand, rate_hz: float | None) -> Tree | None:
    """`tree` slowed toward `rate_hz`, as far as its age and the demand's fidelity allow.

    If that is still more than the demand's `max_rate_hz`, the source holds it back.
    """
    forms, rules, most_hz = [tree], rules_of(tree), demand.max_rate_hz
    if rate_hz is not None and rate_hz < tree.rate_hz:
        rate_hz = max(rate_hz, network.slowest_rate_hz(tree, demand.min_fidelity))
        if rate_hz < tree.rate_hz:
            forms.insert(0, rules.retimed(network, tree, rate_hz))
    for form in forms:
        if most_hz is not None and form.rate_hz > most_hz * (1 + 1e-6):
            if most_hz < network.limits.min_rate_hz or "max_rate_hz" not in rules.takes:
                return None
            form = replace(at_rate(form, most_hz), max_rate_hz=most_hz)
            form = check.predicted(network, form) if rules.is_sampled(form) else form
        # A sample is not monotonic, and pairs that are held back grow older.
        if not rules.is_sampled(form) or form.fidelity >= (demand.min_fidelity or 0):
            return form
    return None


def capped(network: Network, demands: Sequence[Demand], trees: Sequence[Tree]) -> list[Tree]:
    """The trees, with no demand over its `max_rate_hz`, in the plan or in a run."""
    wanted = {demand.id: demand for demand in demands}
    kept = []
    for offered in trees:
        if (demand := wanted.get(offered.demand)) is None:
            continue
        if tree := throttled(network, offered, demand, demand.max_rate_hz):
            kept.append(tree)
            del wanted[demand.id]
            wanted |= {rest.id: rest for rest in still_wanted([demand], [tree])}
    # A waiting tree runs a little faster than its formula, so a full demand's are held to it.
    return [
        replace(tree, max_rate_hz=tree.rate_hz)
        if tree.demand not in wanted
        and rules_of(tree).held_by_source
        and not rules_of(tree).is_sampled(tree)
        else tree
        for tree in kept
    ]


class TreeFinder:
    """Asks `find` for a tree, and tries it on quieter routes if that one is too noisy."""

    def __init__(self, find: Find) -> None:
        self._offer = find
        self._graph: networkx.Graph[str] | None = None
        self._routes: dict[tuple[str, str], list[list[str]]] = {}

    def _find(self, network: Network, demand: Demand) -> Tree | None:
        tree = self._offer(network, demand)
        if tree is None or tree.measure == demand.measure:
            return tree
        return check.assessed(network, replace(tree, measure=demand.measure))

    def tree(self, network: Network, demand: Demand) -> Tree | None:
        """The fastest tree found that meets the demand's fidelity."""
        tree, least = self._find(network, demand), demand.min_fidelity or 0
        if tree is not None and tree.fidelity < least:
            good = (other for other in self.others(network, demand) if other.fidelity >= least)
            tree = max(good, key=lambda other: other.rate_hz, default=None)
        return tree and replace(tree, demand=demand.id)

    def others(self, network: Network, demand: Demand) -> Iterator[Tree]:
        """Trees at full speed, which is also their best fidelity, on the quietest routes."""
        for path in dict.fromkeys(map(tuple, self._quiet_routes(network, demand))):
            if min(map(network.attempt_rate_hz, path)) <= 0:
                continue
            tree = self._find(along(network, path), demand)
            if tree is not None:
                yield tree
                for depths in (tree.leaf_depths, None):
                    other = rules_of(tree).fastest(network, tree, depths)
                    if other and network.allows(other):
                        yield other

    def _quiet_routes(self, network: Network, demand: Demand) -> Iterator[list[str]]:
        import networkx

        if self._graph is None:
            self._graph = network.graph()
        ends = (demand.source, demand.destination)

        def noise(wait: float) -> Callable[[str, str, Any], float | None]:
            """A link's loss of correlation, if its pairs wait `wait` times its own latency."""

            def cost(a: str, b: str, figures: Any) -> float | None:
                rate_hz: float = figures["success"] * min(map(network.attempt_rate_hz, (a, b))) / 2
                if rate_hz <= 0 or any(network.memories(n) < 2 - (n in ends) for n in (a, b)):
                    return None
                nodes = [network.nodes[a], network.nodes[b]]
                swaps = [node.swap_depolarizing / 2 for node in nodes if node.name not in ends]
                decay_hz = sum(decay_rates(node.noise)[1] for node in nodes)
                kept = (4 * figures["link_fidelity"] - 1) / 3 * math.prod(1 - p for p in swaps)
                return 1e-9 - math.log(max(kept, 1e-9)) + wait * decay_hz / rate_hz

            return cost

        try:
            for wait in (0, 1, 10, 100):
                yield networkx.bidirectional_dijkstra(self._graph, *ends, noise(wait))[1]
        except networkx.NetworkXNoPath:
            return
        if ends not in self._routes:
            routes = networkx.shortest_simple_paths(self._graph, *ends, noise(3))
            self._routes[ends] = list(itertools.islice(routes, _ROUTES))
        yield from self._routes[ends]
