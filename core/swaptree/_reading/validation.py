"""The kinds of value in swaptree's files, and errors that name the key and the cause."""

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
from swaptree._reading.units import narrow, parse_quantity


def _number(value: Any) -> float:
    if not isinstance(value, bool) and isinstance(value, str | numbers.Real):
        try:
            number = float(value)
        except (ValueError, OverflowError):
            pass
        else:
            if math.isfinite(number):
                return number
    raise ValueError("must be a finite number")


def _quantity(value: Any, info: ValidationInfo) -> float:
    return _number(
        parse_quantity(value, info.field_name or "") if isinstance(value, str) else value
    )


def _whole(value: Any) -> int:
    value = narrow(value) if isinstance(value, str) else value
    number = _number(value)
    if not number.is_integer():
        raise ValueError("must be a whole number")
    exact = isinstance(value, numbers.Integral) or (isinstance(value, str) and value.isdecimal())
    return int(value if exact else number)


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError("must be a name")
    name = str(value)
    if not name.strip() or len(name) > MAX_NAME:
        raise ValueError(f"must be a name of 1 to {MAX_NAME} characters")
    if not name.isprintable() and any(c < " " or "\x7f" <= c <= "\x9f" for c in name):
        raise ValueError("must be a name with no control character")
    if not name.isascii() and any("\ud800" <= c <= "\udfff" or c in "\ufffe\uffff" for c in name):
        raise ValueError("must be a name in valid Unicode")  # It could not be stored or drawn.
    return unicodedata.normalize("NFC", name)  # An accent can be typed in two ways.


def number(**bounds: float) -> tuple[Any, ...]:
    return Field(**bounds), BeforeValidator(_quantity)  # type: ignore[call-overload]


def whole(**bounds: float) -> tuple[Any, ...]:
    return Field(**bounds), BeforeValidator(_whole)  # type: ignore[call-overload]


Name = Annotated[str, BeforeValidator(_name), WithJsonSchema({"type": ["string", "number"]})]
Number = Annotated[float, *number()]
NotNegative = Annotated[float, *number(ge=0, le=1e15)]
Positive = Annotated[float, *number(gt=0, le=1e100)]
Probability = Annotated[float, *number(ge=0, le=1)]
Seed = Annotated[int, *whole(ge=0, lt=2**63)]

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_CAUSES = {"dict_type": "must be keys and values", "list_type": "must be a list"}
_CAUSES |= dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false")


@functools.cache
def adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def validated(kind: Any, data: Any, where: str = "") -> Any:
    """`data` as a `kind`. Raises InputError for the first thing wrong with it."""
    try:
        return adapter(kind).validate_python(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    # A misspelt key also shows as a missing one, and the misspelling says more.
    error = next((e for e in errors[:9] if e["type"] == "extra_forbidden"), errors[0])
    steps = [step for step in error["loc"] if not str(step).startswith("<")]
    if error["type"] == "extra_forbidden":
        cause = unknown_key(str(steps.pop()), _keys_at(kind, steps))
    else:
        cause = _cause(error)
    key = where + "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)
    raise InputError(f"{key.lstrip('.')}: {cause}" if key else cause)


def _cause(error: Mapping[str, Any]) -> str:
    context = error.get("ctx", {})
    if error["type"] == "missing":
        return "is missing"
    if error["type"] == "too_long":
        return f"may have at most {context['max_length']:,} entries"
    if error["type"] == "too_short":
        return f"needs at least {context['min_length']} entries"
    if bound := next((key for key in _BOUNDS if key in context), None):
        cause = f"must be {_BOUNDS[bound]} {context[bound]:g}"
    else:
        message = str(context.get("error") or error["msg"]).replace("Input should", "must")
        cause = _CAUSES.get(error["type"], message)
    given = error["input"]
    if isinstance(given, dict | list):
        return f"{cause}, not {'a list' if isinstance(given, list) else 'keys and values'}"
    return f"{cause}, not {repr(given)[:60]}"


def _records(kind: Any) -> Iterator[Any]:
    if is_typeddict(kind):
        yield kind
    for argument in typing.get_args(kind):
        yield from _records(argument)


def _keys_at(kind: Any, steps: list[str | int]) -> list[str]:
    keys = typing.get_type_hints(next(_records(kind)))
    for step in steps:
        if step in keys:
            keys = typing.get_type_hints(next(_records(keys[str(step)])))
    return list(keys)
