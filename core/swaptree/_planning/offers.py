"""Checking what an algorithm returns, and blaming its plugin for what is wrong."""

from collections.abc import Sequence
from dataclasses import replace

from swaptree._errors import PluginError
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._network import check
from swaptree._network.network import Network
from swaptree._plugins.hooks import Solution
from swaptree._plugins.registry import Entry
from swaptree._protocols.sharing import within_light
from swaptree._protocols.table import rules_of


def _fault(entry: Entry, what: str) -> PluginError:
    return PluginError(f"algorithm {entry.name!r} of plugin {entry.plugin} {what}")


def checked_tree(entry: Entry, network: Network, demands: Sequence[Demand], tree: object) -> Tree:
    """The tree with its demand, and with its predictions worked out again."""
    if not isinstance(tree, Tree):
        raise _fault(entry, f"returned a {type(tree).__name__}, not a Tree")
    ends = (tree.source, tree.destination)
    owners = [d.id for d in demands if (d.source, d.destination) == ends]
    if not owners:
        raise _fault(entry, f"returned a tree from {ends[0]} to {ends[1]}, which nobody asked for")
    tree = check.frozen(replace(tree, demand=tree.demand if tree.demand in owners else owners[0]))
    if not check.malformed(network, tree):  # An algorithm need know nothing of light.
        lanes = rules_of(tree).lanes(tree)
        rates_hz = within_light(network, tree.path, tree.attempt_rates_hz, lanes)
        tree = check.assessed(network, replace(tree, attempt_rates_hz=rates_hz))
    if found := check.problems(network, tree):
        raise _fault(entry, f"returned an infeasible tree: {'; '.join(found.values())}")
    return tree


def checked_solution(
    entry: Entry, network: Network, demands: Sequence[Demand], solution: object
) -> Solution:
    """The solution without the trees that are too noisy for their demands."""
    if not isinstance(solution, Solution):
        raise _fault(entry, f"returned a {type(solution).__name__}, not a Solution")
    least, trees = {demand.id: demand.min_fidelity or 0 for demand in demands}, []
    for offered in solution.trees:
        tree = checked_tree(entry, network, demands, offered)
        network = network.after([tree])
        if tree.fidelity >= least[tree.demand] - 1e-6:
            trees.append(tree)
    return replace(solution, trees=trees)
