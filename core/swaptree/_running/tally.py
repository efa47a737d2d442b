"""Gathers the deliveries of a run into its result."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from swaptree._directing.progress import Progress
from swaptree._model.frozen import Frozen
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._planning.plans import Plan
from swaptree._protocols.compiled import Rows
from swaptree._protocols.messages import Counts
from swaptree._running.results import DemandResult, Replan, Run, TreeResult
from swaptree._running.statistics import DemandSample, Sample


class Tally:
    """The statistics of every tree and every demand of one run.

    Attributes:
        duration_s: The model time that the run will last.
        pairs: The number of pairs so far.
        trees: Every tree that has run, by id, in the order of installation.
        demands: Every demand that the run will meet, by id, with its statistics.
    """

    def __init__(self, plan: Plan, duration_s: float) -> None:
        self._plan = plan
        self.duration_s = duration_s
        self.pairs = 0
        self.trees: dict[str, Tree] = {}
        # For each tree, its statistics, the time of its start, and that of its end.
        self._samples: dict[str, Sample] = {}
        self._starts_s: dict[str, float] = {}
        self._ends_s: dict[str, float] = {}
        self._replans: list[Replan] = []
        self.demands: dict[str, tuple[Demand, DemandSample]] = {}
        for demand in plan.scenario.demands:
            self.demands[demand.id] = (demand, DemandSample(duration_s, 0.0))
        for event in plan.scenario.events:
            if event.demand and event.at_s < duration_s:
                self.demands[event.demand.id] = (event.demand, DemandSample(duration_s, event.at_s))
        self._start(plan.trees, 0.0)

    def _start(self, trees: Iterable[Tree], time_s: float) -> None:
        for tree in trees:
            self.trees[tree.id] = tree
            self._samples[tree.id] = Sample(self.duration_s)
            self._starts_s[tree.id] = time_s
            self._ends_s[tree.id] = self.duration_s

    def follow(self, replans: Sequence[Replan]) -> None:
        """Take the list of all re-plans so far, and note the trees that the new ones changed."""
        for replan in replans[len(self._replans) :]:
            self._replans.append(replan)
            self._start(replan.added, replan.time_s)
            for name in replan.removed:
                self._ends_s[name] = replan.time_s

    def add(self, delivered: Mapping[str, Rows]) -> None:
        """Count one step's pairs, by tree. They must all be later than those of earlier steps."""
        by_demand = collections.defaultdict(list)
        for name, rows in delivered.items():
            if len(rows):
                self.pairs += len(rows)
                self._samples[name].add(rows)
                by_demand[self.trees[name].demand].append(rows)
        for name, parts in by_demand.items():
            rows = np.concatenate(parts)
            if len(parts) > 1:
                rows = rows[np.argsort(rows[:, 0], kind="stable")]
            _, sample = self.demands[name]
            sample.add(rows)

    def result(
        self,
        counts: Mapping[str, Counts],
        reasons: Mapping[str, str | None],
        finite: Mapping[str, Progress],
        **settings: Any,
    ) -> Run:
        """Return the finished run.

        Args:
            counts: The totals of each tree, by id.
            reasons: For each demand that ended with no tree, why.
            finite: The progress of each demand that asked for a number of pairs.
            **settings: The fields of `Run` that no delivery shows, such as the seed.
        """
        total = Sample(self.duration_s)
        trees = []
        trees_of: dict[str, list[TreeResult]] = collections.defaultdict(list)
        for name, sample in self._samples.items():
            total.merge(sample)
            result = self._tree_result(name, counts.get(name, Counts(name)))
            trees.append(result)
            trees_of[result.demand].append(result)
        demands = [
            self._demand_result(name, trees_of[name], reasons.get(name), finite.get(name))
            for name in self.demands
        ]
        return Run(
            **settings,
            duration_s=self.duration_s,
            plan=self._plan,
            **_measured(total, 0.0, self.duration_s),
            demands=tuple(demands),
            trees=tuple(trees),
            replans=tuple(self._replans),
        )

    def _tree_result(self, name: str, counts: Counts) -> TreeResult:
        """Return what one tree did."""
        start_s = self._starts_s[name]
        end_s = self._ends_s[name]
        return TreeResult(
            id=name,
            demand=self.trees[name].demand,
            start_s=start_s,
            end_s=end_s,
            **_measured(self._samples[name], start_s, end_s),
            link_pairs=counts.link_pairs,
            swaps=counts.swaps,
            purifications=counts.purifications,
            expired=counts.expired,
        )

    def _demand_result(
        self, name: str, trees: list[TreeResult], reason: str | None, progress: Progress | None
    ) -> DemandResult:
        """Return what one demand got from these trees, beside what they were predicted to give."""
        demand, sample = self.demands[name]
        progress = progress or Progress(demand)
        if progress.finished:
            reason = progress.refusal

        predicted_pairs = 0.0
        predicted_fidelity_sum = 0.0
        for result in trees:
            tree = self.trees[result.id]
            pairs = tree.rate_hz * (result.end_s - result.start_s)
            predicted_pairs += pairs
            predicted_fidelity_sum += pairs * tree.fidelity
        predicted_rate_hz = 0.0
        predicted_fidelity = None
        if predicted_pairs:
            predicted_rate_hz = predicted_pairs / self.duration_s
            predicted_fidelity = predicted_fidelity_sum / predicted_pairs

        measured = _measured(sample, 0.0, self.duration_s)
        waits_s = sample.waiting_time_s()
        bit_error, phase_error = sample.error_rates()
        qkd = self._plan.scenario.network.hardware.qkd
        key_hz, key_interval_hz = sample.key_rate(qkd, self.duration_s)
        return DemandResult(
            id=name,
            source=demand.source,
            destination=demand.destination,
            **measured,
            predicted_rate_hz=predicted_rate_hz,
            predicted_fidelity=predicted_fidelity,
            waiting_time_s=Frozen(waits_s) if waits_s else None,
            expired=sum(tree.expired for tree in trees),
            secret_key_rate_hz=key_hz,
            secret_key_rate_interval_hz=key_interval_hz,
            bit_error=bit_error,
            phase_error=phase_error,
            reason=reason,
            state=progress.state(has_tree=any(tree.end_s == self.duration_s for tree in trees)),
            done_s=progress.done_s,
            _series=sample.series(),
        )


def _measured(sample: Sample, start_s: float, end_s: float) -> dict[str, Any]:
    """Return the fields that the results of a tree, a demand and a run have in common."""
    rate_hz, interval_hz = sample.rate(start_s, end_s)
    return {
        "pairs": sample.pairs,
        "rate_hz": rate_hz,
        "rate_interval_hz": interval_hz,
        "fidelity": sample.fidelity,
        "fidelity_interval": sample.fidelity_interval(),
    }
