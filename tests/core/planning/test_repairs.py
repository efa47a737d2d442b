"""What a repair borrows when the network is full."""

import dataclasses

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swaptree
from swaptree._directing.planning_requests import PlanningRequest
from swaptree._directing.progress import Progress
from swaptree._directing.world import NetworkState, Situation, World
from swaptree._model.tree import rates_by_demand
from swaptree._planning.planner import planner_for


def repairs(seed, objective, promised=False):
    """For each node whose loss leaves demands with no tree: request, demands, and repair."""
    scenario = swaptree.load({"network": {"waxman": {"nodes": 40, "seed": seed, "demands": 8}}})
    planner = planner_for(scenario, "iter-dpa", objective)
    trees = planner.plan(scenario, advised=False).trees
    for node in scenario.network.nodes:
        running = [tree for tree in trees if node not in tree.path]
        if hit := {tree.demand for tree in trees} - {tree.demand for tree in running}:
            progress = [
                Progress(dataclasses.replace(d, pairs=10, deadline_s=1e6), due_s=1e6)
                if promised and d.id not in hit
                else Progress(d)
                for d in scenario.demands
            ]
            world = World(scenario, NetworkState(Situation(frozenset([node]))))
            request = PlanningRequest(world, planner, "bell", progress, running, 0.0, 0.0)
            yield request, hit, request.repair(hit)[0]


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(1, 1000))
def test_a_repair_fits_and_lenders_keep_half_the_level(seed):
    for request, _, trees in repairs(seed, "fair"):
        network = request.world.network
        for tree in trees:
            assert network.allows(tree)
            network = network.after([tree])
        before, after = rates_by_demand(request.running), rates_by_demand(trees)
        assert all(after[name] >= 0.4999 * min(before.values()) for name in before)


def test_trees_stop_only_for_a_demand_that_gains_by_it():
    loans = 0
    for request, hit, trees in (each for seed in (1, 2, 3, 4) for each in repairs(seed, "fair")):
        if stopped := [tree for tree in request.running if tree not in trees]:
            new, left = [t for t in trees if not t.id], request.world.network.after(request.running)
            assert {tree.demand for tree in new} <= hit
            assert not any(map(request.world.network.after(trees).allows, stopped))
            wanting = [each.demand for each in request.progress if each.demand.id in hit]
            free = request.planner.solve(left, wanting).trees
            gained, had = (min(rates_by_demand(t).values(), default=0) for t in (new, free))
            assert gained > had or {t.demand for t in new} > {t.demand for t in free}
            loans += 1
    assert loans


@pytest.mark.parametrize(("objective", "promised"), [("total", False), ("fair", True)])
def test_nothing_is_lent_under_total_or_from_a_promise(objective, promised):
    cases = [each for seed in (1, 2, 3, 4) for each in repairs(seed, objective, promised)]
    assert cases
    assert all(tree in trees for request, _, trees in cases for tree in request.running)
