"""Deadlines: which can be promised, and the trees that keep them.

Promises are served in one of two ways. Side by side, each has trees just fast enough, and other
demands share the rest. In turn, the earliest deadline takes all that it can use, then the next.
Both are judged on sampled rates, because a formula can be far off.
"""

import collections
import functools
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from swaptree._directing import policy
from swaptree._model.records import FAIR, Demand
from swaptree._model.tree import Tree
from swaptree._network.network import Network
from swaptree._planning.planner import Planner
from swaptree._planning.targets import still_wanted
from swaptree._protocols.installation import Installation, installation_of
from swaptree._protocols.table import rules_of

_SAMPLE = 4000
_TRUSTED = 0.95  # About what counts of a sampled rate, if its sample is whole.
_SIGMAS = 3.0  # The margin of a promise, which chance then breaks about once in 700 times.
_STILL_SAFE = 2.5  # Less margin will do for running trees, or each re-plan would change them.
_LONGEST_S = 1e12


class Reservation(NamedTuple):
    """`pairs` more pairs within `within_s` from now."""

    demand: Demand
    pairs: int
    within_s: float


@functools.lru_cache(maxsize=4096)
def _sampled(installation: Installation, pairs: int) -> tuple[float, int]:
    """Its rate, and how many pairs that is from. Each design has a seed of its own."""
    seed = zlib.crc32(repr((installation.tree.path, installation.tree.attempt_rates_hz)).encode())
    tree = rules_of(installation.tree).sampled(installation, pairs, seed)
    return tree.rate_hz, tree._sampled_pairs or pairs  # noqa: SLF001


def _margin(variance: float, sigmas: float) -> float:
    """How far beyond its mean a wait for pairs may be, in pairs. The last term is its skew."""
    return sigmas * math.sqrt(variance) + max(sigmas**2 - 1, 0) / 3


class DeadlinePlanner:
    """For one state of the network. New trees give nothing for their first `setup_s`."""

    def __init__(
        self, planner: Planner, network: Network, running: Sequence[Tree], setup_s: float = 0.0
    ) -> None:
        self._planner, self.network = planner, network
        # One demand has nobody to be fair to, and the total is found several times as fast.
        self._alone = replace(planner, objective="total") if planner.objective in FAIR else planner
        self.running, self._setup_s = running, setup_s
        self._fixed = {tree.demand for tree in planner.fixed}
        self._turns: dict[tuple[object, ...], tuple[Sequence[Tree], float, Network]] = {}

    def refusal(self, promises: Sequence[Reservation], new: Reservation) -> str | None:
        """Why `new` cannot be promised as well, and what could be. None if it can."""
        promises = self.viable(promises)
        if self._arranged([*promises, new], hurry=True) is not None:
            return None
        way = self._in_turn if self._in_turn(promises) is not None else self._side_by_side

        def fits(pairs: int, within_s: float) -> bool:
            return way([*promises, Reservation(new.demand, pairs, within_s)]) is not None

        offers = []
        if fits(1, new.within_s):
            most = _edge(lambda pairs: fits(int(pairs), new.within_s), 1, new.pairs)
            offers.append(f"{max(int(0.98 * most), 1)} pairs within {new.within_s:g} s")
        if fits(new.pairs, _LONGEST_S):
            least_s = _edge(lambda s: fits(new.pairs, s), _LONGEST_S, new.within_s)
            offers.append(f"{new.pairs} pairs within {1.02 * least_s:.4g} s")
        words = f"{new.pairs} pairs within {new.within_s:g} s cannot be promised"
        words += " beside the earlier deadlines" if promises else ""
        if offers:
            return f"{words}; what could be is {', or '.join(offers)}"
        (alone,) = self._planner.outlook(self.network, [new.demand], self._first(new.demand))
        return f"{words}, nor can any: {alone.reason or 'nothing is left for it'}"

    def replan(
        self, demands: Sequence[Demand], promises: Sequence[Reservation]
    ) -> tuple[list[Tree], list[str]]:
        """The trees to run next, and the ids of the demands whose deadlines are out of reach."""
        hurry, viable = len(promises) == len(demands), self.viable(promises)
        reserved = self._arranged(viable, hurry)
        if reserved is None:  # No margin is left, so only speed can help, or not stopping.
            running = [tree for promise in viable for tree in self._own(promise.demand)]
            reserved = self._in_turn(viable, sigmas=0) or running
        reserved = policy.with_twins(reserved, self.running)
        left, kept = self.network.after(reserved), {promise.demand.id for promise in viable}
        others = [demand for demand in demands if demand.id not in kept]
        trees = policy.healthy(left, others, self.running) if viable else self.running
        trees = [*reserved, *policy.replan(self._planner, left, others, trees)]
        if viable and not self._planner.one_tree_each:  # What nobody wants ends promises sooner.
            asking = still_wanted((promise.demand for promise in viable), trees)
            spare = self._planner.solve(self.network.after(trees), asking, trees).trees
            trees += policy.with_twins(spare, [old for old in self.running if old not in trees])
        return trees, [p.demand.id for p in promises if p.demand.id not in kept]

    def viable(self, promises: Sequence[Reservation]) -> list[Reservation]:
        """Those that can still be expected to hold. An earlier promise comes before a later."""

        def hold(chosen: Sequence[Reservation]) -> bool:
            return self._in_turn(chosen, sigmas=0) is not None or all(
                self._true_hz(self._own(p.demand)) * p.within_s >= p.pairs for p in chosen
            )

        if hold(promises) or self._arranged(promises, hurry=False) is not None:
            return list(promises)
        viable: list[Reservation] = []
        for promise in promises:
            if hold([*viable, promise]):
                viable.append(promise)
        return viable

    def _arranged(self, promises: Sequence[Reservation], hurry: bool) -> list[Tree] | None:
        """Trees that keep all these promises with a margin, or None."""
        running = any(self._own(promise.demand) for promise in promises)
        ways: list[Callable[[Sequence[Reservation]], list[Tree] | None]] = [
            functools.partial(self._side_by_side, surplus=surplus)
            for surplus in ((2.0, math.inf, 0.0) if running else (0.0,))
        ]
        ways.insert(0 if hurry else len(ways), self._in_turn)
        return next((trees for way in ways if (trees := way(promises)) is not None), None)

    def _own(self, demand: Demand) -> list[Tree]:
        return [tree for tree in self.running if tree.demand == demand.id]

    def _true_hz(self, trees: Sequence[Tree]) -> float:
        """Three standard errors under their sampled rate. Equal trees share one longer sample."""
        total_hz, sampled_hz, variance = sum(tree.rate_hz for tree in trees), 0.0, 0.0
        equals = collections.Counter(replace(tree, id="", demand="") for tree in trees)
        for tree, count in equals.items():
            tenths = math.ceil(10 * count * tree.rate_hz / total_hz - 1e-9)
            rate_hz, pairs = _sampled(installation_of(self.network, tree), tenths * _SAMPLE // 10)
            sampled_hz, variance = (
                sampled_hz + count * rate_hz,
                variance + (count * rate_hz) ** 2 / pairs,
            )
        return max(sampled_hz - _SIGMAS * math.sqrt(variance), 0.0)

    def _solve(self, left: Network, demand: Demand) -> Sequence[Tree]:
        ends = (demand.source, demand.destination)
        if not all(left.attempt_rate_hz(end) and left.memories(end) for end in ends):
            return ()
        return self._alone.solve(left, [demand]).trees

    def _side_by_side(
        self, promises: Sequence[Reservation], surplus: float = math.inf
    ) -> list[Tree] | None:
        """Running trees stay if they give enough, and at most `surplus` times that."""
        trees: list[Tree] = []
        short = []
        for promise in promises:
            own = self._own(promise.demand) if surplus else []
            needed = promise.pairs + _margin(promise.pairs, _STILL_SAFE)
            for count in range(1, len(own) + 1):
                if needed <= self._true_hz(own[:count]) * promise.within_s <= surplus * needed:
                    trees += own[:count]
                    break
            else:
                short.append(promise)
        left = self.network.after(trees)
        for demand, pairs, within_s in sorted(short, key=lambda promise: promise.within_s):
            if within_s <= self._setup_s:
                return None
            needed_hz = (pairs + _margin(pairs, _SIGMAS)) / (within_s - self._setup_s)
            asked_hz = max(1.02 * needed_hz / _TRUSTED, 2 * left.limits.min_rate_hz)
            for _ in range(3):
                asked_hz = min(asked_hz, demand.max_rate_hz or math.inf)
                own = list(self._solve(left, replace(demand, max_rate_hz=asked_hz)))
                if (true_hz := self._true_hz(own)) >= needed_hz:
                    break
                if not true_hz or still_wanted([replace(demand, max_rate_hz=asked_hz / 1.1)], own):
                    return None
                asked_hz *= 1.05 * needed_hz / true_hz
            else:
                return None
            trees, left = trees + own, left.after(own)
        return trees

    def _first(self, demand: Demand) -> list[Tree]:
        return [replace(tree, demand=demand.id) for tree in self._served([demand])[0][0]]

    def _served(self, order: Sequence[Demand]) -> list[tuple[Sequence[Tree], float]]:
        """The trees and the rate of each, when each takes all it can of what is left."""
        left, served = self.network, []
        before: tuple[object, ...] = ()
        for demand in order:  # Demands that ask the same of the same network share one answer.
            ask = (demand.source, demand.destination, demand.min_fidelity, demand.max_rate_hz)
            key = (*before, (*ask, demand.measure, demand.id in self._fixed and demand.id))
            if key not in self._turns:
                found = self._solve(left, demand)
                self._turns[key] = found, self._true_hz(found), left.after(found)
            trees, rate_hz, left = self._turns[key]
            before = key if trees else before
            served.append((trees, rate_hz))
        return served

    def _in_turn(
        self, promises: Sequence[Reservation], sigmas: float = _SIGMAS
    ) -> list[Tree] | None:
        """Plays the turns through at their mean rates. Returns the trees of the first."""
        order = sorted(promises, key=lambda promise: promise.within_s)
        turns = [_Turn(promise, self._own(promise.demand)) for promise in order]
        first: list[Tree] | None = None
        now_s = variance = 0.0
        while turns:
            served = self._served([turn.promise.demand for turn in turns])
            for turn, (trees, rate_hz) in zip(turns, served, strict=True):
                turn.take(trees, rate_hz, now_s + self._setup_s, variance)
            first = first or [tree for turn in turns for tree in turn.trees]
            done = min(turns, key=lambda turn: turn.end_s)
            if not done.rate_hz:
                return None
            now_s, wait_s = done.end_s, done.wait_s()
            variance = done.variance + done.promise.pairs * wait_s**2
            if now_s + _margin(variance / wait_s**2, sigmas) * wait_s > done.promise.within_s:
                return None
            turns.remove(done)
            for turn in turns:
                turn.run_until(now_s)
        return first or []


class _Turn:
    """A promise in a forecast. `variance` is that of the turns which it has had to wait for."""

    def __init__(self, promise: Reservation, trees: list[Tree]) -> None:
        self.promise, self.trees = promise, trees
        self.rate_hz = self.variance = self._from_s = self._busy_s = 0.0
        self._pairs = float(promise.pairs)
        self._offered: Sequence[Tree] | None = None

    def take(self, trees: Sequence[Tree], rate_hz: float, ready_s: float, variance: float) -> None:
        if trees is self._offered:
            return
        own = [replace(tree, demand=self.promise.demand.id) for tree in trees]
        if len(own) != len(self.trees) or not all(map(policy.same, own, self.trees)):
            self._from_s, self.variance = ready_s, max(self.variance, variance)
        self._offered, self.trees, self.rate_hz = trees, own, rate_hz

    @property
    def end_s(self) -> float:
        return self._from_s + self._pairs / self.rate_hz if self.rate_hz else math.inf

    def wait_s(self) -> float:
        """The mean time for one of its pairs."""
        return (self._busy_s + self._pairs / self.rate_hz) / self.promise.pairs

    def run_until(self, time_s: float) -> None:
        if self.rate_hz and time_s > self._from_s:
            self._pairs = max(self._pairs - self.rate_hz * (time_s - self._from_s), 0.0)
            self._busy_s += time_s - self._from_s
            self._from_s = time_s


def _edge(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """A value that holds, within 1% of one that does not."""
    while abs(math.log(good / bad)) > 0.01:
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good
