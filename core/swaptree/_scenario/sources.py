"""Getting a network's nodes and links from a file or from topohub."""

import collections
import importlib.resources
from pathlib import Path

from swaptree._errors import InputError, unknown
from swaptree._plugins.hooks import Reading
from swaptree._plugins.registry import Entry, blamed, registry
from swaptree._scenario import schema
from swaptree._scenario.validation import validated

SCENARIO_SUFFIXES = (".yaml", ".yml", ".json")


def reader_for(path: Path, text: str) -> Entry | None:
    """The reader that knows this content, or else this extension. None if it may be a scenario."""
    suffix = path.suffix.lower()
    entries = sorted(
        registry().entries["reader"].values(), key=lambda entry: suffix not in entry.item.extensions
    )
    for entry in entries:
        with blamed("reader", entry):
            if entry.item.recognises(text):
                return entry
    if entries and suffix in entries[0].item.extensions and suffix not in SCENARIO_SUFFIXES:
        return entries[0]
    return None


def read_with(entry: Entry, text: str) -> Reading:
    with blamed("reader", entry):
        return checked(entry.item.read(text))


def checked(reading: Reading) -> Reading:
    return Reading(
        validated(schema.Nodes, list(reading.nodes), "nodes"),
        validated(schema.Links, list(reading.links), "links"),
        validated(schema.HardwareSpec, dict(reading.hardware), "hardware"),
        tuple(reading.notes),
    )


def from_topohub(key: str) -> Reading:
    import topohub

    folder = Path(str(importlib.resources.files("topohub") / "data"))
    known = sorted(p.relative_to(folder).with_suffix("").as_posix() for p in folder.rglob("*.json"))
    if key not in known:
        raise InputError(unknown("topohub network", key, known))
    graph = topohub.get(key)
    labels = {node["id"]: str(node.get("name") or node["id"]) for node in graph["nodes"]}
    uses = collections.Counter(labels.values())
    names = {i: label if uses[label] == 1 else f"{label} ({i})" for i, label in labels.items()}
    places = {node["id"]: node["pos"] for node in graph["nodes"] if "pos" in node}
    on_earth = all(abs(x) <= 180 and abs(y) <= 90 for x, y in places.values())
    axes = ("longitude", "latitude") if on_earth else ("x_km", "y_km")
    return checked(
        Reading(
            [
                {"name": name, **dict(zip(axes, places.get(i, ()), strict=False))}
                for i, name in names.items()
            ],
            [
                {"a": names[edge["source"]], "b": names[edge["target"]], "length_km": edge["dist"]}
                for edge in graph["edges"]
            ],
        )
    )
