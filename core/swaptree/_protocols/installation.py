"""An installation: all that the nodes of one tree need to run it, and a planner to predict it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

from swaptree._model import heralds
from swaptree._model.physics import DiagonalPhysics, Physics, State, Stretch
from swaptree._model.records import Hardware, Node, Noise, link_key
from swaptree._model.tree import Tree, Vertex, as_run, waits_for_heralds, with_predictions
from swaptree._protocols.residual import ResidualNetwork

# A qubit in memory: its place in the path, and its age in seconds.
Qubit = tuple[int, float]

_NO_NOISE = Noise()


@dataclass(frozen=True, slots=True)
class Installation:
    """A tree together with the hardware of its path. It needs no `Network`, so it can be sent on.

    Each tuple has an entry for each link or for each node, in the order of the path. In the paper's
    model, the four tuples of times are all 0.

    Attributes:
        tree: The tree.
        seed: The seed, from which each vertex's random stream follows.
        hardware: The parameters that hold throughout the network.
        max_age_s: The age at which a qubit is discarded.
        successes: By link, the true probability that an attempt heralds a pair.
        link_fidelities: By link, the fidelity of that pair.
        noises: By node, how this tree's qubits decay there. That includes the dephasing that its
            attempts cause, and is nothing at an end that measures at once. It leaves out
            `stretches`.
        swap_depolarizing: By node, the error of a swap.
        flights_s: By link, the time that light takes to cross it.
        trips_s: By link, the time from an emission to its herald.
        handshakes_s: By link, the time before each run of attempts.
        phase_biases: By link, its pair's probability of a Z error less that of an X error.
        busy_s: By link, the time for which an attempt ties up a memory.
        emitters: By node, its number of emitters, or 0 for no limit.
        stretches: By node, the dephasing that is not exponential. It is empty if no node has any.
        readout_contrast: The factor by which the two ends' readout errors shrink a correlation.
    """

    tree: Tree
    seed: int
    hardware: Hardware
    max_age_s: float
    successes: tuple[float, ...]
    link_fidelities: tuple[float, ...]
    noises: tuple[Noise, ...]
    swap_depolarizing: tuple[float, ...]
    flights_s: tuple[float, ...]
    trips_s: tuple[float, ...]
    handshakes_s: tuple[float, ...]
    phase_biases: tuple[float, ...]
    busy_s: tuple[float, ...]
    emitters: tuple[int, ...]
    stretches: tuple[Stretch, ...] = ()
    readout_contrast: float = 1.0

    @property
    def lead_s(self) -> float:
        """The time by which the tree's start is put off.

        A link that does not wait for its heralds delivers each pair one trip after its emission.
        That is the same as a link with no trip that starts one trip later.
        """
        if waits_for_heralds(self.tree.path, self.tree.measure):
            return 0.0
        return self.trips_s[0]

    @property
    def link_rates_hz(self) -> list[float]:
        """The pairs a second that each link makes while it attempts."""
        return [p * r for p, r in zip(self.successes, self.tree.attempt_rates_hz, strict=True)]

    def light_s(self, first: int, last: int) -> float:
        """Return the time that light takes between two places of the path."""
        return sum(self.flights_s[first:last], 0.0)

    def swap_delay_s(self, first: int, middle: int, last: int) -> float:
        """Return the time from a swap at `middle` until both ends of its pair know the outcome."""
        return self.hardware.delay_s + max(self.light_s(first, middle), self.light_s(middle, last))

    def delay_of(self, swap: Vertex) -> float:
        """Return `swap_delay_s` for a vertex of the tree's shape."""
        return self.swap_delay_s(swap.first, swap.middle, swap.last)

    def return_s(self, first: int, last: int) -> float:
        """Return the time from the expiry of a pair until both its ends have let go of it."""
        return self.hardware.classical_latency_s + self.light_s(first, last)

    def heralded(self, physics: Physics, link: int) -> State:
        """Return a link's new pair, as a Werner state if the back end can make no other."""
        fidelity = self.link_fidelities[link]
        bias = self.phase_biases[link]
        if bias and hasattr(physics, "create_diagonal"):
            return cast(DiagonalPhysics, physics).create_diagonal(heralds.weights(fidelity, bias))
        return physics.create(fidelity)

    def stretch_at(self, place: int) -> Stretch:
        """Return the dephasing that is not exponential, at one place of the path."""
        if not self.stretches:
            return Stretch()
        return self.stretches[place]

    def decayed(
        self, physics: Physics, state: State, first: Qubit | None, last: Qubit | None, wait_s: float
    ) -> State:
        """Return a pair's state after its qubits have waited. One that is None does not decay."""
        return physics.decay(state, self._noise(first, wait_s), self._noise(last, wait_s), wait_s)

    def _noise(self, qubit: Qubit | None, wait_s: float) -> Noise:
        """Return the constant rates that cost a qubit as much as this wait does at its age."""
        if qubit is None:
            return _NO_NOISE
        place, age_s = qubit
        noise = self.noises[place]
        if not self.stretches or wait_s <= 0:
            return noise
        stretch = self.stretches[place]
        lost = stretch.loss(age_s + wait_s) - stretch.loss(age_s)
        dephasing_hz = noise.dephasing_rate_hz + lost / wait_s
        return Noise(noise.depolarizing_rate_hz, dephasing_hz, noise.t1_s)

    def as_read(self, qber: float) -> float:
        """Return the error rate that the two ends see, when they measure pairs of this QBER."""
        return qber * self.readout_contrast + (1 - self.readout_contrast) / 2

    def fresh(self) -> tuple[float, float]:
        """Return the ZZ and XX that its links and swaps would leave if no qubit ever decayed."""
        swaps = math.prod(1 - chance for chance in self.swap_depolarizing[1:-1])
        links = map(heralds.correlations, self.link_fidelities, self.phase_biases)
        zz, xx = map(math.prod, zip(*links, strict=True))
        return zz * swaps, xx * swaps

    def predicted(self, rate_hz: float, age_s: float, kept: Sequence[float]) -> Tree:
        """Return the tree with predictions. Memories leave the shares `kept` of ZZ and XX."""
        zz = 0.0
        xx = 0.0
        if rate_hz:
            zz, xx = self.fresh()
        zz *= kept[0]
        xx *= kept[1]
        fidelity = (1 + zz + 2 * xx) / 4
        zz *= self.readout_contrast
        xx *= self.readout_contrast
        return with_predictions(self.tree, self.hardware.qkd, rate_hz, age_s, zz, xx, fidelity)

    def barren(self) -> Tree:
        """Return the tree with the prediction that it delivers nothing."""
        return self.predicted(0.0, 0.0, (0, 0))


def _places_dephased_by_attempts(tree: Tree) -> range:
    """Return the places of the path at which the tree attempts while it stores a qubit.

    An end has only one link, which needs a buffer to go on attempting after a herald.
    """
    if tree.buffers is not None and not tree.measure:
        return range(len(tree.path))
    return range(1, len(tree.path) - 1)


def _noises(tree: Tree, nodes: Sequence[Node]) -> tuple[Noise, ...]:
    """Return how the tree's qubits decay at each node, as far as that is exponential."""
    noises = [node.noise for node in nodes]
    for place, node in enumerate(nodes):
        if node.dephasing_exponent != 1:
            noises[place] = replace(node.noise, dephasing_rate_hz=0.0)
    for place in _places_dephased_by_attempts(tree):
        attempts_to_dephase = nodes[place].attempts_to_dephase
        if attempts_to_dephase < math.inf and tree.attempt_rates_hz:
            # A qubit waits while the node's other link attempts. The faster of the two is taken.
            attempts_hz = max(tree.attempt_rates_hz[max(place - 1, 0) : place + 1])
            dephasing_hz = noises[place].dephasing_rate_hz + attempts_hz / attempts_to_dephase
            noises[place] = replace(noises[place], dephasing_rate_hz=dephasing_hz)
    if tree.measure:
        noises[0] = Noise()
        noises[-1] = Noise()
    return tuple(noises)


def _stretches(tree: Tree, nodes: Sequence[Node]) -> tuple[Stretch, ...]:
    """Return the dephasing that `_noises` leaves out, or nothing if there is none."""
    storing = range(len(nodes))
    if tree.measure:
        storing = storing[1:-1]
    places = [place for place in storing if nodes[place].dephasing_exponent != 1]
    if not places:
        return ()
    stretches = [Stretch()] * len(nodes)
    for place in places:
        node = nodes[place]
        stretches[place] = Stretch(node.noise.dephasing_rate_hz, node.dephasing_exponent)
    return tuple(stretches)


def installation_of(
    network: ResidualNetwork,
    tree: Tree,
    seed: int = 0,
    degraded: Mapping[tuple[str, str], float] | None = None,
) -> Installation:
    """Join a tree with the hardware of its path.

    `degraded` holds the true success of the links that differ from what `network` says. Planners
    call this for every tree that they weigh, so it builds lists, which are quicker than generators.
    """
    hardware = network.hardware
    links = network.links_on(tree.path)
    nodes_by_name = network.nodes
    nodes = [nodes_by_name[name] for name in tree.path]
    if degraded:
        links = [
            replace(link, success=degraded.get(link_key(link.a, link.b), link.success))
            for link in links
        ]
    if tree.bright_states:
        links = [as_run(tree, place, link) for place, link in enumerate(links)]
    flights_s = tuple(map(hardware.flight_s, links))
    trips_s = tuple(map(hardware.trip_s, links))
    handshakes_s = [link.handshake_trips * s for link, s in zip(links, flights_s, strict=True)]
    busy_s = [link.preparation_s + s for link, s in zip(links, trips_s, strict=True)]
    max_age_s = network.limits.max_age_s
    if not waits_for_heralds(tree.path, tree.measure):
        max_age_s = math.inf  # It stores nothing that could grow too old.
        handshakes_s = [0.0]
        busy_s = network.busy_on(tree.path, tree.measure)
    return Installation(
        tree=tree,
        seed=seed,
        hardware=hardware,
        max_age_s=max_age_s,
        successes=tuple([link.success for link in links]),
        link_fidelities=tuple([link.link_fidelity for link in links]),
        noises=_noises(tree, nodes),
        swap_depolarizing=tuple([node.swap_depolarizing for node in nodes]),
        flights_s=flights_s,
        trips_s=trips_s,
        handshakes_s=tuple(handshakes_s),
        phase_biases=tuple([link.phase_bias for link in links]),
        busy_s=tuple(busy_s),
        emitters=tuple([node.emitters or 0 for node in nodes]),
        stretches=_stretches(tree, nodes),
        readout_contrast=(1 - 2 * nodes[0].readout_error) * (1 - 2 * nodes[-1].readout_error),
    )
