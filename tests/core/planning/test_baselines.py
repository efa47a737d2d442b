"""What a demand would get with no quantum repeater, against closed forms and runs."""

import math

import pytest

import swaptree
from support.scenarios import demand, links

HARDWARE = {
    "light_speed_km_s": 2e5,
    "attenuation_db_per_km": 0.2,
    "attempt_time_s": 1e-6,
    "preparation_s": 1e-4,
    "emission_success": 0.5,
    "optical_bsm_success": 0.5,
    "link_fidelity": 0.97,
    "memories": 4,
    "emitters": 2,
    "modes": 3,
    "splice_loss_db": 1,
}
ATTEMPTS_HZ = 2 / 1e-4
SECRET_FRACTION = 0.717119  # At a QBER of 2% in both bases.


def scenario_of(nodes=(), qkd=None, **hardware):
    return swaptree.load(
        {
            "nodes": list(nodes),
            "links": links("A-R:40 R-B:60 A-X:90 X-B:90"),
            "hardware": HARDWARE | hardware,
            "demands": [demand("A", "B", measure=True)],
            "qkd": qkd,
        }
    )


def key_hz(loss_db):
    one_mode = 0.5**3 * 10 ** (-loss_db / 10)
    return ATTEMPTS_HZ * (1 - (1 - one_mode) ** 3) * SECRET_FRACTION


def test_the_three_baselines_have_their_closed_forms():
    (planned,) = swaptree.plan(scenario_of()).demands
    assert planned.direct_key_rate_hz == pytest.approx(key_hz(21), rel=1e-5)
    assert planned.trusted_key_rate_hz == pytest.approx(key_hz(12), rel=1e-5)
    assert planned.plob_key_rate_hz == pytest.approx(-math.log2(0.99) * ATTEMPTS_HZ * 3)


@pytest.mark.parametrize(
    "settings",
    [
        {"qkd": {"block_s": 3600}, "readout_error": 0.01, "dark_count": 1e-5},
        {"link_type": "single-click", "dark_count": 1e-5},
    ],
    ids=str,
)
def test_the_direct_link_is_what_a_run_over_passive_nodes_gives(settings):
    (planned,) = swaptree.plan(scenario_of(**settings)).demands
    spliced = scenario_of([{"name": name, "passive": True} for name in "RX"], **settings)
    done = swaptree.simulate(
        spliced, pairs=50_000, seed=1, objective="key", options={"effort": 0.2}
    )
    assert planned.direct_key_rate_hz == pytest.approx(done.demands[0].secret_key_rate_hz, rel=0.04)


def test_there_is_no_direct_link_where_the_loss_is_not_known():
    fibres = [{"a": a, "b": b, "success": 0.1} for a, b in ("AR", "RB")]
    scenario = swaptree.load({"links": fibres}, demands=[("A", "B")])
    (planned,) = swaptree.plan(scenario).demands
    assert planned.direct_key_rate_hz is planned.plob_key_rate_hz is None
    assert planned.trusted_key_rate_hz > planned.secret_key_rate_hz > 0


def test_a_sweep_has_the_baselines(tmp_path):
    sweep = {"scenario": scenario_of().to_dict(), "algorithms": ["dp-opt"], "seeds": 1}
    (row,) = swaptree.sweep(sweep)
    assert row["direct_key_rate_hz"] == pytest.approx(key_hz(21), rel=1e-5)
    assert row["trusted_key_rate_hz"] == pytest.approx(key_hz(12), rel=1e-5)
    assert row["plob_key_rate_hz"] > row["direct_key_rate_hz"]


def sender(**link):
    hardware = {"link_type": "sender-receiver", "link_fidelity": 1, "emission_success": 0.3}
    nodes = [{"name": "Detector", "emission_success": 1}]
    fibre = {"a": "Detector", "b": "Emitter"} | link
    return swaptree.load({"nodes": nodes, "links": [fibre], "hardware": hardware})


def test_a_clipped_reach_gets_a_note():
    assert not sender(loss_db=10, optical_bsm_success=1).notes
    (note,) = sender(loss_db=10, optical_bsm_success=1, dark_count=1e-12).notes
    assert "optical_bsm_success" in note and "Detector - Emitter" in note


def test_the_manuals_way_to_enter_a_plain_detector_gives_its_clicks():
    scenario = sender(loss_db=20 - 3.01, optical_bsm_success=0.5, dark_count=1e-5)
    (link,) = scenario.network.links
    signal = 0.3 * 0.01
    assert not scenario.notes
    assert link.success == pytest.approx(signal + 2e-5, rel=1e-3)
