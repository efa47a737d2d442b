"""Makes tables and formats their cells. Names from users' files are never taken for markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

# A file or a pipe has no width of its own. This one lets a table's rows stay on one line.
_PIPE_WIDTH = 160


def console(stderr: bool = False) -> Console:
    """Return a console that prints text exactly as it is given."""
    out = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not out.is_terminal:
        out.width = max(out.width, _PIPE_WIDTH)
    return out


def number(value: float | None, digits: int = 5) -> str:
    """Format a number to this many significant digits, or a dash for None."""
    if value is None:
        return "-"
    return f"{value:.{digits}g}"


def fidelity(value: float | None) -> str:
    """Format a fidelity to four decimal places, or a dash for None."""
    if value is None:
        return "-"
    return f"{value:.4f}"


def table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> Table:
    """Make a table. Its first `text_columns` are aligned left, and the numbers after them right."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings[:text_columns]:
        result.add_column(heading, justify="left", overflow="fold")
    for heading in headings[text_columns:]:
        result.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        result.add_row(*(Text(str(cell)) for cell in row))
    return result
