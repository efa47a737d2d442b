"""qutip and netsquid: density matrices, each over its library's primitives."""

from __future__ import annotations

import os

import swaptree


def _backend(library: str, title: str, how_to_get: str) -> swaptree.Backend:
    """Declare a back end, which runs in another interpreter if the environment names one."""
    variable = f"SWAPTREE_{library.upper()}_PYTHON"
    is_remote = bool(os.environ.get(variable))

    def load() -> swaptree.Physics:
        if is_remote:
            from swaptree_plugins._physics.remote import Remote

            return Remote(library, variable)
        from swaptree_plugins._physics.density import Density

        return Density(library)

    return swaptree.Backend(
        library,
        f"density matrices in {title}, with amplitude damping",
        load,
        damping=True,
        requires=() if is_remote else (library,),
        how_to_get=how_to_get,
    )


@swaptree.hookimpl
def swaptree_backends() -> list[swaptree.Backend]:
    return [
        _backend("qutip", "QuTiP", "Install it with: pip install qutip"),
        _backend(
            "netsquid",
            "NetSquid",
            "Register at netsquid.org, install it from its makers' own index into an environment "
            "with NumPy 1, and set SWAPTREE_NETSQUID_PYTHON to that environment's python.",
        ),
    ]
