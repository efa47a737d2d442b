"""The inputs that go into the director, and the effects that come out."""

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

# The package's docstring says what each kind of planning task does. The most urgent is first.
TaskKind = Literal["repair", "admission", "replan", "explain", "tune", "advise"]


class Now(NamedTuple):
    """The time of a step.

    Attributes:
        model_s: The time in the emulated network, which deliveries and deadlines are counted in.
        wall_s: The driver's real time, which timeouts are counted in.
        speed: The model seconds in one real second. It is 0 where the driver itself moves model
            time on, as the simulator does.
    """

    model_s: float
    wall_s: float = 0.0
    speed: float = 0.0


class Request(NamedTuple):
    """What lets a client repeat a call safely: its own id for it, if any, and a digest of it."""

    id: str = ""
    digest: bytes = b""


class Stored(NamedTuple):
    """What a director starts from.

    Attributes:
        scenario: The network, its scripted events and its fixed trees.
        state: The failures and other changes to that network so far.
        progress: The demands that have not finished.
        trees: The installed trees, each with the model time of its start, or None before that.
        last_tree: The highest number that a tree's id has had.
        connected: The nodes that had agents, or None if trees need no agents.
        unlisted: The trees that have stopped since the last re-plan, each with whether a failure
            cut it off.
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
    """One occasion on which the trees were chosen again.

    Attributes:
        time_s: The model time at which it happened, in seconds.
        reason: The changes that called for it, in words.
        removed: The ids of the trees that have stopped since the re-plan before.
        added: The new trees.
        rate_hz: The predicted pairs a second of all trees afterwards.
    """

    time_s: float
    reason: str
    removed: tuple[str, ...]
    added: tuple[Tree, ...]
    rate_hz: float


class PlanningTask(NamedTuple):
    """Planning for the driver to do. It calls `work` on any thread, and sends in `Answered`."""

    kind: TaskKind
    work: Callable[[], Any]


# Inputs.


class Started(NamedTuple):
    """The service has started from stored state."""


class Tick(NamedTuple):
    """Time has passed. Pairs of the last `lag_s` of model time may not have been counted yet."""

    lag_s: float = 0.0


class Attached(NamedTuple):
    """An agent has connected for these nodes. It may limit the capacity of each."""

    limits: Mapping[str, Limit]


class Detached(NamedTuple):
    """The agent of these nodes is gone. `why` completes a sentence that starts with the nodes."""

    nodes: Sequence[str]
    why: str


class Accepted(NamedTuple):
    """The agents of all their nodes now hold these trees, so the trees can start."""

    trees: Sequence[str]


class Broke(NamedTuple):
    """The agent of the node `accuser` gave up a tree.

    `accused` is the node that it cannot reach, or is empty if the cause is another.
    """

    tree: str
    accuser: str
    accused: str
    why: str


class Counted(NamedTuple):
    """The agents have reported the attempts and the pairs of their links so far."""

    counts: Sequence[Counts]


class Progressed(NamedTuple):
    """Pairs have been stored. Only the `pairs` and `done_s` of each entry are read."""

    progress: Sequence[Progress]


class Asked(NamedTuple):
    """A client wants an event to happen, such as a new demand. The reply carries its `ticket`."""

    event: Event
    request: Request = Request()
    ticket: Hashable = None


class Applied(NamedTuple):
    """A client replaces the network. The new one's fixed trees bring the demands `added`."""

    scenario: Scenario
    added: Sequence[Demand]
    reason: str
    request: Request = Request()
    ticket: Hashable = None


class Answered(NamedTuple):
    """A planning task gave `result` or failed with `error`, after `seconds` of real time."""

    kind: TaskKind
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
    """A re-plan for the list of events.

    Attributes:
        replan: What changed, and why.
        cut: The removed trees that a failure cut off while they were running.
        missed: The demands that have missed a deadline since the re-plan before.
    """

    replan: Replan
    cut: Sequence[str]
    missed: Sequence[str]


@dataclass(slots=True)
class Record:
    """All that one step changed, to be stored in one transaction.

    Attributes:
        state: The network's new condition, if that changed.
        applied: The scenario of a new network, if one was applied.
        added: The new demands.
        marked: The demands that have finished, or whose deadline was decided or has passed.
        removed: The ids of the demands that were removed.
        stopped: The ids of the trees that stopped.
        listed: The re-plans.
        starts: The model time at which each newly started tree starts.
        requests: The clients' calls that took effect, each with the id of any demand that it added.
        facts: New values for the fields `connected` and `unlisted` of `Stored`.
    """

    state: NetworkState | None = None
    applied: Scenario | None = None
    added: list[Demand] = field(default_factory=list)
    marked: list[Progress] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    stopped: list[str] = field(default_factory=list)
    listed: list[Listed] = field(default_factory=list)
    starts: dict[str, float] = field(default_factory=dict)
    requests: list[tuple[Request, str]] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True, kw_only=True)
class View:
    """An immutable snapshot of all that a driver may act on or show.

    Attributes:
        world: The network's condition, and which nodes have agents.
        planner: The algorithm and its settings.
        progress: The demands that have not finished, by id.
        installations: The trees that the agents should hold, by id.
        starts: The model time at which each tree started. One that is missing has not started.
        network: The capacities against which the agents check those trees.
        outlook: What each demand is predicted to get, or why it gets nothing.
        sampled: The trees that have been checked against a sample, by id.
        planning_s: The real time that the last re-plan took.
        version: The version of the latest change that calls for a plan.
        planned_version: The plan and the outlook allow for all changes up to this version. It
            equals `version` when the director has caught up.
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
        """The demands to plan for, which leaves out those that wait for admission."""
        return [each.demand for each in self.progress.values() if not each.undecided]


@dataclass(slots=True)
class Effects:
    """What the driver must do after a step.

    Attributes:
        record: What to store. This comes first, so that nothing takes effect unless it is stored.
        tasks: The planning to start.
        replies: For each client that can be answered, its ticket, and None or why its deadline is
            refused.
        logs: Lines for the log, each with its level, its message and its details.
        wake_s: The real time at which to send a `Tick`.
    """

    record: Record = field(default_factory=Record)
    tasks: list[PlanningTask] = field(default_factory=list)
    replies: list[tuple[Hashable, str | None]] = field(default_factory=list)
    logs: list[tuple[int, str, dict[str, Any]]] = field(default_factory=list)
    wake_s: float = math.inf
