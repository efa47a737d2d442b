"""budget, needs and place."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from swaptree._errors import InputError
from swaptree._progress import following
from swaptree_cli._commands import options
from swaptree_cli._commands.planning import planned

if TYPE_CHECKING:
    from swaptree import Needs, Placement, Scenario


@click.command(epilog=options.example("budget examples/ions.yaml --objective key"))
@options.scenario_options
@options.planning_options()
@options.plan_option
@options.output_options
def budget(
    scenario: Scenario, planning: dict[str, Any], saved: Path | None, output: options.Output
) -> None:
    """Show what each imperfection of the hardware costs.

    It plans, and then predicts the same trees with one hardware key perfect at a time.
    """
    from swaptree._studies.budget import budget_of

    output.spare(scenario, saved)
    _, plan = planned(scenario, planning, saved)
    with following("weighing"):
        result = budget_of(plan, plan.demands)
    output.show(result)


_search_options = options.group(
    "search",
    lambda out, options_: (out, options.assignments("--option", options_)),
    out=click.option(
        "--out", type=options.FILE, metavar="FILE", help="Write the answer's scenario."
    ),
    options_=click.option(
        "--option", "options_", multiple=True, metavar="effort=X", help="Scale the search's work."
    ),
)


def _answer(
    scenario: Scenario,
    output: options.Output,
    out: Path | None,
    ask: Callable[[], Needs | Placement],
) -> None:
    options.writable(out)
    output.spare(scenario, out=out)
    with following("searching"):
        answer = ask()
    output.show(answer)
    if out:
        try:
            out.write_text(json.dumps(answer.scenario.to_dict(), indent=1) + "\n", encoding="utf-8")
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}") from None


@click.command(epilog=options.example("needs examples/needs.yaml --key-rate 1"))
@options.scenario_options
@click.option(
    "--key-rate", "key_rate_hz", type=options.HERTZ, metavar="X", help="Secret bits a second."
)
@click.option("--rate", "rate_hz", type=options.HERTZ, metavar="X", help="Pairs a second.")
@click.option(
    "--improve", multiple=True, metavar="KEY", help="Default: all imperfect keys. Repeatable."
)
@_search_options
@options.output_options
def needs(
    scenario: Scenario,
    search: tuple[Path | None, dict[str, str]],
    output: options.Output,
    **asked: Any,
) -> None:
    """Find the cheapest hardware that gives every demand a key rate or a rate.

    Each key improves by a factor, and the cost is their sum. The design is free.
    """
    from swaptree._studies.needs import needs

    _answer(scenario, output, search[0], lambda: needs(scenario, options=search[1], **asked))


@click.command(epilog=options.example("place examples/huts.yaml --repeaters 3 --objective key"))
@options.scenario_options
@click.option("--repeaters", type=int, required=True, metavar="N", help="At most this many.")
@options.objective_option("total")
@click.option(
    "--candidate",
    "candidates",
    multiple=True,
    metavar="NODE",
    help="Default: all that end no demand. Repeatable.",
)
@_search_options
@options.output_options
def place(
    scenario: Scenario,
    search: tuple[Path | None, dict[str, str]],
    output: options.Output,
    **asked: Any,
) -> None:
    """Find the best sites for repeaters. Light passes through the candidates that get none."""
    from swaptree._studies.placement import place

    _answer(scenario, output, search[0], lambda: place(scenario, options=search[1], **asked))
