"""The state machines against the kernel, under any order of messages, and within memory."""

import collections
import random

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, reject, settings
from hypothesis import strategies as st

import swaptree
from support.scenarios import chain, designs, documents
from support.testbed import rows, run_json, save
from support.tracing import BELL, job_of, traced
from swaptree._planning.planner import planner_for
from swaptree._protocols.host import Host
from swaptree._protocols.installation import installation_of
from swaptree._protocols.messages import Pair, Restart
from swaptree._protocols.table import rules_of
from swaptree._protocols.trees.stages import LINK, SWAP, stages
from swaptree._running.conductor import Conductor
from swaptree._running.engines import KernelEngine, MachineEngine

PROTOCOLS = pytest.mark.parametrize("protocol", ["waiting", "pipelined"])
EVERY = pytest.mark.parametrize("protocol", ["waiting", "pipelined", "asap", "sequential"])


def conducted(engine, planner, plan, duration_s, step_s):
    conductor, pairs = Conductor(engine, planner, plan, 5), collections.defaultdict(list)
    for delivered in conductor.steps(duration_s, step_s):
        for tree, new in delivered.items():
            pairs[tree] += new.tolist()
    conductor.finish()
    counts = {
        tree: (*c[1:4], c.purifications, sorted(c.links)) for tree, c in conductor.counts.items()
    }
    return {tree: np.array(own) for tree, own in pairs.items() if own}, counts, conductor.replans


def assert_same(kernel, machine):
    assert kernel[1:] == machine[1:]
    assert kernel[0].keys() == machine[0].keys()
    for tree, pairs in kernel[0].items():
        assert np.array_equal(pairs[:, 0], machine[0][tree][:, 0])
        assert pairs == pytest.approx(machine[0][tree], abs=1e-11)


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
    assert_same(kernel, machine)


def eventful(document):
    ends = document["trees"][0]["path"][:2]
    events = [
        {"at_s": 0.05, "degrade_link": ends, "factor": 0.6},
        {"at_s": 0.12, "fail_node": ends[1]},
        {"at_s": 0.15, "restore_node": ends[1]},
        {"at_s": 0.22, "restore_link": ends},
    ]
    return document | {"events": events}


def planned(document):
    scenario = swaptree.load(document)
    planner = planner_for(scenario)
    try:
        return planner, planner.plan(scenario)
    except swaptree.InputError as error:  # Some designs lose every pair to their cutoffs.
        assert "it gives 0 pairs" in str(error) or "max_age_s" in str(error)
        reject()


@EVERY
@settings(max_examples=25)
@given(data=st.data())
def test_the_kernel_equals_the_state_machine_for_any_design(protocol, data):
    planner, plan = planned(eventful(data.draw(designs(protocol))))
    kernel = conducted(KernelEngine(BELL), planner, plan, 0.3, 100)
    assert_same(kernel, conducted(MachineEngine(BELL), planner, plan, 0.3, 0.013))


@EVERY
@settings(max_examples=2, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_emulate_equals_simulate_for_any_design(protocol, data, tmp_path):
    document = eventful(data.draw(designs(protocol, most_links=3)))
    assume(len(document["links"]) > 1)
    planned(document)
    found = []
    for command in ("simulate", "emulate"):
        flags = ("--duration", 0.3, "--seed", 3, "--deliveries", tmp_path / "pairs.csv")
        trees = run_json(command, save(tmp_path, document), *flags)["trees"]
        counts = [
            [t[key] for key in ("link_pairs", "swaps", "purifications", "expired")] for t in trees
        ]
        found.append((counts, rows(tmp_path / "pairs.csv")))
    assert found[0][0] == found[1][0]
    for one, other in zip(found[0][1], found[1][1], strict=True):
        assert float(one.pop("fidelity")) == pytest.approx(float(other.pop("fidelity")), abs=1e-9)
        assert one == other


def job_for(protocol, links=5, max_age_s=0.15, **planning):
    scenario = chain(links, limits={"max_age_s": max_age_s})
    tree = swaptree.plan(scenario, protocol=protocol, **planning).trees[0]
    assert tree.protocol == protocol
    return installation_of(scenario.network, tree, seed=3)


@EVERY
@settings(max_examples=25)
@given(data=st.data())
def test_neither_the_order_of_messages_nor_stale_ones_change_the_result(protocol, data):
    installation, rng = job_of(data.draw(designs(protocol))), random.Random(0)
    whole = Host(BELL)
    hosts = {node: Host(BELL, {node}) for node in installation.tree.path}
    for host in (whole, *hosts.values()):
        host.install(installation)
    wires, past = collections.defaultdict(collections.deque), []
    for host in (whole, hosts["n0"]):
        host.sinks["t1"].start(0)
    for horizon_s in (0, 0.03, 0.0301, 0.15):
        for host in (whole, hosts["n0"]):
            host.sinks["t1"].advance(horizon_s)
        whole.run()
        while not hosts["n0"].sinks["t1"].settled:
            for name, host in hosts.items():
                for node, message in host.run(rng.randint(1, 9)):
                    wires[name, node].append(message)
            if busy := [wire for wire, queue in wires.items() if queue]:
                wire = rng.choice(busy)
                past.append((wire[1], wires[wire].popleft()))
                for node, message in (past[-1], rng.choice(past)):
                    hosts[node].queue.append(message)
    assert list(hosts["n0"].deliveries) == list(whole.deliveries)
    assert (
        sum(h.counts("t1", 0.15).link_pairs for h in hosts.values())
        == whole.counts("t1", 0.15).link_pairs
        > 0
    )


@PROTOCOLS
def test_no_delivered_pair_is_older_than_the_cutoff(protocol):
    host, messages = traced(job_for(protocol), 60)
    ages = {
        m.time_s: m.time_s - min(m.first_born_s, m.last_born_s)
        for m in messages
        if isinstance(m, Pair) and m.vertex == 0
    }
    assert 0.13 < max(ages[pair.time_s] for pair in host.deliveries) < 0.15


@PROTOCOLS
@settings(max_examples=30)
@given(data=st.data())
def test_no_node_holds_more_qubits_than_its_tree_takes(protocol, data):
    """A pair holds a qubit at each of its ends, from when it is made until its slot comes back.

    In a waiting tree a swap's pair holds the qubits of its links. So does a root's in any tree.
    """
    installation = job_of(data.draw(designs(protocol)))
    table, changes = stages(installation.tree), collections.defaultdict(list)
    given_back = collections.Counter()
    for message in traced(installation, 0.2)[1]:
        if message.vertex < 0:
            continue
        stage = table[message.vertex]
        if stage.kind != LINK and (protocol == "waiting" or stage.parent < 0):
            continue
        if isinstance(message, Pair):
            change = (message.made_s + 1e-12, 1)
        elif isinstance(message, Restart):
            given_back[message.vertex] += 1
            if given_back[message.vertex] <= stage.producer.slots:
                continue  # The slots that it starts with.
            # Ends that measure at once let go at the emission, a trip before the delivery.
            change = (message.time_s - installation.lead_s + 2e-12 * bool(installation.lead_s), -1)
        else:
            continue
        for position in (stage.producer.first, stage.producer.last):
            changes[position].append(change)
    for position, most in enumerate(rules_of(installation.tree).memories(installation.tree)):
        assert max(np.cumsum([step for _, step in sorted(changes[position])])) <= most


@PROTOCOLS
@settings(max_examples=30)
@given(data=st.data())
def test_nothing_is_known_before_light_could_bring_it(protocol, data):
    document = data.draw(designs(protocol))
    document["hardware"]["light_speed_km_s"] = 2e5
    installation, places_km = (
        job_of(document),
        np.cumsum([0, *(n["length_km"] for n in document["links"])]),
    )
    pairs = [m for m in traced(installation, 0.2)[1] if isinstance(m, Pair) and m.vertex >= 0]
    for pair in pairs:
        stage = stages(installation.tree)[pair.vertex]
        first_km, last_km = places_km[stage.producer.first], places_km[stage.producer.last]
        here_km = places_km[stage.position] if stage.kind == SWAP else first_km
        assert pair.time_s - pair.made_s > max(here_km - first_km, last_km - here_km) / 2e5 - 1e-12
    assert pairs


@settings(max_examples=30)
@given(designs("asap"))
def test_under_asap_a_link_holds_one_pair_and_the_ends_wait_for_light(document):
    document["hardware"]["light_speed_km_s"] = 2e5
    installation, places_km = (
        job_of(document),
        np.cumsum([0, *(n["length_km"] for n in document["links"])]),
    )
    latest, delivered_s = {}, 0.0
    for pair in (m for m in traced(installation, 0.2)[1] if isinstance(m, Pair) and m.vertex >= 0):
        if pair.vertex:  # Its last pair has been swapped, which was no sooner than that herald.
            assert pair.first_born_s > latest.get(pair.vertex, 0) - 1e-12
            latest[pair.vertex] = pair.time_s
            continue
        assert min(pair.first_born_s, pair.last_born_s) > delivered_s - 1e-12
        delivered_s = pair.time_s
        for link, herald_s in latest.items():
            farthest_km = max(places_km[link], places_km[-1] - places_km[link])
            assert delivered_s > herald_s + farthest_km / 2e5 - 1e-12


def test_a_full_backlog_pauses_the_tree_and_drops_nothing():
    installation = job_for("waiting", 2)
    host, kept = Host(BELL, backlog=5), []
    host.install(installation)
    sink = host.sinks["t1"]
    sink.start(0)
    host.run()
    sink.advance(3)
    while host.run() or not sink.settled:
        assert len(host.deliveries) == 5
        kept.append(host.deliveries.popleft())
        sink.resume()
    assert [*kept, *host.deliveries] == list(traced(installation, 3)[0].deliveries)
