"""Decides which deadlines can be admitted, and finds the trees that meet them.

A *reservation* is what an admitted demand is still owed: some pairs within some time. A set of
reservations can be served in two ways:

- *Side by side*, each has trees that are just fast enough, and other demands share the rest.
- *In turn*, the earliest deadline takes all that it can use, the next takes what is left, and so
  on. When one is done, the others move up. This finishes sooner, but may starve other demands.

Both ways are judged on sampled rates, because a formula can be far off. Pairs arrive at random, so
each reservation also needs a margin of some standard deviations.
"""

import collections
import functools
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from swaptree._directing import policy
from swaptree._model.objectives import still_wanted
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._network.network import Network
from swaptree._planning.planner import Planner
from swaptree._protocols.installation import Installation, installation_of
from swaptree._protocols.table import rules_of

# With this margin, chance alone breaks about one deadline in 700.
_SIGMAS = 3.0
# Running trees stay down to this margin. Otherwise ordinary bad luck would replace them at every
# re-plan.
_SIGMAS_TO_STAY = 2.5
# If they can, running trees also give way once they give this many times what is needed.
_MOST_SURPLUS = 2.0

# A demand's trees share a sample of this many pairs. Three standard errors of it are 5%, so about
# this share of a sampled rate is relied on.
_SAMPLE_PAIRS = 4000
_RELIED_ON = 0.95

# Trees for a reservation are asked for with a little to spare, and again with more if their sample
# falls short. If they are more than 10% short of what was asked, the network has no more to give.
_FIRST_SPARE = 1.02
_LATER_SPARE = 1.05
_EXHAUSTED = 1.1
_TRIES = 3

# A refusal says what could be admitted. That is found to 1%, and is offered with 2% to spare so
# that a client which asks for it is not refused again.
_OFFER_PRECISION = 0.01
_OFFER_SPARE = 0.02
_NO_HURRY_S = 1e12


class Reservation(NamedTuple):
    """What a demand with a deadline is owed: `pairs` more pairs within `within_s` from now."""

    demand: Demand
    pairs: int
    within_s: float


# A way to serve reservations. It returns the trees to run now, or None if some would be late.
_Way = Callable[[Sequence[Reservation]], list[Tree] | None]


@functools.lru_cache(maxsize=4096)
def _sampled(installation: Installation, pairs: int) -> tuple[float, int]:
    """Return a tree's sampled rate, and the number of pairs that it comes from."""
    # Each design has a seed of its own, so that the errors of different trees are independent.
    seed = zlib.crc32(repr((installation.tree.path, installation.tree.attempt_rates_hz)).encode())
    tree = rules_of(installation.tree).sampled(installation, pairs, seed)
    return tree.rate_hz, tree._sampled_pairs or pairs  # noqa: SLF001


def _margin(variance: float, sigmas: float) -> float:
    """Return how far the wait for some pairs may pass its mean, in mean waits for one pair.

    The wait has a gamma distribution. The second term is the Cornish-Fisher correction for its
    skew, which matters for a few pairs.
    """
    return sigmas * math.sqrt(variance) + max(sigmas**2 - 1, 0) / 3


class DeadlinePlanner:
    """Plans for reservations on one state of the network.

    Args:
        planner: The algorithm and its settings.
        network: The capacity that the reservations may use, with none of `running` subtracted.
        running: The healthy trees that are installed.
        setup_s: The model time for which a new tree gives nothing.
    """

    def __init__(
        self, planner: Planner, network: Network, running: Sequence[Tree], setup_s: float = 0.0
    ) -> None:
        self._planner = planner
        self._network = network
        self._running = running
        self._setup_s = setup_s
        # One demand has nobody to be fair to, and the best total is found several times as fast.
        self._planner_for_one = planner
        if planner.is_fair:
            self._planner_for_one = replace(planner, objective="total")
        self._with_fixed_trees = {tree.demand for tree in planner.fixed}
        # The cache of `_served_in_order`. For a sequence of requests, it has the trees of the
        # last, their safe rate, and the capacity that all of them leave.
        self._served: dict[tuple[object, ...], tuple[Sequence[Tree], float, Network]] = {}

    def refusal(self, reservations: Sequence[Reservation], new: Reservation) -> str | None:
        """Return why `new` cannot be admitted beside the others, or None if it can."""
        reservations = self.viable(reservations)
        if self._arranged([*reservations, new], hurry=True) is not None:
            return None
        words = f"{new.pairs} pairs within {new.within_s:g} s cannot be admitted"
        if reservations:
            words += " beside the earlier deadlines"
        if offers := self._counter_offers(reservations, new):
            return f"{words}; what could be is {', or '.join(offers)}"
        ((trees, _),) = self._served_in_order([new.demand])
        trees = [replace(tree, demand=new.demand.id) for tree in trees]
        (alone,) = self._planner.outlook(self._network, [new.demand], trees)
        return f"{words}, nor can any: {alone.reason or 'nothing is left for it'}"

    def _counter_offers(self, reservations: Sequence[Reservation], new: Reservation) -> list[str]:
        """Return what could be admitted instead, in words: fewer pairs, or more time."""
        way: _Way = self._in_turn
        if self._in_turn(reservations) is None:
            way = self._side_by_side

        def fits(pairs: int, within_s: float) -> bool:
            return way([*reservations, Reservation(new.demand, pairs, within_s)]) is not None

        offers = []
        if fits(1, new.within_s):
            most = _boundary(lambda pairs: fits(int(pairs), new.within_s), 1, new.pairs)
            offered_pairs = max(int((1 - _OFFER_SPARE) * most), 1)
            offers.append(f"{offered_pairs} pairs within {new.within_s:g} s")
        if fits(new.pairs, _NO_HURRY_S):
            least_s = _boundary(lambda time_s: fits(new.pairs, time_s), _NO_HURRY_S, new.within_s)
            offers.append(f"{new.pairs} pairs within {(1 + _OFFER_SPARE) * least_s:.4g} s")
        return offers

    def replan(
        self, demands: Sequence[Demand], reservations: Sequence[Reservation]
    ) -> tuple[list[Tree], list[str]]:
        """Plan the reservations first, and then the other demands on what is left.

        Returns:
            The trees to run next, and the ids of the demands whose deadlines are out of reach.
            Those demands are planned as if they had no deadline.
        """
        viable = self.viable(reservations)
        # If every demand has a deadline, serving them in turn starves nobody.
        reserved = self._arranged(viable, hurry=len(reservations) == len(demands))
        if reserved is None:
            # No margin is left. The best hope is full speed, or else not to stop the running trees.
            running = [tree for each in viable for tree in self._running_for(each.demand)]
            reserved = self._in_turn(viable, sigmas=0) or running
        reserved = policy.keep_running(reserved, self._running)

        left = self._network.after(reserved)
        on_time = {each.demand.id for each in viable}
        others = [demand for demand in demands if demand.id not in on_time]
        still_running = self._running
        if viable:
            still_running = policy.healthy(left, others, self._running)
        trees = [*reserved, *policy.replan(self._planner, left, others, still_running)]

        if viable and not self._planner.one_tree_each:
            # Capacity that no other demand wants helps the reservations to end sooner.
            asking = still_wanted((each.demand for each in viable), trees)
            spare = self._planner.solve(self._network.after(trees), asking, trees).trees
            trees += policy.keep_running(spare, [old for old in self._running if old not in trees])
        return trees, [each.demand.id for each in reservations if each.demand.id not in on_time]

    def viable(self, reservations: Sequence[Reservation]) -> list[Reservation]:
        """Return those that can still be expected to hold. Earlier ones in the list come first."""
        if self._hold_on_average(reservations):
            return list(reservations)
        if self._arranged(reservations, hurry=False) is not None:
            return list(reservations)
        viable: list[Reservation] = []
        for reservation in reservations:
            if self._hold_on_average([*viable, reservation]):
                viable.append(reservation)
        return viable

    def _hold_on_average(self, reservations: Sequence[Reservation]) -> bool:
        """Return whether these hold with no margin, in turn or on the trees that they have."""
        if self._in_turn(reservations, sigmas=0) is not None:
            return True
        return all(
            self._safe_rate_hz(self._running_for(each.demand)) * each.within_s >= each.pairs
            for each in reservations
        )

    def _arranged(self, reservations: Sequence[Reservation], hurry: bool) -> list[Tree] | None:
        """Return trees that keep all these reservations with a margin, or None.

        With `hurry`, serving them in turn is tried first, and otherwise last.
        """
        # Side by side, it is best to keep the running trees that are not wasteful, next best to
        # keep all that are enough, and the last resort to keep none.
        surpluses = [0.0]
        if any(self._running_for(each.demand) for each in reservations):
            surpluses = [_MOST_SURPLUS, math.inf, 0.0]
        ways: list[_Way] = [functools.partial(self._side_by_side, surplus=s) for s in surpluses]
        if hurry:
            ways.insert(0, self._in_turn)
        else:
            ways.append(self._in_turn)
        for way in ways:
            trees = way(reservations)
            if trees is not None:
                return trees
        return None

    def _running_for(self, demand: Demand) -> list[Tree]:
        return [tree for tree in self._running if tree.demand == demand.id]

    def _safe_rate_hz(self, trees: Sequence[Tree]) -> float:
        """Return the trees' sampled rate, less three standard errors of the sample."""
        predicted_hz = sum(tree.rate_hz for tree in trees)
        sampled_hz = 0.0
        variance = 0.0
        designs = collections.Counter(replace(tree, id="", demand="") for tree in trees)
        for tree, count in designs.items():
            # Each design gets its share of the sample. Whole tenths let the cache answer again.
            tenths = math.ceil(10 * count * tree.rate_hz / predicted_hz - 1e-9)
            installation = installation_of(self._network, tree)
            rate_hz, pairs = _sampled(installation, tenths * _SAMPLE_PAIRS // 10)
            sampled_hz += count * rate_hz
            variance += (count * rate_hz) ** 2 / pairs
        return max(sampled_hz - _SIGMAS * math.sqrt(variance), 0.0)

    def _trees_for(self, left: Network, demand: Demand) -> Sequence[Tree]:
        """Plan one demand on what is left. A full end is common, and needs no search."""
        for end in (demand.source, demand.destination):
            if not left.attempt_rate_hz(end) or not left.memories(end):
                return ()
        return self._planner_for_one.solve(left, [demand]).trees

    # Side by side.

    def _side_by_side(
        self, reservations: Sequence[Reservation], surplus: float = math.inf
    ) -> list[Tree] | None:
        """Return trees that are just fast enough for each reservation, or None.

        Running trees stay if they give enough, and at most `surplus` times that. With 0, none does.
        """
        trees: list[Tree] = []
        in_need = []
        for reservation in reservations:
            if staying := self._trees_that_can_stay(reservation, surplus):
                trees += staying
            else:
                in_need.append(reservation)
        left = self._network.after(trees)
        for reservation in sorted(in_need, key=lambda each: each.within_s):
            new = self._just_fast_enough(left, reservation)
            if new is None:
                return None
            trees += new
            left = left.after(new)
        return trees

    def _trees_that_can_stay(self, reservation: Reservation, surplus: float) -> list[Tree]:
        """Return as few of its first running trees as serve a reservation, or none."""
        if not surplus:
            return []
        running = self._running_for(reservation.demand)
        needed = reservation.pairs + _margin(reservation.pairs, _SIGMAS_TO_STAY)
        for count in range(1, len(running) + 1):
            expected = self._safe_rate_hz(running[:count]) * reservation.within_s
            if needed <= expected <= surplus * needed:
                return running[:count]
        return []

    def _just_fast_enough(self, left: Network, reservation: Reservation) -> Sequence[Tree] | None:
        """Return new trees for one reservation that take no more than it needs, or None."""
        demand, pairs, within_s = reservation
        if within_s <= self._setup_s:
            return None
        needed_hz = (pairs + _margin(pairs, _SIGMAS)) / (within_s - self._setup_s)
        # However little is needed, the trees must stay clear of the least rate that is allowed.
        asked_hz = max(_FIRST_SPARE * needed_hz / _RELIED_ON, 2 * left.limits.min_rate_hz)
        for _ in range(_TRIES):
            asked_hz = min(asked_hz, demand.max_rate_hz or math.inf)
            trees = self._trees_for(left, replace(demand, max_rate_hz=asked_hz))
            safe_hz = self._safe_rate_hz(trees)
            if safe_hz >= needed_hz:
                return trees
            is_exhausted = still_wanted([replace(demand, max_rate_hz=asked_hz / _EXHAUSTED)], trees)
            if not safe_hz or is_exhausted:
                return None
            asked_hz *= _LATER_SPARE * needed_hz / safe_hz
        return None

    # In turn.

    def _served_in_order(self, demands: Sequence[Demand]) -> list[tuple[Sequence[Tree], float]]:
        """Return each demand's trees and safe rate, if each takes all that the earlier ones leave.

        Demands that ask for the same thing share a cached answer, so the trees may carry the id of
        another demand.
        """
        left = self._network
        earlier: tuple[object, ...] = ()  # The requests so far that have taken any capacity.
        served = []
        for demand in demands:
            key = (*earlier, self._request_of(demand))
            if key not in self._served:
                found = self._trees_for(left, demand)
                self._served[key] = (found, self._safe_rate_hz(found), left.after(found))
            trees, rate_hz, left = self._served[key]
            if trees:
                earlier = key
            served.append((trees, rate_hz))
        return served

    def _request_of(self, demand: Demand) -> tuple[object, ...]:
        """Return all about a demand that decides which trees it gets when it is planned alone."""
        fixed_id = demand.id if demand.id in self._with_fixed_trees else None
        targets = (demand.min_fidelity, demand.max_rate_hz, demand.measure)
        return demand.source, demand.destination, targets, fixed_id

    def _in_turn(
        self, reservations: Sequence[Reservation], sigmas: float = _SIGMAS
    ) -> list[Tree] | None:
        """Forecast serving the earliest deadline first, with every tree at its safe rate.

        The forecast jumps from one finished reservation to the next. Each must finish in time with
        a margin of `sigmas`, which also covers the spread of the turns that it had to wait for.

        Returns:
            The trees to run now, or None if a reservation would be late.
        """
        earliest_first = sorted(reservations, key=lambda each: each.within_s)
        unfinished = [_Forecast(each, self._running_for(each.demand)) for each in earliest_first]
        first_trees: list[Tree] = []
        now_s = 0.0
        variance_s2 = 0.0  # The variance of `now_s`.
        while unfinished:
            served = self._served_in_order([each.reservation.demand for each in unfinished])
            for forecast, (trees, rate_hz) in zip(unfinished, served, strict=True):
                forecast.take(trees, rate_hz, now_s + self._setup_s, variance_s2)
            if not first_trees:
                first_trees = [tree for forecast in unfinished for tree in forecast.trees]

            done = min(unfinished, key=lambda forecast: forecast.end_s)
            if not done.rate_hz:
                return None
            now_s = done.end_s
            pair_s = done.mean_pair_s()
            variance_s2 = done.start_variance_s2 + done.reservation.pairs * pair_s**2
            if (
                now_s + _margin(variance_s2 / pair_s**2, sigmas) * pair_s
                > done.reservation.within_s
            ):
                return None
            unfinished.remove(done)
            for forecast in unfinished:
                forecast.run_until(now_s)
        return first_trees


class _Forecast:
    """One reservation in the forecast of `_in_turn`. Times are counted from now."""

    def __init__(self, reservation: Reservation, running: list[Tree]) -> None:
        self.reservation = reservation
        # The trees that it has at this point of the forecast, and their safe rate.
        self.trees = running
        self.rate_hz = 0.0
        # The variance of the time at which it got those trees.
        self.start_variance_s2 = 0.0
        # It still lacks `_pairs_left` at the time `_from_s`, and has had trees for `_served_s`.
        self._pairs_left = float(reservation.pairs)
        self._from_s = 0.0
        self._served_s = 0.0
        # The cached answer that `trees` came from, so that the same one is not compared again.
        self._offered: Sequence[Tree] | None = None

    def take(
        self, trees: Sequence[Tree], rate_hz: float, ready_s: float, variance_s2: float
    ) -> None:
        """Switch to these trees. Unless it has them already, they give nothing until `ready_s`."""
        if trees is self._offered:
            return
        own = [replace(tree, demand=self.reservation.demand.id) for tree in trees]
        if len(own) != len(self.trees) or not all(map(policy.same_design, own, self.trees)):
            self._from_s = ready_s
            self.start_variance_s2 = max(self.start_variance_s2, variance_s2)
        self._offered = trees
        self.trees = own
        self.rate_hz = rate_hz

    @property
    def end_s(self) -> float:
        """The time of its last pair, if it keeps its present trees."""
        if not self.rate_hz:
            return math.inf
        return self._from_s + self._pairs_left / self.rate_hz

    def mean_pair_s(self) -> float:
        """Return the mean time for one of its pairs, over all the time that it has trees."""
        return (self._served_s + self._pairs_left / self.rate_hz) / self.reservation.pairs

    def run_until(self, time_s: float) -> None:
        """Credit it with the pairs that its trees give up to this time."""
        if self.rate_hz and time_s > self._from_s:
            self._pairs_left = max(self._pairs_left - self.rate_hz * (time_s - self._from_s), 0.0)
            self._served_s += time_s - self._from_s
            self._from_s = time_s


def _boundary(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """Bisect on a logarithmic scale, for a value that holds and is next to one that fails."""
    while abs(math.log(good / bad)) > _OFFER_PRECISION:
        middle = math.sqrt(good * bad)
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good
