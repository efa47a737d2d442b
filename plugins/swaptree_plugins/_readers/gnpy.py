"""GNPy's networks: ROADMs and amplifiers' huts are sites, and a fused splice is part of a link.

Keys and defaults are those of GNPy 3.0.
"""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers.entries import Entry

_FIBRES = ("Fiber", "RamanFiber")
_TERMINALS = ("Roadm", "Transceiver")
_AMPLIFIERS = ("Edfa", "Multiband_amplifier")
_KM = {"km": 1.0, "m": 1e-3}
_TELECOM_HZ = 193.4e12
FUSED_DB = 1.0


class _Run(NamedTuple):
    """One direction between two terminals: its sites, and the km and dB between each two."""

    sites: list[str]
    spans: list[tuple[float, float]]

    @property
    def km(self) -> float:
        return sum(km for km, _ in self.spans)


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("gnpy", "GNPy network JSON", (".json",), _recognises, _read)


def _recognises(text: str) -> bool:
    keys = (r'"elements"\s*:\s*\[', r'"connections"\s*:', r'"uid"\s*:')
    return bool(re.match(r"\s*\{", text)) and all(re.search(key, text) for key in keys)


def _read(text: str) -> Reading:
    swaptree.check_size(links=text.count('Fiber"'))
    document = Entry(swaptree.parse_document(text))
    if document.get("gnpy-network-topology:topology"):
        document = document.entry("gnpy-network-topology:topology")
    elements: dict[str, Entry] = {}
    for element in document.entries("elements"):
        if elements.setdefault(uid := element.name("uid"), element) is not element:
            raise InputError(f"{element.where}.uid: {uid[:80]!r} is listed twice")
        if (kind := element.name("type")) not in (*_FIBRES, *_TERMINALS, *_AMPLIFIERS, "Fused"):
            raise InputError(f"{element.where}.type: GNPy has no {kind[:80]!r}")
    joints = []
    for connection in document.entries("connections"):
        joints.append((connection.name("from_node"), connection.name("to_node")))
        if strays := [uid for uid in joints[-1] if uid not in elements]:
            raise InputError(f"{connection.where}: no element has the uid {strays[0][:80]!r}")
    return _Network(elements, joints).reading()


class _Network:
    """Elements with no fibre between them stand in one place, which one of them stands for."""

    def __init__(self, elements: dict[str, Entry], joints: list[tuple[str, str]]) -> None:
        import networkx

        self._elements, self._kinds = elements, {u: e.data["type"] for u, e in elements.items()}
        graph: networkx.Graph[str] = networkx.Graph()
        graph.add_nodes_from(elements)
        graph.add_edges_from(j for j in joints if all(self._kinds[u] not in _FIBRES for u in j))
        order = (*_TERMINALS, *_AMPLIFIERS, "Fused", *_FIBRES)
        self._members: dict[str, set[str]] = {
            min(group, key=lambda uid: (order.index(self._kinds[uid]), uid)): group
            for group in networkx.connected_components(graph)
        }
        place = {uid: head for head, group in self._members.items() for uid in group}
        self._next: dict[str, list[str]] = {head: [] for head in self._members}
        self._fed = dict.fromkeys(self._members, 0)
        for a, b in dict.fromkeys((place[a], place[b]) for a, b in joints if place[a] != place[b]):
            self._next[a].append(b)
            self._fed[b] += 1

    def _is_terminal(self, uid: str) -> bool:
        passes = self._fed[uid] == len(self._next[uid]) == 1
        return self._kinds[uid] in _TERMINALS or (self._kinds[uid] not in _FIBRES and not passes)

    def _runs(self) -> Iterator[_Run]:
        for start in filter(self._is_terminal, self._members):
            for uid in self._next[start]:
                run, km, db = _Run([start], []), 0.0, 0.0
                while True:
                    kind, ends = self._kinds[uid], self._is_terminal(uid)
                    if ends or kind in _AMPLIFIERS:
                        run.sites.append(uid)
                        run.spans.append((km, db))
                        km = db = 0.0
                    elif kind == "Fused":
                        splices = (self._elements[each] for each in self._members[uid])
                        db += sum(e.entry("params").setting("loss", FUSED_DB) for e in splices)
                    elif self._fed[uid] == len(self._next[uid]) == 1:
                        more_km, more_db = _fibre(self._elements[uid].entry("params"))
                        km, db = km + more_km, db + more_db
                    else:
                        where = self._elements[uid].where
                        raise InputError(f"{where}: a fibre needs one connection at each end")
                    if ends:
                        break
                    (uid,) = self._next[uid]
                yield run

    def _both_ways(self) -> Iterator[_Run]:
        """A run and the run back are one. Where their huts differ, those with more count."""
        waiting: dict[tuple[str, str], list[_Run]] = {}
        for run in self._runs():
            backs = waiting.get((run.sites[-1], run.sites[0]), [])
            back = min(backs[:50], key=lambda other: abs(other.km - run.km), default=None)
            if back is None:
                waiting.setdefault((run.sites[0], run.sites[-1]), []).append(run)
                continue
            backs.remove(back)
            if len(back.spans) != len(run.spans):
                yield max(back, run, key=lambda each: len(each.spans))
                continue
            pairs = zip(back.spans, reversed(run.spans), strict=True)
            yield _Run(back.sites, [((a[0] + b[0]) / 2, (a[1] + b[1]) / 2) for a, b in pairs])
        yield from itertools.chain.from_iterable(waiting.values())

    def reading(self) -> Reading:
        runs = list(self._both_ways())
        used = {uid for run in runs for uid in run.sites}
        sites = [
            u
            for u in self._elements
            if u in used or (u in self._members and self._kinds[u] == "Roadm")
        ]
        places = {uid: self._elements[uid].entry("metadata").entry("location") for uid in sites}
        cities: dict[str, list[str]] = {}
        for uid, place in places.items():
            cities.setdefault(str(place.get("city") or ""), []).append(uid)
        nodes = []
        for city, uids in cities.items():
            terminals = [uid for uid in uids if self._kinds[uid] in _TERMINALS]
            for uid in uids:
                name = city if city and [uid] in (uids, terminals) else uid
                at = {
                    axis: places[uid].number(axis, -360, 360) for axis in ("latitude", "longitude")
                }
                nodes.append((uid, {"name": name, **(at if any(at.values()) else {})}, None))
        links = [
            (a, b, {"length_km": km, "loss_db": db}, None)
            for run in runs
            for (a, b), (km, db) in zip(itertools.pairwise(run.sites), run.spans, strict=True)
        ]
        reading = swaptree.read_graph(nodes, links)
        lost = [u for u, kind in self._kinds.items() if kind in _FIBRES and not self._fed[u]]
        notes = [
            Note(f"left out fibres that nothing feeds: {', '.join(lost[:10])}", "left_out")
        ] * bool(lost)
        return dataclasses.replace(reading, notes=[*reading.notes, *notes])


def _fibre(params: Entry) -> tuple[float, float]:
    """Its km, and its dB with connectors, padding and lumped losses."""
    length, unit = params.number("length"), params.get("length_units")
    if length is None or not isinstance(unit, str) or unit not in _KM:
        raise InputError(f"{params.where}: needs a length, and length_units of km or m")
    per_km = _loss_per_km(params)
    joints_db = sum(params.setting(key, 0) for key in ("con_in", "con_out", "att_in"))
    joints_db += sum(each.setting("loss", 0) for each in params.entries("lumped_losses"))
    return length * _KM[unit], length * _KM[unit] * per_km + joints_db


def _loss_per_km(params: Entry) -> float:
    """Of several frequencies, that nearest to 1550 nm counts."""
    table: Any = params.get("loss_coef")
    rows = list(params.entries("loss_coef_per_frequency"))
    if isinstance(table, dict) and all(
        isinstance(table.get(k), list) for k in ("frequency", "value")
    ):
        pairs = zip(table["frequency"], table["value"], strict=False)
        rows = [Entry({"frequency": hz, "loss_coef_value": db}, params.where) for hz, db in pairs]
    if rows:
        nearest = min(rows, key=lambda row: abs(row.setting("frequency", 0) - _TELECOM_HZ))
        per_km = nearest.number("loss_coef_value")
    else:
        per_km = params.number("loss_coef")
    if per_km is None:
        raise InputError(f"{params.where}.loss_coef: is missing")
    return per_km
