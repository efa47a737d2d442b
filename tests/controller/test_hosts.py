"""Three hosts, as network namespaces joined by a bridge in a fourth."""

import json
import os
import shutil
import subprocess

import pytest

from support.scenarios import diamond
from support.testbed import PROGRAM, eventually, run, save

HOSTS = ("ST", "A", "B")
ADDRESS = "10.77.0.1:50051"


def space(name):
    return f"swaptree-{os.getpid()}-{name}"


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True, timeout=20)


@pytest.fixture
def hosts():
    if shutil.which("ip") is None:
        pytest.skip("network namespaces need the ip command of iproute2")
    hub = space("hub")
    try:
        ip(f"netns add {hub}")
        ip(f"-n {hub} link add switch up type bridge")
        ip(f"-n {hub} address add 10.77.0.1/24 dev switch")
        ip(f"-n {hub} link set lo up")
        for number, host in enumerate(HOSTS, 2):
            ip(f"netns add {space(host)}")
            ip(f"-n {hub} link add to{host} type veth peer name eth0 netns {space(host)}")
            ip(f"-n {hub} link set to{host} master switch up")
            ip(f"-n {space(host)} address add 10.77.0.{number}/24 dev eth0")
            ip(f"-n {space(host)} link set eth0 up")
    except subprocess.CalledProcessError as error:
        pytest.skip(f"network namespaces cannot be made here: {error.stderr.decode().strip()}")
    else:
        yield
    finally:
        for name in ("hub", *HOSTS):
            subprocess.run(["ip", "netns", "delete", space(name)], capture_output=True, timeout=20)


def inside(name):
    return ["ip", "netns", "exec", space(name)]


def test_agents_on_three_hosts_deliver_over_tls_and_recover_from_a_partition(hosts, testbed):
    folder, scenario = testbed.folder, save(testbed.folder, diamond())
    run("certs", scenario, "--out", folder, "--agent", "ST", "S", "--agent", "ST", "T")
    flags = ("--listen", ADDRESS, "--state", testbed.state, "--tls", folder / "controller")
    testbed.spawn(
        "controller", "controller", scenario, *flags, prefix=inside("hub")
    ).stdout.readline()
    testbed.address = ADDRESS
    for host in HOSTS:
        testbed.start_agent(host, "--tls", folder / "agents" / host, prefix=inside(host))

    def ctl(*words):
        command = [*inside("hub"), *PROGRAM, "ctl", "--controller", ADDRESS]
        command += ["--tls", folder / "client", *words, "--json"]
        return json.loads(
            subprocess.run(command, capture_output=True, check=True, timeout=60).stdout
        )

    def flows(route):
        status = ctl("status")
        trees = {tree["id"] for tree in status["trees"] if "".join(tree["path"]) == route}
        after = str(status["last_delivery"])
        return trees & {pair["tree"] for pair in ctl("deliveries", "--after", after)["deliveries"]}

    eventually(lambda: flows("SAT"))
    ip(f"-n {space('hub')} link set toA nomaster")
    eventually(lambda: flows("SBT"))
    ip(f"-n {space('hub')} link set toA master switch")
    eventually(lambda: flows("SAT"), 90)
