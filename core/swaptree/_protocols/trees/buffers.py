"""Turns waiting trees into pipelined ones, by giving spare memories to where they gain most.

It takes three steps:

1. Each tree gets its share of the spare attempts. Where attempts take time, a demand's trees over
   one path are first merged, since each of them is in effect one lane of the same links.
2. Buffer slots are handed out one at a time, across all trees. Each goes to the vertex with the
   most gain for the memories that it takes, by the estimate in `queueing`. A memory costs more at a
   node that has few left.
3. Each tree is sampled. It gives slots back if it then breaks a limit or misses its demand's
   fidelity, and it stays waiting if it is not clearly faster.
"""

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from swaptree._model.objectives import Objective
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Tree, at_rate, rates_by_demand, vertices
from swaptree._protocols.installation import installation_of
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import one_for_each_link_end
from swaptree._protocols.sharing import lanes_needed, takes_time, with_spare_hz, within_lanes
from swaptree._protocols.trees import prediction
from swaptree._protocols.trees.queueing import Pipeline
from swaptree._protocols.trees.stages import pipelined_memories, raw_slots, rounds_of

# Two buffers of this size already give over 99% of what unlimited ones would.
_MAX_SLOTS = 64
# Slots are no longer added once one more at every vertex would gain less than this share in all.
_LEAST_GAIN = 2e-3
# A first slot at every vertex gains about this share of the rate for each level of the tree.
_FIRST_GAIN_PER_LEVEL = 0.1
# A pipelined tree has to beat the waiting ones by this many standard errors of its sample.
_SIGMAS = 3

_FIRST_SLOTS = 0  # In an offer, this stands for one slot at every vertex. The root has no buffer.


def with_lanes(network: ResidualNetwork, tree: Tree, most: float = math.inf) -> Tree:
    """Return a pipelined tree with as many lanes as help and fit, and the attempts they allow."""
    lanes = []
    busy_s = network.busy_on(tree.path, tree.measure)
    for own_s, rate_hz, slots in zip(busy_s, tree.attempt_rates_hz, raw_slots(tree), strict=True):
        needed = lanes_needed(rate_hz, own_s)
        lanes.append(int(min(needed, slots, most)))
    rates_hz = within_lanes(network, tree, tree.attempt_rates_hz, lanes)
    if not takes_time(network, tree.path):  # Lanes mean nothing then, and the tree stays plain.
        return replace(tree, lanes=None, attempt_rates_hz=rates_hz)
    return replace(tree, lanes=tuple(lanes), attempt_rates_hz=rates_hz)


def filled(network: ResidualNetwork, tree: Tree) -> Tree:
    """Return a design of two links or more, with the best buffers that the memories left allow."""
    growing = _GrowingTree(network, tree, worth=1.0)
    rounds = rounds_of(tree)
    lanes = tree.lanes or ()
    for index, vertex in enumerate(vertices(tree.leaf_depths)):
        # Each lane needs a slot for its pair, unless that pair goes into a purification round.
        if vertex.is_link and not rounds[index] and vertex.first < len(lanes):
            growing.start_with(index, lanes[vertex.first])
    taken = pipelined_memories(growing.with_additions(0))
    growing.has_first_slots = True
    free = {name: network.memories(name) - n for name, n in zip(tree.path, taken, strict=True)}
    _share_memories({0: growing}, free)
    return growing.with_additions(len(growing.additions))


class _Offer(NamedTuple):
    """What a tree would gain for the memories of one more slot, and the vertex for that slot."""

    gain: float
    vertex: int


class _GrowingTree:
    """One tree while its buffers grow.

    Args:
        network: The network.
        tree: The tree, with all the attempts that it may use.
        worth: The factor on its gains, by which trees are weighed against each other.
        width: The slots that each link starts with. Their memories count as taken already.
    """

    def __init__(self, network: ResidualNetwork, tree: Tree, worth: float, width: int = 1) -> None:
        self._tree = tree
        self._worth = worth
        self._max_age_s = network.limits.max_age_s
        # The slots of each vertex below the root, before any addition.
        below_root = vertices(tree.leaf_depths)[1:]
        self._first_slots = [width if vertex.is_link else 1 for vertex in below_root]
        # Whether it has been given the memories for those. Until then it cannot be pipelined.
        self.has_first_slots = False
        # The vertices that got a further slot, in order, and those that may still get one.
        self.additions: list[int] = []
        self._open = set(range(1, len(below_root) + 1))
        # The estimate with all additions so far, and the largest expected age by it.
        self._pipeline = Pipeline(installation_of(network, tree), self._first_slots)
        self._age_s = self._pipeline.age_s()
        # By node, the memories that the first slots take beyond those of the waiting trees.
        needed = pipelined_memories(self.with_additions(0))
        self._first_cost = {
            name: count - width * link_ends
            for name, count, link_ends in zip(
                tree.path, needed, one_for_each_link_end(tree), strict=True
            )
            if count > width * link_ends
        }

    def start_with(self, vertex: int, slots: int) -> None:
        """Give a vertex this many slots from the start."""
        self._pipeline.grow(vertex, slots - self._first_slots[vertex - 1])
        self._first_slots[vertex - 1] = slots

    def offer(self, free: Mapping[str, int]) -> _Offer | None:
        """Return its best use for more of the `free` memories, or None if it has none."""
        if not self.has_first_slots:
            return self._first_offer(free)
        pipeline = self._pipeline
        offers = []
        for vertex in sorted(self._open):
            free_at_first, free_at_last = (free[name] for name in self._cost(vertex))
            if min(free_at_first, free_at_last) < 1 or pipeline.slots[vertex] >= _MAX_SLOTS:
                self._open.remove(vertex)
                continue
            gain_hz = pipeline.gain_hz(vertex)
            if gain_hz > _LEAST_GAIN * pipeline.rate_hz / len(self._open):
                scarcity = 1 / free_at_first + 1 / free_at_last
                offers.append(_Offer(self._worth * gain_hz / scarcity, vertex))
        return max(offers, default=None)

    def _first_offer(self, free: Mapping[str, int]) -> _Offer | None:
        """Return the offer to become pipelined at all, or None if the memories are not there."""
        if any(free[name] < count for name, count in self._first_cost.items()):
            return None
        scarcity = sum(count / free[name] for name, count in self._first_cost.items())
        gain_hz = _FIRST_GAIN_PER_LEVEL * max(self._tree.leaf_depths) * self._tree.rate_hz
        return _Offer(self._worth * gain_hz / (scarcity + 1e-9), _FIRST_SLOTS)

    def take(self, vertex: int, free: dict[str, int]) -> None:
        """Carry out an offer and take its memories from `free`, unless it adds too much age."""
        if vertex == _FIRST_SLOTS:
            self.has_first_slots = True
        else:
            self._pipeline.grow(vertex, 1)
            age_s = self._pipeline.age_s()
            # Past half the age limit, a further slot mostly holds pairs that will expire.
            if age_s > max(self._max_age_s / 2, self._age_s):
                self._pipeline.grow(vertex, -1)
                self._open.remove(vertex)
                return
            self._age_s = age_s
            self.additions.append(vertex)
        for name, count in self._cost(vertex).items():
            free[name] -= count

    def _cost(self, vertex: int) -> dict[str, int]:
        """Return the memories that an offer takes, by node."""
        if vertex == _FIRST_SLOTS:
            return self._first_cost
        ends = self._pipeline.shape[vertex]
        return {self._tree.path[ends.first]: 1, self._tree.path[ends.last]: 1}

    def with_additions(self, count: int) -> Tree:
        """Return the pipelined tree with its first slots, and only its first `count` additions."""
        buffers = list(self._first_slots)
        for vertex in self.additions[:count]:
            buffers[vertex - 1] += 1
        return replace(self._tree, protocol="pipelined", buffers=tuple(buffers))


def _share_memories(trees: Mapping[int, _GrowingTree], free: dict[str, int]) -> None:
    """Hand the free memories to the best offer, again and again, until no tree has one.

    The heap holds each tree's last offer. Offers mostly shrink, so a tree is asked again only when
    it comes to the top, and gets its slot if its fresh offer still leads.
    """
    heap = [(-math.inf, index) for index in sorted(trees)]
    while heap:
        _, index = heapq.heappop(heap)
        offer = trees[index].offer(free)
        if offer is None:
            continue
        if not heap or offer.gain >= -heap[0][0]:
            trees[index].take(offer.vertex, free)
        heapq.heappush(heap, (-offer.gain, index))


def pipelined(
    network: ResidualNetwork,
    demands: Sequence[Demand],
    trees: Sequence[Tree],
    objective: ObjectiveName,
) -> list[Tree]:
    """Return trees on the same routes, which are pipelined wherever that delivers more."""
    by_id = {demand.id: demand for demand in demands}
    rates_hz = rates_by_demand(trees)
    groups = _groups(network, trees)

    left = network.after(trees)
    single_links: dict[int, Tree] = {}
    growing: dict[int, _GrowingTree] = {}
    for index, group in groups.items():
        freed = left.without(group)
        merged = _merged(freed, group)
        if len(merged.path) == 2:
            # One link has no buffers to grow. It takes at once all the lanes that it can use.
            merged = replace(merged, protocol="pipelined", buffers=())
            merged = with_lanes(freed, merged, min(map(freed.memories, merged.path)))
            single_links[index] = merged
            # The waiting trees keep their memories, since they may yet turn out to be no slower.
            held = max([len(group), *(merged.lanes or ())])
            left = freed.after([replace(merged, lanes=(held,))])
            continue
        # These trees stand for the memories that the rest of the group holds.
        idle = replace(merged, attempt_rates_hz=(0.0,) * len(merged.leaf_depths))
        left = freed.after([merged, *[idle] * (len(group) - 1)])
        merged = replace(merged, rate_hz=_waiting_rate_hz(network, merged, len(group)))
        worth = 1.0
        if Objective(objective).is_fair:
            worth = by_id[merged.demand].weight / rates_hz[merged.demand]
        growing[index] = _GrowingTree(network, merged, worth, len(group))
    _share_memories(growing, {name: left.memories(name) for name in left.nodes})

    chosen = dict(enumerate(trees))
    for index, group in groups.items():
        demand = by_id[group[0].demand]
        had_hz = sum(tree.rate_hz for tree in group)
        most_hz = (demand.max_rate_hz or math.inf) - rates_hz[demand.id] + had_hz
        if index in single_links:
            better = _if_allowed(network, single_links[index], demand, most_hz)
        else:
            better = _largest_allowed(network, growing[index], demand, most_hz)
        if better and _is_clearly_faster(network, better, group):
            replaced = set(map(id, group))
            chosen = {place: tree for place, tree in chosen.items() if id(tree) not in replaced}
            chosen[index] = better
            rates_hz[demand.id] += better.rate_hz - had_hz
    return [chosen[place] for place in sorted(chosen)]


def _groups(network: ResidualNetwork, trees: Sequence[Tree]) -> dict[int, list[Tree]]:
    """Return each set of waiting trees that may become one pipelined tree, the fastest first.

    A set's key is the index of its fastest tree.
    """
    leaders: dict[object, int] = {}
    groups: dict[int, list[Tree]] = {}
    for index, tree in sorted(enumerate(trees), key=lambda item: -item[1].rate_hz):
        if tree.protocol != "waiting" or tree.max_rate_hz or not prediction.is_plain(tree):
            continue
        if prediction.plain_size(installation_of(network, tree)) < prediction.FEWEST_PAIRS:
            continue  # It is too tall to be sampled.
        if takes_time(network, tree.path):
            leader = leaders.setdefault((tree.demand, tree.path), index)
            groups.setdefault(leader, []).append(tree)
        elif len(tree.path) > 2:
            groups[index] = [tree]
    return groups


def _merged(freed: ResidualNetwork, group: Sequence[Tree]) -> Tree:
    """Return the group's first tree with the attempts of all of them, and its share of the spare.

    Buffers shrink the gap between levels, so the links near the root can use more attempts.
    """
    summed_hz = tuple(map(sum, zip(*(tree.attempt_rates_hz for tree in group), strict=True)))
    merged = replace(group[0], attempt_rates_hz=summed_hz)
    return replace(merged, attempt_rates_hz=tuple(with_spare_hz(freed, merged)))


def _waiting_rate_hz(network: ResidualNetwork, tree: Tree, count: int) -> float:
    """Return the rate of `count` waiting trees together, if they share this tree's attempts."""
    rates_hz = within_lanes(network, tree, [hz / count for hz in tree.attempt_rates_hz])
    one = installation_of(network, replace(tree, attempt_rates_hz=rates_hz))
    rate_hz, _ = prediction.estimate(one)
    return count * rate_hz


def _if_allowed(
    network: ResidualNetwork, tree: Tree, demand: Demand, most_hz: float
) -> Tree | None:
    """Return the tree sampled and slowed to `most_hz`, or None if it then breaks a limit."""
    tree = prediction.assessed(installation_of(network, tree))
    if tree.rate_hz > most_hz:
        if prediction.is_plain(tree):
            slowed_hz = tuple(hz * most_hz / tree.rate_hz for hz in tree.attempt_rates_hz)
            tree = replace(tree, attempt_rates_hz=slowed_hz)
        else:  # Its rate is not in proportion to its attempts, so its source holds it back.
            tree = replace(tree, max_rate_hz=most_hz)
        tree = prediction.assessed(installation_of(network, tree))
        tree = at_rate(tree, min(tree.rate_hz, most_hz))
    if tree.fidelity >= (demand.min_fidelity or 0) and network.allows(tree):
        return tree
    return None


def _largest_allowed(
    network: ResidualNetwork, growing: _GrowingTree, demand: Demand, most_hz: float
) -> Tree | None:
    """Return the tree with as many of its additions as the limits allow, found by bisection."""
    if not growing.has_first_slots:
        return None
    best = None
    allowed = -1
    too_many = len(growing.additions) + 1
    count = len(growing.additions)  # Usually all are allowed, so that is tried first.
    while too_many - allowed > 1:
        tree = with_lanes(network, growing.with_additions(count))
        if sampled := _if_allowed(network, tree, demand, most_hz):
            best = sampled
            allowed = count
        else:
            too_many = count
        count = (allowed + too_many) // 2
    return best


def _is_clearly_faster(network: ResidualNetwork, tree: Tree, group: Sequence[Tree]) -> bool:
    """Return whether a pipelined tree beats both the formulas and the samples of waiting trees."""
    installations = [installation_of(network, waiting) for waiting in group]
    had_hz = sum(
        max(installation.tree.rate_hz, prediction.assessed(installation).rate_hz)
        for installation in installations
    )
    margin = _SIGMAS / math.sqrt(prediction.plain_size(installations[0]))
    return tree.rate_hz > (1 + margin) * had_hz
