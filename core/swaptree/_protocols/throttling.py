"""Slowing a tree that only a sample can predict, so that it leaves attempts to others.

With cutoffs its rate is not in proportion to its attempts, and its fidelity may fall with them. So
the share of its attempts that it keeps is found by bisection, on a ladder of short samples.
"""

import bisect
import functools
import math
from collections.abc import Callable
from dataclasses import replace

from swaptree._model.tree import Tree
from swaptree._protocols import sampling
from swaptree._protocols.installation import Installation, installation_of
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import Rules

_STEPS, _HALVINGS = 32, 6  # The rungs for each halving of the attempts, and how far down they go.
_PAIRS = 1500


@functools.cache
def _short_sample(rules: Rules) -> Callable[[Installation], Tree]:
    return lambda installation: rules.sampled(installation, _PAIRS, 0)


def _slowest(
    rules: Rules, network: ResidualNetwork, tree: Tree, good: Callable[[Tree], bool]
) -> Tree:
    """The slowest form that is `good` and allowed on a plan's own sample, or else `tree`."""

    def installation(rung: int) -> Installation:
        rates_hz = tuple(hz * 2 ** (-rung / _STEPS) for hz in tree.attempt_rates_hz)
        return installation_of(network, replace(tree, attempt_rates_hz=rates_hz))

    def too_slow(rung: int) -> bool:
        sample = sampling.remembered(_short_sample(rules), installation(rung))
        return not (good(sample) and network.allows(sample))

    rung, step = bisect.bisect(range(1, _STEPS * _HALVINGS + 1), False, key=too_slow), 1
    while rung > 0:
        if good(slower := rules.assessed(installation(rung))) and network.allows(slower):
            return slower
        rung, step = rung - step, 2 * step
    return tree


def retimed(rules: Rules, network: ResidualNetwork, tree: Tree, rate_hz: float) -> Tree:
    """It gives at least `rate_hz`, and a few percent more."""
    return _slowest(rules, network, tree, lambda other: other.rate_hz >= rate_hz)


def slowest_rate_hz(
    rules: Rules, network: ResidualNetwork, tree: Tree, min_fidelity: float | None
) -> float:
    if tree.fidelity < (least := min_fidelity or 0):
        return math.inf
    return _slowest(rules, network, tree, lambda other: other.fidelity >= least).rate_hz
