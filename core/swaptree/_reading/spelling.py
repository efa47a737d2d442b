"""Words the error for an unknown key in a file, with a hint at what was meant.

A parameter that only looks alike may stand for quite different physics, and a user who followed
that hint would get wrong results without an error. Names are therefore compared word by word, and
no hint is given in doubt.
"""

import difflib
import re
from collections.abc import Sequence

from swaptree._model.parameters import PARAMETERS

_UNITS = frozenset(("s", "ms", "us", "ns", "hz", "khz", "km", "m", "db", "per", "rad", "deg"))
# An error lists the valid keys only if there are no more than this.
_MAX_LISTED = 20
# How alike two words must be to pass for a slip, and how alike two whole names, from 0 to 1.
_WORD_SIMILARITY = 0.7
_NAME_SIMILARITY = 0.92
# The parameters that make sense only for one link, and not as shared hardware.
OF_ONE_LINK = ("length_km", "loss_db", "midpoint_km", "midpoint_loss_db", "success")

# The words of data sheets, where they differ from the parameter's name.
_SYNONYMS = {
    "swap_fidelity": "gate_fidelity two_qubit_gate_fidelity bsm_fidelity",
    "swap_time_s": "gate_time",
    "t2_s": "coherence_time dephasing_time",
    "emission_success": "collection_efficiency emission_efficiency emission_probability",
    "detector_efficiency": "detection_efficiency",
    "dark_count_rate_hz": "dcr",
    "dark_count": "dark_count_probability",
    "visibility": "indistinguishability hom_visibility",
    "emitters": "communication_qubits",
    "memories": "qubits",
    "bright_state": "alpha",
    "light_speed_km_s": "speed_of_light",
}


def _words(key: str) -> list[str]:
    """Split a name in snake case or camel case into its words, and leave out its unit."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", key).casefold())
    return words[:1] + [word for word in words[1:] if word not in _UNITS]


def _alike(word: str, other: str, similarity: float = _WORD_SIMILARITY) -> bool:
    """Say whether one word could be a slip of the keyboard for the other."""
    if re.sub(r"\D", "", word) != re.sub(r"\D", "", other):  # T1 is no slip for T2.
        return False
    if ("infid" in word) != ("infid" in other):  # Nor is an infidelity one for a fidelity.
        return False
    if sorted(word) == sorted(other):
        return True
    return difflib.SequenceMatcher(None, word, other).ratio() >= similarity


def _candidates(name: str, valid: Sequence[str]) -> list[str]:
    """Return the key that has this name's words, but for slips, or else those with more words."""
    words = _words(name)
    is_rate = name.casefold().endswith("hz")
    same_words = []
    more_words = []
    for key in valid:
        if is_rate and not key.endswith("_hz"):  # A rate must not be taken for a probability.
            continue
        key_words = _words(key)
        has_all = words and all(any(_alike(word, other) for other in key_words) for word in words)
        nearly_equal = _alike("".join(words), "".join(key_words), _NAME_SIMILARITY)
        if nearly_equal or (has_all and len(key_words) == len(words)):
            same_words.append(key)
        elif has_all:
            more_words.append(key)
    return difflib.get_close_matches(name.casefold(), same_words, n=1, cutoff=0) or more_words


def _hardware_parameter(name: str) -> str | None:
    """Return the hardware parameter that has this name, in swaptree or in data sheets."""
    if name in PARAMETERS:
        return name
    for parameter, synonyms in _SYNONYMS.items():
        if _words(name) in map(_words, synonyms.split()):
            return parameter
    return None


def unknown_key(name: str, valid: Sequence[str]) -> str:
    """Return the message for a key that is not among the `valid` keys of its section."""
    name = name[:80]
    text = f"unknown key {name!r}"
    parameter = _hardware_parameter(name)
    if parameter and parameter in valid:
        return f"{text}; did you mean {parameter!r} ({PARAMETERS[parameter].meaning})?"
    if parameter and not set(valid).isdisjoint(PARAMETERS):
        text += f" here; {parameter!r} is a key of hardware"
        if PARAMETERS[parameter].owner != "network":
            text += f", or of a {PARAMETERS[parameter].owner}"
        return text
    in_shared_hardware = "preset" in valid
    if name in OF_ONE_LINK and in_shared_hardware:
        return f"{text} here; it belongs to one link, under links"
    candidates = _candidates(name, valid)
    if candidates:
        return f"{text}; did you mean {' or '.join(map(repr, candidates[:5]))}?"
    if len(valid) <= _MAX_LISTED:
        return f"{text}; choose from {', '.join(map(repr, valid))}"
    return f"{text}; `swaptree schema` lists the keys, with their meanings"
