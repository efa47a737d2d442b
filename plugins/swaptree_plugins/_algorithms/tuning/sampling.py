"""Builds, samples and scores designs, and counts the work that this takes."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

from swaptree import Demand, Network, Tree, report_progress
from swaptree_plugins._algorithms.tuning.designs import CHOICES, Design, built

# A short sample aims for this many link pairs, within a range of delivered pairs. It then gives a
# rate to between 3% and 6%, which is enough to rank designs that share a seed.
_SHORT_LINK_PAIRS = 100_000
_LEAST_SHORT_PAIRS = 250
_MOST_SHORT_PAIRS = 1500
# Effort scales a sample by its root, within these limits. Beyond them it only buys more samples.
_FEWEST_PAIRS = 50
_MOST_EFFORT_ON_SAMPLES = 16

# Work is counted in link pairs. Building a tree costs about as much time as the first number of
# them, and a delivered pair costs the second for each node. The simulator cuts a sample short at
# the third for each pair.
_WORK_TO_BUILD = 20_000
_WORK_PER_NODE = 3
_MOST_WORK_PER_PAIR = 1500

# This share of the infidelity that a demand allows is kept back, for the error of a sample.
_FIDELITY_MARGIN = 0.02
_WORTHLESS = -10.0  # The score of a tree that is too slow, which is below that of any other.
# A tree that is too noisy loses this much for each factor of e by which it is slower. Otherwise the
# search would shrink its cutoffs without end.
_SLOWNESS_PENALTY = 1e-3
# Where only pairs count, fidelity enters with this power, so that it breaks a near tie.
_FIDELITY_POWER = 0.03


class Trial(NamedTuple):
    """A design that has been built and sampled.

    Attributes:
        score: What its tree adds to the objective. Below 0, it is how far the tree is from the
            fidelity or the key that would make it of any use.
        design: The design.
        tree: Its tree, with the results of the sample.
        pairs: The length of that sample.
    """

    score: float
    design: Design
    tree: Tree
    pairs: float


class Sampler:
    """Runs the samples of one whole search.

    Attributes:
        pool: The threads on which samples run side by side.
        counts_key: Whether the objective counts secret bits.
        budget: The work that the search may take.
        spent: The work that it has taken so far.
        tried: The tree of every trial so far, for the report.
    """

    def __init__(self, pool: Executor, counts_key: bool, effort: float, budget: float) -> None:
        self.pool = pool
        self.counts_key = counts_key
        self.budget = budget
        self.spent = 0.0
        self.tried: list[Tree] = []
        self._effort = effort

    def _short_pairs(self, network: Network, tree: Tree) -> int:
        """Return the number of pairs in a short sample of this tree."""
        link_pairs = sum(network.hardware.swap_success**-depth for depth in tree.leaf_depths)
        if any(tree.rounds or ()):
            link_pairs *= 2
        pairs = min(max(_SHORT_LINK_PAIRS / link_pairs, _LEAST_SHORT_PAIRS), _MOST_SHORT_PAIRS)
        return max(int(pairs * min(self._effort, _MOST_EFFORT_ON_SAMPLES) ** 0.5), _FEWEST_PAIRS)

    def sampled(
        self, network: Network, trees: Sequence[Tree], length: float, seed: int
    ) -> list[Tree]:
        """Return the trees after samples that are `length` times as long as a short one."""
        sizes = [int(length * self._short_pairs(network, tree)) for tree in trees]
        found = list(self.pool.map(lambda tree, n: network.sample(tree, n, seed), trees, sizes))
        for tree, pairs in zip(found, sizes, strict=True):
            self.spent += _WORK_TO_BUILD + pairs * _work_per_pair(network, tree)
        report_progress(min(self.spent / self.budget, 1.0), f"{len(self.tried):,} designs tried")
        return found

    def trials(
        self,
        network: Network,
        demand: Demand,
        designs: Iterable[tuple[Network, Design]],
        length: float,
        seed: int,
    ) -> list[Trial]:
        """Build each design on its line, and return a trial for each different tree, in order."""
        design_of: dict[Tree, Design] = {}
        for line, design in designs:
            if tree := built(line, design, demand):
                design_of.setdefault(replace(tree, demand=demand.id), design)
        found = self.sampled(network, list(design_of), length, seed)
        self.tried += found
        trials = []
        for tree, design in zip(found, design_of.values(), strict=True):
            pairs = length * self._short_pairs(network, tree)
            trials.append(Trial(self._score(network, demand, tree), design, tree, pairs))
        return trials

    def _score(self, network: Network, demand: Demand, tree: Tree) -> float:
        """Return the `score` of a trial."""
        if not tree.rate_hz > network.limits.min_rate_hz:
            return _WORTHLESS
        lacking = 0.0
        if demand.min_fidelity:
            margin = _FIDELITY_MARGIN * (1 - demand.min_fidelity)
            lacking += min(tree.fidelity - demand.min_fidelity - margin, 0.0)
        if self.counts_key:
            lacking += min(tree.secret_fraction, 0.0)
        if lacking < 0:
            attempts_per_pair = min(tree.attempt_rates_hz) / tree.rate_hz
            return lacking - _SLOWNESS_PENALTY * math.log1p(attempts_per_pair)
        if self.counts_key:
            return tree.secret_key_rate_hz
        score: float = tree.rate_hz * tree.fidelity**_FIDELITY_POWER
        return score


def _work_per_pair(network: Network, tree: Tree) -> float:
    """Return about how many link pairs a sampled tree made for each pair that it delivered."""
    links = zip(network.links_on(tree.path), tree.attempt_rates_hz, strict=True)
    links_hz = [link.success * rate_hz for link, rate_hz in links]
    all_hz = sum(links_hz)
    if CHOICES[tree.protocol].links_take_turns:
        all_hz = max(links_hz)
    # Links stand still for part of the time, which is taken to be half.
    link_pairs = 0.5 * all_hz / (tree.rate_hz or 1e-99)
    return min(link_pairs + _WORK_PER_NODE * len(tree.path), _MOST_WORK_PER_PAIR)
