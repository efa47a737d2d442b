"""Works out how long SeQUeNCe's messages and entanglement attempts take."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from swaptree_plugins._readers.entries import Entry

LIGHT_KM_S = 200_000.0

# Each comparison of a delay with the fibre is a search, so only the longest delays are compared.
_MAX_DELAYS_COMPARED = 200


class Delays:
    """The classical channels. A delay that is absent or not positive is the distance over c."""

    def __init__(self, document: Entry) -> None:
        delays_s: dict[frozenset[str], list[float]] = {}
        sections = {"cconnections": ("node1", "node2"), "cchannels": ("source", "destination")}
        for section, end_keys in sections.items():
            for channel in document.entries(section):
                light_s = channel.number_or("distance", 1000) / 1000 / LIGHT_KM_S
                stated_s = max(channel.number_or("delay", 0, least=-math.inf), 0) / 1e12
                ends = frozenset(map(channel.name, end_keys))
                delays_s.setdefault(ends, []).append(stated_s or light_s)
        # The delay between each two nodes, as the mean over the channels between them.
        self._seconds = {ends: statistics.fmean(each) for ends, each in delays_s.items()}

    def between(self, a: str, b: str, default_s: float) -> float:
        """Return the delay between two nodes, or the default if no channel joins them."""
        return self._seconds.get(frozenset((a, b)), default_s)

    def beyond_light_s(self, links: Sequence[Mapping[str, Any]]) -> float:
        """Return the most by which a message between routers is slower than light on the fibre."""
        import networkx

        graph: networkx.Graph[str] = networkx.Graph()
        graph.add_weighted_edges_from((e["a"], e["b"], e.get("length_km", 0)) for e in links)
        most_s = 0.0
        ranked = sorted(self._seconds.items(), key=lambda item: -item[1])
        routers = set(graph)
        pairs = [(ends, delay_s) for ends, delay_s in ranked if len(ends & routers) == 2]
        for (a, b), delay_s in pairs[:_MAX_DELAYS_COMPARED]:
            if delay_s <= most_s:
                break
            try:
                fibre_km, _ = networkx.bidirectional_dijkstra(graph, a, b)
            except networkx.NetworkXNoPath:
                continue
            most_s = max(most_s, delay_s - fibre_km / LIGHT_KM_S)
        return round(most_s, 12)


def attempt_s(
    *, arm_km: float, message_s: float, herald_s: float, period_s: float, click: float
) -> float:
    """Return the mean time for which one attempt holds a memory.

    One message pairs two memories. In each round the routers then agree on a time, which takes a
    message each way, the photons fly, and the herald returns. A memory emits at most once in
    `period_s`, and hears of the time after that. Barrett-Kok has a second round only if exactly
    one detector clicked in the first. `click` is the chance that a photon clicks, or 0 for a
    scheme of one round.
    """
    round_s = 2 * message_s + arm_km / LIGHT_KM_S + herald_s
    least_s = period_s + message_s
    # Half the time there is one photon. A quarter of the time there are two, of which one is
    # lost, or both take the same detector.
    second_round = click / 2 + (2 * click * (1 - click) + click**2 / 2) / 4
    return max(message_s + round_s, least_s) + second_round * max(round_s, least_s)
