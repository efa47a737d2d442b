"""Gives each finite demand of a simulated run exactly the number of pairs that it asked for.

An engine runs its trees up to a horizon, and knows nothing of demands. So horizons are set ever
closer as a demand nears its count, and the few pairs past the count are dropped.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from swaptree._directing.progress import Progress
from swaptree._model.tree import Tree, rates_by_demand
from swaptree._protocols.compiled import Rows


def trimmed(
    finite: Mapping[str, Progress], trees: Sequence[Tree], delivered: dict[str, Rows]
) -> Iterator[Progress]:
    """Count one step's pairs, and drop from `delivered` those that came after a demand's last.

    Yields the new progress of each finite demand that got any.
    """
    trees_of: dict[str, list[str]] = {}
    for tree in trees:
        if tree.demand in finite and len(delivered.get(tree.id, ())):
            trees_of.setdefault(tree.demand, []).append(tree.id)
    for name, tree_ids in trees_of.items():
        yield _counted(finite[name], tree_ids, delivered)


def _counted(progress: Progress, tree_ids: Sequence[str], delivered: dict[str, Rows]) -> Progress:
    """Add the pairs of one demand's trees to its progress, and keep only the earliest it needs."""
    owed = (progress.demand.pairs or 0) - progress.pairs
    times_s = np.concatenate([delivered[name][:, 0] for name in tree_ids])
    if len(times_s) < owed:
        return replace(progress, pairs=progress.pairs + len(times_s))

    earliest = np.argsort(times_s, kind="stable")[:owed]
    tree_of_pair = np.repeat(range(len(tree_ids)), [len(delivered[name]) for name in tree_ids])
    kept_counts = np.bincount(tree_of_pair[earliest], minlength=len(tree_ids))
    for name, count in zip(tree_ids, kept_counts, strict=True):
        delivered[name] = delivered[name][:count]
    if not owed:
        return progress
    return replace(progress, pairs=progress.pairs + owed, done_s=float(times_s[earliest[-1]]))


def next_check_s(live: Iterable[Progress], trees: Sequence[Tree], now_s: float) -> float:
    """Return the model time at which the director should next look at these demands.

    That is halfway to each one's predicted last pair, so the last check comes within about the time
    of one pair after it. No engine's own step size enters here, so all engines agree.
    """
    rates_hz = rates_by_demand(trees)
    check_s = math.inf
    for each in live:
        rate_hz = rates_hz[each.demand.id]
        if each.demand.pairs and rate_hz:
            ahead_s = each.reservation(now_s).pairs / rate_hz / 2
            # Time must move on, even if `ahead_s` is lost in rounding.
            check_s = min(check_s, math.nextafter(now_s + ahead_s, math.inf))
        if each.admitted and each.due_s is not None:
            check_s = min(check_s, each.due_s)
    return check_s
