"""Shows the answers of `budget`, `needs` and `place` as tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rich.console import Console

from swaptree._studies.answers import UNPROVED, Needs, Placement, odds, unit_of, verdict
from swaptree._studies.improvements import forms
from swaptree._studies.key_words import predicted_streams
from swaptree_cli._terminal.keys import show_baselines, show_kind_of_key
from swaptree_cli._terminal.tables import fidelity, number, table

if TYPE_CHECKING:
    from swaptree import Budget, DemandBudget

_LONGEST_BAR = 20  # Its length in characters.


def show_budget(out: Console, budget: Budget) -> None:
    """Print a table for each demand, with a bar for what each perfect parameter would gain."""
    block = "#" if out.options.ascii_only else "\u2588"
    for demand in budget.demands:
        ends = f"{demand.id}, {demand.source} to {demand.destination}"
        if demand.reason:
            out.print(f"{ends}, has no tree: {demand.reason}\n", soft_wrap=True)
            continue
        out.print(f"{ends}: the same trees with one parameter made perfect at a time")
        quantity, gains = _gains(demand)
        largest = max([1e-12, *gains])
        rows = [("none", *_cells(demand.rate_hz, demand.fidelity, demand.secret_key_rate_hz), "")]
        for entry, gain in zip(demand.budget, gains, strict=True):
            cells = _cells(entry.rate_hz, entry.fidelity, entry.secret_key_rate_hz)
            rows.append((entry.key, *cells, block * round(_LONGEST_BAR * gain / largest)))
        headings = ("made perfect", "pairs/s", "fidelity", "key bits/s", f"{quantity} gained")
        budget_table = table(headings, rows)
        budget_table.columns[-1].justify = "left"
        out.print(budget_table, "")
        _show_spread(out, demand)
    show_kind_of_key(out, budget.plan, predicted_streams(budget.plan))
    show_baselines(out, budget.plan)


def _show_spread(out: Console, demand: DemandBudget) -> None:
    """Print the percentiles of what a demand gets, if some parameters are uncertain."""
    if not demand.spread:
        return
    columns = [demand.spread[name] for name in ("rate_hz", "fidelity", "secret_key_rate_hz")]
    percentiles = zip(("5th", "50th", "95th"), *columns, strict=True)
    rows = [(name, *_cells(*values)) for name, *values in percentiles]
    out.print(f"\n{demand.id}: the same trees over draws of the uncertain parameters")
    out.print(table(("percentile", "pairs/s", "fidelity", "key bits/s"), rows))
    out.print()


def _cells(rate_hz: float, mean_fidelity: float | None, key_rate_hz: float) -> tuple[str, str, str]:
    return number(rate_hz, 4), fidelity(mean_fidelity), number(key_rate_hz, 4)


def _gains(demand: DemandBudget) -> tuple[str, list[float]]:
    """Return the name of a quantity, and how much of it each perfect parameter gains.

    The quantity is secret key, or fidelity if no single change gives any secret key.
    """
    if any(entry.secret_key_rate_hz for entry in demand.budget):
        return "key", [e.secret_key_rate_hz - demand.secret_key_rate_hz for e in demand.budget]
    return "fidelity", [(entry.fidelity or 0) - (demand.fidelity or 0) for entry in demand.budget]


def show_needs(out: Console, needs: Needs) -> None:
    """Print whether the target can be met, and what each parameter must become."""
    sentence = f"The answer {verdict(needs)}"
    if needs.reason:
        sentence += f"; {needs.reason}"
    out.print(f"{sentence}.", soft_wrap=True)
    if any(factor > 1 for factor in needs.factors.values()):
        columns = (needs.today, needs.hardware, needs.factors, needs.alone)
        rows = [(name, *(number(column[name], 4) for column in columns)) for name in needs.factors]
        out.print("", table(("parameter", "today", "must become", "factor", "least factor"), rows))
        out.print("The least factor is what a parameter needs even if all the others are perfect.")
        if _some_have_own_values(needs):
            out.print(
                "Where a node or a link has its own value, that improves by the same factor. "
                "--out saves them all."
            )
    _show_confirmation(out, needs)
    if needs.chance is not None:
        out.print(odds(needs), soft_wrap=True)


def _some_have_own_values(needs: Needs) -> bool:
    """Say whether some node or link overrides one of the improved parameters."""
    layout = needs.scenario._layout
    overridden = set().union(*layout.nodes.values(), *layout.links.values())
    return any(overridden.intersection(forms(name)) for name in needs.factors)


def show_placement(out: Console, placement: Placement) -> None:
    """Print the best sites for each number of repeaters."""
    rows = [
        (count, ", ".join(choice.repeaters) or "none", number(choice.value, 4))
        for count, choice in enumerate(placement.choices)
    ]
    out.print(table(("at most", "repeaters", unit_of(placement)), rows, text_columns=2))
    _show_confirmation(out, placement)
    for demand in placement.plan.demands:
        if demand.reason:
            out.print(f"{demand.id} has no tree: {demand.reason}", soft_wrap=True)


def _show_confirmation(out: Console, answer: Needs | Placement) -> None:
    """Print what the answer gave in a fresh sample, which is free of the search's own luck."""
    out.print(
        f"\n{UNPROVED} A fresh simulation, which the search did not see, gives:", soft_wrap=True
    )
    rows = [(d.id, *_cells(d.rate_hz, d.fidelity, d.secret_key_rate_hz)) for d in answer.confirmed]
    out.print(table(("demand", "pairs/s", "fidelity", "key bits/s"), rows))
    show_kind_of_key(out, answer.plan, answer.confirmed)
    show_baselines(out, answer.plan)
    out.print()
