"""The boxes of a tree whose swaps have an order, with what is set at each vertex."""

from collections.abc import Sequence

from swaptree._model.tree import Tree, vertices
from swaptree._protocols.installation import Installation
from swaptree._protocols.rules import Box
from swaptree._protocols.trees.stages import rounds_of


def boxes(installation: Installation, swaps_hz: Sequence[float]) -> list[Box]:
    tree, found, links_hz = installation.tree, [], installation.link_rates_hz
    for index, vertex in enumerate(vertices(tree.leaf_depths)):
        is_link = vertex.left < 0
        notes = (_link_notes(tree, vertex.first) if is_link else {}) | _vertex_notes(tree, index)
        rate_hz = links_hz[vertex.first] if is_link and index else swaps_hz[index]
        words, marks = tuple(notes), "\n".join(notes.values())
        found.append(Box(*vertex[:3], vertex.parent, rate_hz, words, marks))
    return found


def _link_notes(tree: Tree, link: int) -> dict[str, str]:
    """In words, and as a mark."""
    notes = {}
    if tree.lanes and (lanes := tree.lanes[link]) > 1:
        notes[f"{lanes} lanes"] = f"{lanes} lanes"
    if tree.bright_states and (bright := tree.bright_states[link]):
        ends = "/".join(f"{u:.2g}" for u in (bright if isinstance(bright, tuple) else (bright,)))
        notes[f"bright state {ends}"] = f"\u03b1 {ends}"
    return notes


def _vertex_notes(tree: Tree, index: int) -> dict[str, str]:
    notes, fed = {}, rounds_of(tree)[index]
    kept = tree.buffers[index - 1 : index] if tree.buffers and index else ()
    words = [f"{slots} slots into a round" for slots in fed] + [f"buffer {n}" for n in kept]
    if words:
        notes[", ".join(words)] = f"[{'>'.join(map(str, (*fed, *kept)))}{'>' * (not kept)}]"
    if tree.cutoffs_s and (cutoff_s := tree.cutoffs_s[index]):
        notes[f"cutoff {cutoff_s:.3g} s"] = f"\u2264{1e3 * cutoff_s:.3g} ms"
    return notes
