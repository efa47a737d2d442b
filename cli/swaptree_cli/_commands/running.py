"""The commands that run a plan for a while: `simulate`, `emulate` and `demo`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from swaptree._progress import following
from swaptree_cli._commands import options
from swaptree_cli._commands.planning import plan_or_load
from swaptree_cli._commands.service import dashboard_option

if TYPE_CHECKING:
    from swaptree import Plan, Scenario
    from swaptree._planning.planner import Planner
    from swaptree._running.simulation import Settings

_run_options = options.group(
    "running",
    dict,
    duration_s=click.option(
        "--duration",
        "duration_s",
        type=options.SECONDS,
        metavar="S",
        help="Run for this much model time, which is the time in the simulated network, such as 90 "
        "or 2min. The default is 100 s, unless --pairs is given.",
    ),
    pairs=click.option(
        "--pairs", type=int, metavar="N", help="Stop when this many pairs have been delivered."
    ),
    seed=options.seed_option,
    backend=options.backend_option,
    saved=options.plan_option,
    deliveries=click.option(
        "--deliveries",
        type=options.FILE,
        metavar="FILE.csv",
        help="Write the time, the ends and the fidelity of each delivered pair to this file.",
    ),
)


def _prepare(
    scenario: Scenario,
    planning: dict[str, Any],
    output: options.Output,
    saved: Path | None,
    **running: Any,
) -> tuple[Planner, Plan, Settings]:
    """Check the flags and the output files, and only then spend time on a plan."""
    from swaptree._running.simulation import Settings, check_backend

    settings = Settings.checked(**running)
    options.check_writable(running["deliveries"])
    output.check_overwrites(scenario, saved, running["deliveries"])
    check_backend(scenario.network, settings.backend)
    planner, plan = plan_or_load(scenario, planning, saved)
    return planner, plan, settings


@click.command(
    epilog=options.scenario_epilog(
        "simulate topohub:topozoo/Restena --demand Ettelbruck Bettembourg --duration 1000 --seed 1"
    )
)
@options.scenario_options
@options.planning_options()
@_run_options
@options.output_options
def simulate(
    scenario: Scenario, planning: dict[str, Any], running: dict[str, Any], output: options.Output
) -> None:
    """Make a plan, and simulate it.

    The simulation runs in one process, as fast as it can. It reports the rate, the fidelity and the
    secret key rate that each demand got, beside the plan's predictions.
    """
    from swaptree._running.simulation import local_engine, run

    planner, plan, settings = _prepare(scenario, planning, output, **running)
    with following("simulating"):
        result = run(local_engine(settings.backend), planner, plan, settings)
    output.show(result)


@click.command(
    epilog=options.scenario_epilog(
        "emulate topohub:topozoo/Restena --demand Ettelbruck Bettembourg --duration 10 --speed 1"
    )
)
@options.scenario_options
@options.planning_options()
@_run_options
@click.option(
    "--speed",
    type=float,
    metavar="X",
    help="Run at X times real time. By default it runs as fast as it can.",
)
@click.option(
    "--processes",
    type=click.IntRange(1, 256),
    metavar="N",
    help="Share the nodes between N agent processes. By default each node has its own, unless "
    "there are more than 64 nodes.",
)
@options.output_options
def emulate(
    scenario: Scenario,
    planning: dict[str, Any],
    running: dict[str, Any],
    speed: float | None,
    processes: int | None,
    output: options.Output,
) -> None:
    """Make a plan, and run it on a process for each node.

    Each node is played by an agent: a process that emulates the node's hardware and talks to its
    neighbours over gRPC. With the same seed this delivers the same pairs as `simulate`, but it is
    far slower.
    """
    from swaptree_cli._launching.emulation import emulate

    planner, plan, settings = _prepare(scenario, planning, output, speed=speed, **running)
    with following("emulating"):
        result = emulate(planner, plan, settings, processes)
    output.show(result)


@click.command(epilog=options.example("demo", "demo --protocol pipelined --duration 30"))
@options.planning_options("fair", "priced")
@click.option(
    "--duration",
    "duration_s",
    type=options.SECONDS,
    default=12.0,
    show_default=True,
    metavar="S",
    help="Run for this many seconds.",
)
@options.seed_option
@dashboard_option
@options.output_options
def demo(
    planning: dict[str, Any],
    duration_s: float,
    seed: int | None,
    dashboard: str | None,
    output: options.Output,
) -> None:
    """Watch a controller and its agents recover from a failure.

    This starts a controller, and an agent process for each node of Restena, the research network of
    Luxembourg. Half-way through it kills one agent, and the traffic moves to other routes.
    """
    from swaptree._running.simulation import Settings
    from swaptree_cli._launching.demo import demonstrate

    settings = Settings.checked(duration_s, None, seed, "bell")
    output.show(demonstrate(planning, settings, dashboard))
