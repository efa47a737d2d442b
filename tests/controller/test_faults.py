"""Seeded chaos. SWAPTREE_FAULT_ROUNDS makes it longer, and SWAPTREE_FAULT_SEED different."""

import collections
import contextlib
import itertools
import os
import random
import signal
import threading
import time

from support.scenarios import links
from support.testbed import eventually
from swaptree_proto.client import ServiceError

NODES, GROUPS = "ABCDEF", ("AB", "C", "D", "EF")
LINKS = links("A-B:5 B-C:5 D-E:5 E-F:5 A-D:8 B-E:8 C-F:8")
MEMORIES, ATTEMPTS_HZ = 6, 20_000


def use(trees):
    attempts, memories = collections.Counter(), collections.Counter()
    for tree in trees:
        for ends, rate_hz in zip(itertools.pairwise(tree.path), tree.attempt_rates_hz, strict=True):
            for node in ends:
                attempts[node] += rate_hz
                memories[node] += 1
    return attempts, memories


class Chaos:
    def __init__(self, testbed, rng):
        self.testbed, self.client, self.rng = testbed, testbed.client, rng
        self.demands, self.faults = set(), []

    def add_demand(self):
        self.demands.add(self.client.add_demand(*self.rng.sample(NODES, 2)).id)

    def remove_demand(self):
        if self.demands:
            self.demands.remove(gone := self.rng.choice(sorted(self.demands)))
            self.client.remove_demand(gone)

    def restart_agent(self):
        group = self.rng.choice(GROUPS)
        self.testbed.agents[group].kill()
        self.testbed.agents[group].wait()
        self.testbed.start_agent(group)

    def restart_controller(self):
        self.testbed.controller.kill()
        self.testbed.controller.wait()
        self.testbed.start_controller()

    def kill_an_agent_during_an_installation(self):
        """A frozen agent cannot accept, so its new trees are half installed when it dies."""
        group = self.rng.choice(GROUPS)
        self.testbed.agents[group].send_signal(signal.SIGSTOP)
        other = self.rng.choice([node for node in NODES if node not in group])
        self.demands.add(self.client.add_demand(group[0], other).id)
        self.testbed.agents[group].kill()
        self.testbed.agents[group].wait()
        self.testbed.start_agent(group)

    def kill_the_controller_during_a_call(self):
        """The client repeats the call, so the demand must come exactly once."""
        restart = threading.Timer(self.rng.uniform(0, 0.05), self.restart_controller)
        restart.start()
        ends, request = self.rng.sample(NODES, 2), f"r{self.rng.random()}"
        with contextlib.suppress(ServiceError):
            self.client.add_demand(*ends, request_id=request)
        restart.join()
        self.demands.add(self.client.add_demand(*ends, request_id=request).id)

    def fail_or_restore(self):
        if self.faults:
            self.restore()
            return
        link = self.rng.choice(LINKS)
        self.faults = self.rng.choice([["link", [link["a"], link["b"]]], ["node", [link["a"]]]])
        self.client.inject_fault(f"fail_{self.faults[0]}", self.faults[1])

    def restore(self):
        self.client.inject_fault(f"restore_{self.faults[0]}", self.faults[1])
        self.faults = []


def test_the_system_stays_within_capacity_and_settles(testbed):
    rng = random.Random(int(os.environ.get("SWAPTREE_FAULT_SEED", "1")))
    client = testbed.start({"links": LINKS, "hardware": {"memories": MEMORIES}}, " ".join(GROUPS))
    chaos = Chaos(testbed, rng)
    actions = [
        *(chaos.add_demand, chaos.remove_demand, chaos.remove_demand, chaos.fail_or_restore),
        *(chaos.restart_agent, chaos.restart_controller, chaos.remove_demand, chaos.add_demand),
        *(chaos.kill_an_agent_during_an_installation, chaos.kill_the_controller_during_a_call),
    ]
    for _ in range(int(os.environ.get("SWAPTREE_FAULT_ROUNDS", "2"))):
        for action in rng.sample(actions, len(actions)):
            action()
            time.sleep(rng.uniform(0, 0.5))
            assert all(min(node.attempt_rate_hz, node.memories) >= 0 for node in client.nodes())
            assert {demand.id for demand in client.demands()} == chaos.demands
        while len(chaos.demands) > 4:
            chaos.remove_demand()
    if chaos.faults:
        chaos.restore()
    while len(chaos.demands) > 2:
        chaos.remove_demand()
    chaos.add_demand()

    def settled():
        """Agents hold just what the trees take, and every demand gets pairs with no re-plan."""
        start = client.network()
        time.sleep(2)
        attempts, memories = use(client.trees())
        return (
            {pair.demand for pair in client.deliveries(start.last_delivery)} == chaos.demands
            and all(
                node.memories == MEMORIES - memories[node.name]
                and abs(node.attempt_rate_hz + attempts[node.name] - ATTEMPTS_HZ) < 0.1
                for node in client.nodes()
            )
            and client.network().last_event == start.last_event
        )

    eventually(settled, 90)
    installed = {}
    for event in client.events():
        installed = {name: tree for name, tree in installed.items() if name not in event.removed}
        installed |= {tree.id: tree for tree in event.added}
        attempts, memories = use(installed.values())
        assert max(attempts.values(), default=0) < ATTEMPTS_HZ + 0.1
        assert max(memories.values(), default=0) <= MEMORIES
    stored = list(client.deliveries())
    assert [pair.sequence for pair in stored] == list(range(1, len(stored) + 1))
    assert len({(pair.tree, pair.time_s) for pair in stored}) == len(stored)
    while chaos.demands:
        chaos.remove_demand()
    whole = [(ATTEMPTS_HZ, MEMORIES)] * len(NODES)
    eventually(lambda: [(node.attempt_rate_hz, node.memories) for node in client.nodes()] == whole)
