"""The planning that the director asks for, with a method for each kind of task.

A request is an immutable snapshot of the director's state, so its work can run on any thread while
the director goes on.

Capacity goes to three classes of demands in turn: those with fixed trees, then those with an
admitted deadline, and then all others.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from swaptree._directing import policy
from swaptree._directing.deadlines import DeadlinePlanner, Reservation
from swaptree._directing.progress import Progress
from swaptree._directing.world import World, name_nodes
from swaptree._model.objectives import Objective, still_wanted
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._notes import Note, kind_of
from swaptree._planning import advice, fixed_trees
from swaptree._planning.planner import Planner
from swaptree._planning.plans import PlannedDemand
from swaptree._plugins.registry import check_rounds

Outlook = dict[str, PlannedDemand]  # What each demand gets, by its id.


def explained(
    planner: Planner, world: World, demands: Sequence[Demand], trees: Sequence[Tree]
) -> Outlook:
    """Return the planner's outlook, with reasons that name the nodes whose agents are missing."""
    missing = world.missing
    outlook = {}
    for planned in planner.outlook(world.network, demands, trees):
        missing_ends = [node for node in (planned.source, planned.destination) if node in missing]
        if missing_ends:
            node = missing_ends[0]
            planned = replace(planned, reason=Note(f"node {node} {missing[node]}", "no_agent"))
        elif missing and kind_of(planned.reason) == "no_path":
            first_cause = next(iter(missing.values()))
            text = f"{planned.reason}; {name_nodes(missing)} {first_cause}"
            planned = replace(planned, reason=Note(text, "no_path"))
        outlook[planned.id] = planned
    return outlook


@dataclass(frozen=True, slots=True)
class PlanningRequest:
    """All that a planning task needs. The trees that it returns have no id if they are new.

    Attributes:
        world: The network and its condition.
        planner: The algorithm to use, which may be a slow one's stand-in.
        backend: The name of the back end that has to run the trees.
        progress: The demands that have not finished.
        running: The installed trees.
        now_s: The model time of the snapshot.
        setup_s: The model time for which a new tree will give nothing, while it is installed.
        version: The version of the director's state that this is a snapshot of.
    """

    world: World
    planner: Planner
    backend: str
    progress: Sequence[Progress]
    running: Sequence[Tree]
    now_s: float
    setup_s: float
    version: int = 0

    def repair(self, hit: Collection[str]) -> tuple[list[Tree], list[str]]:
        """Add trees for the demands that were `hit`, on what the others leave or can lend.

        The result has the form of `replan`'s, but a repair never gives a deadline up.
        """
        network = self.world.network
        trees = list(self.running)
        served = {tree.demand for tree in trees}
        asking = [demand for demand in self._demands if demand.id in hit]
        unserved = [demand for demand in asking if demand.id not in served]
        # If any demand has nothing, only those are repaired. The others can wait for the re-plan.
        if unserved or not self.planner.one_tree_each:
            wanted = still_wanted(unserved or asking, trees)
            trees += policy.added(self.planner, network, wanted, trees)
        if unserved and self.planner.is_fair:
            trees = policy.with_loans(self.planner, network, self._ordinary, unserved, trees)
        return self._runnable(trees), []

    def replan(self) -> tuple[list[Tree], list[str]]:
        """Return the trees to run next, and the ids of demands whose deadlines are out of reach."""
        fixed, deadlines, others = self._beside_fixed(self._demands)
        trees, out_of_reach = deadlines.replan(others, self._reservations(on_fixed_trees=False))
        for reservation in self._reservations(on_fixed_trees=True):
            alone = DeadlinePlanner(self.planner, self.world.network, fixed, self.setup_s)
            if not alone.viable([reservation]):
                out_of_reach.append(reservation.demand.id)
        return self._runnable([*fixed, *trees]), out_of_reach

    def refusal(self, demand: Demand) -> str | None:
        """Return why a demand's deadline cannot be admitted, or None if it can."""
        wanted = Progress(demand).reservation(self.now_s)
        if demand.id in self._with_fixed_trees:
            # Its trees come before all others, so no other deadline matters.
            alone = DeadlinePlanner(self.planner, self.world.network, (), self.setup_s)
            return alone.refusal([], wanted)
        _, deadlines, _ = self._beside_fixed([each.demand for each in self.progress])
        return deadlines.refusal(self._reservations(on_fixed_trees=False), wanted)

    def explain(self) -> Outlook:
        """Return what each demand gets from the running trees, or why it gets nothing."""
        return explained(self.planner, self.world, self._demands, self.running)

    def tune(self) -> tuple[list[Tree] | None, Outlook]:
        """Plan the ordinary demands with the slow algorithm.

        Returns:
            All the trees to run, or None if the running ones should stay, and the outlook.
        """
        self.planner.prepare()
        protected = self._protected
        reserved = [tree for tree in self.running if tree.demand in protected]
        old = [tree for tree in self.running if tree.demand not in protected]
        demands = self._ordinary
        fresh = self.planner.solve(self.world.network.after(reserved), demands).trees
        if not Objective(self.planner.objective).is_clearly_better(demands, fresh, old):
            return None, self.explain()
        trees = self._runnable([*reserved, *policy.keep_running(fresh, old)])
        return trees, replace(self, running=trees).explain()

    def advise(self, known: Collection[str], already_warned: bool) -> list[Tree]:
        """Return the trees that are not `known` yet, with a sampled rate where one is needed."""
        network = self.world.scenario.network
        new = advice.with_samples(network, [tree for tree in self.running if tree.id not in known])
        if not already_warned:
            advice.warn(network, new, self.planner.objective)
        return new

    @property
    def _demands(self) -> list[Demand]:
        """The demands to plan for, which leaves out those that wait for admission."""
        return [each.demand for each in self.progress if not each.undecided]

    @property
    def _with_fixed_trees(self) -> set[str]:
        return {tree.demand for tree in self.planner.fixed}

    @property
    def _protected(self) -> set[str]:
        """The ids of the demands whose trees never give way to others."""
        return self._with_fixed_trees | {each.demand.id for each in self.progress if each.admitted}

    @property
    def _ordinary(self) -> list[Demand]:
        """The demands that share what the protected ones leave."""
        protected = self._protected
        return [demand for demand in self._demands if demand.id not in protected]

    def _reservations(self, on_fixed_trees: bool) -> list[Reservation]:
        """Return what the admitted demands are owed: those with fixed trees, or the others."""
        with_fixed_trees = self._with_fixed_trees
        return [
            each.reservation(self.now_s)
            for each in self.progress
            if each.admitted and (each.demand.id in with_fixed_trees) == on_fixed_trees
        ]

    def _beside_fixed(
        self, demands: Sequence[Demand]
    ) -> tuple[list[Tree], DeadlinePlanner, list[Demand]]:
        """Return the fixed trees that fit, a planner for what they leave, and the other demands."""
        network = self.world.network
        fixed = fixed_trees.fitting(network, demands, self.planner.fixed)
        fixed = policy.keep_running(fixed, self.running)
        left = network.after(fixed)
        with_fixed_trees = self._with_fixed_trees
        others = [demand for demand in demands if demand.id not in with_fixed_trees]
        running = policy.healthy(left, others, self.running)
        deadlines = DeadlinePlanner(replace(self.planner, fixed=()), left, running, self.setup_s)
        return fixed, deadlines, others

    def _runnable(self, trees: list[Tree]) -> list[Tree]:
        """Return the trees, or raise InputError if the back end cannot run a new one."""
        new = (replace(tree, id=f"for {tree.demand}") for tree in trees if not tree.id)
        check_rounds(self.backend, new)
        return trees
