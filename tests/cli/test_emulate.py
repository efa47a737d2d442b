"""An emulation on real processes gives the simulation's pairs, and leaves nothing behind."""

import contextlib
import json
import os
import pty
import re
import signal
import subprocess

import psutil
import pytest

from support.scenarios import demand, diamond, links
from support.sweeps import ended
from support.testbed import PROGRAM, eventually, rows, run_json, save

SHARED_LINK = {
    "links": links("A-M:5 B-M:8 M-N:10 N-C:6 N-D:9"),
    "limits": {"max_age_s": 0.12},
    "hardware": {"dephasing_rate_hz": 0.3, "swap_depolarizing": 0.01},
    "demands": [demand("A", "C"), demand("B", "D")],
}
EVENTS = diamond(
    events=[
        {"at_s": 1, "fail_node": "A"},
        {"at_s": 2, "restore_node": "A"},
        {"at_s": 2.5, "degrade_link": ["S", "A"], "factor": 0.2},
        {"at_s": 6, "add_demand": demand("A", "B", id="late", max_rate_hz=3)},
        {"at_s": 9, "remove_demand": "late"},
    ]
)
CHAIN = {"network": {"chain": {"links": 4}}}
FAIR = ["--objective", "fair"]


def same_runs(folder, document, *flags, packing=()):
    path, results, pairs = save(folder, document), [], []
    for command in (["simulate"], ["emulate", *packing]):
        out = folder / "pairs.csv"
        results.append(run_json(*command, path, "--seed", 7, "--deliveries", out, *flags))
        pairs.append(rows(out))
    assert len(pairs[0]) == len(pairs[1]) > 10
    for simulated, emulated in zip(*pairs, strict=True):
        for key in ("time_s", "fidelity"):
            assert float(emulated.pop(key)) == pytest.approx(float(simulated.pop(key)), abs=1e-9)
        assert emulated == simulated
    counts = [
        [[tree[key] for key in ("id", "link_pairs", "swaps", "expired")] for tree in run["trees"]]
        for run in results
    ]
    assert counts[0] == counts[1]
    assert results[0]["replans"] == results[1]["replans"]
    return results[1]


@pytest.mark.parametrize("protocol", ["waiting", "pipelined"])
@pytest.mark.parametrize(("packing", "processes"), [([], 6), (["--processes", 2], 2)])
def test_trees_on_one_link_with_a_cutoff_give_the_same_pairs(
    tmp_path, protocol, packing, processes
):
    flags = ("--duration", 10, "--protocol", protocol, *FAIR)
    run = same_runs(tmp_path, SHARED_LINK, *flags, packing=packing)
    assert run["processes"] == processes
    assert len(run["trees"]) >= 2
    assert protocol in {tree["protocol"] for tree in run["plan"]["trees"]}
    assert all(tree["expired"] for tree in run["trees"])


def test_events_give_the_same_replans(tmp_path):
    run = same_runs(tmp_path, EVENTS, "--duration", 12, *FAIR)
    reasons = "; ".join(replan["reason"] for replan in run["replans"])
    for words in ("A failed", "A is back", "measures a success", "was added", "was removed"):
        assert words in reasons


@pytest.mark.parametrize("algorithm", ["q-cast", "delft-lp"])
def test_waitless_plans_give_the_same_pairs(tmp_path, algorithm):
    document = {"network": {"chain": {"links": 2}}}
    same_runs(tmp_path, document, "--pairs", 30, "--algorithm", algorithm)


def test_density_matrices_travel_between_agents(tmp_path):
    pytest.importorskip("qutip")
    document = CHAIN | {"hardware": {"t1_s": 2}}
    same_runs(tmp_path, document, "--duration", 2, "--backend", "qutip", packing=["--processes", 2])


def test_agents_know_gaussian_decay_readout_and_a_link_that_does_not_wait(tmp_path):
    hardware = {"t2_s": 0.05, "dephasing_exponent": 2, "readout_error": 0.02}
    document = {
        "links": links("A-M:10 M-B:10 P-Q:60"),
        "hardware": hardware | {"light_speed_km_s": 2e5, "preparation_s": 1e-4, "memories": 2},
        "demands": [demand("A", "B"), demand("P", "Q", measure=True)],
        "qkd": {"block_s": 1e5},
    }
    flags = ("--duration", 2, "--algorithm", "dp-opt")
    emulated = same_runs(tmp_path, document, *flags, packing=["--processes", 3])
    simulated = run_json("simulate", save(tmp_path, document), "--seed", 7, *flags)
    for one, other in zip(emulated["demands"], simulated["demands"], strict=True):
        for field in ("bit_error", "phase_error", "secret_key_rate_hz"):
            assert one[field] == pytest.approx(other[field])


def test_pacing_changes_no_result(tmp_path):
    run = same_runs(tmp_path, CHAIN, "--duration", 3, packing=["--speed", 2, "--processes", 2])
    assert run["elapsed_s"] >= 1.5


def test_a_run_with_no_pair_ends_and_two_can_run_at_once(tmp_path):
    dark = diamond(events=[{"at_s": 0, "degrade_link": ["S", end], "success": 0} for end in "AB"])
    command = [*PROGRAM, "emulate", save(tmp_path, dark), "--duration", "20", "--processes", "2"]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    for process in both:
        assert process.communicate(timeout=120)[0].startswith("0 pairs in 20 model seconds")
        assert process.returncode == 0


@pytest.mark.parametrize(
    ("ending", "status"), [("normal", 0), ("agent", 1), ("ctrl-c", 130), ("kill", -9)]
)
def test_no_process_is_left_behind(testbed, ending, status):
    out, duration_s = testbed.folder / "pairs.csv", 3 if ending == "normal" else 1e6
    flags = ("--duration", duration_s, "--speed", 2, "--processes", 2, "--deliveries", out)
    launcher = testbed.spawn("launcher", "emulate", save(testbed.folder, CHAIN), *flags)
    eventually(out.exists)
    agents = psutil.Process(launcher.pid).children(recursive=True)
    assert len(agents) == 2
    for process in (*agents, psutil.Process(launcher.pid)):
        listening = [c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"]
        assert {ip.removeprefix("::ffff:") for ip in listening} == {"127.0.0.1"}
    if ending == "agent":
        agents[0].kill()
    elif ending != "normal":
        launcher.send_signal(signal.SIGINT if ending == "ctrl-c" else signal.SIGKILL)
    assert launcher.wait(60) == status
    eventually(lambda: all(map(ended, agents)))
    assert ("error: the agent of" in testbed.log("launcher")) == (ending == "agent")


def test_the_demo_shows_a_live_table_and_moves_traffic_off_a_killed_agent(tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "110"}
    command = [*PROGRAM, "demo", "--json", "--seed", "1"]
    with open(tmp_path / "run.json", "w") as out:
        demo = subprocess.Popen(command, stdout=out, stderr=theirs, env=environment, cwd=tmp_path)
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(ours, 1 << 16):
            shown += chunk
    assert demo.wait(60) == 0, shown.decode()
    assert shown.count(b"predicted") > 20
    victim = re.search(r"killed the agent of ([\w. -]+\w)", shown.decode())[1]
    run = json.loads((tmp_path / "run.json").read_text())
    assert run["processes"] == len(run["plan"]["residual"])
    moved = next(replan for replan in run["replans"] if victim in replan["reason"])
    assert moved["removed"] and all(victim not in tree["path"] for tree in moved["added"])
    later = {tree["demand"] for tree in run["trees"] if tree["end_s"] == 12 and tree["pairs"]}
    assert later == {demand["id"] for demand in run["demands"]}
