"""The questions that every protocol answers about its trees."""

from __future__ import annotations

import abc
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from swaptree._model.physics import Physics
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Loads, Tree, attempts_by_node
from swaptree._protocols.edges import Machine
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.sharing import halves_hz, within_lanes
from swaptree._protocols.sink import OUTLET, Top

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled

# The fields of `Tree` that came with version 2 of the plan format.
_SECOND_FORMAT_FIELDS = ("lanes", "order", "cutoffs_s", "rounds")
# The fields that only some protocols have, and those together with one that any tree may have.
PROTOCOL_FIELDS = ("buffers", "sublinks", "max_rate_hz", *_SECOND_FORMAT_FIELDS)
OPTIONAL_FIELDS = (*PROTOCOL_FIELDS, "bright_states")

NEVER_S = 1e100  # A tree whose latency is past this delivers nothing. Its square is still finite.


@dataclass(frozen=True, slots=True, kw_only=True)
class DesignChoices:
    """What an algorithm can choose for the trees of one protocol, with `Network.design`.

    Attributes:
        shape: Whether the order of the swaps counts, which `leaf_depths` gives.
        cutoffs: Whether its trees can have `cutoffs_s`.
        order: Whether they can have an `order` in which waiting pairs are taken.
        lanes: Whether they can state their `lanes`. More than one on a link also needs buffers.
        buffers: Whether they have `buffers`, and so can have purification `rounds`.
        links_take_turns: Whether only one link attempts at a time. Each link can then use all of
            its nodes' attempts, and there is no split between links to choose.
    """

    shape: bool
    cutoffs: bool
    order: bool
    lanes: bool
    buffers: bool
    links_take_turns: bool


class Placed(NamedTuple):
    """Where one vertex runs: the name of its node, and the number of the vertex above it."""

    node: str
    parent: int


Layout = dict[int, Placed]  # By the number of each vertex.


class Box(NamedTuple):
    """A vertex as the terminal and the plots show it.

    Attributes:
        first: The place in the path at which its pairs start.
        middle: The place of its swap, or -1 for a link and for swaps that have no order.
        last: The place at which its pairs end.
        parent: The index of the box above it, or -1 for the top one.
        rate_hz: Its pairs a second.
        words: What is set at this vertex, such as its buffer and its cutoff.
        mark: The same, in a form that is short enough for a plot.
    """

    first: int
    middle: int
    last: int
    parent: int
    rate_hz: float
    words: tuple[str, ...] = ()
    mark: str = ""


class Picture(NamedTuple):
    """A tree's boxes, each after its parent, with a `remark` for its title and a `legend`."""

    boxes: Sequence[Box]
    remark: str = ""
    legend: str = ""


class Rules(abc.ABC):
    """One protocol. The defaults suit the simplest one.

    Apart from `malformed` and `completed`, its methods take trees that are well formed.

    Attributes:
        needs: The fields of `PROTOCOL_FIELDS` that its trees must have.
        takes: Those that they may have besides.
        held_by_source: Whether a planner should meet a demand's `max_rate_hz` by giving the tree
            one. That is for a protocol whose trees run faster than their formula says.
        may_drop: Whether `adopted` leaves out a tree that would break a limit under this protocol.
        has_shape: Whether its swaps follow the order of the tree.
        links_take_turns: Whether only one link of a tree attempts at a time.
        since_version: The version of the plan format that brought the protocol.
    """

    needs: ClassVar[tuple[str, ...]] = ()
    takes: ClassVar[tuple[str, ...]] = ()
    held_by_source: ClassVar[bool] = False
    may_drop: ClassVar[bool] = False
    has_shape: ClassVar[bool] = True
    links_take_turns: ClassVar[bool] = False
    since_version: ClassVar[int] = 1

    @property
    def choices(self) -> DesignChoices:
        """What an algorithm can choose for its trees."""
        fields = self.needs + self.takes
        return DesignChoices(
            shape=self.has_shape,
            cutoffs="cutoffs_s" in fields,
            order="order" in fields,
            lanes="lanes" in fields,
            buffers="buffers" in fields,
            links_take_turns=self.links_take_turns,
        )

    # Form and cost.

    def malformed(self, tree: Tree) -> str | None:
        """Return what is wrong with the values of this protocol's own fields, or None."""
        return None

    def memories(self, tree: Tree) -> list[int]:
        """Return the number of memories that the tree takes at each node of its path."""
        return one_for_each_link_end(tree)

    def attempts(self, tree: Tree, loads: Loads) -> list[float]:
        """Return the attempts a second that the tree takes at each node."""
        if self.links_take_turns:
            return attempts_by_node(tree.attempt_rates_hz, loads, together=max)
        return attempts_by_node(tree.attempt_rates_hz, loads)

    def lanes(self, tree: Tree) -> Sequence[int]:
        """Return the number of memories that attempt side by side on each link."""
        return tree.lanes or [1] * (len(tree.path) - 1)

    def plan_version(self, tree: Tree) -> int:
        """Return the first version of the plan format that can hold all of the tree."""
        if tree.bright_states or tree.measure:
            return 3
        if any(getattr(tree, name) is not None for name in _SECOND_FORMAT_FIELDS):
            return max(self.since_version, 2)
        return self.since_version

    def completed(self, network: ResidualNetwork, tree: Tree) -> Tree:
        """Return a user's design with defaults for whatever it leaves open."""
        if tree.attempt_rates_hz:
            return tree
        rates_hz = within_lanes(network, tree, halves_hz(network, tree))
        return replace(tree, attempt_rates_hz=rates_hz)

    def link_rate_hz(self, installation: Installation) -> float:
        """Return the most link pairs a second that the tree handles, which is its cost to run."""
        return sum(installation.link_rates_hz)

    # Prediction.

    @abc.abstractmethod
    def estimate(self, installation: Installation) -> tuple[float, float]:
        """Return the tree's rate and the largest expected age of a qubit, from formulas."""

    @abc.abstractmethod
    def assessed(self, installation: Installation) -> Tree:
        """Return the tree with the predictions that a plan gives it."""

    def is_sampled(self, tree: Tree) -> bool:
        """Return whether `assessed` runs the tree's kernel, which takes a while."""
        return False

    def sampled(self, installation: Installation, pairs: int, seed: int) -> Tree:
        """Return the tree with the results of a run of about `pairs`, unless formulas are exact."""
        return self.assessed(installation)

    def most_rate_hz(self, installation: Installation) -> float:
        """Return the highest rate that a tree which is not sampled may claim."""
        rate_hz, _ = self.estimate(installation)
        return rate_hz

    def may_be_far_off(self, installation: Installation) -> bool:
        """Return whether the rate from `assessed` is doubtful enough to be worth a sample."""
        return False

    def least_age_s(self, installation: Installation) -> float:
        """Return the time from the last herald to delivery, if no pair had to wait."""
        links = len(installation.successes)
        if links == 1:
            return 0.0
        farthest_s = max(installation.light_s(1, links), installation.light_s(0, links - 1))
        return installation.hardware.delay_s + farthest_s

    # Changing a tree's speed, or its protocol.

    @abc.abstractmethod
    def retimed(self, network: ResidualNetwork, tree: Tree, rate_hz: float) -> Tree:
        """Return a tree of the same design whose links attempt just fast enough for `rate_hz`."""

    def slowest_rate_hz(
        self, network: ResidualNetwork, tree: Tree, min_fidelity: float | None
    ) -> float:
        """See `Network.slowest_rate_hz`. By default a slower tree's pairs are no worse."""
        if tree.fidelity >= (min_fidelity or 0):
            return least_allowed_hz(network)
        return math.inf

    def fastest(
        self, network: ResidualNetwork, tree: Tree, leaf_depths: Sequence[int] | None
    ) -> Tree | None:
        """Return a tree of this shape over the same path at full speed.

        The result is None if the tree has more to its design than a path and a shape.
        """
        return None

    def unthrottled(self, network: ResidualNetwork, tree: Tree) -> Tree:
        """Return the tree with the attempts that are spare at its nodes, if it can use them."""
        return tree

    def adopted(
        self,
        network: ResidualNetwork,
        demands: Sequence[Demand],
        trees: Sequence[Tree],
        objective: ObjectiveName,
    ) -> list[Tree]:
        """Return an algorithm's trees, converted to this protocol where they can be."""
        return list(trees)

    def prepare_adopting(self) -> None:  # noqa: B027
        """Import and compile what `adopted` needs."""

    # Running and showing.

    @abc.abstractmethod
    def layout(self, installation: Installation) -> Layout:
        """Return where each vertex runs. The top one has `OUTLET` above it."""

    @abc.abstractmethod
    def machine(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Machine:
        """Return the state machine of one vertex."""

    @abc.abstractmethod
    def top(self, installation: Installation) -> Top:
        """Return the vertex whose pairs are delivered."""

    def compiled(self) -> type[Compiled] | None:
        """Return the driver of its kernel, if it has one.

        Agents never ask for it, and must not pay for importing numba, so the import goes in here.
        """
        return None

    @abc.abstractmethod
    def picture(self, installation: Installation) -> Picture:
        """Return the tree as users see it."""


def one_for_each_link_end(tree: Tree) -> list[int]:
    """Return the number of link ends at each node of a tree's path."""
    inner_nodes = len(tree.path) - 2
    return [1, *[2] * inner_nodes, 1]


def least_allowed_hz(network: ResidualNetwork) -> float:
    """Return the lowest rate that keeps `limits.min_rate_hz`, whatever rounding does to it."""
    return max(network.limits.min_rate_hz, 1 / NEVER_S) * (1 + 1e-9)


def flat_boxes(installation: Installation) -> list[Box]:
    """Return one box over all the links, for a protocol whose swaps have no order."""
    links_hz = installation.link_rates_hz
    whole = Box(
        first=0, middle=-1, last=len(links_hz), parent=-1, rate_hz=installation.tree.rate_hz
    )
    if len(links_hz) == 1:
        return [whole]
    return [whole, *(Box(place, -1, place + 1, 0, hz) for place, hz in enumerate(links_hz))]


def chain_layout(installation: Installation) -> Layout:
    """Return a layout in which vertex k runs at the far end of link k, below vertex k - 1."""
    far_ends = installation.tree.path[1:]
    parents = [OUTLET, *range(len(far_ends) - 1)]
    return dict(enumerate(map(Placed, far_ends, parents)))
