"""Takes an engine from one horizon to the next, and drives the director in between.

Everything before a horizon is finished before anything after it starts. Each scripted event, each
report of counts and each look at a finite demand falls on a horizon. Planning takes no model time:
the director's tasks are answered at once.
"""

import collections
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from swaptree._directing import messages, pair_counts
from swaptree._directing.director import Director
from swaptree._directing.messages import Replan
from swaptree._directing.monitor import REPORT_S
from swaptree._directing.progress import Progress
from swaptree._directing.world import NetworkState
from swaptree._model.records import Event
from swaptree._model.tree import Tree
from swaptree._planning.planner import Planner
from swaptree._planning.plans import Plan
from swaptree._plugins.registry import check_rounds
from swaptree._protocols.compiled import Rows
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts
from swaptree._protocols.table import rules_of
from swaptree._running.engines import Engine

_MOST_PAIRS = 200_000  # About the most in one step, so that a long run needs no more memory.


class Conductor:
    """One run of a plan on an engine.

    Attributes:
        view: The director's view after its last step.
        time_s: The last horizon.
        replans: The re-plans so far.
        counts: The totals of the trees that have stopped, by id. After `finish`, it has all trees.
        finite: The progress of each demand that asks for a number of pairs, by id. Unlike the
            director, it keeps those that have finished.
    """

    def __init__(
        self, engine: Engine, planner: Planner, plan: Plan, seed: int, backend: str = "bell"
    ) -> None:
        check_rounds(backend, plan.trees)
        progress = [Progress(demand) for demand in plan.scenario.demands]
        trees = [(tree, None) for tree in plan.trees]
        stored = messages.Stored(plan.scenario, NetworkState(), progress, trees, len(trees))
        self._engine = engine
        self._director = Director(stored, planner, backend, seed)
        self.view = self._director.view
        self.time_s = 0.0
        self.replans: list[Replan] = []
        self.counts: dict[str, Counts] = {}
        self.finite = {each.demand.id: each for each in progress if each.demand.pairs}
        # The model time of the next event, or of the next look at a finite demand.
        self._check_s = 0.0
        # The model time of the next report of the links' counts. Only a degraded link can differ
        # from the plan, so other runs need no reports.
        self._report_s = math.inf
        if any(event.kind == "degrade_link" for event in self.events):
            self._report_s = REPORT_S
        engine.change([], list(self.view.installations.values()), self.view.network, 0.0)

    @property
    def trees(self) -> list[Tree]:
        """The trees that are running."""
        return [installation.tree for installation in self.view.installations.values()]

    @property
    def events(self) -> tuple[Event, ...]:
        """The scenario's events that are still to come."""
        return self.view.world.scenario.events[self.view.world.state.scripted :]

    def steps(self, end_s: float, longest_s: float = math.inf) -> Iterator[dict[str, Rows]]:
        """Run up to `end_s` in steps of at most `longest_s`, and yield each step's pairs by tree.

        With no end, it stops once nothing more can happen.
        """
        while self.time_s < end_s:
            if self.time_s >= min(self._check_s, self._report_s):
                self._react()
            step_s = min(longest_s, self._comfortable_step_s())
            horizon_s = min(end_s, self.time_s + step_s, self._check_s)
            if self.view.installations:
                horizon_s = min(horizon_s, self._report_s)
            if horizon_s == math.inf:
                return
            rows = self._engine.advance(horizon_s)
            for progress in pair_counts.trimmed(self.finite, self.trees, rows):
                self.finite[progress.demand.id] = progress
            self.time_s = horizon_s
            yield rows

    def _comfortable_step_s(self) -> float:
        """Return the model time in which the trees give neither too much work nor too many rows."""
        link_pairs_hz = 0.0
        pairs_hz = 0.0
        for installation in self.view.installations.values():
            links_hz = rules_of(installation.tree).link_rate_hz(installation)
            link_pairs_hz += links_hz
            pairs_hz += min(links_hz, installation.tree.rate_hz)  # Its links may have degraded.
        steps_hz = max(link_pairs_hz / self._engine.stride, pairs_hz / _MOST_PAIRS)
        if not steps_hz:
            return math.inf
        return 1 / steps_hz

    def finish(self) -> None:
        """Mark the deadlines that fall on the very end of the run, and collect all counts."""
        for name, each in self.finite.items():
            is_live = name in self.view.progress
            if is_live and each.admitted and each.reservation(self.time_s).within_s <= 0:
                self.finite[name] = replace(each, overdue=True)
        self.counts |= self._engine.counts(self.time_s)

    def _react(self) -> None:
        """Tell the director what has happened, and make the engine run what it decides."""
        before = self.view.installations
        self._drive_director(self._inputs())
        self.view = self._director.view
        self._degrade_links(before)
        if self.replans and self.replans[-1].time_s == self.time_s:
            self._change_trees(before)
        self._check_s = pair_counts.next_check_s(
            self.view.progress.values(), self.trees, self.time_s
        )
        if event := self.view.world.next_scripted_event:
            self._check_s = min(self._check_s, event.at_s)

    def _inputs(self) -> list[messages.Input]:
        """Return the links' counts if they are due, the demands' progress, and a tick."""
        inputs: list[messages.Input] = []
        if self.time_s >= self._report_s:
            self._report_s = (math.floor(self.time_s / REPORT_S) + 1) * REPORT_S
            counts = self._engine.counts(self.time_s)
            reports = [counts[name]._replace(tree=name) for name in self.view.installations]
            inputs.append(messages.Counted(reports))
        live = [self.finite[name] for name in self.view.progress if name in self.finite]
        return [*inputs, messages.Progressed(live), messages.Tick()]

    def _drive_director(self, inputs: list[messages.Input]) -> None:
        """Feed the director these inputs, and the answers to its tasks, until it has no more."""
        queue = collections.deque(inputs)
        while queue:
            effects = self._director.step(messages.Now(self.time_s), queue.popleft())
            for task in effects.tasks:
                queue.append(messages.Answered(task.kind, task.work()))
            self.replans += [listed.replan for listed in effects.record.listed]
            for demand in effects.record.added:
                if demand.pairs:
                    self.finite[demand.id] = Progress(demand)
            for progress in effects.record.marked:
                self.finite[progress.demand.id] = progress

    def _degrade_links(self, before: Mapping[str, Installation]) -> None:
        """Tell the engine of each link of a running tree whose true success has changed."""
        for name in before.keys() & self.view.installations.keys():
            for link, success in enumerate(self.view.installations[name].successes):
                if success != before[name].successes[link]:
                    self._engine.retune(name, link, success, self.time_s)

    def _change_trees(self, before: Mapping[str, Installation]) -> None:
        """Stop the trees that a re-plan removed, keeping their counts, and start the new ones."""
        after = self.view.installations
        removed = [name for name in before if name not in after]
        if removed:
            counts = self._engine.counts(self.time_s)
            self.counts |= {name: counts[name] for name in removed}
        added = [installation for name, installation in after.items() if name not in before]
        self._engine.change(removed, added, self.view.network, self.time_s)
