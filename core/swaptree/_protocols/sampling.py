"""Predicts a tree by running its kernel for a short while, where no formula holds."""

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

PAIRS = 20_000  # The size of the sample behind a plan's predictions, which are then good to 1%.

# A sample ends early once it has made this many link pairs for each pair that it aims for. So a
# tree that wastes nearly all its pairs takes a bounded time.
_MOST_LINK_PAIRS_EACH = 1500
_WARM_UP = 0.1  # This share of the pairs is left out, because buffers start empty.

# The rate is not known beforehand, so the horizon grows in steps. The first would give at most
# this many pairs. The sample is long enough once it would have to grow by less than the factor.
_FIRST_PAIRS = 30
_LONG_ENOUGH = 1.15
_MOST_STEPS = 40
_BLIND_GROWTH = 8  # With no pair yet to judge by, a step makes the horizon this much longer.


def unnamed(installation: Installation, seed: int) -> Installation:
    """Return the installation for a sample. A tree's id keys its streams, and must not count."""
    return replace(installation, tree=replace(installation.tree, id=""), seed=seed)


def remembered(assess: Callable[[Installation], Tree], installation: Installation) -> Tree:
    """Return `assess(installation)`, from a cache that ignores ids and earlier predictions."""
    nameless = replace(installation.tree, id="", demand="")
    blank = with_predictions(nameless, installation.hardware.qkd, 0.0, 0.0, 0.0, 0.0, 0.0)
    found = _remembered(assess, replace(installation, tree=blank))
    return replace(found, id=installation.tree.id, demand=installation.tree.demand)


@functools.lru_cache(maxsize=512)  # An algorithm asks, then the planner, then each re-plan.
def _remembered(assess: Callable[[Installation], Tree], installation: Installation) -> Tree:
    return assess(installation)


def with_rows(installation: Installation, rows: Rows, rate_hz: float, age_s: float) -> Tree:
    """Return the tree with this rate and age, and with the mean quality of these sampled pairs."""
    means = [0.25, 0.5, 0.5]  # With no pairs, the prediction is the maximally mixed state.
    if len(rows):
        means = rows[:, 1:].mean(axis=0).tolist()
    fidelity, bit_error, phase_error = means
    zz = 1 - 2 * bit_error
    xx = 1 - 2 * phase_error
    qkd = installation.hardware.qkd
    tree = with_predictions(installation.tree, qkd, rate_hz, age_s, zz, xx, fidelity)
    tree = replace(tree, _sampled_pairs=len(rows))
    return at_rate(tree, min(rate_hz, tree.max_rate_hz or math.inf))


def sampled(
    installation: Installation, running: Compiled, most_hz: float, pairs: int, share: float = 1.0
) -> Tree:
    """Return the tree with the results of about `pairs` pairs, or of fewer if they cost too much.

    Args:
        installation: The tree to predict, with its hardware.
        running: Its kernel, which starts at the model time 0.
        most_hz: About the most rows a second that the kernel can give.
        pairs: The number of rows to aim for.
        share: The share of the rows that count towards the rate.
    """
    import numpy as np

    chunks = []
    count = 0
    horizon_s = min(pairs, _FIRST_PAIRS) / most_hz
    growth = 1.0
    for _ in range(_MOST_STEPS):
        horizon_s *= growth
        chunks.append(running.advance(installation.lead_s + horizon_s))
        count += len(chunks[-1])
        for_pairs = pairs / (count or 1)
        for_work = _MOST_LINK_PAIRS_EACH * pairs / (running.link_pairs or 1)
        growth = min(for_pairs, for_work)
        if growth < _LONG_ENOUGH:
            break
        growth = min(growth, _BLIND_GROWTH + count)  # A few pairs tell the rate only roughly.

    rows = np.concatenate(chunks)
    skipped = int(_WARM_UP * count)
    start_s = 0.0
    if skipped:
        start_s = float(rows[skipped - 1, 0]) - installation.lead_s
    rate_hz = share * (count - skipped) / (horizon_s - start_s)
    return with_rows(installation, rows[skipped:], rate_hz, running.aged_s / (count or 1))
