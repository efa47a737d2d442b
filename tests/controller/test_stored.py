"""A state file of version 2: pruned, with finite demands and an applied network."""

import json
import shutil

from support.scenarios import ROOT
from support.stored import assert_holds

SAMPLES = ROOT / "tests/formats/v2"


def test_a_state_of_version_2_opens_whole(testbed):
    shutil.copy(SAMPLES / "state.db", testbed.state)
    testbed.scenario = SAMPLES / "state-scenario.json"
    assert [node.name for node in testbed.start_controller().nodes()] == list("SATU")
    old = json.loads((SAMPLES / "state.json").read_text())
    for command, key in (("status", "demands"), ("deliveries", "deliveries")):
        assert_holds(json.loads(testbed.ctl(command, "--json").stdout)[key], old[key])
