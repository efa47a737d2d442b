"""What clients see of one running controller."""

import json
import re
import urllib.request

import grpc
import grpc_requests
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from support.scenarios import diamond
from support.testbed import Testbed, eventually, run, run_json
from swaptree_proto.client import ServiceError
from swaptree_proto.v1 import controller_pb2 as api
from swaptree_proto.v1 import controller_pb2_grpc

SERVICE = "swaptree.v1.ControllerService"
Code = grpc.StatusCode


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Testbed(tmp_path_factory.mktemp("api")) as made:
        made.start(diamond(demands=[], nodes=[]), "SA BT", "--metrics", "127.0.0.1:0")
        yield made


@pytest.fixture
def client(shared):
    yield shared.client
    for demand in shared.client.demands():
        shared.client.remove_demand(demand.id)


@pytest.fixture
def channel(shared):
    with grpc.insecure_channel(shared.address, [("grpc.enable_http_proxy", 0)]) as made:
        yield made


def test_a_client_with_only_reflection_adds_a_demand_and_streams_its_pairs(shared, client):
    stranger = grpc_requests.Client(shared.address, channel_options=[("grpc.enable_http_proxy", 0)])
    added = stranger.request(SERVICE, "AddDemand", {"demand": {"source": "S", "destination": "T"}})
    request = {"follow": True, "demand": added["demand"]["id"]}
    first = next(stranger.request(SERVICE, "StreamDeliveries", request))["deliveries"][0]
    stranger.channel.close()
    assert (first["source"], first["destination"]) == ("S", "T")
    assert 0.9 < first["fidelity"] < 1


def test_it_answers_health_checks(channel):
    for name in ("", SERVICE):
        reply = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(service=name)
        )
        assert reply.status == reply.SERVING


def test_a_retry_changes_nothing_more(client):
    first, second = (client.add_demand("S", "T", request_id="once") for _ in range(2))
    assert [demand.id for demand in client.demands()] == [first.id] == [second.id]
    with pytest.raises(ServiceError, match="another request"):
        client.add_demand("S", "A", request_id="once")
    for _ in range(2):
        client.remove_demand(first.id, request_id="twice")
    assert client.add_demand("S", "T", request_id="once").reason == "it has since been removed"
    assert client.demands() == client.trees() == []


def test_pages_cover_a_list_once(channel):
    stub, request = controller_pb2_grpc.ControllerServiceStub(channel), api.ListNodesRequest()
    request.page_size = 3
    first = stub.ListNodes(request)
    request.page_token = first.next_page_token
    second = stub.ListNodes(request)
    assert [len(first.nodes), len(second.nodes), second.next_page_token] == [3, 1, ""]
    assert {node.name for node in (*first.nodes, *second.nodes)} == set("SABT")


def test_a_preview_installs_nothing(client):
    before = client.network().last_event
    preview = client.preview([("S", "T")], algorithm="lp", objective="total")
    assert 0.95 * preview.bound_hz < preview.rate_hz <= preview.bound_hz
    assert (client.trees(), client.network().last_event) == ([], before)


def test_residual_capacity_is_what_the_trees_leave(client):
    client.add_demand("S", "T", max_rate_hz=5)
    (tree,) = eventually(client.trees)
    assert "".join(tree.path) == "SAT"
    nodes = {node.name: node for node in client.nodes()}
    assert nodes["A"].attempt_rate_hz == pytest.approx(20_000 - sum(tree.attempt_rates_hz))
    assert [nodes[name].memories for name in "SABT"] == [15, 14, 16, 15]


@pytest.mark.parametrize(
    ("call", "code", "words"),
    [
        (lambda c: c.add_demand("S", "t"), Code.NOT_FOUND, "did you mean 'T'"),
        (lambda c: c.add_demand("S", "S"), Code.INVALID_ARGUMENT, "demand.destination"),
        (lambda c: c.add_demand("S", "T", weight=float("nan")), Code.INVALID_ARGUMENT, "weight"),
        (lambda c: c.add_demand("S", "T", min_fidelity=2), Code.INVALID_ARGUMENT, "min_fidelity"),
        (lambda c: c.add_demand("S", "T", id="x" * 9999), Code.INVALID_ARGUMENT, "demand.id"),
        (lambda c: c.add_demand("S", "T" * 5_000_000), Code.RESOURCE_EXHAUSTED, "larger"),
        (lambda c: [c.add_demand("S", "T", id="x") for _ in "ab"], Code.ALREADY_EXISTS, "'x'"),
        (lambda c: c.remove_demand("'; DROP TABLE demands"), Code.NOT_FOUND, "no demand"),
        (lambda c: c.preview([("S", "T")] * 1001), Code.RESOURCE_EXHAUSTED, "1000 demands"),
        (lambda c: c.preview(algorithm="os:system"), Code.INVALID_ARGUMENT, "unknown algorithm"),
        (lambda c: c.inject_fault("fail_link", "ST"), Code.INVALID_ARGUMENT, "takes 2"),
        (lambda c: c.inject_fault("fail_link", ["S", "T"]), Code.NOT_FOUND, "neighbour"),
        (lambda c: c.inject_fault("fail_nod", ["S"]), Code.INVALID_ARGUMENT, "'fail_node'"),
        (lambda c: list(c.deliveries(10**12)), Code.OUT_OF_RANGE, "after_sequence"),
        (lambda c: list(c.deliveries(demand="none")), Code.NOT_FOUND, "no demand"),
    ],
)
def test_a_wrong_request_gets_a_standard_status(client, call, code, words):
    with pytest.raises(ServiceError, match=re.escape(words)) as caught:
        call(client)
    assert caught.value.code == code


def test_bytes_that_are_no_request_are_refused(channel):
    with pytest.raises(grpc.RpcError) as caught:
        channel.unary_unary(f"/{SERVICE}/AddDemand")(b"\xff\xff\xff")
    assert caught.value.code() == Code.INVALID_ARGUMENT


def test_streams_are_limited_and_come_free_again(channel, client):
    stub = controller_pb2_grpc.ControllerServiceStub(channel)
    request = api.StreamEventsRequest(after_sequence=client.network().last_event, follow=True)
    calls = [stub.StreamEvents(request) for _ in range(260)]
    refused = [call for call in calls if not call.initial_metadata()]
    assert [call.code() for call in refused] == [Code.RESOURCE_EXHAUSTED] * 4
    for call in calls:
        call.cancel()
    eventually(lambda: stub.StreamEvents(api.StreamEventsRequest()).initial_metadata())


def test_ctl_adds_watches_lists_and_removes(shared, client):
    ctl = ("ctl", "--controller", shared.address)
    added = run_json(*ctl, "add", "S", "T", "--id", "[red]x")
    lines = run(*ctl, "watch", "--count", 3, "--json").stdout.splitlines()
    assert [json.loads(line)["kind"] for line in lines].count("delivery") == 3
    status = run_json(*ctl, "status")
    assert status["nodes"][0].keys() >= {"name", "connected", "attempt_rate_hz", "memories"}
    assert [(d["id"], d["pairs"] >= 3, d["reason"]) for d in status["demands"]] == [
        ("[red]x", True, None)
    ]
    assert sum(tree["rate_hz"] for tree in status["trees"]) == pytest.approx(added["rate_hz"])
    assert "[red]x" in run(*ctl, "status").stdout
    assert "S > A > T" in run(*ctl, "preview").stdout
    assert run_json(*ctl, "fault", "set_capacity", "B", "--memories", 16)["nodes"] == ["B"]
    run(*ctl, "remove", "[red]x")
    assert "capacity of node B changed" in run(*ctl, "events").stdout
    stored = run_json(*ctl, "deliveries")["deliveries"]
    assert [pair["sequence"] for pair in stored] == list(range(1, len(stored) + 1))
    assert stored[0].keys() >= {"time_s", "tree", "source", "destination", "fidelity"}
    assert "no demand" in run(*ctl, "remove", "[red]x", status=2).stderr


def test_logs_are_json_and_metrics_count_the_pairs(shared, client):
    client.add_demand("S", "T")
    shared.await_pairs("SAT")
    lines = [json.loads(line) for line in shared.log("controller").splitlines()]
    address = next(line["metrics"] for line in lines if line["event"] == "listening")
    assert any(line["event"] == "replanned" and "was added" in line["reason"] for line in lines)
    before = client.network().last_delivery
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    page = opener.open(f"http://{address}/metrics").read().decode()
    counted = float(re.search(r"^swaptree_deliveries_total (\S+)", page, re.MULTILINE)[1])
    assert before <= counted <= client.network().last_delivery
    assert "swaptree_connected_nodes 4.0" in page
