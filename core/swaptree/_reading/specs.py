"""The parameters of a node, of a link and of the shared hardware, as records that pydantic checks.

The hardware parameters are generated from the table in `_model/parameters.py`. The string under
any other field becomes its description in the JSON schema.
"""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Required

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, with_config
from typing_extensions import TypedDict

from swaptree._model.heralds import TRIPS
from swaptree._model.parameters import PARAMETERS, PRESETS, Parameter
from swaptree._reading.validation import (
    Name,
    NotNegative,
    Number,
    Positive,
    Probability,
    number,
    whole,
)

# The parser keeps every value as text, so YAML's ways of writing null have to be recognised here.
NULLS = ("null", "Null", "NULL", "~", "")
BLANK = BeforeValidator(lambda value: None if value in NULLS else value)
Cutoff = Annotated[Positive | None, BLANK]
# This decorator makes a `TypedDict` refuse unknown keys.
record = with_config(ConfigDict(extra="forbid", use_attribute_docstrings=True))


def _word_or_more(value: Any) -> str:
    if isinstance(value, dict | list | tuple):
        return "<more>"
    return "<word>"


# Some values may be one word or something larger. `EITHER` picks the branch from the value's shape,
# so that an error speaks only of the form that the user meant.
EITHER = Discriminator(_word_or_more)
WORD = Tag("<word>")
MORE = Tag("<more>")


def _type_of(parameter: Parameter) -> Any:
    """Return the type, with its bounds, that a hardware parameter's value must have."""
    if parameter.kind == "link type":
        return Literal[*TRIPS]
    if parameter.kind == "whole":
        return Annotated[int, *whole(**parameter.bounds)]
    one: Any = Annotated[float, *number(**parameter.bounds)]
    if parameter.kind != "ends":
        return one
    one_for_each_end: Any = Annotated[list[one], Field(min_length=2, max_length=2), MORE]
    return Annotated[Annotated[one, WORD] | one_for_each_end, EITHER]


def _hardware(name: str, *owners: str) -> Any:
    """Make a record of the hardware parameters that belong to "node", "link" or "network"."""
    owned = (parameter for parameter in PARAMETERS.values() if parameter.owner in owners)
    fields = {
        parameter.name: Annotated[_type_of(parameter), Field(description=described(parameter))]
        for parameter in owned
    }
    return TypedDict(name, fields, total=False)  # type: ignore[operator]


def described(parameter: Parameter) -> str:
    """Return a hardware parameter's description for the JSON schema."""
    if parameter.form_of:
        return f"in place of {parameter.form_of}: {parameter.meaning}"
    return parameter.meaning


# A type checker cannot follow records that are made at run time, so it is shown empty ones.
if TYPE_CHECKING:

    class _Node(TypedDict): ...

    class _Link(TypedDict): ...

    class _Shared(TypedDict): ...

else:
    _Node = _hardware("_Node", "node")
    _Link = _hardware("_Link", "link")
    _Shared = _hardware("_Shared", "node", "link", "network")
_Preset: Any = Literal[*PRESETS]
_Bright: Any = _type_of(PARAMETERS["bright_state"])
BrightState: Any = Annotated[_Bright | None, BLANK]


@record
class HardwareSpec(_Shared, total=False):
    preset: _Preset
    """Published hardware to start from. Every other key overrides it."""


@record
class NodeSpec(_Node, total=False):
    name: Required[Name]
    latitude: Annotated[float, *number(ge=-90, le=90)]
    longitude: Annotated[float, *number(ge=-360, le=360)]
    x_km: Number
    y_km: Number
    passive: bool
    """Light passes through it. It runs no agent, and ends no demand."""


@record
class LinkSpec(_Link, total=False):
    a: Required[Name]
    b: Required[Name]
    length_km: NotNegative
    """Default: the distance between the positions of its ends."""
    loss_db: NotNegative
    """The measured loss of the whole link, in place of its attenuation."""
    midpoint_km: NotNegative
    """How far the midpoint is from end a. Default: halfway."""
    midpoint_loss_db: NotNegative
    """The loss of the arm from end a to the midpoint. Default: its share by length."""
    success: Probability
    """The measured chance that one attempt gives a pair, in place of the formula."""
