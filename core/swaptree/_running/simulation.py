"""Running a plan from start to end, on any engine."""

import contextlib
import logging
import math
import numbers
import os
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np

from swaptree._errors import InputError, SwaptreeError
from swaptree._model.records import ObjectiveName
from swaptree._model.tree import PlannedProtocol, Tree
from swaptree._network.network import Network
from swaptree._planning.planner import Planner, planner_for
from swaptree._planning.plans import Plan
from swaptree._planning.saved import plan_on, planner_of
from swaptree._plugins.hooks import Algorithm
from swaptree._plugins.registry import backend_entry, check_rounds, load_physics, registry
from swaptree._progress import report_progress
from swaptree._protocols.table import rules_of
from swaptree._running import deliveries as rows_file
from swaptree._running.conductor import Conductor
from swaptree._running.engines import Engine, KernelEngine, MachineEngine
from swaptree._running.results import Run
from swaptree._running.tally import Tally
from swaptree._scenario.scenario import Scenario

DEFAULT_DURATION_S = 100.0
_MAX_DURATION_S = 1e12
_PATIENCE = 1000  # A run to a number of pairs gives up when this many were due and none came.


def simulate(
    scenario: Scenario,
    duration_s: float | None = None,
    seed: int | None = None,
    *,
    pairs: int | None = None,
    backend: str = "bell",
    plan: Plan | None = None,
    algorithm: str | Algorithm | None = None,
    objective: ObjectiveName = "total",
    protocol: PlannedProtocol = "waiting",
    options: Mapping[str, Any] | None = None,
    throttled: bool = True,
    deliveries: str | os.PathLike[str] | None = None,
) -> Run:
    """Plan, unless `plan` is given, and run in this process.

    The run ends after `duration_s` of model time or at the `pairs`th pair, whichever is first;
    with neither, after 100 s. With no `seed` it draws one. `deliveries` names a CSV file.
    """
    settings = Settings.checked(duration_s, pairs, seed, backend, deliveries)
    planner = planner_for(scenario, algorithm, objective, protocol, options, throttled)
    check_backend(scenario.network, backend)
    if plan is None:
        plan = planner.plan(scenario)
    else:
        plan = plan_on(scenario, plan)
        planner = planner_of(plan)
    return run(local_engine(backend), planner, plan, settings)


@dataclass(frozen=True, slots=True)
class Settings:
    """How long to run, and with what. `speed` paces the run against the wall clock."""

    duration_s: float
    pairs: int | None
    seed: int
    backend: str
    deliveries: str | os.PathLike[str] | None = None
    speed: float | None = None

    @staticmethod
    def checked(
        duration_s: float | None,
        pairs: int | None,
        seed: int | None,
        backend: str,
        deliveries: str | os.PathLike[str] | None = None,
        speed: float | None = None,
    ) -> "Settings":
        if duration_s is not None and not 0 < duration_s <= _MAX_DURATION_S:
            raise InputError(f"duration: must be above 0 and at most 1e12 s, not {duration_s}")
        if pairs is not None and not (isinstance(pairs, numbers.Integral) and pairs >= 1):
            raise InputError(f"pairs: must be a whole number of at least 1, not {pairs}")
        if seed is not None and not (isinstance(seed, numbers.Integral) and 0 <= seed < 2**63):
            raise InputError(f"seed: must be a whole number from 0 to 2^63 - 1, not {seed}")
        if speed is not None and not 0 < speed < math.inf:
            raise InputError(f"speed: must be above 0, not {speed}")
        duration_s = float(duration_s or (math.inf if pairs else DEFAULT_DURATION_S))
        seed = secrets.randbelow(2**31) if seed is None else int(seed)
        return Settings(duration_s, pairs, seed, backend, deliveries, speed)


def check_backend(network: Network, backend: str) -> None:
    damped = next((n for n in network.nodes.values() if n.noise.t1_s < math.inf), None)
    if not backend_entry(backend).item.damping and damped:
        able = [name for name, entry in registry().entries["backend"].items() if entry.item.damping]
        raise InputError(
            f"t1_s: node {damped.name!r} has amplitude damping, which the back end {backend!r} "
            f"cannot model; use {' or '.join(able)}"
        )
    biased = next((link for link in network.links if link.phase_bias), None)
    if biased and not hasattr(load_physics(backend), "create_diagonal"):
        logging.getLogger("swaptree").warning(
            "the back end %r has no method create_diagonal, so links such as %s - %s herald the "
            "Werner state of the same fidelity, which changes error rates and key; use --backend "
            "bell or qutip",
            *(backend, biased.a, biased.b),
            extra={"once": True},
        )


def compile_for(trees: Iterable[Tree]) -> None:
    """Compile now, so that a run's time is its own."""
    for tree in trees:
        rules_of(tree).compiled()


def local_engine(backend: str) -> Engine:
    return (KernelEngine if backend == "bell" else MachineEngine)(load_physics(backend))


def run(
    engine: Engine,
    planner: Planner,
    plan: Plan,
    settings: Settings,
    processes: int | None = None,
) -> Run:
    if plan.scenario.events or any(demand.pairs for demand in plan.scenario.demands):
        planner.prepare()
    if settings.pairs or isinstance(engine, KernelEngine):
        compile_for(plan.trees)
    check_rounds(settings.backend, plan.trees)
    with _opened(settings.deliveries) as file:
        started_s = time.perf_counter()
        duration_s = _time_of_last_pair(planner, plan, settings) if settings.pairs else None
        tally = Tally(plan, settings.duration_s if duration_s is None else duration_s)
        conductor = Conductor(engine, planner, plan, settings.seed, settings.backend)
        longest_s = settings.speed / 10 if settings.speed else math.inf
        for delivered in conductor.steps(tally.duration_s, longest_s):
            if settings.speed:
                time.sleep(
                    max(started_s + conductor.time_s / settings.speed - time.perf_counter(), 0)
                )
            tally.follow(conductor.replans)
            tally.add(delivered)
            if file:
                rows_file.write_rows(file, tally.trees, delivered)
            words = f"{tally.pairs:,} pairs in {conductor.time_s:.4g} s"
            report_progress(conductor.time_s / tally.duration_s, words)
        conductor.finish()
        elapsed_s = time.perf_counter() - started_s
    if conductor.events:
        logging.getLogger("swaptree").info(
            "the run ended before the event at %g s", conductor.events[0].at_s
        )
    outlook = plan.demands
    if conductor.replans:
        view = conductor.view
        outlook = planner.outlook(view.world.network, view.demands, conductor.trees)
    return tally.result(
        conductor.counts,
        {demand.id: demand.reason for demand in outlook},
        conductor.finite,
        seed=settings.seed,
        elapsed_s=elapsed_s,
        backend=settings.backend,
        processes=processes,
    )


def _time_of_last_pair(planner: Planner, plan: Plan, settings: Settings) -> float:
    """Only rounds make times depend on the physics. Without them the kernel can find the end."""
    for backend in dict.fromkeys(("bell", settings.backend)):
        conductor = Conductor(local_engine(backend), planner, plan, settings.seed, backend)
        end_s = _scouted(conductor, plan, settings)
        trees = (*plan.trees, *(tree for replan in conductor.replans for tree in replan.added))
        if not any(any(tree.rounds or ()) for tree in trees):
            break
    return end_s


def _scouted(conductor: Conductor, plan: Plan, settings: Settings) -> float:
    missing, latest_s = settings.pairs or 0, 0.0
    longest_s = (missing + 10) / plan.rate_hz if plan.rate_hz else math.inf
    for delivered in conductor.steps(settings.duration_s, longest_s):
        times = np.sort(np.concatenate([[], *(rows[:, 0] for rows in delivered.values())]))
        if len(times) >= missing:
            return float(times[missing - 1])
        missing -= len(times)
        if len(times) or conductor.events:
            latest_s = conductor.time_s
        rate_hz = sum(tree.rate_hz for tree in conductor.trees)
        hopeless = not rate_hz or (conductor.time_s - latest_s) * rate_hz > _PATIENCE
        if hopeless and not conductor.events and settings.duration_s == math.inf:
            break
    if conductor.time_s < settings.duration_s:
        logging.getLogger("swaptree").warning(
            "stopped %d pairs short of %d, because no more can come", missing, settings.pairs
        )
    return conductor.time_s


@contextlib.contextmanager
def _opened(path: str | os.PathLike[str] | None) -> Iterator[TextIO | None]:
    if path is None:
        yield None
        return
    failure: type[SwaptreeError] = InputError
    try:
        with open(path, "w", encoding="utf-8", newline="") as file:
            failure = SwaptreeError
            file.write(rows_file.HEADER)
            yield file
    except OSError as error:
        raise failure(f"{os.fspath(path)}: cannot be written: {error.strerror}") from None
