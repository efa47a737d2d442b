"""Real processes: the speed of an emulation, how soon the service reacts, and its memory."""

import collections
import functools
import math
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import psutil

import swaptree
from measuring import QUICK, REFERENCE, finish, report

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.scenarios import diamond
from support.testbed import Testbed, eventually, run_json, save


def megabytes(pid: int) -> float:
    return psutil.Process(pid).memory_info().rss / 2**20


def until_pairs(testbed: Testbed, act: Callable[[], object], route: str) -> float:
    started_s = time.perf_counter()
    act()
    testbed.await_pairs(route)
    return time.perf_counter() - started_s


def emulation(folder: Path) -> None:
    def speed(path: Path, *flags: object) -> float:
        run = run_json("emulate", path, "--seed", 1, *flags)
        return run["duration_s"] / run["elapsed_s"]

    chain = save(folder, {"network": {"chain": {"links": 8}}})
    long_haul = REFERENCE / "hardware/long-haul.json"
    cases = [
        ("8 links of 10 km", chain, 2, ("--duration", 60)),
        ("long haul", long_haul, None, ("--duration", 3 if QUICK else 20)),
    ]
    for name, path, least, flags in cases:
        apart, alone = speed(path, *flags), speed(path, *flags, "--processes", 1)
        report(f"{name} on 9 agent processes, model time / wall time", apart, at_least=least)
        report("  the same / in one process", apart / alone)


def reactions(testbed: Testbed) -> None:
    client = testbed.start(diamond(demands=[]), "S A B T")
    time.sleep(2)
    idle_mb = max(megabytes(agent.pid) for agent in testbed.agents.values())
    report("an idle agent, MB", idle_mb, at_most=80)
    first = []
    for _ in range(3 if QUICK else 9):
        for demand in client.demands():
            client.remove_demand(demand.id)
        first.append(until_pairs(testbed, lambda: client.add_demand("S", "T"), "SAT"))
    report("a new demand to its first stored pair, median s", statistics.median(first))
    for number, most_s in ((signal.SIGKILL, 3), (signal.SIGSTOP, 10)):
        times = []
        for _ in range(1 if QUICK else 3):
            agent = testbed.agents["A"]
            times.append(until_pairs(testbed, lambda: agent.send_signal(number), "SBT"))  # noqa: B023
            agent.kill()
            until_pairs(testbed, lambda: testbed.start_agent("A"), "SAT")
        report(
            f"{number.name} of an agent to pairs on another route, worst s",
            max(times),
            at_most=most_s,
        )


def large(testbed: Testbed, rate_hz: float | None, watched_s: float) -> None:
    """Demands without `rate_hz` fill the network, and leave a repair little room."""
    print(f"demands of {rate_hz:g} pairs a second" if rate_hz else "demands with no limit")
    document = {"network": {"waxman": {"nodes": 500, "demands": 50}}}
    scenario = swaptree.load(document)
    nodes, ends = scenario.network.nodes, ((d.source, d.destination) for d in scenario.demands)
    limit = {"max_rate_hz": rate_hz} if rate_hz else {}
    demands = [{"source": a, "destination": b, **limit} for a, b in ends]
    document = {"network": {"waxman": {"nodes": 500}}, "demands": demands}
    west_to_east = sorted(nodes, key=lambda name: nodes[name].x_km or 0)
    client = testbed.start_controller(document)
    for part in range(3):
        testbed.start_agent(tuple(west_to_east[part * 167 : (part + 1) * 167]))
    eventually(lambda: not any(demand.reason for demand in client.demands()), 300)
    time.sleep(watched_s / 4)
    processes = [testbed.controller, *testbed.agents.values()]
    before, start = sum(megabytes(p.pid) for p in processes), client.network()
    time.sleep(watched_s)
    after, end = sum(megabytes(p.pid) for p in processes), client.network()
    report("500 nodes and 50 demands on 3 agent processes: trees", len(client.trees()))
    report("demands with pairs", sum(demand.pairs > 0 for demand in client.demands()))
    due = sum(tree.rate_hz for tree in client.trees()) * (end.time_s - start.time_s)
    report(
        "stored / predicted pairs, in real time", (end.last_delivery - start.last_delivery) / due
    )
    report("re-plans while it was watched", end.last_event - start.last_event)
    report("memory of all four processes, MB", after)
    report(f"the same / {watched_s:g} s earlier", after / before, at_most=1.05)
    for _ in range(1 if QUICK else 3):
        repair(testbed)


def repair(testbed: Testbed) -> None:
    """Fails the node without which most demands have no tree."""
    client, routes = testbed.client, collections.defaultdict(list)
    for tree in client.trees():
        routes[tree.demand].append(set(tree.path))
    ends = {node for demand in client.demands() for node in (demand.source, demand.destination)}
    vital = {name: set.intersection(*own) - ends for name, own in routes.items()}
    ((node, _),) = collections.Counter(
        n for own in vital.values() for n in sorted(own)
    ).most_common(1)
    hit, start = {name for name, own in vital.items() if node in own}, client.network()
    old, started_s = {tree.id for tree in client.trees()}, time.perf_counter()
    call = threading.Thread(target=client.inject_fault, args=("fail_node", node))
    call.start()  # It returns once the fresh plan that follows has been weighed.
    trees_s, pairs_s, rates_hz = {}, {}, collections.Counter()
    cursor, seen = start.last_delivery, start.last_event
    while pairs_s.keys() < hit and time.perf_counter() < started_s + 30:
        time.sleep(0.05)
        for event in client.events(seen):
            seen = event.sequence
            for tree in (tree for tree in event.added if tree.demand in hit):
                trees_s.setdefault(tree.demand, time.perf_counter() - started_s)
                rates_hz[tree.demand] += tree.rate_hz
        for pair in client.deliveries(cursor):
            cursor = pair.sequence
            if pair.demand in hit and pair.tree not in old:
                pairs_s.setdefault(pair.demand, time.perf_counter() - started_s)
    call.join()
    whole_s = time.perf_counter() - started_s
    what = f"{node} fails: {len(trees_s)} of {len(hit)} demands have new trees after s"
    report(what, max(trees_s.values(), default=0))
    report("  and pairs from them after s", max(pairs_s.values(), default=0))
    report(
        "  of which the slowest's mean wait for a pair, s", 1 / min(rates_hz.values(), default=1)
    )
    share = max(trees_s.get(name, math.inf) for name in hit) / whole_s
    report(f"  trees for all / the {whole_s:.1f} s until a fresh plan", share, at_most=0.333)
    time.sleep(2)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        emulation(Path(folder))
    roomy = functools.partial(large, rate_hz=2, watched_s=8 if QUICK else 120)
    full = functools.partial(large, rate_hz=None, watched_s=20)
    for part in (reactions, roomy) if QUICK else (reactions, roomy, full):
        with tempfile.TemporaryDirectory() as folder, Testbed(Path(folder)) as testbed:
            part(testbed)
    finish()


if __name__ == "__main__":
    main()
