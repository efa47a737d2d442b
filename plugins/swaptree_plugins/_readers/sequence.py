"""Reads the network JSON of the simulator SeQUeNCe, with the defaults of SeQUeNCe 1.3.

Its units are metres, dB per metre and picoseconds. A router becomes a node. A link is either one
`qconnection`, or two `qchannels` that meet at a `BSMNode`, which is its midpoint station. Both
kinds of node take their hardware from a named template.

The aim is that swaptree gives the rates and fidelities that SeQUeNCe would. SeQUeNCe's routers
exchange messages before each attempt, so `sequence_timing` works out how long an attempt takes, and
that becomes the link's `trips`. What cannot be translated exactly gets a note.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers.entries import Entry
from swaptree_plugins._readers.sequence_timing import LIGHT_KM_S, Delays, attempt_s

Spec = dict[str, Any]

_SLOT_S = 1 / 80e6  # A fibre takes one photon in this time.
_NO_CUTOFF_S = 1e6  # swaptree's `max_age_s` must be finite, so this stands for no limit.
_MAX_TRIPS = 1e6  # A link so short that it would need more is treated as having no length.
# The defaults of SeQUeNCe's detectors.
_DETECTOR_EFFICIENCY = 0.9
_COUNT_RATE_HZ = 25e6
_TIME_RESOLUTION_PS = 150


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("sequence", "SeQUeNCe network JSON", (".json",), _recognises, _read)


def _recognises(text: str) -> bool:
    return bool(re.match(r"\s*\{", text) and re.search(r'"q(connections|channels)"\s*:', text))


def _read(text: str) -> Reading:
    swaptree.check_size(links=text.count("meet_in_the_middle") + text.count("BSMNode"))
    return _Network(Entry(swaptree.parse_document(text))).reading()


class _Router:
    """One router's hardware. Some of it belongs to links, or to the whole network, in swaptree."""

    def __init__(self, node: Entry, template: Entry, bell_diagonal: bool, notes: list[str]) -> None:
        memory = template.entry("MemoryArray")
        swapping = template.entry("EntanglementSwapping")
        # The fidelity of a fresh pair.
        self.fidelity = memory.number_or("fidelity", 0.85, least=0.25, most=1)
        # The least time between two emissions of one memory.
        self.period_s = 1 / _positive_or_infinite(memory, "frequency", 80e6)
        # The chance that a swap here succeeds.
        self.swap_success = swapping.number_or("swapping_success_prob", 1, least=1e-4, most=1)
        # The age at which a qubit is discarded.
        coherence_s = _positive_or_infinite(memory, "coherence_time", -1)
        self.cutoff_s = coherence_s * memory.number_or("cutoff_ratio", 1, least=1e-12)
        if memory.get("cutoff_flag") in (False, "0"):
            self.cutoff_s = math.inf

        # Outside Bell-diagonal states, SeQUeNCe gives a swap of perfect pairs this fidelity.
        swap_fidelity = 1.0
        if not bell_diagonal:
            swap_fidelity = swapping.number_or("swapping_degradation", 0.95, least=0.25, most=1)
        # The node's own parameters.
        self.spec: Spec = {
            "name": node.name("name"),
            "memories": node.number_or("memo_size", 0),
            "emission_success": memory.number_or("efficiency", 1, most=1),
            "swap_depolarizing": (1 - swap_fidelity) * 4 / 3,
        }
        if bell_diagonal or "decoherence_errors" in memory.data:
            self.spec |= _noise(memory, 1 / coherence_s, notes)


def _positive_or_infinite(entry: Entry, key: str, default: float) -> float:
    """Return a value for which SeQUeNCe takes zero or less to mean that there is no limit."""
    value = entry.number_or(key, default, least=-math.inf)
    if value > 0:
        return value
    return math.inf


class _Station(NamedTuple):
    """A midpoint station.

    Attributes:
        two_rounds: True for Barrett-Kok, and false for SeQUeNCe's single-heralded scheme.
        efficiency: The mean efficiency of its detectors.
        success: The chance that it heralds a pair when both photons arrive.
        detectors: Its detectors.
    """

    two_rounds: bool
    efficiency: float
    success: float
    detectors: list[Entry]


class _Network:
    """A SeQUeNCe file that is being translated. Its nodes are read as it is made."""

    def __init__(self, document: Entry) -> None:
        self._document = document
        self._templates = document.entry("templates")
        # What could not be translated exactly. It may hold repeats.
        self._notes: list[str] = []
        # The routers, and the template of each midpoint station, by name.
        self._routers: dict[str, _Router] = {}
        self._midpoints: dict[str, Entry] = {}
        bell_diagonal = document.get("formalism") == "bell_diagonal"
        for node in document.entries("nodes"):
            name = node.name("name")
            template = self._template(node)
            if name in self._routers or name in self._midpoints:
                raise InputError(f"{node.where}.name: {name!r} is listed twice")
            if node.get("type") == "BSMNode":
                self._midpoints[name] = template
            else:
                self._routers[name] = _Router(node, template, bell_diagonal, self._notes)
        # The delays of the classical channels.
        self._delays = Delays(document)

    def reading(self) -> Reading:
        """Translate the links and the shared hardware, and return the whole network."""
        links = self._links()
        routers = self._routers.values()
        successes = {router.swap_success for router in routers}
        cutoffs_s = {min(router.cutoff_s, _NO_CUTOFF_S) for router in routers}
        for key, values in (("swapping_success_prob", successes), ("coherence_time", cutoffs_s)):
            if len(values) > 1:
                self._notes.append(f"routers differ in {key}; all get {min(values):g}, the least")
        hardware = {
            "light_speed_km_s": LIGHT_KM_S,
            "link_type": "barrett-kok",
            "attempt_time_s": _SLOT_S,
            "depolarizing_rate_hz": 0.0,
            "swap_time_s": 0.0,
            "swap_success": min(successes, default=1.0),
            "classical_latency_s": self._delays.beyond_light_s(links),
        }
        unused = self._document.notes("node1", "node2", "source", "destination", "type", "name")
        return Reading(
            nodes=[router.spec for router in routers],
            links=links,
            hardware=hardware,
            notes=[*unused, *dict.fromkeys(self._notes)],
            limits={"max_age_s": min(cutoffs_s, default=_NO_CUTOFF_S)},
        )

    def _template(self, owner: Entry) -> Entry:
        """Return the template that a node or a connection names, or an empty one."""
        if owner.get("template") is None:
            return Entry({})
        name = owner.name("template")
        if name not in self._templates.data:
            raise InputError(f"{owner.where}.template: there is no template {name!r}")
        return self._templates.entry(name)

    def _router_name(self, entry: Entry, key: str) -> str:
        name = entry.name(key)
        if name not in self._routers:
            raise InputError(f"{entry.where}.{key}: there is no router {name!r} under nodes")
        return name

    def _links(self) -> list[Spec]:
        """Translate the connections, the channels between routers, and the pairs at midpoints."""
        links = []
        for connection in self._document.entries("qconnections"):
            a = self._router_name(connection, "node1")
            b = self._router_name(connection, "node2")
            links.append(self._link(a, b, [connection], self._template(connection)))
        arms: dict[str, list[tuple[str, Entry]]] = {name: [] for name in self._midpoints}
        for channel in self._document.entries("qchannels"):
            source = self._router_name(channel, "source")
            if channel.name("destination") in self._midpoints:
                arms[channel.name("destination")].append((source, channel))
            else:
                destination = self._router_name(channel, "destination")
                links.append(self._link(source, destination, [channel], Entry({})))
        for name, its_arms in arms.items():
            if len(its_arms) != 2:
                count = len(its_arms)
                raise InputError(f"the BSMNode {name!r} needs two qchannels, and has {count}")
            (a, from_a), (b, from_b) = its_arms
            links.append(self._link(a, b, [from_a, from_b], self._midpoints[name], name))
        return links

    def _link(
        self, a: str, b: str, fibres: list[Entry], template: Entry, midpoint: str = ""
    ) -> Spec:
        """Translate one link, from its one fibre or from its two arms to the named `midpoint`."""
        routers = (self._routers[a], self._routers[b])
        memories = min(router.spec["memories"] for router in routers)
        station = _station(template, memories, self._notes)
        link: Spec = {
            "a": a,
            "b": b,
            "link_fidelity": min(router.fidelity for router in routers),
            "optical_bsm_success": station.success,
            **_fibre(fibres),
            **_dark_counts(station, self._notes),
        }
        if not station.two_rounds:
            link["link_type"] = "midpoint"
        if "length_km" not in link:
            return link

        time_s = self._attempt_s(link, fibres, station, midpoint)
        if time_s * LIGHT_KM_S < _MAX_TRIPS * link["length_km"]:
            link["trips"] = max(time_s * LIGHT_KM_S / link["length_km"], 1)
            return link
        for router in routers:  # With no length to cross, the nodes must take that time.
            shared_s = time_s / max(router.spec["memories"], 1)
            router.spec["attempt_time_s"] = max(router.spec.get("attempt_time_s", 0), shared_s)
        return link

    def _attempt_s(
        self, link: Spec, fibres: list[Entry], station: _Station, midpoint: str
    ) -> float:
        """Return the mean time for which one attempt on this link holds a memory in SeQUeNCe."""
        ends = (link["a"], link["b"])
        routers = [self._routers[end] for end in ends]
        length_km = link["length_km"]
        arm_km = length_km / 2
        if midpoint:
            arm_km = max(fibre.number_or("distance", 0) / 1000 for fibre in fibres)
        click = 0.0
        if station.two_rounds:
            emission = sum(router.spec["emission_success"] for router in routers) / 2
            loss_db = link.get("attenuation_db_per_km", 0) * length_km
            click = emission * station.efficiency * 10 ** (-loss_db / 20)
        message_s = self._delays.between(*ends, length_km / LIGHT_KM_S)
        return attempt_s(
            arm_km=arm_km,
            message_s=message_s,
            herald_s=max(self._delays.between(midpoint, end, message_s / 2) for end in ends),
            period_s=max(router.period_s for router in routers),
            click=click,
        )


def _fibre(parts: list[Entry]) -> Spec:
    """Return the length and the mean loss of one fibre, or of the two that meet at a midpoint."""
    lengths_m = []
    losses_db = []
    for part in parts:
        length_m = part.number("distance")
        db_per_m = part.number("attenuation")
        if length_m is not None:
            lengths_m.append(length_m)
            if db_per_m is not None:
                losses_db.append(length_m * db_per_m)
    if len(lengths_m) < len(parts):
        return {}
    fibre = {"length_km": sum(lengths_m) / 1000}
    if len(losses_db) == len(parts) and sum(lengths_m) > 0:
        fibre["attenuation_db_per_km"] = 1000 * sum(losses_db) / sum(lengths_m)
        # The longer arm's time is in the link's trips, so only their losses tell the arms apart.
        if losses_db[0] != losses_db[-1]:
            fibre["midpoint_loss_db"] = losses_db[0]
    return fibre


def _station(template: Entry, memories: float, notes: list[str]) -> _Station:
    """Read a midpoint station from its template.

    Linear optics tells two of the four Bell states apart, and both photons must be seen. In two
    rounds each photon goes to either detector, and in one round they go to one each.
    """
    two_rounds = template.get("encoding_type") != "single_heralded"
    station = template.entry("SingleAtomBSM" if two_rounds else "SingleHeraldedBSM")
    detectors = list(station.entries("detectors"))
    efficiencies = [d.number_or("efficiency", _DETECTOR_EFFICIENCY, most=1) for d in detectors]
    efficiencies = efficiencies or [_DETECTOR_EFFICIENCY]
    count_rates_hz = [detector.number_or("count_rate", _COUNT_RATE_HZ) for detector in detectors]
    if memories > 1 and min(count_rates_hz, default=_COUNT_RATE_HZ) * _SLOT_S < 1:
        text = (
            "the detectors' dead time (count_rate) is not carried over; with it SeQUeNCe gives "
            "fewer pairs when memories attempt side by side, so lower optical_bsm_success to match"
        )
        notes.append(Note(text, "not_carried_over"))
    mean = (efficiencies[0] + efficiencies[-1]) / 2
    if two_rounds:
        success = mean**2 * 0.5
    else:
        both_seen = efficiencies[0] * efficiencies[-1]
        success = both_seen * station.number_or("success_rate", 0.5, most=1)
    return _Station(two_rounds, mean, success, detectors)


def _dark_counts(station: _Station, notes: list[str]) -> Spec:
    """Return the dark counts of a link. Its window is the coarser detector's time resolution."""
    rate_hz = sum(detector.number_or("dark_count", 0) for detector in station.detectors) / 2
    if not rate_hz:
        return {}
    if not station.two_rounds:
        notes.append(
            "SeQUeNCe's SingleHeraldedBSM never pairs a lone photon with a dark count, so "
            "dark_count_rate_hz costs more fidelity here than there"
        )
    window_ps = max(
        detector.number_or("time_resolution", _TIME_RESOLUTION_PS, least=1)
        for detector in station.detectors
    )
    return {"dark_count_rate_hz": rate_hz, "window_s": window_ps / 1e12}


def _noise(memory: Entry, rate_hz: float, notes: list[str]) -> Spec:
    """Translate a memory's Pauli errors, which come at `rate_hz` and by default are all alike."""
    shares = memory.get("decoherence_errors") or [str(1 / 3)] * 3
    where = f"{memory.where}.decoherence_errors"
    if not isinstance(shares, list) or len(shares) != 3:
        raise InputError(f"{where}: must be the three shares of X, Y and Z errors")
    errors = Entry(dict(zip("xyz", shares, strict=True)), where)
    x, y, z = (errors.number_or(pauli, 0, most=1) for pauli in "xyz")
    # Depolarising noise gives this share to each of the three, and dephasing adds the rest as Z.
    even = min((x + y) / 2, (x + y + z) / 3)
    if rate_hz and max(abs(x - even), abs(y - even)) > 1e-3:
        notes.append("decoherence_errors became depolarizing and dephasing of the same total rate")
    return {
        "depolarizing_rate_hz": 4 * even * rate_hz,
        "dephasing_rate_hz": 2 * max(x + y + z - 3 * even, 0) * rate_hz,
    }
