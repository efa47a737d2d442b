"""The immutable residual network that algorithms plan on."""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swaptree._errors import InputError, unknown
from swaptree._model.records import (
    Demand,
    Hardware,
    Limits,
    Link,
    Node,
    ObjectiveName,
    attempt_load,
)
from swaptree._model.tree import Order, PlannedProtocol, Tree, outline
from swaptree._network import check
from swaptree._protocols.installation import installation_of
from swaptree._protocols.table import PROTOCOLS, rules_of
from swaptree._protocols.trees import building, formulas
from swaptree._protocols.waitless.rules import waitless_tree

if TYPE_CHECKING:
    import networkx


class Arrays(NamedTuple):
    """A network as read-only arrays, for compiled algorithms.

    Node i's links are `offsets[i]` up to `offsets[i + 1]` in `targets` and `success`.
    """

    names: tuple[str, ...]
    numbers: Mapping[str, int]
    offsets: NDArray[np.int64]
    targets: NDArray[np.int64]
    success: NDArray[np.float64]
    attempt_rate_hz: NDArray[np.float64]
    memories: NDArray[np.int64]


class _Topology:
    """What all residuals of one network share."""

    def __init__(self, nodes: Iterable[Node], links: Iterable[Link], hardware: Hardware) -> None:
        self.nodes = {node.name: node for node in nodes}
        self.links, self.hardware = tuple(links), hardware
        self.emitters = {name: n.emitters for name, n in self.nodes.items() if n.emitters}
        self.names = tuple(self.nodes)
        self.index = {name: index for index, name in enumerate(self.names)}
        self.neighbours: dict[str, dict[str, Link]] = {name: {} for name in self.names}
        for link in self.links:
            self.neighbours[link.a][link.b] = self.neighbours[link.b][link.a] = link

    @functools.cached_property
    def rows(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
        rows = self.neighbours.values()
        offsets = np.cumsum([0, *map(len, rows)], dtype=np.int64)
        targets = np.array([self.index[name] for row in rows for name in row], dtype=np.int64)
        success = np.array([link.success for row in rows for link in row.values()], dtype=float)
        for array in (offsets, targets, success):
            array.flags.writeable = False
        return offsets, targets, success

    @functools.cached_property
    def busy_s(self) -> NDArray[np.float64]:
        links = (link for row in self.neighbours.values() for link in row.values())
        busy_s = np.array(list(map(self.hardware.busy_s, links)), dtype=float)
        busy_s.flags.writeable = False
        return busy_s


class Network:
    """Nodes, links and limits, with the attempts and memories that each node has left."""

    def __init__(
        self, nodes: Iterable[Node], links: Iterable[Link], hardware: Hardware, limits: Limits
    ) -> None:
        self._topology = _Topology(nodes, links, hardware)
        self._hardware = hardware
        self._limits = limits
        self._attempts = np.array([1 / n.attempt_time_s for n in self.nodes.values()], dtype=float)
        self._whole_hz = self._attempts  # With no tree installed. Neither is changed in place.
        self._memories = np.array([n.memories for n in self.nodes.values()], dtype=np.int64)

    def __repr__(self) -> str:
        return f"<Network of {len(self.nodes)} nodes and {len(self.links)} links>"

    @property
    def nodes(self) -> Mapping[str, Node]:
        return MappingProxyType(self._topology.nodes)

    @property
    def links(self) -> tuple[Link, ...]:
        return self._topology.links

    @property
    def hardware(self) -> Hardware:
        return self._hardware

    @property
    def limits(self) -> Limits:
        return self._limits

    def attempt_rate_hz(self, name: str) -> float:
        """The attempts a second that this node has left."""
        return float(self._attempts[self._topology.index[name]])

    def memories(self, name: str) -> int:
        """The memories that this node has left."""
        return int(self._memories[self._topology.index[name]])

    def neighbours(self, name: str) -> Mapping[str, Link]:
        """This node's links, by the node at their other end."""
        return MappingProxyType(self._topology.neighbours[name])

    def links_on(self, path: Sequence[str]) -> list[Link]:
        """The links along a path. Raises InputError if it leaves the network."""
        neighbours = self._topology.neighbours
        for name in path:
            if name not in neighbours:
                raise InputError(unknown("node", str(name), neighbours))
        for a, b in itertools.pairwise(path):
            if b not in neighbours[a]:
                raise InputError(f"there is no link between {a!r} and {b!r}")
        return [neighbours[a][b] for a, b in itertools.pairwise(path)]

    def level(self, depth: int) -> tuple[float, float]:
        """(scale, offset): a tree's latency is scale * its latency at `depth` + offset."""
        return formulas.level(self._hardware, depth)

    def arrays(self) -> Arrays:
        topology = self._topology
        attempts, memories = self._attempts.view(), self._memories.view()
        attempts.flags.writeable = memories.flags.writeable = False
        numbers = MappingProxyType(topology.index)
        return Arrays(topology.names, numbers, *topology.rows, attempts, memories)

    def trips_s(self) -> NDArray[np.float64]:
        """For each entry of `arrays().targets`, the time for which an attempt ties up a lane."""
        return self._topology.busy_s

    def loads(self) -> NDArray[np.float64]:
        """For each entry of `arrays().targets`, what `loads_on` gives: a row of two numbers."""
        topology, (offsets, targets, _) = self._topology, self._topology.rows
        if not topology.emitters:
            return np.ones((len(targets), 2))
        emitters = np.array([topology.emitters.get(name, np.inf) for name in topology.names])
        ends = np.column_stack((np.repeat(np.arange(len(emitters)), np.diff(offsets)), targets))
        loads: NDArray[np.float64] = (
            self._whole_hz[ends] * topology.busy_s[:, None] / emitters[ends]
        )
        return np.maximum(loads, 1.0)

    def loads_on(self, path: Sequence[str]) -> list[tuple[float, float]]:
        """For each link, how many attempts of its first and of its last node one attempt takes.

        That is 1, or more where the node has to wait for its emitters.
        """
        topology = self._topology
        if not topology.emitters:
            return [(1.0, 1.0)] * (len(path) - 1)

        def load(name: str, other: str) -> float:
            if (link := topology.neighbours[name].get(other)) is None:  # It has failed.
                return 1.0
            whole_hz = float(self._whole_hz[topology.index[name]])
            return attempt_load(whole_hz, self._hardware.busy_s(link), topology.emitters.get(name))

        return [(load(a, b), load(b, a)) for a, b in itertools.pairwise(path)]

    def part(
        self,
        has: Mapping[str, tuple[float, int]],
        links: Iterable[Link],
        limits: Limits | None = None,
    ) -> Network:
        """Only these links and the nodes in `has`, each with the attempts and memories there."""
        other = Network(map(self.nodes.__getitem__, has), links, self._hardware, self._limits)
        other._whole_hz = self._whole_hz[[self._topology.index[name] for name in has]]
        return altered(other, limits=limits, capacities=has)

    def graph(self) -> networkx.Graph[str]:
        """A new networkx graph, with what nodes have left and each link's figures."""
        import networkx

        graph: networkx.Graph[str] = networkx.Graph()
        for name in self.nodes:
            graph.add_node(
                name, attempt_rate_hz=self.attempt_rate_hz(name), memories=self.memories(name)
            )
        for link in self.links:
            graph.add_edge(
                link.a,
                link.b,
                length_km=link.length_km,
                success=link.success,
                link_fidelity=link.link_fidelity,
            )
        return graph

    def tree(
        self,
        path: Sequence[str],
        leaf_depths: Sequence[int] | None = None,
        *,
        rate_hz: float | None = None,
        halves: bool = False,
        measure: bool = False,
    ) -> Tree:
        """The throttled waiting tree over `path`; balanced unless `leaf_depths` is given.

        It runs at `rate_hz`, or else as fast as the nodes allow. With `halves`, an interior node
        gives each of its two links at most half of its attempts. `measure` is its demand's.
        """
        route = outline(path, leaf_depths)
        route = replace(route, measure=True) if measure else route
        return building.waiting_tree(self, route, rate_hz, halves)

    def waitless_tree(self, path: Sequence[str], sublinks: int, attempt_rate_hz: float) -> Tree:
        """The waitless tree whose links each spread `attempt_rate_hz` over their sub-links."""
        return waitless_tree(self, outline(path, None), sublinks, attempt_rate_hz)

    def design(
        self,
        path: Sequence[str],
        *,
        protocol: PlannedProtocol | None = None,
        leaf_depths: Sequence[int] | None = None,
        attempt_rates_hz: Sequence[float] = (),
        buffers: Sequence[int] | None = None,
        lanes: Sequence[int] | None = None,
        order: Order | None = None,
        cutoffs_s: Sequence[float | None] | None = None,
        rounds: Sequence[Sequence[int]] | None = None,
        max_rate_hz: float | None = None,
        bright_states: Sequence[float | Sequence[float] | None] | None = None,
        measure: bool = False,
    ) -> Tree:
        """A tree with these fields and no predictions yet, which `sample` adds.

        What is left out has the default of a scenario's own trees. Raises InputError if the fields
        do not make a tree.
        """
        self.links_on(path)
        buffered = buffers is not None or any(rounds or ()) or max(lanes or (1,)) > 1
        given: dict[str, Any] = {"buffers": buffers, "lanes": lanes, "cutoffs_s": cutoffs_s}
        given |= {"attempt_rates_hz": attempt_rates_hz, "rounds": rounds, "order": order}
        given |= {"bright_states": bright_states, "measure": measure}
        given |= {"protocol": protocol or ("pipelined" if buffered else "waiting")}
        tree = check.frozen(replace(outline(path, leaf_depths), max_rate_hz=max_rate_hz, **given))
        if tree.protocol in PROTOCOLS and not check.malformed_optics(tree):
            tree = rules_of(tree).completed(self, tree)
        if fault := check.malformed(self, tree):
            raise InputError(fault)
        return tree

    def sample(self, tree: Tree, pairs: int | None = None, seed: int = 0) -> Tree:
        """`tree` with the figures of a compiled run of about `pairs` pairs, which frees the GIL.

        With no `pairs`, they are the predictions that a plan gives it. Raises InputError if the
        tree does not fit.
        """
        if fault := check.malformed(self, tree) or "; ".join(check.shortages(self, tree).values()):
            raise InputError(fault)
        if pairs is not None and pairs < 1:
            raise InputError(f"pairs: must be at least 1, not {pairs}")
        installation, rules = installation_of(self, check.frozen(tree)), rules_of(tree)
        return (
            rules.assessed(installation)
            if pairs is None
            else rules.sampled(installation, pairs, seed)
        )

    def adopt(
        self,
        protocol: PlannedProtocol,
        demands: Sequence[Demand],
        trees: Sequence[Tree],
        objective: ObjectiveName = "total",
    ) -> list[Tree]:
        """What the flag `--protocol` makes of these waiting trees, which serve these demands."""
        if protocol not in PROTOCOLS:
            raise InputError(unknown("protocol", str(protocol), PROTOCOLS))
        return PROTOCOLS[protocol].adopted(self, demands, trees, objective)

    def slowest_rate_hz(self, tree: Tree, min_fidelity: float | None = None) -> float:
        """The least rate at which a tree of this path and shape keeps the limits and a fidelity.

        A slower tree stores its qubits for longer. Infinite if no rate is enough.
        """
        return rules_of(tree).slowest_rate_hz(self, tree, min_fidelity)

    def fits(self, tree: Tree) -> bool:
        """Whether there are attempts, memories and lanes for `tree`, which need not be sampled."""
        return not (check.malformed(self, tree) or check.shortages(self, tree))

    def allows(self, tree: Tree) -> bool:
        """Whether `tree` fits what is left, and keeps the limits."""
        return not check.problems(self, tree)

    def after(self, trees: Iterable[Tree]) -> Network:
        """What is left once these trees are installed."""
        return self._add(trees, -1)

    def without(self, trees: Iterable[Tree]) -> Network:
        """What is left once these trees are taken out again."""
        return self._add(trees, 1)

    def _add(self, trees: Iterable[Tree], sign: int) -> Network:
        other = copy.copy(self)
        other._attempts, other._memories = self._attempts.copy(), self._memories.copy()
        for tree in trees:
            attempts = rules_of(tree).attempts(tree, self.loads_on(tree.path))
            memories = rules_of(tree).memories(tree)
            for name, attempts_hz, count in zip(tree.path, attempts, memories, strict=True):
                index = self._topology.index[name]
                left_hz = other._attempts[index] + sign * attempts_hz
                # What rounding leaves of a full node is not capacity.
                other._attempts[index] = left_hz if left_hz > 1e-9 * attempts_hz else 0.0
                other._memories[index] += sign * count
        return other


def altered(
    network: Network,
    *,
    limits: Limits | None = None,
    capacities: Mapping[str, tuple[float, int]] | None = None,
    links: Iterable[Link] | None = None,
) -> Network:
    """A copy with other limits, other links, or other (attempts, memories) at some nodes."""
    other = network._add((), 1)
    other._limits = limits or network._limits
    if links is not None:
        other._topology = _Topology(network.nodes.values(), links, network._hardware)
    for name, (attempts_hz, memories) in (capacities or {}).items():
        other._attempts[network._topology.index[name]] = attempts_hz
        other._memories[network._topology.index[name]] = memories
    return other


def resized(network: Network, capacities: Mapping[str, tuple[float, int]]) -> Network:
    """A network with no tree installed, in which some nodes have other capacities in all."""
    other = altered(network, capacities=capacities)
    other._whole_hz = other._attempts
    return other


def along(network: Network, path: Sequence[str]) -> Network:
    """Only the nodes and links of `path`, with what they have left."""
    left = {name: (network.attempt_rate_hz(name), network.memories(name)) for name in path}
    return network.part(left, network.links_on(path))
