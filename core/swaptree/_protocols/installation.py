"""Everything that the nodes of one tree need in order to run it, and a planner to predict it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from swaptree._model.physics import werner
from swaptree._model.records import Hardware, Noise, link_key
from swaptree._model.tree import Tree
from swaptree._protocols.room import Room

SINK = -1  # The vertex above the root, which takes deliveries at the source.
ROOT_WINDOW = 16  # Pairs that a root with no buffer limit may run ahead of the sink.


@dataclass(frozen=True, slots=True)
class Installation:
    """A tree with the physical figures of its path, by link or by node."""

    tree: Tree
    seed: int
    hardware: Hardware
    max_age_s: float
    successes: tuple[float, ...]
    link_fidelities: tuple[float, ...]
    noises: tuple[Noise, ...]
    swap_depolarizing: tuple[float, ...]

    @property
    def link_rates_hz(self) -> list[float]:
        """The pairs a second that each link makes while it attempts."""
        return [p * r for p, r in zip(self.successes, self.tree.attempt_rates_hz, strict=True)]

    def predicted(self, rate_hz: float, age_s: float, kept: Sequence[float]) -> Tree:
        """The tree with these figures. `kept` is the share of ZZ and XX that memories leave."""
        start = werner(self.link_fidelities, self.swap_depolarizing[1:-1]) if rate_hz else 0.0
        fidelity = (1 + start * (kept[0] + 2 * kept[1])) / 4
        return replace(self.tree, rate_hz=rate_hz, age_s=age_s, fidelity=fidelity)


def installation(
    network: Room,
    tree: Tree,
    seed: int = 0,
    degraded: Mapping[tuple[str, str], float] | None = None,
) -> Installation:
    """`degraded` holds the true success of links that differ from `network`."""
    links = network.links_on(tree.path)
    nodes = [network.nodes[name] for name in tree.path]
    return Installation(
        tree,
        seed,
        network.hardware,
        network.limits.max_age_s,
        tuple((degraded or {}).get(link_key(link.a, link.b), link.success) for link in links),
        tuple(link.link_fidelity for link in links),
        tuple(node.noise for node in nodes),
        tuple(node.swap_depolarizing for node in nodes),
    )
