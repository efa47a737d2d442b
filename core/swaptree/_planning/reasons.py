"""Why a demand got nothing, found by planning it alone.

It is planned with every obstacle lifted, and they are then put back one at a time. Those that must
stay lifted are the reason, so lifting all that it names does serve the demand.
"""

import collections
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

from swaptree._errors import InputError
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._network import check
from swaptree._network.network import Network, along, altered
from swaptree._planning.targets import Find, TreeFinder

_AMPLE_MEMORIES = 128
_LONG_KM = 30  # Past this a link loses enough light for repeaters to be worth suggesting.
_LIMITS = {
    "memories": ("no memory", "raise its memories"),
    "max_links": ("too many links", "raise that limit"),
    "max_age_s": ("too old", "raise that limit"),
    "min_rate_hz": ("too slow", "lower that limit"),
}


class Judge(NamedTuple):
    """`find` is quick. `search(network, demand, keyed)` is for an algorithm that can do more."""

    find: Find
    search: Callable[[Network, Demand, bool], Tree | None] | None
    keyed: bool

    def tree(self, network: Network, demand: Demand, keyed: bool) -> Tree | None:
        tree = TreeFinder(self.find).tree(network, demand)
        if tree and (demand.max_rate_hz or math.inf) >= network.limits.min_rate_hz:  # noqa: SIM102
            if tree.secret_key_rate_hz or not keyed:
                return tree
        return self.search(network, demand, keyed) if self.search else None


def explain(network: Network, demand: Demand, judge: Judge, crowded: str | None) -> str:
    """`crowded` is the advice if only other demands keep it out, and None if there are none."""
    if (path := _fewest_links(network, demand)) is None:
        return (
            f"no path joins {demand.source} and {demand.destination}: "
            "add or restore a link or a node between them"
        )
    try:
        if crowded and judge.tree(network, demand, judge.keyed):
            taken = f"other demands take the attempts or memories that it needs: {crowded}"
            return f"crowded out: {taken}" if judge.keyed else taken  # As stored plans have it.
        reason = _obstacles(network, demand, judge, path)
    except InputError as refusal:
        return f"the algorithm gives no tree, and refuses to search further: {refusal}"
    if not judge.search and ("too noisy:" in reason or "too old:" in reason):
        reason += "; or try --algorithm tuned, which adds cutoffs and purification"
    return reason


def _lifted(network: Network, demand: Demand, kinds: Collection[str]) -> tuple[Network, Demand]:
    wider = {"max_links": len(network.nodes), "max_age_s": 1e90, "min_rate_hz": 0.0}
    limits = replace(network.limits, **{k: value for k, value in wider.items() if k in kinds})  # type: ignore[arg-type]
    ample = {
        name: (network.attempt_rate_hz(name), max(network.memories(name), _AMPLE_MEMORIES))
        for name in (network.nodes if "memories" in kinds else ())
    }
    demand = replace(demand, min_fidelity=None) if "min_fidelity" in kinds else demand
    return altered(network, limits=limits, capacities=ample), demand


def _obstacles(network: Network, demand: Demand, judge: Judge, path: list[str]) -> str:
    kinds = ["key"] * judge.keyed + ["min_fidelity"] * bool(demand.min_fidelity) + [*_LIMITS]
    if not (tree := judge.tree(*_lifted(network, demand, kinds), False)):
        advice = _repeaters(network, path) or "; check that no success or capacity on the way is 0"
        return f"the algorithm finds no tree that makes pairs, even with the limits lifted{advice}"
    if judge.search:  # It is slow, so it gets one route.
        network = along(network, tree.path)
    for kind in list(kinds):
        rest = [other for other in kinds if other != kind]
        if found := judge.tree(*_lifted(network, demand, rest), judge.keyed and "key" not in rest):
            kinds, tree = rest, found
    if not kinds:
        return "the algorithm missed a tree that exists: try another, or raise its effort"
    problems = check.problems(network, tree)
    causes = [
        _limit(network, demand, kind, problems.get(kind))
        if kind in _LIMITS
        else _noise(*_lifted(network, demand, {*kinds} - {kind}), kind, judge, tree)
        for kind in kinds
    ]
    slow = not check.SLOWNESS.isdisjoint(kinds)
    return "; and ".join(causes) + (_repeaters(network, list(tree.path)) if slow else "")


def _limit(network: Network, demand: Demand, kind: str, problem: str | None) -> str:
    heading, advice = _LIMITS[kind]
    if kind == "min_rate_hz" and (demand.max_rate_hz or math.inf) < network.limits.min_rate_hz:
        problem = f"max_rate_hz is below limits.min_rate_hz, {network.limits.min_rate_hz:g}"
    elif problem:
        problem = f"in the best tree, {problem}"
    elif kind == "memories":
        problem = "a node on its route has too few"
    else:
        problem = f"no tree was found within limits.{kind} of {getattr(network.limits, kind):g}"
    return f"{heading}: {problem}; {advice}"


def _noise(network: Network, demand: Demand, kind: str, judge: Judge, tree: Tree) -> str:
    if kind == "key":
        return "too noisy: no design gives it a secret key; improve the links or memories"
    best = max(each.fidelity for each in (tree, *TreeFinder(judge.find).others(network, demand)))
    found = f"the best fidelity found is {math.floor(best * 1e4) / 1e4:.4f}"
    return (
        f"too noisy: {'no design reaches it' if judge.search else found}; "
        f"lower min_fidelity from {demand.min_fidelity:g}, or improve the links or memories"
    )


def _fewest_links(network: Network, demand: Demand) -> list[str] | None:
    previous, queue = {demand.destination: ""}, collections.deque([demand.destination])
    while queue and demand.source not in previous:
        name = queue.popleft()
        for neighbour in network.neighbours(name):
            if neighbour not in previous:
                previous[neighbour] = name
                queue.append(neighbour)
    if demand.source not in previous:
        return None
    path = [demand.source]
    while path[-1] != demand.destination:
        path.append(previous[path[-1]])
    return path


def _repeaters(network: Network, path: list[str]) -> str:
    longest_km = max(link.length_km or 0 for link in network.links_on(path))
    if longest_km <= _LONG_KM:
        return ""
    return f"; a link of {longest_km:.0f} km is long, so add repeaters with max_span_km, such as 20"
