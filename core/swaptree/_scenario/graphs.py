"""From any graph with attributes to a reading. The readers and networkx graphs share this."""

from __future__ import annotations

import collections
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from swaptree._errors import InputError, unknown
from swaptree._plugins.hooks import Reading
from swaptree._scenario import schema
from swaptree._scenario.attributes import BARE_LENGTH, BARE_X, BARE_Y, Spec, figures_in
from swaptree._scenario.bounds import check_size
from swaptree._scenario.layout import listed
from swaptree._scenario.places import ROUTE, settle_units
from swaptree._scenario.projections import Projection
from swaptree._scenario.validation import validated

if TYPE_CHECKING:
    import networkx

Attributes = Mapping[Any, Any]

_LABELS = ("label", "Label", "name", "Name")
_SYSTEMS = ("crs", "CRS", "epsg", "EPSG", "srid", "SRID")
# Gephi and Graphviz write these beside the positions of a drawing.
_DRAWN = ({"size", "r", "g", "b"}, {"pos", "width", "height"})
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
    `crs`, such as `EPSG:32630`, is the system of `x`, `y` and a link's GeoJSON `geometry`.
    """
    unused: dict[str, None] = {}
    notes: list[str] = []
    found: dict[Hashable, Spec] = {}
    systems, drawn = {str(crs)} if crs else set(), False
    for identity, attributes, line in nodes:
        systems.update(str(attributes[k]) for k in _SYSTEMS if attributes.get(k))
        drawn = drawn or any(signs <= attributes.keys() for signs in _DRAWN)
        key = next((k for k in _LABELS if attributes.get(k) not in (None, "")), None)
        name = str(identity) if key is None else str(attributes[key]).strip() or str(identity)
        try:
            if identity in found:
                raise InputError("is listed twice")
            rest = {k: v for k, v in attributes.items() if k != key and k not in _SYSTEMS}
            found[identity] = _checked({"name": name}, figures_in("node", rest, number, unused))
        except InputError as error:
            raise InputError(f"{_at(line)}node {name[:80]!r}: {error}") from None
        check_size(nodes=len(found))
    _keep_apart(found, notes)
    if len(systems) > 1:
        raise InputError(f"crs: all nodes must have the same one, not {listed(sorted(systems))}")
    projection = Projection(*systems) if systems else None
    names = {identity: node["name"] for identity, node in found.items()}
    joined: list[Spec] = []
    for a, b, attributes, line in links:
        try:
            if names and (strays := [end for end in (a, b) if end not in names]):
                raise InputError(unknown("node", str(strays[0]), map(str, names)))
            a, b = names.get(a, a), names.get(b, b)
            route = {}
            if projection and (km := _route_km(attributes.get("geometry"), projection)) is not None:
                route, attributes = {ROUTE: km}, {**attributes, "geometry": None}
            figures = figures_in("link", attributes, number, unused)
            joined.append(_checked({"a": a, "b": b}, figures) | route)
        except InputError as error:
            raise InputError(
                f"{_at(line)}link {str(a)[:80]!r} - {str(b)[:80]!r}: {error}"
            ) from None
        check_size(links=len(joined))
    settle_units({node["name"]: node for node in found.values()}, joined, projection, drawn, notes)
    if left := [name for name in unused if name.casefold() not in _BOOKKEEPING]:
        notes.append(f"not carried over: {listed(left)}")
    return Reading(list(found.values()), joined, notes=notes)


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
    bare = {key: figures.pop(key) for key in (BARE_LENGTH, BARE_X, BARE_Y) if key in figures}
    if bare.get(BARE_LENGTH, 0) < 0:
        raise InputError(f"length: must be at least 0, not {bare[BARE_LENGTH]:g}")
    spec: Spec = validated(schema.NodeSpec if "name" in names else schema.LinkSpec, names | figures)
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


def _route_km(geometry: Any, projection: Projection) -> float | None:
    shape = getattr(geometry, "__geo_interface__", geometry)
    if not isinstance(shape, Mapping) or shape.get("type") not in ("LineString", "MultiLineString"):
        return None
    try:
        parts = [shape["coordinates"]] if shape["type"] == "LineString" else shape["coordinates"]
        lines = [[(float(at[0]), float(at[1])) for at in part] for part in parts]
    except (LookupError, TypeError, ValueError, OverflowError):
        raise InputError("geometry: its coordinates must be pairs of numbers") from None
    return sum(map(projection.length_km, lines))
