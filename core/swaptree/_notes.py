"""Notes and reasons: messages for the user that code can also act on."""

from collections.abc import Mapping
from typing import Any, Self


class Note(str):
    """A message for the user, with a kind and fields for code to read.

    A note is a string, so it can be printed, stored and compared as one. Code that has to react
    to a note reads its `kind` and `fields`, and never its words, which may change in any release.

    Attributes:
        kind: A short name for what the note is about, such as `"left_out"`.
        fields: The values that the message mentions, by name.

    Examples:
        >>> note = Note("left out the sheet Costs", "left_out", sheets=["Costs"])
        >>> print(note)
        left out the sheet Costs
        >>> note.kind, note.fields
        ('left_out', {'sheets': ['Costs']})
    """

    kind: str
    fields: Mapping[str, Any]

    def __new__(cls, text: str, kind: str = "", **fields: Any) -> Self:
        """Make a note from its text, its kind, and any fields as keyword arguments."""
        note = super().__new__(cls, text)
        note.kind = kind
        note.fields = fields
        return note


def kind_of(message: str | None) -> str:
    """Return the kind of a note, or an empty string for plain text and for None."""
    if isinstance(message, Note):
        return message.kind
    return ""


def reworded(message: str, text: str) -> Note:
    """Return `text` as a note with the kind and the fields of `message`, if that has any."""
    if isinstance(message, Note):
        return Note(text, message.kind, **message.fields)
    return Note(text)
