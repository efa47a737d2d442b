"""Everything that the nodes of one tree need in order to run it, and a planner to predict it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

from swaptree._model import heralds
from swaptree._model.physics import DiagonalPhysics, Physics, State
from swaptree._model.records import Hardware, Node, Noise, link_key
from swaptree._model.tree import Tree, as_run, with_predictions
from swaptree._protocols.residual import ResidualNetwork


@dataclass(frozen=True, slots=True)
class Installation:
    """A tree with the physical figures of its path, by link or by node.

    `flights_s` is the time that light takes over each link. In the paper's model it is 0, as are
    `trips_s`, `handshakes_s` and `busy_s`. `noises` are as this tree's qubits feel them. A node
    with no limit on its `emitters` has 0.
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

    @property
    def link_rates_hz(self) -> list[float]:
        """The pairs a second that each link makes while it attempts."""
        return [p * r for p, r in zip(self.successes, self.tree.attempt_rates_hz, strict=True)]

    def light_s(self, first: int, last: int) -> float:
        """The time that light takes between two positions of the path."""
        return sum(self.flights_s[first:last], 0.0)

    def swap_delay_s(self, first: int, middle: int, last: int) -> float:
        """From a swap at `middle` until both ends of the new pair know its outcome."""
        return self.hardware.delay_s + max(self.light_s(first, middle), self.light_s(middle, last))

    def return_s(self, first: int, last: int) -> float:
        """From the expiry of a pair until both its ends have let go of it."""
        return self.hardware.classical_latency_s + self.light_s(first, last)

    def heralded(self, physics: Physics, link: int) -> State:
        """A link's pair, or the Werner state of its fidelity if the back end has no other."""
        fidelity, bias = self.link_fidelities[link], self.phase_biases[link]
        if bias and hasattr(physics, "create_diagonal"):
            return cast(DiagonalPhysics, physics).create_diagonal(heralds.weights(fidelity, bias))
        return physics.create(fidelity)

    def fresh(self) -> tuple[float, float]:
        """The ZZ and XX that its links and swaps leave, before any decay in memory."""
        swaps = math.prod(1 - chance for chance in self.swap_depolarizing[1:-1])
        links = map(heralds.correlations, self.link_fidelities, self.phase_biases)
        zz, xx = map(math.prod, zip(*links, strict=True))
        return zz * swaps, xx * swaps

    def predicted(self, rate_hz: float, age_s: float, kept: Sequence[float]) -> Tree:
        """The tree with these figures. `kept` is the share of ZZ and XX that memories leave."""
        zz, xx = self.fresh() if rate_hz else (0.0, 0.0)
        zz, xx = zz * kept[0], xx * kept[1]
        return with_predictions(self.tree, rate_hz, age_s, zz, xx, (1 + zz + 2 * xx) / 4)


def shaken(tree: Tree) -> range:
    """The places of the path at which the tree attempts while it stores a qubit.

    An end has one link, which needs a buffer to go on after a herald.
    """
    ends_too = tree.buffers is not None and not tree.measure
    return range(len(tree.path)) if ends_too else range(1, len(tree.path) - 1)


def _noises(tree: Tree, nodes: Sequence[Node]) -> tuple[Noise, ...]:
    noises = [node.noise for node in nodes]
    for place in shaken(tree) if tree.attempt_rates_hz else ():
        if (attempts := nodes[place].attempts_to_dephase) < math.inf:
            rate_hz = max(tree.attempt_rates_hz[max(place - 1, 0) : place + 1])
            dephasing_hz = noises[place].dephasing_rate_hz + rate_hz / attempts
            noises[place] = replace(noises[place], dephasing_rate_hz=dephasing_hz)
    if tree.measure:
        noises[0] = noises[-1] = Noise()
    return tuple(noises)


def installation_of(
    network: ResidualNetwork,
    tree: Tree,
    seed: int = 0,
    degraded: Mapping[tuple[str, str], float] | None = None,
) -> Installation:
    """`degraded` holds the true success of links that differ from `network`."""
    links, known, hardware = network.links_on(tree.path), network.nodes, network.hardware
    nodes = [known[name] for name in tree.path]
    if degraded:
        links = [replace(k, success=degraded.get(link_key(k.a, k.b), k.success)) for k in links]
    if tree.bright_states:
        links = [as_run(tree, place, link) for place, link in enumerate(links)]
    flights_s, trips_s = tuple(map(hardware.flight_s, links)), tuple(map(hardware.trip_s, links))
    return Installation(
        tree,
        seed,
        hardware,
        network.limits.max_age_s,
        tuple([link.success for link in links]),
        tuple([link.link_fidelity for link in links]),
        _noises(tree, nodes),
        tuple([node.swap_depolarizing for node in nodes]),
        flights_s,
        trips_s,
        tuple([link.handshake_trips * s for link, s in zip(links, flights_s, strict=True)]),
        tuple([link.phase_bias for link in links]),
        tuple([link.preparation_s + s for link, s in zip(links, trips_s, strict=True)]),
        tuple([node.emitters or 0 for node in nodes]),
    )
