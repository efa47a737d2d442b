"""What the director knows of the network, and what follows from that. All of it is immutable."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from swaptree._model.records import Event, Link, link_key
from swaptree._network.network import Network, altered, resized
from swaptree._scenario.scenario import Scenario

LinkKey = tuple[str, str]
Limit = tuple[float | None, int | None]  # At most these attempts a second and these memories.

_UNREACHABLE = "is left out, because its trees keep breaking: check that agents can reach it"


@dataclass(frozen=True, slots=True)
class Situation:
    """What the controller knows beyond the scenario. `measured` holds links' success."""

    failed_nodes: frozenset[str] = frozenset()
    failed_links: frozenset[LinkKey] = frozenset()
    capacities: Mapping[str, Limit] = field(default_factory=dict)
    measured: Mapping[LinkKey, float] = field(default_factory=dict)

    def after(self, event: Event) -> "Situation":
        """A degraded link changes nothing here: only the agents' counts can show it."""
        link = {link_key(*event.nodes)} if len(event.nodes) == 2 else set()
        match event.kind:
            case "fail_node":
                return replace(self, failed_nodes=self.failed_nodes | {*event.nodes})
            case "restore_node":
                return replace(self, failed_nodes=self.failed_nodes - {*event.nodes})
            case "fail_link":
                return replace(self, failed_links=self.failed_links | link)
            case "restore_link":
                measured = {key: p for key, p in self.measured.items() if key not in link}
                return replace(self, failed_links=self.failed_links - link, measured=measured)
            case "set_capacity":
                attempts_hz, memories = self.capacities.get(event.nodes[0], (None, None))
                capacity = (
                    attempts_hz if event.attempt_rate_hz is None else event.attempt_rate_hz,
                    memories if event.memories is None else event.memories,
                )
                return replace(self, capacities={**self.capacities, event.nodes[0]: capacity})
        return self

    def network(self, base: Network) -> Network:
        """`base` as it is now believed to be, with no tree installed."""
        capacities = dict.fromkeys(self.failed_nodes, (0.0, 0))
        for name, (attempts_hz, memories) in self.capacities.items():
            capacities.setdefault(
                name,
                (
                    base.attempt_rate_hz(name) if attempts_hz is None else attempts_hz,
                    base.memories(name) if memories is None else memories,
                ),
            )
        if not (self.failed_nodes or self.failed_links or self.measured):
            return resized(base, capacities)
        links = (
            replace(link, success=self.measured[key]) if key in self.measured else link
            for link in base.links
            if (key := link_key(link.a, link.b)) not in self.failed_links
            and self.failed_nodes.isdisjoint(key)
        )
        return altered(resized(base, capacities), links=links)


def _degrade(network: Network, degraded: dict[LinkKey, float], event: Event) -> None:
    if event.kind == "degrade_link":
        (link,) = network.links_on(event.nodes)
        scaled = min(link.success * (1 / 3 if event.factor is None else event.factor), 1.0)
        degraded[link_key(*event.nodes)] = scaled if event.success is None else event.success
    elif event.kind == "restore_link":
        degraded.pop(link_key(*event.nodes), None)


def describe(event: Event) -> str:
    """An event in words, as the reason for a re-plan."""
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


@dataclass(frozen=True, slots=True)
class NetworkState:
    """What is stored of it. `degraded` is the physical truth, which planning never sees.

    `scripted` counts the scenario's events that have happened.
    """

    situation: Situation = Situation()
    degraded: Mapping[LinkKey, float] = field(default_factory=dict)
    scripted: int = 0

    def after(self, event: Event, network: Network) -> "NetworkState":
        degraded = dict(self.degraded)
        _degrade(network, degraded, event)
        return replace(self, situation=self.situation.after(event), degraded=degraded)

    def carried(self, old: Network, new: Network) -> "NetworkState":
        """Failures stay while their node or link does, and figures until a network gives others."""

        def link(network: Network, key: LinkKey) -> Link | None:
            return network.neighbours(key[0]).get(key[1]) if key[0] in network.nodes else None

        def still(successes: Mapping[LinkKey, float]) -> dict[LinkKey, float]:
            links = ((key, link(old, key), link(new, key)) for key in successes)
            return {
                key: successes[key] for key, a, b in links if a and b and a.success == b.success
            }

        was = self.situation
        capacities = {
            name: own
            for name, own in was.capacities.items()
            if name in new.nodes
            and new.attempt_rate_hz(name) == old.attempt_rate_hz(name)
            and new.memories(name) == old.memories(name)
        }
        failed_links = frozenset(key for key in was.failed_links if link(new, key))
        situation = Situation(
            was.failed_nodes.intersection(new.nodes), failed_links, capacities, still(was.measured)
        )
        return replace(self, situation=situation, degraded=still(self.degraded))


@dataclass(frozen=True, eq=False)
class World:
    """`attached` holds the nodes that have an agent, or is None where none is needed.

    After a restart, the `expected` nodes get time to come back. `quarantined` ones are left out.
    """

    scenario: Scenario
    state: NetworkState
    attached: Mapping[str, Limit] | None = None
    expected: frozenset[str] = frozenset()
    quarantined: frozenset[str] = frozenset()

    def lacks(self, node: str) -> bool:
        """Whether it is left out for want of a working agent."""
        absent = (
            self.attached is not None and node not in self.attached and node not in self.expected
        )
        return absent or node in self.quarantined

    @property
    def complete(self) -> bool:
        return self.attached is None or self.scenario.network.nodes.keys() <= self.attached.keys()

    @functools.cached_property
    def missing(self) -> dict[str, str]:
        """The nodes that it lacks, each with the cause."""
        lacking = sorted(
            filter(self.lacks, self.scenario.network.nodes),
            key=lambda n: (n not in self.quarantined, n),
        )
        return {
            n: _UNREACHABLE if n in self.quarantined else "has no agent: start one" for n in lacking
        }

    @functools.cached_property
    def network(self) -> Network:
        """What can be planned on, with no tree installed."""
        base, situation = self.scenario.network, self.state.situation
        failed = situation.failed_nodes.union(self.missing)
        network, limited = replace(situation, failed_nodes=failed).network(base), {}
        for name, (most_hz, most) in (self.attached or {}).items():
            if (most_hz, most) != (None, None) and name in base.nodes:
                attempts_hz, memories = network.attempt_rate_hz(name), network.memories(name)
                limited[name] = (
                    attempts_hz if most_hz is None else min(attempts_hz, most_hz),
                    memories if most is None else min(memories, most),
                )
        return resized(network, limited)


def some(nodes: Collection[str]) -> str:
    """Nodes in words."""
    return f"node {next(iter(nodes))}" + (
        f" (with {len(nodes) - 1} more)" if len(nodes) > 1 else ""
    )
