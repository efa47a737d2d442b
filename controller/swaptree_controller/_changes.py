"""Lets coroutines wait for a condition on some state, without polling."""

import asyncio
import contextlib
from collections.abc import Callable


class Changes:
    """A signal that some state has changed. Unlike `asyncio.Condition`, it needs no lock."""

    def __init__(self) -> None:
        # The event that the present waiters wait on. Each is set once, and then replaced.
        self._event = asyncio.Event()

    def notify(self) -> None:
        """Wake every waiter, so that it tests its condition again."""
        self._event.set()
        self._event = asyncio.Event()

    async def until(self, condition: Callable[[], object], timeout_s: float | None = None) -> bool:
        """Test a condition now and after each change. Return whether it came true in time."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not condition():
                    await self._event.wait()
        return bool(condition())
