"""Parses YAML and JSON, and keeps every number and word as the text that was written.

The schema decides later what is a number, so that nodes named No, null or 007 keep their names.
For YAML, this module builds the document from the parser's events. That also lets it limit the
depth of nesting and the growth through aliases, and name the line of each mistake.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from swaptree._errors import InputError
from swaptree._reading.size_limits import MAX_NESTING, check_limit, check_size

# Broken JSON of more characters than this is not tried as YAML, whose parser is far slower.
LARGE_JSON = 2**20

# The most values that YAML aliases may add to a document. A few lines could otherwise fill memory.
_MAX_REPEATED = 2_000_000
# The most commas, and the most lines: 16 for each link that a file may have.
_MAX_PARTS = 8_000_000
# Text of fewer characters than this is quick to parse, so its size is not estimated first.
_SMALL_TEXT = 2**19


def parse_document(text: str) -> Any:
    """Parse YAML or JSON text, and keep every number and word as a string.

    A reader plugin can use this to get swaptree's limits on size and nesting, and its messages.

    Args:
        text: The text of one YAML or JSON document.

    Returns:
        Nested dictionaries, lists and strings, or None for an empty document. Only in JSON do
        `true`, `false` and `null` become Python's `True`, `False` and `None`.

    Raises:
        InputError: If the text is not valid, repeats a key, or is too large or too deeply nested.
            The message names the line where that is known.

    Examples:
        >>> import swaptree
        >>> swaptree.parse_document("{name: No, memories: 007}")
        {'name': 'No', 'memories': '007'}
    """
    _check_estimated_size(text)
    if not text.lstrip().startswith(("{", "[")):
        return _parse_yaml(text)
    try:
        return json.loads(
            text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_json_object
        )
    except RecursionError:
        raise InputError(f"it is nested more than {MAX_NESTING} deep") from None
    except json.JSONDecodeError as error:
        not_json = _describe_json_error(error)
    if len(text) > LARGE_JSON:
        raise not_json
    return _parse_yaml(text, not_json)  # It may yet be YAML in flow style.


def _parse_yaml(text: str, not_json: InputError | None = None) -> Any:
    """Parse YAML. If its syntax is wrong and `not_json` is given, raise that error instead."""
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    try:
        try:
            return _Composer(YAML(typ="safe").parse(text)).document()
        except YAMLError as error:
            # The fast parser follows YAML 1.1, which has no colon in a word between brackets. Its
            # errors have no codes, so only the message tells that the slow parser may do better.
            if "':'" not in str(error):
                raise
            return _Composer(YAML(typ="safe", pure=True).parse(text)).document()
    except YAMLError as error:
        if not_json:
            raise not_json from None
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        message = f"this is not valid YAML: {cause}"
        mark = getattr(error, "problem_mark", None)
        if mark:
            message = f"line {mark.line + 1}: {message}"
        raise InputError(message) from None


def json_error(text: str) -> InputError | None:
    """Return the error that keeps this text from being JSON, or None if there is none."""
    try:
        json.loads(text, parse_int=str)
    except json.JSONDecodeError as error:
        return _describe_json_error(error)
    except RecursionError:
        pass
    return None


def _describe_json_error(error: json.JSONDecodeError) -> InputError:
    """Word a JSON syntax error for the user, with its line."""
    rest = error.doc[error.pos :].lstrip()
    cause = error.msg.removesuffix(" starting at").removesuffix(" at")
    if not rest:
        cause = "the file ends too early"
    elif rest.startswith(("//", "/*")):
        cause = "it may have no comments"
    return InputError(f"line {error.lineno}: this is not valid JSON: {cause}")


def _check_estimated_size(text: str) -> None:
    """Refuse text that is too large from a count of its keys, which costs far less than parsing."""
    if len(text) < _SMALL_TEXT:
        return
    check_limit(max(text.count(","), text.count("\n")), _MAX_PARTS, "values")
    check_limit(text.count("{") + text.count("["), _MAX_PARTS // 4, "lists and mappings")

    def count(keys: str) -> int:
        return sum(1 for _ in re.finditer(rf'[\s{{,"](?:{keys})"? *:', text))

    # Each link has one of these keys: in a scenario, in node-link JSON, or in a SquidASM file.
    links = count("a|target|stack1")
    check_size(links=links)
    # Links, demands and SeQUeNCe's midpoint stations may have an id or a name too.
    others = links + text.count("destination") + text.count("BSMNode")
    check_size(nodes=max(count("name"), count("id")) - others)


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a dictionary from the members of a JSON object, and refuse a repeated key."""
    members = dict(pairs)
    if len(members) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the key {key!r} is given twice")
            seen.add(key)
    return members


class _Composer:
    """Builds a document from the events of a YAML parser."""

    def __init__(self, events: Iterable[Any]) -> None:
        # The events that are not read yet.
        self._events: Iterator[Any] = iter(events)
        # Each finished anchor's value, and the number of values in it.
        self._anchors: dict[str, tuple[Any, int]] = {}
        # The number of values so far, counted as if every alias were written out.
        self._values = 0
        # How many of those values came from aliases.
        self._repeated = 0

    def document(self) -> Any:
        """Return the one document that is not empty, or None if there is no such document."""
        found = None
        for event in self._events:
            if type(event).__name__ != "DocumentStartEvent":
                continue
            document = self._value(next(self._events), depth=0)
            if document == "":
                continue
            if found is not None:
                raise _error_at(event, "a file may hold only one document")
            found = document
        return found

    def _value(self, event: Any, depth: int) -> Any:
        """Read the value that starts with this event."""
        kind = type(event).__name__
        if kind == "AliasEvent":
            return self._alias(event)
        values_before = self._values
        self._values += 1
        if kind == "ScalarEvent":
            value = event.value
        elif depth >= MAX_NESTING:
            raise _error_at(event, f"it is nested more than {MAX_NESTING} deep")
        elif kind == "SequenceStartEvent":
            value = [self._value(item, depth + 1) for item in self._until("SequenceEndEvent")]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - values_before)
        return value

    def _alias(self, event: Any) -> Any:
        """Return the value that an alias refers to, and count its size against the limit."""
        if event.anchor not in self._anchors:
            raise _error_at(event, f"*{event.anchor} refers to no finished anchor")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._repeated += size
        if self._repeated > _MAX_REPEATED:
            raise _error_at(event, f"aliases expand to more than {_MAX_REPEATED:,} values")
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        """Read a mapping. Its own keys override those that it merges in with `<<`."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._until("MappingEndEvent"):
            key = self._value(event, depth)
            item = self._value(next(self._events), depth)
            if not isinstance(key, str):
                raise _error_at(event, "a key must be a word")
            if key in own:
                raise _error_at(event, f"the key {key!r} is given twice")
            if key != "<<":
                own[key] = item
                continue
            if not isinstance(item, list):
                item = [item]
            for source in reversed(item):  # In YAML, the first of several sources wins.
                if not isinstance(source, dict):
                    raise _error_at(event, "<< can only merge keys and values")
                merged |= source
        if merged:
            return merged | own
        return own

    def _until(self, end: str) -> Iterator[Any]:
        """Yield events until one of the type named `end` comes, and consume that one too."""
        for event in self._events:
            if type(event).__name__ == end:
                return
            yield event


def _error_at(event: Any, cause: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {cause}")
