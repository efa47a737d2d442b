"""Makes one loss from the values that a fibre survey gives: parts and totals, in each direction.

A survey may have columns such as `Fibre loss A-B (dB)`, `Splice loss (dB)` and `Total loss (dB)`.
While a row is read, each of these is kept under a provisional name of the form
`PARAMETER|PART|DIRECTION`. `combine` then replaces them by `loss_db` or `attenuation_db_per_km`.
"""

import re
import statistics
from typing import Any

WHOLE = "loss_db"
PER_KM = "attenuation_db_per_km"
PARAMETERS = (WHOLE, PER_KM)
# The provisional name for the loss of splices and connectors, until the fibre's own is known.
JOINTS = "joints_db"

# The words that the folded title of a loss is made of, each under its meaning.
_DIRECTIONS = {
    "there": r"a(?:to)?[bz]|east(?:bound)?|forward|fwd|1(?:to)?2",
    "back": r"[bz](?:to)?a|west(?:bound)?|reverse|rev|backward|bwd|2(?:to)?1",
    "both": r"average|avg|mean|bidirectional|bidir",
}
_PARTS = {
    "fibre": r"fiber|fibre|cable",
    "splices": r"splices?|splicing",
    "connectors": r"connectors?",
    "patches": r"patch(?:es|panels?)?",
}
_WORDS = {
    "total": r"total|overall|endtoend",
    "loss": r"loss(?:es)?|attenuation|atten|att|il",
    "filler": r"measured|optical|insertion|link|span|otdr|coefficient|coeff?",
    **_PARTS,
    **_DIRECTIONS,
}
_WORD = re.compile("|".join(f"(?P<{name}>{words})" for name, words in _WORDS.items()))
_END = "([abz12]|in|out|start|end)"
_CONNECTOR = re.compile(rf"{_END}connector(?:loss)?|connector{_END}(?:loss)?|connectorloss{_END}")


def part_and_direction(title: str) -> tuple[str, str] | None:
    """Return the part and the direction that a folded title, without its unit, names.

    Either may be empty. The result is None if the title is not that of a loss.
    """
    if title in ("conin", "conout"):  # These are GNPy's connectors.
        return title, ""
    connector = _CONNECTOR.fullmatch(title)
    if connector:
        return f"connector {connector[1] or connector[2] or connector[3]}", ""

    words = list(_WORD.finditer(title))
    if "".join(word[0] for word in words) != title:
        return None
    meanings = {word.lastgroup or "" for word in words}
    parts = meanings & _PARTS.keys()
    directions = meanings & _DIRECTIONS.keys()
    if meanings <= {"filler"} or len(parts) > 1 or len(directions) > 1:
        return None
    part = next(iter(parts), "")
    direction = next(iter(directions), "")
    if direction == "both" and part not in ("", "fibre"):
        return None  # A "mean splice loss" is the loss of one splice, not of all of them.
    if not part and "total" in meanings:
        part = "total"
    return part, direction


def provisional_name(parameter: str, title: str, repeats: int) -> str:
    """Return the name to keep a loss under until `combine` is called.

    `repeats` counts the earlier columns with this title. Two columns for connectors are taken to
    be those at the two ends, so they get different names and are added up.
    """
    part, direction = part_and_direction(title) or ("", "")
    if part == "connectors":
        part += str(repeats)
    if part or direction:
        return f"{parameter}|{part}|{direction}"
    return parameter


def is_part(name: str) -> bool:
    """Say whether a provisional name is that of one part of a loss, such as its splices."""
    return bool(re.search(r"\|(?!total)\w+\|", name))


def combine(parameters: dict[str, Any]) -> None:
    """Replace a link's provisional losses by one parameter. A total counts before its parts."""
    amounts = _take_means(parameters)
    if amounts:
        _combine_per_km(parameters, amounts.get(PER_KM, {}))
        _combine_whole(parameters, amounts.get(WHOLE, {}))
    if WHOLE in parameters:
        parameters.pop(PER_KM, None)


def _take_means(parameters: dict[str, Any]) -> dict[str, dict[str, float]]:
    """Remove the provisional losses, and return one amount for each parameter and each part.

    A stated mean counts first, then a value with no direction, and then the mean of the directions.
    Amounts may be negative, because a splice can show a gain when it is measured from one side.
    """
    directions: dict[tuple[str, str], dict[str, float]] = {}
    for name in list(parameters):
        if "|" in name:
            parameter, part, direction = name.split("|")
            directions.setdefault((parameter, part), {})[direction] = parameters.pop(name)
    amounts: dict[str, dict[str, float]] = {}
    for (parameter, part), values in directions.items():
        mean = statistics.fmean(values.values())
        amounts.setdefault(parameter, {})[part] = values.get("both", values.get("", mean))
    return amounts


def _combine_per_km(parameters: dict[str, Any], parts: dict[str, float]) -> None:
    """Set the loss per km to its total, or else to the fibre's own plus that of the other parts."""
    if "total" in parts:
        parameters[PER_KM] = parts["total"]
        return
    for part in ("", "fibre"):
        if part in parts:
            parameters.setdefault(PER_KM, parts.pop(part))
    if PER_KM in parameters:
        parameters[PER_KM] += sum(parts.values())


def _combine_whole(parameters: dict[str, Any], parts: dict[str, float]) -> None:
    """Set the whole loss to its total, or else to the sum of its parts if the fibre is one."""
    if "total" in parts:
        parameters[WHOLE] = parts["total"]
    elif "" in parts:
        parameters.setdefault(WHOLE, parts[""])
    elif parts and WHOLE not in parameters:
        if "fibre" in parts:
            parameters[WHOLE] = sum(parts.values())
        else:
            parameters[JOINTS] = sum(parts.values())
