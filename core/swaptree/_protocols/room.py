"""What a protocol may ask of the network that its tree is planned on. `Network` answers."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, Self

from swaptree._model.records import Hardware, Limits, Link, Node
from swaptree._model.tree import Tree


class Room(Protocol):
    @property
    def nodes(self) -> Mapping[str, Node]: ...

    @property
    def hardware(self) -> Hardware: ...

    @property
    def limits(self) -> Limits: ...

    def attempt_rate_hz(self, name: str) -> float: ...

    def memories(self, name: str) -> int: ...

    def links_on(self, path: Sequence[str]) -> list[Link]: ...

    def allows(self, tree: Tree) -> bool: ...

    def after(self, trees: Iterable[Tree]) -> Self: ...

    def without(self, trees: Iterable[Tree]) -> Self: ...
