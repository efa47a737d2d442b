"""The errors that swaptree raises, and the wording for a name that it does not know."""

import difflib
from collections.abc import Iterable

_MAX_NAME_LENGTH = 80  # A longer name is cut, so that a stray block of text makes a short message.
_MAX_CHOICES = 20  # More valid names than this would bury the message.
_CLOSE_ENOUGH = 0.6  # difflib's own default for how alike a likely misspelling is.


class SwaptreeError(Exception):
    """The base of every error that swaptree raises. Its message is meant for the user."""


class InputError(SwaptreeError, ValueError):
    """A scenario, file, option or argument is wrong."""


class PluginError(SwaptreeError):
    """A plugin failed to load, raised, or returned something that cannot be used."""


def unknown(kind: str, name: str, valid: Iterable[str]) -> str:
    """Return a message that there is no `kind` called `name`, with a hint from the valid names."""
    by_folded_name = {candidate.casefold(): candidate for candidate in valid}
    name = name[:_MAX_NAME_LENGTH]
    text = f"unknown {kind} {name!r}"
    if not by_folded_name:
        return f"{text}; there are none"
    close = difflib.get_close_matches(name.casefold(), by_folded_name, n=1, cutoff=_CLOSE_ENOUGH)
    if close:
        return f"{text}; did you mean {by_folded_name[close[0]]!r}?"
    if len(by_folded_name) <= _MAX_CHOICES:
        return f"{text}; choose from {', '.join(map(repr, by_folded_name.values()))}"
    nearest = difflib.get_close_matches(name.casefold(), by_folded_name, n=1, cutoff=0)[0]
    return f"{text}; the nearest is {by_folded_name[nearest]!r}"
