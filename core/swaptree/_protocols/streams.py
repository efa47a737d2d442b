"""The random stream of one vertex: SplitMix64, keyed so that no stream depends on another."""

import hashlib

_MASK = (1 << 64) - 1


def stream_key(seed: int, tree: str, vertex: int, purpose: str = "timing") -> int:
    digest = hashlib.blake2b(f"{seed}/{vertex}/{purpose}/{tree}".encode(), digest_size=8)
    return int.from_bytes(digest.digest(), "little")


class Stream:
    """The compiled kernel repeats this generator, and a test holds the two equal."""

    __slots__ = ("_state",)

    def __init__(self, key: int) -> None:
        self._state = key

    def uniform(self) -> float:
        """The next number in [0, 1)."""
        z = self._state = (self._state + 0x9E3779B97F4A7C15) & _MASK
        z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
        z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & _MASK
        return ((z ^ (z >> 31)) >> 11) * 2.0**-53
