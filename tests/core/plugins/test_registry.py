"""A broken plugin is named, and harms no other."""

import os

import pytest

from support.scenarios import RESTENA, demand, links
from support.testbed import eventually, run, run_json

HOOK = """
import swaptree

@swaptree.hookimpl
def swaptree_algorithms():
    return [swaptree.Algorithm({name!r}, "", lambda network, demand: 1 / 0)]
"""
SHAPELESS = """
import swaptree
from swaptree_plugins._physics.bell import Bell

print("a plugin may print")

class Shapeless(Bell):
    def weights(self, state):
        return 1.0

@swaptree.hookimpl
def swaptree_backends():
    return [swaptree.Backend("shapeless", "", Shapeless)]
"""
EARLY = """
import types

import swaptree
from swaptree_plugins._physics.bell import Bell

def load():
    names = ("create", "decay", "swap", "correct", "weights")
    return types.SimpleNamespace(**{name: getattr(Bell(), name) for name in names})

@swaptree.hookimpl
def swaptree_backends():
    return [swaptree.Backend("early", "", load)]
"""
PURIFYING = """
import swaptree

def find(network, demand):
    path = [demand.source, demand.destination]
    if demand.destination in network.neighbours(demand.source):
        rounds = [[2]] if demand.id == "d1" else None
        return network.sample(network.design(path, rounds=rounds))

@swaptree.hookimpl
def swaptree_algorithms():
    return [swaptree.Algorithm("purifying", "", find)]
"""
PLUGINS = {
    "purifying": PURIFYING,
    "early": EARLY,
    "shapeless": SHAPELESS,
    "unloadable": "import a_module_that_is_missing",
    "greedy": HOOK.format(name="dp-opt"),
    "raising": HOOK.format(name="raising"),
    "misspelt": HOOK.format(name="misspelt").replace("swaptree_algorithms", "swaptree_algorithm"),
}
PLAN = ("plan", RESTENA, "--demand", "Ettelbruck", "Esch-sur-Alzette", "--algorithm")


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    (folder / "broken-1.dist-info").mkdir()
    (folder / "broken-1.dist-info/METADATA").write_text("Name: broken\nVersion: 1\n")
    points = "".join(f"{name} = {name}\n" for name in PLUGINS)
    (folder / "broken-1.dist-info/entry_points.txt").write_text(f"[swaptree]\n{points}")
    for name, source in PLUGINS.items():
        (folder / f"{name}.py").write_text(source)
    return os.environ | {"PYTHONPATH": str(folder)}


def test_the_list_of_plugins_says_what_is_wrong_with_each(env):
    failures = {row["plugin"]: row["reason"] for row in run_json("plugins", env=env)["failures"]}
    assert "a_module_that_is_missing" in failures.pop("'unloadable' (broken)")
    assert "takes the algorithm name 'dp-opt'" in failures.pop("'greedy' (broken)")
    assert "swaptree_algorithm" in failures.pop("'misspelt' (broken)")
    assert not failures


def test_the_others_still_work_and_an_error_names_the_plugin(env):
    assert run_json(*PLAN, "dp-opt", env=env)["rate_hz"] == pytest.approx(6.8157, abs=5e-5)
    assert "Plugin 'unloadable' (broken)" in run(*PLAN, "unloadable", env=env, status=2).stderr
    words = "'iter-raising' of plugin 'raising' (broken) raised ZeroDivisionError"
    assert "(in raising.py, line 6)" in run(*PLAN, "raising", env=env, status=1).stderr
    assert words in run(*PLAN, "iter-raising", env=env, status=1).stderr


@pytest.mark.parametrize("command", [["simulate"], ["emulate", "--processes", "1"]])
def test_a_back_end_that_returns_the_wrong_shape_is_named(env, command):
    done = run(*command, *PLAN[1:-1], "--backend", "shapeless", env=env, status=1)
    assert "back end 'shapeless' of plugin 'shapeless' (broken) returns" in done.stderr


def test_a_back_end_that_cannot_purify_runs_all_but_rounds(env):
    flags = ("simulate", RESTENA, "--backend", "early", "--pairs", 5, "--set")
    assert run_json(*flags, "trees=[{path: [BCE, RESTENA]}]", env=env)["pairs"] == 5
    done = run(*flags, "trees=[{path: [BCE, RESTENA], rounds: [[2]]}]", env=env, status=2)
    assert "the back end 'early' has no method purify" in done.stderr


def test_a_controller_installs_no_rounds_on_such_a_back_end_and_goes_on(env, testbed):
    document = {"links": links("S-A:5 A-T:5"), "demands": [demand("S", "A")]}
    flags = ("--backend", "early", "--algorithm", "purifying")
    client = testbed.start_controller(document, *flags, env=env)
    testbed.start_agent("SAT", env=env)
    eventually(lambda: "has no method purify" in " ".join(testbed.reasons()))
    assert not client.trees()
    client.remove_demand("d1")
    client.add_demand("S", "A")
    testbed.await_pairs("SA")
