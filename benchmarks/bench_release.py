"""This checkout against the first release, which it installs beside itself in build/released."""

import functools
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from measuring import finish, report, seconds

COMMIT = "2006255"
ROOT = Path(__file__).parents[1]
FOLDER = Path(os.environ.get("SWAPTREE_RELEASED", ROOT / "build/released"))
NEW, OLD = Path(sys.executable).with_name("swaptree"), FOLDER / ".venv/bin/swaptree"
RESTENA = ("topohub:topozoo/Restena", "--demand", "Ettelbruck", "Esch-sur-Alzette")


def install() -> None:
    if not OLD.exists():
        archive = subprocess.run(
            ["git", "archive", COMMIT], cwd=ROOT, check=True, capture_output=True
        )
        tarfile.open(fileobj=io.BytesIO(archive.stdout)).extractall(FOLDER, filter="data")  # noqa: SIM115
        subprocess.run(["make", "--silent", "install"], cwd=FOLDER, check=True)


def output(program: Path, command: str, network: dict, *flags: str, **sections: dict) -> dict:
    scenario = FOLDER / "scenario.json"
    scenario.write_text(json.dumps({"network": network, **sections}))
    done = subprocess.run(
        [program, command, scenario, *flags, "--json"], check=True, capture_output=True
    )
    return json.loads(done.stdout)


def both(measure: Callable[[Path], float], repeats: int = 3) -> tuple[float, float]:
    """The medians of the old and of the new, taken in turns."""
    turns = [(measure(OLD), measure(NEW)) for _ in range(repeats)]
    old, new = map(statistics.median, zip(*turns, strict=True))
    return old, new


def link_pair_s(program: Path, **hardware: float) -> float:
    sections = {"limits": {"max_age_s": 1e9}, "hardware": hardware}
    flags = ("--duration", "50000", "--seed", "1", "--algorithm", "dp-approx")
    run = output(program, "simulate", {"chain": {"links": 8}}, *flags, **sections)
    return run["elapsed_s"] / run["trees"][0]["link_pairs"]


def agent_mb(program: Path) -> float:
    agent = subprocess.Popen(
        [program, "agent", "--node=A", "--controller=127.0.0.1:1"], stderr=subprocess.PIPE
    )
    try:
        assert agent.stderr and agent.stderr.readline()  # It has started, and found no controller.
        time.sleep(0.5)
        return psutil.Process(agent.pid).memory_info().rss / 2**20
    finally:
        agent.kill()
        agent.communicate()


def basics() -> None:
    old, new = both(link_pair_s, 5)
    report("simulating 8 links, time for a link pair / the release's", new / old, at_most=1.1)
    lit = statistics.median(link_pair_s(NEW, light_speed_km_s=2e5) for _ in range(3))
    report("the same with light / without", lit / new, at_most=2)
    old, new = both(agent_mb, 1)
    report("an idle agent's memory / the release's", new / old, at_most=1.1)

    def command(*words: str) -> Callable[[Path], float]:
        return lambda program: seconds(
            lambda: subprocess.run([program, *words], check=True, capture_output=True), 1
        )

    old, new = both(command("--help"), 15)
    report("--help, time / the release's", new / old, at_most=1.1)
    old, new = both(command("plan", *RESTENA), 11)
    report(f"a warm plan on Restena takes {new:.2f} s; times as fast", old / new, at_least=2)


def emulated_hz(links: int, km: float, protocol: str, program: Path) -> float:
    fast = {"emission_success": 0.8, "optical_bsm_success": 0.5, "swap_success": 1}
    flags = ("--pairs", "6000" if links == 2 else "3000", "--seed", "1", "--protocol", protocol)
    run = output(
        program, "emulate", {"chain": {"links": links, "length_km": km}}, *flags, hardware=fast
    )
    return run["pairs"] / run["elapsed_s"]


def emulation() -> None:
    for *case, least in ((2, 1, "waiting", 5), (4, 25, "waiting", 2), (4, 25, "pipelined", 2)):
        old, new = both(functools.partial(emulated_hz, *case), 5)
        what = f"emulate, {case[0]} links, {case[2]}: {new:,.0f} pairs a second; times as many"
        report(what, new / old, at_least=least)


def plans(program: Path, nodes: int, seeds: range, *flags: str) -> list[dict]:
    networks = ({"waxman": {"nodes": nodes, "seed": s, "demands": 10}} for s in seeds)
    return [output(program, "plan", network, *flags) for network in networks]


def fairness() -> None:
    fair = ("--algorithm", "lp", "--objective", "fair")
    old_s, new_s = (
        max(p["planning_s"] for p in plans(each, 100, range(1, 21), *fair)) for each in (OLD, NEW)
    )
    report(
        f"fair lp at 100 nodes, slowest of 20: {new_s:.2f} s; times as fast",
        old_s / new_s,
        at_least=4,
    )


def programs() -> None:
    old, new = (plans(each, 500, range(1, 4), "--algorithm", "lp") for each in (OLD, NEW))
    old_s, new_s = (sum(plan["planning_s"] for plan in made) for made in (old, new))
    report(
        f"lp at 500 nodes, three networks: {new_s:.1f} s; times as fast", old_s / new_s, at_least=10
    )
    apart = max(abs(b["bound_hz"] / a["bound_hz"] - 1) for a, b in zip(old, new, strict=True))
    report("  its bound against the release's, most apart", apart, at_most=0.001)
    for name, made, least in (("the release", old, None), ("this checkout", new, 0.97)):
        each = ", ".join(f"{plan['rate_hz'] / plan['bound_hz']:.3f}" for plan in made)
        share = sum(plan["rate_hz"] for plan in made) / sum(plan["bound_hz"] for plan in made)
        report(f"  the share of the bound in {name}: {each}; together", share, at_least=least)


if __name__ == "__main__":
    install()
    for part in (basics, emulation, fairness, programs):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
    finish()
