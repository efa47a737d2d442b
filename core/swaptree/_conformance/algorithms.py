"""Trying an algorithm on small networks that are awkward in different ways."""

import itertools
import json
import random
from typing import Any

from swaptree._errors import SwaptreeError
from swaptree._planning.planner import plan
from swaptree._planning.plans import Plan
from swaptree._plugins.hooks import Algorithm
from swaptree._running.simulation import simulate
from swaptree._scenario.loading import load_quietly


def _case(rng: random.Random) -> dict[str, Any]:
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


def check_algorithm(algorithm: str | Algorithm, *, cases: int = 40, seed: int = 0) -> None:
    """Check an installed algorithm by its name, or an `Algorithm` that is not installed.

    It must serve two neighbours, and on random networks with tight limits it must not raise, must
    return only feasible trees, and must give the same plan twice. Its trees are also run.
    """
    rng = random.Random(seed)
    easy = {"network": {"chain": {"links": 1}}}
    for document in (easy, *(_case(rng) for _ in range(cases))):
        try:
            first = _checked_plan(algorithm, document)
            if document is easy and not first.trees:
                raise AssertionError("it finds no tree between two neighbours")
        except (SwaptreeError, AssertionError) as error:
            raise AssertionError(f"{error}\nScenario: {json.dumps(document)}") from error


def _checked_plan(algorithm: str | Algorithm, document: dict[str, Any]) -> Plan:
    scenario = load_quietly(document)
    first = plan(scenario, algorithm)
    for demand in first.demands:
        if (demand.reason or "").startswith(f"algorithm {first.algorithm!r} of plugin"):
            raise AssertionError(demand.reason)
    if plan(load_quietly(document), algorithm).trees != first.trees:
        raise AssertionError("it gives two different plans for the same input")
    simulate(scenario, 0.1, seed=0, plan=first)
    return first
