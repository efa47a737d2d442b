"""Works out which parameters the attributes and columns of other people's files give.

One parameter goes by many names: `Length (km)`, `distance_m` and `FibreLen` are all lengths. An
attribute's name is therefore first folded to lower case without punctuation, and then looked up.
The unit may be in the name, in the value, as in `12 km`, or in a column of its own. A length or a
position with no unit at all is kept under a provisional name, for `missing_units` to settle.

A file repeats the same few names on every row, so whatever depends only on a name is cached.
"""

import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from swaptree._errors import InputError
from swaptree._model.heralds import TRIPS
from swaptree._reading import losses
from swaptree._reading.specs import LinkSpec, NodeSpec
from swaptree._reading.units import PROBABILITIES, narrow, size_of, units_of

Spec = dict[str, Any]

# The provisional names of values whose unit is not known yet.
BARE_LENGTH = "length"
BARE_X = "x"
BARE_Y = "y"

# Two attributes that give the same parameter may differ by this share, which allows for rounding.
_AGREEMENT = 1e-3
# The size of each unit of length, in km.

_UNITS_KM = {
    **dict.fromkeys(("km", "kms", "kilometer", "kilometers", "kilometre", "kilometres"), 1.0),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1e-3),
    **dict.fromkeys(("mi", "mile", "miles"), 1.609344),
    **dict.fromkeys(("ft", "feet"), 0.3048e-3),
    **dict.fromkeys(("kft", "kilofeet"), 0.3048),
}
_UNIT = "|".join(_UNITS_KM)
# The folded names of a length, of one coordinate and of both, each with an optional unit.
_LENGTH = re.compile(
    r"(?:(?:fiber|fibre|link|span|cable|edge|route|optical|total)?(?:length|len|distance|dist))"
    rf"(?:(?:in)?({_UNIT}))?|(?:fiber|fibre)?(km|miles|met(?:er|re)s|kilomet(?:er|re)s)"
)
_AXIS = re.compile(
    rf"(?:pos|position|coord|utm)?([xy]|easting|northing)(?:coord)?(?:(?:in)?({_UNIT}))?"
)
_PAIR = re.compile(rf"(?:pos|position|coords|coordinates)(?:(?:in)?({_UNIT}))?")
# A value that ends in a unit of length, and one that ends in any unit.
_WITH_UNIT = re.compile(rf"(.*[\d.])\s*({_UNIT})", re.IGNORECASE)
_ANY_UNIT = re.compile(r"(.*\d)\s*([A-Za-z%/]+)")
# A title's last word, which may be its unit, and the wavelength at which a loss was measured.
_TITLE = re.compile(r"(.*?)(?:[\s_(\[]+in)?[\s_(\[]+([A-Za-z]+(?:(?:/|[ _]per[ _])[A-Za-z]+)?)\W*")
_WAVELENGTH = re.compile(r"(?i)(?:@|(?<![a-z])at)?[\s_]*1[2-6]\d\d(?:\s*nm)?")
# A title whose unit is in its middle, such as `Loss (dB) A-B`.
_DB_WITHIN = re.compile(r"(?i)(.*?)[(\[](dB(?:/k?m)?)[)\]](.*\w.*)")
# Maps and inventories have these too, for what is shown and for the kind of fibre. They count only
# with a number above 0.
_EVERYDAY_WORDS = ("visibility", "modes", "emitters")
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_ABOVE_ZERO = re.compile(r"[0.,]*[1-9][\d.,]*(?:[eE][-+]?\d+)?\s*%?$")
# Words that suggest a length or a loss, in a title that could not be understood.
_MEASURING = re.compile(
    r"(?i)(?<!wave)length|distance|(?<!g)loss|atten|(?<![a-z])(db|km|kft|miles|len|dist)(?![a-z])"
)
_PERCENT = re.compile(r"(?:in)?(?:percent|pct)$")


@functools.lru_cache(maxsize=4096)
def folded(attribute: str) -> str:
    """Fold a name, so that `Length (km)`, `length_km` and `LengthKm` all become `lengthkm`."""
    return re.sub(r"[\W_]+", "", narrow(attribute).casefold())


def _by_folded_name(record: Any, **aliases: str) -> dict[str, str]:
    """Index a record's parameters by their folded names, and by aliases separated by spaces."""
    index = {folded(parameter): parameter for parameter in record.__optional_keys__}
    for parameter, names in aliases.items():
        index.update(dict.fromkeys(names.split(), parameter))
    return index


_PARAMETERS = {
    "node": _by_folded_name(
        NodeSpec,
        latitude="lat latdeg latitudedeg latitudedegrees",
        longitude="lon lng long londeg longitudedeg longitudedegrees",
        memories="qubits numqubits memosize nummemories",
    ),
    "link": _by_folded_name(
        LinkSpec,
        link_fidelity="fidelity",
        dark_count="darkcountprobability",
        success="probsuccess successprob successprobability",
        attenuation_db_per_km="attenuationdbkm lossdbkm lossdbperkm dbkm dbperkm lineicatt",
    ),
}


@functools.lru_cache(maxsize=1024)
def _meaning(kind: str, attribute: str) -> tuple[tuple[str, ...], float | None]:
    """Return the parameters that an attribute gives, and the size of its unit if it names one.

    `kind` is "node" or "link". A position gives two parameters, and an unknown attribute none.
    """
    word = folded(attribute)
    if kind == "link" and (match := _LENGTH.fullmatch(word)):
        unit = match[1] or match[2]
        if unit:
            return ("length_km",), _UNITS_KM[unit]
        return (BARE_LENGTH,), None
    if kind == "node" and (match := _AXIS.fullmatch(word)):
        axis = {"easting": BARE_X, "northing": BARE_Y}.get(match[1], match[1])
        if match[2]:
            return (f"{axis}_km",), _UNITS_KM[match[2]]
        return (axis,), None
    if kind == "node" and (match := _PAIR.fullmatch(word)):
        if match[1]:
            return ("x_km", "y_km"), _UNITS_KM[match[1]]
        return (BARE_X, BARE_Y), None
    if "%" in narrow(attribute) or _PERCENT.search(word):
        parameter = _PARAMETERS[kind].get(_PERCENT.sub("", word).removesuffix("in"), "")
        if parameter.endswith(PROBABILITIES):
            return (parameter,), 0.01
        return (), None
    if kind == "link" and word in ("conin", "conout"):  # These are GNPy's connector losses.
        return ("loss_db",), None
    if word in _PARAMETERS[kind]:
        return (_PARAMETERS[kind][word],), None
    return _meaning_with_unit(kind, attribute)


def _meaning_with_unit(kind: str, attribute: str) -> tuple[tuple[str, ...], float | None]:
    """Read an attribute's name as a title and then a unit, as in `T2 (ms)`."""
    attribute = re.sub(r"(?i)\bd b\b", "dB", attribute[:200])
    if kind == "link" and (match := _DB_WITHIN.fullmatch(narrow(attribute[:200]))):
        attribute = f"{match[1]} {match[3]} ({match[2]})"
    title = _TITLE.fullmatch(_WAVELENGTH.sub("", narrow(attribute[:200])).strip())
    if title:
        unit = re.sub("[ _]per[ _]", "/", title[2])
        for parameter in _parameters_titled(kind, title[1]):
            size = size_of(unit, parameter)
            if size:
                return (parameter,), float(size)
    return (), None


@functools.lru_cache(maxsize=1024)
def _parameters_titled(kind: str, title: str) -> tuple[str, ...]:
    """Return the parameters that a title with no unit, such as `T2` or `Loss`, may mean."""
    word = folded(_WAVELENGTH.sub("", title[:200]))
    if kind == "link" and losses.part_and_direction(word) is not None:
        return losses.PARAMETERS
    known = _PARAMETERS[kind].values()
    return tuple({parameter for parameter in known if folded(units_of(parameter)[0]) == word})


@functools.lru_cache(maxsize=1024)
def _loss_name(parameter: str, attribute: str) -> str:
    """Return the name to keep a loss under, which also says which part and direction it is of."""
    word = folded(_WAVELENGTH.sub("", attribute[:200]))
    word = re.sub(r"(?:in)?db(?:(?:per)?k?m)?", "", word, count=1)
    # A reader tells columns of the same title apart by adding a space for each earlier one.
    repeats = len(attribute) - len(attribute.rstrip())
    return losses.provisional_name(parameter, word, repeats)


def parameters_in(
    kind: str,
    attributes: Mapping[Any, Any],
    number: Callable[[str], float],
    unused: dict[str, None],
) -> Spec:
    """Return the parameters that a node's or a link's attributes give, in a scenario's units.

    The parts and directions of a loss keep their provisional names, for `losses.combine`.

    Args:
        kind: "node" or "link".
        attributes: The attributes as the file has them.
        number: Parses a number that is given as text.
        unused: An ordered set, to which the names of the attributes that gave nothing are added.

    Raises:
        InputError: If a value is not a number, or if two attributes disagree.
    """
    row = _Row(kind, number)
    for attribute, value in attributes.items():
        if value is None or (isinstance(value, str) and not value.strip()):
            continue
        row.add(str(attribute), value)
    row.finish()
    unused.update(dict.fromkeys(row.unused))
    return row.parameters


class _Row:
    """Collects the parameters of one node or link, one attribute at a time."""

    __slots__ = ("_kind", "_number", "_origins", "parameters", "unused")

    def __init__(self, kind: str, number: Callable[[str], float]) -> None:
        self._kind = kind  # Either "node" or "link".
        self._number = number  # Parses a number that is given as text.
        self._origins: dict[str, str] = {}  # The attribute that gave each parameter.
        self.parameters: Spec = {}  # The values so far, by the names of their parameters.
        self.unused: dict[str, Any] = {}  # The attributes that gave nothing, with their values.

    def add(self, attribute: str, value: Any) -> None:
        """Take the parameters that one attribute gives, or else note it as unused."""
        names, unit = _meaning(self._kind, attribute)
        with_unit = None
        if isinstance(value, str):
            value = narrow(value).strip()
            if not value[-1].isdigit():
                with_unit = _ANY_UNIT.fullmatch(value[:100])
        if with_unit and not names:
            candidates = _parameters_titled(self._kind, attribute)
            names = tuple(name for name in candidates if size_of(with_unit[2], name))

        if not names or (names[0] in _EVERYDAY_WORDS and not _ABOVE_ZERO.match(str(value)[:100])):
            self.unused[attribute] = value
        elif names in (("link_type",), ("passive",)):
            self._add_word(names[0], attribute, value)
        else:
            self._add_numbers(names, unit, attribute, value, with_unit)

    def _add_word(self, name: str, attribute: str, value: Any) -> None:
        """Take `link_type` or `passive`, but only if the value is one that swaptree knows.

        The Topology Zoo's `LinkType`, for example, is a kind of cable.
        """
        word = str(value).casefold()
        if name == "link_type" and word in TRIPS:
            self.parameters[name] = word
        elif name == "passive" and word.removesuffix(".0") in _TRUTHS:
            self.parameters[name] = _TRUTHS[word.removesuffix(".0")]
        else:
            self.unused[attribute] = value

    def _add_numbers(
        self,
        names: tuple[str, ...],
        unit: float | None,
        attribute: str,
        value: Any,
        with_unit: re.Match[str] | None,
    ) -> None:
        """Convert a value to the unit of its one or two parameters, and store it.

        `unit` is the size of the unit in the attribute's name. `with_unit` splits the value into a
        number and a unit of its own, if it has one.
        """
        try:
            if names[0] in (BARE_LENGTH, "length_km") and isinstance(value, str):
                value, unit = _split_length(value, unit)
                if unit:
                    names = ("length_km",)
            elif with_unit and (size := size_of(with_unit[2], names[0])):
                if unit not in (None, float(size)):
                    raise ValueError(f"{value!r} is in another unit than the name says")
                value = with_unit[1]
                unit = float(size)
            if len(names) == 2:
                amounts = [_amount(part, self._number, unit or 1.0) for part in _pair(value)]
            else:
                amounts = [_amount(value, self._number, unit or 1.0)]
        except ValueError as error:
            if names[0] in losses.PARAMETERS and losses.is_part(_loss_name(names[0], attribute)):
                self.unused[attribute] = value  # The total may make this part needless.
                return
            raise InputError(f"{attribute.strip()}: {error}") from None

        for name, amount in zip(names, amounts, strict=True):
            if name in losses.PARAMETERS:
                name = _loss_name(name, attribute)
            if name in self.parameters and _WAVELENGTH.search(attribute + self._origins[name]):
                # Of losses at several wavelengths, that of the telecom C band counts.
                if "1550" not in attribute:
                    self.unused[attribute] = value
                    continue
                self._discard(name)
            stored = self.parameters.setdefault(name, amount)
            if abs(stored - amount) > _AGREEMENT * abs(amount):
                earlier = self._origins[name]
                raise InputError(f"{earlier!r} and {attribute.strip()!r} disagree; keep one")
            self._origins[name] = attribute

    def finish(self) -> None:
        """Settle what depends on several attributes together."""
        # A loss per km at 1550 nm is better than a whole loss at some other wavelength.
        if "1550" in self._origins.get(losses.PER_KM, ""):
            whole = self._origins.get(losses.WHOLE, "")
            if "1550" not in whole and _WAVELENGTH.search(whole):
                self._discard(losses.WHOLE)
        if BARE_LENGTH in self.parameters:
            self._apply_unit_column()
        for bare in (BARE_LENGTH, BARE_X, BARE_Y):
            if bare in self.parameters and f"{bare}_km" in self.parameters:
                self._discard(bare)

    def _apply_unit_column(self) -> None:
        """Convert a length that has no unit, if an attribute named `unit` gives one."""
        for attribute in list(self.unused):
            if folded(attribute) not in ("unit", "units"):
                continue
            written = self.unused.pop(attribute)
            unit_km = _UNITS_KM.get(folded(str(written)))
            if unit_km is None:
                raise InputError(f"{attribute}: must be km, m, mi or ft, not {written!r}")
            length = self.parameters.pop(BARE_LENGTH, 0.0)
            self.parameters.setdefault("length_km", length * unit_km)

    def _discard(self, name: str) -> None:
        """Drop a parameter in favour of a better one, and note its attribute as unused."""
        self.unused[self._origins[name]] = self.parameters.pop(name)


def may_measure(attribute: str) -> bool:
    """Say whether an attribute that gave nothing seems to be about a length or a loss."""
    title = narrow(attribute[:200])
    parameters, _ = _meaning("link", title)
    if parameters:
        return False  # It was understood, and another attribute was preferred to it.
    return bool(_MEASURING.search(title)) and "page" not in title


def _split_length(text: str, named_unit: float | None) -> tuple[str, float | None]:
    """Split a length such as `12 km` into its number and the size of its unit, in km.

    A length that has no unit of its own has `named_unit`, which comes from the attribute's name.
    """
    if not text[-1].isalpha():
        return text, named_unit
    match = _WITH_UNIT.fullmatch(text[:100])
    if not match:
        return text, named_unit
    own_unit = _UNITS_KM[match[2].casefold()]
    if named_unit not in (None, own_unit):
        raise ValueError(f"{text!r} is in another unit than the name says")
    return match[1], own_unit


def _pair(value: Any) -> list[Any]:
    """Split a position into its two coordinates. It may be text, a mapping or a sequence."""
    parts = []
    if isinstance(value, str):
        parts = re.split(r"[\s,;]+", value.strip("()[]! "))
    elif isinstance(value, Mapping):
        parts = [value[axis] for axis in "xy" if axis in value]
    elif hasattr(value, "__iter__"):
        parts = list(value)
    if len(parts) != 2:
        raise ValueError(f"must be two numbers, not {repr(value)[:60]}")
    return parts


def _amount(value: Any, number: Callable[[str], float], unit: float) -> float:
    """Return a value as a finite number, multiplied by the size of its unit."""
    try:
        if isinstance(value, bool):
            raise TypeError
        amount = number(value) if isinstance(value, str) else float(value)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"must be a number, not {repr(value)[:60]}") from None
    if not math.isfinite(amount):
        raise ValueError(f"must be a finite number, not {repr(value)[:60]}")
    if unit in (1e-12, 1e-9, 1e-6, 1e-3, 0.01):
        return amount / round(1 / unit)  # Dividing keeps 18200 m exactly equal to 18.2 km.
    return amount * unit
