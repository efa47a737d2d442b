"""Getting a network's nodes and links from a file or from topohub."""

import dataclasses
import importlib.resources
import json
from pathlib import Path
from typing import Any

from swaptree._errors import InputError, unknown
from swaptree._plugins.hooks import Reading
from swaptree._plugins.registry import Entry, blamed, registry
from swaptree._reading.graphs import read_graph
from swaptree._reading.specs import HardwareSpec
from swaptree._reading.text import decoded, read_bytes
from swaptree._reading.validation import validated
from swaptree._scenario import schema
from swaptree._scenario.recognition import scenario_in

SCENARIO_SUFFIXES = (".yaml", ".yml", ".json")


def reader_for(path: Path, text: str) -> Entry | None:
    """The reader that knows this content, or else this extension. None if it may be a scenario."""
    if not text or text.isspace():
        raise InputError("the file is empty")
    suffix, entries = path.suffix.lower(), _readers(path)
    for entry in entries:
        with blamed("reader", entry):
            if entry.item.recognises(text):
                return entry
    if entries and suffix in entries[0].item.extensions and suffix not in SCENARIO_SUFFIXES:
        return entries[0]
    return None


def opened(path: Path, encoding: str | None = None) -> tuple[dict[str, Any] | None, Reading]:
    """A scenario's keys, or else None and a network. Either way the reading has the notes."""
    data = read_bytes(path)
    if binary := binary_reader_for(path, data):
        with blamed("reader", binary):
            return None, checked(binary.item.read_bytes(data))
    text, notes = decoded(data, encoding)
    if entry := reader_for(path, text):
        with blamed("reader", entry):
            reading = checked(entry.item.read(text))
        return None, dataclasses.replace(reading, notes=(*notes, *reading.notes))
    document = scenario_in(text, path.suffix.lower())
    if notes and not encoding and document.get("encoding"):
        return opened(path, str(document["encoding"]))
    return document, Reading(notes=notes)


def binary_reader_for(path: Path, data: bytes) -> Entry | None:
    """Many formats are archives, so the extension decides between readers of one signature."""
    for entry in _readers(path):
        if entry.item.read_bytes and entry.item.signature and data.startswith(entry.item.signature):
            return entry
    return None


def _readers(path: Path) -> list[Entry]:
    """Those for its extension first."""
    entries = registry().entries["reader"].values()
    return sorted(entries, key=lambda entry: path.suffix.lower() not in entry.item.extensions)


def checked(reading: Reading) -> Reading:
    """A node may keep an `id` beside its name, for `with_sites`."""
    nodes = [{key: value for key, value in node.items() if key != "id"} for node in reading.nodes]
    nodes = validated(schema.Nodes, nodes, "nodes")
    for node, given in zip(nodes, reading.nodes, strict=True):
        if "id" in given:
            node["id"] = str(given["id"])
    return Reading(
        nodes,
        validated(schema.Links, list(reading.links), "links"),
        validated(HardwareSpec, dict(reading.hardware), "hardware"),
        tuple(reading.notes),
        validated(schema.LimitsSpec, dict(reading.limits), "limits"),
        reading._survey,  # noqa: SLF001
    )


def with_sites(reading: Reading, listed: Reading, reach_km: float | None) -> Reading:
    """Joins routes again, to a node list's sites too. Links that give its ids get its names."""
    if survey := reading._survey:  # noqa: SLF001
        own, fresh = survey.notes, survey.joined(listed.nodes, reach_km)
        kept = [note for note in reading.notes if note not in own]
        reading = checked(dataclasses.replace(fresh, notes=[*kept, *fresh.notes]))
    elif reach_km:
        note = "site_reach_km has no effect, because the network has no drawn routes"
        reading = dataclasses.replace(reading, notes=[*reading.notes, note])
    names = {node["id"]: node["name"] for node in listed.nodes if "id" in node}
    ends = {link[end] for link in reading.links for end in "ab"}
    links = reading.links
    if not reading.nodes and len(ends & names.keys()) > len(ends & set(names.values())):
        links = [{**link, **{e: names.get(link[e], link[e]) for e in "ab"}} for link in links]
    notes = [*reading.notes, *(f"nodes: {note}" for note in listed.notes)]
    return dataclasses.replace(reading, links=links, notes=notes)


def from_topohub(key: str) -> Reading:
    folder = Path(str(importlib.resources.files("topohub") / "data"))
    known = sorted(p.relative_to(folder).with_suffix("").as_posix() for p in folder.rglob("*.json"))
    if key not in known:
        raise InputError(unknown("topohub network", key, known))
    graph = json.loads((folder / f"{key}.json").read_bytes())
    places = [node["pos"] for node in graph["nodes"]]
    on_earth = all(abs(x) <= 180 and abs(y) <= 90 for x, y in places)
    planar = key.startswith("gabriel/")  # These are generated, in km.
    axes = ("longitude", "latitude") if on_earth and not planar else ("x_km", "y_km")
    reading = read_graph(
        (
            (node["id"], {"name": node.get("name"), **dict(zip(axes, place, strict=True))}, None)
            for node, place in zip(graph["nodes"], places, strict=True)
        ),
        ((e["source"], e["target"], {"length_km": e["dist"]}, None) for e in graph["edges"]),
    )
    if on_earth or planar:
        return reading
    note = (
        "its positions are those of a drawing, and topohub's lengths treat them as degrees, "
        "so the lengths are not real distances"
    )
    return dataclasses.replace(reading, notes=[*reading.notes, note])
