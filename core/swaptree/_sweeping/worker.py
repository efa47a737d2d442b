"""The process that runs cases, one at a time. Its argument is the descriptor of its connection.

It answers each job twice. The first answer is empty, and says that everything is imported and
compiled, so that the case's time limit can start. The second is the outcome.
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
from swaptree._sweeping.results import BASELINES

_RELEASE = importlib.metadata.version("swaptree")


def serve(connection: Connection) -> None:
    """Run the jobs that arrive, until the connection closes."""

    def send(message: dict[str, Any]) -> None:
        connection.send_bytes(json.dumps(message).encode())

    while True:
        try:
            job = json.loads(connection.recv_bytes())
        except EOFError:
            return
        missing = _what_is_missing(job)
        if missing:
            send({"unfit": missing})
            continue
        try:
            columns = _run_case(job, announce_ready=lambda: send({}))
            send({"status": "ok", **columns})
        except SwaptreeError as error:
            send({"status": "failed", "reason": str(error)})
        except Exception as error:
            send({"status": "failed", "reason": f"{type(error).__name__}: {error}"})


def _what_is_missing(job: Job) -> str | None:
    """Say what this installation lacks. That is no fault of the case, so it must become no row."""
    if job["release"] != _RELEASE:
        return f"it has swaptree {_RELEASE}, not {job['release']}"
    try:
        registry().get("algorithm", job["planning"]["algorithm"])
        backend_entry((job["simulate"] or {}).get("backend", "bell"))
    except InputError as error:
        return str(error)
    return None


def _run_case(job: Job, announce_ready: Callable[[], None]) -> dict[str, Any]:
    """Plan a case, simulate it if the sweep asks for that, and return its measured columns."""
    scenario = _scenario(job)
    planner = planner_for(scenario, **job["planning"])
    planner.prepare()
    if job["simulate"] is not None:
        PROTOCOLS[planner.protocol].compiled()
    announce_ready()
    # A plugin that draws from the global generators then gives the same row on any worker.
    random.seed(job["seed"])
    np.random.seed(job["seed"] % 2**32)
    plan = planner.plan(scenario, advised=False)
    columns = _plan_columns(plan)
    if job["simulate"] is not None:
        run = simulate(scenario, seed=job["seed"], plan=plan, **job["simulate"])
        columns |= _run_columns(run)
    return columns


def _scenario(job: Job) -> Scenario:
    """Load a job's scenario. The files that came with it are put in a temporary folder."""
    document = job["scenario"]
    if not job["files"]:
        return load_quietly(document)
    with tempfile.TemporaryDirectory(prefix="swaptree-") as folder:
        for key, content in job["files"].items():
            document[key] = key + Path(document[key]).suffix
            Path(folder, document[key]).write_bytes(content.encode("latin-1"))
        return load_quietly(document, folder=Path(folder))


def _plan_columns(plan: Plan) -> dict[str, Any]:
    """Return the columns that describe a plan. Means over its trees are weighted by rate."""

    def mean(values: list[float]) -> float | None:
        if not plan.rate_hz:
            return None
        return float(np.average(values, weights=[tree.rate_hz for tree in plan.trees]))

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
        "fairness_index": _jain_index([demand.rate_hz / demand.weight for demand in plan.demands]),
        "predicted_secret_key_rate_hz": plan.secret_key_rate_hz,
        "bound_hz": plan.bound_hz,
        "planning_s": round(plan.planning_s, 6),
        "notes": "; ".join(plan.scenario.notes),
        **{name: _sum_over_demands(plan, name) for name in BASELINES},
    }


def _sum_over_demands(plan: Plan, name: str) -> float | None:
    """Return the sum of one field of the demands, or None unless all of them have it."""
    values = [getattr(demand, name) for demand in plan.demands]
    if not values or None in values:
        return None
    return float(sum(values))


def _jain_index(shares: list[float]) -> float | None:
    """Return Jain's fairness index: 1 if all n shares are equal, and 1/n if one has everything."""
    squares = sum(share**2 for share in shares)
    if not squares:
        return None
    return sum(shares) ** 2 / (len(shares) * squares)


def _run_columns(run: Run) -> dict[str, Any]:
    """Return the columns that describe a simulation."""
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
