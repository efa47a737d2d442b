"""Gathering the figures of a node or a link, its own over the shared ones. Nothing is validated."""

import math
from collections.abc import Mapping
from typing import Any

from swaptree._errors import InputError
from swaptree._model.heralds import TRIPS, Ends, Optics, herald
from swaptree._model.keys import DEFAULTS, OTHER_FORM, swap_depolarizing
from swaptree._model.records import Hardware, Link, Node, Noise

Spec = dict[str, Any]
Parameters = Mapping[str, Any]

MIDPOINT = ("midpoint_km", "midpoint_loss_db")
_LOSSES = ("attenuation_length_km", "attenuation_db_per_km")
_PER_DB = math.log(10) / 10


def overlaid(under: Parameters, over: Parameters) -> Spec:
    """`over` wins, also where it gives a figure in its other form."""
    merged = {**under, **over}
    for given in over:
        if (other := OTHER_FORM.get(given)) in merged:
            if other in over:
                raise InputError(f"give {given} or {other}, not both")
            del merged[other]
    if "loss_db" not in over and not over.keys().isdisjoint(_LOSSES):
        merged.pop("loss_db", None)
    return merged


def parameters_of(shared: Parameters, own: Parameters) -> Spec:
    """With the defaults. Where a figure has two forms, the one with no default counts."""
    return DEFAULTS | overlaid(shared, own)


def hardware_of(shared: Parameters) -> Hardware:
    times_s = shared["swap_time_s"], shared["classical_latency_s"]
    return Hardware(shared["swap_success"], *times_s, shared.get("light_speed_km_s"))


def node_of(shared: Parameters, own: Parameters) -> Node:
    spec = parameters_of(shared, own)
    fidelity = spec.get("swap_fidelity")
    return Node(
        spec["name"],
        spec["attempt_time_s"],
        spec["emission_success"],
        spec["memories"],
        Noise(spec["depolarizing_rate_hz"], spec["dephasing_rate_hz"], spec.get("t1_s", math.inf)),
        spec["swap_depolarizing"] if fidelity is None else swap_depolarizing(fidelity),
        spec.get("latitude"),
        spec.get("longitude"),
        spec.get("x_km"),
        spec.get("y_km"),
        spec["double_excitation"],
        spec["preparation_s"],
        spec.get("emitters"),
        spec.get("attempts_to_dephase", math.inf),
    )


def link_of(shared: Parameters, own: Parameters, a: Node, b: Node) -> Link:
    """A link of another type than the shared one has the trips of its own type."""
    spec = parameters_of(shared, own)
    kind = spec["link_type"]
    retyped = kind != shared.get("link_type", DEFAULTS["link_type"])
    trips = (own if retyped else spec).get("trips", TRIPS[kind])
    try:
        optics = _optics(spec, a, b)
    except InputError as error:
        raise InputError(f"link {a.name!r} - {b.name!r}: {error}") from None
    success, fidelity, phase_bias = herald(optics)
    ratio = None
    if kind == "single-click" and not any(
        key in figures for key in ("bright_state", "success") for figures in (shared, own)
    ):
        first, last = optics.reaches
        ratio = first / last if first and last else None
    return Link(
        *(a.name, b.name, spec.get("length_km"), success, fidelity, kind, trips),
        handshake_trips=spec["handshake_trips"],
        phase_bias=phase_bias,
        midpoint_km=None if kind == "sender-receiver" else spec.get("midpoint_km"),
        preparation_s=max(a.preparation_s, b.preparation_s),
        bright_ratio=ratio,
        loss_db=loss_db_of(spec),
        _optics=optics if kind == "single-click" else None,
    )


def optical_bsm_success(spec: Parameters) -> float:
    if "detector_efficiency" in spec:
        return float(spec["detector_efficiency"] ** 2 / 2)
    return float(spec.get("optical_bsm_success", spec["swap_success"] / 2))


def _dark_count(spec: Parameters) -> float:
    if "dark_count_rate_hz" not in spec:
        return float(spec["dark_count"])
    if "window_s" not in spec:
        raise InputError("dark_count_rate_hz needs window_s, the time in which a click is accepted")
    return -math.expm1(-spec["dark_count_rate_hz"] * spec["window_s"])


def loss_of(spec: Parameters) -> float:
    """The whole link passes exp(-loss) of the light. One with only a success counts as lossless."""
    if "loss_db" in spec:
        return float(spec["loss_db"] * math.log(10) / 10)
    if "attenuation_db_per_km" in spec:
        return float(spec["attenuation_db_per_km"] * math.log(10) / 10 * spec.get("length_km", 0))
    return float(spec.get("length_km", 0) / spec["attenuation_length_km"])


def loss_db_of(spec: Parameters) -> float | None:
    return loss_of(spec) / _PER_DB if "loss_db" in spec or "length_km" in spec else None


def _arms(spec: Parameters) -> Ends:
    loss, length_km = loss_of(spec), spec.get("length_km")
    first = loss / 2
    if (midpoint_km := spec.get("midpoint_km")) is not None:
        if length_km is None:
            raise InputError("midpoint_km: needs the link's length_km")
        if midpoint_km > length_km * (1 + 1e-9):
            raise InputError(f"midpoint_km: must be at most the link's length, {length_km:g} km")
        first = loss * midpoint_km / length_km if length_km else first
    if "midpoint_loss_db" in spec:
        first = spec["midpoint_loss_db"] * _PER_DB
        if first > loss * (1 + 1e-9):
            raise InputError(
                f"midpoint_loss_db: must be at most the whole link's loss, {loss / _PER_DB:.4g} dB"
            )
    if spec["link_type"] == "sender-receiver":
        return 0.0, loss
    return first, max(loss - first, 0.0)


def _optics(spec: Parameters, a: Node, b: Node) -> Optics:
    bright = spec["bright_state"]
    return Optics(
        spec["link_type"],
        (a.emission_success, b.emission_success),
        _arms(spec),
        optical_bsm_success(spec),
        spec["visibility"],
        _dark_count(spec),
        (a.double_excitation, b.double_excitation),
        spec["phase_noise_rad"],
        (bright[0], bright[1]) if isinstance(bright, list) else (bright, bright),
        spec["link_fidelity"],
        spec["modes"],
        spec["duty_cycle"],
        spec.get("success"),
    )
