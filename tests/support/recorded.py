"""Seeded cases whose plans and pairs no release may change.

Running this file under a release prints what that release gives for them.
"""

import csv
import hashlib
import json
import math
import tempfile
from pathlib import Path

import swaptree


def _chain(links, **sections):
    return {"network": {"chain": {"links": links, "spread_km": 4}}, **sections}


_MESH = {"network": {"waxman": {"nodes": 30, "seed": 4, "demands": 4}}}
_NOISY = {"dephasing_rate_hz": 0.4, "swap_depolarizing": 0.01}
_EVENTS = {
    "network": {"grid": {"rows": 2, "columns": 3}},
    "events": [
        {"at_s": 1.5, "degrade_link": ["r0c0", "r0c1"], "factor": 0.2},
        {"at_s": 6, "fail_node": "r1c1"},
        {"at_s": 7, "add_demand": {"source": "r0c1", "destination": "r1c2", "max_rate_hz": 3}},
        {"at_s": 8, "restore_node": "r1c1"},
        {"at_s": 9, "set_capacity": {"node": "r0c2", "memories": 3}},
    ],
}
_CAPPED = [{"source": "n0", "destination": "n3", "max_rate_hz": 0.7, "min_fidelity": 0.96}]
_PIPELINED, _TIGHT = {"protocol": "pipelined"}, {"max_age_s": 0.12}

CASES = {  # The scenario, how it is planned, and how it is run.
    "waiting": (_chain(8), {}, {"duration_s": 300}),
    "pipelined": (_chain(8, hardware=_NOISY), _PIPELINED, {"duration_s": 200}),
    "one link": (_chain(1), _PIPELINED, {"duration_s": 10}),
    "waitless": (_chain(2), {"algorithm": "q-cast"}, {"duration_s": 100}),
    "delft": (_chain(2, hardware=_NOISY), {"algorithm": "delft-lp"}, {"duration_s": 300}),
    "waiting with expiry": (_chain(5, limits=_TIGHT), {"algorithm": "dp-opt"}, {"duration_s": 300}),
    "pipelined with expiry": (
        _chain(5, limits=_TIGHT, hardware={"swap_time_s": 3e-3}),
        _PIPELINED,
        {"duration_s": 600},
    ),
    "capped": (_chain(3, demands=_CAPPED), {}, {"duration_s": 200}),
    "unthrottled": (_MESH, {"algorithm": "iter-bal", "throttled": False}, {"duration_s": 20}),
    "fair": (_MESH, {"objective": "fair", **_PIPELINED}, {"duration_s": 20}),
    "events": (_EVENTS, {"objective": "fair"}, {"duration_s": 12}),
    "pipelined with events": (_EVENTS, _PIPELINED, {"duration_s": 12}),
    "pairs": (_MESH, {}, {"pairs": 777}),
    "qutip": (_chain(3, hardware={"t1_s": 2}), {}, {"duration_s": 4, "backend": "qutip"}),
    "pipelined on qutip": (_chain(3), _PIPELINED, {"pairs": 40, "backend": "qutip"}),
}


def digest(scenario, plan, running):
    """Times are hashed to the nanosecond, so that the last bit of a logarithm does not count."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pairs.csv")
        run = swaptree.simulate(scenario, seed=7, plan=plan, deliveries=path, **running)
        with path.open(newline="") as file:
            rows = list(csv.DictReader(file))
    lines = "".join(f"{float(row['time_s']):.9f} {row['tree']}\n" for row in rows)
    weighted = (float(row["fidelity"]) * math.cos(index) for index, row in enumerate(rows))
    return {
        "pairs": run.pairs,
        "times": hashlib.sha256(lines.encode()).hexdigest(),
        "fidelities": [run.fidelity, math.fsum(weighted)],
        "counts": [[tree.id, tree.link_pairs, tree.swaps, tree.expired] for tree in run.trees],
    }


def record(name):
    document, planning, running = CASES[name]
    scenario = swaptree.load(document)
    plan = swaptree.plan(scenario, **planning)
    saved = {key: value for key, value in plan.to_dict().items() if key != "residual"}
    return {"plan": saved | {"planning_s": 0}, "run": digest(scenario, plan, running)}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(record(name))}" for name in CASES)
    print("{\n" + ",\n".join(lines) + "\n}")
