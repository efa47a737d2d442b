"""Values with a unit, such as `50 us`, in the unit that their key names."""

import functools
import math
import re
from decimal import Decimal

from swaptree._model.keys import KEYS

PROBABILITIES = (
    *("success", "fidelity", "factor", "bright_states"),
    *(key.name for key in KEYS.values() if key.kind in ("share", "ends")),
)
_DEGREE = repr(math.pi / 180)

# By the end of a key. The first that fits counts, so the longer endings come first.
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
# Not all of NFKC, which would make 102 of ten squared.
_PLAIN = {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)} | {
    **dict.fromkeys((0xA0, 0x2009, 0x202F, 0x3000), " "),
    **dict.fromkeys((0xB5, 0x3BC), "u"),
    0xB0: "deg",
    0x2212: "-",
    0x339E: "km",
}


def narrow(text: str) -> str:
    """Full-width characters, wide spaces and the signs for micro and degrees as ASCII."""
    return text if text.isascii() else text.translate(_PLAIN)


@functools.lru_cache(maxsize=256)
def units_of(key: str) -> tuple[str, dict[str, str]]:
    """A key without its unit, and the size of each unit that it may be given in."""
    for endings, units in _UNITS.items():
        if key.endswith(endings):
            return key if endings is PROBABILITIES else key.removesuffix(endings[0]), units
    return key, {}


def size_of(unit: str, key: str) -> str | None:
    """Case is forgiven, as in `KM` or `db`, except where m and M could be milli and mega."""
    units = units_of(key)[1]
    if unit in units or (unit[:1] in "mM" and key.endswith("_hz")):
        return units.get(unit)
    return next((size for name, size in units.items() if name.lower() == unit.lower()), None)


def parse_quantity(text: str, key: str) -> float | str:
    """The amount in the key's own unit, or the text if it has no unit that could be meant."""
    text, units = narrow(text).strip(), units_of(key)[1]
    if not units or len(text) > 100 or not (match := _QUANTITY.fullmatch(text)):
        return text
    if (size := size_of(match[2], key)) is None:
        raise ValueError(f"must be a number, alone or in {', '.join(units)}")
    return float(Decimal(match[1]) * Decimal(size))
