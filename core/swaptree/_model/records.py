"""The plain, immutable records that a scenario is made of."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from swaptree._model.heralds import Optics, herald
from swaptree._model.qkd import Qkd

ObjectiveName = Literal["total", "fair", "key", "fair-key"]


@dataclass(frozen=True, slots=True)
class Noise:
    """How a qubit decays in a node's memory.

    Attributes:
        depolarizing_rate_hz: The rate at which the qubit turns maximally mixed, in Hz.
        dephasing_rate_hz: The rate at which it loses its phase, in Hz. Alone, that is 1/T2.
        t1_s: The time constant of amplitude damping, in seconds. It is infinite if there is none.
    """

    depolarizing_rate_hz: float = 0.0
    dephasing_rate_hz: float = 0.0
    t1_s: float = math.inf


@dataclass(frozen=True, slots=True)
class Node:
    """A node's hardware. `Network` says how much of it is still free.

    Attributes:
        name: The node's name, which is unique in its network.
        attempt_time_s: The least of the node's time that one entanglement attempt takes, in
            seconds. Its inverse is the attempts a second that all the node's links share.
        emission_success: The probability that an attempt emits a photon into the fibre. It
            includes the scenario's `coupling_efficiency` and `conversion_efficiency`.
        memories: The number of qubits that the node can hold.
        noise: How a stored qubit decays.
        swap_depolarizing: The probability that a swap here gives the maximally mixed state.
        latitude: Its latitude in degrees, or None.
        longitude: Its longitude in degrees, or None.
        x_km: Its position eastwards on a plane, in kilometres, or None.
        y_km: Its position northwards on a plane, in kilometres, or None.
        double_excitation: The probability that an attempt emits a second photon, which dephases
            the pair.
        preparation_s: The time to cool or reset a qubit before each attempt, in seconds.
        emitters: The number of attempts that can be under way at once, or None for no limit.
        attempts_to_dephase: The number of attempts after which a qubit that is stored beside them
            keeps 1/e of its coherence. It is infinite if attempts do no harm.
        dephasing_exponent: The n in exp(-(t / T2)^n), which is the coherence that a qubit keeps
            after the time t. 1 / T2 is the `dephasing_rate_hz` of its `noise`.
        readout_error: The probability that it misreads a qubit as the end of a demand.
    """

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
    dephasing_exponent: float = 1.0
    readout_error: float = 0.0


@dataclass(frozen=True, slots=True)
class Link:
    """A fibre between two nodes, over which they make heralded pairs. It has no direction.

    Attributes:
        a: The name of one end.
        b: The name of the other end.
        length_km: The length of the fibre in kilometres, or None if only its success is known.
        success: The probability that one attempt heralds a pair.
        link_fidelity: The fidelity of a heralded pair, with all the link's imperfections.
        link_type: The scheme: "midpoint", "barrett-kok", "sender-receiver" or "single-click".
        trips: How often light crosses the link in one attempt.
        handshake_trips: How often light crosses the link before each run of attempts.
        phase_bias: A heralded pair's probability of a Z error less that of an X error.
        midpoint_km: The fibre from `a` to the midpoint station in kilometres, or None if the
            station is halfway.
        preparation_s: The longer of the two ends' preparation times, in seconds.
        bright_ratio: The ratio of `b`'s bright-state population to `a`'s at which both ends'
            photons are detected equally often. It is None unless a planner may choose them.
        loss_db: The loss of the whole fibre in dB, or None if it is not known.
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
    # Only a single-click link keeps its optics, to work out other bright states from.
    _optics: Optics | None = field(default=None, repr=False)
    loss_db: float | None = field(default=None, compare=False)

    def with_bright_states(self, at_a: float, at_b: float) -> "Link":
        """Work out the success and the state of a single-click link at other bright states.

        Args:
            at_a: The population of the state that emits, at the end `a`. It is at most 0.5.
            at_b: The same at the end `b`.

        Returns:
            The link with these bright states. Any other type of link is returned as it is.
        """
        if self._optics is None:
            return self
        optics = self._optics._replace(bright_states=(at_a, at_b))
        success, fidelity, phase_bias = herald(optics)
        nominal_success = herald(self._optics).success
        if nominal_success != self.success:
            # The link has degraded or has been measured. It stays off by the same factor.
            if nominal_success:
                success = min(success * self.success / nominal_success, 1.0)
            else:
                success = self.success
        return replace(
            self, success=success, link_fidelity=fidelity, phase_bias=phase_bias, _optics=optics
        )


@dataclass(frozen=True, slots=True)
class Hardware:
    """The parameters that hold throughout a network.

    Attributes:
        swap_success: The probability that a swap succeeds.
        swap_time_s: The time that a swap takes, in seconds.
        classical_latency_s: The time until a swap's outcome is known, in seconds, apart from
            propagation delay.
        light_speed_km_s: The speed of light in the fibre, in km/s. With None there is no
            propagation delay, as in the paper's model.
        qkd: How the demands' pairs are turned into secret key.
    """

    swap_success: float
    swap_time_s: float
    classical_latency_s: float
    light_speed_km_s: float | None = None
    qkd: Qkd = field(default_factory=Qkd)

    @property
    def delay_s(self) -> float:
        """The seconds from a swap's start until its outcome is known, without propagation delay."""
        return self.swap_time_s + self.classical_latency_s

    def flight_s(self, link: Link) -> float:
        """Work out how long light takes to cross a link once.

        Args:
            link: The link.

        Returns:
            The time in seconds. It is 0 if the network has no propagation delay.
        """
        return (link.length_km or 0.0) / (self.light_speed_km_s or math.inf)

    def trip_s(self, link: Link) -> float:
        """Work out the time from an emission until both ends know whether the attempt worked.

        Args:
            link: The link. If its midpoint station is off centre, the longer arm counts.

        Returns:
            The time in seconds.
        """
        if link.midpoint_km is None:
            return link.trips * self.flight_s(link)
        arm_km = max(link.midpoint_km, (link.length_km or 0.0) - link.midpoint_km)
        return link.trips * 2 * arm_km / (self.light_speed_km_s or math.inf)

    def busy_s(self, link: Link) -> float:
        """Work out how long one attempt ties up a memory and an emitter at each end.

        Args:
            link: The link.

        Returns:
            The link's preparation time plus `trip_s`, in seconds. `Network.busy_on` also knows
            when a link need not wait for its heralds.
        """
        return link.preparation_s + self.trip_s(link)


@dataclass(frozen=True, slots=True)
class Limits:
    """The limits that every tree of a plan must keep.

    Attributes:
        max_links: The most links in a tree's path.
        max_age_s: The longest that a qubit may be stored, in seconds. An older pair is discarded.
        min_rate_hz: The fewest pairs a second for which a tree is worth installing.
    """

    max_links: int
    max_age_s: float
    min_rate_hz: float


@dataclass(frozen=True, slots=True)
class Demand:
    """Two nodes that want entangled pairs.

    Attributes:
        source: The name of one node.
        destination: The name of the other.
        min_fidelity: The mean fidelity that each of its trees must reach, or None.
        max_rate_hz: The most pairs a second that it wants, or None for as many as possible.
        weight: Its share under a fair objective, relative to the other demands.
        id: Its name, which is unique in a scenario.
        pairs: The number of pairs after which it is done, or None if it never ends.
        deadline_s: The seconds from its admission within which it needs those pairs, or None.
        measure: Whether both ends measure their qubits at once, as in key distribution. Those
            qubits then do not decay.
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
    """Something that happens to the network during a run.

    Attributes:
        at_s: The model time at which it happens, in seconds.
        kind: Its name in a scenario: "add_demand", "remove_demand", "fail_node", "restore_node",
            "fail_link", "restore_link", "degrade_link" or "set_capacity".
        nodes: The node that it concerns, the two ends of its link, or the ends of the demand to
            remove.
        demand: For "add_demand", the new demand.
        demand_id: For "remove_demand", the id of the demand.
        factor: For "degrade_link", the factor on the link's success probability.
        success: For "degrade_link", the new success probability, in place of a factor.
        attempt_rate_hz: For "set_capacity", the node's attempts a second, or None to keep them.
        memories: For "set_capacity", the node's number of memories, or None to keep it.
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
    """Return how much of a node's capacity one attempt takes, in units of its shortest attempt.

    That is 1, unless the node runs out of emitters first: an attempt holds one of them for
    `busy_s`, so the node then makes at most `emitters / busy_s` attempts a second.

    Args:
        whole_hz: The node's attempts a second with no tree installed.
        busy_s: The time for which an attempt on the link ties up an emitter.
        emitters: The node's number of emitters, or None for no limit.
    """
    if not emitters:
        return 1.0
    return max(whole_hz * busy_s / emitters, 1.0)


def link_key(a: str, b: str) -> tuple[str, str]:
    """Return a link's two ends in sorted order, so that it has one key from either end."""
    if a <= b:
        return a, b
    return b, a
