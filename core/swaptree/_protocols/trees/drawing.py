"""The boxes that show a tree whose swaps have an order, with what is set at each vertex."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from swaptree._model.tree import Tree, vertices
from swaptree._protocols.installation import Installation
from swaptree._protocols.rules import Box
from swaptree._protocols.trees.stages import rounds_of


class _Setting(NamedTuple):
    """Something that is set at a vertex: `words` for the terminal, and a `mark` for a plot."""

    words: str
    mark: str


def boxes(installation: Installation, swaps_hz: Sequence[float]) -> list[Box]:
    """Return a box for each vertex. `swaps_hz` has a rate for each, which links below ignore."""
    tree = installation.tree
    found = []
    for index, vertex in enumerate(vertices(tree.leaf_depths)):
        settings: list[_Setting] = []
        rate_hz = swaps_hz[index]
        if vertex.is_link:
            settings += _link_settings(tree, vertex.first)
            if vertex.parent >= 0:
                rate_hz = installation.link_rates_hz[vertex.first]
        settings += _vertex_settings(tree, index)
        words = tuple(setting.words for setting in settings)
        mark = "\n".join(setting.mark for setting in settings)
        found.append(
            Box(vertex.first, vertex.middle, vertex.last, vertex.parent, rate_hz, words, mark)
        )
    return found


def _link_settings(tree: Tree, link: int) -> Iterator[_Setting]:
    """Yield a link's lanes and its bright states, where it has any."""
    if tree.lanes and tree.lanes[link] > 1:
        words = f"{tree.lanes[link]} lanes"
        yield _Setting(words, words)
    if tree.bright_states and (bright := tree.bright_states[link]):
        if not isinstance(bright, tuple):
            ends = f"{bright:.2g}"
        else:
            ends = "/".join(f"{end:.2g}" for end in bright)
        yield _Setting(f"bright state {ends}", f"\N{GREEK SMALL LETTER ALPHA} {ends}")


def _vertex_settings(tree: Tree, index: int) -> Iterator[_Setting]:
    """Yield a vertex's slots and its cutoff, where it has any.

    The mark "[6>3>2]" is two purification rounds, which 6 and 3 slots feed, and then a buffer of 2.
    """
    rounds = rounds_of(tree)[index]
    words = [f"{slots} slots into a round" for slots in rounds]
    mark = "".join(f"{slots}>" for slots in rounds)
    if tree.buffers and index > 0:
        words.append(f"buffer {tree.buffers[index - 1]}")
        mark += str(tree.buffers[index - 1])
    if words:
        yield _Setting(", ".join(words), f"[{mark}]")
    if tree.cutoffs_s and (cutoff_s := tree.cutoffs_s[index]):
        mark = f"\N{LESS-THAN OR EQUAL TO}{1e3 * cutoff_s:.3g} ms"
        yield _Setting(f"cutoff {cutoff_s:.3g} s", mark)
