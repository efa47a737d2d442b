"""The immutable residual network that algorithms plan on.

Planning makes thousands of networks that differ only in what their nodes have left. They all share
one `_Topology`, and each has two small arrays of its own, so subtracting a tree is cheap.
"""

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
from swaptree._model.tree import Order, PlannedProtocol, Tree, outline, waits_for_heralds
from swaptree._network import check
from swaptree._protocols.installation import installation_of
from swaptree._protocols.table import PROTOCOLS, rules_of
from swaptree._protocols.trees import building, formulas
from swaptree._protocols.waitless.rules import waitless_tree

if TYPE_CHECKING:
    import networkx


# If a tree leaves less than this share of what it took at a node, that is only rounding.
_ROUNDING = 1e-9


class Arrays(NamedTuple):
    """A network as read-only arrays, for compiled algorithms.

    Nodes are numbered from 0. Each link appears twice, once from each end. The links of node `i`
    are the entries from `offsets[i]` up to `offsets[i + 1]` of `targets` and `success`.

    Attributes:
        names: Each node's name.
        numbers: Each node's number, by its name.
        offsets: Where each node's links start, with one more entry for the end of the last node's.
        targets: The number of the node at the far end of each link.
        success: Each link's probability that an attempt heralds a pair.
        attempt_rate_hz: The attempts a second that each node has left.
        memories: The number of memories that each node has left.
    """

    names: tuple[str, ...]
    numbers: Mapping[str, int]
    offsets: NDArray[np.int64]
    targets: NDArray[np.int64]
    success: NDArray[np.float64]
    attempt_rate_hz: NDArray[np.float64]
    memories: NDArray[np.int64]


class _Topology:
    """The nodes and links that all residuals of one network share."""

    def __init__(self, nodes: Iterable[Node], links: Iterable[Link], hardware: Hardware) -> None:
        self.nodes = {node.name: node for node in nodes}
        self.links = tuple(links)
        self.hardware = hardware
        # Only the nodes whose emitters are limited are listed.
        self.emitters = {name: node.emitters for name, node in self.nodes.items() if node.emitters}
        # A node's number is its place in `names`, and in every array.
        self.names = tuple(self.nodes)
        self.index = {name: index for index, name in enumerate(self.names)}
        # Each node's links, by the node at their other end.
        self.neighbours: dict[str, dict[str, Link]] = {name: {} for name in self.names}
        for link in self.links:
            self.neighbours[link.a][link.b] = link
            self.neighbours[link.b][link.a] = link

    @functools.cached_property
    def rows(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
        """The `offsets`, `targets` and `success` of `Arrays`."""
        rows = self.neighbours.values()
        offsets = np.cumsum([0, *map(len, rows)], dtype=np.int64)
        targets = np.array([self.index[name] for row in rows for name in row], dtype=np.int64)
        success = np.array([link.success for row in rows for link in row.values()], dtype=float)
        for array in (offsets, targets, success):
            array.flags.writeable = False
        return offsets, targets, success

    @functools.cached_property
    def busy_s(self) -> NDArray[np.float64]:
        """For each entry of `targets`, the time for which an attempt ties up a memory."""
        links = (link for row in self.neighbours.values() for link in row.values())
        busy_s = np.array(list(map(self.hardware.busy_s, links)), dtype=float)
        busy_s.flags.writeable = False
        return busy_s


class Network:
    """Nodes, links and limits, with the attempts and memories that each node has left.

    A network never changes. `after` gives the residual network that some trees leave. Get one
    from `Scenario.network`, or as the first argument of an algorithm.

    Args:
        nodes: The nodes, each with all its capacity free.
        links: The links between them.
        hardware: The parameters that hold throughout the network.
        limits: The limits that every tree must keep.

    Examples:
        >>> import swaptree
        >>> chain = {"version": 1, "links": [
        ...     {"a": "A", "b": "B", "length_km": 10}, {"a": "B", "b": "C", "length_km": 10}]}
        >>> network = swaptree.load(chain).network
        >>> tree = network.tree(["A", "B", "C"])
        >>> round(tree.rate_hz, 1), network.allows(tree)
        (34.9, True)
        >>> network.memories("B"), network.after([tree]).memories("B")
        (16, 14)
    """

    def __init__(
        self, nodes: Iterable[Node], links: Iterable[Link], hardware: Hardware, limits: Limits
    ) -> None:
        self._topology = _Topology(nodes, links, hardware)
        self._hardware = hardware
        self._limits = limits
        # By node number: the attempts a second with no tree installed, and what is left of the
        # attempts and the memories. Copies share these arrays, so none is changed in place.
        self._whole_hz = np.array([1 / n.attempt_time_s for n in self.nodes.values()], dtype=float)
        self._attempts = self._whole_hz
        self._memories = np.array([n.memories for n in self.nodes.values()], dtype=np.int64)

    def __repr__(self) -> str:
        return f"<Network of {len(self.nodes)} nodes and {len(self.links)} links>"

    @property
    def nodes(self) -> Mapping[str, Node]:
        """The nodes, by their names."""
        return MappingProxyType(self._topology.nodes)

    @property
    def links(self) -> tuple[Link, ...]:
        """The links, each of them once."""
        return self._topology.links

    @property
    def hardware(self) -> Hardware:
        """The parameters that hold throughout the network."""
        return self._hardware

    @property
    def limits(self) -> Limits:
        """The limits that every tree must keep."""
        return self._limits

    def attempt_rate_hz(self, name: str) -> float:
        """Look up how many attempts a node has left.

        Args:
            name: The node's name.

        Returns:
            The attempts a second that no tree takes yet.
        """
        return float(self._attempts[self._topology.index[name]])

    def memories(self, name: str) -> int:
        """Look up how many memories a node has left.

        Args:
            name: The node's name.

        Returns:
            The number of memories that no tree holds yet.
        """
        return int(self._memories[self._topology.index[name]])

    def neighbours(self, name: str) -> Mapping[str, Link]:
        """Look up a node's links.

        Args:
            name: The node's name.

        Returns:
            Its links, by the name of the node at their other end.
        """
        return MappingProxyType(self._topology.neighbours[name])

    def links_on(self, path: Sequence[str]) -> list[Link]:
        """Look up the links along a path.

        Args:
            path: The names of the nodes, in order.

        Returns:
            One link for each two neighbouring nodes.

        Raises:
            InputError: If a node or a link of the path does not exist.
        """
        neighbours = self._topology.neighbours
        for name in path:
            if name not in neighbours:
                raise InputError(unknown("node", str(name), neighbours))
        for a, b in itertools.pairwise(path):
            if b not in neighbours[a]:
                raise InputError(f"there is no link between {a!r} and {b!r}")
        return [neighbours[a][b] for a, b in itertools.pairwise(path)]

    def level(self, depth: int) -> tuple[float, float]:
        """Relate the latency of a waiting tree to that of its vertices at some depth.

        A vertex's latency is the mean time that it takes to make a pair. This is the paper's
        formula, without propagation delay.

        Args:
            depth: The number of swaps between the vertices and the root.

        Returns:
            A scale, and an offset in seconds. The root's latency is the scale times the latency
            at this depth, plus the offset.
        """
        return formulas.level(self._hardware, depth)

    def arrays(self) -> Arrays:
        """Give the network in a form that compiled code can use.

        Returns:
            Read-only arrays of the links, and of what each node has left.
        """
        topology = self._topology
        attempts = self._attempts.view()
        attempts.flags.writeable = False
        memories = self._memories.view()
        memories.flags.writeable = False
        numbers = MappingProxyType(topology.index)
        return Arrays(topology.names, numbers, *topology.rows, attempts, memories)

    def trips_s(self) -> NDArray[np.float64]:
        """Give `Hardware.busy_s` for all links at once.

        Returns:
            For each entry of `arrays().targets`, the seconds for which an attempt ties up a memory.
        """
        return self._topology.busy_s

    def loads(self) -> NDArray[np.float64]:
        """Give `loads_on` for all links at once.

        Returns:
            For each entry of `arrays().targets`, a row with the loads at the near and the far end.
        """
        topology = self._topology
        offsets, targets, _ = topology.rows
        if not topology.emitters:
            return np.ones((len(targets), 2))
        emitters = np.array([topology.emitters.get(name, np.inf) for name in topology.names])
        near_ends = np.repeat(np.arange(len(emitters)), np.diff(offsets))
        ends = np.column_stack((near_ends, targets))
        # This is `attempt_load`, on arrays.
        loads: NDArray[np.float64] = (
            self._whole_hz[ends] * topology.busy_s[:, None] / emitters[ends]
        )
        return np.maximum(loads, 1.0)

    def busy_on(self, path: Sequence[str], measure: bool = False) -> list[float]:
        """Work out how long an attempt on each link of a path ties up a memory and an emitter.

        Args:
            path: The names of the nodes, in order.
            measure: Whether the ends measure their qubits at once. A path of one link then stores
                nothing, and does not wait for its heralds.

        Returns:
            For each link, the time in seconds.
        """
        links = self.links_on(path)
        if waits_for_heralds(path, measure):
            return list(map(self._hardware.busy_s, links))
        return [link.preparation_s for link in links]

    def loads_on(self, path: Sequence[str], measure: bool = False) -> list[tuple[float, float]]:
        """Work out how much of its two nodes' capacity an attempt on each link of a path takes.

        A node's capacity is counted in its shortest attempts. One attempt on a link takes one of
        those, or more where the node has to wait for a free emitter.

        Args:
            path: The names of the nodes, in order.
            measure: Whether the ends measure their qubits at once, as for `busy_on`.

        Returns:
            For each link, the load at its first node and at its last. Each is at least 1.
        """
        topology = self._topology
        if not topology.emitters:
            return [(1.0, 1.0)] * (len(path) - 1)
        waits = waits_for_heralds(path, measure)

        def load(name: str, other: str) -> float:
            link = topology.neighbours[name].get(other)
            if link is None:  # It has failed since the path was chosen.
                return 1.0
            busy_s = self._hardware.busy_s(link) if waits else link.preparation_s
            whole_hz = float(self._whole_hz[topology.index[name]])
            return attempt_load(whole_hz, busy_s, topology.emitters.get(name))

        return [(load(a, b), load(b, a)) for a, b in itertools.pairwise(path)]

    def taken_by(self, tree: Tree) -> dict[str, tuple[float, int]]:
        """Work out what a tree takes at each of its nodes, whatever its protocol.

        Args:
            tree: A tree on this network. It need not fit, and needs no predictions.

        Returns:
            The attempts a second and the number of memories, by node, in the order of the path.
        """
        rules = rules_of(tree)
        attempts_hz = rules.attempts(tree, self.loads_on(tree.path, tree.measure))
        taken = zip(attempts_hz, rules.memories(tree), strict=True)
        return dict(zip(tree.path, taken, strict=True))

    def part(
        self,
        has: Mapping[str, tuple[float, int]],
        links: Iterable[Link],
        limits: Limits | None = None,
    ) -> Network:
        """Cut out a part of the network, such as one route with its share of the capacity.

        Args:
            has: The nodes to keep, by name, each with the attempts a second and the number of
                memories that it is to have left.
            links: The links to keep. Both ends of each must be in `has`.
            limits: The limits of the new network. By default they are the same.

        Returns:
            The smaller network.
        """
        other = Network(map(self.nodes.__getitem__, has), links, self._hardware, self._limits)
        other._whole_hz = self._whole_hz[[self._topology.index[name] for name in has]]
        return altered(other, limits=limits, capacities=has)

    def graph(self) -> networkx.Graph[str]:
        """Give the network as a new networkx graph.

        Returns:
            A graph whose nodes have the `attempt_rate_hz` and `memories` that are left, and whose
            edges have `length_km`, `success` and `link_fidelity`.
        """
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
        """Build a waiting tree, the paper's protocol, with its predictions.

        The tree is throttled: each link attempts just fast enough for its depth. It may still
        break a limit, so ask `allows` before offering it.

        Args:
            path: The names of the nodes, from the source to the destination.
            leaf_depths: For each link, the number of swaps that its pair goes through. By default
                the tree is balanced.
            rate_hz: The pairs a second to build it for. By default it is as fast as the nodes
                allow.
            halves: Whether an inner node gives each of its two links at most half of its attempts.
            measure: Whether the ends measure their qubits at once, as the demand says.

        Returns:
            The tree, with no `id` and no `demand` yet.

        Raises:
            InputError: If the path leaves the network, or the depths do not make a tree.
        """
        route = outline(path, leaf_depths)
        if measure:
            route = replace(route, measure=True)
        return building.waiting_tree(self, route, rate_hz, halves)

    def waitless_tree(
        self, path: Sequence[str], sublinks: int, attempt_rate_hz: float, *, measure: bool = False
    ) -> Tree:
        """Build a waitless tree, in which no pair is kept from one time slot to the next.

        Args:
            path: The names of the nodes, from the source to the destination.
            sublinks: The number of parallel channels on each link.
            attempt_rate_hz: Each link's attempts a second, over all its channels together.
            measure: Whether the ends measure their qubits at once, as the demand says.

        Returns:
            The tree, with its predictions.
        """
        route = replace(outline(path, None), measure=measure)
        return waitless_tree(self, route, sublinks, attempt_rate_hz)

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
        """Build a tree of any protocol from its fields, with no predictions yet.

        Ask `fits` whether there is capacity for it, and `sample` for its predictions. A field that
        is left out has the same default as in a scenario's own trees. `Tree` says more about each.

        Args:
            path: The names of the nodes, from the source to the destination.
            protocol: How the tree runs. By default it is "pipelined" if it has buffers, rounds or
                several lanes, and otherwise "waiting".
            leaf_depths: For each link, the number of swaps that its pair goes through. By default
                the tree is balanced.
            attempt_rates_hz: Each link's attempts a second. By default they are as high as the
                nodes and the propagation delay allow.
            buffers: The number of pairs that each vertex below the root can hold.
            lanes: For each link, the number of multiplexed memories that attempt side by side.
            order: Whether a swap takes the "oldest" or the "newest" pair from a buffer.
            cutoffs_s: For each vertex, the longest that its pair may wait, in seconds, or None.
            rounds: For each vertex, the number of pairs that can wait for each purification round.
            max_rate_hz: The most pairs a second that the source lets through.
            bright_states: For each single-click link, the population of the state that emits: one
                number, one for each end, or None for the link's own.
            measure: Whether the ends measure their qubits at once, as the demand says.

        Returns:
            The tree.

        Raises:
            InputError: If the fields do not make a tree on this network.
        """
        self.links_on(path)
        if not protocol:
            buffered = buffers is not None or any(rounds or ()) or max(lanes or (1,)) > 1
            protocol = "pipelined" if buffered else "waiting"
        given: dict[str, Any] = {
            "protocol": protocol,
            "attempt_rates_hz": attempt_rates_hz,
            "buffers": buffers,
            "lanes": lanes,
            "order": order,
            "cutoffs_s": cutoffs_s,
            "rounds": rounds,
            "max_rate_hz": max_rate_hz,
            "bright_states": bright_states,
            "measure": measure,
        }
        tree = check.frozen(replace(outline(path, leaf_depths), **given))
        if tree.protocol in PROTOCOLS and not check.malformed_optics(tree):
            tree = rules_of(tree).completed(self, tree)
        if fault := check.malformed(self, tree):
            raise InputError(fault)
        return tree

    def sample(self, tree: Tree, pairs: int | None = None, seed: int = 0) -> Tree:
        """Predict what a tree delivers, from a short run of the compiled simulator.

        The run releases the GIL, so several trees can be sampled on threads.

        Args:
            tree: A tree that fits this network.
            pairs: About how many pairs to simulate. By default the tree gets the predictions that
                a plan would give it, which for a plain waiting tree come from a formula.
            seed: The seed of the run. It has no effect without `pairs`.

        Returns:
            The tree with its rate, fidelity, age, error rates and key rate.

        Raises:
            InputError: If the tree does not fit, or `pairs` is below 1.
        """
        if fault := check.malformed(self, tree) or "; ".join(check.shortages(self, tree).values()):
            raise InputError(fault)
        if pairs is not None and pairs < 1:
            raise InputError(f"pairs: must be at least 1, not {pairs}")
        installation = installation_of(self, check.frozen(tree))
        if pairs is None:
            return rules_of(tree).assessed(installation)
        return rules_of(tree).sampled(installation, pairs, seed)

    def adopt(
        self,
        protocol: PlannedProtocol,
        demands: Sequence[Demand],
        trees: Sequence[Tree],
        objective: ObjectiveName = "total",
    ) -> list[Tree]:
        """Convert waiting trees to another protocol, as the flag `--protocol` does.

        Args:
            protocol: "waiting", "pipelined", "asap" or "sequential".
            demands: The demands that the trees serve.
            trees: Waiting trees that fit this network together, each with the id of its demand.
            objective: The objective by which spare memories are handed out.

        Returns:
            The converted trees, which also use the capacity that was spare. A tree that gains
            nothing from buffers stays waiting, and one that then breaks a limit is left out.

        Raises:
            InputError: If there is no such protocol.
        """
        if protocol not in PROTOCOLS:
            raise InputError(unknown("protocol", str(protocol), PROTOCOLS))
        return PROTOCOLS[protocol].adopted(self, demands, trees, objective)

    def slowest_rate_hz(self, tree: Tree, min_fidelity: float | None = None) -> float:
        """Find how far a tree can be slowed. A slower tree stores its qubits for longer.

        Args:
            tree: The tree, whose path and shape are kept.
            min_fidelity: A fidelity that it must keep, beside the network's limits.

        Returns:
            The least pairs a second, which is infinite if no rate is enough.
        """
        return rules_of(tree).slowest_rate_hz(self, tree, min_fidelity)

    def fits(self, tree: Tree) -> bool:
        """Check whether there are attempts, memories and lanes for a tree.

        Args:
            tree: The tree. It needs no predictions.

        Returns:
            Whether it is well formed and takes no more than is left.
        """
        return not (check.malformed(self, tree) or check.shortages(self, tree))

    def allows(self, tree: Tree) -> bool:
        """Check whether a tree can be installed.

        Args:
            tree: The tree, with its predictions.

        Returns:
            Whether it fits what is left, and keeps the limits on links, age and rate.
        """
        return not check.problems(self, tree)

    def after(self, trees: Iterable[Tree]) -> Network:
        """Subtract what some trees take.

        Args:
            trees: The trees to install.

        Returns:
            The residual network that they leave.
        """
        return self._add(trees, -1)

    def without(self, trees: Iterable[Tree]) -> Network:
        """Give back what some trees took, which undoes `after`.

        Args:
            trees: Trees that have been subtracted from this network.

        Returns:
            The network with their attempts and memories free again.
        """
        return self._add(trees, 1)

    def _add(self, trees: Iterable[Tree], sign: int) -> Network:
        """Return a copy with what these trees take added (`sign` 1) or subtracted (`sign` -1)."""
        other = copy.copy(self)
        other._attempts = self._attempts.copy()
        other._memories = self._memories.copy()
        for tree in trees:
            for name, (attempts_hz, memories) in self.taken_by(tree).items():
                index = self._topology.index[name]
                left_hz = other._attempts[index] + sign * attempts_hz
                if not left_hz > _ROUNDING * attempts_hz:
                    left_hz = 0.0
                other._attempts[index] = left_hz
                other._memories[index] += sign * memories
        return other


def altered(
    network: Network,
    *,
    limits: Limits | None = None,
    capacities: Mapping[str, tuple[float, int]] | None = None,
    links: Iterable[Link] | None = None,
) -> Network:
    """Return a copy with other limits, other links, or other (attempts, memories) left at nodes."""
    other = network._add((), 1)
    other._limits = limits or network._limits
    if links is not None:
        other._topology = _Topology(network.nodes.values(), links, network._hardware)
    for name, (attempts_hz, memories) in (capacities or {}).items():
        other._attempts[network._topology.index[name]] = attempts_hz
        other._memories[network._topology.index[name]] = memories
    return other


def resized(network: Network, capacities: Mapping[str, tuple[float, int]]) -> Network:
    """Return a network with no tree installed, in which these nodes have other whole capacities."""
    other = altered(network, capacities=capacities)
    other._whole_hz = other._attempts
    return other


def along(network: Network, path: Sequence[str]) -> Network:
    """Return only the nodes and links of `path`, with what those nodes have left."""
    left = {name: (network.attempt_rate_hz(name), network.memories(name)) for name in path}
    return network.part(left, network.links_on(path))
