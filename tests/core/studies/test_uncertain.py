"""Uncertain parameters: how they are written, and the spread that they cause."""

import math
import runpy
from statistics import NormalDist

import pytest

import swaptree
from support.scenarios import ROOT, demand, links
from support.testbed import run, run_json, save
from swaptree._scenario import uncertain

Z = NormalDist().inv_cdf(0.95)


def one_link(nodes=(), measure=False, **hardware):
    wanted = [demand("A", "B", measure=measure)]
    document = {"links": links("A-B:20"), "hardware": hardware, "demands": wanted}
    return swaptree.load(document | {"nodes": list(nodes)})


@pytest.mark.parametrize(
    ("name", "text", "value", "deviation"),
    [
        *(
            ("t2_s", text, 0.062, 0.003)
            for text in (
                *("62 ± 3 ms", "62+-3ms", "62 ms +/- 3 ms", "62 ms ± 3", "0.062(3)", "62(3) ms"),
                *("(62 ± 3) ms", "6.2(3)e-2", "0.062 s ± 3 ms", "62.0(3.0) ms"),
            )
        ),
        ("t2_s", "60 ms ± 5%", 0.06, 0.003),
        ("visibility", "90 ± 2%", 0.9, 0.02),
        ("visibility", "0.90(2)", 0.9, 0.02),
        ("dark_count", "(1.4 ± 0.2)e-5", 1.4e-5, 2e-6),
        ("attempts_to_dephase", "5300 +- 200", 5300, 200),
    ],
)
def test_an_uncertainty_is_read_and_saved(name, text, value, deviation):
    scenario = one_link(**{name: text})
    for each in (scenario, swaptree.load(scenario.to_dict())):
        assert uncertain.central_value(each._layout, name) == pytest.approx(value)
        assert each._layout.deviations == {name: pytest.approx(deviation)}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"t2_s": "62 ± -3 ms"}, "hardware.t2_s: its uncertainty must be finite and at least 0"),
        ({"t2_s": "62 ±"}, "hardware.t2_s: an uncertainty must be written"),
        ({"t2_s": "62 ± 3 km"}, "hardware.t2_s: must be a number, alone or in s"),
        ({"visibility": "1.2 ± 0.1"}, "hardware.visibility: must be at most 1"),
        ({"memories": "4 ± 1"}, "hardware.memories: is not continuous"),
        ({"readout_error": 0.6}, "hardware.readout_error: must be at most 0.5"),
        ({"dephasing_exponent": 0}, "hardware.dephasing_exponent: must be at least 0.5"),
        ({"nodes": [{"name": "A", "t2_s": "62 ± 3 ms"}]}, r"nodes\[0\].t2_s: .*only the shared"),
        ({"nodes": [{"name": "A", "t2_s": "0.062(3)"}]}, r"nodes\[0\].t2_s: .*only the shared"),
    ],
)
def test_a_bad_value_is_refused_by_its_name(settings, words):
    with pytest.raises(swaptree.InputError, match=words):
        one_link(**settings)


@pytest.mark.parametrize("protocol", ["waiting", "sequential"])
def test_the_rate_of_a_link_spreads_as_the_square_of_its_emission(protocol):
    (found,) = swaptree.budget(one_link(emission_success="0.2 ± 0.02"), protocol=protocol).demands
    low, median, high = found.spread["rate_hz"]
    assert median == pytest.approx(found.rate_hz, rel=0.02)
    assert (low / median, high / median) == pytest.approx((0.698, 1.356), abs=0.01)


@pytest.mark.parametrize("protocol", ["waiting", "sequential"])
def test_attempts_are_fitted_to_each_draw(protocol):
    scenario = one_link(preparation_s="1 ± 0.1 ms", memories=1)
    low, median, high = swaptree.budget(scenario, protocol=protocol).demands[0].spread["rate_hz"]
    assert (median / low, median / high) == pytest.approx((1 + Z / 10, 1 - Z / 10), rel=0.01)


def test_draws_are_cut_to_the_range_of_their_parameter():
    (found,) = swaptree.budget(one_link(link_fidelity="1 ± 0.01")).demands
    halves = [1 - 0.01 * NormalDist().inv_cdf(level) for level in (0.975, 0.75, 0.525)]
    assert found.spread["fidelity"] == pytest.approx(halves, abs=1e-4)


def test_a_draw_reaches_the_fibres_of_a_spliced_link():
    document = {
        "nodes": [{"name": "P", "passive": True}],
        "links": links("A-P:20 P-B:30"),
        "hardware": {"attenuation_db_per_km": "0.2 ± 0.02"},
    }
    (found,) = swaptree.budget(swaptree.load(document, demands=[("A", "B")])).demands
    assert found.spread["rate_hz"][0] / found.rate_hz == pytest.approx(10 ** (-Z / 10), rel=0.01)


def test_a_draw_of_t2_reaches_only_the_nodes_that_share_it():
    nodes = [{"name": "A", "t1_s": 1}, {"name": "B", "t2_s": 0.1}, {"name": "C"}]
    layout = one_link(nodes, t2_s="0.1 ± 0.01", t1_s="2 ± 0.1")._layout
    drawn = uncertain.with_values(layout, {"t2_s": 0.2, "t1_s": 4})
    noises = [node.noise for node in drawn.network(None).nodes.values()]
    assert [n.t1_s for n in noises] == [1, 4, 4]
    t2_s = [1 / (n.dephasing_rate_hz + 0.5 / n.t1_s) for n in noises]
    assert t2_s == pytest.approx([0.2, 0.1, 0.2])


def test_certain_hardware_has_no_spread():
    assert "spread" not in swaptree.budget(one_link()).to_dict()["demands"][0]


def test_needs_gives_the_chance_that_its_answer_holds(tmp_path):
    scenario = one_link(emission_success="0.2 ± 0.02", memories=1)
    today_hz = swaptree.plan(scenario).rate_hz
    # The target is met wherever the emission is at most one deviation below its central value.
    enough = swaptree.needs(scenario, rate_hz=0.81 * today_hz, options={"effort": 0.01})
    assert enough.chance == pytest.approx(NormalDist().cdf(1), abs=0.04)

    flags = ("--rate", 4 * today_hz, "--improve", "emission_success", "--option", "effort=0.01")
    path = save(tmp_path, scenario.to_dict())
    answer = run_json("needs", path, *flags)
    assert 0.45 < answer["chance"] < 0.65
    # The emission becomes 0.2^(1/k) = 0.4, whose slope against the old value is 2 / k.
    value, deviation = map(float, answer["scenario"]["hardware"]["emission_success"].split("+-"))
    factor = math.log(0.2) / math.log(0.4)
    assert (value, deviation) == pytest.approx((0.4, 0.04 / factor), rel=0.02)
    assert "percentile" in run("budget", path, "--report", tmp_path / "report.html").stdout
    assert 'class="spread"' in (tmp_path / "report.html").read_text()


def test_the_example_draws_key_against_distance(tmp_path, monkeypatch):

    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(ROOT / "examples/distance.py"))
    figure = example["key_against_distance"]([50, 150], effort=0.05)
    (axes,) = figure.axes
    curves = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert list(axes.lines[0].get_xdata()) == [50, 150]
    for point in (0, 1):
        assert curves["direct link"][point] < curves["PLOB bound"][point]
        assert curves["quantum repeaters"][point] < curves["trusted nodes"][point]
    assert len(axes.collections) == 1
