"""Telling the user where a plan's figures may mislead."""

import collections
import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from swaptree._model.records import KEYED
from swaptree._model.tree import Tree, at_rate, key_rate_hz, rates_by_demand
from swaptree._network.network import Network
from swaptree._protocols.installation import installation_of
from swaptree._protocols.table import rules_of

FIBRE_KM_S = 200_000
_FAR_OFF = 0.10
_MINOR = 0.1  # A tree with less than this share of its demand's rate is not worth a sample.
_PAIRS = 4000

_log = logging.getLogger("swaptree")


def _warn(message: str, *values: object) -> None:
    """A command that makes several plans shows each kind of warning once."""
    _log.warning(message, *values, extra={"once": True})


def with_samples(network: Network, trees: Sequence[Tree]) -> list[Tree]:
    """The trees, with a sampled rate beside each formula's that is far off.

    The paper has no figure for a tree under light, so there the sample takes the formula's place,
    as far as the LP's bound allows.
    """
    rates, checked = rates_by_demand(trees), []
    for tree in trees:
        installation, rules = installation_of(network, tree), rules_of(tree)
        if tree.rate_hz >= _MINOR * rates[tree.demand] and rules.may_be_far_off(installation):
            rate_hz = rules.sampled(installation, _PAIRS, 0).rate_hz
            if any(installation.flights_s) and rate_hz >= max(network.limits.min_rate_hz, 1e-99):
                tree = at_rate(tree, min(rate_hz, rules.most_rate_hz(installation)))
            if abs(rate_hz - tree.rate_hz) > _FAR_OFF * min(rate_hz, tree.rate_hz):
                tree = replace(tree, sampled_rate_hz=rate_hz)
        checked.append(tree)
    return checked


def warn(network: Network, trees: Sequence[Tree], objective: str) -> None:
    _warn_of_light(network, trees)
    _warn_of_shaking(network, trees)
    doomed = [
        t
        for t in trees
        if rules_of(t).least_age_s(installation_of(network, t)) >= network.limits.max_age_s
    ]
    for tree in doomed:
        _warn(
            "tree %s will deliver nothing: the delays of its swaps alone pass limits.max_age_s",
            tree.id,
        )
    if off := [t for t in trees if t.sampled_rate_hz is not None and t not in doomed]:
        _warn(
            "the paper's formula gives tree %s %.3g pairs a second, but a sample gives %.3g%s; "
            "see sampled_rate_hz",
            *(off[0].id, off[0].rate_hz, off[0].sampled_rate_hz, _others(off)),
        )
    if noisy := sorted((t for t in trees if t.fidelity <= 0.5), key=lambda tree: tree.fidelity):
        _warn(
            "the pairs of tree %s have a fidelity of %.2f, so they are not entangled%s; "
            "give its demand a min_fidelity, and use --algorithm tuned",
            *(noisy[0].id, noisy[0].fidelity, _others(noisy)),
        )
    elif objective in KEYED and trees and not any(key_rate_hz([tree]) for tree in trees):
        _warn("these trees are too noisy for any secret key")


def _others(trees: Sequence[Tree]) -> str:
    return f" (and so for {len(trees) - 1} more)" if len(trees) > 1 else ""


def _warn_of_shaking(network: Network, trees: Sequence[Tree]) -> None:
    users = collections.Counter(name for tree in trees for name in tree.path)
    for tree in trees:
        for name in tree.path[1:-1] if tree.measure else tree.path:
            if users[name] > 1 and network.nodes[name].attempts_to_dephase < math.inf:
                _warn(
                    "%d trees share node %s, and attempts_to_dephase counts only each tree's own "
                    "attempts, so their fidelity is too high; plan one tree through it, or add the "
                    "others' attempts to its dephasing_rate_hz",
                    *(users[name], name),
                )
                return


def _warn_of_light(network: Network, trees: Sequence[Tree]) -> None:
    if network.hardware.light_speed_km_s is not None:
        return
    fibre, worst = replace(network.hardware, light_speed_km_s=FIBRE_KM_S), (0.0, "", "")
    for tree in trees:
        links, lanes = network.links_on(tree.path), rules_of(tree).lanes(tree)
        for link, rate_hz, count in zip(links, tree.attempt_rates_hz, lanes, strict=True):
            worst = max(worst, (rate_hz * fibre.busy_s(link) / count, link.a, link.b))
    if worst[0] > 1 + 1e-6:
        _warn(
            "link %s - %s attempts %.3g times as fast as light could answer; for a real fibre, "
            "set hardware.light_speed_km_s=%d",
            *(*worst[1:], worst[0], FIBRE_KM_S),
        )
