"""SeQUeNCe's network JSON: metres, dB per metre and picoseconds."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers.entries import Entry, given

Spec = dict[str, Any]


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("sequence", "SeQUeNCe network JSON", (".json",), _recognises, _read)


def _recognises(text: str) -> bool:
    return bool(re.match(r"\s*\{", text) and re.search(r'"q(connections|channels)"\s*:', text))


def _read(text: str) -> Reading:
    swaptree.check_size(links=text.count("meet_in_the_middle") + text.count("BSMNode"))
    document = Entry(swaptree.parse_document(text))
    templates = document.entry("templates")

    def template(owner: Entry) -> Entry:
        if owner.get("template") is None:
            return Entry({})
        if (name := owner.name("template")) not in templates.data:
            raise InputError(f"{owner.where}.template: there is no template {name!r}")
        return templates.entry(name)

    nodes: dict[str, Spec] = {}
    fidelities: dict[str, float | None] = {}
    midpoints: dict[str, Entry] = {}
    swaps = set()
    for node in document.entries("nodes"):
        name, parts = node.name("name"), template(node)
        if name in nodes or name in midpoints:
            raise InputError(f"{node.where}.name: {name!r} is listed twice")
        if node.get("type") == "BSMNode":
            midpoints[name] = parts
            continue
        memory = parts.entry("MemoryArray")
        nodes[name] = _noise(memory) | given(
            name=name,
            memories=node.number("memo_size"),
            emission_success=memory.number("efficiency", most=1),
        )
        fidelities[name] = memory.number("fidelity", 0.25, 1)
        swaps.add(parts.entry("EntanglementSwapping").number("swapping_success_prob", 1e-4, 1))

    def end(entry: Entry, key: str, midpoint: bool = False) -> str:
        name = entry.name(key)
        if name not in nodes and not (midpoint and name in midpoints):
            raise InputError(f"{entry.where}.{key}: there is no router {name!r} under nodes")
        return name

    def link(a: str, b: str, fibres: list[Entry], station: Entry) -> Spec:
        known = [f for f in (fidelities[a], fidelities[b]) if f is not None]
        return _fibre(fibres) | given(
            a=a, b=b, link_fidelity=min(known, default=None), optical_bsm_success=_bsm(station)
        )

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
        links.append(link(a, b, [first, second], midpoints[name]))
    classical = (entry for key in ("cconnections", "cchannels") for entry in document.entries(key))
    delays = [delay / 1e12 for entry in classical if (delay := entry.number("delay")) is not None]
    successes = sorted(success for success in swaps if success is not None)
    hardware = given(
        swap_success=min(successes, default=None), classical_latency_s=max(delays, default=None)
    )
    notes = document.notes("node1", "node2", "source", "destination", "distance", "type", "name")
    if len(successes) > 1:
        notes.append(
            f"routers differ in swapping_success_prob; all get {successes[0]:g}, the least"
        )
    return Reading(list(nodes.values()), links, hardware, notes)


def _fibre(parts: list[Entry]) -> Spec:
    """The length and mean loss of one fibre, or of the two that meet at a midpoint."""
    found = [(part.number("distance"), part.number("attenuation")) for part in parts]
    lengths = [metres for metres, _ in found if metres is not None]
    if len(lengths) < len(parts):
        return {}
    losses = [metres * loss for metres, loss in found if metres is not None and loss is not None]
    known = len(losses) == len(parts) and sum(lengths) > 0
    return given(
        length_km=sum(lengths) / 1000,
        attenuation_db_per_km=1000 * sum(losses) / sum(lengths) if known else None,
    )


def _bsm(station: Entry) -> float | None:
    """Linear optics tells two of the four Bell states apart, and both photons must be seen."""
    for kind in station.data:
        if kind.endswith("BSM"):
            found = [
                d.number("efficiency", most=1) for d in station.entry(kind).entries("detectors")
            ]
            if known := [efficiency for efficiency in found if efficiency is not None]:
                return known[0] * known[-1] / 2
    return None


def _noise(memory: Entry) -> Spec:
    """Pauli errors come at 1 / coherence_time. With no errors listed that time is only a cutoff."""
    shares = memory.data.get("decoherence_errors")
    if not isinstance(shares, list) or len(shares) != 3:
        return {}
    errors = Entry(dict(zip("xyz", shares, strict=True)), f"{memory.where}.decoherence_errors")
    x, y, z = (errors.number(pauli, most=1) or 0.0 for pauli in "xyz")
    if not math.isclose(x, y, abs_tol=1e-3) or z < x - 1e-3:
        return {}  # Depolarizing and dephasing cannot add up to this.
    memory.get("decoherence_errors")
    time_s = memory.number("coherence_time", least=-1) or -1
    rate_hz = 1 / time_s if time_s > 0 else 0.0
    return {
        "depolarizing_rate_hz": 4 * x * rate_hz,
        "dephasing_rate_hz": 2 * max(z - x, 0) * rate_hz,
    }
