"""Replaces the routes through passive nodes by direct links.

A passive node, such as a patch panel, has no repeater: light only passes through it, at some loss.
Two active nodes can therefore share a link if a route of fibre joins them whose inner nodes are all
passive. Of several such routes, the one with the least loss is used.
"""

import heapq
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise

from swaptree._model.parameters import PARAMETERS
from swaptree._model.records import link_key
from swaptree._reading.size_limits import check_limit, check_size
from swaptree._scenario.hardware import MIDPOINT, Parameters, Spec, loss_db_of, parameters_of

LinkKey = tuple[str, str]
Route = tuple[str, ...]

# The searches stop with an error after reaching this many nodes in all, so that loading ends.
_MAX_SEARCH_STEPS = 5_000_000
# These describe one fibre, and are never copied to a link that is spliced from several.
_OF_ONE_FIBRE = ("a", "b", "success", "attenuation_length_km", "attenuation_db_per_km", *MIDPOINT)


class Fibres:
    """The links of a layout, seen as lengths of fibre that can be spliced together.

    A link cannot be spliced if its loss is not known, or if its success is 0.
    """

    def __init__(
        self,
        shared: Parameters,
        nodes: Mapping[str, Parameters],
        links: Mapping[LinkKey, Parameters],
    ) -> None:
        self._shared = shared
        self._links = links
        # What light loses on its way through each node, if that node is passive.
        self._splices_db = {
            name: parameters_of(shared, node)["splice_loss_db"] for name, node in nodes.items()
        }
        # For each node, the loss of the fibre to each neighbour.
        self._losses_db: dict[str, dict[str, float]] = {name: {} for name in nodes}
        for (a, b), link in links.items():
            loss_db = loss_db_of(parameters_of(shared, link))
            if loss_db is not None and link.get("success") != 0:
                self._losses_db[a][b] = loss_db
                self._losses_db[b][a] = loss_db

    def routes(self, passive: Collection[str]) -> dict[LinkKey, Route]:
        """Return the route of least loss between each two active nodes that light can join."""
        routes: dict[LinkKey, Route] = {}
        for a, b in self._links:
            if a not in passive and b not in passive:
                routes[a, b] = (a, b)
        steps = 0
        for start, neighbours in self._losses_db.items():
            if start in passive or not any(name in passive for name in neighbours):
                continue
            for route in self._search_from(start, passive):
                steps += 1
                end = route[-1]
                if end in passive or end <= start:
                    continue
                # A direct link with a measured success stays, whatever the other routes lose.
                if not self._links.get((start, end), {}).get("success"):
                    routes[start, end] = route
            check_limit(steps, _MAX_SEARCH_STEPS, "routes through passive nodes")
            check_size(links=len(routes))
        return routes

    def _search_from(self, start: str, passive: Collection[str]) -> Iterator[Route]:
        """Run Dijkstra's search through passive nodes, and yield a route for each node reached.

        The route to a passive node is never used, so for speed it holds only that node.
        """
        queue = [(0.0, start, "")]  # The loss so far, a node, and the node before it.
        best_db = {start: 0.0}
        predecessors: dict[str, str] = {}
        while queue:
            loss_db, name, previous = heapq.heappop(queue)
            if name in predecessors:
                continue
            predecessors[name] = previous
            if name in passive:
                yield (name,)
                loss_db += self._splices_db[name]
            else:
                backwards = [name]
                while predecessors[backwards[-1]]:
                    backwards.append(predecessors[backwards[-1]])
                yield tuple(reversed(backwards))
                if name != start:
                    continue  # Light stops at an active node.
            for neighbour, fibre_db in self._losses_db[name].items():
                if loss_db + fibre_db < best_db.get(neighbour, math.inf):
                    best_db[neighbour] = loss_db + fibre_db
                    heapq.heappush(queue, (loss_db + fibre_db, neighbour, name))

    def link(self, route: Sequence[str]) -> Spec:
        """Return the parameters of the link along a route. Its lengths and losses add up."""
        fibres = [self._links[link_key(a, b)] for a, b in pairwise(route)]
        if len(fibres) == 1:
            return dict(fibres[0])
        link = self._combined_parameters(fibres)
        loss_db = sum(self._losses_db[a][b] for a, b in pairwise(route))
        loss_db += sum(self._splices_db[name] for name in route[1:-1])
        if all("length_km" in fibre for fibre in fibres):
            link["length_km"] = sum(fibre["length_km"] for fibre in fibres)
        return link | {"a": route[0], "b": route[-1], "loss_db": loss_db}

    def _combined_parameters(self, fibres: Sequence[Parameters]) -> Spec:
        """Keep the parameters that all fibres agree on, and the worst value of the others."""
        combined = {}
        for name, value in fibres[0].items():
            if name in _OF_ONE_FIBRE or isinstance(value, list):
                continue
            if all(fibre.get(name) == value for fibre in fibres[1:]):
                combined[name] = value
        specs = [parameters_of(self._shared, fibre) for fibre in fibres]
        differing = (set().union(*fibres) & PARAMETERS.keys()) - combined.keys()
        for name in sorted(differing):
            improve = PARAMETERS[name].improved
            if improve and all(name in spec for spec in specs):
                # The worst value is the farthest from perfect, which infinite improvement gives.
                values = [spec[name] for spec in specs]
                combined[name] = max(values, key=lambda x: abs(improve(x, math.inf) - x))
        return combined
