"""Runs an algorithm with its settings, and describes the plan that it gives."""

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
from swaptree._model.objectives import Objective
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import PlannedProtocol, Tree, key_rate_hz, mean_fidelity, trees_by_demand
from swaptree._network.network import Network
from swaptree._notes import Note
from swaptree._planning import advice, fixed_trees, iteration, reasons, verification
from swaptree._planning.baselines import baselines_of
from swaptree._planning.plans import Plan, PlannedDemand, Residual
from swaptree._planning.targets import capped
from swaptree._plugins.hooks import Algorithm, Solution
from swaptree._plugins.options import checked_options
from swaptree._plugins.registry import Entry, blamed, entries_for, registry
from swaptree._protocols.table import PROTOCOLS, rules_of
from swaptree._scenario.loading import error_prefix
from swaptree._scenario.scenario import Scenario

_OBJECTIVES_SINCE = {"key": 2, "fair-key": 3}  # The version of the plan format that brought each.

# Explaining must not take longer than planning did, and one explanation plans about five times.
# So each of those plans gets a fifth of the algorithm's effort, but no less than it accepts.
_EFFORT_TO_EXPLAIN = 0.2
LEAST_EFFORT = 0.01


def plan(
    scenario: Scenario,
    algorithm: str | Algorithm | None = None,
    *,
    objective: ObjectiveName = "total",
    protocol: PlannedProtocol = "waiting",
    options: Mapping[str, Any] | None = None,
    throttled: bool = True,
) -> Plan:
    """Choose swapping trees for a scenario's demands.

    Args:
        scenario: The network and its demands, from `load`.
        algorithm: The name of an installed algorithm, or an `Algorithm`. By default it is
            "iter-dpa", or "tuned" for the objectives that count secret key.
        objective: What to maximise: "total" or "fair" in pairs, or "key" or "fair-key" in secret
            bits. `Objective` defines them.
        protocol: How the trees run: "waiting", "pipelined", "asap" or "sequential". The algorithm
            "tuned" chooses its own.
        options: The algorithm's own options, which add to those in the scenario.
        throttled: Whether each link attempts only as fast as its tree needs. Otherwise links also
            use the attempts that the plan leaves spare.

    Returns:
        The trees, and what each demand is predicted to get. A demand that gets nothing has a
        `reason`.

    Raises:
        InputError: If a name or an option is wrong, or a tree that the scenario fixes cannot run.
        PluginError: If the algorithm fails, or returns a tree that does not fit.

    Examples:
        >>> import swaptree
        >>> scenario = swaptree.load({"network": {"chain": {"links": 8}}})
        >>> plan = swaptree.plan(scenario, "dp-approx")
        >>> tree = plan.trees[0]
        >>> len(tree.path), tree.protocol, round(tree.rate_hz, 1)
        (9, 'waiting', 2.5)
    """
    return planner_for(scenario, algorithm, objective, protocol, options, throttled).plan(scenario)


@dataclass(frozen=True, slots=True)
class Planner:
    """An algorithm with all its settings.

    Attributes:
        entry: The algorithm, and whether its ITER form is meant.
        objective: What it maximises.
        protocol: The protocol that its waiting trees are converted to.
        options: The value of each of its options.
        throttled: Whether links attempt only as fast as their trees need.
        fixed: The scenario's own trees. The algorithm never sees their demands.
    """

    entry: Entry
    objective: ObjectiveName
    protocol: str
    options: Mapping[str, Any]
    throttled: bool
    fixed: tuple[Tree, ...] = ()

    @property
    def is_fair(self) -> bool:
        """Whether its objective is one of the fair ones."""
        return Objective(self.objective).is_fair

    @property
    def one_tree_each(self) -> bool:
        """Whether it gives each demand a single tree, however much capacity is left."""
        return self.entry.item.solve is None and not self.entry.iterated

    @property
    def stand_in(self) -> "Planner | None":
        """A quick planner with the same settings if this one is slow, and otherwise None."""
        name = self.entry.item.stand_in
        if name is None:
            return None
        entry = registry().get("algorithm", name)
        return replace(self, entry=entry, options=checked_options(entry.item, {}))

    def prepare(self, size: float = math.inf) -> None:
        """Import and compile ahead of planning.

        For a single plan, `size` is the number of links times the number of demands. A small plan
        may be done sooner without compiled code.
        """
        with blamed("algorithm", self.entry):
            if self.entry.item.prepare and size > self.entry.item.prepare_above:
                self.entry.item.prepare()
        PROTOCOLS[self.protocol].prepare_adopting()

    def plan(self, scenario: Scenario, advised: bool = True) -> Plan:
        """Plan a whole scenario. `advised` is as for `describe`."""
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
        """Turn checked trees into a plan.

        If `advised`, doubtful rates are checked against a sample, and the user is warned of what
        may mislead. A search that makes many plans turns that off.
        """
        network = scenario.network
        trees = solution.trees
        if advised:
            trees = advice.with_samples(network, trees)
            advice.warn(network, trees, self.objective)
            advice.warn_of_short_demands(network, scenario.demands, trees)
        outlook = self.outlook(network, scenario.demands, trees)
        return Plan(
            version=self._format_version(trees),
            algorithm=self.entry.name,
            objective=self.objective,
            protocol=self.protocol,
            options=Frozen(self.options),
            throttled=self.throttled,
            rate_hz=sum(tree.rate_hz for tree in trees),
            secret_key_rate_hz=sum(demand.secret_key_rate_hz for demand in outlook),
            planning_s=planning_s,
            bound_hz=solution.bound_hz,
            fair_bound_hz=solution.fair_bound_hz,
            ceiling_hz=solution.ceiling_hz,
            demands=_with_baselines(scenario, outlook, trees),
            tried=tuple(solution.tried),
            trees=tuple(trees),
            residual=_residuals(network.after(trees), solution),
            scenario=scenario,
        )

    def _format_version(self, trees: Sequence[Tree]) -> int:
        """Return the first version of the plan format that can hold a plan of these trees."""
        return max(
            _OBJECTIVES_SINCE.get(self.objective, 1),
            PROTOCOLS[self.protocol].since_version,
            *(rules_of(tree).plan_version(tree) for tree in trees),
        )

    def outlook(
        self, network: Network, demands: Sequence[Demand], trees: Sequence[Tree]
    ) -> tuple[PlannedDemand, ...]:
        """Return what each demand is predicted to get from these trees, or why it gets nothing."""
        trees_of = trees_by_demand(trees)
        unserved = sum(not trees_of[demand.id] for demand in demands)
        outlook = []
        for demand in demands:
            own = trees_of[demand.id]
            rate_hz = sum((tree.rate_hz for tree in own), 0.0)
            reason = None
            if not rate_hz:
                reason = self._reason(network, demand, len(demands) > 1, unserved)
            outlook.append(
                PlannedDemand(
                    id=demand.id,
                    source=demand.source,
                    destination=demand.destination,
                    rate_hz=rate_hz,
                    fidelity=mean_fidelity(own),
                    secret_key_rate_hz=key_rate_hz(own),
                    sampled_rate_hz=_sampled_rate_hz(own),
                    reason=reason,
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
        """Return checked trees on what `network` has left, each with its demand but with no id.

        The scenario's own trees come first, unless their demand already has one among `running`.
        """
        served = {tree.demand for tree in running}
        unserved = [demand for demand in demands if demand.id not in served]
        fixed = fixed_trees.fitting(network, unserved, self.fixed)
        if fixed:
            network = network.after(fixed)
        with_fixed_trees = {tree.demand for tree in self.fixed}
        others = [demand for demand in demands if demand.id not in with_fixed_trees]
        solution = self._run_algorithm(network, others)

        # The algorithm's bounds on a total do not know of the fixed trees' pairs.
        fixed_hz = sum(tree.rate_hz for tree in fixed)
        if solution.bound_hz:
            solution = replace(solution, bound_hz=solution.bound_hz + fixed_hz)
        if solution.ceiling_hz and self.objective == "total":
            solution = replace(solution, ceiling_hz=solution.ceiling_hz + fixed_hz)
        return replace(solution, trees=[*fixed, *solution.trees])

    def _run_algorithm(self, network: Network, demands: Sequence[Demand]) -> Solution:
        """Return the algorithm's trees, held to their demands' targets and converted."""
        algorithm: Algorithm = self.entry.item
        objective = _nearest_objective(algorithm, self.objective)
        with blamed("algorithm", self.entry):
            if not demands:
                solution = Solution(())
            elif algorithm.solve:
                solution = algorithm.solve(network, tuple(demands), objective, **self.options)
                solution = verification.checked_solution(self.entry, network, demands, solution)
            elif self.entry.iterated:
                solution = Solution(
                    iteration.iterate(network, demands, self.find, objective, exact=algorithm.exact)
                )
            else:
                solution = Solution(iteration.one_each(network, demands, self.find))
        trees = capped(network, demands, solution.trees)
        trees = PROTOCOLS[self.protocol].adopted(network, demands, trees, objective)
        if not self.throttled:
            trees = _unthrottled(network, demands, trees)
        return _without_false_bounds(network, demands, replace(solution, trees=trees))

    def find(self, network: Network, demand: Demand) -> Tree | None:
        """Call the algorithm's `find`, and check the tree that it returns."""
        tree = self.entry.item.find(network, demand, **self.options)
        if tree is None:
            return None
        return verification.checked_tree(self.entry, network, demand, tree)

    def _reason(self, network: Network, demand: Demand, has_rivals: bool, unserved: int) -> Note:
        """Return why a demand got nothing. `unserved` counts all the demands that need a reason."""
        for tree in self.fixed:
            if tree.demand == demand.id:
                found = fixed_trees.problems(network, tree) or "others take its room"
                return Note(f"its fixed tree cannot run: {found}", "fixed_tree")

        quick = self
        if self.entry.item.find is None:
            quick = replace(self, entry=registry().get("algorithm", "dp-approx"), options={})
        probe = reasons.Probe(quick.find_in_protocol, None, Objective(self.objective).counts_key)
        if self.stand_in:
            probe = probe._replace(search=functools.partial(self._search_briefly, unserved))
        advice_if_crowded = self._advice_if_crowded() if has_rivals else None
        try:
            with blamed("algorithm", quick.entry):
                return reasons.explain(network, demand, probe, advice_if_crowded)
        except PluginError as error:  # A plan stands even if this probing trips the algorithm.
            return Note(str(error), "plugin_error")

    def _advice_if_crowded(self) -> str:
        """Return what the user can do for a demand that only the other demands keep out."""
        if self.one_tree_each:
            return "list it earlier, or use iter-dpa with the fair objective"
        if not self.is_fair:
            fair = "fair-key" if Objective(self.objective).counts_key else "fair"
            return f"use the {fair} objective, or give the others a max_rate_hz"
        if "effort" in self.options:
            return "add capacity, or remove a demand, or raise effort"
        return "add capacity, or remove a demand"

    def find_in_protocol(self, network: Network, demand: Demand) -> Tree | None:
        """Call `find`, and return None too if converting the tree would make it break a limit."""
        tree = self.find(network, demand)
        rules = PROTOCOLS[self.protocol]
        if tree is None or not rules.may_drop:
            return tree
        any_fidelity = replace(demand, min_fidelity=None)
        return next(iter(rules.adopted(network, [any_fidelity], [tree], "total")), None)

    def _search_briefly(
        self, unserved: int, network: Network, demand: Demand, for_key: bool
    ) -> Tree | None:
        """Plan one demand with this slow algorithm, at a share of its effort."""
        options = dict(self.options)
        if "effort" in options:
            options["effort"] = max(options["effort"] * _EFFORT_TO_EXPLAIN / unserved, LEAST_EFFORT)
        brief = replace(self, options=options, objective="key" if for_key else "total")
        return next(iter(brief.solve(network, [demand]).trees), None)


def _with_baselines(
    scenario: Scenario, outlook: Sequence[PlannedDemand], trees: Sequence[Tree]
) -> tuple[PlannedDemand, ...]:
    """Add to each demand what it would get with no quantum repeater."""
    layout = scenario._layout.spliced()
    trees_of = trees_by_demand(trees)
    completed = []
    for planned, demand in zip(outlook, scenario.demands, strict=True):
        baselines = baselines_of(scenario.network, layout, demand, trees_of[demand.id])
        completed.append(replace(planned, **baselines._asdict()))
    return tuple(completed)


def _without_false_bounds(
    network: Network, demands: Sequence[Demand], solution: Solution
) -> Solution:
    """Drop the upper bounds that a link which does not wait for its heralds could beat.

    The LPs behind them charge every attempt for that wait: `ceiling_hz` in memories, and the
    others where emitters are short.
    """
    for demand in demands:
        ends = (demand.source, demand.destination)
        if demand.destination not in network.neighbours(demand.source):
            continue
        if network.busy_on(ends, demand.measure) != network.busy_on(ends):
            solution = replace(solution, ceiling_hz=None, memory_prices=None)
        if network.loads_on(ends, demand.measure) != network.loads_on(ends):
            solution = replace(solution, bound_hz=None, fair_bound_hz=None, prices=None)
    return solution


def _nearest_objective(algorithm: Algorithm, objective: ObjectiveName) -> ObjectiveName:
    """Return this objective if the algorithm knows it, and else the most similar one."""
    if objective in algorithm.objectives:
        return objective
    if Objective(objective).is_fair and "fair" in algorithm.objectives:
        return "fair"
    return "total"


def _residuals(left: Network, solution: Solution) -> tuple[Residual, ...]:
    """Return what each node has left, with what the algorithm says that more would be worth."""
    residuals = []
    for name, node in left.nodes.items():
        price = None
        if solution.prices is not None:
            # The algorithm prices one more attempt a second, and the plan 1% more.
            price = solution.prices.get(name, 0) / node.attempt_time_s / 100
        residuals.append(
            Residual(
                name=name,
                attempt_rate_hz=left.attempt_rate_hz(name),
                memories=left.memories(name),
                price=price,
                memory_price=(solution.memory_prices or {}).get(name),
            )
        )
    return tuple(residuals)


def _sampled_rate_hz(trees: Sequence[Tree]) -> float | None:
    """Return the trees' rate by their samples where they have any, or None if none has one."""
    if all(tree.sampled_rate_hz is None for tree in trees):
        return None
    return sum(t.rate_hz if t.sampled_rate_hz is None else t.sampled_rate_hz for t in trees)


def _unthrottled(network: Network, demands: Sequence[Demand], trees: list[Tree]) -> list[Tree]:
    """Let each tree in turn use the spare attempts, unless that breaks its demand's targets."""
    by_id = {demand.id: demand for demand in demands}
    left = network.after(trees)
    faster = []
    for tree in trees:
        demand = by_id[tree.demand]
        freed = left.without([tree])
        if demand.max_rate_hz is None:
            unthrottled = rules_of(tree).unthrottled(freed, tree)
            if unthrottled.fidelity >= (demand.min_fidelity or 0):
                tree = unthrottled
        faster.append(tree)
        left = freed.after([tree])
    return faster


def check_scenario(scenario: object) -> None:
    """Refuse anything but a `Scenario`, such as the path that `load` should have been given."""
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
    """Check a user's settings, which are those of `plan`, and return their planner.

    `default` is the algorithm to use if none is given and the objective counts pairs.
    """
    check_scenario(scenario)
    wanted = Objective(objective)
    if algorithm is None:
        algorithm = "tuned" if wanted.counts_key else default
    entry = _entry_of(algorithm)
    protocols = typing.get_args(PlannedProtocol)
    if protocol not in protocols:
        raise InputError(unknown("protocol", str(protocol), protocols))

    # A slip in the options of another algorithm is reported too, before anyone relies on them.
    with error_prefix(f"{scenario.name}: options"):
        for name, values in scenario.options.items():
            owner = entry if name == entry.name else registry().get("algorithm", name)
            checked_options(owner.item, values)
    given = {
        **scenario.options.get(entry.item.name, {}),
        **scenario.options.get(entry.name, {}),  # This is the name of the ITER form, if it is one.
        **(options or {}),
    }

    chosen = _nearest_objective(entry.item, typing.cast(ObjectiveName, objective))
    if chosen != objective:
        logging.getLogger("swaptree").warning(
            "%s does not know the objective %s, and plans for %s; --algorithm tuned knows them all",
            entry.name,
            objective,
            chosen,
            extra={"once": True},
        )
    return Planner(
        entry, chosen, protocol, checked_options(entry.item, given), throttled, scenario.trees
    )


def _entry_of(algorithm: object) -> Entry:
    """Return the registry's entry for a name, or a new entry for an `Algorithm`."""
    if isinstance(algorithm, Algorithm):
        return entries_for("given in Python", algorithm)[0]
    if isinstance(algorithm, str):
        return registry().get("algorithm", algorithm)
    raise InputError(f"expected a name or an Algorithm, not a {type(algorithm).__name__}")
