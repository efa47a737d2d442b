"""Values with a unit, such as `50 us`, in the unit that their key names."""

import re
import unicodedata
from decimal import Decimal

PROBABILITIES = ("success", "fidelity", "swap_depolarizing", "bright_state", "factor")

# By the end of a key. The first that fits counts, so the longer endings come first.
_UNITS: dict[tuple[str, ...], dict[str, str]] = {
    ("_db_per_km",): {"dB/km": "1", "dB/m": "1e3"},
    ("_km_s",): {"km/s": "1", "m/s": "1e-3"},
    ("_km",): {"km": "1", "m": "1e-3", "mi": "1.609344", "ft": "0.3048e-3"},
    ("_hz",): {"Hz": "1", "mHz": "1e-3", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9", "/s": "1"},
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
    PROBABILITIES: {"%": "0.01"},
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?) *([A-Za-z%/]+)")


def plain(text: str, key: str) -> float | str:
    """The amount in the key's own unit, or the text if it has no unit that could be meant."""
    text = unicodedata.normalize("NFKC", text).strip().replace("\u03bc", "u")
    units = next((units for endings, units in _UNITS.items() if key.endswith(endings)), None)
    if not units or len(text) > 100 or not (match := _QUANTITY.fullmatch(text)):
        return text
    if match[2] not in units:
        raise ValueError(f"must be a number, alone or in {', '.join(units)}")
    return float(Decimal(match[1]) * Decimal(units[match[2]]))
