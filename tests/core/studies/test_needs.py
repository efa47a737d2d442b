"""needs: against closed forms on one link, and the best answers known."""

import json
import math

import pytest

import swaptree
from support.scenarios import REFERENCE, ROOT, demand, links, reference
from support.testbed import run, run_json, save

QUICK = {"effort": 0.1}
HARDWARE = {"emission_success": 0.05, "optical_bsm_success": 0.5, "visibility": 0.8}
HARDWARE |= {"link_fidelity": 1, "depolarizing_rate_hz": 0, "swap_success": 1, "memories": 1}
FULL_HZ = 20_000 * 0.5 * math.exp(-1)  # With perfect emitters, over 20 km.


def one_link(**targets):
    wanted = [demand("A", "B", **targets)]
    return swaptree.load({"links": links("A-B:20"), "hardware": HARDWARE, "demands": wanted})


def emission_factor(rate_hz):
    """The rate is FULL_HZ times the square of 0.05^(1/k)."""
    return 2 * math.log(0.05) / math.log(rate_hz / FULL_HZ)


def test_a_rate_and_a_fidelity_on_one_link_need_the_factors_of_their_closed_forms():
    answer = swaptree.needs(one_link(min_fidelity=0.98), rate_hz=300, options=QUICK)
    exact = {"emission_success": emission_factor(300), "visibility": math.log(0.8) / math.log(0.96)}
    assert answer.met and dict(answer.factors) == pytest.approx(exact, rel=0.03)
    assert dict(answer.alone) == pytest.approx(exact, rel=0.02)
    assert answer.cost == pytest.approx(sum(exact.values()), rel=0.02)
    assert answer.hardware["visibility"] == pytest.approx(0.96, abs=0.002)
    assert answer.today["visibility"] == 0.8


def test_a_key_on_one_link_costs_the_least_along_its_closed_form():
    def cost(factor):
        error = (1 - 0.8 ** (1 / factor)) / 2
        fraction = 1 + error * math.log2(error) + (1 - error) * math.log2(1 - error)
        return factor + emission_factor(1500 / fraction)

    answer = swaptree.needs(one_link(), key_rate_hz=1500, options=QUICK)
    assert answer.cost == pytest.approx(min(cost(1 + n / 100) for n in range(900)), rel=0.02)
    assert answer.alone["emission_success"] == pytest.approx(emission_factor(1500), rel=0.02)
    assert answer.confirmed[0].secret_key_rate_hz >= 1500


def test_it_says_if_the_hardware_is_enough_or_nothing_would_be():
    enough = swaptree.needs(one_link(), rate_hz=5, options=QUICK)
    assert enough.met and enough.cost == 2 and "already enough" in repr(enough)
    never = swaptree.needs(one_link(), rate_hz=2 * FULL_HZ, options=QUICK)
    assert not never.met and never.cost is None and "even with emission_success" in never.reason
    assert never.confirmed[0].rate_hz == pytest.approx(FULL_HZ, rel=0.02)
    apart = swaptree.load({"links": links("A-B:5 C-D:5"), "demands": [demand("A", "D")]})
    assert "no path joins" in swaptree.needs(apart, rate_hz=1, options=QUICK).reason


def test_every_demand_gets_the_target():
    wanted = [demand("A", "B", min_fidelity=0.9), demand("A", "C", min_fidelity=0.9)]
    document = {
        "links": links("A-R:10 R-B:10 R-C:25"),
        "hardware": HARDWARE | {"memories": 4},
        "demands": wanted,
    }
    answer = swaptree.needs(swaptree.load(document), rate_hz=40, options={"effort": 0.01})
    got = swaptree.simulate(answer.scenario, 500, seed=5).demands
    assert 39 < min(d.rate_hz for d in got) < 50 and all(d.fidelity > 0.899 for d in got)


def test_a_chain_of_ions_costs_about_the_least_that_is_known():
    known = reference("labs/expected.json")["needs"]["needs-ion-chain"]
    scenario = swaptree.load(REFERENCE / "labs/needs-ion-chain.json")
    answer = swaptree.needs(scenario, rate_hz=1, improve=known["improve"], options={"effort": 0.01})
    done = swaptree.simulate(answer.scenario, pairs=30_000, seed=8)
    assert answer.cost < 1.2 * known["cost"] and done.rate_hz > 0.97 and done.fidelity > 0.849


def test_the_command_repeats_and_writes_a_scenario_and_a_report(tmp_path):
    out, report = tmp_path / "better.json", tmp_path / "needs.html"
    flags = (
        "needs",
        ROOT / "examples/needs.yaml",
        "--key-rate",
        "1 Hz",
        "--option",
        "effort=0.01",
        "--improve",
        "t2_s",
        "--improve",
        "visibility",
        "--improve",
        "swap_depolarizing",
        "--improve",
        "emission_success",
    )
    answer = run_json(*flags)
    assert "no proved optimum" in run(*flags, "--out", out, "--report", report).stdout
    assert json.loads(out.read_text()) == answer["scenario"]
    assert answer["cost"] == pytest.approx(sum(answer["factors"].values()))
    # The factors of Avis and others, from the preset's values and the improved ones.
    better = answer["scenario"]["hardware"]
    factors = [
        math.log(0.111) / math.log(better["emission_success"]),
        math.log(0.89) / math.log(better["visibility"]),
        math.log(1 - 0.1) / math.log(1 - better["swap_depolarizing"]),
        1 / better["dephasing_rate_hz"] / 0.085,
    ]
    assert answer["cost"] == pytest.approx(sum(factors))
    assert all(1 <= answer["alone"][key] <= factor for key, factor in answer["factors"].items())
    (got,) = run_json("simulate", out, "--pairs", "30000", "--seed", "4")["demands"]
    assert got["secret_key_rate_hz"] > 0.97 and 'id="needs"' in report.read_text()


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({}, "give one target"),
        ({"rate_hz": math.nan}, "the target must be"),
        ({"rate_hz": 1, "improve": ["memories"]}, "memories has no perfect value"),
        ({"rate_hz": 1, "improve": ["visiblity"]}, "did you mean 'visibility'"),
        ({"rate_hz": 1, "improve": ["t2_s", "dephasing_rate_hz"]}, "the same quantity"),
        ({"rate_hz": 1, "improve": ["t2_s"] * 99}, "limit"),
    ],
)
def test_a_bad_question_is_refused(asked, words):
    with pytest.raises(swaptree.InputError, match=words):
        swaptree.needs(one_link(), **asked)


def test_the_answer_does_not_overwrite_its_question(tmp_path):
    path = save(tmp_path, one_link().to_dict())
    assert "would overwrite" in run("needs", path, "--rate", "1", "--out", path, status=2).stderr


def test_a_target_at_the_demands_cap_is_met_and_figures_that_all_nodes_state_are_shown():
    document = one_link(max_rate_hz=200).to_dict()
    document["nodes"] = [{"name": name, "emission_success": 0.04} for name in "AB"]
    answer = swaptree.needs(swaptree.load(document), rate_hz=200, options={"effort": 0.01})
    assert answer.met and answer.today["emission_success"] == 0.04


def test_many_pairs_that_give_no_key_do_not_meet_a_target_of_key():
    barely_no_key = {"hardware.link_fidelity": 0.83, "hardware.visibility": 1}
    noisy = swaptree.load(one_link().to_dict(), overrides=barely_no_key)
    answer = swaptree.needs(noisy, key_rate_hz=1e-3, improve=["link_fidelity"], options=QUICK)
    assert answer.met and answer.confirmed[0].secret_key_rate_hz >= 1e-3
    # A Werner state gives key above a fidelity of 0.835.
    assert answer.hardware["link_fidelity"] == pytest.approx(0.835, abs=0.002)


def test_hardware_for_a_finite_key_gives_that_key_in_a_fresh_run():
    scenario = swaptree.load(ROOT / "examples/needs.yaml", overrides={"qkd.block_s": 3600})
    answer = swaptree.needs(scenario, key_rate_hz=1, options={"effort": 0.01})
    (got,) = swaptree.simulate(answer.scenario, pairs=200_000, seed=77).demands
    assert 1 <= got.secret_key_rate_hz < 1.15
