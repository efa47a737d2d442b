"""The least factors at which given trees meet a target, with their cutoffs and bright states free.

CMA-ES minimises the logarithm of the cost plus a multiple of the shortfall, on short samples with
one seed. All factors are then raised together until a long sample meets the target.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swaptree._model.heralds import MOST_BRIGHT
from swaptree._model.physics import secret_fraction
from swaptree._model.records import Demand, Limits
from swaptree._model.tree import BrightState, Tree, vertices
from swaptree._network.network import Network
from swaptree._protocols.table import rules_of
from swaptree._scenario.layout import Layout
from swaptree._studies import improvements
from swaptree._studies.tuning import affordable

Factors = Mapping[str, float]

PERFECT = 1e12  # A factor that is as good as infinite, and that a file can hold.
_PENALTY = 3.0
_LITTLE_KEY = 0.03  # Below this secret fraction its logarithm goes on as a line, also past 0.
_POPULATION = 12
_OWN_CUTOFFS = 8  # With more vertices than this below the root, those of one depth share a cutoff.
_SHORT, _LONG = (6e4, 400, 2500), (2.5e6, 4000, 100_000)  # Link pairs, and the range of pairs.


class Candidate(NamedTuple):
    factors: Factors
    trees: Sequence[Tree]

    @property
    def cost(self) -> float:
        return sum(self.factors.values())


@dataclass(frozen=True, slots=True)
class Target:
    """Each demand must get `least_hz`, in key if `keyed`. The `perfect` keys are left so."""

    layout: Layout
    limits: Limits
    demands: Sequence[Demand]
    least_hz: float
    keyed: bool
    pool: Executor
    perfect: Sequence[str] = ()

    def network(self, factors: Factors, trees: Sequence[Tree] = ()) -> Network:
        """With `trees`, only their paths."""
        layout = improvements.along(self.layout, (t.path for t in trees)) if trees else self.layout
        better = improvements.improved(layout, {**dict.fromkeys(self.perfect, PERFECT), **factors})
        return better.network(self.limits)

    def shortfall(self, sampled: Sequence[Tree], margin: float = 0.0) -> float:
        """In logarithms, summed over the demands. 0 if the target is met with this to spare."""
        short = 0.0
        for demand in self.demands:
            own = [tree for tree in sampled if tree.demand == demand.id]
            got = math.log(rate_hz := sum(tree.rate_hz for tree in own) or 1e-30)
            if self.keyed and own:
                bit = sum(tree.rate_hz * tree.bit_error for tree in own) / rate_hz
                phase = sum(tree.rate_hz * tree.phase_error for tree in own) / rate_hz
                fraction = secret_fraction(bit, phase)
                got += math.log(max(fraction, _LITTLE_KEY)) + min(fraction / _LITTLE_KEY - 1, 0)
                got = (
                    min(got, math.log(rate_hz * fraction))
                    if fraction > 0
                    else got - 30 * bool(margin)
                )
            aim = math.log(self.least_hz) + margin
            if not self.keyed and (most_hz := demand.max_rate_hz or 0) >= self.least_hz:
                aim = min(aim, math.log(0.99 * most_hz))  # A held tree only comes near its cap.
            short += max(aim - got, 0.0)
            for tree in own if demand.min_fidelity else ():
                allowed = max(1 - (demand.min_fidelity or 0), 1e-9)
                short += max(math.log(max(1 - tree.fidelity, 1e-12) / allowed) + margin / 2, 0.0)
        return short

    def sampled(self, found: Candidate, sizes: Sequence[int], seed: int) -> list[Tree]:
        network = self.network(*found)
        return [network.sample(t, n, seed) for t, n in zip(found.trees, sizes, strict=True)]

    def sizes(self, found: Candidate, long: bool) -> list[int]:
        trees, network = self.sampled(found, [200] * len(found.trees), 1), self.network(*found)
        return [affordable(network, tree, *(_LONG if long else _SHORT)) for tree in trees]

    def _meets(self, found: Candidate, sizes: Sequence[int]) -> bool:
        margin = 0.002 + 1 / math.sqrt(min(sizes))
        return not self.shortfall(self.sampled(found, sizes, 2), margin)

    def trimmed(self, found: Candidate) -> Candidate:
        """Where a rate and a fidelity both bind, factors raised together leave one to spare."""
        sizes = self.sizes(found, True)
        for key in found.factors:
            for share in (0.8, 0.95, 0.98) if found.factors[key] > 1.05 else ():
                while found.factors[key] > 1:
                    lower = {**found.factors, key: max(share * found.factors[key], 1.0)}
                    if not self._meets(trial := found._replace(factors=lower), sizes):
                        break
                    found = trial
        return found

    def calibrated(self, found: Candidate, long: bool = True) -> Candidate | None:
        """Its factors, raised or lowered together until the target is just met. None if never."""
        if not found.trees:
            return None
        sizes = self.sizes(found, long)

        def meets(power: float) -> bool:
            return self._meets(raised(found, power), sizes)

        low, high = 0.0, math.inf
        for powers in ((0.97, 1.03), (0.8, 1.2), (0.0, 2.0), (5.0, 32.0)):
            powers_left = [power for power in powers if low <= power < high]
            for power, met in zip(powers_left, self.pool.map(meets, powers_left), strict=True):
                low, high = (low, min(high, power)) if met else (max(low, power), high)
            if low and high < math.inf:
                break
        while low < high < math.inf and raised(found, high).cost > 1.003 * raised(found, low).cost:
            thirds = [low + (high - low) / 3, high - (high - low) / 3]
            first, second = self.pool.map(meets, thirds)
            low, high = (low, thirds[0]) if first else thirds if second else (thirds[1], high)
        return raised(found, high) if high < math.inf else None

    def cheapened(self, start: Candidate, samples: float, seed: int) -> Candidate | None:
        from cmaes import CMA

        sizes, quality = (
            self.sizes(start, False),
            self.keyed or any(d.min_fidelity for d in self.demands),
        )
        space = _Space(
            Candidate(start.factors, self.sampled(start, sizes, seed)), quality, self.limits
        )

        def value(point: NDArray[np.float64]) -> float:
            found = space.at(point)
            short = self.shortfall(self.sampled(found, sizes, seed))
            return (
                math.log(found.cost)
                + _PENALTY * short
                + 1e-3 * float(np.abs(point - space.start).mean())
            )

        search = CMA(space.start, 0.45, seed=seed, population_size=_POPULATION)
        for _ in range(math.ceil(samples * len(space.start) / _POPULATION)):
            points = [search.ask() for _ in range(_POPULATION)]
            search.tell(list(zip(points, self.pool.map(value, points), strict=True)))
            if np.std(points, axis=0)[: len(start.factors)].max() < 0.004 or search.should_stop():
                break
        return self.calibrated(space.at(search.mean))


def raised(found: Candidate, power: float) -> Candidate:
    """A factor of 1 stays so, unless squaring the others is not enough."""
    logs = {key: power * math.log(k) + max(power - 2, 0) for key, k in found.factors.items()}
    return found._replace(
        factors={key: math.exp(min(x, math.log(PERFECT))) for key, x in logs.items()}
    )


class _Space:
    """A factor is the cosh of its coordinate, so that 1 is no edge. The rest are logarithms."""

    def __init__(self, start: Candidate, quality: bool, limits: Limits) -> None:
        self._found, point = start, [math.acosh(factor) for factor in start.factors.values()]
        self._cutoffs: list[list[int | None]] = []  # For each tree and vertex, its coordinate.
        self._brights: list[int] = []  # For each tree, the first of its links' coordinates.
        for tree in start.trees:
            shape, places = vertices(tree.leaf_depths), dict[int, int]()
            own: list[int | None] = [None]
            for index, vertex in (
                enumerate(shape[1:], 1) if quality and "cutoffs_s" in rules_of(tree).takes else ()
            ):
                if (key := index if len(shape) <= _OWN_CUTOFFS + 1 else vertex.depth) not in places:
                    # A cutoff far above the usual wait changes nothing, so none starts there.
                    usual_s = min(1 / (tree.rate_hz or 1e-9), limits.max_age_s)
                    places[key] = len(point)
                    point.append(
                        math.log(
                            min((tree.cutoffs_s and tree.cutoffs_s[index]) or usual_s, usual_s)
                        )
                    )
                own.append(places[key])
            self._cutoffs.append(own)
            self._brights.append(len(point))
            point += [0.0] * len(tree.bright_states or ())
        self.start = np.array(point + [0.0] * (len(point) < 2))  # CMA-ES needs two.

    def at(self, point: NDArray[np.float64]) -> Candidate:
        point, trees = np.clip(point, -27, 27), []
        factors = (1.0 if abs(x) < 0.15 else math.cosh(x) for x in point)
        for tree, places, first in zip(
            self._found.trees, self._cutoffs, self._brights, strict=True
        ):
            if len(places) > 1:
                cutoffs_s = (place and float(f"{math.exp(point[place]):.3g}") for place in places)
                tree = replace(tree, cutoffs_s=tuple(cutoffs_s))
            if tree.bright_states:
                tree = replace(
                    tree, bright_states=tuple(map(_brighter, tree.bright_states, point[first:]))
                )
            trees.append(tree)
        return Candidate(dict(zip(self._found.factors, factors, strict=False)), trees)


def _brighter(state: BrightState, log: float) -> BrightState:
    if state is None:
        return None
    ends = state if isinstance(state, tuple) else (state, state)
    factor = min(math.exp(log), MOST_BRIGHT / max(ends))
    first, last = (float(f"{end * factor:.3g}") for end in ends)
    return first if first == last else (first, last)
