"""The check that every tree passes, whoever made it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from swaptree._errors import InputError, unknown
from swaptree._model.heralds import MOST_BRIGHT
from swaptree._model.tree import Tree, vertices
from swaptree._protocols.installation import installation_of
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import PROTOCOL_FIELDS
from swaptree._protocols.table import PROTOCOLS, rules_of

SLACK = 1 + 1e-7  # Room for rounding, in every comparison with a limit.
SLOWNESS = frozenset(("max_age_s", "min_rate_hz"))  # The problems that a faster tree may not have.


def malformed(network: ResidualNetwork, tree: Tree) -> str | None:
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
    if tree.protocol not in PROTOCOLS:
        return unknown("protocol", str(tree.protocol), PROTOCOLS)
    rules = rules_of(tree)
    for field in PROTOCOL_FIELDS:
        if getattr(tree, field) is None:
            if field in rules.needs:
                return f"a {tree.protocol} tree needs {field}"
        elif field not in rules.needs + rules.takes:
            return f"a {tree.protocol} tree cannot have {field}"
    if tree.max_rate_hz is not None and not tree.max_rate_hz > 0:
        return "its max_rate_hz must be above 0"
    return malformed_optics(tree) or rules.malformed(tree)


def malformed_optics(tree: Tree) -> str | None:
    if tree.bright_states is None:
        return None
    if len(tree.bright_states) != (links := len(tree.path) - 1):
        return f"it needs {links} bright_states, one for each link"
    for entry in tree.bright_states:
        ends = entry if isinstance(entry, tuple | list) else (entry, entry)
        if entry is not None and not (
            len(ends) == 2 and all(end and 0 < end <= MOST_BRIGHT for end in ends)
        ):
            bounds = f"above 0 and at most {MOST_BRIGHT}"
            return f"each of its bright_states must be null, or one or two numbers {bounds}"
    return None


def problems(network: ResidualNetwork, tree: Tree) -> dict[str, str]:
    """What keeps `tree` from being installed on what `network` has left, by kind."""
    if fault := malformed(network, tree):
        return {"form": fault}
    found, rules = shortages(network, tree), rules_of(tree)
    if rules.is_sampled(tree) and "memories" in found:
        return found  # The estimate takes time in proportion to the buffers.
    limits, links = network.limits, len(tree.path) - 1
    installation = installation_of(network, tree)
    rate_hz, age_s = rules.estimate(installation)
    if links > limits.max_links:
        found["max_links"] = f"it has {links} links, and limits.max_links is {limits.max_links}"
    if age_s > limits.max_age_s * SLACK:
        found["max_age_s"] = (
            f"a qubit's expected age is {age_s:.3g} s, and limits.max_age_s is {limits.max_age_s:g}"
        )
    if rules.is_sampled(tree):
        rate_hz = min(rate_hz, tree.rate_hz)
    if rate_hz == 0 or not tree.rate_hz * SLACK >= limits.min_rate_hz:
        found["min_rate_hz"] = (
            f"it gives {rate_hz:.3g} pairs a second, and limits.min_rate_hz is "
            f"{limits.min_rate_hz:g}"
        )
    if (
        not rules.is_sampled(tree)
        and tree.rate_hz > (rate_hz := rules.most_rate_hz(installation)) * SLACK
    ):
        found["claim"] = (
            f"it claims {tree.rate_hz:.6g} pairs a second, and its attempts give {rate_hz:.6g}"
        )
    return found


def shortages(network: ResidualNetwork, tree: Tree) -> dict[str, str]:
    """Where a well-formed tree takes more attempts, memories or lanes than there are."""
    found: dict[str, str] = {}
    attempts = rules_of(tree).attempts(tree, network.loads_on(tree.path))
    memories = rules_of(tree).memories(tree)
    for name, attempts_hz, count in zip(tree.path, attempts, memories, strict=True):
        left_hz = network.attempt_rate_hz(name)
        if attempts_hz > left_hz + (SLACK - 1) / network.nodes[name].attempt_time_s:
            found.setdefault("attempts", _short_of_attempts(network, tree, name, attempts_hz))
        if count > network.memories(name):
            found.setdefault(
                "memories",
                f"it needs {count} memories at {name!r}, which has {network.memories(name)} left",
            )
    links = zip(
        network.links_on(tree.path), tree.attempt_rates_hz, rules_of(tree).lanes(tree), strict=True
    )
    for link, attempts_hz, lanes in links:
        if attempts_hz * (busy_s := network.hardware.busy_s(link)) > lanes * SLACK:
            cause = "preparation_s and light allow" if link.preparation_s else "light allows"
            found.setdefault(
                "light",
                f"it needs {attempts_hz:.6g} attempts a second on {link.a!r} - {link.b!r}, where "
                f"{cause} {lanes / busy_s:.6g} with lanes: {lanes}",
            )
    return found


def _short_of_attempts(network: ResidualNetwork, tree: Tree, name: str, taken_hz: float) -> str:
    unloaded = rules_of(tree).attempts(tree, [(1.0, 1.0)] * len(tree.leaf_depths))
    made_hz, left_hz = unloaded[tree.path.index(name)], network.attempt_rate_hz(name)
    needs = f"it needs {made_hz:.6g} attempts a second at {name!r}"
    if taken_hz <= made_hz:
        return f"{needs}, which has {left_hz:.6g} left"
    most_hz = made_hz * left_hz / taken_hz
    return (
        f"{needs}, which has time for {most_hz:.6g} with emitters: {network.nodes[name].emitters}"
    )


def frozen(tree: Tree) -> Tree:
    """A tree with tuples of plain values, whatever sequences and numbers it was given."""

    def optional(values: Iterable[Any] | None, kind: Callable[[Any], Any]) -> Any:
        return None if values is None else tuple(map(kind, values))

    def bright(entry: Any) -> Any:
        return optional(entry, float) if isinstance(entry, Iterable | None) else float(entry)

    return replace(
        tree,
        bright_states=optional(tree.bright_states, bright),
        measure=bool(tree.measure),
        path=tuple(map(str, tree.path)),
        leaf_depths=tuple(map(int, tree.leaf_depths)),
        attempt_rates_hz=tuple(map(float, tree.attempt_rates_hz)),
        buffers=optional(tree.buffers, int),
        lanes=optional(tree.lanes, int),
        cutoffs_s=optional(tree.cutoffs_s, lambda s: None if s is None else float(s)),
        rounds=optional(tree.rounds, lambda fed: tuple(map(int, fed))),
    )


def assessed(network: ResidualNetwork, tree: Tree) -> Tree:
    """The tree with its predictions worked out again, unless it could not even be run."""
    if malformed(network, tree) or (rules_of(tree).is_sampled(tree) and shortages(network, tree)):
        return tree
    return predicted(network, tree)


def predicted(network: ResidualNetwork, tree: Tree) -> Tree:
    """A well-formed tree with its predictions, whether or not it fits."""
    return rules_of(tree).assessed(installation_of(network, tree))
