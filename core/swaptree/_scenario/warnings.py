"""Notes on figures that do not do what their user will expect, each with the key that fixes it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from swaptree._model.keys import DEFAULTS, KEYS, PRESETS
from swaptree._network.network import Network
from swaptree._reading.wording import listed
from swaptree._scenario.hardware import MIDPOINT, Parameters, parameters_of
from swaptree._scenario.layout import Layout

_VACUUM_KM_S = 299_792.458
_OPTICAL = ("optical_bsm_success", "detector_efficiency")
# The keys that can be without effect, which spares looking at links that have no other.
_IDLE = frozenset(
    (*MIDPOINT, "window_s", "modes", "duty_cycle", "trips", "handshake_trips")
) | frozenset(key.name for key in KEYS.values() if key.link_types != KEYS["trips"].link_types)


def notes(layout: Layout, network: Network, trees: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    yield from _of_memories(layout, network)
    yield from _of_swap_success(layout)
    yield from _of_idle_keys(layout)
    yield from _of_light(layout, network)
    for index, tree in enumerate(trees):
        links = zip(network.links_on(tree["path"]), tree.get("bright_states", ()), strict=False)
        if idle := [f"{k.a} - {k.b}" for k, u in links if u and k.link_type != "single-click"]:
            yield (
                f"trees[{index}].bright_states has no effect on {listed(idle)}: "
                "it needs link_type: single-click"
            )
    unplaced = (k for k in layout.links.values() if "length_km" not in k and "loss_db" not in k)
    if blind := [f"{k['a']} - {k['b']}" for k in unplaced if _has_dark_counts(layout, k)]:
        yield (
            "dark counts are weighed against a lossless fibre on links that have only a success; "
            f"give them a length_km or a loss_db: {listed(blind)}"
        )


def _has_dark_counts(layout: Layout, link: Parameters) -> bool:
    spec = parameters_of(layout.hardware, link)
    return bool(spec.get("dark_count_rate_hz") or spec["dark_count"])


def _of_memories(layout: Layout, network: Network) -> Iterator[str]:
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


def _of_swap_success(layout: Layout) -> Iterator[str]:
    success, usual = layout.hardware["swap_success"], DEFAULTS["swap_success"]
    if success == usual or any(key in layout.hardware for key in _OPTICAL):
        return
    if any(link.keys().isdisjoint((*_OPTICAL, "success")) for link in layout.links.values()):
        yield (
            f"swap_success also sets optical_bsm_success, to its half: {success / 2:g}, not "
            f"{usual / 2:g}; set hardware.optical_bsm_success or detector_efficiency to part them"
        )


def _why_idle(key: str, spec: Parameters) -> str | None:
    """Why a key does nothing on a link with these figures, and what would change that."""
    kind = spec["link_type"]
    if key in KEYS and kind not in KEYS[key].link_types:
        return f"on a {kind} link: it needs link_type: {KEYS[key].link_types[0]}"
    if key in MIDPOINT and kind == "sender-receiver":
        return f"on a {kind} link, which measures at its end a: set link_type: midpoint"
    if key == "window_s" and "dark_count_rate_hz" not in spec:
        return "without dark_count_rate_hz"
    if key in ("modes", "duty_cycle") and "success" in spec:
        return "on a link with a measured success, which includes it"
    if key in ("trips", "handshake_trips") and "light_speed_km_s" not in spec:
        return "while light takes no time: set hardware.light_speed_km_s=200000"
    return None


def _of_idle_keys(layout: Layout) -> Iterator[str]:
    """A shared key is idle if it is so on every link."""
    said, shared = set[str](), dict.fromkeys(sorted(_IDLE & layout.stated.keys()), "")
    for link in layout.links.values():
        if not shared and _IDLE.isdisjoint(link):
            continue
        spec = parameters_of(layout.hardware, link)
        for key in sorted(_IDLE.intersection(link) - said):
            if link[key] != DEFAULTS.get(key) and (why := _why_idle(key, spec)):
                said.add(key)
                yield f"{key} of {link['a']} - {link['b']} has no effect {why}"
        shared = {key: why for key in shared if (why := _why_idle(key, spec))}
    for key, why in shared.items():
        if key not in said and layout.stated[key] != DEFAULTS.get(key):
            yield f"{key} has no effect {why}"


def _of_light(layout: Layout, network: Network) -> Iterator[str]:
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
    if untimed := [f"{link.a} - {link.b}" for link in network.links if link.length_km is None]:
        yield f"light takes no time on links with no length_km: {listed(untimed)}"
