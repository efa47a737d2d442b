"""How long SeQUeNCe's messages and attempts take."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from swaptree_plugins._readers.entries import Entry

LIGHT_KM_S = 200_000.0

_LONGEST = 200  # The delays that are compared with a route through the network.


class Delays:
    """The classical channels. A delay that is absent or not positive is the distance over c."""

    def __init__(self, document: Entry) -> None:
        found: dict[frozenset[str], list[float]] = {}
        kinds = {"cconnections": ("node1", "node2"), "cchannels": ("source", "destination")}
        for key, ends in kinds.items():
            for entry in document.entries(key):
                light_s = entry.setting("distance", 1000) / 1000 / LIGHT_KM_S
                delay_s = max(entry.setting("delay", 0, -math.inf), 0) / 1e12
                found.setdefault(frozenset(map(entry.name, ends)), []).append(delay_s or light_s)
        self._seconds = {ends: statistics.fmean(each) for ends, each in found.items()}

    def between(self, a: str, b: str, default_s: float) -> float:
        return self._seconds.get(frozenset((a, b)), default_s)

    def beyond_light_s(self, links: Sequence[Mapping[str, Any]]) -> float:
        """The most that a message between routers takes over light on the fibre between them."""
        import networkx

        graph: networkx.Graph[str] = networkx.Graph()
        graph.add_weighted_edges_from((e["a"], e["b"], e.get("length_km", 0)) for e in links)
        most_s = 0.0
        ranked = sorted(self._seconds.items(), key=lambda item: -item[1])
        pairs = [
            (ends, s) for ends, s in ranked if len(ends) == 2 and all(n in graph for n in ends)
        ]
        for (a, b), delay_s in pairs[:_LONGEST]:
            if delay_s <= most_s:
                break
            try:
                fibre_km, _ = networkx.bidirectional_dijkstra(graph, a, b)
            except networkx.NetworkXNoPath:
                continue
            most_s = max(most_s, delay_s - fibre_km / LIGHT_KM_S)
        return round(most_s, 12)


def attempt_s(
    *, arm_km: float, message_s: float, herald_s: float, period_s: float, seen: float
) -> float:
    """The mean time for which one attempt holds a memory.

    One message pairs two memories. In each round the routers then agree on a time, which takes a
    message each way, the photons fly, and the herald returns. A memory emits at most once in
    `period_s`, and hears of the time after that. Barrett-Kok has a second round only if exactly
    one detector clicked in the first. `seen` is the chance that a photon clicks, or 0 for a
    scheme of one round.
    """
    round_s = 2 * message_s + arm_km / LIGHT_KM_S + herald_s
    least_s = period_s + message_s
    # Half the time there is one photon. A quarter of the time there are two, of which one is
    # lost, or both take the same detector.
    second = seen / 2 + (2 * seen * (1 - seen) + seen**2 / 2) / 4
    return max(message_s + round_s, least_s) + second * max(round_s, least_s)
