"""Makes plain waiting trees at a given speed, with the predictions of the formulas."""

import math
from dataclasses import replace

from swaptree._errors import InputError
from swaptree._model.tree import Tree, bare
from swaptree._protocols.installation import Installation, installation_of
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import NEVER_S, least_allowed_hz
from swaptree._protocols.sharing import (
    halves_hz,
    lane_rate_hz,
    left_hz,
    with_spare_hz,
    within_lanes,
)
from swaptree._protocols.trees import fidelity, formulas

_MOST_SECANT_STEPS = 20  # The age is piecewise linear, so a few steps reach the limit exactly.
_RATE_PRECISION = 1.001  # The slowest rate for a fidelity is found to within this factor.


def estimate(installation: Installation) -> tuple[float, float]:
    """Return a waiting tree's rate and its largest expected age, by the paper's formulas."""
    levels = formulas.Levels(installation)
    latency_s = levels.root_latency_s(installation.link_rates_hz)
    if latency_s > NEVER_S:
        return 0.0, math.inf
    return min(1 / latency_s, installation.tree.max_rate_hz or math.inf), levels.age_s(latency_s)


def assessed(installation: Installation) -> Tree:
    """Return a waiting tree with its rate, age and fidelity filled in."""
    rate_hz, age_s = estimate(installation)
    if not rate_hz:
        return installation.predicted(rate_hz, age_s, (0, 0))
    _, kept = fidelity.waiting_moments(installation)
    return installation.predicted(rate_hz, age_s, kept)


def waiting_tree(
    network: ResidualNetwork, route: Tree, rate_hz: float | None, halves: bool = False
) -> Tree:
    """Give `route`, which has no attempts yet, just enough for a rate. See `Network.tree`."""
    installation = installation_of(network, route)
    levels = formulas.Levels(installation)
    successes = installation.successes
    if rate_hz is None:
        latency_s = _least_latency_s(network, installation, levels, halves)
    elif rate_hz > 0:
        latency_s = 1 / rate_hz
    else:
        latency_s = math.inf

    link_latencies_s = [(latency_s - offset) / scale for scale, offset in levels.links]
    if not latency_s <= NEVER_S or min(successes) <= 0:
        attempts_hz = (0.0,) * len(successes)
    elif min(link_latencies_s) <= 0:
        raise InputError(f"the swap delays alone keep this tree under {rate_hz} pairs a second")
    else:
        attempts_hz = tuple(1 / (p * s) for p, s in zip(successes, link_latencies_s, strict=True))
    return assessed(installation_of(network, replace(route, attempt_rates_hz=attempts_hz)))


def _least_latency_s(
    network: ResidualNetwork, installation: Installation, levels: formulas.Levels, halves: bool
) -> float:
    """Return the least root latency that one lane on each link and the nodes' attempts allow."""
    tree = installation.tree
    successes = installation.successes
    most_hz = list(map(lane_rate_hz, installation.busy_s))
    if halves:
        most_hz = list(map(min, most_hz, halves_hz(network, tree)))
    latency_s = levels.root_latency_s([p * hz for p, hz in zip(successes, most_hz, strict=True)])
    if halves:
        return latency_s
    by_nodes_s = formulas.least_root_latency(
        levels, successes, left_hz(network, tree.path), network.loads_on(tree.path, tree.measure)
    )
    return max(latency_s, by_nodes_s)


def retimed(network: ResidualNetwork, tree: Tree, rate_hz: float) -> Tree:
    """Return a waiting tree of the same path and shape, at another rate."""
    return waiting_tree(network, bare(tree, tree.leaf_depths), rate_hz)


def unthrottled(network: ResidualNetwork, tree: Tree) -> Tree:
    """Return the tree with the attempts that are spare at its nodes shared between its links."""
    attempts_hz = within_lanes(network, tree, with_spare_hz(network, tree))
    return assessed(installation_of(network, replace(tree, attempt_rates_hz=attempts_hz)))


def slowest_rate(network: ResidualNetwork, tree: Tree, min_fidelity: float | None) -> float:
    """See `Network.slowest_rate_hz`."""
    levels = formulas.Levels(installation_of(network, tree))
    # Even with links that take no time, the delays of the swaps leave this latency.
    quickest_s = max(offset for _, offset in levels.links) * (1 + 1e-9) + 1e-15
    if levels.age_s(quickest_s) > network.limits.max_age_s:
        return math.inf
    slowest_s = _longest_latency_s(network, levels, quickest_s)
    if min_fidelity is None:
        return 1 / slowest_s

    def keeps_fidelity(latency_s: float) -> bool:
        return retimed(network, tree, 1 / latency_s).fidelity >= min_fidelity

    if keeps_fidelity(slowest_s):
        return 1 / slowest_s
    if not keeps_fidelity(quickest_s):
        return math.inf
    while slowest_s > quickest_s * _RATE_PRECISION:
        middle_s = math.sqrt(slowest_s * quickest_s)
        if keeps_fidelity(middle_s):
            quickest_s = middle_s
        else:
            slowest_s = middle_s
    return 1 / quickest_s


def _longest_latency_s(
    network: ResidualNetwork, levels: formulas.Levels, quickest_s: float
) -> float:
    """Return the longest root latency that keeps the limits on age and on rate.

    Each qubit's age is linear in the root latency, so the largest of them is convex. Secant steps
    from above therefore close in on the age limit, and never pass it.
    """
    max_age_s = network.limits.max_age_s
    # At this latency the wait just below the root is alone as long as the limit, so it is above.
    scale, offset_s = formulas.level(network.hardware, 1)
    if network.hardware.light_speed_km_s is not None:
        offset_s = max(offset_s, quickest_s)
    latency_s = min(2 * max_age_s * scale + offset_s, 1 / least_allowed_hz(network))
    for _ in range(_MOST_SECANT_STEPS):
        age_s = levels.age_s(latency_s)
        if age_s <= max_age_s:
            break
        slope = (levels.age_s(2 * latency_s) - age_s) / latency_s
        # It aims a hair inside the limit, so that rounding cannot leave it outside.
        latency_s -= (age_s - max_age_s * (1 - 1e-7)) / slope
    return max(latency_s, quickest_s)
