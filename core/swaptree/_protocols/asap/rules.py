"""The rules of the asap protocol."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING

from swaptree._model.physics import Physics
from swaptree._model.tree import Tree, bare
from swaptree._protocols import sampling
from swaptree._protocols.asap.machine import Segment
from swaptree._protocols.conversion import Converted
from swaptree._protocols.edges import Machine, Producer
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Message
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import NEVER_S, Layout, Picture, chain_layout, flat_boxes
from swaptree._protocols.sharing import with_spare_hz, within_lanes
from swaptree._protocols.sink import Top

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled


def _survival(installation: Installation) -> float:
    """Return the probability that all the swaps of a try succeed."""
    return installation.hardware.swap_success ** (len(installation.successes) - 1)


class Asap(Converted):
    """The protocol in which each node swaps as soon as both its links have a pair."""

    takes = ("max_rate_hz",)
    has_shape = False
    since_version = 2

    def estimate(self, installation: Installation) -> tuple[float, float]:
        """Return an upper bound on the rate, since no try is faster than its slowest link.

        The age is 0, because the chain is judged by what it delivers within the age limit.
        """
        rate_hz = min(installation.link_rates_hz) * _survival(installation)
        if rate_hz <= 1 / NEVER_S:
            return 0.0, 0.0
        return rate_hz, 0.0

    def sampled(self, installation: Installation, pairs: int, seed: int) -> Tree:
        """Sample every try, failed or not, since its state does not depend on its swaps' luck."""
        from swaptree._protocols.asap.kernel import CompiledChain

        most_hz, _ = self.estimate(installation)
        if not most_hz:
            return installation.barren()
        # Here a row is a try and not a pair, so `max_rate_hz` applies only afterwards.
        unheld = replace(installation, tree=replace(installation.tree, max_rate_hz=None))
        running = CompiledChain(sampling.unnamed(unheld, seed), 0.0, every_try=True)
        most_tries_hz = min(installation.link_rates_hz)
        return sampling.sampled(
            installation, running, most_tries_hz, pairs, share=_survival(installation)
        )

    def converted(self, network: ResidualNetwork, waiting: Tree) -> Tree:
        rates_hz = within_lanes(network, waiting, with_spare_hz(network, waiting))
        return replace(bare(waiting, None), protocol="asap", attempt_rates_hz=rates_hz)

    def layout(self, installation: Installation) -> Layout:
        return chain_layout(installation)

    def top(self, installation: Installation) -> Top:
        return Top(Producer(0, 0, len(installation.successes), 1, lockstep=True), held=False)

    def machine(
        self, installation: Installation, index: int, physics: Physics, outbox: deque[Message]
    ) -> Machine:
        return Segment(installation, index, physics, outbox)

    def compiled(self) -> type[Compiled]:
        from swaptree._protocols.asap import kernel

        kernel.prepare()
        return kernel.CompiledChain

    def picture(self, installation: Installation) -> Picture:
        legend = "Under asap, each node swaps as soon as both its links have a pair."
        return Picture(flat_boxes(installation), "", legend)
