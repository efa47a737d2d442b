import dataclasses
import importlib.util

import numpy as np
import pytest

import swaptree
from support.scenarios import chain
from support.testbed import rows, run, run_json, save
from swaptree._plugins.registry import missing, registry
from swaptree.testing import check_backend

BACKENDS = registry().entries["backend"]
NOISY = {"depolarizing_rate_hz": 0.8, "dephasing_rate_hz": 2, "swap_depolarizing": 0.03}


def available(name):
    if reason := missing(BACKENDS[name].item):
        pytest.skip(reason)
    return BACKENDS[name].item


@pytest.mark.parametrize("name", BACKENDS)
def test_each_back_end_conforms(name):
    check_backend(available(name))


@pytest.mark.parametrize("name", ["bell", "qutip"])
@pytest.mark.parametrize("wrong", [(0, 2, 1, 3), (0, 0, 0, 0), (0, 1, 2, 1)])
def test_a_wrong_correction_fails_the_suite(name, wrong):
    backend = available(name)

    class Miscorrecting:
        def __init__(self):
            self._right = backend.load()

        def __getattr__(self, method):
            return getattr(self._right, method)

        def correct(self, state, bits, end):
            return self._right.correct(state, wrong[bits], end)

    with pytest.raises(AssertionError, match="corrected at end"):
        check_backend(dataclasses.replace(backend, load=Miscorrecting))


@pytest.mark.parametrize(
    "planning", [{}, {"protocol": "pipelined"}, {"algorithm": "q-cast"}], ids=str
)
def test_qutip_and_bell_agree_on_every_pair(tmp_path, planning):
    available("qutip")
    nodes = [{"name": "n1", "dephasing_rate_hz": 7, "swap_depolarizing": 0.1}]
    scenario = chain(3, hardware=NOISY | {"emission_success": 0.7}, nodes=nodes)
    for name in ("bell", "qutip"):
        swaptree.simulate(
            scenario, pairs=40, seed=2, backend=name, deliveries=tmp_path / name, **planning
        )
    bell, qutip = rows(tmp_path / "bell"), rows(tmp_path / "qutip")
    assert [row["time_s"] for row in bell] == [row["time_s"] for row in qutip] != []
    fidelities = [[float(row["fidelity"]) for row in each] for each in (bell, qutip)]
    assert fidelities[0] == pytest.approx(fidelities[1], abs=1e-9)


def test_all_three_kinds_of_decay_together_follow_the_master_equation():
    physics, qutip = available("qutip").load(), pytest.importorskip("qutip")
    noise, eye = swaptree.Noise(0.7, 0.4, 1.5), qutip.qeye(2)
    paulis = (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
    jumps = [
        *((0.7 / 4) ** 0.5 * p for p in paulis),
        0.2**0.5 * paulis[2],
        qutip.destroy(2) / 1.5**0.5,
    ]
    generator = sum(qutip.lindblad_dissipator(qutip.tensor(jump, eye)) for jump in jumps)
    start = qutip.operator_to_vector(qutip.ket2dm(qutip.bell_state("00")))
    wanted = qutip.vector_to_operator((0.9 * generator).expm() * start).full()
    state = physics.decay(physics.create(1), noise, swaptree.Noise(), 0.9)
    assert np.array(state[:16]).reshape(4, 4) == pytest.approx(wanted.real, abs=1e-9)


def test_bell_takes_damping_as_its_pauli_average_and_says_so(caplog):
    available("qutip")
    scenario = chain(2, hardware={"t1_s": 0.2})
    exact = swaptree.simulate(scenario, pairs=400, seed=1, backend="qutip")
    assert exact.fidelity == pytest.approx(exact.plan.trees[0].fidelity, abs=0.01)
    assert exact.fidelity < 0.96
    assert "Pauli average" not in caplog.text

    averaged = swaptree.simulate(scenario, pairs=400, seed=1)
    assert averaged.fidelity == pytest.approx(exact.fidelity, abs=0.005)
    assert "takes t1_s as its Pauli average" in caplog.text

    swaptree.plan(chain(2, hardware={"t1_s": 0.01}))
    assert "of t1_s, so the predictions" in caplog.text


@pytest.mark.parametrize(
    "design",
    [
        *({"protocol": name} for name in ("waiting", "asap", "sequential")),
        {"buffers": [2, 2, 2, 2], "rounds": [[], [2], [2], [], []]},
    ],
    ids=str,
)
def test_qutip_and_bell_agree_on_gaussian_decay_and_readout(design):
    available("qutip")
    hardware = {"t2_s": 0.3, "dephasing_exponent": 2, "readout_error": 0.02, "swap_success": 1}
    hardware |= {"light_speed_km_s": 2e5, "attempts_to_dephase": 1e4, "optical_bsm_success": 0.5}
    scenario = chain(3, hardware=hardware, trees=[{"path": ["n0", "n1", "n2", "n3"], **design}])
    bell, qutip = (
        swaptree.simulate(scenario, pairs=15, seed=2, backend=name).demands[0]
        for name in ("bell", "qutip")
    )
    for field in ("rate_hz", "fidelity", "bit_error", "phase_error"):
        assert getattr(bell, field) == pytest.approx(getattr(qutip, field), abs=1e-9)


@pytest.mark.skipif(bool(importlib.util.find_spec("netsquid")), reason="NetSquid is installed")
def test_without_netsquid_the_user_learns_how_to_get_it(tmp_path):
    path = save(tmp_path, {"network": {"chain": {}}})
    assert "netsquid.org" in run("simulate", path, "--backend", "netsquid", status=2).stderr
    listed = {row["name"]: row["available"] for row in run_json("plugins")["backends"]}
    assert (listed["bell"], listed["netsquid"]) == (True, False)
