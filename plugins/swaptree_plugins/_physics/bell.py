"""bell: Bell-diagonal states, as their three correlations XX, YY and ZZ.

Signs are such that the target state is (1, 1, 1). A swap multiplies the correlations, noise
shrinks them, and a Pauli error flips the two that it anticommutes with. Amplitude damping would
leave these states, so it enters as its average over Pauli errors.
"""

from __future__ import annotations

import math

import swaptree

State = tuple[float, ...]

# For each outcome of a swap, the signs that its Pauli gives: none, X, Z, and both.
_SIGNS = ((1, 1, 1), (1, -1, -1), (-1, -1, 1), (-1, 1, -1))


class Bell:
    """The back end. `swaptree.Physics` and its two extensions document the methods."""

    def create(self, fidelity: float) -> State:
        return ((4 * fidelity - 1) / 3,) * 3

    def create_diagonal(self, weights: tuple[float, float, float, float]) -> State:
        none, x, y, z = weights
        return none + x - y - z, none - x + y - z, none - x - y + z

    def decay(
        self, state: State, first: swaptree.Noise, last: swaptree.Noise, seconds: float
    ) -> State:
        mixed = math.exp(-seconds * (first.depolarizing_rate_hz + last.depolarizing_rate_hz))
        phase = mixed * math.exp(-seconds * (first.dephasing_rate_hz + last.dephasing_rate_hz))
        damped = math.exp(-seconds * (1 / first.t1_s + 1 / last.t1_s))
        phase *= math.sqrt(damped)
        return state[0] * phase, state[1] * phase, state[2] * mixed * damped

    def swap(
        self, left: State, right: State, depolarizing: float, draw: float
    ) -> tuple[State, int]:
        bits = int(4 * draw)  # For Bell-diagonal pairs, all four outcomes are equally likely.
        kept = 1 - depolarizing
        joined = left[0] * right[0] * kept, left[1] * right[1] * kept, left[2] * right[2] * kept
        # The outcome leaves a Pauli error on the pair, and each Pauli is its own inverse.
        return self.correct(joined, bits, 0), bits

    def purify(self, kept: State, spent: State, depolarizing: float) -> tuple[State, float]:
        xx_a, yy_a, zz_a = (correlation * (1 - depolarizing) for correlation in kept)
        xx_b, yy_b, zz_b = (correlation * (1 - depolarizing) for correlation in spent)
        # The rotations of DEJMPS turn YY into the parity that the two ends compare.
        twice_success = 1 + yy_a * yy_b
        sums = (xx_a * xx_b + zz_a * zz_b, xx_a * zz_b + zz_a * xx_b, yy_a + yy_b)
        return tuple(total / twice_success for total in sums), twice_success / 2

    def correct(self, state: State, bits: int, end: int) -> State:
        xx, yy, zz = _SIGNS[bits]
        return state[0] * xx, state[1] * yy, state[2] * zz

    def weights(self, state: State) -> tuple[float, float, float, float]:
        xx, yy, zz = state
        return (
            (1 + xx + yy + zz) / 4,
            (1 + xx - yy - zz) / 4,
            (1 - xx + yy - zz) / 4,
            (1 - xx - yy + zz) / 4,
        )


@swaptree.hookimpl
def swaptree_backends() -> list[swaptree.Backend]:
    summary = "Bell-diagonal states; exact for Pauli noise, and fast"
    return [swaptree.Backend("bell", summary, Bell, averages_damping=True)]
