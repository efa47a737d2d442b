"""SquidASM's network YAML: km, dB per km and nanoseconds."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers.entries import Entry, given

Spec = dict[str, Any]

_SWAP_STEPS = (
    *("two_qubit_gate_time", "single_qubit_gate_time", "measure_time"),
    *("ec_controlled_dir_x", "measure"),
)


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("squidasm", "SquidASM network YAML", (".yaml", ".yml"), _recognises, _read)


def _recognises(text: str) -> bool:
    return "stacks" in text and bool(re.search(r"""(?m)(^ *|[{,] *)["']?stacks["']? *:""", text))


def _read(text: str) -> Reading:
    document = Entry(swaptree.parse_document(text))
    nodes: dict[str, Spec] = {}
    swap_times_ns = []
    for stack in document.entries("stacks"):
        name, device = stack.name("name"), stack.entry("qdevice_cfg")
        if name in nodes:
            raise InputError(f"{stack.where}.name: {name!r} is listed twice")
        nodes[name] = given(name=name, memories=device.number("num_qubits")) | _noise(device)
        if steps := [time for key in _SWAP_STEPS if (time := device.number(key)) is not None]:
            swap_times_ns.append(sum(steps))
    links: list[Spec] = []
    entries = []
    for entry in document.entries("links"):
        ends = {"a": entry.name("stack1"), "b": entry.name("stack2")}
        figures, cycle_s, entering = _link(entry)
        for name in ends.values():
            if name not in nodes:
                raise InputError(f"{entry.where}: there is no stack {name!r}")
            # These two belong to a link there and to a node here.
            for key, value in given(
                attempt_time_s=cycle_s or None, emission_success=entering
            ).items():
                nodes[name][key] = max(nodes[name].get(key, 0.0), value)
        links.append(ends | figures)
        entries.append(entering)
    for link, entering in zip(links, entries, strict=True):
        if entering is not None:  # A link that loses more than its node's best makes up for it.
            for end in "ab":
                link["optical_bsm_success"] *= entering / (
                    nodes[link[end]]["emission_success"] or 1
                )
    delays_ns = [
        0.0 if clink.get("typ") == "instant" else clink.entry("cfg").number("delay")
        for clink in document.entries("clinks")
    ]
    hardware = given(
        swap_time_s=max((time / 1e9 for time in swap_times_ns), default=None),
        classical_latency_s=max((d / 1e9 for d in delays_ns if d is not None), default=None),
    )
    # Other top-level keys only hold the anchors that the stacks and links merge in.
    anchors = [key for key, value in document.data.items() if isinstance(value, dict)]
    notes = document.notes("stack1", "stack2", "typ", "qdevice_typ", *anchors)
    return Reading(list(nodes.values()), links, hardware, notes)


def _link(link: Entry) -> tuple[Spec, float | None, float | None]:
    """A link's figures, the time of one attempt, and the chance that a photon enters the fibre."""
    kind, settings = link.name("typ"), link.entry("cfg")
    if kind == "perfect":
        return {"success": 1.0, "link_fidelity": 1.0}, None, None
    length_km = settings.number("length")
    arms_km = [km for arm in "AB" if (km := settings.number(f"length_{arm}")) is not None]
    if len(arms_km) == 2:
        length_km = sum(arms_km)
    elif arms_km:
        raise InputError(f"{settings.where}: give both length_A and length_B, or only length")
    if not kind.startswith("heralded"):
        figures = given(
            length_km=length_km,
            success=settings.number("prob_success", most=1),
            link_fidelity=settings.number("fidelity", 0.25, 1),
        )
        return figures, (settings.number("t_cycle") or 0) / 1e9, None

    def setting(key: str, default: float, most: float = 1e12) -> float:
        value = settings.number(key, most=most)
        return default if value is None else value

    # The double-click scheme, with SquidASM's defaults: both photons must be seen, half of the
    # Bell states are told apart, and photons that can be told apart give a classical mixture.
    figures = given(
        length_km=length_km,
        attenuation_db_per_km=setting("p_loss_length", 0.25),
        optical_bsm_success=setting("detector_efficiency", 1, 1) ** 2 / 2,
        link_fidelity=(1 + setting("visibility", 1, 1)) / 2,
    )
    cycle_s = (length_km or 0) / (settings.number("speed_of_light", least=1) or 200_000)
    return figures, cycle_s, 1 - setting("p_loss_init", 0, 1)


def _noise(device: Entry) -> Spec:
    """Rates with the same decay times as T1 and T2, where 0 means none. An NV stores in carbon."""
    prefix = "carbon_" if "carbon_T2" in device.data or "carbon_T1" in device.data else ""
    times_ns = [device.number(f"{prefix}T{index}") for index in (1, 2)]
    if times_ns == [None, None]:
        return {}
    first, second = (1e9 / time if time else 0.0 for time in times_ns)
    return {"depolarizing_rate_hz": first, "dephasing_rate_hz": max(second - first, 0.0)}
