"""Predicting a tree by a sample, where no formula holds."""

import math
from dataclasses import replace

from swaptree._model.tree import Tree, vertices
from swaptree._protocols import sampling
from swaptree._protocols.installation import Installation
from swaptree._protocols.rules import NEVER_S
from swaptree._protocols.trees import building
from swaptree._protocols.trees.queueing import Pipeline
from swaptree._protocols.trees.stages import rounds_of

PAIRS = (400, 4000)  # The fewest and most pairs in the sample of a plain pipelined tree.
_LINK_PAIRS = (1e7, 3e8)  # The work that it aims for, and the most that it may take.


def is_plain(tree: Tree) -> bool:
    """Whether it has none of the fields that the formulas know nothing of."""
    return (tree.lanes, tree.order, tree.cutoffs_s, tree.rounds) == (None,) * 4


def flow_hz(installation: Installation) -> float:
    """The most that unlimited buffers could give."""
    shape, rounds, links_hz = (
        vertices(installation.tree.leaf_depths),
        rounds_of(installation.tree),
        installation.link_rates_hz,
    )
    yields: list[float] = []
    for vertex, fed in zip(shape, rounds, strict=True):
        above = yields[vertex.parent] * installation.hardware.swap_success if yields else 1.0
        yields.append(above / 2 ** len(fed))
    flow = min(links_hz[v.first] * y for v, y in zip(shape, yields, strict=True) if v.left < 0)
    return min(flow, installation.tree.max_rate_hz or math.inf) if flow > 1 / NEVER_S else 0.0


def estimate(installation: Installation) -> tuple[float, float]:
    """A tree that is not plain is judged by what it delivers, and has no expected age."""
    tree = installation.tree
    if not is_plain(tree) or (tree.protocol == "pipelined" and len(tree.path) == 2):
        return flow_hz(installation), 0.0
    figures = building.estimate(installation)
    if tree.buffers is None or not figures[0]:
        return figures
    pipeline = Pipeline(installation, tree.buffers)
    return min(pipeline.rate_hz, tree.max_rate_hz or math.inf), pipeline.age_s()


def sampled(installation: Installation, pairs: int, seed: int) -> Tree:
    from swaptree._protocols.trees.compiled import CompiledTree

    if not (most_hz := flow_hz(installation)):
        return installation.predicted(0.0, 0.0, (0, 0))
    return sampling.sampled(
        installation.tree, CompiledTree(sampling.unnamed(installation, seed), 0.0), most_hz, pairs
    )


def plain_size(installation: Installation) -> float:
    work = sum(
        installation.hardware.swap_success**-depth for depth in installation.tree.leaf_depths
    )
    return min(max(_LINK_PAIRS[0] / work, PAIRS[0]), PAIRS[1], _LINK_PAIRS[1] / work)


def assessed(installation: Installation) -> Tree:
    """A plan's own sample. A plain tree's length follows its estimate, as in saved plans."""
    return sampling.remembered(_assessed, installation)


def _assessed(installation: Installation) -> Tree:
    from swaptree._protocols.trees.compiled import CompiledTree

    if not is_plain(installation.tree):
        return sampled(installation, sampling.PAIRS, 0)
    rate_hz, age_s = estimate(installation)
    if rate_hz == 0:
        return replace(installation.tree, rate_hz=0.0, age_s=age_s, secret_key_rate_hz=0.0)
    duration_s = plain_size(installation) / rate_hz
    rows = CompiledTree(sampling.unnamed(installation, 0), 0.0).advance(duration_s)
    return sampling.with_rows(installation.tree, rows, len(rows) / duration_s, age_s)
