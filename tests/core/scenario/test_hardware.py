"""Presets, figures that are counted from one end, and the notes on keys that would mislead."""

import pytest

import swaptree
from support.scenarios import ROOT, links
from support.testbed import run, save
from swaptree._model.parameters import PARAMETERS
from swaptree._reading.specs import described

LIGHT = {"light_speed_km_s": 2e5}


def load(hardware=(), own=(), **sections):
    document = {"links": links("A-B:40 B-C:40", **dict(own)), "hardware": dict(hardware)}
    return swaptree.load(document | sections)


def test_every_other_key_overrides_a_preset_in_either_form():
    hardware = {"preset": "nv-2023", "swap_fidelity": 0.97, "detector_efficiency": 0.5}
    scenario = load(hardware | {"dephasing_rate_hz": 3}, nodes=[{"name": "B", "emitters": 2}])
    a, b = (scenario.network.nodes[name] for name in "AB")
    assert (a.emitters, b.emitters, a.memories, a.attempts_to_dephase) == (1, 2, 2, 5300)
    assert (a.swap_depolarizing, a.noise.dephasing_rate_hz) == (pytest.approx(0.04), 3)
    reach = 5.1e-4 * 10**-0.4 * 0.5
    assert scenario.network.links[0].success == pytest.approx(reach**2 / 2, rel=0.02)
    again = swaptree.load(scenario.to_dict())
    assert (again.network.links, again.notes, scenario.notes) == (scenario.network.links, (), ())
    assert dict(again.network.nodes) == dict(scenario.network.nodes)


def test_a_preset_sets_a_generated_networks_memories():
    document = {"network": {"waxman": {"nodes": 9}}, "hardware": {"preset": "ion-2023"}}
    assert {node.memories for node in swaptree.load(document).network.nodes.values()} == {2}


@pytest.mark.parametrize(
    ("hardware", "own", "words"),
    [
        ({"t2_s": 60}, {}, "set hardware.depolarizing_rate_hz=0"),
        ({"swap_success": 1}, {}, "sets optical_bsm_success, to its half: 0.5, not 0.2"),
        ({"bright_state": 0.2}, {}, "bright_state has no effect on a midpoint link"),
        ({"preset": "nv-2023", "phase_noise_rad": 0.1}, {}, "needs link_type: single-click"),
        ({}, {"phase_noise_rad": 0.1}, "phase_noise_rad of A - B has no effect"),
        ({"link_type": "sender-receiver"}, {"midpoint_km": 3}, "midpoint_km of A - B has no"),
        ({"window_s": 1e-9}, {}, "window_s has no effect without dark_count_rate_hz"),
        ({"modes": 5}, {"success": 0.1}, "modes has no effect on a link with a measured success"),
        ({"emitters": 1}, {}, "emitters has no effect"),
        ({"trips": 3}, {}, "trips has no effect while light takes no time"),
        ({"light_speed_km_s": 2e8}, {}, "faster than in a vacuum"),
    ],
)
def test_a_trap_is_named_once_with_its_key(hardware, own, words):
    (note,) = load(hardware, own).notes
    assert words in note


@pytest.mark.parametrize(
    ("hardware", "own"),
    [
        ({"t2_s": 0.5}, {}),
        ({"t2_s": 60, "depolarizing_rate_hz": 0.0716}, {}),
        ({"t2_s": 60, "preset": "ion-2023"}, {}),
        ({"swap_success": 1, "detector_efficiency": 0.8}, {}),
        ({"swap_success": 1}, {"success": 0.1}),
        ({"preset": "nv-2023"}, {}),
        ({"bright_state": 0.2}, {"link_type": "single-click"}),
    ],
)
def test_what_is_no_trap_gets_no_note(hardware, own):
    assert load(hardware, own).notes == ()


def test_a_note_names_its_scenario_also_if_that_fixes_a_tree(caplog):
    load(trees=[{"path": ["A", "B"], "bright_states": [0.1]}])
    assert "scenario: trees[0].bright_states has no effect on A - B" in caplog.text


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        ("gate_fidelity", "swap_fidelity"),
        ("coherence_time", "t2_s"),
        ("T2", "t2_s"),
        ("visiblity", "visibility"),
        ("dark_counts", "dark_count"),
        ("preparation_us", "preparation_s"),
        *((key, None) for key in ("readout_fidelity", "t3_s", "swap_rate_hz", "detector_success")),
        *((key, None) for key in ("memory_efficiency", "dead_time_s", "emission_rate_hz")),
    ],
)
def test_a_misspelt_key_is_never_steered_to_other_physics(key, hint):
    with pytest.raises(swaptree.InputError, match=f"unknown key '{key}'") as caught:
        load({key: 1})
    assert [name for name in PARAMETERS if repr(name) in str(caught.value)] == [hint] * bool(hint)


@pytest.mark.parametrize(
    ("hardware", "own", "cause"),
    [
        ({}, {"midpoint_km": 41}, "link 'A' - 'B': midpoint_km: must be at most the link's length"),
        ({}, {"loss_db": 9, "midpoint_loss_db": 10}, "at most the whole link's loss, 9 dB"),
        ({"dark_count_rate_hz": 10}, {}, "dark_count_rate_hz needs window_s"),
        ({"swap_fidelity": 1, "swap_depolarizing": 0}, {}, "or swap_fidelity, not both"),
        ({}, {"dark_count": 0, "dark_count_rate_hz": 1}, "or dark_count_rate_hz, not both"),
        ({"bright_state": [0.1, 0.7]}, {}, r"bright_state\[1\]: must be at most 0.5"),
        ({"preset": "nv"}, {}, "preset: must be 'nv-2023', 'ion-2023' or 'ion-2023-gaussian'"),
        ({}, {"emitters": 1}, "'emitters' is a key of hardware, or of a node"),
    ],
)
def test_impossible_hardware_is_refused_with_its_key(hardware, own, cause):
    with pytest.raises(swaptree.InputError, match=cause):
        load(hardware, own)


def test_figures_stay_with_their_end_whichever_way_a_link_is_named(tmp_path):
    own = {"link_type": "single-click", "midpoint_km": 35, "bright_state": [0.3, 0.02]}
    base = load({}, own)
    file = str(save(tmp_path, base.to_dict()))
    turned = swaptree.load({"network": file, "links": [{"a": "B", "b": "A", "modes": 1}]})
    assert turned.network.links == base.network.links
    trees = [{"path": list("CBA"), "bright_states": [[0.02, 0.3], None]}]
    backward = swaptree.plan(load({}, own, trees=trees)).trees[0]
    assert (
        backward.fidelity
        == swaptree.plan(load({}, own, trees=[{"path": list("CBA")}])).trees[0].fidelity
    )
    with pytest.raises(swaptree.InputError, match="measured from end a"):
        swaptree.load({"network": file, "links": [{"a": "B", "b": "A", "midpoint_km": 1}]})
    shorter = swaptree.load({"network": file, "links": [{"a": "A", "b": "B", "length_km": 9}]})
    assert shorter.network.links[0].midpoint_km is None
    assert {k.midpoint_km for k in load({}, own, max_span_km=20).network.links} == {None}


def test_columns_give_the_new_keys_but_a_maps_visibility_is_no_physics(tmp_path):
    path = tmp_path / "links.csv"
    path.write_text("from,to,km,Visibility (%),Midpoint (m),Dark count\nA,B,9,90,2000,1e-6\n")
    (link,) = swaptree.load(path).to_dict()["links"]
    assert (link["visibility"], link["midpoint_km"], link["dark_count"]) == (0.9, 2, 1e-6)
    path.write_text("from,to,km,visibility,Modes\nA,B,9,-1,single\nB,C,9,0,\nC,D,9,public,\n")
    assert {link.link_fidelity for link in swaptree.load(path).network.links} == {0.995}


def test_network_shows_each_figure_and_where_it_is_from(tmp_path):
    nodes = [{"name": "B", "t2_s": 2}]
    scenario = {
        "links": links("A-B:5"),
        "nodes": nodes,
        "hardware": {"preset": "ion-2023", "modes": 9},
    }
    rows = [
        line[12:].split() for line in run("network", save(tmp_path, scenario)).stdout.split("\n")
    ]
    shown = {row[0]: " ".join(row[1:]) for row in rows if row}
    assert shown["visibility"] == "0.89 preset ion-2023"
    assert (shown["modes"], shown["duty_cycle"]) == ("9 set", "1 default")
    assert shown["t2_s"] == "0.085 to 2 preset ion-2023, and set on 1 node"
    assert "bright_state" not in shown and "dephasing_rate_hz" not in shown


def test_the_docs_table_has_every_key_as_it_is_described():
    page = (ROOT / "docs/hardware.md").read_text()
    for key in PARAMETERS.values():
        default = f"{key.default:g}" if isinstance(key.default, float) else key.default
        cells = (f"`{key.name}`", "" if default is None else default, described(key))
        assert "| {} | {} | {} |".format(*cells) in page


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("dark_count_hz", "did you mean 'dark_count_rate_hz'"),
        ("swap_infidelity", "`swaptree schema` lists the keys"),
        ("loss_db", "it belongs to one link"),
    ],
)
def test_a_rate_a_complement_or_a_links_own_key_is_not_steered_to_another_figure(key, words):
    with pytest.raises(swaptree.InputError, match=words):
        swaptree.load({"network": {"chain": {"links": 1}}, "hardware": {key: 0.5}})


# A chain in which every parameter that can improve is imperfect, and has its effect.
IMPERFECT = {
    "link_type": "single-click",
    "optical_bsm_success": 0.3,
    "double_excitation": 0.005,
    "dephasing_rate_hz": 1,
    "t1_s": 5,
    "bright_state": 0.02,
    "attempts_to_dephase": 1e5,
    "swap_depolarizing": 0.005,
    "visibility": 0.99,
    "dark_count": 1e-4,
    "phase_noise_rad": 0.2,
    "duty_cycle": 0.5,
    "coupling_efficiency": 0.9,
    "conversion_efficiency": 0.9,
    "readout_error": 0.005,
}


@pytest.mark.parametrize("two_photons", [False, True])
def test_every_improvable_parameter_changes_a_prediction(two_photons):
    hardware = dict(IMPERFECT)
    expected = {name for name, each in PARAMETERS.items() if each.improved and not each.form_of}
    if two_photons:  # With no dark counts, such links have a formula of their own.
        hardware |= {"link_type": "midpoint", "dark_count": 0, "phase_noise_rad": 0}
        expected -= {"dark_count", "phase_noise_rad"}
    scenario = swaptree.load({"network": {"chain": {"links": 2}}, "hardware": hardware})
    (today,) = swaptree.budget(scenario, "dp-opt").demands

    def outcome(entry):
        return entry.rate_hz, entry.fidelity, entry.secret_key_rate_hz

    assert {entry.key for entry in today.budget if outcome(entry) != outcome(today)} == expected
