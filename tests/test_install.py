"""The wheel and the example plugin, installed with pip and run from another folder."""

import json
import os
import subprocess
import sys
import sysconfig
import venv

import pytest

from support.scenarios import RESTENA, ROOT

ENDS = ("--demand", "Ettelbruck", "Esch-sur-Alzette")


def call(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, timeout=250, **settings)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A new environment. It borrows this one's dependencies, but not its editable swaptree."""
    folder = tmp_path_factory.mktemp("installed")
    for project in (ROOT, ROOT / "examples/plugin"):
        call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=project)
    venv.create(folder / "env", symlinks=True)
    pip = (sys.executable, "-m", "pip", "--python", folder / "env/bin/python", "install")
    call(*pip, "--no-deps", "--no-index", "--no-compile", *folder.glob("*.whl"))
    (site,) = folder.glob("env/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder


def test_the_first_run_says_that_it_compiles_and_a_read_only_install_works(home):
    """A file in place of each cache folder stops even root from writing there."""
    blocks = [package.parent / "__pycache__" for package in home.glob("env/lib/**/__init__.py")]
    for block in blocks:
        block.touch()
    plan = (home / "env/bin/swaptree", "plan", RESTENA, *ENDS, "--algorithm", "balanced-tree")
    for cache, notices in ((blocks[0], [True]), (home / "cache", [True, False])):
        env = os.environ | {"XDG_CACHE_HOME": str(cache)}
        for notice in notices:
            done = call(*plan, cwd=home, env=env)
            assert ("compiling" in done.stderr) == notice
            assert "4.3943" in done.stdout


def test_the_wheel_runs_the_demo_and_the_example_plugin(home):
    env = os.environ | {"XDG_CACHE_HOME": str(home / "cache")}

    def swaptree(*arguments):
        done = call(home / "env/bin/swaptree", *arguments, "--json", cwd=home, env=env)
        return json.loads(done.stdout)

    found = call(
        home / "env/bin/python", "-c", "import swaptree; print(swaptree.__file__)", cwd=home
    )
    assert found.stdout.startswith(str(home))
    names = {row["name"] for row in swaptree("plugins")["algorithms"]}
    assert names >= {"least-loss", "iter-least-loss"}
    flags = ("--algorithm", "iter-least-loss", "--option", "hop=2", "--processes", "2")
    run = swaptree("emulate", RESTENA, *ENDS, *flags, "--pairs", "20", "--report", "report.html")
    assert (run["pairs"], run["plan"]["options"]) == (20, {"hop": 2})
    assert all(demand["pairs"] for demand in swaptree("demo", "--duration", "4")["demands"])
    check = "import swaptree.testing as t; t.check_algorithm('least-loss')"
    call(home / "env/bin/python", "-c", check, cwd=home, env=env)
