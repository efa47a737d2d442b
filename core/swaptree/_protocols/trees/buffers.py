"""Turning waiting trees into pipelined ones, by giving spare memories to where they gain most.

The queueing estimate ranks the choices. The kernel then samples each tree, which gives its
predicted rate and fidelity, and a tree that gains nothing stays as it was. Under light a link's
slots are also its lanes, and trees over one path, which have a lane each, first become one.
"""

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from swaptree._model.objectives import Objective
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Tree, at_rate, rates_by_demand, vertices
from swaptree._protocols.installation import installation_of
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.sharing import lanes_needed, takes_time, with_spare_hz, within_lanes
from swaptree._protocols.trees import prediction
from swaptree._protocols.trees.queueing import Pipeline
from swaptree._protocols.trees.stages import memories_by_node, raw_slots, rounds_of

_MAX_SLOTS = 64


def with_lanes(network: ResidualNetwork, tree: Tree, most: float = math.inf) -> Tree:
    """A pipelined tree with as many lanes as help and fit, and the attempts that they allow."""
    links = zip(network.links_on(tree.path), tree.attempt_rates_hz, raw_slots(tree), strict=True)
    busy_s = network.hardware.busy_s
    lanes = tuple(int(min(lanes_needed(hz, busy_s(link)), n, most)) for link, hz, n in links)
    rates_hz = within_lanes(network, tree.path, tree.attempt_rates_hz, lanes)
    plain = not takes_time(network, tree.path)
    return replace(tree, lanes=None if plain else lanes, attempt_rates_hz=rates_hz)


def filled(network: ResidualNetwork, tree: Tree) -> Tree:
    """A design of two links or more, with the buffers that gain most from the memories left."""
    fed = [
        v.left < 0 and not r
        for v, r in zip(vertices(tree.leaf_depths), rounds_of(tree), strict=True)
    ]
    candidate = _Candidate(network, tree, 1.0)
    for index, vertex in enumerate(vertices(tree.leaf_depths)):
        if tree.lanes and fed[index] and vertex.first < len(tree.lanes):
            candidate.widen(index, tree.lanes[vertex.first])
    taken = memories_by_node(candidate.after(0))
    candidate.steps = []
    _share_memories(
        {0: candidate}, {n: network.memories(n) - k for n, k in zip(tree.path, taken, strict=True)}
    )
    return candidate.after(len(candidate.steps))


class _Candidate:
    """A tree's buffers as they grow. `steps` lists the vertices that got a further slot.

    Each link starts with `width` slots, whose memories are already taken.
    """

    def __init__(self, network: ResidualNetwork, tree: Tree, worth: float, width: int = 1) -> None:
        self.tree, self._worth = tree, worth
        self._first = [width if v.left < 0 else 1 for v in vertices(tree.leaf_depths)[1:]]
        self._pipeline = Pipeline(installation_of(network, tree), self._first)
        self._max_age_s, self._age_s = network.limits.max_age_s, self._pipeline.age_s()
        self._open = set(range(1, len(self._first) + 1))
        self.steps: list[int] | None = None  # None until it has its first slots.
        first = memories_by_node(self.after(0))
        held = [width * count for count in memories_by_node(replace(tree, protocol="waiting"))]
        self._entry = {n: a - b for n, a, b in zip(tree.path, first, held, strict=True) if a > b}

    def widen(self, index: int, slots: int) -> None:
        """Start a vertex with this many slots."""
        self._pipeline.grow(index, slots - self._first[index - 1])
        self._first[index - 1] = slots

    def offer(self, free: Mapping[str, int]) -> tuple[float, int] | None:
        """The best (gain for the memories taken, vertex). Vertex 0 stands for the first slots."""
        pipeline = self._pipeline
        if self.steps is None:
            if any(free[name] < count for name, count in self._entry.items()):
                return None
            scarcity = sum(count / free[name] for name, count in self._entry.items())
            # One slot at each vertex gives about a tenth more for each level of the tree.
            gain_hz = 0.1 * max(self.tree.leaf_depths) * self.tree.rate_hz
            return self._worth * gain_hz / (scarcity + 1e-9), 0
        best = None
        for index in sorted(self._open):
            a, b = (free[name] for name in self._needs(index))
            if min(a, b) < 1 or pipeline.slots[index] >= _MAX_SLOTS:
                self._open.remove(index)
            elif (gain_hz := pipeline.gain_hz(index)) > 2e-3 * pipeline.rate_hz / len(self._open):
                offer = (self._worth * gain_hz / (1 / a + 1 / b), index)
                best = max(best or offer, offer)
        return best

    def take(self, index: int, free: dict[str, int]) -> None:
        if self.steps is None:
            self.steps = []
        else:
            self._pipeline.grow(index, 1)
            age_s = self._pipeline.age_s()
            # Past half the cutoff, a further slot mostly holds pairs that will expire.
            if age_s > max(self._max_age_s / 2, self._age_s):
                self._pipeline.grow(index, -1)
                self._open.remove(index)
                return
            self._age_s = age_s
            self.steps.append(index)
        for name, count in self._needs(index).items():
            free[name] -= count

    def _needs(self, index: int) -> dict[str, int]:
        vertex, path = self._pipeline.shape[index], self.tree.path
        return {path[vertex.first]: 1, path[vertex.last]: 1} if index else self._entry

    def after(self, steps: int) -> Tree:
        buffers = list(self._first)
        for index in (self.steps or [])[:steps]:
            buffers[index - 1] += 1
        return replace(self.tree, protocol="pipelined", buffers=tuple(buffers))


def _groups(network: ResidualNetwork, trees: Sequence[Tree]) -> dict[int, list[Tree]]:
    """The waiting trees that may become one pipelined tree, by the index of the fastest."""
    leaders: dict[object, int] = {}
    groups: dict[int, list[Tree]] = {}
    for index, tree in sorted(enumerate(trees), key=lambda item: -item[1].rate_hz):
        if tree.protocol != "waiting" or tree.max_rate_hz or not prediction.is_plain(tree):
            continue
        affordable = prediction.plain_size(installation_of(network, tree)) >= prediction.PAIRS[0]
        lit = takes_time(network, tree.path)
        if affordable and (lit or len(tree.path) > 2):
            leader = leaders.setdefault((tree.demand, tree.path) if lit else index, index)
            groups.setdefault(leader, []).append(tree)
    return groups


def pipelined(
    network: ResidualNetwork,
    demands: Sequence[Demand],
    trees: Sequence[Tree],
    objective: ObjectiveName,
) -> list[Tree]:
    """The same routes, pipelined where that delivers more."""
    by_id, rates = {demand.id: demand for demand in demands}, rates_by_demand(trees)
    left, groups, candidates, single = network.after(trees), _groups(network, trees), {}, {}
    for index, group in groups.items():
        # Buffers shrink the gap between levels, so the links near the root need more attempts.
        freed, lead = left.without(group), group[0]
        summed = tuple(map(sum, zip(*(tree.attempt_rates_hz for tree in group), strict=True)))
        faster = replace(lead, attempt_rates_hz=summed)
        faster = replace(faster, attempt_rates_hz=tuple(with_spare_hz(freed, faster)))
        if len(lead.path) == 2:
            faster = replace(faster, protocol="pipelined", buffers=())
            single[index] = with_lanes(freed, faster, min(map(freed.memories, lead.path)))
            faster = replace(single[index], lanes=(max(len(group), *single[index].lanes or ()),))
            left = freed.after([faster])
            continue
        idle = replace(lead, attempt_rates_hz=(0.0,) * len(summed))  # Holds the others' memories.
        left = freed.after([faster, *[idle] * (len(group) - 1)])
        faster = replace(faster, rate_hz=len(group) * _paper_rate_hz(network, faster, len(group)))
        worth = (
            by_id[lead.demand].weight / rates[lead.demand] if Objective(objective).is_fair else 1.0
        )
        candidates[index] = _Candidate(network, faster, worth, len(group))
    _share_memories(candidates, {name: left.memories(name) for name in left.nodes})
    chosen: list[Tree | None] = list(trees)
    for index, group in groups.items():
        demand, had_hz = by_id[group[0].demand], sum(tree.rate_hz for tree in group)
        room_hz = (demand.max_rate_hz or math.inf) - rates[demand.id] + had_hz
        if index in single:
            better = _within(network, single[index], demand, room_hz)
        else:
            better = _settled(network, candidates[index], demand, room_hz)
        if better and _clearly_faster(network, better, group):
            chosen = [None if any(tree is old for old in group) else tree for tree in chosen]
            chosen[index] = better
            rates[demand.id] += better.rate_hz - had_hz
    return [tree for tree in chosen if tree]


def _paper_rate_hz(network: ResidualNetwork, tree: Tree, count: int) -> float:
    """The rate of one of `count` waiting trees that share this tree's attempts."""
    rates_hz = within_lanes(network, tree.path, [hz / count for hz in tree.attempt_rates_hz])
    return prediction.estimate(installation_of(network, replace(tree, attempt_rates_hz=rates_hz)))[
        0
    ]


def _share_memories(candidates: Mapping[int, _Candidate], free: dict[str, int]) -> None:
    queue = [(-math.inf, index) for index in sorted(candidates)]
    while queue:
        _, index = heapq.heappop(queue)
        if offer := candidates[index].offer(free):
            if not queue or offer[0] >= -queue[0][0]:
                candidates[index].take(offer[1], free)
            heapq.heappush(queue, (-offer[0], index))


def _within(network: ResidualNetwork, tree: Tree, demand: Demand, room_hz: float) -> Tree | None:
    """The tree with its predictions, slowed to `room_hz`, if it then keeps all limits."""
    tree = prediction.assessed(installation_of(network, tree))
    if tree.rate_hz > room_hz:
        slowed = tuple(rate * room_hz / tree.rate_hz for rate in tree.attempt_rates_hz)
        held = replace(tree, attempt_rates_hz=slowed)
        if not prediction.is_plain(tree):  # Its rate is not in proportion to its attempts.
            held = replace(tree, max_rate_hz=room_hz)
        tree = prediction.assessed(installation_of(network, held))
        tree = at_rate(tree, min(tree.rate_hz, room_hz))
    return tree if tree.fidelity >= (demand.min_fidelity or 0) and network.allows(tree) else None


def _settled(
    network: ResidualNetwork, candidate: _Candidate, demand: Demand, room_hz: float
) -> Tree | None:
    """The candidate with as many of its slots as its limits allow."""
    if candidate.steps is None:
        return None
    best, low, high = None, -1, len(candidate.steps) + 1
    steps = high - 1
    while high - low > 1:
        if tree := _within(network, with_lanes(network, candidate.after(steps)), demand, room_hz):
            best, low = tree, steps
        else:
            high = steps
        steps = (low + high) // 2
    return best


def _clearly_faster(network: ResidualNetwork, tree: Tree, group: Sequence[Tree]) -> bool:
    installations = [installation_of(network, waiting) for waiting in group]
    had_hz = sum(
        max(installation.tree.rate_hz, prediction.assessed(installation).rate_hz)
        for installation in installations
    )
    return tree.rate_hz > (1 + 3 / math.sqrt(prediction.plain_size(installations[0]))) * had_hz
