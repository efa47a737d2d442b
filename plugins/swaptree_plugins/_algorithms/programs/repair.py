"""Repairs the LP's answer into trees that can be installed, by repeated dives.

The first dive picks among the LP's best columns. The nodes that then hold its answer back are not
quite those that bind the LP, so they have other prices. Those prices give further columns, and the
next dive picks again. Dives that gain nothing make the later ones vary: in how they start, how they
treat memories, and which columns they get.

The work is counted and never timed, so the same input always gives the same plan.
"""

import functools
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swaptree import Demand, Network, Objective, Tree
from swaptree_plugins._algorithms.programs.diving import (
    Candidate,
    Dive,
    candidate_of,
    columns_of,
    installed,
)
from swaptree_plugins._algorithms.programs.intervals import IntervalPricing
from swaptree_plugins._algorithms.programs.master import Column, Master, Prices, no_pricing

# All of these trade time against nearness to the bound.
# A dive gets the columns in use, and this many more. For the total, only columns that nearly gain
# are of use. A fair plan runs short of memories, and may need quite other routes.
_SPARE_COLUMNS = 80
_SPARE_COLUMNS_IF_FAIR = 320
_NEW_COLUMNS = 160  # Each later dive gets this many of the newest.
_EXCHANGES = 60  # In each dive.
# The columns that all dives together may weigh. In a plan of more trees than the second number,
# each column counts for more, because each solution takes longer.
_WORK = 3000
_USUAL_TREES = 100
# A dive counts as a failure unless it gains this factor. The search ends after this many failures
# in a row, or after the smaller number once the plan has this share of its aim.
_GAIN = 1.002
_PATIENCE = 12
_PATIENCE_WHEN_NEAR = 4
_NEAR = 0.91

# Failures take turns through this many ways to dive. See `_next_dive`.
_WAYS = 4
# A fair dive with only strong columns wants each to carry this multiple of the level, in turn.
_STRENGTHS = (1.2, 1.0, 0.5)
# New columns are priced at mixtures that have these shares of the plan's own prices.
_MIXTURES = (0.6, 0.15)
_AVOID = 10  # A node with no memories left costs this many times the highest price more.
_RANDOM_PRICINGS = 3


class _Selection(NamedTuple):
    """The answer of a dive, and its objective's value. A dive that failed has no rates."""

    value: float
    rates: Mapping[Candidate, float]


class Repair:
    """The search for a plan near the LP's bound.

    Args:
        network: What the nodes have left.
        demands: The demands.
        greedy: A plan to beat, which is returned if nothing better is found.
        servable: The indices of the demands whose lowest level is raised. If it is empty, the total
            is raised.
    """

    def __init__(
        self,
        network: Network,
        demands: Sequence[Demand],
        greedy: list[Tree],
        servable: Collection[int],
    ) -> None:
        self._network = network
        self._demands = demands
        self._greedy = greedy
        self._greedy_columns = columns_of(network, demands, greedy)
        self._floor = servable
        self._candidate_of = functools.cache(functools.partial(candidate_of, network, demands))

    def trees(
        self,
        master: Master,
        pricing: IntervalPricing,
        prices: Prices,
        enough_hz: float,
        effort: float = 1,
    ) -> list[Tree]:
        """Return the best plan found.

        Args:
            master: The solved LP.
            pricing: The search for further columns.
            prices: The LP's prices for the objective.
            enough_hz: The value of the objective at which the search stops.
            effort: The share of the usual work that it may take.
        """
        is_fair = bool(self._floor)
        used = list(master.rates())
        gains = {column: master.gain(column, prices) for column in master.columns}
        ranked = sorted(gains, key=lambda column: -gains[column])
        spare = _SPARE_COLUMNS_IF_FAIR if is_fair else _SPARE_COLUMNS
        # This is a set that keeps its order, with the newest columns last.
        pool = dict.fromkeys([*used, *self._greedy_columns, *ranked[: len(used) + spare]])
        best = self._dive(pool)
        if is_fair and not best.rates:  # Not all fit together, so serve those that ITER does.
            self._floor = {column.demand for column in self._greedy_columns}
            best = self._dive(pool)

        failures = 0
        work = 0.0
        while best.rates and best.value < enough_hz and work < effort * _WORK:
            patience = _PATIENCE if best.value < _NEAR * enough_hz else _PATIENCE_WHEN_NEAR
            if failures >= patience:
                break
            pool |= dict.fromkeys(self._further_columns(best, pricing, prices, failures))
            if is_fair and failures % _WAYS == 2:
                columns = self._strong_columns(master, ranked, best.value, failures)
            else:
                chosen = [candidate.column for candidate in best.rates]
                columns = list(dict.fromkeys([*chosen, *used, *list(pool)[-_NEW_COLUMNS:]]))
            found = self._next_dive(columns, best, failures)
            work += len(columns) * max(len(used) / _USUAL_TREES, 1)
            failures += 1
            if found.value > _GAIN * best.value:
                failures = 0
            if found.value > best.value:
                best = found

        repaired = installed(self._network, self._demands, best.rates)
        objective = Objective("fair" if is_fair else "total")
        return max(repaired, self._greedy, key=lambda trees: objective.score(self._demands, trees))

    def _next_dive(self, columns: Iterable[Column], best: _Selection, failures: int) -> _Selection:
        """Dive in the way that is next: from the best so far, or afresh with or without charges."""
        way = failures % _WAYS
        if way == 0:
            return self._dive(columns, start=best.rates)
        if way == 1:
            return self._dive(columns)
        return self._dive(columns, charges=3)

    def _dive(
        self,
        columns: Iterable[Column],
        start: Mapping[Candidate, float] | None = None,
        charges: int = 0,
    ) -> _Selection:
        """Run one dive. `start` and `charges` are as for `Dive`."""
        candidates = filter(None, map(self._candidate_of, columns))
        dive = Dive(self._network, self._demands, candidates, self._floor, charges)
        rates = dive.rates(_EXCHANGES, start)
        if len({candidate.column.demand for candidate in rates}) < len(self._floor):
            return _Selection(0.0, {})
        trees = [replace(each.fastest, rate_hz=rate_hz) for each, rate_hz in rates.items()]
        objective = Objective("fair" if self._floor else "total")
        return _Selection(objective.score(self._demands, trees).value, rates)

    def _strong_columns(
        self, master: Master, ranked: Sequence[Column], level_hz: float, failures: int
    ) -> list[Column]:
        """Return columns that can each carry a demand's whole level, which saves memories."""
        least_hz = level_hz * _STRENGTHS[failures // _WAYS % len(_STRENGTHS)]
        strong = (
            column
            for column in ranked
            if master.columns[column].most_hz >= least_hz * self._demands[column.demand].weight
        )
        return list(dict.fromkeys([*self._greedy_columns, *itertools.islice(strong, _NEW_COLUMNS)]))

    def _further_columns(
        self, best: _Selection, pricing: IntervalPricing, lp_prices: Prices, failures: int
    ) -> list[Column]:
        """Return trees that are cheap where `best` is short of attempts or of memories."""
        own = Master(self._network, self._demands, no_pricing, (c.column for c in best.rates))
        if self._floor:
            own.raise_level(self._floor)
        else:
            own.raise_total()
        own_prices = own.prices().nodes

        all_prices = []
        for mixture in _MIXTURES:
            share = mixture / (1 + failures)
            all_prices.append(share * own_prices + (1 - share) * lp_prices.nodes)
        left = self._network.after(candidate.fastest for candidate in best.rates)
        is_full = left.arrays().memories < 2
        if is_full.any():
            all_prices.append(all_prices[-1] + _AVOID * all_prices[-1].max() * is_full)
        if failures:  # The same prices would only give the same trees again.
            rng = np.random.default_rng(failures)
            for factors in rng.lognormal(size=(_RANDOM_PRICINGS, len(own_prices))):
                all_prices.append((own_prices + lp_prices.nodes) / 2 * factors)

        any_worth = np.full(len(self._demands), np.inf)
        found = []
        for node_prices in all_prices:
            found += own.offers(pricing, Prices(node_prices, any_worth))
        return found
