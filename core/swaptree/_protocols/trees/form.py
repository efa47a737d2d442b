"""What makes the fields of a waiting or pipelined tree well formed."""

import math

from swaptree._model.tree import Tree, vertices
from swaptree._protocols.trees.stages import MAX_ROUNDS, raw_slots, rounds_of


def malformed_vertices(tree: Tree) -> str | None:
    """Return what is wrong with the fields that have an entry for each vertex, or None."""
    count = 2 * len(tree.leaf_depths) - 1
    for name in ("cutoffs_s", "rounds"):
        if getattr(tree, name) is not None and len(getattr(tree, name)) != count:
            return f"it needs {count} {name}, one for each vertex with the root first"
    if not all(s is None or 0 < s < math.inf for s in tree.cutoffs_s or ()):
        return "its cutoffs_s must be above 0, or null"
    return None


def malformed(tree: Tree) -> str | None:
    """Return what is wrong with the fields of a waiting or pipelined tree, or None."""
    links = len(tree.leaf_depths)
    if tree.order not in (None, "oldest", "newest"):
        return "its order must be oldest or newest"
    if fault := malformed_vertices(tree):
        return fault
    if tree.lanes is not None and (len(tree.lanes) != links or min(tree.lanes) < 1):
        return f"it needs {links} lanes of at least 1, one for each link"
    if tree.protocol == "waiting":
        if max(tree.lanes or (1,)) > 1 or any(rounds_of(tree)):
            return "a waiting link has one lane and no rounds: use the pipelined protocol"
        return None
    return _malformed_slots(tree)


def _malformed_slots(tree: Tree) -> str | None:
    """Return what is wrong with a pipelined tree's buffers, rounds and lanes together, or None."""
    links = len(tree.leaf_depths)
    below_root = 2 * links - 2
    if len(tree.buffers or ()) != below_root or min(tree.buffers or (1,)) < 1:
        return f"it needs {below_root} buffers of at least 1, one for each vertex but the root"
    if any(len(rounds) > MAX_ROUNDS or min(rounds, default=2) < 2 for rounds in rounds_of(tree)):
        return f"a round needs at least 2 slots to feed it, and a vertex has at most {MAX_ROUNDS}"
    for vertex, rounds in zip(vertices(tuple(tree.leaf_depths)), rounds_of(tree), strict=True):
        if rounds and tree.measure and (vertex.first == 0 or vertex.last == links):
            return "its demand has measure, so a vertex that reaches an end can have no rounds"
    for link, (lanes, slots) in enumerate(zip(tree.lanes or (), raw_slots(tree), strict=False)):
        if lanes > slots:
            ends = f"{tree.path[link]!r} - {tree.path[link + 1]!r}"
            return f"its link {ends} has {lanes} lanes, and only {slots} slots for its raw pairs"
    return None
