import pytest

import swaptree
from support.scenarios import chain, demand, diamond, links


def routes(replan):
    return ["".join(tree.path) for tree in replan.added]


def simulate(document, duration_s=60, **planning):
    return swaptree.simulate(swaptree.load(document), duration_s, 1, **planning)


@pytest.mark.parametrize(
    ("failure", "repair"),
    [
        ({"fail_node": "A"}, {"restore_node": "A"}),
        ({"fail_link": ["T", "A"]}, {"restore_link": ["A", "T"]}),
        (
            {"set_capacity": {"node": "A", "attempt_rate_hz": 100}},
            {"set_capacity": {"node": "A", "attempt_rate_hz": 20_000}},
        ),
    ],
)
def test_traffic_leaves_a_fault_and_comes_back(failure, repair):
    result = simulate(diamond(events=[{"at_s": 20, **failure}, {"at_s": 40, **repair}]))
    assert [(r.time_s, r.removed, routes(r)) for r in result.replans] == [
        (20, ("t1",), ["SBT"]),
        (40, ("t2",), ["SAT"]),
    ]
    assert all("A" in replan.reason for replan in result.replans)
    assert result.rate_hz == pytest.approx(result.demands[0].predicted_rate_hz, rel=0.06)


def test_a_healthy_tree_runs_on_as_if_nothing_had_happened():
    document = {
        "links": links("S-A:5 A-T:5 T-X:5 X-Y:5 Y-Z:5"),
        "demands": [demand("S", "T"), demand("X", "Z")],
    }
    events = [{"at_s": 9, "fail_node": "Y"}, {"at_s": 20, "remove_demand": "d2"}]
    quiet, stormy = simulate(document), simulate(document | {"events": events})
    assert quiet.demands[0].pairs == stormy.demands[0].pairs
    assert stormy.demands[1].pairs < quiet.demands[1].pairs / 4


@pytest.mark.parametrize("objective", ["total", "fair"])
def test_the_order_of_arrival_does_not_decide_who_is_served(objective):
    long, short = demand("n0", "n3"), demand("n1", "n2")
    together = swaptree.plan(chain(3, demands=[long, short]), objective=objective).rate_hz
    for first, second in ((long, short), (short, long)):
        scenario = chain(3, demands=[first], events=[{"at_s": 1, "add_demand": second}])
        result = swaptree.simulate(scenario, 2, 1, objective=objective)
        assert result.replans[-1].rate_hz == pytest.approx(together, rel=0.06)


def test_freed_capacity_is_used_again():
    demands, events = [demand("n0", "n2"), demand("n1", "n2")], [{"at_s": 5, "remove_demand": "d2"}]
    result = swaptree.simulate(chain(2, demands=demands, events=events), 10, 1, objective="fair")
    assert result.replans[-1].rate_hz == pytest.approx(34.889, rel=0.05)


@pytest.mark.parametrize("protocol", ["waiting", "pipelined"])
def test_a_degraded_link_is_found_from_the_counts_and_avoided(protocol):
    document = diamond(events=[{"at_s": 10, "degrade_link": ["A", "T"], "factor": 1 / 3}])
    document["nodes"] = [{"name": "S", "memories": 1 if protocol == "waiting" else 4}]
    result = simulate(document, protocol=protocol, algorithm="dp-approx")
    (replan,) = result.replans
    assert 10 < replan.time_s < 20
    assert "link A - T measures" in replan.reason
    assert routes(replan) == ["SBT"]


def test_an_hour_on_a_steady_network_makes_no_replan():
    watched = [{"at_s": 0, "degrade_link": ["A", "T"], "factor": 1}]
    assert simulate(diamond(nodes=[], events=watched), 3600).replans == ()
