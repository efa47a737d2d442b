"""Parsing YAML and JSON, with every number and word kept as the text that was written.

The schema decides what is a number, so that nodes named No, null or 007 keep their names.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from swaptree._errors import InputError
from swaptree._reading.size_limits import MAX_NESTING, check_limit, check_size

_MAX_REPEATED = 2_000_000  # Values that aliases may add to a document.
_MAX_PARTS = 8_000_000  # Commas, lines and brackets: 16 for each link that a file may have.


def parse_document(text: str) -> Any:
    """Dictionaries, lists and strings from YAML or JSON text. Raises InputError with the line."""
    _check_counts(text)
    problem = None
    if text.lstrip()[:1] in ("{", "["):
        try:
            return json.loads(
                text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_object
            )
        except RecursionError:
            raise InputError(f"it is nested more than {MAX_NESTING} deep") from None
        except json.JSONDecodeError as error:  # It may yet be YAML in flow style.
            problem = _not_json(error)
            if len(text) > 2**20:
                raise problem from None
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    try:
        try:
            return _compose(YAML(typ="safe").parse(text))
        except YAMLError as error:
            # The fast parser follows YAML 1.1, which has no colon in a word between brackets.
            if "':'" not in str(error):
                raise
            return _compose(YAML(typ="safe", pure=True).parse(text))
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        where = f"line {mark.line + 1}: " if mark else ""
        raise problem or InputError(f"{where}this is not valid YAML: {cause}") from None


def json_fault(text: str) -> InputError | None:
    """What keeps this text from being JSON."""
    try:
        json.loads(text, parse_int=str)
    except json.JSONDecodeError as error:
        return _not_json(error)
    except RecursionError:
        pass
    return None


def _not_json(error: json.JSONDecodeError) -> InputError:
    rest = error.doc[error.pos :].lstrip()
    cause = error.msg.removesuffix(" starting at").removesuffix(" at")
    if not rest:
        cause = "the file ends too early"
    elif rest.startswith(("//", "/*")):
        cause = "it may have no comments"
    return InputError(f"line {error.lineno}: this is not valid JSON: {cause}")


def _check_counts(text: str) -> None:
    """Refuse what is too large from a count of its keys, which costs far less than parsing it."""
    if len(text) < 2**19:
        return
    check_limit(max(map(text.count, ",\n")), _MAX_PARTS, "values")
    check_limit(text.count("{") + text.count("["), _MAX_PARTS // 4, "lists and mappings")

    def count(keys: str) -> int:
        return sum(1 for _ in re.finditer(rf'[\s{{,"](?:{keys})"? *:', text))

    links = count("a|target|stack1")
    check_size(links=links)
    # Links and demands may have an id or a name too.
    others = links + text.count("destination") + text.count("BSMNode")
    check_size(nodes=max(count("name"), count("id")) - others)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the key {key!r} is given twice")
            seen.add(key)
    return found


def _compose(stream: Iterable[Any]) -> Any:
    events: Iterator[Any] = iter(stream)
    anchors: dict[str, tuple[Any, int]] = {}
    values = repeated = 0

    def fail(event: Any, cause: str) -> InputError:
        return InputError(f"line {event.start_mark.line + 1}: {cause}")

    def until(end: str) -> Iterator[Any]:
        while type(event := next(events)).__name__ != end:
            yield event

    def mapping(depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in until("MappingEndEvent"):
            key, item = value(event, depth), value(next(events), depth)
            if not isinstance(key, str):
                raise fail(event, "a key must be a word")
            if key in own:
                raise fail(event, f"the key {key!r} is given twice")
            if key != "<<":
                own[key] = item
                continue
            for source in reversed(item if isinstance(item, list) else [item]):
                if not isinstance(source, dict):
                    raise fail(event, "<< can only merge keys and values")
                merged |= source
        return merged | own if merged else own

    def value(event: Any, depth: int) -> Any:
        nonlocal values, repeated
        kind, before = type(event).__name__, values
        if kind == "AliasEvent":
            if event.anchor not in anchors:
                raise fail(event, f"*{event.anchor} refers to no finished anchor")
            found, size = anchors[event.anchor]
            values, repeated = values + size, repeated + size
            if repeated > _MAX_REPEATED:
                raise fail(event, f"aliases expand to more than {_MAX_REPEATED:,} values")
            return found
        values += 1
        if kind == "ScalarEvent":
            found = event.value
        elif depth >= MAX_NESTING:
            raise fail(event, f"it is nested more than {MAX_NESTING} deep")
        elif kind == "SequenceStartEvent":
            found = [value(item, depth + 1) for item in until("SequenceEndEvent")]
        else:
            found = mapping(depth + 1)
        if event.anchor:
            anchors[event.anchor] = (found, values - before)
        return found

    documents = []
    for event in events:
        if type(event).__name__ == "DocumentStartEvent":
            if (document := value(next(events), 0)) != "":
                documents.append(document)
            if len(documents) > 1:
                raise fail(event, "a file may hold only one document")
    return documents[0] if documents else None
