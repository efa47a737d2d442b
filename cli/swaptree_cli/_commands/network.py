"""The commands that describe input: `network` and `schema`."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from swaptree_cli._commands import options

if TYPE_CHECKING:
    from swaptree import Network, Scenario


@click.command(
    epilog=options.scenario_epilog(
        "network topohub:topozoo/Surfnet --set max_span_km=20",
        "network links.csv --set nodes=sites.csv --json > scenario.json",
    )
)
@click.argument("source", metavar="SCENARIO")
@options.demand_option
@options.set_option
@options.json_option
def network(
    source: str, demands: tuple[tuple[str, str], ...], settings: tuple[str, ...], as_json: bool
) -> None:
    """Check a network, and show how it was read.

    The summary gives the nodes, the links and the demands, each hardware parameter with the source
    of its value, and notes on whatever was guessed or left out. With --json this prints a scenario
    that needs no other file.
    """
    logger = logging.getLogger("swaptree")
    logger.disabled = not as_json  # The summary holds the notes, so they are not warnings too.
    try:
        scenario = options.load_scenario(source, demands, settings)
    finally:
        logger.disabled = False
    if as_json:
        options.print_json(scenario.to_dict())
    else:
        for heading, text in _summary(scenario):
            click.echo(f"{heading:<12}{text}")


@click.command(epilog=options.example("schema > scenario.schema.json"))
def schema() -> None:
    """Print the JSON Schema of a scenario file.

    It lists every parameter with its meaning and its range. An editor can use it for completion.
    """
    from swaptree._scenario.schema import json_schema

    options.print_json(json_schema())


def _summary(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield the lines of the summary, each as a heading and a text."""
    from swaptree._reading.wording import counted, listed
    from swaptree._scenario.layout import is_repeater

    nodes = scenario.network.nodes
    count = f"{len(nodes):,}"
    repeaters = sum(map(is_repeater, nodes))
    if repeaters:
        count += f", with {counted(repeaters, 'inserted repeater')}"
    yield "nodes", f"{count}: {listed(nodes)}"
    passive = sorted(scenario._layout.passive)
    if passive:
        yield "passive", f"{len(passive):,}: {listed(passive)}"
    yield from _link_lines(scenario.network)
    yield "components", _describe_components(scenario.network)
    if scenario.demands:
        ends = listed(f"{demand.source} - {demand.destination}" for demand in scenario.demands)
        yield "demands", f"{len(scenario.demands):,}: {ends}"
    else:
        yield "demands", "0"
    if scenario.events:
        yield "events", f"{len(scenario.events):,}, the last at {scenario.events[-1].at_s:g} s"
    yield from _hardware_lines(scenario)
    for note in scenario.notes:
        yield "note", note


def _link_lines(network: Network) -> Iterator[tuple[str, str]]:
    """Yield the number of links, and the ranges of their lengths, successes and fidelities."""
    from statistics import median

    yield "links", f"{len(network.links):,}"
    lengths = sorted(link.length_km for link in network.links if link.length_km is not None)
    if lengths:
        spread = f"{lengths[0]:,.1f} to {lengths[-1]:,.1f} km, median {median(lengths):,.1f} km"
        yield "lengths", f"{sum(lengths):,.1f} km in all; {spread}"
    if network.links:
        successes = [link.success for link in network.links]
        yield "success", f"{min(successes):.3g} to {max(successes):.3g} for each attempt"
        fidelities = [link.link_fidelity for link in network.links]
        yield "fidelity", f"{min(fidelities):.4f} to {max(fidelities):.4f} when a pair is heralded"


def _hardware_lines(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield a line for each hardware parameter. Only the first has a heading."""
    from swaptree._scenario.effective_hardware import effective_parameters

    parameters = list(effective_parameters(scenario._layout))
    width = max(len(parameter.value) for parameter in parameters) + 2
    heading = "hardware"
    for name, value, origin in parameters:
        yield heading, f"{name:<23}{value:<{width}}{origin}"
        heading = ""


def _describe_components(network: Network) -> str:
    """Count the connected parts of a network, and name the nodes outside the largest."""
    import networkx

    from swaptree._reading.wording import counted, listed

    components = [sorted(nodes) for nodes in networkx.connected_components(network.graph())]
    if len(components) <= 1:
        return "1"
    largest, *others = sorted(components, key=len, reverse=True)
    outside = listed(name for component in others for name in component)
    size = counted(len(largest), "node")
    return f"{len(components):,}; the largest has {size}, and lacks {outside}"
