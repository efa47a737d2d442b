"""`swaptree.sweep`."""

import json

import numpy as np
import pytest

import swaptree
from support.testbed import rows, run

SWEEP = {
    "scenario": {"network": {"chain": {"links": 2}}},
    "vary": {"hardware.swap_success": [0.4, 0.8]},
    "algorithms": ["dp-approx", {"name": "dp-opt", "label": "007"}],
    "simulate": {"pairs": 20},
}


def test_rows_have_the_columns_of_the_file_and_the_command_resumes_from_it(tmp_path):
    found = swaptree.sweep(SWEEP, tmp_path / "out.csv", workers=1)
    assert [list(row) for row in found] == [list(row) for row in rows(tmp_path / "out.csv")]
    assert [row["label"] for row in found] == ["dp-approx", "007"] * 2
    assert found[0]["predicted_rate_hz"] == pytest.approx(34.889, rel=1e-4)
    assert (found[0]["pairs"], found[0]["reason"], found[0]["throttled"]) == (20, None, True)
    (tmp_path / "sweep.json").write_text(json.dumps(SWEEP))
    shown = run("sweep", tmp_path / "sweep.json", "--out", tmp_path / "out.csv").stdout
    assert "4 of them from before" in shown


def test_values_may_come_from_numpy_and_need_no_file():
    found = swaptree.sweep(SWEEP | {"vary": {"hardware.memories": np.arange(1, 3)}}, workers=1)
    served = [(row["hardware.memories"], row["demands_served"]) for row in found]
    assert served == [(1, 0), (1, 0), (2, 1), (2, 1)]


@pytest.mark.parametrize("source", [7, SWEEP | {"seeds": object()}, SWEEP | {"varry": {}}])
def test_a_wrong_sweep_is_an_input_error(source):
    with pytest.raises(swaptree.InputError):
        swaptree.sweep(source)
