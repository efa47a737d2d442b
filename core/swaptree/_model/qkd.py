"""The secret key that BB84 draws from entangled pairs.

The key is drawn from one basis, and the other basis tests for an eavesdropper. Both choices are
tried, and the better one counts. With h as the binary entropy and f as the inefficiency of error
correction, a pair is asymptotically worth

    1 - h(QBER of the test basis) - f h(QBER of the key basis)

secret bits. A real system works on blocks of N pairs. It spends k of them on the test, and has to
allow for the test's statistical error. Both ends choose the test basis with the same small
probability, so that n pairs are left for the key:

    n = floor((sqrt(N) - sqrt(k))^2)
    mu = sqrt((n + k) / (n k) * (k + 1) / k * ln(4 / eps_sec))
    bits = floor(n [1 - h(test QBER + mu) - f h(key QBER)] - log2(2 / (eps_sec^2 eps_cor)))

This is Theorem 3 of Tomamichel and Leverrier, Quantum 1, 14 (2017), with the biased bases of
Tomamichel, Lim, Gisin and Renner, Nature Communications 3, 634 (2012). It puts the threshold for
aborting at the expected QBER, which is slightly optimistic.

The best k is found in two steps. Without the floors the formula is smooth and has one peak, which a
golden-section search finds. The floors then cost less than two bits, so only whole numbers near
that peak can be the best.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

# Practical codes reveal about a tenth more than the Shannon limit.
PRACTICAL_INEFFICIENCY = 1.1

_SMALLEST_BLOCK = 4  # The test takes at most a quarter of a block, and needs one pair.
_LARGEST_BLOCK = 1e30  # A block of this size is as good as endless, and keeps all sums finite.
# No fraction is reported below this, which is about what pairs of pure noise give.
_LEAST_FRACTION = -1.0

_GOLDEN = (math.sqrt(5) - 1) / 2
# The search ends when it knows the logarithm of k this well. The peak is flat, so the bits are then
# right to about the square of it.
_PEAK_PRECISION = 1e-4
# The whole numbers that are tried on each side of the peak. A few usually do, and the limit can
# cost at most one bit.
_MOST_NEIGHBOURS = 200


def entropy(qber: float) -> float:
    """Return the binary entropy of an error rate in bits, taken as 1 above one half."""
    if qber <= 0:
        return 0.0
    if qber >= 0.5:
        return 1.0
    return -qber * math.log2(qber) - (1 - qber) * math.log2(1 - qber)


@dataclass(frozen=True, slots=True)
class Qkd:
    """How pairs are turned into secret key, as a scenario's `qkd` sets it.

    Attributes:
        block_s: The time for which pairs are gathered into one block, in seconds. With None the
            key is asymptotic.
        error_correction_inefficiency: The bits that error correction reveals, as a multiple of
            the Shannon limit.
        eps_sec: The probability with which a block's key may fail to be secret.
        eps_cor: The probability with which the two ends' keys may differ.

    Examples:
        A link gives 100 pairs a second with a QBER of 2% in both bases:

        >>> import swaptree
        >>> round(swaptree.Qkd().key_rate_hz(100, 0.02, 0.02), 1)
        71.7
        >>> swaptree.Qkd(1000, 1.1).key_rate_hz(100, 0.02, 0.02)
        23.955
    """

    block_s: float | None = None
    error_correction_inefficiency: float = 1.0
    eps_sec: float = 1e-10
    eps_cor: float = 1e-10

    def key_rate_hz(self, rate_hz: float, bit_error: float, phase_error: float) -> float:
        """Work out the secret key rate of a stream of pairs.

        Args:
            rate_hz: The pairs a second.
            bit_error: Their mean quantum bit error rate (QBER) in the Z basis.
            phase_error: Their mean QBER in the X basis.

        Returns:
            The secret bits a second, which is 0 if the pairs are too noisy or too few.
        """
        if self.block_s is None or rate_hz * self.block_s > _LARGEST_BLOCK:
            return rate_hz * max(self.secret_fraction(rate_hz, bit_error, phase_error), 0.0)
        if self._asymptotic_fraction(bit_error, phase_error) <= 0:
            return 0.0
        bits = self._block_bits(rate_hz * self.block_s, bit_error, phase_error)
        return max(bits, 0) / self.block_s

    def secret_fraction(self, rate_hz: float, bit_error: float, phase_error: float) -> float:
        """Work out the secret bits that one pair is worth.

        Args:
            rate_hz: The pairs a second, which decide how many a block holds.
            bit_error: Their mean QBER in the Z basis.
            phase_error: Their mean QBER in the X basis.

        Returns:
            The bits for each pair. The value is not clipped at 0, so that a search can tell how
            far some pairs are from giving any key.
        """
        if self.block_s is None:
            return self._asymptotic_fraction(bit_error, phase_error)
        pairs = rate_hz * self.block_s
        if pairs < _SMALLEST_BLOCK:
            return _LEAST_FRACTION
        bits = self._block_bits(pairs, bit_error, phase_error)
        return max(bits / min(pairs, _LARGEST_BLOCK), _LEAST_FRACTION)

    def _asymptotic_fraction(self, bit_error: float, phase_error: float) -> float:
        """Return the bits for each pair of an endless block. The quieter basis gives the key."""
        key_qber, test_qber = sorted((bit_error, phase_error))
        return 1 - entropy(test_qber) - self.error_correction_inefficiency * entropy(key_qber)

    def _block_bits(self, pairs: float, bit_error: float, phase_error: float) -> int:
        """Return the secret bits of one block in the better basis. They may be negative."""
        # A product such as 0.1 * 1e5 must not lose a pair to rounding.
        size = math.floor(min(pairs * (1 + 1e-12), _LARGEST_BLOCK))
        if size < _SMALLEST_BLOCK:
            return 0
        choices = {(bit_error, phase_error), (phase_error, bit_error)}
        return max(self._bits_in_basis(size, key, test) for key, test in choices)

    def _bits_in_basis(self, size: int, key_qber: float, test_qber: float) -> int:
        """Return the secret bits of a block of `size` pairs, if the best number are tested."""
        revealed = self.error_correction_inefficiency * entropy(key_qber)
        confidence = math.log(4 / self.eps_sec)
        overhead = 1 - 2 * math.log2(self.eps_sec) - math.log2(self.eps_cor)

        def kept_beside(tested: float) -> float:
            return (math.sqrt(size) - math.sqrt(tested)) ** 2

        def bits(kept: float, tested: float) -> float:
            variance = (kept + tested) / (kept * tested) * (tested + 1) / tested
            worst_qber = test_qber + math.sqrt(variance * confidence)
            return kept * (1 - entropy(worst_qber) - revealed) - overhead

        def smooth_bits(tested: float) -> float:
            return bits(kept_beside(tested), tested)

        most_tested = size // 4
        peak = round(math.exp(_peak(lambda x: smooth_bits(math.exp(x)), math.log(most_tested))))
        peak = min(peak, most_tested)
        best = math.floor(bits(max(math.floor(kept_beside(peak)), 1), peak))
        if best < -1:
            return best  # There is no key, so the last bit does not count.
        for direction in (-1, 1):
            for distance in range(1, _MOST_NEIGHBOURS):
                tested = peak + direction * distance
                if not 1 <= tested <= most_tested or smooth_bits(tested) < best + 1:
                    break
                best = max(best, math.floor(bits(math.floor(kept_beside(tested)), tested)))
        return best


def _peak(function: Callable[[float], float], high: float) -> float:
    """Return where a function with one peak is greatest between 0 and `high`, by golden section.

    In a tie the search moves up, because a test that is far too small gives nothing at any size.
    """
    low = 0.0
    left = high - _GOLDEN * high
    right = _GOLDEN * high
    at_left = function(left)
    at_right = function(right)
    while high - low > _PEAK_PRECISION:
        if at_left > at_right:
            high = right
            right = left
            at_right = at_left
            left = high - _GOLDEN * (high - low)
            at_left = function(left)
        else:
            low = left
            left = right
            at_left = at_right
            right = low + _GOLDEN * (high - low)
            at_right = function(right)
    return (low + high) / 2
