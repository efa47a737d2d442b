"""Works out how likely an attempt is to herald a pair, and the state of that pair.

Each end of a link emits a photon towards a midpoint station, where the two interfere. A pattern of
detector clicks heralds a pair. An end's *reach* is the probability that its photon is emitted,
passes its arm of the link and is detected. The detectors do not count photons.

`herald` takes three steps:

1. The closed form for the link's type gives the probabilities of a herald with no error, with a bit
   flip (half X and half Y), and with a phase flip.
2. Double excitations and phase noise dephase the pair, and `link_fidelity` depolarises it.
3. Multiplexed modes and the duty cycle scale the success probability.

docs/model.md has the formulas. The tests hold them to a sum over all photon modes and patterns of
clicks.
"""

import math
from typing import NamedTuple

Ends = tuple[float, float]

# Past this bright-state population an end emits more often than not, and only noise is gained.
MOST_BRIGHT = 0.5
# For each type of link, how often light crosses it in one attempt.
TRIPS = {"midpoint": 1.0, "barrett-kok": 2.0, "sender-receiver": 2.0, "single-click": 1.0}


class Optics(NamedTuple):
    """The parameters of a link and of its two ends, under the names that a scenario gives them.

    Attributes:
        losses: The loss of each arm. An arm passes exp(-loss) of the light.
        measured_success: A success probability that the user gave, which replaces the computed one.
    """

    link_type: str
    emission_successes: Ends
    losses: Ends
    optical_bsm_success: float
    visibility: float
    dark_count: float
    double_excitations: Ends
    phase_noise_rad: float
    bright_states: Ends
    link_fidelity: float
    modes: int
    duty_cycle: float
    measured_success: float | None

    @property
    def wanted_reaches(self) -> Ends:
        """The reaches that the parameters ask for, which pass 1 if the station is too good."""
        # A linear-optics measurement succeeds with half the square of the detectors' efficiency.
        detector_efficiency = math.sqrt(2 * self.optical_bsm_success)
        a, b = (
            emitted * math.exp(-loss) * detector_efficiency
            for emitted, loss in zip(self.emission_successes, self.losses, strict=True)
        )
        return a, b

    @property
    def reaches(self) -> Ends:
        """For each end, the probability that its photon is emitted, arrives and is detected."""
        a, b = self.wanted_reaches
        return min(a, 1), min(b, 1)

    @property
    def is_clipped(self) -> bool:
        """Whether the formulas use a lower reach than the parameters ask for."""
        uses_reaches = self.link_type == "single-click" or self.dark_count > 0
        return uses_reaches and max(self.wanted_reaches) > 1 + 1e-9


class Herald(NamedTuple):
    """What one attempt gives.

    Attributes:
        success: The probability that it heralds a pair.
        fidelity: The fidelity of that pair.
        phase_bias: The probability of a Z error less that of an X error. A Werner state has 0.
    """

    success: float
    fidelity: float
    phase_bias: float


class _Chances(NamedTuple):
    """The probabilities that an attempt heralds a pair with no error, or with each kind."""

    right: float
    bit_flip: float
    phase_flip: float


def _two_photons(a: float, b: float, visibility: float, dark: float) -> _Chances:
    """Return the outcomes of a herald by two clicks, for the reaches `a` and `b`."""
    # Both photons arrive, and the station can tell their Bell state.
    true = a * b / 2
    # Both photons take one detector, and a dark count gives the second click.
    bunched = a * b * (1 + visibility) * dark / 2
    # One photon or both are lost, and dark counts stand in for them.
    blind = 2 * (a + b - 2 * a * b) * dark + 4 * (1 - a) * (1 - b) * dark**2
    others_quiet = (1 - dark) ** 2
    return _Chances(
        right=others_quiet * (true * (1 + visibility) / 2 + blind / 4),
        bit_flip=others_quiet * (bunched + blind / 2),
        phase_flip=others_quiet * (true * (1 - visibility) / 2 + blind / 4),
    )


def _one_photon(a: float, b: float, bright: Ends, visibility: float, dark: float) -> _Chances:
    """Return the outcomes of a herald by a single click, for the reaches `a` and `b`."""
    u, v = bright
    # Exactly one end is in its bright state, which is the wanted case.
    one = u * (1 - v) * (a + 2 * (1 - a) * dark) + v * (1 - u) * (b + 2 * (1 - b) * dark)
    # The part of that in which nothing tells which end it was.
    coherent = min(2 * math.sqrt(visibility * u * v * (1 - u) * (1 - v) * a * b), one)
    # If both ends emit, this is the probability that only one detector clicks.
    as_one = a + b - 2 * a * b + a * b * (1 + visibility) / 2 + 2 * (1 - a) * (1 - b) * dark
    # Both ends emitted, or neither did.
    flipped = u * v * as_one + 2 * (1 - u) * (1 - v) * dark
    other_quiet = 1 - dark
    return _Chances(
        right=other_quiet * (one + coherent) / 2,
        bit_flip=other_quiet * flipped,
        phase_flip=other_quiet * (one - coherent) / 2,
    )


def _detected(optics: Optics) -> tuple[float, _Chances]:
    """Return the success probability of one mode, and the share of each outcome in it."""
    visibility = optics.visibility
    dark = optics.dark_count
    if optics.link_type == "single-click":
        chances = _one_photon(*optics.reaches, optics.bright_states, visibility, dark)
    elif dark:
        chances = _two_photons(*optics.reaches, visibility, dark)
    else:
        # This is the paper's formula. It also holds for a station that succeeds more than half
        # of the time.
        arriving = math.prod(optics.emission_successes) * math.exp(-sum(optics.losses))
        shares = _Chances((1 + visibility) / 2, 0.0, (1 - visibility) / 2)
        return arriving * optics.optical_bsm_success, shares
    success = sum(chances)
    if not success:
        return 0.0, _Chances(1.0, 0.0, 0.0)
    return min(success, 1.0), _Chances(*(chance / success for chance in chances))


def _coherence(optics: Optics) -> float:
    """Return the share of the pair's coherence that double excitations and phase noise leave."""
    first, last = optics.double_excitations
    # A second photon tells the environment which state its qubit is in.
    kept = (1 - first) * (1 - last)
    if optics.link_type == "single-click":
        return kept * math.exp(-(optics.phase_noise_rad**2) / 2)
    if optics.link_type == "barrett-kok":
        return kept**2  # Each end is excited twice in an attempt.
    return kept


def herald(optics: Optics) -> Herald:
    """Return the success probability of an attempt on this link, and the state of its pair."""
    success, (right, bit_flip, phase_flip) = _detected(optics)

    dephased = (right - phase_flip) * (1 - _coherence(optics)) / 2
    right -= dephased
    phase_flip += dephased

    # All other errors act as depolarising noise that leaves a perfect pair this fidelity.
    kept = optics.link_fidelity
    fidelity = kept * right + (1 - kept) * (1 - right) / 3
    phase_bias = (4 * kept - 1) / 3 * (phase_flip - bit_flip / 2)

    if optics.measured_success is not None:
        return Herald(optics.measured_success, fidelity, phase_bias)
    if optics.modes > 1 and success < 1:
        # This is 1 - (1 - success)^modes, in a form that is accurate for a tiny success.
        success = -math.expm1(optics.modes * math.log1p(-success))
    return Herald(optics.duty_cycle * success, fidelity, phase_bias)


def weights(fidelity: float, phase_bias: float) -> tuple[float, float, float, float]:
    """Return a heralded pair's probabilities of no error, and of an X, a Y and a Z error."""
    flip = max((1 - fidelity - phase_bias) / 3, 0.0)
    return fidelity, flip, flip, max(flip + phase_bias, 0.0)


def correlations(fidelity: float, phase_bias: float) -> tuple[float, float]:
    """Return a heralded pair's correlations ZZ and XX. YY has the size of XX.

    ZZ is below 0 where dark counts herald most single clicks.
    """
    werner = (4 * fidelity - 1) / 3
    return werner + 4 * phase_bias / 3, max(werner - 2 * phase_bias / 3, 0.0)
