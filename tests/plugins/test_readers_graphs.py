"""GraphML, GML and node-link JSON, against what networkx writes."""

import contextlib
import json
import math

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swaptree

NAMES = ["No", "null", "007", "1", "<script>", "=1+1", "$x$", "[red]", 'R&D "Zürich"']
WRITERS = {
    "graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "gml": lambda graph: "\n".join(nx.generate_gml(graph)),
    "links": lambda graph: json.dumps(nx.node_link_data(graph, edges="links"), indent=1),
    "edges": lambda graph: json.dumps(nx.node_link_data(graph, edges="edges"), indent=1),
}


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "network").write_text(text, encoding=encoding)
        return swaptree.load(tmp_path / "network")

    return read


def pair(first, second, **link):
    graph = nx.Graph([("A", "B", link)])
    graph.add_nodes_from([("A", first), ("B", second)])
    return graph


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", WRITERS)
def test_names_and_figures_survive_each_format(load, kind, encoding):
    graph = nx.path_graph(NAMES)
    nx.set_edge_attributes(graph, 2500, "distance_m")
    nx.set_edge_attributes(graph, 0.9, "fidelity")
    nx.set_node_attributes(graph, 4, "memories")
    nx.set_node_attributes(graph, "NL", "Country")
    scenario = load(WRITERS[kind](graph), encoding)
    assert list(scenario.network.nodes) == NAMES
    assert [(link.a, link.b) for link in scenario.network.links] == list(graph.edges)
    assert {(k.length_km, k.link_fidelity) for k in scenario.network.links} == {(2.5, 0.9)}
    assert {node.memories for node in scenario.network.nodes.values()} == {4}
    assert scenario.notes == ("not carried over: Country",)


DEGREE_KM = math.pi * 6371 / 180


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    ("graph", "length_km", "note"),
    [
        (pair({"Latitude": 1, "Longitude": 9}, {"lat": 2, "lng": 9}), DEGREE_KM, None),
        (pair({"lat": 0, "lon": 179.5}, {"lat": 0, "lon": -179.5}), DEGREE_KM, None),
        (pair({"x_m": 0, "y_m": 0}, {"x_m": 3000, "y_m": 4000}), 5, None),
        (pair({"x": 0, "y": 0}, {"x": 3, "y": 4}), 5, "positions have no unit"),
        (pair({"pos": "0,0"}, {"pos": "(3, 4)"}), 5, "positions have no unit"),
        (pair({"lat": 1, "lon": 9}, {"lat": 2, "lon": 9}, length_km=150), 150, None),
        (pair({"x": 9, "y": 1}, {"x": 9, "y": 2}, dist=112), 112, None),
        (pair({"x": 9, "y": 1}, {"x": 9, "y": 2}, length=130_000), 130, "taken as metres"),
        (pair({}, {}, length=130), 130, "taken as km"),
    ],
)
def test_lengths_come_from_the_file_or_else_from_positions(load, kind, graph, length_km, note):
    scenario = load(WRITERS[kind](graph))
    assert scenario.network.links[0].length_km == pytest.approx(length_km)
    assert [note in found for found in scenario.notes] == [True] * bool(note)


def test_saved_tuples_get_the_names_that_they_have_in_python(load):
    graph = nx.grid_2d_graph(2, 3)
    nx.set_node_attributes(graph, {node: node for node in graph}, "pos")
    direct = swaptree.load(graph).to_dict()
    assert load(WRITERS["edges"](graph)).to_dict() == direct
    assert load(WRITERS["gml"](graph)).to_dict()["links"][0]["length_km"] == 1


def test_d3_links_may_give_a_nodes_place_in_the_list(load):
    nodes, links = [{"name": "A"}, {"name": "B"}], [{"source": 1, "target": 0, "km": 2}]
    (link,) = load(json.dumps({"nodes": nodes, "links": links})).network.links
    assert (link.a, link.b) == ("B", "A")


def test_graphml_defaults_yed_labels_and_a_declared_code_page_are_read(load):
    text = """<?xml version="1.0" encoding="ISO-8859-2"?><!DOCTYPE graphml SYSTEM "graphml.dtd">
    <graphml xmlns:y="y"><key id="k" for="edge" attr.name="length_km"><default>7</default></key>
    <key id="g" for="node" yfiles.type="nodegraphics"/><graph><node id="n1"/>
    <node id="n0"><data key="g"><y:ShapeNode><y:NodeLabel>Łódź</y:NodeLabel></y:ShapeNode></data>
    </node><edge source="n0" target="n1"/></graph></graphml>"""
    scenario = load(text, "iso-8859-2")
    assert [(k.a, k.b, k.length_km) for k in scenario.network.links] == [("Łódź", "n1", 7)]
    assert scenario.notes == ()


def test_repeated_labels_stay_apart(load):
    nodes = 'node [ id 1 label "X" ] node [ id 2 label "X" ] node [ id 3 label "X (1)" ]'
    scenario = load(f"graph [ {nodes} edge [ source 1 target 2 km 3 ] ]")
    assert len(scenario.network.nodes) == 3
    assert "share a name" in scenario.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("graph [\nnode [ id 1 ]\nedge [ source 1 target 9 ]\n]", "line 3.*unknown node '9'"),
        ("graph [\nnode [ id 1 ]\nnode [ id 1 ]\n]", "line 3.*listed twice"),
        ("graph [\nnode [ label 1 ] ]", "line 2: this node needs one id"),
        ("graph [\nnode [ id 1\n", "ends inside the 'node' of line 2"),
        ('graph [\nnode [ id 1 label "A ]\n]', "line 2: this quotation"),
        ("graph [\nnode [ id 1 Latitude 95 ] ]", "line 2.*latitude: must be at most 90"),
        ("graph [" + "a [" * 100, "nested"),
        ("<graphml><graph>\n<node/></graph></graphml>", "line 2: <node> has no id"),
        ("<graphml><graph>\n<node id='1'>\n</graph>", "line 3.*mismatched tag"),
        ("<graphml>" + "<a>" * 100, "nested"),
        ('<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>', "expand"),
        ('{"nodes": [], "links": [{"target": 1}]}', r"links\[0\].source: is missing"),
        ('{"multigraph": false,\n"links": [{"target" 1', "line 2"),
    ],
)
def test_a_broken_file_names_the_line_or_key_and_the_cause(load, text, cause):
    with pytest.raises(swaptree.InputError, match=cause):
        load(text)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.sampled_from(list(WRITERS)), st.data())
def test_a_damaged_file_loads_or_is_refused_as_bad_input(tmp_path_factory, kind, data):
    text = WRITERS[kind](pair({"lat": 1, "lon": 9}, {"x": 2, "y": 9}, length=3))
    cut = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.sampled_from(["", "[", "]", "{}", "[]", '"', "<", "-", "null", "1e999"]))
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text(text[:cut] + patch + text[cut + data.draw(st.integers(0, 30)) :])
    with contextlib.suppress(swaptree.InputError):
        assert len(swaptree.load(path).network.links) <= 1
