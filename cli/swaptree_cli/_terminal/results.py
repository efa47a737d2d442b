"""Plans, runs and listings as tables, and a tree drawn in text."""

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
from swaptree._studies.answers import Needs, Placement
from swaptree._studies.budget import Budget
from swaptree_cli._terminal.answers import show_answer, show_budget
from swaptree_cli._terminal.tables import console, fidelity, figure, table

if TYPE_CHECKING:
    from swaptree import DemandResult, Network, Replan, Run

_DRAWN = 3
_LISTED = 30


def show(result: Plan | Run | Budget | Needs | Placement) -> None:
    if isinstance(result, Plan):
        _show_plan(console(), result)
    elif isinstance(result, Budget):
        show_budget(console(), result)
    elif isinstance(result, Needs | Placement):
        show_answer(console(), result)
        if result.plan.trees:
            show_trees(console(), result.plan.trees)
    else:
        _show_run(console(), result)


def show_reasons(out: Console, demands: Iterable[PlannedDemand | DemandResult]) -> None:
    for demand in demands:
        if demand.reason:
            words = f"{demand.id}, {demand.source} to {demand.destination}, has no tree"
            out.print(f"{words}: {demand.reason}", soft_wrap=True)


def change(replan: Replan) -> str:
    stopped = len(replan.removed)
    return f"{stopped} tree{'s' * (stopped != 1)} stopped, {len(replan.added)} started"


def route(path: Sequence[str]) -> str:
    shown = path if len(path) <= 12 else [*path[:4], f"({len(path) - 8} more)", *path[-4:]]
    return " > ".join(shown)


def _rate(planned: Tree | PlannedDemand) -> str:
    beside = f" (sampled: {planned.sampled_rate_hz:.3g})" if planned.sampled_rate_hz else ""
    return figure(planned.rate_hz) + beside


def show_trees(out: Console, trees: Sequence[Tree]) -> None:
    rows = (
        (t.id, t.demand, t.protocol, route(t.path), _rate(t), fidelity(t.fidelity))
        for t in trees[:_LISTED]
    )
    out.print(table(("tree", "demand", "protocol", "route", "pairs/s", "fidelity"), rows, 4))
    if len(trees) > _LISTED:
        out.print(f"and {len(trees) - _LISTED} more, which --json lists")


def _show_plan(out: Console, plan: Plan) -> None:
    bound = f", against a bound of {plan.bound_hz:.6g}" if plan.bound_hz else ""
    out.print(
        f"{plan.algorithm}: {figure(plan.rate_hz)} pairs a second{bound}; "
        f"{figure(plan.secret_key_rate_hz, 4)} secret bits a second; "
        f"planned in {plan.planning_s:.2g} s\n"
    )
    rows = (
        (
            d.id,
            d.source,
            d.destination,
            _rate(d),
            fidelity(d.fidelity),
            figure(d.secret_key_rate_hz, 4),
        )
        for d in plan.demands
    )
    out.print(
        table(("demand", "source", "destination", "pairs/s", "fidelity", "key bits/s"), rows, 3)
    )
    show_reasons(out, plan.demands)
    for d in [d for d in plan.demands if d.direct_bits and d.secret_key_rate_hz][:_DRAWN]:
        pulses = figure(d.secret_key_rate_hz / (d.direct_bits or 1), 3)
        words = f"To match the key of {d.id}, a perfect link with no repeater would need"
        out.print(f"{words} {pulses} pulses a second.", soft_wrap=True)
    if not plan.trees:
        return
    out.print()
    show_trees(out, plan.trees)
    for tree in sorted(plan.trees, key=lambda tree: -tree.rate_hz)[:_DRAWN]:
        out.print()
        out.print(_drawing(plan.scenario.network, tree))
    _show_prices(out, plan)


def _show_prices(out: Console, plan: Plan) -> None:
    gain = "for the slowest demand" if Objective(plan.objective).is_fair else "in total"
    if (share := share_of_ceiling(plan)) is not None:
        most = f"{plan.ceiling_hz:.6g} pairs a second {gain}"
        words = f"Under light, no swapping trees give more than {most}"
        out.print(f"\n{words}. This plan gives {share:.0%} of that.", soft_wrap=True)
    for field, what, step in (
        ("price", "hardware", "for 1% more attempts"),
        ("memory_price", "memories", "for one more memory"),
    ):
        prices = [
            (n.name, price) for n in plan.residual if (price := getattr(n, field) or 0) > 1e-9
        ]
        if best := sorted(prices, key=lambda row: -row[1])[:5]:
            out.print(f"\nWhere more {what} would help most: the bound's gain in pairs/s {gain}")
            out.print(table(("node", step), ((name, figure(price, 3)) for name, price in best)))


def _drawing(network: Network, tree: Tree) -> Drawing:
    age = f"oldest qubit {tree.age_s:.2g} s on average"
    order = f", {tree.order} first" if tree.order else ""
    top = Drawing(Text(f"{tree.id}: {tree.source} to {tree.destination}, {age}{order}"))
    drawn, links = {-1: top}, network.links_on(tree.path)
    for index, vertex in enumerate(rules_of(tree).picture(installation_of(network, tree)).boxes):
        if vertex.middle >= 0:
            label = f"swap at {tree.path[vertex.middle]}"
        elif vertex.last - vertex.first > 1:
            label = "swaps in no fixed order"
        else:
            length_km = links[vertex.first].length_km
            label = f"{tree.path[vertex.first]} - {tree.path[vertex.last]}: "
            label += "" if length_km is None else f"{length_km:.3g} km, "
            label += f"{figure(tree.attempt_rates_hz[vertex.first])} attempts/s"
        drawn[index] = drawn[vertex.parent].add(Text(", ".join((label, *vertex.words))))
    return top


def _show_run(out: Console, run: Run) -> None:
    where = f" on {run.processes} agent processes" if run.processes else ""
    out.print(
        f"{run.pairs:,} pairs in {run.duration_s:g} model seconds, which took "
        f"{run.elapsed_s:.2g} s{where}; {run.plan.algorithm}, {run.backend}, seed {run.seed}\n"
    )
    names = [f"{d.id} {d.source} > {d.destination}" for d in run.demands]
    rates = (
        (
            *(name, d.pairs, figure(d.rate_hz, 4)),
            " to ".join(figure(end_hz, 4) for end_hz in d.rate_interval_hz),
            figure(d.predicted_rate_hz, 4),
            *(fidelity(d.fidelity), fidelity(d.predicted_fidelity)),
        )
        for name, d in zip(names, run.demands, strict=True)
    )
    headings = ("demand", "pairs", "pairs/s", "95% interval", "predicted", "fidelity", "predicted")
    out.print(table(headings, rates))
    details = (
        (
            d.id,
            " to ".join(map(fidelity, d.fidelity_interval or [None])),
            *(figure((d.waiting_time_s or {}).get(key), 3) for key in ("p50", "p95")),
            *(d.expired, figure(d.secret_key_rate_hz, 3)),
        )
        for d in run.demands
    )
    headings2 = ("demand", "fidelity, 95%", "median wait s", "95th pct s", "expired", "key bits/s")
    out.print()
    out.print(table(headings2, details))
    for d in run.demands:
        if d.done_s is not None:
            late = ", after its deadline" if d.state == "missed" else ""
            out.print(f"{d.id} had its {d.pairs:,} pairs at {d.done_s:.4g} s{late}", soft_wrap=True)
        elif d.state == "missed" and not d.reason:
            out.print(f"{d.id} missed its deadline", soft_wrap=True)
    show_reasons(out, run.demands)
    if run.replans:
        out.print()
    for replan in run.replans[:_LISTED]:
        out.print(f"at {replan.time_s:.4g} s, {replan.reason}: {change(replan)}", soft_wrap=True)
    if len(run.replans) > _LISTED:
        out.print(f"and {len(run.replans) - _LISTED} more re-plans, which --json lists")


def show_comparison(rows: list[dict[str, Any]], bound_hz: float | None, demands: int) -> None:
    out = console()
    lines = (
        (
            *(row["algorithm"], figure(row["rate_hz"])),
            "-" if row["share_of_bound"] is None else f"{row['share_of_bound']:.1%}",
            f"{row['demands_served']} of {demands}",
            *(
                fidelity(row["fidelity"]),
                figure(row["secret_key_rate_hz"], 4),
                f"{row['planning_s'] * 1000:.1f}",
            ),
        )
        for row in rows
        if not row["error"]
    )
    out.print(
        table(
            ("algorithm", "pairs/s", "of bound", "served", "fidelity", "key bits/s", "planning ms"),
            lines,
        )
    )
    if bound_hz:
        out.print(f"\nThe LP's bound for waiting trees is {bound_hz:.6g} pairs a second.")
    for row in rows:
        if row["error"]:
            out.print(row["error"], soft_wrap=True)


def show_plugins(listing: dict[str, Any]) -> None:
    out = console()
    for key, heading in (
        ("algorithms", "algorithm"),
        ("backends", "back end"),
        ("readers", "reader"),
    ):
        rows = []
        for row in listing[key]:
            notes = [row["summary"]]
            notes += [f"option {o['name']}={o['default']}" for o in row.get("options", ())]
            notes += [f"unavailable: {row['reason']}"] if row["reason"] else []
            notes += [] if row["plugin"].endswith("(swaptree)") else [f"from {row['plugin']}"]
            rows.append((row["name"], "; ".join(notes)))
        out.print(table((heading, "what it is"), rows, 2))
        out.print()
    for failure in listing["failures"]:
        out.print(f"plugin {failure['plugin']} {failure['reason']}", soft_wrap=True)
