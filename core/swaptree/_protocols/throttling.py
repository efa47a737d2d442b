"""Slows a tree that only a sample can predict, so that it leaves attempts to other trees.

With cutoffs, a tree's rate is not in proportion to its attempts, and its fidelity may fall with
them. So the share of its attempts that it keeps is found by bisection. The shares are the rungs of
a fixed ladder, so that several searches on one tree find their samples in the cache.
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

# Rungs are 2% apart, which is about the error of a short sample. They go down to 1/64.
_RUNGS_PER_HALVING = 32
_HALVINGS = 6
_SHORT_PAIRS = 1500


@functools.cache
def _short_sample(rules: Rules) -> Callable[[Installation], Tree]:
    """Return a function that takes a short sample. It is always the same one, for the cache."""
    return lambda installation: rules.sampled(installation, _SHORT_PAIRS, 0)


def _slowest(
    rules: Rules, network: ResidualNetwork, tree: Tree, is_good: Callable[[Tree], bool]
) -> Tree:
    """Return the slowest form of the tree that is good and allowed, or else the tree as it is."""

    def at_rung(rung: int) -> Installation:
        share = 2 ** (-rung / _RUNGS_PER_HALVING)
        rates_hz = tuple(rate_hz * share for rate_hz in tree.attempt_rates_hz)
        return installation_of(network, replace(tree, attempt_rates_hz=rates_hz))

    def is_too_slow(rung: int) -> bool:
        sample = sampling.remembered(_short_sample(rules), at_rung(rung))
        return not (is_good(sample) and network.allows(sample))

    rungs = range(1, _RUNGS_PER_HALVING * _HALVINGS + 1)
    rung = bisect.bisect(rungs, False, key=is_too_slow)  # This is the last that is not too slow.
    # The plan's own, longer sample has to agree. If it does not, climb back in growing steps.
    step = 1
    while rung > 0:
        slower = rules.assessed(at_rung(rung))
        if is_good(slower) and network.allows(slower):
            return slower
        rung -= step
        step *= 2
    return tree


def retimed(rules: Rules, network: ResidualNetwork, tree: Tree, rate_hz: float) -> Tree:
    """Return the tree slowed so that it gives `rate_hz`, and a few percent more."""
    return _slowest(rules, network, tree, lambda slower: slower.rate_hz >= rate_hz)


def slowest_rate_hz(
    rules: Rules, network: ResidualNetwork, tree: Tree, min_fidelity: float | None
) -> float:
    """Return the least rate at which the tree keeps a fidelity, or infinity if it never does."""
    least = min_fidelity or 0
    if tree.fidelity < least:
        return math.inf
    return _slowest(rules, network, tree, lambda slower: slower.fidelity >= least).rate_hz
