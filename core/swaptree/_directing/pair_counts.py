"""Giving the finite demands of a run exactly their counts."""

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
    """Count these pairs, and drop from `delivered` those that came after a demand's last."""
    own: dict[str, list[str]] = {}
    for tree in trees:
        if tree.demand in finite and len(delivered.get(tree.id, ())):
            own.setdefault(tree.demand, []).append(tree.id)
    for name, names in own.items():
        progress = finite[name]
        room, done_s = (progress.demand.pairs or 0) - progress.pairs, progress.done_s
        times = np.concatenate([delivered[tree][:, 0] for tree in names])
        if len(times) >= room:
            first = np.argsort(times, kind="stable")[:room]
            owners = np.repeat(range(len(names)), [len(delivered[tree]) for tree in names])
            counts = np.bincount(owners[first], minlength=len(names))
            for owner, count in zip(names, counts, strict=True):
                delivered[owner] = delivered[owner][:count]
            done_s = float(times[first[-1]]) if room else done_s
        yield replace(progress, pairs=progress.pairs + min(room, len(times)), done_s=done_s)


def next_check_s(live: Iterable[Progress], trees: Sequence[Tree], now_s: float) -> float:
    """When to look at them again. No engine's stride affects that, so all engines agree.

    Halving the way to each count finds it within about the time of one pair.
    """
    rates, check_s = rates_by_demand(trees), math.inf
    for each in live:
        if each.demand.pairs and (rate_hz := rates[each.demand.id]):
            ahead_s = each.promise(now_s).pairs / rate_hz / 2
            check_s = min(check_s, math.nextafter(now_s + ahead_s, math.inf))
        if each.admitted and each.due_s is not None:
            check_s = min(check_s, each.due_s)
    return check_s
