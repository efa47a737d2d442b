"""The most secret key with no repeater (Pirandola, Laurenza, Ottaviani and Banchi, 2017)."""

import heapq
import math

from swaptree._model.records import Demand
from swaptree._network.network import Network


def direct_bits(network: Network, demand: Demand) -> float | None:
    """For a pulse, by the route of least loss. None if no route has a known loss above 0."""
    queue, best_db = [(0.0, demand.source)], {demand.source: 0.0}
    while queue:
        loss_db, name = heapq.heappop(queue)
        if name == demand.destination:
            passed = 10 ** (-loss_db / 10)
            return -math.log1p(-passed) / math.log(2) if passed < 1 else None
        for other, link in network.neighbours(name).items() if loss_db <= best_db[name] else ():
            more_db = link.loss_db
            if more_db is not None and loss_db + more_db < best_db.get(other, math.inf):
                best_db[other] = loss_db + more_db
                heapq.heappush(queue, (loss_db + more_db, other))
    return None
