"""Warns about parameters that are valid, but will not do what their user probably expects.

Each warning becomes one of the scenario's notes, and names the parameter that would mend it.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from swaptree._model.parameters import DEFAULTS, PARAMETERS, PRESETS
from swaptree._model.qkd import Qkd
from swaptree._network.network import Network
from swaptree._reading.wording import listed
from swaptree._scenario.hardware import (
    MIDPOINT,
    Parameters,
    optical_bsm_success,
    optics_of,
    parameters_of,
)
from swaptree._scenario.layout import Layout

_VACUUM_KM_S = 299_792.458
_OPTICAL = ("optical_bsm_success", "detector_efficiency")
_FOR_SOME_LINK_TYPES = [
    key.name for key in PARAMETERS.values() if key.link_types != PARAMETERS["trips"].link_types
]
# Only these parameters can be without effect, so a link that has none of them is skipped.
_MAY_BE_IGNORED = frozenset(
    (
        *MIDPOINT,
        *_FOR_SOME_LINK_TYPES,
        "window_s",
        "modes",
        "duty_cycle",
        "trips",
        "handshake_trips",
    )
)


def notes(layout: Layout, network: Network, trees: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Yield every warning about a spliced layout, its network and the user's own trees."""
    yield from _default_depolarizing_dominates(layout, network)
    yield from _swap_success_sets_optics(layout)
    yield from _ignored_parameters(layout)
    yield from _propagation_delay(layout, network)
    yield from _ignored_bright_states(network, trees)
    yield from _dark_counts_without_loss(layout)
    yield from _clipped_reaches(layout, network)
    yield from _exponent_without_dephasing(network)
    yield from _epsilons_without_blocks(layout.qkd)


def _clipped_reaches(layout: Layout, network: Network) -> Iterator[str]:
    """Warn of links whose rate falls because their station would need impossible detectors."""
    affected = []
    shared_is_too_good = optical_bsm_success(layout.hardware) > 0.5
    for link in layout.links.values():
        if "success" in link or not (shared_is_too_good or "optical_bsm_success" in link):
            continue
        spec = parameters_of(layout.hardware, link)
        if optics_of(spec, network.nodes[link["a"]], network.nodes[link["b"]]).is_clipped:
            affected.append(f"{link['a']} - {link['b']}")
    if affected:
        yield (
            "with dark counts or single clicks, an optical_bsm_success above 0.5 would need "
            "detectors that see more photons than arrive, so the rate is cut on "
            f"{listed(affected)}; set optical_bsm_success=0.5, and for an emitter that sends to a "
            "plain detector take 3.01 dB off the link's loss_db"
        )


def _exponent_without_dephasing(network: Network) -> Iterator[str]:
    """Warn if the shape of the dephasing is set, although no such node dephases."""
    shaped = [node for node in network.nodes.values() if node.dephasing_exponent != 1]
    if shaped and not any(node.noise.dephasing_rate_hz for node in shaped):
        yield "dephasing_exponent has no effect without dephasing: set t2_s"


def _epsilons_without_blocks(qkd: Qkd) -> Iterator[str]:
    """Warn if the security of a finite key is set, although the key is asymptotic."""
    usual = Qkd()
    if qkd.block_s is None and (qkd.eps_sec, qkd.eps_cor) != (usual.eps_sec, usual.eps_cor):
        yield "qkd.eps_sec and qkd.eps_cor have no effect on an asymptotic key: set qkd.block_s"


def _ignored_bright_states(network: Network, trees: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Warn if a tree gives a bright state for a link that is not single-click."""
    for index, tree in enumerate(trees):
        links = network.links_on(tree["path"])
        ignored = []
        for link, bright_state in zip(links, tree.get("bright_states", ()), strict=False):
            if bright_state and link.link_type != "single-click":
                ignored.append(f"{link.a} - {link.b}")
        if ignored:
            yield (
                f"trees[{index}].bright_states has no effect on {listed(ignored)}: "
                "it needs link_type: single-click"
            )


def _dark_counts_without_loss(layout: Layout) -> Iterator[str]:
    """Warn if a link has dark counts but no known loss, which makes them look too harmless."""
    affected = []
    for link in layout.links.values():
        if "length_km" in link or "loss_db" in link:
            continue
        spec = parameters_of(layout.hardware, link)
        if spec.get("dark_count_rate_hz") or spec["dark_count"]:
            affected.append(f"{link['a']} - {link['b']}")
    if affected:
        yield (
            "dark counts are weighed against a lossless fibre on links that have only a success; "
            f"give them a length_km or a loss_db: {listed(affected)}"
        )


def _default_depolarizing_dominates(layout: Layout, network: Network) -> Iterator[str]:
    """Warn if the user gave a T2, but the default depolarising rate is the larger noise."""
    key = "depolarizing_rate_hz"
    preset = PRESETS.get(layout.hardware.get("preset", ""), {})
    if "t2_s" not in layout.forms or key in layout.stated or key in preset:
        return
    for name, node in network.nodes.items():
        t2_hz = node.noise.dephasing_rate_hz + 1 / (2 * node.noise.t1_s)
        if key not in layout.nodes[name] and 0 < t2_hz < DEFAULTS[key]:
            yield (
                f"t2_s is {1 / t2_hz:.3g} s, but the default {key} of {DEFAULTS[key]} is the "
                f"larger noise, with a lifetime of {1 / DEFAULTS[key]:.0f} s; set "
                f"hardware.{key}=0 if your memories have no other"
            )
            return


def _swap_success_sets_optics(layout: Layout) -> Iterator[str]:
    """Warn if changing `swap_success` has also changed the success of the links."""
    success = layout.hardware["swap_success"]
    usual = DEFAULTS["swap_success"]
    if success == usual or any(key in layout.hardware for key in _OPTICAL):
        return
    if any(link.keys().isdisjoint((*_OPTICAL, "success")) for link in layout.links.values()):
        yield (
            f"swap_success also sets optical_bsm_success, to its half: {success / 2:g}, not "
            f"{usual / 2:g}; set hardware.optical_bsm_success or detector_efficiency "
            "to choose it separately"
        )


def _why_ignored(key: str, spec: Parameters) -> str | None:
    """Say why a parameter has no effect on a link with these values, or return None if it has."""
    link_type = spec["link_type"]
    if key in PARAMETERS and link_type not in PARAMETERS[key].link_types:
        return f"on a {link_type} link: it needs link_type: {PARAMETERS[key].link_types[0]}"
    if key in MIDPOINT and link_type == "sender-receiver":
        return f"on a {link_type} link, which measures at its end a: set link_type: midpoint"
    if key == "window_s" and "dark_count_rate_hz" not in spec:
        return "without dark_count_rate_hz"
    if key in ("modes", "duty_cycle") and "success" in spec:
        return "on a link with a measured success, which includes it"
    if key in ("trips", "handshake_trips") and "light_speed_km_s" not in spec:
        return "while light takes no time: set hardware.light_speed_km_s=200000"
    return None


def _ignored_parameters(layout: Layout) -> Iterator[str]:
    """Warn once about each parameter that the user changed to no effect.

    A shared parameter counts as ignored only if every link ignores it.
    """
    reported = set[str]()
    # The shared parameters that every link so far has ignored, each with the reason.
    shared_reasons = dict.fromkeys(sorted(_MAY_BE_IGNORED & layout.stated.keys()), "")
    for link in layout.links.values():
        if not shared_reasons and _MAY_BE_IGNORED.isdisjoint(link):
            continue
        spec = parameters_of(layout.hardware, link)
        for name in sorted(_MAY_BE_IGNORED.intersection(link) - reported):
            reason = _why_ignored(name, spec)
            if reason and link[name] != DEFAULTS.get(name):
                reported.add(name)
                yield f"{name} of {link['a']} - {link['b']} has no effect {reason}"
        for name in list(shared_reasons):
            reason = _why_ignored(name, spec)
            if reason:
                shared_reasons[name] = reason
            else:
                del shared_reasons[name]
    for name, reason in shared_reasons.items():
        if name not in reported and layout.stated[name] != DEFAULTS.get(name):
            yield f"{name} has no effect {reason}"


def _propagation_delay(layout: Layout, network: Network) -> Iterator[str]:
    """Warn if the propagation delay is missing where it matters, or its speed is impossible."""
    speed = network.hardware.light_speed_km_s
    if speed is None:
        if "emitters" in layout.forms and not any(link.preparation_s for link in network.links):
            yield (
                "emitters has no effect while an attempt takes no time to be answered: "
                "set hardware.light_speed_km_s=200000, or a preparation_s"
            )
        return
    if speed > _VACUUM_KM_S:
        yield (
            f"light_speed_km_s is {speed:g}, which is faster than in a vacuum; its unit is km/s, "
            "and fibre has about 200000"
        )
    untimed = [f"{link.a} - {link.b}" for link in network.links if link.length_km is None]
    if untimed:
        yield f"light takes no time on links with no length_km: {listed(untimed)}"
