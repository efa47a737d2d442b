"""Who may connect, and as what."""

import json
import sqlite3
import stat

import grpc
import pytest

from support.scenarios import diamond
from support.testbed import Testbed, eventually, run, run_json, save
from swaptree_proto._transport import Security, node_identity
from swaptree_proto.client import Client, ServiceError
from swaptree_proto.v1 import peer_pb2, peer_pb2_grpc


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with Testbed(tmp_path_factory.mktemp("tls")) as testbed:
        folder, scenario = testbed.folder, save(testbed.folder, diamond())
        made = run_json(
            "certs", scenario, "--out", folder, "--agent", "ST", "S", "--agent", "ST", "T"
        )
        assert sorted(made["agents"].values()) == [["A"], ["B"], ["S", "T"]]
        run("certs", scenario, "--out", folder / "other")
        testbed.start_controller(diamond(), "--tls", made["controller"], tls=made["client"])
        for nodes in ("ST", "A"):
            testbed.start_agent(nodes, "--tls", folder / "agents" / nodes)
        testbed.await_pairs("SAT")
        yield testbed


def test_keys_are_private(secured):
    keys = list(secured.folder.rglob("*key.pem"))
    assert keys and {stat.S_IMODE(key.stat().st_mode) for key in keys} == {0o600}


@pytest.mark.parametrize(
    ("tls", "code"),
    [(None, "UNAVAILABLE"), ("other/client", "UNAVAILABLE"), ("agents/A", "PERMISSION_DENIED")],
)
def test_only_a_clients_certificate_opens_the_api(secured, tls, code):
    with (
        Client(secured.address, tls=tls and secured.folder / tls, timeout_s=1) as client,
        pytest.raises(ServiceError) as caught,
    ):
        client.nodes()
    assert caught.value.code.name == code
    assert ("--tls" in str(caught.value)) == (code == "UNAVAILABLE")


def test_a_certificate_of_another_authority_is_refused_by_the_server(secured):
    ca, *_ = Security.read(secured.folder / "client").pems
    _, certificate, key = Security.read(secured.folder / "other/client").pems
    for credentials in ((ca, key, certificate), (ca,)):
        with (
            grpc.secure_channel(
                secured.address,
                grpc.ssl_channel_credentials(*credentials),
                [("grpc.enable_http_proxy", 0)],
            ) as channel,
            pytest.raises(grpc.RpcError, match="UNAVAILABLE"),
        ):
            channel.unary_unary("/grpc.health.v1.Health/Check")(b"", timeout=10)


@pytest.mark.parametrize("tls", ["client", "agents/A"])
def test_an_agents_certificate_must_name_its_node(secured, tls):
    agent = ("agent", "--controller", secured.address, "--node", "B", "--tls", secured.folder / tls)
    assert "does not name the node 'B'" in run(*agent, status=1).stderr


def test_agents_check_each_others_certificates(secured):
    address = eventually(
        lambda: [json.loads(line) for line in secured.log("agent-A").splitlines() if "peer" in line]
    )[0]["peer"]
    with sqlite3.connect(secured.state) as db:
        ((text,),) = db.execute("SELECT json FROM facts WHERE key = 'run'")
    request = peer_pb2.SendRequest(run=json.loads(text))
    # What the source says to the outlet at A, but out of turn.
    request.signals.add(tree=secured.client.trees()[0].id, vertex=-2, sequence=0, advance={})

    def send(tls, node):
        with Security.read(secured.folder / tls).channel(address, node_identity(node)) as channel:
            return peer_pb2_grpc.PeerServiceStub(channel).Send(iter([request]), timeout=10)

    assert send("agents/ST", "A") == peer_pb2.SendResponse()
    for tls, node, code in (
        ("agents/B", "A", "PERMISSION_DENIED"),
        ("client", "A", "PERMISSION_DENIED"),
        ("agents/ST", "B", "UNAVAILABLE"),
    ):
        with pytest.raises(grpc.RpcError, match=code):
            send(tls, node)
    secured.await_pairs("SAT")


def test_leaving_loopback_needs_tls_or_a_flag(tmp_path):
    state = tmp_path / "state.db"
    controller = ("controller", save(tmp_path, diamond()), "--state", state)
    agent = ("agent", "--controller", "127.0.0.1:1", "--node", "A")
    for command in (controller, agent):
        assert "--insecure" in run(*command, "--listen", "0.0.0.0:0", status=2).stderr
    assert "swaptree certs" in run(*controller, "--tls", tmp_path, status=2).stderr
    run("certs", controller[1], "--out", tmp_path)
    assert "not the controller's" in run(*controller, "--tls", tmp_path / "client", status=2).stderr
    assert not state.exists()
