"""The types of the values in swaptree's files, and errors that name the key and the cause.

Parsed files hold only text, so each type starts with a validator that converts text to it.
`validated` runs pydantic, and rewords the most telling of its errors for the user.
"""

import functools
import math
import numbers
import typing
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
)
from typing_extensions import is_typeddict

from swaptree._errors import InputError
from swaptree._reading.size_limits import MAX_NAME
from swaptree._reading.spelling import unknown_key
from swaptree._reading.uncertainty import has_uncertainty
from swaptree._reading.units import narrow, parse_quantity


def _number(value: Any) -> float:
    """Convert text or a number, but not a boolean, to a finite float."""
    if not isinstance(value, bool) and isinstance(value, str | numbers.Real):
        try:
            number = float(value)
        except (ValueError, OverflowError):
            pass
        else:
            if math.isfinite(number):
                return number
    if has_uncertainty(value):
        raise ValueError(
            "must be a plain number: only the shared values under a scenario's own hardware can "
            "have an uncertainty"
        )
    raise ValueError("must be a finite number")


def _quantity(value: Any, info: ValidationInfo) -> float:
    """Convert a number that may have a unit to the unit in the name of its field."""
    if isinstance(value, str):
        value = parse_quantity(value, info.field_name or "")
    return _number(value)


def _whole(value: Any) -> int:
    """Convert a value such as `12` or `1e6` to an integer."""
    if isinstance(value, str):
        value = narrow(value)
    number = _number(value)
    if not number.is_integer():
        raise ValueError("must be a whole number")
    if isinstance(value, numbers.Integral) or (isinstance(value, str) and value.isdecimal()):
        return int(value)  # A float would lose the last digits of a large seed.
    return int(number)


def _name(value: Any) -> str:
    """Convert text or a number to a name that can be printed, stored and drawn."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError("must be a name")
    name = str(value)
    if not name.strip() or len(name) > MAX_NAME:
        raise ValueError(f"must be a name of 1 to {MAX_NAME} characters")
    if not name.isprintable() and any(c < " " or "\x7f" <= c <= "\x9f" for c in name):
        raise ValueError("must be a name with no control character")
    if not name.isascii() and any("\ud800" <= c <= "\udfff" or c in "\ufffe\uffff" for c in name):
        raise ValueError("must be a name in valid Unicode")
    return unicodedata.normalize("NFC", name)  # An accent can be typed in two ways.


def number(**bounds: float) -> tuple[Any, ...]:
    """Return the annotations of a float that may have a unit, with bounds such as `ge=0`."""
    return Field(**bounds), BeforeValidator(_quantity)  # type: ignore[call-overload]


def whole(**bounds: float) -> tuple[Any, ...]:
    """Return the annotations of an integer, with bounds such as `ge=0`."""
    return Field(**bounds), BeforeValidator(_whole)  # type: ignore[call-overload]


Name = Annotated[str, BeforeValidator(_name), WithJsonSchema({"type": ["string", "number"]})]
Number = Annotated[float, *number()]
NotNegative = Annotated[float, *number(ge=0, le=1e15)]
Positive = Annotated[float, *number(gt=0, le=1e100)]
Probability = Annotated[float, *number(ge=0, le=1)]
Seed = Annotated[int, *whole(ge=0, lt=2**63)]

# Plain words for pydantic's bounds, and for some of its types of error.
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_CAUSES = {"dict_type": "must be keys and values", "list_type": "must be a list"}
_CAUSES |= dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false")


@functools.cache
def adapter(kind: Any) -> TypeAdapter[Any]:
    """Return pydantic's validator for a type. Building one is slow, so each is built once."""
    return TypeAdapter(kind)


def validated(kind: Any, data: Any, where: str = "") -> Any:
    """Return the data converted to the type `kind`.

    Raises:
        InputError: For the first thing that is wrong. The message starts with the path to it,
            such as `links[3].length_km`, and that path starts with `where`.
    """
    try:
        return adapter(kind).validate_python(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    # A misspelt key also shows as a missing one, and the misspelling says more.
    error = next((e for e in errors[:9] if e["type"] == "extra_forbidden"), errors[0])
    # Steps such as "<word>" are the tags of a union's branches, and are not in the user's file.
    steps = [step for step in error["loc"] if not str(step).startswith("<")]
    if error["type"] == "extra_forbidden":
        key = str(steps.pop())
        cause = unknown_key(key, _keys_at(kind, steps))
    else:
        cause = _cause(error)
    path = where
    for step in steps:
        path += f"[{step}]" if isinstance(step, int) else f".{step}"
    if path:
        raise InputError(f"{path.lstrip('.')}: {cause}")
    raise InputError(cause)


def _cause(error: Mapping[str, Any]) -> str:
    """Say in plain words what one of pydantic's errors found wrong with a value."""
    context = error.get("ctx", {})
    if error["type"] == "missing":
        return "is missing"
    if error["type"] == "too_long":
        return f"may have at most {context['max_length']:,} entries"
    if error["type"] == "too_short":
        return f"needs at least {context['min_length']} entries"
    bound = next((key for key in _BOUNDS if key in context), None)
    if bound:
        cause = f"must be {_BOUNDS[bound]} {context[bound]:g}"
    else:
        message = str(context.get("error") or error["msg"]).replace("Input should", "must")
        cause = _CAUSES.get(error["type"], message)
    given = error["input"]
    if isinstance(given, list):
        return f"{cause}, not a list"
    if isinstance(given, dict):
        return f"{cause}, not keys and values"
    return f"{cause}, not {repr(given)[:60]}"


def _records(kind: Any) -> Iterator[Any]:
    """Yield the `TypedDict` records inside a type, which may wrap them in lists or unions."""
    if is_typeddict(kind):
        yield kind
    for argument in typing.get_args(kind):
        yield from _records(argument)


def _keys_at(kind: Any, steps: list[str | int]) -> list[str]:
    """Return the valid keys of the record that a path of steps leads to."""
    keys = typing.get_type_hints(next(_records(kind)))
    for step in steps:
        if step in keys:
            keys = typing.get_type_hints(next(_records(keys[str(step)])))
    return list(keys)
