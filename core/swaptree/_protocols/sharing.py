"""How the links of a path share their nodes' attempts, and what their lanes let them use."""

import math
from collections.abc import Sequence

from swaptree._model.tree import Tree, attempts_by_node
from swaptree._protocols.residual import ResidualNetwork


def left_hz(network: ResidualNetwork, path: Sequence[str]) -> list[float]:
    return [network.attempt_rate_hz(name) for name in path]


def paid_by_hz(
    network: ResidualNetwork, path: Sequence[str], shares_hz: Sequence[float]
) -> list[float]:
    """The attempts that each link makes if each node gives it this much of its own."""
    links = zip(shares_hz, shares_hz[1:], network.loads_on(path), strict=False)
    return [min(first_hz / first, last_hz / last) for first_hz, last_hz, (first, last) in links]


def halves_hz(
    network: ResidualNetwork, path: Sequence[str], has_hz: Sequence[float] = ()
) -> list[float]:
    """What each link gets if an inner node gives it half of what it has, and an end all."""
    has_hz = has_hz or left_hz(network, path)
    return paid_by_hz(network, path, [has_hz[0], *(hz / 2 for hz in has_hz[1:-1]), has_hz[-1]])


def with_spare_hz(network: ResidualNetwork, tree: Tree) -> list[float]:
    """Each link's attempts, plus its half of what the tree leaves unused at its nodes."""
    used = attempts_by_node(tree.attempt_rates_hz, network.loads_on(tree.path))
    spare = [max(hz - u, 0.0) for hz, u in zip(left_hz(network, tree.path), used, strict=True)]
    more = halves_hz(network, tree.path, spare)
    return [a + b for a, b in zip(tree.attempt_rates_hz, more, strict=True)]


def takes_time(network: ResidualNetwork, path: Sequence[str]) -> bool:
    """Whether attempts tie up lanes, under light or by preparation, unlike in the paper's model."""
    lit = network.hardware.light_speed_km_s is not None
    return lit or any(link.preparation_s for link in network.links_on(path))


def lane_rate_hz(busy_s: float) -> float:
    """The most attempts a second that one memory can make."""
    return 1 / busy_s if busy_s else math.inf


def lanes_needed(rate_hz: float, busy_s: float) -> int:
    return max(1, math.ceil(rate_hz * busy_s - 1e-9))


def within_lanes(
    network: ResidualNetwork,
    path: Sequence[str],
    rates_hz: Sequence[float],
    lanes: Sequence[int] | None = None,
) -> tuple[float, ...]:
    """These attempt rates, cut to what each link's lanes can make. Default: one lane each."""
    busy_s = map(network.hardware.busy_s, network.links_on(path))
    links = zip(rates_hz, busy_s, lanes or [1] * len(rates_hz), strict=True)
    return tuple(min(rate_hz, count * lane_rate_hz(own_s)) for rate_hz, own_s, count in links)
