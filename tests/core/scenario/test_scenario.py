import json
import math
import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swaptree

LINK = {"a": "Delft", "b": "Leiden", "length_km": 10}
DEMAND = {"source": "Delft", "destination": "Leiden"}


def scenario(**keys):
    return swaptree.load({"links": [LINK]} | keys)


def test_a_links_success_follows_the_formula():
    assert scenario().network.links[0].success == pytest.approx(0.01321, abs=5e-6)
    hardware = {"attenuation_db_per_km": 1, "emission_success": 1, "optical_bsm_success": 1}
    assert scenario(hardware=hardware).network.links[0].success == pytest.approx(0.1)
    assert scenario(links=[LINK | {"success": 0.004}]).network.links[0].success == 0.004


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand": []}, "unknown key 'demand'; did you mean 'demands'?"),
        ({"hardware": {"memory": 1}}, "hardware: unknown key 'memory'; did you mean 'memories'?"),
        (
            {"links": [LINK | {"lenght_km": 1}]},
            "links[0]: unknown key 'lenght_km'; did you mean 'length_km'?",
        ),
        (
            {"demands": [DEMAND | {"source": "delft"}]},
            "demands[0].source: unknown node 'delft'; did you mean 'Delft'?",
        ),
        (
            {"events": [{"at_s": 1, "fail_node": "Lieden"}]},
            "events[0].fail_node: unknown node 'Lieden'; did you mean 'Leiden'?",
        ),
        ({"links": [LINK | {"length_km": -1}]}, "links[0].length_km: must be at least 0, not -1"),
        ({"hardware": {"swap_success": 1.5}}, "hardware.swap_success: must be at most 1, not 1.5"),
        ({"hardware": {"swap_time_s": math.nan}}, "hardware.swap_time_s: must be a finite number"),
        ({"hardware": {"memories": 2.5}}, "hardware.memories: must be a whole number"),
        ({"demands": [DEMAND | {"source": "Leiden"}]}, "demands[0].destination: must differ"),
        ({"links": [{"a": "A"}]}, "links[0].b: is missing"),
        ({"links": [LINK | {"a": "\x1b[2J"}]}, "links[0].a: must be a name with no control"),
        ({"events": [{"at_s": 1}]}, "events[0]: needs exactly one of"),
        ({"events": [{"at_s": 1, "remove_demand": "d1"}]}, "events[0].remove_demand: at that time"),
        ({"network": "topohub:topozoo/surfnet"}, "did you mean 'topozoo/Surfnet'?"),
        ({"network": "absent.gml"}, "network: absent.gml: cannot be read"),
        ({"version": 2}, "version: 2 is newer"),
    ],
)
def test_an_error_names_the_key_and_the_nearest_valid_name(keys, message):
    with pytest.raises(swaptree.InputError, match=re.escape(message)):
        scenario(**keys)


def test_yaml_words_and_numbers_keep_their_spelling_as_names(tmp_path):
    path = tmp_path / "names.yaml"
    path.write_text(
        "default_length_km: 1\nhardware: {attempt_time_s: 50e-6}\n"
        "links: [{a: No, b: null}, {a: null, b: 007}, {a: 007, b: 1}, {a: 1, b: 1.10}]\n"
        "demands: [{source: null, destination: 007}]\n"
    )
    found = swaptree.load(path, demands=[("No", 1)])
    assert list(found.network.nodes) == ["No", "null", "007", "1", "1.10"]
    assert [(d.source, d.destination) for d in found.demands] == [("null", "007"), ("No", "1")]
    assert found.network.nodes["No"].attempt_time_s == 5e-5


def test_overrides_reach_into_lists_and_leave_the_source_alone():
    source = {"links": [dict(LINK)]}
    found = swaptree.load(source, overrides={"links.0.length_km": "3", "hardware.memories": "2"})
    assert (found.network.links[0].length_km, found.network.memories("Delft")) == (3, 2)
    assert source == {"links": [LINK]}


def test_a_scenario_overrides_the_network_file_beside_it(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,km\nA,B,3\nB,C,4\n")
    (tmp_path / "s.yaml").write_text("network: links.csv\nlinks: [{a: C, b: B, length_km: 9}]")
    assert [link.length_km for link in swaptree.load(tmp_path / "s.yaml").network.links] == [3, 9]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(0, 500), st.floats(1, 100))
def test_repeaters_are_as_few_as_keep_every_span_short_enough(length_km, span_km):
    network = scenario(links=[LINK | {"length_km": length_km}], max_span_km=span_km).network
    spans = [link.length_km for link in network.links]
    assert sum(spans) == pytest.approx(length_km)
    assert max(spans) == min(spans) <= span_km * (1 + 1e-8)
    assert len(spans) == 1 or length_km / (len(spans) - 1) > span_km
    assert nx.shortest_path_length(network.graph(), "Delft", "Leiden") == len(spans)


def test_repeaters_have_the_same_names_from_either_end_and_can_be_given_hardware():
    for link in (LINK, LINK | {"a": "Leiden", "b": "Delft"}):
        found = scenario(
            links=[link], max_span_km=4, nodes=[{"name": "Delft~Leiden.2", "memories": 3}]
        )
        path = nx.shortest_path(found.network.graph(), "Delft", "Leiden")
        assert path == ["Delft", "Delft~Leiden.1", "Delft~Leiden.2", "Leiden"]
        assert (found.network.memories("Delft~Leiden.2"), found.notes) == (3, ())


def test_a_repeater_never_takes_the_name_of_a_real_node():
    links = [LINK, {"a": "Delft~Leiden.1", "b": "X", "length_km": 1}]
    assert not nx.has_path(scenario(links=links, max_span_km=5).network.graph(), "Delft", "X")


def test_links_that_are_too_long_give_a_reason_that_suggests_repeaters():
    keys = {"links": [LINK | {"length_km": 400}], "demands": [DEMAND]}
    assert "max_span_km" in swaptree.plan(scenario(**keys)).demands[0].reason
    assert swaptree.plan(scenario(**keys, max_span_km=25)).trees


def test_the_inline_form_reads_back_as_the_same_scenario(tmp_path):
    events = [{"at_s": 2, "fail_link": ["Leiden", "Delft"]}, {"at_s": 1, "add_demand": DEMAND}]
    first = scenario(max_span_km=3, demands=[DEMAND], events=events)
    (tmp_path / "s.json").write_text(json.dumps(first.to_dict()))
    again = swaptree.load(tmp_path / "s.json")
    assert (again.network.nodes, again.network.links) == (first.network.nodes, first.network.links)
    assert (again.demands, again.events) == (first.demands, first.events)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_a_networkx_graph_may_have_nodes_of_any_type(kind):
    nodes = [(0, 1), 1, "1", frozenset([2]), 2.5]
    graph = nx.path_graph(nodes, create_using=kind)
    nx.set_node_attributes(graph, {n: np.array([3 * i, 4 * i]) for i, n in enumerate(nodes)}, "pos")
    found = swaptree.load(graph, demands=[((0, 1), "1"), {"source": 1, "destination": 2.5}])
    names = list(found.network.nodes)
    assert (names[0], names[-1], len(names)) == ("(0, 1)", "2.5", 5)
    assert [link.length_km for link in found.network.links] == [5] * 4
    assert (found.demands[0].destination, found.demands[1].source) == (names[2], names[1])
