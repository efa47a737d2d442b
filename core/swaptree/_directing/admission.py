"""Admission control: a demand with a deadline gets no trees until its deadline is admitted.

Deadlines are decided one at a time, because each admitted one takes capacity from the next. They
come from two places. A client's demand waits here, and joins the state only if it is admitted. A
scenario's own demand is in the state from the start, as `undecided`, and is marked as missed if it
is refused. `deadlines` does the forecast itself.
"""

import functools
from dataclasses import replace

from swaptree._directing.messages import Answered, Asked
from swaptree._directing.planning_requests import PlanningRequest
from swaptree._directing.progress import Progress
from swaptree._directing.state import DirectorState
from swaptree._directing.tasks import PlanningTasks
from swaptree._directing.world import describe
from swaptree._model.records import Demand


class Admission:
    """Decides when to ask whether a deadline can be met, and acts on the answer."""

    def __init__(self, state: DirectorState, tasks: PlanningTasks) -> None:
        self._state = state
        self._tasks = tasks
        # The clients' calls that wait for a decision, each with its demand. The oldest is first.
        self.waiting: list[tuple[Asked, Demand]] = []
        # What the task under way is deciding: a demand, and the client's call if there is one.
        self._deciding: tuple[Asked | None, Demand] | None = None
        # Whether the last answer was a refusal that is being given a second try.
        self._is_second_try = False

    @property
    def is_deciding(self) -> bool:
        return self._deciding is not None

    def ask(self, scenario_demand: Demand | None) -> None:
        """Start on the next deadline: a client's, or else this one of the scenario's."""
        if self.is_deciding:
            return
        if self.waiting:
            self._deciding = self.waiting[0]
        elif scenario_demand:
            self._deciding = (None, scenario_demand)
        else:
            return
        _, demand = self._deciding
        self._tasks.start("admission", functools.partial(PlanningRequest.refusal, demand=demand))

    def on_answer(self, request: PlanningRequest, answer: Answered) -> None:
        """Admit or refuse the deadline. If the answer is outdated, `ask` will ask again."""
        assert self._deciding is not None
        call, demand = self._deciding
        self._deciding = None
        refusal: str | None = answer.result
        if answer.error:
            refusal = f"planning failed: {answer.error}"

        # Capacity may have come free since a refusal was worked out. It gets only one more try,
        # so that a busy network cannot keep a client waiting for ever.
        has_changed = self._state.changed_at > request.version
        self._is_second_try = bool(refusal) and has_changed and not self._is_second_try
        if self._is_second_try or self._state.endangered_at > request.version:
            return
        if call:
            self._answer_client(call, demand, refusal)
        else:
            self._mark_scenario_demand(demand, refusal)

    def _due_s(self, demand: Demand) -> float:
        """Return the model time by which a deadline that is admitted now must be met."""
        return self._state.now.model_s + (demand.deadline_s or 0)

    def _answer_client(self, call: Asked, demand: Demand, refusal: str | None) -> None:
        """Reply to a client, and add its demand unless that is refused."""
        state = self._state
        self.waiting.remove((call, demand))
        state.effects.replies.append((call.ticket, refusal))
        if refusal:
            return
        state.add_demand(Progress(demand, due_s=self._due_s(demand)))
        state.effects.record.requests.append((call.request, demand.id))
        state.call_for_plan(describe(call.event), risky=True)

    def _mark_scenario_demand(self, demand: Demand, refusal: str | None) -> None:
        """Store the decision on one of the scenario's own demands."""
        progress = self._state.progress.get(demand.id)
        if progress is None:  # It was removed while it was being decided.
            return
        if refusal:
            progress = replace(progress, due_s=None, refusal=refusal)
        else:
            progress = replace(progress, due_s=self._due_s(demand), refusal=None)
        self._state.mark_demand(progress)
        self._state.call_for_plan(progress.describe(), risky=not refusal)
