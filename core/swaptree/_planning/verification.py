"""Checks what an algorithm returns, and names its plugin in the error if that is wrong.

An algorithm need know nothing of propagation delay or of emitters. A tree that is too fast only for
those is slowed to fit. Nor need `find` know that a single link whose ends measure does not wait for
its heralds, if it offers that link as a waiting tree at full speed. Any other tree that does not
fit is the algorithm's fault.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from swaptree._errors import PluginError
from swaptree._model.records import Demand
from swaptree._model.tree import Tree, waits_for_heralds
from swaptree._network import check
from swaptree._network.network import Network
from swaptree._plugins.hooks import Solution
from swaptree._plugins.registry import Entry
from swaptree._protocols.sharing import within_lanes
from swaptree._protocols.table import rules_of

_FIDELITY_TOLERANCE = 1e-6  # An algorithm that aims exactly at `min_fidelity` may miss by rounding.


def checked_tree(entry: Entry, network: Network, demand: Demand, tree: object) -> Tree | None:
    """Check what `find` returned. Return it with its demand and with fresh predictions."""
    offered = _without_waiting(network, _with_demand(entry, [demand], tree))
    (slowed,) = _slowed(network, [offered])
    return _checked(entry, network, offered, slowed)


def checked_solution(
    entry: Entry, network: Network, demands: Sequence[Demand], solution: object
) -> Solution:
    """Check what `solve` returned. Return it without the trees that miss their `min_fidelity`."""
    if not isinstance(solution, Solution):
        raise _fault(entry, f"returned a {type(solution).__name__}, not a Solution")
    min_fidelities = {demand.id: demand.min_fidelity or 0 for demand in demands}
    offers = [_with_demand(entry, demands, tree) for tree in solution.trees]
    trees = []
    for offered, slowed in zip(offers, _slowed(network, offers), strict=True):
        tree = _checked(entry, network, offered, slowed)
        if tree is None:
            continue
        network = network.after([tree])
        if tree.fidelity >= min_fidelities[tree.demand] - _FIDELITY_TOLERANCE:
            trees.append(tree)
    return replace(solution, trees=trees)


def _fault(entry: Entry, what: str) -> PluginError:
    return PluginError(f"algorithm {entry.name!r} of plugin {entry.plugin} {what}")


def _with_demand(entry: Entry, demands: Sequence[Demand], tree: object) -> Tree:
    """Return the tree with the id and the `measure` of the demand between its ends."""
    if not isinstance(tree, Tree):
        raise _fault(entry, f"returned a {type(tree).__name__}, not a Tree")
    ends = (tree.source, tree.destination)
    matching = [demand for demand in demands if (demand.source, demand.destination) == ends]
    if not matching:
        raise _fault(entry, f"returned a tree from {ends[0]} to {ends[1]}, which nobody asked for")
    owner = next((demand for demand in matching if demand.id == tree.demand), matching[0])
    return check.frozen(replace(tree, demand=owner.id, measure=owner.measure))


def _without_waiting(network: Network, tree: Tree) -> Tree:
    """Return a link at its true full speed, if it is as fast as a link that waits for heralds."""
    if waits_for_heralds(tree.path, tree.measure) or check.malformed(network, tree):
        return tree
    if tree.attempt_rates_hz != network.tree(tree.path).attempt_rates_hz:
        return tree
    return rules_of(tree).fastest(network, tree, None) or tree


def _slowed(network: Network, trees: Sequence[Tree]) -> list[Tree]:
    """Return the trees, slowed to what propagation delay and the nodes' emitters allow."""
    if any(check.malformed(network, tree) for tree in trees):
        return list(trees)  # `_checked` reports that.
    within_light = []
    for tree in trees:
        lanes = rules_of(tree).lanes(tree)
        rates_hz = within_lanes(network, tree, tree.attempt_rates_hz, lanes)
        within_light.append(replace(tree, attempt_rates_hz=rates_hz))
    shares = _shares_that_emitters_allow(network, within_light)
    if not shares:
        return within_light
    slowed = []
    for tree in within_light:
        share = min(shares.get(name, 1.0) for name in tree.path)
        rates_hz = tuple(share * rate_hz for rate_hz in tree.attempt_rates_hz)
        slowed.append(replace(tree, attempt_rates_hz=rates_hz))
    return slowed


def _shares_that_emitters_allow(network: Network, trees: Sequence[Tree]) -> dict[str, float]:
    """Return the share of the trees' attempts that fits, at each node that is short of emitters."""
    made_hz: dict[str, float] = defaultdict(float)
    taken_hz: dict[str, float] = defaultdict(float)  # This counts the wait for an emitter too.
    for tree in trees:
        taken = rules_of(tree).attempts(tree, network.loads_on(tree.path, tree.measure))
        for name, made, took in zip(tree.path, check.attempts_made(tree), taken, strict=True):
            made_hz[name] += made
            taken_hz[name] += took
    shares = {}
    for name in taken_hz:
        left_hz = network.attempt_rate_hz(name)
        # A node that any number of emitters would leave overfilled is the algorithm's fault.
        if made_hz[name] <= left_hz * check.SLACK < taken_hz[name]:
            shares[name] = left_hz / taken_hz[name]
    return shares


def _checked(entry: Entry, network: Network, offered: Tree, slowed: Tree) -> Tree | None:
    """Return the slowed tree with fresh predictions, or raise PluginError if it does not fit.

    The result is None if the tree is too old or too slow only because it had to be slowed.
    """
    tree = check.assessed(network, slowed)
    problems = check.problems(network, tree)
    if not problems:
        return tree
    was_slowed = slowed.attempt_rates_hz != offered.attempt_rates_hz
    if was_slowed and problems.keys() <= check.SLOWNESS:
        return None
    raise _fault(entry, f"returned an infeasible tree: {'; '.join(problems.values())}")
