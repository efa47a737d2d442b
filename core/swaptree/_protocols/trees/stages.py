"""A tree as it runs: a *stage* for each link, each swap and each round of purification.

A vertex with rounds becomes a chain of stages. With the rounds (6, 3) and a buffer of 2, a link is

    link, 6 slots  -->  round, 3 slots  -->  round, 2 slots  -->  the swap above

Links and swaps keep their pre-order numbers, which key their random streams. So adding a round
changes no other stage's stream. The rounds are numbered after them.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from swaptree._model.tree import Tree, cutoff_of, vertices
from swaptree._protocols.edges import Producer
from swaptree._protocols.installation import Installation
from swaptree._protocols.sink import OUTLET, ROOT_WINDOW, Top

# The kinds of stage. They are plain numbers, because the kernel uses them too.
LINK = 0
SWAP = 1
ROUND = 2

MAX_ROUNDS = 8  # At one vertex. These already take 256 raw pairs for each that they give.


class Stage(NamedTuple):
    """A link, a swap or a round.

    Attributes:
        kind: LINK, SWAP or ROUND.
        producer: The stage as its parent sees it.
        children: The numbers of the stages whose pairs it takes.
        parent: The number of the stage that takes its pairs, or OUTLET.
        position: The place in the path of the node that runs it. A link or a round runs where its
            pairs are used, so that only the edges between swaps cross from one agent to another.
        lanes: A link's number of lanes, or 0 for another kind.
    """

    kind: int
    producer: Producer
    children: tuple[int, ...]
    parent: int
    position: int
    lanes: int


def rounds_of(tree: Tree) -> Sequence[Sequence[int]]:
    """Return, for each vertex, the slots that feed each of its purification rounds."""
    return tree.rounds or [()] * (2 * len(tree.leaf_depths) - 1)


def pipelined_memories(tree: Tree) -> list[int]:
    """Return the memories that a pipelined tree takes at each node: one at both ends of a slot."""
    # A root's pairs are delivered at once, unless the root is a link. Then each lane holds one.
    root_slots = 0
    if _is_bare_link(tree):
        root_slots = (tree.lanes or (1,))[0]
    shape = vertices(tuple(tree.leaf_depths))
    buffers = (root_slots, *(tree.buffers or ()))
    taken = [0] * len(tree.path)
    for vertex, slots, rounds in zip(shape, buffers, rounds_of(tree), strict=True):
        taken[vertex.first] += slots + sum(rounds)
        taken[vertex.last] += slots + sum(rounds)
    return taken


def raw_slots(tree: Tree) -> list[float]:
    """Return the slots for each link's raw pairs in a pipelined tree, which bound its lanes."""
    shape = vertices(tuple(tree.leaf_depths))
    buffers = (math.inf, *(tree.buffers or ()))  # A link that is the root has no buffer.
    return [
        (*rounds, slots)[0]
        for vertex, slots, rounds in zip(shape, buffers, rounds_of(tree), strict=True)
        if vertex.is_link
    ]


def in_order(installation: Installation) -> bool:
    """Return whether each stage must wait until the time of its last firing before its next.

    Slots can come back out of order. Without this rule, a swap may then fire earlier than the one
    before, by at most the delay of a swap. That is harmless, and the seeds of plans in version 1 of
    the format depend on it. So the rule holds only for what that version could not express.
    """
    tree = installation.tree
    is_capped_pipeline = tree.protocol == "pipelined" and tree.max_rate_hz
    return bool(
        any(installation.flights_s)
        or tree.order == "newest"
        or tree.cutoffs_s
        or tree.rounds
        or is_capped_pipeline
    )


def _is_bare_link(tree: Tree) -> bool:
    """Return whether the tree is one link with no purification."""
    return len(tree.path) == 2 and not rounds_of(tree)[0]


def _is_held(tree: Tree) -> bool:
    """Return whether the root's pair takes a memory of its own until it is delivered."""
    return tree.protocol == "waiting" or _is_bare_link(tree)


def _root_slots(tree: Tree) -> int:
    """Return the number of slots of the top stage."""
    if _is_held(tree):
        return (tree.lanes or (1,))[0]
    if tree.max_rate_hz:
        return 1  # The source holds the tree back through this slot.
    return ROOT_WINDOW


@functools.lru_cache(maxsize=256)
def stages(tree: Tree) -> tuple[Stage, ...]:
    """Return the stages of a tree, by their numbers."""
    shape = vertices(tree.leaf_depths)
    rounds = rounds_of(tree)
    lanes = tree.lanes or (1,) * len(tree.leaf_depths)
    buffers = (_root_slots(tree), *(tree.buffers or [1] * (len(shape) - 1)))
    # For each vertex, the numbers of its stages: its link or swap, and then its rounds.
    round_numbers = itertools.count(len(shape))
    chains = [[index, *(next(round_numbers) for _ in own)] for index, own in enumerate(rounds)]

    found: dict[int, Stage] = {}
    for index, (vertex, chain) in enumerate(zip(shape, chains, strict=True)):
        consumer = OUTLET
        consumer_position = 0
        if vertex.parent >= 0:
            consumer = vertex.parent
            consumer_position = shape[vertex.parent].middle
        parents = [*chain[1:], consumer]
        all_slots = (*rounds[index], buffers[index])
        for level, (number, parent, slots) in enumerate(
            zip(chain, parents, all_slots, strict=True)
        ):
            position = consumer_position
            own_lanes = 0
            children: tuple[int, ...] = ()
            if level > 0:
                kind = ROUND
                children = (chain[level - 1],)
            elif vertex.is_link:
                kind = LINK
                own_lanes = lanes[vertex.first]
            else:
                kind = SWAP
                children = (chains[vertex.left][-1], chains[vertex.right][-1])
                position = vertex.middle
            newest_is_taken = tree.order == "newest" and parent != OUTLET and slots > 1
            producer = Producer(
                vertex=number,
                first=vertex.first,
                last=vertex.last,
                slots=slots,
                lockstep=tree.protocol == "waiting",
                unordered=kind == ROUND or own_lanes > 1 or newest_is_taken,
                cutoff_s=cutoff_of(tree, index),
            )
            found[number] = Stage(kind, producer, children, parent, position, own_lanes)
    return tuple(found[number] for number in range(len(found)))


def top(tree: Tree) -> Top:
    """Return the stage whose pairs are delivered: the root, or its last round."""
    producer = next(stage.producer for stage in stages(tree) if stage.parent == OUTLET)
    return Top(producer, _is_held(tree))


def delay_s(installation: Installation, stage: Stage) -> float:
    """Return the time from a swap or a round until both ends know its outcome."""
    first = stage.producer.first
    last = stage.producer.last
    if stage.kind == SWAP:
        return installation.swap_delay_s(first, stage.position, last)
    # In a round, each end has to hear from the other.
    return installation.swap_delay_s(first, first, last)


def depolarizing(installation: Installation, stage: Stage) -> float:
    """Return the error of a swap, or the error that each input of a round passes through."""
    errors = installation.swap_depolarizing
    if stage.kind == SWAP:
        return errors[stage.position]
    return (errors[stage.producer.first] + errors[stage.producer.last]) / 2
