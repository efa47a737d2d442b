"""The slots of a tree's vertices, and the memories that they take."""

from collections.abc import Sequence

from swaptree._model.tree import vertices


def memories_by_node(leaf_depths: tuple[int, ...], buffers: Sequence[int] | None) -> list[int]:
    """With no buffers the tree is waiting, and holds one memory at each end of each link."""
    if buffers is None:
        return [1, *[2] * (len(leaf_depths) - 1), 1]
    taken = [0] * (len(leaf_depths) + 1)
    for vertex, slots in zip(vertices(leaf_depths)[1:], buffers, strict=True):
        taken[vertex.first] += slots
        taken[vertex.last] += slots
    return taken
