"""Runs the steps of tuned for a whole network. The package's docstring lists them."""

import collections
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Literal

from swaptree import Demand, Network, Objective, Score, Solution, Tree, iterate, still_wanted
from swaptree_plugins._algorithms.dp import find_approx
from swaptree_plugins._algorithms.tuning import moves
from swaptree_plugins._algorithms.tuning.allocation import Allocation, RouteShare
from swaptree_plugins._algorithms.tuning.candidates import SIZES, SPARES, Candidates
from swaptree_plugins._algorithms.tuning.designs import (
    CHOICES,
    PROTOCOLS,
    Design,
    Share,
    line_of,
    shaped,
)
from swaptree_plugins._algorithms.tuning.local_search import LocalSearch
from swaptree_plugins._algorithms.tuning.routing import Route, Routing
from swaptree_plugins._algorithms.tuning.sampling import Sampler, Trial

# The work for one demand on one route at effort 1, in link pairs. That takes a few seconds.
_WORK = 7e7
# With several routes there is this much more, and it grows with this power of the demands. So ten
# demands take five times as long as one, and not ten.
_WORK_FOR_SHARING = 1.5
_WORK_POWER = 0.7

# A route alone gets this fraction of the work in all. Its local search gets at least the second.
_ALONE_WORK = 0.9
_LEAST_ALONE_WORK = 0.5
_ALONE_FINALISTS = 3  # The best is taken that also holds on the plan's own sample.

# With several routes, these are the fractions of the work for the first designs, for those with
# cutoffs and rounds, and for rescuing demands that have no useful design after that.
_CANDIDATE_WORK = 0.35
_QUALITY_WORK = 0.3
_RESCUE_WORK = 0.2
_ROUTES_TO_RESCUE = 2  # For each such demand.
# These are the fractions for the local searches in each pass of allocation. The first pass only
# finds the sizes, and the last only settles them. Without cutoffs and rounds there is less to find.
_PASS_WORK = (0.0, 0.1, 0.15, 0.0)
_PASS_WORK_FOR_RATE = 0.4
_PASS_LENGTH_GROWTH = 1.5  # Each pass's samples are this much longer than the last one's.
_LAST_CHOICE_TRIES = 5  # The second program runs again if a long sample finds a design wanting.

# The sizes of trees without buffers. The first is as large as the nodes allow.
_UNBUFFERED_SIZES = (1e9, 0.25, 0.04)
_OTHER_SHAPE_SIZES = 4  # A route's other shapes are tried only in the largest so many sizes.
_GRID_SIZE = 0.7  # The grid of cutoffs and rounds is tried on one fairly large share.
# The factors on the cutoffs of the grid's best design, which fill the gaps of the grid.
_CUTOFF_FACTORS = (1.0, 0.4, 0.65, 1.5, 2.2, 3.2)

# The factors by which a share is varied for the next pass: at all its contested nodes, in only
# their attempts or memories, at one of a few such nodes, and at all its nodes.
_CONTESTED_FACTORS = (0.6, 0.85, 1.15, 1.5)
_ONE_RESOURCE_FACTORS = (0.8, 1.2)
_ONE_NODE_FACTORS = (0.7, 1.3)
_FEW_NODES = 4
_WHOLE_ROUTE_FACTORS = (0.5, 0.8)

_MOST_SPARE_MEMORIES = 5000  # More than these at one node add nothing.
_CAP_TOLERANCE = 0.01  # A sampled rate this near its demand's `max_rate_hz` counts as full.
_MOST_SHOWN = 2000  # The tried designs that a plan keeps for its report.
_VERIFIED = math.inf  # The plan's own sample counts as longer than any other.


def tuned_plan(
    network: Network, demands: Sequence[Demand], objective_name: str, effort: float
) -> Solution:
    """Return the tuned trees, some of the designs that were tried, and any upper bound."""
    objective = Objective(objective_name)
    quality_counts = objective.counts_key or any(demand.min_fidelity for demand in demands)
    routing = Routing(network, demands, objective.is_fair, quality_counts)
    routes = routing.routes()
    budget = _WORK * effort
    if len(routes) > 1:
        budget *= _WORK_FOR_SHARING * len(demands) ** _WORK_POWER

    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        sampler = Sampler(pool, objective.counts_key, effort, budget)
        trees = _Tuner(sampler, network, demands, objective, quality_counts).plan(routes)
    finally:
        pool.shutdown(cancel_futures=True)
    stride = math.ceil(len(sampler.tried) / _MOST_SHOWN) or 1
    solution = Solution(trees, tried=sampler.tried[::stride])

    # The bound is on pairs, and says something new only where there is propagation delay.
    if not trees or not network.hardware.light_speed_km_s or objective.counts_key:
        return solution
    optimum = routing.upper_bound(trees)
    if optimum is None:
        return solution
    # It covers only protocols that swap in the order of a tree, so another may beat it.
    is_covered = all(CHOICES[tree.protocol].shape for tree in trees)
    if is_covered or objective.score(demands, trees, _CAP_TOLERANCE).value <= (
        optimum.bound_hz or 0
    ):
        return replace(solution, ceiling_hz=optimum.bound_hz, memory_prices=optimum.memory_prices)
    return solution


class _Tuner:
    """One search. `quality_counts` if the objective counts key, or any demand has a fidelity."""

    def __init__(
        self,
        sampler: Sampler,
        network: Network,
        demands: Sequence[Demand],
        objective: Objective,
        quality_counts: bool,
    ) -> None:
        self._sampler = sampler
        self._network = network
        self._demands = list(demands)
        self._by_id = {demand.id: demand for demand in demands}
        self._objective = objective
        self._quality_counts = quality_counts
        self._allocation = Allocation(network, demands, objective)

    def plan(self, routes: Sequence[Route]) -> list[Tree]:
        """Return the best trees on these routes, or those of iter-dpa if they are better."""
        if len(routes) == 1:
            trees = self._plan_one_route(routes[0])
        else:
            trees = self._plan_many_routes(routes)
        return max(trees, self._baseline(trees), key=self._score)

    def _score(self, trees: Sequence[Tree]) -> Score:
        return self._objective.score(self._demands, trees, _CAP_TOLERANCE)

    def _score_of_trials(self, trials: Sequence[Trial]) -> Score:
        return self._score([trial.tree for trial in trials])

    # One route with its nodes to itself.

    def _plan_one_route(self, route: Route) -> list[Tree]:
        """Return the best tree for the only route, or none."""
        for trial in self._search_alone(route)[:_ALONE_FINALISTS]:
            if trial.score > 0 and (verified := self._verified([trial])):
                return [verified[0].tree]
        return []

    def _grid(self, route: Route, share: Share | None) -> list[Trial]:
        """Return the best of the coarse grid, over the balanced shape and the route's most used."""
        line = line_of(self._network, route.path, share)
        shapes = list(dict.fromkeys((line.tree(route.path).leaf_depths, route.shapes[0])))
        return LocalSearch(self._sampler, line, route.demand).grid(shapes)

    def _search_alone(self, route: Route, work: float | None = None) -> list[Trial]:
        """Return the best trials with all of a route's nodes. By default it takes all the work."""
        sampler = self._sampler
        starts = self._grid(route, None)
        if not work:
            work = max(
                _ALONE_WORK * sampler.budget - sampler.spent, _LEAST_ALONE_WORK * sampler.budget
            )
        search = LocalSearch(sampler, line_of(self._network, route.path), route.demand)
        return search.improve([trial.design for trial in starts], work) or starts

    # Several routes that share nodes.

    def _plan_many_routes(self, routes: Sequence[Route]) -> list[Tree]:
        """Take steps 2 to 5."""
        scores: dict[Route, float] = {}  # The best of each route that has been tried.
        self._survey(routes, self._offer_candidates, _CANDIDATE_WORK, scores)
        if self._quality_counts:
            self._survey(routes, self._offer_quality_designs, _QUALITY_WORK, scores)
            self._rescue(self._routes_to_rescue(scores))

        best: list[Trial] = []
        for number, fraction_of_work in enumerate(_PASS_WORK):
            budget = self._sampler.budget
            if not self._quality_counts:
                budget *= _PASS_WORK_FOR_RATE
            shares = self._allocation.route_shares(best)
            found = self._tune_shares(
                shares, fraction_of_work * budget, _PASS_LENGTH_GROWTH**number
            )
            best = max(found, best, key=self._score_of_trials)

        trees = [trial.tree for trial in self._last_choice(best)]
        order = list(self._by_id)
        return sorted(trees, key=lambda tree: (order.index(tree.demand), -tree.rate_hz))

    def _survey(
        self,
        routes: Sequence[Route],
        offer: Callable[[Route], list[Trial]],
        fraction_of_work: float,
        scores: dict[Route, float],
    ) -> None:
        """Call `offer` for each route while the work lasts, and always for each demand's first."""
        end = self._sampler.spent + fraction_of_work * self._sampler.budget
        seen: set[Demand] = set()
        for route in routes:
            if route.demand in seen and self._sampler.spent >= end:
                continue
            seen.add(route.demand)
            new_scores = [trial.score for trial in offer(route)]
            scores[route] = max([scores.get(route, -math.inf), *new_scores])

    def _offer(
        self,
        demand: Demand,
        path: Sequence[str],
        designs: Sequence[tuple[Design, Share]],
        length: float,
    ) -> list[Trial]:
        """Sample designs on their shares of a path, and hand the trials to the allocation."""
        on_lines = [(line_of(self._network, path, share), design) for design, share in designs]
        # Samples of one length share a seed, so that routes differ by design and not by luck.
        trials = self._sampler.trials(self._network, demand, on_lines, length, seed=int(length))
        self._allocation.add(trials)
        return trials

    def _offer_candidates(self, route: Route) -> list[Trial]:
        """Offer plain designs of all sizes, with buffers and without."""
        candidates = Candidates(self._network, route)
        designs = [candidates.buffered(size, spare) for size in SIZES for spare in SPARES]
        for depths in route.shapes[1:]:
            other = Candidates(self._network, route, depths)
            designs += [other.buffered(size, SPARES[-1]) for size in SIZES[:_OTHER_SHAPE_SIZES]]
        root = shaped(route.shapes[0])
        unbuffered = [p for p in PROTOCOLS if CHOICES[p].shape and not CHOICES[p].buffers]
        for size in _UNBUFFERED_SIZES:
            share = candidates.unbuffered_share(size)
            designs += [(Design(root, protocol), share) for protocol in unbuffered]
        return self._offer(route.demand, route.path, designs, length=1.0)

    def _offer_quality_designs(self, route: Route) -> list[Trial]:
        """Offer the best of the grid of cutoffs and rounds, with other cutoffs and in all sizes."""
        _, share = Candidates(self._network, route).buffered(_GRID_SIZE, SPARES[-1])
        starts = self._grid(route, share)
        if not starts:
            return []
        designs = [(moves.with_scaled_cutoffs(starts[0].design, x), share) for x in _CUTOFF_FACTORS]
        trials = self._offer(route.demand, route.path, designs, length=2.0)
        best = max(trials, key=lambda trial: trial.score)
        return trials + self._offer_in_all_sizes(route, best.design)

    def _offer_in_all_sizes(self, route: Route, design: Design) -> list[Trial]:
        """Offer one design on the more generous shares of each size, and on the whole nodes."""
        candidates = Candidates(self._network, route)
        shares = [candidates.buffered(size, spare)[1] for size in SIZES for spare in SPARES[2:]]
        shares.append({})  # This limits no node.
        return self._offer(
            route.demand, route.path, [(design, share) for share in shares], length=1.0
        )

    def _routes_to_rescue(self, scores: Mapping[Route, float]) -> list[Route]:
        """Return routes that have no useful design yet, and come nearest to one.

        They are of the demands that have none at all, and under a fair objective also of the
        weakest demand.
        """
        best_first = sorted(scores, key=lambda route: -scores[route])
        levels = {
            route.demand: scores[route] / route.demand.weight for route in reversed(best_first)
        }
        needy_up_to = 0.0
        if self._objective.is_fair:
            needy_up_to = min((level for level in levels.values() if level > 0), default=0.0)
        routes = []
        for demand, level in levels.items():
            if level <= needy_up_to:
                useless = [
                    r for r in best_first if r.demand == demand and -math.inf < scores[r] <= 0
                ]
                routes += useless[:_ROUTES_TO_RESCUE]
        return routes

    def _rescue(self, routes: Sequence[Route]) -> None:
        """Give each of these routes a local search alone, which may find what the grid missed."""
        work = _RESCUE_WORK * self._sampler.budget / max(len(routes), _ROUTES_TO_RESCUE)
        for route in routes:
            found = self._search_alone(route, work)
            self._allocation.add(found)
            if found and found[0].score > 0:
                self._offer_in_all_sizes(route, found[0].design)

    def _tune_shares(self, shares: Sequence[RouteShare], work: float, length: float) -> list[Trial]:
        """Take step 4: return a useful trial for each route, and offer it in other sizes too."""
        routes_at = collections.Counter(name for each in shares for name in each.takes)
        # For a total, the routes that give most get more of the work.
        weights = [1.0] * len(shares)
        if not self._objective.is_fair:
            weights = [math.sqrt(each.worth) for each in shares]
        whole_shares = _dealt_out(self._network, shares)
        trials = []
        for route_share, share, weight in zip(shares, whole_shares, weights, strict=True):
            main_tree = route_share.trials[0].tree
            demand = self._by_id[main_tree.demand]
            search = LocalSearch(
                self._sampler, line_of(self._network, main_tree.path, share), demand
            )
            found = search.ranked([trial.design for trial in route_share.trials], length)
            if work and found:
                found = search.improve([found[0].design], work * weight / sum(weights))
            if not found:
                continue
            best = found[0]
            self._allocation.add([best])
            if best.score > 0:
                trials.append(best)
            resized = [(best.design, other) for other in _resized(share, routes_at)]
            self._offer(demand, main_tree.path, resized, length)
        return trials

    def _last_choice(self, tuned: Sequence[Trial]) -> list[Trial]:
        """Take step 5: return the best verified trials on the routes of `tuned`."""
        best = self._verified(tuned)
        for _ in range(_LAST_CHOICE_TRIES):
            chosen = self._allocation.whole_trials(tuned)
            verified = self._verified(chosen)
            best = max(best, verified, key=self._score_of_trials)
            if len(verified) == len(chosen) and self._wanting(verified) <= self._wanting(chosen):
                break
        return best

    def _wanting(self, trials: Sequence[Trial]) -> int:
        """Return the number of demands that want more than these trials give."""
        return len(still_wanted(self._demands, [trial.tree for trial in trials], _CAP_TOLERANCE))

    # Checking on the plan's own samples.

    def _verified(self, trials: Sequence[Trial]) -> list[Trial]:
        """Return the trials that also hold on the sample that a plan takes, with its results.

        The allocation learns of all of them, and so will not choose a failed one again.
        """
        trees = self._sampler.pool.map(self._network.sample, (trial.tree for trial in trials))
        verified = []
        for trial, tree in zip(trials, trees, strict=True):
            score = trial.score if self._is_acceptable(tree) else 0.0
            verified.append(Trial(score, trial.design, tree, _VERIFIED))
        self._allocation.add(verified)
        return [trial for trial in verified if trial.score > 0]

    def _is_acceptable(self, tree: Tree) -> bool:
        """Return whether a sampled tree keeps the limits, and gives any key and fidelity wanted."""
        if self._objective.counts_key and not tree.secret_key_rate_hz:
            return False
        if tree.fidelity < (self._by_id[tree.demand].min_fidelity or 0):
            return False
        return self._network.allows(tree)

    def _baseline(self, tuned: Sequence[Tree]) -> list[Tree]:
        """Return the best plan of iter-dpa under any protocol, or none if `tuned` beats it."""
        network = self._network
        objective: Literal["total", "fair"] = "fair" if self._objective.is_fair else "total"
        waiting = iterate(network, self._demands, find_approx, objective, exact=True)
        plans = []
        for protocol in PROTOCOLS:
            trees = network.adopt(protocol, self._demands, waiting, objective)
            trees = list(map(_to_be_sampled, trees))
            sampled = self._sampler.sampled(network, trees, length=2, seed=1)
            plans.append(list(filter(self._is_acceptable, sampled)))
        best = max(plans, key=self._score)
        if self._score(best) < self._score(tuned):
            return []
        return list(filter(self._is_acceptable, self._sampler.pool.map(network.sample, best)))


def _to_be_sampled(tree: Tree) -> Tree:
    """State a tree's order, which changes nothing but makes a plan predict it by a sample."""
    if CHOICES[tree.protocol].order:
        return replace(tree, order="oldest")
    return tree


def _dealt_out(network: Network, routes: Sequence[RouteShare]) -> list[Share]:
    """Deal out all that each node has, with whole memories, in proportion to the routes' shares."""
    shares: list[Share] = [{} for _ in routes]
    for name in dict.fromkeys(name for route in routes for name in route.takes):
        users = [index for index, route in enumerate(routes) if name in route.takes]
        attempts_hz = {index: routes[index].takes[name][0] for index in users}
        # The program allots fractions of memories. The spare ones go out by Sainte-Laguë.
        fractions = {index: routes[index].takes[name][1] for index in users}
        memories = {index: int(fractions[index] + 1e-4) for index in users}
        spare = min(network.memories(name) - sum(memories.values()), _MOST_SPARE_MEMORIES)
        for _ in range(spare):
            neediest = min(users, key=lambda index: (memories[index] + 0.5) / fractions[index])
            memories[neediest] += 1
        all_hz = sum(attempts_hz.values())
        for index in users:
            own_hz = network.attempt_rate_hz(name) * attempts_hz[index] / all_hz
            shares[index][name] = (own_hz, memories[index])
    return shares


def _resized(share: Share, routes_at: Mapping[str, int]) -> Iterator[Share]:
    """Yield larger and smaller forms of a share, from which the next pass learns the trade."""

    def scaled(names: Sequence[str], attempts_factor: float, memories_factor: float) -> Share:
        changed = dict(share)
        for name in names:
            attempts_hz, memories = share[name]
            changed[name] = (
                attempts_hz * attempts_factor,
                max(round(memories * memories_factor), 2),
            )
        return changed

    contested = [name for name in share if routes_at[name] > 1]
    if contested:
        for factor in _CONTESTED_FACTORS:
            yield scaled(contested, factor, factor)
        for factor in _ONE_RESOURCE_FACTORS:
            yield scaled(contested, factor, 1.0)
            yield scaled(contested, 1.0, factor)
    if 1 < len(contested) <= _FEW_NODES:
        for name in contested:
            for factor in _ONE_NODE_FACTORS:
                yield scaled([name], factor, factor)
    for factor in _WHOLE_ROUTE_FACTORS:
        yield scaled(list(share), factor, factor)
