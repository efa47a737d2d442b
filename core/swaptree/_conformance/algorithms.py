"""Tries an algorithm on small random networks that are awkward in different ways.

The planner already checks each tree that an algorithm returns. So most of the test is to give the
algorithm many chances to return a bad one: nodes with no memories, links that are too long, limits
that bind, and demands with no path.
"""

import itertools
import json
import math
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from swaptree._errors import SwaptreeError
from swaptree._notes import kind_of
from swaptree._planning.planner import plan, planner_for
from swaptree._planning.plans import Plan
from swaptree._plugins.hooks import Algorithm
from swaptree._plugins.registry import entries_for
from swaptree._running.simulation import simulate
from swaptree._scenario.loading import load_quietly

_LIGHT = {"light_speed_km_s": 200_000}
# Two equal demands that have to share the nodes A and R.
_FORK: dict[str, Any] = {
    "hardware": _LIGHT,
    "links": [{"a": "R", "b": name, "length_km": 10} for name in "ABC"],
    "demands": [{"source": "A", "destination": name} for name in "BC"],
}


def _case(rng: random.Random) -> dict[str, Any]:
    """Return a random scenario of up to eight nodes, which need not be connected."""
    names = [f"n{index}" for index in range(rng.randint(2, 8))]
    pairs = list(itertools.combinations(names, 2))
    links = rng.sample(pairs, rng.randint(1, min(len(pairs), 2 * len(names))))
    return {
        "nodes": [
            {
                "name": name,
                "memories": rng.choice([0, 1, 2, 3, 16, 16, 16, 16]),
                "attempt_time_s": rng.choice([25e-6, 50e-6, 200e-6]),
            }
            for name in names
        ],
        "links": [{"a": a, "b": b, "length_km": rng.choice([0, 3, 10, 25, 70])} for a, b in links],
        "hardware": {"swap_success": rng.choice([0.2, 0.4, 1])},
        "limits": {"max_links": rng.choice([1, 3, 64, 64]), "max_age_s": rng.choice([0.02, 2, 2])},
        "demands": [
            {"source": a, "destination": b}
            for a, b in (rng.sample(names, 2) for _ in range(rng.randint(1, 3)))
        ],
    }


def _with_targets(rng: random.Random, document: dict[str, Any]) -> dict[str, Any]:
    """Return the scenario with propagation delay, and with a fidelity or a rate for each demand."""
    targets = [{"min_fidelity": 0.98}, {"max_rate_hz": 3}, {"max_rate_hz": 3, "min_fidelity": 0.97}]
    demands = [demand | rng.choice(targets) for demand in document["demands"]]
    return document | {"demands": demands, "hardware": document["hardware"] | _LIGHT}


def check_algorithm(algorithm: str | Algorithm, *, cases: int = 40, seed: int = 0) -> None:
    """Check that an algorithm keeps the rules, as a plugin's own tests should.

    It must serve two neighbours. On random networks with tight limits, it must not raise, must
    return only trees that fit and run, and must give the same plan twice. With propagation delay
    and the objective "fair", it must keep `min_fidelity` and `max_rate_hz`, and its ITER form must
    share a node between two equal demands.

    Args:
        algorithm: The name of an installed algorithm, or an `Algorithm` that is not installed.
        cases: The number of random networks.
        seed: The seed from which they are drawn.

    Raises:
        AssertionError: If a check fails. The message has the scenario that shows it.

    Examples:
        >>> from swaptree.testing import check_algorithm
        >>> check_algorithm("shortest-path", cases=4)
    """
    rng = random.Random(seed)
    documents = [_case(rng) for _ in range(cases)]
    checks: list[tuple[Callable[[str | Algorithm, dict[str, Any]], object], dict[str, Any]]]
    checks = [(_check_easy, {"network": {"chain": {"links": 1}}})]
    checks += ((_checked_plan, document) for document in documents)
    checks += ((_check_targets, _with_targets(rng, each)) for each in [_FORK, *documents[::4]])
    for check, document in (*checks, (_check_sharing, _FORK)):
        try:
            check(algorithm, document)
        except (SwaptreeError, AssertionError) as error:
            raise AssertionError(f"{error}\nScenario: {json.dumps(document)}") from error


def _check_easy(algorithm: str | Algorithm, document: dict[str, Any]) -> None:
    if not _checked_plan(algorithm, document).trees:
        raise AssertionError("it finds no tree between two neighbours")


def _checked_plan(algorithm: str | Algorithm, document: dict[str, Any]) -> Plan:
    """Plan a scenario twice, run the plan briefly, and return it."""
    scenario = load_quietly(document)
    first = plan(scenario, algorithm)
    for demand in first.demands:
        if kind_of(demand.reason) == "plugin_error":
            raise AssertionError(demand.reason)
    if plan(load_quietly(document), algorithm).trees != first.trees:
        raise AssertionError("it gives two different plans for the same input")
    simulate(scenario, 0.1, seed=0, plan=first)
    return first


def _fair_plan(algorithm: str | Algorithm, document: dict[str, Any]) -> Plan:
    """Return the algorithm's plan for the objective "fair", by its ITER form if it has one."""
    scenario = load_quietly(document)
    planner = planner_for(scenario, algorithm, "fair")
    entry = entries_for(planner.entry.plugin, planner.entry.item)[-1]
    return replace(planner, entry=entry).plan(scenario, advised=False)


def _check_targets(algorithm: str | Algorithm, document: dict[str, Any]) -> None:
    """Check that every demand's `min_fidelity` and `max_rate_hz` hold."""
    for demand in _fair_plan(algorithm, document).demands:
        if (demand.fidelity or 1) < (demand.min_fidelity or 0) - 1e-6:
            raise AssertionError(
                f"{demand.id} gets a fidelity of {demand.fidelity}, under its least"
            )
        if demand.rate_hz > (demand.max_rate_hz or math.inf) * (1 + 1e-5):
            raise AssertionError(f"{demand.id} gets {demand.rate_hz} pairs a second, over its most")


def _check_sharing(algorithm: str | Algorithm, document: dict[str, Any]) -> None:
    """Check that two equal demands get about the same, unless one tree takes most memories."""
    scenario = load_quietly(document)
    if planner_for(scenario, algorithm).entry.item.solve:
        return
    fair = _fair_plan(algorithm, document)
    network = scenario.network
    left = network.after(fair.trees[:1])
    roomy = all(2 * left.memories(name) >= network.memories(name) for name in network.nodes)
    low_hz, high_hz = sorted(demand.rate_hz for demand in fair.demands)
    if roomy and low_hz < 0.5 * high_hz:
        raise AssertionError(f"under fair, equal demands get {low_hz} and {high_hz} pairs a second")
