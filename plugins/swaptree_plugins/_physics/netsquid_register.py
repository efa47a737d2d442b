"""The primitives of `density`, in NetSquid. This has not been run against NetSquid."""

import netsquid
import numpy as np

from swaptree_plugins._physics.density import Matrix


class NetsquidRegister:
    def __init__(self, matrix: Matrix) -> None:
        netsquid.set_qstate_formalism(netsquid.QFormalism.DM)
        self._qubits = netsquid.qubits.create_qubits(len(matrix).bit_length() - 1)
        netsquid.qubits.assign_qstate(self._qubits, matrix)

    def gate(self, name: str, *qubits: int) -> None:
        netsquid.qubits.operate([self._qubits[index] for index in qubits], getattr(netsquid, name))

    def matrix(self, *qubits: int) -> Matrix:
        chosen = [self._qubits[index] for index in qubits]
        return np.asarray(netsquid.qubits.reduced_dm(chosen), dtype=complex)
