"""The waitless protocol's answers."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from swaptree._model.physics import Physics, pair_rates
from swaptree._model.tree import Tree, bare
from swaptree._protocols.edges import Supply, Vertex
from swaptree._protocols.installation import Installation, installation_of
from swaptree._protocols.messages import Message
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import Layout, Picture, Rules, chain_layout, flat_boxes
from swaptree._protocols.sharing import lane_rate_hz
from swaptree._protocols.sink import ROOT_WINDOW, Top
from swaptree._protocols.waitless import formulas, machine

MAX_SUBLINKS = 64


def waitless_tree(
    network: ResidualNetwork, route: Tree, sublinks: int, attempt_rate_hz: float
) -> Tree:
    """See `Network.waitless_tree`."""
    # All links keep one beat, so the longest attempt sets it.
    busy_s = max(map(network.hardware.busy_s, network.links_on(route.path)))
    attempt_rate_hz = min(attempt_rate_hz, max(sublinks, 1) * lane_rate_hz(busy_s))
    tree = replace(
        route,
        protocol="waitless",
        sublinks=sublinks,
        attempt_rates_hz=(float(attempt_rate_hz),) * len(route.leaf_depths),
    )
    return Waitless().assessed(installation_of(network, tree))


class Waitless(Rules):
    needs = ("sublinks",)

    def malformed(self, tree: Tree) -> str | None:
        fits = 1 <= (tree.sublinks or 0) <= MAX_SUBLINKS
        return None if fits else f"its sublinks must be from 1 to {MAX_SUBLINKS}"

    def memories(self, tree: Tree) -> list[int]:
        return [count * (tree.sublinks or 1) for count in super().memories(tree)]

    def lanes(self, tree: Tree) -> Sequence[int]:
        return [tree.sublinks or 1] * len(tree.leaf_depths)

    def link_rate_hz(self, installation: Installation) -> float:
        width = installation.tree.sublinks or 1
        good_hz = min(installation.tree.attempt_rates_hz) * sum(
            formulas.slot_yields(installation.successes, width)
        )
        return good_hz / width * len(installation.successes) * machine.drawn_survival(installation)

    def estimate(self, installation: Installation) -> tuple[float, float]:
        width, attempts_hz = (
            installation.tree.sublinks or 1,
            min(installation.tree.attempt_rates_hz),
        )
        rate_hz = formulas.waitless_rate(
            installation.hardware, installation.successes, width, attempts_hz
        )
        return rate_hz, self.least_age_s(installation) + max(
            installation.trips_s[0], installation.trips_s[-1]
        )

    def assessed(self, installation: Installation) -> Tree:
        """Qubits are stored for a trip, and the two at the ends until the outcomes arrive."""
        rate_hz, age_s = self.estimate(installation)
        stored = [(installation.noises[0], installation.noises[-1], self.least_age_s(installation))]
        stored += zip(
            installation.noises, installation.noises[1:], installation.trips_s, strict=False
        )
        lost = [sum(pair_rates(a, b)[axis] * s for a, b, s in stored) for axis in (0, 1)]
        return installation.predicted(rate_hz, age_s, [math.exp(-exponent) for exponent in lost])

    def retimed(self, network: ResidualNetwork, tree: Tree, rate_hz: float) -> Tree:
        attempts_hz = tree.attempt_rates_hz[0] * rate_hz / tree.rate_hz
        return waitless_tree(network, bare(tree, None), tree.sublinks or 1, attempts_hz)

    def layout(self, installation: Installation) -> Layout:
        return chain_layout(installation)

    def top(self, installation: Installation) -> Top:
        return Top(Supply(0, 0, len(installation.successes), ROOT_WINDOW), held=False)

    def vertex(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Vertex:
        kind = machine.Slots if index == len(installation.successes) - 1 else machine.Relay
        return kind(installation, index, physics, outbox)

    def picture(self, installation: Installation) -> Picture:
        width = installation.tree.sublinks or 1
        return Picture(
            flat_boxes(installation),
            f" on {width} sub-link{'s' * (width > 1)}",
            "A waitless tree makes all its swaps at once, in a time slot in which every link has "
            "a pair.",
        )
