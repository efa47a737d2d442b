"""Signs of life on standard error. Where that is no terminal, a line now and then."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator

from swaptree._progress import Report

_QUIET_S = 5.0


@contextlib.contextmanager
def display(what: str) -> Iterator[Report]:
    if sys.stderr.isatty():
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
            yield lambda share, words: bar.update(
                task, total=1, completed=share, description=f"{what}: {words}"
            )
        return
    due_s = time.monotonic() + _QUIET_S

    def report(share: float, words: str) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + _QUIET_S
            print(f"{what}: {share:.0%}, {words}", file=sys.stderr)

    yield report
