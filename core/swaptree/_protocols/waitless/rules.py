"""The rules of the waitless protocol."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from swaptree._model.physics import Physics, pair_rates
from swaptree._model.tree import Tree, bare
from swaptree._protocols.edges import Machine, Producer
from swaptree._protocols.installation import Installation, installation_of
from swaptree._protocols.messages import Message
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import Layout, Picture, Rules, chain_layout, flat_boxes
from swaptree._protocols.sharing import lane_rate_hz
from swaptree._protocols.sink import ROOT_WINDOW, Top
from swaptree._protocols.waitless import formulas
from swaptree._protocols.waitless.machine import Clock, Relay, drawn_survival

MAX_SUBLINKS = 64  # The formulas take time with the square of this.


def waitless_tree(
    network: ResidualNetwork, route: Tree, sublinks: int, attempt_rate_hz: float
) -> Tree:
    """See `Network.waitless_tree`."""
    # All links share the time slots, so the longest attempt sets their length.
    busy_s = max(network.busy_on(route.path, route.measure))
    attempt_rate_hz = min(attempt_rate_hz, max(sublinks, 1) * lane_rate_hz(busy_s))
    tree = replace(
        route,
        protocol="waitless",
        sublinks=sublinks,
        attempt_rates_hz=(float(attempt_rate_hz),) * len(route.leaf_depths),
    )
    return Waitless().assessed(installation_of(network, tree))


class Waitless(Rules):
    """The protocol in which all swaps happen at once, in a time slot where each link has a pair."""

    needs = ("sublinks",)
    has_shape = False

    def malformed(self, tree: Tree) -> str | None:
        if not 1 <= (tree.sublinks or 0) <= MAX_SUBLINKS:
            return f"its sublinks must be from 1 to {MAX_SUBLINKS}"
        return None

    def memories(self, tree: Tree) -> list[int]:
        return [count * (tree.sublinks or 1) for count in super().memories(tree)]

    def lanes(self, tree: Tree) -> Sequence[int]:
        return [tree.sublinks or 1] * len(tree.leaf_depths)

    def link_rate_hz(self, installation: Installation) -> float:
        """Count only the link pairs that the machines handle, which are those of good slots."""
        tree = installation.tree
        sublinks = tree.sublinks or 1
        pairs_in_slot = sum(formulas.slot_yields(installation.successes, sublinks))
        paths_hz = min(tree.attempt_rates_hz) * pairs_in_slot / sublinks
        return paths_hz * len(installation.successes) * drawn_survival(installation)

    def estimate(self, installation: Installation) -> tuple[float, float]:
        """Return the exact rate, and the age of an end's qubit when all outcomes have arrived."""
        tree = installation.tree
        rate_hz = formulas.waitless_rate(
            installation.hardware,
            installation.successes,
            tree.sublinks or 1,
            min(tree.attempt_rates_hz),
        )
        end_trip_s = max(installation.trips_s[0], installation.trips_s[-1])
        return rate_hz, self.least_age_s(installation) + end_trip_s

    def assessed(self, installation: Installation) -> Tree:
        """Predict exactly. Each link's pair is stored for a trip, and the ends' until delivery."""
        rate_hz, age_s = self.estimate(installation)
        noises = installation.noises
        stays = [(noises[0], noises[-1], self.least_age_s(installation))]
        stays += zip(noises, noises[1:], installation.trips_s, strict=False)
        kept = [
            math.exp(-sum(pair_rates(a, b)[axis] * seconds for a, b, seconds in stays))
            for axis in (0, 1)
        ]

        # Dephasing that is not exponential goes by each qubit's whole age.
        first_ages_s = list(installation.trips_s)
        last_ages_s = list(installation.trips_s)
        first_ages_s[0] += self.least_age_s(installation)
        last_ages_s[-1] += self.least_age_s(installation)
        for link, (first_s, last_s) in enumerate(zip(first_ages_s, last_ages_s, strict=True)):
            kept[1] *= math.exp(-installation.stretch_at(link).loss(first_s))
            kept[1] *= math.exp(-installation.stretch_at(link + 1).loss(last_s))
        return installation.predicted(rate_hz, age_s, kept)

    def retimed(self, network: ResidualNetwork, tree: Tree, rate_hz: float) -> Tree:
        attempts_hz = tree.attempt_rates_hz[0] * rate_hz / tree.rate_hz
        return waitless_tree(network, bare(tree, None), tree.sublinks or 1, attempts_hz)

    def layout(self, installation: Installation) -> Layout:
        return chain_layout(installation)

    def top(self, installation: Installation) -> Top:
        return Top(Producer(0, 0, len(installation.successes), ROOT_WINDOW), held=False)

    def machine(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Machine:
        if index == len(installation.successes) - 1:
            return Clock(installation, index, physics, outbox)
        return Relay(installation, index, physics, outbox)

    def picture(self, installation: Installation) -> Picture:
        """Show one box over all the links."""
        sublinks = installation.tree.sublinks or 1
        remark = " on 1 sub-link" if sublinks == 1 else f" on {sublinks} sub-links"
        legend = (
            "A waitless tree makes all its swaps at once, in a time slot in which every link has "
            "a pair."
        )
        return Picture(flat_boxes(installation), remark, legend)
