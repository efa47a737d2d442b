"""The planning that the director asks for. A brief holds all that it needs, and never changes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from swaptree._directing import policy
from swaptree._directing.deadlines import DeadlinePlanner, Reservation
from swaptree._directing.progress import Progress
from swaptree._directing.world import World, some
from swaptree._model.records import FAIR, Demand
from swaptree._model.tree import Tree
from swaptree._planning import advice, fixed_trees
from swaptree._planning.planner import Planner
from swaptree._planning.plans import PlannedDemand
from swaptree._planning.targets import still_wanted
from swaptree._plugins.registry import check_rounds

Outlook = dict[str, PlannedDemand]


def explained(
    planner: Planner, world: World, demands: Sequence[Demand], trees: Sequence[Tree]
) -> Outlook:
    """The planner's outlook, with reasons that name the nodes whose agents are missing."""
    outlook, missing = {}, world.missing
    for view in planner.outlook(world.network, demands, trees):
        if gone := [node for node in (view.source, view.destination) if node in missing]:
            view = replace(view, reason=f"node {gone[0]} {missing[gone[0]]}")
        elif missing and (view.reason or "").startswith("no path"):
            view = replace(
                view, reason=f"{view.reason}; {some(missing)} {next(iter(missing.values()))}"
            )
        outlook[view.id] = view
    return outlook


@dataclass(frozen=True, slots=True)
class PlanningRequest:
    """New trees give nothing for their first `setup_s`."""

    world: World
    planner: Planner
    backend: str
    progress: Sequence[Progress]
    running: Sequence[Tree]
    now_s: float
    setup_s: float

    @property
    def demands(self) -> list[Demand]:
        return [each.demand for each in self.progress if not each.undecided]

    def _promises(self, fixed: bool) -> list[Reservation]:
        """Those whose demands have fixed trees, or the others."""
        owners = {tree.demand for tree in self.planner.fixed}
        promised = (each for each in self.progress if each.admitted)
        return [
            each.promise(self.now_s) for each in promised if (each.demand.id in owners) == fixed
        ]

    @property
    def _first(self) -> set[str]:
        """The demands whose trees never give way: those with fixed trees or a promise."""
        promised = {each.demand.id for each in self.progress if each.admitted}
        return promised | {tree.demand for tree in self.planner.fixed}

    def _beside_fixed(
        self, demands: Sequence[Demand]
    ) -> tuple[list[Tree], DeadlinePlanner, list[Demand]]:
        """The fixed trees that fit, a schedule for what they leave, and the other demands."""
        network, owners = self.world.network, {tree.demand for tree in self.planner.fixed}
        fixed = policy.with_twins(
            fixed_trees.fitting(network, demands, self.planner.fixed), self.running
        )
        left, others = network.after(fixed), [d for d in demands if d.id not in owners]
        running = policy.healthy(left, others, self.running)
        return (
            fixed,
            DeadlinePlanner(replace(self.planner, fixed=()), left, running, self.setup_s),
            others,
        )

    def _checked(self, trees: list[Tree]) -> list[Tree]:
        """Raises if the back end cannot run them."""
        check_rounds(self.backend, (replace(t, id=f"for {t.demand}") for t in trees if not t.id))
        return trees

    def repair(self, hit: Collection[str]) -> tuple[list[Tree], None]:
        """More trees for the demands that were hit, on what the others leave or can lend."""
        trees, asking = list(self.running), [demand for demand in self.demands if demand.id in hit]
        served = {tree.demand for tree in trees}
        unserved = [demand for demand in asking if demand.id not in served]
        # Those with nothing come first, and the others can wait for the fresh plan.
        if unserved or not self.planner.one_tree_each:
            wanted = still_wanted(unserved or asking, trees)
            trees += policy.added(self.planner, self.world.network, wanted, trees)
        if unserved and self.planner.objective in FAIR:
            first = self._first
            others = [demand for demand in self.demands if demand.id not in first]
            trees = policy.with_loans(self.planner, self.world.network, others, unserved, trees)
        return self._checked(trees), None

    def replan(self) -> tuple[list[Tree], list[str]]:
        """The trees to run next, and the demands whose deadlines are out of reach."""
        fixed, schedule, others = self._beside_fixed(self.demands)
        trees, lost = schedule.replan(others, self._promises(fixed=False))
        for promise in self._promises(fixed=True):
            own = DeadlinePlanner(self.planner, self.world.network, fixed, self.setup_s)
            lost += [] if own.viable([promise]) else [promise.demand.id]
        return self._checked([*fixed, *trees]), lost

    def refusal(self, demand: Demand) -> str | None:
        """Why its deadline cannot be promised, or None."""
        asked = Progress(demand).promise(self.now_s)
        if any(tree.demand == demand.id for tree in self.planner.fixed):
            return DeadlinePlanner(self.planner, self.world.network, (), self.setup_s).refusal(
                [], asked
            )
        _, schedule, _ = self._beside_fixed([each.demand for each in self.progress])
        return schedule.refusal(self._promises(fixed=False), asked)

    def explain(self) -> Outlook:
        return explained(self.planner, self.world, self.demands, self.running)

    def tune(self) -> tuple[list[Tree] | None, Outlook]:
        """A slow planner's plan beside the fixed and the promised trees, if it should run."""
        self.planner.prepare()
        first = self._first
        reserved = [tree for tree in self.running if tree.demand in first]
        old = [tree for tree in self.running if tree.demand not in first]
        demands = [demand for demand in self.demands if demand.id not in first]
        fresh = self.planner.solve(self.world.network.after(reserved), demands).trees
        if not policy.should_replace(self.planner, demands, fresh, old):
            return None, self.explain()
        trees = self._checked([*reserved, *policy.with_twins(fresh, old)])
        return trees, replace(self, running=trees).explain()

    def advise(self, known: Collection[str]) -> list[Tree]:
        """The other trees, with a sampled rate where their formula is far off."""
        new = [tree for tree in self.running if tree.id not in known]
        new = advice.with_samples(self.world.scenario.network, new)
        if not known:
            advice.warn(self.world.scenario.network, new, self.planner.objective)
        return new
