"""Words lists and counts for notes and errors."""

from collections.abc import Iterable

_MAX_LISTED = 10  # A longer list would bury the rest of its message.


def listed(names: Iterable[str]) -> str:
    """Join names with commas. Of a long list, give the first few and count the rest."""
    all_names = list(names)
    text = ", ".join(all_names[:_MAX_LISTED])
    if len(all_names) > _MAX_LISTED:
        text += f" and {len(all_names) - _MAX_LISTED} more"
    return text


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 link" or "1,200 links"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"
