"""The questions that every protocol answers. The defaults suit the simplest one."""

from __future__ import annotations

import abc
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from swaptree._model.physics import Physics
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Loads, Tree, attempts_by_node
from swaptree._protocols.edges import Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.sharing import halves_hz, within_lanes
from swaptree._protocols.sink import OUTLET, Top

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled

Layout = dict[int, tuple[str, int]]  # For each vertex, the node that runs it and the one above it.

_SECOND_FORMAT_FIELDS = ("lanes", "order", "cutoffs_s", "rounds")
PROTOCOL_FIELDS = ("buffers", "sublinks", "max_rate_hz", *_SECOND_FORMAT_FIELDS)
OPTIONAL_FIELDS = (*PROTOCOL_FIELDS, "bright_states")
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
    may_drop: ClassVar[bool] = False
    """Whether `adopted` leaves out a tree that would break a limit under this protocol."""

    since_version: ClassVar[int] = 1
    """The version of the plan format that brought it."""

    # Form and cost.

    def malformed(self, tree: Tree) -> str | None:
        """What is wrong with the values of its own fields."""
        return None

    def memories(self, tree: Tree) -> list[int]:
        """What it takes at each node of its path."""
        return [1, *[2] * (len(tree.path) - 2), 1]

    def attempts(self, tree: Tree, loads: Loads) -> list[float]:
        """What it takes of the attempts of each node of its path."""
        return attempts_by_node(tree.attempt_rates_hz, loads)

    def lanes(self, tree: Tree) -> Sequence[int]:
        """The memories that attempt side by side on each link."""
        return tree.lanes or [1] * (len(tree.path) - 1)

    def plan_version(self, tree: Tree) -> int:
        """The first version of the plan format that holds all of it."""
        if tree.bright_states or tree.measure:
            return 3
        later = any(getattr(tree, name) is not None for name in _SECOND_FORMAT_FIELDS)
        return max(self.since_version, 2 if later else 1)

    def completed(self, network: ResidualNetwork, tree: Tree) -> Tree:
        """A design with whatever it leaves open filled in. It need not be well formed."""
        rates_hz = halves_hz(network, tree.path)
        rates = tree.attempt_rates_hz or within_lanes(network, tree.path, rates_hz)
        return replace(tree, attempt_rates_hz=rates)

    def link_rate_hz(self, installation: Installation) -> float:
        """The most link pairs a second that the tree handles, which is what it costs to run."""
        return sum(installation.link_rates_hz)

    # Prediction.

    @abc.abstractmethod
    def estimate(self, installation: Installation) -> tuple[float, float]:
        """Its rate and the largest expected age of a qubit, from formulas."""

    @abc.abstractmethod
    def assessed(self, installation: Installation) -> Tree:
        """The tree with its predictions filled in."""

    def is_sampled(self, tree: Tree) -> bool:
        """Whether `assessed` runs the tree, which takes a while."""
        return False

    def sampled(self, installation: Installation, pairs: int, seed: int) -> Tree:
        """The tree with the figures of a run of about `pairs` pairs, unless formulas are exact."""
        return self.assessed(installation)

    def most_rate_hz(self, installation: Installation) -> float:
        """The most that a tree which is not sampled may claim."""
        return self.estimate(installation)[0]

    def may_be_far_off(self, installation: Installation) -> bool:
        """Whether the rate from `assessed` is doubtful enough to be worth a sample."""
        return False

    def least_age_s(self, installation: Installation) -> float:
        """The time from the last herald to delivery, if nothing had to wait."""
        links = len(installation.successes)
        farthest_s = max(installation.light_s(1, links), installation.light_s(0, links - 1))
        return installation.hardware.delay_s + farthest_s if links > 1 else 0.0

    # Changing a tree's speed.

    @abc.abstractmethod
    def retimed(self, network: ResidualNetwork, tree: Tree, rate_hz: float) -> Tree:
        """The same path and shape, throttled to `rate_hz`."""

    def slowest_rate_hz(
        self, network: ResidualNetwork, tree: Tree, min_fidelity: float | None
    ) -> float:
        """See `Network.slowest_rate_hz`."""
        low_hz = max(network.limits.min_rate_hz, 1 / NEVER_S) * (1 + 1e-9)
        return low_hz if tree.fidelity >= (min_fidelity or 0) else math.inf

    def fastest(
        self, network: ResidualNetwork, tree: Tree, leaf_depths: Sequence[int] | None
    ) -> Tree | None:
        """A tree over the same path at full speed, if its protocol and shape are all it needs."""
        return None

    def unthrottled(self, network: ResidualNetwork, tree: Tree) -> Tree:
        """`tree` with the attempts that it leaves unused at its nodes, if it can use them."""
        return tree

    def adopted(
        self,
        network: ResidualNetwork,
        demands: Sequence[Demand],
        trees: Sequence[Tree],
        objective: ObjectiveName,
    ) -> list[Tree]:
        """An algorithm's trees, changed to this protocol where they can be."""
        return list(trees)

    def prepare_adopting(self) -> None:  # noqa: B027
        """Import and compile what `adopted` needs."""

    # Running and showing.

    @abc.abstractmethod
    def layout(self, installation: Installation) -> Layout:
        """Its vertices. The top one has `OUTLET` above it."""

    @abc.abstractmethod
    def vertex(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Vertex:
        """The state machine of one vertex."""

    @abc.abstractmethod
    def top(self, installation: Installation) -> Top: ...

    def compiled(self) -> type[Compiled] | None:
        """Its compiled form. Agents never ask, so the import belongs in here."""
        return None

    @abc.abstractmethod
    def picture(self, installation: Installation) -> Picture: ...


def flat_boxes(installation: Installation) -> list[Box]:
    """One box over all the links, for a protocol whose swaps have no order."""
    links = [Box(i, -1, i + 1, 0, rate_hz) for i, rate_hz in enumerate(installation.link_rates_hz)]
    return [
        Box(0, -1, len(links), -1, installation.tree.rate_hz),
        *(links if len(links) > 1 else ()),
    ]


def chain_layout(installation: Installation) -> Layout:
    """Vertex i runs at the far end of link i, and reports toward the source."""
    return {i: (name, i - 1 if i else OUTLET) for i, name in enumerate(installation.tree.path[1:])}
