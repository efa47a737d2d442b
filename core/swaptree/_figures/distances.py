"""The chart of the secret key rate against distance, beside what needs no quantum repeater."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.ticker import NullFormatter, StrMethodFormatter

from swaptree._errors import InputError
from swaptree._figures.canvas import COLOURS, INK, WIDTH_PT, Figure
from swaptree._planning.baselines import least_loss_route
from swaptree._studies.budget import Budget

# The axis reaches this factor below the slowest key of the repeaters. The direct link falls much
# further, and following it would flatten the curves that matter.
_BELOW_REPEATERS = 30


class _Point(NamedTuple):
    """The secret bits a second at one distance. A value that is missing is 0."""

    distance_km: float
    repeaters_hz: float
    low_hz: float
    high_hz: float
    direct_hz: float
    trusted_hz: float
    plob_hz: float


def _point(budget: Budget) -> _Point:
    """Return the point of a budget's first demand."""
    scenario = budget.plan.scenario
    if not budget.demands:
        raise InputError(f"{scenario.name}: there is no demand to draw")
    demand = budget.plan.demands[0]
    route = least_loss_route(scenario.network, demand.source, demand.destination) or ()
    lengths_km = [link.length_km for link in scenario.network.links_on(route)]
    if not lengths_km or None in lengths_km:
        raise InputError(f"{scenario.name}: the links of {demand.id} need a length_km to be drawn")
    spread = budget.demands[0].spread or {}
    low_hz, _, high_hz = spread.get("secret_key_rate_hz", (0.0, 0.0, 0.0))
    return _Point(
        distance_km=sum(length_km or 0.0 for length_km in lengths_km),
        repeaters_hz=demand.secret_key_rate_hz,
        low_hz=low_hz,
        high_hz=high_hz,
        direct_hz=demand.direct_key_rate_hz or 0.0,
        trusted_hz=demand.trusted_key_rate_hz or 0.0,
        plob_hz=demand.plob_key_rate_hz or 0.0,
    )


def draw(budgets: Sequence[Budget]) -> Figure:
    """Draw four curves on a logarithmic axis. A curve ends where it gives no key."""
    points = sorted(map(_point, budgets))
    distances_km, repeaters_hz, low_hz, high_hz, direct_hz, trusted_hz, plob_hz = zip(
        *points, strict=True
    )
    figure = Figure(figsize=(WIDTH_PT / 72, 4.2), layout="constrained")
    axes = figure.add_subplot()
    for label, rates_hz, colour, dashes, marker in (
        ("quantum repeaters", repeaters_hz, COLOURS[0], "-", "o"),
        ("direct link", direct_hz, COLOURS[1], "--", "s"),
        ("trusted nodes", trusted_hz, COLOURS[2], "-.", "^"),
        ("PLOB bound", plob_hz, INK, ":", ""),
    ):
        shown_hz = [rate_hz or math.nan for rate_hz in rates_hz]
        axes.plot(distances_km, shown_hz, label=label, color=colour, ls=dashes, marker=marker, ms=4)

    all_hz = [hz for hz in (*repeaters_hz, *high_hz, *direct_hz, *trusted_hz, *plob_hz) if hz]
    slowest_hz = min(filter(None, repeaters_hz), default=min(all_hz, default=1.0))
    bottom_hz = slowest_hz / _BELOW_REPEATERS
    if any(high_hz):
        axes.fill_between(
            distances_km,
            [max(rate_hz, bottom_hz) for rate_hz in low_hz],
            [max(rate_hz, bottom_hz) for rate_hz in high_hz],
            color=COLOURS[0],
            alpha=0.18,
            linewidth=0,
            label="5th to 95th percentile",
        )

    block_s = budgets[0].plan.scenario.network.hardware.qkd.block_s
    kind = "asymptotic"
    if block_s:
        kind = f"blocks of {block_s:g} s"
    axes.set_ylim(bottom_hz, 2 * max(all_hz, default=1.0))
    axes.set(yscale="log", xlabel="distance (km)", ylabel=f"secret bits a second ({kind})")
    axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    axes.grid()
    axes.legend(loc="upper right")
    return figure
