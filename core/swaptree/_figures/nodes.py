"""Bar charts by node: what a plan uses, and where more hardware would help."""

from typing import NamedTuple

from matplotlib.ticker import PercentFormatter

from swaptree._figures import bars
from swaptree._figures.canvas import COLOURS, Figure, amount
from swaptree._planning.plans import Plan

_MAX_NODES = 25  # A chart shows only this many of the busiest or most valuable nodes.
MIN_PRICE = 1e-9  # A smaller price is only the solver's rounding.


class _Use(NamedTuple):
    """What a plan takes of one node."""

    node: str
    attempt_share: float
    memories_used: int
    memories: int

    @property
    def memory_share(self) -> float:
        return self.memories_used / self.memories


def use(plan: Plan) -> Figure:
    """Draw the shares of the busiest nodes' attempts and memories that a plan takes."""
    network = plan.scenario.network
    uses = []
    for residual in plan.residual:
        memories = network.memories(residual.name)
        if residual.memories < memories:
            free_share = residual.attempt_rate_hz / network.attempt_rate_hz(residual.name)
            attempt_share = round(1 - free_share, 6)  # Rounding lets the memories break ties.
            uses.append(_Use(residual.name, attempt_share, memories - residual.memories, memories))
    uses.sort(key=lambda use: (-use.attempt_share, -use.memory_share))
    title = "Attempts in use"
    if len(uses) > _MAX_NODES:
        title += f" (the {_MAX_NODES} busiest of {len(uses)} nodes)"
    uses = uses[:_MAX_NODES]

    figure, (attempt_axes, memory_axes) = bars.chart([use.node for use in uses], 2)
    shares = [use.attempt_share for use in uses]
    bars.draw(attempt_axes, title, shares, [f"{share:.0%}" for share in shares], COLOURS[0])
    shares = [use.memory_share for use in uses]
    counts = [f"{use.memories_used} of {use.memories}" for use in uses]
    bars.draw(memory_axes, "Memories in use", shares, counts, COLOURS[5])
    for axes in (attempt_axes, memory_axes):
        axes.set(xlim=(0, 1.2), xticks=(0, 0.25, 0.5, 0.75, 1))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def prices(plan: Plan) -> Figure:
    """Draw what more memories would gain at each node if that is known, or else more attempts."""
    if any(node.memory_price is not None for node in plan.residual):
        step = "one more memory"
        price_at = {node.name: node.memory_price or 0 for node in plan.residual}
    else:
        step = "1% more attempts"
        price_at = {node.name: node.price or 0 for node in plan.residual}
    priced = [name for name, price in price_at.items() if price > MIN_PRICE]
    names = sorted(priced, key=lambda name: -price_at[name])[:_MAX_NODES]
    values = [price_at[name] for name in names]
    figure, (axes,) = bars.chart(names, 1)
    gain = "Pairs a second gained" if plan.objective == "total" else "Gain in the fair objective"
    bars.draw(axes, f"{gain} from {step} at a node", values, [*map(amount, values)], COLOURS[2])
    axes.margins(x=0.12)
    return figure
