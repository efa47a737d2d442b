"""A budget, what the hardware needs, and where repeaters go, as tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rich.console import Console

from swaptree._studies.answers import UNPROVED, Needs, Placement, unit_of, verdict
from swaptree._studies.improvements import forms
from swaptree_cli._terminal.tables import fidelity, figure, table

if TYPE_CHECKING:
    from swaptree import Budget, DemandBudget, Imperfection

_BAR = 20  # Characters.


def show_budget(out: Console, budget: Budget) -> None:
    for demand in budget.demands:
        ends = f"{demand.id}, {demand.source} to {demand.destination}"
        if demand.reason:
            out.print(f"{ends}, has no tree: {demand.reason}\n", soft_wrap=True)
            continue
        out.print(f"{ends}: the same trees with one key perfect at a time")
        gained, bars = _bars(demand, "#" if out.options.ascii_only else "\u2588")
        names = ["none", *(entry.key for entry in demand.budget)]
        entries: list[DemandBudget | Imperfection] = [demand, *demand.budget]
        rows = (
            (name, figure(r.rate_hz, 4), fidelity(r.fidelity), figure(r.secret_key_rate_hz, 4), bar)
            for name, r, bar in zip(names, entries, ("", *bars), strict=True)
        )
        shown = table(
            ("perfect key", "pairs/s", "fidelity", "key bits/s", f"{gained} gained"), rows
        )
        shown.columns[-1].justify = "left"
        out.print(shown, "")


def _bars(demand: DemandBudget, block: str) -> tuple[str, list[str]]:
    """For the key, or for the fidelity where no single change gives any key."""
    gained, gains = "key", [e.secret_key_rate_hz - demand.secret_key_rate_hz for e in demand.budget]
    if not any(entry.secret_key_rate_hz for entry in demand.budget):
        gained = "fidelity"
        gains = [(entry.fidelity or 0) - (demand.fidelity or 0) for entry in demand.budget]
    most = max([1e-12, *gains])
    return gained, [block * round(_BAR * gain / most) for gain in gains]


def show_answer(out: Console, answer: Needs | Placement) -> None:
    if isinstance(answer, Placement):
        rows = [
            (str(count), ", ".join(choice.repeaters) or "none", figure(choice.value, 4))
            for count, choice in enumerate(answer.choices)
        ]
        out.print(table(("at most", "repeaters", unit_of(answer)), rows, 2))
    else:
        reason = f"; {answer.reason}" if answer.reason else ""
        out.print(f"The answer {verdict(answer)}{reason}.", soft_wrap=True)
        columns = (answer.today, answer.hardware, answer.factors, answer.alone)
        if max(answer.factors.values(), default=1) > 1:
            cells = ((key, *(figure(each[key], 4) for each in columns)) for key in answer.factors)
            out.print("", table(("key", "today", "must become", "factor", "least factor"), cells))
            out.print("The least factor is what a key needs even if all the others are perfect.")
            layout = answer.scenario._layout
            own = {key for each in (*layout.nodes.values(), *layout.links.values()) for key in each}
            if any(own.intersection(forms(key)) for key in answer.factors):
                out.print(
                    "A node's or link's own figure improves by the same factor; --out has each."
                )
    out.print(f"\n{UNPROVED} A sample that it did not see gives:", soft_wrap=True)
    figures = (
        (d.id, figure(d.rate_hz, 4), fidelity(d.fidelity), figure(d.secret_key_rate_hz, 4))
        for d in answer.confirmed
    )
    out.print(table(("demand", "pairs/s", "fidelity", "key bits/s"), figures), "")
    for demand in answer.plan.demands if isinstance(answer, Placement) else ():
        if demand.reason:
            out.print(f"{demand.id} has no tree: {demand.reason}", soft_wrap=True)
