"""The sequential protocol, against a plain recursion and by the order of its messages."""

import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings

import swaptree
from support.scenarios import designs, links
from support.tracing import job_of, traced
from swaptree._model.tree import vertices
from swaptree._protocols.messages import Pair, Restart

KM, SUCCESSES, ATTEMPTS_HZ = (20, 45, 10), (0.02, 0.01, 0.03), (4000, 3000, 5000)
CUTOFFS_S, DEPTHS = [None, 0.02, 0.03, 0.015, 0.01], (1, 2, 2)
SWAP_S, LATENCY_S, DEPHASING_HZ = 1e-3, 5e-4, 4


def pair(rng, index, start_s):
    """When a vertex has its pair, when its two qubits were born, and how long others were kept."""
    shape, vertex = vertices(DEPTHS), vertices(DEPTHS)[index]

    def light_s(first, last):
        return sum(KM[first:last]) / 2e5

    def again(child, time_s):
        return pair(rng, child, time_s + LATENCY_S + light_s(shape[child].first, shape[child].last))

    def slowness(child):
        own = range(shape[child].first, shape[child].last)
        return sum(1 / (SUCCESSES[n] * ATTEMPTS_HZ[n]) for n in own)

    if vertex.left < 0:
        tries = 1 + math.floor(math.log(1 - rng.random()) / math.log(1 - SUCCESSES[vertex.first]))
        time_s = start_s + tries / ATTEMPTS_HZ[vertex.first]
        return time_s, *[time_s - light_s(vertex.first, vertex.last)] * 2, 0
    first, second = sorted((vertex.left, vertex.right), key=slowness, reverse=True)
    while True:
        held = {first: pair(rng, first, start_s)}
        held[second] = again(second, held[first][0])
        while True:
            now_s = max(own[0] for own in held.values())
            expiry_s, oldest = min((own[0] + CUTOFFS_S[n], n) for n, own in held.items())
            if expiry_s > now_s:
                break
            held[oldest] = again(oldest, now_s)
        sides_s = light_s(vertex.first, vertex.middle), light_s(vertex.middle, vertex.last)
        start_s = now_s + SWAP_S + LATENCY_S + max(sides_s)
        if rng.random() < 0.7:
            a, b = held[vertex.left], held[vertex.right]
            return start_s, a[1], b[2], a[3] + b[3] + 2 * now_s - a[2] - b[1]


def test_a_chain_with_cutoffs_matches_a_plain_recursion():
    rng, time_s, kept = random.Random(1), 0.0, []
    for _ in range(30_000):
        time_s, first_s, last_s, stored_s = pair(rng, 0, time_s)
        kept.append(math.exp(-DEPHASING_HZ * (stored_s + 2 * time_s - first_s - last_s)))
    fibres = links("A-B:20 B-C:45 C-D:10")
    hardware = {"light_speed_km_s": 2e5, "swap_success": 0.7, "link_fidelity": 1}
    hardware |= {"swap_time_s": SWAP_S, "classical_latency_s": LATENCY_S}
    hardware |= {"depolarizing_rate_hz": 0, "dephasing_rate_hz": DEPHASING_HZ}
    tree = {"path": list("ABCD"), "protocol": "sequential", "leaf_depths": DEPTHS}
    document = {
        "links": [link | {"success": p} for link, p in zip(fibres, SUCCESSES, strict=True)],
        "hardware": hardware,
        "trees": [tree | {"attempt_rates_hz": ATTEMPTS_HZ, "cutoffs_s": CUTOFFS_S}],
    }
    run = swaptree.simulate(swaptree.load(document), pairs=200_000, seed=1)
    assert run.rate_hz == pytest.approx(len(kept) / time_s, rel=0.02)
    assert run.fidelity == pytest.approx((1 + np.mean(kept)) / 2, abs=0.001)
    assert run.plan.rate_hz == pytest.approx(run.rate_hz, rel=0.03)


@settings(max_examples=30)
@given(designs("sequential"))
def test_only_one_link_attempts_at_a_time(document):
    installation = job_of(document)
    leaves = {
        i for i, vertex in enumerate(vertices(installation.tree.leaf_depths)) if vertex.left < 0
    }
    own = [
        m
        for m in traced(installation, 0.2)[1]
        if isinstance(m, Restart | Pair) and m.vertex in leaves
    ]
    assert len(own) > 1
    for start, herald in zip(own[::2], own[1::2], strict=False):
        assert (type(start), type(herald), start.vertex) == (Restart, Pair, herald.vertex)
    assert all(a.time_s <= b.time_s for a, b in itertools.pairwise(own))


@pytest.mark.parametrize("field", [{"buffers": [1, 1]}, {"lanes": [1, 1]}, {"order": "newest"}])
def test_it_has_no_buffers_lanes_or_order(field):
    tree = {"path": list("ABC"), "protocol": "sequential", **field}
    with pytest.raises(
        swaptree.InputError, match=f"sequential tree cannot have {next(iter(field))}"
    ):
        swaptree.load({"links": links("A-B:5 B-C:5"), "trees": [tree]})


def test_with_one_emitter_it_attempts_twice_as_fast_as_a_waiting_tree():
    hardware = {"preset": "ion-2023", "t2_s": 10}
    scenario = swaptree.load({"network": {"chain": {"links": 2}}, "hardware": hardware})
    waiting, sequential = (
        swaptree.plan(scenario, protocol=protocol) for protocol in ("waiting", "sequential")
    )
    busy_s = 175e-6 + 10 / 2e5
    assert waiting.trees[0].attempt_rates_hz == pytest.approx([0.5 / busy_s] * 2)
    assert sequential.trees[0].attempt_rates_hz == pytest.approx([1 / busy_s] * 2)
    assert (waiting.version, sequential.version) == (1, 3)
