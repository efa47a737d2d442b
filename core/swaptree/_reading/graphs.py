"""From any graph with attributes to a reading. The readers and networkx graphs share this."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from swaptree._errors import InputError, unknown
from swaptree._plugins.hooks import Reading
from swaptree._reading import inventories, losses
from swaptree._reading.attributes import BARE_LENGTH, BARE_X, BARE_Y, Spec, figures_in, may_measure
from swaptree._reading.missing_units import settle_units
from swaptree._reading.projections import Point, Projection
from swaptree._reading.size_limits import check_size
from swaptree._reading.specs import LinkSpec, NodeSpec
from swaptree._reading.validation import validated
from swaptree._reading.wording import counted, listed

if TYPE_CHECKING:
    import networkx

Attributes = Mapping[Any, Any]
Lines = list[list[Point]]

_LABELS = ("label", "Label", "name", "Name")
_SYSTEMS = ("crs", "CRS", "epsg", "EPSG", "srid", "SRID")
# Gephi and Graphviz write these beside the positions of a drawing.
_DRAWN = ({"size", "r", "g", "b"}, {"pos", "width", "height"})
_UNSETTLED = (BARE_LENGTH, BARE_X, BARE_Y, losses.JOINTS)
_BOOKKEEPING = ("id", "key")


def read_graph(
    nodes: Iterable[tuple[Hashable, Attributes, int | None]],
    links: Iterable[tuple[Hashable, Hashable, Attributes, int | None]],
    *,
    number: Callable[[str], float] = float,
    crs: str | None = None,
) -> Reading:
    """A `Reading` from nodes, as (id, attributes, line), and links, as (id, id, attributes, line).

    It knows attributes such as `Length (km)`, `distance_m`, `Latitude` and `pos`, and notes the
    rest. A node's name is its `label` or `name`, or else its id. If no nodes are given, links name
    their ends. `line` is for errors and may be None. `number` parses numbers given as text.
    `crs`, such as `EPSG:32630`, is the system of `x`, `y` and a link's `geometry`, a line in
    GeoJSON's form. Such a link may have None for its ends: it then joins the nodes on its way.
    """
    unused: dict[str, None] = {}
    notes: list[str] = []
    found: dict[Hashable, Spec] = {}
    systems, drawn, closed = {str(crs)} if crs else set(), False, []
    for identity, attributes, line in nodes:
        systems.update(str(attributes[k]) for k in _SYSTEMS if attributes.get(k))
        drawn = drawn or any(signs <= attributes.keys() for signs in _DRAWN)
        key = next((k for k in _LABELS if attributes.get(k) not in (None, "")), None)
        name = str(identity) if key is None else str(attributes[key]).strip() or str(identity)
        try:
            if identity in found:
                raise InputError("is listed twice")
            rest = {k: v for k, v in attributes.items() if k != key and k not in _SYSTEMS}
            rest, cause = inventories.without_status(rest)
            found[identity] = _checked({"name": name}, figures_in("node", rest, number, unused))
            if cause and not found[identity].get("passive"):
                closed.append(f"{name} ({cause[:40]})")
        except InputError as error:
            raise InputError(f"{_at(line)}node {name[:80]!r}: {error}") from None
        check_size(nodes=len(found))
    _keep_apart(found, notes)
    if closed:
        notes.append(
            f"these sites may not be in service, and still count as nodes: {listed(closed)}; "
            "set `passive: true` on one that has no repeater"
        )
    if len(systems) > 1:
        raise InputError(f"crs: all nodes must have the same one, not {listed(sorted(systems))}")
    projection = Projection(*systems) if systems else None
    nodes_by_name = {node["name"]: node for node in found.values()}
    names = {identity: node["name"] for identity, node in found.items()}
    joined, shapes = _links(links, names, number, bool(projection), unused, notes)
    survey = None
    if projection and shapes:
        from swaptree._reading.routes import Survey

        survey = Survey(nodes_by_name, shapes, projection)
    settle_units(nodes_by_name, joined, projection, drawn, notes)
    inventories.with_joints(joined, notes)
    joined = inventories.once_each(joined, notes)
    left = [name.strip() for name in unused if name.casefold() not in _BOOKKEEPING]
    if others := [name for name in left if not may_measure(name)]:
        notes.append(f"not carried over: {listed(others)}")
    if doubtful := list(filter(may_measure, left)):
        notes.append(
            f"not carried over: {listed(doubtful)}; if that is a link's length or loss, name it "
            "`Length (km)`, `Loss (dB)` or `Loss (dB/km)`"
        )
    if survey is None:
        return Reading(list(found.values()), joined, notes=notes)
    reading = survey.first(joined)
    return dataclasses.replace(reading, notes=[*notes, *reading.notes], _survey=survey)


def _links(
    links: Iterable[tuple[Hashable, Hashable, Attributes, int | None]],
    names: Mapping[Hashable, str],
    number: Callable[[str], float],
    on_map: bool,
    unused: dict[str, None],
    notes: list[str],
) -> tuple[list[Spec], list[tuple[Spec, Lines]]]:
    """The links that carry light, and the lines of those that have some."""
    joined, shapes, dark, unsure = [], [], [], dict[str, None]()
    for a, b, attributes, line in links:
        try:
            rest, cause, how = inventories.taken_out(attributes, unsure)
            if lines := _lines(rest.get("geometry")) if on_map else []:
                del rest["geometry"]
            elif names and (strays := [end for end in (a, b) if end not in names]) and not cause:
                raise InputError(unknown("node", str(strays[0]), map(str, names)))
            a, b = names.get(a, a), names.get(b, b)
            loose = bool(lines) and None in (a, b)
            if cause:
                dark.append(f"{'a route' if loose else f'{a} - {b}'} ({cause[:40]})")
                continue
            figures = figures_in("link", rest, number, unused)
            losses.combined(figures)
            link = _checked({"a": "?", "b": "?"} if loose else {"a": a, "b": b}, figures)
        except InputError as error:
            what = "a route" if a is None else f"link {str(a)[:80]!r} - {str(b)[:80]!r}"
            raise InputError(f"{_at(line)}{what}: {error}") from None
        link.update(how | ({"a": None, "b": None} if loose else {}))
        joined.append(link)
        if lines:
            shapes.append((link, lines))
        check_size(links=len(joined))
    if dark:
        notes.append(f"left out {counted(len(dark), 'link')} not in service: {listed(dark)}")
    if unsure:
        notes.append(f"links with these statuses count as in service: {listed(unsure)}")
    return joined, shapes


def from_networkx(graph: networkx.Graph[Any]) -> tuple[Reading, dict[Hashable, str]]:
    """The graph, and the name of each of its nodes: the node as text, whatever its label."""
    check_size(nodes=len(graph), links=graph.number_of_edges())
    ids = {node: index for index, node in enumerate(graph)}
    reading = read_graph(
        ((ids[node], {**data, "label": str(node)}, None) for node, data in graph.nodes(data=True)),
        ((ids[a], ids[b], data, None) for a, b, data in graph.edges(data=True)),
        crs=graph.graph.get("crs"),
    )
    return reading, {node: reading.nodes[index]["name"] for node, index in ids.items()}


def _at(line: int | None) -> str:
    return f"line {line}: " if line else ""


def _checked(names: Spec, figures: Spec) -> Spec:
    """Checked here, where an error can still name the line."""
    bare = {key: figures.pop(key) for key in _UNSETTLED if key in figures}
    if bare.get(BARE_LENGTH, 0) < 0:
        raise InputError(f"length: must be at least 0, not {bare[BARE_LENGTH]:g}")
    spec: Spec = validated(NodeSpec if "name" in names else LinkSpec, names | figures)
    return spec | bare


def _keep_apart(nodes: Mapping[Hashable, Spec], notes: list[str]) -> None:
    taken = collections.Counter(node["name"] for node in nodes.values())
    if shared := {name: None for name, uses in taken.items() if uses > 1}:
        notes.append(f"nodes that share a name have their id added to it: {listed(shared)}")
    for identity, node in nodes.items():
        if node["name"] in shared:
            while node["name"] in taken:
                node["name"] += f" ({identity})"
            taken[node["name"]] = 1


def _lines(geometry: Any) -> Lines:
    shape = getattr(geometry, "__geo_interface__", geometry)
    if not isinstance(shape, Mapping) or shape.get("type") not in ("LineString", "MultiLineString"):
        return []
    try:
        parts = [shape["coordinates"]] if shape["type"] == "LineString" else shape["coordinates"]
        lines = [[(float(at[0]), float(at[1])) for at in part] for part in parts]
    except (LookupError, TypeError, ValueError, OverflowError):
        raise InputError("geometry: its coordinates must be pairs of numbers") from None
    return [line for line in lines if len(line) > 1]
