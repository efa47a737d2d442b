"""Purification, against closed forms, a density matrix and a separate simulator."""

import pytest

import swaptree
from support.scenarios import links, reference
from support.testbed import rows


def purified(fidelity, rounds=(2,), **hardware):
    tree = {"path": ["A", "B"], "rounds": [list(rounds)]}
    hardware = {"link_fidelity": fidelity, "depolarizing_rate_hz": 0, **hardware}
    return swaptree.load({"links": links("A-B:5"), "hardware": hardware, "trees": [tree]})


@pytest.mark.parametrize(
    ("before", "after", "chance"), [(0.7, 0.735294, 0.68), (0.9, 0.926396, 0.875556)]
)
def test_one_round_matches_deutsch_and_others(before, after, chance):
    run = swaptree.simulate(purified(before), pairs=50_000, seed=1)
    assert run.fidelity == pytest.approx(after, abs=1e-6)
    assert run.pairs / run.trees[0].purifications == pytest.approx(chance, abs=0.006)
    assert run.trees[0].link_pairs == pytest.approx(2 * run.trees[0].purifications, abs=3)


def test_qutip_gives_the_pairs_of_bell(tmp_path):
    tree = {"path": list("ABC"), "order": "newest", "buffers": [2, 3], "rounds": [[3], [4, 2], []]}
    hardware = {"link_fidelity": 0.9, "dephasing_rate_hz": 2, "swap_depolarizing": 0.02}
    hardware |= {"light_speed_km_s": 2e5, "swap_success": 0.9}
    scenario = swaptree.load({"links": links("A-B:5 B-C:9"), "hardware": hardware, "trees": [tree]})
    for backend in ("bell", "qutip"):
        swaptree.simulate(
            scenario, pairs=15, seed=2, backend=backend, deliveries=tmp_path / backend
        )
    for one, other in zip(rows(tmp_path / "bell"), rows(tmp_path / "qutip"), strict=True):
        assert one["time_s"] == other["time_s"]
        assert float(one["fidelity"]) == pytest.approx(float(other["fidelity"]), abs=1e-9)


def test_a_count_of_pairs_is_exact_where_damping_changes_which_rounds_succeed():
    assert (
        swaptree.simulate(purified(0.9, t1_s=0.004), pairs=60, seed=1, backend="qutip").pairs == 60
    )


@pytest.mark.parametrize(
    "name", ["short-memory", "long-haul", "many-lanes", "noisy-links", "noisy-gates"]
)
def test_designs_match_a_separate_simulator(name):
    found = reference("hardware/found.json")[name]
    scenario = swaptree.load(reference(f"hardware/{name}.json") | {"trees": [found["tree"]]})
    (got,) = swaptree.simulate(scenario, pairs=40_000, seed=1).demands
    assert got.rate_hz == pytest.approx(found["rate_hz"], rel=0.03)
    assert got.fidelity == pytest.approx(found["fidelity"], abs=0.003)
    assert got.secret_key_rate_hz == pytest.approx(found["secret_key_rate_hz"], rel=0.04)
