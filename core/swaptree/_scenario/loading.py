"""From whatever the user has to a checked scenario."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import logging
import os
import re
import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Sized
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from swaptree._errors import InputError
from swaptree._model.keys import OTHER_FORM
from swaptree._plugins.hooks import Reading
from swaptree._reading.graphs import from_networkx
from swaptree._reading.plausibility import look_alikes
from swaptree._reading.specs import HardwareSpec
from swaptree._reading.text import check_encoding
from swaptree._reading.validation import validated
from swaptree._scenario import schema, sources
from swaptree._scenario.generators import generate
from swaptree._scenario.layout import lay_out
from swaptree._scenario.recognition import NOTHING, without_blanks
from swaptree._scenario.scenario import Inputs, Scenario, build

if TYPE_CHECKING:
    import networkx

_ENDS = ("source", "destination")


def load(
    source: str | os.PathLike[str] | Mapping[str, Any] | networkx.Graph[Any],
    *,
    demands: Iterable[Sequence[Any] | Mapping[str, Any]] = (),
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read a scenario file, a network file, `topohub:GROUP/NAME`, a dictionary or a graph.

    `demands` adds (source, destination) pairs or dictionaries. `overrides` sets keys, such as
    `{"hardware.swap_success": 0.5}`. Raises `InputError`, and logs the scenario's notes.
    """
    scenario = load_quietly(source, demands, overrides or {})
    for note in scenario.notes:
        logging.getLogger("swaptree").warning("%s: %s", scenario.name, note)
    return scenario


def load_quietly(
    source: Any,
    demands: Iterable[Any] = (),
    overrides: Mapping[str, Any] | None = None,
    folder: Path = Path(),
) -> Scenario:
    """`folder` is where the files that a dictionary names are."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "scenario"
    with error_prefix(name):
        names: Mapping[Hashable, str] = {}
        document: dict[str, Any] = {}
        if _is_graph(source):
            reading, names = from_networkx(source)
        else:
            stated = (overrides or {}).get("encoding")
            document, reading = _open(source, None if stated in NOTHING else str(stated))
        if isinstance(source, str | os.PathLike) and not name.startswith("topohub:"):
            folder = Path(name).parent
        later = {k: v for k, v in (overrides or {}).items() if re.match(r"demands[.\[]", k)}
        for key, value in (overrides or {}).items():
            if key in ("network", "nodes") and isinstance(value, str) and os.path.isfile(value):
                value = os.path.abspath(value)  # Typed by the user, so relative to where they are.
            if key not in later:
                override(document, key, value)
        _check_outline(document)
        asked = document.pop("demands", [])
        spec = validated(schema.ScenarioSpec, without_blanks(document))
        if isinstance(asked := [] if asked in NOTHING else asked, list | tuple):
            asked = [*asked, *(_demand(demand, names) for demand in demands)]
        network, nodes = spec.get("network"), spec.get("nodes", [])
        if encoding := spec.pop("encoding", None):
            check_encoding(encoding)
        own_notes = () if reading.links or reading.nodes else reading.notes  # On a scenario file.
        files = (Path(name), *(folder / each for each in (network, nodes) if isinstance(each, str)))
        if isinstance(network, str):
            with error_prefix("network" if network == name else f"network: {network}"):
                reading = _network(network, folder, encoding)
        elif network is not None:
            reading, drawn = generate(network, bool(asked))
            if not spec.get("hardware", {}).keys().isdisjoint(("memories", "preset")):
                _drop_drawn_memories(reading, network)
            asked = [*drawn, *asked] if isinstance(asked, list) else asked
        wanted = {"demands": asked}
        for key, value in later.items():  # They reach all demands, wherever those came from.
            override(wanted, key, value)
        spec["demands"] = validated(schema.ScenarioSpec, without_blanks(wanted)).get("demands", [])
        reach_km = spec.pop("site_reach_km", None)
        if isinstance(nodes, str):
            with error_prefix(f"nodes: {nodes}"):
                listed = _network(nodes, folder, encoding)
                if not listed.nodes:
                    raise InputError("it lists no nodes")
                reading, nodes = sources.with_sites(reading, listed, reach_km), listed.nodes
        elif reach_km:
            with error_prefix("site_reach_km"):
                reading = sources.with_sites(reading, Reading(), reach_km)
        reading = dataclasses.replace(reading, notes=[*dict.fromkeys([*own_notes, *reading.notes])])
        if reading.limits:
            spec["limits"] = {**reading.limits, **spec.get("limits", {})}
        typed = repr((name.startswith("topohub:") and name, sorted((overrides or {}).items())))
        layout = lay_out(reading, spec, nodes)
        try:
            return build(name, layout, spec, Inputs(files, typed))
        except InputError as error:  # A name in a second spelling may be why.
            named = [name for name in layout.nodes if repr(name) in str(error)]
            alike = look_alikes(layout.nodes, named)
            raise InputError(f"{error} ({alike})" if alike else str(error)) from None


@contextlib.contextmanager
def error_prefix(where: str) -> Iterator[None]:
    """Put the file or key in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _is_graph(source: Any) -> bool:
    module = sys.modules.get("networkx")  # Whoever has a graph has imported it.
    return module is not None and isinstance(source, module.Graph)


def _demand(demand: Any, names: Mapping[Hashable, str]) -> dict[str, Any]:
    if not isinstance(demand, Mapping):
        if isinstance(demand, str) or not isinstance(demand, Sized) or len(demand) != 2:
            raise InputError(f"a demand is a source and a destination, not {demand!r}")
        demand = dict(zip(_ENDS, cast(Sequence[Any], demand), strict=True))
    return {**demand, **{end: _node_name(demand[end], names) for end in _ENDS if end in demand}}


def _node_name(node: Any, names: Mapping[Hashable, str]) -> str:
    return names.get(node, str(node)) if isinstance(node, Hashable) else str(node)


def _open(source: Any, encoding: str | None) -> tuple[dict[str, Any], Reading]:
    if isinstance(source, Mapping):
        return copy.deepcopy(dict(source)), Reading()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot read a {type(source).__name__}")
    if os.fspath(source).startswith("topohub:"):
        return {"network": os.fspath(source)}, Reading()
    document, reading = sources.opened(Path(source), encoding)
    return document or {}, reading


def _network(name: str, folder: Path, encoding: str | None) -> Reading:
    if name.startswith("topohub:"):
        return sources.from_topohub(name.removeprefix("topohub:"))
    document, reading = sources.opened(folder / name, encoding)
    if document is None:
        return reading
    if "network" in document:
        raise InputError("this is a scenario with a network of its own; name that network here")
    spec = validated(schema.ScenarioSpec, without_blanks(document))
    if isinstance(spec.get("nodes"), str):
        raise InputError("nodes: a scenario that serves as a network must list its nodes")
    return Reading(
        spec.get("nodes", ()), spec.get("links", ()), spec.get("hardware", {}), reading.notes
    )


def _drop_drawn_memories(reading: Reading, generator: Mapping[str, Any]) -> None:
    """Shared memories, a preset's too, beat a generator's default range, but not one asked for."""
    if not {"min_memories", "max_memories"} & generator.get("waxman", {}).keys():
        for node in reading.nodes:
            if isinstance(node, dict):
                node.pop("memories", None)


def _check_outline(document: Mapping[str, Any]) -> None:
    if "trees" in document and document.keys() & {"algorithm", "plan", "residual"}:
        raise InputError("this is a plan or a run, not a scenario: give it with --plan")
    for section, record in (("hardware", HardwareSpec), ("limits", schema.LimitsSpec)):
        if strays := sorted(record.__optional_keys__ & document.keys()):
            raise InputError(f"unknown key {strays[0]!r}; did you mean '{section}.{strays[0]}'?")
    version = str(document.get("version"))
    if version.isdecimal() and len(version) < 9 and int(version) > schema.VERSION:
        raise InputError(f"version: {version} is newer than this swaptree reads; upgrade swaptree")


def override(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, such as `hardware.memories` or `demands.0.weight`."""
    steps = key.replace("[", ".").replace("]", "").split(".")
    here: Any = document
    for depth, step in enumerate(steps):
        place: str | int = step
        if isinstance(here, list) and step.isdecimal() and int(step) < len(here):
            place = int(step)
            inner = here[place]
        elif isinstance(here, dict):
            inner = here.get(step)
        else:
            raise InputError(f"{key}: {'.'.join(steps[:depth])} has no entry {step!r}")
        if depth == len(steps) - 1:
            here[place] = value
        else:  # A copy, because a YAML alias may share it with another key.
            here[place] = {} if inner in NOTHING else copy.copy(inner)
            here = here[place]
    if other := OTHER_FORM.get(steps[-1]):
        here.pop(other, None)
