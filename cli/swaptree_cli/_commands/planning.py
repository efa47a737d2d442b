"""The commands that plan and run nothing: `plan` and `compare`."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from swaptree._errors import SwaptreeError
from swaptree._progress import following
from swaptree_cli._commands import options

if TYPE_CHECKING:
    from swaptree import Plan, Scenario
    from swaptree._planning.planner import Planner


def warn_if_idle(scenario: Scenario) -> None:
    """Warn if a scenario has no demands, and no event adds one."""
    if not scenario.demands and not any(event.demand for event in scenario.events):
        logging.getLogger("swaptree").warning(
            "%s has no demands: add one with --demand A B", scenario.name
        )


def plan_or_load(
    scenario: Scenario, planning: dict[str, Any], saved: Path | None
) -> tuple[Planner, Plan]:
    """Make a new plan, or load the saved one. Return it with the planner for its re-plans."""
    from swaptree._planning.planner import planner_for
    from swaptree._planning.saved import load_plan, planner_of

    planner = planner_for(scenario, **planning)  # This checks the flags, even for a saved plan.
    with following("planning"):
        plan = load_plan(saved, scenario) if saved else planner.plan(scenario)
    warn_if_idle(plan.scenario)
    if not saved:
        return planner, plan
    _warn_of_ignored_flags(planning, plan)
    return planner_of(plan), plan


# Each planning flag, with click's name for its value and the attribute of a plan that it sets.
_PLANNING_FLAGS = (
    ("--algorithm", "algorithm", "algorithm"),
    ("--objective", "objective", "objective"),
    ("--protocol", "protocol", "protocol"),
    ("--option", "options", "options"),
    ("--unthrottled", "unthrottled", "throttled"),
)


def _warn_of_ignored_flags(planning: dict[str, Any], saved: Plan) -> None:
    """Warn about each planning flag that the user gave and that a saved plan contradicts."""
    context = click.get_current_context()
    for flag, parameter, attribute in _PLANNING_FLAGS:
        given = context.get_parameter_source(parameter) != ParameterSource.DEFAULT
        if given and planning[attribute] != getattr(saved, attribute):
            logging.getLogger("swaptree").warning("%s is ignored: --plan runs as saved", flag)


@click.command(
    epilog=options.scenario_epilog(
        "plan topohub:topozoo/Restena --demand Ettelbruck Esch-sur-Alzette"
    )
)
@options.scenario_options
@options.planning_options()
@options.output_options
def plan(scenario: Scenario, planning: dict[str, Any], output: options.Output) -> None:
    """Choose routes and swapping trees, and predict what they give.

    A swapping tree is a route together with the order in which its links' pairs are swapped into
    one end-to-end pair. A plan gives each demand trees that fit within the nodes' memories and
    attempt rates, and predicts their rates and fidelities. Nothing is run.
    """
    output.check_overwrites(scenario)
    _, result = plan_or_load(scenario, planning, saved=None)
    output.show(result)


@click.command(
    epilog=options.scenario_epilog(
        "compare topohub:topozoo/Restena --demand Ettelbruck Esch-sur-Alzette"
    )
)
@options.scenario_options
@click.option(
    "--algorithm",
    "names",
    multiple=True,
    help="Compare this algorithm. It can be repeated. By default all are compared.",
)
@options.objective_option("total")
@options.protocol_option()
@options.json_option
def compare(scenario: Scenario, names: tuple[str, ...], as_json: bool, **planning: Any) -> None:
    """Plan with each algorithm, and compare the results.

    Each rate is also given as a share of the upper bound that the linear program of the algorithm
    `lp` gives for the waiting protocol.
    """
    from swaptree._planning.planner import planner_for
    from swaptree._plugins.registry import registry
    from swaptree_cli._terminal.results import show_comparison

    names = names or tuple(registry().entries["algorithm"])
    planners = {name: planner_for(scenario, name, **planning) for name in (*names, "lp")}
    warn_if_idle(scenario)
    plans: dict[str, Plan | str] = {}  # An algorithm that fails has its error in place of a plan.
    for name, planner in planners.items():
        try:
            with following(f"planning with {name}"):
                plans[name] = planner.plan(scenario)
        except SwaptreeError as error:
            plans[name] = str(error)
    bound_hz = None
    if not isinstance(plans["lp"], str):
        bound_hz = plans["lp"].bound_hz
    rows = [_row(name, plans[name], bound_hz) for name in names]
    if as_json:
        options.print_json({"version": 1, "bound_hz": bound_hz, "algorithms": rows})
    else:
        show_comparison(rows, bound_hz, scenario)


def _row(name: str, plan: Plan | str, bound_hz: float | None) -> dict[str, Any]:
    """Return one algorithm's entry in a comparison, from its plan or from its error."""
    from swaptree._model.tree import mean_fidelity

    row: dict[str, Any] = {
        "algorithm": name,
        "rate_hz": None,
        "share_of_bound": None,
        "demands_served": None,
        "fidelity": None,
        "planning_s": None,
        "secret_key_rate_hz": None,
        "error": None,
    }
    if isinstance(plan, str):
        row["error"] = plan
        return row
    row["rate_hz"] = plan.rate_hz
    if bound_hz:
        row["share_of_bound"] = plan.rate_hz / bound_hz
    row["demands_served"] = sum(demand.reason is None for demand in plan.demands)
    row["fidelity"] = mean_fidelity(plan.trees)
    row["planning_s"] = plan.planning_s
    row["secret_key_rate_hz"] = plan.secret_key_rate_hz
    return row
