"""tuned on meshes, and the upper bound against an LP that is written out whole."""

import itertools
import random

import networkx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ortools.linear_solver import pywraplp

import swaptree
from support.scenarios import REFERENCE, demand, links, random_design, random_document, waxman
from support.testbed import run, run_json, save
from swaptree_plugins._algorithms.programs.upper_bound import UpperBound
from swaptree_plugins._algorithms.tuning import routing

QUICK = {"effort": 0.1}
FAST = {"light_speed_km_s": 2e5, "emission_success": 0.8, "optical_bsm_success": 0.5}
FAST |= {"swap_success": 0.9, "attempt_time_s": 1e-5, "depolarizing_rate_hz": 0.5}


def flow_lp(network, demands, fair):
    """A variable for each link's pairs and for each swap, and a balance for each pair of nodes."""
    solver, hardware = pywraplp.Solver.CreateSolver("CLP"), network.hardware
    km = dict(networkx.all_pairs_dijkstra_path_length(network.graph(), weight="length_km"))
    made = {frozenset(pair): 0 for pair in itertools.combinations(network.nodes, 2)}
    attempts, held = dict.fromkeys(network.nodes, 0), dict.fromkeys(network.nodes, 0)
    for link in network.links:
        tries = solver.NumVar(0, solver.infinity(), "")
        made[frozenset((link.a, link.b))] += tries * link.success
        for end in (link.a, link.b):
            attempts[end] += tries
            held[end] += tries * link.length_km / 2e5
    for a, middle, b in itertools.permutations(network.nodes, 3):
        if a < b:
            fires = solver.NumVar(0, solver.infinity(), "")
            made[frozenset((a, b))] += fires * hardware.swap_success
            for end in (a, b):
                made[frozenset((end, middle))] -= fires
            for end in (a, middle, middle, b):
                held[end] += fires * (hardware.delay_s + max(km[middle][a], km[middle][b]) / 2e5)
    got, level = (
        [solver.NumVar(0, solver.infinity(), "") for _ in demands],
        solver.NumVar(0, solver.infinity(), ""),
    )
    for each, rate in zip(demands, got, strict=True):
        made[frozenset((each.source, each.destination))] -= rate
        solver.Add(rate >= level * each.weight)
    for balance in made.values():
        solver.Add(balance >= 0)
    for name in network.nodes:
        solver.Add(attempts[name] <= network.attempt_rate_hz(name))
        solver.Add(held[name] <= network.memories(name))
    solver.Maximize(level if fair else sum(got))
    assert solver.Solve() == solver.OPTIMAL
    return solver.Objective().Value()


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), fair=st.booleans())
def test_the_ceiling_is_that_of_the_whole_lp(seed, fair):
    document = random_document(random.Random(seed), demands=3)
    document["hardware"]["light_speed_km_s"], document["demands"][0]["weight"] = 2e5, 2
    scenario = swaptree.load(document)
    found = UpperBound(scenario.network, scenario.demands).solved(range(3) if fair else ())
    assert found.bound_hz == pytest.approx(flow_lp(scenario.network, scenario.demands, fair), 1e-4)


@pytest.mark.parametrize("protocol", ["waiting", "pipelined", "sequential"])
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32))
def test_no_sampled_tree_beats_the_ceiling_of_just_what_it_takes(protocol, seed):
    document = random_design(random.Random(seed), protocol, most_links=4)
    document["hardware"]["light_speed_km_s"], document["demands"][0]["max_rate_hz"] = 2e5, None
    scenario = swaptree.load(document)
    network, (tree,) = scenario.network, scenario.trees
    left = network.after([tree])
    takes = {
        n: (network.attempt_rate_hz(n) - left.attempt_rate_hz(n), 100 - left.memories(n))
        for n in tree.path
    }
    bound_hz = UpperBound(network.part(takes, network.links), scenario.demands).solved().bound_hz
    assert network.sample(tree, 3000, seed % 1000).rate_hz < 1.08 * bound_hz


def diamond(memories=4, **sections):
    nodes = [{"name": name, "memories": memories} for name in "AB"]
    document = {"nodes": nodes, "links": links("S-A:20 A-T:20 S-B:22 B-T:22"), "hardware": FAST}
    return document | {"demands": [demand("S", "T")]} | sections


def test_a_demand_takes_two_routes_where_memories_bind_and_their_price_is_the_gain():
    plan, more = (swaptree.plan(swaptree.load(diamond(n)), "tuned", options=QUICK) for n in (4, 5))
    assert {tree.path[1] for tree in plan.trees} == {"A", "B"}
    prices = {left.name: left.memory_price for left in plan.residual}
    assert prices["S"] == pytest.approx(0, abs=1e-6)
    assert prices["A"] + prices["B"] == pytest.approx(more.ceiling_hz - plan.ceiling_hz)
    delivered = swaptree.simulate(plan.scenario, pairs=20_000, seed=77, plan=plan).rate_hz
    assert 0.5 * plan.ceiling_hz < delivered < plan.ceiling_hz


def test_the_terminal_and_the_report_show_the_ceiling_and_the_key(tmp_path):
    flags = ("plan", save(tmp_path, diamond()), "--algorithm", "tuned", "--option", "effort=0.1")
    shown = run(*flags, "--report", tmp_path / "report.html").stdout
    assert "no swapping trees give more than" in shown and "for one more memory" in shown
    page = (tmp_path / "report.html").read_text()
    assert all(
        words in page for words in ("of the upper bound", "one more memory", "secret bits a")
    )
    plans = [run_json(*flags) for _ in range(2)]
    assert plans[0]["trees"] == plans[1]["trees"] and plans[0]["ceiling_hz"] > plans[0]["rate_hz"]


def test_a_network_too_large_to_price_gets_a_plan_and_no_bound(caplog, monkeypatch):
    monkeypatch.setattr(routing, "MAX_NODES", 20)
    document = waxman(1, demands=1, nodes=40).to_dict()
    scenario = swaptree.load(document, overrides={"hardware.light_speed_km_s": 2e5})
    plan = swaptree.plan(scenario, "tuned", options={"effort": 0.02})
    assert plan.trees and plan.ceiling_hz is None
    assert "too large for the upper bound" in caplog.text


def test_fair_key_evens_out_the_key_and_not_the_pairs():
    fibres = links("A-R:10 R-B:10") + links("R-C:10", link_fidelity=0.91)
    demands = [demand("A", "B"), demand("A", "C")]
    scenario = swaptree.load({"links": fibres, "hardware": FAST, "demands": demands})
    plan = swaptree.plan(scenario, objective="fair-key", options={"effort": 0.3})
    clean, noisy = plan.demands
    assert (plan.algorithm, plan.version) == ("tuned", 3) and noisy.rate_hz > 1.3 * clean.rate_hz
    assert noisy.secret_key_rate_hz == pytest.approx(clean.secret_key_rate_hz, rel=0.2)
    assert swaptree.load_plan(plan.to_dict(), scenario).objective == "fair-key"


def test_a_capped_demand_leaves_the_rest_to_the_other():
    demands = [demand("S", "T", max_rate_hz=100), demand("A", "B")]
    scenario = swaptree.load(diamond(16, demands=demands))
    capped, free = swaptree.plan(scenario, "tuned", objective="fair", options=QUICK).demands
    assert 97 < capped.rate_hz <= 100.001 and free.rate_hz > 1000


@pytest.mark.parametrize(("objective", "used"), [("key", "total"), ("fair-key", "fair")])
def test_an_algorithm_that_lacks_an_objective_says_which_it_used(objective, used, caplog):
    assert swaptree.plan(swaptree.load(diamond()), "priced", objective=objective).objective == used
    assert f"does not know the objective {objective}, and plans for {used}" in caplog.text


def test_what_priced_leaves_over_is_searched_briefly(caplog):
    scenario = swaptree.load(REFERENCE / "planning/surfnet.json")
    assert swaptree.plan(scenario, "priced").rate_hz >= swaptree.plan(scenario).rate_hz
    assert "reached its limit" not in caplog.text


def test_an_asap_plan_that_beats_the_bound_for_trees_is_given_no_ceiling():
    hardware = FAST | {"swap_success": 1, "memories": 2, "classical_latency_s": 1e-3}
    document = {"network": {"chain": {"links": 4, "length_km": 1}}, "hardware": hardware}
    plan = swaptree.plan(swaptree.load(document), "tuned", options=QUICK)
    assert plan.trees[0].protocol == "asap" and plan.ceiling_hz is None
