"""An agent stays light."""

import os
import re

from support.scenarios import diamond


def test_a_working_agent_imports_no_heavy_library(testbed):
    testbed.start_controller(diamond())
    testbed.start_agent("SABT", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    testbed.await_pairs("SAT")
    imported = set(re.findall(r"^import time:.*\| +(\w+)", testbed.log("agent-S"), re.MULTILINE))
    assert "grpc" in imported
    assert not imported & {"numba", "numpy", "ortools", "networkx", "matplotlib", "pydantic"}
