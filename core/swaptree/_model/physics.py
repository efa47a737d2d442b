"""The interface of a physics back end, and closed forms of the same noise for predictions.

A Bell-diagonal pair is described by three correlations, XX, YY and ZZ. A swap multiplies the
correlations of its two pairs, and memory noise shrinks them. XX and YY always shrink alike, so
predictions track only ZZ and XX, and the fidelity is (1 + ZZ + 2 XX) / 4. The quantum bit error
rate (QBER) is (1 - ZZ) / 2 in the Z basis and (1 - XX) / 2 in the X basis.
"""

import math
from typing import NamedTuple, Protocol

from swaptree._model.records import Noise

State = tuple[float, ...]

# No coherence is left after this many T2, under any exponent. The limit keeps a power finite.
MOST_LIFETIMES = 1e9


class Physics(Protocol):
    """What a back end computes: the quantum states of pairs.

    A state is a tuple of floats in any form that the back end likes. It is plain numbers because
    it travels between processes. The target state is (|00> + |11>) / sqrt(2). No method may
    remember anything or draw random numbers, so that a seed fixes a run.
    """

    def create(self, fidelity: float) -> State:
        """Make a new pair in a Werner state.

        Args:
            fidelity: The pair's overlap with the target state, from 0.25 to 1.

        Returns:
            The state.
        """

    def decay(self, state: State, first: Noise, last: Noise, seconds: float) -> State:
        """Let both qubits of a pair wait in their memories.

        Args:
            state: The pair before the wait.
            first: The noise of the memory that holds qubit 0.
            last: The noise of the memory that holds qubit 1.
            seconds: The length of the wait, in seconds.

        Returns:
            The pair after the wait.
        """

    def swap(
        self, left: State, right: State, depolarizing: float, draw: float
    ) -> tuple[State, int]:
        """Swap two pairs, by a Bell measurement of the two inner qubits.

        Args:
            left: The pair whose qubit 1 is measured.
            right: The pair whose qubit 0 is measured.
            depolarizing: The probability that the new pair is maximally mixed.
            draw: A random number in [0, 1), which picks the measurement's outcome.

        Returns:
            The pair of the two outer qubits, not yet corrected, and the two measured bits as a
            number from 0 to 3.
        """

    def correct(self, state: State, bits: int, end: int) -> State:
        """Apply the Pauli correction that a swap's outcome calls for.

        Args:
            state: The pair that `swap` returned.
            bits: The outcome that `swap` returned. For 0 no correction is needed.
            end: The qubit to correct, 0 or 1.

        Returns:
            The corrected pair.
        """

    def weights(self, state: State) -> tuple[float, float, float, float]:
        """Project a pair on the four Bell states.

        Args:
            state: The pair.

        Returns:
            Its overlaps with the target state, and with the target after an X, a Y and a Z error
            on one qubit. The first is the fidelity.
        """


class PurifyingPhysics(Physics, Protocol):
    """A back end that can also run trees with purification rounds."""

    def purify(self, kept: State, spent: State, depolarizing: float) -> tuple[State, float]:
        """Run one round of DEJMPS purification (Deutsch and others, 1996).

        Args:
            kept: The pair that remains if the round succeeds.
            spent: The pair that is measured.
            depolarizing: The probability that each pair turns maximally mixed before the round.

        Returns:
            The kept pair as it is after a success, and the probability of that success.
        """


class DiagonalPhysics(Physics, Protocol):
    """A back end whose links can herald any Bell-diagonal state, and not only Werner states."""

    def create_diagonal(self, weights: tuple[float, float, float, float]) -> State:
        """Make a new pair that is a mixture of the four Bell states.

        Args:
            weights: The probabilities of no error, and of an X, a Y and a Z error.

        Returns:
            The state, for which the method `weights` gives these four numbers back.
        """


class Stretch(NamedTuple):
    """Dephasing that is not exponential: a qubit of age t keeps exp(-(rate_hz * t)^exponent)."""

    rate_hz: float = 0.0
    exponent: float = 1.0

    def loss(self, age_s: float) -> float:
        """Return minus the logarithm of the coherence that a qubit keeps at this age."""
        return math.pow(min(self.rate_hz * max(age_s, 0.0), MOST_LIFETIMES), self.exponent)


def decay_rates(noise: Noise) -> tuple[float, float]:
    """Return the rates, in Hz, at which one stored qubit shrinks its pair's ZZ and XX.

    Amplitude damping enters as its average over Pauli errors.
    """
    damping_hz = 1 / noise.t1_s
    return (
        noise.depolarizing_rate_hz + damping_hz,
        noise.depolarizing_rate_hz + noise.dephasing_rate_hz + damping_hz / 2,
    )


def pair_rates(first: Noise, last: Noise) -> list[float]:
    """Return the rates, in Hz, at which a pair in these two memories loses ZZ and XX."""
    return [a + b for a, b in zip(decay_rates(first), decay_rates(last), strict=True)]
