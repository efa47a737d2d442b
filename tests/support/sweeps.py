"""Sweeps in real processes, with third parties' algorithms that are not installed."""

import os
from pathlib import Path

import psutil

from support.testbed import eventually, rows

_HERE = Path(__file__).parent
EXAMPLE_PLUGIN = _HERE.parents[1] / "examples" / "plugin"


def with_plugins(folder):
    """An environment in which swaptree finds least-loss and the troublesome algorithms."""
    record = folder / "site" / "guests-1.dist-info"
    record.mkdir(parents=True, exist_ok=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: guests\nVersion: 1\n")
    (record / "entry_points.txt").write_text(
        "[swaptree]\nleast-loss = least_loss\ntroublesome = support.troublesome\n"
    )
    paths = (record.parent, EXAMPLE_PLUGIN, _HERE.parent)
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, paths))}


def untimed(path):
    """The rows in a fixed order, without the measured times."""
    found = [{**row, "planning_s": "", "elapsed_s": ""} for row in rows(path)]
    return sorted(found, key=lambda row: (int(row["point"]), row["label"], int(row["seed"])))


def held(folder):
    """Wait until the algorithm `gated` is stuck. Returns its process, and lets later calls pass."""
    mark = folder / "held"
    process = psutil.Process(int(eventually(lambda: mark.exists() and mark.read_text(), 200)))
    mark.unlink()
    return process


def ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
