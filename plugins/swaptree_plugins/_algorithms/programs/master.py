"""The master problem of column generation: the LP over the columns that have been found so far.

    maximise    the total rate, or else the level L
    subject to  each node's attempts (and memory time, if that counts) <= what it has
                each demand's rate <= its max_rate_hz                                    (caps)
                each demand's rate >= L * its weight                                     (floors)

The level is the least rate that a demand gets for its weight. `Network.level` is unrelated: it
scales a link's rate by its depth in a tree.

Each row of a node is divided by its capacity, and each variable is the share of the most that its
column could give alone. So the coefficients stay near 1, although rates span many powers of ten.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from ortools.linear_solver import pywraplp

from swaptree import Demand, Network, SwaptreeError

MAX_ATTEMPTS = 1e12  # A route that needs more attempts than this for one pair adds nothing.

_TOLERANCE = 1e-7  # About that of the solver. A smaller gain, as a share, is only rounding.

# Nodes with no price make ever taller trees look free, which costs hundreds of rounds for next to
# nothing. So with more nodes than this, attempts that stay idle count for a little. That keeps all
# prices above 0, and they still prove a bound. The bound may then be above the optimum by the two
# shares below: what all idle attempts are worth, and the gain of a column that is ignored.
_LARGE = 150
_IDLE_WORTH = 6e-4
_LOOSE_TOLERANCE = 2e-4

# Prices swing from one round to the next, so pricing first sees a running mean with this weight on
# the past. If that finds nothing, it sees half that weight, and then the true prices.
_SMOOTHING = 0.8

# With these settings GLOP goes on from its last answer, which is by far the quickest.
_WARM_START = "use_preprocessing: false use_scaling: false"
# If that fails, it starts afresh with each of these in turn.
_FALLBACKS = ("", "use_dual_simplex: true", "change_status_to_imprecise: false")


class Column(NamedTuple):
    """One way to serve a demand, and what each of its pairs takes.

    Attributes:
        demand: The index of the demand.
        path: The names of its nodes.
        depths: The depth of each link in its tree.
        attempts: For each link, the attempts that one delivered pair takes.
        loads: For each link, what one attempt takes at its two ends. See `Network.loads_on`.
        holds_s: For each node, the memory time that one pair takes. It is empty unless that counts.
    """

    demand: int
    path: tuple[str, ...]
    depths: tuple[int, ...]
    attempts: tuple[float, ...]
    loads: tuple[tuple[float, float], ...]
    holds_s: tuple[float, ...] = ()

    def uses(self) -> dict[str, float]:
        """Return the attempts that one pair takes at each node."""
        uses = dict.fromkeys(self.path, 0.0)
        for link, (count, (near, far)) in enumerate(zip(self.attempts, self.loads, strict=True)):
            uses[self.path[link]] += count * near
            uses[self.path[link + 1]] += count * far
        return uses


def tree_column(
    network: Network, demand: int, path: Sequence[str], depths: Sequence[int]
) -> Column:
    """Return the column of a waiting tree, by the paper's formula with no delays."""
    attempts = []
    for link, depth in zip(network.links_on(path), depths, strict=True):
        scale, _ = network.level(depth)
        attempts.append(scale / link.success)
    loads = tuple(network.loads_on(path))
    return Column(demand, tuple(path), tuple(depths), tuple(attempts), loads)


class Prices(NamedTuple):
    """The LP's dual values.

    Attributes:
        nodes: The cost of an attempt at each node. Where memories count, it goes on with the cost
            of holding a memory for a second at each.
        demands: What a pair is worth to each demand.
    """

    nodes: NDArray[np.float64]
    demands: NDArray[np.float64]


Pricing = Callable[[Prices], Iterable[Column]]


def no_pricing(prices: Prices) -> Iterable[Column]:
    """Find no columns, for a master that only weighs those that it is given."""
    return ()


class _Variable(NamedTuple):
    """A column in the LP.

    Attributes:
        share: The solver's variable, which is its rate as a share of `most_hz`.
        most_hz: The rate at which it would fill the tightest of its nodes.
        load: The number of whole nodes that it takes at that rate.
    """

    share: pywraplp.Variable
    most_hz: float
    load: float


class Master:
    """The LP, which grows by the columns that pricing finds.

    Args:
        network: What the nodes have left.
        demands: The demands.
        pricing: Gives cheap columns at some prices, among them each demand's cheapest of all.
        seeds: The columns to start from.
        quick: Faster pricings that may miss a column. Each is asked only if those before it have
            none that gains, and `pricing` comes last.
        memories: Whether each node has a second row, for its memory time.

    Attributes:
        columns: The columns so far, each with its variable.
    """

    def __init__(
        self,
        network: Network,
        demands: Sequence[Demand],
        pricing: Pricing,
        seeds: Iterable[Column] = (),
        quick: Sequence[Pricing] = (),
        memories: bool = False,
    ) -> None:
        arrays = network.arrays()
        self._demands = demands
        self._pricings = (*quick, pricing)
        self._numbers = arrays.numbers
        # By row: each node's attempts a second, and then perhaps each node's memories.
        self._capacities = arrays.attempt_rate_hz
        if memories:
            self._capacities = np.concatenate((arrays.attempt_rate_hz, arrays.memories))
        # Only the master of `lp` has quick pricings, and only its bound may be loosened.
        self._is_large = bool(quick) and len(self._capacities) > _LARGE
        # The prices at which all of any one node costs 1.
        self._even_prices = 1 / np.maximum(self._capacities, 1e-9 * self._capacities.max() + 1e-30)

        solver = pywraplp.Solver.CreateSolver("GLOP")
        solver.SetSolverSpecificParametersAsString(_WARM_START)
        self._solver = solver
        self._rows: dict[int, pywraplp.Constraint] = {}  # Only those that some column uses.
        self._level = solver.NumVar(0, 0, "")
        self._caps = [solver.Constraint(-math.inf, d.max_rate_hz or math.inf) for d in demands]
        self._floors = [solver.Constraint(0, math.inf) for _ in demands]
        self.columns: dict[Column, _Variable] = {}

        # In the objective: what a pair is worth, which is 0 while the level is being raised, and
        # what all the attempts of one idle node are worth.
        self._pair_worth = 1.0
        self._idle_worth = 0.0
        self._level_reached = 0.0  # Every later solution keeps this level.

        for column in seeds:
            self._add(column)
        # Even prices give each demand a short route to start from.
        for column in self._pricings[0](Prices(self._even_prices, np.full(len(demands), np.inf))):
            self._add(column)

    def _uses(self, column: Column) -> dict[int, float]:
        """Return what one pair of a column takes, by row."""
        uses = {self._numbers[name]: use for name, use in column.uses().items()}
        for name, held_s in zip(column.path, column.holds_s, strict=False):
            if held_s:
                row = len(self._numbers) + self._numbers[name]
                uses[row] = uses.get(row, 0.0) + held_s
        return uses

    def _add(self, column: Column) -> bool:
        """Add a column, and return whether it was new and could be of any use."""
        uses = self._uses(column)
        if column in self.columns or max(uses.values()) > MAX_ATTEMPTS:
            return False
        if not all(self._capacities[row] for row in uses):
            return False
        most_hz = float(min(self._capacities[row] / use for row, use in uses.items()))
        share = self._solver.NumVar(0, math.inf, "")
        for row, use in uses.items():
            if row not in self._rows:
                self._rows[row] = self._solver.Constraint(-math.inf, 1.0)
            self._rows[row].SetCoefficient(share, most_hz * use / self._capacities[row])
        self._caps[column.demand].SetCoefficient(share, most_hz)
        self._floors[column.demand].SetCoefficient(share, most_hz)
        load = most_hz * sum(use / self._capacities[row] for row, use in uses.items())
        self.columns[column] = _Variable(share, most_hz, load)
        self._set_worth(self.columns[column])
        return True

    def _set_worth(self, variable: _Variable) -> None:
        worth = self._pair_worth * variable.most_hz - self._idle_worth * variable.load
        self._solver.Objective().SetCoefficient(variable.share, worth)

    def _set_idle_worth(self, worth: float) -> None:
        self._idle_worth = worth
        for variable in self.columns.values():
            self._set_worth(variable)

    def prices(self) -> Prices:
        """Return the dual values of the last solution."""
        nodes = self._idle_worth * self._even_prices
        for number, row in self._rows.items():
            nodes[number] += max(0.0, row.dual_value()) / self._capacities[number]
        rows = zip(self._caps, self._floors, strict=True)
        duals = np.array([cap.dual_value() + floor.dual_value() for cap, floor in rows])
        return Prices(nodes, self._pair_worth - duals)

    def rates(self) -> dict[Column, float]:
        """Return the pairs a second of each column that the last solution uses."""
        rates_hz = {}
        for column, variable in self.columns.items():
            rate_hz = variable.share.solution_value() * variable.most_hz
            if rate_hz > 0:
                rates_hz[column] = rate_hz
        return rates_hz

    def gain(self, column: Column, prices: Prices) -> float:
        """Return what a pair of this column is worth less its cost, as a share of the greater."""
        cost = sum(prices.nodes[row] * use for row, use in self._uses(column).items())
        worth = prices.demands[column.demand]
        return float((worth - cost) / max(worth, cost, 1e-9))

    def offers(self, pricing: Pricing, prices: Prices) -> list[Column]:
        """Ask a pricing. A trace of the even prices makes the shortest of equal routes win."""
        trace = 1e-11 * self._even_prices * (prices.nodes @ self._capacities or 1e-9)
        return list(pricing(Prices(prices.nodes + trace, prices.demands)))

    def raise_total(self) -> float:
        """Maximise the total while keeping any level that was reached, and return its bound."""
        self._aim(pair_worth=1.0)
        return self._generate()

    def raise_level(self, servable: Collection[int]) -> float:
        """Maximise the lowest level of the demands with these indices, and return its bound.

        A demand that reaches its `max_rate_hz` is held there, and the level of the others goes on
        rising.
        """
        self._aim(pair_worth=0.0)
        rising = {index: self._demands[index] for index in sorted(servable)}
        for index, demand in rising.items():
            self._floors[index].SetCoefficient(self._level, -demand.weight)
        level = 0.0
        bound = 0.0
        while rising:
            self._level.SetUb(math.inf)
            bound = self._generate()
            level = self._level.solution_value()
            full = [index for index, demand in rising.items() if is_full(demand, level)]
            if not full:
                break
            for index in full:
                demand = rising.pop(index)
                self._floors[index].SetCoefficient(self._level, 0)
                self._floors[index].SetLb(level * demand.weight * (1 - _TOLERANCE))
        if not rising:  # Prices can be read only from a model that is solved as it stands.
            self._level.SetUb(level)
            self._solve()
        self._level_reached = level * (1 - _TOLERANCE)
        return bound

    def _aim(self, pair_worth: float) -> None:
        """Make the objective the total, with a worth of 1, or the level, with a worth of 0."""
        self._pair_worth = pair_worth
        self._level.SetBounds(self._level_reached, self._level_reached)
        self._solver.Objective().SetCoefficient(self._level, 1 - pair_worth)
        self._set_idle_worth(0.0)
        self._solver.Objective().SetMaximization()

    def _generate(self) -> float:
        """Solve and add columns in turn until none gains, and return the proved bound."""
        if self._is_large:
            self._set_idle_worth(0.0)
            self._solve()
            first_value = self._solver.Objective().Value()
            self._set_idle_worth(_IDLE_WORTH * first_value / len(self._capacities))
        smoothed = None
        while True:
            self._solve()
            value = float(self._solver.Objective().Value())
            prices = self.prices()
            has_grown, smoothed = self._add_gaining(prices, smoothed or prices)
            if not has_grown:
                break
        if not self._is_large:
            return value
        # The solver's objective leaves out what the nodes would be worth if all were idle.
        all_idle = self._idle_worth * np.count_nonzero(self._capacities)
        return float(value + all_idle) * (1 + _LOOSE_TOLERANCE)

    def _add_gaining(self, prices: Prices, smoothed: Prices) -> tuple[bool, Prices]:
        """Ask the pricings in turn until one has columns that gain at the true prices.

        Returns:
            Whether any column was added, and the running mean of the prices for the next round.
        """
        tolerance = _LOOSE_TOLERANCE if self._is_large else _TOLERANCE
        quickest, *slower = self._pricings
        turns = [(quickest, _SMOOTHING), (quickest, _SMOOTHING / 2), (quickest, 0.0)]
        turns += [(pricing, 0.0) for pricing in slower]
        for pricing, past in turns:
            smoothed = Prices(
                past * smoothed.nodes + (1 - past) * prices.nodes,
                past * smoothed.demands + (1 - past) * prices.demands,
            )
            offers = self.offers(pricing, smoothed)
            gaining = [column for column in offers if self.gain(column, prices) > tolerance]
            added = [column for column in gaining if self._add(column)]
            if added:
                return True, smoothed
        return False, smoothed

    def _solve(self) -> None:
        """Solve from the last answer, or else afresh and with more care."""
        status = self._solver.Solve()
        afresh = pywraplp.MPSolverParameters()
        afresh.SetIntegerParam(afresh.INCREMENTALITY, afresh.INCREMENTALITY_OFF)
        for settings in _FALLBACKS:
            if status != self._solver.OPTIMAL:
                self._solver.SetSolverSpecificParametersAsString(settings)
                status = self._solver.Solve(afresh)
        self._solver.SetSolverSpecificParametersAsString(_WARM_START)
        if status != self._solver.OPTIMAL:
            raise SwaptreeError(f"GLOP could not solve the master problem (status {status})")


def is_full(demand: Demand, level: float) -> bool:
    """Return whether this level gives a demand its `max_rate_hz`."""
    return level * demand.weight >= (demand.max_rate_hz or math.inf) * (1 - _TOLERANCE)


def usable_links(
    network: Network, needs_memory: bool
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """For each entry of `arrays().targets`, return its near node and whether it can make pairs."""
    arrays = network.arrays()
    near_nodes = np.repeat(np.arange(len(arrays.names)), np.diff(arrays.offsets))
    is_alive = arrays.attempt_rate_hz > 0
    if needs_memory:
        is_alive &= arrays.memories > 0
    return near_nodes, (arrays.success > 1e-100) & is_alive[near_nodes] & is_alive[arrays.targets]
