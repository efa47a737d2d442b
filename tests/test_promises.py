"""No public name disappears, and the files of every released format still open."""

import json
import re
import shutil

import pytest

import swaptree
from support import surface
from support.scenarios import ROOT
from support.stored import assert_holds
from support.testbed import run, run_json

SAMPLES = ROOT / "tests/formats/v1"
SCENARIO = SAMPLES / "scenario.yaml"


def test_no_public_name_has_disappeared():
    assert not surface.promised() - surface.current()


def test_each_public_name_is_listed():
    assert not surface.current() - surface.promised(), "run make listings"


def test_each_public_name_is_in_the_docs():
    text = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    code = " ".join(re.findall(r"`+([^`]+)`+", text))
    words = {*re.findall(r"[\w$-]+", code)}
    kinds = ("python", "command", "flag", "key", "hook", "option")
    lines = (line for line in surface.current() if line.split()[0] in kinds)
    assert not {line for line in lines if re.split("[ .]", line)[-1] not in words}


def stored(name):
    return json.loads((SAMPLES / name).read_text(encoding="utf-8"))


def test_a_stored_scenario_opens_whole():
    assert_holds(run_json("network", SCENARIO), stored("scenario.json"))
    assert_holds(swaptree.load(SAMPLES / "scenario.json").to_dict(), stored("scenario.json"))


@pytest.mark.parametrize("name", ["plan.json", "waitless-plan.json"])
def test_a_stored_plan_opens_whole(name):
    plan = swaptree.load_plan(SAMPLES / name, swaptree.load(SCENARIO))
    assert plan.trees
    assert_holds(plan.to_dict(), stored(name))


def test_a_stored_run_repeats_from_its_plan_and_seed():
    old = stored("run.json")
    flags = ("--plan", SAMPLES / "run.json", "--seed", old["seed"], "--duration", old["duration_s"])
    assert_holds(run_json("simulate", SCENARIO, *flags), old)


def test_a_stored_state_opens_whole_and_goes_on(testbed):
    shutil.copy(SAMPLES / "state.db", testbed.state)
    testbed.scenario, old = SCENARIO, stored("state.json")
    client = testbed.start_controller()
    ctl = ("ctl", "--controller", testbed.address)
    assert_holds(run_json(*ctl, "deliveries")["deliveries"], old["deliveries"])
    assert_holds(run_json(*ctl, "events")["events"][: len(old["events"])], old["events"])
    assert_holds(run_json(*ctl, "status")["demands"], old["demands"])
    run(*ctl, "add", "A", "B", "--request-id", "sample")
    assert len(client.demands()) == len(old["demands"])
    assert [link.failed for link in client.links()].count(True) == 1
    testbed.start_agent(tuple(node.name for node in client.nodes()))
    testbed.await_pairs("AB")
