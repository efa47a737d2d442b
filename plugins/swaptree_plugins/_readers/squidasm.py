"""Reads the network YAML of the simulator SquidASM, with the defaults of its classes.

Its units are km, dB per km and nanoseconds. A stack becomes a node. The two programs put some
parameters in different places: an attempt's cycle time and a photon's loss on entering the fibre
belong to a link in SquidASM, and to a node here, while gate times and classical delays are shared
by the whole network here. Where that loses something, the slower value is taken, with a note.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers.entries import Entry, given

Spec = dict[str, Any]

_LIGHT_KM_S = 200_000


class _Device(NamedTuple):
    """The keys of one type of quantum device, each with its default.

    Attributes:
        decay_ns: T1 and T2 of the qubits that store.
        swap_ns: The times of the operations that make up a swap.
        gate_error: The depolarising probability of the two-qubit gate.
    """

    decay_ns: dict[str, float]
    swap_ns: dict[str, float]
    gate_error: tuple[str, float]


_DEVICES = {
    "generic": _Device(
        {"T1": 1e10, "T2": 1e9},
        {"two_qubit_gate_time": 1e5, "single_qubit_gate_time": 1e3, "measure_time": 1e4},
        ("two_qubit_gate_depolar_prob", 0.01),
    ),
    "nv": _Device(
        {"carbon_T1": 1.5e11, "carbon_T2": 1.5e9},
        {"ec_controlled_dir_x": 5e5, "measure": 3700},
        ("ec_gate_depolar_prob", 0.008),
    ),
}


class _Link(NamedTuple):
    """A link, with the parameters that still have to move to its nodes.

    Attributes:
        parameters: Its own parameters.
        cycle_s: The time of one attempt, or 0 if the file gives none.
        entering: For a heralded link, the chance that each end's photon enters its fibre.
    """

    parameters: Spec
    cycle_s: float
    entering: tuple[float, float] | None = None


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("squidasm", "SquidASM network YAML", (".yaml", ".yml"), _recognises, _read)


def _recognises(text: str) -> bool:
    return "stacks" in text and bool(re.search(r"""(?m)(^ *|[{,] *)["']?stacks["']? *:""", text))


def _read(text: str) -> Reading:
    """Translate the stacks, the quantum links and the classical links."""
    document = Entry(swaptree.parse_document(text))
    notes: list[str] = []
    nodes: dict[str, Spec] = {}
    swap_times_s = set()
    for stack in document.entries("stacks"):
        name = stack.name("name")
        if name in nodes:
            raise InputError(f"{stack.where}.name: {name!r} is listed twice")
        nodes[name], swap_s = _stack(stack, notes)
        swap_times_s.add(swap_s)
    links = []
    for entry in document.entries("links"):
        ends = {"a": entry.name("stack1"), "b": entry.name("stack2")}
        for name in ends.values():
            if name not in nodes:
                raise InputError(f"{entry.where}: there is no stack {name!r}")
        link = _link(entry, notes)
        link.parameters.update(ends)
        links.append(link)
    _move_to_nodes(links, nodes, notes)
    delays_s = {_delay_s(clink) for clink in document.entries("clinks")}
    for what, times_s in (("swaps", swap_times_s), ("classical links", delays_s)):
        if len(times_s) > 1:
            notes.append(f"{what} differ in time; all take {max(times_s):g} s, the longest")
    hardware = {
        "swap_success": 1.0,  # A swap is gates and measurements, which always give an outcome.
        "swap_time_s": max(swap_times_s, default=0.0),
        "classical_latency_s": max(delays_s, default=0.0),  # With no clinks all are instant.
    }
    # Other top-level keys only hold the anchors that the stacks and links merge in.
    anchors = [key for key, value in document.data.items() if isinstance(value, dict)]
    unused = document.notes("stack1", "stack2", *anchors)
    parameters = [link.parameters for link in links]
    return Reading(list(nodes.values()), parameters, hardware, [*unused, *dict.fromkeys(notes)])


def _stack(stack: Entry, notes: list[str]) -> tuple[Spec, float]:
    """Return a stack's node, and the time of a swap on its device."""
    kind = str(stack.get("qdevice_typ") or "generic")
    settings = stack.entry("qdevice_cfg")
    if kind not in _DEVICES:
        notes.append(f"the qdevice_typ {kind[:40]!r} is unknown, and was read as generic")
    if kind == "nv":
        notes.append("of an NV's errors, only the carbon's decay and the two-qubit gate's count")
    device = _DEVICES.get(kind, _DEVICES["generic"])
    # The rates are chosen to give the same decay times as T1 and T2. A time of 0 means no decay.
    t1_ns, t2_ns = (settings.number_or(*decay) or math.inf for decay in device.decay_ns.items())
    t1_rate_hz = 1e9 / t1_ns
    t2_rate_hz = 1e9 / t2_ns
    node = {
        "name": stack.name("name"),
        "memories": settings.number_or("num_qubits", 2),
        "depolarizing_rate_hz": t1_rate_hz,
        "dephasing_rate_hz": max(t2_rate_hz - t1_rate_hz, 0.0),
        # The gate's error strikes each of its two qubits.
        "swap_depolarizing": 1 - (1 - settings.number_or(*device.gate_error, most=1)) ** 2,
    }
    return node, sum(settings.number_or(*step) for step in device.swap_ns.items()) / 1e9


def _time_s(settings: Entry, key: str, default_ns: float) -> float:
    """Return a time that is given in nanoseconds, or else as a length that light must cross."""
    speed_km_s = settings.number_or("speed_of_light", _LIGHT_KM_S, least=1)
    time_ns = settings.number(key)
    length_km = settings.number("length")
    if time_ns is not None:
        return time_ns / 1e9
    if length_km is not None:
        return length_km / speed_km_s
    return default_ns / 1e9


def _delay_s(clink: Entry) -> float:
    """Return the delay of a classical link."""
    settings = clink.entry("cfg")
    if clink.get("typ") == "instant":
        return 0.0
    return _time_s(settings, "delay", 0)


def _link(link: Entry, notes: list[str]) -> _Link:
    """Translate a quantum link of any type."""
    kind = link.name("typ")
    settings = link.entry("cfg")
    if kind.startswith("heralded") or kind == "nv":
        return _heralded(settings, kind in ("heralded-single-click", "nv"), notes)
    parameters = given(length_km=settings.number("length"))
    if kind == "perfect":
        parameters |= {"success": 1.0, "link_fidelity": 1.0}
        return _Link(parameters, _time_s(settings, "state_delay", 1000))
    if kind != "depolarise":
        notes.append(f"the link typ {kind[:40]!r} is unknown, and was read as depolarise")
    parameters |= given(
        success=settings.number("prob_success", most=1),
        link_fidelity=settings.number("fidelity", 0.25, 1),
    )
    return _Link(parameters, _time_s(settings, "t_cycle", 0))


def _both_sides(
    settings: Entry, key: str, default: float, least: float = 0, most: float = 1e12
) -> list[float]:
    """Return a value for side A and for side B. Each may override the value for both."""
    shared = settings.number_or(key, default, least, most)
    return [settings.number_or(f"{key}_{side}", shared, least, most) for side in "AB"]


def _arms(settings: Entry) -> tuple[float | None, list[float]]:
    """Return a heralded link's length, if that is known, and the lengths of its two arms."""
    total_km = settings.number("length")
    a_km = settings.number("length_A")
    b_km = settings.number("length_B")
    if a_km is not None and b_km is not None:
        return a_km + b_km, [a_km, b_km]
    if a_km is not None or b_km is not None:
        raise InputError(f"{settings.where}: give both length_A and length_B, or only length")
    half_km = (total_km or 0) / 2
    return total_km, [half_km, half_km]


def _heralded(settings: Entry, single_click: bool, notes: list[str]) -> _Link:
    """Translate a link with a midpoint station, whose success follows from its optics."""
    length_km, arms_km = _arms(settings)
    db_per_km = _both_sides(settings, "p_loss_length", 0.25)
    weights = arms_km if length_km else [1, 1]
    mean_db_per_km = (db_per_km[0] * weights[0] + db_per_km[1] * weights[1]) / sum(weights)
    success, fidelity = _success_and_fidelity(settings, single_click)
    parameters = given(
        length_km=length_km,
        attenuation_db_per_km=mean_db_per_km,
        optical_bsm_success=success,
        link_fidelity=fidelity,
    )
    dark_count = settings.number_or("dark_count_probability", 0, most=0.999)
    if dark_count:
        parameters["dark_count"] = dark_count
    if length_km and arms_km[0] != arms_km[1]:
        parameters["midpoint_km"] = arms_km[0]
    if length_km and db_per_km[0] != db_per_km[1]:
        parameters["midpoint_loss_db"] = db_per_km[0] * arms_km[0]
    # swaptree's detectors do not resolve photon numbers either, so this value needs no note.
    if str(settings.data.get("num_resolving")).casefold() == "false":
        settings.get("num_resolving")
    if single_click:
        alpha = settings.number("alpha", 1e-9, 0.5)
        parameters |= given(link_type="single-click", bright_state=alpha)
        if alpha is None:
            notes.append("the file gives single-click links no alpha; set hardware.bright_state")
    cycle_s = _cycle_s(settings, arms_km, notes)
    lost_at_a, lost_at_b = _both_sides(settings, "p_loss_init", 0, most=1)
    return _Link(parameters, cycle_s, (1 - lost_at_a, 1 - lost_at_b))


def _success_and_fidelity(settings: Entry, single_click: bool) -> tuple[float, float]:
    """Return the success of the measurement at the midpoint, and the fidelity that it heralds.

    Half of the Bell states are told apart, and photons that differ give a classical mixture.
    """
    success = settings.number_or("detector_efficiency", 1, most=1) ** 2 / 2
    coherence = settings.number_or("visibility", 1, most=1)
    emission_fidelities = _both_sides(settings, "emission_fidelity", 1, least=0.25, most=1)
    werner = math.prod((4 * fidelity - 1) / 3 for fidelity in emission_fidelities)
    if single_click:
        coherence **= 0.5
    else:
        success *= settings.number_or("coin_prob_ph_ph", 1, most=1)
    return success, werner * (1 + coherence) / 2 + (1 - werner) / 4


def _cycle_s(settings: Entry, arms_km: list[float], notes: list[str]) -> float:
    """Return the time of one attempt. It lasts until the herald reaches the farther node."""
    speeds_km_s = _both_sides(settings, "speed_of_light", _LIGHT_KM_S, least=1)
    round_trip_s = 2 * max(km / speed for km, speed in zip(arms_km, speeds_km_s, strict=True))
    cycle_s = max(round_trip_s, settings.number_or("cycle_time", 0) / 1e9)
    modes = settings.number_or("num_multiplexing_modes", 1, least=1)
    if modes > 1:
        notes.append("num_multiplexing_modes became that many attempts in each cycle")
    return cycle_s / modes


def _move_to_nodes(links: list[_Link], nodes: dict[str, Spec], notes: list[str]) -> None:
    """Give each node the slowest cycle of its links, and the best chance of entering a fibre."""
    for parameters, cycle_s, entering in links:
        for index, end in enumerate("ab"):
            node = nodes[parameters[end]]
            if cycle_s:
                if not math.isclose(node.setdefault("attempt_time_s", cycle_s), cycle_s):
                    notes.append("links that meet differ in cycle; a node attempts at its slowest")
                node["attempt_time_s"] = max(node["attempt_time_s"], cycle_s, 1e-12)
            if entering:
                node["emission_success"] = max(node.get("emission_success", 0), entering[index])
    for parameters, cycle_s, entering in links:
        if not cycle_s:
            notes.append("a link has no cycle time, so its nodes' attempt_time_s holds")
        if entering:  # A link that loses more than its nodes' best carries the difference itself.
            best = [nodes[parameters[end]]["emission_success"] for end in "ab"]
            if "link_type" in parameters:
                parameters["optical_bsm_success"] *= (sum(entering) / (sum(best) or 1)) ** 2
            else:
                parameters["optical_bsm_success"] *= math.prod(entering) / (math.prod(best) or 1)
