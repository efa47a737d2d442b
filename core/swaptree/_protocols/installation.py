"""Everything that the nodes of one tree need in order to run it, and a planner to predict it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from swaptree._model.physics import werner
from swaptree._model.records import Hardware, Noise, link_key
from swaptree._model.tree import Tree, with_figures
from swaptree._protocols.room import Room


@dataclass(frozen=True, slots=True)
class Installation:
    """A tree with the physical figures of its path, by link or by node.

    `flights_s` is the time that light takes over each link. In the paper's model it is 0, as are
    `trips_s` and `handshakes_s`.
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

    def predicted(self, rate_hz: float, age_s: float, kept: Sequence[float]) -> Tree:
        """The tree with these figures. `kept` is the share of ZZ and XX that memories leave."""
        start = werner(self.link_fidelities, self.swap_depolarizing[1:-1]) if rate_hz else 0.0
        zz, xx = start * kept[0], start * kept[1]
        return with_figures(self.tree, rate_hz, age_s, zz, xx, (1 + zz + 2 * xx) / 4)


def installation(
    network: Room,
    tree: Tree,
    seed: int = 0,
    degraded: Mapping[tuple[str, str], float] | None = None,
) -> Installation:
    """`degraded` holds the true success of links that differ from `network`."""
    links, known = network.links_on(tree.path), network.nodes
    nodes, successes = [known[name] for name in tree.path], [link.success for link in links]
    if degraded:
        successes = [degraded.get(link_key(link.a, link.b), link.success) for link in links]
    flights_s = tuple(map(network.hardware.flight_s, links))
    return Installation(
        tree,
        seed,
        network.hardware,
        network.limits.max_age_s,
        tuple(successes),
        tuple([link.link_fidelity for link in links]),
        tuple([node.noise for node in nodes]),
        tuple([node.swap_depolarizing for node in nodes]),
        flights_s,
        tuple([link.trips * s for link, s in zip(links, flights_s, strict=True)]),
        tuple([link.handshake_trips * s for link, s in zip(links, flights_s, strict=True)]),
    )
