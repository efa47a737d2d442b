"""Finite demands, deadlines and tuning, on real processes."""

import collections
import json

from support.scenarios import demand, diamond, links
from support.testbed import eventually


def test_counts_are_exact_through_kills_and_finished_demands_stay_listed(testbed):
    client = testbed.start({"links": links("S-A:9 A-T:9 S-B:12 B-T:12")}, "S ABT", "--speed", 3)
    wanted = {client.add_demand("S", "T", pairs=count).id: count for count in (1, 7, 300, 400)}
    testbed.agents["S"].kill()
    gaps = eventually(lambda: [gap for event in client.events() for gap in event.gaps])
    for gap in gaps:
        own = [pair.time_s for pair in client.deliveries() if pair.tree == gap.tree]
        assert gap.after_s == max(own, default=gap.after_s) < gap.until_s
    testbed.start_agent("S")
    eventually(client.trees)
    testbed.controller.kill()
    testbed.controller.wait()
    testbed.start_controller(None, "--speed", 10)
    eventually(lambda: {each.state for each in client.demands()} == {"done"} and not client.trees())
    assert collections.Counter(pair.demand for pair in client.deliveries()) == wanted
    assert {each.id: each.pairs for each in client.demands()} == wanted
    client.remove_demand("d1")
    assert [each.id for each in client.demands()] == ["d2", "d3", "d4"]


def test_a_deadline_is_promised_refused_or_lost_to_a_fault(testbed):
    asked = [demand("S", "T", pairs=20, deadline_s=60), demand("S", "T", pairs=999, deadline_s=1)]
    client = testbed.start(diamond(demands=asked), "SABT", "--speed", 4)
    eventually(lambda: [each.state for each in client.demands()] == ["done", "missed"])
    assert "cannot be admitted" in testbed.demand("d2").reason
    refused = testbed.ctl("add", "S", "T", "--pairs", 10**6, "--deadline-s", 30, status=2)
    assert "what could be is" in refused.stderr and len(client.demands()) == 2
    for _ in range(2):
        added = client.add_demand("S", "T", pairs=300, deadline_s=15, request_id="once")
    client.inject_fault("fail_node", "T")
    eventually(lambda: any(event.missed == [added.id] for event in client.events()))
    client.inject_fault("restore_node", "T")
    eventually(lambda: testbed.demand(added.id).HasField("done_s"))
    status = json.loads(testbed.ctl("status", "--json").stdout)
    assert [(d["state"], d["pairs"]) for d in status["demands"]] == [
        ("done", 20),
        ("missed", 0),
        ("missed", 300),
    ]
    assert status["lag_s"] >= 0


def test_a_stand_in_repairs_at_once_and_the_tuned_plan_follows(testbed):
    document = {"links": links("S-A:5 A-T:5 S-B:15 B-T:15"), "demands": [demand("S", "T")]}
    client = testbed.start(document, "SABT", "--objective", "key", "--speed", 0.1)
    eventually(lambda: client.trees() and "tuned found" in testbed.reasons()[-1], 200)
    client.inject_fault("fail_node", "T")
    cursor = client.network().last_event
    client.inject_fault("restore_node", "T")
    eventually(lambda: client.network().last_event >= cursor + 2, 100)
    repair, tuned = list(client.events(cursor))[:2]
    assert repair.reason.startswith("node T is back") and repair.rate_hz > 0
    assert "tuned found" in tuned.reason and tuned.added


def test_the_controller_warns_once_of_a_plan_that_outruns_light(testbed):
    client = testbed.start({"links": links("S-T:30"), "demands": [demand("S", "T")]}, "ST")
    eventually(lambda: "as fast as light could answer" in testbed.log("controller"))
    client.remove_demand("d1")
    client.add_demand("S", "T")
    testbed.await_pairs("ST")
    assert testbed.log("controller").count("hardware.light_speed_km_s") == 1
