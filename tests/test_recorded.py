"""A scenario gives the plan, and a saved plan and a seed give the pairs, of the first release."""

import json

import pytest

import swaptree
from support.recorded import CASES, digest
from support.scenarios import ROOT
from support.stored import assert_holds

RECORDED = json.loads((ROOT / "tests/formats/v1/recorded.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_the_plan_and_its_pairs_are_as_recorded(name):
    document, planning, running = CASES[name]
    scenario, old = swaptree.load(document), RECORDED[name]
    planned = swaptree.plan(scenario, **planning)
    for demand in old["plan"]["demands"]:
        demand.pop("reason", None)  # Wording may change.
    for plan in (planned, swaptree.load_plan(old["plan"], scenario)):
        assert_holds(plan.to_dict(), old["plan"])
        run = digest(scenario, plan, running)
        assert run == old["run"] | {"fidelities": pytest.approx(old["run"]["fidelities"], abs=1e-9)}


def test_a_plan_and_a_run_of_version_2_open_whole_and_repeat():
    folder = ROOT / "tests/formats/v2"
    scenario, old = (
        swaptree.load(folder / "scenario.yaml"),
        json.loads((folder / "run.json").read_text()),
    )
    plan = swaptree.load_plan(folder / "plan.json", scenario)
    assert_holds(plan.to_dict(), json.loads((folder / "plan.json").read_text()))
    assert_holds(
        swaptree.simulate(scenario, old["duration_s"], old["seed"], plan=plan).to_dict(), old
    )
