"""Short reprs for results, and tables for notebooks."""

import abc
import html
from collections.abc import Iterable, Sequence

Table = tuple[Sequence[str], Iterable[Sequence[object]]]  # Headings and rows.

_MAX_ROWS = 60  # A longer table would fill the notebook. pandas stops at the same number.


def _cell(value: object) -> str:
    """Return a value as HTML. Users' names stay text, whatever characters they hold."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.4g}"
    return html.escape(str(value))


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return an HTML table, or an empty string if there are no rows."""
    lines = ["".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows]
    if not lines:
        return ""
    if len(lines) > _MAX_ROWS:
        hidden = len(lines) - _MAX_ROWS
        lines[_MAX_ROWS:] = [f'<td colspan="{len(headings)}">and {hidden:,} more</td>']
    head = "".join(f"<th>{_cell(heading)}</th>" for heading in headings)
    body = "".join(f"<tr>{line}</tr>" for line in (head, *lines))
    return f"<table>{body}</table>"


def attributes(items: Iterable[object], names: str) -> Table:
    """Return a table with a row for each item, and a column for each of the spaced `names`."""
    headings = names.split()
    return headings, ([getattr(item, name) for name in headings] for item in items)


class Shown(abc.ABC):
    """A result that prints as one line, and shows as tables in a notebook.

    A dataclass that derives from this must be made with `repr=False`.
    """

    __slots__ = ()

    @abc.abstractmethod
    def _summary(self) -> str:
        """Return the result's main numbers, in one line."""

    @abc.abstractmethod
    def _tables(self) -> Iterable[Table]:
        """Return the tables that a notebook shows under the summary."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._summary()}>"

    def _repr_html_(self) -> str:
        title = f"<p><b>{type(self).__name__}</b> {_cell(self._summary())}</p>"
        return title + "".join(_table(*table) for table in self._tables())
