"""The sentences that say what kind of key rate an answer has, and what it is compared with.

The terminal and the report both use them, so the two always say the same.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from swaptree._model.qkd import PRACTICAL_INEFFICIENCY, Qkd
from swaptree._model.tree import mean_errors, trees_by_demand
from swaptree._planning.plans import Plan, PlannedDemand

_HOUR_S = 3600.0
_DAY_S = 86_400.0


class Stream(Protocol):
    """The pairs of one demand, as a run or a confirming sample measured them."""

    @property
    def rate_hz(self) -> float: ...

    @property
    def bit_error(self) -> float | None: ...

    @property
    def phase_error(self) -> float | None: ...


class _Predicted(NamedTuple):
    rate_hz: float
    bit_error: float
    phase_error: float


def predicted_streams(plan: Plan) -> Iterator[Stream]:
    """Yield the predicted pairs of each demand that a plan serves."""
    trees_of = trees_by_demand(plan.trees)
    for demand in plan.demands:
        if demand.rate_hz:
            yield _Predicted(demand.rate_hz, *mean_errors(trees_of[demand.id]))


def _total_hz(qkd: Qkd, streams: Sequence[Stream]) -> float:
    """Return the secret bits a second of all these demands. Each makes a key of its own."""
    return sum(
        qkd.key_rate_hz(each.rate_hz, each.bit_error, each.phase_error)
        for each in streams
        if each.bit_error is not None and each.phase_error is not None
    )


def kind_of_key(qkd: Qkd, streams: Iterable[Stream]) -> str:
    """Say whether the key rate is asymptotic, and what real blocks would then give.

    The result is empty if even an endless block would give no key.
    """
    streams = list(streams)
    asymptotic_hz = _total_hz(replace(qkd, block_s=None), streams)
    if not asymptotic_hz:
        return ""
    in_all = " in all" if len(streams) > 1 else ""
    if qkd.block_s:
        return (
            f"The key is finite, with blocks of {qkd.block_s:g} s. Endless blocks would give "
            f"{asymptotic_hz:.3g} secret bits a second{in_all}."
        )
    if qkd.error_correction_inefficiency == 1:  # This is what setting `block_s` would do.
        qkd = replace(qkd, error_correction_inefficiency=PRACTICAL_INEFFICIENCY)
    hour_hz = _total_hz(replace(qkd, block_s=_HOUR_S), streams)
    day_hz = _total_hz(replace(qkd, block_s=_DAY_S), streams)
    return (
        f"The key rate is asymptotic. Blocks of an hour would give {hour_hz:.3g} secret bits a "
        f"second{in_all}, and blocks of a day {day_hz:.3g}; set qkd.block_s to plan for one."
    )


def without_repeaters(demand: PlannedDemand, plan: Plan) -> str:
    """Say what a demand would get with no quantum repeater, or nothing if that is not known."""
    rivals = []
    if demand.direct_key_rate_hz is not None:
        rivals.append(f"{demand.direct_key_rate_hz:.3g} over a direct link")
    if demand.trusted_key_rate_hz is not None:
        rivals.append(f"{demand.trusted_key_rate_hz:.3g} with trusted nodes")
    if not rivals:
        return ""
    text = f"With no quantum repeater, {demand.id} would get these secret bits a second: "
    text += ", and ".join(rivals) + "."
    if demand.plob_key_rate_hz is not None:
        text += f" The PLOB bound of the direct link is {demand.plob_key_rate_hz:.3g}."
    is_measured = any("success" in link for link in plan.scenario._layout.links.values())
    has_repeaters = any(len(tree.path) > 2 for tree in plan.trees if tree.demand == demand.id)
    if is_measured and has_repeaters and demand.direct_key_rate_hz is not None:
        text += (
            " The direct link goes by emission_success and the fibres' loss, and not by the "
            "success that links state."
        )
    return text
