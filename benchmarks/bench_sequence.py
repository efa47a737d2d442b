"""swaptree's rate on SeQUeNCe files of two routers, over SeQUeNCe's own on the same files.

SeQUeNCe needs Python 3.12 or later. Install sequence==1.3.1 in any environment, and name that
environment's python in SEQUENCE_PYTHON.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import swaptree
from measuring import finish, report

PAIRS = 400  # SeQUeNCe's rate is then good to about 5%.

ONE_ROUND = {"encoding_type": "single_heralded"}
NO_DEAD_TIME = {"SingleAtomBSM": {"detectors": [{"count_rate": 1e12}] * 2}}
CROWDED = {"km": 1, "memories": 50, "delay_s": 5e-4}
CASES: dict[str, dict[str, Any]] = {
    "10 km, every default": {"km": 10},
    "50 km": {"km": 50},
    "2 km, messages of 0.5 ms": {"km": 2, "delay_s": 5e-4},
    "20 km, 4 memories": {"km": 20, "memories": 4},
    "5 km, 10 memories, messages of 1 ms": {"km": 5, "memories": 10, "delay_s": 1e-3},
    "10 km, memories of 2 kHz and 70%": {
        "km": 10,
        "template": {"MemoryArray": {"frequency": 2000, "efficiency": 0.7}},
    },
    "20 km, single-heralded": {"km": 20, "template": ONE_ROUND},
    "1 km, 50 memories, no dead time": CROWDED | {"template": NO_DEAD_TIME},
    "1 km, 50 memories": CROWDED,
}


def document(
    km: float, memories: int = 1, delay_s: float = 0, template: dict[str, Any] | None = None
) -> dict[str, Any]:
    ends = {"node1": "A", "node2": "B", "distance": 1000 * km}
    router = {"type": "QuantumRouter", "memo_size": memories, "template": "parts"}
    fibre = {"attenuation": 2e-4, "type": "meet_in_the_middle", "template": "parts", "seed": 3}
    return {
        "formalism": "bell_diagonal" if template == ONE_ROUND else "ket_vector",
        "templates": {"parts": template or {}},
        "nodes": [router | {"name": name, "seed": seed} for seed, name in enumerate("AB")],
        "qconnections": [ends | fibre],
        "cconnections": [ends | ({"delay": delay_s * 1e12} if delay_s else {})],
    }


def main() -> None:
    python = os.environ.get("SEQUENCE_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import sequence"], capture_output=True).returncode:
        print("skipped: set SEQUENCE_PYTHON to a python that has sequence==1.3.1")
        return
    logging.getLogger("swaptree").disabled = True
    script = Path(__file__).with_name("sequence_link.py")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "link.json")
        for name, case in CASES.items():
            path.write_text(json.dumps(document(**case)))
            command = [python, script, path, str(case.get("memories", 1)), str(PAIRS)]
            theirs = float(subprocess.check_output(command, timeout=600))
            scenario = swaptree.load(path, demands=[("A", "B")])
            # SeQUeNCe attempts with every memory that it reserves, and so does a pipelined tree.
            plan = swaptree.plan(scenario, protocol="pipelined")
            ours = swaptree.simulate(scenario, plan=plan, pairs=20_000, seed=1).rate_hz
            what = f"{name}: {ours:.4g} and {theirs:.4g} pairs a second, apart by"
            # The last shows what the detectors' dead time costs, which swaptree leaves out.
            report(what, abs(ours / theirs - 1), at_most=None if case is CROWDED else 0.25)
    finish()


if __name__ == "__main__":
    main()
