"""Merging a network with a scenario's own nodes and links, finding lengths, adding repeaters."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from swaptree._errors import InputError
from swaptree._model.keys import PRESETS
from swaptree._model.records import Limits, link_key
from swaptree._network.network import Network
from swaptree._plugins.hooks import Reading
from swaptree._reading import plausibility
from swaptree._reading.projections import distance_km
from swaptree._reading.size_limits import MAX_REPEATERS, check_limit, check_size
from swaptree._reading.wording import counted, listed
from swaptree._scenario import schema
from swaptree._scenario.hardware import MIDPOINT, Spec, hardware_of, link_of, node_of, overlaid
from swaptree._scenario.splicing import Fibres


@dataclass(slots=True)
class Layout:
    """The nodes and links as an inline scenario gives them.

    `first_spans` holds, for a link that repeaters have split, the piece that stands for it.
    `stated` is the shared hardware that is neither a default nor the preset's, and `forms` are all
    keys that the user or the preset gave anywhere, before T2 became a rate. Once it is spliced,
    `routes` holds the nodes along each link.
    """

    hardware: Spec
    stated: Spec
    forms: set[str] = field(default_factory=set)
    nodes: dict[str, Spec] = field(default_factory=dict)
    links: dict[tuple[str, str], Spec] = field(default_factory=dict)
    first_spans: dict[tuple[str, str], tuple[str, str]] = field(default_factory=dict)
    routes: dict[tuple[str, str], tuple[str, ...]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def success(self, link: Spec) -> float:
        ends = (node_of(self.hardware, self.nodes[link[end]]) for end in "ab")
        return link_of(self.hardware, link, *ends).success

    @property
    def passive(self) -> set[str]:
        return {name for name, node in self.nodes.items() if node.get("passive")}

    def spliced(self) -> "Layout":
        """Without its passive nodes, and with the links that pass through them."""
        if not (passive := self.passive):
            return self
        fibres = Fibres(self.hardware, self.nodes, self.links)
        routes = fibres.routes(passive)
        return replace(
            self,
            nodes={name: node for name, node in self.nodes.items() if name not in passive},
            links={key: fibres.link(route) for key, route in routes.items()},
            routes=routes,
        )

    def network(self, limits: Limits) -> Network:
        """Of all its nodes, passive or not."""
        shared = self.hardware
        nodes = {name: node_of(shared, node) for name, node in self.nodes.items()}
        links = (link_of(shared, k, nodes[k["a"]], nodes[k["b"]]) for k in self.links.values())
        return Network(nodes.values(), links, hardware_of(shared), limits)


def lay_out(reading: Reading, spec: Mapping[str, Any], own_nodes: Sequence[Any]) -> Layout:
    given = overlaid(overlaid({}, reading.hardware), spec.get("hardware", {}))
    preset = PRESETS.get(given.get("preset", ""), {})
    stated = {key: value for key, value in given.items() if value != preset.get(key)}
    hardware = overlaid(schema.HARDWARE, overlaid(preset, given))
    layout = Layout(hardware, stated, {*overlaid(preset, given)}, notes=list(reading.notes))
    for nodes in (reading.nodes, own_nodes):
        seen = set()
        for index, node in enumerate(nodes):
            if (name := node["name"]) in seen:
                raise InputError(f"nodes[{index}].name: {name!r} is listed twice")
            seen.add(name)
            layout.nodes[name] = overlaid(layout.nodes.get(name, {}), node)
            layout.nodes[name].pop("id", None)
    links = _overridden(reading.links, spec.get("links", ()))
    layout.forms.update(*layout.nodes.values(), *links)
    _convert_t2(layout)
    for link in links:
        for name in (link["a"], link["b"]):
            if name not in layout.nodes:
                layout.nodes[name] = {"name": name}
    check_size(nodes=len(layout.nodes), links=len(links))
    if not links:
        left = "".join(f" ({note})" for note in reading.notes if note.startswith("left out"))
        raise InputError(f"there are no links: give `network` or `links`{left}")
    linked = {link[end] for link in links for end in "ab"} | {n["name"] for n in reading.nodes}
    _add_links(layout, links, spec.get("default_length_km"))
    layout.notes += plausibility.notes(layout.nodes, layout.links.values())
    if "max_span_km" in spec:
        _add_repeaters(layout, spec["max_span_km"], linked)
    if alone := [name for name in layout.nodes if name not in linked]:
        layout.notes.append(f"nodes that no link names: {listed(alone)}")
    return layout


def _convert_t2(layout: Layout) -> None:
    """Damping alone takes the phase at 1 / (2 T1), and dephasing is the rest of 1 / T2."""
    for owner in (*layout.nodes.values(), layout.hardware):
        if "t2_s" not in owner and "t1_s" not in owner:
            continue
        figures = overlaid(layout.hardware, owner)
        if "t2_s" in figures:
            rate_hz = 1 / figures["t2_s"] - 1 / (2 * figures.get("t1_s", math.inf))
            if rate_hz < 0:
                where = f"node {owner['name']!r}" if "name" in owner else "hardware"
                raise InputError(f"{where}: t2_s can be at most twice t1_s")
            owner.pop("t2_s", None)
            owner["dephasing_rate_hz"] = rate_hz


def _overridden(given: Sequence[Mapping[str, Any]], own: Sequence[Spec]) -> list[Spec]:
    links = [dict(link) for link in given]
    places: dict[tuple[str, str], list[int]] = {}
    for index, link in enumerate(links if own else ()):
        places.setdefault(link_key(link["a"], link["b"]), []).append(index)
    for link in own:
        matches = places.get(link_key(link["a"], link["b"]), [])
        for index in matches:
            links[index] = _link_overlaid(links[index], link)
        if not matches:
            links.append(dict(link))
    return links


def _is_directed(link: Spec) -> bool:
    """Whether some figure of it is counted from end a."""
    return any(key in link for key in MIDPOINT) or isinstance(link.get("bright_state"), list)


def _link_overlaid(under: Spec, over: Spec) -> Spec:
    """What followed from a length or a loss goes with it."""
    outdated = ["success", *MIDPOINT] if "length_km" in over or "loss_db" in over else []
    if not over.keys().isdisjoint(("attenuation_length_km", "attenuation_db_per_km", *MIDPOINT)):
        outdated.append("midpoint_loss_db")
    kept = {key: value for key, value in under.items() if key not in outdated}
    if under["a"] == over["a"] or not _is_directed({k: kept[k] for k in kept.keys() - over.keys()}):
        return overlaid(kept, over)
    if _is_directed(over):
        raise InputError(
            f"links: write {over['a']!r} - {over['b']!r} with a: {under['a']!r}, as its network "
            "does, because both count figures from end a"
        )
    return overlaid(kept, over | {"a": under["a"], "b": under["b"]})


def _add_links(layout: Layout, links: list[Spec], default_km: float | None) -> None:
    loops: list[str] = []
    unmeasured: list[Spec] = []
    parallel = 0
    for link in links:
        a, b = link["a"], link["b"]
        if a == b:
            loops.append(a)
            continue
        if "length_km" not in link:
            length_km = distance_km(layout.nodes[a], layout.nodes[b])
            if length_km is None and "success" not in link:
                length_km = default_km
                if length_km is None and "loss_db" not in link:
                    unmeasured.append(link)
                    continue
            if length_km is not None:
                link["length_km"] = length_km
        if rival := layout.links.get(link_key(a, b)):
            parallel += 1
            if layout.success(rival) >= layout.success(link):
                continue
        layout.links[link_key(a, b)] = link
    if unmeasured and not layout.links:
        unused = [note for note in layout.notes if "not carried over" in note]
        raise InputError(
            "no link has a length, or a position at both ends: give links a length_km, "
            "or set default_length_km" + "".join(f" ({note})" for note in unused)
        )
    if unmeasured:
        ends = dict.fromkeys(link[end] for link in unmeasured for end in "ab")
        lost = [n for n in ends if distance_km(layout.nodes[n], layout.nodes[n]) is None]
        if len(lost) == len(ends) and all(len(node) == 1 for node in layout.nodes.values()):
            cause = ": " + listed(f"{link['a']} - {link['b']}" for link in unmeasured)
        else:
            cause = f", because these nodes have no position: {listed(lost or ends)}"
        layout.notes.append(
            f"left out {counted(len(unmeasured), 'link')} with no length{cause}; "
            "set default_length_km to keep them"
        )
    if loops:
        layout.notes.append(
            f"left out {counted(len(loops), 'link')} from a node to itself: {listed(loops)}"
        )
    if parallel:
        layout.notes.append(
            f"merged {counted(parallel, 'parallel link')}, keeping the best of each"
        )


def _add_repeaters(layout: Layout, span_km: float, taken: set[str]) -> None:
    """`taken` holds the names in use, and gains the repeaters'."""
    long = {
        key: link
        for key, link in layout.links.items()
        if link.get("length_km", 0) > span_km * (1 + 1e-9)
    }
    if measured := [key for key, link in long.items() if "success" in link]:
        ends = listed(f"{a} - {b}" for a, b in measured)
        layout.notes.append(f"links with a measured success get no repeaters: {ends}")
    pieces = {
        key: math.ceil(min(link["length_km"] / span_km, 1e15) - 1e-9)
        for key, link in long.items()
        if "success" not in link
    }
    check_limit(sum(pieces.values()) - len(pieces), MAX_REPEATERS, "repeaters for this max_span_km")
    if moved := [f"{a} - {b}" for a, b in pieces if any(key in long[a, b] for key in MIDPOINT)]:
        layout.notes.append(
            f"the spans of these links have their midpoints halfway: {listed(moved)}"
        )
    for (a, b), count in pieces.items():
        link, names = layout.links.pop((a, b)), [a]
        link = {key: value for key, value in link.items() if key not in MIDPOINT}
        turned = link["a"] != a and _is_directed(link)
        for index in range(1, count):
            name = f"{a[:90]}~{b[:90]}.{index}"
            while name in taken:
                name = name.replace("~", "~~", 1)
            taken.add(name)
            # A scenario may list a repeater by its name, to give it other hardware.
            place = _between(layout.nodes[a], layout.nodes[b], index / count)
            layout.nodes[name] = {"name": name, **place, **layout.nodes.get(name, {})}
            names.append(name)
        for first, second in itertools.pairwise([*names, b]):
            piece = link | ({"a": second, "b": first} if turned else {"a": first, "b": second})
            piece |= {key: link[key] / count for key in ("length_km", "loss_db") if key in link}
            layout.links[link_key(first, second)] = piece
        layout.first_spans[a, b] = link_key(a, names[1])


def is_repeater(name: str) -> bool:
    """Whether a name is one that `max_span_km` gives. It holds in a saved scenario too."""
    return "~" in name and bool(re.search(r"\.\d+$", name))


def _between(a: Spec, b: Spec, share: float) -> Spec:
    place: Spec = {}
    for key in ("latitude", "longitude", "x_km", "y_km"):
        if key in a and key in b:
            step = b[key] - a[key]
            place[key] = a[key] + share * ((step + 180) % 360 - 180 if key == "longitude" else step)
    return place
