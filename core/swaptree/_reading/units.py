"""Converts a value with a unit, such as `50 us`, to the unit in its parameter's name."""

import functools
import math
import re
from decimal import Decimal

from swaptree._model.parameters import PARAMETERS

# The endings of the names of parameters that may be given in per cent.
PROBABILITIES = (
    "success",
    "fidelity",
    "factor",
    "bright_states",
    *(each.name for each in PARAMETERS.values() if each.kind in ("share", "ends")),
)
_DEGREE = repr(math.pi / 180)

# The units for each ending of a parameter's name. The first ending that fits counts, so longer ones
# come first. The sizes are text, so that decimal arithmetic makes `50 us` exactly equal to 50e-6.
_UNITS: dict[tuple[str, ...], dict[str, str]] = {
    ("_db_per_km",): {"dB/km": "1", "dB/m": "1e3"},
    ("_km_s",): {"km/s": "1", "m/s": "1e-3"},
    ("_km",): {"km": "1", "m": "1e-3", "mi": "1.609344", "ft": "0.3048e-3"},
    ("_hz",): {
        "Hz": "1",
        "mHz": "1e-3",
        "kHz": "1e3",
        "MHz": "1e6",
        "GHz": "1e9",
        "/s": "1",
        "cps": "1",
    },
    ("_s",): {
        "s": "1",
        "ms": "1e-3",
        "us": "1e-6",
        "ns": "1e-9",
        "ps": "1e-12",
        "min": "60",
        "h": "3600",
    },
    ("_db",): {"dB": "1"},
    ("_rad",): {"rad": "1", "mrad": "1e-3", "deg": _DEGREE},
    PROBABILITIES: {"%": "0.01"},
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?) *([A-Za-z%/]+)")
# This is only a part of Unicode's NFKC normalisation, which would turn ten squared into 102.
_PLAIN = {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)} | {
    **dict.fromkeys((0xA0, 0x2009, 0x202F, 0x3000), " "),
    **dict.fromkeys((0xB5, 0x3BC), "u"),
    0xB0: "deg",
    0x2212: "-",
    0x339E: "km",
}


def narrow(text: str) -> str:
    """Replace full-width characters, wide spaces and the signs for micro and degrees by ASCII."""
    if text.isascii():
        return text
    return text.translate(_PLAIN)


@functools.lru_cache(maxsize=256)
def units_of(parameter: str) -> tuple[str, dict[str, str]]:
    """Return a parameter's name without its unit, and the size of each unit that it accepts."""
    for endings, units in _UNITS.items():
        if not parameter.endswith(endings):
            continue
        if endings is PROBABILITIES:
            return parameter, units
        return parameter.removesuffix(endings[0]), units
    return parameter, {}


def size_of(unit: str, parameter: str) -> str | None:
    """Return the size of a unit in the parameter's own unit, or None if it does not apply.

    Case is forgiven, as in `KM` or `db`, except where m and M could be milli and mega.
    """
    _, units = units_of(parameter)
    if unit in units or (unit[:1] in "mM" and parameter.endswith("_hz")):
        return units.get(unit)
    return next((size for name, size in units.items() if name.lower() == unit.lower()), None)


def parse_quantity(text: str, parameter: str) -> float | str:
    """Return an amount in the parameter's own unit, or the text if it is no number with a unit.

    Raises:
        ValueError: If the unit is not one that the parameter accepts.
    """
    text = narrow(text).strip()
    _, units = units_of(parameter)
    if not units or len(text) > 100:
        return text
    quantity = _QUANTITY.fullmatch(text)
    if not quantity:
        return text
    size = size_of(quantity[2], parameter)
    if size is None:
        raise ValueError(f"must be a number, alone or in {', '.join(units)}")
    return float(Decimal(quantity[1]) * Decimal(size))
