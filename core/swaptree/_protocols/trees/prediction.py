"""Predicts a pipelined tree, or a waiting tree that is not plain, by a sample."""

import math
from dataclasses import replace

from swaptree._model.tree import Tree, vertices
from swaptree._protocols import sampling
from swaptree._protocols.installation import Installation
from swaptree._protocols.rules import NEVER_S
from swaptree._protocols.trees import building
from swaptree._protocols.trees.queueing import Pipeline
from swaptree._protocols.trees.stages import rounds_of

# The sample of a plain pipelined tree aims for some work, within a range of delivered pairs, and
# never takes more than the most work. Saved plans repeat their predictions, so these cannot change.
FEWEST_PAIRS = 400
_MOST_PAIRS = 4000
_USUAL_LINK_PAIRS = 1e7
_MOST_LINK_PAIRS = 3e8


def is_plain(tree: Tree) -> bool:
    """Return whether a tree has none of the fields that the formulas know nothing of."""
    return (
        tree.lanes is None and tree.order is None and tree.cutoffs_s is None and tree.rounds is None
    )


def flow_hz(installation: Installation) -> float:
    """Return the most that the tree could give with unlimited buffers and no expiry."""
    tree = installation.tree
    links_hz = installation.link_rates_hz
    yields: list[float] = []  # For each vertex, the deliveries for each pair that it makes raw.
    most_hz = math.inf
    for vertex, rounds in zip(vertices(tree.leaf_depths), rounds_of(tree), strict=True):
        above = 1.0
        if vertex.parent >= 0:
            above = yields[vertex.parent] * installation.hardware.swap_success
        yields.append(above / 2 ** len(rounds))
        if vertex.is_link:
            most_hz = min(most_hz, links_hz[vertex.first] * yields[-1])
    if most_hz <= 1 / NEVER_S:
        return 0.0
    return min(most_hz, tree.max_rate_hz or math.inf)


def estimate(installation: Installation) -> tuple[float, float]:
    """Return a tree's rate and its largest expected age, without a sample.

    A tree that is not plain gets an upper bound on its rate and an age of 0. It is judged by what
    it delivers, since its cutoffs and its order decide how old its pairs become.
    """
    tree = installation.tree
    is_pipelined_link = tree.protocol == "pipelined" and len(tree.path) == 2
    if not is_plain(tree) or is_pipelined_link:
        return flow_hz(installation), 0.0
    waiting_hz, waiting_age_s = building.estimate(installation)
    if tree.buffers is None or not waiting_hz:
        return waiting_hz, waiting_age_s
    pipeline = Pipeline(installation, tree.buffers)
    return min(pipeline.rate_hz, tree.max_rate_hz or math.inf), pipeline.age_s()


def sampled(installation: Installation, pairs: int, seed: int) -> Tree:
    """Return the tree with the results of a run of about `pairs` pairs."""
    from swaptree._protocols.trees.compiled import CompiledTree

    most_hz = flow_hz(installation)
    if not most_hz:
        return installation.barren()
    running = CompiledTree(sampling.unnamed(installation, seed), 0.0)
    return sampling.sampled(installation, running, most_hz, pairs)


def plain_size(installation: Installation) -> float:
    """Return the number of pairs in a plan's sample of a plain tree."""
    success = installation.hardware.swap_success
    link_pairs_each = sum(success**-depth for depth in installation.tree.leaf_depths)
    usual = max(_USUAL_LINK_PAIRS / link_pairs_each, FEWEST_PAIRS)
    return min(usual, _MOST_PAIRS, _MOST_LINK_PAIRS / link_pairs_each)


def assessed(installation: Installation) -> Tree:
    """Return the tree with the predictions that a plan gives it."""
    return sampling.remembered(_assessed, installation)


def _assessed(installation: Installation) -> Tree:
    """Take a plan's sample. A plain tree runs for a time that its estimate sets."""
    from swaptree._protocols.trees.compiled import CompiledTree

    if not is_plain(installation.tree):
        return sampled(installation, sampling.PAIRS, 0)
    rate_hz, age_s = estimate(installation)
    if rate_hz == 0:
        return replace(installation.tree, rate_hz=0.0, age_s=age_s, secret_key_rate_hz=0.0)
    duration_s = plain_size(installation) / rate_hz
    running = CompiledTree(sampling.unnamed(installation, 0), 0.0)
    rows = running.advance(installation.lead_s + duration_s)
    return sampling.with_rows(installation, rows, len(rows) / duration_s, age_s)
