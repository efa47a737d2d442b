"""A swapping tree, and the shape that its leaf depths fix."""

import collections
import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from swaptree._errors import InputError
from swaptree._model.physics import secret_fraction
from swaptree._model.records import Link

PlannedProtocol = Literal["waiting", "pipelined", "asap", "sequential"]  # A user can ask for these.
Protocol = Literal[PlannedProtocol, "waitless"]
Order = Literal["oldest", "newest"]
BrightState = float | tuple[float, float] | None  # Two are in the order of the path.
Loads = Sequence[tuple[float, float]]  # For each link, the `attempt_load` at its two ends.

MAX_DEPTH = 60  # Positions in a tree are multiples of 2^-depth, and must fit 64 bits.


@dataclass(frozen=True, slots=True, kw_only=True)
class Tree:
    """A path, the order of the swaps over it, and what it is predicted to deliver.

    Make one with `Network.tree` or `Network.design`. The planner fills in `id` and `demand`.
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
    _sampled_pairs: int = field(
        default=0, repr=False, compare=False
    )  # If a sample gave its figures.

    @property
    def secret_fraction(self) -> float:
        """The predicted secret bits in a pair. Below 0 it says how far off any key is."""
        return secret_fraction(self.bit_error, self.phase_error)


class Vertex(NamedTuple):
    """A vertex that joins path positions `first` and `last`, by a swap at `middle`.

    `parent`, `left` and `right` are pre-order indices; -1 stands for none.
    """

    first: int
    middle: int
    last: int
    depth: int
    parent: int
    left: int
    right: int


@functools.lru_cache(maxsize=4096)
def vertices(leaf_depths: tuple[int, ...]) -> tuple[Vertex, ...]:
    """The vertices in pre-order. Raises ValueError if no binary tree has these depths."""
    found: dict[int, Vertex] = {}
    wrong = ValueError(f"no binary tree has the leaf depths {list(leaf_depths)}")

    def build(index: int, first: int, depth: int, parent: int) -> int:
        if first >= len(leaf_depths) or not depth <= leaf_depths[first] <= MAX_DEPTH:
            raise wrong
        if leaf_depths[first] == depth:
            found[index] = Vertex(first, -1, first + 1, depth, parent, -1, -1)
            return first + 1
        middle = build(index + 1, first, depth + 1, index)
        right = index + 2 * (middle - first)
        last = build(right, middle, depth + 1, index)
        found[index] = Vertex(first, middle, last, depth, parent, index + 1, right)
        return last

    if build(0, 0, 0, -1) != len(leaf_depths):
        raise wrong
    return tuple(found[index] for index in range(len(found)))


def balanced_depths(links: int) -> tuple[int, ...]:
    """The leaf depths of the balanced tree: each vertex gives its left side the odd link."""
    if links <= 1:
        return (0,) * links
    halves = balanced_depths((links + 1) // 2) + balanced_depths(links // 2)
    return tuple(depth + 1 for depth in halves)


def mean_fidelity(trees: Sequence[Tree]) -> float | None:
    """The predicted mean over all their pairs, or None if they give none."""
    rate_hz = sum(tree.rate_hz for tree in trees)
    return sum(tree.rate_hz * tree.fidelity for tree in trees) / rate_hz if rate_hz else None


def key_rate_hz(trees: Sequence[Tree]) -> float:
    """The secret key from all their pairs together, as a run of one demand reckons it."""
    if not (rate_hz := sum(tree.rate_hz for tree in trees)):
        return 0.0
    bit = sum(tree.rate_hz * tree.bit_error for tree in trees) / rate_hz
    phase = sum(tree.rate_hz * tree.phase_error for tree in trees) / rate_hz
    return rate_hz * max(secret_fraction(bit, phase), 0.0)


def with_predictions(
    tree: Tree, rate_hz: float, age_s: float, zz: float, xx: float, fidelity: float
) -> Tree:
    """The tree with its predictions. `zz` and `xx` are the mean correlations of its pairs."""
    bit, phase = (1 - zz) / 2, (1 - xx) / 2
    return replace(
        tree,
        rate_hz=rate_hz,
        age_s=age_s,
        fidelity=fidelity,
        bit_error=bit,
        phase_error=phase,
        secret_key_rate_hz=rate_hz * max(secret_fraction(bit, phase), 0.0),
        sampled_rate_hz=None,
    )


def at_rate(tree: Tree, rate_hz: float) -> Tree:
    """The tree with another predicted rate, and the same pairs."""
    key_hz = tree.secret_key_rate_hz * rate_hz / tree.rate_hz if tree.rate_hz else 0.0
    return replace(tree, rate_hz=rate_hz, secret_key_rate_hz=key_hz)


def attempts_by_node(
    attempt_rates_hz: Sequence[float],
    loads: Loads,
    together: Callable[[float, float], float] = operator.add,
) -> list[float]:
    """What links take of the attempts of each node of a path, where two of them meet `together`."""
    before_hz, taken = 0.0, []
    for rate_hz, (first, last) in zip(attempt_rates_hz, loads, strict=True):
        taken.append(together(before_hz, rate_hz * first))
        before_hz = rate_hz * last
    return [*taken, before_hz]


def as_run(tree: Tree, place: int, link: Link) -> Link:
    """The link at this place of the tree's path, with the tree's bright states if it has any."""
    if not tree.bright_states or (bright := tree.bright_states[place]) is None:
        return link
    ends = bright if isinstance(bright, tuple) else (bright, bright)
    return link.with_bright_states(*(ends if link.a == tree.path[place] else ends[::-1]))


def bare(tree: Tree, leaf_depths: Sequence[int] | None) -> Tree:
    """A waiting tree of this shape and no attempts, with the path, ends and optics of `tree`."""
    own = {name: getattr(tree, name) for name in ("demand", "bright_states", "measure")}
    return replace(outline(tree.path, leaf_depths), **own)


def rates_by_demand(trees: Iterable[Tree]) -> dict[str, float]:
    rates: dict[str, float] = collections.defaultdict(float)
    for tree in trees:
        rates[tree.demand] += tree.rate_hz
    return rates


def outline(path: Sequence[str], leaf_depths: Sequence[int] | None) -> Tree:
    """A tree that has only its path and shape, which is balanced by default."""
    if len(path) < 2:
        raise InputError("a tree's path needs at least two nodes")
    links = len(path) - 1
    depths = balanced_depths(links) if leaf_depths is None else tuple(map(int, leaf_depths))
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
