"""The questions that every protocol answers. The defaults suit the simplest one."""

from __future__ import annotations

import abc
import math
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from swaptree._model.physics import Physics
from swaptree._model.records import Demand, Objective
from swaptree._model.tree import Tree
from swaptree._protocols.edges import Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message
from swaptree._protocols.room import Room

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled

Layout = dict[int, tuple[str, int]]  # For each vertex, the node that runs it and the one above it.

OPTIONAL_FIELDS = ("buffers", "sublinks", "max_rate_hz")
NEVER_S = 1e100  # A latency past this is a tree that delivers nothing.


class Box(NamedTuple):
    """A vertex as users see it. It joins path positions `first` and `last`.

    `middle` is where it swaps, if at one node. `mark` is short enough for a figure.
    """

    first: int
    middle: int
    last: int
    parent: int
    rate_hz: float
    words: tuple[str, ...] = ()
    mark: str = ""


class Picture(NamedTuple):
    """A tree's boxes, each after its parent. `remark` is for its title, and `legend` explains."""

    boxes: Sequence[Box]
    remark: str = ""
    legend: str = ""


class Rules(abc.ABC):
    """One protocol. Its methods take trees that are well formed, but for `malformed`."""

    needs: ClassVar[tuple[str, ...]] = ()
    """The optional fields that its trees must have."""
    takes: ClassVar[tuple[str, ...]] = ()
    """Those that they may have besides."""
    held_by_source: ClassVar[bool] = False
    """Whether a planner should meet a demand's `max_rate_hz` by giving the tree one."""

    # Form and cost.

    def malformed(self, tree: Tree) -> str | None:
        """What is wrong with the values of its own fields."""
        return None

    def memories(self, tree: Tree) -> list[int]:
        """What it takes at each node of its path."""
        return [1, *[2] * (len(tree.path) - 2), 1]

    def link_rate_hz(self, job: Installation) -> float:
        """The most link pairs a second that the tree handles, which is what it costs to run."""
        return sum(job.link_rates_hz)

    # Prediction.

    @abc.abstractmethod
    def estimate(self, job: Installation) -> tuple[float, float]:
        """Its rate and the largest expected age of a qubit, from formulas."""

    @abc.abstractmethod
    def assessed(self, job: Installation) -> Tree:
        """The tree with its predictions filled in."""

    def is_sampled(self, tree: Tree) -> bool:
        """Whether `assessed` runs the tree, which takes a while."""
        return False

    def most_rate_hz(self, job: Installation) -> float:
        """The most that a tree may claim."""
        return self.estimate(job)[0]

    def least_age_s(self, job: Installation) -> float:
        """The age of an end qubit at delivery, if nothing had to wait."""
        return job.hardware.delay_s * (len(job.successes) > 1)

    # Changing a tree's speed.

    @abc.abstractmethod
    def retimed(self, network: Room, tree: Tree, rate_hz: float) -> Tree:
        """The same path and shape, throttled to `rate_hz`."""

    def slowest_rate_hz(self, network: Room, tree: Tree, min_fidelity: float | None) -> float:
        """See `Network.slowest_rate_hz`."""
        low_hz = max(network.limits.min_rate_hz, 1 / NEVER_S) * (1 + 1e-9)
        return low_hz if tree.fidelity >= (min_fidelity or 0) else math.inf

    def fastest(self, network: Room, tree: Tree, leaf_depths: Sequence[int] | None) -> Tree | None:
        """A tree over the same path at full speed, if its protocol and shape are all it needs."""
        return None

    def unthrottled(self, network: Room, tree: Tree) -> Tree:
        """`tree` with the attempts that it leaves unused at its nodes, if it can use them."""
        return tree

    def adopted(
        self, network: Room, demands: Sequence[Demand], trees: Sequence[Tree], objective: Objective
    ) -> list[Tree]:
        """An algorithm's trees, changed to this protocol where they can be."""
        return list(trees)

    def prepare_adopting(self) -> None:  # noqa: B027
        """Import and compile what `adopted` needs."""

    # Running and showing.

    @abc.abstractmethod
    def layout(self, job: Installation) -> Layout:
        """Its vertices. The top one is 0, and has the sink above it."""

    @abc.abstractmethod
    def vertex(
        self, job: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Vertex:
        """The state machine of one vertex."""

    def lockstep(self, job: Installation) -> bool:
        """Whether the top vertex has one slot, which it gets back at delivery."""
        return False

    def compiled(self) -> type[Compiled] | None:
        """Its compiled form. Agents never ask, so the import belongs in here."""
        return None

    @abc.abstractmethod
    def picture(self, job: Installation) -> Picture: ...


def flat_boxes(job: Installation) -> list[Box]:
    """One box over all the links, for a protocol whose swaps have no order."""
    links = [Box(i, -1, i + 1, 0, rate_hz) for i, rate_hz in enumerate(job.link_rates_hz)]
    return [Box(0, -1, len(links), -1, job.tree.rate_hz), *(links if len(links) > 1 else ())]
