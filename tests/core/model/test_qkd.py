"""Secret key, against the published formula tried for every size of the test."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import swaptree

ONE_SECOND = swaptree.Qkd(block_s=1, error_correction_inefficiency=1.1)


def h(p):
    if p >= 0.5:
        return 1
    return -sum(x * math.log2(x) for x in (p, 1 - p) if x)


def brute_force_bits(size, bit_error, phase_error, qkd):
    best = 0
    for key, test in ((bit_error, phase_error), (phase_error, bit_error)):
        for k in range(1, size // 4 + 1):
            n = math.floor((math.sqrt(size) - math.sqrt(k)) ** 2)
            mu = math.sqrt((n + k) / (n * k) * (k + 1) / k * math.log(4 / qkd.eps_sec))
            bits = n * (1 - h(test + mu) - qkd.error_correction_inefficiency * h(key))
            best = max(best, math.floor(bits - math.log2(2 / (qkd.eps_sec**2 * qkd.eps_cor))))
    return best


@pytest.mark.parametrize(
    ("size", "at_2_percent", "at_5_percent"),
    [
        (10**3, 0, 0),
        (10**4, 596, 0),
        (10**5, 23_955, 9_512),
        (10**6, 395_977, 195_875),
        (10**7, 5_116_732, 2_721_427),
    ],
)
def test_the_table_of_finite_keys(size, at_2_percent, at_5_percent):
    assert ONE_SECOND.key_rate_hz(size, 0.02, 0.02) == at_2_percent
    assert ONE_SECOND.key_rate_hz(size, 0.05, 0.05) == at_5_percent


@given(
    size=st.integers(4, 20_000),
    errors=st.tuples(st.floats(0, 0.06), st.floats(0, 0.06)),
    inefficiency=st.floats(1, 1.3),
    epsilon=st.sampled_from([1e-2, 1e-5, 1e-10]),
)
def test_the_search_finds_the_best_size_of_the_test(size, errors, inefficiency, epsilon):
    qkd = swaptree.Qkd(1, inefficiency, epsilon, epsilon)
    assert qkd.key_rate_hz(size, *errors) == brute_force_bits(size, *errors, qkd)


def test_error_correction_is_paid_in_the_quieter_basis():
    qkd = swaptree.Qkd(error_correction_inefficiency=1.2)
    expected_hz = 10 * (1 - h(0.08) - 1.2 * h(0.01))
    assert qkd.key_rate_hz(10, 0.01, 0.08) == pytest.approx(expected_hz)
    assert qkd.key_rate_hz(10, 0.08, 0.01) == pytest.approx(expected_hz)


@pytest.mark.parametrize("rate_hz", [1e18, 1e300])
def test_a_huge_block_gives_the_asymptotic_key(rate_hz):
    fraction = ONE_SECOND.key_rate_hz(rate_hz, 0.02, 0.03) / rate_hz
    assert fraction == pytest.approx(1 - h(0.03) - 1.1 * h(0.02), rel=1e-3)


def test_with_no_key_the_fraction_still_says_which_way_to_go():
    by_size = [ONE_SECOND.secret_fraction(size, 0.05, 0.05) for size in (3, 300, 3000, 10_000)]
    by_noise = [ONE_SECOND.secret_fraction(10_000, e, e) for e in (0.3, 0.2, 0.1, 0.05)]
    for fractions in (by_size, by_noise):
        assert fractions == sorted(set(fractions))
        assert fractions[-1] < 0
