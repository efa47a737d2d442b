"""Links and swaps under the speed of light, against closed forms and two other simulators."""

import math

import pytest
from hypothesis import given, settings

import swaptree
from support.photons import heralded
from support.scenarios import chain, demand, documents, links, reference

LIGHT = {"light_speed_km_s": 200_000}


@pytest.mark.parametrize("index", range(8))
def test_chains_match_mqns_and_a_separate_simulator(index):
    case = reference("simulations/fibre.json")["cases"][index]
    run = swaptree.simulate(swaptree.load(case["scenario"]), pairs=60_000, seed=1)
    for source, rate, fidelity in (("model", 0.03, 0.003), ("mqns", 0.06, 0.01)):
        assert run.rate_hz == pytest.approx(case[source]["rate_hz"], rel=rate)
        assert run.fidelity == pytest.approx(case[source]["fidelity"], abs=fidelity)
    assert run.plan.rate_hz == pytest.approx(run.rate_hz, rel=0.03)
    assert run.plan.demands[0].fidelity == pytest.approx(run.fidelity, abs=0.003)


@pytest.mark.parametrize("lanes", range(1, 11))
@pytest.mark.parametrize(
    ("kind", "trips"),
    [("midpoint", 1), ("barrett-kok", 2), ("sender-receiver", 2), ("single-click", 1)],
)
def test_one_link_matches_its_closed_form(kind, trips, lanes):
    hardware = LIGHT | {"link_type": kind, "handshake_trips": 3, "depolarizing_rate_hz": 40}
    tree = {"path": ["A", "B"], "protocol": "pipelined", "lanes": [lanes]}
    scenario = swaptree.load({"links": links("A-B:50"), "hardware": hardware, "trees": [tree]})
    success, fidelity, flight_s = 0.33**2 * 0.2 * math.exp(-2.5), 0.995, 50 / 200_000
    if kind == "single-click":
        reach = 0.33 * math.sqrt(0.4 * math.exp(-2.5))
        chances = heralded(reach, reach, 1, 0, (0.1, 0.1))
        success, right = chances.sum(), chances[0] / chances.sum()
        fidelity = 0.995 * right + 0.005 * (1 - right) / 3
    period_s = max(trips * flight_s, lanes * 50e-6)
    run = swaptree.simulate(scenario, pairs=40_000, seed=lanes)
    assert run.rate_hz == pytest.approx(lanes / (3 * flight_s + period_s / success), rel=0.02)
    kept = (4 * fidelity - 1) / 3 * math.exp(-80 * trips * flight_s)
    assert run.fidelity == pytest.approx((1 + 3 * kept) / 4, abs=1e-9)


@pytest.mark.parametrize(
    "planning",
    [
        {},
        {"protocol": "pipelined"},
        {"protocol": "asap"},
        {"algorithm": "q-cast"},
        {"algorithm": "lp"},
    ],
)
def test_ever_faster_light_tends_to_the_papers_model(planning):
    fast, instant = (
        swaptree.simulate(chain(3, hardware=hardware), pairs=3000, seed=1, **planning)
        for hardware in ({"light_speed_km_s": 1e13}, {})
    )
    assert fast.rate_hz == pytest.approx(instant.rate_hz, rel=0.04)
    assert fast.fidelity == pytest.approx(instant.fidelity, abs=1e-3)


@pytest.mark.parametrize("protocol", ["waiting", "pipelined", "asap"])
@pytest.mark.parametrize(("count", "km"), [(1, 50), (2, 60), (3, 35), (4, 25), (8, 20)])
def test_predictions_under_light_are_close(protocol, count, km):
    network = {"chain": {"links": count, "length_km": km, "spread_km": km / 4}}
    hardware = LIGHT | {"emission_success": 0.7, "handshake_trips": 2, "swap_success": 0.5}
    scenario = swaptree.load({"network": network, "hardware": hardware})
    (got,) = swaptree.simulate(scenario, pairs=8000, seed=1, protocol=protocol).demands
    assert got.predicted_rate_hz == pytest.approx(got.rate_hz, rel=0.1)
    assert got.predicted_fidelity == pytest.approx(got.fidelity, abs=0.01)


def assert_within_light(scenario, plan):
    for tree in plan.trees:
        lanes = tree.lanes or [tree.sublinks or 1] * len(tree.attempt_rates_hz)
        on_path = scenario.network.links_on(tree.path)
        for link, rate_hz, count in zip(on_path, tree.attempt_rates_hz, lanes, strict=True):
            assert rate_hz * link.length_km / 200_000 <= count * (1 + 1e-6)


@settings(max_examples=6)
@given(documents(demands=2))
def test_every_algorithm_keeps_within_light_and_under_the_bound(document):
    document["hardware"] |= LIGHT
    scenario = swaptree.load(document)
    bound_hz = swaptree.plan(scenario, "lp").bound_hz
    for name in ("iter-opt", "iter-dpa", "iter-caleffi", "iter-bal", "iter-sp", "lp", "priced"):
        plan = swaptree.plan(scenario, name)
        assert_within_light(scenario, plan)
        assert plan.rate_hz <= bound_hz * (1 + 1e-6)
    for name, protocol in (
        ("q-cast", "waiting"),
        ("delft-lp", "waiting"),
        ("iter-dpa", "pipelined"),
    ):
        assert_within_light(scenario, swaptree.plan(scenario, name, protocol=protocol))


def test_an_algorithm_that_knows_nothing_of_light_is_slowed_to_it():
    def find(network, demand):
        ends = {"source": "A", "destination": "B", "path": ("A", "B")}
        return swaptree.Tree(**ends, leaf_depths=(0,), attempt_rates_hz=(20_000,))

    scenario = swaptree.load({"links": links("A-B:50"), "hardware": LIGHT}, demands=[("A", "B")])
    (tree,) = swaptree.plan(scenario, swaptree.Algorithm("old", "", find)).trees
    assert tree.attempt_rates_hz == pytest.approx((4000,))


def test_pipelining_hands_out_lanes():
    scenario = swaptree.load(
        {"links": links("A-B:50 B-C:50"), "hardware": LIGHT}, demands=[("A", "C")]
    )
    (tree,) = swaptree.plan(scenario, protocol="pipelined").trees
    assert tree.lanes == (3, 3)  # Half of B's 20,000 attempts, at 4,000 a lane.
    (tree,) = swaptree.plan(
        chain(1, hardware=LIGHT | {"trips": 5}), "dp-opt", protocol="pipelined"
    ).trees
    assert (tree.lanes, tree.buffers) == ((5,), ())


@pytest.mark.parametrize(("km", "hardware", "warned"), [(50, {}, 1), (50, LIGHT, 0), (9, {}, 0)])
def test_a_plan_that_outruns_light_gets_one_warning(caplog, km, hardware, warned):
    document = {"links": links(f"A-B:{km} C-D:{km / 2}"), "hardware": hardware}
    swaptree.plan(swaptree.load(document, demands=[("A", "B"), ("C", "D")]))
    words = ("A - B attempts 5 times", "hardware.light_speed_km_s")
    assert [all(w in record.message for w in words) for record in caplog.records] == [True] * warned


def test_a_saved_plan_that_outruns_light_is_refused():
    document = {"links": links("A-B:50"), "demands": [demand("A", "B")]}
    saved = swaptree.plan(swaptree.load(document)).to_dict()
    with pytest.raises(swaptree.InputError, match="light allows 4000"):
        swaptree.load_plan(saved, swaptree.load(document | {"hardware": LIGHT}))


def test_a_long_waitless_path_runs_at_its_exact_rate():
    document = {"links": [{"a": f"n{i}", "b": f"n{i + 1}", "success": 0.8} for i in range(24)]}
    document |= {"limits": {"min_rate_hz": 0}, "demands": [demand("n0", "n24")]}
    run = swaptree.simulate(swaptree.load(document), pairs=1500, seed=1, algorithm="q-cast")
    tails = [
        sum(math.comb(5, k) * 0.8**k * 0.2 ** (5 - k) for k in range(m, 6)) for m in range(1, 6)
    ]
    assert run.rate_hz == pytest.approx(2000 * sum(t**24 for t in tails) * 0.4**23, rel=0.08)
