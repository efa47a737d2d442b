"""Compiled code and its cache."""

import os
import subprocess
import sys

from support.scenarios import RESTENA
from support.testbed import run

PROGRAM = "import swaptree\n@swaptree.jit\ndef double(x):\n    return 2 * x\nprint(double(21))\n"


def test_a_damaged_cache_only_costs_a_compilation(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for pattern in ("*.nbc", "*.nbi", "*.nb?"):
        done = subprocess.run(
            [sys.executable, tmp_path / "program.py"], env=env, capture_output=True
        )
        assert done.stdout == b"42\n", done.stderr
        (file, *_) = (tmp_path / "cache").rglob(pattern)
        assert file.stat().st_size > 100
        os.truncate(file, 0 if pattern == "*.nbc" else 40)


def test_a_small_plan_needs_no_numba():
    env = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = run("plan", RESTENA, "--demand", "Ettelbruck", "Esch-sur-Alzette", env=env)
    assert "4.3943" in done.stdout and "numpy" in done.stderr and "numba" not in done.stderr
