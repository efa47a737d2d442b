"""plan and compare."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

import click

from swaptree._errors import SwaptreeError
from swaptree._progress import following
from swaptree_cli._commands import options

if TYPE_CHECKING:
    from swaptree import Plan, Scenario


def warn_if_idle(scenario: Scenario) -> None:
    if not scenario.demands and not any(event.demand for event in scenario.events):
        logging.getLogger("swaptree").warning(
            "%s has no demands: add one with --demand A B", scenario.name
        )


@click.command(
    epilog=options.example("plan topohub:topozoo/Restena --demand Ettelbruck Esch-sur-Alzette")
)
@options.scenario_options
@options.planning_options()
@options.output_options
def plan(scenario: Scenario, planning: dict[str, Any], output: options.Output) -> None:
    """Compute trees.

    SCENARIO is a scenario file, a network file, or topohub:GROUP/NAME.
    """
    from swaptree._planning.planner import planner_for

    output.spare(scenario)
    planner = planner_for(scenario, **planning)
    warn_if_idle(scenario)
    with following("planning"):
        result = planner.plan(scenario)
    output.show(result)


@click.command(
    epilog=options.example("compare topohub:topozoo/Restena --demand Ettelbruck Esch-sur-Alzette")
)
@options.scenario_options
@click.option("--algorithm", "names", multiple=True, help="Default: all. Repeatable.")
@options.objective_option("total")
@options.protocol_option()
@options.json_option
def compare(scenario: Scenario, names: tuple[str, ...], as_json: bool, **planning: Any) -> None:
    """Plan with every algorithm, and set the results side by side."""
    from swaptree._planning.planner import planner_for
    from swaptree._plugins.registry import registry
    from swaptree_cli._terminal.results import show_comparison

    names = names or tuple(registry().entries["algorithm"])
    planners = {name: planner_for(scenario, name, **planning) for name in (*names, "lp")}
    warn_if_idle(scenario)
    plans: dict[str, Plan | str] = {}
    for name, planner in planners.items():
        try:
            with following(f"planning with {name}"):
                plans[name] = planner.plan(scenario)
        except SwaptreeError as error:
            plans[name] = str(error)
    bound_hz = None if isinstance(plans["lp"], str) else plans["lp"].bound_hz
    rows = [_row(name, plans[name], bound_hz) for name in names]
    if as_json:
        options.print_json({"version": 1, "bound_hz": bound_hz, "algorithms": rows})
    else:
        show_comparison(rows, bound_hz, len(scenario.demands))


def _row(name: str, plan: Plan | str, bound_hz: float | None) -> dict[str, Any]:
    from swaptree._model.tree import mean_fidelity

    keys = (
        "rate_hz",
        "share_of_bound",
        "demands_served",
        "fidelity",
        "planning_s",
        "secret_key_rate_hz",
    )
    if isinstance(plan, str):
        return {"algorithm": name, **dict.fromkeys(keys), "error": plan}
    figures = (
        plan.rate_hz,
        plan.rate_hz / bound_hz if bound_hz else None,
        sum(demand.reason is None for demand in plan.demands),
        mean_fidelity(plan.trees),
        plan.planning_s,
        plan.secret_key_rate_hz,
    )
    return {"algorithm": name, **dict(zip(keys, figures, strict=True)), "error": None}
