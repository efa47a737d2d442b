"""The check that every tree passes, whoever made it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from swaptree._errors import InputError
from swaptree._model.building import link_rates, rate_and_age
from swaptree._model.tree import Tree, attempts_by_node, memories_by_node, vertices

if TYPE_CHECKING:
    from swaptree._model.network import Network

SLACK = 1 + 1e-7  # Room for rounding, in every comparison with a limit.
MAX_SUBLINKS = 64


def malformed(network: Network, tree: Tree) -> str | None:
    """Why this is not a tree on this network at all, or None."""
    links = len(tree.path) - 1
    if links < 1:
        return "its path has no link"
    if (tree.path[0], tree.path[-1]) != (tree.source, tree.destination):
        return f"its path does not run from {tree.source!r} to {tree.destination!r}"
    if len(set(tree.path)) != len(tree.path):
        return "its path passes a node twice"
    if len(tree.leaf_depths) != links or len(tree.attempt_rates_hz) != links:
        return f"it needs {links} leaf_depths and {links} attempt_rates_hz, one for each link"
    try:
        network.links_on(tree.path)
        vertices(tuple(tree.leaf_depths))
    except (InputError, ValueError) as error:
        return str(error)
    if not all(0 <= rate_hz < math.inf for rate_hz in tree.attempt_rates_hz):
        return "its attempt_rates_hz must be finite and not negative"
    extras = {"waiting": (False, False), "pipelined": (True, False), "waitless": (False, True)}
    if extras.get(tree.protocol) != (tree.buffers is not None, tree.sublinks is not None):
        return "a pipelined tree needs buffers, a waitless one sublinks, and a waiting one neither"
    if tree.buffers is not None and (
        len(tree.buffers) != 2 * links - 2 or min(tree.buffers, default=0) < 1
    ):
        return f"it needs {2 * links - 2} buffers of at least 1, and at least two links"
    if tree.sublinks is not None and not 1 <= tree.sublinks <= MAX_SUBLINKS:
        return f"its sublinks must be from 1 to {MAX_SUBLINKS}"
    if tree.max_rate_hz is not None and (tree.protocol != "waiting" or not tree.max_rate_hz > 0):
        return "only a waiting tree can have a max_rate_hz, and it must be above 0"
    return None


def problems(network: Network, tree: Tree) -> dict[str, str]:
    """What keeps `tree` from being installed on what `network` has left, by kind."""
    if fault := malformed(network, tree):
        return {"form": fault}
    found = _shortages(network, tree)
    if tree.buffers is not None and "memories" in found:
        return found  # The estimate takes time in proportion to the buffers.
    limits, links = network.limits, len(tree.path) - 1
    rate_hz, age_s = rate_and_age(network, tree)
    if links > limits.max_links:
        found["max_links"] = f"it has {links} links, and limits.max_links is {limits.max_links}"
    if age_s > limits.max_age_s * SLACK:
        found["max_age_s"] = (
            f"a qubit's expected age is {age_s:.3g} s, and limits.max_age_s is {limits.max_age_s:g}"
        )
    if rate_hz == 0 or not tree.rate_hz * SLACK >= limits.min_rate_hz:
        found["min_rate_hz"] = (
            f"it gives {rate_hz:.3g} pairs a second, and limits.min_rate_hz is "
            f"{limits.min_rate_hz:g}"
        )
    if tree.buffers is not None:
        # Its rate is sampled, so it is held to what unlimited buffers could give, plus noise.
        flows = zip(link_rates(network, tree), tree.leaf_depths, strict=True)
        rate_hz = 1.25 * min(rate * network.hardware.swap_success**depth for rate, depth in flows)
    if tree.rate_hz > rate_hz * SLACK:
        found["claim"] = (
            f"it claims {tree.rate_hz:.6g} pairs a second, and its attempts give {rate_hz:.6g}"
        )
    return found


def _shortages(network: Network, tree: Tree) -> dict[str, str]:
    found: dict[str, str] = {}
    attempts = attempts_by_node(tree.attempt_rates_hz)
    memories = memories_by_node(tuple(tree.leaf_depths), tree.buffers, tree.sublinks)
    for name, attempts_hz, count in zip(tree.path, attempts, memories, strict=True):
        left_hz = network.attempt_rate_hz(name)
        if attempts_hz > left_hz + (SLACK - 1) / network.nodes[name].attempt_time_s:
            found.setdefault(
                "attempts",
                f"it needs {attempts_hz:.6g} attempts a second at {name!r}, which has "
                f"{left_hz:.6g} left",
            )
        if count > network.memories(name):
            found.setdefault(
                "memories",
                f"it needs {count} memories at {name!r}, which has {network.memories(name)} left",
            )
    return found
