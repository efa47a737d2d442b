"""A layout's uncertain parameters: their central values, other values for them, and their text.

`Layout.deviations` names each one in the form that the user gave it. Only `t2_s` needs care,
because a layout holds it as a rate of pure dephasing, 1/T2 - 1/(2 T1).
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from swaptree._scenario.hardware import Parameters, Spec
from swaptree._scenario.layout import Layout


def _damping_hz(spec: Parameters) -> float:
    """Return the part of 1/T2 that amplitude damping causes."""
    return float(0.5 / spec.get("t1_s", math.inf))


def _t2_hz(spec: Parameters) -> float:
    return float(spec["dephasing_rate_hz"] + _damping_hz(spec))


def central_value(layout: Layout, name: str) -> float:
    """Return the shared value of an uncertain parameter."""
    if name == "t2_s":
        return 1 / _t2_hz(layout.hardware)
    return float(layout.hardware[name])


def with_values(layout: Layout, values: Mapping[str, float]) -> Layout:
    """Return the layout with other shared values, for all nodes and links that share them."""
    old = layout.hardware
    new = old | {name: value for name, value in values.items() if name != "t2_s"}
    if "t2_s" not in layout.forms or values.keys().isdisjoint(("t1_s", "t2_s")):
        return replace(layout, hardware=new)

    def with_dephasing(own: Spec) -> Spec:
        """Work out again the dephasing rate that a node, or the shared hardware, states."""
        if "dephasing_rate_hz" not in own:
            return own
        t2_hz = _t2_hz(old | own)
        # A node that has its own T1 also has its own rate, although it shares the T2.
        may_share_t2 = "name" not in own or "t1_s" in own
        if "t2_s" in values and may_share_t2 and math.isclose(t2_hz, _t2_hz(old)):
            t2_hz = 1 / values["t2_s"]
        # T2 can be at most twice T1, so a draw past that leaves no pure dephasing.
        return own | {"dephasing_rate_hz": max(t2_hz - _damping_hz(new | own), 0.0)}

    shared_rate = with_dephasing({"dephasing_rate_hz": old["dephasing_rate_hz"]})
    nodes = {name: with_dephasing(node) for name, node in layout.nodes.items()}
    return replace(layout, hardware=new | shared_rate, nodes=nodes)


def written_hardware(layout: Layout) -> Spec:
    """Return the shared hardware as a saved scenario has it, with each uncertainty."""
    hardware = dict(layout.hardware)
    keeps_t2 = "t2_s" in layout.forms and "t1_s" in layout.deviations and _t2_hz(hardware) > 0
    if keeps_t2 or "t2_s" in layout.deviations:
        hardware["t2_s"] = central_value(layout, "t2_s")
        del hardware["dephasing_rate_hz"]
    for name, deviation in layout.deviations.items():
        hardware[name] = f"{hardware[name]!r} +- {deviation!r}"
    return hardware
