"""Merging a network with a scenario's own nodes and links, finding lengths, adding repeaters."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from swaptree._errors import InputError
from swaptree._model.records import link_key
from swaptree._plugins.hooks import Reading
from swaptree._scenario import schema
from swaptree._scenario.bounds import MAX_REPEATERS, check_size, within

Spec = dict[str, Any]

_EARTH_KM = 6371.0
_LOSSES = ("attenuation_length_km", "attenuation_db_per_km")
_DEPHASING = ("dephasing_rate_hz", "t2_s")
# For a key, the other one that gives the same figure.
OTHER_FORM = dict((_LOSSES, _LOSSES[::-1], _DEPHASING, _DEPHASING[::-1]))


@dataclass(slots=True)
class Layout:
    """The nodes and links as an inline scenario gives them.

    `first_spans` holds, for a link that repeaters have split, the piece that stands for it.
    """

    hardware: Spec
    nodes: dict[str, Spec] = field(default_factory=dict)
    links: dict[tuple[str, str], Spec] = field(default_factory=dict)
    first_spans: dict[tuple[str, str], tuple[str, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def success(self, link: Spec) -> float:
        """The chance that one attempt on this link gives a pair."""
        if "success" in link:
            return float(link["success"])
        figures = self.figures(link)
        if "loss_db" in link:
            loss = link["loss_db"] * math.log(10) / 10
        elif "attenuation_db_per_km" in figures:
            loss = figures["attenuation_db_per_km"] * math.log(10) / 10 * link["length_km"]
        else:
            loss = link["length_km"] / figures["attenuation_length_km"]
        shared: float = figures["emission_success"]
        a, b = (float(self.nodes[link[end]].get("emission_success", shared)) for end in "ab")
        optical = figures.get("optical_bsm_success", figures["swap_success"] / 2)
        if figures["link_type"] == "single-click":  # One photon crosses half the link.
            arrives = math.sqrt(2 * optical * math.exp(-loss))
            return min(float(figures["bright_state"] * (a + b) * arrives), 1.0)
        return float(a * b * math.exp(-loss) * optical)

    def figures(self, link: Spec) -> Spec:
        """A link's own figures over the shared ones. Its own type brings that type's trips."""
        figures = schema.LINKS | overlaid(self.hardware, link)
        retyped = figures["link_type"] != self.hardware.get("link_type", schema.LINKS["link_type"])
        if "trips" not in (link if retyped else figures):
            figures["trips"] = schema.TRIPS[figures["link_type"]]
        return figures


def overlaid(under: Mapping[str, Any], over: Mapping[str, Any]) -> Spec:
    """`over` wins, also where it gives a figure in its other form."""
    merged = {**under, **over}
    for given, other in OTHER_FORM.items():
        if given in over and other in merged:
            if other in over:
                raise InputError(f"give {given} or {other}, not both")
            del merged[other]
    if "loss_db" not in over and not over.keys().isdisjoint(_LOSSES):
        merged.pop("loss_db", None)
    return merged


def listed(names: Iterable[str]) -> str:
    shown = list(names)
    return ", ".join(shown[:10]) + (f" and {len(shown) - 10} more" if len(shown) > 10 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def lay_out(reading: Reading, spec: Mapping[str, Any], own_nodes: Sequence[Any]) -> Layout:
    hardware = overlaid(overlaid(schema.HARDWARE, reading.hardware), spec.get("hardware", {}))
    layout = Layout(hardware, notes=list(reading.notes))
    for nodes in (reading.nodes, own_nodes):
        seen = set()
        for index, node in enumerate(nodes):
            if (name := node["name"]) in seen:
                raise InputError(f"nodes[{index}].name: {name!r} is listed twice")
            seen.add(name)
            layout.nodes[name] = overlaid(layout.nodes.get(name, {}), node)
            layout.nodes[name].pop("id", None)
    _convert_t2(layout)
    links = _overridden(reading.links, spec.get("links", ()))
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
            if "length_km" in link or "loss_db" in link:
                links[index].pop("success", None)
            links[index] = overlaid(links[index], link)
        if not matches:
            links.append(dict(link))
    return links


def distance_km(a: Spec, b: Spec) -> float | None:
    if all(key in node for node in (a, b) for key in ("latitude", "longitude")):
        north_a, north_b = math.radians(a["latitude"]), math.radians(b["latitude"])
        east = math.radians(a["longitude"] - b["longitude"])
        haversine = math.sin((north_a - north_b) / 2) ** 2
        haversine += math.cos(north_a) * math.cos(north_b) * math.sin(east / 2) ** 2
        return 2 * _EARTH_KM * math.asin(min(math.sqrt(haversine), 1.0))
    if all(key in node for node in (a, b) for key in ("x_km", "y_km")):
        return math.hypot(a["x_km"] - b["x_km"], a["y_km"] - b["y_km"])
    return None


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
    within(sum(pieces.values()) - len(pieces), MAX_REPEATERS, "repeaters for this max_span_km")
    for (a, b), count in pieces.items():
        link, names = layout.links.pop((a, b)), [a]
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
            piece = link | {"a": first, "b": second}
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
