"""Merges a network with a scenario's own nodes and links, finds lengths and inserts repeaters.

The result is a `Layout`, which still holds plain dictionaries of parameters. A study can change
some of them and make another `Network`, without reading or validating anything again.
"""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from swaptree._errors import InputError
from swaptree._model.parameters import PRESETS
from swaptree._model.qkd import Qkd
from swaptree._model.records import Limits, link_key
from swaptree._network.network import Network
from swaptree._notes import Note, kind_of
from swaptree._plugins.hooks import Reading
from swaptree._reading import plausibility
from swaptree._reading.projections import distance_km, has_position
from swaptree._reading.size_limits import MAX_REPEATERS, check_limit, check_size
from swaptree._reading.wording import counted, listed
from swaptree._scenario import schema
from swaptree._scenario.hardware import (
    ATTENUATION,
    MIDPOINT,
    Spec,
    hardware_of,
    link_of,
    node_of,
    overlaid,
    qkd_of,
)
from swaptree._scenario.splicing import Fibres

# A link that exceeds a whole number of spans by only this share, through rounding, gets no further
# repeater.
_SPAN_TOLERANCE = 1e-9
# Each of a repeater's two parent names is cut to this length, so that its own name stays valid.
_PARENT_NAME_LENGTH = 90


@dataclass(slots=True)
class Layout:
    """A network's nodes and links, as a scenario that lists them inline would give them.

    Attributes:
        hardware: The shared parameters: the user's, over the preset's, over the defaults.
        stated: The shared parameters that the user gave, unless they only repeat the preset.
        forms: The name of every parameter that the user or the preset gave anywhere. It tells
            which form was used, even after `t2_s` has been converted to a dephasing rate.
        nodes: Each node's own parameters, by its name.
        links: Each link's own parameters, by `link_key` of its ends.
        first_spans: For each link that repeaters have split, its first span. An event that names
            the whole link acts on that span.
        routes: In the result of `spliced`, the nodes along each link, with the passive ones.
        notes: What the user should know about how the network was read.
        qkd: How pairs are turned into secret key.
        deviations: The standard deviation of each shared parameter that is uncertain.
    """

    hardware: Spec
    stated: Spec
    forms: set[str] = field(default_factory=set)
    nodes: dict[str, Spec] = field(default_factory=dict)
    links: dict[tuple[str, str], Spec] = field(default_factory=dict)
    first_spans: dict[tuple[str, str], tuple[str, str]] = field(default_factory=dict)
    routes: dict[tuple[str, str], tuple[str, ...]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    qkd: Qkd = field(default_factory=Qkd)
    deviations: dict[str, float] = field(default_factory=dict)

    def success(self, link: Spec) -> float:
        """Return the chance that one attempt on a link between two of these nodes gives a pair."""
        a = node_of(self.hardware, self.nodes[link["a"]])
        b = node_of(self.hardware, self.nodes[link["b"]])
        return link_of(self.hardware, link, a, b).success

    @property
    def passive(self) -> set[str]:
        """The names of the nodes that have no repeater, and that light only passes through."""
        return {name for name, node in self.nodes.items() if node.get("passive")}

    def spliced(self) -> "Layout":
        """Return a layout in which direct links replace the routes through passive nodes."""
        passive = self.passive
        if not passive:
            return self
        fibres = Fibres(self.hardware, self.nodes, self.links)
        routes = fibres.routes(passive)
        return replace(
            self,
            nodes={name: node for name, node in self.nodes.items() if name not in passive},
            links={key: fibres.link(route) for key, route in routes.items()},
            routes=routes,
        )

    def along(self, paths: Iterable[Sequence[str]]) -> "Layout":
        """Return only the nodes and links of these paths, whose network is quicker to make."""
        paths = list(paths)
        keys = [link_key(a, b) for path in paths for a, b in itertools.pairwise(path)]
        nodes = {name: self.nodes[name] for path in paths for name in path}
        return replace(self, nodes=nodes, links={key: self.links[key] for key in keys})

    def network(self, limits: Limits) -> Network:
        """Make a network of all these nodes. Call `spliced` first to leave out passive ones."""
        shared = self.hardware
        nodes = {name: node_of(shared, node) for name, node in self.nodes.items()}
        links = (
            link_of(shared, link, nodes[link["a"]], nodes[link["b"]])
            for link in self.links.values()
        )
        return Network(nodes.values(), links, hardware_of(shared, self.qkd), limits)


def lay_out(reading: Reading, spec: Mapping[str, Any], own_nodes: Sequence[Any]) -> Layout:
    """Combine a network with what a scenario adds to it or overrides in it.

    Args:
        reading: The network that was read or generated. It is empty for an inline scenario.
        spec: The validated scenario.
        own_nodes: The scenario's `nodes`, which may have come from a file of their own.
    """
    given = overlaid(overlaid({}, reading.hardware), spec.get("hardware", {}))
    preset = PRESETS.get(given.get("preset", ""), {})
    with_preset = overlaid(preset, given)
    layout = Layout(
        hardware=overlaid(schema.HARDWARE, with_preset),
        stated={name: value for name, value in given.items() if value != preset.get(name)},
        forms=set(with_preset),
        notes=list(reading.notes),
        qkd=qkd_of(spec.get("qkd", {})),
    )
    _add_nodes(layout, reading.nodes)
    _add_nodes(layout, own_nodes)
    links = _merge_links(reading.links, spec.get("links", ()))
    layout.forms.update(*layout.nodes.values(), *links)
    _convert_t2(layout)

    # The names that the network itself uses. Any other node was listed only by the scenario.
    in_network = {node["name"] for node in reading.nodes}
    for link in links:
        for name in (link["a"], link["b"]):
            in_network.add(name)
            if name not in layout.nodes:
                layout.nodes[name] = {"name": name}
    check_size(nodes=len(layout.nodes), links=len(links))
    if not links:
        hints = _quoted(reading.notes, "left_out")
        raise InputError(f"there are no links: give `network` or `links`{hints}")

    _add_links(layout, links, spec.get("default_length_km"))
    layout.notes += plausibility.notes(layout.nodes, layout.links.values())
    if "max_span_km" in spec:
        _add_repeaters(layout, spec["max_span_km"], in_network)
    unused = [name for name in layout.nodes if name not in in_network]
    if unused:
        layout.notes.append(f"nodes that no link names: {listed(unused)}")
    return layout


def _quoted(notes: Sequence[str], kind: str) -> str:
    """Return the notes of one kind in brackets, to add to an error that they may explain."""
    return "".join(f" ({note})" for note in notes if kind_of(note) == kind)


def _add_nodes(layout: Layout, nodes: Sequence[Mapping[str, Any]]) -> None:
    """Add a list of nodes. One that the layout already has overrides that node's parameters."""
    seen = set()
    for index, node in enumerate(nodes):
        name = node["name"]
        if name in seen:
            raise InputError(f"nodes[{index}].name: {name!r} is listed twice")
        seen.add(name)
        layout.nodes[name] = overlaid(layout.nodes.get(name, {}), node)
        layout.nodes[name].pop("id", None)


def _convert_t2(layout: Layout) -> None:
    """Replace every `t2_s` by the rate of pure dephasing, 1 / T2 - 1 / (2 T1).

    The shared hardware comes last, because a node with its own T1 needs the shared T2.
    """
    for owner in (*layout.nodes.values(), layout.hardware):
        if "t2_s" not in owner and "t1_s" not in owner:
            continue
        parameters = overlaid(layout.hardware, owner)
        if "t2_s" not in parameters:
            continue
        rate_hz = 1 / parameters["t2_s"] - 1 / (2 * parameters.get("t1_s", math.inf))
        if rate_hz < 0:
            where = f"node {owner['name']!r}" if "name" in owner else "hardware"
            raise InputError(f"{where}: t2_s can be at most twice t1_s")
        owner.pop("t2_s", None)
        owner["dephasing_rate_hz"] = rate_hz


def _merge_links(network_links: Sequence[Mapping[str, Any]], own: Sequence[Spec]) -> list[Spec]:
    """Apply a scenario's own links: each overrides all links between its ends, or is added."""
    links = [dict(link) for link in network_links]
    if not own:
        return links
    indices: dict[tuple[str, str], list[int]] = {}
    for index, link in enumerate(links):
        indices.setdefault(link_key(link["a"], link["b"]), []).append(index)
    for link in own:
        matches = indices.get(link_key(link["a"], link["b"]), [])
        for index in matches:
            links[index] = _override_link(links[index], link)
        if not matches:
            links.append(dict(link))
    return links


def _is_directed(link: Spec) -> bool:
    """Say whether a link has a parameter whose meaning depends on which end is `a`."""
    return any(key in link for key in MIDPOINT) or isinstance(link.get("bright_state"), list)


def _override_link(under: Spec, over: Spec) -> Spec:
    """Override a link's parameters, and drop those that followed from the old length or loss."""
    outdated: set[str] = set()
    if "length_km" in over or "loss_db" in over:
        outdated.update(("success", *MIDPOINT))
    if not over.keys().isdisjoint((*ATTENUATION, *MIDPOINT)):
        outdated.add("midpoint_loss_db")
    kept = {name: value for name, value in under.items() if name not in outdated}
    inherited = {name: value for name, value in kept.items() if name not in over}
    if under["a"] == over["a"] or not _is_directed(inherited):
        return overlaid(kept, over)
    # The override names the ends in the other order, and that order matters to the network's link.
    if _is_directed(over):
        raise InputError(
            f"links: write {over['a']!r} - {over['b']!r} with a: {under['a']!r}, as its network "
            "does, because both give parameters that are measured from end a"
        )
    return overlaid(kept, over | {"a": under["a"], "b": under["b"]})


def _add_links(layout: Layout, links: list[Spec], default_km: float | None) -> None:
    """Add the usable links, and note the others. Of parallel links, the best one is kept."""
    loops: list[str] = []
    unmeasured: list[Spec] = []
    parallel = 0
    for link in links:
        if link["a"] == link["b"]:
            loops.append(link["a"])
            continue
        if "length_km" not in link:
            _fill_in_length(layout, link, default_km)
            if link.keys().isdisjoint(("length_km", "loss_db", "success")):
                unmeasured.append(link)
                continue
        key = link_key(link["a"], link["b"])
        if key in layout.links:
            parallel += 1
            if layout.success(layout.links[key]) >= layout.success(link):
                continue
        layout.links[key] = link

    if unmeasured and not layout.links:
        raise InputError(
            "no link has a length, or a position at both ends: give links a length_km, "
            f"or set default_length_km{_quoted(layout.notes, 'not_carried_over')}"
        )
    if unmeasured:
        layout.notes.append(_note_on_unmeasured(layout, unmeasured))
    if loops:
        text = f"left out {counted(len(loops), 'link')} from a node to itself: {listed(loops)}"
        layout.notes.append(Note(text, "left_out"))
    if parallel:
        layout.notes.append(
            f"merged {counted(parallel, 'parallel link')}, keeping the best of each"
        )


def _fill_in_length(layout: Layout, link: Spec, default_km: float | None) -> None:
    """Give a link the distance between its ends, or else the default length if it needs one."""
    length_km = distance_km(layout.nodes[link["a"]], layout.nodes[link["b"]])
    if length_km is None and "success" not in link:
        length_km = default_km
    if length_km is not None:
        link["length_km"] = length_km


def _note_on_unmeasured(layout: Layout, links: Sequence[Spec]) -> Note:
    """Say which links were left out for want of a length, or which nodes lack a position."""
    if all(node.keys() == {"name"} for node in layout.nodes.values()):
        # The network has no positions at all, so it is the links that lack something.
        cause = ": " + listed(f"{link['a']} - {link['b']}" for link in links)
    else:
        ends = dict.fromkeys(link[end] for link in links for end in "ab")
        unplaced = [name for name in ends if not has_position(layout.nodes[name])]
        cause = f", because these nodes have no position: {listed(unplaced or ends)}"
    return Note(
        f"left out {counted(len(links), 'link')} with no length{cause}; "
        "set default_length_km to keep them",
        "left_out",
    )


def _add_repeaters(layout: Layout, span_km: float, taken: set[str]) -> None:
    """Split every link that is longer than `span_km` into equal spans, with repeaters between.

    `taken` holds the names that are in use. The repeaters' names are added to it.
    """
    span_counts = {}
    measured = []
    recentred = []
    for (a, b), link in layout.links.items():
        if link.get("length_km", 0) <= span_km * (1 + _SPAN_TOLERANCE):
            continue
        if "success" in link:
            measured.append(f"{a} - {b}")
            continue
        spans = min(link["length_km"] / span_km, 1e15)  # Infinity could not be rounded up.
        span_counts[a, b] = math.ceil(spans - _SPAN_TOLERANCE)
        if any(name in link for name in MIDPOINT):
            recentred.append(f"{a} - {b}")
    repeaters = sum(span_counts.values()) - len(span_counts)
    check_limit(repeaters, MAX_REPEATERS, "repeaters for this max_span_km")
    if measured:
        layout.notes.append(f"links with a measured success get no repeaters: {listed(measured)}")
    if recentred:
        layout.notes.append(
            f"the spans of these links have their midpoints halfway: {listed(recentred)}"
        )
    for (a, b), spans in span_counts.items():
        _split_link(layout, a, b, spans, taken)


def _split_link(layout: Layout, a: str, b: str, spans: int, taken: set[str]) -> None:
    """Replace a link by equal spans. The repeaters between them are named a~b.1, a~b.2, ..."""
    whole = layout.links.pop((a, b))
    span = {name: value for name, value in whole.items() if name not in MIDPOINT}
    for name in ("length_km", "loss_db"):
        if name in span:
            span[name] /= spans

    path = [a]
    for index in range(1, spans):
        name = f"{a[:_PARENT_NAME_LENGTH]}~{b[:_PARENT_NAME_LENGTH]}.{index}"
        while name in taken:
            name = name.replace("~", "~~", 1)
        taken.add(name)
        position = _position_between(layout.nodes[a], layout.nodes[b], index / spans)
        # A scenario may list a repeater by its name, to give it other hardware.
        layout.nodes[name] = {"name": name, **position, **layout.nodes.get(name, {})}
        path.append(name)
    path.append(b)

    points_backwards = span["a"] != a and _is_directed(span)
    for first, second in itertools.pairwise(path):
        ends = {"a": second, "b": first} if points_backwards else {"a": first, "b": second}
        layout.links[link_key(first, second)] = span | ends
    layout.first_spans[a, b] = link_key(a, path[1])


def is_repeater(name: str) -> bool:
    """Say whether a node was inserted by `max_span_km`.

    The name alone decides, so that the answer is the same for a scenario that was saved and loaded.
    """
    return "~" in name and bool(re.search(r"\.\d+$", name))


def _position_between(a: Spec, b: Spec, share: float) -> Spec:
    """Return the position that lies a share of the way from node `a` to node `b`."""
    position: Spec = {}
    for axis in ("latitude", "longitude", "x_km", "y_km"):
        if axis in a and axis in b:
            step = b[axis] - a[axis]
            if axis == "longitude":
                step = (step + 180) % 360 - 180  # Take the short way round the Earth.
            position[axis] = a[axis] + share * step
    return position
