"""The service when agents, links and the controller itself fail."""

import itertools
import resource
import signal
import socket
import sqlite3
import threading
import time

import grpc
import psutil
import pytest

import swaptree
from support.scenarios import demand, diamond, links
from support.testbed import eventually, rows, run, save
from swaptree_proto.v1 import controller_pb2 as api
from swaptree_proto.v1 import controller_pb2_grpc

LINE = {"links": links("S-A:5 A-T:5"), "demands": [demand("S", "T")]}


def test_traffic_leaves_a_killed_or_frozen_agent_and_returns_to_it(testbed):
    testbed.start(diamond(), "S A BT")
    testbed.await_pairs("SAT")
    testbed.agents["A"].kill()
    testbed.await_pairs("SBT")
    assert "A" in testbed.reasons()[-1]
    testbed.start_agent("A")
    testbed.await_pairs("SAT")
    testbed.agents["A"].send_signal(signal.SIGSTOP)
    testbed.await_pairs("SBT")
    testbed.agents["A"].send_signal(signal.SIGCONT)
    testbed.await_pairs("SAT")
    assert "node A connected" in testbed.reasons()[-1]


def test_a_degraded_link_is_found_and_avoided(testbed):
    client = testbed.start(diamond(), "SA BT", "--speed", 3)
    testbed.await_pairs("SAT")
    planned = client.links()[0].success
    client.inject_fault("degrade_link", ["S", "A"])
    testbed.await_pairs("SBT")
    assert testbed.reasons()[-1].startswith("link A - S measures a success")
    assert client.links()[0].success == pytest.approx(planned / 3, rel=0.3)


def test_scripted_events_happen_once_and_an_agent_may_offer_less(testbed):
    client = testbed.start_controller(diamond(events=[{"at_s": 1, "fail_link": ["A", "T"]}]))
    testbed.start_agent("SAT")
    testbed.start_agent("B", "--attempt-rate-hz", 9000)
    testbed.await_pairs("SBT")
    assert sum(client.trees()[0].attempt_rates_hz) == pytest.approx(9000)
    client.inject_fault("restore_link", ["A", "T"])
    testbed.controller.kill()
    testbed.controller.wait()
    testbed.start_controller()
    testbed.await_pairs("SAT")
    assert sum("link A - T failed" in reason for reason in testbed.reasons()) == 1


def test_a_killed_controller_loses_and_repeats_no_delivery(testbed):
    client = testbed.start(LINE | {"demands": []}, "S A T", "--seed", 5)
    added = client.add_demand("S", "T")
    followed, done = [], threading.Event()

    def follow():
        for pair in client.deliveries(follow=True):
            followed.append(pair)
            if done.is_set():
                return

    follower = threading.Thread(target=follow, daemon=True)
    follower.start()
    outages = []
    for _ in range(2):
        testbed.await_pairs("SAT")
        down_s = client.network().time_s
        testbed.controller.kill()
        testbed.controller.wait()
        testbed.start_controller()
        outages.append((down_s, client.network().time_s))
    eventually(lambda: followed[-1].time_s > outages[-1][1] + 0.5)
    done.set()
    follower.join(30)
    stored = list(client.deliveries())[: len(followed)]
    assert followed == stored
    assert [pair.sequence for pair in stored] == list(range(1, len(stored) + 1))
    assert [kept.id for kept in client.demands()] == [added.id]
    assert all(any(a + 0.3 < pair.time_s < b for pair in stored) for a, b in outages)
    # The simulator knows which pairs this tree makes with this seed.
    assert {pair.tree for pair in stored} == {"t1"}
    out = testbed.folder / "simulated.csv"
    swaptree.simulate(
        swaptree.load(LINE), seed=5, pairs=len(stored), objective="fair", deliveries=out
    )
    times = [float(row["time_s"]) for row in rows(out)]
    assert [pair.time_s - stored[0].time_s for pair in stored] == pytest.approx(
        [time_s - times[0] for time_s in times], abs=1e-6
    )


def test_a_full_backlog_pauses_the_agent(testbed):
    client = testbed.start_controller(LINE)
    testbed.start_agent("SAT", "--backlog", 10)
    testbed.await_pairs("SAT")
    testbed.controller.kill()
    testbed.controller.wait()
    time.sleep(2)
    testbed.start_controller()
    back_s = client.network().time_s
    eventually(lambda: any(pair.time_s > back_s for pair in client.deliveries()))
    times = [pair.time_s for pair in client.deliveries()]
    assert max(later - earlier for earlier, later in itertools.pairwise(times)) > 1.5
    with sqlite3.connect(testbed.state) as db:  # The agent numbers a tree's pairs from 1.
        query = "SELECT delivered, (SELECT count(*) FROM deliveries) FROM trees"
        ((numbered, kept),) = db.execute(query)
    assert numbered == kept


def test_a_second_controller_or_agent_and_a_foreign_state_are_refused(testbed):
    testbed.start(LINE, "SAT")
    again = ("controller", testbed.scenario, "--listen", "127.0.0.1:0", "--state")
    assert "another controller" in run(*again, testbed.state, status=1).stderr
    agent = ("agent", "--controller", testbed.address, "--node")
    assert "already has a live agent" in run(*agent, "A", status=1).stderr
    assert "did you mean 'A'" in run(*agent, "a", status=2).stderr
    testbed.await_pairs("SAT")
    testbed.controller.terminate()
    assert testbed.controller.wait(20) == 0
    save(testbed.folder, diamond())
    assert "made with other" in run(*again, testbed.state, status=2).stderr
    text = testbed.scenario.read_text()
    assert "not a controller's state" in run(*again, testbed.scenario, status=2).stderr
    assert testbed.scenario.read_text() == text
    with sqlite3.connect(testbed.state) as db:
        db.execute("PRAGMA user_version = 99")
    assert "version 99 is newer" in run(*again, testbed.state, status=2).stderr


def test_a_stalled_client_holds_up_nobody_and_costs_no_memory(testbed):
    busy = {
        "links": links("S-T:0"),
        "hardware": {"emission_success": 1},
        "demands": LINE["demands"],
    }
    client = testbed.start(busy, "ST", "--speed", 3)
    options = [("grpc.enable_http_proxy", 0), ("grpc.http2.bdp_probe", 0)]
    with grpc.insecure_channel(testbed.address, options) as channel:
        stub = controller_pb2_grpc.ControllerServiceStub(channel)
        calls = [stub.StreamDeliveries(api.StreamDeliveriesRequest(follow=True)) for _ in range(10)]
        sizes = []
        for count in (30_000, 110_000):
            eventually(lambda: client.network().last_delivery > count, 120)  # noqa: B023
            sizes.append(psutil.Process(testbed.controller.pid).memory_info().rss)
        # Queued for ten clients, the pairs between the two counts would take over 40 MB.
        assert sizes[1] - sizes[0] < 15 * 2**20
        assert next(calls[0]).deliveries[0].sequence == 1
    for _ in range(30):  # To hang up in the middle of a write is no error of the controller's.
        with grpc.insecure_channel(testbed.address, options) as channel:
            stub = controller_pb2_grpc.ControllerServiceStub(channel)
            calls = [stub.StreamDeliveries(api.StreamDeliveriesRequest()) for _ in range(5)]
            next(calls[-1])
    client.network()
    assert '"level": "error"' not in testbed.log("controller")


def test_a_full_disk_stops_the_controller_clearly_and_loses_nothing(testbed):
    client = testbed.start(LINE, "SAT")
    testbed.await_pairs("SAT")
    seen = list(client.deliveries())
    resource.prlimit(testbed.controller.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
    assert testbed.controller.wait(60) == 1
    assert "If the disk is full" in testbed.log("controller").splitlines()[-1]
    testbed.start_controller()
    testbed.await_pairs("SAT")
    assert list(client.deliveries())[: len(seen)] == seen
    with sqlite3.connect(testbed.state) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_reason_names_an_agent_that_is_missing_or_out_of_reach(testbed):
    client = testbed.start_controller(LINE)
    testbed.start_agent("AT")
    eventually(lambda: client.demands()[0].reason == "node S has no agent: start one")
    assert client.preview().demands[0].reason == "node S has no agent: start one"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        testbed.start_agent("S", "--advertise", f"127.0.0.1:{deaf.getsockname()[1]}")
        eventually(lambda: client.demands()[0].reason.startswith("node S is left out"))
