"""The real program in real processes."""

import csv
import json
import subprocess
import sys
import time

import pytest

from swaptree_proto.client import Client, ServiceError

PROGRAM = [sys.executable, "-m", "swaptree_cli"]


def run(*arguments, status=0, **settings):
    command = [*PROGRAM, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, **settings)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_json(*arguments, **settings):
    return json.loads(run(*arguments, "--json", **settings).stdout)


def save(folder, document, name="scenario.json"):
    (folder / name).write_text(json.dumps(document))
    return folder / name


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def eventually(condition, timeout_s=40):
    """The first true value of `condition`. The timeout only keeps a failure from hanging."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.05)
    return value


def refusal(call):
    with pytest.raises(ServiceError) as caught:
        call()
    return caught.value.code.name, str(caught.value)


class Testbed:
    """A controller and agents, which are all killed at the end."""

    __test__ = False

    def __init__(self, folder):
        self.folder, self.state = folder, folder / "state.db"
        self.address, self.scenario = "127.0.0.1:0", None
        self.controller = self.client = None
        self.agents = {}
        self._processes = []

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        if self.client:
            self.client.close()
        for process in self._processes:
            process.kill()
            process.communicate()
        for log in self.folder.glob("*.log"):
            assert "Traceback" not in log.read_text(), log.read_text()

    def spawn(self, name, *arguments, prefix=(), **settings):
        with open(self.folder / f"{name}.log", "a") as log:
            command = [*prefix, *PROGRAM, *map(str, arguments)]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, **settings)
        self._processes.append(process)
        return process

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def start_controller(self, document=None, *flags, tls=None, **settings):
        """With no document, it starts again on the same scenario and address."""
        self.scenario = save(self.folder, document) if document else self.scenario
        flags = ("--listen", self.address, "--state", self.state, *flags)
        self.controller = self.spawn("controller", "controller", self.scenario, *flags, **settings)
        line = next((n for n in self.controller.stdout if n.startswith(b"listening on ")), b"")
        assert line, self.log("controller")
        self.address = line.decode().split()[-1]
        self.client = self.client or Client(self.address, tls=tls)
        return self.client

    def start_agent(self, nodes, *flags, **settings):
        """`nodes` is a tuple of names, or a word with one letter for each node."""
        names = (f"--node={node}" for node in nodes)
        arguments = ("agent", "--controller", self.address, *names, *flags)
        self.agents[nodes] = self.spawn(
            f"agent-{nodes[0]}".replace("/", "_"), *arguments, **settings
        )
        return self.agents[nodes]

    def start(self, document, groups, *flags):
        self.start_controller(document, *flags)
        for nodes in groups.split():
            self.start_agent(nodes)
        eventually(lambda: all(node.connected for node in self.client.nodes()))
        return self.client

    def routes(self):
        return {"".join(tree.path) for tree in self.client.trees()}

    def await_pairs(self, route):
        """Wait for a new delivery from a running tree on this route."""
        cursor = self.client.network().last_delivery

        def delivered():
            ids = {tree.id for tree in self.client.trees() if "".join(tree.path) == route}
            return any(pair.tree in ids for pair in self.client.deliveries(cursor))

        eventually(delivered)

    def reasons(self):
        return [event.reason for event in self.client.events()]

    def dashboard(self):
        """The URL that a controller with --dashboard prints after its address."""
        return self.controller.stdout.readline().decode().split()[-1]

    def ctl(self, *arguments, **settings):
        return run("ctl", "--controller", self.address, *arguments, **settings)

    def demand(self, name):
        return next(demand for demand in self.client.demands() if demand.id == name)
