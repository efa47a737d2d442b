"""Reports the hardware parameters that nodes and links end up with, and where each came from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from swaptree._model.heralds import TRIPS
from swaptree._model.parameters import OTHER_FORM, PARAMETERS, PRESETS, Parameter, swap_depolarizing
from swaptree._reading.spelling import OF_ONE_LINK
from swaptree._reading.wording import counted
from swaptree._scenario.hardware import Parameters, optical_bsm_success, parameters_of
from swaptree._scenario.layout import Layout


class EffectiveParameter(NamedTuple):
    """One row of the hardware table that `swaptree network` prints.

    Attributes:
        name: The parameter's name in a scenario.
        value: Its value, or the range of its values over the nodes or links.
        origin: Where the values came from, such as "default, and set on 2 links".
    """

    name: str
    value: str
    origin: str


def effective_parameters(layout: Layout) -> Iterator[EffectiveParameter]:
    """Yield each parameter that applies to some node or link, in the form that it was given in."""
    owners: dict[str, Sequence[Parameters]] = {
        "node": list(layout.nodes.values()),
        "link": list(layout.links.values()),
        "network": [{}],
    }
    # For each node or link: the parameters that it sets itself, and all that it ends up with.
    resolved = {}
    for owner, specs in owners.items():
        resolved[owner] = [(own, parameters_of(layout.hardware, own)) for own in specs]

    for parameter in PARAMETERS.values():
        users = [
            (own, spec)
            for own, spec in resolved[parameter.owner]
            if _applies(layout, parameter, spec)
        ]
        if not users:
            continue
        forms = {parameter.name, OTHER_FORM.get(parameter.name)}
        overriding = sum(not forms.isdisjoint(own) for own, _ in users)
        origins = []
        if overriding < len(users):
            origins.append(_shared_origin(layout, parameter.name))
        if overriding:
            origins.append(f"set on {counted(overriding, parameter.owner)}")
        values = [_value(parameter.name, spec) for _, spec in users]
        yield EffectiveParameter(parameter.name, _describe_values(values), ", and ".join(origins))

    for name in OF_ONE_LINK:
        values = [link[name] for link in layout.links.values() if name in link]
        if values:
            origin = f"set on {counted(len(values), 'link')}"
            yield EffectiveParameter(name, _describe_values(values), origin)


def shared_value(layout: Layout, name: str) -> float | None:
    """Return the value that all nodes or all links have, or the shared one if they differ."""
    owners: Mapping[Any, Parameters] = (
        layout.nodes if PARAMETERS[name].owner == "node" else layout.links
    )
    values = {_converted(name, parameters_of(layout.hardware, own)) for own in owners.values()}
    if len(values) == 1:
        return values.pop()
    return _converted(name, parameters_of(layout.hardware, {}))


def _converted(name: str, spec: dict[str, Any]) -> float | None:
    """Return a parameter's value, converting it if it was given in its other form.

    The result is None if there is no such value, as for the T2 of a memory that does not dephase.
    """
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


def _applies(layout: Layout, parameter: Parameter, spec: Parameters) -> bool:
    """Say whether a parameter, in this form, applies to the node or link with these values."""
    if parameter.owner == "link" and spec["link_type"] not in parameter.link_types:
        return False
    if parameter.name == "splice_loss_db":
        return bool(spec.get("passive"))
    if parameter.name in ("t2_s", "dephasing_rate_hz"):  # T2 has become a rate by now.
        return (parameter.name == "t2_s") == ("t2_s" in layout.forms)
    if parameter.name.startswith("attenuation") and "loss_db" in spec:
        return False
    if parameter.form_of or parameter.name == "window_s":
        return parameter.name in spec
    return OTHER_FORM.get(parameter.name) not in spec


def _value(name: str, spec: Parameters) -> Any:
    """Return a parameter's value, including those whose defaults depend on other parameters."""
    if name == "t2_s":
        rate_hz = spec["dephasing_rate_hz"] + 0.5 / spec.get("t1_s", math.inf)
        return 1 / rate_hz if rate_hz else None
    if name == "optical_bsm_success":
        return optical_bsm_success(spec)
    if name == "trips":
        return spec.get(name, TRIPS[spec["link_type"]])
    return spec.get(name)


def _shared_origin(layout: Layout, name: str) -> str:
    """Say where the shared value of a parameter came from: the user, a preset or the defaults."""
    preset = layout.hardware.get("preset", "")
    names = {name, OTHER_FORM.get(name)}
    if not names.isdisjoint(layout.stated):
        return "set"
    if not names.isdisjoint(PRESETS.get(preset, ())):
        return f"preset {preset}"
    if name == "optical_bsm_success":
        return "default: half of swap_success"
    return "default"


def _describe_values(values: Sequence[Any]) -> str:
    """Describe values briefly: the range of the numbers, and then each different word."""
    distinct = set()
    for value in values:
        if isinstance(value, list):  # It has a number for each end of a link.
            distinct.update(value)
        else:
            distinct.add(value)
    parts = sorted(each or "none" for each in distinct if isinstance(each, str | None))
    numbers = [each for each in distinct if not isinstance(each, str | None)]
    if numbers:
        lowest = f"{min(numbers):.6g}"
        highest = f"{max(numbers):.6g}"
        parts.insert(0, lowest if lowest == highest else f"{lowest} to {highest}")
    return ", ".join(parts)
