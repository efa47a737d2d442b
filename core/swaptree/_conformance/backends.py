"""Holds a physics back end to the closed forms of the noise model.

The expected values are written out here and share no code with any back end.
"""

import itertools
import math
import random
from collections.abc import Sequence
from typing import NamedTuple, cast

from swaptree._model.physics import DiagonalPhysics, Physics, PurifyingPhysics, State
from swaptree._model.records import Noise
from swaptree._plugins.hooks import Backend
from swaptree._plugins.registry import backend_entry

_TOLERANCE = 1e-9
_DRAWS = (0.125, 0.375, 0.625, 0.875)  # One for each of four equally likely outcomes.


class _Pair(NamedTuple):
    """A state of the back end, with the correlations that it should have."""

    state: State
    zz: float
    xx: float


def check_backend(backend: str | Backend, *, cases: int = 20, seed: int = 0) -> None:
    """Check that a physics back end follows the noise model, as a plugin's own tests should.

    Links, memories and swaps must match it to 1e-9, for all four outcomes of the Bell measurement
    and with the correction at either end. So must `purify`, `create_diagonal` and amplitude
    damping, if the back end has them.

    Args:
        backend: The name of an installed back end, or a `Backend` that is not installed.
        cases: The number of random states and noises to try.
        seed: The seed from which they are drawn.

    Raises:
        AssertionError: If a check fails. The message names the step and both values.

    Examples:
        >>> from swaptree.testing import check_backend
        >>> check_backend("bell")
    """
    if isinstance(backend, str):
        backend = cast(Backend, backend_entry(backend).item)
    physics = backend.load()
    rng = random.Random(seed)
    for _ in range(cases):
        left = _stored_pair(physics, rng)
        right = _stored_pair(physics, rng)
        depolarizing = rng.choice([0.0, rng.random()])
        _check_swap(physics, left, right, depolarizing)
        if hasattr(physics, "purify"):
            _check_round(cast(PurifyingPhysics, physics), left.state, right.state, depolarizing)
        if hasattr(physics, "create_diagonal"):
            _check_diagonal(cast(DiagonalPhysics, physics), rng)
        if backend.damping:
            _check_damping(physics, rng)


def _weights(zz: float, xx: float) -> tuple[float, ...]:
    """Return the weights of no error and of an X, a Y and a Z error, for these correlations."""
    return (1 + zz + 2 * xx) / 4, (1 - zz) / 4, (1 - zz) / 4, (1 + zz - 2 * xx) / 4


def _expect(physics: Physics, state: State, wanted: Sequence[float], what: str) -> None:
    """Raise AssertionError, which names the step as `what`, unless a state has these weights."""
    if not isinstance(state, tuple) or not all(isinstance(x, int | float) for x in state):
        raise AssertionError(f"{what}: a state must be a tuple of real numbers")
    found = physics.weights(state)
    if not all(abs(a - b) <= _TOLERANCE for a, b in zip(found, wanted, strict=True)):
        raise AssertionError(f"{what}: the weights are {found}, and should be {tuple(wanted)}")


def _random_noise(rng: random.Random) -> Noise:
    return Noise(rng.choice([0, rng.random()]), rng.choice([0, rng.random()]))


def _stored_pair(physics: Physics, rng: random.Random) -> _Pair:
    """Make a link's pair and store it for some time, checking both steps."""
    fidelity = rng.choice([1.0, rng.uniform(0.25, 1)])
    seconds = rng.uniform(0, 2)
    state = physics.create(fidelity)
    zz = (4 * fidelity - 1) / 3
    _expect(physics, state, _weights(zz, zz), f"create({fidelity})")

    first = _random_noise(rng)
    last = _random_noise(rng)
    zz *= math.exp(-seconds * (first.depolarizing_rate_hz + last.depolarizing_rate_hz))
    xx = zz * math.exp(-seconds * (first.dephasing_rate_hz + last.dephasing_rate_hz))
    state = physics.decay(state, first, last, seconds)
    _expect(physics, state, _weights(zz, xx), f"decay for {seconds} s in {first} and {last}")
    return _Pair(state, zz, xx)


def _check_swap(physics: Physics, left: _Pair, right: _Pair, depolarizing: float) -> None:
    """Check that a swap multiplies the correlations, whatever its outcome."""
    kept = 1 - depolarizing
    wanted = _weights(left.zz * right.zz * kept, left.xx * right.xx * kept)
    outcomes = set()
    for draw, end in itertools.product(_DRAWS, (0, 1)):
        state, bits = physics.swap(left.state, right.state, depolarizing, draw)
        if (state, bits) != physics.swap(left.state, right.state, depolarizing, draw):
            raise AssertionError("swap: the same draw gives two different results")
        outcomes.add(bits)
        what = f"swap with the bits {bits}, corrected at end {end}"
        _expect(physics, physics.correct(state, bits, end), wanted, what)
    if outcomes != {0, 1, 2, 3}:
        raise AssertionError(f"swap: even draws must give all four outcomes, not {outcomes}")


def _check_diagonal(physics: DiagonalPhysics, rng: random.Random) -> None:
    """Check a random Bell-diagonal state, and that a swap with a perfect pair keeps it."""
    low, middle, high = sorted(rng.random() for _ in range(3))
    weights = (1 - high, high - middle, middle - low, low)
    state = physics.create_diagonal(weights)
    _expect(physics, state, weights, f"create_diagonal({weights})")
    state, bits = physics.swap(state, physics.create(1.0), 0.0, rng.random())
    _expect(physics, physics.correct(state, bits, 0), weights, "swap of a diagonal state")


def _check_round(physics: PurifyingPhysics, kept: State, spent: State, noise: float) -> None:
    """Check two rounds of DEJMPS. After the first, X and Y errors differ, which tests more."""
    for _ in range(2):
        i1, x1, y1, z1 = ((1 - noise) * weight + noise / 4 for weight in physics.weights(kept))
        i2, x2, y2, z2 = ((1 - noise) * weight + noise / 4 for weight in physics.weights(spent))
        wanted = (i1 * i2 + y1 * y2, x1 * x2 + z1 * z2, x1 * z2 + z1 * x2, i1 * y2 + y1 * i2)
        kept, chance = physics.purify(kept, spent, noise)
        if abs(chance - sum(wanted)) > _TOLERANCE:
            raise AssertionError(f"purify: the chance is {chance}, and should be {sum(wanted)}")
        _expect(physics, kept, [weight / chance for weight in wanted], "purify")


def _check_damping(physics: Physics, rng: random.Random) -> None:
    """Check amplitude damping of each qubit, of both, and together with other noise."""
    t1_s = rng.uniform(0.1, 3)
    seconds = rng.uniform(0, 2)
    perfect = physics.create(1.0)
    damped = Noise(t1_s=t1_s)
    kept = math.exp(-seconds / t1_s)
    for noises in ((damped, Noise()), (Noise(), damped)):
        state = physics.decay(perfect, *noises, seconds)
        _expect(physics, state, _weights(kept, math.sqrt(kept)), "damping of one qubit")

    # Both qubits fall to |0>, where they agree again. A Pauli channel could not show that.
    state = physics.decay(perfect, damped, damped, seconds)
    _expect(physics, state, _weights(kept**2 + (1 - kept) ** 2, kept), "damping of both qubits")

    noisy = Noise(rng.random(), rng.random(), t1_s)
    halfway = physics.decay(perfect, noisy, damped, seconds / 2)
    wanted = physics.weights(physics.decay(halfway, noisy, damped, seconds / 2))
    _expect(physics, physics.decay(perfect, noisy, damped, seconds), wanted, "decay in two halves")
