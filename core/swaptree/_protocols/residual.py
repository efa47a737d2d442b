"""What a protocol may ask of the network that its tree is planned on.

`Network` is in the layer above, because it asks the protocols what each tree takes. This interface
lets the protocols use it without importing it.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, Self

from swaptree._model.records import Hardware, Limits, Link, Node
from swaptree._model.tree import Tree


class ResidualNetwork(Protocol):
    """The part of `swaptree.Network` that protocols use. That class documents each member."""

    @property
    def nodes(self) -> Mapping[str, Node]: ...

    @property
    def hardware(self) -> Hardware: ...

    @property
    def limits(self) -> Limits: ...

    def attempt_rate_hz(self, name: str) -> float: ...

    def memories(self, name: str) -> int: ...

    def links_on(self, path: Sequence[str]) -> list[Link]: ...

    def busy_on(self, path: Sequence[str], measure: bool = False) -> list[float]: ...

    def loads_on(self, path: Sequence[str], measure: bool = False) -> list[tuple[float, float]]: ...

    def allows(self, tree: Tree) -> bool: ...

    def after(self, trees: Iterable[Tree]) -> Self: ...

    def without(self, trees: Iterable[Tree]) -> Self: ...
