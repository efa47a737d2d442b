"""Taking text that no reader knows for a scenario, or else saying what kind of file it is."""

import difflib
import re
from collections.abc import Mapping
from typing import Any

from swaptree._errors import InputError
from swaptree._reading.documents import json_fault, parse_document
from swaptree._reading.specs import HardwareSpec
from swaptree._reading.validation import validated
from swaptree._scenario import schema

NOTHING = (None, "", "~", "null")
_NAMING_KEYS = frozenset(
    ("name", "a", "b", "source", "destination", "id", "node")  # Their values may be any word.
) | {"fail_node", "restore_node", "remove_demand"}
_KEYS = sorted(schema.ScenarioSpec.__optional_keys__)
_TELLING = {"network", "links", "hardware", "demands", "trees"}  # Few other files have these.
_UNKNOWN = "neither a scenario nor a network in a format that `swaptree plugins` lists"


def scenario_in(text: str, suffix: str) -> dict[str, Any]:
    if root := re.match(r"\s*(?:<[?!][^>]*>\s*)*+<([A-Za-z][\w:.-]{0,60})", text[:65536]):
        raise InputError(f"this is XML that starts with <{root[1]}>, which is {_UNKNOWN}")
    if suffix == ".json" and not re.match(r"\s*(#|-|\w+ *:)", text):
        return _from_json(text)
    try:
        document = parse_document(text)
    except InputError:
        starts = rf"""\A\s*[{{\[]|^["']?({"|".join(_KEYS)})["']? *:"""
        if suffix in (".yaml", ".yml", ".json") or re.search(starts, text, re.MULTILINE):
            raise
        document = None
    return _outlined(document)


def _from_json(text: str) -> dict[str, Any]:
    """YAML forgives a comma too many. Where it makes something else of a fault, that is named."""
    try:
        document = _outlined(parse_document(text))
        if len(text) < 2**20 and json_fault(text):
            validated(schema.ScenarioSpec, without_blanks(document))
    except InputError as error:
        raise (len(text) < 2**20 and json_fault(text)) or error from None
    return document


def _outlined(document: Any) -> dict[str, Any]:
    if not isinstance(document, dict):
        raise InputError(f"this is {_UNKNOWN}")
    document.pop("$schema", None)
    if {"scenario", "algorithms"} <= document.keys():
        raise InputError("this is a sweep file, not a scenario: give it to `swaptree sweep`")
    strangers = [key for key in document if key not in _KEYS]
    known = [*_KEYS, *HardwareSpec.__optional_keys__, *schema.LimitsSpec.__optional_keys__]
    misspelt = any(difflib.get_close_matches(key[:80], known, 1, 0.8) for key in strangers[:20])
    if strangers and not misspelt and _TELLING.isdisjoint(document):
        keys = ", ".join(repr(key[:40]) for key in strangers[:5])
        raise InputError(f"this is {_UNKNOWN}; it has {keys}, and no `network` or `links`")
    return document


def without_blanks(value: Any, depth: int = 0) -> Any:
    """A key with no value counts as not given. A bare generator has its defaults."""
    if depth > 4 or isinstance(value, str):
        return value
    if isinstance(value, list | tuple):
        return [without_blanks(item, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    kept = {}
    for key, item in value.items():
        if key in _NAMING_KEYS or not (isinstance(item, str | None) and item in NOTHING):
            kept[key] = without_blanks(item, depth + 1)
        elif key in ("waxman", "chain", "grid"):
            kept[key] = {}
        elif str(key)[:1].isdecimal():  # Between braces, 4,5 is a 4 and then a key 5.
            raise InputError(f"{str(key)[:40]!r} stands alone after a comma; write 4,5 as 4.5")
    return kept
