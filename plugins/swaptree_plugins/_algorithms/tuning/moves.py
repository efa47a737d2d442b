"""The grid of designs that the local search starts from, and the moves that it then tries.

A move is a function from a design to a slightly different one. It names the vertices that it
changes by their two ends on the path, so it can also be applied after other moves. A vertex's
*level* here is the least height of a tree over its links: 0 for a link, 1 for a swap of two.
"""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from swaptree import Demand, Network
from swaptree_plugins._algorithms.tuning.designs import (
    CHOICES,
    PROTOCOLS,
    Design,
    Vertex,
    in_preorder,
    shaped,
    three_digits,
)

Move = Callable[[Design], Design]
Change = Callable[[Vertex], Vertex]
Span = tuple[int, int]  # A vertex, by its two ends on the path.

MOST_BRIGHT = 0.5  # The highest bright state that a tree may have.
_MOST_ROUNDS = 4  # At one vertex. These already take 16 raw pairs for each that they give.
# Fewer pairs flow through a swap's buffer than through a link's, and through each round than
# through the one before. So each starts with this share of the weight.
_UPPER_WEIGHT = 0.5
_LONGEST_LIFE = 10  # In age limits. With no decay, cutoffs beyond this could have no effect.

# The grid. A pair loses about the sum of its links' bright states in fidelity, and these sums span
# what is useful.
_GRID_BRIGHT_SUMS = (0.03, 0.12, 0.4)
# The cutoffs of links, as shares of a pair's life, without and with rounds. A swap's pair is dearer
# to replace, so it may wait longer by the factor.
_GRID_CUTOFFS = (0.006, 0.025, 0.08)
_GRID_CUTOFFS_WITH_ROUNDS = (0.03,)
_SWAP_CUTOFF_FACTOR = 2.5
_GRID_LINK_ROUNDS = 3

# The moves. A weight, a cutoff or a bright state is multiplied by one of these. The step has to be
# large for its effect to show above the noise of a short sample.
_FACTORS = (0.6, 1.6)
_FINE_BRIGHT_FACTORS = (0.85, 1.18)
_FIRST_CUTOFF = 0.1  # Of a pair's life. A cutoff far above the usual wait would change nothing.
_TILTS = (0.0, 0.5, 1.0)
_WIDTH_FACTOR = 4
_MOST_WIDTH = 1024
# In a tree with this many vertices or more, coarse moves rotate only the swaps near the top.
# Those span more links than the number of vertices divided by the second constant.
_MANY_VERTICES = 16
_NEAR_TOP = 6

_ALL_STAGES = slice(None)
_AFTER_ROUNDS = slice(1, None)


class Scope(NamedTuple):
    """What is worth trying on one path.

    Attributes:
        life_s: About how long a stored pair lasts. Useful cutoffs are a few hundredths of that.
        quality_counts: Whether key or a fidelity is wanted. Otherwise cutoffs and rounds only cost.
        has_bright_states: Whether any link's bright states are free to choose, and worth choosing.
    """

    life_s: float
    quality_counts: bool
    has_bright_states: bool


def scope_of(line: Network, demand: Demand, quality_counts: bool) -> Scope:
    """Return the scope for a demand on a path."""
    nodes = list(line.nodes.values())
    storing = nodes[1:-1] if demand.measure else nodes
    decay_hz = 0.0
    for node in storing:
        noise = node.noise
        decay_hz += noise.depolarizing_rate_hz + noise.dephasing_rate_hz + 1 / noise.t1_s
    # A link attempts fastest when it has its nodes to itself, as in a sequential tree.
    fastest_hz = max(line.design(list(line.nodes), protocol="sequential").attempt_rates_hz)
    decay_hz += sum(fastest_hz / node.attempts_to_dephase for node in nodes[1:-1])
    # A pair has two qubits, each of which decays at the mean rate of the nodes.
    life_s = min(len(nodes) / (2 * decay_hz or 1e-9), _LONGEST_LIFE * line.limits.max_age_s)
    has_bright_states = quality_counts and any(link.bright_ratio for link in line.links)
    return Scope(life_s, quality_counts, has_bright_states)


# Finding and changing vertices.


def _spans(design: Design) -> list[Span]:
    """Return the span of each vertex, with the root first."""
    return [(each.first, each.last) for each in in_preorder(design.root)]


def _level(span: Span) -> int:
    first, last = span
    return (last - first - 1).bit_length()


def _links(spans: Sequence[Span]) -> list[Span]:
    return [span for span in spans if _level(span) == 0]


def _swaps(spans: Sequence[Span]) -> list[Span]:
    return [span for span in spans if _level(span) > 0]


def _by_level(spans: Sequence[Span]) -> list[list[Span]]:
    return [list(group) for _, group in itertools.groupby(sorted(spans, key=_level), _level)]


def _changed(vertex: Vertex, spans: Collection[Span], change: Change, first: int = 0) -> Vertex:
    """Apply a change to each vertex of a subtree that has one of these spans, bottom up."""
    children = []
    start = first
    for child in vertex.children:
        children.append(_changed(child, spans, change, start))
        start += child.links
    last = max(start, first + 1)
    vertex = vertex._replace(children=tuple(children))
    if (first, last) in spans:
        return change(vertex)
    return vertex


def _at(spans: Collection[Span], change: Change) -> Move:
    """Return the move that makes a change at these vertices."""
    return lambda design: design._replace(root=_changed(design.root, spans, change))


# The changes to one vertex.


def _scale_weights(factor: float, stages: slice, vertex: Vertex) -> Vertex:
    weights = list(vertex.weights)
    weights[stages] = [weight * factor for weight in weights[stages]]
    return vertex._replace(weights=tuple(weights))


def _set_cutoff(cutoff_s: float, vertex: Vertex) -> Vertex:
    return vertex._replace(cutoff_s=cutoff_s)


def _scale_cutoff(factor: float, life_s: float, vertex: Vertex) -> Vertex:
    """Scale a cutoff. Shortening none gives a first one, and one past a pair's life is dropped."""
    if vertex.cutoff_s is None:
        if factor >= 1:
            return vertex
        return vertex._replace(cutoff_s=life_s * _FIRST_CUTOFF * factor)
    cutoff_s = three_digits(vertex.cutoff_s * factor)
    if cutoff_s >= life_s:
        return vertex._replace(cutoff_s=None)
    return vertex._replace(cutoff_s=cutoff_s)


def _set_bright(bright: float, vertex: Vertex) -> Vertex:
    return vertex._replace(bright=bright)


def _scale_bright(factor: float, vertex: Vertex) -> Vertex:
    if vertex.bright is None:
        return vertex
    return vertex._replace(bright=min(three_digits(vertex.bright * factor), MOST_BRIGHT))


def _add_round(vertex: Vertex) -> Vertex:
    if vertex.rounds >= _MOST_ROUNDS:
        return vertex
    return vertex._replace(weights=(*vertex.weights, vertex.weights[-1] * _UPPER_WEIGHT))


def _remove_round(vertex: Vertex) -> Vertex:
    if not vertex.rounds:
        return vertex
    return vertex._replace(weights=vertex.weights[:-1])


def _rotate(side: int, vertex: Vertex) -> Vertex:
    """Make the swap of one child, 0 or 1, come after this vertex's own and not before it."""
    if not vertex.children or not vertex.children[side].children:
        return vertex
    left, right = vertex.children
    if side == 0:  # ((a b) c) becomes (a (b c)).
        a, b = left.children
        return vertex._replace(children=(a, left._replace(children=(b, right))))
    b, c = right.children  # (a (b c)) becomes ((a b) c).
    return vertex._replace(children=(right._replace(children=(left, b)), c))


def with_scaled_cutoffs(design: Design, factor: float) -> Design:
    """Return the design with all the cutoffs that it has multiplied by a factor."""

    def scale(vertex: Vertex) -> Vertex:
        if not vertex.cutoff_s:
            return vertex
        return _scale_cutoff(factor, math.inf, vertex)

    return _at(_spans(design), scale)(design)


# The grid.


def grid(shapes: Sequence[Sequence[int]], scope: Scope) -> Iterator[Design]:
    """Yield a coarse grid of designs: protocols, shapes, rounds, cutoffs and bright states."""
    links = [(first, first + 1) for first in range(len(shapes[0]))]
    for design in _grid_without_bright_states(shapes, scope):
        if not scope.has_bright_states:
            yield design
            continue
        for total in _GRID_BRIGHT_SUMS:
            bright = three_digits(total / len(links))
            yield _at(links, functools.partial(_set_bright, bright))(design)


def _grid_without_bright_states(shapes: Sequence[Sequence[int]], scope: Scope) -> Iterator[Design]:
    """Yield each protocol on each shape. Only the first shape is also tried with rounds."""
    for protocol in PROTOCOLS:
        if not CHOICES[protocol].shape:
            yield Design(shaped(shapes[0]), protocol)
    with_shape = [protocol for protocol in PROTOCOLS if CHOICES[protocol].shape]
    with_shape.sort(key=lambda protocol: not CHOICES[protocol].buffers)  # In a tie, buffers win.

    for number, depths in enumerate(shapes):
        plain = Design(shaped(depths))
        lighter = functools.partial(_scale_weights, _UPPER_WEIGHT, _ALL_STAGES)
        plain = _at(_swaps(_spans(plain)), lighter)(plain)
        for protocol in with_shape:
            yield from _with_grid_cutoffs(plain._replace(protocol=protocol), scope, _GRID_CUTOFFS)
        if scope.quality_counts and number == 0:
            for purified in _with_grid_rounds(plain):
                yield from _with_grid_cutoffs(purified, scope, _GRID_CUTOFFS_WITH_ROUNDS)


def _with_grid_rounds(plain: Design) -> Iterator[Design]:
    """Yield designs with ever more rounds on the links, and with one more on a level of swaps."""
    spans = _spans(plain)
    links = _links(spans)
    swaps = _swaps(spans)
    design = plain
    for link_rounds in range(_GRID_LINK_ROUNDS):
        for level in _by_level(swaps):
            yield _at(level, _add_round)(design)
        more = _at(links, _add_round)(design)
        yield more
        if link_rounds == 1:  # This is nested purification: a round at each vertex below the root.
            yield _at(swaps[1:], _add_round)(design)
        design = more


def _with_grid_cutoffs(design: Design, scope: Scope, shares: Sequence[float]) -> Iterator[Design]:
    """Yield the design, and where quality counts also with cutoffs at these shares of a life."""
    yield design
    if not scope.quality_counts or not design.choices.cutoffs:
        return
    spans = _spans(design)
    for share in shares:
        at_links_s = three_digits(share * scope.life_s)
        at_swaps_s = three_digits(share * scope.life_s * _SWAP_CUTOFF_FACTOR)
        cut = _at(_links(spans), functools.partial(_set_cutoff, at_links_s))(design)
        yield _at(_swaps(spans)[1:], functools.partial(_set_cutoff, at_swaps_s))(cut)


# The moves.


def moves(design: Design, scope: Scope, fine: bool) -> Iterator[Move]:
    """Yield the moves to try. A `fine` one changes one vertex, and a coarse one a whole level."""
    spans = _spans(design)
    if scope.has_bright_states:
        yield from _bright_moves(_links(spans), fine)
    if not fine:
        yield from _whole_design_moves(design, spans)
    if not design.choices.shape:
        return
    if fine:
        groups = [[span] for span in spans]
    else:
        groups = [*_by_level(spans), spans, _swaps(spans[1:])]
    changes = _vertex_changes(design, scope, fine)
    for group, change in itertools.product(groups, changes):
        yield _at(group, change)


def _bright_moves(links: list[Span], fine: bool) -> Iterator[Move]:
    """Yield moves that scale the bright states of all links, and if `fine` also of each one."""
    groups = [links]
    factors = _FACTORS
    if fine:
        groups += [[link] for link in links]
        factors = _FINE_BRIGHT_FACTORS
    for group, factor in itertools.product(groups, factors):
        yield _at(group, functools.partial(_scale_bright, factor))


def _whole_design_moves(design: Design, spans: Sequence[Span]) -> Iterator[Move]:
    """Yield the coarse moves of the tilt, the shape, the order and the width."""
    can = design.choices
    if not can.links_take_turns:
        for tilt in _TILTS:
            yield functools.partial(Design._replace, tilt=tilt)
    if can.shape:
        for (first, last), side in itertools.product(_swaps(spans), (0, 1)):
            if len(spans) < _MANY_VERTICES or last - first > len(spans) / _NEAR_TOP:
                yield _at([(first, last)], functools.partial(_rotate, side))
    if can.buffers:
        if design.order == "newest":
            yield functools.partial(Design._replace, order="oldest")
        else:
            yield functools.partial(Design._replace, order="newest")
        for width in (design.width / _WIDTH_FACTOR, min(design.width * _WIDTH_FACTOR, _MOST_WIDTH)):
            yield functools.partial(Design._replace, width=width)


def _vertex_changes(design: Design, scope: Scope, fine: bool) -> list[Change]:
    """Return the changes that are worth trying at a vertex, under this design's protocol."""
    can = design.choices
    changes: list[Change] = []
    if can.buffers:
        for factor, stages in itertools.product(_FACTORS, (_ALL_STAGES, _AFTER_ROUNDS)):
            changes.append(functools.partial(_scale_weights, factor, stages))
    if can.buffers and scope.quality_counts:
        changes += [_add_round, _remove_round]
    if can.cutoffs and scope.quality_counts:
        changes += [functools.partial(_scale_cutoff, factor, scope.life_s) for factor in _FACTORS]
    if fine:
        changes += [functools.partial(_rotate, side) for side in (0, 1)]
    return changes
