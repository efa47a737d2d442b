"""The plain, immutable records that a scenario is made of."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from swaptree._model.heralds import Optics, herald

ObjectiveName = Literal["total", "fair", "key", "fair-key"]
FAIR, KEYED = ("fair", "fair-key"), ("key", "fair-key")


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
    double_excitation: float = 0.0
    preparation_s: float = 0.0
    emitters: int | None = None
    attempts_to_dephase: float = math.inf


@dataclass(frozen=True, slots=True)
class Link:
    """An undirected link. `success` is the chance that one attempt gives a pair.

    That pair has the fidelity `link_fidelity`, and a Z error is likelier than an X by `phase_bias`.
    `preparation_s` is the longer of its ends'. Where a planner may choose the bright states,
    `bright_ratio` is that of b's to a's at which both ends' photons are detected equally often.
    """

    a: str
    b: str
    length_km: float | None
    success: float
    link_fidelity: float
    link_type: str = "midpoint"
    trips: float = 1.0
    handshake_trips: float = 0.0
    phase_bias: float = 0.0
    midpoint_km: float | None = None
    preparation_s: float = 0.0
    bright_ratio: float | None = None
    _optics: Optics | None = field(default=None, repr=False)  # Kept if the bright states count.
    loss_db: float | None = field(default=None, compare=False)

    def with_bright_states(self, at_a: float, at_b: float) -> "Link":
        """The link as it is with these bright states. Only single-click has any."""
        if self._optics is None:
            return self
        optics = self._optics._replace(bright_states=(at_a, at_b))
        before, (success, fidelity, phase_bias) = herald(self._optics).success, herald(optics)
        if before != self.success:  # It has degraded or been measured, by a factor that stays.
            success = min(success * self.success / before, 1.0) if before else self.success
        return replace(
            self, success=success, link_fidelity=fidelity, phase_bias=phase_bias, _optics=optics
        )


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
        """From an emission until both ends know whether it worked. The longer arm counts."""
        if link.midpoint_km is None:
            return link.trips * self.flight_s(link)
        arm_km = max(link.midpoint_km, (link.length_km or 0.0) - link.midpoint_km)
        return link.trips * 2 * arm_km / (self.light_speed_km_s or math.inf)

    def busy_s(self, link: Link) -> float:
        """The time for which an attempt ties up a memory and an emitter at each end."""
        return link.preparation_s + self.trip_s(link)


@dataclass(frozen=True, slots=True)
class Limits:
    """What no tree may exceed."""

    max_links: int
    max_age_s: float
    min_rate_hz: float


@dataclass(frozen=True, slots=True)
class Demand:
    """Two nodes that want pairs: without end, or `pairs` of them, perhaps within `deadline_s`.

    With `measure`, they measure their qubits at once, as in key distribution.
    """

    source: str
    destination: str
    min_fidelity: float | None = None
    max_rate_hz: float | None = None
    weight: float = 1.0
    id: str = ""
    pairs: int | None = None
    deadline_s: float | None = None
    measure: bool = False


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


def attempt_load(whole_hz: float, busy_s: float, emitters: int | None) -> float:
    """How many of a node's `whole_hz` attempts a second one attempt counts for.

    It takes the node's time for 1 / `whole_hz`, or for as long as it has its share of the emitters.
    """
    return max(whole_hz * busy_s / emitters, 1.0) if emitters else 1.0


def link_key(a: str, b: str) -> tuple[str, str]:
    """The name of a link, the same from either end."""
    return (a, b) if a <= b else (b, a)
