"""A network with some hardware keys improved by a factor, each from every node's or link's own."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from swaptree._model.keys import DEFAULTS, KEYS, OTHER_FORM
from swaptree._model.records import link_key
from swaptree._scenario.hardware import Parameters, Spec, optical_bsm_success, parameters_of
from swaptree._scenario.layout import Layout

_OPTICAL = ("optical_bsm_success", "detector_efficiency")


def forms(name: str) -> list[str]:
    """The keys that give the same figure as this one."""
    return [name, *filter(None, [OTHER_FORM.get(name)])]


def along(layout: Layout, paths: Iterable[Sequence[str]]) -> Layout:
    """Only the nodes and links of these paths."""
    paths = list(paths)
    keys = [link_key(a, b) for path in paths for a, b in itertools.pairwise(path)]
    nodes = {name: layout.nodes[name] for path in paths for name in path}
    return replace(layout, nodes=nodes, links={key: layout.links[key] for key in keys})


def _shared(layout: Layout) -> Spec:
    """With the optical success spelt out, which a better swap must not raise with it."""
    if layout.hardware.keys().isdisjoint(_OPTICAL):
        return layout.hardware | {_OPTICAL[0]: optical_bsm_success(layout.hardware)}
    return layout.hardware


def _improved(spec: Parameters, factors: Mapping[str, float]) -> Spec:
    better = dict(spec)
    for name, factor in factors.items():
        for form in forms(name):
            if form in spec and (rule := KEYS[form].improved):
                better[form] = rule(spec[form], factor)
    return better


def improved(layout: Layout, factors: Mapping[str, float]) -> Layout:
    """An infinite factor makes a key perfect. Defaults that a layout leaves out already are."""

    def at_nodes(spec: Parameters) -> Spec:
        better, t1_s = _improved(spec, factors), spec.get("t1_s", layout.hardware.get("t1_s"))
        if t1_s and "t2_s" in layout.forms and "dephasing_rate_hz" in spec:  # T2 itself stays.
            better["dephasing_rate_hz"] += (1 - 1 / factors.get("t1_s", 1)) / (2 * t1_s)
        return better

    return replace(
        layout,
        hardware=at_nodes(_shared(layout)),
        nodes={name: at_nodes(node) for name, node in layout.nodes.items()},
        links={key: _improved(link, factors) for key, link in layout.links.items()},
    )


def imperfect(layout: Layout) -> list[str]:
    """The keys that can improve somewhere, each in the form that the scenario gives it."""
    shared = _shared(layout)
    owners = {
        "node": [parameters_of(shared, node) for node in layout.nodes.values()],
        "link": [parameters_of(shared, link) for link in layout.links.values()],
        "network": [DEFAULTS | shared],
    }
    found = []
    for key in KEYS.values():
        if key.improved and not key.form_of:
            specs = owners[key.owner]
            if any(_improved(spec, {key.name: math.inf}) != spec for spec in specs):
                found.append(
                    next((f for f in forms(key.name)[::-1] if f in layout.forms), key.name)
                )
    return found
