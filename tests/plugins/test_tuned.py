"""tuned, judged by runs on seeds that it did not use."""

import dataclasses

import pytest

import swaptree
from support.scenarios import chain, demand, links, waxman
from swaptree import figures
from swaptree.testing import check_algorithm

QUICK = {"effort": 0.06}
GOOD = {"emission_success": 0.8, "optical_bsm_success": 0.5, "swap_success": 1}


def tuned(scenario, objective="total"):
    plan = swaptree.plan(scenario, "tuned", objective=objective, options=QUICK)
    return swaptree.simulate(scenario, pairs=20_000, seed=77, plan=plan)


@pytest.fixture(scope="module")
def short_memory():
    return tuned(chain(4, hardware={"depolarizing_rate_hz": 3}), "key")


def test_cutoffs_give_key_where_the_fastest_tree_gives_none(short_memory):
    scenario, (got,) = short_memory.plan.scenario, short_memory.demands
    assert swaptree.plan(scenario, protocol="pipelined").secret_key_rate_hz == 0
    assert got.secret_key_rate_hz > 2.8
    assert short_memory.plan.secret_key_rate_hz == pytest.approx(got.secret_key_rate_hz, rel=0.05)
    assert got.predicted_rate_hz == pytest.approx(got.rate_hz, rel=0.05)
    assert got.predicted_fidelity == pytest.approx(got.fidelity, abs=0.005)


def test_it_is_the_default_for_key_and_repeats_on_any_number_of_cores(short_memory, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    assert (
        swaptree.plan(short_memory.plan.scenario, objective="key", options=QUICK)
        == short_memory.plan
    )


def test_its_plan_comes_back_whole_and_its_figure_marks_the_choice(short_memory):
    plan = short_memory.plan
    assert swaptree.load_plan(plan.to_dict(), plan.scenario) == plan
    tried, chosen, _ = figures.designs(plan).axes[0].collections
    assert len(tried.get_offsets()) > 20
    assert chosen.get_offsets().tolist() == [[tree.fidelity, tree.rate_hz] for tree in plan.trees]


def test_rounds_reach_a_fidelity_that_the_links_lack():
    hardware = GOOD | {"link_fidelity": 0.93, "light_speed_km_s": 2e5}
    scenario = chain(2, hardware=hardware, demands=[demand("n0", "n2", min_fidelity=0.95)])
    assert "--algorithm tuned" in swaptree.plan(scenario).demands[0].reason
    run = tuned(scenario)
    assert run.fidelity >= 0.95 and run.trees[0].purifications > run.pairs


def test_it_takes_a_slower_route_whose_pairs_give_key():
    noisy = links("S-A:2 A-T:2", link_fidelity=0.8)
    document = {"links": noisy + links("S-B:12 B-T:12"), "hardware": {"memories": 2}}
    run = tuned(swaptree.load(document, demands=[("S", "T")]), "key")
    assert {tree.path[1] for tree in run.plan.trees} == {"B"}


def test_demands_share_a_hub_by_weight_and_keep_their_caps():
    asked = [demand("A", "B", weight=2), demand("C", "D"), demand("A", "D", max_rate_hz=1.5)]
    scenario = swaptree.load({"links": links("A-H:5 B-H:5 C-H:20 D-H:5"), "demands": asked})
    heavy, light, capped = (got.rate_hz for got in tuned(scenario, "fair").demands)
    assert heavy / light == pytest.approx(2, rel=0.2)
    assert capped == pytest.approx(1.5, rel=0.03)


@pytest.mark.parametrize("hardware", [{}, {"light_speed_km_s": 2e5, "trips": 5}])
def test_it_is_no_worse_than_iter_dpa_under_any_protocol(hardware):
    scenario = swaptree.load(
        waxman(2, demands=2, nodes=15).to_dict(), overrides={"hardware": hardware}
    )
    rivals = [
        swaptree.simulate(scenario, pairs=20_000, seed=77, protocol=protocol).rate_hz
        for protocol in ("waiting", "pipelined", "asap")
    ]
    assert tuned(scenario).rate_hz > 0.97 * max(rivals)


def test_hopeless_hardware_gets_a_reason():
    plan = swaptree.plan(chain(2, hardware={"link_fidelity": 0.5}), objective="key", options=QUICK)
    assert not plan.trees and "secret key" in plan.demands[0].reason


def test_it_conforms():
    from swaptree_plugins._algorithms.tuned import swaptree_algorithms

    (algorithm,) = swaptree_algorithms()
    (effort,) = algorithm.options
    check_algorithm(
        dataclasses.replace(algorithm, options=(dataclasses.replace(effort, default=0.01),)),
        cases=12,
    )
