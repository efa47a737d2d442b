"""Tuning a whole network: offer designs on many routes, choose among them, and climb the chosen.

The plans of iter-dpa under each protocol compete with the result, so it is never clearly worse.
"""

import collections
import math
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Literal

from swaptree import Demand, Network, Solution, Tree, iterate
from swaptree_plugins._algorithms.dp import find_approx
from swaptree_plugins._algorithms.standing import FAIR, KEYED, standing, unmet
from swaptree_plugins._algorithms.tuning import candidates, moves
from swaptree_plugins._algorithms.tuning.allocation import Market, Seat
from swaptree_plugins._algorithms.tuning.designs import Design, Has, line_of, shaped
from swaptree_plugins._algorithms.tuning.local_search import Bench, Climber, Trial
from swaptree_plugins._algorithms.tuning.routing import Route, Routing

_WORK = 7e7  # The link pairs that effort 1 may sample for one demand on one route.
_SHARING = 1.5  # Times that work, where trees must share.
_MENUS, _QUIET_MENUS, _RESCUES = 0.35, 0.3, 0.2  # The shares of the work for these steps,
_ROUNDS = (0.0, 0.1, 0.15, 0.0)  # and for the climbs of each round of resizing.
_RECUTS = (1.0, 0.4, 0.65, 1.5, 2.2, 3.2)
_RESIZES = (0.6, 0.85, 1.15, 1.5)
_MOST_SPARE = 5000  # More memories than this at a node add nothing.
_TRIES = 5  # Of the last choice, where a longer sample finds a design wanting.
_SLACK = 0.01  # A demand this near its max_rate_hz has all that it wants.
_SHOWN = 2000  # The designs tried that a plan keeps for its report.
_VERIFIED = math.inf  # The length that a plan's own sample counts as.


def tuned_plan(
    network: Network, demands: Sequence[Demand], objective: str, effort: float
) -> Solution:
    fair, key = objective in FAIR, objective in KEYED
    routing = Routing(network, demands, fair, key or any(d.min_fidelity for d in demands))
    routes, pool = routing.routes(), ThreadPoolExecutor(os.cpu_count())
    budget = _WORK * effort * (_SHARING * len(demands) ** 0.7 if len(routes) > 1 else 1)
    try:
        bench = Bench(pool, key, effort, budget, [])
        trees = _Tuner(bench, network, demands, objective).plan(routes)
    finally:
        pool.shutdown(cancel_futures=True)
    solution = Solution(trees, tried=bench.tried[:: math.ceil(len(bench.tried) / _SHOWN) or 1])
    if trees and network.hardware.light_speed_km_s and not key and (top := routing.ceiling(trees)):
        got_hz = standing(demands, trees, objective, _SLACK)[fair]
        if got_hz <= (top.bound_hz or 0) or all(tree.protocol != "asap" for tree in trees):
            return replace(solution, ceiling_hz=top.bound_hz, memory_prices=top.memory_prices)
    return solution


class _Tuner:
    def __init__(
        self, bench: Bench, network: Network, demands: Sequence[Demand], objective: str
    ) -> None:
        self._bench, self._network, self._objective = bench, network, objective
        self._demands = {demand.id: demand for demand in demands}
        self._quality = bench.key or any(demand.min_fidelity for demand in demands)
        self._market = Market(network, demands, objective in FAIR, bench.key)

    def plan(self, routes: Sequence[Route]) -> list[Tree]:
        if len(routes) == 1:
            found = self._alone(routes[0], None)[:3]
            verified = (self._verified([trial]) for trial in found if trial.score > 0)
            trees = [trial.tree for trial in next(filter(None, verified), [])]
        else:
            trees = self._shared(routes)
        return max(trees, self._baseline(trees), key=self._standing)

    def _standing(self, trees: Sequence[Tree]) -> tuple[float, ...]:
        return standing(list(self._demands.values()), trees, self._objective, _SLACK)

    def _grid(self, route: Route, share: Has | None) -> list[Trial]:
        line = line_of(self._network, route.path, share)
        shapes = list(dict.fromkeys((line.tree(route.path).leaf_depths, route.shapes[0])))
        return Climber(self._bench, line, route.demand).grid(shapes)

    def _alone(self, route: Route, work: float | None) -> list[Trial]:
        """The best designs with all that the route's nodes have. By default it takes all work."""
        bench, starts = self._bench, self._grid(route, None)
        work = work or max(0.9 * bench.budget - bench.spent, 0.5 * bench.budget)
        climber = Climber(bench, line_of(self._network, route.path), route.demand)
        return climber.climb([trial.design for trial in starts], work) or starts

    def _shared(self, routes: Sequence[Route]) -> list[Tree]:
        bench, market, scores = self._bench, self._market, dict[Route, float]()
        for step, share in [(self._menu, _MENUS), (self._quiet_menu, _QUIET_MENUS)][
            : 1 + self._quality
        ]:
            end, seen = bench.spent + share * bench.budget, set[Demand]()
            for route in routes:
                if route.demand not in seen or bench.spent < end:
                    seen.add(route.demand)
                    own = (trial.score for trial in step(route))
                    scores[route] = max((scores.get(route, -math.inf), *own))
        needy = self._needy(scores)
        for route in needy:
            found = self._alone(route, _RESCUES * bench.budget / max(len(needy), 2))
            market.add(found)
            if found and found[0].score > 0:
                self._sized(route, found[0].design)
        best: list[Trial] = []
        for number, work in enumerate(_ROUNDS):
            work *= bench.budget * (1.0 if self._quality else 0.4)
            found = self._seated(market.seats(best), work, 1.5**number)
            best = max(found, best, key=self._merit)
        seated, best = best, self._verified(best)
        for _ in range(_TRIES):
            whole = self._verified(chosen := market.chosen(seated))
            best = max(best, whole, key=self._merit)
            if len(whole) == len(chosen) and self._sated(whole) >= self._sated(chosen):
                break
        order = list(self._demands)
        return sorted((t.tree for t in best), key=lambda t: (order.index(t.demand), -t.rate_hz))

    def _needy(self, scores: dict[Route, float]) -> list[Route]:
        """Where only a climb may find a useful design, for a demand with none or the weakest."""
        ranked, needy = sorted(scores, key=lambda route: -scores[route]), list[Route]()
        bests = {route.demand: scores[route] / route.demand.weight for route in reversed(ranked)}
        weakest = min((best for best in bests.values() if best > 0), default=0.0)
        for demand, best in bests.items() if self._quality else ():
            if best <= (weakest if self._objective in FAIR else 0.0):
                needy += [r for r in ranked if r.demand == demand and -math.inf < scores[r] <= 0][
                    :2
                ]
        return needy

    def _sated(self, trials: Sequence[Trial]) -> int:
        """How many demands have their `max_rate_hz`."""
        demands = list(self._demands.values())
        return len(demands) - len(unmet(demands, [trial.tree for trial in trials], _SLACK))

    def _merit(self, trials: Sequence[Trial]) -> tuple[float, ...]:
        return self._standing([trial.tree for trial in trials])

    def _offered(
        self,
        demand: Demand,
        path: Sequence[str],
        shares: Sequence[tuple[Design, Has]],
        longer: float,
    ) -> list[Trial]:
        options = [(line_of(self._network, path, share), design) for design, share in shares]
        trials = self._bench.trials(self._network, demand, options, longer, int(longer))
        self._market.add(trials)
        return trials

    def _menu(self, route: Route) -> list[Trial]:
        menu, root = candidates.Menu(self._network, route), shaped(route.shapes[0])
        shares = [
            menu.pipelined(size, *spare) for size in candidates.SIZES for spare in candidates.SPARES
        ]
        for other in (candidates.Menu(self._network, route, depths) for depths in route.shapes[1:]):
            shares += [
                other.pipelined(size, *candidates.SPARES[-1]) for size in candidates.SIZES[:4]
            ]
        for size in (1e9, 0.25, 0.04):
            plain = (Design(root, "waiting"), Design(root, "sequential"))
            shares += [(design, menu.unbuffered(size)) for design in plain]
        return self._offered(route.demand, route.path, shares, 1.0)

    def _quiet_menu(self, route: Route) -> list[Trial]:
        """The best of a grid of cutoffs and rounds, in several sizes."""
        _, share = candidates.Menu(self._network, route).pipelined(0.7, *candidates.SPARES[-1])
        if not (starts := self._grid(route, share)):
            return []
        cuts = [(moves.recut(starts[0].design, factor), share) for factor in _RECUTS]
        trials = self._offered(route.demand, route.path, cuts, 2.0)
        return trials + self._sized(route, max(trials, key=lambda trial: trial.score).design)

    def _sized(self, route: Route, design: Design) -> list[Trial]:
        menu = candidates.Menu(self._network, route)
        shares = [
            menu.pipelined(size, *spare)[1]
            for size in candidates.SIZES
            for spare in candidates.SPARES[2:]
        ]
        return self._offered(route.demand, route.path, [(design, s) for s in (*shares, {})], 1.0)

    def _seated(self, seats: Sequence[Seat], work: float, longer: float) -> list[Trial]:
        """A tree for each seat, climbed on its share. Larger and smaller ones are offered."""
        users, trials = collections.Counter(name for s in seats for name in s.takes), list[Trial]()
        weights = [math.sqrt(1.0 if self._objective in FAIR else seat.worth) for seat in seats]
        for seat, share, weight in zip(seats, _whole(self._network, seats), weights, strict=True):
            demand, path = self._demands[seat.trials[0].tree.demand], seat.trials[0].tree.path
            climber = Climber(self._bench, line_of(self._network, path, share), demand)
            found = climber.best_of([trial.design for trial in seat.trials], longer)
            if work and found:
                found = climber.climb([found[0].design], work * weight / sum(weights))
            if found:
                self._market.add(found[:1])
                trials += found[: found[0].score > 0]
                others = [(found[0].design, other) for other in _resized(share, users)]
                self._offered(demand, path, others, longer)
        return trials

    def _verified(self, trials: Sequence[Trial]) -> list[Trial]:
        """Those that also keep their limits on the plan's own sample, with its figures."""
        trees = self._bench.pool.map(self._network.sample, (trial.tree for trial in trials))
        found = [
            Trial(trial.score * self._acceptable(tree), trial.design, tree, _VERIFIED)
            for trial, tree in zip(trials, trees, strict=True)
        ]
        self._market.add(found)
        return [trial for trial in found if trial.score > 0]

    def _acceptable(self, tree: Tree) -> bool:
        keyless = self._bench.key and not tree.secret_key_rate_hz
        noisy = tree.fidelity < (self._demands[tree.demand].min_fidelity or 0)
        return self._network.allows(tree) and not noisy and not keyless

    def _baseline(self, rival: Sequence[Tree]) -> list[Tree]:
        """The best plan of iter-dpa under any protocol, sampled, if it may beat `rival`."""
        network, demands = self._network, list(self._demands.values())
        objective: Literal["total", "fair"] = "fair" if self._objective in FAIR else "total"
        waiting, plans = iterate(network, demands, find_approx, objective, exact=True), []
        for protocol in ("waiting", "pipelined", "asap", "sequential"):
            # With an order, even a waiting tree is predicted by a sample.
            trees = [
                replace(tree, order="oldest") if tree.protocol in ("waiting", "pipelined") else tree
                for tree in network.adopt(protocol, demands, waiting, objective)
            ]
            plans.append(list(filter(self._acceptable, self._bench.sampled(network, trees, 2, 1))))
        best = max(plans, key=self._standing)
        if self._standing(best) < self._standing(rival):
            return []
        return list(filter(self._acceptable, self._bench.pool.map(network.sample, best)))


def _whole(network: Network, seats: Sequence[Seat]) -> list[Has]:
    """All that the nodes have, dealt out in proportion to the seats' shares."""
    shares: list[Has] = [{} for _ in seats]
    for name in dict.fromkeys(name for seat in seats for name in seat.takes):
        takes = {index: seat.takes[name] for index, seat in enumerate(seats) if name in seat.takes}
        all_hz, counts = (
            sum(hz for hz, _ in takes.values()),
            {i: int(n + 1e-4) for i, (_, n) in takes.items()},
        )
        for _ in range(min(network.memories(name) - sum(counts.values()), _MOST_SPARE)):
            counts[min(counts, key=lambda index: (counts[index] + 0.5) / takes[index][1])] += 1
        for index, (attempts_hz, _) in takes.items():
            shares[index][name] = (
                network.attempt_rate_hz(name) * attempts_hz / all_hz,
                counts[index],
            )
    return shares


def _resized(share: Has, users: collections.Counter[str]) -> Iterator[Has]:
    """Other amounts of the nodes that it shares with other trees, or of all its nodes."""

    def scaled(names: Sequence[str], attempts: float, memories: float) -> Has:
        return share | {
            name: (share[name][0] * attempts, max(round(share[name][1] * memories), 2))
            for name in names
        }

    shared = [name for name in share if users[name] > 1]
    for factor in _RESIZES if shared else ():
        yield scaled(shared, factor, factor)
    for factor in (0.8, 1.2) if shared else ():
        yield scaled(shared, factor, 1.0)
        yield scaled(shared, 1.0, factor)
    for name in shared if 1 < len(shared) <= 4 else ():
        yield scaled([name], 0.7, 0.7)
        yield scaled([name], 1.3, 1.3)
    for factor in (0.5, 0.8):
        yield scaled(list(share), factor, factor)
