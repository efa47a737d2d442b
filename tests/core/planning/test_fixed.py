"""Trees that a scenario fixes."""

import pytest

import swaptree
from support.scenarios import demand, links

LINE = {"links": links("A-B:10 B-C:30 C-D:10 B-E:10")}


def planned(*trees, **sections):
    return swaptree.plan(swaptree.load(LINE | {"trees": list(trees), **sections}))


def test_a_path_is_enough_and_brings_its_demand():
    plan = planned({"path": list("ABCD")}, hardware={"light_speed_km_s": 2e5})
    (tree,), (asked,) = plan.trees, plan.demands
    assert (tree.protocol, tree.leaf_depths, tree.demand) == ("waiting", (2, 2, 1), asked.id)
    assert tree.attempt_rates_hz == pytest.approx((10_000, 2e5 / 30, 10_000))


def test_its_demand_gets_no_other_tree_and_the_rest_goes_to_others():
    fixed = {"path": list("CBA"), "attempt_rates_hz": [1000, 1000]}
    plan = planned(fixed, demands=[demand("A", "C"), demand("A", "E")])
    assert [(t.demand, t.path) for t in plan.trees] == [("d1", tuple("CBA")), ("d2", tuple("ABE"))]
    assert sum(plan.trees[1].attempt_rates_hz) == pytest.approx(18_000)


def test_trees_that_meet_share_the_node():
    plan = planned({"path": list("ABC"), "protocol": "pipelined"}, {"path": list("BE")})
    assert [hz for t in plan.trees for hz in t.attempt_rates_hz] == pytest.approx([20_000 / 3] * 3)
    assert min(plan.trees[0].buffers) > 1 or max(plan.trees[0].buffers) > 4


@pytest.mark.parametrize(
    ("tree", "words"),
    [
        ({"buffers": [9, 9]}, "needs 18 memories at 'B', which has 16"),
        ({"attempt_rates_hz": [15_000, 15_000]}, "needs 30000 attempts a second at 'B'"),
        ({"attempt_rates_hz": [1]}, "2 attempt_rates_hz"),
        ({"buffers": [2]}, "2 buffers"),
        ({"buffers": [2, 2], "lanes": [3, 1]}, "3 lanes, and only 2 slots"),
        ({"lanes": [2, 2, 2]}, "2 lanes"),
        ({"rounds": [[], [1], []]}, "at least 2 slots"),
        ({"rounds": [[2]]}, "3 rounds"),
        ({"cutoffs_s": [1]}, "3 cutoffs_s"),
        ({"protocol": "waiting", "lanes": [2, 2]}, "use the pipelined protocol"),
        ({"protocol": "asap", "order": "newest"}, "cannot have order"),
        ({"leaf_depths": [1, 2]}, "no binary tree"),
        ({"path": list("AC")}, "no link between"),
        ({"path": list("ABA")}, "twice|must differ"),
        ({"path": ["A", "Z"]}, "unknown node 'Z'"),
    ],
)
def test_a_wrong_tree_is_refused_with_its_cause(tree, words):
    with pytest.raises(swaptree.InputError, match=rf"trees\[0\].*({words})"):
        planned({"path": list("ABC")} | tree)


def test_it_stops_with_its_link_and_comes_back_with_it():
    events = [{"at_s": 1, "fail_link": ["B", "C"]}, {"at_s": 2, "restore_link": ["B", "C"]}]
    events += [{"at_s": 3, "add_demand": demand("C", "D")}]
    scenario = swaptree.load(LINE | {"trees": [{"path": list("ABC")}], "events": events})
    run = swaptree.simulate(scenario, 4, seed=1)
    assert [(t.start_s, t.end_s) for t in run.trees if t.demand == "d1"] == [(0, 1), (2, 4)]


def test_a_design_is_saved_as_version_2_and_comes_back_whole():
    tree = {
        "path": list("ABC"),
        "order": "newest",
        "cutoffs_s": [None, 0.5, None],
        "rounds": [[], [3], []],
    }
    plan = planned(tree)
    assert plan.version == 2 and planned({"path": list("ABC")}).version == 1
    assert swaptree.load_plan(plan.to_dict(), swaptree.load(plan.scenario.to_dict())) == plan
