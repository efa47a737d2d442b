"""From any graph with attributes to a reading. The readers and networkx graphs share this."""

from __future__ import annotations

import collections
import statistics
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from swaptree._errors import InputError, unknown
from swaptree._plugins.hooks import Reading
from swaptree._scenario import schema
from swaptree._scenario.attributes import BARE_LENGTH, BARE_X, BARE_Y, Spec, figures_in
from swaptree._scenario.bounds import check_size
from swaptree._scenario.layout import distance_km, listed
from swaptree._scenario.validation import validated

if TYPE_CHECKING:
    import networkx

Attributes = Mapping[Any, Any]

_LABELS = ("label", "Label", "name", "Name")
_BOOKKEEPING = ("id", "key")


def read_graph(
    nodes: Iterable[tuple[Hashable, Attributes, int | None]],
    links: Iterable[tuple[Hashable, Hashable, Attributes, int | None]],
    *,
    number: Callable[[str], float] = float,
) -> Reading:
    """A `Reading` from nodes, as (id, attributes, line), and links, as (id, id, attributes, line).

    It knows attributes such as `Length (km)`, `distance_m`, `Latitude` and `pos`, and notes the
    rest. A node's name is its `label` or `name`, or else its id. If no nodes are given, links name
    their ends. `line` is for errors and may be None. `number` parses numbers given as text.
    """
    unused: dict[str, None] = {}
    notes: list[str] = []
    found: dict[Hashable, Spec] = {}
    for identity, attributes, line in nodes:
        key = next((k for k in _LABELS if attributes.get(k) not in (None, "")), None)
        name = str(identity) if key is None else str(attributes[key]).strip() or str(identity)
        try:
            if identity in found:
                raise InputError("is listed twice")
            rest = {k: v for k, v in attributes.items() if k != key}
            found[identity] = _checked({"name": name}, figures_in("node", rest, number, unused))
        except InputError as error:
            raise InputError(f"{_at(line)}node {name[:80]!r}: {error}") from None
        check_size(nodes=len(found))
    _keep_apart(found, notes)
    names = {identity: node["name"] for identity, node in found.items()}
    joined: list[Spec] = []
    for a, b, attributes, line in links:
        try:
            if names and (strays := [end for end in (a, b) if end not in names]):
                raise InputError(unknown("node", str(strays[0]), map(str, names)))
            a, b = names.get(a, a), names.get(b, b)
            joined.append(
                _checked({"a": a, "b": b}, figures_in("link", attributes, number, unused))
            )
        except InputError as error:
            raise InputError(
                f"{_at(line)}link {str(a)[:80]!r} - {str(b)[:80]!r}: {error}"
            ) from None
        check_size(links=len(joined))
    _settle_units({node["name"]: node for node in found.values()}, joined, notes)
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


def _settle_units(nodes: Mapping[str, Spec], links: Sequence[Spec], notes: list[str]) -> None:
    """Give a unit to bare lengths and positions, from how well they agree with each other."""
    placed = [node for node in nodes.values() if BARE_X in node or BARE_Y in node]
    degrees = {
        node["name"]: {"longitude": node[BARE_X], "latitude": node[BARE_Y]}
        for node in placed
        if abs(node.get(BARE_X, 999)) <= 180 and abs(node.get(BARE_Y, 999)) <= 90
    }
    ratio = _stretch(degrees, links) if len(degrees) == len(placed) else None
    on_earth = ratio is not None and (0.9 < ratio < 3 or 900 < ratio < 3000)
    measured = all("length_km" in link or BARE_LENGTH in link for link in links)
    geographic = all("latitude" in node for node in placed)
    if placed and not on_earth and not geographic and not (links and measured):
        notes.append(
            "positions have no unit and were taken as km; "
            "to be sure, name them x_km and y_km, or longitude and latitude"
        )
    for node in placed:
        for bare, key in ((BARE_X, "longitude"), (BARE_Y, "latitude")):
            if bare in node:
                node.setdefault(key if on_earth else f"{bare}_km", node.pop(bare))
    if bare_links := [link for link in links if BARE_LENGTH in link]:
        ratio = _stretch(nodes, bare_links)
        metres = ratio is not None and 900 < ratio < 3000
        for link in bare_links:
            link["length_km"] = link.pop(BARE_LENGTH) / (1000 if metres else 1)
        if metres:
            notes.append("lengths have no unit and were taken as metres, which fits the positions")
        elif not (on_earth and ratio is not None and 0.9 < ratio < 3):
            notes.append(
                "lengths have no unit and were taken as km; "
                "to be sure, name them length_km or length_m"
            )


def _stretch(places: Mapping[str, Spec], links: Sequence[Spec]) -> float | None:
    """The median of a link's stated length over the distance between its ends."""
    ratios = []
    for link in links if places else ():
        length = link.get("length_km", link.get(BARE_LENGTH))
        if length and (apart := distance_km(places.get(link["a"], {}), places.get(link["b"], {}))):
            ratios.append(length / apart)
    return statistics.median(ratios) if ratios else None
