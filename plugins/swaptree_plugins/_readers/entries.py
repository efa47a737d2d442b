"""Picks values out of a parsed JSON or YAML file, and remembers which were never used.

A reader asks for the keys that it understands. Whatever it never asked for then becomes a note, so
the reader needs no list of all the keys that another program's format may have.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from swaptree import InputError, Note


class Entry:
    """One mapping in a document, whose values are still text. Its errors name the key."""

    def __init__(self, data: Any, where: str = "", used: set[tuple[int, str]] | None = None):
        if not isinstance(data, dict):
            raise InputError(f"{where or 'the file'}: must be keys and values")
        # The mapping itself. Reading it directly does not mark a key as used.
        self.data: dict[str, Any] = data
        # The path to it, such as `nodes[3].params`.
        self.where = where
        # The keys that have been asked for, with the `id` of their mapping. A document's entries
        # all share this set.
        self._used = set() if used is None else used

    def _path(self, key: str) -> str:
        return f"{self.where}.{key}".lstrip(".")

    def get(self, key: str) -> Any:
        """Mark a key as used, and return its value, or None if it is absent or null."""
        self._used.add((id(self.data), key))
        value = self.data.get(key)
        if value in ("", "~", "null"):
            return None
        return value

    def name(self, key: str) -> str:
        """Return a name that must be there. It may be any word, even `null`."""
        self.get(key)
        value = self.data.get(key)
        if value is None:
            raise InputError(f"{self._path(key)}: is missing")
        if not isinstance(value, str):
            raise InputError(f"{self._path(key)}: must be a name")
        return value

    def number(self, key: str, least: float = 0.0, most: float = math.inf) -> float | None:
        """Return a finite number that is within these bounds, or None if the key has no value."""
        value = self.get(key)
        if value is None:
            return None
        number = math.nan
        if isinstance(value, str):
            with contextlib.suppress(ValueError):
                number = float(value)
        if math.isfinite(number) and least <= number <= most:
            return number
        if least == -math.inf:
            bounds = "that is finite"
        elif most == math.inf:
            bounds = f"of at least {least:g}"
        else:
            bounds = f"from {least:g} to {most:g}"
        raise InputError(f"{self._path(key)}: must be a number {bounds}, not {value!r:.60}")

    def number_or(
        self, key: str, default: float, least: float = 0, most: float = math.inf
    ) -> float:
        """Return a number as `number` does, or the default if the key has no value."""
        value = self.number(key, least, most)
        if value is None:
            return default
        return value

    def entry(self, key: str) -> Entry:
        """Return the mapping under a key, which is empty if the key has no value."""
        return Entry(self.get(key) or {}, self._path(key), self._used)

    def entries(self, key: str) -> Iterator[Entry]:
        """Yield the mappings in the list under a key."""
        items = self.get(key) or []
        if not isinstance(items, list):
            raise InputError(f"{self._path(key)}: must be a list")
        for index, item in enumerate(items):
            yield Entry(item, f"{self._path(key)}[{index}]", self._used)

    def notes(self, *ignored: str) -> list[str]:
        """Return a note on the keys, at any depth, that nothing asked for, if there are any."""
        unused: dict[str, None] = {}
        pending: list[Any] = [self.data]
        for value in pending:  # The list grows as it is walked, which makes this breadth first.
            if isinstance(value, list):
                pending += (item for item in value if isinstance(item, dict))
            elif isinstance(value, dict):
                for key, item in value.items():
                    if (id(value), key) not in self._used:
                        unused[key] = None
                    elif not isinstance(item, str):
                        pending.append(item)
        names = [key for key in unused if key not in ignored]
        if not names:
            return []
        return [Note(f"not carried over: {', '.join(names[:40])}", "not_carried_over")]


def given(**parameters: Any) -> dict[str, Any]:
    """Return those of the parameters that are not None."""
    return {name: value for name, value in parameters.items() if value is not None}
