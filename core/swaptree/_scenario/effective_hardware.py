"""The hardware that a scenario's nodes and links end up with, and where each figure is from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from swaptree._model.heralds import TRIPS
from swaptree._model.keys import KEYS, OTHER_FORM, PRESETS, Key, swap_depolarizing
from swaptree._reading.spelling import OF_ONE_LINK
from swaptree._reading.wording import counted
from swaptree._scenario.hardware import Parameters, optical_bsm_success, parameters_of
from swaptree._scenario.layout import Layout


class Figure(NamedTuple):
    key: str
    value: str
    origin: str


def effective_parameters(layout: Layout) -> Iterator[Figure]:
    """Each key that counts for some node or link, in the form that it was given in."""
    owners: dict[str, Sequence[Parameters]] = {
        "node": list(layout.nodes.values()),
        "link": list(layout.links.values()),
        "network": [{}],
    }
    gathered = {
        owner: [(own, parameters_of(layout.hardware, own)) for own in specs]
        for owner, specs in owners.items()
    }
    for key in KEYS.values():
        held = [(own, spec) for own, spec in gathered[key.owner] if _counts(layout, key, spec)]
        if values := [_value(key.name, spec) for _, spec in held]:
            names = {key.name, OTHER_FORM.get(key.name)}
            count = sum(not names.isdisjoint(own) for own, _ in held)
            origins = [_origin(layout, key.name)] * (count < len(held))
            origins += [f"set on {counted(count, key.owner)}"] * bool(count)
            yield Figure(key.name, _spread(values), ", and ".join(origins))
    for name in OF_ONE_LINK:
        if values := [link[name] for link in layout.links.values() if name in link]:
            yield Figure(name, _spread(values), f"set on {counted(len(values), 'link')}")


def shared_value(layout: Layout, name: str) -> float | None:
    """The figure that all nodes or links have, or else the one under `hardware`."""
    owners: Mapping[Any, Parameters] = layout.nodes if KEYS[name].owner == "node" else layout.links
    values = {_in_form(name, parameters_of(layout.hardware, own)) for own in owners.values()}
    return values.pop() if len(values) == 1 else _in_form(name, parameters_of(layout.hardware, {}))


def _in_form(name: str, spec: dict[str, Any]) -> float | None:
    """None if there is no such figure, as for a T2 with no dephasing."""
    derived = {
        "detector_efficiency": math.sqrt(2 * optical_bsm_success(spec)),
        "swap_fidelity": 1 - 0.75 * spec["swap_depolarizing"],
    }
    if "swap_fidelity" in spec:
        spec["swap_depolarizing"] = swap_depolarizing(spec["swap_fidelity"])
    if "dark_count_rate_hz" in spec and "window_s" in spec:
        spec["dark_count"] = -math.expm1(-spec["dark_count_rate_hz"] * spec["window_s"])
    value: float | None = _value(name, derived | spec)
    return value


def _counts(layout: Layout, key: Key, spec: Parameters) -> bool:
    if key.owner == "link" and spec["link_type"] not in key.link_types:
        return False
    if key.name == "splice_loss_db":
        return bool(spec.get("passive"))
    if key.name in ("t2_s", "dephasing_rate_hz"):  # T2 has become a rate by now.
        return (key.name == "t2_s") == ("t2_s" in layout.forms)
    if key.name.startswith("attenuation") and "loss_db" in spec:
        return False
    if key.form_of or key.name == "window_s":
        return key.name in spec
    return OTHER_FORM.get(key.name) not in spec


def _value(name: str, spec: Parameters) -> Any:
    if name == "t2_s":
        rate_hz = spec["dephasing_rate_hz"] + (0.5 / spec["t1_s"] if "t1_s" in spec else 0)
        return 1 / rate_hz if rate_hz else None
    if name == "optical_bsm_success":
        return optical_bsm_success(spec)
    return spec.get(name, TRIPS[spec["link_type"]] if name == "trips" else None)


def _origin(layout: Layout, name: str) -> str:
    preset = layout.hardware.get("preset", "")
    names = {name, OTHER_FORM.get(name)}
    if not names.isdisjoint(layout.stated):
        return "set"
    if not names.isdisjoint(PRESETS.get(preset, ())):
        return f"preset {preset}"
    return "default: half of swap_success" if name == "optical_bsm_success" else "default"


def _spread(values: Sequence[Any]) -> str:
    flat = {each for value in values for each in (value if isinstance(value, list) else [value])}
    words = sorted(each or "none" for each in flat if isinstance(each, str | None))
    numbers = sorted(each for each in flat if not isinstance(each, str | None))
    ends = dict.fromkeys(f"{number:.6g}" for number in numbers[:1] + numbers[-1:])
    return ", ".join(filter(None, (" to ".join(ends), *words)))
