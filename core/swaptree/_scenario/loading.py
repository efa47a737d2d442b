"""Loads a scenario from a file, a dictionary, a networkx graph or a topohub name."""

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
from swaptree._model.parameters import OTHER_FORM
from swaptree._plugins.hooks import Reading
from swaptree._reading import uncertainty
from swaptree._reading.graphs import from_networkx
from swaptree._reading.plausibility import look_alikes
from swaptree._reading.specs import HardwareSpec
from swaptree._reading.text import check_encoding
from swaptree._reading.validation import validated
from swaptree._scenario import schema, sources
from swaptree._scenario.generators import generate
from swaptree._scenario.layout import Layout, lay_out
from swaptree._scenario.recognition import NOTHING, without_blanks
from swaptree._scenario.scenario import Inputs, Scenario, build

if TYPE_CHECKING:
    import networkx

_ENDS = ("source", "destination")
_TOPOHUB = "topohub:"


def load(
    source: str | os.PathLike[str] | Mapping[str, Any] | networkx.Graph[Any],
    *,
    demands: Iterable[Sequence[Any] | Mapping[str, Any]] = (),
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read a scenario or a bare network, and check it.

    Whatever had to be guessed or left out is listed in the scenario's `notes`. Each note is also
    logged as a warning on the logger `swaptree`.

    Args:
        source: The path of a scenario file or of a network file in any format that has a reader,
            a name of the form `topohub:GROUP/NAME`, a dictionary with the contents of a scenario
            file, or a networkx graph.
        demands: Demands to add to the scenario's own. Each is a pair of a source and a
            destination, or a dictionary like an entry under a scenario's `demands`.
        overrides: Values to set before the scenario is checked, by their dotted names, such as
            `{"hardware.swap_success": 0.5}` or `{"demands.0.min_fidelity": 0.9}`.

    Returns:
        The scenario, ready for `plan` and `simulate`.

    Raises:
        InputError: If a file cannot be read, or a value is not valid. The message names the file,
            the line or the key, and the cause.
        PluginError: If the reader of a network file fails.

    Examples:
        >>> import swaptree
        >>> scenario = swaptree.load(
        ...     {"network": {"chain": {"links": 3, "length_km": 20}}},
        ...     demands=[("n0", "n2")],
        ...     overrides={"hardware.memories": 4},
        ... )
        >>> list(scenario.network.nodes)
        ['n0', 'n1', 'n2', 'n3']
        >>> scenario.network.nodes["n1"].memories
        4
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
    """Do what `load` does, but log no notes.

    If the source is a dictionary, the files that it names are looked for in `folder`.
    """
    overrides = overrides or {}
    name = "scenario"
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        if not name.startswith(_TOPOHUB):
            folder = Path(name).parent

    with error_prefix(name):
        document, reading, node_names = _open(source, overrides.get("encoding"))
        demand_overrides = _apply_overrides(document, overrides)
        _check_top_level(document)
        # The demands are validated later, when those from every source are together.
        all_demands = document.pop("demands", [])
        deviations: dict[str, float] = {}
        if isinstance(document.get("hardware"), Mapping):
            document["hardware"], deviations = uncertainty.separated(document["hardware"])
        spec = validated(schema.ScenarioSpec, without_blanks(document))
        if all_demands in NOTHING:
            all_demands = []
        if isinstance(all_demands, list | tuple):
            all_demands = [*all_demands, *(_demand_spec(each, node_names) for each in demands)]
        encoding = spec.pop("encoding", None)
        if encoding:
            check_encoding(encoding)
        inputs = _inputs(name, folder, spec, overrides)

        # If the source was a scenario file, the reading is empty but for the notes on that file.
        scenario_file_notes: Sequence[str] = ()
        if not reading.links and not reading.nodes:
            scenario_file_notes = reading.notes
        network = spec.get("network")
        if isinstance(network, str):
            with error_prefix("network" if network == name else f"network: {network}"):
                reading = _read_network(network, folder, encoding)
        elif network is not None:
            reading, generated_demands = generate(network, bool(all_demands))
            _drop_generated_memories(reading, spec)
            if isinstance(all_demands, list):
                all_demands = [*generated_demands, *all_demands]
        spec["demands"] = _validated_demands(all_demands, demand_overrides)

        reading, nodes = _with_own_nodes(reading, spec, folder, encoding)
        notes = list(dict.fromkeys([*scenario_file_notes, *reading.notes]))
        reading = dataclasses.replace(reading, notes=notes)
        if reading.limits:
            spec["limits"] = {**reading.limits, **spec.get("limits", {})}
        layout = lay_out(reading, spec, nodes)
        layout.deviations = deviations
        with _hinting_at_look_alikes(layout):
            return build(name, layout, spec, inputs)


def _apply_overrides(document: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Apply the overrides to a document, except those inside its demands, which are returned."""
    demand_overrides = {}
    for key, value in overrides.items():
        if re.match(r"demands[.\[]", key):
            demand_overrides[key] = value
        elif key in ("network", "nodes") and isinstance(value, str) and os.path.isfile(value):
            # The user typed this path, so it is relative to them and not to the scenario file.
            override(document, key, os.path.abspath(value))
        else:
            override(document, key, value)
    return demand_overrides


def _validated_demands(demands: Any, overrides: Mapping[str, Any]) -> Any:
    """Apply overrides to the list of all demands, wherever they came from, and validate it."""
    document = {"demands": demands}
    for key, value in overrides.items():
        override(document, key, value)
    return validated(schema.ScenarioSpec, without_blanks(document)).get("demands", [])


def _inputs(
    name: str, folder: Path, spec: Mapping[str, Any], overrides: Mapping[str, Any]
) -> Inputs:
    """Record which files a scenario is read from, and what the user typed beside them."""
    files = [Path(name)]
    for key in ("network", "nodes"):
        if isinstance(spec.get(key), str):
            files.append(folder / spec[key])
    # A controller's database holds a digest of this text, so its form must not change.
    topohub_name = name.startswith(_TOPOHUB) and name
    return Inputs(tuple(files), repr((topohub_name, sorted(overrides.items()))))


def _with_own_nodes(
    reading: Reading, spec: dict[str, Any], folder: Path, encoding: str | None
) -> tuple[Reading, Sequence[Any]]:
    """Return the network and the scenario's own nodes, which are read if `nodes` names a file.

    Such a file, or a `site_reach_km`, changes where the routes of a map are joined into links.
    """
    nodes = spec.get("nodes", [])
    reach_km = spec.pop("site_reach_km", None)
    if isinstance(nodes, str):
        with error_prefix(f"nodes: {nodes}"):
            node_list = _read_network(nodes, folder, encoding)
            if not node_list.nodes:
                raise InputError("it lists no nodes")
            return sources.with_sites(reading, node_list, reach_km), node_list.nodes
    if reach_km:
        with error_prefix("site_reach_km"):
            reading = sources.with_sites(reading, Reading(), reach_km)
    return reading, nodes


@contextlib.contextmanager
def _hinting_at_look_alikes(layout: Layout) -> Iterator[None]:
    """If an error quotes a node that also exists in a second spelling, add that to the error."""
    try:
        yield
    except InputError as error:
        quoted = [name for name in layout.nodes if repr(name) in str(error)]
        hint = look_alikes(layout.nodes, quoted)
        if hint:
            raise InputError(f"{error} ({hint})") from None
        raise InputError(str(error)) from None


@contextlib.contextmanager
def error_prefix(where: str) -> Iterator[None]:
    """Put a file's name or a key in front of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _is_graph(source: Any) -> bool:
    """Say whether this is a networkx graph, without paying for the import of networkx."""
    module = sys.modules.get("networkx")  # Whoever has a graph has imported it already.
    return module is not None and isinstance(source, module.Graph)


def _demand_spec(demand: Any, node_names: Mapping[Hashable, str]) -> dict[str, Any]:
    """Turn a demand that was passed to `load` into an entry for a scenario's `demands`."""
    if not isinstance(demand, Mapping):
        if isinstance(demand, str) or not isinstance(demand, Sized) or len(demand) != 2:
            raise InputError(f"a demand is a source and a destination, not {demand!r}")
        demand = dict(zip(_ENDS, cast(Sequence[Any], demand), strict=True))
    spec = dict(demand)
    for end in _ENDS:
        if end in spec:
            spec[end] = _node_name(spec[end], node_names)
    return spec


def _node_name(node: Any, node_names: Mapping[Hashable, str]) -> str:
    """Return the name of a node, which may be given as any object that a graph uses for it."""
    if isinstance(node, Hashable) and node in node_names:
        return node_names[node]
    return str(node)


def _open(source: Any, encoding: Any) -> tuple[dict[str, Any], Reading, Mapping[Hashable, str]]:
    """Open whatever was passed to `load`.

    Returns:
        The scenario's document, which is empty if the source is only a network; that network,
        which is empty if the source is a scenario; and, for a graph, the name of each node.
    """
    if _is_graph(source):
        reading, node_names = from_networkx(source)
        return {}, reading, node_names
    if isinstance(source, Mapping):
        return copy.deepcopy(dict(source)), Reading(), {}
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot read a {type(source).__name__}")
    if os.fspath(source).startswith(_TOPOHUB):
        return {"network": os.fspath(source)}, Reading(), {}
    document, reading = sources.read_file(
        Path(source), None if encoding in NOTHING else str(encoding)
    )
    return document or {}, reading, {}


def _read_network(name: str, folder: Path, encoding: str | None) -> Reading:
    """Read the network that a scenario names. Another scenario with inline links will do."""
    if name.startswith(_TOPOHUB):
        return sources.from_topohub(name.removeprefix(_TOPOHUB))
    document, reading = sources.read_file(folder / name, encoding)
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


def _drop_generated_memories(reading: Reading, spec: Mapping[str, Any]) -> None:
    """Let shared `memories`, or a preset's, override the numbers that a generator drew.

    The drawn numbers stay if the user asked for them, with `min_memories` or `max_memories`.
    """
    if spec.get("hardware", {}).keys().isdisjoint(("memories", "preset")):
        return
    if spec["network"].get("waxman", {}).keys() & {"min_memories", "max_memories"}:
        return
    for node in reading.nodes:
        if isinstance(node, dict):
            node.pop("memories", None)


def _check_top_level(document: Mapping[str, Any]) -> None:
    """Catch the mistakes for which there is better advice than the schema's "unknown key"."""
    if "trees" in document and document.keys() & {"algorithm", "plan", "residual"}:
        raise InputError("this is a plan or a run, not a scenario: give it with --plan")
    sections: dict[str, Any] = {
        "hardware": HardwareSpec,
        "limits": schema.LimitsSpec,
        "qkd": schema.QkdSpec,
    }
    for section, record in sections.items():
        misplaced = record.__optional_keys__ & document.keys()
        if misplaced:
            key = min(misplaced)
            raise InputError(f"unknown key {key!r}; did you mean '{section}.{key}'?")
    version = str(document.get("version"))
    if version.isdecimal() and len(version) < 9 and int(version) > schema.VERSION:
        raise InputError(f"version: {version} is newer than this swaptree reads; upgrade swaptree")


def override(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in a document, such as `hardware.memories` or `demands.0.weight`.

    Missing sections are created. If the parameter has another form, that form is removed.
    """
    steps = key.replace("[", ".").replace("]", "").split(".")
    container: Any = document
    for depth, step in enumerate(steps):
        index: str | int = step
        if isinstance(container, list) and step.isdecimal() and int(step) < len(container):
            index = int(step)
            inner = container[index]
        elif isinstance(container, dict):
            inner = container.get(step)
        else:
            raise InputError(f"{key}: {'.'.join(steps[:depth])} has no entry {step!r}")
        if depth == len(steps) - 1:
            container[index] = value
            break
        # Change a copy, because a YAML alias may share this section with another key.
        container[index] = {} if inner in NOTHING else copy.copy(inner)
        container = container[index]
    if steps[-1] in OTHER_FORM:
        container.pop(OTHER_FORM[steps[-1]], None)
