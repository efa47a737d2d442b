"""tuned on meshes with propagation delay, and whether priced has a cliff."""

import logging
import random
import statistics
import sys

import swaptree
from bench_tuning import HARDWARE, delivered
from measuring import QUICK, REFERENCE, finish, report

PLANNING = REFERENCE / "planning"
# 97% of the better of two other planners: one with no tuning, and one with a tree for each demand.
TARGETS = {
    "surfnet": {"total": 8519, "key": 4656, "fair": 1165},
    "grid": {"total": 3624, "key": 2207},
}


def meshes() -> None:
    chain = swaptree.load(HARDWARE / "long-haul.json")
    chain_s = swaptree.plan(chain, "tuned", objective="key").planning_s
    for name, targets in TARGETS.items():
        scenario = swaptree.load(PLANNING / f"{name}.json")
        for objective, least in list(targets.items())[: 1 if QUICK else None]:
            plan = swaptree.plan(scenario, "tuned", objective=objective)
            value = delivered(plan, 20_000)
            report(f"{name}, {objective}: delivered", value, at_least=least)
            if plan.ceiling_hz:
                report("  its share of the ceiling", value / plan.ceiling_hz, at_most=1)
            what = f"  planning takes {plan.planning_s:.0f} s; times that of a chain of 8 links"
            report(what, plan.planning_s / chain_s, at_most=12 if objective == "key" else 6)


def small_scenario(seed: int) -> swaptree.Scenario:
    rng = random.Random(seed)
    waxman = {"nodes": rng.randint(15, 30), "seed": seed, "demands": 3, "max_link_km": 25}
    hardware = {"light_speed_km_s": 2e5, "swap_success": rng.uniform(0.4, 0.95)}
    hardware |= {"memories": rng.randint(2, 12), "attempt_time_s": rng.choice([1e-5, 5e-5])}
    hardware |= {"emission_success": rng.uniform(0.3, 0.8)}
    return swaptree.load({"network": {"waxman": waxman}, "hardware": hardware})


def cliffs() -> None:
    scenarios = map(small_scenario, range(1000, 1040 if QUICK else 1200))
    times = [swaptree.plan(scenario, "priced").planning_s for scenario in scenarios]
    median = statistics.median(times)
    what = f"priced on {len(times)} small scenarios, median {median:.3f} s: the slowest / that"
    report(what, max(times) / median, at_most=20)
    surfnet = swaptree.load(PLANNING / "surfnet.json")
    report("priced on surfnet, s", swaptree.plan(surfnet, "priced").planning_s)


if __name__ == "__main__":
    logging.getLogger("swaptree").disabled = True
    for part in (meshes, cliffs):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
    finish()
