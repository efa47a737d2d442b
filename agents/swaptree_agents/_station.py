"""The trees that one agent holds: accepting them against its capacity, and keeping them in time."""

import math
from collections.abc import Iterable, Mapping

from swaptree._errors import SwaptreeError
from swaptree._model.physics import Physics
from swaptree._model.records import attempt_load
from swaptree._protocols.host import Host
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message
from swaptree._protocols.table import rules_of
from swaptree_proto import _wire
from swaptree_proto.v1 import agent_pb2, model_pb2

_LONGEST_STEP_S = 1.0  # A tree that lags the clock catches up in steps, so it can still be retuned.


def _impossible(installation: Installation) -> str | None:
    """Why no node could run this tree, whatever it has left."""
    tree, rules = installation.tree, rules_of(installation.tree)
    links = zip(
        tree.path, tree.attempt_rates_hz, installation.busy_s, rules.lanes(tree), strict=False
    )
    for node, rate_hz, busy_s, lanes in links:
        if rate_hz * busy_s > lanes * (1 + 1e-6):
            return f"a lane at {node} would attempt before its last attempt is over"
    return rules.malformed(tree)


class Station:
    """`limits` holds the agent's nodes, with any capacity that it sets itself."""

    def __init__(
        self, limits: Mapping[str, model_pb2.Capacity], physics: Physics, backlog: int
    ) -> None:
        self._limits = limits
        self.host = Host(physics, limits, backlog)
        self._capacities: dict[str, tuple[float, int]] = {}
        self._successes: dict[str, list[float]] = {}  # As each sink has last told its tree.
        self._wanted: dict[str, agent_pb2.Installation] = {}
        self._refused: dict[str, agent_pb2.Refusal] = {}
        self._reached_s: dict[str, float] = {}  # Up to when each started sink has all its pairs.
        self._horizon_s = 0.0
        self._generation = 0
        self.news = False  # Whether the controller is owed a status.

    def converge(self, desired: agent_pb2.Desired) -> None:
        self._generation, self.news = desired.generation, True
        self._wanted = {wanted.tree.id: wanted for wanted in desired.installations}
        self._refused = {name: why for name, why in self._refused.items() if name in self._wanted}
        for capacity in desired.capacities:
            own = _wire.given(self._limits[capacity.node], "attempt_rate_hz", "memories")
            self._capacities[capacity.node] = (
                min(capacity.attempt_rate_hz, own.get("attempt_rate_hz", math.inf)),
                min(capacity.memories, own.get("memories", capacity.memories)),
            )
        for name in self.host.installations.keys() - self._wanted.keys():
            self._remove(name)
        left = dict(self._capacities)
        for name, wanted in self._wanted.items():
            if name in self._refused:
                continue
            installation = self.host.installations.get(name) or _wire.installation_from(wanted)
            after = self._after(left, installation)
            if short := [node for node, rest in after.items() if rest[0] < 0 or rest[1] < 0]:
                self.refuse(
                    name, f"{short[0]} has too few attempts, emitters or memories left", short[0]
                )
            elif fault := _impossible(installation):
                self.refuse(name, fault)
            elif name not in self.host.installations and wanted.HasField("start_s"):
                self.refuse(name, "its state was lost when an agent restarted or changed back end")
            else:
                left |= after
                if name not in self.host.installations:
                    self.host.install(installation)
                    self._successes[name] = list(installation.successes)

    def _after(
        self, left: Mapping[str, tuple[float, int]], installation: Installation
    ) -> dict[str, tuple[float, int]]:
        tree, rules, after = installation.tree, rules_of(installation.tree), {}

        def load(place: int, busy_s: float) -> float:
            whole_hz, _ = self._capacities.get(tree.path[place], (0.0, 0))
            return attempt_load(whole_hz, busy_s, installation.emitters[place])

        loads = [(load(link, s), load(link + 1, s)) for link, s in enumerate(installation.busy_s)]
        uses = zip(tree.path, rules.attempts(tree, loads), rules.memories(tree), strict=True)
        for node, attempts_hz, count in uses:
            if node in left:
                rest_hz = left[node][0] - attempts_hz
                rounding = abs(rest_hz) < 1e-6 * self._capacities[node][0]
                after[node] = (max(rest_hz, 0.0) if rounding else rest_hz, left[node][1] - count)
        return after

    def _remove(self, name: str) -> None:
        self.host.remove(name)
        del self._successes[name]
        self._reached_s.pop(name, None)

    def refuse(self, name: str, reason: str, node: str = "") -> None:
        if name in self.host.installations:
            self._remove(name)
        self._refused[name] = agent_pb2.Refusal(tree=name, reason=reason, node=node)
        self.news = True

    def cut_off(self, nodes: Iterable[str], reason: str) -> None:
        """Messages to these nodes may have been lost, which breaks every tree through them."""
        lost = set(nodes)
        for name, installation in list(self.host.installations.items()):
            if node := next((node for node in installation.tree.path if node in lost), None):
                self.refuse(name, f"{node} cannot be reached: {reason}", node)

    def status(self) -> agent_pb2.Status:
        left, self.news = dict(self._capacities), False
        for installation in self.host.installations.values():
            left |= self._after(left, installation)
        return agent_pb2.Status(
            generation=self._generation,
            accepted=list(self.host.installations),
            refused=list(self._refused.values()),
            residual=[
                model_pb2.Capacity(node=node, attempt_rate_hz=attempts_hz, memories=memories)
                for node, (attempts_hz, memories) in left.items()
            ],
        )

    def work(self, most: int) -> list[tuple[str, Message]]:
        """Handle queued messages. Returns those for other agents."""
        try:
            return self.host.run(most)
        except (SwaptreeError, ArithmeticError, LookupError, ValueError) as error:
            for name in list(self.host.installations):  # Their messages in hand are lost with it.
                self.refuse(name, str(error), next(iter(self._limits)))
            return []

    def drive(self, horizon_s: float, live: bool) -> bool:
        """Move each settled tree on toward the horizon. Returns whether all have reached it."""
        reached, self._horizon_s = True, horizon_s
        for name, sink in self.host.sinks.items():
            wanted, told = self._wanted[name], self._successes[name]
            if not wanted.HasField("start_s"):
                continue
            if not sink.started:
                sink.start(wanted.start_s)
                self._reached_s[name] = wanted.start_s
            elif sink.paused:  # A live tree does not make up for the time that it stood still.
                sink.resume(horizon_s if live else 0.0)
            if sink.settled:
                self._reached_s[name] = sink.horizon_s
            if sink.settled and told != wanted.successes:
                link = next(i for i, success in enumerate(told) if success != wanted.successes[i])
                told[link] = wanted.successes[link]
                sink.change_link(link, told[link])
            while sink.settled and sink.horizon_s < horizon_s:
                step_s = (
                    max(_LONGEST_STEP_S, (horizon_s - sink.horizon_s) / 8) if live else math.inf
                )
                sink.advance(min(horizon_s, sink.horizon_s + step_s))
            reached = reached and sink.settled
        return reached

    @property
    def lag_s(self) -> float:
        return max(self._horizon_s - min(self._reached_s.values(), default=math.inf), 0.0)

    def counts(self, time_s: float) -> list[agent_pb2.Counts]:
        return [_wire.counts_to(self.host.counts(name, time_s)) for name in self.host.installations]
