"""What a node can do at once, and what its attempts do to the qubits that it stores."""

import collections
import math
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swaptree
from support.scenarios import demand, links, random_document
from swaptree._planning.planner import planner_for
from swaptree._plugins.registry import load_physics, registry
from swaptree._protocols.installation import installation_of
from swaptree._running.conductor import Conductor
from swaptree._running.engines import KernelEngine
from swaptree_agents._installed_trees import InstalledTrees
from swaptree_proto import _wire
from swaptree_proto.v1 import agent_pb2, model_pb2

IONS = {"preset": "ion-2023", "t2_s": 5, "emission_success": 0.6, "memories": 16}
BUSY_S = 175e-6 + 20 / 2e5


def ions(text="A-B:20 B-C:20", hardware=(), **sections):
    document = {"links": links(text), "hardware": IONS | dict(hardware), **sections}
    return swaptree.load({"demands": [demand(text[0], text[-4])], **document})


def with_emitters(seed):
    rng = random.Random(seed)
    document = random_document(rng, most_nodes=5, demands=2)
    document["hardware"] |= {"light_speed_km_s": 2e5, "emission_success": 0.8}
    for node in document["nodes"]:
        node |= {"emitters": rng.choice([1, 1, 2, 4]), "preparation_s": rng.choice([0, 2e-4])}
    return document


def busy_s(document, a, b):
    km = min(link["length_km"] for link in document["links"] if {link["a"], link["b"]} == {a, b})
    return km / 2e5 + max(n["preparation_s"] for n in document["nodes"] if n["name"] in (a, b))


@pytest.mark.parametrize("algorithm", registry().entries["algorithm"])
@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**32),
    protocol=st.sampled_from(["waiting", "pipelined", "asap", "sequential"]),
    objective=st.sampled_from(["total", "fair"]),
    throttled=st.booleans(),
)
def test_no_node_attempts_beyond_its_emitters(algorithm, seed, protocol, objective, throttled):
    document = with_emitters(seed)
    scenario, nodes = swaptree.load(document), {n["name"]: n for n in document["nodes"]}
    options = {"effort": 0.01} if algorithm == "tuned" else {}
    planner = planner_for(scenario, algorithm, objective, protocol, options, throttled)
    plan, planned, spent = planner.plan(scenario), collections.Counter(), collections.Counter()
    conductor = Conductor(KernelEngine(load_physics("bell")), planner, plan, seed)
    list(conductor.steps(2))
    conductor.finish()
    for tree in plan.trees:
        shares, made = collections.defaultdict(list), conductor.counts[tree.id].links
        for link, rate_hz in enumerate(tree.attempt_rates_hz):
            ends = tree.path[link : link + 2]
            own_s = busy_s(document, *ends)
            assert rate_hz * own_s < (tree.lanes[link] if tree.lanes else tree.sublinks or 1) + 1e-6
            for name in ends:
                each_s = max(nodes[name]["attempt_time_s"], own_s / nodes[name]["emitters"])
                shares[name].append(rate_hz * each_s)
                spent[name] += sum(count.attempts * each_s for count in made if count.link == link)
        together = max if tree.protocol == "sequential" else sum
        planned.update({name: together(own) for name, own in shares.items()})
    assert max(planned.values(), default=0) < 1 + 1e-6
    assert max(spent.values(), default=0) < 2 + 1e-6


@pytest.mark.parametrize("algorithm", ["dp-opt", "iter-dpa", "lp", "priced", "tuned"])
@pytest.mark.parametrize("emitters", [1, 3])
def test_more_memories_attempt_no_faster_than_the_emitters(algorithm, emitters):
    scenario = ions("A-B:20", {"emitters": emitters})
    plan = swaptree.plan(scenario, algorithm, protocol="pipelined")
    success = scenario.network.links[0].success
    assert plan.rate_hz == pytest.approx(emitters * success / BUSY_S, rel=0.03)


def test_the_bound_of_lp_counts_emitters():
    scenario = ions("A-B:20")
    success = scenario.network.links[0].success
    assert swaptree.plan(scenario, "lp").bound_hz == pytest.approx(success / BUSY_S)


def test_a_plugin_that_knows_nothing_of_emitters_is_slowed_to_fit():
    def solve(network, demands, objective):
        tree = replace(network.tree(list("ABC")), attempt_rates_hz=(3000, 3000))
        return swaptree.Solution([tree, tree])

    plan = swaptree.plan(ions(), swaptree.Algorithm("eager", "", solve=solve))
    assert [t.attempt_rates_hz for t in plan.trees] == [pytest.approx([0.25 / BUSY_S] * 2)] * 2


def test_a_tree_beyond_the_emitters_is_refused_by_the_plan_check_and_by_the_agent():
    design = {"path": list("ABC"), "attempt_rates_hz": [3000, 3000]}
    with pytest.raises(swaptree.InputError, match=r"at 'B', which has time for 3636.* emitters: 1"):
        ions(trees=[design])
    network = ions().network
    for rates_hz, protocol, cause in (
        ((3000, 3000), "waiting", "B has too few attempts, emitters"),
        ((3000, 3000), "sequential", None),
        ((1000, 1000), "waiting", None),
    ):
        tree = replace(network.design(list("ABC"), protocol=protocol), attempt_rates_hz=rates_hz)
        assert (refusal(network, tree) or "").startswith(cause or "")
        assert bool(refusal(network, tree)) == bool(cause)
    plenty = ions(hardware={"emitters": 9}).network
    hasty = replace(plenty.design(list("ABC")), attempt_rates_hz=(5000, 1000))
    assert "before its last attempt is over" in refusal(plenty, hasty)


def refusal(network, tree):
    trees = InstalledTrees({"B": model_pb2.Capacity(node="B")}, load_physics("bell"), 100)
    installation = _wire.installation_to(installation_of(network, replace(tree, id="t1")))
    capacity = model_pb2.Capacity(node="B", attempt_rate_hz=1e6, memories=16)
    trees.converge(agent_pb2.Desired(capacities=[capacity], installations=[installation]))
    return next((each.reason for each in trees.status().refused), None)


@pytest.mark.parametrize(("capacity_hz", "rate_hz"), [(1000, 1000), (5e6, 1 / BUSY_S)])
def test_a_new_capacity_counts_attempts_and_adds_no_emitter(capacity_hz, rate_hz):
    events = [
        {"at_s": 1, "set_capacity": {"node": n, "attempt_rate_hz": capacity_hz}} for n in "AB"
    ]
    run = swaptree.simulate(ions("A-B:20", events=events), 2, seed=1)
    success = run.plan.scenario.network.links[0].success
    assert run.replans[-1].rate_hz == pytest.approx(success * rate_hz)


@pytest.mark.parametrize(
    ("protocol", "measure", "ends", "shaken_ends"),
    [("waiting", False, 2, 0), ("pipelined", False, 2, 2), ("pipelined", True, 0, 0)],
)
def test_attempts_dephase_the_qubits_stored_beside_them(protocol, measure, ends, shaken_ends):
    """Links that never fail herald together, so every qubit's age is known."""
    hardware = {"preset": "ion-2023", "visibility": 1, "dark_count": 0, "swap_depolarizing": 0}
    hardware |= {"t2_s": 0.5, "attempts_to_dephase": 40, "emitters": 2}
    tree = {"path": list("ABC"), "protocol": protocol, "attempt_rates_hz": [500, 500]}
    scenario = swaptree.load(
        {
            "links": links("A-B:20 B-C:20", success=1),
            "hardware": hardware,
            "demands": [demand("A", "C", measure=measure)],
            "trees": [tree],
        }
    )
    inner_s, end_s, shaking_hz = 1e-4, 1e-4 + 1.6e-3 + 1e-4, 500 / 40
    lost = 2 * inner_s * (2 + shaking_hz) + end_s * (2 * ends + shaking_hz * shaken_ends)
    for backend in ("bell", "qutip"):
        run = swaptree.simulate(scenario, pairs=5, seed=1, backend=backend)
        assert run.fidelity == pytest.approx((1 + math.exp(-lost)) / 2, abs=1e-9)


def test_trees_that_share_a_shaken_node_get_a_warning(caplog):
    hardware = {"attempts_to_dephase": 5000, "emitters": 4}
    swaptree.plan(ions(hardware=hardware), "dp-opt")
    assert "attempts_to_dephase" not in caplog.text
    swaptree.plan(ions(hardware=hardware))
    assert caplog.text.count("attempts_to_dephase counts only each tree's own") == 1


@pytest.mark.parametrize("algorithm", ["iter-dpa", "lp", "priced", "q-cast", "tuned"])
def test_ends_that_measure_do_not_decay_under_any_algorithm(algorithm):
    nodes = [{"name": name, "t2_s": 1e-5} for name in "AC"]
    wanted = [demand("A", "C", measure=True, min_fidelity=0.75)]
    plan = swaptree.plan(ions(nodes=nodes, demands=wanted), algorithm)
    assert plan.trees and all(tree.measure for tree in plan.trees) and plan.version == 3
    saved = swaptree.load_plan(plan.to_dict(), ions(nodes=nodes, demands=[]))
    assert swaptree.simulate(saved.scenario, pairs=2000, seed=1, plan=saved).fidelity > 0.74


def test_a_measured_end_cannot_be_purified():
    tree = {"path": list("ABC"), "rounds": [[], [2], []]}
    with pytest.raises(swaptree.InputError, match=r"trees\[0\].*reaches an end can have no rounds"):
        ions(demands=[demand("A", "C", measure=True)], trees=[tree])
