"""A sweep's rows, and how it survives failures and interruptions."""

import shutil
import signal
from pathlib import Path

import psutil
import pytest

import swaptree
from support.sweeps import ended, held, untimed, with_plugins
from support.testbed import eventually, rows, run, run_json, save

ROOT = Path(__file__).parents[3]
SAMPLE = ROOT / "tests" / "formats" / "v1"
CHAIN = {"network": {"chain": {"links": 2}}}


def test_rows_hold_what_plan_and_simulate_give(tmp_path):
    sweep = {
        "scenario": {"network": {"waxman": {"nodes": 20, "demands": 3, "seed": 99}}},
        "vary": {"hardware.swap_success": [0.3, 0.5], "network.waxman.nodes": [20, 30]},
        "algorithms": [
            {"name": "iter-bal", "label": "=fair()", "objective": "fair", "throttled": False},
            {"name": "lp", "protocol": "pipelined", "set": {"limits.max_links": 4}},
        ],
        "seeds": [7, 3],
        "simulate": {"duration_s": 5},
    }
    summary = run_json("sweep", save(tmp_path, sweep), "--out", tmp_path / "r.csv")
    assert (summary["cases"], summary["ok"], summary["resumed"]) == (16, 16, 0)
    found = rows(tmp_path / "r.csv")
    assert len({(row["point"], row["label"], row["seed"]) for row in found}) == 16
    for row in found:
        seed, nodes = int(row["seed"]), row["network.waxman.nodes"]
        document = {
            "network": {"waxman": {"nodes": nodes, "demands": 3, "seed": seed}},
            "hardware": {"swap_success": row["hardware.swap_success"]},
        }
        settings = {"algorithm": "iter-bal", "objective": "fair", "throttled": False}
        if row["label"] == "lp":
            document["limits"] = {"max_links": 4}
            settings = {"algorithm": "lp", "protocol": "pipelined"}
        else:
            assert row["label"] == "'=fair()"
        direct = swaptree.simulate(swaptree.load(document), 5, seed, **settings)
        rates = [demand.rate_hz for demand in direct.plan.demands]
        assert int(row["pairs"]) == direct.pairs > 0
        assert float(row["fidelity"]) == direct.fidelity
        assert float(row["predicted_rate_hz"]) == direct.plan.rate_hz
        assert row["bound_hz"] == str(direct.plan.bound_hz or "")
        assert float(row["smallest_rate_hz"]) == min(rates)
        assert int(row["demands_served"]) == sum(rate > 0 for rate in rates)
        jain = sum(rates) ** 2 / (3 * sum(rate**2 for rate in rates))
        assert float(row["fairness_index"]) == pytest.approx(jain)


def test_series_vary_their_own_keys_and_files_are_found_beside_their_owner(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base" / "near.csv").write_text("from,to,length_km\nA,B,10\nB,C,10\n")
    (tmp_path / "far.csv").write_text("from,to,length_km\nA,B,900\nB,C,900\n")
    demands = [{"source": "A", "destination": "C"}]
    save(tmp_path / "base", {"network": "near.csv", "demands": demands})
    sweep = {
        "scenario": "base/scenario.json",
        "series": {
            "tied": {"hardware.swap_success, hardware.memories": [[0.4, 2], [0.5, 1]]},
            "files": {"network": ["far.csv"]},
        },
        "algorithms": ["caleffi"],
    }
    command = ("sweep", save(tmp_path, sweep), "--out", tmp_path / "r.csv", "--workers", 1)
    run(*command)
    served, crowded, far = untimed(tmp_path / "r.csv")
    assert float(served["predicted_rate_hz"]) == pytest.approx(34.889, abs=1e-3)
    assert (served["rate_hz"], served["network"], far["hardware.memories"]) == ("", "", "")
    assert (crowded["hardware.swap_success"], crowded["hardware.memories"]) == ("0.5", "1")
    for row in (crowded, far):
        assert (row["status"], row["demands_served"]) == ("ok", "0") and row["reason"]
    (tmp_path / "base" / "near.csv").write_text("from,to,length_km\nA,B,11\nB,C,10\n")
    assert "different sweep" in run(*command, status=2).stderr


def test_a_case_that_fails_crashes_or_hangs_becomes_a_row(tmp_path):
    sweep = {
        "scenario": CHAIN,
        "vary": {"hardware.swap_success": [0.5, 0.4]},
        "algorithms": ["raises", "dies", "hangs"],
        "timeout_s": 3,
    }
    command = ("sweep", save(tmp_path, sweep), "--out", tmp_path / "r.csv")
    summary = run_json(*command, env=with_plugins(tmp_path))
    assert [summary[key] for key in ("ok", "failed", "crashed", "timeout")] == [3, 1, 1, 1]
    dies, hangs, raises, *others = untimed(tmp_path / "r.csv")
    assert dies["status"] == "crashed" and "signal 9" in dies["reason"]
    assert (hangs["status"], hangs["reason"]) == ("timeout", "it took more than 3 s")
    assert 'raised RuntimeError: =1+1, "no" luck (in troublesome.py' in raises["reason"]
    assert [row["status"] for row in others] == ["ok"] * 3


def test_a_sweep_that_is_stopped_and_run_again_gives_the_same_rows(tmp_path, testbed):
    sweep = {
        "scenario": {"network": {"chain": {"links": 3, "spread_km": 5}}},
        "vary": {"hardware.swap_success": [0.4, 0.5, 0.6]},
        "algorithms": [{"name": "gated", "options": {"folder": str(tmp_path)}}],
        "seeds": 4,
        "simulate": {"pairs": 50},
    }
    environment, out = with_plugins(tmp_path), tmp_path / "r.csv"
    command = ("sweep", save(tmp_path, sweep), "--workers", 1, "--out")
    run(*command, tmp_path / "whole.csv", env=environment)
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        (tmp_path / "hold").touch()
        sweeping = testbed.spawn("sweep", *command, out, env=environment)
        worker = held(tmp_path)
        children = psutil.Process(sweeping.pid).children(recursive=True)
        assert worker in children
        eventually(lambda: len(rows(out)) == 4)
        if stop == signal.SIGKILL:
            assert "another sweep" in run(*command, out, env=environment, status=2).stderr
        sweeping.send_signal(stop)
        assert sweeping.wait(60) == status
        eventually(lambda children=children: all(map(ended, children)))
        assert len(rows(out)) == 4
    out.write_bytes(out.read_bytes()[:-20])
    (tmp_path / "calls").unlink()
    assert run_json(*command, out, env=environment)["resumed"] == 3
    assert len((tmp_path / "calls").read_text()) == 9
    assert untimed(out) == untimed(tmp_path / "whole.csv")
    assert [row["status"] for row in rows(out)] == ["ok"] * 12


def test_the_stored_sample_resumes_with_nothing_to_do_and_takes_another_algorithm(tmp_path):
    out = Path(shutil.copy(SAMPLE / "sweep.csv", tmp_path))
    summary = run_json("sweep", SAMPLE / "sweep.yaml", "--out", out)
    assert summary["resumed"] == summary["cases"] == 32
    assert out.read_bytes() == (SAMPLE / "sweep.csv").read_bytes()

    # As if from a release with one column fewer, and with a new comment and time limit.
    before = "".join(line.rpartition(",")[0] + "\n" for line in out.read_text().splitlines())
    out.write_text(before)
    edited = (SAMPLE / "sweep.yaml").read_text().replace("timeout_s: 60", "timeout_s: 90  # more")
    (tmp_path / "moved.yaml").write_text(edited)
    command = ("sweep", tmp_path / "moved.yaml", "--out", out, "--workers", 1)
    summary = run_json(*command, "--algorithm", "least-loss", env=with_plugins(tmp_path))
    assert (summary["resumed"], summary["ok"]) == (32, 48)
    assert out.read_text().startswith(before)
    assert all(None not in row and row["pairs"] == "100" for row in rows(out)[32:])
    assert run_json(*command)["resumed"] == 32


def test_the_sweep_in_the_docs_runs(tmp_path):
    page = (ROOT / "docs" / "sweeps.md").read_text()
    (tmp_path / "sweep.yaml").write_text(page.split("```yaml\n")[1].split("```")[0])
    for line in page.split("```sh\n")[1].split("```")[0].splitlines():
        run(*line.split()[1:], cwd=tmp_path)
    assert {row["status"] for row in rows(tmp_path / "results.csv")} == {"ok"}
    assert (tmp_path / "results.svg").exists()
    columns = list(rows(tmp_path / "results.csv")[0])
    assert [column for column in columns if "." not in column and f"`{column}`" not in page] == []
