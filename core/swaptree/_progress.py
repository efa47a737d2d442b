"""Tells a listener how far some long work has come. By default there is no listener.

The command line installs a display with `show_with`. Code that starts long work names it with
`following`, and code deep inside that work, plugins too, calls `report_progress`.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

Report = Callable[[float, str], None]  # The share that is done, and a few words on it.
Display = Callable[[str], contextlib.AbstractContextManager[Report]]

_display: contextvars.ContextVar[Display | None] = contextvars.ContextVar("display", default=None)
_report: contextvars.ContextVar[Report | None] = contextvars.ContextVar("report", default=None)


def show_with(display: Display) -> None:
    """Send all progress in this context to `display`."""
    _display.set(display)


@contextlib.contextmanager
def following(what: str) -> Iterator[None]:
    """Name the work that calls of `report_progress` inside this block are about."""
    with contextlib.ExitStack() as stack:
        report = None
        if display := _display.get():
            report = stack.enter_context(display(what))
        stack.callback(_report.reset, _report.set(report))
        yield


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hide the progress of one step of some larger work, which would only confuse the user."""
    token = _report.set(None)
    try:
        yield
    finally:
        _report.reset(token)


def report_progress(share: float, words: str) -> None:
    """Tell the user of a command how far the work has come. In a Python program it does nothing.

    Args:
        share: The part of the work that is done, from 0 to 1.
        words: A few words on the present step or on the best result so far.
    """
    if report := _report.get():
        report(share, words)
