"""The live driver of the director: it tells it what agents and clients say, and acts for it."""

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
from swaptree_controller._clients.history import History
from swaptree_controller._storing.ledger import Ledger
from swaptree_controller._threads import off_loop
from swaptree_proto import _wire
from swaptree_proto._transport import SILENCE_S
from swaptree_proto.v1 import agent_pb2

_REPORTING_S = 1.0  # A pair that was in time may take this long to be stored.

_log = logging.getLogger("swaptree.controller")


class Controller:
    """Inputs wait in one queue. `view` is the director's, as of the last step that was stored."""

    def __init__(self, planner: Planner, backend: str, ledger: Ledger, stored: m.Stored) -> None:
        self.backend, self.ledger, self.history = (
            backend,
            ledger,
            History(ledger.now().speed or 1.0),
        )
        self._director = Director(stored, planner, backend, ledger.facts["seed"], SILENCE_S)
        self.view = self._director.view
        self.fleet = Fleet(self, self.view.network, ledger.facts["run"], backend, SILENCE_S)
        self.fleet.retired = frozenset(ledger.facts.get("retired", ()))
        self._inputs, self._wake_s = asyncio.Queue[m.Input | BaseException](), math.inf
        self._tasks: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        """Take up the stored trees. Do this before any agent attaches."""
        await self._step(m.Started())

    async def run(self) -> None:
        """Runs until it is cancelled, or something that it cannot mend goes wrong."""
        prepare = (self.view.planner.stand_in or self.view.planner).prepare
        preparing = self._spawn(off_loop(prepare))
        while True:
            wait_s = min(self._wake_s - time.monotonic(), 1.0) if preparing.done() else 0.02
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(wait_s, 0)):
                    news = await self._inputs.get()
                await self._step(news)
            for _ in range(self._inputs.qsize()):  # A plan should know of all that has come.
                await self._step(self._inputs.get_nowait())
            if preparing.done() and time.monotonic() >= self._wake_s:
                await self._step(
                    m.Tick(self.fleet.lag_s() + _REPORTING_S * self.ledger.now().speed)
                )

    async def submit(self, news: m.Asked | m.Applied) -> str | None:
        """Returns once it is stored and in effect, or with why its deadline is refused."""
        ticket: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self._inputs.put_nowait(news._replace(ticket=ticket))
        return await ticket

    async def _step(self, news: m.Input | BaseException) -> None:
        if isinstance(news, BaseException):
            raise news
        try:
            effects = self._director.step(self.ledger.now(), news)
        except InputError as error:
            if not isinstance(ticket := getattr(news, "ticket", None), asyncio.Future):
                raise
            ticket.set_exception(error)
            return
        try:
            await self.ledger.write(effects.record)
        except SwaptreeError as error:  # The state cannot be stored, and the controller stops.
            for ticket in (
                ticket for ticket, _ in effects.replies if isinstance(ticket, asyncio.Future)
            ):
                ticket.set_exception(error)
            raise
        before, self.view, self._wake_s = self.view, self._director.view, effects.wake_s
        if effects.record.applied:
            self.fleet.retired |= before.world.scenario.network.nodes.keys()
        self.fleet.hold(self.view.installations, self.view.starts, self.view.network)
        for level, words, details in effects.logs:
            _log.log(level, words, extra=details)
        for ask in effects.tasks:
            self._spawn(self._answer(ask))
        for ticket, refusal in effects.replies:
            if isinstance(ticket, asyncio.Future):
                ticket.set_result(refusal)
        self.fleet.changes.notify()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                self._inputs.put_nowait(error)

        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(done)
        return task

    async def _answer(self, ask: m.PlanningTask) -> None:
        started_s, result, error = time.perf_counter(), None, None
        try:
            result = await off_loop(ask.work)
        except SwaptreeError as failure:
            error = str(failure)
        self._inputs.put_nowait(
            m.Answered(ask.kind, result, error, time.perf_counter() - started_s)
        )

    # What the fleet hears.

    def clock(self) -> tuple[float, float]:
        now = self.ledger.now()
        return now.model_s, now.speed

    def attached(self, session: Session) -> None:
        _log.info("agent attached", extra={"nodes": list(session.limits), "peer": session.address})
        given = {
            n: _wire.given(own, "attempt_rate_hz", "memories") for n, own in session.limits.items()
        }
        limits = {n: (own.get("attempt_rate_hz"), own.get("memories")) for n, own in given.items()}
        self._inputs.put_nowait(m.Attached(limits))

    def detached(self, session: Session, why: str) -> None:
        _log.warning("agent lost", extra={"nodes": list(session.limits), "cause": why})
        self._inputs.put_nowait(m.Detached(list(session.limits), why))

    def accepted(self) -> None:
        if ready := self.fleet.ready():
            self._inputs.put_nowait(m.Accepted(ready))

    def refused(self, session: Session, refusal: agent_pb2.Refusal) -> None:
        accuser = next(
            n for n in self.fleet.installations[refusal.tree].tree.path if n in session.limits
        )
        self._inputs.put_nowait(m.Broke(refusal.tree, accuser, refusal.node, refusal.reason))

    def counted(self, counts: Sequence[Counts]) -> None:
        self._inputs.put_nowait(m.Counted(counts))

    async def delivered(self, session: Session, deliveries: Sequence[Delivered]) -> None:
        async def add() -> None:
            kept = await self.ledger.add_deliveries(list(session.limits), deliveries)
            self.history.add(kept.pairs)
            self._inputs.put_nowait(m.Progressed(kept.progress))

        await asyncio.shield(add())  # An agent that hangs up must not leave a count untold.
