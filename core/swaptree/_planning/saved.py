"""Reads a saved plan, and checks it against a scenario.

Only the design of each tree is read. Its predictions are worked out again, so that an old plan
shows what today's model gives, and so that a plan can be tried on other hardware.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Required

from pydantic import BeforeValidator, Field
from typing_extensions import TypedDict

from swaptree._errors import InputError
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Order, PlannedProtocol, Protocol, Tree, balanced_depths
from swaptree._network import check
from swaptree._planning.planner import Planner, check_scenario, planner_for
from swaptree._planning.plans import VERSION, Plan
from swaptree._plugins.hooks import Solution
from swaptree._plugins.registry import registry
from swaptree._reading.documents import parse_document
from swaptree._reading.specs import BrightState, Cutoff
from swaptree._reading.text import read_text
from swaptree._reading.validation import Name, NotNegative, Positive, validated, whole
from swaptree._scenario.loading import error_prefix
from swaptree._scenario.scenario import Scenario, checked_demand, free_demand_id

_Count = Annotated[int, *whole(ge=0, le=10**6)]
_SETTINGS = ("objective", "protocol", "options", "throttled")  # What a plan keeps of its planner.


class _TreeSpec(TypedDict, total=False):
    """The fields of a saved tree that are read. Its predictions are ignored."""

    id: Name
    demand: str
    source: Required[Name]
    destination: Required[Name]
    protocol: Protocol
    path: Required[Annotated[tuple[Name, ...], Field(max_length=4097)]]
    leaf_depths: tuple[_Count, ...]
    attempt_rates_hz: Required[tuple[Positive, ...]]
    buffers: tuple[_Count, ...] | None
    sublinks: _Count | None
    max_rate_hz: Positive | None
    lanes: tuple[_Count, ...] | None
    order: Order | None
    cutoffs_s: tuple[Cutoff, ...] | None
    rounds: tuple[tuple[_Count, ...], ...] | None
    bright_states: tuple[BrightState, ...] | None
    measure: bool


def _readable(version: Any) -> Any:
    """Refuse a plan from a later release, which this one could misread."""
    if str(version) not in map(str, range(1, VERSION + 1)):
        raise ValueError(f"must be from 1 to {VERSION}, the newest that this swaptree reads")
    return version


class _PlanSpec(TypedDict, total=False):
    """The fields of a saved plan that are read."""

    version: Required[Annotated[int, BeforeValidator(_readable)]]
    algorithm: str
    objective: ObjectiveName
    protocol: PlannedProtocol
    options: dict[str, Any]
    throttled: bool
    planning_s: NotNegative
    trees: Required[list[_TreeSpec]]


def load_plan(source: str | os.PathLike[str] | Mapping[str, Any], scenario: Scenario) -> Plan:
    """Read a saved plan, and check it against a scenario.

    The trees' predictions are worked out again, for this scenario's hardware.

    Args:
        source: The path of a file from `swaptree plan --json`, or what `Plan.to_dict` gave. A saved
            run will do too, because it holds its plan.
        scenario: The network that the trees are to run on. If it has no demands, it takes those of
            the trees.

    Returns:
        The plan.

    Raises:
        InputError: If the source is no plan, or one of its trees does not fit the scenario.

    Examples:
        >>> import swaptree
        >>> scenario = swaptree.load("examples/long-chain.yaml")
        >>> plan = swaptree.plan(scenario)
        >>> swaptree.load_plan(plan.to_dict(), scenario).trees == plan.trees
        True
    """
    check_scenario(scenario)
    with error_prefix("plan" if isinstance(source, Mapping) else os.fspath(source)):
        spec = _read_spec(source)
        trees, demands = _checked_trees(spec["trees"], scenario)
        scenario = replace(scenario, demands=tuple(demands))
        algorithm = spec.get("algorithm", "iter-dpa")
        settings = {name: spec[name] for name in _SETTINGS if name in spec}
        planner = replanner(scenario, algorithm, **settings)
        plan = planner.describe(scenario, Solution(trees), spec.get("planning_s", 0))
        if spec.get("objective", "total") != plan.objective:
            # The algorithm does not know that objective. The plan keeps it as it was saved.
            version = max(plan.version, spec["version"])
            plan = replace(plan, objective=spec["objective"], version=version)
        return replace(plan, algorithm=algorithm)


def _read_spec(source: str | os.PathLike[str] | Mapping[str, Any]) -> Any:
    """Return the validated fields of a saved plan."""
    document: Any = source
    if not isinstance(source, Mapping):
        document = parse_document(read_text(Path(source)))
    if isinstance(document, Mapping) and "plan" in document:  # A saved run holds its plan.
        document = document["plan"]
    if not isinstance(document, Mapping) or "trees" not in document:
        raise InputError("this is not a plan: save one with `swaptree plan --json`")
    return validated(_PlanSpec, document)


def _checked_trees(specs: Sequence[Any], scenario: Scenario) -> tuple[list[Tree], list[Demand]]:
    """Install the saved trees one after another. Return them, and the demands that they serve."""
    demands = list(scenario.demands)
    trees: dict[str, Tree] = {}
    left = scenario.network
    for index, given in enumerate(specs):
        where = f"trees[{index}]"
        defaults = {"id": f"t{index + 1}", "leaf_depths": balanced_depths(len(given["path"]) - 1)}
        tree = check.frozen(Tree(**defaults | given))
        if tree.id in trees:
            raise InputError(f"{where}.id: {tree.id!r} is used twice")
        if fault := check.malformed(left, tree):
            raise InputError(f"{where}: {fault}")
        demand = _demand_of(tree, demands)
        if demand is None:
            demand = _new_demand(scenario, demands, tree, where)
            demands.append(demand)
        tree = check.assessed(left, replace(tree, demand=demand.id, measure=demand.measure))
        if found := check.problems(left, tree):
            raise InputError(f"{where} does not fit {scenario.name}: {'; '.join(found.values())}")
        trees[tree.id] = tree
        left = left.after([tree])
    return list(trees.values()), demands


def plan_on(scenario: Scenario, plan: object) -> Plan:
    """Return a plan that a caller gave, checked against `scenario` if it was made for another."""
    if not isinstance(plan, Plan):
        raise InputError(f"plan: expected a Plan, as from load_plan, not a {type(plan).__name__}")
    if plan.scenario is scenario:
        return plan
    return load_plan(plan.to_dict(), scenario)


def replanner(scenario: Scenario, algorithm: str, **settings: Any) -> Planner:
    """Return the planner that made a plan, or the default if its algorithm is not installed."""
    if algorithm not in registry().entries["algorithm"]:
        algorithm = "iter-dpa"
        settings["options"] = None
    return planner_for(scenario, algorithm, **settings)


def planner_of(plan: Plan) -> Planner:
    """Return the planner with which a run of this plan re-plans."""
    settings = {name: getattr(plan, name) for name in _SETTINGS}
    return replanner(plan.scenario, plan.algorithm, **settings)


def _demand_of(tree: Tree, demands: Sequence[Demand]) -> Demand | None:
    """Return the demand between a tree's ends. Of several, the one with the tree's id wins."""
    ends = {tree.source, tree.destination}
    matching = [demand for demand in demands if {demand.source, demand.destination} == ends]
    for demand in matching:
        if demand.id == tree.demand:
            return demand
    return next(iter(matching), None)


def _new_demand(scenario: Scenario, demands: Sequence[Demand], tree: Tree, where: str) -> Demand:
    """Make a demand for a tree, which is allowed only if the scenario has none of its own."""
    if scenario.demands:
        raise InputError(
            f"{where}: {scenario.name} has no demand from {tree.source!r} to {tree.destination!r}"
        )
    taken = {demand.id for demand in demands}
    taken |= {event.demand.id for event in scenario.events if event.demand}
    fields = {
        "source": tree.source,
        "destination": tree.destination,
        "id": free_demand_id(taken),
        "measure": tree.measure,
    }
    return checked_demand(scenario.network, fields, where)
