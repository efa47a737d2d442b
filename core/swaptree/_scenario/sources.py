"""Gets a network's nodes and links from a file, through a reader plugin, or from topohub."""

import dataclasses
import importlib.resources
import json
from pathlib import Path
from typing import Any

from swaptree._errors import InputError, unknown
from swaptree._notes import reworded
from swaptree._plugins.hooks import Reading
from swaptree._plugins.registry import Entry, blamed, registry
from swaptree._reading.graphs import read_graph
from swaptree._reading.link_ends import names_for_ids, with_ends_renamed
from swaptree._reading.specs import HardwareSpec
from swaptree._reading.text import decoded, read_bytes
from swaptree._reading.validation import validated
from swaptree._scenario import schema
from swaptree._scenario.recognition import SCENARIO_SUFFIXES, parse_scenario


def reader_for(path: Path, text: str) -> Entry | None:
    """Return the reader that recognises this text, or else the one for the file's extension.

    The result is None if there is neither, or if the extension is one that scenarios have too.
    """
    if not text or text.isspace():
        raise InputError("the file is empty")
    readers = _readers(path)
    for reader in readers:
        with blamed("reader", reader):
            if reader.item.recognises(text):
                return reader
    suffix = path.suffix.lower()
    if readers and suffix in readers[0].item.extensions and suffix not in SCENARIO_SUFFIXES:
        return readers[0]
    return None


def read_file(path: Path, encoding: str | None = None) -> tuple[dict[str, Any] | None, Reading]:
    """Read a file that may hold a scenario or a network.

    Returns:
        For a network file, None and the network. For a scenario file, its document and a reading
        that holds only the notes on how the text was decoded.
    """
    data = read_bytes(path)
    reader = binary_reader_for(path, data)
    if reader:
        with blamed("reader", reader):
            return None, _validated_reading(reader.item.read_bytes(data))
    text, encoding_notes = decoded(data, encoding)
    reader = reader_for(path, text)
    if reader:
        with blamed("reader", reader):
            reading = _validated_reading(reader.item.read(text))
        return None, dataclasses.replace(reading, notes=(*encoding_notes, *reading.notes))
    document = parse_scenario(text, path.suffix.lower())
    if encoding_notes and not encoding and document.get("encoding"):
        # The code page was guessed, but the file turns out to state its own.
        return read_file(path, str(document["encoding"]))
    return document, Reading(notes=encoding_notes)


def binary_reader_for(path: Path, data: bytes) -> Entry | None:
    """Return the reader whose signature these bytes start with, if there is one.

    Several formats are zip archives, so the file's extension decides between their readers.
    """
    for entry in _readers(path):
        if entry.item.read_bytes and entry.item.signature and data.startswith(entry.item.signature):
            return entry
    return None


def _readers(path: Path) -> list[Entry]:
    """Return all readers, with those for this file's extension first."""
    entries = registry().entries["reader"].values()
    return sorted(entries, key=lambda entry: path.suffix.lower() not in entry.item.extensions)


def _validated_reading(reading: Reading) -> Reading:
    """Validate what a reader returned. A node may keep an `id`, which `with_sites` needs."""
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


def with_sites(reading: Reading, node_list: Reading, reach_km: float | None) -> Reading:
    """Combine a network with the list of nodes from a second file.

    If the network is a map, its routes are joined again, now to the listed sites too, and within
    `reach_km` if that is given. If its links name their ends by the list's ids, they get the
    list's names instead.
    """
    survey = reading._survey  # noqa: SLF001
    if survey:
        rejoined = survey.join_to_sites(node_list.nodes, reach_km)
        other_notes = [note for note in reading.notes if note not in survey.notes]
        rejoined = dataclasses.replace(rejoined, notes=[*other_notes, *rejoined.notes])
        reading = _validated_reading(rejoined)
    elif reach_km:
        note = "site_reach_km has no effect, because the network has no drawn routes"
        reading = dataclasses.replace(reading, notes=[*reading.notes, note])

    links = reading.links
    if not reading.nodes:
        names = names_for_ids(node_list.nodes, links)
        if names:
            links = [with_ends_renamed(link, names) for link in links]
    notes = [*reading.notes, *(reworded(note, f"nodes: {note}") for note in node_list.notes)]
    return dataclasses.replace(reading, links=links, notes=notes)


def from_topohub(key: str) -> Reading:
    """Read one of the networks that the topohub package ships, such as `topozoo/Surfnet`."""
    folder = Path(str(importlib.resources.files("topohub") / "data"))
    known = sorted(p.relative_to(folder).with_suffix("").as_posix() for p in folder.rglob("*.json"))
    if key not in known:
        raise InputError(unknown("topohub network", key, known))
    graph = json.loads((folder / f"{key}.json").read_bytes())

    positions = [node["pos"] for node in graph["nodes"]]
    on_earth = all(abs(x) <= 180 and abs(y) <= 90 for x, y in positions)
    planar = key.startswith("gabriel/")  # These networks are generated, with positions in km.
    axes = ("longitude", "latitude") if on_earth and not planar else ("x_km", "y_km")
    nodes = []
    for node in graph["nodes"]:
        position = dict(zip(axes, node["pos"], strict=True))
        nodes.append((node["id"], {"name": node.get("name"), **position}, None))
    links = [(e["source"], e["target"], {"length_km": e["dist"]}, None) for e in graph["edges"]]
    reading = read_graph(nodes, links)
    if on_earth or planar:
        return reading
    note = (
        "its positions are those of a drawing, and topohub's lengths treat them as degrees, "
        "so the lengths are not real distances"
    )
    return dataclasses.replace(reading, notes=[*reading.notes, note])
