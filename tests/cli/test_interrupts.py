"""Ctrl-C during the first imports, and inside a solver."""

import signal
import subprocess
import sys

import psutil
import pytest

from support.testbed import PROGRAM, eventually, save

# A real signal, sent at the moment when a module is first looked for.
SCRIPT = """
import runpy, signal, sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == module:
            sys.meta_path.remove(self)
            signal.raise_signal(signal.SIGINT)
module = sys.argv.pop(1)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
runpy.run_module("swaptree_cli", run_name="__main__")
"""


@pytest.mark.parametrize("module", ["click", "swaptree", "numpy._core._exceptions", "pydantic"])
def test_an_interrupted_import_ends_quietly(module):
    command = [sys.executable, "-c", SCRIPT, module, "network", "topohub:topozoo/Restena"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "")


def test_an_interrupted_lp_gives_no_plan(tmp_path):
    path = save(tmp_path, {"network": {"waxman": {"nodes": 500, "seed": 3, "demands": 10}}})
    command = [*PROGRAM, "plan", path, "--algorithm", "lp", "--objective", "fair", "--json"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as planning:
        eventually(lambda: psutil.Process(planning.pid).cpu_times().user > 6, 120)
        planning.send_signal(signal.SIGINT)
        printed, errors = planning.communicate()
    assert (planning.returncode, printed) == (130, b"") and b"Traceback" not in errors
