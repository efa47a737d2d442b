"""Picking values out of a parsed JSON or YAML file, and remembering which were never used."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from swaptree import InputError, Note


class Entry:
    """One mapping in a document. Its errors name the key."""

    def __init__(self, data: Any, where: str = "", used: set[tuple[int, str]] | None = None):
        if not isinstance(data, dict):
            raise InputError(f"{where or 'the file'}: must be keys and values")
        self.data: dict[str, Any] = data
        self.where = where
        self._used = set() if used is None else used

    def _path(self, key: str) -> str:
        return f"{self.where}.{key}".lstrip(".")

    def get(self, key: str) -> Any:
        self._used.add((id(self.data), key))
        value = self.data.get(key)
        return None if value in ("", "~", "null") else value

    def name(self, key: str) -> str:
        self.get(key)
        if not isinstance(value := self.data.get(key), str):
            raise InputError(
                f"{self._path(key)}: {'is missing' if value is None else 'must be a name'}"
            )
        return value

    def number(self, key: str, least: float = 0.0, most: float = math.inf) -> float | None:
        if (value := self.get(key)) is None:
            return None
        try:
            number = float(value) if isinstance(value, str) else math.nan
        except ValueError:
            number = math.nan
        if not (math.isfinite(number) and least <= number <= most):
            bounds = f"from {least:g} to {most:g}" if most < math.inf else f"of at least {least:g}"
            bounds = "that is finite" if least == -math.inf else bounds
            raise InputError(f"{self._path(key)}: must be a number {bounds}, not {value!r:.60}")
        return number

    def setting(self, key: str, default: float, least: float = 0, most: float = math.inf) -> float:
        value = self.number(key, least, most)
        return default if value is None else value

    def entry(self, key: str) -> Entry:
        return Entry(self.get(key) or {}, self._path(key), self._used)

    def entries(self, key: str) -> Iterator[Entry]:
        items = self.get(key) or []
        if not isinstance(items, list):
            raise InputError(f"{self._path(key)}: must be a list")
        for index, item in enumerate(items):
            yield Entry(item, f"{self._path(key)}[{index}]", self._used)

    def notes(self, *ignored: str) -> list[str]:
        """One line that names the keys, at any depth, that nothing asked for."""
        left: dict[str, None] = {}
        pending: list[Any] = [self.data]
        for value in pending:
            if isinstance(value, list):
                pending += (item for item in value if isinstance(item, dict))
            elif isinstance(value, dict):
                for key, item in value.items():
                    if (id(value), key) not in self._used:
                        left[key] = None
                    elif not isinstance(item, str):
                        pending.append(item)
        names = [key for key in left if key not in ignored]
        return (
            [Note(f"not carried over: {', '.join(names[:40])}", "not_carried_over")]
            if names
            else []
        )


def given(**figures: Any) -> dict[str, Any]:
    """The figures that the file has."""
    return {key: value for key, value in figures.items() if value is not None}
