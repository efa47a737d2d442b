"""The objectives of planning: what a set of trees is worth, and when one plan beats another.

An objective makes two choices. It counts either pairs or secret bits, and it maximises either their
total or a fair share. "Fair" is weighted max-min fairness. A demand's *level* is what it gets
divided by its weight, and a fair plan raises the lowest level.

The planner, the director, the studies and all the built-in algorithms judge plans here, and so can
a plugin.
"""

import math
import typing
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from swaptree._errors import InputError, unknown
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Tree, key_rate_hz, rates_by_demand

# A demand counts as having its `max_rate_hz` if it is this near. That allows for rounding, and for
# the tolerance of an LP solver.
_NEARLY_FULL = 1e-4

# Stopping a tree loses the pairs that it holds, so a new plan has to win by a margin. The lowest
# level needs the wider one, because a small change to one tree moves it more than it moves a total.
_CLEARLY_MORE = 1.05
_CLEARLY_FAIRER = 1.10
# A total this near the old one is within the error of sampled rates, and so counts as no worse.
_NO_WORSE = 0.97


def still_wanted(
    demands: Iterable[Demand], trees: Iterable[Tree], tolerance: float = _NEARLY_FULL
) -> list[Demand]:
    """Find the demands that want more pairs than these trees give them.

    Args:
        demands: The demands. One with no `max_rate_hz` always wants more.
        trees: The trees so far, each with the id of its demand.
        tolerance: The share of its `max_rate_hz` that a demand may lack and still count as full.

    Returns:
        Those demands in their order, each with its `max_rate_hz` cut to what it still lacks.
    """
    rates_hz = rates_by_demand(trees)
    wanted = []
    for demand in demands:
        if demand.max_rate_hz is None:
            wanted.append(demand)
        elif rates_hz[demand.id] < demand.max_rate_hz * (1 - tolerance):
            wanted.append(replace(demand, max_rate_hz=demand.max_rate_hz - rates_hz[demand.id]))
    return wanted


class Score(NamedTuple):
    """How good a plan is for an objective. Of two scores, the greater is the better plan's.

    Attributes:
        served: Under a fair objective, the number of demands that get anything. Otherwise it is 0,
            because only the total counts.
        value: What the objective maximises, in pairs or secret bits a second: the lowest level
            under a fair objective, and otherwise the total.
        total: The sum over all demands, in the same unit, which breaks ties.
    """

    served: int
    value: float
    total: float


@dataclass(frozen=True, slots=True)
class Objective:
    """What a plan should maximise.

    Attributes:
        name: "total" for the most pairs, "fair" for the highest lowest level of pairs, and "key"
            and "fair-key" for the same in secret bits.

    Raises:
        InputError: If there is no objective of this name.

    Examples:
        >>> import swaptree
        >>> scenario = swaptree.load("examples/metro.yaml")
        >>> fair = swaptree.Objective("fair")
        >>> def score(objective):
        ...     trees = swaptree.plan(scenario, objective=objective).trees
        ...     return fair.score(scenario.demands, trees)
        >>> score("fair") > score("total")
        True
    """

    name: str

    def __post_init__(self) -> None:
        names = typing.get_args(ObjectiveName)
        if self.name not in names:
            raise InputError(unknown("objective", str(self.name), names))

    @property
    def is_fair(self) -> bool:
        """Whether it raises the lowest level, and not the total."""
        return self.name in ("fair", "fair-key")

    @property
    def counts_key(self) -> bool:
        """Whether it counts secret bits, and not pairs."""
        return self.name in ("key", "fair-key")

    @property
    def in_pairs(self) -> "Objective":
        """The objective that is as fair as this one, and counts pairs."""
        return Objective("fair" if self.is_fair else "total")

    def values(self, trees: Sequence[Tree]) -> dict[str, float]:
        """Work out what each demand gets from these trees.

        All the pairs of a demand make one key, at their mean error rates.

        Args:
            trees: The trees, each with its predictions and the id of its demand.

        Returns:
            The pairs or secret bits a second, by the demand's id. A demand that gets nothing is
            left out.
        """
        values = rates_by_demand(trees)
        if self.counts_key:
            for name in values:
                values[name] = key_rate_hz([tree for tree in trees if tree.demand == name])
        return {name: value for name, value in values.items() if value}

    def lowest_level(
        self, demands: Iterable[Demand], trees: Sequence[Tree], tolerance: float = _NEARLY_FULL
    ) -> float:
        """Find the least that a demand gets for its weight.

        A demand that gets nothing, or that has its `max_rate_hz`, holds nobody back and is left
        out.

        Args:
            demands: The demands.
            trees: Their trees.
            tolerance: As for `still_wanted`.

        Returns:
            The level in pairs or secret bits a second. It is infinite if every demand is left out.
        """
        values = self.values(trees)
        wanting = still_wanted(demands, trees, tolerance)
        levels = (values[demand.id] / demand.weight for demand in wanting if demand.id in values)
        return min(levels, default=math.inf)

    def score(
        self, demands: Iterable[Demand], trees: Sequence[Tree], tolerance: float = _NEARLY_FULL
    ) -> Score:
        """Judge a plan, so that it can be compared with others for the same demands.

        Args:
            demands: The demands.
            trees: Their trees.
            tolerance: As for `still_wanted`.

        Returns:
            The score, which is greater for a better plan.
        """
        values = self.values(trees)
        total = sum(values.values())
        if not self.is_fair:
            return Score(served=0, value=total, total=total)
        level = self.lowest_level(demands, trees, tolerance)
        return Score(served=len(values), value=level, total=total)

    def is_clearly_better(
        self, demands: Sequence[Demand], new: Sequence[Tree], old: Sequence[Tree]
    ) -> bool:
        """Decide whether a new plan is worth stopping the trees of an old one for.

        Under a fair objective, the plan that serves more demands wins. Next, the new plan wins if
        its lowest level is 10% higher, and loses if the old level is 5% higher.

        Otherwise, and under the other objectives, the new plan wins if its total is 5% higher. It
        also wins if it serves a further demand, drops none, and gives at most 3% less in total.

        Args:
            demands: The demands that both plans are for.
            new: The trees of the new plan.
            old: The trees that are running.

        Returns:
            Whether the new plan should replace the old one.
        """
        new_score = self.score(demands, new)
        old_score = self.score(demands, old)
        if new_score.served != old_score.served:
            return new_score.served > old_score.served
        if self.is_fair and new_score.value > old_score.value * _CLEARLY_FAIRER:
            return True
        if self.is_fair and new_score.value * _CLEARLY_MORE < old_score.value:
            return False
        if new_score.total > _CLEARLY_MORE * old_score.total:
            return True
        return self._serves_more(new, old) and new_score.total >= _NO_WORSE * old_score.total

    def _serves_more(self, new: Sequence[Tree], old: Sequence[Tree]) -> bool:
        """Return whether a further demand gets key or pairs, while none loses all that counts."""
        new_served = self.values(new).keys()
        old_served = self.values(old).keys()
        if new_served != old_served:
            return new_served > old_served
        # Under an objective that counts key, pairs that give none are still better than nothing.
        return {tree.demand for tree in new} > {tree.demand for tree in old}
