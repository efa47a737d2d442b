"""Reads the networks of GNPy, the planner for optical networks, with the defaults of GNPy 3.0.

GNPy has no links. It has elements, such as fibres, amplifiers and ROADMs, and one-way connections
between them. They are turned into sites and links in these steps:

1. Elements with no fibre between them stand in one *place*. Each fibre is a place of its own.
2. A place is a *terminal* if it has a ROADM or a transceiver, or if fibres end or branch there.
3. A *run* follows the connections from one terminal to the next. An amplifier on the way becomes a
   site, since its hut could hold a repeater. A fused splice only adds to the loss.
4. A run and the run back are averaged. Each span between two of their sites becomes a link.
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
# All the types of element. A place is named for its element whose type comes first here.
_TYPES = (*_TERMINALS, *_AMPLIFIERS, "Fused", *_FIBRES)
_UNITS_KM = {"km": 1.0, "m": 1e-3}
_TELECOM_HZ = 193.4e12  # This is the frequency of light at 1550 nm.
# The run back is sought among this many, so that many parallel runs cannot take quadratic time.
_MAX_RUNS_COMPARED = 50
FUSED_DB = 1.0  # GNPy's default for the loss of a fused splice.


class _Span(NamedTuple):
    length_km: float
    loss_db: float


class _Run(NamedTuple):
    """One direction between two terminals: its sites, and the span between each two of them."""

    sites: list[str]
    spans: list[_Span]

    @property
    def length_km(self) -> float:
        return sum(span.length_km for span in self.spans)


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("gnpy", "GNPy network JSON", (".json",), _recognises, _read)


def _recognises(text: str) -> bool:
    keys = (r'"elements"\s*:\s*\[', r'"connections"\s*:', r'"uid"\s*:')
    return bool(re.match(r"\s*\{", text)) and all(re.search(key, text) for key in keys)


def _read(text: str) -> Reading:
    """Check the elements and the connections of a file, and read them as a network."""
    swaptree.check_size(links=text.count('Fiber"'))
    document = Entry(swaptree.parse_document(text))
    if document.get("gnpy-network-topology:topology"):
        document = document.entry("gnpy-network-topology:topology")
    elements: dict[str, Entry] = {}
    for element in document.entries("elements"):
        uid = element.name("uid")
        if uid in elements:
            raise InputError(f"{element.where}.uid: {uid[:80]!r} is listed twice")
        element_type = element.name("type")
        if element_type not in _TYPES:
            raise InputError(f"{element.where}.type: GNPy has no {element_type[:80]!r}")
        elements[uid] = element
    connections = []
    for connection in document.entries("connections"):
        ends = (connection.name("from_node"), connection.name("to_node"))
        for uid in ends:
            if uid not in elements:
                raise InputError(f"{connection.where}: no element has the uid {uid[:80]!r}")
        connections.append(ends)
    return _Network(elements, connections).reading()


class _Network:
    """GNPy's elements, grouped into places. A place is known by the uid of one of its elements."""

    def __init__(self, elements: dict[str, Entry], connections: list[tuple[str, str]]) -> None:
        import networkx

        # Each element, and its type, by its uid.
        self._elements = elements
        self._types = {uid: element.data["type"] for uid, element in elements.items()}
        side_by_side: networkx.Graph[str] = networkx.Graph()
        side_by_side.add_nodes_from(elements)
        for a, b in connections:
            if self._types[a] not in _FIBRES and self._types[b] not in _FIBRES:
                side_by_side.add_edge(a, b)
        # The elements of each place.
        self._members: dict[str, set[str]] = {
            min(group, key=lambda uid: (_TYPES.index(self._types[uid]), uid)): group
            for group in networkx.connected_components(side_by_side)
        }
        # For each place, the places that it leads to, and the number that lead to it.
        self._outputs: dict[str, list[str]] = {place: [] for place in self._members}
        self._inputs = dict.fromkeys(self._members, 0)
        place_of = {uid: place for place, group in self._members.items() for uid in group}
        for a, b in dict.fromkeys((place_of[a], place_of[b]) for a, b in connections):
            if a != b:
                self._outputs[a].append(b)
                self._inputs[b] += 1

    def reading(self) -> Reading:
        """Return the sites and the links."""
        runs = list(self._two_way_runs())
        links = []
        for run in runs:
            for (a, b), span in zip(itertools.pairwise(run.sites), run.spans, strict=True):
                links.append((a, b, {"length_km": span.length_km, "loss_db": span.loss_db}, None))
        on_runs = {place for run in runs for place in run.sites}
        roadms = {place for place in self._members if self._types[place] == "Roadm"}
        sites = [uid for uid in self._elements if uid in on_runs or uid in roadms]
        reading = swaptree.read_graph(self._nodes(sites), links)

        unfed = [u for u, kind in self._types.items() if kind in _FIBRES and not self._inputs[u]]
        if not unfed:
            return reading
        note = Note(f"left out fibres that nothing feeds: {', '.join(unfed[:10])}", "left_out")
        return dataclasses.replace(reading, notes=[*reading.notes, note])

    def _nodes(self, sites: list[str]) -> list[tuple[str, dict[str, Any], None]]:
        """Name and place the sites. A city's name goes to its only site, or its only terminal."""
        locations = {uid: self._elements[uid].entry("metadata").entry("location") for uid in sites}
        by_city: dict[str, list[str]] = {}
        for uid, location in locations.items():
            by_city.setdefault(str(location.get("city") or ""), []).append(uid)
        nodes = []
        for city, uids in by_city.items():
            terminals = [uid for uid in uids if self._types[uid] in _TERMINALS]
            for uid in uids:
                attributes: dict[str, Any] = {"name": uid}
                if city and (uids == [uid] or terminals == [uid]):
                    attributes["name"] = city
                latitude = locations[uid].number("latitude", -360, 360)
                longitude = locations[uid].number("longitude", -360, 360)
                if latitude or longitude:  # Zero for both stands for an unknown position.
                    attributes |= {"latitude": latitude, "longitude": longitude}
                nodes.append((uid, attributes, None))
        return nodes

    def _passes_through(self, place: str) -> bool:
        return self._inputs[place] == 1 and len(self._outputs[place]) == 1

    def _is_terminal(self, place: str) -> bool:
        if self._types[place] in _TERMINALS:
            return True
        return self._types[place] not in _FIBRES and not self._passes_through(place)

    def _two_way_runs(self) -> Iterator[_Run]:
        """Yield each run merged with the run back that is nearest in length, if there is one."""
        unmatched: dict[tuple[str, str], list[_Run]] = {}
        for terminal in filter(self._is_terminal, self._members):
            for first in self._outputs[terminal]:
                run = self._follow(terminal, first)
                runs_back = unmatched.get((run.sites[-1], terminal))
                if not runs_back:
                    unmatched.setdefault((terminal, run.sites[-1]), []).append(run)
                    continue
                candidates = runs_back[:_MAX_RUNS_COMPARED]
                back = min(candidates, key=lambda other: abs(other.length_km - run.length_km))
                runs_back.remove(back)
                yield _merged(back, run)
        yield from itertools.chain.from_iterable(unmatched.values())

    def _follow(self, terminal: str, place: str) -> _Run:
        """Follow the connections from a terminal, through `place`, to the next terminal."""
        run = _Run([terminal], [])
        length_km = 0.0
        loss_db = 0.0
        while True:
            at_terminal = self._is_terminal(place)
            if at_terminal or self._types[place] in _AMPLIFIERS:
                run.sites.append(place)
                run.spans.append(_Span(length_km, loss_db))
                if at_terminal:
                    return run
                length_km = 0.0
                loss_db = 0.0
            elif self._types[place] == "Fused":
                splices = (self._elements[uid].entry("params") for uid in self._members[place])
                loss_db += sum(splice.number_or("loss", FUSED_DB) for splice in splices)
            elif self._passes_through(place):
                fibre = _fibre(self._elements[place].entry("params"))
                length_km += fibre.length_km
                loss_db += fibre.loss_db
            else:
                where = self._elements[place].where
                raise InputError(f"{where}: a fibre needs one connection at each end")
            (place,) = self._outputs[place]


def _merged(there: _Run, back: _Run) -> _Run:
    """Average a run and the run back. If their huts differ, the one with more huts counts."""
    if len(there.spans) != len(back.spans):
        return max(there, back, key=lambda run: len(run.spans))
    spans = [
        _Span((a.length_km + b.length_km) / 2, (a.loss_db + b.loss_db) / 2)
        for a, b in zip(there.spans, reversed(back.spans), strict=True)
    ]
    return _Run(there.sites, spans)


def _fibre(params: Entry) -> _Span:
    """Return a fibre's length, and its loss with its connectors, padding and lumped losses."""
    length = params.number("length")
    unit = params.get("length_units")
    if length is None or not isinstance(unit, str) or unit not in _UNITS_KM:
        raise InputError(f"{params.where}: needs a length, and length_units of km or m")
    length_km = length * _UNITS_KM[unit]
    db_per_km = _loss_per_km(params)
    joints_db = sum(params.number_or(key, 0) for key in ("con_in", "con_out", "att_in"))
    joints_db += sum(each.number_or("loss", 0) for each in params.entries("lumped_losses"))
    return _Span(length_km, length_km * db_per_km + joints_db)


def _loss_per_km(params: Entry) -> float:
    """Return a fibre's dB per km. Of several frequencies, the one nearest to 1550 nm counts."""
    rows = list(params.entries("loss_coef_per_frequency"))
    table = params.get("loss_coef")
    if isinstance(table, dict):
        frequencies = table.get("frequency")
        values = table.get("value")
        if isinstance(frequencies, list) and isinstance(values, list):
            rows = [
                Entry({"frequency": frequency, "loss_coef_value": value}, params.where)
                for frequency, value in zip(frequencies, values, strict=False)
            ]
    if rows:
        nearest = min(rows, key=lambda row: abs(row.number_or("frequency", 0) - _TELECOM_HZ))
        db_per_km = nearest.number("loss_coef_value")
    else:
        db_per_km = params.number("loss_coef")
    if db_per_km is None:
        raise InputError(f"{params.where}.loss_coef: is missing")
    return db_per_km
