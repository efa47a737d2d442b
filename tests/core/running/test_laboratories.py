"""Laboratory hardware: a separate simulator's values, the back ends, and the controller's watch."""

import csv
import dataclasses

import pytest
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st

import swaptree
from support.scenarios import REFERENCE, ROOT, demand, designs, links, reference
from swaptree._plugins.registry import registry

RUNS = (
    *("humphreys-0.05", "humphreys-0.3", "dark-counts", "off-centre", "many-modes", "two-waiting"),
    *("two-sequential", "shaken", "measured-ends", "four-sequential", "three-waiting"),
)
SINGLE_CLICK = {"preset": "nv-2023", "link_type": "single-click", "emission_success": 0.3}
SINGLE_CLICK |= {"visibility": 0.99, "double_excitation": 0, "swap_depolarizing": 0.01}


@pytest.mark.parametrize("name", RUNS)
def test_a_laboratorys_chain_gives_the_value_of_a_separate_simulator(name):
    known = reference("labs/expected.json")["runs"][name]
    run = swaptree.simulate(swaptree.load(REFERENCE / f"labs/{name}.json"), pairs=100_000, seed=5)
    assert run.rate_hz == pytest.approx(known["rate_hz"], rel=0.02)
    assert run.fidelity == pytest.approx(known["fidelity"], abs=0.002)
    assert run.demands[0].secret_key_rate_hz == pytest.approx(known["secret_key_rate_hz"], rel=0.03)


@pytest.mark.parametrize(("bright", "rate_hz", "fidelity"), [(0.05, 6, 0.81), (0.3, 39, 0.60)])
def test_the_model_is_a_little_better_than_the_experiment_of_humphreys(bright, rate_hz, fidelity):
    overrides = {"hardware.bright_state": bright}
    scenario = swaptree.load(ROOT / "examples/humphreys.yaml", overrides=overrides)
    run = swaptree.simulate(scenario, pairs=100_000, seed=1)
    assert run.rate_hz == pytest.approx(rate_hz, rel=0.1)
    assert 0.03 < run.fidelity - fidelity < 0.04
    assert (
        f"| {run.rate_hz:.3g} | {run.fidelity:.3f} |" in (ROOT / "docs/experiment.md").read_text()
    )


@pytest.mark.parametrize("protocol", ["waiting", "pipelined", "asap", "sequential"])
@settings(max_examples=6, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_qutip_matches_bell_pair_by_pair(protocol, data, tmp_path):
    document = data.draw(designs(protocol, most_links=3).filter(lambda d: "measure" in str(d)))
    found = []
    for backend in ("bell", "qutip"):
        path = tmp_path / f"{backend}.csv"
        try:
            swaptree.simulate(swaptree.load(document), 0.05, 2, backend=backend, deliveries=path)
        except swaptree.InputError:  # Some designs lose every pair to their cutoffs.
            reject()
        rows = csv.DictReader(path.read_text().splitlines())
        found.append([float(row[key]) for row in rows for key in ("time_s", "fidelity")])
    assert found[1] == pytest.approx(found[0], abs=1e-9)


def test_a_back_end_without_the_new_method_gets_werner_states_and_a_warning(monkeypatch, caplog):
    bell = registry().get("backend", "bell")
    methods = ("create", "decay", "swap", "correct", "weights")
    older = type("Older", (), {name: vars(bell.item.load)[name] for name in methods})
    entry = dataclasses.replace(bell, name="older", item=swaptree.Backend("older", "", older))
    monkeypatch.setitem(registry().entries["backend"], "older", entry)
    hardware = {"visibility": 0.8, "link_fidelity": 1}
    scenario = swaptree.load({"network": {"chain": {"links": 1}}, "hardware": hardware})
    exact, werner = (swaptree.simulate(scenario, 1, 1, backend=b) for b in ("bell", "older"))
    assert (werner.pairs, werner.fidelity) == (exact.pairs, pytest.approx(0.9))
    fractions = [run.demands[0].secret_key_rate_hz / run.rate_hz for run in (exact, werner)]
    assert fractions == pytest.approx([0.531, 0.293], abs=1e-3)  # 1 - h(0.1); 1 - 2 h(1/15).
    assert caplog.text.count("has no method create_diagonal") == 1


def single_click(hardware=(), **sections):
    fibres = links("A-B:20") + links("B-C:30", midpoint_km=28)
    document = {"links": fibres, "hardware": SINGLE_CLICK | dict(hardware)}
    return swaptree.load(document | {"demands": [demand("A", "C", measure=True)]} | sections)


def test_tuned_chooses_bright_states_where_none_are_stated_and_fidelity_counts():
    quick = {"options": {"effort": 0.3}}
    free = swaptree.plan(single_click(), objective="key", **quick)
    even, (at_b, at_c) = free.trees[0].bright_states
    assert even < 0.1 and at_b / at_c == pytest.approx(10 ** (0.02 * 26), rel=0.01)
    for bright in (0.01, 0.03, 0.1):
        stated = swaptree.plan(single_click({"bright_state": bright}), objective="key", **quick)
        assert all(tree.bright_states is None for tree in stated.trees)
        assert stated.secret_key_rate_hz < free.secret_key_rate_hz
    assert swaptree.plan(single_click(), "tuned", **quick).trees[0].bright_states is None
    saved = swaptree.load_plan(free.to_dict(), single_click())
    assert saved.trees == free.trees


def test_tuned_runs_one_link_at_a_time_where_a_node_has_one_emitter():
    plan = swaptree.plan(swaptree.load(ROOT / "examples/ions.yaml"), objective="key")
    assert [tree.protocol for tree in plan.trees] == ["sequential"]


def test_a_trees_own_bright_state_is_not_taken_for_a_degraded_link():
    trees = [{"path": list("ABC"), "protocol": "sequential", "bright_states": [0.02, 0.4]}]
    events = [{"at_s": 20, "degrade_link": ["A", "B"], "factor": 0.25}]
    scenario = single_click(trees=trees, events=events)
    (replan,) = swaptree.simulate(scenario, 60, seed=1).replans
    assert replan.time_s > 20 and replan.reason.startswith("link A - B measures")
    measured = float(replan.reason.split()[-3].rstrip(","))
    assert measured == pytest.approx(scenario.network.links[0].success / 4, rel=0.25)
