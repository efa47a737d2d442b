"""SeQUeNCe's network JSON: metres, dB per metre and picoseconds. The defaults are those of 1.3."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers.entries import Entry, given
from swaptree_plugins._readers.sequence_timing import LIGHT_KM_S, Delays, attempt_s

Spec = dict[str, Any]

_SLOT_S = 1 / 80e6  # A fibre takes one photon in this time.
_NO_CUTOFF_S = 1e6
_MOST_TRIPS = 1e6
_STATIONS = {True: "SingleAtomBSM", False: "SingleHeraldedBSM"}  # By whether it has two rounds.


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("sequence", "SeQUeNCe network JSON", (".json",), _recognises, _read)


def _recognises(text: str) -> bool:
    return bool(re.match(r"\s*\{", text) and re.search(r'"q(connections|channels)"\s*:', text))


class _Router:
    def __init__(self, node: Entry, parts: Entry, bell_diagonal: bool, notes: list[str]) -> None:
        memory, swapping = parts.entry("MemoryArray"), parts.entry("EntanglementSwapping")
        self.fidelity = memory.setting("fidelity", 0.85, 0.25, 1)
        self.period_s = 1 / (max(memory.setting("frequency", 80e6, -math.inf), 0) or math.inf)
        self.swap_success = swapping.setting("swapping_success_prob", 1, 1e-4, 1)
        coherence_s = max(memory.setting("coherence_time", -1, -math.inf), 0) or math.inf
        self.cutoff_s = coherence_s * memory.setting("cutoff_ratio", 1, 1e-12)
        if memory.get("cutoff_flag") in (False, "0"):
            self.cutoff_s = math.inf
        decays = bell_diagonal or "decoherence_errors" in memory.data
        # Outside Bell-diagonal states, a swap of perfect pairs is given this fidelity.
        kept = 1 if bell_diagonal else swapping.setting("swapping_degradation", 0.95, 0.25, 1)
        self.spec: Spec = {
            "name": node.name("name"),
            "memories": node.setting("memo_size", 0),
            "emission_success": memory.setting("efficiency", 1, most=1),
            "swap_depolarizing": (1 - kept) * 4 / 3,
            **(_noise(memory, 1 / coherence_s, notes) if decays else {}),
        }


def _read(text: str) -> Reading:
    swaptree.check_size(links=text.count("meet_in_the_middle") + text.count("BSMNode"))
    document = Entry(swaptree.parse_document(text))
    templates = document.entry("templates")
    bell_diagonal = document.get("formalism") == "bell_diagonal"
    notes: list[str] = []

    def template(owner: Entry) -> Entry:
        if owner.get("template") is None:
            return Entry({})
        if (name := owner.name("template")) not in templates.data:
            raise InputError(f"{owner.where}.template: there is no template {name!r}")
        return templates.entry(name)

    routers: dict[str, _Router] = {}
    midpoints: dict[str, Entry] = {}
    for node in document.entries("nodes"):
        name, parts = node.name("name"), template(node)
        if name in routers or name in midpoints:
            raise InputError(f"{node.where}.name: {name!r} is listed twice")
        if node.get("type") == "BSMNode":
            midpoints[name] = parts
        else:
            routers[name] = _Router(node, parts, bell_diagonal, notes)
    delays = Delays(document)

    def end(entry: Entry, key: str, midpoint: bool = False) -> str:
        name = entry.name(key)
        if name not in routers and not (midpoint and name in midpoints):
            raise InputError(f"{entry.where}.{key}: there is no router {name!r} under nodes")
        return name

    def link(a: str, b: str, fibres: list[Entry], station: Entry, middle: str = "") -> Spec:
        ends = routers[a], routers[b]
        memories = min(router.spec["memories"] for router in ends)
        two_rounds, detected, success = _station(station, memories, notes)
        found: Spec = {"a": a, "b": b, "link_fidelity": min(router.fidelity for router in ends)}
        found |= {"optical_bsm_success": success, **_fibre(fibres)}
        found |= _dark_counts(station, two_rounds, notes)
        found |= {} if two_rounds else {"link_type": "midpoint"}
        if (length_km := found.get("length_km")) is None:
            return found
        loss_db = found.get("attenuation_db_per_km", 0) * length_km
        emitted = sum(router.spec["emission_success"] for router in ends) / 2
        arms_km = [fibre.setting("distance", 0) / 1000 for fibre in fibres]
        time_s = attempt_s(
            arm_km=max(arms_km) if middle else length_km / 2,
            message_s=(message_s := delays.between(a, b, length_km / LIGHT_KM_S)),
            herald_s=max(delays.between(middle, name, message_s / 2) for name in (a, b)),
            period_s=max(router.period_s for router in ends),
            seen=emitted * detected * 10 ** (-loss_db / 20) if two_rounds else 0.0,
        )
        if time_s * LIGHT_KM_S < _MOST_TRIPS * length_km:
            return found | {"trips": max(time_s * LIGHT_KM_S / length_km, 1)}
        for router in ends:  # With no length to cross, the nodes must take that time.
            shared_s = time_s / max(router.spec["memories"], 1)
            router.spec["attempt_time_s"] = max(router.spec.get("attempt_time_s", 0), shared_s)
        return found

    links = []
    for entry in document.entries("qconnections"):
        links.append(link(end(entry, "node1"), end(entry, "node2"), [entry], template(entry)))
    arms: dict[str, list[tuple[str, Entry]]] = {name: [] for name in midpoints}
    for entry in document.entries("qchannels"):
        a, b = end(entry, "source"), end(entry, "destination", midpoint=True)
        if b in midpoints:
            arms[b].append((a, entry))
        else:
            links.append(link(a, b, [entry], Entry({})))
    for name, found in arms.items():
        if len(found) != 2:
            raise InputError(f"the BSMNode {name!r} needs two qchannels, and has {len(found)}")
        (a, first), (b, second) = found
        links.append(link(a, b, [first, second], midpoints[name], name))
    successes = {router.swap_success for router in routers.values()}
    cutoffs_s = {min(router.cutoff_s, _NO_CUTOFF_S) for router in routers.values()}
    for key, values in (("swapping_success_prob", successes), ("coherence_time", cutoffs_s)):
        if len(values) > 1:
            notes.append(f"routers differ in {key}; all get {min(values):g}, the least")
    hardware = {
        "light_speed_km_s": LIGHT_KM_S,
        "link_type": "barrett-kok",
        "attempt_time_s": _SLOT_S,
        "depolarizing_rate_hz": 0.0,
        "swap_time_s": 0.0,
        "swap_success": min(successes, default=1.0),
        "classical_latency_s": delays.beyond_light_s(links),
    }
    left = document.notes("node1", "node2", "source", "destination", "type", "name")
    return Reading(
        [router.spec for router in routers.values()],
        links,
        hardware,
        [*left, *dict.fromkeys(notes)],
        {"max_age_s": min(cutoffs_s, default=_NO_CUTOFF_S)},
    )


def _fibre(parts: list[Entry]) -> Spec:
    """The length and mean loss of one fibre, or of the two that meet at a midpoint."""
    found = [(part.number("distance"), part.number("attenuation")) for part in parts]
    lengths = [metres for metres, _ in found if metres is not None]
    if len(lengths) < len(parts):
        return {}
    losses = [metres * loss for metres, loss in found if metres is not None and loss is not None]
    known = len(losses) == len(parts) and sum(lengths) > 0
    # The longer arm's time is in the link's trips, so only their losses tell the arms apart.
    return given(
        length_km=sum(lengths) / 1000,
        attenuation_db_per_km=1000 * sum(losses) / sum(lengths) if known else None,
        midpoint_loss_db=losses[0] if known and losses[0] != losses[-1] else None,
    )


def _station(parts: Entry, memories: float, notes: list[str]) -> tuple[bool, float, float]:
    """Whether it takes two rounds, its detectors' mean efficiency, and its success.

    Linear optics tells two of the four Bell states apart, and both photons must be seen. In two
    rounds each photon goes to either detector, and in one they go to one each.
    """
    two_rounds = parts.get("encoding_type") != "single_heralded"
    station = parts.entry(_STATIONS[two_rounds])
    found = [each.setting("efficiency", 0.9, most=1) for each in station.entries("detectors")]
    first, last = (found[0], found[-1]) if found else (0.9, 0.9)
    rates_hz = [each.setting("count_rate", 25e6) for each in station.entries("detectors")]
    if memories > 1 and min(rates_hz, default=25e6) * _SLOT_S < 1:
        notes.append(
            Note(
                "the detectors' dead time (count_rate) is not carried over; "
                "with it SeQUeNCe gives "
                "fewer pairs when memories attempt side by side, "
                "so lower optical_bsm_success to match",
                "not_carried_over",
            )
        )
    told_apart = 0.5 if two_rounds else station.setting("success_rate", 0.5, most=1)
    mean = (first + last) / 2
    return two_rounds, mean, (mean**2 if two_rounds else first * last) * told_apart


def _dark_counts(parts: Entry, two_rounds: bool, notes: list[str]) -> Spec:
    """A click is accepted within the coarser detector's resolution of when a photon is due."""
    detectors = list(parts.entry(_STATIONS[two_rounds]).entries("detectors"))
    if not (rate_hz := sum(each.setting("dark_count", 0) for each in detectors) / 2):
        return {}
    if not two_rounds:
        notes.append(
            "SeQUeNCe's SingleHeraldedBSM never pairs a lone photon with a dark count, so "
            "dark_count_rate_hz costs more fidelity here than there"
        )
    window_ps = max(each.setting("time_resolution", 150, 1) for each in detectors)
    return {"dark_count_rate_hz": rate_hz, "window_s": window_ps / 1e12}


def _noise(memory: Entry, rate_hz: float, notes: list[str]) -> Spec:
    """Pauli errors come at 1 / coherence_time, by default all three alike."""
    shares = memory.get("decoherence_errors") or [str(1 / 3)] * 3
    where = f"{memory.where}.decoherence_errors"
    if not isinstance(shares, list) or len(shares) != 3:
        raise InputError(f"{where}: must be the three shares of X, Y and Z errors")
    errors = Entry(dict(zip("xyz", shares, strict=True)), where)
    x, y, z = (errors.setting(pauli, 0, most=1) for pauli in "xyz")
    even = min((x + y) / 2, (x + y + z) / 3)  # What depolarizing gives to each of the three.
    if rate_hz and max(abs(x - even), abs(y - even)) > 1e-3:
        notes.append("decoherence_errors became depolarizing and dephasing of the same total rate")
    return {
        "depolarizing_rate_hz": 4 * even * rate_hz,
        "dephasing_rate_hz": 2 * max(x + y + z - 3 * even, 0) * rate_hz,
    }
