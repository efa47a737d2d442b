"""Makes `Node` and `Link` records from dictionaries of hardware parameters.

A node's or a link's own parameters override the scenario's shared `hardware`, which overrides the
defaults. Some parameters have two forms, such as `attenuation_length_km` and
`attenuation_db_per_km`, and giving one form overrides both. The values are already validated, so
only rules that involve several parameters are checked here.
"""

import math
from collections.abc import Mapping
from typing import Any

from swaptree._errors import InputError
from swaptree._model.heralds import TRIPS, Ends, Optics, herald
from swaptree._model.parameters import DEFAULTS, OTHER_FORM, swap_depolarizing
from swaptree._model.qkd import PRACTICAL_INEFFICIENCY, Qkd
from swaptree._model.records import Hardware, Link, Node, Noise

# A node, a link or the shared hardware as a scenario spells it, and the same read-only.
Spec = dict[str, Any]
Parameters = Mapping[str, Any]

# The parameters that place a link's midpoint station. Both are measured from end a.
MIDPOINT = ("midpoint_km", "midpoint_loss_db")
ATTENUATION = ("attenuation_length_km", "attenuation_db_per_km")
# A loss of x dB lets exp(-x * _LOSS_PER_DB) of the light through.
_LOSS_PER_DB = math.log(10) / 10
# A value may exceed its limit by this factor, so that a rounding error is not taken for a mistake.
_ROUNDING = 1 + 1e-9


def overlaid(under: Parameters, over: Parameters) -> Spec:
    """Merge two sets of parameters. `over` wins, even where it uses a parameter's other form."""
    merged = {**under, **over}
    for name in over:
        other_form = OTHER_FORM.get(name)
        if other_form in merged:
            if other_form in over:
                raise InputError(f"give {name} or {other_form}, not both")
            del merged[other_form]
    # A measured loss would hide the new attenuation.
    if "loss_db" not in over and not over.keys().isdisjoint(ATTENUATION):
        merged.pop("loss_db", None)
    return merged


def parameters_of(shared: Parameters, own: Parameters) -> Spec:
    """Return all the parameters of a node or a link, with the defaults filled in.

    The result may hold both forms of a parameter. The form that has no default then counts, since
    it can only have come from the user.
    """
    return DEFAULTS | overlaid(shared, own)


def qkd_of(spec: Parameters) -> Qkd:
    """Make the record of a scenario's `qkd`. A finite key gets a practical code by default."""
    if "block_s" in spec:
        spec = {"error_correction_inefficiency": PRACTICAL_INEFFICIENCY, **spec}
    return Qkd(**spec)


def hardware_of(shared: Parameters, qkd: Qkd) -> Hardware:
    """Make the record of the parameters that belong to the whole network."""
    return Hardware(
        shared["swap_success"],
        shared["swap_time_s"],
        shared["classical_latency_s"],
        shared.get("light_speed_km_s"),
        qkd,
    )


def node_of(shared: Parameters, own: Parameters) -> Node:
    """Make a node from its own parameters and the shared ones."""
    spec = parameters_of(shared, own)
    depolarizing = spec["swap_depolarizing"]
    if spec.get("swap_fidelity") is not None:
        depolarizing = swap_depolarizing(spec["swap_fidelity"])
    return Node(
        spec["name"],
        spec["attempt_time_s"],
        spec["emission_success"] * spec["coupling_efficiency"] * spec["conversion_efficiency"],
        spec["memories"],
        Noise(spec["depolarizing_rate_hz"], spec["dephasing_rate_hz"], spec.get("t1_s", math.inf)),
        depolarizing,
        spec.get("latitude"),
        spec.get("longitude"),
        spec.get("x_km"),
        spec.get("y_km"),
        spec["double_excitation"],
        spec["preparation_s"],
        spec.get("emitters"),
        spec.get("attempts_to_dephase", math.inf),
        spec["dephasing_exponent"],
        spec["readout_error"],
    )


def link_of(shared: Parameters, own: Parameters, a: Node, b: Node) -> Link:
    """Make the link between two nodes, with the success and fidelity that its optics give."""
    spec = parameters_of(shared, own)
    link_type = spec["link_type"]
    if link_type == shared.get("link_type", DEFAULTS["link_type"]):
        trips = spec.get("trips", TRIPS[link_type])
    else:
        # A shared `trips` describes the shared type of link, so it does not apply to this one.
        trips = own.get("trips", TRIPS[link_type])
    try:
        optics = optics_of(spec, a, b)
    except InputError as error:
        raise InputError(f"link {a.name!r} - {b.name!r}: {error}") from None
    success, fidelity, phase_bias = herald(optics)

    midpoint_km = None
    if link_type != "sender-receiver":
        midpoint_km = spec.get("midpoint_km")
    single_click_optics = None
    bright_ratio = None
    if link_type == "single-click":
        single_click_optics = optics
        bright_ratio = _bright_ratio(shared, own, optics)
    return Link(
        a.name,
        b.name,
        spec.get("length_km"),
        success,
        fidelity,
        link_type,
        trips,
        handshake_trips=spec["handshake_trips"],
        phase_bias=phase_bias,
        midpoint_km=midpoint_km,
        preparation_s=max(a.preparation_s, b.preparation_s),
        bright_ratio=bright_ratio,
        loss_db=loss_db_of(spec),
        _optics=single_click_optics,
    )


def _bright_ratio(shared: Parameters, own: Parameters, optics: Optics) -> float | None:
    """Return the ratio of the two ends' bright states that balances a single-click link's arms.

    It is None if a planner may not choose the bright states, because the user has fixed them or
    the success, and if no light arrives from one of the ends.
    """
    for name in ("bright_state", "success"):
        if name in shared or name in own:
            return None
    from_a, from_b = optics.reaches
    if from_a and from_b:
        return from_a / from_b
    return None


def optical_bsm_success(spec: Parameters) -> float:
    """Return the chance that the Bell-state measurement on two arriving photons succeeds."""
    if "detector_efficiency" in spec:
        return float(spec["detector_efficiency"] ** 2 / 2)
    return float(spec.get("optical_bsm_success", spec["swap_success"] / 2))


def _dark_count(spec: Parameters) -> float:
    """Return the chance that one detector clicks in one window although no photon arrives."""
    if "dark_count_rate_hz" not in spec:
        return float(spec["dark_count"])
    if "window_s" not in spec:
        raise InputError("dark_count_rate_hz needs window_s, the time in which a click is accepted")
    return -math.expm1(-spec["dark_count_rate_hz"] * spec["window_s"])


def loss_of(spec: Parameters) -> float:
    """Return the loss of a whole link, such that it lets exp(-loss) of the light through.

    A link with a measured success, and neither a length nor a loss, counts as lossless.
    """
    if "loss_db" in spec:
        return float(spec["loss_db"] * math.log(10) / 10)
    if "attenuation_db_per_km" in spec:
        return float(spec["attenuation_db_per_km"] * math.log(10) / 10 * spec.get("length_km", 0))
    return float(spec.get("length_km", 0) / spec["attenuation_length_km"])


def loss_db_of(spec: Parameters) -> float | None:
    """Return the loss of a whole link in dB, or None if it has neither a loss nor a length."""
    if "loss_db" in spec or "length_km" in spec:
        return loss_of(spec) / _LOSS_PER_DB
    return None


def _arm_losses(spec: Parameters) -> Ends:
    """Split a link's loss between its arms: from end a, and from end b, to the detectors."""
    loss = loss_of(spec)
    length_km = spec.get("length_km")
    midpoint_km = spec.get("midpoint_km")
    loss_from_a = loss / 2
    if midpoint_km is not None:
        if length_km is None:
            raise InputError("midpoint_km: needs the link's length_km")
        if midpoint_km > length_km * _ROUNDING:
            raise InputError(f"midpoint_km: must be at most the link's length, {length_km:g} km")
        if length_km:
            loss_from_a = loss * midpoint_km / length_km
    if "midpoint_loss_db" in spec:
        loss_from_a = spec["midpoint_loss_db"] * _LOSS_PER_DB
        if loss_from_a > loss * _ROUNDING:
            raise InputError(
                "midpoint_loss_db: must be at most the whole link's loss, "
                f"{loss / _LOSS_PER_DB:.4g} dB"
            )
    if spec["link_type"] == "sender-receiver":  # Its detectors are at end a.
        return 0.0, loss
    return loss_from_a, max(loss - loss_from_a, 0.0)


def optics_of(spec: Parameters, a: Node, b: Node) -> Optics:
    """Gather what the heralding formulas need to know about a link and its two nodes."""
    bright = spec["bright_state"]
    if not isinstance(bright, list):
        bright = [bright, bright]
    return Optics(
        spec["link_type"],
        (a.emission_success, b.emission_success),
        _arm_losses(spec),
        optical_bsm_success(spec),
        spec["visibility"],
        _dark_count(spec),
        (a.double_excitation, b.double_excitation),
        spec["phase_noise_rad"],
        (bright[0], bright[1]),
        spec["link_fidelity"],
        spec["modes"],
        spec["duty_cycle"],
        spec.get("success"),
    )
