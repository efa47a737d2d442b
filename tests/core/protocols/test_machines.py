"""The state machines against the kernel, under any order of messages, and within memory."""

import collections
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swaptree
from support.scenarios import chain, documents
from swaptree._model.tree import vertices
from swaptree._planning.planner import planner_for
from swaptree._plugins.registry import load_physics
from swaptree._protocols.host import Host
from swaptree._protocols.installation import installation
from swaptree._protocols.messages import Pair, Restart
from swaptree._running.conductor import Conductor
from swaptree._running.engines import KernelEngine, MachineEngine

PROTOCOLS = pytest.mark.parametrize("protocol", ["waiting", "pipelined"])
BELL = load_physics("bell")


def conducted(engine, planner, plan, duration_s, step_s):
    conductor, pairs = Conductor(engine, planner, plan, 5), collections.defaultdict(list)
    for delivered in conductor.steps(duration_s, step_s):
        for tree, rows in delivered.items():
            pairs[tree] += rows.tolist()
    conductor.finish()
    counts = {tree: (*c[1:4], sorted(c.links)) for tree, c in conductor.counts.items()}
    return {tree: np.array(rows) for tree, rows in pairs.items() if rows}, counts, conductor.replans


@PROTOCOLS
@settings(max_examples=40)
@given(
    document=documents(demands=2), cutoff_s=st.sampled_from([0.02, 0.1, 2]), events=st.booleans()
)
def test_the_kernel_equals_the_state_machine(protocol, document, cutoff_s, events):
    document["limits"]["max_age_s"] = cutoff_s
    document["hardware"] |= {"dephasing_rate_hz": 0.5, "swap_depolarizing": 0.01}
    document["nodes"][1]["depolarizing_rate_hz"] = 3
    document["demands"][1]["max_rate_hz"] = 2
    if events:
        document["events"] = [
            {"at_s": 0.7, "degrade_link": ["n0", "n1"], "factor": 0.2},
            {"at_s": 2.5, "fail_node": "n2"},
            {"at_s": 3, "restore_node": "n2"},
            {"at_s": 4.2, "restore_link": ["n0", "n1"]},
        ]
    scenario = swaptree.load(document)
    planner = planner_for(scenario, "iter-dpa", "fair", protocol)
    plan = planner.plan(scenario)
    kernel = conducted(KernelEngine(BELL), planner, plan, 6, 100)
    machine = conducted(MachineEngine(BELL), planner, plan, 6, 0.37)
    assert kernel[1:] == machine[1:]
    assert kernel[0].keys() == machine[0].keys()
    for tree, rows in kernel[0].items():
        assert np.array_equal(rows[:, 0], machine[0][tree][:, 0])
        assert rows == pytest.approx(machine[0][tree], abs=1e-12)


def job_for(protocol, links=5, max_age_s=0.15, **planning):
    scenario = chain(links, limits={"max_age_s": max_age_s})
    tree = swaptree.plan(scenario, protocol=protocol, **planning).trees[0]
    assert tree.protocol == protocol
    return installation(scenario.network, tree, seed=3)


@PROTOCOLS
def test_neither_the_order_of_messages_nor_stale_ones_change_the_result(protocol):
    job, rng = job_for(protocol), random.Random(0)
    whole = Host(BELL)
    hosts = {node: Host(BELL, {node}) for node in job.tree.path}
    for host in (whole, *hosts.values()):
        host.install(job)
    wires, past = collections.defaultdict(collections.deque), []
    for host in (whole, hosts["n0"]):
        host.sinks["t1"].start(0)
    for horizon_s in (0, 3, 3.01, 10):
        for host in (whole, hosts["n0"]):
            host.sinks["t1"].advance(horizon_s)
        whole.run()
        while not hosts["n0"].sinks["t1"].settled:
            for name, host in hosts.items():
                for node, message in host.run():
                    wires[name, node].append(message)
            if busy := [wire for wire, queue in wires.items() if queue]:
                wire = rng.choice(busy)
                past.append((wire[1], wires[wire].popleft()))
                for node, message in (past[-1], rng.choice(past)):
                    hosts[node].queue.append(message)
    assert list(hosts["n0"].deliveries) == list(whole.deliveries) != []
    assert whole.counts("t1", 10).expired > 0


def traced(job, duration_s):
    host, messages = Host(BELL), []
    host.install(job)
    host.sinks["t1"].start(0)
    for horizon_s in (0, duration_s):
        host.sinks["t1"].advance(horizon_s)
        while host.queue:
            messages.append(host.queue[0])
            host.run(1)
    return host, messages


@PROTOCOLS
def test_no_delivered_pair_is_older_than_the_cutoff(protocol):
    host, messages = traced(job_for(protocol), 60)
    ages = {
        m.time_s: m.time_s - min(m.first_born_s, m.last_born_s)
        for m in messages
        if isinstance(m, Pair) and m.vertex == 0
    }
    assert 0.13 < max(ages[pair.time_s] for pair in host.deliveries) < 0.15


@pytest.mark.parametrize("max_age_s", [0.3, 2])
def test_no_node_holds_more_qubits_than_it_has_memories(max_age_s):
    """A pair holds a qubit at each of its ends, from when it is made until its slot comes back."""
    job = job_for("pipelined", 8, max_age_s)
    shape, changes = vertices(job.tree.leaf_depths), collections.defaultdict(list)
    given_back = collections.Counter()
    for message in traced(job, 30)[1]:
        if message.vertex == 0:
            continue
        if isinstance(message, Pair):
            change = (message.made_s, 1)
        elif isinstance(message, Restart):
            given_back[message.vertex] += 1
            if given_back[message.vertex] <= job.tree.buffers[message.vertex - 1]:
                continue  # The slots that it starts with.
            change = (message.time_s, -1)
        else:
            continue
        for position in (shape[message.vertex].first, shape[message.vertex].last):
            changes[position].append(change)
    peaks = [max(np.cumsum([step for _, step in sorted(own)])) for own in changes.values()]
    assert 6 < max(peaks) <= 16


def test_a_full_backlog_pauses_the_tree_and_drops_nothing():
    job = job_for("waiting", 2)
    host, kept = Host(BELL, backlog=5), []
    host.install(job)
    sink = host.sinks["t1"]
    sink.start(0)
    host.run()
    sink.advance(3)
    while host.run() or not sink.settled:
        assert len(host.deliveries) == 5
        kept.append(host.deliveries.popleft())
        sink.resume()
    assert [*kept, *host.deliveries] == list(traced(job, 3)[0].deliveries)
