"""What the vertices of a tree say to each other, and what they report.

Every message starts with the same three fields. `tree` is the id of its tree. `vertex` is the lower
of the two vertices that it passes between. `sequence` numbers the messages on that edge in that
direction, so that a late or repeated one is dropped. Every message that goes down also carries the
horizon.
"""

from typing import NamedTuple


class Restart(NamedTuple):
    """Down: one of your slots is free from `time_s`. `notes` are numbers of the protocol's own."""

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
    """Up: a link has heralded, or a swap or a purification round has been made.

    Attributes:
        time_s: When both its ends know of the pair, so that it can be used.
        made_s: When it was made, which is the time that `state` describes.
        first_born_s: When its qubit nearer the source was made, at some link.
        last_born_s: The same for its qubit nearer the destination.
        bits: The outcome of the swap that made it, which has not been corrected for yet.
        state: The back end's state. It is empty if the slot's pair was lost, as in a failed round.
        notes: Numbers of the protocol's own.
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
    """A tree's `number`th pair, counted from 1, with its QBER in the Z and in the X basis."""

    tree: str
    number: int
    time_s: float
    fidelity: float
    bit_error: float
    phase_error: float


class LinkCount(NamedTuple):
    """The attempts and the pairs so far of the link at the place `link` of a tree's path."""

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
        """Return these counts together with those of other vertices of the same tree."""
        return Counts(
            self.tree,
            self.link_pairs + other.link_pairs,
            self.swaps + other.swaps,
            self.expired + other.expired,
            self.links + other.links,
            self.purifications + other.purifications,
        )
