"""Planning time, against Dijkstra and the whole LP, and how it grows."""

import json
import logging
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx

import swaptree
from measuring import finish, report, seconds
from whole_lp import whole_lp


def waxman(nodes: int, seed: int = 1, **settings: float) -> swaptree.Scenario:
    return swaptree.load({"network": {"waxman": {"nodes": nodes, "seed": seed, **settings}}})


def planning_s(scenario: swaptree.Scenario, algorithm: str, repeats: int = 5) -> float:
    return statistics.median(swaptree.plan(scenario, algorithm).planning_s for _ in range(repeats))


def first_planning_s(scenario: swaptree.Scenario, algorithm: str) -> float:
    """The planning time that a command reports, whose call is the first in its process."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scenario.json"
        path.write_text(json.dumps(scenario.to_dict()))
        command = [sys.executable, "-m", "swaptree_cli", "plan", str(path), "--json"]
        done = subprocess.run([*command, "--algorithm", algorithm], capture_output=True, check=True)
    return json.loads(done.stdout)["planning_s"]


def against_dijkstra(algorithm: str, demands: int, seed: int, timed=planning_s) -> float:
    scenario = waxman(500, seed, density=0.03, demands=demands)
    graph, source = scenario.network.graph(), scenario.demands[0].source
    dijkstra_s = seconds(lambda: networkx.single_source_dijkstra(graph, source, weight="length_km"))
    return timed(scenario, algorithm) / dijkstra_s


def main() -> None:
    logging.getLogger("swaptree").disabled = True
    small, large = ([waxman(nodes, seed) for seed in range(1, 6)] for nodes in (1000, 10_000))
    times = [sum(planning_s(each, "dp-approx") for each in size) / 5 for size in (small, large)]
    report("dp-approx at 10,000 nodes and 75,000 links, s", times[1])
    report("the same / a tenth of the nodes and links", times[1] / times[0], at_most=15)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    report("peak memory with five such networks loaded, MB", peak_mb, at_most=1000)
    limits = {"max_links": 200, "max_age_s": 1e6, "min_rate_hz": 0}
    chain = swaptree.load({"network": {"chain": {"links": 200}}, "limits": limits})
    report("dp-approx on a chain of 200 links, s", planning_s(chain, "dp-approx"))
    for algorithm, demands, most in (("dp-approx", 1, 2), ("dp-opt", 1, 20), ("iter-dpa", 10, 100)):
        worst = max(against_dijkstra(algorithm, demands, seed) for seed in range(1, 6))
        report(f"{algorithm} / Dijkstra at 500 nodes, worst of 5 networks", worst, at_most=most)
    worst = max(against_dijkstra("dp-opt", 1, seed, first_planning_s) for seed in range(1, 4))
    report("dp-opt as a command's first call / Dijkstra, worst of 3 networks", worst)
    scenario = waxman(60, demands=10)
    whole_s = seconds(lambda: whole_lp(scenario.network, scenario.demands), repeats=1)
    report("the whole LP / lp at 60 nodes", whole_s / planning_s(scenario, "lp"), at_least=20)
    plan = swaptree.plan(waxman(500, density=0.03, demands=10), "lp")
    report("lp at 500 nodes with 10 demands, s", plan.planning_s)
    report("its installable rate / its bound", plan.rate_hz / (plan.bound_hz or 1))
    priced = swaptree.plan(plan.scenario, "priced")
    report("priced on the same / the bound", priced.rate_hz / (plan.bound_hz or 1), at_least=0.9)
    report("its time / that of lp", priced.planning_s / plan.planning_s, at_most=0.2)
    larger_s = planning_s(waxman(5000, demands=10), "priced", 1)
    report("with ten times the nodes and links / that", larger_s / priced.planning_s, at_most=15)
    finish()


if __name__ == "__main__":
    main()
