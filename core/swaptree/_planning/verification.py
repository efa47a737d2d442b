"""Checking what an algorithm returns, and blaming its plugin for what is wrong."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from swaptree._errors import PluginError
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._network import check
from swaptree._network.network import Network
from swaptree._plugins.hooks import Solution
from swaptree._plugins.registry import Entry
from swaptree._protocols.sharing import within_lanes
from swaptree._protocols.table import rules_of


def _fault(entry: Entry, what: str) -> PluginError:
    return PluginError(f"algorithm {entry.name!r} of plugin {entry.plugin} {what}")


def _owned(entry: Entry, demands: Sequence[Demand], tree: object) -> Tree:
    if not isinstance(tree, Tree):
        raise _fault(entry, f"returned a {type(tree).__name__}, not a Tree")
    ends = (tree.source, tree.destination)
    owners = [d for d in demands if (d.source, d.destination) == ends]
    if not owners:
        raise _fault(entry, f"returned a tree from {ends[0]} to {ends[1]}, which nobody asked for")
    owner = next((demand for demand in owners if demand.id == tree.demand), owners[0])
    return check.frozen(replace(tree, demand=owner.id, measure=owner.measure))


def _slowed(network: Network, trees: Sequence[Tree]) -> list[Tree]:
    """An algorithm need know nothing of light or emitters, so its trees are slowed to fit them."""
    taken_hz, made_hz, laned = defaultdict[str, float](float), defaultdict[str, float](float), []
    for tree in trees:
        if check.malformed(network, tree):
            return list(trees)
        rules, loads = rules_of(tree), network.loads_on(tree.path)
        rates_hz = within_lanes(network, tree.path, tree.attempt_rates_hz, rules.lanes(tree))
        laned.append(tree := replace(tree, attempt_rates_hz=rates_hz))
        uses = rules.attempts(tree, loads), rules.attempts(tree, [(1.0, 1.0)] * len(loads))
        for name, taken, made in zip(tree.path, *uses, strict=True):
            taken_hz[name] += taken
            made_hz[name] += made
    # A node that would be overfilled with any number of emitters is the algorithm's fault.
    shares = {
        name: left_hz / hz
        for name, hz in taken_hz.items()
        if made_hz[name] <= (left_hz := network.attempt_rate_hz(name)) * check.SLACK < hz
    }
    for index, tree in enumerate(laned if shares else ()):
        share = min(shares.get(name, 1.0) for name in tree.path)
        rates_hz = tuple(share * hz for hz in tree.attempt_rates_hz)
        laned[index] = replace(tree, attempt_rates_hz=rates_hz)
    return laned


def _checked(entry: Entry, network: Network, offered: Tree, slowed: Tree) -> Tree | None:
    """None if it has been slowed, and only then breaks the limits on age or rate."""
    tree = check.assessed(network, slowed)
    if not (found := check.problems(network, tree)):
        return tree
    if slowed.attempt_rates_hz != offered.attempt_rates_hz and found.keys() <= check.SLOWNESS:
        return None
    raise _fault(entry, f"returned an infeasible tree: {'; '.join(found.values())}")


def checked_tree(entry: Entry, network: Network, demand: Demand, tree: object) -> Tree | None:
    """The tree with its demand, and with its predictions worked out again."""
    offered = _owned(entry, [demand], tree)
    return _checked(entry, network, offered, *_slowed(network, [offered]))


def checked_solution(
    entry: Entry, network: Network, demands: Sequence[Demand], solution: object
) -> Solution:
    """The solution without the trees that are too noisy for their demands."""
    if not isinstance(solution, Solution):
        raise _fault(entry, f"returned a {type(solution).__name__}, not a Solution")
    least, trees = {demand.id: demand.min_fidelity or 0 for demand in demands}, []
    offers = [_owned(entry, demands, tree) for tree in solution.trees]
    for offered, slowed in zip(offers, _slowed(network, offers), strict=True):
        if tree := _checked(entry, network, offered, slowed):
            network = network.after([tree])
            if tree.fidelity >= least[tree.demand] - 1e-6:
                trees.append(tree)
    return replace(solution, trees=trees)
