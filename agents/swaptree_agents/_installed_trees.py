"""The trees that one agent holds: accepting them against its capacity, and keeping them in time.

The controller always sends the whole set of trees that the agent should hold. `converge` removes
the others, and goes through the wanted ones, oldest first, accepting each that still fits. The
agent thus checks the controller's plan for itself, and no node is ever overcommitted. A refused
tree stays refused until the controller stops asking for it.

An accepted tree waits until the controller gives it a start time, which it does when all the tree's
nodes have accepted. The tree is then driven from its source, whose *sink* vertex takes the
deliveries and sets the tree's horizon. A sink is *settled* when everything up to its horizon has
been done. Only then may its horizon move or a link change, which is why the pairs do not depend on
how fast messages travel.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from swaptree._errors import SwaptreeError
from swaptree._model.physics import Physics
from swaptree._model.records import attempt_load
from swaptree._protocols.host import Host
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message
from swaptree._protocols.sink import Sink
from swaptree._protocols.table import rules_of
from swaptree_proto import _wire
from swaptree_proto.v1 import agent_pb2, model_pb2

# A tree that lags the clock catches up in steps, so that its links can still be changed on the way.
# A step is this long, or this share of the lag if that is longer.
_CATCH_UP_S = 1.0
_CATCH_UP_SHARE = 1 / 8
# A plan may exceed a capacity by this share through rounding, and still be accepted.
_ROUNDING = 1e-6


class _Capacity(NamedTuple):
    """What a node has, or has left."""

    attempt_rate_hz: float
    memories: int


def _why_impossible(installation: Installation) -> str | None:
    """Say why no node could run this tree, whatever it has left, or return None if one could."""
    tree = installation.tree
    rules = rules_of(tree)
    links = zip(
        tree.path, tree.attempt_rates_hz, installation.busy_s, rules.lanes(tree), strict=False
    )
    for node, rate_hz, busy_s, lanes in links:
        if rate_hz * busy_s > lanes * (1 + _ROUNDING):
            return f"a lane at {node} would attempt before its last attempt is over"
    return rules.malformed(tree)


class InstalledTrees:
    """The trees on one agent's nodes.

    Args:
        limits: The agent's nodes, each with any limit that the agent itself puts on its capacity.
        physics: The back end that computes the states.
        backlog: The number of unstored deliveries at which the trees pause.
    """

    def __init__(
        self, limits: Mapping[str, model_pb2.Capacity], physics: Physics, backlog: int
    ) -> None:
        self._limits = limits
        # The vertices of the accepted trees, with their queue of messages and their deliveries.
        self.host = Host(physics, limits, backlog)
        # What each node has in all: the controller's number, cut to the agent's own limit.
        self._capacities: dict[str, _Capacity] = {}
        # The trees that the controller wants, by id, and the generation of that list.
        self._wanted: dict[str, agent_pb2.Installation] = {}
        self._generation = 0
        # Those of them that were refused, or that have broken. The others are in `host`.
        self._refused: dict[str, agent_pb2.Refusal] = {}
        # The success probability that each accepted tree's links are running with.
        self._successes: dict[str, list[float]] = {}
        # The latest horizon, and the model time up to which each started sink has all its pairs.
        self._horizon_s = 0.0
        self._reached_s: dict[str, float] = {}
        # Whether something has happened that the controller must be told in a `Status`.
        self.owes_status = False

    # Which trees are held.

    def converge(self, desired: agent_pb2.Desired) -> None:
        """Stop the trees that are no longer wanted, and accept or refuse each that is."""
        self._generation = desired.generation
        self.owes_status = True
        self._wanted = {wanted.tree.id: wanted for wanted in desired.installations}
        self._refused = {name: why for name, why in self._refused.items() if name in self._wanted}
        for capacity in desired.capacities:
            own = _wire.given(self._limits[capacity.node], "attempt_rate_hz", "memories")
            self._capacities[capacity.node] = _Capacity(
                min(capacity.attempt_rate_hz, own.get("attempt_rate_hz", math.inf)),
                min(capacity.memories, own.get("memories", capacity.memories)),
            )
        for name in self.host.installations.keys() - self._wanted.keys():
            self._remove(name)
        left = dict(self._capacities)
        for name, wanted in self._wanted.items():
            if name not in self._refused:
                self._accept_or_refuse(name, wanted, left)

    def _accept_or_refuse(
        self, name: str, wanted: agent_pb2.Installation, left: dict[str, _Capacity]
    ) -> None:
        """Keep or install a tree and take its share out of `left`, or else refuse it."""
        is_new = name not in self.host.installations
        installation = self.host.installations.get(name) or _wire.installation_from(wanted)
        after = self._left_after(left, installation)
        for node, capacity in after.items():
            if capacity.attempt_rate_hz < 0 or capacity.memories < 0:
                self._refuse(name, f"{node} has too few attempts, emitters or memories left", node)
                return
        fault = _why_impossible(installation)
        if fault:
            self._refuse(name, fault)
            return
        if is_new and wanted.HasField("start_s"):  # Its other nodes are in the middle of it.
            self._refuse(name, "its state was lost when an agent restarted or changed back end")
            return
        left.update(after)
        if is_new:
            self.host.install(installation)
            self._successes[name] = list(installation.successes)

    def _left_after(
        self, left: Mapping[str, _Capacity], installation: Installation
    ) -> dict[str, _Capacity]:
        """Return what this agent's nodes on a tree would have left with it. It may be negative."""
        tree = installation.tree
        rules = rules_of(tree)

        def load(position: int, busy_s: float) -> float:
            whole = self._capacities.get(tree.path[position], _Capacity(0.0, 0))
            return attempt_load(whole.attempt_rate_hz, busy_s, installation.emitters[position])

        loads = [(load(link, s), load(link + 1, s)) for link, s in enumerate(installation.busy_s)]
        uses = zip(tree.path, rules.attempts(tree, loads), rules.memories(tree), strict=True)
        after = {}
        for node, attempt_rate_hz, memories in uses:
            if node not in left:
                continue
            left_hz = left[node].attempt_rate_hz - attempt_rate_hz
            if abs(left_hz) < _ROUNDING * self._capacities[node].attempt_rate_hz:
                left_hz = max(left_hz, 0.0)
            after[node] = _Capacity(left_hz, left[node].memories - memories)
        return after

    def _remove(self, name: str) -> None:
        self.host.remove(name)
        del self._successes[name]
        self._reached_s.pop(name, None)

    def _refuse(self, name: str, reason: str, node: str = "") -> None:
        """Give a tree up. `node` is the one at fault, if there is one."""
        if name in self.host.installations:
            self._remove(name)
        self._refused[name] = agent_pb2.Refusal(tree=name, reason=reason, node=node)
        self.owes_status = True

    def cut_off(self, nodes: Iterable[str], reason: str) -> None:
        """Give up every tree through these nodes, because messages to them may have been lost."""
        lost = set(nodes)
        for name, installation in list(self.host.installations.items()):
            node = next((node for node in installation.tree.path if node in lost), None)
            if node:
                self._refuse(name, f"{node} cannot be reached: {reason}", node)

    def status(self) -> agent_pb2.Status:
        """Return the status that the controller is owed, with what each node has left."""
        self.owes_status = False
        left = dict(self._capacities)
        for installation in self.host.installations.values():
            left |= self._left_after(left, installation)
        return agent_pb2.Status(
            generation=self._generation,
            accepted=list(self.host.installations),
            refused=list(self._refused.values()),
            residual=[
                model_pb2.Capacity(node=node, attempt_rate_hz=attempt_rate_hz, memories=memories)
                for node, (attempt_rate_hz, memories) in left.items()
            ],
        )

    # Running them.

    def work(self, most: int) -> list[tuple[str, Message]]:
        """Handle up to `most` queued messages, and return those for other agents' nodes."""
        try:
            return self.host.run(most)
        except (SwaptreeError, ArithmeticError, LookupError, ValueError) as error:
            # The messages that were in hand are lost, and they may have been of any tree.
            for name in list(self.host.installations):
                self._refuse(name, str(error), next(iter(self._limits)))
            return []

    def drive(self, horizon_s: float, live: bool) -> bool:
        """Move on each started tree whose source is here. Return whether all are at the horizon.

        `live` says that the horizon follows a clock, and is not a step of an emulation.
        """
        self._horizon_s = horizon_s
        all_settled = True
        for name, sink in self.host.sinks.items():
            wanted = self._wanted[name]
            if not wanted.HasField("start_s"):
                continue
            if not sink.started:
                sink.start(wanted.start_s)
                self._reached_s[name] = wanted.start_s
            elif sink.paused:  # A live tree does not make up for the time that it stood still.
                sink.resume(horizon_s if live else 0.0)
            if sink.settled:
                self._reached_s[name] = sink.horizon_s
                self._update_a_link(sink, self._successes[name], wanted)
            while sink.settled and sink.horizon_s < horizon_s:
                step_s = math.inf
                if live:
                    step_s = max(_CATCH_UP_S, (horizon_s - sink.horizon_s) * _CATCH_UP_SHARE)
                sink.advance(min(horizon_s, sink.horizon_s + step_s))
            all_settled = all_settled and sink.settled
        return all_settled

    @staticmethod
    def _update_a_link(sink: Sink, successes: list[float], wanted: agent_pb2.Installation) -> None:
        """Change one link whose success is outdated. The tree must settle before the next."""
        if successes == wanted.successes:
            return
        link = next(i for i, success in enumerate(successes) if success != wanted.successes[i])
        successes[link] = wanted.successes[link]
        sink.change_link(link, successes[link])

    @property
    def lag_s(self) -> float:
        """How far the slowest tree is behind the horizon, in model seconds."""
        return max(self._horizon_s - min(self._reached_s.values(), default=math.inf), 0.0)

    def counts(self, time_s: float) -> list[agent_pb2.Counts]:
        """Return what this agent's vertices of each tree have done up to a model time."""
        return [_wire.counts_to(self.host.counts(name, time_s)) for name in self.host.installations]
