"""SeQUeNCe and SquidASM files, against figures worked out by hand."""

import json

import pytest

import swaptree

MEMORY = {"efficiency": 0.5, "fidelity": 0.9, "coherence_time": 2, "frequency": 2000}
SEQUENCE = {
    "templates": {
        "router": {
            "MemoryArray": MEMORY | {"decoherence_errors": [0.25, 0.25, 0.5]},
            "EntanglementSwapping": {"swapping_success_prob": 0.7},
        },
        "bsm": {"SingleAtomBSM": {"detectors": [{"efficiency": 0.8}, {"efficiency": 0.8}]}},
    },
    "nodes": [
        *(
            {"name": n, "type": "QuantumRouter", "memo_size": 6, "template": "router"}
            for n in "ABC"
        ),
        {"name": "M", "type": "BSMNode", "template": "bsm"},
    ],
    "qchannels": [
        {"source": "A", "destination": "M", "distance": 10_000, "attenuation": 0.0004},
        {"source": "B", "destination": "M", "distance": 30_000, "attenuation": 0.0002},
    ],
    "qconnections": [{"node1": "B", "node2": "C", "distance": 5000, "attenuation": 0}],
    "cconnections": [{"node1": "A", "node2": "C", "delay": 250_000_000}],
}

SQUIDASM = """
device: &device {num_qubits: 3, T1: 4e9, T2: 1_000_000_000, init_time: 5}
stacks:
  - {name: No, qdevice_typ: generic, qdevice_cfg: {<<: *device, two_qubit_gate_time: 2000}}
  - {name: 007, qdevice_typ: generic, qdevice_cfg: *device}
  - {name: C, qdevice_typ: generic}
  - {name: D, qdevice_typ: generic}
links:
  - {stack1: No, stack2: 007, typ: heralded,
     cfg: {length: 50, p_loss_length: 0.2, p_loss_init: 0.5,
           detector_efficiency: 0.8, visibility: 0.9}}
  - {stack1: 007, stack2: C, typ: heralded, cfg: {length: 0, p_loss_init: 0.9}}
  - {stack1: C, stack2: D, typ: depolarise, cfg: {fidelity: 0.8, prob_success: 0.3, t_cycle: 1e5}}
  - {stack1: D, stack2: No, typ: perfect}
clinks:
  - {stack1: C, stack2: D, typ: default, cfg: {delay: 5e3}}
"""


@pytest.fixture
def load(tmp_path):
    def read(text):
        (tmp_path / "network").write_text(text)
        return swaptree.load(tmp_path / "network")

    return read


def test_sequence_hardware_is_carried_over_and_a_midpoint_is_no_node(load):
    scenario = load(json.dumps(SEQUENCE))
    network = scenario.network
    link, node = network.neighbours("A")["B"], network.nodes["A"]
    assert list(network.nodes) == ["A", "B", "C"]
    assert (link.length_km, link.link_fidelity, node.memories) == (40, 0.9, 6)
    assert link.success == pytest.approx(0.5**2 * 0.1 * 0.8**2 / 2)  # 4 dB and 6 dB.
    assert (node.noise.depolarizing_rate_hz, node.noise.dephasing_rate_hz) == (0.5, 0.25)
    # Light takes 225 of the 250 microseconds from A to C.
    assert (network.hardware.swap_success, network.hardware.classical_latency_s) == (0.7, 25e-6)
    assert network.neighbours("B")["C"].length_km == 5
    assert not scenario.notes


def test_squidasm_hardware_is_carried_over(load):
    scenario = load(SQUIDASM)
    network = scenario.network
    successes = [link.success for link in network.links]
    assert successes == pytest.approx([0.5**2 * 0.1 * 0.8**2 / 2, 0.1**2 / 2, 0.3, 1])
    assert [link.link_fidelity for link in network.links] == [0.95, 1, 0.8, 1]
    node = network.nodes["007"]
    assert (node.memories, node.attempt_time_s) == (3, 50 / 200_000)
    assert (node.noise.depolarizing_rate_hz, node.noise.dephasing_rate_hz) == (0.25, 0.75)
    assert network.nodes["D"].attempt_time_s == 1e-4
    assert (network.hardware.swap_time_s, network.hardware.classical_latency_s) == (111e-6, 5e-6)
    assert scenario.notes[0] == "not carried over: init_time"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(SEQUENCE | {"qchannels": SEQUENCE["qchannels"][:1]}), "'M' needs two"),
        (json.dumps(SEQUENCE | {"templates": {}}), r"nodes\[0\].template: there is no template"),
        (json.dumps(SEQUENCE | {"qconnections": 3}), "qconnections: must be a list"),
        (json.dumps(SEQUENCE).replace("5000", "-5", 1), r"qconnections\[0\].distance: must be"),
        (SQUIDASM.replace("stack2: C", "stack2: E"), r"links\[1\]: there is no stack 'E'"),
        (
            SQUIDASM.replace("0.3", "3"),
            r"links\[2\].cfg.prob_success: must be a number from 0 to 1",
        ),
    ],
    ids=range(6),
)
def test_a_broken_file_names_the_key(load, text, cause):
    with pytest.raises(swaptree.InputError, match=cause):
        load(text)
