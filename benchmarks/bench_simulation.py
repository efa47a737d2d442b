"""Delivered pairs for each processor second on 8 links of 10 km, against SimQN in the same run."""

import time

import numba
import numpy as np

import simqn_chain
import swaptree
from measuring import finish, report


@numba.njit
def bare_wait(height: int, hazard: float, swap_success: float) -> float:
    """One pair's waiting time in attempts, with no fidelity, cutoff or statistics."""
    if height == 0:
        return np.floor(np.random.exponential() / hazard) + 1.0
    total = 0.0
    while True:
        left = bare_wait(height - 1, hazard, swap_success)
        total += max(left, bare_wait(height - 1, hazard, swap_success)) + 1.1
        if np.random.random() < swap_success:
            return total


def main() -> None:
    scenario = swaptree.load({"network": {"chain": {"links": 8}}, "limits": {"max_age_s": 1e9}})
    plan, hardware = swaptree.plan(scenario), scenario.network.hardware
    success, period_s = scenario.network.links[0].success, 1 / plan.trees[0].attempt_rates_hz[0]
    swaptree.simulate(scenario, 1, seed=1, plan=plan)
    started_s = time.process_time()
    run = swaptree.simulate(scenario, 200_000, seed=1, plan=plan)
    ours = run.pairs / (time.process_time() - started_s)

    end_s = 600
    pairs, cpu_s = simqn_chain.run(
        8, success, period_s, hardware.swap_success, hardware.delay_s, end_s
    )
    figures = (3, -np.log1p(-success), hardware.swap_success)
    bare_wait(*figures)
    started_s = time.process_time()
    for _ in range(200_000):
        bare_wait(*figures)
    bare = 200_000 / (time.process_time() - started_s)

    report("swaptree, pairs a model second", run.rate_hz)
    report(
        "SimQN's / swaptree's, which shows the same installation",
        pairs / end_s / run.rate_hz,
        at_least=0.9,
    )
    report("swaptree, pairs a processor second", ours)
    report("SimQN, pairs a processor second", pairs / cpu_s)
    report("swaptree / SimQN", ours * cpu_s / pairs, at_least=200)
    report("swaptree / a bare sampler of waiting times", ours / bare)
    finish()


if __name__ == "__main__":
    main()
