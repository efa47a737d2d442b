"""Ctrl-C while the program is still being imported."""

import subprocess
import sys

import pytest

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
