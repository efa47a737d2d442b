"""What goes into the director, and what comes out."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from swaptree._directing.progress import Progress
from swaptree._directing.world import Limit, NetworkState, World
from swaptree._model.records import Demand, Event
from swaptree._model.tree import Tree
from swaptree._network.network import Network
from swaptree._planning.planner import Planner
from swaptree._planning.plans import PlannedDemand
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts
from swaptree._scenario.scenario import Scenario

Lane = Literal["repair", "admission", "replan", "explain", "tune", "advise"]  # Most urgent first.


class Now(NamedTuple):
    """Model time runs at `speed` times that of the wall."""

    model_s: float
    wall_s: float = 0.0
    speed: float = 0.0


class Request(NamedTuple):
    """A client's id for a call, which may be empty, and a digest of the call."""

    id: str = ""
    digest: bytes = b""


class Stored(NamedTuple):
    """What a director starts from. `connected` is None where trees need no agents.

    `unlisted` are the trees stopped since the last re-plan, and whether a failure cut each.
    """

    scenario: Scenario
    state: NetworkState
    progress: Sequence[Progress]
    trees: Sequence[tuple[Tree, float | None]]
    last_tree: int
    connected: Sequence[str] | None = None
    unlisted: Sequence[tuple[str, bool]] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Replan:
    """Why the trees were chosen again at `time_s`, and what changed."""

    time_s: float
    reason: str
    removed: tuple[str, ...]
    added: tuple[Tree, ...]
    rate_hz: float


class PlanningTask(NamedTuple):
    """Planning for the driver to do, on any thread. Each lane has at most one under way."""

    kind: Lane
    work: Callable[[], Any]


# Inputs.


class Started(NamedTuple):
    """The service has started from stored state."""


class Tick(NamedTuple):
    """The time has come. Pairs up to `lag_s` of model time old may not have been counted yet."""

    lag_s: float = 0.0


class Attached(NamedTuple):
    limits: Mapping[str, Limit]


class Detached(NamedTuple):
    nodes: Sequence[str]
    why: str


class Accepted(NamedTuple):
    """All their nodes' agents hold these trees."""

    trees: Sequence[str]


class Broke(NamedTuple):
    """The agent of `accuser` gave up a tree, perhaps because it cannot reach `accused`."""

    tree: str
    accuser: str
    accused: str
    why: str


class Counted(NamedTuple):
    counts: Sequence[Counts]


class Progressed(NamedTuple):
    """Pairs have been stored. Only each one's `pairs` and `done_s` count."""

    progress: Sequence[Progress]


class Asked(NamedTuple):
    """A client wants an event to happen. It is answered under `ticket`."""

    event: Event
    request: Request = Request()
    ticket: Hashable = None


class Applied(NamedTuple):
    """A client replaces the network, whose fixed trees bring the demands `added`."""

    scenario: Scenario
    added: Sequence[Demand]
    reason: str
    request: Request = Request()
    ticket: Hashable = None


class Answered(NamedTuple):
    """The work of a lane gave `result` after this much wall time, unless it failed with `error`."""

    kind: Lane
    result: Any
    error: str | None = None
    seconds: float = 0.0


Input = (
    Started
    | Tick
    | Attached
    | Detached
    | Accepted
    | Broke
    | Counted
    | Progressed
    | Asked
    | Applied
    | Answered
)


# Effects.


class Listed(NamedTuple):
    """A re-plan, with the trees that a failure `cut`, and the demands that `missed` a deadline."""

    replan: Replan
    cut: Sequence[str]
    missed: Sequence[str]


@dataclass(slots=True)
class Record:
    """One transaction. `marked` are the demands that have finished, or whose deadline has news."""

    state: NetworkState | None = None
    applied: Scenario | None = None
    added: list[Demand] = field(default_factory=list)
    marked: list[Progress] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    stopped: list[str] = field(default_factory=list)
    listed: list[Listed] = field(default_factory=list)
    starts: dict[str, float] = field(default_factory=dict)
    requests: list[tuple[Request, str]] = field(default_factory=list)  # With any demand added.
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class View:
    """All that may be shown. Agents should hold `installations` on `network`.

    Of the changes that it has `heard` of, the first `planned` are in the plan and the `outlook`.
    """

    world: World
    planner: Planner
    progress: Mapping[str, Progress]
    installations: Mapping[str, Installation]
    starts: Mapping[str, float]
    network: Network
    outlook: Mapping[str, PlannedDemand]
    sampled: Mapping[str, Tree]
    planning_s: float
    version: int
    planned_version: int

    @property
    def demands(self) -> list[Demand]:
        """Those to plan for."""
        return [each.demand for each in self.progress.values() if not each.undecided]


@dataclass(slots=True)
class Effects:
    """Store `record`; then run what the view holds, do the `asks` and give the `replies`.

    A reply is None, or why a deadline cannot be promised. A `Tick` is due at the wall's `wake_s`.
    """

    record: Record = field(default_factory=Record)
    tasks: list[PlanningTask] = field(default_factory=list)
    replies: list[tuple[Hashable, str | None]] = field(default_factory=list)
    logs: list[tuple[int, str, dict[str, Any]]] = field(default_factory=list)
    wake_s: float = math.inf
