"""A tree as it runs: its links and swaps, and a stage of its own for each round of purification.

Links and swaps keep their pre-order index, which keys their random streams. Rounds follow them.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from swaptree._model.tree import Tree, vertices
from swaptree._protocols.edges import Supply
from swaptree._protocols.installation import Installation
from swaptree._protocols.sink import OUTLET, ROOT_WINDOW, Top

LINK, SWAP, ROUND = range(3)
MAX_ROUNDS = 8


class Stage(NamedTuple):
    """`position` is the place on the path of the node that runs it."""

    kind: int
    supply: Supply
    children: tuple[int, ...]
    parent: int
    position: int
    lanes: int


def rounds_of(tree: Tree) -> Sequence[Sequence[int]]:
    return tree.rounds or [()] * (2 * len(tree.leaf_depths) - 1)


def memories_by_node(tree: Tree) -> list[int]:
    """A slot costs a memory at both its ends. A waiting tree reuses those of its links."""
    links = len(tree.leaf_depths)
    if tree.protocol == "waiting":
        return [1, *[2] * (links - 1), 1]
    taken, rounds = [0] * (links + 1), rounds_of(tree)
    own = (tree.lanes or (1,))[0] if links == 1 and not rounds[0] else 0
    shape = vertices(tuple(tree.leaf_depths))
    for vertex, slots, fed in zip(shape, (own, *(tree.buffers or ())), rounds, strict=True):
        taken[vertex.first] += slots + sum(fed)
        taken[vertex.last] += slots + sum(fed)
    return taken


def raw_slots(tree: Tree) -> list[float]:
    """For each link of a pipelined tree, the slots for its raw pairs, which bound its lanes."""
    each = zip(
        vertices(tuple(tree.leaf_depths)),
        (math.inf, *(tree.buffers or ())),
        rounds_of(tree),
        strict=True,
    )
    return [fed[0] if fed else slots for vertex, slots, fed in each if vertex.left < 0]


def in_order(installation: Installation) -> bool:
    """Whether a vertex never fires before it last did.

    Slots can come back out of order. In a tree of the first format, without light, a swap may then
    precede the last by up to the time of a swap, and saved seeds depend on that.
    """
    tree = installation.tree
    capped = tree.protocol == "pipelined" and tree.max_rate_hz
    return bool(
        any(installation.flights_s)
        or tree.order == "newest"
        or tree.cutoffs_s
        or tree.rounds
        or capped
    )


def _is_held(tree: Tree) -> bool:
    """Whether the root's pair takes a memory of its own until it is delivered."""
    return tree.protocol == "waiting" or (len(tree.path) == 2 and not rounds_of(tree)[0])


@functools.lru_cache(maxsize=256)
def stages(tree: Tree) -> tuple[Stage, ...]:
    """A link or a round runs where its pairs are used, so that only swaps' edges cross nodes."""
    shape, rounds, waiting = vertices(tree.leaf_depths), rounds_of(tree), tree.protocol == "waiting"
    lanes = tree.lanes or (1,) * len(tree.leaf_depths)
    root_slots = lanes[0] if _is_held(tree) else 1 if tree.max_rate_hz else ROOT_WINDOW
    buffers = (root_slots, *(tree.buffers or [1] * (len(shape) - 1)))
    chains, count = [], len(shape)  # For each vertex, its stages from the raw one up.
    for index, fed in enumerate(rounds):
        chains.append([index, *range(count, count + len(fed))])
        count += len(fed)
    found: dict[int, Stage] = {}
    for index, (vertex, chain) in enumerate(zip(shape, chains, strict=True)):
        cutoff_s = (tree.cutoffs_s[index] if tree.cutoffs_s else None) or math.inf
        user = shape[vertex.parent].middle if index else 0
        parents = [*chain[1:], vertex.parent if index else OUTLET]
        for level, slots in enumerate((*rounds[index], buffers[index])):
            kind = ROUND if level else LINK if vertex.left < 0 else SWAP
            width = lanes[vertex.first] if kind == LINK else 0
            chosen = tree.order == "newest" and parents[level] != OUTLET and slots > 1
            patient = kind == ROUND or width > 1 or chosen
            supply = Supply(
                chain[level], vertex.first, vertex.last, slots, waiting, patient, cutoff_s
            )
            children = tuple(chain[level - 1 : level])
            if kind == SWAP:
                children = (chains[vertex.left][-1], chains[vertex.right][-1])
            position = vertex.middle if kind == SWAP else user
            found[chain[level]] = Stage(kind, supply, children, parents[level], position, width)
    return tuple(found[index] for index in range(count))


def top(tree: Tree) -> Top:
    return Top(next(s.supply for s in stages(tree) if s.parent == OUTLET), _is_held(tree))


def delay_s(installation: Installation, stage: Stage) -> float:
    """From a swap or a round until its outcome is known."""
    first, last = stage.supply.first, stage.supply.last
    return installation.swap_delay_s(first, stage.position if stage.kind == SWAP else first, last)


def depolarizing(installation: Installation, stage: Stage) -> float:
    """The noise of a swap, or that which each input of a round passes."""
    noise = installation.swap_depolarizing
    if stage.kind == SWAP:
        return noise[stage.position]
    return (noise[stage.supply.first] + noise[stage.supply.last]) / 2
