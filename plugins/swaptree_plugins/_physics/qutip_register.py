"""The primitives of `density`, in QuTiP."""

import functools
from typing import Any

import numpy as np
import qutip

from swaptree_plugins._physics.density import Matrix

_GATES = {
    "X": qutip.sigmax,
    "Y": qutip.sigmay,
    "Z": qutip.sigmaz,
    "H": qutip.gates.snot,
    "S": qutip.gates.s_gate,
    "CNOT": qutip.gates.cnot,
}


@functools.cache
def _operator(name: str, qubits: tuple[int, ...], size: int) -> tuple[Any, Any]:
    operator = qutip.expand_operator(_GATES[name](), dims=[2] * size, targets=list(qubits))
    return operator.to("dense"), operator.dag().to("dense")


class QutipRegister:
    def __init__(self, matrix: Matrix) -> None:
        self._size = len(matrix).bit_length() - 1
        self._state = qutip.Qobj(matrix, dims=_operator("X", (0,), self._size)[0].dims)

    def gate(self, name: str, *qubits: int) -> None:
        operator, inverse = _operator(name, qubits, self._size)
        self._state = operator @ self._state @ inverse

    def matrix(self, *qubits: int) -> Matrix:
        state = self._state if len(qubits) == self._size else self._state.ptrace(list(qubits))
        return np.asarray(state.full(), dtype=complex)
