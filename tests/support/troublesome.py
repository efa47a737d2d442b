"""A plugin whose algorithms misbehave, most of them only where swaps succeed half the time."""

import contextlib
import os
import random
import signal
from pathlib import Path

import swaptree


def _hang():
    sum(range(10**15))  # A loop in C, which heeds no signal and lets no other thread run.


def _chain(network, demand):
    tree = network.tree(list(network.nodes))
    return tree if network.allows(tree) else None


def _at_half(trouble):
    def find(network, demand):
        print("a plugin's own output")
        if network.hardware.swap_success == 0.5:
            trouble()
        return _chain(network, demand)

    return find


def _raise():
    raise RuntimeError('=1+1, "no"\nluck')


def _gated(network, demand, folder):
    """Hangs once for each time that the file `hold` is made. Its rate is random."""
    with open(Path(folder, "calls"), "a") as calls:
        calls.write(".")
    if network.hardware.swap_success == 0.5:
        with contextlib.suppress(FileNotFoundError):
            Path(folder, "hold").unlink()
            Path(folder, "held").write_text(str(os.getpid()))
            _hang()
    return network.tree(list(network.nodes), halves=random.random() < 0.5)


@swaptree.hookimpl
def swaptree_algorithms():
    return [
        swaptree.Algorithm("raises", "", _at_half(_raise)),
        swaptree.Algorithm("dies", "", _at_half(lambda: signal.raise_signal(signal.SIGKILL))),
        swaptree.Algorithm("hangs", "", _at_half(_hang)),
        swaptree.Algorithm("gated", "", _gated, options=(swaptree.Option("folder", ""),)),
    ]
