"""Running a scenario's first tree on the state machines, and keeping its messages."""

from dataclasses import replace

import swaptree
from swaptree._plugins.registry import load_physics
from swaptree._protocols.host import Host
from swaptree._protocols.installation import installation_of

BELL = load_physics("bell")


def job_of(document):
    scenario = swaptree.load(document)
    tree = replace(scenario.trees[0], id="t1", max_rate_hz=scenario.demands[0].max_rate_hz)
    return installation_of(scenario.network, tree, seed=3)


def traced(installation, duration_s):
    host, messages = Host(BELL), []
    host.install(installation)
    host.sinks["t1"].start(0)
    for horizon_s in (0, duration_s):
        host.sinks["t1"].advance(horizon_s)
        while host.queue:
            messages.append(host.queue[0])
            host.run(1)
    return host, messages
