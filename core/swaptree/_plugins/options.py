"""Checking an algorithm's options against what its plugin declares."""

import math
from collections.abc import Mapping
from typing import Any

from swaptree._errors import InputError, unknown
from swaptree._plugins.hooks import Algorithm, Option


def checked_options(algorithm: Algorithm, given: Mapping[str, object]) -> dict[str, Any]:
    """Return the value of every option, from those that were given and the defaults.

    Text, as from a command line, is converted to the option's type.
    """
    declared = {option.name: option for option in algorithm.options}
    values = {name: option.default for name, option in declared.items()}
    for name, value in given.items():
        if name not in declared:
            raise InputError(f"algorithm {algorithm.name!r}: {unknown('option', name, declared)}")
        try:
            values[name] = _value(declared[name], value)
        except ValueError as error:
            where = f"algorithm {algorithm.name!r}: option {name}"
            raise InputError(f"{where}: {error}, not {value!r}") from None
    return values


def _value(option: Option, given: object) -> bool | int | float | str:
    """Return `given` in the option's type. Raises ValueError with what it must be instead."""
    text = str(given)
    if isinstance(option.default, bool):
        if text.lower() not in ("true", "false"):
            raise ValueError("must be true or false")
        return text.lower() == "true"
    value: int | float | str = text
    if not isinstance(option.default, str):
        value = _number(text, whole=isinstance(option.default, int))
        if option.minimum is not None and value < option.minimum:
            raise ValueError(f"must be at least {option.minimum:g}")
        if option.maximum is not None and value > option.maximum:
            raise ValueError(f"must be at most {option.maximum:g}")
    if option.choices and value not in option.choices:
        raise ValueError(f"must be one of {', '.join(map(str, option.choices))}")
    return value


def _number(text: str, whole: bool) -> int | float:
    """Read a finite number, or a whole one."""
    try:
        if whole:
            return int(text)
        value = float(text)
    except ValueError:
        raise ValueError("must be a whole number" if whole else "must be a number") from None
    if not math.isfinite(value):
        raise ValueError("must be finite")
    return value
