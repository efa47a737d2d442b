"""Improves some hardware parameters of a network, each by a factor.

Every node and link improves from its own value, so a network of mixed hardware stays mixed. The
table of parameters says what a factor does to each.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from swaptree._model.parameters import DEFAULTS, OTHER_FORM, PARAMETERS
from swaptree._scenario import uncertain
from swaptree._scenario.hardware import Parameters, Spec, optical_bsm_success, parameters_of
from swaptree._scenario.layout import Layout

_SMALL_STEP = 1e-6  # The share of a value over which the slope of its improvement is taken.


def forms(name: str) -> list[str]:
    """Return this parameter, and then any other that gives the same quantity."""
    if name in OTHER_FORM:
        return [name, OTHER_FORM[name]]
    return [name]


def _shared_hardware(layout: Layout) -> Spec:
    """Return the network's shared parameters, with the optical success stated.

    By default that is half of `swap_success`, and a better swap must not improve it too.
    """
    if layout.hardware.keys().isdisjoint(forms("optical_bsm_success")):
        return layout.hardware | {"optical_bsm_success": optical_bsm_success(layout.hardware)}
    return layout.hardware


def _improved(spec: Parameters, factors: Mapping[str, float]) -> Spec:
    """Improve the parameters that one node, link or network states, in whichever form it does."""
    better = dict(spec)
    for name, factor in factors.items():
        for form in forms(name):
            improve = PARAMETERS[form].improved
            if form in spec and improve:
                better[form] = improve(spec[form], factor)
    return better


def _improved_deviations(layout: Layout, factors: Mapping[str, float]) -> dict[str, float]:
    """Carry each standard deviation through the improvement of its parameter, to first order."""
    deviations = {}
    for name, deviation in layout.deviations.items():
        value = uncertain.central_value(layout, name)
        step = _SMALL_STEP * (value or deviation)
        if value > step:
            step = -step  # A step down stays within the range of a probability.
        here = _improved({name: value}, factors)[name]
        beside = _improved({name: value + step}, factors)[name]
        carried = deviation * abs((beside - here) / step)
        if 0 < carried < math.inf:  # A perfect parameter is not uncertain.
            deviations[name] = carried
    return deviations


def improved(layout: Layout, factors: Mapping[str, float]) -> Layout:
    """Return the layout with these parameters improved. An infinite factor makes one perfect."""

    def improved_memory(spec: Parameters) -> Spec:
        better = _improved(spec, factors)
        t1_s = spec.get("t1_s", layout.hardware.get("t1_s"))
        if t1_s and "t2_s" in layout.forms and "dephasing_rate_hz" in spec:
            # The user gave T2, and 1/T2 is the dephasing rate plus 1/(2 T1). A longer T1 is to
            # leave T2 as it is, so the dephasing rate takes over what the damping loses.
            better["dephasing_rate_hz"] += (1 - 1 / factors.get("t1_s", 1)) / (2 * t1_s)
        return better

    return replace(
        layout,
        hardware=improved_memory(_shared_hardware(layout)),
        nodes={name: improved_memory(node) for name, node in layout.nodes.items()},
        links={key: _improved(link, factors) for key, link in layout.links.items()},
        deviations=_improved_deviations(layout, factors),
    )


def imperfect(layout: Layout) -> list[str]:
    """Return the parameters that can improve somewhere, in the form that the scenario gives."""
    shared = _shared_hardware(layout)
    specs_by_owner = {
        "node": [parameters_of(shared, node) for node in layout.nodes.values()],
        "link": [parameters_of(shared, link) for link in layout.links.values()],
        "network": [DEFAULTS | shared],
    }
    names = []
    for name, parameter in PARAMETERS.items():
        if not parameter.improved or parameter.form_of:
            continue
        if all(
            _improved(spec, {name: math.inf}) == spec for spec in specs_by_owner[parameter.owner]
        ):
            continue
        if OTHER_FORM.get(name) in layout.forms:
            name = OTHER_FORM[name]
        names.append(name)
    return names
