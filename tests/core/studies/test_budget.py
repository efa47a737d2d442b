"""What each imperfection costs, against runs on hardware that has that key perfect."""

import pytest

import swaptree
from support.scenarios import ROOT, demand, links
from support.testbed import run, run_json, save
from swaptree import figures

IONS = ROOT / "examples/ions.yaml"
PERFECT = {"t2_s": 1e12, "attempts_to_dephase": 1e99, "optical_bsm_success": 0.5}
PERFECT |= dict.fromkeys(("dark_count", "double_excitation", "phase_noise_rad"), 0)
PERFECT |= dict.fromkeys(("depolarizing_rate_hz", "swap_depolarizing"), 0)
FLAWED = {"preset": "nv-2023", "link_type": "single-click", "emission_success": 0.2}
FLAWED |= {"optical_bsm_success": 0.3, "swap_success": 0.8, "link_fidelity": 0.99}
FLAWED |= {"depolarizing_rate_hz": 0.3, "duty_cycle": 0.9, "swap_depolarizing": 0.02}


def document(**hardware):
    tree = {"path": list("ABC"), "protocol": "sequential", "bright_states": [0.02, 0.03]}
    return {"links": links("A-B:10 B-C:15"), "hardware": FLAWED | hardware, "trees": [tree]}


def test_each_entry_is_what_a_run_gives_with_that_key_perfect():
    (found,) = swaptree.budget(swaptree.load(document())).demands
    others = {"emission_success", "visibility", "link_fidelity", "swap_success", "duty_cycle"}
    assert {entry.key for entry in found.budget} == {*PERFECT, *others}
    for entry in found.budget:
        better = swaptree.load(document(**{entry.key: PERFECT.get(entry.key, 1)}))
        ran = swaptree.simulate(better, pairs=50_000, seed=3)
        assert entry.rate_hz == pytest.approx(ran.rate_hz, rel=0.03), entry.key
        assert entry.fidelity == pytest.approx(ran.fidelity, abs=0.002), entry.key


def test_on_one_link_the_visibility_costs_its_closed_form():
    hardware = {"visibility": 0.8, "link_fidelity": 1, "emission_success": 1}
    nodes = [{"name": name, "depolarizing_rate_hz": 0} for name in "AB"]
    scenario = {
        "links": links("A-B:0", detector_efficiency=1),
        "hardware": hardware,
        "nodes": nodes,
    }
    (found,) = swaptree.budget(swaptree.load(scenario, demands=[("A", "B")])).demands
    assert found.fidelity == pytest.approx(0.9)
    first, swaps = found.budget
    assert (first.key, first.fidelity) == ("visibility", 1)
    assert first.secret_key_rate_hz == pytest.approx(0.5 / 50e-6)
    assert (swaps.key, swaps.rate_hz) == ("swap_success", found.rate_hz)


def test_a_perfect_swap_does_not_also_raise_the_optical_success():
    (found,) = swaptree.budget(swaptree.load({"network": {"chain": {"links": 1}}})).demands
    rates = {entry.key: entry.rate_hz / found.rate_hz for entry in found.budget}
    assert (rates["swap_success"], rates["optical_bsm_success"]) == pytest.approx((1, 2.5))


def test_the_command_takes_a_saved_plan_and_prints_a_table_and_a_chart(tmp_path):
    plan = run("plan", IONS, "--protocol", "sequential", "--json").stdout
    (tmp_path / "plan.json").write_text(plan)
    flags = ("budget", IONS, "--plan", tmp_path / "plan.json")
    (found,) = run_json(*flags)["demands"]
    assert f'"rate_hz": {found["rate_hz"]}' in plan
    keys = [entry["key"] for entry in found["budget"]]
    assert keys == ["emission_success", "swap_fidelity", "t2_s", "visibility", "dark_count"]
    shown = run(*flags, "--figures", tmp_path / "figures").stdout
    assert all(key in shown for key in keys) and "\N{FULL BLOCK}" * 20 in shown
    assert "swap_fidelity" in (tmp_path / "figures/budget-d1.svg").read_text()


@pytest.mark.parametrize("command", ["budget", "plan", "simulate"])
def test_every_report_has_the_budget(command, tmp_path):
    run(command, IONS, "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert 'id="budget-d1"' in page and "<td>swap_fidelity</td>" in page


def test_an_unserved_demand_has_its_reason_and_no_budget(tmp_path):
    scenario = {"links": links("A-B:5 C-D:5"), "demands": [demand("A", "D")]}
    assert "no path joins" in run("budget", save(tmp_path, scenario)).stdout
    with pytest.raises(swaptree.InputError, match="no demand is served"):
        figures.budget(swaptree.budget(swaptree.load(scenario)))


def test_a_perfect_t1_leaves_t2_as_it_was():
    document = {"network": {"chain": {"links": 2}}, "hardware": {"t1_s": 0.1, "t2_s": 0.1}}
    (found,) = swaptree.budget(swaptree.load(document), "dp-opt").demands
    better = swaptree.plan(swaptree.load(document, overrides={"hardware.t1_s": 1e12}), "dp-opt")
    row = next(entry for entry in found.budget if entry.key == "t1_s")
    assert row.fidelity == pytest.approx(better.demands[0].fidelity)
