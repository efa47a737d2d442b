"""The errors that swaptree raises, and the wording for a name that it does not know."""

import difflib
from collections.abc import Iterable


class SwaptreeError(Exception):
    """Something failed. The message is meant for the user."""


class InputError(SwaptreeError, ValueError):
    """A scenario, file, option or argument is wrong."""


class PluginError(SwaptreeError):
    """A plugin failed to load, raised, or returned something that cannot be used."""


def unknown(kind: str, name: str, valid: Iterable[str]) -> str:
    """Say that there is no such `kind`, and which valid name is nearest."""
    folded = {candidate.casefold(): candidate for candidate in valid}
    text = f"unknown {kind} {name[:80]!r}"
    if not folded:
        return f"{text}; there are none"
    wanted = name[:80].casefold()
    if close := difflib.get_close_matches(wanted, folded, n=1, cutoff=0.6):
        return f"{text}; did you mean {folded[close[0]]!r}?"
    if len(folded) <= 20:
        return f"{text}; choose from {', '.join(map(repr, folded.values()))}"
    nearest = difflib.get_close_matches(wanted, folded, n=1, cutoff=0)[0]
    return f"{text}; the nearest is {folded[nearest]!r}"
