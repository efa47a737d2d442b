r"""A swapping tree, and the shape that its leaf depths fix.

The leaves of a swapping tree are the links of a path, in order. Each inner vertex is a swap, which
joins the pairs of its two children into one longer pair. The root's pairs join the path's ends.

The depth of each leaf is enough to fix the shape. On the path A-B-C-D, the depths (2, 2, 1) mean
that B swaps first and C second:

            A-D              vertex 0, the swap at C
           /   \
         A-C    C-D          vertex 1, the swap at B, and vertex 4, a link
        /   \
      A-B   B-C              vertices 2 and 3, links

Vertices are numbered in pre-order: a vertex, then its left subtree, then its right subtree. A
*place* is an index into the path, so link k joins the places k and k + 1.
"""

import collections
import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from swaptree._errors import InputError
from swaptree._model.qkd import Qkd
from swaptree._model.records import Link

PlannedProtocol = Literal["waiting", "pipelined", "asap", "sequential"]  # A user can ask for these.
Protocol = Literal[PlannedProtocol, "waitless"]
Order = Literal["oldest", "newest"]
BrightState = float | tuple[float, float] | None  # Two are in the order of the path.
Loads = Sequence[tuple[float, float]]  # For each link, the `attempt_load` at its two ends.

MAX_DEPTH = 60  # Positions in a tree are multiples of 2^-depth, and must fit 64 bits.


@dataclass(frozen=True, slots=True, kw_only=True)
class Tree:
    """A path, the order of the swaps along it, and what it is predicted to deliver.

    Make one with `Network.tree` or `Network.design`. The planner fills in `id` and `demand`. The
    fields that have an entry for each vertex are in pre-order: the root, then its left subtree,
    then its right subtree.

    Attributes:
        id: The tree's name in its plan, such as "t1".
        demand: The id of the demand that it serves.
        source: The first node of the path.
        destination: The last node of the path.
        protocol: How it runs: "waiting", "pipelined", "asap", "sequential" or "waitless".
        path: The names of its nodes, in order.
        leaf_depths: For each link, the number of swaps that its pair goes through. This fixes the
            order of the swaps.
        attempt_rates_hz: For each link, its attempts a second while it is attempting.
        rate_hz: The predicted pairs a second.
        fidelity: The predicted mean fidelity of those pairs.
        age_s: The predicted time for which a qubit is stored, in seconds.
        buffers: For a pipelined tree, the number of pairs that each vertex below the root can hold.
        sublinks: For a waitless tree, the number of parallel channels on each link.
        max_rate_hz: The most pairs a second that the source lets through, or None.
        lanes: For each link, the number of multiplexed memories that attempt side by side.
        order: Whether a swap takes the "oldest" or the "newest" pair from a buffer.
        cutoffs_s: For each vertex, the longest that its pair may wait, in seconds, or None for no
            cutoff.
        rounds: For each vertex, its purification rounds. Each is given by the number of pairs
            that can wait for it.
        bright_states: For each single-click link, the population of the state that emits: one
            number, or one for each end in the order of the path. None keeps the link's own.
        measure: Whether the two ends measure their qubits at once, as its demand says.
        bit_error: The predicted quantum bit error rate (QBER) in the Z basis, with the errors of
            the two ends' readout.
        phase_error: The predicted QBER in the X basis.
        secret_key_rate_hz: The predicted secret bits a second that it would give alone, by the
            scenario's `qkd`.
        sampled_rate_hz: The pairs a second in a short simulation, if that differs from `rate_hz`
            by more than 10%. Otherwise it is None.
    """

    id: str = ""
    demand: str = ""
    source: str
    destination: str
    protocol: Protocol = "waiting"
    path: tuple[str, ...]
    leaf_depths: tuple[int, ...]
    attempt_rates_hz: tuple[float, ...]
    rate_hz: float = 0.0
    fidelity: float = 0.0
    age_s: float = 0.0
    buffers: tuple[int, ...] | None = None
    sublinks: int | None = None
    max_rate_hz: float | None = None
    lanes: tuple[int, ...] | None = None
    order: Order | None = None
    cutoffs_s: tuple[float | None, ...] | None = None
    rounds: tuple[tuple[int, ...], ...] | None = None
    bright_states: tuple[BrightState, ...] | None = None
    measure: bool = False
    bit_error: float = 0.5
    phase_error: float = 0.5
    secret_key_rate_hz: float = 0.0
    sampled_rate_hz: float | None = None
    # The number of pairs in the sample that gave the predictions, or 0 if a formula gave them.
    _sampled_pairs: int = field(default=0, repr=False, compare=False)
    # The settings under which its key was predicted.
    _qkd: Qkd = field(default=Qkd(), repr=False, compare=False)

    @property
    def secret_fraction(self) -> float:
        """The predicted secret bits in a pair. A value below 0 says how far off any key is."""
        return self._qkd.secret_fraction(self.rate_hz, self.bit_error, self.phase_error)


def waits_for_heralds(path: Sequence[str], measure: bool) -> bool:
    """Return whether a tree's memories must hold their qubits until each attempt is answered.

    A single link whose ends both measure stores nothing, so it can attempt again at once.
    """
    return len(path) > 2 or not measure


class Vertex(NamedTuple):
    """One vertex of a tree's shape. A link has -1 for `middle`, `left` and `right`.

    Attributes:
        first: The place of the node at which its pair starts.
        middle: The place of the node that makes its swap.
        last: The place of the node at which its pair ends.
        depth: The number of swaps above it, which is 0 for the root.
        parent: The number of the vertex that uses its pairs, or -1 for the root.
        left: The number of the child that reaches from `first` to `middle`.
        right: The number of the child that reaches from `middle` to `last`.
    """

    first: int
    middle: int
    last: int
    depth: int
    parent: int
    left: int
    right: int

    @property
    def is_link(self) -> bool:
        return self.left < 0


@functools.lru_cache(maxsize=4096)
def vertices(leaf_depths: tuple[int, ...]) -> tuple[Vertex, ...]:
    """Return the vertices in pre-order. Raises ValueError if no binary tree has these depths."""
    found: dict[int, Vertex] = {}
    wrong = ValueError(f"no binary tree has the leaf depths {list(leaf_depths)}")

    def build(index: int, first: int, depth: int, parent: int) -> int:
        """Add vertex `index` and its subtree, which starts at `first`. Return where it ends."""
        if first >= len(leaf_depths) or not depth <= leaf_depths[first] <= MAX_DEPTH:
            raise wrong
        if leaf_depths[first] == depth:
            found[index] = Vertex(first, -1, first + 1, depth, parent, -1, -1)
            return first + 1
        middle = build(index + 1, first, depth + 1, index)
        # The left subtree has k = middle - first links, and so 2k - 1 vertices.
        right = index + 2 * (middle - first)
        last = build(right, middle, depth + 1, index)
        found[index] = Vertex(first, middle, last, depth, parent, index + 1, right)
        return last

    if build(0, 0, 0, -1) != len(leaf_depths):
        raise wrong
    return tuple(found[index] for index in range(len(found)))


def balanced_depths(links: int) -> tuple[int, ...]:
    """Return the leaf depths of the balanced tree. Each swap gives its left side the odd link."""
    if links <= 1:
        return (0,) * links
    halves = balanced_depths((links + 1) // 2) + balanced_depths(links // 2)
    return tuple(depth + 1 for depth in halves)


def mean_fidelity(trees: Sequence[Tree]) -> float | None:
    """Return the predicted mean fidelity of all these trees' pairs, or None if they give none."""
    rate_hz = sum(tree.rate_hz for tree in trees)
    if not rate_hz:
        return None
    return sum(tree.rate_hz * tree.fidelity for tree in trees) / rate_hz


def mean_errors(trees: Sequence[Tree]) -> tuple[float, float]:
    """Return the QBER in the Z and X bases of all these trees' pairs, which must give some."""
    rate_hz = sum(tree.rate_hz for tree in trees)
    bit_error = sum(tree.rate_hz * tree.bit_error for tree in trees) / rate_hz
    phase_error = sum(tree.rate_hz * tree.phase_error for tree in trees) / rate_hz
    return bit_error, phase_error


def pooled_secret_fraction(trees: Sequence[Tree]) -> float:
    """Return the secret fraction if all these trees' pairs make one key, as a demand's do.

    It is not clipped at 0. The trees must give some pairs.
    """
    rate_hz = sum(tree.rate_hz for tree in trees)
    return trees[0]._qkd.secret_fraction(rate_hz, *mean_errors(trees))


def key_rate_hz(trees: Sequence[Tree]) -> float:
    """Return the secret bits a second if all these trees' pairs make one key."""
    rate_hz = sum(tree.rate_hz for tree in trees)
    if not rate_hz:
        return 0.0
    return trees[0]._qkd.key_rate_hz(rate_hz, *mean_errors(trees))


def with_predictions(
    tree: Tree, qkd: Qkd, rate_hz: float, age_s: float, zz: float, xx: float, fidelity: float
) -> Tree:
    """Return the tree with these predictions. `zz` and `xx` are the correlations as read out."""
    bit_error = (1 - zz) / 2
    phase_error = (1 - xx) / 2
    return replace(
        tree,
        rate_hz=rate_hz,
        age_s=age_s,
        fidelity=fidelity,
        bit_error=bit_error,
        phase_error=phase_error,
        secret_key_rate_hz=qkd.key_rate_hz(rate_hz, bit_error, phase_error),
        sampled_rate_hz=None,
        _qkd=qkd,
    )


def at_rate(tree: Tree, rate_hz: float) -> Tree:
    """Return the tree with another predicted rate, and with pairs of the same quality."""
    if rate_hz == tree.rate_hz:
        return tree
    key_hz = tree._qkd.key_rate_hz(rate_hz, tree.bit_error, tree.phase_error)
    return replace(tree, rate_hz=rate_hz, secret_key_rate_hz=key_hz)


def cutoff_of(tree: Tree, vertex: int) -> float:
    """Return the cutoff of a vertex in seconds, which is infinite if it has none."""
    if not tree.cutoffs_s:
        return math.inf
    return tree.cutoffs_s[vertex] or math.inf


def attempts_by_node(
    attempt_rates_hz: Sequence[float],
    loads: Loads,
    together: Callable[[float, float], float] = operator.add,
) -> list[float]:
    """Return the attempts a second that a path's links take at each of its nodes.

    `together` combines what a node's two links take. They add up, unless they take turns.
    """
    taken_hz = []
    previous_link_hz = 0.0
    for rate_hz, (first_load, last_load) in zip(attempt_rates_hz, loads, strict=True):
        taken_hz.append(together(previous_link_hz, rate_hz * first_load))
        previous_link_hz = rate_hz * last_load
    return [*taken_hz, previous_link_hz]


def as_run(tree: Tree, place: int, link: Link) -> Link:
    """Return the link at this place of the path as the tree runs it, with its bright states."""
    if not tree.bright_states:
        return link
    bright = tree.bright_states[place]
    if bright is None:
        return link
    if not isinstance(bright, tuple):
        return link.with_bright_states(bright, bright)
    if link.a == tree.path[place]:
        return link.with_bright_states(*bright)
    return link.with_bright_states(*reversed(bright))


def bare(tree: Tree, leaf_depths: Sequence[int] | None) -> Tree:
    """Return an outline of this shape that keeps the path, demand and bright states of `tree`."""
    return replace(
        outline(tree.path, leaf_depths),
        demand=tree.demand,
        bright_states=tree.bright_states,
        measure=tree.measure,
    )


def trees_by_demand(trees: Iterable[Tree]) -> dict[str, list[Tree]]:
    """Return the trees of each demand, in their order. An id with no tree gives an empty list."""
    grouped: dict[str, list[Tree]] = collections.defaultdict(list)
    for tree in trees:
        grouped[tree.demand].append(tree)
    return grouped


def rates_by_demand(trees: Iterable[Tree]) -> dict[str, float]:
    """Return the predicted pairs a second of each demand. An id with no tree gives 0."""
    rates: dict[str, float] = collections.defaultdict(float)
    for tree in trees:
        rates[tree.demand] += tree.rate_hz
    return rates


def outline(path: Sequence[str], leaf_depths: Sequence[int] | None) -> Tree:
    """Return a waiting tree with only a path and a shape, which is balanced if none is given.

    Raises:
        InputError: If the depths do not make a tree over this path.
    """
    if len(path) < 2:
        raise InputError("a tree's path needs at least two nodes")
    links = len(path) - 1
    if leaf_depths is None:
        leaf_depths = balanced_depths(links)
    depths = tuple(map(int, leaf_depths))
    if len(depths) != links:
        raise InputError(f"a path of {links} links needs {links} leaf depths, not {len(depths)}")
    try:
        vertices(depths)
    except ValueError as error:
        raise InputError(str(error)) from None
    return Tree(
        source=path[0],
        destination=path[-1],
        path=tuple(path),
        leaf_depths=depths,
        attempt_rates_hz=(),
    )
