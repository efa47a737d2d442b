"""A plan, as users get it."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from swaptree._model.objectives import Objective
from swaptree._model.showing import Shown, Table, attributes
from swaptree._model.tree import Tree
from swaptree._notes import Note

if TYPE_CHECKING:
    from swaptree._scenario.scenario import Scenario

VERSION = 3  # A plan is written as the first version that holds all of it.

# The JSON leaves these out where they do not apply, so that it holds only what was used.
_LEFT_OUT_IF_NONE = frozenset(
    (
        *("buffers", "sublinks", "lanes", "order", "cutoffs_s", "rounds", "bright_states"),
        *("max_rate_hz", "min_fidelity", "sampled_rate_hz", "processes", "spread", "chance"),
        *("bound_hz", "fair_bound_hz", "ceiling_hz", "price", "memory_price"),
    )
)


def _is_left_out(name: str, value: object) -> bool:
    if value is None:
        return name in _LEFT_OUT_IF_NONE
    return name == "measure" and not value


def plain(value: Any) -> Any:
    """Return a result as dictionaries and lists for JSON, without the fields that `repr` hides."""
    if dataclasses.is_dataclass(value):
        items = ((f.name, getattr(value, f.name)) for f in dataclasses.fields(value) if f.repr)
        return {name: plain(item) for name, item in items if not _is_left_out(name, item)}
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Note):
        return str(value)
    return value


@dataclass(frozen=True, slots=True, kw_only=True)
class PlannedDemand:
    """What a plan predicts for one demand.

    Attributes:
        id: The demand's id.
        source: The name of one end.
        destination: The name of the other.
        rate_hz: The pairs a second of all its trees.
        fidelity: The mean fidelity of those pairs, or None if there are none.
        reason: Why it gets nothing and what to change, or None if it has a tree.
        weight: Its share under a fair objective, as it asked.
        min_fidelity: The mean fidelity that it asked for, or None.
        max_rate_hz: The most pairs a second that it asked for, or None.
        secret_key_rate_hz: The secret bits a second, by the scenario's `qkd`. All its trees' pairs
            make one key.
        sampled_rate_hz: The pairs a second by short simulations, if the formula for one of its
            trees is off by more than 10%. Otherwise it is None.
        measure: Whether its ends measure their qubits at once.
        direct_bits: The repeaterless (PLOB) bound on its route of least loss, in secret bits for
            each pulse. It is None if the loss is not known.
        direct_key_rate_hz: The secret bits a second of one link along that route, with the same
            hardware at its ends and no repeater. It is None if the loss is not known.
        trusted_key_rate_hz: The secret bits a second if the repeaters of its fastest tree were
            trusted nodes. It is None if it has no tree.
        plob_key_rate_hz: `direct_bits` times the pulses a second of the direct link, or None.
    """

    id: str
    source: str
    destination: str
    rate_hz: float
    fidelity: float | None
    reason: str | None
    weight: float = 1.0
    min_fidelity: float | None = None
    max_rate_hz: float | None = None
    secret_key_rate_hz: float = 0.0
    sampled_rate_hz: float | None = None
    measure: bool = False
    direct_bits: float | None = None
    direct_key_rate_hz: float | None = None
    trusted_key_rate_hz: float | None = None
    plob_key_rate_hz: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Residual:
    """What a plan leaves of one node's capacity, and what more capacity there would be worth.

    Attributes:
        name: The node's name.
        attempt_rate_hz: The attempts a second that no tree takes.
        memories: The number of memories that no tree holds.
        price: The gain in the objective, in pairs a second, for 1% more attempts here. It is None
            if the algorithm gives no prices.
        memory_price: The gain in the plan's `ceiling_hz` for one more memory here, or None.
    """

    name: str
    attempt_rate_hz: float
    memories: int
    price: float | None = None
    memory_price: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Plan(Shown):
    """Checked trees for a scenario's demands, with their predictions.

    Attributes:
        version: The first version of the plan format that can hold this plan.
        algorithm: The name of the algorithm that made it.
        objective: The name of the objective that it was made for.
        protocol: The protocol that was asked for. Each tree states the one that it runs.
        options: The value of each of the algorithm's options.
        throttled: Whether links attempt only as fast as their trees need.
        rate_hz: The predicted pairs a second of all trees together.
        secret_key_rate_hz: The predicted secret bits a second of all demands together.
        planning_s: The time that planning took, in seconds, without imports and compilation.
        bound_hz: The LP's upper bound on the pairs a second of any plan of waiting trees, or None.
        fair_bound_hz: The same bound on the lowest rate for its weight, or None.
        ceiling_hz: An upper bound on the objective that allows for propagation delay and memories,
            in pairs a second, or None.
        demands: What each demand gets, in the scenario's order.
        trees: The trees.
        residual: What each node has left.
        tried: Other designs that the algorithm weighed. They are not saved.
        scenario: The scenario that it is for.
    """

    version: int = VERSION
    algorithm: str
    objective: str
    protocol: str
    options: Mapping[str, Any]
    throttled: bool
    rate_hz: float
    secret_key_rate_hz: float = 0.0
    planning_s: float = field(compare=False)
    bound_hz: float | None = None
    fair_bound_hz: float | None = None
    ceiling_hz: float | None = None
    demands: tuple[PlannedDemand, ...]
    trees: tuple[Tree, ...]
    residual: tuple[Residual, ...]
    tried: tuple[Tree, ...] = field(default=(), repr=False, compare=False)
    scenario: "Scenario" = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Give the plan as plain data, which `load_plan` can read back.

        Returns:
            What `swaptree plan --json` prints.
        """
        return dict(plain(self))

    def _summary(self) -> str:
        served = sum(demand.reason is None for demand in self.demands)
        return (
            f"by {self.algorithm} for {self.objective}: {len(self.trees)} trees for {served} of "
            f"{len(self.demands)} demands, {self.rate_hz:.4g} pairs/s, "
            f"{self.secret_key_rate_hz:.4g} secret bits/s"
        )

    def _tables(self) -> Iterator[Table]:
        predictions = "rate_hz fidelity secret_key_rate_hz"
        yield attributes(self.demands, f"id source destination {predictions} reason")
        headings, rows = attributes(self.trees, f"id demand protocol {predictions}")
        paths = (" > ".join(tree.path) for tree in self.trees)
        yield [*headings, "path"], ([*row, path] for row, path in zip(rows, paths, strict=True))


def share_of_ceiling(plan: Plan) -> float | None:
    """Return the share of its `ceiling_hz` that a plan reaches.

    It is None if the plan has no ceiling, or if it is fair and no demand wants more.
    """
    reached_hz = plan.rate_hz
    objective = Objective(plan.objective)
    if objective.is_fair:
        with_fixed_trees = {tree.demand for tree in plan.scenario.trees}
        planned = [demand for demand in plan.scenario.demands if demand.id not in with_fixed_trees]
        reached_hz = objective.in_pairs.lowest_level(planned, plan.trees)
    if not plan.ceiling_hz or reached_hz == math.inf:
        return None
    return reached_hz / plan.ceiling_hz
