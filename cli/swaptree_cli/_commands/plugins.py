"""plugins."""

import dataclasses
from typing import Any

import click

from swaptree_cli._commands import options


@click.command(epilog=options.example("plugins --json"))
@options.json_option
def plugins(as_json: bool) -> None:
    """List algorithms, back ends and readers, and why any is unavailable."""
    from swaptree._plugins.registry import missing, registry

    found = registry()
    listing: dict[str, Any] = {"version": 1}
    for kind, entries in found.entries.items():
        listing[f"{kind}s"] = rows = []
        for entry in entries.values():
            reason = missing(entry.item) if kind == "backend" else None
            summary = f"ITER over {entry.item.name}" if entry.iterated else entry.item.summary
            row = {"name": entry.name, "summary": summary, "plugin": entry.plugin}
            row |= {"available": reason is None, "reason": reason}
            if kind == "algorithm":
                row["options"] = [dataclasses.asdict(option) for option in entry.item.options]
            rows.append(row)
    listing["failures"] = [{"plugin": name, "reason": reason} for name, reason in found.failures]
    if as_json:
        options.print_json(listing)
    else:
        from swaptree_cli._terminal.results import show_plugins

        show_plugins(listing)
