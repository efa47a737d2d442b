"""Which planning to ask for, and what to make of an answer, given what has happened since.

Each lane has at most one question under way, so a slow plan or a promise never holds up a repair.
Where answers come at once, there are only admissions and re-plans.
"""

import functools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

from swaptree._directing import policy
from swaptree._directing.messages import Answered, Asked, Lane, PlanningTask
from swaptree._directing.planning_requests import Outlook, PlanningRequest
from swaptree._directing.progress import Progress, out_of_reach
from swaptree._directing.state import DirectorState
from swaptree._directing.world import describe
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._planning.planner import Planner

_SETUP_S = 0.3  # From a demand's last pair until the next trees run, apart from planning.
_RETRY_S = (1.0, 30.0)  # After a plan that failed: the first wait, and the longest.


class _Open(NamedTuple):
    """A question under way, and how things stood when it was asked."""

    brief: PlanningRequest
    heard: int
    risks: int
    installs: int
    reasons: Sequence[str] = ()
    about: Asked | Demand | None = None


class ReplanningSchedule:
    """`heard` counts the changes that call for a plan, and `_risks` those that may undo one."""

    def __init__(self, books: DirectorState, planner: Planner, backend: str) -> None:
        self._books, self._planner, self._backend = books, planner, backend
        self._live = books.world.attached is not None
        self._open: dict[Lane, _Open] = {}
        self._reasons: list[str] = []
        self._lost: set[str] = set()  # The demands whose deadlines are out of reach.
        self.waiting: list[Asked] = []  # Clients' deadlines, the first of which is being decided.
        self.heard = self.planned = self._risks = 0
        self._covered = self._tuned = 0  # The changes that the plan knows of, and its tuning.
        self._explained, self._warned, self._retried = -1, False, False
        self._retry_s, self._backoff_s = -math.inf, _RETRY_S[0]
        self.planning_s = 0.0
        self.outlook: Outlook = {}
        self.sampled: Mapping[str, Tree] = {}

    @property
    def planner(self) -> Planner:
        return replace(self._planner, fixed=self._books.world.scenario.trees)

    def because(self, reason: str, risky: bool = False) -> None:
        self._reasons += [reason] * (reason not in self._reasons)
        self.heard, self._risks, self._retry_s = self.heard + 1, self._risks + risky, -math.inf

    @property
    def deciding(self) -> bool:
        return "admission" in self._open

    @property
    def _behind(self) -> bool:
        return self._covered < self.heard and self._open.keys().isdisjoint(("repair", "replan"))

    @property
    def due_s(self) -> float:
        """When it has something to ask, by the wall."""
        if self._repairable() or (self.waiting and not self.deciding):
            return -math.inf
        retuning = self._retry_s > -math.inf and self._untuned
        return self._retry_s if self._behind or retuning else math.inf

    @property
    def _untuned(self) -> bool:
        slow = self._live and self._planner.stand_in is not None
        return slow and self._tuned < self.heard == self.planned and "tune" not in self._open

    def _back_off(self) -> None:
        self._retry_s = self._books.now.wall_s + self._backoff_s
        self._backoff_s = min(2 * self._backoff_s, _RETRY_S[1])

    def _repairable(self) -> bool:
        """With nothing else running or under way, a re-plan is as quick as a repair."""
        books = self._books
        if not self._live or "repair" in self._open or books.hit.isdisjoint(books.progress):
            return False
        return (
            bool(books.installations)
            or "replan" in self._open
            or any(p.admitted for p in books.progress.values())
        )

    def ask(self, decidable: Demand | None) -> None:
        """`decidable` is a scenario's demand whose deadline can be decided now."""
        books, about = self._books, self.waiting[0] if self.waiting else decidable
        if self._repairable():
            hit, books.hit = frozenset(books.hit), set()
            self._ask(
                "repair", functools.partial(PlanningRequest.repair, hit=hit), self._taken_reasons()
            )
        if about and not self.deciding:
            demand = about.event.demand if isinstance(about, Asked) else about
            work = functools.partial(PlanningRequest.refusal, demand=cast(Demand, demand))
            self._ask("admission", work, about=about)
        if self._behind and self._retry_s <= books.now.wall_s and (self._live or not self.deciding):
            books.hit = set()
            self._ask("replan", PlanningRequest.replan, self._taken_reasons())
        if self._live:
            self._ask_later()

    def _ask_later(self) -> None:
        """For what follows a plan: its reasons, its tuning, and samples of its doubtful figures."""
        books, idle = self._books, self.planned == self.heard
        stale = self._explained < books.installs or self.planned < self._covered
        if stale and "explain" not in self._open:
            self._ask("explain", PlanningRequest.explain, heard=self._covered)
        elif self._untuned and self._retry_s <= books.now.wall_s:
            self._ask("tune", PlanningRequest.tune)
        if idle and "advise" not in self._open and books.installations.keys() - self.sampled.keys():
            known = {*self.sampled, *[""] * self._warned}
            self._warned = True
            self._ask("advise", functools.partial(PlanningRequest.advise, known=known))

    def _taken_reasons(self) -> list[str]:
        reasons, self._reasons = self._reasons, []
        return reasons

    def _ask(
        self,
        lane: Lane,
        work: Callable[[PlanningRequest], Any],
        reasons: Sequence[str] = (),
        about: Asked | Demand | None = None,
        heard: int | None = None,
    ) -> None:
        books, planner = self._books, self.planner
        if self._live and lane != "tune":
            planner = planner.stand_in or planner
        setup_s = (_SETUP_S + 2 * min(self.planning_s, 1.0)) * books.now.speed
        progress = list(books.progress.values())
        brief = PlanningRequest(
            books.world, planner, self._backend, progress, books.trees, books.now.model_s, setup_s
        )
        heard = self.heard if heard is None else heard
        self._open[lane] = _Open(brief, heard, self._risks, books.installs, reasons, about)
        books.out.tasks.append(PlanningTask(lane, functools.partial(work, brief)))

    def answered(self, answer: Answered) -> None:
        asked, books = self._open.pop(answer.kind), self._books
        if answer.error:
            books.log(logging.ERROR, "planning failed", step=answer.kind, cause=answer.error)
        if answer.kind in ("repair", "replan"):
            self._plan_came(asked, answer)
        elif answer.kind == "admission":
            self._decided(
                asked, f"planning failed: {answer.error}" if answer.error else answer.result
            )
        elif answer.kind == "explain":
            self._explained, self.planned = asked.installs, max(self.planned, asked.heard)
            self.outlook = answer.result or {}
        elif answer.kind == "advise":
            known = {**{t.id: t for t in answer.result or asked.brief.running}, **self.sampled}
            self.sampled = {
                name: tree for name, tree in known.items() if name in books.installations
            }
        elif answer.error and asked.heard == self.heard:
            self._back_off()
        elif (asked.heard, asked.installs) == (self.heard, books.installs):
            self._tuned, (trees, self.outlook) = asked.heard, answer.result
            if trees is not None:
                books.install(trees, [f"{self._planner.entry.name} found a better plan"])
                self._explained = books.installs

    def _plan_came(self, asked: _Open, answer: Answered) -> None:
        books, reasons, whole = self._books, list(asked.reasons), answer.kind == "replan"
        applied = asked.brief.world.scenario is not books.world.scenario
        if applied or asked.installs != books.installs:  # It is of no use, and is asked again.
            self._reasons[:0] = [reason for reason in reasons if reason not in self._reasons]
            return
        trees, lost = answer.result or (books.trees, None)
        if whole and answer.error:
            reasons += [f"planning failed: {answer.error}"] * bool(reasons)
            self.planned = asked.heard  # No client waits for a plan that may never come.
            if asked.heard == self.heard:
                self._back_off()
        elif whole:
            reasons += [out_of_reach(name) for name in lost or () if name not in self._lost]
            self._lost, self._covered, self._backoff_s = set(lost or ()), asked.heard, _RETRY_S[0]
            self.planning_s = answer.seconds
        trees = trees if asked.heard == self.heard else self._still_sound(asked, trees)
        stopping = books.installations.keys() - {tree.id for tree in trees}
        if not reasons and (stopping or not all(tree.id for tree in trees)):
            reasons = ["a fresh plan is better" if stopping else "spare capacity was put to use"]
        if reasons:
            books.install(trees, reasons)

    def _still_sound(self, asked: _Open, trees: Sequence[Tree]) -> list[Tree]:
        """A late plan, unless some of it is outdated. Then the running trees stay, and it adds."""
        books, measured = self._books, asked.brief.world.state.situation.measured
        remeasured = {
            key for key, _ in measured.items() ^ books.world.state.situation.measured.items()
        }
        wanted = [
            t
            for t in trees
            if t.demand in books.progress and (not t.id or t.id in books.installations)
        ]
        if asked.risks == self._risks:
            return wanted
        new = [tree for tree in wanted if not tree.id]
        return policy.healthy(books.world.network, books.demands, [*books.trees, *new], remeasured)

    def _decided(self, asked: _Open, refusal: str | None) -> None:
        books, about = self._books, asked.about
        # Room may have come free since a refusal was worked out, so it gets a second try.
        self._retried = bool(refusal) and asked.heard != self.heard and not self._retried
        if asked.risks != self._risks or self._retried:  # It is asked again.
            return
        if isinstance(about, Asked) and (demand := about.event.demand):
            self.waiting.remove(about)
            books.out.replies.append((about.ticket, refusal))
            if not refusal:
                books.add(Progress(demand, due_s=books.now.model_s + (demand.deadline_s or 0)))
                books.out.record.requests.append((about.request, demand.id))
                self.because(describe(about.event), risky=True)
        elif isinstance(about, Demand) and (before := books.progress.get(about.id)):
            due_s = None if refusal else books.now.model_s + (about.deadline_s or 0)
            books.mark(after := replace(before, due_s=due_s, refusal=refusal))
            self.because(after.describe(), risky=not refusal)
