"""Predicting a tree by running its compiled form."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from swaptree._model.tree import Tree, at_rate, with_predictions
from swaptree._protocols.installation import Installation

if TYPE_CHECKING:
    from swaptree._protocols.compiled import Compiled, Rows

PAIRS = 20_000  # For a plan's predictions, which are then good to about 1%.
_WORK = 1500  # The link pairs that a sample may make for each pair that it aims for.
_WARM_UP = 0.1  # The share of pairs left out, because buffers start empty.


def unnamed(installation: Installation, seed: int) -> Installation:
    """A prediction must not depend on the tree's id, which keys its streams."""
    return replace(installation, tree=replace(installation.tree, id=""), seed=seed)


def remembered(assess: Callable[[Installation], Tree], installation: Installation) -> Tree:
    """`assess(installation)`, whatever its tree is called and was predicted to give before."""
    blank = with_predictions(replace(installation.tree, id="", demand=""), 0.0, 0.0, 0.0, 0.0, 0.0)
    found = _remembered(assess, replace(installation, tree=blank))
    return replace(found, id=installation.tree.id, demand=installation.tree.demand)


@functools.lru_cache(maxsize=512)  # An algorithm asks, then the planner, then each re-plan.
def _remembered(assess: Callable[[Installation], Tree], installation: Installation) -> Tree:
    return assess(installation)


def with_rows(tree: Tree, rows: Rows, rate_hz: float, age_s: float) -> Tree:
    fidelity, bit, phase = rows[:, 1:].mean(axis=0).tolist() if len(rows) else (0.25, 0.5, 0.5)
    tree = with_predictions(tree, rate_hz, age_s, 1 - 2 * bit, 1 - 2 * phase, fidelity)
    tree = replace(tree, _sampled_pairs=len(rows))
    return at_rate(tree, min(rate_hz, tree.max_rate_hz or math.inf))


def sampled(tree: Tree, running: Compiled, most_hz: float, pairs: int, share: float = 1.0) -> Tree:
    """`tree` with the figures of about `pairs` pairs, or of fewer if they cost too much.

    `running` gives at most about `most_hz` rows a second, of which `share` count toward the rate.
    """
    import numpy as np

    chunks, count, growth = [], 0, 1.0
    horizon_s = min(pairs, 30) / most_hz
    for _ in range(40):
        horizon_s *= growth
        chunks.append(running.advance(horizon_s))
        count += len(chunks[-1])
        growth = min(pairs / (count or 1), _WORK * pairs / (running.link_pairs or 1))
        if growth < 1.15:
            break
        growth = min(growth, 8 + count)
    rows = np.concatenate(chunks)
    skipped = int(_WARM_UP * count)
    span_s = horizon_s - (float(rows[skipped - 1, 0]) if skipped else 0.0)
    rate_hz = share * (count - skipped) / span_s
    return with_rows(tree, rows[skipped:], rate_hz, running.aged_s / (count or 1))
