"""From the LP's columns to trees that can be installed.

The integer program picks among the LP's columns. The nodes that then hold its answer back have
other prices than in the LP, so those prices give further columns, and it picks again.
"""

import functools
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from swaptree import Demand, Network, Tree
from swaptree_plugins._algorithms.programs.diving import (
    at_rate,
    choice_of,
    columns_of,
    installed,
)
from swaptree_plugins._algorithms.programs.intervals import IntervalPricing
from swaptree_plugins._algorithms.programs.master import Column, Master, Prices
from swaptree_plugins._algorithms.programs.selection import Choice, Selection, select
from swaptree_plugins._algorithms.standing import standing

_ROUNDS = 16
_SPARE = 40  # The LP's unused columns that a round tries, after one that gained nothing.
_PATIENCE = 4  # Rounds in a row that may gain nothing.
_FAR, _EFFORT = 0.91, 3  # A plan below this share of its aim gets this many times both.


class Repair:
    """`greedy` is a plan to beat. `servable` is empty for the total objective."""

    def __init__(
        self,
        network: Network,
        demands: Sequence[Demand],
        greedy: list[Tree],
        servable: Collection[int],
    ) -> None:
        self._network, self._demands = network, demands
        self._greedy, self._floor = greedy, servable
        self._choice = functools.cache(functools.partial(choice_of, network, demands))

    def _select(self, columns: Iterable[Column], start: Collection[Choice]) -> Selection:
        choices = filter(None, map(self._choice, dict.fromkeys(columns)))
        return select(self._network, self._demands, list(choices), self._floor, start)

    def trees(
        self, master: Master, pricing: IntervalPricing, prices: Prices, enough: float
    ) -> list[Tree]:
        """`master` and `prices` are the LP's. The search stops at an objective of `enough`."""
        fair, seeds = bool(self._floor), columns_of(self._network, self._demands, self._greedy)
        used = master.rates()
        start = set(filter(None, map(self._choice, seeds)))
        best = self._select([*used, *seeds], start)
        if fair and not best.rates:  # Not all fit together, so serve those that ITER does.
            self._floor = {column.demand for column in seeds}
            best = self._select([*used, *seeds], start)
        gains = {column: master.gain(column, prices) for column in master.columns}
        spare = sorted(filter(self._choice, gains), key=lambda column: -gains[column])
        failures, recent = 0, list[Column]()
        for turn in range(_EFFORT * _ROUNDS):
            effort = _EFFORT if best.value < _FAR * enough else 1
            spent = failures >= effort * _PATIENCE or turn >= effort * _ROUNDS
            if not best.rates or best.value >= enough or spent:
                break
            older, recent = recent, self._further(best, pricing, prices, failures)
            some = spare[turn % _PATIENCE :: _PATIENCE][:_SPARE] if failures else []
            chosen = [choice.column for choice in best.rates]
            found = self._select([*chosen, *used, *older, *recent, *some], best.rates)
            failures = 0 if found.value > 1.002 * best.value else failures + 1
            best = max(best, found, key=lambda selection: selection.value)
        plans = (self._installed(best), self._greedy)
        return max(
            plans, key=lambda plan: standing(self._demands, plan, "fair" if fair else "total")
        )

    def _further(
        self, best: Selection, pricing: IntervalPricing, prices: Prices, failures: int
    ) -> list[Column]:
        """Trees that are cheap where `best` is short of attempts, or of memories."""
        network, found = self._network, []
        narrow = Master(network, self._demands, lambda _: (), (c.column for c in best.rates))
        if self._floor:
            narrow.raise_level(self._floor)
        else:
            narrow.raise_total()
        tight, anything = narrow.prices().nodes, np.full(len(self._demands), np.inf)
        full = network.after(choice.fastest for choice in best.rates).arrays().memories < 2
        for share in (0.6 / (1 + failures), 0.15 / (1 + failures)):
            nodes = share * tight + (1 - share) * prices.nodes
            found += narrow.offers(pricing, Prices(nodes, anything))
        if full.any():
            found += narrow.offers(pricing, Prices(nodes + 10 * nodes.max() * full, anything))
        if failures >= _PATIENCE:  # The same prices would only give the same trees again.
            for factors in np.random.default_rng(failures).lognormal(size=(3, len(nodes))):
                shaken = (tight + prices.nodes) / 2 * factors
                found += narrow.offers(pricing, Prices(shaken, anything))
        return found

    def _installed(self, selection: Selection) -> list[Tree]:
        network, rates = self._network, selection.rates
        # A shorter chord, just past each chosen rate, wastes less.
        closer = [
            choice._replace(
                fastest=at_rate(network, choice, min(1.05 * rate, choice.fastest.rate_hz))
            )
            for choice, rate in rates.items()
        ]
        rates = select(network, self._demands, closer, self._floor, spend=True).rates or rates
        return installed(network, self._demands, rates.items())
