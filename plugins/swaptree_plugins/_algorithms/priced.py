"""priced: many waiting trees near the LP's bound, from a few hundred priced steps and a repair."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import swaptree
from swaptree_plugins._algorithms import dp
from swaptree_plugins._algorithms.preparation import warm

_GROWTH = 1.2
_ENOUGH = 0.9  # Of the level that its columns could give if memories were no limit.
_MENDED_NODES = 150


def solve(
    network: swaptree.Network,
    demands: Sequence[swaptree.Demand],
    objective: Literal["total", "fair"] = "total",
    steps: int = 300,
) -> swaptree.Solution:
    from swaptree_plugins._algorithms.programs import diving
    from swaptree_plugins._algorithms.programs.intervals import IntervalPricing
    from swaptree_plugins._algorithms.programs.master import Master
    from swaptree_plugins._algorithms.programs.repair import Repair
    from swaptree_plugins._algorithms.programs.weights import weighted_columns
    from swaptree_plugins._algorithms.standing import standing

    greedy = swaptree.iterate(network, demands, dp.find_approx, objective, exact=True)
    fair, pricing = objective == "fair", IntervalPricing(network, demands, slack=2)
    seeds = diving.columns_of(network, demands, greedy)
    steps = max(min(steps, 5 * len(network.links)), 3 * len(demands))
    columns = dict.fromkeys(
        (*seeds, *weighted_columns(network, demands, pricing, fair, steps, _GROWTH))
    )
    choices = [c for column in columns if (c := diving.choice_of(network, demands, column))]
    served = {column.demand for column in seeds} if fair else ()
    rates = diving.Dive(network, demands, choices, served).rates(swaps=steps // 3 if fair else 0)
    plans = (greedy, diving.installed(network, demands, rates.items()) if rates else [])
    best = max(plans, key=lambda plan: standing(demands, plan, objective))
    if served and len(network.nodes) <= _MENDED_NODES:  # A fair dive can fall well short.
        master = Master(network, demands, lambda _: (), columns)
        enough, prices = _ENOUGH * master.raise_level(served), master.prices()
        if standing(demands, best, objective)[1] < enough:
            master.raise_total()
            best = Repair(network, demands, best, served).trees(
                master, pricing, prices, enough, 0.3
            )
    return swaptree.Solution(best)


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    summary = "many trees near the LP's bound, fast"
    steps = swaptree.Option("steps", 300, "the priced steps", minimum=1, maximum=100_000)
    prepare = warm(lambda network, demand: solve(network, [demand]))
    return [swaptree.Algorithm("priced", summary, None, solve, (steps,), prepare=prepare)]
