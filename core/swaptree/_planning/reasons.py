"""Finds out why a demand got nothing, by planning it alone.

An *obstacle* is something that the user could change: a limit, the number of memories, the demand's
`min_fidelity`, or the wish for secret key. The demand is first planned with every obstacle lifted.
They are then put back one at a time, and each stays back if there is still a tree. Those that must
stay lifted are the reason. So a user who changes all that the reason names does get a tree.

A reason is a `Note` of one of these kinds: "no_path", "crowded_out", "refused", "no_tree",
"missed_tree", or "obstacles", whose field `obstacles` names them.
"""

import collections
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from swaptree._errors import InputError
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._network import check
from swaptree._network.network import Network, along, altered
from swaptree._notes import Note
from swaptree._planning.targets import Find, TreeFinder

# These stand for "no limit". A search with buffers takes longer the more memories it has to try.
_AMPLE_MEMORIES = 128
_AMPLE_AGE_S = 1e90

_LONG_KM = 30  # Past this a link loses enough light for repeaters to be worth suggesting.

# For each obstacle that is a limit: the words that its reason starts with, and the advice.
_LIMITS = {
    "memories": ("no memory", "raise its memories"),
    "max_links": ("too many links", "raise that limit"),
    "max_age_s": ("too old", "raise that limit"),
    "min_rate_hz": ("too slow", "lower that limit"),
}
_CUTOFFS_MAY_HELP = frozenset(("key", "min_fidelity", "max_age_s"))


class Probe(NamedTuple):
    """The means to find out whether a demand could have a tree on some network.

    Attributes:
        find: A quick search, which is tried first.
        search: For an algorithm that can do more than `find`, its own slower search. It takes the
            network, the demand, and whether the tree must give secret key.
        for_key: Whether the plan's objective counts secret key.
    """

    find: Find
    search: Callable[[Network, Demand, bool], Tree | None] | None
    for_key: bool

    def tree(self, network: Network, demand: Demand, for_key: bool) -> Tree | None:
        """Return a tree that serves the demand, and that gives key if `for_key`, or None."""
        tree = TreeFinder(self.find).tree(network, demand)
        if (
            tree
            and not _wants_too_few(network, demand)
            and (tree.secret_key_rate_hz or not for_key)
        ):
            return tree
        if self.search:
            return self.search(network, demand, for_key)
        return None


def _wants_too_few(network: Network, demand: Demand) -> bool:
    return (demand.max_rate_hz or math.inf) < network.limits.min_rate_hz


def explain(network: Network, demand: Demand, probe: Probe, advice_if_crowded: str | None) -> Note:
    """Return why a demand got no tree on this network, and what to change.

    `advice_if_crowded` is for the case that only other demands keep it out. It is None if there are
    no others.
    """
    path = _fewest_links(network, demand)
    if path is None:
        return Note(
            f"no path joins {demand.source} and {demand.destination}: "
            "add or restore a link or a node between them",
            "no_path",
        )
    try:
        if advice_if_crowded and probe.tree(network, demand, probe.for_key):
            text = f"other demands take the attempts or memories that it needs: {advice_if_crowded}"
            if probe.for_key:  # Stored plans for pairs have this reason with no heading.
                text = f"crowded out: {text}"
            return Note(text, "crowded_out")
        return _explain_alone(network, demand, probe, path)
    except InputError as refusal:
        text = f"the algorithm gives no tree, and refuses to search further: {refusal}"
        return Note(text, "refused")


def _lifted(network: Network, demand: Demand, obstacles: Collection[str]) -> tuple[Network, Demand]:
    """Return the network and the demand as they would be without these obstacles."""
    limits = network.limits
    if "max_links" in obstacles:
        limits = replace(limits, max_links=len(network.nodes))
    if "max_age_s" in obstacles:
        limits = replace(limits, max_age_s=_AMPLE_AGE_S)
    if "min_rate_hz" in obstacles:
        limits = replace(limits, min_rate_hz=0.0)
    capacities = {}
    if "memories" in obstacles:
        for name in network.nodes:
            memories = max(network.memories(name), _AMPLE_MEMORIES)
            capacities[name] = (network.attempt_rate_hz(name), memories)
    if "min_fidelity" in obstacles:
        demand = replace(demand, min_fidelity=None)
    return altered(network, limits=limits, capacities=capacities), demand


def _explain_alone(network: Network, demand: Demand, probe: Probe, path: Sequence[str]) -> Note:
    """Return the reason of a demand that gets no tree even with the network to itself."""
    lifted = []
    if probe.for_key:
        lifted.append("key")
    if demand.min_fidelity:
        lifted.append("min_fidelity")
    lifted += _LIMITS
    tree = probe.tree(*_lifted(network, demand, lifted), for_key=False)
    if not tree:
        advice = _suggest_repeaters(network, path)
        advice = advice or "; check that no success or capacity on the way is 0"
        text = f"the algorithm finds no tree that makes pairs, even with the limits lifted{advice}"
        return Note(text, "no_tree")

    if probe.search:  # That search is slow, so it gets only one route.
        network = along(network, tree.path)
    for obstacle in list(lifted):
        others = [other for other in lifted if other != obstacle]
        for_key = probe.for_key and "key" not in others
        if found := probe.tree(*_lifted(network, demand, others), for_key):
            lifted = others
            tree = found
    if not lifted:
        text = "the algorithm missed a tree that exists: try another, or raise its effort"
        return Note(text, "missed_tree")
    return _name_obstacles(network, demand, probe, lifted, tree)


def _name_obstacles(
    network: Network, demand: Demand, probe: Probe, obstacles: Sequence[str], tree: Tree
) -> Note:
    """Word the obstacles. `tree` is the one that the demand gets with all of them lifted."""
    problems = check.problems(network, tree)
    causes = []
    for obstacle in obstacles:
        if obstacle == "key":
            cause = "too noisy: no design gives it a secret key; improve the links or memories"
            if network.hardware.qkd.block_s:
                cause += ", or raise qkd.block_s, since a block may hold too few pairs"
            causes.append(cause)
        elif obstacle == "min_fidelity":
            others = set(obstacles) - {obstacle}
            causes.append(_word_fidelity(*_lifted(network, demand, others), probe, tree))
        else:
            causes.append(_word_limit(network, demand, obstacle, problems.get(obstacle)))
    text = "; and ".join(causes)
    if not check.SLOWNESS.isdisjoint(obstacles):
        text += _suggest_repeaters(network, tree.path)
    if not probe.search and not _CUTOFFS_MAY_HELP.isdisjoint(obstacles):
        text += "; or try --algorithm tuned, which adds cutoffs and purification"
    return Note(text, "obstacles", obstacles=tuple(obstacles))


def _word_limit(network: Network, demand: Demand, limit: str, problem: str | None) -> str:
    """Word a limit as an obstacle. `problem` is how the best tree breaks it, if it does."""
    heading, advice = _LIMITS[limit]
    if limit == "min_rate_hz" and _wants_too_few(network, demand):
        problem = f"max_rate_hz is below limits.min_rate_hz, {network.limits.min_rate_hz:g}"
    elif problem:
        problem = f"in the best tree, {problem}"
    elif limit == "memories":
        problem = "a node on its route has too few"
    else:
        problem = f"no tree was found within limits.{limit} of {getattr(network.limits, limit):g}"
    return f"{heading}: {problem}; {advice}"


def _word_fidelity(network: Network, demand: Demand, probe: Probe, tree: Tree) -> str:
    """Word `min_fidelity` as an obstacle, with the best fidelity that could be asked for."""
    if probe.search:
        found = "no design reaches it"
    else:
        trees = [tree, *TreeFinder(probe.find).quiet_trees(network, demand)]
        best = max(each.fidelity for each in trees)
        # It is rounded down, so that a user who asks for this fidelity gets a tree.
        found = f"the best fidelity found is {math.floor(best * 1e4) / 1e4:.4f}"
    return (
        f"too noisy: {found}; "
        f"lower min_fidelity from {demand.min_fidelity:g}, or improve the links or memories"
    )


def _fewest_links(network: Network, demand: Demand) -> list[str] | None:
    """Return a path of the fewest links by breadth-first search, or None if there is none."""
    towards_destination = {demand.destination: ""}
    queue = collections.deque([demand.destination])
    while queue and demand.source not in towards_destination:
        name = queue.popleft()
        for neighbour in network.neighbours(name):
            if neighbour not in towards_destination:
                towards_destination[neighbour] = name
                queue.append(neighbour)
    if demand.source not in towards_destination:
        return None
    path = [demand.source]
    while path[-1] != demand.destination:
        path.append(towards_destination[path[-1]])
    return path


def _suggest_repeaters(network: Network, path: Sequence[str]) -> str:
    """Return advice to add to a reason. It is empty unless the path has a long link."""
    longest_km = max(link.length_km or 0 for link in network.links_on(path))
    if longest_km <= _LONG_KM:
        return ""
    return f"; a link of {longest_km:.0f} km is long, so add repeaters with max_span_km, such as 20"
