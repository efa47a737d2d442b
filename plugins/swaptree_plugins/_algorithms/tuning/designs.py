"""A design for one path, and the tree that it becomes on a given share of the nodes.

A design holds no numbers of slots and no attempt rates. It holds weights, by which the memories at
hand are dealt out, and the attempts then go where they are needed. So every change to a design
still fits, and a design can move to a larger or smaller share.
"""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

from swaptree import Demand, DesignChoices, Link, Network, Tree, design_choices

Protocol = Literal["waiting", "pipelined", "asap", "sequential"]
Loads = Sequence[tuple[float, float]]  # What `Network.loads_on` gives: node time for each attempt.
Share = dict[str, tuple[float, int]]  # Attempts a second and memories, by node.

PROTOCOLS = list(design_choices())
CHOICES: dict[str, DesignChoices] = dict(design_choices().items())

_EVEN = 0.98  # Two ends whose best bright states are this near each other get the same one.


class Vertex(NamedTuple):
    """A link or a swap of a design, with all that is below it.

    Attributes:
        weights: The claim on memories of each of its stages: its raw pairs, and then the result of
            each purification round. So it has one round fewer than it has weights.
        cutoff_s: The longest that its pairs may wait, or None.
        children: A swap's two children. A link has none.
        bright: For a single-click link, the bright state of the end whose photons are harder to
            detect. None keeps the link's own.
    """

    weights: tuple[float, ...] = (1.0,)
    cutoff_s: float | None = None
    children: "tuple[Vertex, ...]" = ()
    bright: float | None = None

    @property
    def rounds(self) -> int:
        return len(self.weights) - 1

    @property
    def links(self) -> int:
        """The number of links at or below it."""
        return sum(child.links for child in self.children) or 1


class Design(NamedTuple):
    """How to spend a share of a route. Whatever its protocol cannot use is ignored.

    Attributes:
        root: The top vertex.
        protocol: How the tree runs.
        order: Which of the waiting pairs a swap takes.
        width: A stage with the weight 1 gets at most this many slots, however many are free.
        tilt: How a node splits its attempts between its two links: 0 is evenly, and 1 is in
            proportion to what each needs for one delivered pair.
    """

    root: Vertex
    protocol: Protocol = "pipelined"
    order: Literal["oldest", "newest"] = "newest"
    width: float = 64.0
    tilt: float = 1.0

    @property
    def choices(self) -> DesignChoices:
        """What its protocol lets the search choose."""
        return CHOICES[self.protocol]


class Placed(NamedTuple):
    """A vertex with its two ends on the path, its depth, and the rounds from it to the root."""

    vertex: Vertex
    first: int
    last: int
    depth: int
    rounds: int

    @property
    def is_link(self) -> bool:
        return not self.vertex.children


def whole_share(network: Network, names: Iterable[str]) -> Share:
    """Return all that these nodes have left."""
    return {name: (network.attempt_rate_hz(name), network.memories(name)) for name in names}


def line_of(network: Network, path: Sequence[str], share: Share | None = None) -> Network:
    """Return a path as a network of its own, with all that its nodes have or only a share."""
    capacities = whole_share(network, path)
    for name, (attempts_hz, memories) in (share or {}).items():
        most_hz, most_memories = capacities[name]
        capacities[name] = (min(most_hz, attempts_hz), min(most_memories, memories))
    return network.part(capacities, network.links_on(path))


def shaped(leaf_depths: Sequence[int]) -> Vertex:
    """Return the root of a plain design with this shape."""
    waiting: list[tuple[int, Vertex]] = []  # The subtrees that lack a right sibling, with depths.
    for depth in leaf_depths:
        vertex = Vertex()
        while waiting and waiting[-1][0] == depth:
            _, left = waiting.pop()
            vertex = Vertex(children=(left, vertex))
            depth -= 1
        waiting.append((depth, vertex))
    _, root = waiting[0]
    return root


def in_preorder(
    vertex: Vertex, first: int = 0, depth: int = 0, rounds: int = 0
) -> Iterator[Placed]:
    """Yield a vertex and all below it, each with its place."""
    rounds += vertex.rounds
    yield Placed(vertex, first, first + vertex.links, depth, rounds)
    for child in vertex.children:
        yield from in_preorder(child, first, depth + 1, rounds)
        first += child.links


def by_node(links_hz: Sequence[float], loads: Loads) -> list[float]:
    """Return what links that attempt at the same time take at each node along them."""
    taken_hz = [0.0] * (len(loads) + 1)
    for link, (rate_hz, (near, far)) in enumerate(zip(links_hz, loads, strict=True)):
        taken_hz[link] += rate_hz * near
        taken_hz[link + 1] += rate_hz * far
    return taken_hz


def built(line: Network, design: Design, demand: Demand) -> Tree | None:
    """Return a design's tree on `line`, which is just its path, or None if it does not fit."""
    can = design.choices
    path = list(line.nodes)
    root = design.root
    if demand.measure:
        root = _without_rounds_at_ends(root)
    placed = list(in_preorder(root))
    leaves = [each for each in placed if each.is_link]

    memories = list(map(line.memories, path))
    if min(memories[0], memories[-1]) < 1 or min(memories[1:-1], default=2) < 2:
        return None
    slots: list[list[int]] | None = [[1]] * len(placed)
    if can.buffers:
        slots = _dealt_slots(design, placed, memories)
    if slots is None:
        return None

    links, bright_states = _with_bright_states(line, leaves)
    fields: dict[str, Any] = {"max_rate_hz": demand.max_rate_hz, "measure": demand.measure}
    if any(bright_states):
        fields["bright_states"] = bright_states
    if can.shape:
        fields["leaf_depths"] = [leaf.depth for leaf in leaves]
    cutoffs_s = [each.vertex.cutoff_s for each in placed]
    if can.cutoffs and any(cutoffs_s):
        fields["cutoffs_s"] = cutoffs_s
    if not can.links_take_turns:
        raw_slots = [own[0] for each, own in zip(placed, slots, strict=True) if each.is_link]
        rates_hz = _attempt_rates_hz(line, design, links, leaves, raw_slots, demand.measure)
        fields["attempt_rates_hz"] = rates_hz
        if can.lanes:
            busy_s = line.busy_on(path, demand.measure)
            fields["lanes"] = [
                max(1, math.ceil(hz * s)) for hz, s in zip(rates_hz, busy_s, strict=True)
            ]
    if can.order:
        # With no buffers the order has no effect, but a tree that has one is predicted by a sample.
        fields["order"] = design.order if can.buffers else "oldest"
    if can.buffers:
        fields["buffers"] = [own[-1] for own in slots[1:]]
        rounds = [own[: each.vertex.rounds] for each, own in zip(placed, slots, strict=True)]
        if any(rounds):
            fields["rounds"] = rounds
    return line.design(path, protocol=design.protocol, **fields)


def _without_rounds_at_ends(vertex: Vertex, first: bool = True, last: bool = True) -> Vertex:
    """Take the rounds off each vertex that reaches an end, whose qubit is measured at once."""
    if not (first or last):
        return vertex
    vertex = vertex._replace(weights=vertex.weights[:1])
    if not vertex.children:
        return vertex
    left, right = vertex.children
    children = (
        _without_rounds_at_ends(left, first, False),
        _without_rounds_at_ends(right, False, last),
    )
    return vertex._replace(children=children)


def _dealt_slots(
    design: Design, placed: Sequence[Placed], memories: list[int]
) -> list[list[int]] | None:
    """Deal out the memories, and return the slots of each stage of each vertex.

    Each stage first gets the least that it needs, and the result is None if those do not fit. Then
    each further slot goes to the stage that has fewest for its weight, as seats do in the method of
    Sainte-Laguë.
    """
    slots = [[2] * each.vertex.rounds + [1] for each in placed]  # A round takes two pairs.
    is_bare_link = len(placed) == 1 and not placed[0].vertex.rounds
    if not is_bare_link:
        slots[0].pop()  # The root's finished pairs are delivered at once, and need no slot.

    def turn(index: int, stage: int) -> tuple[float, int, int]:
        return (slots[index][stage] + 0.5) / placed[index].vertex.weights[stage], index, stage

    queue = []
    for index, each in enumerate(placed):
        memories[each.first] -= sum(slots[index])
        memories[each.last] -= sum(slots[index])
        queue += [turn(index, stage) for stage in range(len(slots[index]))]
    if min(memories) < 0:
        return None
    heapq.heapify(queue)
    while queue and queue[0][0] <= design.width:
        _, index, stage = heapq.heappop(queue)
        each = placed[index]
        if memories[each.first] and memories[each.last]:
            memories[each.first] -= 1
            memories[each.last] -= 1
            slots[index][stage] += 1
            heapq.heappush(queue, turn(index, stage))
    return slots


def _with_bright_states(
    line: Network, leaves: Sequence[Placed]
) -> tuple[list[Link], list[float | tuple[float, float] | None]]:
    """Return the links at a design's bright states, and those states as a tree has them."""
    links = []
    bright_states: list[float | tuple[float, float] | None] = []
    for near_end, link, leaf in zip(line.nodes, line.links, leaves, strict=False):
        if leaf.vertex.bright is None or link.bright_ratio is None:
            links.append(link)
            bright_states.append(None)
            continue
        at_a, at_b = _balanced(leaf.vertex.bright, link.bright_ratio)
        links.append(link.with_bright_states(at_a, at_b))
        if at_a == at_b:
            bright_states.append(at_a)
        elif link.a == near_end:
            bright_states.append((at_a, at_b))
        else:
            bright_states.append((at_b, at_a))
    return links, bright_states


def _balanced(bright: float, ratio: float) -> tuple[float, float]:
    """Return bright states for the ends a and b, such that their photons are seen equally often."""
    if _EVEN < ratio < 1 / _EVEN:
        return bright, bright
    lower = three_digits(bright * min(ratio, 1 / ratio))
    if ratio > 1:
        return lower, bright
    return bright, lower


def three_digits(value: float) -> float:
    """Round a setting, so that a person can copy it and so that near designs become equal."""
    return float(f"{value:.3g}")


def _attempt_rates_hz(
    line: Network,
    design: Design,
    links: Sequence[Link],
    leaves: Sequence[Placed],
    raw_slots: Sequence[int],
    measure: bool,
) -> list[float]:
    """Return each link's attempts a second, when all of them attempt at the same time."""
    path = list(line.nodes)
    all_busy_s = line.busy_on(path, measure)
    needs = []
    most_hz = []
    for link, leaf, slots, busy_s in zip(links, leaves, raw_slots, all_busy_s, strict=True):
        link_pairs: float = 1  # For each delivered pair, relative to the other links.
        if design.choices.shape:
            link_pairs = 2**leaf.rounds / line.hardware.swap_success**leaf.depth
        needs.append((link_pairs / link.success) ** design.tilt)
        most_hz.append(slots / busy_s if busy_s else math.inf)  # Each slot can be a lane.
    left_hz = list(map(line.attempt_rate_hz, path))
    return _water_filled(needs, most_hz, left_hz, line.loads_on(path, measure))


def _water_filled(
    needs: Sequence[float], most_hz: Sequence[float], left_hz: list[float], loads: Loads
) -> list[float]:
    """Raise all links in proportion to their needs, each until a node or its lanes are full."""
    rates_hz = [0.0] * len(needs)
    rising = dict(enumerate(needs))
    while rising:
        # A step of 1 adds each rising link's need. This is how many steps each node has room for.
        taken = by_node([rising.get(link, 0.0) for link in range(len(needs))], loads)
        room = [hz / each if each else math.inf for hz, each in zip(left_hz, taken, strict=True)]
        most_steps = {
            link: min(room[link], room[link + 1], (most_hz[link] - rates_hz[link]) / need)
            for link, need in rising.items()
        }
        step = max(min(most_steps.values()), 0.0)
        for link, most_step in most_steps.items():
            more_hz = step * rising[link]
            near_load, far_load = loads[link]
            rates_hz[link] += more_hz
            left_hz[link] -= more_hz * near_load
            left_hz[link + 1] -= more_hz * far_load
            if most_step <= step * (1 + 1e-9):
                del rising[link]
    return [rate_hz * (1 - 1e-9) for rate_hz in rates_hz]  # So that rounding overfills no node.
