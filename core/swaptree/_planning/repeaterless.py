"""The PLOB bound: the most secret key that a lossy channel can carry with no repeater.

For a channel that passes the share T of the light, it is -log2(1 - T) bits for each pulse
(Pirandola, Laurenza, Ottaviani and Banchi, 2017).
"""

import heapq
import math

from swaptree._model.records import Demand
from swaptree._network.network import Network


def direct_bits(network: Network, demand: Demand) -> float | None:
    """Return the bound on a demand's route of least loss, or None if that is unknown or 0 dB."""
    loss_db = _least_loss_db(network, demand.source, demand.destination)
    if loss_db is None:
        return None
    transmissivity = 10 ** (-loss_db / 10)
    if transmissivity >= 1:
        return None
    return -math.log1p(-transmissivity) / math.log(2)


def _least_loss_db(network: Network, source: str, destination: str) -> float | None:
    """Run Dijkstra's search over the links whose loss is known."""
    queue = [(0.0, source)]
    best_db = {source: 0.0}
    while queue:
        loss_db, name = heapq.heappop(queue)
        if name == destination:
            return loss_db
        if loss_db > best_db[name]:
            continue
        for neighbour, link in network.neighbours(name).items():
            if link.loss_db is None:
                continue
            further_db = loss_db + link.loss_db
            if further_db < best_db.get(neighbour, math.inf):
                best_db[neighbour] = further_db
                heapq.heappush(queue, (further_db, neighbour))
    return None
