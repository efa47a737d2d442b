"""Reads a sweep file, with the scenario and the network files that it names, into a `Sweep`."""

import hashlib
import itertools
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Required

from pydantic import Field
from typing_extensions import TypedDict

from swaptree._errors import InputError
from swaptree._model.records import ObjectiveName
from swaptree._model.tree import PlannedProtocol
from swaptree._reading.documents import parse_document
from swaptree._reading.size_limits import check_limit
from swaptree._reading.specs import record
from swaptree._reading.text import decoded, read_bytes, read_text
from swaptree._reading.validation import Name, Seed, number, validated, whole
from swaptree._scenario import sources
from swaptree._scenario.loading import error_prefix
from swaptree._sweeping.cases import Axis, Curve, Sweep, files_named
from swaptree._sweeping.results import cell

# The newest version of the sweep file's format that this release reads.
VERSION = 1
# These limits turn a mistake, such as a grid that is far too fine, into a prompt error.
MAX_CASES = 1_000_000
MAX_VALUES = 2_000  # This is for all lists together. Each value is tried before the sweep starts.
MAX_CHARACTERS = 2**20
_DEFAULT_TIMEOUT_S = 600.0

# The values to try, by a parameter's name, or by several names with commas between them.
_Grid = dict[str, list[Any]]
_Count = Annotated[int, *whole(ge=1)]


@record
class _AlgorithmSpec(TypedDict, total=False):
    """An entry under `algorithms`, when it is more than a name."""

    name: Required[Name]
    label: Name
    objective: ObjectiveName
    protocol: PlannedProtocol
    options: dict[str, Any]
    throttled: bool
    set: dict[str, Any]


@record
class _SimulateSpec(TypedDict, total=False):
    duration_s: Annotated[float, *number(gt=0, le=1e12)]
    pairs: _Count
    backend: Name


@record
class _SweepSpec(TypedDict, total=False):
    """The top level of a sweep file. Fields of type `Any` have several forms."""

    version: Annotated[int, *whole(ge=1)]
    scenario: Required[Any]
    vary: _Grid
    series: dict[Name, _Grid]
    algorithms: Required[Annotated[list[Any], Field(min_length=1, max_length=100)]]
    seeds: Any
    simulate: _SimulateSpec
    timeout_s: Annotated[float, *number(gt=0, le=1e6)]


def read_sweep(source: Path | Mapping[str, Any], added: Sequence[str] = ()) -> Sweep:
    """Read a sweep from its file or from a dictionary.

    `added` names further algorithms. They are no part of the sweep's identity, so that they can
    join results that are already finished.
    """
    path = source if isinstance(source, Path) else Path("sweep")
    with error_prefix(str(path)):
        text = read_text(path) if isinstance(source, Path) else _as_json(source)
        document = _document(text)
        spec = validated(_SweepSpec, document)
        series = _series(spec)
        curves = _curves(spec["algorithms"], added)
        with error_prefix("scenario"):
            scenario = _scenario(spec["scenario"], path.parent)
        steps = [step for axes in series.values() for axis in axes for step in axis]
        files = _read_files([scenario, *steps, *(curve.overrides for curve in curves)], path.parent)
        sweep = Sweep(
            path=path,
            identity=_identity(document, series, scenario, files),
            scenario=scenario,
            files={name: data.decode("latin-1") for name, data in files.items()},
            series=series,
            curves=curves,
            seeds=_seeds(spec.get("seeds", 1)),
            simulate=spec.get("simulate"),
            timeout_s=spec.get("timeout_s", _DEFAULT_TIMEOUT_S),
        )
        check_limit(min(sweep.size, 10**18), MAX_CASES, "cases")  # A float must hold the count.
        return sweep


def _read_files(settings: Sequence[Mapping[str, Any]], folder: Path) -> dict[str, bytes]:
    """Read, once each, the network files that any of these scenarios or overrides name."""
    files = {}
    for values in settings:
        for key, name in files_named(values).items():
            if name not in files:
                with error_prefix(f"{key}: {name}"):
                    files[name] = read_bytes(folder / name)
    return files


def _as_json(source: Mapping[str, Any]) -> str:
    """Write a dictionary as the JSON file that it stands for, so that both have one identity."""

    def plain(value: Any) -> Any:
        """Convert a value that JSON has no form for."""
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, Mapping):
            return dict(value)
        if isinstance(value, range):
            return list(value[: MAX_CASES + 1])  # That is enough for a huge one to be refused.
        if hasattr(value, "tolist"):  # numpy's arrays and numbers.
            return value.tolist()
        raise InputError(f"it may hold only plain values, not a {type(value).__name__}")

    try:
        return json.dumps(source, default=plain)
    except (TypeError, ValueError) as error:
        raise InputError(str(error)) from None


def _document(text: str) -> dict[str, Any]:
    """Parse a sweep file, and check its version before any of its other keys."""
    check_limit(len(text), MAX_CHARACTERS, "characters")
    document = _parse(text)
    if not isinstance(document, dict):
        raise InputError("this is not a sweep file, which has the keys scenario and algorithms")
    version = validated(_Count, document.get("version", VERSION), "version")
    if version > VERSION:
        raise InputError(f"version: {version} is newer than this swaptree reads; upgrade swaptree")
    return document


def _parse(text: str) -> Any:
    """Parse YAML or JSON, and refuse a document that would be huge with its aliases written out.

    It will be written out so, both for its digest and for the workers.
    """
    document = parse_document(text)
    if "*" in text:
        most = 10 * max(len(text), MAX_CHARACTERS)
        lengths = itertools.accumulate(map(len, json.JSONEncoder().iterencode(document)))
        if any(length > most for length in lengths):
            raise InputError(f"aliases expand to more than {most:,} characters")
    return document


def _identity(
    document: Mapping[str, Any],
    series: Mapping[str, Sequence[Axis]],
    scenario: Mapping[str, Any],
    files: Mapping[str, bytes],
) -> str:
    """Return a digest of what the user wrote. It holds no defaults, so it outlasts a release."""
    written = {key: value for key, value in document.items() if key not in ("version", "timeout_s")}
    # Sorting the JSON's keys loses the order of the axes, on which the points' numbers depend.
    order = [[name, [list(axis[0]) for axis in axes]] for name, axes in series.items()]
    contents = {name: _digest_input(data) for name, data in files.items()}
    text = json.dumps([written, order, scenario, contents], sort_keys=True)
    # The letter keeps a spreadsheet from taking it for a number.
    return f"s{hashlib.sha256(text.encode()).hexdigest()[:15]}"


def _digest_input(data: bytes) -> str:
    """Return what stands for a file in the digest. A guessed code page may change, so is unused."""
    try:
        return decoded(data, detect=False)[0]
    except InputError:
        return hashlib.sha256(data).hexdigest()


def _scenario(given: Any, folder: Path) -> dict[str, Any]:
    """Return the document of the base scenario. The files in it are named from `folder`."""
    if isinstance(given, dict):
        return given
    if not isinstance(given, str) or not given:
        raise InputError("must be a file, topohub:GROUP/NAME, or keys and values")
    if given.startswith("topohub:"):
        return {"network": given}
    with error_prefix(given):
        document = _parse_unless_network(folder / given)
    if not isinstance(document, dict):
        return {"network": given}
    document.pop("$schema", None)
    for key, name in files_named(document).items():
        document[key] = (Path(given).parent / name).as_posix()
    return document


def _parse_unless_network(path: Path) -> Any:
    """Parse a scenario file, or return None if some reader takes the file for a network."""
    data = read_bytes(path)
    if sources.binary_reader_for(path, data):
        return None
    text, encoding_notes = decoded(data)
    if sources.reader_for(path, text):
        return None
    document = _parse(text)
    if encoding_notes and isinstance(document, dict) and document.get("encoding"):
        # The code page was guessed, but the file turns out to state its own.
        text, _ = decoded(data, str(document["encoding"]))
        return _parse(text)
    return document


def _series(spec: Mapping[str, Any]) -> dict[str, list[Axis]]:
    """Return the axes of each series: its own, and then those under `vary`."""
    shared = spec.get("vary", {})
    grids = spec.get("series") or {"": {}}
    count = sum(_count_values(grid) + _count_values(shared) for grid in grids.values())
    check_limit(max(count, len(grids)), MAX_VALUES, "values to vary")
    series = {}
    for name, grid in grids.items():
        series[name] = _axes(grid, f"series.{name}") + _axes(shared, "vary")
        parameters = [parameter for axis in series[name] for parameter in axis[0]]
        for parameter in parameters:
            if parameters.count(parameter) > 1:
                where = f"series.{name}" if name else "vary"
                raise InputError(f"{where}: {parameter} is varied twice")
    return series


def _count_values(grid: _Grid) -> int:
    return sum(len(values) * len(names.split(",")) for names, values in grid.items())


def _axes(grid: _Grid, where: str) -> list[Axis]:
    """Return an axis for each entry of a grid."""
    axes = []
    for names, values in grid.items():
        quoted = names[:200] if names.isprintable() else repr(names)
        with error_prefix(f"{where}: {quoted}"):
            axes.append(_axis([name.strip() for name in names.split(",")], values))
    return axes


def _axis(parameters: Sequence[str], values: list[Any]) -> Axis:
    """Return the steps of one parameter, or of several that move together."""
    well_formed = all(re.fullmatch(r"[a-z][\w.\[\]-]*", name) for name in parameters)
    if not well_formed or "version" in parameters:
        raise InputError("must be a scenario parameter, such as hardware.swap_success")
    _refuse_repeats(parameters)
    if not values:
        raise InputError("needs at least one value")
    steps = values
    if len(parameters) == 1:
        steps = [[value] for value in values]
    if not all(isinstance(step, list) and len(step) == len(parameters) for step in steps):
        raise InputError(f"each value must be a list of {len(parameters)}, one for each parameter")
    _refuse_repeats([", ".join(map(str, step)) for step in steps])
    return [dict(zip(parameters, step, strict=True)) for step in steps]


def _curves(entries: Sequence[Any], added: Sequence[str]) -> list[Curve]:
    """Return the sweep's own algorithms, and then those added that are not among them."""
    curves = []
    for index, entry in enumerate(entries):
        if isinstance(entry, str):
            entry = {"name": entry}
        spec = validated(_AlgorithmSpec, entry, f"algorithms[{index}]")
        name = spec.pop("name")
        label = spec.pop("label", name)
        overrides = spec.pop("set", {})
        curves.append(Curve(index + 1, label, {"algorithm": name, **spec}, overrides))
    labels = [cell(curve.label) for curve in curves]
    with error_prefix("algorithms"):
        _refuse_repeats(labels, "; give each a label of its own")
    # The added algorithms share one number, since each run of the sweep may add different ones.
    for name in dict.fromkeys(added):
        if cell(name) not in labels:
            curves.append(Curve(len(entries) + 1, name, {"algorithm": name}, {}))
    return curves


def _seeds(given: Any) -> Sequence[int]:
    """Return the seeds, which are given as a list, or as a count N that stands for 1 to N."""
    if not isinstance(given, list):
        count = validated(Annotated[int, *whole(ge=1, le=MAX_CASES)], given, "seeds")
        return range(1, count + 1)
    seeds: list[int] = validated(Annotated[list[Seed], Field(min_length=1)], given, "seeds")
    with error_prefix("seeds"):
        _refuse_repeats(list(map(str, seeds)))
    return seeds


def _refuse_repeats(values: Sequence[str], advice: str = "") -> None:
    """Raise an `InputError` for the first value that is listed twice."""
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{value[:80]!r} is listed twice{advice}")
        seen.add(value)
