"""What `needs` and `place` share: tuning a network, sampling trees, and writing the answer down."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import asdict, replace
from typing import Any

from swaptree._errors import InputError
from swaptree._model.records import Demand, Limits
from swaptree._model.tree import Tree, key_rate_hz, mean_fidelity
from swaptree._network.network import Network
from swaptree._notes import kind_of
from swaptree._planning.planner import Planner, planner_for
from swaptree._planning.plans import Plan, plain
from swaptree._plugins.hooks import Solution
from swaptree._progress import quietly
from swaptree._protocols.installation import installation_of
from swaptree._protocols.table import rules_of
from swaptree._reading.size_limits import check_limit
from swaptree._scenario import schema
from swaptree._scenario.layout import Layout
from swaptree._scenario.loading import error_prefix, load_quietly
from swaptree._scenario.scenario import Scenario
from swaptree._studies.answers import Confirmed

MAX_DEMANDS = 12
UNSEEN = 1_000_003  # No search uses this seed, or any above it.


class Tuner:
    """`tuned` with the user's options, for the demands of a scenario."""

    def __init__(
        self, scenario: Scenario, objective: str, options: Mapping[str, Any] | None
    ) -> None:
        self.planner: Planner = replace(
            planner_for(scenario, "tuned", objective, options=options), fixed=()
        )
        self.effort, self._scenario = float(self.planner.options["effort"]), scenario
        with error_prefix(scenario.name):
            _check(scenario.demands)
        if scenario.trees or scenario.events:
            logging.getLogger("swaptree").warning(
                "%s: its trees and events are left out, since the design is free", scenario.name
            )

    def trees(self, network: Network, demands: Sequence[Demand], effort: float) -> list[Tree]:
        """With this share of the user's effort."""
        options = {**self.planner.options, "effort": max(effort * self.effort, 0.01)}
        with quietly():
            return list(replace(self.planner, options=options).solve(network, demands).trees)

    def plan(self, layout: Layout, limits: Limits, trees: Sequence[Tree]) -> Plan:
        """Of a new scenario with these figures, in which the trees are fixed."""
        document = self._scenario.to_dict() | {"events": [], "limits": asdict(limits)}
        document |= {"nodes": [*layout.nodes.values()], "links": [*layout.links.values()]}
        document["hardware"] = hardware = dict(layout.hardware)
        damped = any("t1_s" in each for each in (hardware, *layout.nodes.values()))
        if "t2_s" in layout.forms and hardware["dephasing_rate_hz"] > 0 and not damped:
            hardware["t2_s"] = 1 / hardware.pop("dephasing_rate_hz")
        keys = schema.TreeSpec.__annotations__
        document["trees"] = [{k: v for k, v in plain(tree).items() if k in keys} for tree in trees]
        scenario = replace(load_quietly(document), name=self._scenario.name)
        for note in scenario.notes:
            if kind_of(note) == "splicing" and note not in self._scenario.notes:
                logging.getLogger("swaptree").warning("%s: %s", scenario.name, note)
        served = [d for d in scenario.demands if any(t.demand == d.id for t in scenario.trees)]
        planner = replace(self.planner, fixed=scenario.trees)
        found = planner.solve(scenario.network, served).trees
        named = [replace(tree, id=f"t{number}") for number, tree in enumerate(found, 1)]
        with quietly():
            return planner.describe(scenario, Solution(named), 0.0)


def _check(demands: Sequence[Demand]) -> None:
    if not demands:
        raise InputError("there are no demands: add one with --demand A B")
    check_limit(len(demands), MAX_DEMANDS, "demands")
    seen: dict[frozenset[str], str] = {}
    for demand in demands:
        if (
            other := seen.setdefault(frozenset((demand.source, demand.destination)), demand.id)
        ) != demand.id:
            raise InputError(f"demands {other} and {demand.id} have the same ends: make them one")


@contextlib.contextmanager
def all_cores() -> Iterator[Executor]:
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def affordable(network: Network, tree: Tree, link_pairs: float, least: int, most: int) -> int:
    """How many pairs a sample of this tree can have for about that much work."""
    each = rules_of(tree).link_rate_hz(installation_of(network, tree)) / (tree.rate_hz or 1e-99)
    return int(min(max(link_pairs / (0.5 * each + len(tree.path)), least), most))


def confirmed(demands: Sequence[Demand], sampled: Sequence[Tree]) -> tuple[Confirmed, ...]:
    owns = ((d.id, [tree for tree in sampled if tree.demand == d.id]) for d in demands)
    return tuple(
        Confirmed(
            id=name,
            rate_hz=sum(tree.rate_hz for tree in own),
            fidelity=mean_fidelity(own),
            secret_key_rate_hz=key_rate_hz(own),
        )
        for name, own in owns
    )
