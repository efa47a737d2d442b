"""Makes a `Reading` from any graph with attributes. Readers and networkx graphs share this."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from swaptree._errors import InputError, unknown
from swaptree._notes import Note
from swaptree._plugins.hooks import Reading
from swaptree._reading import inventories, losses
from swaptree._reading.attributes import (
    BARE_LENGTH,
    BARE_X,
    BARE_Y,
    Spec,
    may_measure,
    parameters_in,
)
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

# The attributes that may hold a node's name, in order of preference, and its coordinate system.
_LABELS = ("label", "Label", "name", "Name")
_SYSTEMS = ("crs", "CRS", "epsg", "EPSG", "srid", "SRID")
# Gephi and Graphviz write these beside the positions of a drawing.
_DRAWING_ATTRIBUTES = ({"size", "r", "g", "b"}, {"pos", "width", "height"})
# The schema does not know these provisional names, so they are set aside during validation.
_PROVISIONAL = (BARE_LENGTH, BARE_X, BARE_Y, losses.JOINTS)
# These attributes are a file's own bookkeeping, and not worth a note when they go unused.
_BOOKKEEPING = ("id", "key")


def read_graph(
    nodes: Iterable[tuple[Hashable, Attributes, int | None]],
    links: Iterable[tuple[Hashable, Hashable, Attributes, int | None]],
    *,
    number: Callable[[str], float] = float,
    crs: str | None = None,
) -> Reading:
    """Make a `Reading` from nodes and links whose attributes are as a file has them.

    A reader plugin only has to parse its format and call this. It understands attributes such as
    `Length (km)`, `distance_m`, `Latitude` and `pos`, converts their units, leaves out links that
    are not in service, and lists the attributes that it did not use in the reading's notes.

    Args:
        nodes: For each node, its id, its attributes, and its line in the file, which is used in
            errors and may be None. Its name is its `label` or `name` attribute, or else its id.
        links: For each link, the ids of its two ends, its attributes and its line. If there are
            no nodes, the ends are taken as names. A link with a `geometry`, which is a line in
            GeoJSON's form, may have None for its ends. It then joins the nodes on its way.
        number: Parses a number that is given as text, for files with decimal commas and the like.
        crs: The coordinate reference system, such as `EPSG:32630`, of the nodes' `x` and `y` and
            of the links' `geometry`. Geometry is used only if this or a node gives a system.

    Returns:
        The nodes and links under a scenario's parameter names, with notes for the user.

    Raises:
        InputError: If a value is not valid, a node is listed twice, a link names an unknown node,
            or the network is too large. The message names the line, where one was given.

    Examples:
        >>> import swaptree
        >>> attributes = {"Distance (m)": "18200", "Owner": "SURF"}
        >>> reading = swaptree.read_graph([], [("Delft", "Leiden", attributes, 2)])
        >>> reading.links
        [{'a': 'Delft', 'b': 'Leiden', 'length_km': 18.2}]
        >>> reading.notes
        ['not carried over: Owner']
    """
    graph = _Graph(number, crs)
    graph.read_nodes(nodes)
    projection = graph.projection()
    graph.read_links(links, on_map=projection is not None)

    notes = graph.notes
    nodes_by_name = {node["name"]: node for node in graph.nodes.values()}
    survey = None
    if projection and graph.routes:
        from swaptree._reading.routes import Survey

        survey = Survey(nodes_by_name, graph.routes, projection)
    settle_units(nodes_by_name, graph.links, projection, graph.from_drawing, notes)
    inventories.add_joint_losses(graph.links, notes)
    spans = inventories.merge_repeated_spans(graph.links, notes)
    notes += _notes_on_unused(graph.unused)
    if survey is None:
        return Reading(list(graph.nodes.values()), spans, notes=notes)
    reading = survey.join(spans)
    return dataclasses.replace(reading, notes=[*notes, *reading.notes], _survey=survey)


class _Graph:
    """The nodes and links of a file while they are being read. Some units are still unknown."""

    def __init__(self, number: Callable[[str], float], crs: str | None) -> None:
        # Parses a number that is given as text.
        self._number = number
        # Every coordinate system that was named. There must not be more than one.
        self._systems: set[str] = set()
        if crs:
            self._systems.add(str(crs))
        # The nodes, by their ids in the file.
        self.nodes: dict[Hashable, Spec] = {}
        # The links that carry light. A route that does not name its ends has None for them.
        self.links: list[Spec] = []
        # Those of the links that are drawn on a map, each with its lines.
        self.routes: list[tuple[Spec, Lines]] = []
        # Whether the positions seem to come from a drawing program, and so mean nothing.
        self.from_drawing = False
        # The names of the attributes that gave no parameter, as an ordered set.
        self.unused: dict[str, None] = {}
        # What the user should know about how the file was read.
        self.notes: list[str] = []

    def read_nodes(self, nodes: Iterable[tuple[Hashable, Attributes, int | None]]) -> None:
        """Read all the nodes, and give each a name that no other has."""
        doubtful = []
        for node_id, attributes, line in nodes:
            self._systems.update(str(attributes[key]) for key in _SYSTEMS if attributes.get(key))
            if not self.from_drawing:
                self.from_drawing = any(signs <= attributes.keys() for signs in _DRAWING_ATTRIBUTES)
            name, label = _name_of(node_id, attributes)
            try:
                if node_id in self.nodes:
                    raise InputError("is listed twice")
                rest = {k: v for k, v in attributes.items() if k != label and k not in _SYSTEMS}
                rest, status = inventories.split_site_status(rest)
                parameters = parameters_in("node", rest, self._number, self.unused)
                node = _validated_row(NodeSpec, {"name": name}, parameters)
            except InputError as error:
                raise _error_at(line, f"node {name[:80]!r}: {error}") from None
            self.nodes[node_id] = node
            if status and not node.get("passive"):
                doubtful.append(f"{name} ({status[:40]})")
            check_size(nodes=len(self.nodes))
        _make_names_unique(self.nodes, self.notes)
        if doubtful:
            self.notes.append(
                f"these sites may not be in service, and still count as nodes: {listed(doubtful)}; "
                "set `passive: true` on one that has no repeater"
            )

    def projection(self) -> Projection | None:
        """Return the coordinate system that the file or its nodes name, if any."""
        if not self._systems:
            return None
        if len(self._systems) > 1:
            systems = listed(sorted(self._systems))
            raise InputError(f"crs: all nodes must have the same one, not {systems}")
        return Projection(*self._systems)

    def read_links(
        self, links: Iterable[tuple[Hashable, Hashable, Attributes, int | None]], on_map: bool
    ) -> None:
        """Read the links that carry light, and note the others. Call `read_nodes` first."""
        names = {node_id: node["name"] for node_id, node in self.nodes.items()}
        out_of_service = []
        unknown_statuses: dict[str, None] = {}
        for a, b, attributes, line in links:
            try:
                rest, why_dark, conditions = inventories.split_link_status(
                    attributes, unknown_statuses
                )
                lines = _lines(rest.get("geometry")) if on_map else []
                if lines:
                    del rest["geometry"]
                elif names and not why_dark:
                    _check_ends(a, b, names)
                a = names.get(a, a)
                b = names.get(b, b)
                unnamed_route = bool(lines) and None in (a, b)
                if why_dark:
                    what = "a route" if unnamed_route else f"{a} - {b}"
                    out_of_service.append(f"{what} ({why_dark[:40]})")
                    continue
                link = self._link(a, b, rest, unnamed_route)
            except InputError as error:
                if a is None:
                    raise _error_at(line, f"a route: {error}") from None
                raise _error_at(line, f"link {str(a)[:80]!r} - {str(b)[:80]!r}: {error}") from None
            link.update(conditions)
            self.links.append(link)
            if lines:
                self.routes.append((link, lines))
            check_size(links=len(self.links))
        if out_of_service:
            count = counted(len(out_of_service), "link")
            text = f"left out {count} not in service: {listed(out_of_service)}"
            self.notes.append(Note(text, "left_out"))
        if unknown_statuses:
            statuses = listed(unknown_statuses)
            self.notes.append(f"links with these statuses count as in service: {statuses}")

    def _link(self, a: Hashable, b: Hashable, attributes: Attributes, unnamed_route: bool) -> Spec:
        """Return the validated parameters of one link."""
        parameters = parameters_in("link", attributes, self._number, self.unused)
        losses.combine(parameters)
        if not unnamed_route:
            return _validated_row(LinkSpec, {"a": a, "b": b}, parameters)
        # The schema requires two ends, which this route will get only when it is joined.
        return _validated_row(LinkSpec, {"a": "?", "b": "?"}, parameters) | {"a": None, "b": None}


def _name_of(node_id: Hashable, attributes: Attributes) -> tuple[str, str | None]:
    """Return a node's name, and the attribute that holds its label if it has one."""
    for label in _LABELS:
        if attributes.get(label) not in (None, ""):
            return str(attributes[label]).strip() or str(node_id), label
    return str(node_id), None


def _check_ends(a: Hashable, b: Hashable, names: Mapping[Hashable, str]) -> None:
    for end in (a, b):
        if end not in names:
            raise InputError(unknown("node", str(end), map(str, names)))


def _notes_on_unused(attributes: Iterable[str]) -> list[Note]:
    """List the unused attributes. Those that may be a length or a loss get advice too."""
    names = [name.strip() for name in attributes if name.casefold() not in _BOOKKEEPING]
    harmless = [name for name in names if not may_measure(name)]
    doubtful = [name for name in names if may_measure(name)]
    notes = []
    if harmless:
        notes.append(Note(f"not carried over: {listed(harmless)}", "not_carried_over"))
    if doubtful:
        text = (
            f"not carried over: {listed(doubtful)}; if that is a link's length or loss, name it "
            "`Length (km)`, `Loss (dB)` or `Loss (dB/km)`"
        )
        notes.append(Note(text, "not_carried_over"))
    return notes


def from_networkx(graph: networkx.Graph[Any]) -> tuple[Reading, dict[Hashable, str]]:
    """Read a networkx graph. Each node is named by its own text, whatever its label.

    Returns:
        The reading, and the name that each of the graph's nodes has in it.
    """
    check_size(nodes=len(graph), links=graph.number_of_edges())
    ids = {node: index for index, node in enumerate(graph)}
    reading = read_graph(
        ((ids[node], {**data, "label": str(node)}, None) for node, data in graph.nodes(data=True)),
        ((ids[a], ids[b], data, None) for a, b, data in graph.edges(data=True)),
        crs=graph.graph.get("crs"),
    )
    return reading, {node: reading.nodes[index]["name"] for node, index in ids.items()}


def _error_at(line: int | None, message: str) -> InputError:
    if line:
        return InputError(f"line {line}: {message}")
    return InputError(message)


def _validated_row(record: Any, names: Spec, parameters: Spec) -> Spec:
    """Validate a node or a link now, while an error can still name its line."""
    provisional = {name: parameters.pop(name) for name in _PROVISIONAL if name in parameters}
    if provisional.get(BARE_LENGTH, 0) < 0:
        raise InputError(f"length: must be at least 0, not {provisional[BARE_LENGTH]:g}")
    spec: Spec = validated(record, names | parameters)
    return spec | provisional


def _make_names_unique(nodes: Mapping[Hashable, Spec], notes: list[str]) -> None:
    """Add its id to the name of each node that shares its name with another."""
    taken = collections.Counter(node["name"] for node in nodes.values())
    shared = {name: None for name, uses in taken.items() if uses > 1}
    if shared:
        notes.append(f"nodes that share a name have their id added to it: {listed(shared)}")
    for node_id, node in nodes.items():
        if node["name"] in shared:
            while node["name"] in taken:
                node["name"] += f" ({node_id})"
            taken[node["name"]] = 1


def _lines(geometry: Any) -> Lines:
    """Return the lines of a GeoJSON or Shapely geometry. Other shapes have none."""
    shape = getattr(geometry, "__geo_interface__", geometry)
    if not isinstance(shape, Mapping) or shape.get("type") not in ("LineString", "MultiLineString"):
        return []
    try:
        parts = shape["coordinates"]
        if shape["type"] == "LineString":
            parts = [parts]
        lines = [[(float(point[0]), float(point[1])) for point in part] for part in parts]
    except (LookupError, TypeError, ValueError, OverflowError):
        raise InputError("geometry: its coordinates must be pairs of numbers") from None
    return [line for line in lines if len(line) > 1]
