"""Sweeps on a real Dask scheduler with two worker processes, all on loopback."""

import json
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from support.sweeps import ended, held, untimed, with_plugins
from support.testbed import eventually, rows, run, save

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address and process."""
    home, processes = tmp_path / "cluster", []
    home.mkdir()
    environment = with_plugins(tmp_path) | {"DASK_TEMPORARY_DIRECTORY": str(home)}

    def start(program, *flags):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *LOOPBACK, *flags]
        with open(home / "output", "a") as log:
            processes.append(subprocess.Popen(command, cwd=home, env=environment, stderr=log))

    try:
        start("dask_scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        for _ in range(2):
            start("dask_worker", "--scheduler-file", "scheduler.json", "--no-nanny", "--nthreads=1")
        with distributed.Client(scheduler_file=home / "scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads((home / "scheduler.json").read_text())["address"], processes[0]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_rows_even_if_it_loses_a_worker_or_its_scheduler(
    tmp_path, testbed, cluster
):
    address, scheduler = cluster
    links = "from,to,length_km\nA,B,10\nB,C,14\nC,D,7\n"
    (tmp_path / "links.csv").write_text(links)
    sweep = {
        "scenario": {"network": "links.csv", "demands": [{"source": "A", "destination": "D"}]},
        "vary": {"hardware.swap_success": [0.4, 0.5, 0.6]},
        "algorithms": [
            "dp-opt",
            "iter-least-loss",
            "raises",
            {"name": "gated", "options": {"folder": str(tmp_path)}},
        ],
        "seeds": 3,
        "simulate": {"duration_s": 10},
    }
    environment = with_plugins(tmp_path)
    command = ("sweep", save(tmp_path, sweep), "--out")
    run(*command, tmp_path / "local.csv", env=environment)
    expected = untimed(tmp_path / "local.csv")
    assert sorted(row["status"] for row in expected) == ["failed"] * 3 + ["ok"] * 33
    assert all(int(row["pairs"]) for row in expected if row["label"] == "iter-least-loss")

    def stuck(out):
        (tmp_path / "hold").touch()
        flags = (tmp_path / out, "--scheduler", address)
        return testbed.spawn(out, *command, *flags, env=environment), held(tmp_path)

    sweeping, process = stuck("killed.csv")
    (tmp_path / "links.csv").unlink()  # The workers do not read it.
    process.parent().kill()
    assert sweeping.wait(200) == 0, testbed.log("killed.csv")
    assert untimed(tmp_path / "killed.csv") == expected
    eventually(lambda: ended(process))

    (tmp_path / "links.csv").write_text(links)
    sweeping, process = stuck("lost.csv")
    sweeping.send_signal(signal.SIGINT)
    assert sweeping.wait(200) == 130
    eventually(lambda: ended(process))
    sweeping, _ = stuck("lost.csv")
    scheduler.kill()
    assert sweeping.wait(200) == 1
    assert "run the sweep again to resume" in testbed.log("lost.csv")
    assert len(rows(tmp_path / "lost.csv")) < 36
    run(*command, tmp_path / "lost.csv", env=environment)
    assert untimed(tmp_path / "lost.csv") == expected


def test_a_worker_that_lacks_a_plugin_stops_the_sweep_and_leaves_no_row(tmp_path, cluster):
    environment = with_plugins(tmp_path / "here")
    shutil.rmtree(tmp_path / "site")
    sweep = save(tmp_path, {"scenario": {"network": {"chain": {}}}, "algorithms": ["least-loss"]})
    flags = ("--out", tmp_path / "r.csv", "--scheduler", cluster[0])
    done = run("sweep", sweep, *flags, env=environment, status=1)
    assert "cannot run this sweep: unknown algorithm 'least-loss'" in done.stderr
    assert rows(tmp_path / "r.csv") == []


def test_a_scheduler_that_cannot_be_reached_is_named(tmp_path):
    sweep = save(tmp_path, {"scenario": {"network": {"chain": {}}}, "algorithms": ["dp-opt"]})
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        done = run("sweep", sweep, "--out", tmp_path / "r.csv", "--scheduler", address, status=1)
    assert f"cannot reach the Dask scheduler at {address}" in done.stderr
