"""What the vertices of a tree say to each other, and what they report.

Every message names its tree and the lower of the two vertices that it passes between. Messages
on one edge are numbered in each direction, so a late or repeated one is dropped.
"""

from typing import NamedTuple


class Restart(NamedTuple):
    """Down: one of your slots is free from `time_s`. `notes` are the protocol's own."""

    tree: str
    vertex: int
    sequence: int
    horizon_s: float
    time_s: float
    notes: tuple[float, ...] = ()


class Advance(NamedTuple):
    """Down: you may now act up to `horizon_s`."""

    tree: str
    vertex: int
    sequence: int
    horizon_s: float


class Retune(NamedTuple):
    """Down: from `horizon_s` on, this link of the path succeeds with another probability."""

    tree: str
    vertex: int
    sequence: int
    horizon_s: float
    link: int
    success: float


class Pair(NamedTuple):
    """Up: a link's herald, or a swap that succeeded, with its two bits.

    `state` is as it was at `made_s`. The pair can be used from `time_s`. One with no state
    stands for a slot whose pair was lost at `made_s`, which is known at `time_s`.
    """

    tree: str
    vertex: int
    sequence: int
    time_s: float
    made_s: float
    first_born_s: float
    last_born_s: float
    bits: int
    state: tuple[float, ...]
    notes: tuple[float, ...] = ()


class Idle(NamedTuple):
    """Up: I have read your first `seen` messages, and nothing happens here before `until_s`."""

    tree: str
    vertex: int
    sequence: int
    seen: int
    until_s: float


Down = Restart | Advance | Retune
Up = Pair | Idle
Message = Down | Up


class Delivered(NamedTuple):
    """A tree's `number`th pair, counted from 1, with its error rates in the Z and X bases."""

    tree: str
    number: int
    time_s: float
    fidelity: float
    bit_error: float
    phase_error: float


class LinkCount(NamedTuple):
    """The attempts and pairs so far on the link at position `link` of a tree's path."""

    link: int
    attempts: float
    pairs: int


class Counts(NamedTuple):
    """What some or all of a tree's vertices have done since it started."""

    tree: str
    link_pairs: int = 0
    swaps: int = 0
    expired: int = 0
    links: tuple[LinkCount, ...] = ()
    purifications: int = 0

    def plus(self, other: "Counts") -> "Counts":
        return Counts(
            self.tree,
            self.link_pairs + other.link_pairs,
            self.swaps + other.swaps,
            self.expired + other.expired,
            self.links + other.links,
            self.purifications + other.purifications,
        )
