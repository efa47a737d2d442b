"""Saves a result as one HTML file, or as a folder of figures."""

import contextlib
import importlib.resources
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from swaptree import (
    Budget,
    InputError,
    Needs,
    Network,
    Placement,
    Plan,
    PlannedDemand,
    Run,
    Tree,
    figures,
)
from swaptree._figures.canvas import amount, plan_of, trees_of
from swaptree._figures.studies import written
from swaptree._planning.plans import share_of_ceiling
from swaptree._protocols.installation import installation_of
from swaptree._protocols.table import rules_of
from swaptree._scenario.layout import is_repeater
from swaptree._studies.answers import UNPROVED, odds, unit_of, verdict
from swaptree._studies.budget import budget_of
from swaptree._studies.key_words import kind_of_key, predicted_streams, without_repeaters

Result = Plan | Run | Budget | Needs | Placement

FORMATS = ("svg", "pdf", "png")
# A report lists every tree, but draws only this many, to keep the page small.
MAX_TREES = 100
# A budget samples each tree that has no formula again for every parameter, which is slow. A report
# that makes its own budget therefore covers at most this many demands, and this many such trees.
_MAX_BUDGET_DEMANDS = 4
_MAX_BUDGET_SAMPLES = 8
# A figure of this width or more scrolls, because its labels could not be read if it shrank.
_MAX_FITTED_INCHES = 11.5


def _brief_budget(plan: Plan) -> Budget:
    """Return the budget of the busiest demands. The first is included however slow it is."""
    busiest = sorted(plan.demands, key=lambda demand: -demand.rate_hz)[:_MAX_BUDGET_DEMANDS]
    chosen: list[PlannedDemand] = []
    samples = 0
    for demand in busiest:
        trees = [tree for tree in plan.trees if tree.demand == demand.id]
        samples += sum(rules_of(tree).is_sampled(tree) for tree in trees)
        if demand.rate_hz and (not chosen or samples <= _MAX_BUDGET_SAMPLES):
            chosen.append(demand)
    return budget_of(plan, [demand for demand in plan.demands if demand in chosen])


def _fidelity(value: float | None) -> str:
    if value is None:
        return "\u2013"
    return f"{value:.3f}"


def _template() -> jinja2.Template:
    """Load the page's template. It escapes every value, since names come from users' files."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "amount": amount,
        "fidelity": _fidelity,
        "written": written,
        "verdict": verdict,
        "unit": unit_of,
        "odds": odds,
        "without_repeaters": without_repeaters,
    }
    source = importlib.resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return environment.from_string(source)


def _legends(network: Network, trees: Sequence[Tree]) -> list[str]:
    """Return the sentences that explain the drawings of these trees, each once."""
    legends = []
    for tree in trees:
        installation = installation_of(network, tree)
        legends.append(rules_of(installation.tree).picture(installation).legend)
    return list(dict.fromkeys(legends))


def write_report(shown: Result, path: Path) -> None:
    """Write a result as one HTML page, which has no script and loads nothing."""
    # A study's page shows its answer, and then the plan that goes with it.
    result = shown if isinstance(shown, Plan | Run) else shown.plan
    plan = plan_of(result)
    network = plan.scenario.network
    trees = trees_of(result)
    if isinstance(shown, Budget):
        budget = shown
        main_figures = figures.every(result, MAX_TREES)
    else:
        budget = _brief_budget(plan)
        main_figures = figures.every(shown, MAX_TREES)
    budgeted = [demand for demand in budget.demands if demand.budget][:MAX_TREES]
    budget_figures = ((f"budget-{d.id}", figures.budget(budget, d.id)) for d in budgeted)
    all_figures = itertools.chain(main_figures, budget_figures)

    sections: dict[str, Any] = {"run": None, "outcomes": {}, "needs": None, "placement": None}
    streams = list(predicted_streams(plan))
    if isinstance(shown, Run):
        streams = list(shown.demands)
        sections["run"] = shown
        sections["outcomes"] = {tree.id: tree for tree in shown.trees}
    elif isinstance(shown, Needs):
        sections["needs"] = shown
    elif isinstance(shown, Placement):
        sections["placement"] = shown
    page = _template().render(
        title=Path(plan.scenario.name).name,
        result=result,
        plan=plan,
        budgets=budgeted,
        unproved=UNPROVED,
        kind_of_key=kind_of_key(network.hardware.qkd, streams),
        share_of_ceiling=share_of_ceiling(plan),
        network=network,
        repeaters=sum(map(is_repeater, network.nodes)),
        trees=trees,
        legends=_legends(network, trees[:MAX_TREES]),
        figures={name: _inline(figure, index) for index, (name, figure) in enumerate(all_figures)},
        **sections,
    )
    with _writing(path):
        path.write_text(page, encoding="utf-8", errors="replace")


def write_figures(result: Result, folder: Path, format: str) -> None:
    """Write a file for each of a result's figures, such as `map.svg` and `tree-t1.svg`."""
    if format not in FORMATS:
        raise InputError(f"figures can be saved as {', '.join(FORMATS)}, not as {format!r}")
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.every(result):
            safe_name = re.sub(r"[^A-Za-z0-9_-]", "_", name)  # A saved plan may use any tree id.
            figure.savefig(folder / f"{safe_name}.{format}")


def _inline(figure: figures.Figure, index: int) -> Markup:
    """Return a figure as SVG to put in the page. matplotlib has already escaped its text.

    All figures share one page, so the ids in each get a prefix made from `index`.
    """

    def tag(match: re.Match[str]) -> str:
        rounded = re.sub(r"(\d\.\d\d)\d+ \s*", r"\1 ", match[0])  # Large maps are mostly digits.
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>f{index}-", rounded)

    svg = re.sub(r"<[^>]*>", tag, figure.to_svg())
    fit = "fits" if figure.get_figwidth() < _MAX_FITTED_INCHES else "scrolls"
    return Markup(svg.replace("<svg ", f'<svg class="{fit}" ', 1))


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into an `InputError` that names the path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
