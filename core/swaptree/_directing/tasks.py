"""The planning tasks that the director has handed to its driver, and not had back yet."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from swaptree._directing.messages import PlanningTask, TaskKind
from swaptree._directing.planning_requests import PlanningRequest
from swaptree._directing.state import DirectorState
from swaptree._planning.planner import Planner

# In the service, this much real time passes between one demand's last pair and the start of the
# next trees, apart from planning: the pair has to be reported, and the agents have to accept.
_HANDOVER_S = 0.3
# A deadline allows for two plans as slow as the last, because one may be under way already. One
# very slow plan should not make every later deadline look hopeless, so each counts as at most this.
_LONGEST_PLAN_S = 1.0


class PlanningTasks:
    """Starts planning tasks, at most one of each kind, and remembers the request of each."""

    def __init__(self, state: DirectorState, planner: Planner, backend: str) -> None:
        self._state = state
        self._planner = planner
        self._backend = backend
        self._under_way: dict[TaskKind, PlanningRequest] = {}
        # The real time that the last re-plan took.
        self.planning_s = 0.0

    @property
    def planner(self) -> Planner:
        """The user's planner, with the fixed trees of the network that now applies."""
        return replace(self._planner, fixed=self._state.world.scenario.trees)

    @property
    def has_stand_in(self) -> bool:
        """Whether the user's algorithm is so slow that a quick one does all but the tuning."""
        return self._state.is_live and self._planner.entry.item.stand_in is not None

    def is_under_way(self, kind: TaskKind) -> bool:
        return kind in self._under_way

    def start(self, kind: TaskKind, work: Callable[[PlanningRequest], Any]) -> None:
        """Ask the driver to run `work` on a snapshot of the present state."""
        state = self._state
        planner = self.planner
        if self.has_stand_in and kind != "tune":
            planner = planner.stand_in or planner
        setup_wall_s = _HANDOVER_S + 2 * min(self.planning_s, _LONGEST_PLAN_S)
        request = PlanningRequest(
            world=state.world,
            planner=planner,
            backend=self._backend,
            progress=list(state.progress.values()),
            running=state.trees,
            now_s=state.now.model_s,
            setup_s=setup_wall_s * state.now.speed,
            version=state.version,
        )
        self._under_way[kind] = request
        state.effects.tasks.append(PlanningTask(kind, functools.partial(work, request)))

    def finish(self, kind: TaskKind) -> PlanningRequest:
        """Note that the task of this kind has been answered, and return its request."""
        return self._under_way.pop(kind)
