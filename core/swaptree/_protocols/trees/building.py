"""Making waiting trees at a given speed, with their predictions."""

import math
from collections.abc import Sequence
from dataclasses import replace

from swaptree._errors import InputError
from swaptree._model.tree import Tree, attempts_by_node, outline
from swaptree._protocols.installation import Installation, installation
from swaptree._protocols.room import Room
from swaptree._protocols.rules import NEVER_S
from swaptree._protocols.trees import fidelity, formulas
from swaptree._protocols.trees.queueing import Pipeline


def estimate(job: Installation) -> tuple[float, float]:
    """What the formulas give for a tree's rate and age. For a pipelined one they are rough."""
    hardware, tree, rates_hz = job.hardware, job.tree, job.link_rates_hz
    latency_s = formulas.root_latency(hardware, tree.leaf_depths, rates_hz)
    if latency_s > NEVER_S:
        return 0.0, math.inf
    if tree.buffers is not None:
        pipeline = Pipeline(hardware, tree.leaf_depths, rates_hz, tree.buffers)
        return pipeline.rate_hz, pipeline.age_s()
    age_s = formulas.waiting_age(hardware, tree.leaf_depths, latency_s)
    return min(1 / latency_s, tree.max_rate_hz or math.inf), age_s


def assessed(job: Installation) -> Tree:
    """A waiting tree with its rate, age and fidelity filled in."""
    rate_hz, age_s = estimate(job)
    return job.predicted(rate_hz, age_s, fidelity.waiting_decay(job) if rate_hz else (0, 0))


def waiting_tree(
    network: Room,
    path: Sequence[str],
    leaf_depths: Sequence[int] | None,
    rate_hz: float | None,
    halves: bool = False,
) -> Tree:
    """See `Network.tree`."""
    tree, hardware = outline(path, leaf_depths), network.hardware
    successes = [link.success for link in network.links_on(path)]
    capacities = [network.attempt_rate_hz(name) for name in path]
    if rate_hz is not None:
        latency_s = 1 / rate_hz if rate_hz > 0 else math.inf
    elif halves:
        shares = [capacities[0], *(capacity / 2 for capacity in capacities[1:-1]), capacities[-1]]
        rates_hz = [p * min(shares[i : i + 2]) for i, p in enumerate(successes)]
        latency_s = formulas.root_latency(hardware, tree.leaf_depths, rates_hz)
    else:
        latency_s = formulas.least_root_latency(hardware, tree.leaf_depths, successes, capacities)
    needs_s = [formulas.latency_at(hardware, latency_s, depth) for depth in tree.leaf_depths]
    if not latency_s <= NEVER_S or min(successes) <= 0:
        attempts = (0.0,) * len(successes)
    elif min(needs_s) <= 0:
        raise InputError(f"the swap delays alone keep this tree under {rate_hz} pairs a second")
    else:
        attempts = tuple(1 / (p * need_s) for p, need_s in zip(successes, needs_s, strict=True))
    return assessed(installation(network, replace(tree, attempt_rates_hz=attempts)))


def retimed(network: Room, tree: Tree, rate_hz: float) -> Tree:
    return replace(waiting_tree(network, tree.path, tree.leaf_depths, rate_hz), demand=tree.demand)


def unthrottled(network: Room, tree: Tree) -> Tree:
    """`tree` with the attempts that it leaves unused at its nodes shared between its links."""
    used = attempts_by_node(tree.attempt_rates_hz)
    spare = [max(network.attempt_rate_hz(n) - u, 0.0) for n, u in zip(tree.path, used, strict=True)]
    shares = [spare[0], *(spare_hz / 2 for spare_hz in spare[1:-1]), spare[-1]]
    attempts = tuple(rate + min(shares[i : i + 2]) for i, rate in enumerate(tree.attempt_rates_hz))
    return assessed(installation(network, replace(tree, attempt_rates_hz=attempts)))


def slowest_rate(network: Room, tree: Tree, min_fidelity: float | None) -> float:
    """See `Network.slowest_rate_hz`."""
    limits, hardware = network.limits, network.hardware
    low_hz = max(limits.min_rate_hz, 1 / NEVER_S) * (1 + 1e-9)
    # Each qubit's age is linear in the root latency, so their largest is convex, and secant
    # steps from above close in on the limit without passing it.
    quickest_s = formulas.level(hardware, max(tree.leaf_depths))[1] * (1 + 1e-9) + 1e-15
    if formulas.waiting_age(hardware, tree.leaf_depths, quickest_s) > limits.max_age_s:
        return math.inf
    scale, offset = formulas.level(hardware, 1)
    latency_s = min(2 * limits.max_age_s * scale + offset, 1 / low_hz)
    for _ in range(20):
        age_s = formulas.waiting_age(hardware, tree.leaf_depths, latency_s)
        if age_s <= limits.max_age_s:
            break
        slope = (
            formulas.waiting_age(hardware, tree.leaf_depths, 2 * latency_s) - age_s
        ) / latency_s
        latency_s -= (age_s - limits.max_age_s * (1 - 1e-7)) / slope
    latency_s = max(latency_s, quickest_s)
    if min_fidelity is None or retimed(network, tree, 1 / latency_s).fidelity >= min_fidelity:
        return 1 / latency_s
    if retimed(network, tree, 1 / quickest_s).fidelity < min_fidelity:
        return math.inf
    while latency_s > quickest_s * 1.001:
        middle_s = math.sqrt(latency_s * quickest_s)
        if retimed(network, tree, 1 / middle_s).fidelity >= min_fidelity:
            quickest_s = middle_s
        else:
            latency_s = middle_s
    return 1 / quickest_s
