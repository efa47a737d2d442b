"""qutip and netsquid: density matrices, each over its library's primitives."""

from __future__ import annotations

import swaptree


def _qutip() -> swaptree.Physics:
    from swaptree_plugins._physics.density import Density
    from swaptree_plugins._physics.qutip_register import QutipRegister

    return Density(QutipRegister)


def _netsquid() -> swaptree.Physics:
    from swaptree_plugins._physics.density import Density
    from swaptree_plugins._physics.netsquid_register import NetsquidRegister

    return Density(NetsquidRegister)


@swaptree.hookimpl
def swaptree_backends() -> list[swaptree.Backend]:
    return [
        swaptree.Backend(
            "qutip",
            "density matrices in QuTiP, with amplitude damping",
            _qutip,
            damping=True,
            requires=("qutip",),
            how_to_get="Install it with: pip install qutip",
        ),
        swaptree.Backend(
            "netsquid",
            "density matrices in NetSquid, with amplitude damping",
            _netsquid,
            damping=True,
            requires=("netsquid",),
            how_to_get="Register at netsquid.org and install it from its makers' own index.",
        ),
    ]
