"""Parses text that no network reader claims as a scenario, or says what else it seems to be.

A user who gives the wrong file is better served by "this is a sweep file" than by an error about
its first unknown key. These checks therefore come before validation against the schema.
"""

import difflib
import re
from collections.abc import Mapping
from typing import Any

from swaptree._errors import InputError
from swaptree._reading.documents import LARGE_JSON, json_error, parse_document
from swaptree._reading.specs import HardwareSpec
from swaptree._reading.validation import validated
from swaptree._scenario import schema

SCENARIO_SUFFIXES = (".yaml", ".yml", ".json")
# The ways to write "no value". The parser keeps every value as text, so YAML's null is a string.
NOTHING = (None, "", "~", "null")

# The values of these keys are names, and a name may be any word, even "null".
_NAMING_KEYS = frozenset(
    (
        "name",
        "a",
        "b",
        "source",
        "destination",
        "id",
        "node",
        "fail_node",
        "restore_node",
        "remove_demand",
    )
)
_SCENARIO_KEYS = sorted(schema.ScenarioSpec.__optional_keys__)
# Few files other than scenarios have one of these keys at their top level.
_DISTINCTIVE_KEYS = {"network", "links", "hardware", "demands", "trees"}
# A scenario has no keys below this depth, so `without_blanks` need not look further.
_MAX_KEY_DEPTH = 4
_UNKNOWN_FORMAT = "neither a scenario nor a network in a format that `swaptree plugins` lists"


def parse_scenario(text: str, suffix: str) -> dict[str, Any]:
    """Return the document in the text of a scenario file, which is not validated yet.

    Raises:
        InputError: If the text has a syntax error, or is some other kind of file.
    """
    xml_root = re.match(r"\s*(?:<[?!][^>]*>\s*)*+<([A-Za-z][\w:.-]{0,60})", text[:65536])
    if xml_root:
        raise InputError(
            f"this is XML that starts with <{xml_root[1]}>, which is {_UNKNOWN_FORMAT}"
        )
    starts_as_yaml = re.match(r"\s*(#|-|\w+ *:)", text)
    if suffix == ".json" and not starts_as_yaml:
        return _parse_json_scenario(text)
    try:
        document = parse_document(text)
    except InputError:
        # A syntax error helps only if the file was meant to be YAML or JSON.
        scenario_start = rf"""\A\s*[{{\[]|^["']?({"|".join(_SCENARIO_KEYS)})["']? *:"""
        if suffix in SCENARIO_SUFFIXES or re.search(scenario_start, text, re.MULTILINE):
            raise
        document = None
    return _as_scenario(document)


def _parse_json_scenario(text: str) -> dict[str, Any]:
    """Parse a scenario that was meant to be JSON, forgiving what YAML forgives.

    Broken JSON is often valid YAML. A trailing comma is harmless, but other slips give a document
    that makes no sense. The JSON syntax error then says more than the schema's complaint would.
    """
    may_be_yaml = len(text) < LARGE_JSON
    try:
        document = _as_scenario(parse_document(text))
        if may_be_yaml and json_error(text):
            validated(schema.ScenarioSpec, without_blanks(document))
    except InputError as error:
        syntax_error = json_error(text) if may_be_yaml else None
        raise syntax_error or error from None
    return document


def _as_scenario(document: Any) -> dict[str, Any]:
    """Return a parsed document, unless its top-level keys show that it is not a scenario."""
    if not isinstance(document, dict):
        raise InputError(f"this is {_UNKNOWN_FORMAT}")
    document.pop("$schema", None)
    if {"scenario", "algorithms"} <= document.keys():
        raise InputError("this is a sweep file, not a scenario: give it to `swaptree sweep`")
    unknown = [key for key in document if key not in _SCENARIO_KEYS]
    known = [*_SCENARIO_KEYS, *HardwareSpec.__optional_keys__, *schema.LimitsSpec.__optional_keys__]
    misspelt = any(
        difflib.get_close_matches(key[:80], known, n=1, cutoff=0.8) for key in unknown[:20]
    )
    if unknown and not misspelt and _DISTINCTIVE_KEYS.isdisjoint(document):
        keys = ", ".join(repr(key[:40]) for key in unknown[:5])
        raise InputError(f"this is {_UNKNOWN_FORMAT}; it has {keys}, and no `network` or `links`")
    return document


def without_blanks(value: Any, depth: int = 0) -> Any:
    """Return a copy of a document without the keys that have no value.

    A generator with no value, as in `chain:`, is kept, and gets its defaults.
    """
    if depth > _MAX_KEY_DEPTH or isinstance(value, str):
        return value
    if isinstance(value, list | tuple):
        return [without_blanks(item, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    kept = {}
    for key, item in value.items():
        is_blank = isinstance(item, str | None) and item in NOTHING
        if key in _NAMING_KEYS or not is_blank:
            kept[key] = without_blanks(item, depth + 1)
        elif key in ("waxman", "chain", "grid"):
            kept[key] = {}
        elif str(key)[:1].isdecimal():
            # Between braces, YAML reads the decimal comma in 4,5 as a 4 and then a key named 5.
            raise InputError(f"{str(key)[:40]!r} stands alone after a comma; write 4,5 as 4.5")
    return kept
