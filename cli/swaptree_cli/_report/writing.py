"""Saving a result as one HTML file, or as a folder of figures."""

import contextlib
import importlib.resources
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import jinja2
from markupsafe import Markup

from swaptree import Budget, InputError, Needs, Placement, Plan, PlannedDemand, Run, figures
from swaptree._figures.answers import written
from swaptree._figures.canvas import amount, plan_of, trees_of
from swaptree._planning.plans import share_of_ceiling
from swaptree._protocols.installation import installation_of
from swaptree._protocols.table import rules_of
from swaptree._scenario.layout import is_repeater
from swaptree._studies.answers import UNPROVED, unit_of, verdict
from swaptree._studies.budget import budget_of

Result = Plan | Run | Budget | Needs | Placement

FORMATS = ("svg", "pdf", "png")
MAX_TREES = 100  # Drawn in a report. All are listed.
_BUDGETS, _BUDGET_SAMPLES = 4, 8  # The most demands and sampled trees in a report's own budget.


def _brief_budget(plan: Plan) -> Budget:
    """That of the busiest demands, because each sampled tree runs again for every key."""
    chosen, samples = list[PlannedDemand](), 0
    for demand in sorted(plan.demands, key=lambda demand: -demand.rate_hz)[:_BUDGETS]:
        samples += sum(t.demand == demand.id and rules_of(t).is_sampled(t) for t in plan.trees)
        if demand.rate_hz and (not chosen or samples <= _BUDGET_SAMPLES):
            chosen.append(demand)
    return budget_of(plan, [demand for demand in plan.demands if demand in chosen])


def write_report(shown: Result, path: Path) -> None:
    """A page with no script, which loads nothing."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "amount": amount,
        "written": written,
        "verdict": verdict,
        "unit": unit_of,
    }
    environment.filters["fidelity"] = lambda value: "\u2013" if value is None else f"{value:.3f}"
    template = importlib.resources.files(__package__).joinpath("report.html").read_text("utf-8")
    result = shown if isinstance(shown, Plan | Run) else shown.plan
    plan, run = plan_of(result), result if isinstance(result, Run) else None
    budget = shown if isinstance(shown, Budget) else _brief_budget(plan)
    budgeted = [demand for demand in budget.demands if demand.budget][:MAX_TREES]
    drawn = itertools.chain(
        figures.every(result if isinstance(shown, Budget) else shown, MAX_TREES),
        ((f"budget-{demand.id}", figures.budget(budget, demand.id)) for demand in budgeted),
    )
    installations = (
        installation_of(plan.scenario.network, tree) for tree in trees_of(result)[:MAX_TREES]
    )
    page = environment.from_string(template).render(
        title=Path(plan.scenario.name).name,
        result=result,
        plan=plan,
        run=run,
        budgets=budgeted,
        needs=shown if isinstance(shown, Needs) else None,
        placement=shown if isinstance(shown, Placement) else None,
        unproved=UNPROVED,
        share_of_ceiling=share_of_ceiling(plan),
        network=plan.scenario.network,
        repeaters=sum(map(is_repeater, plan.scenario.network.nodes)),
        trees=trees_of(result),
        legends=dict.fromkeys(
            rules_of(installation.tree).picture(installation).legend
            for installation in installations
        ),
        outcomes={tree.id: tree for tree in run.trees} if run else {},
        figures={name: _inline(figure, index) for index, (name, figure) in enumerate(drawn)},
    )
    with _writing(path):
        path.write_text(page, encoding="utf-8", errors="replace")


def write_figures(result: Result, folder: Path, format: str) -> None:
    """One file for each figure, such as `map.svg` and `tree-t1.svg`."""
    if format not in FORMATS:
        raise InputError(f"figures can be saved as {', '.join(FORMATS)}, not as {format!r}")
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.every(result):
            # A saved plan may give a tree any id.
            figure.savefig(folder / f"{re.sub(r'[^A-Za-z0-9_-]', '_', name)}.{format}")


def _inline(figure: figures.Figure, index: int) -> Markup:
    """The SVG with ids of its own, as all share one page. matplotlib has escaped its text."""

    def tag(match: re.Match[str]) -> str:
        rounded = re.sub(r"(\d\.\d\d)\d+ \s*", r"\1 ", match[0])  # Large maps are mostly digits.
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>f{index}-", rounded)

    svg = re.sub(r"<[^>]*>", tag, figure.to_svg())
    # Wider figures scroll, because their labels could not be read if they shrank.
    fit = "fits" if figure.get_figwidth() < 11.5 else "scrolls"
    return Markup(svg.replace("<svg ", f'<svg class="{fit}" ', 1))


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
