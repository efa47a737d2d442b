"""How far a plan meets its demands, for the algorithms that weigh one plan against another."""

import collections
import math
from collections.abc import Sequence
from dataclasses import replace

from swaptree import Demand, Tree


def _rates_hz(trees: Sequence[Tree]) -> dict[str, float]:
    rates: dict[str, float] = collections.defaultdict(float)
    for tree in trees:
        rates[tree.demand] += tree.rate_hz
    return rates


def unmet(demands: Sequence[Demand], trees: Sequence[Tree], slack: float = 1e-4) -> list[Demand]:
    """The demands that want more, each with `max_rate_hz` cut to the rest."""
    rates, wanting = _rates_hz(trees), []
    for demand in demands:
        if demand.max_rate_hz is None:
            wanting.append(demand)
        elif rates[demand.id] < demand.max_rate_hz * (1 - slack):
            wanting.append(replace(demand, max_rate_hz=demand.max_rate_hz - rates[demand.id]))
    return wanting


def standing(
    demands: Sequence[Demand], trees: Sequence[Tree], objective: str, slack: float = 1e-4
) -> tuple[float, ...]:
    """Greater for the better plan."""
    if objective == "key":
        return (sum(tree.secret_key_rate_hz for tree in trees),)
    rates = _rates_hz(trees)
    levels = (rates[d.id] / d.weight for d in unmet(demands, trees, slack) if d.id in rates)
    fairness = (len(rates), min(levels, default=math.inf)) if objective == "fair" else ()
    return (*fairness, sum(rates.values()))
