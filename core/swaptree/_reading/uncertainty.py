"""Reads a value with a standard deviation, such as `62 ± 3 ms` or `0.062(3)`."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from swaptree._errors import InputError
from swaptree._model.parameters import PARAMETERS
from swaptree._reading.units import narrow, parse_quantity, units_of

_DIGITS = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_POWER = r"(?:[eE][-+]?\d{1,3})?"
_UNIT = r"[A-Za-z%/]*"
_SIGN = r"(?:±|\+/?-)"

# 62 ± 3 ms, 62 ms ± 3 ms and 62 ms ± 5%.
_PLUS_MINUS = re.compile(
    rf"(?P<value>{_DIGITS}{_POWER}) *(?P<own_unit>{_UNIT}?) *{_SIGN} *"
    rf"(?P<deviation>{_DIGITS}{_POWER}) *(?P<unit>{_UNIT})"
)
# (62 ± 3) ms and (1.4 ± 0.2)e-5.
_BRACKETED = re.compile(
    rf"\( *(?P<value>{_DIGITS}) *{_SIGN} *(?P<deviation>{_DIGITS}) *\)"
    rf"(?P<power>{_POWER}) *(?P<unit>{_UNIT})"
)
# 0.062(3), where the digits in brackets are in units of the last place, and 12.5(1.2).
_CONCISE = re.compile(
    rf"(?P<value>{_DIGITS})\((?P<deviation>{_DIGITS})\)(?P<power>{_POWER}) *(?P<unit>{_UNIT})"
)
_ANY_UNCERTAINTY = re.compile(rf"{_SIGN}|\d\({_DIGITS}\)")
_MAX_LENGTH = 100


def has_uncertainty(value: Any) -> bool:
    """Return whether a value is text that seems to carry a standard deviation."""
    return isinstance(value, str) and bool(_ANY_UNCERTAINTY.search(narrow(value[:_MAX_LENGTH])))


def separated(hardware: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, float]]:
    """Return a scenario's `hardware` with only the central values, and the standard deviations.

    A deviation is in the unit of its parameter. The central values are not validated yet.

    Raises:
        InputError: If an uncertainty is malformed or negative, or its parameter cannot have one.
    """
    central = dict(hardware)
    deviations = {}
    for name, value in hardware.items():
        if name not in PARAMETERS or not has_uncertainty(value):
            continue
        try:
            central[name], deviation = _parsed(narrow(value).strip(), name)
        except ValueError as error:
            raise InputError(f"hardware.{name}: {error}, not {value[:60]!r}") from None
        if deviation:
            deviations[name] = deviation
    return central, deviations


def _parsed(text: str, name: str) -> tuple[float, float]:
    """Return the central value and the standard deviation, or raise a ValueError with the cause."""
    if PARAMETERS[name].kind in ("whole", "link type"):
        raise ValueError("is not continuous, so it must have no uncertainty")
    value_text, deviation_text = _halves(text[: _MAX_LENGTH + 1], name)
    value = _amount(value_text, name)
    _, units = units_of(name)
    if deviation_text.endswith("%") and "%" not in units:
        deviation = abs(value) * float(deviation_text.removesuffix("%")) / 100
    else:
        deviation = _amount(deviation_text, name)
    if not 0 <= deviation <= 1e100:
        raise ValueError("its uncertainty must be finite and at least 0")
    return value, deviation


def _halves(text: str, name: str) -> tuple[str, str]:
    """Return the value and its deviation, each as a number with its unit."""
    if match := _PLUS_MINUS.fullmatch(text):
        own_unit = match["own_unit"]
        unit = match["unit"]
        _, units = units_of(name)
        is_relative = unit == "%" and "%" not in units
        if not own_unit and not is_relative:
            own_unit = unit
        return match["value"] + own_unit, match["deviation"] + (unit or own_unit)

    match = _BRACKETED.fullmatch(text) or _CONCISE.fullmatch(text)
    if not match:
        raise ValueError("an uncertainty must be written as in 62 ± 3 ms or 0.062(3)")
    deviation = match["deviation"]
    if match.re is _CONCISE and "." not in deviation:
        _, _, decimals = match["value"].partition(".")
        deviation = f"{Decimal(deviation).scaleb(-len(decimals)):f}"
    ending = match["power"] + match["unit"]
    return match["value"] + ending, deviation + ending


def _amount(text: str, name: str) -> float:
    """Return a number that may have a unit, in the unit of its parameter."""
    amount = parse_quantity(text, name)
    try:
        return float(amount)
    except ValueError:
        raise ValueError("must be a number with no unit") from None
