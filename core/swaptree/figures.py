"""Pictures of a plan or a run.

Each function returns a `Figure`: a matplotlib figure that shows itself in a notebook, and that
`figure.savefig("name.svg")` saves as SVG, PDF or PNG. None of them needs pyplot or a screen.
"""

from collections.abc import Iterator

from swaptree._errors import InputError, unknown
from swaptree._figures import answers, budgets, canvas, deliveries, nodes, routes, trees
from swaptree._figures import designs as tried
from swaptree._figures.canvas import Figure, styled
from swaptree._model.tree import Tree
from swaptree._planning.plans import Plan
from swaptree._running.results import Run
from swaptree._studies.answers import Needs, Placement
from swaptree._studies.budget import Budget

__all__ = [
    "Figure",
    "budget",
    "designs",
    "every",
    "fidelity",
    "needs",
    "node_prices",
    "node_use",
    "pairs_over_time",
    "placement",
    "rates",
    "route_map",
    "tree",
]


@styled()
def route_map(result: Plan | Run | Placement, tree_id: str | None = None) -> Figure:
    """The network with every tree's route and any chosen sites, or a close-up of one route."""
    chosen: tuple[str, ...] = ()
    if isinstance(result, Placement):
        chosen, result = result.choices[-1].repeaters if tree_id is None else (), result.plan
    return routes.draw(result, None if tree_id is None else _tree(result, tree_id), chosen)


@styled()
def needs(result: Needs) -> Figure:
    """Each key today, what it must become, and the least that it must be."""
    if not isinstance(result, Needs) or not result.factors:
        raise InputError("this figure needs a result of `needs` that has factors")
    return answers.factors(result)


@styled()
def placement(result: Placement) -> Figure:
    """The objective's value against the number of repeaters."""
    if not isinstance(result, Placement):
        raise InputError("this figure needs the result of `place`")
    return answers.values(result)


@styled()
def tree(result: Plan | Run, tree_id: str | None = None) -> Figure:
    """A swapping tree over its path, with the pairs a second at each vertex. Default: the first."""
    found = _tree(result, tree_id)
    network = canvas.plan_of(result).scenario.network
    return trees.draw(network, found, canvas.looks(result)[found.demand])


@styled()
def node_use(result: Plan | Run) -> Figure:
    """The share of the busiest nodes' attempts and memories that the first plan takes."""
    return nodes.use(canvas.plan_of(result))


@styled()
def node_prices(result: Plan | Run) -> Figure:
    """Where more hardware would help most. The plan must have the prices of `lp` or `tuned`."""
    plan = canvas.plan_of(result)
    if all(left.price is None and left.memory_price is None for left in plan.residual):
        raise InputError(f"this plan of {plan.algorithm!r} has no node prices; 'lp' gives them")
    return nodes.prices(plan)


@styled()
def designs(result: Plan | Run) -> Figure:
    """Rate against fidelity for the designs that `tuned` tried, with the chosen ones marked."""
    plan = canvas.plan_of(result)
    if not plan.tried:
        raise InputError("this plan holds no designs that were tried; a new one of 'tuned' does")
    return tried.draw(plan)


@styled()
def budget(result: Budget, demand_id: str | None = None) -> Figure:
    """What a demand would gain with each key perfect. Default: the first that is served."""
    if not isinstance(result, Budget):
        raise InputError("this figure needs the result of `budget`")
    served = {demand.id: demand for demand in result.demands if demand.budget}
    if not served:
        raise InputError("there is no budget to draw: no demand is served, or nothing is imperfect")
    if demand_id is not None and demand_id not in served:
        raise InputError(unknown("served demand", demand_id, served))
    return budgets.draw(served[next(iter(served)) if demand_id is None else demand_id])


@styled()
def rates(run: Run) -> Figure:
    """Each demand's delivered rate, against the predicted one."""
    return deliveries.rates(_run(run))


@styled()
def pairs_over_time(run: Run) -> Figure:
    """Each demand's rate through the run, with the re-plans marked."""
    return deliveries.over_time(_run(run))


@styled()
def fidelity(run: Run) -> Figure:
    """The spread of fidelity over each demand's pairs."""
    return deliveries.fidelity(_run(run))


def every(
    result: Plan | Run | Budget | Needs | Placement, max_trees: int | None = None
) -> Iterator[tuple[str, Figure]]:
    """Each figure that applies, with its name: `map`, `rates`, `tree-t1`, `route-t1` and so on."""
    if isinstance(result, Budget):
        yield from ((f"budget-{d.id}", budget(result, d.id)) for d in result.demands if d.budget)
    if isinstance(result, Needs) and result.factors:
        yield "needs", needs(result)
    if isinstance(result, Placement):
        yield "placement", placement(result)
    yield "map", route_map(result.plan if isinstance(result, Budget | Needs) else result)
    result = result.plan if isinstance(result, Budget | Needs | Placement) else result
    plan = canvas.plan_of(result)
    if isinstance(result, Run) and result.demands:
        yield "rates", rates(result)
    if isinstance(result, Run) and result.pairs:
        yield "pairs-over-time", pairs_over_time(result)
        yield "fidelity", fidelity(result)
    if plan.tried:
        yield "designs", designs(result)
    if plan.trees:
        yield "node-use", node_use(result)
    if any((left.price or left.memory_price or 0) > 1e-9 for left in plan.residual):
        yield "node-prices", node_prices(result)
    for found in canvas.trees_of(result)[:max_trees]:
        yield f"tree-{found.id}", tree(result, found.id)
        yield f"route-{found.id}", route_map(result, found.id)


def _tree(result: Plan | Run, tree_id: str | None) -> Tree:
    found = {each.id: each for each in canvas.trees_of(result)}
    if not found:
        raise InputError("there is no tree to draw: no demand is served")
    if tree_id is not None and tree_id not in found:
        raise InputError(unknown("tree", tree_id, found))
    return found[next(iter(found)) if tree_id is None else tree_id]


def _run(run: object) -> Run:
    if not isinstance(run, Run):
        raise InputError("this figure shows deliveries, so it needs the result of `simulate`")
    return run
