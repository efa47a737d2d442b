"""Making waiting trees at a given speed, with their predictions."""

import math
from dataclasses import replace

from swaptree._errors import InputError
from swaptree._model.tree import Tree, bare
from swaptree._protocols.installation import Installation, installation_of
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import NEVER_S
from swaptree._protocols.sharing import (
    halves_hz,
    lane_rate_hz,
    left_hz,
    with_spare_hz,
    within_lanes,
)
from swaptree._protocols.trees import fidelity, formulas


def estimate(installation: Installation) -> tuple[float, float]:
    """The paper's rate and age of a waiting tree."""
    levels = formulas.Levels(installation)
    latency_s = levels.root_latency_s(installation.link_rates_hz)
    if latency_s > NEVER_S:
        return 0.0, math.inf
    return min(1 / latency_s, installation.tree.max_rate_hz or math.inf), levels.age_s(latency_s)


def assessed(installation: Installation) -> Tree:
    """A waiting tree with its rate, age and fidelity filled in."""
    rate_hz, age_s = estimate(installation)
    return installation.predicted(
        rate_hz, age_s, fidelity.waiting_moments(installation)[1] if rate_hz else (0, 0)
    )


def waiting_tree(
    network: ResidualNetwork, route: Tree, rate_hz: float | None, halves: bool = False
) -> Tree:
    """`route`, which has no attempts yet, at a rate. See `Network.tree`."""
    installation, path = installation_of(network, route), route.path
    levels, successes = formulas.Levels(installation), installation.successes
    if rate_hz is not None:
        latency_s = 1 / rate_hz if rate_hz > 0 else math.inf
    else:
        most_hz = list(map(lane_rate_hz, installation.busy_s))
        if halves:
            most_hz = list(map(min, most_hz, halves_hz(network, path)))
        latency_s = levels.root_latency_s(
            [p * hz for p, hz in zip(successes, most_hz, strict=True)]
        )
        if not halves:
            has = left_hz(network, path), network.loads_on(path)
            latency_s = max(latency_s, formulas.least_root_latency(levels, successes, *has))
    needs_s = [(latency_s - offset) / scale for scale, offset in levels.links]
    if not latency_s <= NEVER_S or min(successes) <= 0:
        attempts = (0.0,) * len(successes)
    elif min(needs_s) <= 0:
        raise InputError(f"the swap delays alone keep this tree under {rate_hz} pairs a second")
    else:
        attempts = tuple(1 / (p * need_s) for p, need_s in zip(successes, needs_s, strict=True))
    return assessed(installation_of(network, replace(route, attempt_rates_hz=attempts)))


def retimed(network: ResidualNetwork, tree: Tree, rate_hz: float) -> Tree:
    return waiting_tree(network, bare(tree, tree.leaf_depths), rate_hz)


def unthrottled(network: ResidualNetwork, tree: Tree) -> Tree:
    """`tree` with the attempts that it leaves unused at its nodes shared between its links."""
    attempts = within_lanes(network, tree.path, with_spare_hz(network, tree))
    return assessed(installation_of(network, replace(tree, attempt_rates_hz=attempts)))


def slowest_rate(network: ResidualNetwork, tree: Tree, min_fidelity: float | None) -> float:
    """See `Network.slowest_rate_hz`."""
    limits, hardware = network.limits, network.hardware
    levels = formulas.Levels(installation_of(network, tree))
    low_hz = max(limits.min_rate_hz, 1 / NEVER_S) * (1 + 1e-9)
    # Each qubit's age is linear in the root latency, so their largest is convex, and secant
    # steps from above close in on the limit without passing it.
    quickest_s = max(offset for _, offset in levels.links) * (1 + 1e-9) + 1e-15
    if levels.age_s(quickest_s) > limits.max_age_s:
        return math.inf
    scale, offset = formulas.level(hardware, 1)
    lit = hardware.light_speed_km_s is not None
    latency_s = min(2 * limits.max_age_s * scale + max(offset, quickest_s * lit), 1 / low_hz)
    for _ in range(20):
        age_s = levels.age_s(latency_s)
        if age_s <= limits.max_age_s:
            break
        slope = (levels.age_s(2 * latency_s) - age_s) / latency_s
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
