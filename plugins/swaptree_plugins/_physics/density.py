"""The link, the memory, and the circuits of a swap and a round on density matrices.

A state is the 16 real parts of a 4 x 4 matrix and then its 16 imaginary parts. The library
applies every gate and traces out every qubit. Noise and measurement are built from those here,
so that no outcome depends on a library's own random numbers.

Run as a script, this is the worker that `remote` talks to. Its interpreter may be older than
swaptree's and has nothing of swaptree, so this one file imports only NumPy and its simulator.
"""

from __future__ import annotations

import functools
import json
import math
import os
import sys
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import NDArray

    from swaptree import Noise

    Matrix = NDArray[np.complex128]
    State = tuple[float, ...]

# The target state, and what an X, a Y and a Z error make of it, each up to a phase.
_BELL_BASIS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1, -1, 0], [1, 0, 0, -1]]) / math.sqrt(2)
# For each outcome of a swap, the gates that correct it. The low bit is a parity, and the high bit
# is a phase.
_CORRECTIONS = ("", "X", "Z", "XZ")


@functools.lru_cache(maxsize=256)
def _qutip_operator(name: str, qubits: tuple[int, ...], size: int) -> tuple[Any, Any]:
    """Return a gate on some of `size` qubits, and its inverse."""
    import qutip

    gates = {"X": qutip.sigmax, "Y": qutip.sigmay, "Z": qutip.sigmaz, "H": qutip.gates.snot}
    gates.update(S=qutip.gates.s_gate, CNOT=qutip.gates.cnot)
    operator = qutip.expand_operator(gates[name](), dims=[2] * size, targets=list(qubits))
    return operator.to("dense"), operator.dag().to("dense")


class QutipRegister:
    """Qubits in a joint state, made from a density matrix."""

    def __init__(self, matrix: Matrix) -> None:
        import qutip

        self._size = len(matrix).bit_length() - 1
        self._state = qutip.Qobj(matrix, dims=_qutip_operator("X", (0,), self._size)[0].dims)

    def gate(self, name: str, *qubits: int) -> None:
        """Apply X, Y, Z, H or S to one qubit, or CNOT to a control and a target."""
        operator, inverse = _qutip_operator(name, qubits, self._size)
        self._state = operator @ self._state @ inverse

    def matrix(self, *qubits: int) -> Matrix:
        """The density matrix of these qubits, which are in rising order."""
        state = self._state if len(qubits) == self._size else self._state.ptrace(list(qubits))
        return np.asarray(state.full(), dtype=complex)


class NetsquidRegister:
    """The same in NetSquid. This has not been run against NetSquid."""

    def __init__(self, matrix: Matrix) -> None:
        import netsquid

        self._library = netsquid
        netsquid.set_qstate_formalism(netsquid.QFormalism.DM)
        self._qubits = netsquid.qubits.create_qubits(len(matrix).bit_length() - 1)
        netsquid.qubits.assign_qstate(self._qubits, matrix)

    def gate(self, name: str, *qubits: int) -> None:
        chosen = [self._qubits[index] for index in qubits]
        self._library.qubits.operate(chosen, getattr(self._library, name))

    def matrix(self, *qubits: int) -> Matrix:
        chosen = [self._qubits[index] for index in qubits]
        return np.asarray(self._library.qubits.reduced_dm(chosen), dtype=complex)


def _matrix(state: State) -> Matrix:
    """Turn a state's 32 numbers into its density matrix."""
    parts = np.array(state).reshape(2, 4, 4)
    return np.asarray(parts[0] + 1j * parts[1], dtype=complex)


def _state(matrix: Matrix) -> State:
    """Turn a density matrix into a state's 32 numbers."""
    return tuple(np.concatenate((matrix.real, matrix.imag), axis=None).tolist())


def _mixed(matrix: Matrix, chance: float) -> Matrix:
    """Return a pair that has turned maximally mixed with this probability."""
    return np.asarray((1 - chance) * matrix + chance * np.eye(4) / 4, dtype=complex)


class Density:
    """The back end. `swaptree.Physics` and its two extensions document the methods."""

    def __init__(self, library: str) -> None:
        self._register: Callable[[Matrix], QutipRegister | NetsquidRegister]
        self._register = QutipRegister if library == "qutip" else NetsquidRegister

    def create(self, fidelity: float) -> State:
        register = self._register(np.diag(np.array([1, 0, 0, 0], dtype=complex)))
        register.gate("H", 0)
        register.gate("CNOT", 0, 1)
        return _state(_mixed(register.matrix(0, 1), 4 * (1 - fidelity) / 3))

    def create_diagonal(self, weights: tuple[float, float, float, float]) -> State:
        target = _matrix(self.create(1.0))
        states = (self._after(target, error, 0) for error in ("", "X", "Y", "Z"))
        mixture = sum(weight * state for weight, state in zip(weights, states, strict=True))
        return _state(np.asarray(mixture, dtype=complex))

    def decay(self, state: State, first: Noise, last: Noise, seconds: float) -> State:
        matrix = _matrix(state)
        for qubit, noise in enumerate((first, last)):
            matrix = self._decayed(matrix, qubit, noise, seconds)
        return _state(matrix)

    def _decayed(self, matrix: Matrix, qubit: int, noise: Noise, seconds: float) -> Matrix:
        """Let one qubit decay by damping, depolarising and dephasing, all at the same time.

        Damping and depolarising do not commute. But acting together they equal some damping that is
        followed by a Pauli channel, and this works out how much of each.
        """
        damping_hz = 1 / noise.t1_s
        mixing_hz = noise.depolarizing_rate_hz
        total_hz = damping_hz + mixing_hz
        # The share of the qubit's population that has relaxed, and the part of it that went to |0>.
        relaxed = -math.expm1(-total_hz * seconds)
        pulled = 0.0
        if damping_hz:
            pulled = relaxed * damping_hz / total_hz
        unmixed = 1 - relaxed + pulled
        if pulled:
            matrix = _damped(matrix, qubit, min(pulled / unmixed, 1.0))

        # Phase flips make up whatever those two leave of the coherence that must be lost.
        coherence = math.exp(-seconds * (mixing_hz + noise.dephasing_rate_hz + damping_hz / 2))
        coherence_so_far = math.sqrt(unmixed * (1 - relaxed))
        flip = 0.0
        if coherence_so_far:
            flip = (1 - coherence / coherence_so_far) / 2
        each = (1 - unmixed) / 4
        chances = {"X": each, "Y": each, "Z": each + unmixed * flip}
        errors = [p * self._after(matrix, gate, qubit) for gate, p in chances.items() if p]
        return sum(errors, (1 - sum(chances.values())) * matrix)

    def _after(self, matrix: Matrix, gates: str, qubit: int) -> Matrix:
        """Return a pair after these gates, one letter each, on one of its qubits."""
        register = self._register(matrix)
        for gate in gates:
            register.gate(gate, qubit)
        return register.matrix(0, 1)

    def swap(
        self, left: State, right: State, depolarizing: float, draw: float
    ) -> tuple[State, int]:
        """Run a Bell measurement on qubits 1 and 2 of the four, and keep qubits 0 and 3."""
        register = self._register(np.asarray(np.kron(_matrix(left), _matrix(right)), dtype=complex))
        register.gate("CNOT", 1, 2)
        register.gate("H", 1)
        chances = np.diag(register.matrix(1, 2)).real
        passed = np.searchsorted(np.cumsum(chances), draw * chances.sum(), "right")
        # Rounding must not pick an outcome that cannot happen.
        bits = min(int(passed), int(np.flatnonzero(chances > 0)[-1]))
        outer = register.matrix(0, 1, 2, 3).reshape(2, 4, 2, 2, 4, 2)[:, bits, :, :, bits, :]
        return _state(_mixed(outer.reshape(4, 4) / chances[bits], depolarizing)), bits

    def purify(self, kept: State, spent: State, depolarizing: float) -> tuple[State, float]:
        """Run the circuit of DEJMPS. The first end holds qubits 0 and 2, and the last 1 and 3."""
        both = np.kron(*(_mixed(_matrix(state), depolarizing) for state in (kept, spent)))
        register = self._register(np.asarray(both, dtype=complex))
        # Each qubit gets a quarter turn about X, which the last end makes backwards.
        for qubit, gates in enumerate(("HSH", "HSZH", "HSH", "HSZH")):
            for gate in gates:
                register.gate(gate, qubit)
        register.gate("CNOT", 0, 2)
        register.gate("CNOT", 1, 3)
        outcomes = register.matrix(0, 1, 2, 3).reshape(4, 4, 4, 4)
        agreed = outcomes[:, 0, :, 0] + outcomes[:, 3, :, 3]
        chance = float(np.trace(agreed).real)
        return _state(agreed / chance), chance

    def correct(self, state: State, bits: int, end: int) -> State:
        return _state(self._after(_matrix(state), _CORRECTIONS[bits], end))

    def weights(self, state: State) -> tuple[float, float, float, float]:
        none, x, y, z = np.diag(_BELL_BASIS @ _matrix(state) @ _BELL_BASIS.T).real.tolist()
        return none, x, y, z


def _damped(matrix: Matrix, qubit: int, chance: float) -> Matrix:
    """Return a pair after amplitude damping of one qubit, which falls with this probability."""
    kraus = np.array([[[1, 0], [0, math.sqrt(1 - chance)]], [[0, math.sqrt(chance)], [0, 0]]])
    wide = [np.kron(np.eye(2), k) if qubit else np.kron(k, np.eye(2)) for k in kraus]
    return np.asarray(sum(k @ matrix @ k.T for k in wide), dtype=complex)


def _serve(library: str) -> None:
    """Answer each line [method, argument, ...] with a line [result, error]."""
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever the library prints must not pass for an answer.
    physics = Density(library)
    for line in sys.stdin:
        method, *arguments = json.loads(line, object_hook=lambda noise: SimpleNamespace(**noise))
        try:
            answer = [getattr(physics, method)(*arguments), None]
        except Exception as error:
            answer = [None, f"{type(error).__name__}: {error}"]
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
