"""The controller's loop, which drives the director in real time.

Whatever agents, clients and planning threads have to say goes into one queue, as an input of the
director. `run` takes the inputs out one at a time, and for each of them `_step` does this:

1. It lets the director handle the input, which gives the effects.
2. It stores the step's record, and waits until that is on the disk.
3. It publishes the director's new view, and has the agents hold the trees in it.
4. It starts the planning tasks on threads, and answers the clients that were waiting.

When the queue is empty and the director's wake-up time has come, it sends a tick, on which the
director asks for planning. Changes that arrive together are thus planned together.

Deliveries do not go through the queue. They are stored as they come, and the director only hears
the new counts afterwards.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Coroutine, Sequence
from typing import Any

from swaptree._directing import messages as m
from swaptree._directing.director import Director
from swaptree._errors import InputError, SwaptreeError
from swaptree._planning.planner import Planner
from swaptree._protocols.messages import Counts, Delivered
from swaptree_controller._agents.fleet import Fleet, Session
from swaptree_controller._history import History
from swaptree_controller._storing.ledger import Ledger
from swaptree_controller._threads import off_loop
from swaptree_proto import _wire
from swaptree_proto._transport import SILENCE_S
from swaptree_proto.v1 import agent_pb2

# A pair that was in time may take this long to be stored, so a deadline is judged this much later.
_REPORTING_S = 1.0
# The loop looks at the time at least this often, and more often while it waits for the planner to
# be prepared.
_MAX_WAIT_S = 1.0
_PREPARING_WAIT_S = 0.02

_log = logging.getLogger("swaptree.controller")


class Controller:
    """The live driver of the director, and the `Listener` of the fleet.

    Args:
        planner: The algorithm and its settings.
        backend: The name of the physics back end that the agents use.
        ledger: The open state file.
        stored: What that file held when it was opened.
    """

    def __init__(self, planner: Planner, backend: str, ledger: Ledger, stored: m.Stored) -> None:
        self.backend = backend
        self.ledger = ledger
        # The recent deliveries for the dashboard, in bins of one real second.
        self.history = History(ledger.now().speed or 1.0)
        self._director = Director(stored, planner, backend, ledger.facts["seed"], SILENCE_S)
        # The director's view as of the last step that was stored. Everything else reads this, and
        # never the director, which may be one unstored step ahead.
        self.view = self._director.view
        # The agents.
        self.fleet = Fleet(self, self.view.network, ledger.facts["run"], backend, SILENCE_S)
        self.fleet.retired = frozenset(ledger.facts.get("retired", ()))
        # The inputs that wait for the director. An exception among them stops the controller.
        self._inputs = asyncio.Queue[m.Input | BaseException]()
        # The real time at which the director wants its next tick.
        self._wake_s = math.inf
        # The tasks that are under way. asyncio itself keeps only weak references to them.
        self._tasks: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        """Take up the stored trees. Do this before any agent attaches."""
        await self._step(m.Started())

    async def run(self) -> None:
        """Run until cancelled, or until something goes wrong that the controller cannot mend."""
        # Compiling the planner takes a while. Inputs are handled meanwhile, but no tick is sent.
        planner = self.view.planner.stand_in or self.view.planner
        preparing = self._spawn(off_loop(planner.prepare))
        while True:
            wait_s = _PREPARING_WAIT_S
            if preparing.done():
                wait_s = min(self._wake_s - time.monotonic(), _MAX_WAIT_S)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(wait_s, 0)):
                    message = await self._inputs.get()
                await self._step(message)
            for _ in range(self._inputs.qsize()):  # A plan should know of all that has come.
                await self._step(self._inputs.get_nowait())
            if preparing.done() and time.monotonic() >= self._wake_s:
                uncounted_s = self.fleet.lag_s() + _REPORTING_S * self.ledger.now().speed
                await self._step(m.Tick(uncounted_s))

    async def submit(self, message: m.Asked | m.Applied) -> str | None:
        """Hand a client's change to the director, and wait until it is stored and in effect.

        Returns:
            None, or why the change was refused if it is a demand whose deadline cannot be met.
        """
        ticket: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self._inputs.put_nowait(message._replace(ticket=ticket))
        return await ticket

    async def _step(self, message: m.Input | BaseException) -> None:
        """Give the director one input, store what it changed, and then act on it."""
        if isinstance(message, BaseException):
            raise message
        try:
            effects = self._director.step(self.ledger.now(), message)
        except InputError as error:
            # A client's impossible request has changed nothing, and is only that client's error.
            ticket = getattr(message, "ticket", None)
            if not isinstance(ticket, asyncio.Future):
                raise
            ticket.set_exception(error)
            return
        try:
            await self.ledger.write(effects.record)
        except SwaptreeError as error:  # The state cannot be stored, so the controller stops.
            for ticket, _ in effects.replies:
                if isinstance(ticket, asyncio.Future):
                    ticket.set_exception(error)
            raise
        self._act_on(effects)

    def _act_on(self, effects: m.Effects) -> None:
        """Carry out the effects of a step whose record has been stored."""
        if effects.record.applied:
            self.fleet.retired |= self.view.world.scenario.network.nodes.keys()
        self.view = self._director.view
        self._wake_s = effects.wake_s
        self.fleet.hold(self.view.installations, self.view.starts, self.view.network)
        for level, words, details in effects.logs:
            _log.log(level, words, extra=details)
        for task in effects.tasks:
            self._spawn(self._plan(task))
        for ticket, refusal in effects.replies:
            if isinstance(ticket, asyncio.Future):
                ticket.set_result(refusal)
        self.fleet.changes.notify()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Start a task. If it raises an error, that reaches `run` and stops the controller."""

        def on_done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                self._inputs.put_nowait(error)

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(on_done)
        return task

    async def _plan(self, task: m.PlanningTask) -> None:
        """Do a planning task on a thread, and queue its result or its error for the director."""
        started_s = time.perf_counter()
        result = None
        error = None
        try:
            result = await off_loop(task.work)
        except SwaptreeError as failure:
            error = str(failure)
        seconds = time.perf_counter() - started_s
        self._inputs.put_nowait(m.Answered(task.kind, result, error, seconds))

    # The fleet's `Listener`. Each method turns what an agent said into an input of the director.

    def clock(self) -> tuple[float, float]:
        now = self.ledger.now()
        return now.model_s, now.speed

    def attached(self, session: Session) -> None:
        """Tell the director of a new agent, with the limits that it has set."""
        _log.info("agent attached", extra={"nodes": list(session.limits), "peer": session.address})
        limits = {}
        for node, capacity in session.limits.items():
            given = _wire.given(capacity, "attempt_rate_hz", "memories")
            limits[node] = (given.get("attempt_rate_hz"), given.get("memories"))
        self._inputs.put_nowait(m.Attached(limits))

    def detached(self, session: Session, why: str) -> None:
        _log.warning("agent lost", extra={"nodes": list(session.limits), "cause": why})
        self._inputs.put_nowait(m.Detached(list(session.limits), why))

    def accepted(self) -> None:
        ready = self.fleet.ready()
        if ready:
            self._inputs.put_nowait(m.Accepted(ready))

    def refused(self, session: Session, refusal: agent_pb2.Refusal) -> None:
        path = self.fleet.installations[refusal.tree].tree.path
        accuser = next(node for node in path if node in session.limits)
        self._inputs.put_nowait(m.Broke(refusal.tree, accuser, refusal.node, refusal.reason))

    def counted(self, counts: Sequence[Counts]) -> None:
        self._inputs.put_nowait(m.Counted(counts))

    async def delivered(self, session: Session, deliveries: Sequence[Delivered]) -> None:
        """Store an agent's pairs, and tell the director how far their demands have got."""

        async def add() -> None:
            kept = await self.ledger.add_deliveries(list(session.limits), deliveries)
            self.history.add(kept.pairs)
            self._inputs.put_nowait(m.Progressed(kept.progress))

        # If the agent hangs up while its pairs are being stored, the director must still hear.
        await asyncio.shield(add())
