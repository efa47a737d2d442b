"""Key rates of whole runs, against closed forms and published results."""

import math

import numpy as np
import pytest

import swaptree
from support.scenarios import REFERENCE, chain, demand, links, reference
from support.testbed import eventually, run, run_json, save

KEYS = reference("keys/expected.json")
PUBLISHED = reference("published/expected.json")
PROTOCOLS = ("waiting", "pipelined", "asap", "sequential")


@pytest.mark.parametrize("name", KEYS)
def test_a_run_and_its_prediction_give_the_closed_form(name):
    known = KEYS[name]
    done = swaptree.simulate(swaptree.load(REFERENCE / f"keys/{name}.json"), pairs=200_000, seed=1)
    for got, slack in ((done.demands[0], 1), (done.plan.trees[0], 2)):
        assert got.rate_hz == pytest.approx(known["rate_hz"], rel=0.01 * slack)
        for field in ("fidelity", "bit_error", "phase_error"):
            assert getattr(got, field) == pytest.approx(known[field], abs=0.002 * slack)
        assert got.secret_key_rate_hz == pytest.approx(
            known["secret_key_rate_hz"], rel=0.03 * slack
        )


# Here a link starts again only when the swap's outcome has reached the ends. Those models start it
# at once, which matters where attempts often succeed.
SLOWER = {"van-loock-rb-20km": 0.86, "requsim-20km": 0.83}


@pytest.mark.parametrize("name", sorted(PUBLISHED.keys() - {"stephenson-2020"}))
def test_published_theory(name):
    known = PUBLISHED[name]
    scenario = swaptree.load(REFERENCE / f"published/{name}.json")
    (got,) = swaptree.simulate(scenario, pairs=200_000, seed=1).demands
    share = SLOWER.get(name, 1)
    assert got.rate_hz == pytest.approx(share * known["rate_hz"], rel=0.03)
    assert got.fidelity == pytest.approx(known["fidelity"], abs=0.005)
    if "secret_key_rate_hz" in known:
        assert got.secret_key_rate_hz == pytest.approx(
            share * known["secret_key_rate_hz"], rel=0.03
        )


def test_the_measured_link_of_two_ions():
    known = PUBLISHED["stephenson-2020"]
    done = swaptree.simulate(swaptree.load(REFERENCE / "published/stephenson-2020.json"), 500, 1)
    assert done.rate_hz == pytest.approx(known["rate_hz"], rel=0.05)
    assert done.fidelity == pytest.approx(known["fidelity"], abs=0.02)


def lone_link(measure=True, **hardware):
    hardware = {"light_speed_km_s": 2e5, "attempt_time_s": 1e-7, "preparation_s": 2e-5} | hardware
    fibre = links("A-B:200", success=1e-3, handshake_trips=2)
    wanted = [demand("A", "B", measure=measure)]
    return swaptree.load({"links": fibre, "hardware": hardware, "demands": wanted})


@pytest.mark.parametrize(
    "planning",
    [
        *({"protocol": protocol} for protocol in PROTOCOLS),
        *({"algorithm": name} for name in ("iter-opt", "iter-sp", "iter-bal", "lp", "priced")),
        {"algorithm": "tuned", "options": {"effort": 0.05}},
        {"algorithm": "tuned", "objective": "key", "options": {"effort": 0.05}},
    ],
    ids=str,
)
@pytest.mark.parametrize(("limit", "lanes"), [({"emitters": 2}, 2), ({"memories": 3}, 3)])
def test_a_link_whose_ends_measure_waits_only_for_its_preparation(planning, limit, lanes):
    done = swaptree.simulate(lone_link(**limit), pairs=20_000, seed=1, **planning)
    assert done.rate_hz == pytest.approx(lanes * 1e-3 / 2e-5, rel=0.03)
    assert done.plan.rate_hz == pytest.approx(done.rate_hz, rel=0.05)
    assert done.plan.ceiling_hz is None
    assert (done.plan.bound_hz or math.inf) >= 0.999 * done.plan.rate_hz


@pytest.mark.parametrize("planning", [{"algorithm": "delft-lp"}, {"algorithm": "q-cast"}], ids=str)
def test_a_waitless_link_whose_ends_measure_does_not_wait_either(planning):
    done = swaptree.simulate(lone_link(emitters=2), pairs=3000, seed=1, **planning)
    assert done.rate_hz == pytest.approx(2 * 1e-3 / 2e-5, rel=0.06)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_link_that_stores_nothing_has_no_age_limit(protocol):
    scenario = swaptree.load(lone_link(memories=1).to_dict(), overrides={"limits.max_age_s": 1e-4})
    assert swaptree.simulate(scenario, 100, 1, protocol=protocol).rate_hz == pytest.approx(
        50, rel=0.05
    )


def test_blocks_that_are_too_short_or_never_filled_are_named(caplog):
    document = {"network": {"chain": {"links": 2}}, "qkd": {"block_s": 10}}
    plan = swaptree.plan(swaptree.load(document), objective="key", options={"effort": 0.02})
    assert "raise qkd.block_s" in plan.demands[0].reason
    swaptree.plan(swaptree.load(document, overrides={"demands.0.pairs": 100}))
    assert "asks for 100 pairs, but its key rate assumes blocks of 349" in caplog.text


def test_an_exponent_with_nothing_to_shape_gets_a_note():
    (note,) = chain(2, hardware={"dephasing_exponent": 2}).notes
    assert "dephasing_exponent has no effect" in note


def test_a_state_is_not_reopened_with_other_key_settings(testbed, tmp_path):
    document = reference("keys/one-hour.json")
    testbed.start_controller(document)
    testbed.controller.kill()
    testbed.controller.wait()
    other = save(tmp_path, document | {"qkd": {"block_s": 60}}, "other.json")
    flags = ("--state", testbed.state, "--listen", "127.0.0.1:0")
    assert "qkd" in run("controller", other, *flags, status=2).stderr


def test_a_link_whose_ends_store_still_waits_for_its_heralds():
    assert swaptree.plan(lone_link(False, memories=1)).rate_hz == pytest.approx(0.98, rel=0.01)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("backend", ["bell", "qutip"])
def test_each_pair_comes_one_trip_after_its_emission(protocol, backend, tmp_path):
    document = lone_link(memories=1).to_dict()
    document["links"][0]["success"] = 1
    document["trees"] = [{"path": ["A", "B"], "protocol": protocol}]
    out = tmp_path / "pairs.csv"
    swaptree.simulate(swaptree.load(document), pairs=3, seed=1, backend=backend, deliveries=out)
    times_s = np.genfromtxt(out, delimiter=",", names=True)["time_s"]
    assert times_s == pytest.approx([1e-3 + attempt * 2e-5 for attempt in (1, 2, 3)])


@pytest.mark.parametrize("count", [2, 3, 8])
@pytest.mark.parametrize("exponent", [0.7, 2, 3.5])
def test_the_formula_for_a_waiting_tree_follows_stretched_dephasing(count, exponent):
    wait_s = 1 / swaptree.plan(chain(count), "dp-approx").rate_hz
    hardware = {"t2_s": 2 * wait_s, "dephasing_exponent": exponent, "depolarizing_rate_hz": 0}
    scenario = chain(count, hardware=hardware, limits={"max_age_s": 1000})
    done = swaptree.simulate(scenario, pairs=30_000, seed=1, algorithm="dp-approx")
    assert done.plan.trees[0].phase_error == pytest.approx(done.demands[0].phase_error, rel=0.15)


def test_a_waitless_tree_is_predicted_exactly_with_the_new_noise():
    hardware = {"light_speed_km_s": 2e5, "t2_s": 5e-4, "dephasing_exponent": 2}
    hardware |= {"readout_error": 0.02, "emission_success": 1, "optical_bsm_success": 0.5}
    done = swaptree.simulate(chain(3, hardware=hardware), pairs=20, seed=1, algorithm="q-cast")
    for field in ("fidelity", "bit_error", "phase_error"):
        assert getattr(done.demands[0], field) == pytest.approx(getattr(done.plan.trees[0], field))


def test_only_the_ends_readout_counts_and_it_leaves_the_fidelity_alone():
    nodes = [{"name": name, "readout_error": r} for name, r in (("n0", 0.1), ("n1", 0.4))]
    clean, misread = (
        swaptree.simulate(chain(2, nodes=own), 50, 1).demands[0] for own in ([], nodes)
    )
    assert misread.fidelity == clean.fidelity
    assert 1 - 2 * misread.bit_error == pytest.approx(0.8 * (1 - 2 * clean.bit_error))


@pytest.mark.parametrize("name", ["readout", "one-hour"])
def test_the_interval_of_a_key_covers_the_truth_about_95_times_in_100(name):
    scenario = swaptree.load(REFERENCE / f"keys/{name}.json")
    plan = swaptree.plan(scenario)
    runs = [swaptree.simulate(scenario, 40, seed, plan=plan) for seed in range(300)]
    intervals = [done.demands[0].secret_key_rate_interval_hz for done in runs]
    covered = np.mean([low <= KEYS[name]["secret_key_rate_hz"] <= high for low, high in intervals])
    assert 0.91 <= covered <= 0.985


def test_a_demand_makes_one_key_of_all_its_trees():
    document = reference("keys/one-hour.json")
    document["trees"] *= 2
    plan = swaptree.plan(swaptree.load(document))
    assert plan.secret_key_rate_hz > 1.15 * sum(tree.secret_key_rate_hz for tree in plan.trees)


@pytest.mark.parametrize(("qkd", "winner"), [({}, "Noisy"), ({"block_s": 1000}, "Quiet")])
def test_tuned_plans_for_the_finite_key(qkd, winner):
    """S has one memory. Many pairs at a QBER of 9.5% give more key only in endless blocks."""
    noisy = links("S-Noisy:1", success=0.15, link_fidelity=0.8575)
    quiet = links("S-Quiet:1", success=0.005, link_fidelity=1)
    document = {"nodes": [{"name": "S", "memories": 1}], "links": noisy + quiet, "qkd": qkd}
    scenario = swaptree.load(document, demands=[("S", "Noisy"), ("S", "Quiet")])
    (tree,) = swaptree.plan(scenario, objective="key", options={"effort": 0.1}).trees
    assert tree.destination == winner


@pytest.mark.parametrize("command", [["plan"], ["budget"], ["simulate", "--duration", "4000"]])
def test_an_asymptotic_key_says_so_with_what_an_hour_would_give(command, tmp_path):
    report = tmp_path / "report.html"
    shown = run(*command, REFERENCE / "keys/readout.json", "--report", report).stdout
    for text in (shown, report.read_text()):
        hour_hz = float(text.split("asymptotic. Blocks of an hour would give ")[1].split()[0])
        assert hour_hz == pytest.approx(KEYS["one-hour"]["secret_key_rate_hz"], rel=0.04)


def test_a_saved_scenario_keeps_its_key_settings(tmp_path):
    saved = save(tmp_path, run_json("network", REFERENCE / "keys/one-hour.json"))
    assert "The key is finite, with blocks of 3600 s" in run("plan", saved).stdout


def test_the_controller_predicts_a_finite_key_after_a_restart_too(testbed):
    def key_hz():
        return eventually(lambda: testbed.demand("d1").secret_key_rate_hz)

    testbed.start_controller(reference("keys/one-hour.json"))
    testbed.start_agent(("n0", "n1", "n2"))
    before_hz = key_hz()
    assert before_hz == pytest.approx(KEYS["one-hour"]["secret_key_rate_hz"], rel=0.05)
    testbed.await_pairs("n0n1n2")
    assert next(iter(testbed.client.deliveries())).bit_error == pytest.approx(0.0198)
    testbed.controller.kill()
    testbed.controller.wait()
    testbed.start_controller()
    testbed.await_pairs("n0n1n2")
    assert key_hz() == before_hz
