"""Finite demands on real processes: exact counts through kills, and how well deadlines hold."""

import collections
import random
import re
import sys
import tempfile
import time
from pathlib import Path

import swaptree
from measuring import finish, report

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.scenarios import demand, links
from support.testbed import Testbed, eventually
from swaptree_proto.client import Client, ServiceError

RING = {"links": links("S-A:5 A-T:5 S-B:8 B-T:8 A-B:6")}
LINE = {"links": links("S-A:5 A-T:5")}
ENDS = ("ST", "TS", "AB", "SA", "BT")


def finished(client: Client) -> bool:
    return all(each.HasField("done_s") for each in client.demands())


def kills(testbed: Testbed) -> None:
    rng, flags, wanted, killed = random.Random(1), ("--speed", 2), {}, 0
    client = testbed.start(RING, "S A B T", *flags)
    while len(wanted) < 200 or not finished(client):
        for _ in range(min(20, 200 - len(wanted))):
            pairs = rng.randint(1, 200)
            wanted[client.add_demand(*rng.choice(ENDS), pairs=pairs).id] = pairs
        time.sleep(rng.uniform(0.5, 2))
        victim = None if (killed := killed + 1) % 3 == 0 else rng.choice("SABT")
        process = testbed.agents[victim] if victim else testbed.controller
        process.kill()
        process.wait()
        testbed.start_agent(victim) if victim else testbed.start_controller(None, *flags)
        eventually(lambda: all(node.connected for node in client.nodes()))
    stored = collections.Counter(pair.demand for pair in client.deliveries())
    exact = sum(stored[d.id] == d.pairs == wanted[d.id] for d in client.demands())
    what = f"of 200 demands, those with exactly their count after {killed} kills"
    report(what, exact, at_least=200)


def promisable(testbed: Testbed) -> None:
    scenario = swaptree.load({**LINE, "demands": [demand("S", "T")]})
    capacity = 30 * swaptree.simulate(scenario, 3000, 1, algorithm="priced").rate_hz
    client = testbed.start(LINE, "S A T")
    try:
        client.add_demand("S", "T", pairs=10**6, deadline_s=30)
    except ServiceError as error:
        offered = int(re.findall(r"(\d+) pairs", str(error))[1])
    report("share of 30 s of capacity offered to one demand", offered / capacity, at_least=0.7)
    try:
        while True:
            client.add_demand("S", "T", pairs=int(capacity / 25), deadline_s=30)
    except ServiceError:
        share = len(client.demands()) / 25
    report("the same, promised to demands of 4% each", share, at_least=0.7)
    eventually(lambda: finished(client), 120)
    report("of those, missed", sum(each.state == "missed" for each in client.demands()))


def overload(testbed: Testbed) -> None:
    """Demands come faster than they can be promised, beside one that never ends."""
    rng, refused, admitted = random.Random(2), 0, 0
    client = testbed.start({**RING, "demands": [demand("A", "T")]}, "S A B T", "--speed", 2)
    while admitted < 300:
        try:
            asked = {"pairs": rng.randint(5, 200), "deadline_s": rng.uniform(3, 20)}
            client.add_demand(*rng.choice(ENDS), **asked)
            admitted += 1
        except ServiceError:
            refused += 1
    client.remove_demand("d1")
    eventually(lambda: finished(client), 120)
    met = sum(each.state == "done" for each in client.demands()) / admitted
    report(f"share of {admitted} deadlines met, with {refused} refused", met, at_least=0.99)


def tightest() -> None:
    """In the simulator, where thousands are affordable: each demand asks for all it is offered."""
    rng, states = random.Random(3), []
    for seed in range(1000):
        within_s = rng.uniform(1, 30)
        greedy = swaptree.load(
            {**LINE, "demands": [demand("S", "T", pairs=10**6, deadline_s=within_s)]}
        )
        pairs = int(
            re.findall(r"(\d+) pairs", swaptree.simulate(greedy, 1e-3, 1).demands[0].reason)[1]
        )
        asked = swaptree.load(
            {**LINE, "demands": [demand("S", "T", pairs=pairs, deadline_s=within_s)]}
        )
        states.append(swaptree.simulate(asked, 31, seed).demands[0].state)
    report(
        "simulated: share of 1,000 largest offers met", states.count("done") / 1000, at_least=0.99
    )


if __name__ == "__main__":
    for part in (kills, promisable, overload):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            with tempfile.TemporaryDirectory() as folder, Testbed(Path(folder)) as testbed:
                part(testbed)
    if "tightest" in (sys.argv[1:] or ["tightest"]):
        tightest()
    finish()
