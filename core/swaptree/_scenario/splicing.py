"""Links through passive nodes."""

import heapq
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise

from swaptree._model.keys import KEYS
from swaptree._model.records import link_key
from swaptree._reading.size_limits import check_limit, check_size
from swaptree._scenario.hardware import MIDPOINT, Parameters, Spec, loss_db_of, parameters_of

LinkKey = tuple[str, str]
Route = tuple[str, ...]

_MOST_STEPS = 5_000_000
_OF_ONE_FIBRE = ("a", "b", "success", "attenuation_length_km", "attenuation_db_per_km", *MIDPOINT)


class Fibres:
    """A link whose loss is not known, or whose success is 0, cannot be spliced."""

    def __init__(
        self,
        shared: Parameters,
        nodes: Mapping[str, Parameters],
        links: Mapping[LinkKey, Parameters],
    ) -> None:
        self._shared, self._links = shared, links
        self._splices_db = {
            n: parameters_of(shared, own)["splice_loss_db"] for n, own in nodes.items()
        }
        self._losses_db: dict[str, dict[str, float]] = {name: {} for name in nodes}
        for (a, b), link in links.items():
            if (loss_db := loss_db_of(parameters_of(shared, link))) is not None and link.get(
                "success"
            ) != 0:
                self._losses_db[a][b] = self._losses_db[b][a] = loss_db

    def routes(self, passive: Collection[str]) -> dict[LinkKey, Route]:
        """For each two other nodes that light can join, the route of least loss."""
        found: dict[LinkKey, Route] = {
            k: k for k in self._links if k[0] not in passive and k[1] not in passive
        }
        steps = 0
        for start, near in self._losses_db.items():
            if start not in passive and any(name in passive for name in near):
                for route in self._reached(start, passive):
                    steps += 1
                    key = start, route[-1]
                    measured = self._links.get(key, {}).get("success")  # Such a link stays.
                    if key[1] not in passive and start < key[1] and not measured:
                        found[key] = route
                check_limit(steps, _MOST_STEPS, "routes through passive nodes")
                check_size(links=len(found))
        return found

    def _reached(self, start: str, passive: Collection[str]) -> Iterator[Route]:
        queue, best_db = [(0.0, start, "")], {start: 0.0}
        before: dict[str, str] = {}
        while queue:
            loss_db, name, previous = heapq.heappop(queue)
            if name in before:
                continue
            before[name], route = previous, [name]
            while name not in passive and before[route[-1]]:
                route.append(before[route[-1]])
            yield tuple(route[::-1])
            if name == start or name in passive:
                loss_db += self._splices_db[name] * (name != start)
                for other, more_db in self._losses_db[name].items():
                    if loss_db + more_db < best_db.get(other, math.inf):
                        best_db[other] = loss_db + more_db
                        heapq.heappush(queue, (loss_db + more_db, other, name))

    def link(self, route: Sequence[str]) -> Spec:
        """Lengths and losses add up. Of other figures it has the worst, or what all agree on."""
        first, *rest = parts = [self._links[link_key(a, b)] for a, b in pairwise(route)]
        if not rest:
            return dict(first)
        agreed = {
            key: value
            for key, value in first.items()
            if key not in _OF_ONE_FIBRE
            and not isinstance(value, list)
            and all(part.get(key) == value for part in rest)
        }
        specs = [parameters_of(self._shared, part) for part in parts]
        for key in sorted({key for part in parts for key in part if key in KEYS} - agreed.keys()):
            if (rule := KEYS[key].improved) and all(key in spec for spec in specs):
                agreed[key] = max((s[key] for s in specs), key=lambda x: abs(rule(x, math.inf) - x))
        loss_db = sum(self._losses_db[a][b] for a, b in pairwise(route))
        loss_db += sum(self._splices_db[name] for name in route[1:-1])
        if all("length_km" in part for part in parts):
            agreed["length_km"] = sum(part["length_km"] for part in parts)
        return agreed | {"a": route[0], "b": route[-1], "loss_db": loss_db}
