"""Worker processes that can be killed in any code, and that cannot outlive their owner.

A case may hang inside a solver, or crash its interpreter. Each one therefore runs in a process,
which a thread of the owner watches. A worker that finished its case is used again, because starting
one means importing and compiling. A worker that crashed or ran out of time is killed.
"""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing import Pipe
from typing import Any, NamedTuple

from swaptree._errors import SwaptreeError
from swaptree._sweeping.cases import Job

Outcome = dict[str, Any]  # A case's `status`, and its other columns.

# The time for importing and compiling, which a case's own limit leaves out.
_PREPARING_S = 600.0
# An idle worker ends after this time, because on a cluster nobody tells it if its sweep is killed.
_IDLE_S = 10.0


class Executor(NamedTuple):
    """Somewhere to run jobs.

    Attributes:
        submit: Starts a job, and returns its future outcome.
        window: How many unfinished jobs to hand over at a time.
    """

    submit: Callable[[Job], Future[Outcome]]
    window: int


class _Worker:
    """One worker process, with the connection to it and the guard that ends it."""

    def __init__(self) -> None:
        # Compiled code may never let a thread of the worker run. So a process beside it waits
        # for the owner's pipe to close, and then kills their group, with any solver in it.
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", "read line; kill -s KILL 0"], stdin=subprocess.PIPE, process_group=0
        )
        # Jobs and their outcomes travel over this connection, as JSON.
        self._connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.worker", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=2,  # What a plugin prints must stay out of a JSON summary.
                pass_fds=[theirs.fileno()],
                process_group=self._guard.pid,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONHASHSEED": "0"},
            )

    def run(self, job: Job) -> Outcome:
        """Run a job and wait for its outcome, which may be that it crashed or took too long."""
        try:
            self._connection.send_bytes(json.dumps(job).encode())
            # The worker sends an empty message when it is prepared, unless it fails before that.
            outcome = self._receive(_PREPARING_S)
            if not outcome:
                outcome = self._receive(job["timeout_s"])
        except (EOFError, OSError):
            return {"status": "crashed", "reason": f"its worker {self._fate()}"}
        return outcome

    def _receive(self, limit_s: float) -> Outcome:
        """Return the worker's next message, or a timeout if none comes within the limit."""
        if not self._connection.poll(limit_s):
            return {"status": "timeout", "reason": f"it took more than {limit_s:g} s"}
        return dict(json.loads(self._connection.recv_bytes()))

    def _fate(self) -> str:
        """Say how a worker whose connection has broken came to its end."""
        try:
            status = self._process.wait(5)
        except subprocess.TimeoutExpired:
            return "closed its connection"
        if status >= 0:
            return f"ended with status {status}"
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"

    def kill(self) -> None:
        """End the worker, and every process that it has started."""
        self._guard.communicate()  # This closes the guard's input, so it kills the whole group.
        self._process.kill()
        self._process.wait()


class Pool:
    """A set of workers, which grows to the number of threads that call `run` at once."""

    def __init__(self) -> None:
        # This guards the fields below. It is not held while a job runs.
        self._lock = threading.RLock()
        # Every worker that has not been killed, busy or idle.
        self._alive: set[_Worker] = set()
        # The idle workers, each with the timer that will retire it.
        self._idle: dict[_Worker, threading.Timer] = {}
        # Once this is true, no job is started.
        self._closed = False

    def run(self, job: Job) -> Outcome:
        """Run a job. A crash may have an outside cause, so the job then gets a second try."""
        outcome = self._attempt(job)
        if "unfit" in outcome:
            host = socket.gethostname()
            raise SwaptreeError(f"a worker on {host} cannot run this sweep: {outcome['unfit']}")
        if outcome["status"] == "crashed":
            return self._attempt(job)
        return outcome

    def _attempt(self, job: Job) -> Outcome:
        """Run a job once, on an idle worker or a new one, and keep that worker if it is sound."""
        with self._lock:
            if self._closed:
                raise SwaptreeError("the sweep has stopped")
            if self._idle:
                worker, timer = self._idle.popitem()
                timer.cancel()
            else:
                worker = _Worker()
                self._alive.add(worker)
        outcome = worker.run(job)
        with self._lock:
            if outcome.get("status") in ("ok", "failed"):
                timer = threading.Timer(_IDLE_S, self._retire, [worker])
                self._idle[worker] = timer
                timer.daemon = True
                timer.start()
            else:
                self._end(worker)
        return outcome

    def _retire(self, worker: _Worker) -> None:
        """End a worker whose timer has run out, unless it has been given a job meanwhile."""
        with self._lock:
            if self._idle.pop(worker, None):
                self._end(worker)

    def _end(self, worker: _Worker) -> None:
        if worker in self._alive:
            self._alive.remove(worker)
            worker.kill()

    def close(self) -> None:
        """Kill every worker, even in the middle of a job."""
        with self._lock:
            self._closed = True
            for worker in list(self._alive):
                self._end(worker)


@contextlib.contextmanager
def local(workers: int | None) -> Iterator[Executor]:
    """Yield an executor with this many workers on this machine, or one for each core."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    count = workers or cores or 1
    with ThreadPoolExecutor(count) as threads, contextlib.closing(Pool()) as pool:
        # With a second job queued for each worker, none waits while a row is written.
        yield Executor(lambda job: threads.submit(pool.run, job), 2 * count)
