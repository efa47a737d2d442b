"""What each imperfection of the hardware costs a plan's trees."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from swaptree._model.records import ObjectiveName
from swaptree._model.showing import Shown, Table, attributes
from swaptree._model.tree import PlannedProtocol, Tree, key_rate_hz, mean_fidelity
from swaptree._network import check
from swaptree._planning import advice
from swaptree._planning.planner import planner_for
from swaptree._planning.plans import Plan, PlannedDemand, plain
from swaptree._planning.saved import plan_on
from swaptree._plugins.hooks import Algorithm
from swaptree._progress import report_progress
from swaptree._scenario.scenario import Scenario
from swaptree._studies import improvements

VERSION = 1
_FIGURES = ("rate_hz", "fidelity", "secret_key_rate_hz")


@dataclass(frozen=True, slots=True, kw_only=True)
class Imperfection:
    """What a demand's trees would give if this hardware key were perfect."""

    key: str
    rate_hz: float
    fidelity: float | None
    secret_key_rate_hz: float


@dataclass(frozen=True, slots=True, kw_only=True)
class DemandBudget:
    """A demand's predictions, and its imperfections with the costliest first."""

    id: str
    source: str
    destination: str
    rate_hz: float
    fidelity: float | None
    secret_key_rate_hz: float
    reason: str | None
    budget: tuple[Imperfection, ...]


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Budget(Shown):
    """What each imperfection costs the trees of `plan`."""

    version: int = VERSION
    demands: tuple[DemandBudget, ...]
    plan: Plan = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The budget as `swaptree budget --json` prints it."""
        return dict(plain(self))

    def _summary(self) -> str:
        return f"of {len(self.demands)} demands, with one key perfect at a time"

    def _tables(self) -> Iterator[Table]:
        for demand in self.demands:
            now = Imperfection(
                key=f"{demand.id} as it is", **{n: getattr(demand, n) for n in _FIGURES}
            )
            yield attributes((now, *demand.budget), " ".join(("key", *_FIGURES)))


def budget(
    scenario: Scenario,
    algorithm: str | Algorithm | None = None,
    *,
    plan: Plan | None = None,
    objective: ObjectiveName = "total",
    protocol: PlannedProtocol = "waiting",
    options: Mapping[str, Any] | None = None,
    throttled: bool = True,
) -> Budget:
    """Plan, unless `plan` is given, and predict the same trees with one key perfect at a time."""
    planner = planner_for(scenario, algorithm, objective, protocol, options, throttled)
    plan = planner.plan(scenario) if plan is None else plan_on(scenario, plan)
    return budget_of(plan, plan.demands)


def budget_of(plan: Plan, demands: Sequence[PlannedDemand]) -> Budget:
    found, pool = [], ThreadPoolExecutor(os.cpu_count())
    try:
        for done, demand in enumerate(demands):
            report_progress(done / len(demands), f"demand {demand.id}")
            found.append(_of_demand(plan, demand, pool))
    finally:
        pool.shutdown(cancel_futures=True)
    return Budget(demands=tuple(found), plan=plan)


def _of_demand(plan: Plan, demand: PlannedDemand, pool: ThreadPoolExecutor) -> DemandBudget:
    trees = [tree for tree in plan.trees if tree.demand == demand.id]
    layout = improvements.along(plan.scenario._layout.spliced(), (tree.path for tree in trees))

    def without(key: str) -> Imperfection:
        network = improvements.improved(layout, {key: math.inf}).network(
            plan.scenario.network.limits
        )
        better = advice.with_samples(network, [check.predicted(network, tree) for tree in trees])
        return _figures(key, better)

    entries = pool.map(without, improvements.imperfect(layout) if trees else ())
    return DemandBudget(
        id=demand.id,
        source=demand.source,
        destination=demand.destination,
        rate_hz=demand.rate_hz,
        fidelity=demand.fidelity,
        secret_key_rate_hz=demand.secret_key_rate_hz,
        reason=demand.reason,
        budget=tuple(sorted(entries, key=_cost, reverse=True)),
    )


def _figures(key: str, trees: Sequence[Tree]) -> Imperfection:
    return Imperfection(
        key=key,
        rate_hz=sum(tree.rate_hz for tree in trees),
        fidelity=mean_fidelity(trees),
        secret_key_rate_hz=key_rate_hz(trees),
    )


def _cost(entry: Imperfection) -> tuple[float, float, float]:
    return entry.secret_key_rate_hz, entry.fidelity or 0.0, entry.rate_hz
