"""Predicts a plan's trees for many draws of the uncertain parameters.

A draw takes each uncertain parameter from a normal distribution that is cut to the parameter's
range. The draws are a Latin hypercube: each parameter takes each of its quantiles exactly once, in
an order of its own. That gives a percentile far more exactly than as many independent draws would.

The trees keep their routes, shapes, buffers and cutoffs. Their attempt rates are fitted again,
because a draw may change what the nodes can do. Each tree keeps the share of its nodes that the
plan gave it. All samples have one seed, so that draws differ by their parameters and not by luck.
"""

import collections
import math
import random
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from statistics import NormalDist

from swaptree._model.parameters import PARAMETERS
from swaptree._model.tree import Tree
from swaptree._network import check
from swaptree._network.network import Network
from swaptree._planning import advice
from swaptree._planning.plans import Plan
from swaptree._protocols.installation import installation_of
from swaptree._protocols.sharing import lane_rate_hz
from swaptree._protocols.table import rules_of
from swaptree._scenario import uncertain
from swaptree._scenario.layout import Layout
from swaptree._scenario.loading import error_prefix
from swaptree._studies.tuning import UNSEEN_SEED, SampleSize

# With this many, the 5th percentile lies between the tenth draw and the eleventh.
DRAWS = 200
# A sample of this size gives a rate to between 1% and 3%, and takes some tens of milliseconds.
_SAMPLE = SampleSize(work=4e5, least=1000, most=10_000)

Shares = Mapping[str, float]  # The share of each node's attempts that one tree may use.


def drawn_values(layout: Layout) -> list[dict[str, float]]:
    """Return the value of each uncertain parameter in each draw."""
    draws: list[dict[str, float]] = [{} for _ in range(DRAWS)]
    for name, deviation in layout.deviations.items():
        bounds = PARAMETERS[name].bounds
        least = bounds.get("ge", bounds.get("gt", -math.inf))
        most = bounds.get("le", bounds.get("lt", math.inf))
        values = _quantiles(uncertain.central_value(layout, name), deviation, least, most)
        random.Random(name).shuffle(values)
        for draw, value in zip(draws, values, strict=True):
            draw[name] = value
    return draws


def _quantiles(mean: float, deviation: float, least: float, most: float) -> list[float]:
    """Return evenly spaced quantiles of a normal distribution that is cut to a range."""
    levels = [(index + 0.5) / DRAWS for index in range(DRAWS)]
    if deviation > 1e6 * (most - least):  # Over so narrow a range the distribution is flat.
        return [least + level * (most - least) for level in levels]
    normal = NormalDist(mean, deviation)
    below = normal.cdf(least)
    within = normal.cdf(most) - below
    return [normal.inv_cdf(below + level * within) for level in levels]


def drawn_trees(plan: Plan, trees: Sequence[Tree], pool: Executor) -> list[list[Tree]]:
    """Return some of a plan's trees with their predictions, once for each draw."""
    central = plan.scenario.network
    layout = plan.scenario._layout
    shares = _shares(central, plan.trees, trees)
    sizes = [_SAMPLE.pairs_for(central, tree) for tree in trees]

    # The loss of a spliced link is worked out from its fibres, so the draw comes before splicing.
    paths = [tree.path for tree in trees]
    if not layout.passive:
        layout = layout.along(paths)

    def predicted(values: Mapping[str, float]) -> list[Tree]:
        drawn = uncertain.with_values(layout, values).spliced().along(paths)
        with error_prefix(f"{plan.scenario.name}: a draw of the uncertain parameters"):
            network = drawn.network(central.limits)
        found = []
        for tree, share, pairs in zip(trees, shares, sizes, strict=True):
            found.append(_predicted(network, _refitted(central, network, tree, share), pairs))
        return found

    return list(pool.map(predicted, drawn_values(layout)))


def _shares(network: Network, all_trees: Sequence[Tree], trees: Sequence[Tree]) -> list[Shares]:
    """Share each node out between all the trees that use it, in proportion to what they take."""
    used_hz: dict[str, float] = collections.defaultdict(float)
    for tree in all_trees:
        for name, (attempts_hz, _) in network.taken_by(tree).items():
            used_hz[name] += attempts_hz
    shares: list[Shares] = []
    for tree in trees:
        taken = network.taken_by(tree)
        shares.append({name: taken[name][0] / used_hz[name] for name in tree.path})
    return shares


def _refitted(central: Network, drawn: Network, tree: Tree, share: Shares) -> Tree:
    """Return the tree with attempts that are as near their limits as those of the plan were."""
    most_before_hz = _most_attempts_hz(_with_share(central, tree, share), tree)
    most_after_hz = _most_attempts_hz(_with_share(drawn, tree, share), tree)
    links = zip(tree.attempt_rates_hz, most_before_hz, most_after_hz, strict=True)
    rates_hz = [planned_hz / before_hz * after_hz for planned_hz, before_hz, after_hz in links]
    return replace(tree, attempt_rates_hz=tuple(rates_hz))


def _with_share(network: Network, tree: Tree, share: Shares) -> Network:
    """Return a tree's path, with only its share of each node's attempts."""
    has = {
        name: (network.attempt_rate_hz(name) * share[name], network.memories(name))
        for name in tree.path
    }
    return network.part(has, network.links_on(tree.path))


def _most_attempts_hz(network: Network, tree: Tree) -> Sequence[float]:
    """Return how fast each link could attempt, if all were sped up until something is full."""
    # A throttled tree's links must keep pace with each other, so the whole tree is timed again.
    if fastest := rules_of(tree).fastest(network, tree, tree.leaf_depths):
        return fastest.attempt_rates_hz
    taken = network.taken_by(tree)
    room = [network.attempt_rate_hz(name) / taken[name][0] for name in tree.path]
    busy_s = network.busy_on(tree.path, tree.measure)
    lanes = rules_of(tree).lanes(tree)
    most_hz = []
    for link, rate_hz in enumerate(tree.attempt_rates_hz):
        by_nodes_hz = rate_hz * min(room[link], room[link + 1])
        most_hz.append(min(by_nodes_hz, lanes[link] * lane_rate_hz(busy_s[link])))
    return most_hz


def _predicted(network: Network, tree: Tree, pairs: int) -> Tree:
    """Return a tree with the predictions that a plan would give it, from a shorter sample."""
    rules = rules_of(tree)
    if rules.is_sampled(tree):
        return rules.sampled(installation_of(network, tree), pairs, UNSEEN_SEED)
    (checked,) = advice.with_samples(network, [check.predicted(network, tree)])
    return checked
