"""Calling an algorithm with its settings, and describing the plan that it gives."""

import functools
import logging
import math
import time
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from swaptree._errors import InputError, PluginError, unknown
from swaptree._model.frozen import Frozen
from swaptree._model.records import FAIR, KEYED, Demand, ObjectiveName
from swaptree._model.tree import PlannedProtocol, Tree, key_rate_hz, mean_fidelity
from swaptree._network.network import Network
from swaptree._planning import advice, fixed_trees, iteration, reasons, verification
from swaptree._planning.plans import Plan, PlannedDemand, Residual
from swaptree._planning.repeaterless import direct_bits
from swaptree._planning.targets import capped
from swaptree._plugins.hooks import Algorithm, Solution
from swaptree._plugins.options import checked_options
from swaptree._plugins.registry import Entry, blamed, entries_for, registry
from swaptree._protocols.table import PROTOCOLS, rules_of
from swaptree._scenario.loading import error_prefix
from swaptree._scenario.scenario import Scenario

_OBJECTIVES_SINCE = {"key": 2, "fair-key": 3}  # The version of the plan format that brought each.


def plan(
    scenario: Scenario,
    algorithm: str | Algorithm | None = None,
    *,
    objective: ObjectiveName = "total",
    protocol: PlannedProtocol = "waiting",
    options: Mapping[str, Any] | None = None,
    throttled: bool = True,
) -> Plan:
    """Choose trees for the scenario's demands. One that gets none has a `reason`.

    `options` are the algorithm's own, and add to those in the scenario. The default algorithm is
    iter-dpa, or tuned for the objectives key and fair-key.
    """
    return planner_for(scenario, algorithm, objective, protocol, options, throttled).plan(scenario)


@dataclass(frozen=True, slots=True)
class Planner:
    """An algorithm with all its settings."""

    entry: Entry
    objective: ObjectiveName
    protocol: str
    options: Mapping[str, Any]
    throttled: bool
    fixed: tuple[Tree, ...] = ()

    @property
    def one_tree_each(self) -> bool:
        return self.entry.item.solve is None and not self.entry.iterated

    @property
    def stand_in(self) -> "Planner | None":
        """A quick planner to repair failures with, if this one is slow."""
        if (name := self.entry.item.stand_in) is None:
            return None
        entry = registry().get("algorithm", name)
        return replace(self, entry=entry, options=checked_options(entry.item, {}))

    def prepare(self, size: float = math.inf) -> None:
        """`size` is the links times the demands, where there is just one plan to make."""
        with blamed("algorithm", self.entry):
            if self.entry.item.prepare and size > self.entry.item.prepare_above:
                self.entry.item.prepare()
        PROTOCOLS[self.protocol].prepare_adopting()

    def plan(self, scenario: Scenario, advised: bool = True) -> Plan:
        self.prepare(len(scenario.network.links) * len(scenario.demands))
        started_s = time.perf_counter()
        solution = self.solve(scenario.network, scenario.demands)
        planning_s = time.perf_counter() - started_s
        for index, tree in enumerate(self.fixed):
            if found := fixed_trees.problems(scenario.network, tree):
                raise InputError(f"{scenario.name}: trees[{index}]: {found}")
        trees = [replace(tree, id=f"t{number}") for number, tree in enumerate(solution.trees, 1)]
        return self.describe(scenario, replace(solution, trees=trees), planning_s, advised)

    def describe(
        self, scenario: Scenario, solution: Solution, planning_s: float, advised: bool = True
    ) -> Plan:
        """If `advised`, doubtful figures are checked by a sample, and the user is warned."""
        if advised:
            solution = replace(
                solution, trees=advice.with_samples(scenario.network, solution.trees)
            )
            advice.warn(scenario.network, solution.trees, self.objective)
        outlook = self.outlook(scenario.network, scenario.demands, solution.trees)
        versions = [
            _OBJECTIVES_SINCE.get(self.objective, 1),
            PROTOCOLS[self.protocol].since_version,
        ]
        versions += (rules_of(tree).plan_version(tree) for tree in solution.trees)
        left, prices = scenario.network.after(solution.trees), solution.prices
        return Plan(
            version=max(versions),
            algorithm=self.entry.name,
            objective=self.objective,
            protocol=self.protocol,
            options=Frozen(self.options),
            throttled=self.throttled,
            rate_hz=sum(tree.rate_hz for tree in solution.trees),
            secret_key_rate_hz=sum(demand.secret_key_rate_hz for demand in outlook),
            planning_s=planning_s,
            bound_hz=solution.bound_hz,
            fair_bound_hz=solution.fair_bound_hz,
            ceiling_hz=solution.ceiling_hz,
            demands=tuple(
                replace(view, direct_bits=direct_bits(scenario.network, demand))
                for view, demand in zip(outlook, scenario.demands, strict=True)
            ),
            tried=tuple(solution.tried),
            trees=tuple(solution.trees),
            residual=tuple(
                Residual(
                    name=name,
                    attempt_rate_hz=left.attempt_rate_hz(name),
                    memories=left.memories(name),
                    price=None if prices is None else prices.get(name, 0) / n.attempt_time_s / 100,
                    memory_price=(solution.memory_prices or {}).get(name),
                )
                for name, n in left.nodes.items()
            ),
            scenario=scenario,
        )

    def outlook(
        self, network: Network, demands: Sequence[Demand], trees: Sequence[Tree]
    ) -> tuple[PlannedDemand, ...]:
        """What each demand gets from these trees, or why it gets nothing."""
        own: dict[str, list[Tree]] = {demand.id: [] for demand in demands}
        for tree in trees:
            own[tree.demand].append(tree)
        outlook, unserved = [], sum(not each for each in own.values())
        for demand in demands:
            rate_hz = sum((tree.rate_hz for tree in own[demand.id]), 0.0)
            outlook.append(
                PlannedDemand(
                    id=demand.id,
                    source=demand.source,
                    destination=demand.destination,
                    rate_hz=rate_hz,
                    fidelity=mean_fidelity(own[demand.id]),
                    secret_key_rate_hz=key_rate_hz(own[demand.id]),
                    sampled_rate_hz=_sampled_rate_hz(own[demand.id]),
                    reason=None
                    if rate_hz
                    else self._reason(network, demand, len(own) == 1, unserved),
                    weight=demand.weight,
                    min_fidelity=demand.min_fidelity,
                    max_rate_hz=demand.max_rate_hz,
                    measure=demand.measure,
                )
            )
        return tuple(outlook)

    def solve(
        self, network: Network, demands: Sequence[Demand], running: Sequence[Tree] = ()
    ) -> Solution:
        """Checked trees on what `network` has left, each with its demand but with no id.

        The scenario's own trees come first, unless their demand has one among `running`.
        """
        served = {tree.demand for tree in running}
        fixed = fixed_trees.fitting(network, [d for d in demands if d.id not in served], self.fixed)
        network = network.after(fixed) if fixed else network
        taken = {tree.demand for tree in self.fixed}
        solution = self._chosen(network, [demand for demand in demands if demand.id not in taken])
        fixed_hz, ceiling_hz = sum(tree.rate_hz for tree in fixed), solution.ceiling_hz
        return replace(
            solution,
            trees=[*fixed, *solution.trees],
            bound_hz=solution.bound_hz and solution.bound_hz + fixed_hz,
            ceiling_hz=ceiling_hz and ceiling_hz + fixed_hz * (self.objective == "total"),
        )

    def _chosen(self, network: Network, demands: Sequence[Demand]) -> Solution:
        algorithm: Algorithm = self.entry.item
        objective = _nearest(algorithm, self.objective)
        with blamed("algorithm", self.entry):
            if not demands:
                solution = Solution(())
            elif algorithm.solve:
                solution = algorithm.solve(network, tuple(demands), objective, **self.options)
                solution = verification.checked_solution(self.entry, network, demands, solution)
            elif self.entry.iterated:
                iterate = functools.partial(iteration.iterate, exact=algorithm.exact)
                solution = Solution(iterate(network, demands, self.find, objective))
            else:
                solution = Solution(iteration.one_each(network, demands, self.find))
        trees = capped(network, demands, solution.trees)
        trees = PROTOCOLS[self.protocol].adopted(network, demands, trees, objective)
        if not self.throttled:
            trees = _unthrottled(network, demands, trees)
        return replace(solution, trees=trees)

    def find(self, network: Network, demand: Demand) -> Tree | None:
        tree = self.entry.item.find(network, demand, **self.options)
        return (
            None if tree is None else verification.checked_tree(self.entry, network, demand, tree)
        )

    def _reason(self, network: Network, demand: Demand, alone: bool, unserved: int) -> str:
        for tree in self.fixed:
            if tree.demand == demand.id:
                found = fixed_trees.problems(network, tree)
                return f"its fixed tree cannot run: {found or 'others take its room'}"
        crowded = "add capacity, or remove a demand" + ", or raise effort" * (
            "effort" in self.options
        )
        if self.one_tree_each:
            crowded = "list it earlier, or use iter-dpa with the fair objective"
        elif self.objective not in FAIR:
            fair = "fair-key" if self.objective in KEYED else "fair"
            crowded = f"use the {fair} objective, or give the others a max_rate_hz"
        finder = self
        if self.entry.item.find is None:
            finder = replace(self, entry=registry().get("algorithm", "dp-approx"), options={})
        rules = PROTOCOLS[self.protocol]

        def find(network: Network, demand: Demand) -> Tree | None:
            tree = finder.find(network, demand)
            if tree is None or not rules.may_drop:
                return tree
            anything = replace(demand, min_fidelity=None)
            return next(iter(rules.adopted(network, [anything], [tree], "total")), None)

        def search(network: Network, demand: Demand, keyed: bool) -> Tree | None:
            options = dict(self.options)
            if "effort" in options:  # Explaining must not take longer than planning did.
                options["effort"] = max(options["effort"] * 0.2 / unserved, 0.01)
            brief = replace(self, options=options, objective="key" if keyed else "total")
            return next(iter(brief.solve(network, [demand]).trees), None)

        judge = reasons.Judge(find, search if self.stand_in else None, self.objective in KEYED)
        try:
            with blamed("algorithm", finder.entry):
                return reasons.explain(network, demand, judge, None if alone else crowded)
        except PluginError as error:  # A plan stands even if this probing trips the algorithm.
            return str(error)


def _nearest(algorithm: Algorithm, objective: ObjectiveName) -> ObjectiveName:
    if objective in algorithm.objectives:
        return objective
    return "fair" if objective in FAIR and "fair" in algorithm.objectives else "total"


def _sampled_rate_hz(trees: Sequence[Tree]) -> float | None:
    if all(tree.sampled_rate_hz is None for tree in trees):
        return None
    return sum(t.rate_hz if t.sampled_rate_hz is None else t.sampled_rate_hz for t in trees)


def _unthrottled(network: Network, demands: Sequence[Demand], trees: list[Tree]) -> list[Tree]:
    by_id, left, faster = {demand.id: demand for demand in demands}, network.after(trees), []
    for tree in trees:
        demand, freed = by_id[tree.demand], left.without([tree])
        if demand.max_rate_hz is None:
            other = rules_of(tree).unthrottled(freed, tree)
            tree = other if other.fidelity >= (demand.min_fidelity or 0) else tree
        faster.append(tree)
        left = freed.after([tree])
    return faster


def check_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"expected a scenario from swaptree.load, not a {type(scenario).__name__}")


def planner_for(
    scenario: Scenario,
    algorithm: str | Algorithm | None = None,
    objective: str = "total",
    protocol: str = "waiting",
    options: Mapping[str, Any] | None = None,
    throttled: bool = True,
    default: str = "iter-dpa",
) -> Planner:
    check_scenario(scenario)
    if algorithm is None:
        algorithm = "tuned" if objective in KEYED else default
    if isinstance(algorithm, Algorithm):
        entry = entries_for("given in Python", algorithm)[0]
    elif isinstance(algorithm, str):
        entry = registry().get("algorithm", algorithm)
    else:
        raise InputError(f"expected a name or an Algorithm, not a {type(algorithm).__name__}")
    for kind, value, valid in (
        ("objective", objective, typing.get_args(ObjectiveName)),
        ("protocol", protocol, typing.get_args(PlannedProtocol)),
    ):
        if value not in valid:
            raise InputError(unknown(kind, str(value), valid))
    with error_prefix(f"{scenario.name}: options"):
        for name, values in scenario.options.items():
            owner = entry if name == entry.name else registry().get("algorithm", name)
            checked_options(owner.item, values)
    given = {
        **scenario.options.get(entry.item.name, {}),
        **scenario.options.get(entry.name, {}),
        **(options or {}),
    }
    if (chosen := _nearest(entry.item, typing.cast(ObjectiveName, objective))) != objective:
        logging.getLogger("swaptree").warning(
            "%s does not know the objective %s, and plans for %s; --algorithm tuned knows them all",
            *(entry.name, objective, chosen),
            extra={"once": True},
        )
    return Planner(
        entry, chosen, protocol, checked_options(entry.item, given), throttled, scenario.trees
    )
