"""The warnings that keep a plan's figures from misleading."""

import pytest

import swaptree
from support.scenarios import chain


@pytest.mark.parametrize(
    ("count", "sections"),
    [(16, {"hardware": {"swap_success": 1}}), (4, {"limits": {"max_age_s": 0.025}})],
)
def test_a_sample_stands_beside_a_formula_that_is_far_off(caplog, count, sections):
    plan = swaptree.plan(chain(count, **sections), "dp-approx")
    run = swaptree.simulate(plan.scenario, pairs=5000, seed=1, plan=plan)
    assert plan.rate_hz != pytest.approx(run.rate_hz, rel=0.15)
    assert plan.to_dict()["demands"][0]["sampled_rate_hz"] == pytest.approx(run.rate_hz, rel=0.06)
    assert "a sample gives" in caplog.text


def test_a_formula_that_holds_stands_alone(caplog):
    assert "sampled_rate_hz" not in swaptree.plan(chain(4)).to_dict()["trees"][0]
    assert not caplog.text


@pytest.mark.parametrize("protocol", ["waiting", "pipelined", "asap"])
def test_pairs_that_are_not_entangled_get_a_warning(caplog, protocol):
    swaptree.plan(chain(4, hardware={"depolarizing_rate_hz": 50}), protocol=protocol)
    assert caplog.text.count("not entangled") == 1


def test_a_demand_that_is_too_old_is_pointed_to_tuned():
    (asked,) = swaptree.plan(chain(8, limits={"max_age_s": 0.02})).demands
    assert "too old" in asked.reason and "--algorithm tuned" in asked.reason


def test_the_predicted_key_is_that_of_a_run():
    run = swaptree.simulate(chain(2, hardware={"dephasing_rate_hz": 2}), pairs=20_000, seed=1)
    assert run.plan.secret_key_rate_hz == pytest.approx(run.demands[0].secret_key_rate_hz, rel=0.04)
