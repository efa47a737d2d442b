"""Runs a plan from start to end, on any engine.

The statistics need the run's duration before it starts. So a run to a number of pairs is made
twice. A first pass, which is compiled where it can be, only finds the time of the last pair.
"""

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
from swaptree._protocols.compiled import Rows
from swaptree._protocols.table import rules_of
from swaptree._running import deliveries as rows_file
from swaptree._running.conductor import Conductor
from swaptree._running.engines import Engine, KernelEngine, MachineEngine
from swaptree._running.results import Run
from swaptree._running.tally import Tally
from swaptree._scenario.scenario import Scenario

DEFAULT_DURATION_S = 100.0
_MAX_DURATION_S = 1e12
# A run to a number of pairs gives up when this many were predicted since the last one came.
_PATIENCE = 1000
_PACED_STEP_S = 0.1  # A run that is paced against the clock takes a step this often, in real time.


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
    """Plan a scenario and run it in this process.

    The scenario's events happen on the way, and each one that matters leads to a re-plan. The same
    scenario, settings and seed always give the same pairs.

    Args:
        scenario: The network, its demands and its events, from `load`.
        duration_s: The model time to run for, in seconds. With neither this nor `pairs`, it is 100.
        seed: The seed of all random numbers. By default one is drawn, and the result states it.
        pairs: The number of pairs, of all demands together, after which to stop. With
            `duration_s` too, the run ends at whichever comes first.
        backend: The name of the physics back end. "bell" is compiled, and by far the fastest.
        plan: A plan to run, in place of making one. Re-plans then use its algorithm and settings.
        algorithm: The algorithm that makes the plan, as for `plan`.
        objective: What the plan maximises, as for `plan`.
        protocol: How its trees run, as for `plan`.
        options: The algorithm's options, as for `plan`.
        throttled: Whether links attempt only as fast as their trees need, as for `plan`.
        deliveries: The path of a CSV file that gets a row for each pair.

    Returns:
        What each demand and each tree delivered, with confidence intervals.

    Raises:
        InputError: If an argument is out of range, the back end cannot model the scenario, or the
            given plan does not fit it.

    Examples:
        >>> import swaptree
        >>> scenario = swaptree.load("examples/long-chain.yaml")
        >>> run = swaptree.simulate(scenario, duration_s=1000, seed=1)
        >>> run.pairs, round(run.fidelity, 2)
        (1301, 0.95)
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
    """How long to run, and with what. The fields are the arguments of `simulate`.

    `speed` paces the run against the clock, in model seconds for each real second. `duration_s` is
    infinite if only `pairs` ends the run.
    """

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
        """Check a user's settings, and fill in the duration and the seed if they are missing."""
        if duration_s is not None and not 0 < duration_s <= _MAX_DURATION_S:
            raise InputError(f"duration: must be above 0 and at most 1e12 s, not {duration_s}")
        if pairs is not None and not (isinstance(pairs, numbers.Integral) and pairs >= 1):
            raise InputError(f"pairs: must be a whole number of at least 1, not {pairs}")
        if seed is not None and not (isinstance(seed, numbers.Integral) and 0 <= seed < 2**63):
            raise InputError(f"seed: must be a whole number from 0 to 2^63 - 1, not {seed}")
        if speed is not None and not 0 < speed < math.inf:
            raise InputError(f"speed: must be above 0, not {speed}")
        if duration_s is None:
            duration_s = math.inf if pairs else DEFAULT_DURATION_S
        if seed is None:
            seed = secrets.randbelow(2**31)
        return Settings(float(duration_s), pairs, int(seed), backend, deliveries, speed)


def check_backend(network: Network, backend: str) -> None:
    """Refuse a back end that cannot model the memories, and warn of what it approximates."""
    damped = next((n for n in network.nodes.values() if n.noise.t1_s < math.inf), None)
    chosen = backend_entry(backend).item
    if damped and chosen.averages_damping:
        logging.getLogger("swaptree").warning(
            "the back end %r takes t1_s as its Pauli average, which may be far off if qubits are "
            "stored for more than a tenth of t1_s; --backend qutip is exact",
            backend,
            extra={"once": True},
        )
    elif damped and not chosen.damping:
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
            backend,
            biased.a,
            biased.b,
            extra={"once": True},
        )


def compile_for(trees: Iterable[Tree]) -> None:
    """Compile these trees' kernels now, so that it does not count as the time of a run."""
    for tree in trees:
        rules_of(tree).compiled()


def local_engine(backend: str) -> Engine:
    """Return the fastest engine in this process for a back end."""
    if backend == "bell":
        return KernelEngine(load_physics(backend))
    return MachineEngine(load_physics(backend))


def run(
    engine: Engine,
    planner: Planner,
    plan: Plan,
    settings: Settings,
    processes: int | None = None,
) -> Run:
    """Run a plan on an engine. `planner` makes the re-plans, and `processes` is only reported."""
    may_replan = plan.scenario.events or any(demand.pairs for demand in plan.scenario.demands)
    if may_replan:
        planner.prepare()
    if settings.pairs or isinstance(engine, KernelEngine):
        compile_for(plan.trees)
    check_rounds(settings.backend, plan.trees)

    with _opened(settings.deliveries) as file:
        started_s = time.perf_counter()
        duration_s = settings.duration_s
        if settings.pairs:
            duration_s = _time_of_last_pair(planner, plan, settings)
        tally = Tally(plan, duration_s)
        conductor = Conductor(engine, planner, plan, settings.seed, settings.backend)
        for delivered in _paced_steps(conductor, duration_s, settings.speed, started_s):
            tally.follow(conductor.replans)
            tally.add(delivered)
            if file:
                rows_file.write_rows(file, tally.trees, delivered)
            words = f"{tally.pairs:,} pairs in {conductor.time_s:.4g} s"
            report_progress(conductor.time_s / duration_s, words)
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


def _paced_steps(
    conductor: Conductor, end_s: float, speed: float | None, started_s: float
) -> Iterator[dict[str, Rows]]:
    """Yield the conductor's steps. With a `speed`, each is held until the clock has caught up."""
    if not speed:
        yield from conductor.steps(end_s)
        return
    for delivered in conductor.steps(end_s, speed * _PACED_STEP_S):
        time.sleep(max(started_s + conductor.time_s / speed - time.perf_counter(), 0))
        yield delivered


def _time_of_last_pair(planner: Planner, plan: Plan, settings: Settings) -> float:
    """Return the model time at which a run to a number of pairs will end.

    Times depend on the physics only through the success of purification rounds. So the compiled
    `bell` finds the end for any back end, unless a tree turns out to have rounds.
    """
    for backend in dict.fromkeys(("bell", settings.backend)):
        conductor = Conductor(local_engine(backend), planner, plan, settings.seed, backend)
        end_s = _scouted(conductor, plan, settings)
        trees = (*plan.trees, *(tree for replan in conductor.replans for tree in replan.added))
        if not any(any(tree.rounds or ()) for tree in trees):
            break
    return end_s


def _scouted(conductor: Conductor, plan: Plan, settings: Settings) -> float:
    """Run until the last pair that is asked for, or until no more can come, and return the time."""
    missing = settings.pairs or 0
    # A step should not go far past the end, since all that work would be wasted.
    longest_s = math.inf
    if plan.rate_hz:
        longest_s = (missing + 10) / plan.rate_hz
    last_hope_s = 0.0  # The last horizon with a pair, or with an event still to come.
    for delivered in conductor.steps(settings.duration_s, longest_s):
        times_s = np.sort(np.concatenate([[], *(rows[:, 0] for rows in delivered.values())]))
        if len(times_s) >= missing:
            return float(times_s[missing - 1])
        missing -= len(times_s)
        if len(times_s) or conductor.events:
            last_hope_s = conductor.time_s
        rate_hz = sum(tree.rate_hz for tree in conductor.trees)
        is_hopeless = not rate_hz or (conductor.time_s - last_hope_s) * rate_hz > _PATIENCE
        if is_hopeless and not conductor.events and settings.duration_s == math.inf:
            break
    if conductor.time_s < settings.duration_s:
        logging.getLogger("swaptree").warning(
            "stopped %d pairs short of %d, because no more can come", missing, settings.pairs
        )
    return conductor.time_s


@contextlib.contextmanager
def _opened(path: str | os.PathLike[str] | None) -> Iterator[TextIO | None]:
    """Open the file of deliveries, if there is one, and write its header."""
    if path is None:
        yield None
        return
    # A file that cannot be opened is bad input. One that fails later, as on a full disk, is not.
    failure: type[SwaptreeError] = InputError
    try:
        with open(path, "w", encoding="utf-8", newline="") as file:
            failure = SwaptreeError
            file.write(rows_file.HEADER)
            yield file
    except OSError as error:
        raise failure(f"{os.fspath(path)}: cannot be written: {error.strerror}") from None
