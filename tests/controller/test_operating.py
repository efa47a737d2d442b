"""Leaving a controller running: pruning, locks, ports and vanished callers."""

import contextlib
import json
import signal
import sqlite3
import subprocess
import sys
import time

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2

from support.scenarios import demand, diamond
from support.testbed import eventually, refusal, run
from swaptree_proto._transport import CONTROLLER, Security
from swaptree_proto.client import ServiceError
from swaptree_proto.v1 import agent_pb2, agent_pb2_grpc


def test_only_the_newest_deliveries_are_kept_and_totals_stay_right(testbed):
    document = diamond(demands=[demand("S", "T", pairs=500)])
    client = testbed.start(document, "SABT", "--keep-deliveries", 40, "--speed", 10)
    eventually(lambda: testbed.demand("d1").state == "done")
    assert [pair.sequence for pair in client.deliveries(460)] == list(range(461, 501))
    code, words = refusal(lambda: list(client.deliveries(459)))
    assert code == "OUT_OF_RANGE" and "461" in words
    testbed.controller.kill()
    testbed.controller.wait()
    testbed.start_controller(None, "--keep-deliveries", 1)
    (kept,) = json.loads(testbed.ctl("deliveries", "--json").stdout)["deliveries"]
    assert kept["sequence"] == client.network().first_delivery == testbed.demand("d1").pairs == 500


def test_another_connections_write_lock_only_delays_the_controller(testbed):
    client = testbed.start(diamond(), "SABT")
    testbed.await_pairs("SAT")
    with contextlib.closing(sqlite3.connect(testbed.state)) as other:
        other.execute("BEGIN IMMEDIATE")
        time.sleep(6)
        assert client.demands() and "another program's lock" in testbed.log("controller")
    testbed.await_pairs("SAT")
    assert "agent lost" not in testbed.log("controller")
    with contextlib.closing(sqlite3.connect(testbed.state)) as other:
        query = "SELECT (SELECT sum(delivered) FROM trees) - count(*) FROM deliveries"
        assert other.execute(query).fetchone() == (0,)


@pytest.mark.parametrize(
    ("first", "second"), [("127.0.0.1", "localhost"), ("localhost", "127.0.0.1")]
)
def test_a_port_is_not_shared_under_another_name(testbed, first, second):
    testbed.address = f"{first}:0"
    testbed.start_controller(diamond())
    place = f"{second}:{testbed.address.split(':')[-1]}"
    command = ("controller", testbed.scenario, "--state", testbed.folder / "other.db")
    assert "in use" in run(*command, "--listen", place, status=1).stderr


def test_both_services_are_healthy_and_reflected_and_an_old_agent_is_told_why_not(testbed):
    testbed.start_controller(diamond())
    with Security().channel(testbed.address, CONTROLLER) as channel:
        check = health_pb2.HealthCheckRequest(service="swaptree.v1.AgentService")
        assert health_pb2_grpc.HealthStub(channel).Check(check).status == 1
        for name in (f"grpc.reflection.{v}.ServerReflection" for v in ("v1", "v1alpha")):
            ask = reflection_pb2.ServerReflectionRequest(file_containing_symbol=name)
            call = channel.stream_stream(f"/{name}/ServerReflectionInfo")
            (answer,) = call(iter([ask.SerializeToString()]))
            found = reflection_pb2.ServerReflectionResponse.FromString(answer)
            assert found.file_descriptor_response.file_descriptor_proto
        hello = agent_pb2.Hello(nodes=[{"node": "S"}], incarnation="old", address="127.0.0.1:1")
        attach = agent_pb2_grpc.AgentServiceStub(channel).Attach
        with pytest.raises(grpc.RpcError, match="another release"):
            next(attach(iter([agent_pb2.AttachRequest(hello=hello)])))


HOARDER = """
import sys
from swaptree_proto._transport import Security
from swaptree_proto.v1 import controller_pb2 as api, controller_pb2_grpc as stubs
stub = stubs.ControllerServiceStub(Security().channel(sys.argv[1], ""))
calls = [stub.StreamDeliveries(api.StreamDeliveriesRequest(follow=True)) for _ in range(256)]
print(sum(bool(call.initial_metadata()) for call in calls), flush=True)
input()
"""


def test_a_client_that_stops_answering_loses_its_streams(testbed):
    client = testbed.start_controller(diamond())
    command = [sys.executable, "-c", HOARDER, testbed.address]

    def served():
        with contextlib.suppress(ServiceError):
            return list(client.deliveries()) == []

    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as hoarder:
        try:
            assert hoarder.stdout.readline() == b"256\n"
            hoarder.send_signal(signal.SIGSTOP)
            assert not served()
            eventually(served, 60)
        finally:
            hoarder.kill()
