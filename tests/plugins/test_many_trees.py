import collections
import itertools
import os
import random

import numpy as np
import pytest
from hypothesis import given, settings

import swaptree
from support.scenarios import RESTENA, chain, demand, documents, links, random_document, waxman
from support.testbed import run_json, save
from swaptree._model.tree import vertices
from swaptree._plugins.registry import registry
from swaptree.testing import check_algorithm
from whole_lp import whole_lp

ALGORITHMS = [name for name in registry().entries["algorithm"] if name != "tuned"]  # See its own.


def assert_within_limits(plan):
    """The rules again, from the plan's JSON alone."""
    network, document = plan.scenario.network, plan.to_dict()
    attempts, memories = collections.Counter(), collections.Counter()
    for tree in document["trees"]:
        path = tree["path"]
        assert len(set(path)) == len(path) <= network.limits.max_links + 1
        assert sum(2.0**-depth for depth in tree["leaf_depths"]) == 1
        assert tree["age_s"] <= network.limits.max_age_s * (1 + 1e-6)
        assert tree["rate_hz"] >= network.limits.min_rate_hz * (1 - 1e-6)
        rates_hz, together = (
            tree["attempt_rates_hz"],
            max if tree["protocol"] == "sequential" else sum,
        )
        attempts.update({n: together(rates_hz[max(i - 1, 0) : i + 1]) for i, n in enumerate(path)})
        for a, b in itertools.pairwise(path):
            assert b in network.neighbours(a)
            if tree["protocol"] != "pipelined":
                memories.update(dict.fromkeys((a, b), tree.get("sublinks", 1)))
        if tree["protocol"] == "pipelined":
            own = 0 if len(path) > 2 or "rounds" in tree else tree["lanes"][0]
            for index, vertex in enumerate(vertices(tuple(tree["leaf_depths"]))):
                fed = tree["rounds"][index] if "rounds" in tree else ()
                slots = [own, *tree["buffers"]][index] + sum(fed)
                memories.update(dict.fromkeys((path[vertex.first], path[vertex.last]), slots))
    for left in document["residual"]:
        node = network.nodes[left["name"]]
        spare_hz = 1 / node.attempt_time_s - attempts[node.name]
        assert left["attempt_rate_hz"] == pytest.approx(spare_hz, abs=1e-6 / node.attempt_time_s)
        assert left["memories"] == node.memories - memories[node.name] >= 0
    assert all((d["reason"] is None) == (d["rate_hz"] > 0) for d in document["demands"])


@pytest.mark.parametrize("objective", ["total", "fair"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@settings(max_examples=20)
@given(document=documents(most_nodes=9, demands=3))
def test_every_plan_keeps_the_rules(algorithm, objective, document):
    assert_within_limits(swaptree.plan(swaptree.load(document), algorithm, objective=objective))


@pytest.mark.parametrize("objective", ["total", "fair", "key"])
@settings(max_examples=5)
@given(document=documents(most_nodes=6, demands=2))
def test_tuned_plans_keep_the_rules(objective, document):
    scenario = swaptree.load(document)
    assert_within_limits(
        swaptree.plan(scenario, "tuned", objective=objective, options={"effort": 0.01})
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_built_ins_conform(algorithm):
    check_algorithm(algorithm, cases=15)


def test_equal_input_gives_an_equal_plan_in_any_process(tmp_path):
    path = save(tmp_path, {"network": {"waxman": {"nodes": 30, "demands": 5, "side_km": 40}}})
    for flags in (["iter-opt"], ["q-cast"], ["delft-lp"], ["lp", "--objective", "fair"]):
        first, second = (
            run_json("plan", path, "--algorithm", *flags, env=os.environ | {"PYTHONHASHSEED": seed})
            for seed in "12"
        )
        assert first["trees"] == second["trees"] != []


@given(documents(most_nodes=8, demands=3))
def test_iter_takes_the_fastest_tree_each_time(document):
    scenario = swaptree.load(document)
    find, network = registry().get("algorithm", "dp-approx").item.find, scenario.network
    for tree in (*swaptree.plan(scenario, "iter-dpa").trees, None):
        offers = [found.rate_hz for d in scenario.demands if (found := find(network, d))]
        assert max(offers, default=0) == pytest.approx(tree.rate_hz if tree else 0)
        network = network.after([tree] if tree else [])


def test_restena_has_the_known_bound():
    scenario = swaptree.load(RESTENA, demands=[("Ettelbruck", "Esch-sur-Alzette")])
    assert swaptree.plan(scenario, "lp").bound_hz == pytest.approx(10.9007, abs=5e-5)


@given(documents(most_nodes=8, demands=3))
def test_the_bound_equals_the_whole_lp_and_the_plan_is_no_worse_than_iter(document):
    scenario = swaptree.load(document)
    plan, most = swaptree.plan(scenario, "lp"), scenario.network.limits.max_links
    whole = whole_lp(scenario.network, scenario.demands, most if most < 8 else None)
    assert plan.bound_hz == pytest.approx(whole, rel=1e-5, abs=1e-9)
    assert swaptree.plan(scenario, "iter-dpa").rate_hz <= plan.rate_hz <= whole * (1 + 1e-6)


def test_both_bounds_equal_the_whole_lp_at_25_nodes():
    scenario = waxman(2, demands=5, nodes=25, side_km=40)
    plan = swaptree.plan(scenario, "lp", objective="fair")
    assert plan.bound_hz == pytest.approx(whole_lp(scenario.network, scenario.demands), rel=1e-5)
    level = whole_lp(scenario.network, scenario.demands, fair=True)
    assert plan.fair_bound_hz == pytest.approx(level, rel=1e-5)


@pytest.mark.parametrize("seed", range(1, 6))
def test_lp_comes_close_to_its_bound_on_the_papers_networks(seed):
    plan = swaptree.plan(waxman(seed), "lp")
    assert plan.rate_hz >= 0.98 * plan.bound_hz


def test_a_price_is_what_one_percent_more_would_gain():
    def plan(attempt_time_s):
        nodes = [{"name": "n1", "attempt_time_s": attempt_time_s}]
        return swaptree.plan(chain(2, nodes=nodes), "lp")

    before, after = plan(50e-6), plan(50e-6 / 1.01)
    prices = [node.price for node in before.residual]
    assert prices == pytest.approx([0, after.bound_hz - before.bound_hz, 0], abs=1e-9)


@pytest.mark.parametrize("width", [1, 5, 10])
def test_q_cast_has_the_rate_of_binomial_slots(width):
    hardware = {"memories": 20, "emission_success": 1}
    scenario = chain(3, hardware=hardware)
    (tree,) = swaptree.plan(scenario, "q-cast", options={"sublinks": width}).trees
    run = swaptree.simulate(
        scenario, seed=1, pairs=3000, algorithm="q-cast", options={"sublinks": width}
    )
    made = np.random.default_rng(1).binomial(
        width, scenario.network.links[0].success, (2_000_000, 3)
    )
    expected_hz = made.min(axis=1).mean() * 0.4**2 / (2 * width * 50e-6)
    assert tree.rate_hz == pytest.approx(expected_hz, rel=0.06)
    assert run.rate_hz == pytest.approx(tree.rate_hz, rel=0.06)
    assert run.fidelity == pytest.approx(tree.fidelity, abs=1e-9)


def test_q_cast_says_when_its_sub_links_lack_memories():
    plan = swaptree.plan(chain(2), "q-cast", options={"sublinks": 10})
    assert "needs 20 memories at 'n1'" in plan.demands[0].reason


def test_delft_lp_ignores_the_links_success_when_it_routes():
    scenario = swaptree.load({"links": links("S-T:90 S-M:1 M-T:1"), "demands": [demand("S", "T")]})
    trees = swaptree.plan(scenario, "delft-lp").trees
    assert {tree.path for tree in trees} == {("S", "T")}
    success = scenario.network.neighbours("S")["T"].success
    assert sum(tree.rate_hz for tree in trees) == pytest.approx(20_000 * success)


def test_options_come_from_the_scenario_and_from_python_and_are_checked():
    scenario = chain(2, options={"q-cast": {"sublinks": "1"}})
    assert swaptree.plan(scenario, "q-cast").trees[0].sublinks == 1
    assert swaptree.plan(scenario, "q-cast", options={"sublinks": 5}).trees[0].sublinks == 5
    for options, words in (
        ({"sublink": 5}, "did you mean 'sublinks'"),
        ({"sublinks": 3}, "1, 5, 10"),
    ):
        with pytest.raises(swaptree.InputError, match=words):
            swaptree.plan(scenario, "q-cast", options=options)


@pytest.mark.parametrize("wish", [{"max_rate_hz": 1}, {"min_fidelity": 1}])
def test_fair_lp_is_quiet_when_no_demand_can_gain(capfd, wish):
    document = {
        "network": {"chain": {"links": 2}},
        "demands": [{"source": "n0", "destination": "n2", **wish}],
    }
    plan = swaptree.plan(swaptree.load(document), "lp", objective="fair")
    assert plan.rate_hz == pytest.approx(wish.get("max_rate_hz", 0), rel=1e-4)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("seed", [18, 60, 71])
def test_lp_installs_no_idle_tree_when_there_is_no_least_rate(seed):
    document = random_document(random.Random(seed), demands=3)
    plan = swaptree.plan(swaptree.load(document, overrides={"limits.min_rate_hz": 0}), "lp")
    assert min(tree.rate_hz for tree in plan.trees) > 0


@pytest.mark.filterwarnings("error")
def test_a_link_that_passes_next_to_no_light_gives_no_warning():
    assert not swaptree.plan(chain(3, hardware={"attenuation_db_per_km": 300})).trees


@pytest.mark.parametrize("objective", ["total", "fair"])
@settings(max_examples=20)
@given(documents(demands=3))
def test_priced_is_between_iter_and_the_bound(objective, document):
    document["demands"][0] |= {"max_rate_hz": 1.5, "weight": 2}
    scenario = swaptree.load(document)
    greedy, priced, exact = (
        swaptree.plan(scenario, n, objective=objective) for n in ("iter-dpa", "priced", "lp")
    )
    assert priced.rate_hz <= exact.bound_hz * (1 + 1e-6)
    assert priced.demands[0].rate_hz <= 1.5 * (1 + 1e-6)
    if objective == "total":
        assert priced.rate_hz >= greedy.rate_hz * (1 - 1e-6)
    assert objective == "total" or [*(d.reason for d in priced.demands)].count(None) >= [
        *(d.reason for d in greedy.demands)
    ].count(None)


def test_priced_has_no_limit_of_2000_nodes():
    scenario = waxman(1, demands=2, nodes=2100)
    assert swaptree.plan(scenario, "priced").rate_hz > 1.05 * swaptree.plan(scenario).rate_hz


@pytest.mark.parametrize("objective", ["total", "fair"])
def test_the_quicker_bound_of_a_large_network_is_a_true_one_and_close(monkeypatch, objective):
    scenario, bounds = waxman(4, demands=4, nodes=60), []
    for large in (1000, 10):
        monkeypatch.setattr("swaptree_plugins._algorithms.programs.master._LARGE", large)
        plan = swaptree.plan(scenario, "lp", objective=objective)
        bounds.append(plan.fair_bound_hz or plan.bound_hz)
    assert bounds[0] < bounds[1] < 1.001 * bounds[0]


def test_lp_stops_within_its_gap_and_a_smaller_gap_gives_no_less():
    scenario = waxman(4)
    loose, tight = (swaptree.plan(scenario, "lp", options={"gap": gap}) for gap in ("0.3", "0"))
    assert 0.7 * loose.bound_hz <= loose.rate_hz < tight.rate_hz <= tight.bound_hz


@pytest.mark.parametrize("gap", ["wide", "-0.1", "2", "nan"])
def test_a_bad_gap_is_refused(gap):
    with pytest.raises(swaptree.InputError, match="gap: must be auto or a number"):
        swaptree.plan(waxman(3), "lp", options={"gap": gap})
