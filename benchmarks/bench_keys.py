"""What the parameters for realistic keys cost: in the kernels, in tuned, and in a budget."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import swaptree
from measuring import QUICK, finish, report, seconds

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
PROTOCOLS = ("waiting", "pipelined", "asap", "sequential")
RELEASE = "14102df"  # The last commit whose kernels know none of these parameters.
NEW_NOISE = {"t2_s": 2, "readout_error": 0.01}
UNCERTAIN = {
    "hardware.emission_success": "50 ± 5%",
    "hardware.visibility": "98 ± 1%",
    "hardware.t2_s": "1 ± 0.2 s",
    "hardware.swap_fidelity": "98.5 ± 0.5%",
}


def run_s(protocol: str, hardware: dict[str, float]) -> float:
    """The least time of a few runs of one tree, which make the same link pairs on any hardware."""
    scenario = swaptree.load({"network": {"chain": {"links": 4}}, "hardware": hardware})
    plan = swaptree.plan(scenario, "dp-approx", protocol=protocol)
    return min(swaptree.simulate(scenario, 2000, 1, plan=plan).elapsed_s for _ in range(15))


def plain_times_s(source: Path) -> list[float]:
    """The time of each protocol without the new parameters, on the source in this folder."""
    packages = os.pathsep.join(str(source / name) for name in ("core", "plugins"))
    command = [sys.executable, __file__, "plain"]
    settings = os.environ | {"PYTHONPATH": packages}
    done = subprocess.run(command, env=settings, stdout=subprocess.PIPE, check=True)
    return [float(word) for word in done.stdout.split()]


def against_the_release() -> None:
    """Run the release's kernels and today's in turn, and compare the best time of each."""
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", str(ROOT), "archive", RELEASE, "core", "plugins"]
        packed = subprocess.run(archive, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        turns = [(plain_times_s(Path(folder)), plain_times_s(ROOT)) for _ in range(4)]
    for index, protocol in enumerate(PROTOCOLS):
        before_s = min(before[index] for before, _ in turns)
        today_s = min(today[index] for _, today in turns)
        report(
            f"{protocol} without the new parameters / {RELEASE}", today_s / before_s, at_most=1.05
        )


def main() -> None:
    logging.getLogger("swaptree").disabled = True
    if sys.argv[1:] == ["plain"]:
        print(*(run_s(protocol, {}) for protocol in PROTOCOLS))
        return
    if not QUICK:
        against_the_release()
    for protocol in PROTOCOLS:
        plain_s = run_s(protocol, {})
        for exponent in (2, 1.5):
            new_s = run_s(protocol, NEW_NOISE | {"dephasing_exponent": exponent})
            what = f"{protocol} with readout errors and an exponent of {exponent} / without"
            report(what, new_s / plain_s, at_most=1.5)

    ions = EXAMPLES / "ions.yaml"
    asymptotic = swaptree.load(ions)
    finite = swaptree.load(ions, overrides={"qkd.block_s": 3600})
    swaptree.plan(asymptotic, objective="key", options={"effort": 0.01})
    asymptotic_s = seconds(lambda: swaptree.plan(asymptotic, objective="key"), repeats=1)
    finite_s = seconds(lambda: swaptree.plan(finite, objective="key"), repeats=1)
    report("tuned for a finite key / for an asymptotic one", finite_s / asymptotic_s, at_most=1.5)

    uncertain = swaptree.load(ions, overrides=UNCERTAIN)
    plan = swaptree.plan(uncertain, objective="key")
    started_s = time.perf_counter()
    swaptree.budget(uncertain, plan=plan)
    report(
        "a budget with the spread of 4 parameters, s", time.perf_counter() - started_s, at_most=10
    )
    finish()


if __name__ == "__main__":
    main()
