"""From the LP's columns to trees that can be installed.

A dive picks among the LP's columns. The nodes that then hold its answer back have other prices
than in the LP, so those prices give further columns, and it picks again. In a small plan an integer
program has every other turn.
"""

import functools
import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from swaptree import Demand, Network, Tree
from swaptree_plugins._algorithms.programs.diving import (
    Dive,
    choice_of,
    columns_of,
    installed,
)
from swaptree_plugins._algorithms.programs.intervals import IntervalPricing
from swaptree_plugins._algorithms.programs.master import Column, Master, Prices
from swaptree_plugins._algorithms.programs.selection import Choice, Selection, select
from swaptree_plugins._algorithms.standing import standing

_ROUNDS = 24
_SPARE = 40  # The LP's unused columns that a round tries, after one that gained nothing.
_PATIENCE = 4  # After this many rounds that gain nothing, prices are shaken; after twice, it stops.
_SWAPS = 40
_EXACT = 100  # The most columns in use for which the integer program is worth its time.
_WORK = 3000  # The columns that all rounds together may weigh.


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
        gains = {column: master.gain(column, prices) for column in master.columns}
        ranked = sorted(gains, key=lambda column: -gains[column])
        spare = list(itertools.islice(filter(self._choice, ranked), _SPARE * _PATIENCE + len(used)))
        if fair:  # Where not all fit together, serve those that ITER does.
            floors = (self._floor, {column.demand for column in seeds})
            for self._floor in floors:
                if (best := self._dive([*used, *seeds, *spare])).rates:
                    break
        else:
            best = self._dive([*used, *seeds, *spare])
        spare = [column for column in spare if column not in used]
        failures, recent, work = 0, list[Column](), 0
        for turn in range(_ROUNDS):
            if best.value >= enough or failures >= 2 * _PATIENCE or work > _WORK:
                break
            older, recent = (
                recent,
                self._further(best, pricing, prices, failures) if best.rates else [],
            )
            some = spare[turn % _PATIENCE :: _PATIENCE][:_SPARE] if failures else []
            chosen = [choice.column for choice in best.rates] or seeds
            columns = dict.fromkeys([*chosen, *used, *older, *recent, *some])
            work += len(columns)
            found = self._dive(columns)
            if len(used) <= _EXACT and found.value < enough and turn % 2:
                work += 5 * len(columns)
                found = max(found, self._select(columns, best.rates), key=lambda s: s.value)
            failures = 0 if found.value > 1.002 * best.value else failures + 1
            best = max(best, found, key=lambda selection: selection.value)
        plans = (self._installed(best), self._greedy)
        return max(
            plans, key=lambda plan: standing(self._demands, plan, "fair" if fair else "total")
        )

    def _dive(self, columns: Iterable[Column]) -> Selection:
        choices = filter(None, map(self._choice, dict.fromkeys(columns)))
        rates = Dive(self._network, self._demands, choices, self._floor).rates(
            _SWAPS if self._floor else 0
        )
        trees = [replace(choice.fastest, rate_hz=rate_hz) for choice, rate_hz in rates.items()]
        if len({choice.column.demand for choice in rates}) < len(self._floor):
            return Selection(0.0, {})
        figures = standing(self._demands, trees, "fair" if self._floor else "total")
        return Selection(figures[bool(self._floor)], rates)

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
        rates = self._dive(choice.column for choice in selection.rates)
        best = rates if rates.value >= selection.value * (1 - 1e-3) else selection
        return installed(self._network, self._demands, best.rates.items())
