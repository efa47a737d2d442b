"""Making trees at a given speed, with their predictions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from swaptree._errors import InputError
from swaptree._model import fidelity, formulas
from swaptree._model.queueing import Pipeline
from swaptree._model.tree import Tree, attempts_by_node, balanced_depths, vertices

if TYPE_CHECKING:
    from swaptree._model.network import Network

_NEVER_S = 1e100  # A latency past this is a tree that delivers nothing.


def link_rates(network: Network, tree: Tree) -> list[float]:
    """The pairs a second that each link makes while it attempts."""
    links = network.links_on(tree.path)
    return [link.success * rate for link, rate in zip(links, tree.attempt_rates_hz, strict=True)]


def rate_and_age(network: Network, tree: Tree) -> tuple[float, float]:
    """What the formulas give for a tree's attempt rates. For a pipelined one, an estimate."""
    hardware, rates_hz = network.hardware, link_rates(network, tree)
    if tree.sublinks is not None:
        successes = [link.success for link in network.links_on(tree.path)]
        attempts_hz = min(tree.attempt_rates_hz)
        rate_hz = formulas.waitless_rate(hardware, successes, tree.sublinks, attempts_hz)
        return rate_hz, hardware.delay_s if len(successes) > 1 else 0.0
    latency_s = formulas.root_latency(hardware, tree.leaf_depths, rates_hz)
    if latency_s > _NEVER_S:
        return 0.0, math.inf
    if tree.buffers is not None:
        pipeline = Pipeline(hardware, tree.leaf_depths, rates_hz, tree.buffers)
        return pipeline.rate_hz, pipeline.age_s()
    age_s = formulas.waiting_age(hardware, tree.leaf_depths, latency_s)
    return min(1 / latency_s, tree.max_rate_hz or math.inf), age_s


def assess(network: Network, tree: Tree) -> Tree:
    """A waiting or waitless tree with its rate, age and fidelity filled in."""
    rate_hz, age_s = rate_and_age(network, tree)
    nodes, links = [network.nodes[name] for name in tree.path], network.links_on(tree.path)
    if rate_hz == 0:
        predicted = 0.25
    elif tree.sublinks is not None:
        predicted = fidelity.waitless_fidelity(network.hardware, nodes, links)
    else:
        predicted = fidelity.waiting_fidelity(
            network.hardware,
            network.limits.max_age_s,
            nodes,
            links,
            tree.leaf_depths,
            tree.attempt_rates_hz,
        )
    return replace(tree, rate_hz=rate_hz, age_s=age_s, fidelity=predicted)


def _outline(path: Sequence[str], leaf_depths: Sequence[int] | None) -> Tree:
    if len(path) < 2:
        raise InputError("a tree's path needs at least two nodes")
    links = len(path) - 1
    depths = balanced_depths(links) if leaf_depths is None else tuple(map(int, leaf_depths))
    if len(depths) != links:
        raise InputError(f"a path of {links} links needs {links} leaf depths, not {len(depths)}")
    try:
        vertices(depths)
    except ValueError as error:
        raise InputError(str(error)) from None
    return Tree(
        source=path[0],
        destination=path[-1],
        path=tuple(path),
        leaf_depths=depths,
        attempt_rates_hz=(),
    )


def waiting_tree(
    network: Network,
    path: Sequence[str],
    leaf_depths: Sequence[int] | None,
    rate_hz: float | None,
    halves: bool = False,
) -> Tree:
    """See `Network.tree`."""
    tree, hardware = _outline(path, leaf_depths), network.hardware
    successes = [link.success for link in network.links_on(path)]
    capacities = [network.attempt_rate_hz(name) for name in path]
    if rate_hz is not None:
        latency_s = 1 / rate_hz if rate_hz > 0 else math.inf
    elif halves:
        shares = [capacities[0], *(capacity / 2 for capacity in capacities[1:-1]), capacities[-1]]
        rates_hz = [p * min(shares[i : i + 2]) for i, p in enumerate(successes)]
        latency_s = formulas.root_latency(hardware, tree.leaf_depths, rates_hz)
    else:
        latency_s = formulas.least_root_latency(hardware, tree.leaf_depths, successes, capacities)
    needs_s = [formulas.latency_at(hardware, latency_s, depth) for depth in tree.leaf_depths]
    if not latency_s <= _NEVER_S or min(successes) <= 0:
        attempts = (0.0,) * len(successes)
    elif min(needs_s) <= 0:
        raise InputError(f"the swap delays alone keep this tree under {rate_hz} pairs a second")
    else:
        attempts = tuple(1 / (p * need_s) for p, need_s in zip(successes, needs_s, strict=True))
    return assess(network, replace(tree, attempt_rates_hz=attempts))


def waitless_tree(
    network: Network, path: Sequence[str], sublinks: int, attempt_rate_hz: float
) -> Tree:
    """See `Network.waitless_tree`."""
    tree = replace(
        _outline(path, None),
        protocol="waitless",
        sublinks=sublinks,
        attempt_rates_hz=(float(attempt_rate_hz),) * (len(path) - 1),
    )
    return assess(network, tree)


def retimed(network: Network, tree: Tree, rate_hz: float) -> Tree:
    """The same path and shape, throttled to `rate_hz`."""
    if tree.sublinks is None:
        other = waiting_tree(network, tree.path, tree.leaf_depths, rate_hz)
    else:
        attempts_hz = tree.attempt_rates_hz[0] * rate_hz / tree.rate_hz
        other = waitless_tree(network, tree.path, tree.sublinks, attempts_hz)
    return replace(other, demand=tree.demand)


def unthrottled(network: Network, tree: Tree) -> Tree:
    """`tree` with the attempts that it leaves unused at its nodes shared between its links."""
    if tree.sublinks is not None:
        return tree
    used = attempts_by_node(tree.attempt_rates_hz)
    spare = [max(network.attempt_rate_hz(n) - u, 0.0) for n, u in zip(tree.path, used, strict=True)]
    shares = [spare[0], *(spare_hz / 2 for spare_hz in spare[1:-1]), spare[-1]]
    attempts = tuple(rate + min(shares[i : i + 2]) for i, rate in enumerate(tree.attempt_rates_hz))
    return assess(network, replace(tree, attempt_rates_hz=attempts))


def slowest_rate(network: Network, tree: Tree, min_fidelity: float | None) -> float:
    """See `Network.slowest_rate_hz`."""
    limits, hardware = network.limits, network.hardware
    low_hz = max(limits.min_rate_hz, 1 / _NEVER_S) * (1 + 1e-9)
    if tree.sublinks is not None or len(tree.path) == 2:
        return low_hz if tree.fidelity >= (min_fidelity or 0) else math.inf
    # Each qubit's age is linear in the root latency, so their largest is convex, and secant
    # steps from above close in on the limit without passing it.
    quickest_s = formulas.level(hardware, max(tree.leaf_depths))[1] * (1 + 1e-9) + 1e-15
    if formulas.waiting_age(hardware, tree.leaf_depths, quickest_s) > limits.max_age_s:
        return math.inf
    scale, offset = formulas.level(hardware, 1)
    latency_s = min(2 * limits.max_age_s * scale + offset, 1 / low_hz)
    for _ in range(20):
        age_s = formulas.waiting_age(hardware, tree.leaf_depths, latency_s)
        if age_s <= limits.max_age_s:
            break
        slope = (
            formulas.waiting_age(hardware, tree.leaf_depths, 2 * latency_s) - age_s
        ) / latency_s
        latency_s -= (age_s - limits.max_age_s * (1 - 1e-7)) / slope
    latency_s = max(latency_s, quickest_s)
    if min_fidelity is None or retimed(network, tree, 1 / latency_s).fidelity >= min_fidelity:
        return 1 / latency_s
    if retimed(network, tree, 1 / quickest_s).fidelity < min_fidelity:
        return math.inf
    while latency_s > quickest_s * 1.001:
        middle_s = math.sqrt(latency_s * quickest_s)
        if retimed(network, tree, 1 / middle_s).fidelity >= min_fidelity:
            quickest_s = middle_s
        else:
            latency_s = middle_s
    return 1 / quickest_s
