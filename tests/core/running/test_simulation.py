import json
import math
import tracemalloc

import numpy as np
import pytest

import swaptree
from support.scenarios import RESTENA, chain, demand, links, reference
from support.testbed import rows
from swaptree._running.statistics import student_t

NO_CUTOFF = {"max_age_s": 1e9}
IDEAL = {"swap_time_s": 0, "classical_latency_s": 0, "emission_success": 1}


def stepped(count, link_success, limits=NO_CUTOFF, **hardware):
    """A chain whose links try once in each step of 100 microseconds, with no delays."""
    return swaptree.load(
        {
            "network": {"chain": {"links": count, "length_km": 0}},
            "hardware": IDEAL | {"optical_bsm_success": link_success} | hardware,
            "limits": limits,
        }
    )


def errors(result):
    """The standard errors of the rate and of the fidelity."""
    return [(b - a) / 2 / 2.04 for a, b in (result.rate_interval_hz, result.fidelity_interval)]


@pytest.mark.parametrize(("count", "ratio"), [(2, 1.001), (4, 1.035), (8, 1.072), (16, 1.110)])
def test_chains_run_at_the_known_ratio_to_the_formula(count, ratio):
    result = swaptree.simulate(chain(count, limits=NO_CUTOFF), pairs=50_000, seed=1)
    assert result.rate_hz / result.plan.rate_hz == pytest.approx(ratio, rel=0.015)


@pytest.mark.parametrize("case", range(4))
def test_waiting_times_and_fidelities_match_other_authors_code(case):
    known = reference("simulations/chains.json")["cases"][case]
    scenario = stepped(
        known["links"],
        known["link_success"],
        swap_success=known["swap_success"],
        link_fidelity=(1 + 3 * known["link_werner"]) / 4,
        depolarizing_rate_hz=1 / (2 * known["pair_coherence_steps"] * 1e-4),
    )
    result = swaptree.simulate(scenario, pairs=200_000, seed=1, algorithm="dp-approx")
    steps, (rate_error, fidelity_error) = 1e4 / result.rate_hz, errors(result)
    spread = math.hypot(known["mean_steps_stderr"], steps * rate_error / result.rate_hz)
    assert abs(steps - known["mean_steps"]) < 4 * spread
    spread = math.hypot(known["mean_fidelity_stderr"], fidelity_error)
    assert abs(result.fidelity - known["mean_fidelity"]) < 4 * spread


@pytest.mark.parametrize("cutoff_steps", [6, 15, 100_000])
def test_two_links_match_their_closed_form(cutoff_steps):
    """After one link succeeds alone, the other has n more tries. Then both start again."""
    p, q, n, decay = 0.1, 0.9, cutoff_steps, 0.02
    scenario = stepped(
        2,
        p,
        {"max_age_s": (n + 0.75) * 1e-4},
        swap_success=0.5,
        link_fidelity=1,
        depolarizing_rate_hz=decay / 2e-4,
    )
    # The expired link starts again on the grid of steps only if the restart takes a quarter.
    overrides = {"hardware.classical_latency_s": 0.25e-4}
    scenario = swaptree.load(scenario.to_dict(), overrides=overrides)
    result = swaptree.simulate(scenario, pairs=300_000, seed=1)
    first = 1 / (1 - q * q)
    both, alone = p * p * first, 2 * p * q * first
    # In step n + 1 the early pair has expired, but the other link may succeed and take its place.
    met, swapped = 1 - q**n, q**n * p
    waited = (1 - q ** (n + 1)) / p
    per_wait = 1 / (1 - swapped)
    meets = both + alone * per_wait * met
    steps = (first + alone * per_wait * waited) / meets + 0.25
    kept = sum(p * q ** (k - 1) * math.exp(-decay * k) for k in range(1, min(n, 999) + 1))
    werner = (both + alone * per_wait * kept) / meets * math.exp(-decay * 0.25)
    rate_error, fidelity_error = errors(result)
    assert abs(result.rate_hz - 0.5 / (steps * 1e-4)) < 4 * rate_error
    assert abs(result.fidelity - (1 + 3 * werner) / 4) < 4 * fidelity_error
    assert (result.trees[0].expired > 0) == (n < 100)


@pytest.mark.parametrize("count", range(1, 17))
def test_predicted_fidelity_is_close(count):
    result = swaptree.simulate(chain(count), pairs=5000, seed=1, algorithm="dp-approx")
    assert result.fidelity == pytest.approx(result.plan.trees[0].fidelity, abs=0.005)


@pytest.mark.parametrize(
    ("protocol", "duration_s"), [("waiting", 3), ("waiting", 100), ("pipelined", 100)]
)
def test_intervals_cover_the_truth_about_95_times_in_100(protocol, duration_s):
    scenario = chain(4)
    plan = swaptree.plan(scenario, protocol=protocol)
    truth = swaptree.simulate(scenario, 200_000, 0, plan=plan)
    runs = [swaptree.simulate(scenario, duration_s, seed, plan=plan) for seed in range(1, 601)]
    rates = np.mean([r.rate_interval_hz[0] <= truth.rate_hz <= r.rate_interval_hz[1] for r in runs])
    states = np.mean(
        [r.fidelity_interval[0] <= truth.fidelity <= r.fidelity_interval[1] for r in runs]
    )
    assert 0.92 <= rates <= 0.975
    assert 0.90 <= states <= 0.975


def test_the_summary_agrees_with_the_rows(tmp_path):
    scenario = swaptree.load(RESTENA, demands=[("Ettelbruck", "Esch-sur-Alzette")])
    result = swaptree.simulate(scenario, pairs=5000, seed=1, deliveries=tmp_path / "rows.csv")
    written, (own,) = rows(tmp_path / "rows.csv"), result.demands
    times = [float(row["time_s"]) for row in written]
    assert len(written) == result.pairs == sum(tree.pairs for tree in result.trees) == 5000
    assert times == sorted(times)
    assert times[-1] == result.duration_s
    assert np.mean([float(row["fidelity"]) for row in written]) == pytest.approx(own.fidelity)
    for key, share in (("p05", 0.05), ("p50", 0.5), ("p99", 0.99)):
        wanted = np.quantile(np.diff(times, prepend=0), share)
        assert own.waiting_time_s[key] == pytest.approx(wanted, rel=0.015)
    error = 2 * (1 - own.fidelity) / 3
    entropy = -error * math.log2(error) - (1 - error) * math.log2(1 - error)
    assert own.secret_key_rate_hz == pytest.approx(own.rate_hz * (1 - 2 * entropy))


def test_a_seed_fixes_the_result_on_any_number_of_cores(monkeypatch):
    scenario = swaptree.load(RESTENA, demands=[("Ettelbruck", "Esch-sur-Alzette")])
    first = swaptree.simulate(scenario, 2000)
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    assert swaptree.simulate(scenario, 2000, first.seed) == first
    assert swaptree.simulate(scenario, 2000, first.seed + 1).trees != first.trees


def test_memory_does_not_grow_with_the_duration():
    peaks = []
    for duration_s in (10, 10_000, 100_000):
        tracemalloc.start()
        swaptree.simulate(chain(2), duration_s, 1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize(
    "sections",
    [
        {"limits": {"max_links": 1}},
        {"limits": {"max_age_s": 0.5}, "hardware": {"classical_latency_s": 0.6}},
        {"events": [{"at_s": 0, "degrade_link": ["n0", "n1"], "factor": 0}]},
        {"events": [{"at_s": 0, "fail_node": "n1"}]},
    ],
    ids=["no tree", "every pair expires", "a dead link", "a dead node"],
)
def test_a_run_in_which_no_pair_comes_still_ends(sections):
    scenario = chain(2, **sections)
    timed, counted = (
        swaptree.simulate(scenario, 50, 1),
        swaptree.simulate(scenario, pairs=5, seed=1),
    )
    assert (timed.duration_s, timed.pairs, timed.fidelity, counted.pairs) == (50, 0, None, 0)
    json.dumps(counted.to_dict(), allow_nan=False)


def test_names_stay_text_in_the_rows(tmp_path):
    document = {
        "links": [{"a": "=1+1", "b": 'a,"b', "length_km": 1}],
        "demands": [demand("=1+1", 'a,"b')],
    }
    swaptree.simulate(swaptree.load(document), pairs=1, deliveries=tmp_path / "rows.csv")
    (row,) = rows(tmp_path / "rows.csv")
    assert (row["source"], row["destination"]) == ("'=1+1", 'a,"b')


def test_perfect_hardware_delivers_perfect_pairs_on_every_step():
    hardware = IDEAL | {"swap_success": 1, "optical_bsm_success": 1, "link_fidelity": 1}
    document = {"links": links("A-B:0 B-C:0"), "hardware": hardware | {"depolarizing_rate_hz": 0}}
    result = swaptree.simulate(swaptree.load(document, demands=[("A", "C")]), 1.00005)
    assert (result.pairs, result.fidelity) == (10_000, 1)


@pytest.mark.parametrize(
    ("freedom", "tabulated"), [(1, 12.706), (2, 4.303), (3, 3.182), (4, 2.776), (30, 2.042)]
)
def test_students_t_has_its_tabulated_values(freedom, tabulated):
    assert student_t(freedom) == pytest.approx(tabulated, abs=0.005)
