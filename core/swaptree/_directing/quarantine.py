"""Keeps a node out of plans for a while, when trees through it keep breaking.

A node can have an agent that the controller hears and that other agents cannot reach. Without a
quarantine, each re-plan would route through it again, and each new tree would break again.

When one node cannot reach another, either may be at fault, so both get a strike. The faulty one
soon has more, because it is in every complaint.
"""

import math
from collections.abc import Iterable

_STRIKES_TO_QUARANTINE = 2  # One broken tree may be a passing fault.
# A quarantine lasts 2^strikes seconds, up to this, so that a mended node is soon used again.
_LONGEST_S = 30.0
# Strikes outlast the longest quarantine, so that a node which fails again starts where it left off.
_FORGOTTEN_S = 90.0


class Quarantine:
    """The strikes against nodes, and the nodes that are kept out. All times are real time."""

    def __init__(self) -> None:
        # For each node, its number of strikes and the time of the last.
        self._strikes: dict[str, int] = {}
        self._last_strike_s: dict[str, float] = {}
        # For each node that is kept out, the time at which it is tried again.
        self._until_s: dict[str, float] = {}

    def strike(self, complaints: Iterable[tuple[str, str]], now_s: float) -> list[str]:
        """Take one round's (accused, accuser) pairs, and return the nodes that are now kept out.

        A node gets one strike for the round, however many trees one fault has broken.
        """
        complaints = sorted(complaints)
        for node in {node for pair in complaints for node in pair}:
            if now_s - self._last_strike_s.get(node, -math.inf) >= _FORGOTTEN_S:
                self._strikes[node] = 0
            self._strikes[node] += 1
            self._last_strike_s[node] = now_s
        quarantined = []
        for pair in complaints:
            node = max(pair, key=self._strikes.__getitem__)  # In a tie, that is the accused.
            strikes = self._strikes[node]
            if strikes >= _STRIKES_TO_QUARANTINE and node not in self._until_s:
                self._until_s[node] = now_s + min(2**strikes, _LONGEST_S)
                quarantined.append(node)
        return quarantined

    def clear(self, nodes: Iterable[str]) -> None:
        """Give these nodes a fresh start, because they have a new agent."""
        for node in nodes:
            self._strikes.pop(node, None)
            self._last_strike_s.pop(node, None)
            self._until_s.pop(node, None)

    def release(self, now_s: float) -> list[str]:
        """End the quarantines whose time is up, and return their nodes."""
        released = [node for node, until_s in self._until_s.items() if until_s <= now_s]
        for node in released:
            del self._until_s[node]
        return released

    @property
    def nodes(self) -> frozenset[str]:
        """The nodes that are kept out."""
        return frozenset(self._until_s)

    @property
    def next_release_s(self) -> float:
        """The time at which the next quarantine ends, which is infinite if there is none."""
        return min(self._until_s.values(), default=math.inf)
