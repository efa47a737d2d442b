"""The hooks that a plugin implements, and what it returns from them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from swaptree._model.physics import Physics
    from swaptree._model.tree import Tree

hookimpl = pluggy.HookimplMarker("swaptree")
"""The decorator that marks a function of a plugin's module as one of swaptree's hooks."""
_hookspec = pluggy.HookspecMarker("swaptree")


@dataclass(frozen=True, slots=True)
class Option:
    """An option of an algorithm, which users set with `--option NAME=VALUE`.

    Attributes:
        name: Its name, under which `find` or `solve` gets it as a keyword argument.
        default: Its value if the user gives none. Every value has this one's type.
        summary: One line on what it does, for `swaptree plugins`.
        choices: The only values that are allowed, or empty to allow any.
        minimum: The least value that is allowed, or None.
        maximum: The greatest value that is allowed, or None.
    """

    name: str
    default: bool | int | float | str
    summary: str = ""
    choices: tuple[int | float | str, ...] = ()
    minimum: float | None = None
    maximum: float | None = None


@dataclass(frozen=True, slots=True)
class Solution:
    """The trees that an algorithm chose, and what it proved about the best possible plan.

    Attributes:
        trees: The chosen trees, each with the id of its demand.
        bound_hz: An upper bound on the total pairs a second of any plan of waiting trees.
        fair_bound_hz: The same bound on the lowest rate for its weight.
        prices: By node, the gain in the objective for one more attempt a second.
        tried: Other designs that it weighed, each with the id of its demand. The report plots them.
        ceiling_hz: An upper bound on the objective that allows for propagation delay and memories,
            in pairs a second.
        memory_prices: By node, the gain in `ceiling_hz` for one more memory, in pairs a second.
    """

    trees: Sequence[Tree]
    bound_hz: float | None = None
    fair_bound_hz: float | None = None
    prices: Mapping[str, float] | None = None
    tried: Sequence[Tree] = ()
    ceiling_hz: float | None = None
    memory_prices: Mapping[str, float] | None = None


@dataclass(frozen=True, slots=True)
class Algorithm:
    """A way to choose trees. It needs `find` or `solve`.

    An algorithm with only `find` gets two names. Under `name` it gives each demand one tree. Its
    ITER form takes tree after tree until the network is full.

    Attributes:
        name: The name that users choose it by.
        summary: One line on what it does, for `swaptree plugins`.
        find: A function `find(network, demand, **options)`. It returns one tree that
            `network.allows`, or None. Beside `solve`, it only helps to say why a demand got
            nothing.
        solve: A function `solve(network, demands, objective, **options)`. It plans all demands at
            once and returns a `Solution`. `objective` is a name that `Objective` takes.
        options: The options that `find` and `solve` take.
        iter_name: The name of its ITER form. By default that is "iter-" and `name`.
        exact: Whether less capacity can never make `find` return a faster tree. ITER then calls it
            less often.
        prepare: A function that imports and compiles what the algorithm needs, so that this is not
            counted as planning time.
        objectives: The names of the objectives that `solve` knows. In place of another, it is
            asked for "fair" or "total".
        stand_in: The name of a quick algorithm. The controller re-plans with that one first, and
            runs this one in the background.
        prepare_above: A single plan skips `prepare` unless the number of links times the number of
            demands is above this.

    Examples:
        >>> import networkx, swaptree
        >>> def find(network, demand):
        ...     path = networkx.shortest_path(network.graph(), demand.source, demand.destination)
        ...     tree = network.tree(path)
        ...     return tree if network.allows(tree) else None
        >>> fewest = swaptree.Algorithm("fewest", "a balanced tree on the fewest links", find)
        >>> scenario = swaptree.load({"network": {"chain": {"links": 8}}})
        >>> plan = swaptree.plan(scenario, fewest)
        >>> plan.trees[0].leaf_depths
        (3, 3, 3, 3, 3, 3, 3, 3)
    """

    name: str
    summary: str
    find: Callable[..., Tree | None] | None = None
    solve: Callable[..., Solution] | None = None
    options: tuple[Option, ...] = ()
    iter_name: str | None = None
    exact: bool = False
    prepare: Callable[[], object] | None = None
    objectives: tuple[str, ...] = ("total", "fair")
    stand_in: str | None = None
    prepare_above: int = 0


@dataclass(frozen=True, slots=True)
class Backend:
    """A physics back end, which computes the quantum states of pairs.

    Attributes:
        name: The name that users choose it by.
        summary: One line on what it is, for `swaptree plugins`.
        load: A function that imports what the back end needs, and returns its `Physics`.
        damping: Whether it models amplitude damping, which `t1_s` asks for.
        requires: The modules without which it is unavailable.
        how_to_get: What the user should do if one of those is missing.
        averages_damping: Whether it takes `t1_s` as its average over Pauli errors, in place of
            modelling it.
    """

    name: str
    summary: str
    load: Callable[[], Physics]
    damping: bool = False
    requires: tuple[str, ...] = ()
    how_to_get: str = ""
    averages_damping: bool = False


@dataclass(frozen=True, slots=True)
class Reading:
    """What a reader found in a network file, under the names that a scenario uses.

    Attributes:
        nodes: A mapping for each node, with its `name` and any parameters of its own.
        links: A mapping for each link, with its ends `a` and `b`, and its length or success.
        hardware: The parameters that the file gives for the whole network.
        notes: What the user should know, such as what was guessed or left out.
        limits: The limits on trees that the file gives.
    """

    nodes: Sequence[Mapping[str, Any]] = ()
    links: Sequence[Mapping[str, Any]] = ()
    hardware: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    limits: Mapping[str, Any] = field(default_factory=dict)
    # The file's fibre routes, which can be cut again at the sites that another file lists.
    _survey: Any = field(default=None, repr=False, compare=False)


@dataclass(frozen=True, slots=True)
class Reader:
    """A format of network files.

    Attributes:
        name: The format's name.
        summary: One line on what it reads, for `swaptree plugins`.
        extensions: The endings that its files usually have, such as ".gml".
        recognises: A function that says whether a file's decoded text is of this format.
        read: A function that turns that text into a `Reading`. For a bad file it raises
            `InputError` with the line or key and the cause, and swaptree adds the file's name.
        signature: For a binary format, the bytes that its files start with.
        read_bytes: For a binary format, the function that reads each file with that signature.
    """

    name: str
    summary: str
    extensions: tuple[str, ...]
    recognises: Callable[[str], bool]
    read: Callable[[str], Reading]
    signature: bytes = b""
    read_bytes: Callable[[bytes], Reading] | None = None


@_hookspec
def swaptree_algorithms() -> Iterable[Algorithm]:
    """Return the plugin's algorithms."""
    return ()


@_hookspec
def swaptree_backends() -> Iterable[Backend]:
    """Return the plugin's physics back ends."""
    return ()


@_hookspec
def swaptree_readers() -> Iterable[Reader]:
    """Return the plugin's network file readers."""
    return ()
