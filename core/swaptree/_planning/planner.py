"""Calling an algorithm, and checking what it returns."""

import functools
import logging
import time
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from swaptree._errors import InputError, PluginError, unknown
from swaptree._model.frozen import Frozen
from swaptree._model.records import Demand, Objective
from swaptree._model.tree import Tree, mean_fidelity
from swaptree._network import check
from swaptree._network.network import Network
from swaptree._planning import iteration, reasons
from swaptree._planning.plans import Plan, PlannedDemand, Residual
from swaptree._planning.targets import capped
from swaptree._plugins.hooks import Algorithm, Solution
from swaptree._plugins.options import checked_options
from swaptree._plugins.registry import Entry, blamed, entries_for, registry
from swaptree._protocols.installation import installation
from swaptree._protocols.table import PROTOCOLS, rules_of
from swaptree._scenario.loading import naming
from swaptree._scenario.scenario import Scenario


def plan(
    scenario: Scenario,
    algorithm: str | Algorithm = "iter-dpa",
    *,
    objective: Objective = "total",
    protocol: Literal["waiting", "pipelined"] = "waiting",
    options: Mapping[str, Any] | None = None,
    throttled: bool = True,
) -> Plan:
    """Choose trees for the scenario's demands. One that gets none has a `reason`.

    `options` are the algorithm's own, and add to those in the scenario.
    """
    return planner_for(scenario, algorithm, objective, protocol, options, throttled).plan(scenario)


@dataclass(frozen=True, slots=True)
class Planner:
    """An algorithm with all its settings."""

    entry: Entry
    objective: Objective
    protocol: str
    options: Mapping[str, Any]
    throttled: bool

    @property
    def one_tree_each(self) -> bool:
        return self.entry.item.solve is None and not self.entry.iterated

    def prepare(self) -> None:
        with blamed("algorithm", self.entry):
            if self.entry.item.prepare:
                self.entry.item.prepare()
        PROTOCOLS[self.protocol].prepare_adopting()

    def plan(self, scenario: Scenario) -> Plan:
        self.prepare()
        started_s = time.perf_counter()
        solution = self.solve(scenario.network, scenario.demands)
        planning_s = time.perf_counter() - started_s
        trees = [replace(tree, id=f"t{number}") for number, tree in enumerate(solution.trees, 1)]
        return self.describe(scenario, replace(solution, trees=trees), planning_s)

    def describe(self, scenario: Scenario, solution: Solution, planning_s: float) -> Plan:
        _warn_if_doomed(scenario.network, solution.trees)
        left, prices = scenario.network.after(solution.trees), solution.prices
        return Plan(
            algorithm=self.entry.name,
            objective=self.objective,
            protocol=self.protocol,
            options=Frozen(self.options),
            throttled=self.throttled,
            rate_hz=sum(tree.rate_hz for tree in solution.trees),
            planning_s=planning_s,
            bound_hz=solution.bound_hz,
            fair_bound_hz=solution.fair_bound_hz,
            demands=self.outlook(scenario.network, scenario.demands, solution.trees),
            trees=tuple(solution.trees),
            residual=tuple(
                Residual(
                    name=name,
                    attempt_rate_hz=left.attempt_rate_hz(name),
                    memories=left.memories(name),
                    price=None if prices is None else prices.get(name, 0) / n.attempt_time_s / 100,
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
        outlook = []
        for demand in demands:
            rate_hz = sum((tree.rate_hz for tree in own[demand.id]), 0.0)
            outlook.append(
                PlannedDemand(
                    id=demand.id,
                    source=demand.source,
                    destination=demand.destination,
                    rate_hz=rate_hz,
                    fidelity=mean_fidelity(own[demand.id]),
                    reason=None if rate_hz else self._reason(network, demand),
                    weight=demand.weight,
                    min_fidelity=demand.min_fidelity,
                    max_rate_hz=demand.max_rate_hz,
                )
            )
        return tuple(outlook)

    def solve(self, network: Network, demands: Sequence[Demand]) -> Solution:
        """Checked trees on what `network` has left, each with its demand but with no id."""
        algorithm: Algorithm = self.entry.item
        with blamed("algorithm", self.entry):
            if not demands:
                solution = Solution(())
            elif algorithm.solve:
                solution = algorithm.solve(network, tuple(demands), self.objective, **self.options)
                solution = self._checked_solution(network, demands, solution)
            elif self.entry.iterated:
                iterate = functools.partial(iteration.iterate, exact=algorithm.exact)
                solution = Solution(iterate(network, demands, self.find, self.objective))
            else:
                solution = Solution(iteration.one_each(network, demands, self.find))
        trees = capped(network, demands, solution.trees)
        trees = PROTOCOLS[self.protocol].adopted(network, demands, trees, self.objective)
        if not self.throttled:
            trees = _unthrottled(network, demands, trees)
        return replace(solution, trees=trees)

    def find(self, network: Network, demand: Demand) -> Tree | None:
        tree = self.entry.item.find(network, demand, **self.options)
        return None if tree is None else self._checked(network, [demand], tree)

    def _fault(self, what: str) -> PluginError:
        return PluginError(f"algorithm {self.entry.name!r} of plugin {self.entry.plugin} {what}")

    def _checked(self, network: Network, demands: Sequence[Demand], tree: object) -> Tree:
        if not isinstance(tree, Tree):
            raise self._fault(f"returned a {type(tree).__name__}, not a Tree")
        ends = (tree.source, tree.destination)
        owners = [d.id for d in demands if (d.source, d.destination) == ends]
        if not owners:
            raise self._fault(
                f"returned a tree from {ends[0]} to {ends[1]}, which nobody asked for"
            )
        tree = replace(
            tree,
            demand=tree.demand if tree.demand in owners else owners[0],
            path=tuple(map(str, tree.path)),
            leaf_depths=tuple(map(int, tree.leaf_depths)),
            attempt_rates_hz=tuple(map(float, tree.attempt_rates_hz)),
        )
        if not (check.malformed(network, tree) or rules_of(tree).is_sampled(tree)):
            tree = rules_of(tree).assessed(installation(network, tree))
        if found := check.problems(network, tree):
            raise self._fault(f"returned an infeasible tree: {'; '.join(found.values())}")
        return tree

    def _checked_solution(
        self, network: Network, demands: Sequence[Demand], solution: object
    ) -> Solution:
        if not isinstance(solution, Solution):
            raise self._fault(f"returned a {type(solution).__name__}, not a Solution")
        least, trees = {demand.id: demand.min_fidelity or 0 for demand in demands}, []
        for offered in solution.trees:
            tree = self._checked(network, demands, offered)
            network = network.after([tree])
            if tree.fidelity >= least[tree.demand] - 1e-6:
                trees.append(tree)
        return replace(solution, trees=trees)

    def _reason(self, network: Network, demand: Demand) -> str:
        crowded = "other demands take the attempts or memories that it needs: "
        if self.one_tree_each:
            crowded += "list it earlier, or use iter-dpa with the fair objective"
        elif self.objective == "total":
            crowded += "use the fair objective, or give the others a max_rate_hz"
        else:
            crowded += "add capacity, or remove a demand"
        judge = self
        if self.entry.item.find is None:
            judge = replace(self, entry=registry().get("algorithm", "dp-approx"), options={})
        try:
            with blamed("algorithm", judge.entry):
                return reasons.explain(network, demand, judge.find, crowded)
        except PluginError as error:  # A plan stands even if this probing trips the algorithm.
            return str(error)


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


def _warn_if_doomed(network: Network, trees: Sequence[Tree]) -> None:
    """The paper's age leaves out delays, which the cutoff counts, one for each swap of an end."""
    for tree in trees:
        if rules_of(tree).least_age_s(installation(network, tree)) >= network.limits.max_age_s:
            logging.getLogger("swaptree").warning(
                "tree %s will deliver nothing: the delays of its swaps alone pass limits.max_age_s",
                tree.id,
            )


def planner_for(
    scenario: Scenario,
    algorithm: str | Algorithm,
    objective: str = "total",
    protocol: str = "waiting",
    options: Mapping[str, Any] | None = None,
    throttled: bool = True,
) -> Planner:
    check_scenario(scenario)
    if isinstance(algorithm, Algorithm):
        entry = entries_for("given in Python", algorithm)[0]
    elif isinstance(algorithm, str):
        entry = registry().get("algorithm", algorithm)
    else:
        raise InputError(f"expected a name or an Algorithm, not a {type(algorithm).__name__}")
    for kind, value, valid in (
        ("objective", objective, typing.get_args(Objective)),
        ("protocol", protocol, ("waiting", "pipelined")),
    ):
        if value not in valid:
            raise InputError(unknown(kind, str(value), valid))
    with naming(f"{scenario.name}: options"):
        for name, values in scenario.options.items():
            owner = entry if name == entry.name else registry().get("algorithm", name)
            checked_options(owner.item, values)
    given = {
        **scenario.options.get(entry.item.name, {}),
        **scenario.options.get(entry.name, {}),
        **(options or {}),
    }
    chosen = typing.cast(Objective, objective)
    return Planner(entry, chosen, protocol, checked_options(entry.item, given), throttled)
