"""Reading a saved plan, and checking it against a scenario."""

import os
from collections.abc import Mapping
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


class _TreeSpec(TypedDict, total=False):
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
    if str(version) not in map(str, range(1, VERSION + 1)):
        raise ValueError(f"must be from 1 to {VERSION}, the newest that this swaptree reads")
    return version


class _PlanSpec(TypedDict, total=False):
    version: Required[Annotated[int, BeforeValidator(_readable)]]
    algorithm: str
    objective: ObjectiveName
    protocol: PlannedProtocol
    options: dict[str, Any]
    throttled: bool
    planning_s: NotNegative
    trees: Required[list[_TreeSpec]]


def load_plan(source: str | os.PathLike[str] | Mapping[str, Any], scenario: Scenario) -> Plan:
    """Read a plan that `to_dict` or `plan --json` gave, and check it against `scenario`.

    Its predictions are worked out again. A scenario with no demands takes those of the trees.
    """
    check_scenario(scenario)
    with error_prefix("plan" if isinstance(source, Mapping) else os.fspath(source)):
        document = (
            source if isinstance(source, Mapping) else parse_document(read_text(Path(source)))
        )
        if isinstance(document, Mapping) and "plan" in document:  # A saved run holds its plan.
            document = document["plan"]
        if not isinstance(document, Mapping) or "trees" not in document:
            raise InputError("this is not a plan: save one with `swaptree plan --json`")
        spec = validated(_PlanSpec, document)
        demands, trees, left = list(scenario.demands), dict[str, Tree](), scenario.network
        for index, given in enumerate(spec["trees"]):
            defaults = {
                "id": f"t{index + 1}",
                "leaf_depths": balanced_depths(len(given["path"]) - 1),
            }
            where, tree = f"trees[{index}]", check.frozen(Tree(**defaults | given))
            if tree.id in trees:
                raise InputError(f"{where}.id: {tree.id!r} is used twice")
            if fault := check.malformed(left, tree):
                raise InputError(f"{where}: {fault}")
            owner = _owner(scenario, demands, tree, where)
            tree = check.assessed(left, replace(tree, demand=owner.id, measure=owner.measure))
            if found := check.problems(left, tree):
                raise InputError(
                    f"{where} does not fit {scenario.name}: {'; '.join(found.values())}"
                )
            trees[tree.id], left = tree, left.after([tree])
        scenario = replace(scenario, demands=tuple(demands))
        name = spec.get("algorithm", "iter-dpa")
        settings = {key: spec[key] for key in _SETTINGS if key in spec}
        planner = replanner(scenario, name, **settings)
        plan = planner.describe(scenario, Solution(list(trees.values())), spec.get("planning_s", 0))
        if spec.get("objective", "total") != plan.objective:  # One that its algorithm lacks.
            plan = replace(
                plan, objective=spec["objective"], version=max(plan.version, spec["version"])
            )
        return replace(plan, algorithm=name)


def plan_on(scenario: Scenario, plan: object) -> Plan:
    """A plan that a caller gave, checked against `scenario` if it was made for another."""
    if not isinstance(plan, Plan):
        raise InputError(f"plan: expected a Plan, as from load_plan, not a {type(plan).__name__}")
    return plan if plan.scenario is scenario else load_plan(plan.to_dict(), scenario)


_SETTINGS = ("objective", "protocol", "options", "throttled")


def replanner(scenario: Scenario, algorithm: str, **settings: Any) -> Planner:
    """The planner that made a plan, or the default where its algorithm is not installed."""
    if algorithm not in registry().entries["algorithm"]:
        algorithm, settings["options"] = "iter-dpa", None
    return planner_for(scenario, algorithm, **settings)


def planner_of(plan: Plan) -> Planner:
    return replanner(plan.scenario, plan.algorithm, **{k: getattr(plan, k) for k in _SETTINGS})


def _owner(scenario: Scenario, demands: list[Demand], tree: Tree, where: str) -> Demand:
    same = [d for d in demands if {d.source, d.destination} == {tree.source, tree.destination}]
    if same:
        return next((demand for demand in same if demand.id == tree.demand), same[0])
    if scenario.demands:
        raise InputError(
            f"{where}: {scenario.name} has no demand from {tree.source!r} to {tree.destination!r}"
        )
    taken = {d.id for d in (*demands, *(event.demand for event in scenario.events)) if d}
    ends = {"source": tree.source, "destination": tree.destination, "id": free_demand_id(taken)}
    demands.append(checked_demand(scenario.network, ends | {"measure": tree.measure}, where))
    return demands[-1]
