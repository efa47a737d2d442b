"""The error budget: what each imperfection of the hardware costs a plan's trees.

The trees stay as they are. So the budget shows what each imperfection costs this design, and not
what a new design could gain from better hardware. That is the question which `needs` answers.

If the scenario has uncertain parameters, the budget also gives the spread that they cause.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swaptree._model.frozen import Frozen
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
from swaptree._studies import draws, improvements
from swaptree._studies.tuning import all_cores

VERSION = 1

Percentiles = tuple[float, float, float]  # The 5th, the 50th and the 95th.
_NO_STATE = (
    0.25  # A draw that gives no pairs counts with the fidelity of the maximally mixed state.
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Imperfection:
    """What a demand's trees would give if one hardware parameter were perfect.

    Attributes:
        key: The name of that parameter, such as "emission_success".
        rate_hz: The pairs a second.
        fidelity: Their mean fidelity, or None if there are none.
        secret_key_rate_hz: The secret bits a second, by the scenario's `qkd`.
    """

    key: str
    rate_hz: float
    fidelity: float | None
    secret_key_rate_hz: float


@dataclass(frozen=True, slots=True, kw_only=True)
class DemandBudget:
    """What one demand gets today, and what it would get without each imperfection.

    Attributes:
        id: The demand's id.
        source: The name of one end.
        destination: The name of the other.
        rate_hz: Its predicted pairs a second on today's hardware.
        fidelity: Their mean fidelity, or None if there are none.
        secret_key_rate_hz: Its predicted secret bits a second on today's hardware.
        reason: Why it gets nothing, or None if it has a tree.
        budget: An entry for each parameter that is not perfect on its paths, the costliest first.
        spread: For "rate_hz", "fidelity" and "secret_key_rate_hz", the 5th, 50th and 95th
            percentiles over draws of the uncertain parameters. It is None if there are none.
    """

    id: str
    source: str
    destination: str
    rate_hz: float
    fidelity: float | None
    secret_key_rate_hz: float
    reason: str | None
    budget: tuple[Imperfection, ...]
    spread: Mapping[str, Percentiles] | None = None


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Budget(Shown):
    """What each imperfection of the hardware costs the trees of a plan.

    Attributes:
        version: The version of the budget's JSON format.
        demands: The budget of each demand.
        plan: The plan whose trees were judged.
    """

    version: int = VERSION
    demands: tuple[DemandBudget, ...]
    plan: Plan = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Give the budget as plain data.

        Returns:
            What `swaptree budget --json` prints.
        """
        return dict(plain(self))

    def _summary(self) -> str:
        return f"of {len(self.demands)} demands, with one parameter perfect at a time"

    def _tables(self) -> Iterator[Table]:
        for demand in self.demands:
            today = Imperfection(
                key=f"{demand.id} as it is",
                rate_hz=demand.rate_hz,
                fidelity=demand.fidelity,
                secret_key_rate_hz=demand.secret_key_rate_hz,
            )
            yield attributes((today, *demand.budget), "key rate_hz fidelity secret_key_rate_hz")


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
    """Find what each imperfection of the hardware costs.

    This makes a plan, and predicts the same trees again with one parameter perfect at a time.

    Args:
        scenario: The network, its hardware and its demands.
        algorithm: The algorithm that makes the plan, as for `plan`.
        plan: A plan to judge, in place of making one.
        objective: What the plan maximises, as for `plan`.
        protocol: How its trees run, as for `plan`.
        options: The algorithm's options, as for `plan`.
        throttled: Whether links attempt only as fast as their trees need, as for `plan`.

    Returns:
        For each demand, its imperfections with the costliest first.

    Raises:
        InputError: If a name or an option is wrong, or the given plan does not fit the scenario.

    Examples:
        >>> import swaptree
        >>> budget = swaptree.budget(swaptree.load("examples/long-chain.yaml"))
        >>> budget.demands[0].budget[0].key
        'swap_success'
    """
    planner = planner_for(scenario, algorithm, objective, protocol, options, throttled)
    if plan is None:
        plan = planner.plan(scenario)
    else:
        plan = plan_on(scenario, plan)
    return budget_of(plan, plan.demands)


def budget_of(plan: Plan, demands: Sequence[PlannedDemand]) -> Budget:
    """Return the budget of some of a plan's demands."""
    budgets = []
    with all_cores() as pool:
        for done, demand in enumerate(demands):
            report_progress(done / len(demands), f"demand {demand.id}")
            budgets.append(_budget_of_demand(plan, demand, pool))
    return Budget(demands=tuple(budgets), plan=plan)


def _budget_of_demand(plan: Plan, demand: PlannedDemand, pool: Executor) -> DemandBudget:
    """Predict one demand's trees without each imperfection that their paths have."""
    trees = [tree for tree in plan.trees if tree.demand == demand.id]
    layout = plan.scenario._layout.spliced().along(tree.path for tree in trees)

    def with_perfect(parameter: str) -> Imperfection:
        perfected = improvements.improved(layout, {parameter: math.inf})
        network = perfected.network(plan.scenario.network.limits)
        better = advice.with_samples(network, [check.predicted(network, tree) for tree in trees])
        return Imperfection(
            key=parameter,
            rate_hz=sum(tree.rate_hz for tree in better),
            fidelity=mean_fidelity(better),
            secret_key_rate_hz=key_rate_hz(better),
        )

    entries = []
    if trees:
        entries = list(pool.map(with_perfect, improvements.imperfect(layout)))
    spread = None
    if trees and layout.deviations:
        spread = _spread(draws.drawn_trees(plan, trees, pool))
    return DemandBudget(
        id=demand.id,
        source=demand.source,
        destination=demand.destination,
        rate_hz=demand.rate_hz,
        fidelity=demand.fidelity,
        secret_key_rate_hz=demand.secret_key_rate_hz,
        reason=demand.reason,
        budget=tuple(sorted(entries, key=_gain, reverse=True)),
        spread=spread,
    )


def _spread(drawn: Sequence[Sequence[Tree]]) -> Mapping[str, Percentiles]:
    """Return the percentiles of what one demand's trees give in each draw."""
    outcomes = {
        "rate_hz": [sum(tree.rate_hz for tree in trees) for trees in drawn],
        "fidelity": [mean_fidelity(trees) or _NO_STATE for trees in drawn],
        "secret_key_rate_hz": [key_rate_hz(trees) for trees in drawn],
    }
    spread = {}
    for name, values in outcomes.items():
        # Hazen's method puts each draw in the middle of its share, where `draws` takes it from.
        low, median, high = np.percentile(values, (5, 50, 95), method="hazen").tolist()
        spread[name] = (low, median, high)
    return Frozen(spread)


def _gain(entry: Imperfection) -> tuple[float, float, float]:
    """Rank by key. Where there is none, fidelity says what is most in the way."""
    return entry.secret_key_rate_hz, entry.fidelity or 0.0, entry.rate_hz
