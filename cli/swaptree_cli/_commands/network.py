"""network and schema."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from swaptree_cli._commands import options

if TYPE_CHECKING:
    from swaptree import Network, Scenario


@click.command(
    epilog=options.example(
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
    """Read and check a network, and show its hardware and what was left out.

    With --json it prints a scenario that needs no other file.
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
    """Print the JSON Schema of a scenario, for editors."""
    from swaptree._scenario.schema import json_schema

    options.print_json(json_schema())


def _summary(scenario: Scenario) -> Iterator[tuple[str, str]]:
    from statistics import median

    from swaptree._reading.wording import counted, listed
    from swaptree._scenario.effective_hardware import effective_parameters
    from swaptree._scenario.layout import is_repeater

    found = scenario.network
    repeaters = sum(map(is_repeater, found.nodes))
    among = f", with {counted(repeaters, 'inserted repeater')}" if repeaters else ""
    yield "nodes", f"{len(found.nodes):,}{among}: {listed(found.nodes)}"
    if passive := sorted(scenario._layout.passive):
        yield "passive", f"{len(passive):,}: {listed(passive)}"
    yield "links", f"{len(found.links):,}"
    if lengths := sorted(link.length_km for link in found.links if link.length_km is not None):
        spread = f"{lengths[0]:,.1f} to {lengths[-1]:,.1f} km, median {median(lengths):,.1f} km"
        yield "lengths", f"{sum(lengths):,.1f} km in all; {spread}"
    if successes := [link.success for link in found.links]:
        yield "success", f"{min(successes):.3g} to {max(successes):.3g} an attempt"
        fidelities = [link.link_fidelity for link in found.links]
        yield "fidelity", f"{min(fidelities):.4f} to {max(fidelities):.4f} at a herald"
    largest, *others = _components(found) or [[]]
    apart = listed(name for component in others for name in component)
    detail = f"; the largest has {counted(len(largest), 'node')}, and lacks {apart}"
    yield "components", f"{1 + len(others):,}{detail if others else ''}"
    ends = listed(f"{demand.source} - {demand.destination}" for demand in scenario.demands)
    yield "demands", f"{len(scenario.demands):,}: {ends}" if ends else "0"
    if scenario.events:
        yield "events", f"{len(scenario.events):,}, the last at {scenario.events[-1].at_s:g} s"
    figures = list(effective_parameters(scenario._layout))
    width = max(len(figure.value) for figure in figures) + 2
    for index, (key, value, origin) in enumerate(figures):
        yield "" if index else "hardware", f"{key:<23}{value:<{width}}{origin}"
    for note in scenario.notes:
        yield "note", note


def _components(found: Network) -> list[list[str]]:
    """The largest first."""
    import networkx

    components = map(sorted, networkx.connected_components(found.graph()))
    return sorted(components, key=len, reverse=True)
