"""Values that carry a unit."""

import pytest

import swaptree
from swaptree._scenario import schema
from swaptree._scenario.validation import validated


@pytest.mark.parametrize(
    ("key", "text", "amount"),
    [
        ("attempt_time_s", "30 µs", 30e-6),
        ("swap_time_s", "\uff11\uff0e\uff15ms", 0.0015),
        ("attenuation_length_km", "21500 m", 21.5),
        ("attenuation_db_per_km", "0.0002 dB/m", 0.2),
        ("light_speed_km_s", "2e8 m/s", 200_000),
        ("dephasing_rate_hz", "2 kHz", 2000),
        ("swap_success", "57%", 0.57),
    ],
)
def test_a_value_is_converted_to_the_unit_of_its_key(key, text, amount):
    assert validated(schema.HardwareSpec, {key: text}) == {key: amount}


def test_a_unit_of_another_dimension_is_refused():
    with pytest.raises(swaptree.InputError, match=r"swap_time_s: .* ms, .*not '3 km'"):
        validated(schema.HardwareSpec, {"swap_time_s": "3 km"})
