"""Figures of plans, runs and the answers of studies.

Each function returns a `Figure`: a matplotlib figure that shows itself in a notebook, and that
`figure.savefig("name.svg")` saves as SVG, PDF or PNG. None of them needs pyplot or a screen.

Examples:
    >>> import swaptree
    >>> from swaptree import figures
    >>> plan = swaptree.plan(swaptree.load({"network": {"chain": {"links": 3}}}))
    >>> figures.tree(plan).to_svg().startswith("<svg")
    True
"""

from collections.abc import Iterator, Sequence

from swaptree._errors import InputError, unknown
from swaptree._figures import budgets, canvas, deliveries, distances, maps, nodes, studies, trees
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
    "key_against_distance",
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
    """Draw a map of the network with the routes of its trees.

    Args:
        result: A plan, a run, or the answer of `place`. A run's map also shows its failures and
            the routes that re-plans added. A placement's map marks the chosen sites.
        tree_id: The id of one tree, such as `"t1"`, for a close-up of its route alone.

    Returns:
        The map. It is to scale if the nodes have positions that fit the links' lengths.

    Raises:
        InputError: If the result is of another kind, or has no tree with this id.
    """
    chosen: tuple[str, ...] = ()
    if isinstance(result, Placement):
        chosen = result.choices[-1].repeaters
        result = result.plan
    if tree_id is None:
        return maps.overview(result, chosen)
    return maps.close_up(result, _tree(result, tree_id))


@styled()
def needs(result: Needs) -> Figure:
    """Draw how much each hardware parameter must improve to meet a target.

    Args:
        result: The answer of `swaptree.needs`.

    Returns:
        A chart with a row for each parameter. It shows the factor of improvement that the answer
        chose, and the least factor that would do if all other parameters were perfect.

    Raises:
        InputError: If the result is of another kind, or has no factors.
    """
    if not isinstance(result, Needs) or not result.factors:
        raise InputError("this figure needs a result of `needs` that has factors")
    return studies.factors(result)


@styled()
def placement(result: Placement) -> Figure:
    """Draw what each further repeater gives.

    Args:
        result: The answer of `swaptree.place`.

    Returns:
        A chart of the objective, in pairs or secret bits a second, against the number of repeaters.

    Raises:
        InputError: If the result is of another kind.
    """
    if not isinstance(result, Placement):
        raise InputError("this figure needs the result of `place`")
    return studies.gains_from_repeaters(result)


@styled()
def tree(result: Plan | Run, tree_id: str | None = None) -> Figure:
    """Draw a swapping tree over its path.

    Args:
        result: A plan or a run.
        tree_id: The id of the tree, such as `"t1"`. The default is the first tree.

    Returns:
        The drawing, with a box for each link and each swap that holds its pairs a second.

    Raises:
        InputError: If the result is of another kind, has no trees, or has none with this id.
    """
    found = _tree(result, tree_id)
    network = canvas.plan_of(result).scenario.network
    return trees.draw(network, found, canvas.looks(result)[found.demand])


@styled()
def node_use(result: Plan | Run) -> Figure:
    """Draw how much of each node's capacity a plan takes.

    Args:
        result: A plan, or a run, whose first plan is then shown.

    Returns:
        Bar charts of the shares of the busiest nodes' attempt rates and memories that are in use.

    Raises:
        InputError: If the result is of another kind.
    """
    return nodes.use(canvas.plan_of(result))


@styled()
def node_prices(result: Plan | Run) -> Figure:
    """Draw where more hardware would help most.

    A node's price is what the plan's upper bound would gain from 1% more attempts there, or from
    one more memory. The algorithm `lp` gives the first kind, and `tuned` can give the second.

    Args:
        result: A plan, or a run, whose first plan is then shown.

    Returns:
        A bar chart of the highest prices, in pairs a second.

    Raises:
        InputError: If the result is of another kind, or its algorithm gave no prices.
    """
    plan = canvas.plan_of(result)
    if all(left.price is None and left.memory_price is None for left in plan.residual):
        raise InputError(f"this plan of {plan.algorithm!r} has no node prices; 'lp' gives them")
    return nodes.prices(plan)


@styled()
def designs(result: Plan | Run) -> Figure:
    """Draw the rate against the fidelity of each design that the algorithm `tuned` tried.

    Args:
        result: A plan, or a run, whose first plan is then shown.

    Returns:
        A scatter plot, in which the chosen designs are marked.

    Raises:
        InputError: If the result is of another kind, or holds no tried designs. A plan that was
            saved and loaded holds none.
    """
    plan = canvas.plan_of(result)
    if not plan.tried:
        raise InputError("this plan holds no designs that were tried; a new one of 'tuned' does")
    return tried.draw(plan)


@styled()
def budget(result: Budget, demand_id: str | None = None) -> Figure:
    """Draw what a demand would gain if each hardware parameter in turn were perfect.

    Args:
        result: The answer of `swaptree.budget`.
        demand_id: The id of the demand, such as `"d1"`. The default is the first that is served.

    Returns:
        Bar charts of the gains in secret bits a second, in fidelity and in pairs a second.

    Raises:
        InputError: If the result is of another kind, or has no budget for such a demand.
    """
    if not isinstance(result, Budget):
        raise InputError("this figure needs the result of `budget`")
    served = {demand.id: demand for demand in result.demands if demand.budget}
    if not served:
        raise InputError("there is no budget to draw: no demand is served, or nothing is imperfect")
    if demand_id is None:
        demand_id = next(iter(served))
    if demand_id not in served:
        raise InputError(unknown("served demand", demand_id, served))
    return budgets.draw(served[demand_id])


@styled()
def key_against_distance(results: Sequence[Budget]) -> Figure:
    """Draw the secret key rate against distance, beside what needs no quantum repeater.

    Args:
        results: The answers of `swaptree.budget` for scenarios of different lengths. The first
            demand of each gives one point, at the length of its route of least loss.

    Returns:
        Curves for the repeaters, the direct link, trusted nodes and the PLOB bound. If parameters
        are uncertain, the repeaters' curve has a band from the 5th to the 95th percentile.

    Raises:
        InputError: If there are no budgets, or one has no demand or no lengths.
    """
    if not isinstance(results, Sequence) or {type(result) for result in results} != {Budget}:
        raise InputError("this figure needs a list of results of `budget`")
    return distances.draw(results)


@styled()
def rates(run: Run) -> Figure:
    """Draw each demand's delivered rate beside its predicted rate.

    Args:
        run: The result of `swaptree.simulate`.

    Returns:
        A bar chart in pairs a second, with 95% confidence intervals.

    Raises:
        InputError: If the argument is not a run.
    """
    return deliveries.rates(_run(run))


@styled()
def pairs_over_time(run: Run) -> Figure:
    """Draw how each demand's rate changed during a run.

    Args:
        run: The result of `swaptree.simulate`.

    Returns:
        A chart of pairs a second against model time for each demand, with the re-plans marked.

    Raises:
        InputError: If the argument is not a run.
    """
    return deliveries.over_time(_run(run))


@styled()
def fidelity(run: Run) -> Figure:
    """Draw the spread of fidelity over each demand's delivered pairs.

    Args:
        run: The result of `swaptree.simulate`.

    Returns:
        A histogram for each demand, with its mean, its predicted mean and any `min_fidelity`.

    Raises:
        InputError: If the argument is not a run.
    """
    return deliveries.fidelity(_run(run))


def every(
    result: Plan | Run | Budget | Needs | Placement, max_trees: int | None = None
) -> Iterator[tuple[str, Figure]]:
    """Draw every figure that applies to a result, one at a time.

    Args:
        result: A plan, a run, or the answer of `budget`, `needs` or `place`.
        max_trees: The most trees to draw, each with a close-up of its route. The default is all.

    Returns:
        An iterator over pairs of a name, such as `map`, `rates` or `tree-t1`, and its figure.

    Raises:
        InputError: If the result is of another kind.

    Examples:
        >>> import swaptree
        >>> from swaptree import figures
        >>> plan = swaptree.plan(swaptree.load({"network": {"chain": {"links": 2}}}))
        >>> [name for name, figure in figures.every(plan, max_trees=1)]
        ['map', 'node-use', 'tree-t1', 'route-t1']
    """
    if isinstance(result, Budget):
        for demand in result.demands:
            if demand.budget:
                yield f"budget-{demand.id}", budget(result, demand.id)
        result = result.plan
    elif isinstance(result, Needs):
        if result.factors:
            yield "needs", needs(result)
        result = result.plan
    elif isinstance(result, Placement):
        yield "placement", placement(result)
    yield "map", route_map(result)
    if isinstance(result, Placement):
        result = result.plan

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
    if any((node.price or node.memory_price or 0) > nodes.MIN_PRICE for node in plan.residual):
        yield "node-prices", node_prices(result)
    for each in canvas.trees_of(result)[:max_trees]:
        yield f"tree-{each.id}", tree(result, each.id)
        yield f"route-{each.id}", route_map(result, each.id)


def _tree(result: Plan | Run, tree_id: str | None) -> Tree:
    """Return the tree with this id, or the first tree if the id is None."""
    by_id = {each.id: each for each in canvas.trees_of(result)}
    if not by_id:
        raise InputError("there is no tree to draw: no demand is served")
    if tree_id is None:
        tree_id = next(iter(by_id))
    if tree_id not in by_id:
        raise InputError(unknown("tree", tree_id, by_id))
    return by_id[tree_id]


def _run(run: object) -> Run:
    if not isinstance(run, Run):
        raise InputError("this figure shows deliveries, so it needs the result of `simulate`")
    return run
