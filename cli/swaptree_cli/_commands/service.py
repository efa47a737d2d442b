"""The commands that run the long-lived service: `controller`, `agent` and `certs`."""

from __future__ import annotations

import logging
import os
import re
import signal
from collections.abc import Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from swaptree._errors import InputError
from swaptree_cli._commands import options

if TYPE_CHECKING:
    from swaptree import Scenario
    from swaptree_controller._service import Service

ADDRESS = "127.0.0.1:50051"

controller_option = click.option(
    "--controller",
    "address",
    default=ADDRESS,
    show_default=True,
    metavar="HOST:PORT",
    help="Connect to the controller at this address.",
)
tls_option = click.option(
    "--tls",
    type=options.FILE,
    metavar="FOLDER",
    help="Use mutual TLS, with this folder of certificates from `swaptree certs`.",
)
dashboard_option = click.option(
    "--dashboard", metavar="HOST:PORT", help="Serve a live web page of the network at this address."
)
_insecure_option = click.option(
    "--insecure",
    is_flag=True,
    help="Allow addresses other than this machine's loopback without TLS. Anyone who can reach "
    "them can then use them.",
)


def _until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run a service, with logs as JSON, until it ends or SIGINT or SIGTERM cancels it."""
    import asyncio
    import contextlib

    from swaptree_cli._logs import log_as_json

    async def run() -> None:
        task = asyncio.ensure_future(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    log_as_json()
    asyncio.run(run())


@click.command(
    epilog=options.scenario_epilog("controller topohub:topozoo/Restena --state restena.db")
)
@options.scenario_options
@click.option(
    "--listen",
    default=ADDRESS,
    show_default=True,
    metavar="HOST:PORT",
    help="Accept agents and clients at this address. Port 0 takes any free port.",
)
@click.option(
    "--state",
    type=options.FILE,
    default="swaptree.db",
    show_default=True,
    help="Keep the demands, the trees and the deliveries in this database. If it exists, the "
    "controller goes on from where it stopped.",
)
@options.planning_options("fair", "priced")
@options.seed_option
@options.backend_option
@click.option(
    "--speed",
    default=1.0,
    show_default=True,
    metavar="X",
    help="Run model time, which is the time in the emulated network, at X times real time.",
)
@click.option("--metrics", metavar="HOST:PORT", help="Serve Prometheus metrics at this address.")
@dashboard_option
@click.option(
    "--keep-deliveries",
    type=click.IntRange(1, 2**62),
    metavar="N",
    help="Keep only the newest N delivered pairs in the database. By default all are kept.",
)
@tls_option
@_insecure_option
def controller(
    scenario: Scenario,
    planning: dict[str, Any],
    state: Path,
    metrics: str | None,
    tls: Path | None,
    insecure: bool,
    **settings: Any,
) -> None:
    """Run the controller of a network until it is stopped.

    The controller takes demands, plans swapping trees, installs them on the nodes' agents, and
    plans again when something fails. It prints its address once it listens. Start the agents with
    `swaptree agent`, and add demands with `swaptree ctl`.
    """
    from swaptree._planning.planner import planner_for
    from swaptree._running.simulation import Settings
    from swaptree_controller._service import listening
    from swaptree_proto._transport import CONTROLLER, Security, is_loopback, split

    # Bad flags are refused before the database is touched.
    Settings.checked(None, None, settings["seed"], settings["backend"], speed=settings["speed"])
    planner = planner_for(scenario, **planning)
    security = Security.read(tls, insecure)
    if not security.has_role(CONTROLLER):
        raise InputError(f"--tls {tls}: this is not the controller's certificate")
    if metrics:
        host, _ = split(metrics)
        if not is_loopback(host) and not insecure:
            raise InputError(f"--metrics {metrics}: metrics have no TLS, so this needs --insecure")

    async def serve() -> None:
        async with listening(scenario, planner, state, security=security, **settings) as service:
            _announce(service, _start_metrics(service, metrics))
            await service.run()

    _until_signalled(serve())


def _start_metrics(service: Service, address: str | None) -> str | None:
    """Serve metrics if an address is given, and return the address that was bound."""
    if not address:
        return None
    from swaptree_controller._clients.metrics import serve_metrics

    return serve_metrics(lambda: service.controller.view, service.controller.ledger, address)


def _announce(service: Service, metrics: str | None) -> None:
    """Log and print where a controller listens. Scripts read this to learn a free port."""
    addresses = {"address": service.address}
    if service.dashboard:
        addresses["dashboard"] = service.dashboard
    if metrics:
        addresses["metrics"] = metrics
    logging.getLogger("swaptree.controller").info("listening", extra=addresses)
    click.echo(f"listening on {service.address}")
    if service.dashboard:
        click.echo(f"dashboard on {service.dashboard}")


def _exit_when_stdin_closes() -> None:
    """End the process when its standard input closes, which happens however its parent ends."""
    while os.read(0, 4096):
        pass
    os._exit(0)


@click.command(epilog=options.example(f"agent --controller {ADDRESS} --node BCE --node RESTENA"))
@controller_option
@click.option(
    "--node",
    "nodes",
    multiple=True,
    required=True,
    metavar="NAME",
    help="Run the node of this name in the controller's network. It can be repeated.",
)
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help="Accept other agents at this address. The default is a free port on the interface that "
    "leads to the controller.",
)
@click.option(
    "--advertise",
    metavar="HOST:PORT",
    help="Tell other agents to connect to this address, if it differs from --listen.",
)
@click.option(
    "--memories",
    type=click.IntRange(0, 10**6),
    help="Offer at most this many memories at each node, even if the scenario has more.",
)
@click.option(
    "--attempt-rate-hz",
    type=options.Amount("rate_hz", 1e15),
    help="Offer at most this many entanglement attempts a second at each node.",
)
@click.option(
    "--backlog",
    type=click.IntRange(1),
    default=100_000,
    show_default=True,
    help="Pause when this many delivered pairs are waiting for the controller to store them.",
)
@tls_option
@_insecure_option
@click.option("--exit-with-stdin", is_flag=True, hidden=True)
def agent(
    address: str,
    nodes: tuple[str, ...],
    listen: str | None,
    advertise: str | None,
    backlog: int,
    tls: Path | None,
    insecure: bool,
    exit_with_stdin: bool,
    **limits: Any,
) -> None:
    """Run the agent of one node, or of several.

    An agent emulates its node's hardware. It gets its part of each swapping tree from the
    controller, and makes and swaps pairs with the agents of other nodes.
    """
    import threading

    if exit_with_stdin:  # This comes before the slow imports, during which the parent may end.
        threading.Thread(target=_exit_when_stdin_closes, daemon=True).start()

    from swaptree_agents._agent import Agent
    from swaptree_proto._transport import Security, facing, split
    from swaptree_proto.v1.model_pb2 import Capacity

    security = Security.read(tls, insecure)
    split(advertise or address)  # This refuses a malformed address.
    listen = listen or facing(address, security)
    capacities = [Capacity(node=node, **limits) for node in nodes]
    _until_signalled(Agent(capacities, security, backlog).serve(address, listen, advertise))


@click.command(
    epilog=options.scenario_epilog("certs topohub:topozoo/Restena --out certs --host 10.0.0.1")
)
@options.scenario_options
@click.option(
    "--out",
    type=options.FILE,
    required=True,
    metavar="FOLDER",
    help="Write the certificates into this folder.",
)
@click.option(
    "--agent",
    "agents",
    nargs=2,
    multiple=True,
    metavar="NAME NODE",
    help="Let the agent called NAME run this node. It can be repeated, to give one agent several "
    "nodes. Every other node gets an agent of its own.",
)
@click.option(
    "--host",
    "hosts",
    multiple=True,
    help="Add a host name or an address at which the controller is reached. It can be repeated.",
)
@click.option(
    "--days",
    type=click.IntRange(1, 3650),
    default=365,
    show_default=True,
    help="Make the certificates valid for this many days.",
)
@options.json_option
def certs(
    scenario: Scenario,
    out: Path,
    agents: tuple[tuple[str, str], ...],
    hosts: tuple[str, ...],
    days: int,
    as_json: bool,
) -> None:
    """Make the TLS certificates for a testbed on several hosts.

    This makes a certificate authority, and a folder to give to --tls for the controller, for its
    clients and for each agent. An authority that is already in the folder is kept, and the other
    certificates are made anew.
    """
    from swaptree_cli._certificates import Authority
    from swaptree_proto._transport import CLIENT, CONTROLLER, agent_identities

    agent_folders = _agent_folders(scenario, out, agents)
    if out.is_file():
        raise InputError(f"{out}: --out needs a folder, and this is a file")
    authority = Authority(out)
    authority.issue(out / "controller", [CONTROLLER], ["localhost", "127.0.0.1", *hosts], days)
    authority.issue(out / "client", [CLIENT], [], days)
    for folder, nodes in agent_folders.items():
        authority.issue(Path(folder), agent_identities(nodes), [], days)

    role_folders = {role: str(out / role) for role in ("controller", "client")}
    if as_json:
        options.print_json({"version": 1, **role_folders, "agents": agent_folders})
        return
    for role, folder in role_folders.items():
        click.echo(f"{folder}: the {role}")
    for folder, nodes in agent_folders.items():
        click.echo(f"{folder}: the agent of {', '.join(nodes)}")


def _agent_folders(
    scenario: Scenario, out: Path, assignments: tuple[tuple[str, str], ...]
) -> dict[str, list[str]]:
    """Choose a folder for each agent, and return the nodes of each folder's agent."""
    from swaptree._scenario.scenario import known_node

    named_agents: dict[str, list[str]] = {}
    for name, node in assignments:
        named_agents.setdefault(name, []).append(known_node(scenario.network, node, "--agent"))
    assigned = {node for _, node in assignments}
    lone_agents = [(node, [node]) for node in scenario.network.nodes if node not in assigned]

    folders: dict[str, list[str]] = {}
    for name, nodes in [*named_agents.items(), *lone_agents]:
        folder = str(out / "agents" / re.sub(r"[^\w-]", "_", name)[:50])
        while folder.casefold() in map(str.casefold, folders):  # Some file systems ignore case.
            folder += "_"
        folders[folder] = nodes
    return folders
