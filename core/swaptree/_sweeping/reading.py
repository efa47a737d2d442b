"""Reading a sweep file."""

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

VERSION = 1
MAX_CASES = 1_000_000
MAX_VALUES = 2_000  # In all lists together. Each is tried before the sweep starts.
MAX_CHARACTERS = 2**20

_Grid = dict[str, list[Any]]
_Count = Annotated[int, *whole(ge=1)]


@record
class _AlgorithmSpec(TypedDict, total=False):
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
    version: Annotated[int, *whole(ge=1)]
    scenario: Required[Any]
    vary: _Grid
    series: dict[Name, _Grid]
    algorithms: Required[Annotated[list[Any], Field(min_length=1, max_length=100)]]
    seeds: Any
    simulate: _SimulateSpec
    timeout_s: Annotated[float, *number(gt=0, le=1e6)]


def read_sweep(source: Path | Mapping[str, Any], added: Sequence[str] = ()) -> Sweep:
    """`added` names further algorithms. They are no part of the sweep's identity."""
    path = source if isinstance(source, Path) else Path("sweep")
    with error_prefix(str(path)):
        document = _document(read_text(path) if isinstance(source, Path) else _written(source))
        spec = validated(_SweepSpec, document)
        series = _series(spec)
        curves = _curves(spec["algorithms"], added)
        with error_prefix("scenario"):
            scenario = _scenario(spec["scenario"], path.parent)
        steps = [step for axes in series.values() for axis in axes for step in axis]
        files: dict[str, bytes] = {}
        for values in (scenario, *steps, *(curve.overrides for curve in curves)):
            for key, name in files_named(values).items():
                if name not in files:
                    with error_prefix(f"{key}: {name}"):
                        files[name] = read_bytes(path.parent / name)
        sweep = Sweep(
            path=path,
            identity=_identity(document, series, scenario, files),
            scenario=scenario,
            files={name: data.decode("latin-1") for name, data in files.items()},
            series=series,
            curves=curves,
            seeds=_seeds(spec.get("seeds", 1)),
            simulate=spec.get("simulate"),
            timeout_s=spec.get("timeout_s", 600.0),
        )
        check_limit(min(sweep.size, 10**18), MAX_CASES, "cases")
        return sweep


def _written(source: Mapping[str, Any]) -> str:
    """A dictionary as the JSON file that it stands for, so that both have one identity."""

    def plain(value: Any) -> Any:
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, Mapping | range):
            return dict(value) if isinstance(value, Mapping) else list(value[: MAX_CASES + 1])
        if hasattr(value, "tolist"):  # numpy's arrays and numbers.
            return value.tolist()
        raise InputError(f"it may hold only plain values, not a {type(value).__name__}")

    try:
        return json.dumps(source, default=plain)
    except (TypeError, ValueError) as error:
        raise InputError(str(error)) from None


def _document(text: str) -> dict[str, Any]:
    check_limit(len(text), MAX_CHARACTERS, "characters")
    document = _parsed(text)
    if not isinstance(document, dict):
        raise InputError("this is not a sweep file, which has the keys scenario and algorithms")
    version = validated(_Count, document.get("version", VERSION), "version")
    if version > VERSION:
        raise InputError(f"version: {version} is newer than this swaptree reads; upgrade swaptree")
    return document


def _parsed(text: str) -> Any:
    """The document is written out for its digest and for workers, which repeats every alias."""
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
    """A digest of what the user wrote, with no default in it, so that it outlasts a release."""
    written = {key: value for key, value in document.items() if key not in ("version", "timeout_s")}
    order = [[name, [list(axis[0]) for axis in axes]] for name, axes in series.items()]
    contents = {name: _content(data) for name, data in files.items()}
    text = json.dumps([written, order, scenario, contents], sort_keys=True)
    # The letter keeps a spreadsheet from taking it for a number.
    return f"s{hashlib.sha256(text.encode()).hexdigest()[:15]}"


def _content(data: bytes) -> str:
    """What stands for a file in the digest. A detector's guess may change, so it has no part."""
    try:
        return decoded(data, detect=False)[0]
    except InputError:
        return hashlib.sha256(data).hexdigest()


def _scenario(given: Any, folder: Path) -> dict[str, Any]:
    """The base scenario, with the files that it names given from `folder`."""
    if isinstance(given, dict):
        return given
    if not isinstance(given, str) or not given:
        raise InputError("must be a file, topohub:GROUP/NAME, or keys and values")
    if given.startswith("topohub:"):
        return {"network": given}
    with error_prefix(given):
        data = read_bytes(folder / given)
        if sources.binary_reader_for(folder / given, data):
            return {"network": given}
        text, guessed = decoded(data)
        document = None if sources.reader_for(folder / given, text) else _parsed(text)
        if guessed and isinstance(document, dict) and document.get("encoding"):
            document = _parsed(decoded(data, str(document["encoding"]))[0])
    if not isinstance(document, dict):
        return {"network": given}
    document.pop("$schema", None)
    beside = Path(given).parent
    return document | {k: (beside / name).as_posix() for k, name in files_named(document).items()}


def _series(spec: Mapping[str, Any]) -> dict[str, list[Axis]]:
    """Each series is a grid of its own keys and those under `vary`."""
    shared, named = spec.get("vary", {}), spec.get("series") or {"": {}}

    def size(grid: _Grid) -> int:
        return sum(len(values) * len(keys.split(",")) for keys, values in grid.items())

    count = sum(size(grid) for grid in named.values()) + len(named) * size(shared)
    check_limit(max(count, len(named)), MAX_VALUES, "values to vary")
    series = {}
    for name, grid in named.items():
        series[name] = _axes(grid, f"series.{name}") + _axes(shared, "vary")
        keys = [key for axis in series[name] for key in axis[0]]
        if twice := next((key for key in keys if keys.count(key) > 1), None):
            raise InputError(f"{f'series.{name}' if name else 'vary'}: {twice} is varied twice")
    return series


def _axes(grid: _Grid, where: str) -> list[Axis]:
    axes: list[Axis] = []
    for written, values in grid.items():
        keys = [key.strip() for key in written.split(",")]
        with error_prefix(f"{where}: {written[:200] if written.isprintable() else repr(written)}"):
            if not all(re.fullmatch(r"[a-z][\w.\[\]-]*", key) for key in keys) or "version" in keys:
                raise InputError("must be a scenario key, such as hardware.swap_success")
            _refuse_repeats(keys)
            if not values:
                raise InputError("needs at least one value")
            steps = values if len(keys) > 1 else [[value] for value in values]
            if not all(isinstance(step, list) and len(step) == len(keys) for step in steps):
                raise InputError(f"each value must be a list of {len(keys)}, one for each key")
            _refuse_repeats([", ".join(map(str, step)) for step in steps])
        axes.append([dict(zip(keys, step, strict=True)) for step in steps])
    return axes


def _curves(entries: Sequence[Any], added: Sequence[str]) -> list[Curve]:
    curves = []
    for index, entry in enumerate(entries):
        given = {"name": entry} if isinstance(entry, str) else entry
        spec = validated(_AlgorithmSpec, given, f"algorithms[{index}]")
        name = spec.pop("name")
        label, overrides = spec.pop("label", name), spec.pop("set", {})
        curves.append(Curve(index + 1, label, {"algorithm": name, **spec}, overrides))
    labels = [cell(curve.label) for curve in curves]
    with error_prefix("algorithms"):
        _refuse_repeats(labels, "; give each a label of its own")
    new = (name for name in dict.fromkeys(added) if cell(name) not in labels)
    return curves + [Curve(len(entries) + 1, name, {"algorithm": name}, {}) for name in new]


def _seeds(given: Any) -> Sequence[int]:
    if not isinstance(given, list):
        count = validated(Annotated[int, *whole(ge=1, le=MAX_CASES)], given, "seeds")
        return range(1, count + 1)
    seeds: list[int] = validated(Annotated[list[Seed], Field(min_length=1)], given, "seeds")
    with error_prefix("seeds"):
        _refuse_repeats(list(map(str, seeds)))
    return seeds


def _refuse_repeats(values: Sequence[str], advice: str = "") -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{value[:80]!r} is listed twice{advice}")
        seen.add(value)
