"""A back end in an interpreter of its own. `make worker` does the same under NumPy 1.26."""

import os
import subprocess
import sys

import psutil
import pytest

from support.scenarios import diamond
from support.testbed import PROGRAM, eventually, run, save

APART = {**os.environ, "SWAPTREE_QUTIP_PYTHON": sys.executable}
CHECK = """
import sys, swaptree.testing
swaptree.testing.check_backend("qutip")
assert "qutip" not in sys.modules
"""


def test_a_back_end_passes_its_check_through_a_worker():
    done = subprocess.run([sys.executable, "-c", CHECK], env=APART, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_worker_that_dies_gives_a_clear_error(tmp_path):
    rows = tmp_path / "rows.csv"
    flags = ("--backend", "qutip", "--duration", "1e6", "--deliveries", rows)
    command = [*PROGRAM, "simulate", save(tmp_path, diamond()), *flags]
    with subprocess.Popen(command, env=APART, stderr=subprocess.PIPE, text=True) as process:
        try:
            eventually(rows.exists)
            for worker in psutil.Process(process.pid).children():
                worker.kill()
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 1 and "Traceback" not in errors
    assert "qutip worker" in errors and "killed by signal 9" in errors


@pytest.mark.parametrize(("python", "cause"), [("/no/python", "cannot start"), ("false", "ended")])
def test_a_wrong_interpreter_is_named(tmp_path, python, cause):
    flags = ("simulate", save(tmp_path, diamond()), "--backend", "netsquid")
    done = run(*flags, env={**os.environ, "SWAPTREE_NETSQUID_PYTHON": python}, status=2)
    assert f"SWAPTREE_NETSQUID_PYTHON={python}" in done.stderr and cause in done.stderr
