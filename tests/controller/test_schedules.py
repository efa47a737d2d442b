"""Seeded schedules of faults, on the simulated service. SWAPTREE_SCHEDULES says how many."""

import os

import pytest

from support import simulated
from swaptree._directing import policy
from swaptree._directing.deadlines import DeadlinePlanner
from swaptree._directing.planning_requests import PlanningRequest
from swaptree._directing.state import DirectorState
from swaptree._model import objectives

COUNT, PARTS = int(os.environ.get("SWAPTREE_SCHEDULES", "300")), 4


@pytest.fixture(autouse=True)
def stand_in(caplog):
    caplog.set_level("ERROR", "swaptree")  # Each schedule warns of light.
    with simulated.with_stand_in():
        yield


def first_failure(seeds):
    """The cause, and a short script that `simulated.check` plays."""
    failing = (script for script in map(simulated.script, seeds) if simulated.failure(*script))
    return next((simulated.shrunk(*script) for script in failing), None)


@pytest.mark.parametrize("part", range(PARTS))
def test_the_invariants_hold_under_every_schedule(part):
    assert first_failure(range(part, COUNT, PARTS)) is None


def deadlines_first(request, demands):
    running = policy.healthy(request.world.network, demands, request.running)
    return (
        [],
        DeadlinePlanner(request.planner, request.world.network, running, request.setup_s),
        demands,
    )


@pytest.mark.parametrize(
    ("owner", "name", "fault", "cause"),
    [
        (objectives, "_NO_WORSE", 1.05, "a further demand could be served for nothing"),
        (
            PlanningRequest,
            "_beside_fixed",
            deadlines_first,
            "a fixed tree that fits is not running",
        ),
        (DirectorState, "stop_failed", lambda *_: None, "a tree "),
    ],
)
def test_the_schedules_catch_a_fault_that_is_put_in(monkeypatch, owner, name, fault, cause):
    monkeypatch.setattr(owner, name, fault)
    found, _, actions = first_failure(range(300))
    assert cause in found and len(actions) <= 6


def test_a_repair_waits_for_no_other_planning_and_leaves_the_other_trees_alone():
    service = simulated.Service("fair", False, False)
    for action in (("add", "AE", None, None), ("add", "CD", None, None), ("wait", 1.0)):
        service.act(*action)
    before = {name: installation.tree for name, installation in service.view.installations.items()}
    for action in (
        ("plans", "late", 2),
        ("add", "DE", 3, 1e6),
        ("add", "AB", None, None),
        ("wait", 0.1),
    ):
        service.act(*action)
    service.act("fault", "fail_link", "CD")
    service.act("wait", 0.2)
    after = {name: installation.tree for name, installation in service.view.installations.items()}
    assert {tree.path for tree in after.values() if tree.demand == "d2"} == {("C", "B", "D")}
    assert all(after[name] == tree for name, tree in before.items() if tree.demand == "d1")


def test_a_slow_plan_that_fails_is_tried_again():
    actions = [("wait", 6.0), ("add", "BC", 3, 4), ("fault", "fail_link", "CD")]
    actions += [("add", "DA", None, None), ("wait", 0.1), ("remove", 0), ("plans", "failed", 3)]
    assert simulated.failure(("fair", True, True), [*actions, ("wait", 6.0)]) is None


def test_a_deadline_is_not_refused_for_room_that_has_since_come_free():
    def admitted(freed):
        service = simulated.Service("fair", False, False)
        for action in (("fault", "fail_link", "AB"), ("agent", "E", False), ("wait", 1.0)):
            service.act(*action)
        service.act("plans", "late", 1)
        for action in (("add", "AE", 3, 1e6), ("wait", 1.0), ("agent", "E", freed), ("wait", 10.0)):
            service.act(*action)
        return "d1" in service.acknowledged

    assert admitted(True) and not admitted(False)
