"""The process that runs cases, one at a time. Its argument is the descriptor of its connection.

It answers each job twice: once when all is imported and compiled, then with the outcome.
"""

import importlib.metadata
import json
import logging
import random
import sys
import tempfile
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from swaptree._errors import InputError, SwaptreeError
from swaptree._planning.planner import planner_for
from swaptree._planning.plans import Plan
from swaptree._plugins.registry import backend_entry, registry
from swaptree._protocols.table import PROTOCOLS
from swaptree._running.results import Run
from swaptree._running.simulation import simulate
from swaptree._scenario.loading import load_quietly
from swaptree._scenario.scenario import Scenario
from swaptree._sweeping.cases import Job

_RELEASE = importlib.metadata.version("swaptree")


def serve(connection: Connection) -> None:
    def send(message: dict[str, Any]) -> None:
        connection.send_bytes(json.dumps(message).encode())

    while True:
        try:
            job = json.loads(connection.recv_bytes())
        except EOFError:
            return
        if lack := _lack(job):
            send({"unfit": lack})
            continue
        try:
            send({"status": "ok", **_measure(job, lambda: send({}))})
        except Exception as error:
            kind = "" if isinstance(error, SwaptreeError) else f"{type(error).__name__}: "
            send({"status": "failed", "reason": f"{kind}{error}"})


def _lack(job: Job) -> str | None:
    """What this installation lacks. That is no fault of the case, so it must not become a row."""
    if job["release"] != _RELEASE:
        return f"it has swaptree {_RELEASE}, not {job['release']}"
    try:
        registry().get("algorithm", job["planning"]["algorithm"])
        backend_entry((job["simulate"] or {}).get("backend", "bell"))
    except InputError as error:
        return str(error)
    return None


def _measure(job: Job, announce: Callable[[], None]) -> dict[str, Any]:
    scenario = _scenario(job)
    planner = planner_for(scenario, **job["planning"])
    planner.prepare()
    if job["simulate"] is not None:
        PROTOCOLS[planner.protocol].compiled()
    announce()
    # A plugin that draws from the global generators then gives the same row on any worker.
    random.seed(job["seed"])
    np.random.seed(job["seed"] % 2**32)
    plan = planner.plan(scenario, advised=False)
    if job["simulate"] is None:
        return _planned(plan)
    return _planned(plan) | _delivered(
        simulate(scenario, seed=job["seed"], plan=plan, **job["simulate"])
    )


def _scenario(job: Job) -> Scenario:
    document = job["scenario"]
    if not job["files"]:
        return load_quietly(document)
    with tempfile.TemporaryDirectory(prefix="swaptree-") as folder:
        for key, content in job["files"].items():
            document[key] = key + Path(document[key]).suffix
            Path(folder, document[key]).write_bytes(content.encode("latin-1"))
        return load_quietly(document, folder=Path(folder))


def _planned(plan: Plan) -> dict[str, Any]:
    def mean(of_trees: list[float]) -> float | None:
        weights = [tree.rate_hz for tree in plan.trees]
        return float(np.average(of_trees, weights=weights)) if plan.rate_hz else None

    shares = [demand.rate_hz / demand.weight for demand in plan.demands]
    squares = sum(share**2 for share in shares)
    return {
        "reason": next((demand.reason for demand in plan.demands if demand.reason), None),
        "objective": plan.objective,
        "protocol": plan.protocol,
        "throttled": plan.throttled,
        "demands_asked": len(plan.demands),
        "demands_served": sum(demand.reason is None for demand in plan.demands),
        "trees": len(plan.trees),
        "tree_links": mean([len(tree.leaf_depths) for tree in plan.trees]),
        "predicted_rate_hz": plan.rate_hz,
        "predicted_fidelity": mean([tree.fidelity for tree in plan.trees]),
        "smallest_rate_hz": min((demand.rate_hz for demand in plan.demands), default=None),
        "fairness_index": sum(shares) ** 2 / (len(shares) * squares) if squares else None,
        "predicted_secret_key_rate_hz": plan.secret_key_rate_hz,
        "bound_hz": plan.bound_hz,
        "planning_s": round(plan.planning_s, 6),
        "notes": "; ".join(plan.scenario.notes),
    }


def _delivered(run: Run) -> dict[str, Any]:
    return {
        "rate_hz": run.rate_hz,
        "rate_low_hz": run.rate_interval_hz[0],
        "rate_high_hz": run.rate_interval_hz[1],
        "fidelity": run.fidelity,
        "secret_key_rate_hz": sum(demand.secret_key_rate_hz for demand in run.demands),
        "pairs": run.pairs,
        "expired": sum(tree.expired for tree in run.trees),
        "duration_s": run.duration_s,
        "elapsed_s": round(run.elapsed_s, 6),
    }


if __name__ == "__main__":
    logging.getLogger("swaptree").disabled = True  # A row says all that its warnings would.
    serve(Connection(int(sys.argv[1])))
