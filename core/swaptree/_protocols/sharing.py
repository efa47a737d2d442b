"""How the links of a path share their nodes' attempts, and what light lets them use."""

import math
from collections.abc import Sequence

from swaptree._model.tree import Tree, attempts_by_node
from swaptree._protocols.room import Room


def halves_hz(capacities_hz: Sequence[float]) -> list[float]:
    """What each link gets if an inner node gives it half, and an end all that it has."""
    shares = [capacities_hz[0], *(hz / 2 for hz in capacities_hz[1:-1]), capacities_hz[-1]]
    return [min(shares[i : i + 2]) for i in range(len(shares) - 1)]


def with_spare_hz(network: Room, tree: Tree) -> list[float]:
    """Each link's attempts, plus its half of what the tree leaves unused at its nodes."""
    used = attempts_by_node(tree.attempt_rates_hz)
    spare = [max(network.attempt_rate_hz(n) - u, 0.0) for n, u in zip(tree.path, used, strict=True)]
    return [a + b for a, b in zip(tree.attempt_rates_hz, halves_hz(spare), strict=True)]


def lane_rate_hz(trip_s: float) -> float:
    """The most attempts a second that one memory can make."""
    return 1 / trip_s if trip_s else math.inf


def lanes_needed(rate_hz: float, trip_s: float) -> int:
    return max(1, math.ceil(rate_hz * trip_s - 1e-9))


def within_light(
    network: Room,
    path: Sequence[str],
    rates_hz: Sequence[float],
    lanes: Sequence[int] | None = None,
) -> tuple[float, ...]:
    """These attempt rates, cut to what each link's lanes can make. Default: one lane each."""
    trips_s = map(network.hardware.trip_s, network.links_on(path))
    links = zip(rates_hz, trips_s, lanes or [1] * len(rates_hz), strict=True)
    return tuple(min(rate_hz, count * lane_rate_hz(trip_s)) for rate_hz, trip_s, count in links)
