"""Turning waiting trees into pipelined ones, by giving spare memories to where they gain most.

The queueing estimate ranks the choices. The kernel then samples each tree, which gives its
predicted rate and fidelity, and a tree that gains nothing stays as it was.
"""

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from swaptree._model.records import Demand, Hardware, Objective
from swaptree._model.tree import Tree, rates_by_demand
from swaptree._protocols.installation import Installation, installation
from swaptree._protocols.room import Room
from swaptree._protocols.trees import building
from swaptree._protocols.trees.kernel import CompiledTree
from swaptree._protocols.trees.queueing import Pipeline
from swaptree._protocols.trees.slots import memories_by_node

_MAX_SLOTS = 64
_PAIRS = (400, 4000)  # The fewest and most pairs in a sample.
_LINK_PAIRS = (1e7, 3e8)  # The work that a sample aims for, and the most that it may take.


def sampled(job: Installation) -> Tree:
    """`tree` with the rate and fidelity of a sample run, whose seed is fixed."""
    tree, (rate_hz, age_s) = job.tree, building.estimate(job)
    if rate_hz == 0:
        return replace(tree, rate_hz=0.0, age_s=age_s)
    duration_s = _sample_size(job.hardware, tree) / rate_hz
    rows = CompiledTree(replace(job, tree=replace(tree, id=""), seed=0), 0.0).advance(duration_s)
    fidelity = float(rows[:, 1].mean()) if len(rows) else 0.25
    return replace(tree, rate_hz=len(rows) / duration_s, fidelity=fidelity, age_s=age_s)


def _sample_size(hardware: Hardware, tree: Tree) -> float:
    work = sum(hardware.swap_success**-depth for depth in tree.leaf_depths)
    return min(max(_LINK_PAIRS[0] / work, _PAIRS[0]), _PAIRS[1], _LINK_PAIRS[1] / work)


class _Candidate:
    """A tree's buffers as they grow. `steps` lists the vertices that got a further slot."""

    def __init__(self, network: Room, tree: Tree, worth: float) -> None:
        self.tree, self._worth = tree, worth
        ones = [1] * (2 * len(tree.leaf_depths) - 2)
        rates_hz = installation(network, tree).link_rates_hz
        self._pipeline = Pipeline(network.hardware, tree.leaf_depths, rates_hz, ones)
        self._max_age_s, self._age_s = network.limits.max_age_s, self._pipeline.age_s()
        self._open = set(range(1, len(ones) + 1))
        self.steps: list[int] | None = None  # None until it has its first slots.
        first = memories_by_node(tree.leaf_depths, ones)
        held = memories_by_node(tree.leaf_depths, None)
        self._entry = {n: a - b for n, a, b in zip(tree.path, first, held, strict=True) if a > b}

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
        buffers = [1] * (2 * len(self.tree.leaf_depths) - 2)
        for index in (self.steps or [])[:steps]:
            buffers[index - 1] += 1
        return replace(self.tree, protocol="pipelined", buffers=tuple(buffers))


def pipelined(
    network: Room, demands: Sequence[Demand], trees: Sequence[Tree], objective: Objective
) -> list[Tree]:
    """The same trees, pipelined where that delivers more."""
    by_id, rates = {demand.id: demand for demand in demands}, rates_by_demand(trees)
    left, candidates = network.after(trees), {}
    for index, tree in sorted(enumerate(trees), key=lambda item: -item[1].rate_hz):
        fixed = tree.protocol != "waiting" or tree.max_rate_hz or len(tree.path) == 2
        if fixed or _sample_size(network.hardware, tree) < _PAIRS[0]:
            continue
        # Buffers shrink the gap between levels, so the links near the root need more attempts.
        freed = left.without([tree])
        faster = building.unthrottled(freed, tree)
        left = freed.after([faster])
        worth = by_id[tree.demand].weight / rates[tree.demand] if objective == "fair" else 1.0
        candidates[index] = _Candidate(network, faster, worth)
    _share_memories(candidates, {name: left.memories(name) for name in left.nodes})
    chosen = list(trees)
    for index, candidate in candidates.items():
        tree, demand = trees[index], by_id[trees[index].demand]
        room_hz = (demand.max_rate_hz or math.inf) - rates[demand.id] + tree.rate_hz
        if better := _settled(network, candidate, tree, demand.min_fidelity or 0, room_hz):
            chosen[index] = better
            rates[demand.id] += better.rate_hz - tree.rate_hz
    return chosen


def _share_memories(candidates: Mapping[int, _Candidate], free: dict[str, int]) -> None:
    queue = [(-math.inf, index) for index in sorted(candidates)]
    while queue:
        _, index = heapq.heappop(queue)
        if offer := candidates[index].offer(free):
            if not queue or offer[0] >= -queue[0][0]:
                candidates[index].take(offer[1], free)
            heapq.heappush(queue, (-offer[0], index))


def _settled(
    network: Room, candidate: _Candidate, waiting: Tree, min_fidelity: float, room_hz: float
) -> Tree | None:
    """The candidate with as many of its slots as its limits allow, if it beats `waiting`."""
    if candidate.steps is None:
        return None
    best, low, high = None, -1, len(candidate.steps) + 1
    steps = high - 1
    while high - low > 1:
        tree = sampled(installation(network, candidate.after(steps)))
        if tree.rate_hz > room_hz:
            slowed = tuple(rate * room_hz / tree.rate_hz for rate in tree.attempt_rates_hz)
            tree = sampled(installation(network, replace(tree, attempt_rates_hz=slowed)))
            tree = replace(tree, rate_hz=min(tree.rate_hz, room_hz))
        if tree.fidelity >= min_fidelity and network.allows(tree):
            best, low = tree, steps
        else:
            high = steps
        steps = (low + high) // 2
    noise = 1 + 3 / math.sqrt(_sample_size(network.hardware, waiting))
    waiting_hz = max(waiting.rate_hz, sampled(installation(network, waiting)).rate_hz)
    if best and best.rate_hz > noise * waiting_hz:
        return best
    return None
