"""What `needs` and `place` share: running `tuned`, sampling trees, and writing the answer down."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from swaptree._errors import InputError
from swaptree._model.records import Demand, Limits
from swaptree._model.tree import Tree, key_rate_hz, mean_errors, mean_fidelity
from swaptree._network.network import Network
from swaptree._notes import kind_of
from swaptree._planning.planner import LEAST_EFFORT, planner_for
from swaptree._planning.plans import Plan, plain
from swaptree._plugins.hooks import Solution
from swaptree._progress import quietly
from swaptree._protocols.installation import installation_of
from swaptree._protocols.table import rules_of
from swaptree._reading.size_limits import check_limit
from swaptree._scenario import schema, uncertain
from swaptree._scenario.layout import Layout
from swaptree._scenario.loading import error_prefix, load_quietly
from swaptree._scenario.scenario import Scenario
from swaptree._studies.answers import Confirmed

MAX_DEMANDS = 12  # A study tunes all demands dozens of times, so more would take too long.
UNSEEN_SEED = 1_000_003  # No search uses this seed or any above it, so they confirm an answer.

_log = logging.getLogger("swaptree")


class Tuner:
    """The algorithm `tuned` with the user's options, for the demands of one scenario.

    Attributes:
        planner: The algorithm and its settings, without the scenario's fixed trees.
        effort: The user's option `effort`, which scales the whole study.
    """

    def __init__(
        self, scenario: Scenario, objective: str, options: Mapping[str, Any] | None
    ) -> None:
        self._scenario = scenario
        self.planner = replace(planner_for(scenario, "tuned", objective, options=options), fixed=())
        self.effort = float(self.planner.options["effort"])
        with error_prefix(scenario.name):
            _check_demands(scenario.demands)
        if scenario.trees or scenario.events:
            _log.warning(
                "%s: its trees and events are left out, since the design is free", scenario.name
            )

    def trees(self, network: Network, demands: Sequence[Demand], share: float) -> list[Tree]:
        """Tune trees for a network, with this share of the user's effort."""
        options = {**self.planner.options, "effort": max(share * self.effort, LEAST_EFFORT)}
        with quietly():
            return list(replace(self.planner, options=options).solve(network, demands).trees)

    def plan(self, layout: Layout, limits: Limits, trees: Sequence[Tree]) -> Plan:
        """Return the plan of a new scenario that has this hardware, and these trees as fixed ones.

        The scenario is written out and loaded again, so the plan is just what a user gets who
        saves the answer and runs it.
        """
        scenario = load_quietly(self._document(layout, limits, trees))
        scenario = replace(scenario, name=self._scenario.name)
        for note in scenario.notes:
            if kind_of(note) == "splicing" and note not in self._scenario.notes:
                _log.warning("%s: %s", scenario.name, note)
        with_trees = {tree.demand for tree in scenario.trees}
        served = [demand for demand in scenario.demands if demand.id in with_trees]
        planner = replace(self.planner, fixed=scenario.trees)
        found = planner.solve(scenario.network, served).trees
        named = [replace(tree, id=f"t{number}") for number, tree in enumerate(found, 1)]
        with quietly():
            return planner.describe(scenario, Solution(named), 0.0)

    def _document(self, layout: Layout, limits: Limits, trees: Sequence[Tree]) -> dict[str, Any]:
        """Return the user's scenario as a document, with other hardware, limits and trees."""
        hardware = uncertain.written_hardware(layout)
        has_damping = any("t1_s" in spec for spec in (hardware, *layout.nodes.values()))
        has_plain_rate = "dephasing_rate_hz" in hardware.keys() - layout.deviations.keys()
        if (
            "t2_s" in layout.forms
            and has_plain_rate
            and hardware["dephasing_rate_hz"] > 0
            and not has_damping
        ):
            hardware["t2_s"] = 1 / hardware.pop("dephasing_rate_hz")  # As the user wrote it.
        design_fields = schema.TreeSpec.__annotations__
        return self._scenario.to_dict() | {
            "events": [],
            "limits": asdict(limits),
            "nodes": list(layout.nodes.values()),
            "links": list(layout.links.values()),
            "hardware": hardware,
            "trees": [
                {name: value for name, value in plain(tree).items() if name in design_fields}
                for tree in trees
            ],
        }


def _check_demands(demands: Sequence[Demand]) -> None:
    """Refuse demands that a study cannot handle. Fixed trees find their demand by its ends."""
    if not demands:
        raise InputError("there are no demands: add one with --demand A B")
    check_limit(len(demands), MAX_DEMANDS, "demands")
    id_by_ends: dict[frozenset[str], str] = {}
    for demand in demands:
        ends = frozenset((demand.source, demand.destination))
        if ends in id_by_ends:
            raise InputError(
                f"demands {id_by_ends[ends]} and {demand.id} have the same ends: make them one"
            )
        id_by_ends[ends] = demand.id


@contextlib.contextmanager
def all_cores() -> Iterator[Executor]:
    """Give a pool of one thread for each core, whose waiting work is dropped on an interrupt."""
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


class SampleSize(NamedTuple):
    """How long a sample should be.

    A tall tree makes thousands of link pairs for each pair that it delivers, so a sample is sized
    by its work, within a range of delivered pairs.

    Attributes:
        work: About the number of link pairs and swaps to simulate.
        least: The fewest pairs to deliver, below which the sample says too little.
        most: The most pairs to deliver, above which it gains too little.
    """

    work: float
    least: int
    most: int

    def pairs_for(self, network: Network, tree: Tree) -> int:
        """Return the number of pairs that a sample of this tree should deliver."""
        link_rate_hz = rules_of(tree).link_rate_hz(installation_of(network, tree))
        link_pairs_each = link_rate_hz / (tree.rate_hz or 1e-99)
        # Links stand still for part of the time, which is taken to be half.
        work_each = 0.5 * link_pairs_each + len(tree.path)
        return int(min(max(self.work / work_each, self.least), self.most))


def confirmed(demands: Sequence[Demand], sampled: Sequence[Tree]) -> tuple[Confirmed, ...]:
    """Return what each demand got from these sampled trees."""
    results = []
    for demand in demands:
        own = [tree for tree in sampled if tree.demand == demand.id]
        result = Confirmed(
            id=demand.id,
            rate_hz=sum(tree.rate_hz for tree in own),
            fidelity=mean_fidelity(own),
            secret_key_rate_hz=key_rate_hz(own),
        )
        if result.rate_hz:
            bit_error, phase_error = mean_errors(own)
            result = replace(result, bit_error=bit_error, phase_error=phase_error)
        results.append(result)
    return tuple(results)
