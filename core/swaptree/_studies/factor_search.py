"""Finds the cheapest factors at which a given design meets the target, by CMA-ES.

The routes, shapes and buffers of the trees stay as they are. Their cutoffs and bright states vary
together with the factors, because the best of those move with the hardware.

CMA-ES is an evolution strategy that needs no gradients. It minimises the logarithm of the cost plus
a multiple of the shortfall. All its samples have one seed, so that two points differ by their
parameters and not by luck. Its result is then calibrated on long samples.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from swaptree._model.heralds import MOST_BRIGHT
from swaptree._model.records import Limits
from swaptree._model.tree import BrightState, Tree, vertices
from swaptree._protocols.table import rules_of
from swaptree._studies.requirements import SHORT, Candidate, Target

Point = NDArray[np.float64]

# Missing the target by 1% counts as much as 3% more cost. Meeting it rarely costs that much, so the
# minimum lies on the target and not short of it.
_PENALTY = 3.0
# A slight pull towards the start keeps a coordinate that has no effect from drifting off.
_PULL = 1e-3
_POPULATION = 12  # The points in one generation, which are sampled side by side.
_FIRST_STEP = 0.45  # The first generation varies each value by a factor of about e^0.45.
_CONVERGED = 0.004  # The search ends when no factor's coordinate spreads more than this.

# With more vertices than this below the root, those of one depth share a cutoff, so that a tall
# tree does not add dozens of coordinates.
_MOST_OWN_CUTOFFS = 8
_LARGEST_COORDINATE = 27  # e^27 is about the perfect factor.
_AS_GOOD_AS_ONE = 0.15  # cosh(0.15) is 1.01, which is reported as no change.


def cheapest_factors(
    target: Target, start: Candidate, samples: float, seed: int
) -> Candidate | None:
    """Return the cheapest candidate found near `start`, or None if it never meets the target.

    `samples` is the most that the search may take for each of its coordinates.
    """
    from cmaes import CMA

    sizes = target.sizes(start, SHORT)
    quality_counts = target.counts_key or any(demand.min_fidelity for demand in target.demands)
    sampled = Candidate(start.factors, target.sampled(start, sizes, seed))
    space = _SearchSpace(sampled, quality_counts, target.limits)

    def penalised_cost(point: Point) -> float:
        candidate = space.candidate_at(point)
        shortfall = target.shortfall(target.sampled(candidate, sizes, seed))
        distance = float(np.abs(point - space.start).mean())
        return math.log(candidate.cost) + _PENALTY * shortfall + _PULL * distance

    search = CMA(space.start, _FIRST_STEP, seed=seed, population_size=_POPULATION)
    for _ in range(math.ceil(samples * len(space.start) / _POPULATION)):
        points = [search.ask() for _ in range(_POPULATION)]
        search.tell(list(zip(points, target.pool.map(penalised_cost, points), strict=True)))
        factor_spreads = np.std(points, axis=0)[: len(start.factors)]
        if factor_spreads.max() < _CONVERGED or search.should_stop():
            break
    return target.calibrated(space.candidate_at(search.mean))


class _SearchSpace:
    """Translates between candidates and the vectors of numbers that CMA-ES works on.

    The first coordinates are the factors. A factor is the hyperbolic cosine of its coordinate, so
    that its least value of 1 is no edge that the search could run into. Each tree then has the
    logarithm of each cutoff, and of a multiplier on each link's bright states.
    """

    def __init__(self, start: Candidate, with_cutoffs: bool, limits: Limits) -> None:
        self._candidate = start
        coordinates = [math.acosh(factor) for factor in start.factors.values()]
        # For each tree, the coordinate of the cutoff of each vertex below the root, if it has any.
        self._cutoff_axes: list[list[int]] = []
        # For each tree, the coordinate of its first link's bright states.
        self._first_bright_axes: list[int] = []
        for tree in start.trees:
            axes = []
            if with_cutoffs and rules_of(tree).choices.cutoffs:
                axes = _add_cutoffs(tree, limits, coordinates)
            self._cutoff_axes.append(axes)
            self._first_bright_axes.append(len(coordinates))
            coordinates += [0.0] * len(tree.bright_states or ())
        if len(coordinates) < 2:  # CMA-ES needs two, and this one has no effect.
            coordinates.append(0.0)
        self.start = np.array(coordinates)

    def candidate_at(self, point: Point) -> Candidate:
        """Return the candidate that a vector stands for."""
        point = np.clip(point, -_LARGEST_COORDINATE, _LARGEST_COORDINATE)
        factors = {
            name: _factor(x) for name, x in zip(self._candidate.factors, point, strict=False)
        }
        trees = []
        for tree, cutoff_axes, first_bright in zip(
            self._candidate.trees, self._cutoff_axes, self._first_bright_axes, strict=True
        ):
            if cutoff_axes:
                cutoffs_s = [_rounded(math.exp(point[axis])) for axis in cutoff_axes]
                tree = replace(tree, cutoffs_s=(None, *cutoffs_s))  # The root has none.
            if tree.bright_states:
                bright_states = map(_brighter, tree.bright_states, point[first_bright:])
                tree = replace(tree, bright_states=tuple(bright_states))
            trees.append(tree)
        return Candidate(factors, trees)


def _add_cutoffs(tree: Tree, limits: Limits, coordinates: list[float]) -> list[int]:
    """Append a tree's cutoffs to the coordinates. Return the axis of each vertex below the root."""
    below_root = vertices(tree.leaf_depths)[1:]
    # A cutoff far above the usual wait changes nothing, so a search that began there would stall.
    usual_wait_s = min(1 / (tree.rate_hz or 1e-9), limits.max_age_s)
    axis_of_group: dict[int, int] = {}
    axes = []
    for index, vertex in enumerate(below_root, 1):
        group = index if len(below_root) <= _MOST_OWN_CUTOFFS else vertex.depth
        if group not in axis_of_group:
            cutoff_s = usual_wait_s
            if tree.cutoffs_s:
                cutoff_s = min(tree.cutoffs_s[index] or usual_wait_s, usual_wait_s)
            axis_of_group[group] = len(coordinates)
            coordinates.append(math.log(cutoff_s))
        axes.append(axis_of_group[group])
    return axes


def _factor(coordinate: float) -> float:
    if abs(coordinate) < _AS_GOOD_AS_ONE:
        return 1.0
    return math.cosh(coordinate)


def _rounded(value: float) -> float:
    """Round to three digits, so that the answer has settings which a person can copy."""
    return float(f"{value:.3g}")


def _brighter(state: BrightState, log_multiplier: float) -> BrightState:
    """Scale both bright states of a link alike, up to the most that is allowed."""
    if state is None:
        return None
    ends = state if isinstance(state, tuple) else (state, state)
    multiplier = min(math.exp(log_multiplier), MOST_BRIGHT / max(ends))
    first, last = (_rounded(end * multiplier) for end in ends)
    if first == last:
        return first
    return first, last
