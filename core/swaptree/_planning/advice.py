"""Tells the user where a plan's predictions may mislead."""

import collections
import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from swaptree._model.objectives import Objective
from swaptree._model.records import Demand, ObjectiveName
from swaptree._model.tree import Tree, at_rate, key_rate_hz, rates_by_demand, waits_for_heralds
from swaptree._network.network import Network
from swaptree._protocols.installation import installation_of
from swaptree._protocols.table import rules_of

FIBRE_KM_S = 200_000  # The speed of light in glass.

# A sample of this many pairs gives a rate to about 1.6%, so a gap of 10% is not chance.
_SAMPLE_PAIRS = 4000
_FAR_OFF = 0.10
_MINOR = 0.1  # A tree with less than this share of its demand's rate is not worth a sample.

# The Pauli average of amplitude damping misses terms in the square of age / T1. Past this ratio
# they can change an error rate by more than half a percent.
_DAMPED = 0.1

_log = logging.getLogger("swaptree")


def _warn(message: str, *values: object) -> None:
    """Log a warning, which a command that makes several plans shows only once."""
    _log.warning(message, *values, extra={"once": True})


def with_samples(network: Network, trees: Sequence[Tree]) -> list[Tree]:
    """Return the trees, each with a `sampled_rate_hz` if its formula's rate is far off."""
    demand_rates_hz = rates_by_demand(trees)
    checked = []
    for tree in trees:
        if tree.rate_hz >= _MINOR * demand_rates_hz[tree.demand]:
            tree = _with_sample(network, tree)
        checked.append(tree)
    return checked


def _with_sample(network: Network, tree: Tree) -> Tree:
    """Check one tree's predicted rate against a sample, if its formula is in doubt."""
    installation = installation_of(network, tree)
    rules = rules_of(tree)
    if not rules.may_be_far_off(installation):
        return tree
    sampled_hz = rules.sampled(installation, _SAMPLE_PAIRS, 0).rate_hz
    # Without propagation delay the formula's rate stays, because it is the paper's. With it, the
    # paper has no rate to keep, and the sample takes its place as far as the LP's bound allows.
    if any(installation.flights_s) and sampled_hz > 0 and sampled_hz >= network.limits.min_rate_hz:
        tree = at_rate(tree, min(sampled_hz, rules.most_rate_hz(installation)))
    if abs(sampled_hz - tree.rate_hz) > _FAR_OFF * min(sampled_hz, tree.rate_hz):
        tree = replace(tree, sampled_rate_hz=sampled_hz)
    return tree


def warn(network: Network, trees: Sequence[Tree], objective: ObjectiveName) -> None:
    """Log a warning for each way in which these trees' predictions may mislead."""
    _warn_of_light(network, trees)
    _warn_of_shared_dephasing(network, trees)
    _warn_of_damping(network, trees)
    _warn_of_rates(network, trees)
    _warn_of_noise(trees, Objective(objective))


def warn_of_short_demands(
    network: Network, demands: Sequence[Demand], trees: Sequence[Tree]
) -> None:
    """Warn if a demand ends before it has filled the block that its key rate assumes."""
    block_s = network.hardware.qkd.block_s or 0.0
    rates_hz = rates_by_demand(trees)
    for demand in demands:
        if demand.pairs and demand.pairs < rates_hz[demand.id] * block_s:
            _warn(
                "demand %s asks for %d pairs, but its key rate assumes blocks of %.3g, and so is "
                "too high; lower qkd.block_s to %.3g",
                demand.id,
                demand.pairs,
                rates_hz[demand.id] * block_s,
                demand.pairs / rates_hz[demand.id],
            )
            return


def _warn_of_rates(network: Network, trees: Sequence[Tree]) -> None:
    """Warn of trees that will deliver nothing, or far from what their formula says."""
    far_off = []
    for tree in trees:
        if rules_of(tree).least_age_s(installation_of(network, tree)) >= network.limits.max_age_s:
            _warn(
                "tree %s will deliver nothing: the delays of its swaps alone pass limits.max_age_s",
                tree.id,
            )
        elif tree.sampled_rate_hz is not None:
            far_off.append(tree)
    if far_off:
        _warn(
            "the paper's formula gives tree %s %.3g pairs a second, but a sample gives %.3g%s; "
            "see sampled_rate_hz",
            far_off[0].id,
            far_off[0].rate_hz,
            far_off[0].sampled_rate_hz,
            _and_others(far_off),
        )


def _warn_of_noise(trees: Sequence[Tree], objective: Objective) -> None:
    """Warn of pairs that are not entangled, or that give no key where key is the aim."""
    separable = [tree for tree in trees if tree.fidelity <= 0.5]
    if separable:
        worst = min(separable, key=lambda tree: tree.fidelity)
        _warn(
            "the pairs of tree %s have a fidelity of %.2f, so they are not entangled%s; "
            "give its demand a min_fidelity, and use --algorithm tuned",
            worst.id,
            worst.fidelity,
            _and_others(separable),
        )
    elif objective.counts_key and trees and not any(key_rate_hz([tree]) for tree in trees):
        _warn("these trees are too noisy for any secret key")


def _and_others(trees: Sequence[Tree]) -> str:
    if len(trees) == 1:
        return ""
    return f" (and so for {len(trees) - 1} more)"


def _warn_of_shared_dephasing(network: Network, trees: Sequence[Tree]) -> None:
    """Warn if one tree's attempts would dephase another's qubits, which the model leaves out."""
    trees_at = collections.Counter(name for tree in trees for name in tree.path)
    for tree in trees:
        storing = tree.path
        if tree.measure:
            storing = tree.path[1:-1]
        for name in storing:
            if trees_at[name] > 1 and network.nodes[name].attempts_to_dephase < math.inf:
                _warn(
                    "%d trees share node %s, and attempts_to_dephase counts only each tree's own "
                    "attempts, so their fidelity is too high; plan one tree through it, or add the "
                    "others' attempts to its dephasing_rate_hz",
                    trees_at[name],
                    name,
                )
                return


def _warn_of_damping(network: Network, trees: Sequence[Tree]) -> None:
    """Warn if qubits are stored so long that the Pauli average of their damping is far off."""
    for tree in trees:
        t1_s = min(noise.t1_s for noise in installation_of(network, tree).noises)
        if tree.age_s > _DAMPED * t1_s:
            _warn(
                "tree %s stores qubits for %.2g of t1_s, so the predictions, which take damping as "
                "its Pauli average, may be far off; check them with simulate --backend qutip",
                tree.id,
                tree.age_s / t1_s,
            )
            return


def _warn_of_light(network: Network, trees: Sequence[Tree]) -> None:
    """Warn if a plan without propagation delay attempts faster than a real fibre would allow."""
    if network.hardware.light_speed_km_s is not None:
        return
    real_fibre = replace(network.hardware, light_speed_km_s=FIBRE_KM_S)
    excesses = []
    for tree in trees:
        if not waits_for_heralds(tree.path, tree.measure):
            continue
        links = network.links_on(tree.path)
        lanes = rules_of(tree).lanes(tree)
        for link, rate_hz, count in zip(links, tree.attempt_rates_hz, lanes, strict=True):
            excesses.append((rate_hz * real_fibre.busy_s(link) / count, link.a, link.b))
    excess, a, b = max(excesses, default=(0.0, "", ""))
    if excess > 1 + 1e-6:
        _warn(
            "link %s - %s attempts %.3g times as fast as light could answer; for a real fibre, "
            "set hardware.light_speed_km_s=%d",
            a,
            b,
            excess,
            FIBRE_KM_S,
        )
