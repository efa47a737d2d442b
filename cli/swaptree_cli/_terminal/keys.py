"""Prints what kind of key rate an answer has, and what it is compared with."""

from collections.abc import Iterable

from rich.console import Console

from swaptree._planning.plans import Plan
from swaptree._studies.key_words import Stream, kind_of_key, without_repeaters

_MAX_COMPARED = 3  # This keeps a plan of many demands short. `--json` has them all.


def show_kind_of_key(out: Console, plan: Plan, streams: Iterable[Stream]) -> None:
    """Print whether the key of these pairs is asymptotic, and what other blocks would give."""
    if words := kind_of_key(plan.scenario.network.hardware.qkd, streams):
        out.print(words, soft_wrap=True)


def show_baselines(out: Console, plan: Plan) -> None:
    """Print what the first demands that get key would get with no quantum repeater."""
    with_key = [demand for demand in plan.demands if demand.secret_key_rate_hz]
    for demand in with_key[:_MAX_COMPARED]:
        out.print(without_repeaters(demand, plan), soft_wrap=True)
