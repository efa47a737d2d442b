"""Finite demands and deadlines, in the simulator and the emulator."""

import collections
import re
from dataclasses import replace

import pytest

import swaptree
from support.scenarios import demand, links
from support.testbed import rows, run, run_json, save
from swaptree._directing.deadlines import DeadlinePlanner, Reservation
from swaptree._planning.planner import planner_for

LINE = {"links": links("S-A:10 A-T:10")}
TWO_ROUTES = {"links": links("S-A:10 A-T:10 S-B:12 B-T:12")}
TWO_ROUTES["nodes"] = [{"name": name, "attempt_time_s": 200e-6} for name in "AB"]


def simulated(demands, duration_s=200, seed=1, network=LINE, **sections):
    scenario = swaptree.load({**network, "demands": demands, **sections})
    return swaptree.simulate(scenario, duration_s, seed, objective="fair")


@pytest.fixture(scope="module")
def capacity_hz():
    return simulated([demand("S", "T")], 1000).rate_hz


def test_a_demand_gets_its_count_over_trees_and_replans_and_both_engines_agree(tmp_path):
    demands = [demand("S", "T", pairs=120), demand("T", "S", pairs=20, deadline_s=15)]
    events = [{"at_s": 2, "fail_node": "A"}, {"at_s": 4, "restore_node": "A"}]
    path = save(tmp_path, {**TWO_ROUTES, "demands": demands, "events": events})
    flags = (path, "--duration", 40, "--seed", 3, "--objective", "fair", "--deliveries")
    result = run_json("simulate", *flags, tmp_path / "a.csv")
    run("emulate", *flags, tmp_path / "b.csv", "--processes", 2)
    pairs = rows(tmp_path / "a.csv")
    assert [(r["tree"], float(r["time_s"])) for r in rows(tmp_path / "b.csv")] == [
        (r["tree"], pytest.approx(float(r["time_s"]))) for r in pairs
    ]
    assert collections.Counter(row["source"] for row in pairs) == {"S": 120, "T": 20}
    assert len({row["tree"] for row in pairs if row["source"] == "S"}) > 2
    for got in result["demands"]:
        last_s = max(float(row["time_s"]) for row in pairs if row["source"] == got["source"])
        assert (got["state"], got["done_s"], got["reason"]) == ("done", last_s, None)


def test_a_finished_demand_frees_its_capacity(capacity_hz):
    finite, endless = simulated([demand("S", "T", pairs=100), demand("S", "T")]).demands
    assert (finite.pairs, endless.state, endless.done_s) == (100, "running", None)
    assert endless.rate_hz > 0.9 * capacity_hz


def test_a_promise_leaves_room_for_a_stream(capacity_hz):
    asked = demand("S", "T", pairs=int(60 * capacity_hz), deadline_s=200)
    promised, endless = simulated([asked, demand("S", "T")]).demands
    assert promised.state == "done" and promised.done_s > 100
    assert endless.rate_hz > 0.6 * capacity_hz


def test_deadlines_that_only_fit_in_turn_are_all_kept(capacity_hz):
    """Side by side, these would need 1.7 times the capacity."""
    steps = [demand("S", "T", pairs=int(30 * capacity_hz), deadline_s=40 * n) for n in range(1, 6)]
    assert {got.state for got in simulated(steps).demands} == {"done"}


def test_what_a_refusal_offers_can_be_promised_beside_the_earlier_promise(capacity_hz):
    first = demand("S", "T", pairs=int(50 * capacity_hz), deadline_s=100)
    kept, refused = simulated([first, first]).demands
    assert (kept.state, refused.state, refused.pairs) == ("done", "missed", 0)
    offers = re.findall(r"(\d+) pairs within ([\d.]+) s", refused.reason)[1:]
    assert len(offers) == 2 and int(offers[0][0]) > 25 * capacity_hz
    for pairs, within_s in offers:
        second = demand("S", "T", pairs=int(pairs), deadline_s=float(within_s))
        assert [got.state for got in simulated([first, second]).demands] == ["done", "done"]


def test_a_deadline_is_judged_on_the_true_rate_and_not_the_formulas():
    chain = {"links": links("S-A:10 A-B:10 B-C:10 C-T:10"), "limits": {"max_age_s": 0.05}}
    chain["hardware"] = {"classical_latency_s": 0.004}
    scenario = swaptree.load({**chain, "demands": [demand("S", "T")]})
    result = swaptree.simulate(scenario, 3000, 1)
    (refused,) = simulated([demand("S", "T", pairs=10**7, deadline_s=3000)], network=chain).demands
    offered = int(re.search(r"could be is (\d+)", refused.reason)[1])
    assert 0.8 * result.pairs < offered < result.pairs


def test_a_deadline_lost_to_a_fault_is_an_event_and_the_count_still_comes():
    events = [{"at_s": 1, "fail_node": "A"}, {"at_s": 30, "restore_node": "A"}]
    result = simulated([demand("S", "T", pairs=200, deadline_s=20)], events=events)
    reasons = {replan.time_s: replan.reason for replan in result.replans}
    assert "out of reach" in reasons[1] and "missed its deadline" in reasons[20]
    (got,) = result.demands
    assert (got.state, got.pairs) == ("missed", 200) and got.done_s > 30


@pytest.mark.parametrize("keys", [{"deadline_s": 1}, {"pairs": 0}, {"pairs": 1.5}])
def test_a_wrong_count_or_a_deadline_without_one_is_named(keys):
    with pytest.raises(swaptree.InputError, match=rf"demands\[0\]\.{next(iter(keys))}"):
        simulated([demand("S", "T", **keys)])


def test_a_promise_keeps_its_trees_when_new_ones_would_come_too_late():
    scenario = swaptree.load({"links": links("S-A:5 A-T:5"), "demands": [demand("S", "T")] * 2})
    planner, demands = planner_for(scenario, objective="fair"), scenario.demands
    first, _ = DeadlinePlanner(planner, scenario.network, []).replan(
        demands, [Reservation(demands[0], 300, 20)]
    )
    running = [replace(tree, id=f"t{number}") for number, tree in enumerate(first)]
    own = [tree for tree in running if tree.demand == "d1"]
    owed = Reservation(demands[0], int(0.8 * 2.7 * sum(tree.rate_hz for tree in own)), 2.7)
    trees, lost = DeadlinePlanner(planner, scenario.network, running, 3.0).replan(demands, [owed])
    assert own and all(tree in trees for tree in own) and not lost


def test_a_fixed_tree_comes_before_a_promise():
    chain = {"network": {"chain": {"links": 3}}, "trees": [{"path": ["n0", "n1", "n2"]}]}
    asked = [demand("n0", "n2"), demand("n1", "n3", pairs=20_000, deadline_s=1e6)]
    fixed, promised = simulated(asked, 20, network=chain).demands
    assert fixed.pairs > 300 and "cannot be admitted" in promised.reason


def test_equal_trees_are_promised_no_more_than_their_one_sample_shows():
    hardware = {
        "light_speed_km_s": 2e5,
        "attempt_time_s": 1e-6,
        "memories": 24,
        "swap_success": 0.6,
    }
    chain = {"network": {"chain": {"links": 4, "length_km": 20}}, "hardware": hardware}
    (refused,) = simulated(
        [demand("n0", "n4", pairs=10**7, deadline_s=1000)], 1, network=chain
    ).demands
    offered = int(re.search(r"could be is (\d+)", refused.reason)[1])
    delivered = simulated([demand("n0", "n4")], 1000, network=chain).pairs
    assert 0.85 * delivered < offered < 0.98 * delivered
