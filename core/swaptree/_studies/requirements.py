"""The target that `needs` has to meet, and how far some hardware and trees are from meeting it.

A `Candidate` is a factor for each parameter that may improve, together with trees for that
hardware. `Target` samples a candidate and measures its *shortfall*. It can also *calibrate* one:
raise or lower all its factors together, until the target is just met.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

from swaptree._model.records import Demand, Limits
from swaptree._model.tree import Tree, pooled_secret_fraction
from swaptree._network.network import Network
from swaptree._scenario.layout import Layout
from swaptree._studies import improvements
from swaptree._studies.tuning import SampleSize

Factors = Mapping[str, float]

PERFECT = 1e12  # A factor that is as good as infinite, and that a file can still hold.

# A search takes thousands of short samples, which give a rate to between 2% and 5%. Its result is
# then settled on a few long ones, which give it to between 0.3% and 1.6%.
SHORT = SampleSize(work=6e4, least=400, most=2500)
LONG = SampleSize(work=2.5e6, least=4000, most=100_000)
_PILOT_PAIRS = 200  # A first rough sample tells how much work a pair takes.
_PILOT_SEED = 1
_CALIBRATION_SEED = 2

# A tree with no key has no logarithm of it. Below this secret fraction the logarithm's tangent is
# used, so that a search can still tell which way to go.
_LITTLE_KEY = 0.03
# A finite key grows faster than the rate of pairs, and its secret fraction is small, so a sample's
# error moves it more. Its margin is this many times as wide.
_FINITE_KEY_MARGINS = 4
# A tree that its source holds back only comes near its demand's `max_rate_hz`.
_NEAR_CAP = 0.99
# A calibrated candidate beats the target by this share, plus one standard error of its sample.
_LEAST_MARGIN = 0.002

# Calibration raises the factors to a power. These pairs of powers are tried, two at a time for two
# cores, until one that fails and one that is enough are known. Most candidates are near 1 already.
_BRACKETS = ((0.97, 1.03), (0.8, 1.2), (0.0, 2.0), (5.0, 32.0))
_COST_PRECISION = 1.003

# Trimming lowers one factor by ever finer steps. A factor this near 1 has too little to give.
_TRIMMING_STEPS = (0.8, 0.95, 0.98)
_WORTH_TRIMMING = 1.05


class Candidate(NamedTuple):
    """A factor for each parameter that may improve, and trees for the hardware that they give."""

    factors: Factors
    trees: Sequence[Tree]

    @property
    def cost(self) -> float:
        """The sum of the factors, which `needs` minimises."""
        return sum(self.factors.values())

    def raised(self, power: float) -> "Candidate":
        """Return the candidate with all its factors raised to a power, up to `PERFECT`.

        No power moves a factor of 1. So past a power of 2, where the other factors alone seem not
        to be enough, every factor also grows by e for each further unit.
        """
        factors = {}
        for name, factor in self.factors.items():
            logarithm = power * math.log(factor) + max(power - 2, 0)
            factors[name] = math.exp(min(logarithm, math.log(PERFECT)))
        return self._replace(factors=factors)


@dataclass(frozen=True, slots=True)
class Target:
    """What every demand must get, and the network to get it on.

    Attributes:
        layout: The network with today's hardware.
        limits: The limits on trees.
        demands: The demands, each of which must also keep its `min_fidelity`.
        least_hz: The pairs or secret bits a second that each must get.
        counts_key: Whether `least_hz` is in secret bits.
        pool: The threads on which samples run side by side.
        perfect: Parameters that are held perfect, whatever a candidate says.
    """

    layout: Layout
    limits: Limits
    demands: Sequence[Demand]
    least_hz: float
    counts_key: bool
    pool: Executor
    perfect: Sequence[str] = ()

    def network(self, factors: Factors, trees: Sequence[Tree] = ()) -> Network:
        """Return the network with these factors. With `trees`, it has only their paths."""
        layout = self.layout
        if trees:
            layout = layout.along(tree.path for tree in trees)
        all_factors = {**dict.fromkeys(self.perfect, PERFECT), **factors}
        return improvements.improved(layout, all_factors).network(self.limits)

    def sampled(self, candidate: Candidate, sizes: Sequence[int], seed: int) -> list[Tree]:
        """Return a candidate's trees with the predictions of samples of these many pairs."""
        network = self.network(candidate.factors, candidate.trees)
        trees = zip(candidate.trees, sizes, strict=True)
        return [network.sample(tree, pairs, seed) for tree, pairs in trees]

    def sizes(self, candidate: Candidate, size: SampleSize) -> list[int]:
        """Return the number of pairs for a sample of each of a candidate's trees."""
        pilots = self.sampled(candidate, [_PILOT_PAIRS] * len(candidate.trees), _PILOT_SEED)
        network = self.network(candidate.factors, candidate.trees)
        return [size.pairs_for(network, tree) for tree in pilots]

    def shortfall(self, sampled: Sequence[Tree], margin: float = 0.0) -> float:
        """Return how far these trees are from the target, which is 0 if they meet it.

        It is a sum of logarithms: of the factor that each demand's rate or key lacks, and of the
        factor by which each tree's infidelity is too high. `margin` is a share to have to spare.
        """
        total = 0.0
        for demand in self.demands:
            own = [tree for tree in sampled if tree.demand == demand.id]
            total += self._lacking(own, self._log_aim(demand, margin))
            if not demand.min_fidelity:
                continue
            allowed = max(1 - demand.min_fidelity, 1e-9)
            for tree in own:
                infidelity = max(1 - tree.fidelity, 1e-12)
                # A sample gives a mean infidelity more exactly than a rate.
                total += max(math.log(infidelity / allowed) + margin / 2, 0.0)
        return total

    def _log_aim(self, demand: Demand, margin: float) -> float:
        """Return the logarithm of what a demand has to get."""
        if self.counts_key and self.layout.qkd.block_s:
            margin *= _FINITE_KEY_MARGINS
        aim = math.log(self.least_hz) + margin
        most_hz = demand.max_rate_hz or 0
        if not self.counts_key and most_hz >= self.least_hz:
            return min(aim, math.log(_NEAR_CAP * most_hz))
        return aim

    def _lacking(self, trees: Sequence[Tree], log_aim: float) -> float:
        """Return the logarithm of the factor that one demand lacks, kept finite with no key."""
        rate_hz = sum(tree.rate_hz for tree in trees)
        if not rate_hz:
            return log_aim - math.log(1e-30)
        log_wanted_fraction = log_aim - math.log(rate_hz)
        if not self.counts_key:
            return max(log_wanted_fraction, 0.0)
        fraction = pooled_secret_fraction(trees)
        # The tangent starts no higher than the wanted fraction, so all of it lacks something.
        tangent_at = min(_LITTLE_KEY, math.exp(log_wanted_fraction))
        if fraction >= tangent_at:
            return max(log_wanted_fraction - math.log(fraction), 0.0)
        return log_wanted_fraction - math.log(tangent_at) + 1 - fraction / tangent_at

    def _is_met(self, candidate: Candidate, sizes: Sequence[int]) -> bool:
        """Return whether a sample meets the target, with a standard error to spare."""
        margin = _LEAST_MARGIN + 1 / math.sqrt(min(sizes))
        return not self.shortfall(self.sampled(candidate, sizes, _CALIBRATION_SEED), margin)

    def calibrated(self, candidate: Candidate, size: SampleSize = LONG) -> Candidate | None:
        """Raise or lower all factors together until the target is just met, or return None."""
        if not candidate.trees:
            return None
        sizes = self.sizes(candidate, size)

        def is_enough(power: float) -> bool:
            return self._is_met(candidate.raised(power), sizes)

        too_low = 0.0
        enough = math.inf
        for bracket in _BRACKETS:
            powers = [power for power in bracket if too_low <= power < enough]
            for power, met in zip(powers, self.pool.map(is_enough, powers), strict=True):
                if met:
                    enough = min(enough, power)
                else:
                    too_low = max(too_low, power)
            if too_low > 0 and enough < math.inf:
                break
        if enough == math.inf:
            return None

        # The interval is cut in thirds, so that two samples run at once.
        while candidate.raised(enough).cost > _COST_PRECISION * candidate.raised(too_low).cost:
            lower = too_low + (enough - too_low) / 3
            upper = enough - (enough - too_low) / 3
            lower_is_enough, upper_is_enough = self.pool.map(is_enough, (lower, upper))
            if lower_is_enough:
                enough = lower
            elif upper_is_enough:
                too_low = lower
                enough = upper
            else:
                too_low = upper
        return candidate.raised(enough)

    def trimmed(self, candidate: Candidate) -> Candidate:
        """Lower each factor alone, as far as the target allows.

        Where two conditions bind, such as a rate and a fidelity, calibration meets one of them
        exactly and leaves the other with some to spare.
        """
        sizes = self.sizes(candidate, LONG)
        for name in candidate.factors:
            if candidate.factors[name] <= _WORTH_TRIMMING:
                continue
            for step in _TRIMMING_STEPS:
                while candidate.factors[name] > 1:
                    lower = max(step * candidate.factors[name], 1.0)
                    trial = candidate._replace(factors={**candidate.factors, name: lower})
                    if not self._is_met(trial, sizes):
                        break
                    candidate = trial
        return candidate
