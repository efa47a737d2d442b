"""The `ctl` commands, which make the calls of `Client` from a terminal."""

from __future__ import annotations

import json
import queue
import sys
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from swaptree._errors import InputError
from swaptree_cli._commands import options
from swaptree_cli._commands.service import ADDRESS, controller_option, tls_option

if TYPE_CHECKING:
    from swaptree_proto.client import Client

# These gRPC statuses mean that the request was at fault, so the command exits with status 2.
_BAD_INPUT = (
    "INVALID_ARGUMENT",
    "NOT_FOUND",
    "ALREADY_EXISTS",
    "OUT_OF_RANGE",
    "FAILED_PRECONDITION",
)

# `watch` stops reading its streams while this many messages wait to be printed.
_MAX_UNPRINTED = 1000

_request_option = click.option(
    "--request-id",
    help="Give the call an id, so that it is safe to retry: a repeat with this id has no effect.",
)
_after_option = click.option(
    "--after",
    type=click.IntRange(0, 2**62),
    metavar="SEQUENCE",
    help="List only the entries after the one with this number. By default all are listed.",
)


class _Group(click.Group):
    """A group of commands that reports a refused request as bad input."""

    def invoke(self, context: click.Context) -> Any:
        """Run a command, and turn the controller's refusal of it into an `InputError`."""
        from swaptree_proto.client import ServiceError

        try:
            return super().invoke(context)
        except ServiceError as error:
            if error.code.name in _BAD_INPUT:
                raise InputError(str(error)) from None
            raise


@click.group(cls=_Group, epilog=options.example(f"ctl --controller {ADDRESS} status"))
@controller_option
@tls_option
@click.option("--insecure", is_flag=True, hidden=True)  # A client listens nowhere.
@click.pass_context
def ctl(context: click.Context, address: str, tls: Path | None, insecure: bool) -> None:
    """Inspect or change a running controller.

    Give --controller and --tls before the name of the command.
    """
    from swaptree_proto.client import Client

    context.obj = context.with_resource(Client(address, tls=tls))


def _plain(message: Any) -> Any:
    """Convert a protobuf message to data with the names and nulls of other commands' JSON."""
    from swaptree._planning.plans import plain
    from swaptree_proto._wire import tree_from

    if not hasattr(message, "DESCRIPTOR"):
        return message
    if message.DESCRIPTOR.name == "Tree":
        return plain(tree_from(message))
    fields: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.is_repeated:
            fields[field.name] = [_plain(item) for item in value]
        elif value == "" or (field.has_presence and not message.HasField(field.name)):
            fields[field.name] = None
        else:
            fields[field.name] = _plain(value)
    return fields


def _show_demands(demands: list[Any], trees: list[Any]) -> None:
    """Print a table of the controller's demands, and one of their trees."""
    from swaptree_cli._terminal.results import show_reasons, show_trees
    from swaptree_cli._terminal.tables import console, fidelity, number, table

    rows = []
    for demand in demands:
        pairs = str(demand.pairs)
        if demand.wanted_pairs:
            pairs = f"{demand.pairs:,} of {demand.wanted_pairs:,}"
        rows.append(
            (
                demand.id,
                demand.source,
                demand.destination,
                demand.state,
                pairs,
                number(demand.rate_hz),
                fidelity(demand.fidelity or None),
                number(demand.secret_key_rate_hz, 4),
            )
        )
    headings = (
        "demand",
        "source",
        "destination",
        "state",
        "pairs",
        "pairs/s",
        "fidelity",
        "key bits/s",
    )
    out = console()
    out.print(table(headings, rows, text_columns=4))
    show_reasons(out, demands)
    if trees:
        out.print()
        show_trees(out, trees)


def _node_state(node: Any) -> str:
    if node.failed:
        return "failed"
    if node.connected:
        return "connected"
    return "no agent"


@ctl.command(epilog=options.example("ctl status --json"))
@options.json_option
@click.pass_obj
def status(client: Client, as_json: bool) -> None:
    """Show the nodes, the demands and the installed trees."""
    from swaptree_cli._terminal.tables import console, number, table

    nodes = client.nodes()
    demands = client.demands()
    trees = client.trees()
    if as_json:
        document = {"version": 1, **_plain(client.network())}
        document["nodes"] = [_plain(node) for node in nodes]
        document["demands"] = [_plain(demand) for demand in demands]
        document["trees"] = [_plain(tree) for tree in trees]
        options.print_json(document)
        return
    headings = ("node", "state", "attempts/s left", "memories left")
    rows = [(n.name, _node_state(n), number(n.attempt_rate_hz), n.memories) for n in nodes]
    console().print(table(headings, rows, text_columns=2), "")
    _show_demands(demands, trees)
    click.echo(f"\nThe slowest agent is {client.network().lag_s:.2f} s behind the clock.")


@ctl.command(epilog=options.example("ctl add Ettelbruck Bettembourg --min-fidelity 0.9"))
@click.argument("source")
@click.argument("destination")
@click.option(
    "--min-fidelity", type=options.SHARE, help="Require this mean fidelity of each of its trees."
)
@click.option("--max-rate-hz", type=options.HERTZ, help="Deliver at most this many pairs a second.")
@click.option(
    "--weight",
    type=float,
    help="Under the fair objective, give it this rate relative to other demands. The default is 1.",
)
@click.option(
    "--pairs",
    type=click.IntRange(1, 10**15),
    metavar="N",
    help="Deliver exactly this many pairs, and then stop. By default the demand has no end.",
)
@click.option(
    "--deadline-s",
    type=options.SECONDS,
    metavar="S",
    help="Require the --pairs within this many seconds of model time from now. The demand is "
    "refused if the controller cannot meet that deadline.",
)
@click.option(
    "--measure",
    is_flag=True,
    help="Measure the qubits at both ends at once, as in key distribution, so they do not decay.",
)
@click.option(
    "--id", default="", help="Name the demand. The default is the next of d1, d2 and so on."
)
@_request_option
@options.json_option
@click.pass_obj
def add(client: Client, /, as_json: bool, **fields: Any) -> None:
    """Ask for entangled pairs between two nodes.

    This adds a demand between the nodes SOURCE and DESTINATION, and prints its predicted rate.
    """
    demand = client.add_demand(**fields)
    if as_json:
        options.print_json({"version": 1, **_plain(demand)})
        return
    if demand.reason:
        outcome = demand.reason
    elif demand.HasField("done_s"):
        outcome = "done"
    else:
        outcome = f"{demand.rate_hz:.5g} pairs a second"
    if demand.HasField("due_s"):
        outcome += f"; admitted with a deadline at {demand.due_s:.6g} s"
    click.echo(f"{demand.id}: {outcome}")


@ctl.command(epilog=options.scenario_epilog("ctl apply network.yaml"))
@click.argument("source", metavar="SCENARIO")
@options.set_option
@_request_option
@options.json_option
@click.pass_obj
def apply(
    client: Client, source: str, settings: tuple[str, ...], request_id: str | None, as_json: bool
) -> None:
    """Replace the network while the controller runs.

    The controller takes the scenario's nodes, links, hardware, limits, qkd and fixed trees. It
    keeps its own demands and events, and the trees that the change does not touch.
    """
    scenario = options.load_scenario(source, (), settings)
    client.apply(scenario.to_dict(), request_id=request_id)
    nodes = len(scenario.network.nodes)
    links = len(scenario.network.links)
    if as_json:
        options.print_json({"version": 1, "nodes": nodes, "links": links})
    else:
        click.echo(f"the network now has {nodes} nodes and {links} links; the demands are kept")


@ctl.command(epilog=options.example("ctl remove d1"))
@click.argument("id")
@_request_option
@options.json_option
@click.pass_obj
def remove(client: Client, id: str, request_id: str | None, as_json: bool) -> None:
    """Remove the demand with this ID, and stop its trees."""
    client.remove_demand(id, request_id=request_id)
    if as_json:
        options.print_json({"version": 1, "id": id})
    else:
        click.echo(f"removed {id}")


@ctl.command(epilog=options.example("ctl preview --demand Diekirch CCRN --algorithm lp"))
@options.demand_option
@click.option(
    "--alone", is_flag=True, help="Plan only for --demand, without the controller's own demands."
)
@click.option("--algorithm", metavar="NAME", help="Plan with this algorithm.")
@options.objective_option(None)
@options.protocol_option(None)
@options.json_option
@click.pass_obj
def preview(client: Client, /, as_json: bool, **request: Any) -> None:
    """Show the plan that the controller would make, without installing it.

    The algorithm, the objective and the protocol are the controller's own unless you give others.
    """
    plan = client.preview(**{key: value for key, value in request.items() if value})
    if as_json:
        options.print_json({"version": 1, **_plain(plan)})
    else:
        _show_demands(list(plan.demands), list(plan.trees))


@ctl.command(epilog=options.example("ctl fault degrade_link BCE RESTENA --factor 0.3"))
@click.argument("kind")
@click.argument("nodes", nargs=-1, required=True)
@click.option(
    "--factor",
    type=options.SHARE,
    help="With degrade_link, multiply the link's success probability by this.",
)
@click.option(
    "--success",
    type=options.SHARE,
    help="With degrade_link, set the link's success probability to this.",
)
@click.option(
    "--attempt-rate-hz",
    type=options.HERTZ,
    help="With set_capacity, set the node's entanglement attempts a second.",
)
@click.option(
    "--memories",
    type=click.IntRange(0, 10**6),
    help="With set_capacity, set the node's number of memories.",
)
@_request_option
@options.json_option
@click.pass_obj
def fault(client: Client, /, as_json: bool, **request: Any) -> None:
    """Inject a fault, or end one.

    KIND is fail_node, restore_node or set_capacity, followed by one node. Or it is fail_link,
    restore_link or degrade_link, followed by the link's two nodes. The controller is not told of
    a degraded link, and has to notice it from the pairs that arrive.
    """
    client.inject_fault(**request)
    if as_json:
        options.print_json({"version": 1, "kind": request["kind"], "nodes": request["nodes"]})
    else:
        click.echo(f"in effect: {request['kind']} {' - '.join(request['nodes'])}")


def _stream_json(key: str, messages: Iterable[Any]) -> None:
    """Print messages as one JSON document. It is written as they arrive, to keep memory flat."""
    file = options.json_file()
    before = f'{{"version": 1, "{key}": ['
    empty = True
    for message in messages:
        file.write(f"{before}\n{json.dumps(_plain(message))}")
        before = ","
        empty = False
    if empty:
        file.write(before)
    file.write("\n]}\n")


def _line(message: Any) -> str:
    """Describe a re-plan or a delivered pair in one line."""
    if message.DESCRIPTOR.name == "Event":
        from swaptree_cli._terminal.results import describe_change

        words = f"{message.reason}: {describe_change(message)}"
        return f"{message.time_s:10.3f} s  plan {message.sequence}, {words}"
    ends = f"{message.source} > {message.destination}"
    return (
        f"{message.time_s:10.3f} s  pair {message.sequence}, {message.tree}, {ends}, "
        f"fidelity {message.fidelity:.4f}"
    )


def _print_messages(key: str, messages: Iterable[Any], as_json: bool) -> None:
    if as_json:
        _stream_json(key, messages)
    else:
        sys.stdout.writelines(f"{_line(message)}\n" for message in messages)


@ctl.command(epilog=options.example("ctl deliveries --after 1000 --json"))
@_after_option
@options.json_option
@click.pass_obj
def deliveries(client: Client, after: int | None, as_json: bool) -> None:
    """List the entangled pairs that have been delivered and stored."""
    _print_messages("deliveries", client.deliveries(after), as_json)


@ctl.command(epilog=options.example("ctl events"))
@_after_option
@options.json_option
@click.pass_obj
def events(client: Client, after: int | None, as_json: bool) -> None:
    """List each change of plan, and why it happened."""
    _print_messages("events", client.events(after or 0), as_json)


@ctl.command(epilog=options.example("ctl watch --count 20"))
@click.option(
    "--after",
    type=click.IntRange(0, 2**62),
    help="Start after the delivery with this number. By default only new deliveries are shown.",
)
@click.option("--count", type=click.IntRange(1), help="Stop after this many deliveries.")
@click.option("--json", "as_json", is_flag=True, help="Print each as a JSON object on one line.")
@click.pass_obj
def watch(client: Client, after: int | None, count: int | None, as_json: bool) -> None:
    """Follow deliveries and changes of plan as they happen."""
    network = client.network()
    if after is None:
        after = network.last_delivery
    # Reading a stream blocks, so each has a thread that passes its messages or its error on.
    inbox = queue.Queue[Any](_MAX_UNPRINTED)

    def follow(messages: Iterable[Any]) -> None:
        try:
            for message in messages:
                inbox.put(message)
        except Exception as error:
            inbox.put(error)

    for stream in (
        client.deliveries(after, follow=True),
        client.events(network.last_event, follow=True),
    ):
        threading.Thread(target=follow, args=(stream,), daemon=True).start()
    delivered = 0
    while count is None or delivered < count:
        message = inbox.get()
        if isinstance(message, Exception):
            raise message
        kind = message.DESCRIPTOR.name.lower()
        if as_json:
            click.echo(json.dumps({"kind": kind, **_plain(message)}))
        else:
            click.echo(_line(message))
        if kind == "delivery":
            delivered += 1
