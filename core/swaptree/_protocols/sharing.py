"""How the links of a path share their nodes' attempts, and how many their lanes let them use."""

import itertools
import math
from collections.abc import Sequence

from swaptree._model.tree import Tree, attempts_by_node
from swaptree._protocols.residual import ResidualNetwork


def left_hz(network: ResidualNetwork, path: Sequence[str]) -> list[float]:
    """Return the attempts a second that each node of a path has left."""
    return [network.attempt_rate_hz(name) for name in path]


def paid_by_hz(network: ResidualNetwork, tree: Tree, shares_hz: Sequence[float]) -> list[float]:
    """Return each link's attempts a second, if each node gives each of its links this share."""
    loads = network.loads_on(tree.path, tree.measure)
    links = zip(itertools.pairwise(shares_hz), loads, strict=True)
    return [
        min(first_hz / first_load, last_hz / last_load)
        for (first_hz, last_hz), (first_load, last_load) in links
    ]


def halves_hz(network: ResidualNetwork, tree: Tree, has_hz: Sequence[float] = ()) -> list[float]:
    """Return each link's attempts a second, if an inner node gives it half and an end gives all.

    `has_hz` is what each node has to give. By default that is all that it has left.
    """
    has_hz = has_hz or left_hz(network, tree.path)
    return paid_by_hz(network, tree, [has_hz[0], *(hz / 2 for hz in has_hz[1:-1]), has_hz[-1]])


def with_spare_hz(network: ResidualNetwork, tree: Tree) -> list[float]:
    """Return each link's attempts a second, with its half of what the tree leaves at its nodes."""
    used_hz = attempts_by_node(tree.attempt_rates_hz, network.loads_on(tree.path, tree.measure))
    had_hz = left_hz(network, tree.path)
    spare_hz = [max(had - used, 0.0) for had, used in zip(had_hz, used_hz, strict=True)]
    more_hz = halves_hz(network, tree, spare_hz)
    return [own + more for own, more in zip(tree.attempt_rates_hz, more_hz, strict=True)]


def takes_time(network: ResidualNetwork, path: Sequence[str]) -> bool:
    """Return whether an attempt ties up a memory for some time, which in the paper it does not."""
    has_propagation_delay = network.hardware.light_speed_km_s is not None
    return has_propagation_delay or any(link.preparation_s for link in network.links_on(path))


def lane_rate_hz(busy_s: float) -> float:
    """Return the most attempts a second that one memory can make."""
    if not busy_s:
        return math.inf
    return 1 / busy_s


def lanes_needed(rate_hz: float, busy_s: float) -> int:
    """Return the number of memories that must attempt side by side for this attempt rate."""
    return max(1, math.ceil(rate_hz * busy_s - 1e-9))


def within_lanes(
    network: ResidualNetwork,
    tree: Tree,
    rates_hz: Sequence[float],
    lanes: Sequence[int] | None = None,
) -> tuple[float, ...]:
    """Return these attempt rates, cut to what each link's lanes can make. The default is one."""
    busy_s = network.busy_on(tree.path, tree.measure)
    links = zip(rates_hz, busy_s, lanes or [1] * len(rates_hz), strict=True)
    return tuple(min(rate_hz, count * lane_rate_hz(own_s)) for rate_hz, own_s, count in links)
