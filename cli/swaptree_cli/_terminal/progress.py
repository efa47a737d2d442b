"""Shows the progress of slow work on standard error."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator

from swaptree._progress import Report

# A log gets a line of progress at most this often, so that quick work leaves none.
_LINE_EVERY_S = 5.0


def display(what: str) -> contextlib.AbstractContextManager[Report]:
    """Return a context that shows progress: as a bar in a terminal, and otherwise as lines."""
    if sys.stderr.isatty():
        return _bar(what)
    return _lines(what)


@contextlib.contextmanager
def _bar(what: str) -> Iterator[Report]:
    """Show a progress bar, which disappears when the work is done."""
    from rich import progress

    from swaptree_cli._terminal.tables import console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=console(stderr=True), transient=True) as bar:
        task = bar.add_task(what, total=None)

        def report(share: float, words: str) -> None:
            bar.update(task, total=1, completed=share, description=f"{what}: {words}")

        yield report


@contextlib.contextmanager
def _lines(what: str) -> Iterator[Report]:
    """Print a line of progress now and then."""
    due_s = time.monotonic() + _LINE_EVERY_S

    def report(share: float, words: str) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + _LINE_EVERY_S
            print(f"{what}: {share:.0%}, {words}", file=sys.stderr)

    yield report
