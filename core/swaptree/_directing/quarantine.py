"""Keeping a node out of plans for a while, when trees through it keep breaking."""

import math
from collections.abc import Iterable

_FORGOTTEN_S = 90.0
_LONGEST_S = 30.0


class Quarantine:
    """When one node cannot reach another, either may be at fault, so both get a strike."""

    def __init__(self) -> None:
        self._strikes: dict[str, tuple[int, float]] = {}
        self._until_s: dict[str, float] = {}

    def strike(self, complaints: Iterable[tuple[str, str]], now_s: float) -> list[str]:
        """Take one round's (accused, accuser) pairs. Returns the nodes that are now kept out."""
        complaints = sorted(complaints)
        for node in {node for pair in complaints for node in pair}:
            count, last_s = self._strikes.get(node, (0, -math.inf))
            self._strikes[node] = (count + 1 if now_s - last_s < _FORGOTTEN_S else 1, now_s)
        quarantined = []
        for pair in complaints:
            node = max(pair, key=lambda name: self._strikes[name][0])
            if self._strikes[node][0] >= 2 and node not in self._until_s:
                self._until_s[node] = now_s + min(2.0 ** min(self._strikes[node][0], 9), _LONGEST_S)
                quarantined.append(node)
        return quarantined

    def clear(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            self._strikes.pop(node, None)
            self._until_s.pop(node, None)

    def release(self, now_s: float) -> list[str]:
        """The nodes whose time is up."""
        done = [node for node, until_s in self._until_s.items() if until_s <= now_s]
        for node in done:
            del self._until_s[node]
        return done

    @property
    def quarantined(self) -> frozenset[str]:
        return frozenset(self._until_s)

    @property
    def release_s(self) -> float:
        return min(self._until_s.values(), default=math.inf)
