"""The random stream of one vertex.

The generator is SplitMix64. Its whole state is one integer, so a kernel can keep it in a record and
an agent needs no numpy for it. Each stream starts from a hash of the seed, the tree and the vertex,
so no stream depends on what any other draws.
"""

import hashlib

_MASK = (1 << 64) - 1


def stream_key(seed: int, tree: str, vertex: int, purpose: str = "timing") -> int:
    """Return the first state of a vertex's stream for one purpose."""
    digest = hashlib.blake2b(f"{seed}/{vertex}/{purpose}/{tree}".encode(), digest_size=8)
    return int.from_bytes(digest.digest(), "little")


class Stream:
    """SplitMix64. `steps.uniform` repeats it for the kernels, and a test holds the two equal."""

    __slots__ = ("_state",)

    def __init__(self, key: int) -> None:
        self._state = key

    def uniform(self) -> float:
        """Return the next number in [0, 1)."""
        self._state = (self._state + 0x9E3779B97F4A7C15) & _MASK
        z = self._state
        z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
        z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & _MASK
        return ((z ^ (z >> 31)) >> 11) * 2.0**-53
