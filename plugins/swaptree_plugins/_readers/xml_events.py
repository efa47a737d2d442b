"""Parses XML as a stream of events, with no entities, no fetching and a bounded depth."""

from typing import Any, Protocol

from swaptree import InputError

_MAX_DEPTH = 50


class Handler(Protocol):
    """Receives each opening tag, each piece of text and each closing tag, in order."""

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None: ...

    def text(self, text: str) -> None: ...

    def end(self, tag: str) -> None: ...


def parse(text: str | bytes, root: str, handler: Handler) -> None:
    """Feed a document to a handler. Tags come without their prefix, and errors name the line."""
    from xml.parsers import expat

    parser = expat.ParserCreate()
    depth = 0

    def doctype(_name: Any, _system: Any, _public: Any, has_declarations: int) -> None:
        # Entities can only be declared here, so without them nothing expands or is fetched.
        if has_declarations:
            raise InputError("a DOCTYPE with declarations could expand without bound; remove it")

    def start(tag: str, attributes: dict[str, str]) -> None:
        """Check an opening tag, and pass it on."""
        nonlocal depth
        depth += 1
        tag = tag.rpartition(":")[2]
        if depth == 1 and tag != root:
            raise InputError(f"this is XML, but it starts with <{tag}> and not <{root}>")
        if depth > _MAX_DEPTH:
            raise InputError(f"it is nested more than {_MAX_DEPTH} deep")
        handler.start(tag, attributes, parser.CurrentLineNumber)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        handler.end(tag.rpartition(":")[2])

    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler = start
    parser.CharacterDataHandler = handler.text
    parser.EndElementHandler = end
    # XML allows no blank lines before its declaration. They are skipped, but count in errors.
    body = text.lstrip()
    skipped = 0
    if isinstance(text, str):
        skipped = text.count("\n", 0, len(text) - len(body))
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if cause in ("no element found", "unclosed token"):
            cause = "the file ends too early"
        raise InputError(f"line {error.lineno + skipped}: this is not valid XML: {cause}") from None
    except InputError as error:
        raise InputError(f"line {parser.CurrentLineNumber + skipped}: {error}") from None
    except (LookupError, ValueError) as error:  # These come from its declared encoding.
        raise InputError(f"this XML cannot be decoded: {error}") from None
