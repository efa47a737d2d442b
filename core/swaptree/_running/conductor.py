"""Taking an engine from one horizon to the next, with a director whose plans come at once."""

import math
from collections.abc import Iterator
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
from swaptree._protocols.messages import Counts
from swaptree._protocols.table import rules_of
from swaptree._running.engines import Engine

_MOST_PAIRS = 200_000  # In one step, which keeps memory flat however long the run is.


class Conductor:
    """Everything before a horizon is finished before anything after it starts."""

    def __init__(
        self, engine: Engine, planner: Planner, plan: Plan, seed: int, backend: str = "bell"
    ) -> None:
        check_rounds(backend, plan.trees)
        progress, trees = (
            list(map(Progress, plan.scenario.demands)),
            [(t, None) for t in plan.trees],
        )
        stored = messages.Stored(plan.scenario, NetworkState(), progress, trees, len(trees))
        self._engine, self._director = engine, Director(stored, planner, backend, seed)
        self.view, self.time_s, self._check_s = self._director.view, 0.0, 0.0
        self.replans: list[Replan] = []
        self.counts: dict[str, Counts] = {}  # Of the trees that have stopped.
        self.finite = {each.demand.id: each for each in progress if each.demand.pairs}
        # Only a degraded link can differ from the plan, so other runs need no reports.
        watched = any(event.kind == "degrade_link" for event in self.events)
        self._report_s = REPORT_S if watched else math.inf
        engine.change([], list(self.view.installations.values()), self.view.network, 0.0)

    @property
    def trees(self) -> list[Tree]:
        return [installation.tree for installation in self.view.installations.values()]

    @property
    def events(self) -> tuple[Event, ...]:
        """Those still to come."""
        return self.view.world.scenario.events[self.view.world.state.scripted :]

    def steps(self, end_s: float, longest_s: float = math.inf) -> Iterator[dict[str, Rows]]:
        """The deliveries of each step. With no end, it stops once nothing more can happen."""
        while self.time_s < end_s:
            if self.time_s >= min(self._check_s, self._report_s):
                self._react()
            links_hz = [
                rules_of(installation.tree).link_rate_hz(installation)
                for installation in self.view.installations.values()
            ]
            rate_hz = sum(map(min, links_hz, (tree.rate_hz for tree in self.trees)))
            load_hz = max(sum(links_hz) / self._engine.stride, rate_hz / _MOST_PAIRS)
            horizon_s = min(
                end_s,
                self.time_s + min(longest_s, 1 / load_hz if load_hz else math.inf),
                self._report_s if self.view.installations else math.inf,
                self._check_s,
            )
            if horizon_s == math.inf:
                return
            rows = self._engine.advance(horizon_s)
            self.finite |= {
                p.demand.id: p for p in pair_counts.trimmed(self.finite, self.trees, rows)
            }
            self.time_s = horizon_s
            yield rows

    def finish(self) -> None:
        for name, each in self.finite.items():
            if (
                name in self.view.progress
                and each.admitted
                and each.reservation(self.time_s).within_s <= 0
            ):
                self.finite[name] = replace(each, overdue=True)
        self.counts |= self._engine.counts(self.time_s)

    def _react(self) -> None:
        before, news = self.view.installations, list[messages.Input]()
        if self.time_s >= self._report_s:
            self._report_s = (math.floor(self.time_s / REPORT_S) + 1) * REPORT_S
            counts = self._engine.counts(self.time_s)
            news.append(messages.Counted([counts[name]._replace(tree=name) for name in before]))
        live = [self.finite[name] for name in self.view.progress if name in self.finite]
        news += (messages.Progressed(live), messages.Tick())
        for each in news:
            effects = self._director.step(messages.Now(self.time_s), each)
            news += (messages.Answered(ask.kind, ask.work()) for ask in effects.tasks)
            self.replans += (listed.replan for listed in effects.record.listed)
            added = (Progress(demand) for demand in effects.record.added if demand.pairs)
            self.finite |= {each.demand.id: each for each in (*added, *effects.record.marked)}
        self.view = view = self._director.view
        for name in before.keys() & view.installations.keys():
            for link, success in enumerate(view.installations[name].successes):
                if success != before[name].successes[link]:
                    self._engine.retune(name, link, success, self.time_s)
        if self.replans and self.replans[-1].time_s == self.time_s:
            removed = [name for name in before if name not in view.installations]
            counts = self._engine.counts(self.time_s) if removed else {}
            self.counts |= {name: counts[name] for name in removed}
            installations = [
                installation
                for name, installation in view.installations.items()
                if name not in before
            ]
            self._engine.change(removed, installations, view.network, self.time_s)
        self._check_s = pair_counts.next_check_s(view.progress.values(), self.trees, self.time_s)
        self._check_s = min([self._check_s, *(event.at_s for event in self.events[:1])])
