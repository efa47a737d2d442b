"""The plain, immutable records that a scenario is made of."""

import math
from dataclasses import dataclass
from typing import Literal

Objective = Literal["total", "fair", "key"]


@dataclass(frozen=True, slots=True)
class Noise:
    """How a qubit decays in a node's memory."""

    depolarizing_rate_hz: float = 0.0
    dephasing_rate_hz: float = 0.0
    t1_s: float = math.inf


@dataclass(frozen=True, slots=True)
class Node:
    """A node's hardware. `Network` says how much of it is still free."""

    name: str
    attempt_time_s: float
    emission_success: float
    memories: int
    noise: Noise
    swap_depolarizing: float
    latitude: float | None = None
    longitude: float | None = None
    x_km: float | None = None
    y_km: float | None = None


@dataclass(frozen=True, slots=True)
class Link:
    """An undirected link. `success` is the chance that one attempt gives a pair."""

    a: str
    b: str
    length_km: float | None
    success: float
    link_fidelity: float
    link_type: str = "midpoint"
    trips: float = 1.0
    handshake_trips: float = 0.0


@dataclass(frozen=True, slots=True)
class Hardware:
    """The figures that hold for every swap in a network."""

    swap_success: float
    swap_time_s: float
    classical_latency_s: float
    light_speed_km_s: float | None = None

    @property
    def delay_s(self) -> float:
        """The time from a swap until its outcome is known, apart from the travel of light."""
        return self.swap_time_s + self.classical_latency_s

    def flight_s(self, link: Link) -> float:
        """The time that light takes to cross a link. In the paper's model that is none."""
        return (link.length_km or 0.0) / (self.light_speed_km_s or math.inf)

    def trip_s(self, link: Link) -> float:
        """The time for which an attempt ties up a memory at each end."""
        return link.trips * self.flight_s(link)


@dataclass(frozen=True, slots=True)
class Limits:
    """What no tree may exceed."""

    max_links: int
    max_age_s: float
    min_rate_hz: float


@dataclass(frozen=True, slots=True)
class Demand:
    """Two nodes that want pairs: without end, or `pairs` of them, perhaps within `deadline_s`."""

    source: str
    destination: str
    min_fidelity: float | None = None
    max_rate_hz: float | None = None
    weight: float = 1.0
    id: str = ""
    pairs: int | None = None
    deadline_s: float | None = None


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happens to the network. `kind` is its key in a scenario.

    `nodes` holds one node, a link's two ends, or the ends of the demand to remove.
    """

    at_s: float
    kind: str
    nodes: tuple[str, ...] = ()
    demand: Demand | None = None
    demand_id: str | None = None
    factor: float | None = None
    success: float | None = None
    attempt_rate_hz: float | None = None
    memories: int | None = None


def link_key(a: str, b: str) -> tuple[str, str]:
    """The name of a link, the same from either end."""
    return (a, b) if a <= b else (b, a)
