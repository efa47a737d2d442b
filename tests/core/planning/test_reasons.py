"""A reason is true: lifting all that it names serves the demand, and lifting less does not."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swaptree
from support.scenarios import REFERENCE, demand, links, random_document

LIFTS = {
    "no memory": {"nodes": [], "hardware.memories": 128},
    "too many links": {"limits.max_links": 64},
    "too old": {"limits.max_age_s": 1e15},
    "too slow": {"limits.min_rate_hz": 0},
    "too noisy": {"demands.0.min_fidelity": None},
}


def lifted(document, headings):
    overrides = {key: value for each in headings for key, value in LIFTS[each].items()}
    if "nodes" in overrides:
        overrides["nodes"] = [node | {"memories": 128} for node in document["nodes"]]
    return swaptree.load(document, overrides=overrides)


@pytest.mark.parametrize("algorithm", ["dp-opt", "priced"])
@settings(max_examples=80)
@given(seed=st.integers(0, 2**32))
def test_lifting_what_a_reason_names_serves_the_demand(algorithm, seed):
    rng = random.Random(seed)
    document = random_document(rng)
    document["limits"]["min_rate_hz"] = rng.choice([1e-3, 3])
    document["demands"][0]["min_fidelity"] = rng.choice([None, 0.96])
    reason = swaptree.plan(swaptree.load(document), algorithm).demands[0].reason
    if reason:
        named = {heading for heading in LIFTS if f"{heading}:" in reason}
        assert swaptree.plan(lifted(document, named), algorithm).trees, reason
        for one in named if algorithm == "dp-opt" else ():
            assert not swaptree.plan(lifted(document, named - {one}), algorithm).trees, reason


def test_a_demand_that_would_get_a_key_alone_is_crowded_out():
    demands = [demand("A", "B"), demand("A", "C")]
    document = {"links": links("A-B:5 B-C:5"), "hardware": {"memories": 2}, "demands": demands}
    document["nodes"] = [{"name": "A", "memories": 1}]
    plan = swaptree.plan(swaptree.load(document), objective="key", options={"effort": 0.05})
    assert plan.demands[1].reason.startswith("crowded out")
    assert "fair-key" in plan.demands[1].reason


def test_a_protocol_that_starts_from_a_waiting_tree_names_the_limit_on_that():
    hardware = {"preset": "nv-2023", "link_type": "single-click"}
    document = {"links": links("A-B:20 B-C:30"), "hardware": hardware}
    plan = swaptree.plan(swaptree.load(document, demands=[("A", "C")]), protocol="sequential")
    assert "limits.max_age_s" in plan.demands[0].reason


def test_a_key_that_comes_too_slowly_is_too_slow_and_blames_nobody():
    overrides = {"hardware.t2_s": 0.1, "hardware.emission_success": 0.005}
    scenario = swaptree.load(REFERENCE / "planning/slow-ions.yaml", overrides=overrides)
    reason = swaptree.plan(scenario, objective="key", options={"effort": 0.05}).demands[0].reason
    assert reason.startswith("too slow") and "limits.min_rate_hz" in reason
    assert "other demands" not in reason and "too noisy" not in reason
