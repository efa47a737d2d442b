"""Files whose figures mean something other than they seem to."""

import json

import pytest

import swaptree
from swaptree_plugins._readers import graphml, sequence


def read(module, text):
    (reader,) = module.swaptree_readers()
    return reader.read(text)


@pytest.mark.parametrize(
    ("column", "value"),
    [("Fidelity (%)", "93"), ("fidelity_pct", "93"), ("Fidelity", "93 %"), ("Fidelity %", "93%")],
)
def test_a_percentage_is_a_hundredth(column, value):
    reading = swaptree.read_graph([], [("P", "Q", {"km": "4", column: value}, 1)])
    assert reading.links[0]["link_fidelity"] == 0.93


def test_a_loss_column_is_the_measured_loss():
    reading = swaptree.read_graph([], [("P", "Q", {"km": "4", "Loss (dB)": "2.5"}, 1)])
    assert reading.links[0]["loss_db"] == 2.5


def test_the_efficiencies_of_two_detectors_multiply():
    detectors = [{"efficiency": 0.9}, {"efficiency": 0.4}]
    document = {
        "templates": {"t": {"SingleAtomBSM": {"detectors": detectors}}},
        "nodes": [{"name": name, "type": "QuantumRouter"} for name in "PQ"],
        "qconnections": [{"node1": "P", "node2": "Q", "distance": 4000, "template": "t"}],
    }
    (link,) = read(sequence, json.dumps(document)).links
    assert link["optical_bsm_success"] == pytest.approx(0.18)


def test_an_empty_default_does_not_hide_a_drawn_name():
    text = """<graphml><key id="l" for="node" attr.name="label"><default/></key>
    <key id="g" for="node" yfiles.type="nodegraphics"/><graph>
    <node id="n0"><data key="g"><y:NodeLabel>Perth</y:NodeLabel></data></node>
    </graph></graphml>"""
    assert [node["name"] for node in read(graphml, text).nodes] == ["Perth"]
