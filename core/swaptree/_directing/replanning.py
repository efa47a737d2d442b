"""The re-planning schedule: which planning to ask for next, and what to do with each answer.

The package's docstring has the order of the steps, and the rules for an answer that comes late.
Each step remembers the version of the state that it last dealt with. It is due when the state has
a newer change than that.
"""

import functools
import math
from collections.abc import Mapping, Sequence

from swaptree._directing import policy
from swaptree._directing.messages import Answered, TaskKind
from swaptree._directing.planning_requests import Outlook, PlanningRequest
from swaptree._directing.progress import out_of_reach
from swaptree._directing.state import DirectorState
from swaptree._directing.tasks import PlanningTasks
from swaptree._model.tree import Tree

# A plugin that has failed will probably fail again on the same state. The wait before the next try
# doubles from the first value to the second, so that it neither spins nor is given up on.
_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 30.0


class _Backoff:
    """The wait after planning has failed. Any further change ends it at once."""

    def __init__(self, state: DirectorState) -> None:
        self._state = state
        self._next_wait_s = _FIRST_RETRY_S
        # The version of the state at the last failure, and the real time at which its wait ends.
        self._failed_at = 0
        self._until_s = -math.inf

    @property
    def until_s(self) -> float:
        """The real time of the next try, or minus infinity if nothing has failed on this state."""
        if self._state.changed_at > self._failed_at:
            return -math.inf
        return self._until_s

    @property
    def is_over(self) -> bool:
        return self.until_s <= self._state.now.wall_s

    def note_failure(self) -> None:
        self._failed_at = self._state.version
        self._until_s = self._state.now.wall_s + self._next_wait_s
        self._next_wait_s = min(2 * self._next_wait_s, _LONGEST_RETRY_S)

    def note_success(self) -> None:
        self._next_wait_s = _FIRST_RETRY_S


class ReplanningSchedule:
    """Takes the director from a change, through repair and re-plan, back to a settled state."""

    def __init__(self, state: DirectorState, tasks: PlanningTasks) -> None:
        self._state = state
        self._tasks = tasks
        self._backoff = _Backoff(state)
        # The reasons that the repair or the re-plan under way will list when it is installed.
        self._reasons: dict[TaskKind, list[str]] = {}
        # The demands whose deadlines the last re-plan found out of reach, which is said only once.
        self._out_of_reach: set[str] = set()

        # The version of the state that the last successful task of each kind worked on.
        self._replanned = 0
        self._tuned = 0
        self._explained = -1  # The trees that the director starts with need explaining too.
        # The value of `_replanned` when the explanation that is under way was asked for.
        self._being_explained = 0
        # Changes up to this version are in both the plan and the outlook. Clients wait for that.
        self._settled = 0

        # What each demand is predicted to get, or why it gets nothing.
        self.outlook: Outlook = {}
        # The installed trees that have been checked against a sample, by id.
        self.sampled: Mapping[str, Tree] = {}
        # Warnings about predictions are logged only for the first plan.
        self._has_warned = False

    @property
    def planned_version(self) -> int:
        """The version up to which all changes are in the plan and in the outlook."""
        return min(self._settled, self._state.changed_at)

    @property
    def due_s(self) -> float:
        """The real time at which there is next something to ask for."""
        if self._repair_is_due():
            return -math.inf
        # A first tuning is asked for as soon as the explanation comes, so only a retry has to wait.
        retuning = self._tuning_is_due() and self._backoff.until_s > -math.inf
        if self._replan_is_due() or retuning:
            return self._backoff.until_s
        return math.inf

    # What is due.

    def _is_settled(self) -> bool:
        return self._settled >= self._state.changed_at

    def _repair_is_due(self) -> bool:
        """Return whether a demand has lost a tree, and a repair would serve it sooner."""
        state = self._state
        if not state.is_live or self._tasks.is_under_way("repair"):
            return False
        if state.hit.isdisjoint(state.progress):
            return False
        # With no other tree, no plan under way and no deadline, a re-plan is just as quick.
        return (
            bool(state.installations)
            or self._tasks.is_under_way("replan")
            or any(each.admitted for each in state.progress.values())
        )

    def _replan_is_due(self) -> bool:
        """Return whether a change is not in the plan yet, and no plan is on its way."""
        if self._tasks.is_under_way("repair") or self._tasks.is_under_way("replan"):
            return False
        return self._state.changed_at > self._replanned

    def _explanation_is_due(self) -> bool:
        """Return whether the outlook is older than the installed trees or the last re-plan."""
        if self._tasks.is_under_way("explain"):
            return False
        if self._state.installed_at > self._explained:
            return True
        return self._replanned > self._settled and not self._is_settled()

    def _tuning_is_due(self) -> bool:
        """Return whether the stand-in has caught up, and the slow algorithm has not."""
        if not self._tasks.has_stand_in or self._tasks.is_under_way("tune"):
            return False
        return self._is_settled() and self._state.changed_at > self._tuned

    def _advice_is_due(self) -> bool:
        """Return whether all is settled, and a tree has not been checked against a sample."""
        if not self._is_settled() or self._tasks.is_under_way("advise"):
            return False
        return bool(self._state.installations.keys() - self.sampled.keys())

    # Asking.

    def ask_for_repair(self) -> None:
        """Start a repair, if one is due."""
        if self._repair_is_due():
            hit = frozenset(self._state.hit)
            self._take_changes("repair")
            self._tasks.start("repair", functools.partial(PlanningRequest.repair, hit=hit))

    def ask_for_replan(self) -> None:
        """Start a re-plan, if one is due."""
        if self._replan_is_due() and self._backoff.is_over:
            self._take_changes("replan")
            self._tasks.start("replan", PlanningRequest.replan)

    def ask_for_follow_ups(self) -> None:
        """Start what follows a plan in the service: explaining, tuning and advising."""
        if self._explanation_is_due():
            self._being_explained = self._replanned
            self._tasks.start("explain", PlanningRequest.explain)
        elif self._tuning_is_due() and self._backoff.is_over:
            self._tasks.start("tune", PlanningRequest.tune)
        if self._advice_is_due():
            work = functools.partial(
                PlanningRequest.advise, known=set(self.sampled), already_warned=self._has_warned
            )
            self._has_warned = True
            self._tasks.start("advise", work)

    def _take_changes(self, kind: TaskKind) -> None:
        """Make the repair or re-plan that is about to start responsible for the changes so far."""
        self._reasons[kind] = self._state.reasons
        self._state.reasons = []
        self._state.hit = set()

    # Answers.

    def on_plan(self, request: PlanningRequest, answer: Answered) -> None:
        """Install what is still sound of a repair or a re-plan."""
        state = self._state
        reasons = self._reasons.pop(answer.kind)
        has_new_network = request.world.scenario is not state.world.scenario
        if has_new_network or state.installed_at > request.version:
            # The answer is of no use. Its reasons go back, for the re-plan that is still due.
            state.reasons[:0] = [reason for reason in reasons if reason not in state.reasons]
            return

        trees, given_up = answer.result or (state.trees, ())
        if answer.kind == "replan" and answer.error:
            if reasons:  # A retry has no new reason, and its failure is not listed again.
                reasons.append(f"planning failed: {answer.error}")
            self._settled = request.version  # No client should wait for a plan that may never come.
            if state.changed_at <= request.version:
                self._backoff.note_failure()
        elif answer.kind == "replan":
            reasons += [out_of_reach(name) for name in given_up if name not in self._out_of_reach]
            self._out_of_reach = set(given_up)
            self._replanned = request.version
            self._tasks.planning_s = answer.seconds
            self._backoff.note_success()

        if state.changed_at > request.version:
            trees = self._still_sound(request, trees)
        reasons = reasons or self._reason_of_its_own(trees)
        if reasons:
            state.install(trees, reasons)

    def _reason_of_its_own(self, trees: Sequence[Tree]) -> list[str]:
        """Return any reason to install a re-plan whose changes a repair has listed already."""
        if self._state.installations.keys() - {tree.id for tree in trees}:
            return ["a fresh plan is better"]
        if not all(tree.id for tree in trees):
            return ["spare capacity was put to use"]
        return []

    def _still_sound(self, request: PlanningRequest, trees: Sequence[Tree]) -> list[Tree]:
        """Return what can be installed of a plan that was made before the latest changes."""
        state = self._state
        wanted = [
            tree
            for tree in trees
            if tree.demand in state.progress and (not tree.id or tree.id in state.installations)
        ]
        if state.endangered_at <= request.version:
            return wanted
        # Some of the plan may be unusable, so no running tree is given up for it.
        new = [tree for tree in wanted if not tree.id]
        remeasured = state.world.state.situation.remeasured_since(request.world.state.situation)
        return policy.healthy(state.world.network, state.demands, [*state.trees, *new], remeasured)

    def on_explanation(self, request: PlanningRequest, answer: Answered) -> None:
        """Take the new outlook, which lets waiting clients go on."""
        self._explained = request.version
        self._settled = max(self._settled, self._being_explained)
        self.outlook = answer.result or {}

    def on_tuning(self, request: PlanningRequest, answer: Answered) -> None:
        """Install the slow algorithm's plan, if it is better and nothing has happened meanwhile."""
        state = self._state
        if answer.error:
            if state.changed_at <= request.version:
                self._backoff.note_failure()
            return
        if state.version != request.version:
            return
        self._tuned = request.version
        trees, self.outlook = answer.result
        if trees is not None:
            state.install(trees, [f"{request.planner.entry.name} found a better plan"])
            self._explained = state.version  # The tuning brought its own outlook.

    def on_advice(self, request: PlanningRequest, answer: Answered) -> None:
        """Keep the sampled trees. After an error they count as sampled, so it does not recur."""
        checked = {tree.id: tree for tree in answer.result or request.running}
        checked |= self.sampled
        installed = self._state.installations
        self.sampled = {name: tree for name, tree in checked.items() if name in installed}
