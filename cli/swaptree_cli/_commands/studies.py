"""The commands that study what to build: `budget`, `needs` and `place`."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from swaptree._errors import InputError
from swaptree._progress import following
from swaptree_cli._commands import options
from swaptree_cli._commands.planning import plan_or_load

if TYPE_CHECKING:
    from swaptree import Needs, Placement, Scenario


@click.command(epilog=options.scenario_epilog("budget examples/ions.yaml --objective key"))
@options.scenario_options
@options.planning_options()
@options.plan_option
@options.output_options
def budget(
    scenario: Scenario, planning: dict[str, Any], saved: Path | None, output: options.Output
) -> None:
    """Show what each imperfection of the hardware costs.

    This makes a plan, and then predicts the rate, the fidelity and the secret key rate of the same
    trees with one hardware parameter made perfect at a time. The costliest imperfection is first.
    """
    from swaptree._studies.budget import budget_of

    output.check_overwrites(scenario, saved)
    _, plan = plan_or_load(scenario, planning, saved)
    with following("making each parameter perfect"):
        result = budget_of(plan, plan.demands)
    output.show(result)


class _Search(NamedTuple):
    """The flags that `needs` and `place` share: where the answer goes, and the search's options."""

    out: Path | None
    options: dict[str, str]


def _search(out: Path | None, search_options: tuple[str, ...]) -> _Search:
    return _Search(out, options.assignments("--option", search_options))


_search_options = options.group(
    "search",
    _search,
    out=click.option(
        "--out",
        type=options.FILE,
        metavar="FILE",
        help="Write the answer to this file, as a scenario that `simulate` can run.",
    ),
    search_options=click.option(
        "--option",
        "search_options",
        multiple=True,
        metavar="effort=X",
        help="Scale the work of the search. More effort takes longer, and may find more.",
    ),
)


def _run_study(
    scenario: Scenario,
    output: options.Output,
    out: Path | None,
    study: Callable[[], Needs | Placement],
) -> None:
    """Check the output files, run a study, show its answer and save the answer's scenario."""
    options.check_writable(out)
    output.check_overwrites(scenario, out=out)
    with following("searching"):
        answer = study()
    output.show(answer)
    if out:
        try:
            out.write_text(json.dumps(answer.scenario.to_dict(), indent=1) + "\n", encoding="utf-8")
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}") from None


@click.command(epilog=options.scenario_epilog("needs examples/needs.yaml --key-rate 1"))
@options.scenario_options
@click.option(
    "--key-rate",
    "key_rate_hz",
    type=options.HERTZ,
    metavar="X",
    help="Require this many secret bits a second for each demand. Give this or --rate.",
)
@click.option(
    "--rate",
    "rate_hz",
    type=options.HERTZ,
    metavar="X",
    help="Require this many entangled pairs a second for each demand.",
)
@click.option(
    "--improve",
    multiple=True,
    metavar="PARAMETER",
    help="Let this hardware parameter improve. It can be repeated. By default every parameter "
    "that is not perfect may improve.",
)
@_search_options
@options.output_options
def needs(scenario: Scenario, search: _Search, output: options.Output, **target: Any) -> None:
    """Find the smallest hardware improvement that meets a target.

    Each hardware parameter is improved by a factor of at least 1, and the search looks for the
    smallest sum of those factors that gives every demand the target rate. It designs the swapping
    trees anew for the better hardware. This is a local search, and proves no optimum.
    """
    from swaptree._studies.needs import needs

    study = functools.partial(needs, scenario, options=search.options, **target)
    _run_study(scenario, output, search.out, study)


@click.command(
    epilog=options.scenario_epilog("place examples/huts.yaml --repeaters 3 --objective key")
)
@options.scenario_options
@click.option(
    "--repeaters", type=int, required=True, metavar="N", help="Place at most this many repeaters."
)
@options.objective_option("total")
@click.option(
    "--candidate",
    "candidates",
    multiple=True,
    metavar="NODE",
    help="Consider this node as a site. It can be repeated. By default every node that is not the "
    "end of a demand is considered.",
)
@_search_options
@options.output_options
def place(scenario: Scenario, search: _Search, output: options.Output, **question: Any) -> None:
    """Find the best sites for a number of repeaters.

    At a candidate site that gets no repeater, the fibres are spliced and light passes through. The
    answer lists the best sites found for each number of repeaters, from 0 up to N. This is a local
    search, and proves no optimum.
    """
    from swaptree._studies.placement import place

    study = functools.partial(place, scenario, options=search.options, **question)
    _run_study(scenario, output, search.out, study)
