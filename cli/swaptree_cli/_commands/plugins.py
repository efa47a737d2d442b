"""The `plugins` command."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import click

from swaptree_cli._commands import options

if TYPE_CHECKING:
    from swaptree._plugins.registry import Entry


@click.command(epilog=options.example("plugins --json"))
@options.json_option
def plugins(as_json: bool) -> None:
    """List the algorithms, back ends and file formats.

    An algorithm makes plans, a physics back end computes quantum states, and a reader reads one
    format of network file. The list includes those from installed plugins, and says why any of
    them is unavailable.
    """
    from swaptree._plugins.registry import registry

    installed = registry()
    listing: dict[str, Any] = {"version": 1}
    for kind, entries in installed.entries.items():
        listing[f"{kind}s"] = [_row(kind, entry) for entry in entries.values()]
    listing["failures"] = [{"plugin": name, "reason": why} for name, why in installed.failures]
    if as_json:
        options.print_json(listing)
    else:
        from swaptree_cli._terminal.results import show_plugins

        show_plugins(listing)


def _row(kind: str, entry: Entry) -> dict[str, Any]:
    """Describe one algorithm, back end or reader."""
    from swaptree._plugins.registry import missing

    reason = None
    if kind == "backend":
        reason = missing(entry.item)
    summary = entry.item.summary
    if entry.iterated:
        summary = f"runs {entry.item.name} again and again on the capacity that is left (ITER)"
    row = {
        "name": entry.name,
        "summary": summary,
        "plugin": entry.plugin,
        "available": reason is None,
        "reason": reason,
    }
    if kind == "algorithm":
        row["options"] = [dataclasses.asdict(option) for option in entry.item.options]
    return row
