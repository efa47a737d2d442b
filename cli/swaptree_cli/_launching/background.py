"""An event loop on its own thread, so that a controller stays responsive while the caller plans."""

import asyncio
import contextlib
import threading
from collections.abc import Coroutine, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from swaptree._errors import SwaptreeError
from swaptree_cli._launching.processes import Agents
from swaptree_controller._agents.fleet import Fleet

Result = TypeVar("Result")

# Dozens of agents that start together on a few cores are slow to attach, so the limit is generous.
_ATTACH_S = 180
# While it waits for them, the launcher checks this often whether one has died.
_CHECK_EVERY_S = 0.25


class Background:
    """A handle by which the main thread runs coroutines on the event loop's thread."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop

    def start(self, work: Coroutine[Any, Any, Result]) -> Future[Result]:
        """Start a coroutine, and return without waiting for it."""
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def wait(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Run a coroutine and return its result. It is cancelled if the wait is interrupted."""
        future = self.start(work)
        try:
            return future.result()
        finally:
            future.cancel()

    @contextlib.contextmanager
    def entered(self, context: contextlib.AbstractAsyncContextManager[Result]) -> Iterator[Result]:
        """Hold an asynchronous context open on the event loop, for the length of a `with` block."""
        stack = contextlib.AsyncExitStack()
        try:
            yield self.wait(stack.enter_async_context(context))
        finally:
            self.wait(stack.aclose())

    def await_agents(self, agents: Agents, fleet: Fleet) -> None:
        """Wait until every agent has attached and reported its capacity."""

        def attached() -> bool:
            reported = [session for session in fleet.sessions if session.residual]
            return len(reported) == len(agents.processes)

        for _ in range(round(_ATTACH_S / _CHECK_EVERY_S)):
            if self.wait(fleet.changes.until(attached, _CHECK_EVERY_S)):
                return
            agents.check()
        raise SwaptreeError(f"the agents did not all attach within {_ATTACH_S} s")


@contextlib.contextmanager
def background() -> Iterator[Background]:
    """Run an event loop on a new thread, for the length of a `with` block."""
    started: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()

    async def idle() -> None:
        stop = asyncio.Event()
        started.set_result((asyncio.get_running_loop(), stop))
        await stop.wait()

    thread = threading.Thread(target=lambda: asyncio.run(idle()), daemon=True)
    thread.start()
    loop, stop = started.result()
    try:
        yield Background(loop)
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join(5)
