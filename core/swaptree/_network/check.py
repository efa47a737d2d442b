"""The checks that every tree passes, whoever made it.

They come in three stages, each of which assumes the one before:

1. `malformed`: is it a tree on this network at all?
2. `shortages`: do its nodes have the attempts and memories that it takes?
3. `problems`: does it also keep the limits, and claim no more than it can give?

Shortages and problems are returned as messages by their kind, so that a caller can act on the kind.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from swaptree._errors import InputError, unknown
from swaptree._model.heralds import MOST_BRIGHT
from swaptree._model.tree import BrightState, Tree, vertices
from swaptree._protocols.installation import installation_of
from swaptree._protocols.residual import ResidualNetwork
from swaptree._protocols.rules import PROTOCOL_FIELDS
from swaptree._protocols.table import PROTOCOLS, rules_of

SLACK = 1 + 1e-7  # Every comparison with a limit allows this factor for rounding.
SLOWNESS = frozenset(("max_age_s", "min_rate_hz"))  # The problems that a faster tree may not have.


def malformed(network: ResidualNetwork, tree: Tree) -> str | None:
    """Return why this is not a tree on this network at all, or None if it is one."""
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
    """Return what is wrong with the tree's bright states, or None."""
    if tree.bright_states is None:
        return None
    links = len(tree.path) - 1
    if len(tree.bright_states) != links:
        return f"it needs {links} bright_states, one for each link"
    if not all(map(_is_bright_state, tree.bright_states)):
        bounds = f"above 0 and at most {MOST_BRIGHT}"
        return f"each of its bright_states must be null, or one or two numbers {bounds}"
    return None


def _is_bright_state(entry: BrightState) -> bool:
    if entry is None:
        return True
    if not isinstance(entry, tuple | list):
        entry = (entry, entry)
    return len(entry) == 2 and all(end and 0 < end <= MOST_BRIGHT for end in entry)


def problems(network: ResidualNetwork, tree: Tree) -> dict[str, str]:
    """Return all that keeps `tree` from being installed on what `network` has left.

    The kinds are "form", those of `shortages`, the name of each limit that it breaks, and "claim"
    for a predicted rate that its attempts cannot give.
    """
    if fault := malformed(network, tree):
        return {"form": fault}
    found = shortages(network, tree)
    rules = rules_of(tree)
    if rules.is_sampled(tree) and "memories" in found:
        return found  # The estimate takes time in proportion to the buffers, which may be huge.

    limits = network.limits
    links = len(tree.path) - 1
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
    # The comparison is negated so that a rate of NaN fails it too.
    if rate_hz == 0 or not tree.rate_hz * SLACK >= limits.min_rate_hz:
        found["min_rate_hz"] = (
            f"it gives {rate_hz:.3g} pairs a second, and limits.min_rate_hz is "
            f"{limits.min_rate_hz:g}"
        )
    if not rules.is_sampled(tree):
        most_hz = rules.most_rate_hz(installation)
        if tree.rate_hz > most_hz * SLACK:
            found["claim"] = (
                f"it claims {tree.rate_hz:.6g} pairs a second, and its attempts give {most_hz:.6g}"
            )
    return found


def shortages(network: ResidualNetwork, tree: Tree) -> dict[str, str]:
    """Return where a well-formed tree takes more than there is.

    The kinds are "attempts" and "memories" at a node, and "light" for a link that attempts faster
    than its heralds can come back. Only the first place of each kind is named.
    """
    found: dict[str, str] = {}
    rules = rules_of(tree)
    attempts = rules.attempts(tree, network.loads_on(tree.path, tree.measure))
    memories = rules.memories(tree)
    for name, attempts_hz, count in zip(tree.path, attempts, memories, strict=True):
        rounding_hz = (SLACK - 1) / network.nodes[name].attempt_time_s
        if attempts_hz > network.attempt_rate_hz(name) + rounding_hz:
            found.setdefault("attempts", _short_of_attempts(network, tree, name, attempts_hz))
        if count > network.memories(name):
            found.setdefault(
                "memories",
                f"it needs {count} memories at {name!r}, which has {network.memories(name)} left",
            )
    all_busy_s = network.busy_on(tree.path, tree.measure)
    links = zip(network.links_on(tree.path), all_busy_s, strict=True)
    for (link, busy_s), attempts_hz, lanes in zip(
        links, tree.attempt_rates_hz, rules.lanes(tree), strict=True
    ):
        if attempts_hz * busy_s > lanes * SLACK:
            cause = "preparation_s and light allow" if link.preparation_s else "light allows"
            found.setdefault(
                "light",
                f"it needs {attempts_hz:.6g} attempts a second on {link.a!r} - {link.b!r}, where "
                f"{cause} {lanes / busy_s:.6g} with lanes: {lanes}",
            )
    return found


def attempts_made(tree: Tree) -> list[float]:
    """Return the attempts a second that the tree makes at each node, whatever its emitters."""
    return rules_of(tree).attempts(tree, [(1.0, 1.0)] * len(tree.leaf_depths))


def _short_of_attempts(network: ResidualNetwork, tree: Tree, name: str, taken_hz: float) -> str:
    """Word a shortage of attempts, and name the node's emitters if it waits for those."""
    made_hz = attempts_made(tree)[tree.path.index(name)]
    left_hz = network.attempt_rate_hz(name)
    needs = f"it needs {made_hz:.6g} attempts a second at {name!r}"
    if taken_hz <= made_hz:
        return f"{needs}, which has {left_hz:.6g} left"
    most_hz = made_hz * left_hz / taken_hz
    emitters = network.nodes[name].emitters
    return f"{needs}, which has time for {most_hz:.6g} with emitters: {emitters}"


def frozen(tree: Tree) -> Tree:
    """Return the tree with tuples of plain numbers, even if it was given lists or numpy arrays."""
    return replace(
        tree,
        bright_states=_tuple_of(tree.bright_states, _frozen_bright_state),
        measure=bool(tree.measure),
        path=tuple(map(str, tree.path)),
        leaf_depths=tuple(map(int, tree.leaf_depths)),
        attempt_rates_hz=tuple(map(float, tree.attempt_rates_hz)),
        buffers=_tuple_of(tree.buffers, int),
        lanes=_tuple_of(tree.lanes, int),
        cutoffs_s=_tuple_of(tree.cutoffs_s, _frozen_cutoff),
        rounds=_tuple_of(tree.rounds, lambda slots: tuple(map(int, slots))),
    )


def _tuple_of(values: Iterable[Any] | None, convert: Callable[[Any], Any]) -> Any:
    if values is None:
        return None
    return tuple(map(convert, values))


def _frozen_bright_state(entry: Any) -> Any:
    if isinstance(entry, Iterable | None):
        return _tuple_of(entry, float)
    return float(entry)


def _frozen_cutoff(cutoff_s: Any) -> float | None:
    if cutoff_s is None:
        return None
    return float(cutoff_s)


def assessed(network: ResidualNetwork, tree: Tree) -> Tree:
    """Return the tree with its predictions worked out again, or unchanged if it cannot be run."""
    if malformed(network, tree):
        return tree
    if rules_of(tree).is_sampled(tree) and shortages(network, tree):
        return tree
    return predicted(network, tree)


def predicted(network: ResidualNetwork, tree: Tree) -> Tree:
    """Return a well-formed tree with its predictions, whether or not it fits."""
    return rules_of(tree).assessed(installation_of(network, tree))
