"""Meets a demand's `min_fidelity` and `max_rate_hz`, whichever algorithm finds the trees.

An algorithm may ignore both. For the rate, its tree is slowed afterwards. For the fidelity, the
algorithm is asked again on networks that hold only one quiet route each.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from swaptree._model.objectives import still_wanted
from swaptree._model.physics import decay_rates
from swaptree._model.records import Demand
from swaptree._model.tree import Tree, at_rate
from swaptree._network import check
from swaptree._network.network import Network, along
from swaptree._protocols.table import rules_of

if TYPE_CHECKING:
    import networkx

Find = Callable[[Network, Demand], Tree | None]

ROUNDING = 1e-6  # Two rates that differ by less than this share are the same.

# How long a link's pair waits depends on the tree, which is not known yet. So the quietest route is
# found for each of these waits, in multiples of the link's own latency.
_WAITS = (0, 1, 10, 100)
# The next quietest routes are listed for one middling wait. Each of them costs a call of `find`.
_MIDDLING_WAIT = 3
_ROUTES = 24


def throttled(network: Network, tree: Tree, demand: Demand, rate_hz: float | None) -> Tree | None:
    """Slow a tree towards `rate_hz`, as far as the age limit and the demand's fidelity allow.

    If it then still gives more than the demand's `max_rate_hz`, its source holds the rest back.

    Returns:
        The tree, or None if it cannot keep the demand's targets.
    """
    candidates = [tree]
    if rate_hz is not None and rate_hz < tree.rate_hz:
        rate_hz = max(rate_hz, network.slowest_rate_hz(tree, demand.min_fidelity))
        if rate_hz < tree.rate_hz:
            candidates.insert(0, rules_of(tree).retimed(network, tree, rate_hz))
    for candidate in candidates:
        held = _held_back(network, candidate, demand.max_rate_hz)
        if held is None:
            return None
        # A formula's fidelity is safe at any rate that `slowest_rate_hz` allows. A sample's is
        # noisy, and pairs that are held back grow older, so it has to be checked.
        if not rules_of(tree).is_sampled(held) or held.fidelity >= (demand.min_fidelity or 0):
            return held
    return None


def _held_back(network: Network, tree: Tree, most_hz: float | None) -> Tree | None:
    """Return the tree with its source holding it to `most_hz`, or None if that cannot be done."""
    if most_hz is None or tree.rate_hz <= most_hz * (1 + ROUNDING):
        return tree
    rules = rules_of(tree)
    if most_hz < network.limits.min_rate_hz or "max_rate_hz" not in rules.takes:
        return None
    tree = replace(at_rate(tree, most_hz), max_rate_hz=most_hz)
    if rules.is_sampled(tree):
        return check.predicted(network, tree)
    return tree


def capped(network: Network, demands: Sequence[Demand], trees: Sequence[Tree]) -> list[Tree]:
    """Return the trees so that no demand passes its `max_rate_hz`, in the plan or in a run."""
    wanting = {demand.id: demand for demand in demands}
    kept = []
    for offered in trees:
        demand = wanting.get(offered.demand)
        if demand is None:
            continue
        if tree := throttled(network, offered, demand, demand.max_rate_hz):
            kept.append(tree)
            del wanting[demand.id]
            wanting |= {rest.id: rest for rest in still_wanted([demand], [tree])}

    # A waiting tree runs a little faster than its formula says. So once its demand has all that it
    # wants, its source holds it to the formula's rate.
    for index, tree in enumerate(kept):
        rules = rules_of(tree)
        if tree.demand not in wanting and rules.held_by_source and not rules.is_sampled(tree):
            kept[index] = replace(tree, max_rate_hz=tree.rate_hz)
    return kept


class TreeFinder:
    """Asks an algorithm's `find` for a tree, and again on quiet routes if that one is too noisy.

    One finder serves one plan. It remembers routes, so the links must not change between calls.
    """

    def __init__(self, find: Find) -> None:
        self._find = find
        # The network as a graph, which is built when a tree is first too noisy.
        self._graph: networkx.Graph[str] | None = None
        # The quietest routes between two ends, as they were when first asked for.
        self._routes: dict[tuple[str, str], list[list[str]]] = {}

    def tree(self, network: Network, demand: Demand) -> Tree | None:
        """Return the fastest tree found that meets the demand's fidelity, or None."""
        least = demand.min_fidelity or 0
        tree = self._ask(network, demand)
        if tree is not None and tree.fidelity < least:
            good = (other for other in self.quiet_trees(network, demand) if other.fidelity >= least)
            tree = max(good, key=lambda other: other.rate_hz, default=None)
        if tree is None:
            return None
        return replace(tree, demand=demand.id)

    def quiet_trees(self, network: Network, demand: Demand) -> Iterator[Tree]:
        """Yield trees on the quietest routes, at full speed, where their fidelity is best too."""
        for path in dict.fromkeys(map(tuple, self._quiet_routes(network, demand))):
            if min(map(network.attempt_rate_hz, path)) <= 0:
                continue
            tree = self._ask(along(network, path), demand)
            if tree is None:
                continue
            yield tree
            for depths in (tree.leaf_depths, None):  # None gives the balanced shape.
                fastest = rules_of(tree).fastest(network, tree, depths)
                if fastest and network.allows(fastest):
                    yield fastest

    def _ask(self, network: Network, demand: Demand) -> Tree | None:
        """Call `find`, and give its tree the demand's `measure` if the algorithm did not."""
        tree = self._find(network, demand)
        if tree is None or tree.measure == demand.measure:
            return tree
        return check.assessed(network, replace(tree, measure=demand.measure))

    def _quiet_routes(self, network: Network, demand: Demand) -> Iterator[list[str]]:
        """Yield the routes that lose the least correlation. A route may come more than once."""
        import networkx

        if self._graph is None:
            self._graph = network.graph()
        ends = (demand.source, demand.destination)
        try:
            for wait in _WAITS:
                cost = _noise_cost(network, ends, wait)
                _, path = networkx.bidirectional_dijkstra(self._graph, *ends, cost)
                yield path
        except networkx.NetworkXNoPath:
            return
        if ends not in self._routes:
            cost = _noise_cost(network, ends, _MIDDLING_WAIT)
            routes = networkx.shortest_simple_paths(self._graph, *ends, cost)
            self._routes[ends] = list(itertools.islice(routes, _ROUTES))
        yield from self._routes[ends]


def _noise_cost(
    network: Network, ends: tuple[str, str], wait: float
) -> Callable[[str, str, Any], float | None]:
    """Return a weight for networkx: minus the logarithm of the correlation that a link keeps.

    Correlations multiply along a path, so these weights add up. Each pair is taken to wait for
    `wait` times its link's latency. A link with no capacity left gets None, which hides it.
    """

    def lacks_memories(name: str) -> bool:
        needed = 1 if name in ends else 2
        return network.memories(name) < needed

    # The search for many routes asks for the same link hundreds of times.
    known: dict[tuple[str, str], float | None] = {}

    def cost(a: str, b: str, link: Any) -> float | None:
        if (a, b) not in known:
            known[a, b] = worked_out(a, b, link)
        return known[a, b]

    def worked_out(a: str, b: str, link: Any) -> float | None:
        # Each node gives the link half of its attempts.
        rate_hz: float = link["success"] * min(map(network.attempt_rate_hz, (a, b))) / 2
        if rate_hz <= 0 or lacks_memories(a) or lacks_memories(b):
            return None
        nodes = [network.nodes[a], network.nodes[b]]
        # A swap's error is shared between the two links that it joins.
        swap_errors = [node.swap_depolarizing / 2 for node in nodes if node.name not in ends]
        kept = (4 * link["link_fidelity"] - 1) / 3 * math.prod(1 - p for p in swap_errors)
        decay_hz = sum(decay_rates(node.noise)[1] for node in nodes)
        # The small constant makes the shorter of two noiseless routes win.
        return 1e-9 - math.log(max(kept, 1e-9)) + wait * decay_hz / rate_hz

    return cost
