"""Shows plans, runs and listings as tables, and draws a tree in text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.text import Text
from rich.tree import Tree as Drawing

from swaptree._model.objectives import Objective
from swaptree._model.tree import Tree
from swaptree._planning.plans import Plan, PlannedDemand, share_of_ceiling
from swaptree._protocols.installation import installation_of
from swaptree._protocols.table import rules_of
from swaptree._reading.wording import counted
from swaptree._studies.answers import Needs, Placement
from swaptree._studies.budget import Budget
from swaptree._studies.key_words import predicted_streams
from swaptree_cli._terminal.keys import show_baselines, show_kind_of_key
from swaptree_cli._terminal.studies import show_budget, show_needs, show_placement
from swaptree_cli._terminal.tables import console, fidelity, number, table

if TYPE_CHECKING:
    from swaptree import DemandResult, Network, Replan, Run, Scenario

# These limits keep a large result to a screen or two. `--json` has everything.
_MAX_DETAILED = 3  # The trees that are drawn, and the demands that are compared with no repeater.
_MAX_LISTED = 30  # The trees, and the re-plans.
_MAX_ROUTE_NODES = 12
_MAX_PRICED_NODES = 5
# A smaller price is only the solver's rounding.
_MIN_PRICE = 1e-9


def show(result: Plan | Run | Budget | Needs | Placement) -> None:
    """Print the result of a command."""
    out = console()
    if isinstance(result, Plan):
        _show_plan(out, result)
    elif isinstance(result, Budget):
        show_budget(out, result)
    elif isinstance(result, Needs):
        show_needs(out, result)
    elif isinstance(result, Placement):
        show_placement(out, result)
    else:
        _show_run(out, result)
    if isinstance(result, Needs | Placement) and result.plan.trees:
        show_trees(out, result.plan.trees)


def show_reasons(out: Console, demands: Iterable[PlannedDemand | DemandResult]) -> None:
    """Print why each demand that has no tree has none."""
    for demand in demands:
        if demand.reason:
            words = f"{demand.id}, {demand.source} to {demand.destination}, has no tree"
            out.print(f"{words}: {demand.reason}", soft_wrap=True)


def describe_change(replan: Replan) -> str:
    """Say how many trees a re-plan stopped and started."""
    return f"{counted(len(replan.removed), 'tree')} stopped, {len(replan.added)} started"


def describe_route(path: Sequence[str]) -> str:
    """Join the nodes of a path. The middle of a long one is left out."""
    if len(path) > _MAX_ROUTE_NODES:
        path = [*path[:4], f"({len(path) - 8} more)", *path[-4:]]
    return " > ".join(path)


def _rate(planned: Tree | PlannedDemand) -> str:
    """Format a predicted rate, with the rate of a sample beside it where the formula is far off."""
    if planned.sampled_rate_hz:
        return f"{number(planned.rate_hz)} (sampled: {planned.sampled_rate_hz:.3g})"
    return number(planned.rate_hz)


def show_trees(out: Console, trees: Sequence[Tree]) -> None:
    """Print a table of trees, with their routes and their predictions."""
    headings = ("tree", "demand", "protocol", "route", "pairs/s", "fidelity")
    rows = [
        (t.id, t.demand, t.protocol, describe_route(t.path), _rate(t), fidelity(t.fidelity))
        for t in trees[:_MAX_LISTED]
    ]
    out.print(table(headings, rows, text_columns=4))
    if len(trees) > _MAX_LISTED:
        out.print(f"and {len(trees) - _MAX_LISTED} more, which --json lists")


def _show_plan(out: Console, plan: Plan) -> None:
    """Print a plan's totals, its demands and its trees, and draw the fastest trees."""
    rate = f"{number(plan.rate_hz)} pairs a second"
    if plan.bound_hz:
        rate += f", against an upper bound of {plan.bound_hz:.6g}"
    out.print(
        f"{plan.algorithm}: {rate}; {number(plan.secret_key_rate_hz, 4)} secret bits a second; "
        f"planned in {plan.planning_s:.2g} s\n"
    )
    headings = ("demand", "source", "destination", "pairs/s", "fidelity", "key bits/s")
    rows = [
        (
            demand.id,
            demand.source,
            demand.destination,
            _rate(demand),
            fidelity(demand.fidelity),
            number(demand.secret_key_rate_hz, 4),
        )
        for demand in plan.demands
    ]
    out.print(table(headings, rows, text_columns=3))
    show_reasons(out, plan.demands)
    show_kind_of_key(out, plan, predicted_streams(plan))
    show_baselines(out, plan)
    _compare_with_no_repeater(out, plan.demands)
    if not plan.trees:
        return
    out.print()
    show_trees(out, plan.trees)
    fastest = sorted(plan.trees, key=lambda tree: -tree.rate_hz)[:_MAX_DETAILED]
    for tree in fastest:
        out.print()
        out.print(_drawing(plan.scenario.network, tree))
    _show_bound_and_prices(out, plan)


def _compare_with_no_repeater(out: Console, demands: Sequence[PlannedDemand]) -> None:
    """Print how fast a source would have to be to give the same secret key with no repeater."""
    pulse_rates_hz = [
        (demand.id, demand.secret_key_rate_hz / demand.direct_bits)
        for demand in demands
        if demand.direct_bits and demand.secret_key_rate_hz
    ]
    for demand_id, pulse_rate_hz in pulse_rates_hz[:_MAX_DETAILED]:
        out.print(
            f"To match the secret key rate of {demand_id}, a perfect link with no repeater would "
            f"need {number(pulse_rate_hz, 3)} pulses a second.",
            soft_wrap=True,
        )


def _show_bound_and_prices(out: Console, plan: Plan) -> None:
    """Print how near a plan is to its upper bound, and which nodes hold that bound down."""
    scope = "for the slowest demand" if Objective(plan.objective).is_fair else "in total"
    share = share_of_ceiling(plan)
    if share is not None:
        out.print(
            f"\nWith propagation delay, no swapping trees give more than {plan.ceiling_hz:.6g} "
            f"pairs a second {scope}. This plan gives {share:.0%} of that.",
            soft_wrap=True,
        )
    attempt_prices = {node.name: node.price or 0 for node in plan.residual}
    memory_prices = {node.name: node.memory_price or 0 for node in plan.residual}
    for prices, resource, heading in (
        (attempt_prices, "hardware", "for 1% more attempts"),
        (memory_prices, "memories", "for one more memory"),
    ):
        ranked = sorted(prices.items(), key=lambda item: -item[1])
        rows = [(name, number(price, 3)) for name, price in ranked if price > _MIN_PRICE]
        if rows:
            out.print(
                f"\nWhere more {resource} would help most: "
                f"the upper bound's gain in pairs/s {scope}"
            )
            out.print(table(("node", heading), rows[:_MAX_PRICED_NODES]))


def _drawing(network: Network, tree: Tree) -> Drawing:
    """Draw a tree, with its last swap at the top and its links as the leaves."""
    title = (
        f"{tree.id}: {tree.source} to {tree.destination}, "
        f"oldest qubit {tree.age_s:.2g} s on average"
    )
    if tree.order:
        title += f", {tree.order} first"
    top = Drawing(Text(title))
    branches = {-1: top}  # The root's parent is -1.
    links = network.links_on(tree.path)
    picture = rules_of(tree).picture(installation_of(network, tree))
    for index, box in enumerate(picture.boxes):
        if box.middle >= 0:
            label = f"swap at {tree.path[box.middle]}"
        elif box.last - box.first > 1:
            label = "swaps in no fixed order"
        else:
            label = f"{tree.path[box.first]} - {tree.path[box.last]}: "
            length_km = links[box.first].length_km
            if length_km is not None:
                label += f"{length_km:.3g} km, "
            label += f"{number(tree.attempt_rates_hz[box.first])} attempts/s"
        branches[index] = branches[box.parent].add(Text(", ".join((label, *box.words))))
    return top


def _show_run(out: Console, run: Run) -> None:
    """Print what each demand got in a run, and the re-plans on the way."""
    took = f"{run.elapsed_s:.2g} s"
    if run.processes:
        took += f" on {run.processes} agent processes"
    out.print(
        f"{run.pairs:,} pairs in {run.duration_s:g} model seconds, which took {took}; "
        f"{run.plan.algorithm}, {run.backend}, seed {run.seed}\n"
    )
    headings = ["demand", "pairs", "pairs/s", "95% interval", "predicted", "fidelity", "predicted"]
    out.print(table(headings, map(_rate_row, run.demands)))
    out.print()
    headings = ["demand", "fidelity, 95%", "median wait s", "95th pct s", "expired"]
    out.print(table(headings, map(_detail_row, run.demands)))
    out.print()
    headings = ["demand", "QBER in Z", "QBER in X", "key bits/s", "95% interval"]
    out.print(table(headings, map(_key_row, run.demands)))
    show_kind_of_key(out, run.plan, run.demands)
    _show_completions(out, run.demands)
    show_reasons(out, run.demands)
    if run.replans:
        out.print()
    for replan in run.replans[:_MAX_LISTED]:
        line = f"at {replan.time_s:.4g} s, {replan.reason}: {describe_change(replan)}"
        out.print(line, soft_wrap=True)
    if len(run.replans) > _MAX_LISTED:
        out.print(f"and {len(run.replans) - _MAX_LISTED} more re-plans, which --json lists")


def _rate_row(demand: DemandResult) -> tuple[object, ...]:
    """Return a demand's rate and fidelity, each beside its prediction."""
    return (
        f"{demand.id} {demand.source} > {demand.destination}",
        demand.pairs,
        number(demand.rate_hz, 4),
        " to ".join(number(end_hz, 4) for end_hz in demand.rate_interval_hz),
        number(demand.predicted_rate_hz, 4),
        fidelity(demand.fidelity),
        fidelity(demand.predicted_fidelity),
    )


def _detail_row(demand: DemandResult) -> tuple[object, ...]:
    """Return a demand's fidelity interval, waiting times and expired pairs."""
    waiting_s = demand.waiting_time_s or {}
    return (
        demand.id,
        " to ".join(map(fidelity, demand.fidelity_interval or [None])),
        number(waiting_s.get("p50"), 3),
        number(waiting_s.get("p95"), 3),
        demand.expired,
    )


def _key_row(demand: DemandResult) -> tuple[object, ...]:
    """Return a demand's error rates, and its secret key rate with an interval."""
    return (
        demand.id,
        number(demand.bit_error, 3),
        number(demand.phase_error, 3),
        number(demand.secret_key_rate_hz, 3),
        " to ".join(number(end_hz, 3) for end_hz in demand.secret_key_rate_interval_hz),
    )


def _show_completions(out: Console, demands: Iterable[DemandResult]) -> None:
    """Print when each finite demand had all its pairs, and which missed their deadlines."""
    for demand in demands:
        if demand.done_s is not None:
            line = f"{demand.id} had its {demand.pairs:,} pairs at {demand.done_s:.4g} s"
            if demand.state == "missed":
                line += ", after its deadline"
            out.print(line, soft_wrap=True)
        elif demand.state == "missed" and not demand.reason:
            out.print(f"{demand.id} missed its deadline", soft_wrap=True)


def show_comparison(rows: list[dict[str, Any]], bound_hz: float | None, scenario: Scenario) -> None:
    """Print the result of `compare`: a row for each algorithm, and then any errors."""
    out = console()
    headings = (
        "algorithm",
        "pairs/s",
        "of bound",
        "served",
        "fidelity",
        "key bits/s",
        "planning ms",
    )
    cells = [_comparison_cells(row, len(scenario.demands)) for row in rows if not row["error"]]
    out.print(table(headings, cells))
    if scenario.network.hardware.qkd.block_s is None:
        out.print("\nThe key rates are asymptotic; set qkd.block_s to compare finite keys.")
    if bound_hz:
        out.print(
            f"\nThe linear program's upper bound for waiting trees is "
            f"{bound_hz:.6g} pairs a second."
        )
    for row in rows:
        if row["error"]:
            out.print(row["error"], soft_wrap=True)


def _comparison_cells(row: dict[str, Any], demands: int) -> tuple[str, ...]:
    """Format one algorithm's entry in a comparison."""
    share = "-"
    if row["share_of_bound"] is not None:
        share = f"{row['share_of_bound']:.1%}"
    return (
        row["algorithm"],
        number(row["rate_hz"]),
        share,
        f"{row['demands_served']} of {demands}",
        fidelity(row["fidelity"]),
        number(row["secret_key_rate_hz"], 4),
        f"{row['planning_s'] * 1000:.1f}",
    )


def show_plugins(listing: dict[str, Any]) -> None:
    """Print the result of `plugins`: a table for each kind, and the plugins that did not load."""
    out = console()
    for kind, heading in (
        ("algorithms", "algorithm"),
        ("backends", "back end"),
        ("readers", "reader"),
    ):
        rows = [(entry["name"], _describe_entry(entry)) for entry in listing[kind]]
        out.print(table((heading, "what it is"), rows, text_columns=2))
        out.print()
    for failure in listing["failures"]:
        out.print(f"plugin {failure['plugin']} {failure['reason']}", soft_wrap=True)


def _describe_entry(entry: dict[str, Any]) -> str:
    """Describe an algorithm, a back end or a reader. One that is not built in names its plugin."""
    parts = [entry["summary"]]
    for option in entry.get("options", ()):
        parts.append(f"option {option['name']}={option['default']}")
    if entry["reason"]:
        parts.append(f"unavailable: {entry['reason']}")
    if not entry["plugin"].endswith("(swaptree)"):
        parts.append(f"from {entry['plugin']}")
    return "; ".join(parts)
