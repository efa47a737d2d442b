"""What the director knows of the network's condition, and the network that it can plan on.

Three immutable records build on each other. A `Situation` is what the director believes about
failures and capacities. A `NetworkState` adds the physical truth about degraded links, and is what
the controller stores. A `World` adds the scenario, and which nodes have working agents.
"""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from swaptree._model.records import Event, Link, link_key
from swaptree._network.network import Network, altered, resized
from swaptree._scenario.scenario import Scenario

LinkKey = tuple[str, str]
# A node's attempts a second and its number of memories. None leaves that one as it is.
Limit = tuple[float | None, int | None]
NO_LIMIT: Limit = (None, None)

_DEFAULT_DEGRADATION = 1 / 3  # The factor on a link's success if a `degrade_link` event gives none.

_UNREACHABLE = "is left out, because its trees keep breaking: check that agents can reach it"
_NO_AGENT = "has no agent: start one"


@dataclass(frozen=True, slots=True)
class Situation:
    """What the director believes about the network, beyond what the scenario says.

    Attributes:
        failed_nodes: The nodes that an event has failed.
        failed_links: The links that an event has failed.
        capacities: The capacities that events have set, by node.
        measured: The success probability of each link that the monitor found changed.
    """

    failed_nodes: frozenset[str] = frozenset()
    failed_links: frozenset[LinkKey] = frozenset()
    capacities: Mapping[str, Limit] = field(default_factory=dict)
    measured: Mapping[LinkKey, float] = field(default_factory=dict)

    def after(self, event: Event) -> "Situation":
        """Return the situation after an event. Only the agents' counts can show a degraded link."""
        match event.kind:
            case "fail_node":
                return replace(self, failed_nodes=self.failed_nodes | {*event.nodes})
            case "restore_node":
                return replace(self, failed_nodes=self.failed_nodes - {*event.nodes})
            case "fail_link":
                return replace(self, failed_links=self.failed_links | {link_key(*event.nodes)})
            case "restore_link":
                link = link_key(*event.nodes)
                measured = {key: success for key, success in self.measured.items() if key != link}
                return replace(self, failed_links=self.failed_links - {link}, measured=measured)
            case "set_capacity":
                node = event.nodes[0]
                attempts_hz, memories = self.capacities.get(node, NO_LIMIT)
                if event.attempt_rate_hz is not None:
                    attempts_hz = event.attempt_rate_hz
                if event.memories is not None:
                    memories = event.memories
                return replace(self, capacities={**self.capacities, node: (attempts_hz, memories)})
        return self

    def remeasured_since(self, earlier: "Situation") -> set[LinkKey]:
        """Return the links whose believed success is not what it was in an earlier situation."""
        return {link for link, _ in self.measured.items() ^ earlier.measured.items()}

    def network(self, base: Network) -> Network:
        """Return the scenario's network as it is now believed to be, with no tree installed."""
        capacities = dict.fromkeys(self.failed_nodes, (0.0, 0))
        for name, (attempts_hz, memories) in self.capacities.items():
            if attempts_hz is None:
                attempts_hz = base.attempt_rate_hz(name)
            if memories is None:
                memories = base.memories(name)
            capacities.setdefault(name, (attempts_hz, memories))
        network = resized(base, capacities)
        if not (self.failed_nodes or self.failed_links or self.measured):
            return network  # It can share its arrays of links with `base`.

        links = []
        for link in base.links:
            key = link_key(link.a, link.b)
            if key in self.failed_links or not self.failed_nodes.isdisjoint(key):
                continue
            if key in self.measured:
                link = replace(link, success=self.measured[key])
            links.append(link)
        return altered(network, links=links)


@dataclass(frozen=True, slots=True)
class NetworkState:
    """The network's condition, as the controller stores it.

    Attributes:
        situation: What the director believes, and plans with.
        degraded: The true success probability of each degraded link. The agents emulate this, and
            planning never sees it.
        scripted: The number of the scenario's events that have happened.
    """

    situation: Situation = Situation()
    degraded: Mapping[LinkKey, float] = field(default_factory=dict)
    scripted: int = 0

    def after(self, event: Event, network: Network) -> "NetworkState":
        """Return the condition after an event on the scenario's `network`."""
        degraded = dict(self.degraded)
        if event.kind == "degrade_link":
            degraded[link_key(*event.nodes)] = _degraded_success(network, event)
        elif event.kind == "restore_link":
            degraded.pop(link_key(*event.nodes), None)
        return replace(self, situation=self.situation.after(event), degraded=degraded)

    def carried(self, old: Network, new: Network) -> "NetworkState":
        """Return what still holds when the network `new` replaces `old`.

        A failure stays as long as its node or link exists. A changed capacity or success stays
        unless the new network gives another value than the old one did.
        """

        def on_unchanged_links(successes: Mapping[LinkKey, float]) -> dict[LinkKey, float]:
            kept = {}
            for key, success in successes.items():
                old_link = _find_link(old, key)
                new_link = _find_link(new, key)
                if old_link and new_link and old_link.success == new_link.success:
                    kept[key] = success
            return kept

        before = self.situation
        capacities = {
            name: capacity
            for name, capacity in before.capacities.items()
            if name in new.nodes
            and new.attempt_rate_hz(name) == old.attempt_rate_hz(name)
            and new.memories(name) == old.memories(name)
        }
        situation = Situation(
            failed_nodes=before.failed_nodes.intersection(new.nodes),
            failed_links=frozenset(key for key in before.failed_links if _find_link(new, key)),
            capacities=capacities,
            measured=on_unchanged_links(before.measured),
        )
        return replace(self, situation=situation, degraded=on_unchanged_links(self.degraded))


def _degraded_success(network: Network, event: Event) -> float:
    """Return a link's true success probability after a `degrade_link` event."""
    (link,) = network.links_on(event.nodes)
    if event.success is not None:
        return event.success
    factor = _DEFAULT_DEGRADATION if event.factor is None else event.factor
    return min(link.success * factor, 1.0)


def _find_link(network: Network, key: LinkKey) -> Link | None:
    a, b = key
    if a not in network.nodes:
        return None
    return network.neighbours(a).get(b)


@dataclass(frozen=True, eq=False)
class World:
    """The scenario, its condition, and which of its nodes can be used.

    Attributes:
        scenario: The network, its scripted events and its fixed trees.
        state: What has happened to that network.
        attached: The nodes that have an agent, each with the limit that its agent sets. It is None
            in a simulation, where no node needs one.
        expected: After a restart, the nodes whose agents still have time to reconnect.
        quarantined: The nodes that are left out because their trees keep breaking.
    """

    scenario: Scenario
    state: NetworkState
    attached: Mapping[str, Limit] | None = None
    expected: frozenset[str] = frozenset()
    quarantined: frozenset[str] = frozenset()

    def lacks(self, node: str) -> bool:
        """Return whether a node is left out for want of a working agent."""
        if node in self.quarantined:
            return True
        return self.attached is not None and node not in self.attached and node not in self.expected

    @property
    def has_all_agents(self) -> bool:
        """Whether every node that needs an agent has one."""
        return self.attached is None or self.scenario.network.nodes.keys() <= self.attached.keys()

    @property
    def next_scripted_event(self) -> Event | None:
        """The scenario's next event, or None if all have happened."""
        if self.state.scripted >= len(self.scenario.events):
            return None
        return self.scenario.events[self.state.scripted]

    @functools.cached_property
    def missing(self) -> dict[str, str]:
        """The nodes that it lacks, each with the cause in words. Quarantined ones are first."""
        lacking = sorted(filter(self.lacks, self.scenario.network.nodes))
        missing = {node: _UNREACHABLE for node in lacking if node in self.quarantined}
        return missing | {node: _NO_AGENT for node in lacking if node not in self.quarantined}

    @functools.cached_property
    def network(self) -> Network:
        """The network that can be planned on, with no tree installed."""
        situation = self.state.situation
        unusable = situation.failed_nodes.union(self.missing)
        network = replace(situation, failed_nodes=unusable).network(self.scenario.network)
        limited = {}
        for name, limit in (self.attached or {}).items():
            if limit != NO_LIMIT and name in network.nodes:
                limited[name] = _capacity_within(network, name, limit)
        return resized(network, limited)


def _capacity_within(network: Network, name: str, limit: Limit) -> tuple[float, int]:
    """Return a node's attempts a second and memories, cut to the limit that its agent sets."""
    most_hz, most_memories = limit
    attempts_hz = network.attempt_rate_hz(name)
    if most_hz is not None:
        attempts_hz = min(attempts_hz, most_hz)
    memories = network.memories(name)
    if most_memories is not None:
        memories = min(memories, most_memories)
    return attempts_hz, memories


def describe(event: Event) -> str:
    """Return an event in words, as the reason for a re-plan."""
    if event.demand:
        demand = event.demand
        return f"demand {demand.id} from {demand.source} to {demand.destination} was added"
    subject = " - ".join(event.nodes)
    return {
        "fail_node": f"node {subject} failed",
        "restore_node": f"node {subject} is back",
        "fail_link": f"link {subject} failed",
        "restore_link": f"link {subject} is back",
        "degrade_link": f"link {subject} was degraded",
        "set_capacity": f"the capacity of node {subject} changed",
        "remove_demand": f"demand {event.demand_id} was removed",
    }[event.kind]


def name_nodes(nodes: Collection[str]) -> str:
    """Return some nodes as the subject of a sentence, such as "node A (with 2 more)"."""
    words = f"node {next(iter(nodes))}"
    if len(nodes) > 1:
        words += f" (with {len(nodes) - 1} more)"
    return words
