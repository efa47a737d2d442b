"""Worker processes that can be killed in any code, and that cannot outlive their owner."""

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

Outcome = dict[str, Any]

_PREPARING_S = 600.0  # For importing and compiling, which a case's own limit leaves out.
_IDLE_S = 10.0  # A cluster's worker is not told when a sweep is killed.


class Venue(NamedTuple):
    """Where jobs run, and how many to hand over at a time."""

    submit: Callable[[Job], Future[Outcome]]
    window: int


class _Worker:
    def __init__(self) -> None:
        # Compiled code may never let a thread of the worker run. So a process beside it waits
        # for the owner's pipe to close, and then kills their group, with any solver in it.
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", "read line; kill -s KILL 0"], stdin=subprocess.PIPE, process_group=0
        )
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
        try:
            self._connection.send_bytes(json.dumps(job).encode())
            for limit_s in (_PREPARING_S, job["timeout_s"]):
                if not self._connection.poll(limit_s):
                    break
                if outcome := json.loads(self._connection.recv_bytes()):
                    return dict(outcome)
        except (EOFError, OSError):
            return {"status": "crashed", "reason": f"its worker {self._fate()}"}
        return {"status": "timeout", "reason": f"it took more than {limit_s:g} s"}

    def _fate(self) -> str:
        try:
            status = self._process.wait(5)
        except subprocess.TimeoutExpired:
            return "closed its connection"
        if status >= 0:
            return f"ended with status {status}"
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"

    def kill(self) -> None:
        self._guard.communicate()
        self._process.kill()
        self._process.wait()


class Pool:
    """As many workers as there are threads that call `run` at once."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._alive: set[_Worker] = set()
        self._idle: dict[_Worker, threading.Timer] = {}
        self._closed = False

    def run(self, job: Job) -> Outcome:
        """A crash may have an outside cause, so the case gets a second try."""
        outcome = self._attempt(job)
        if "unfit" in outcome:
            host = socket.gethostname()
            raise SwaptreeError(f"a worker on {host} cannot run this sweep: {outcome['unfit']}")
        return self._attempt(job) if outcome["status"] == "crashed" else outcome

    def _attempt(self, job: Job) -> Outcome:
        with self._lock:
            if self._closed:
                raise SwaptreeError("the sweep has stopped")
            if self._idle:
                worker, timer = self._idle.popitem()
                timer.cancel()
            else:
                self._alive.add(worker := _Worker())
        outcome = worker.run(job)
        with self._lock:
            if outcome.get("status") in ("ok", "failed"):
                self._idle[worker] = timer = threading.Timer(_IDLE_S, self._retire, [worker])
                timer.daemon = True
                timer.start()
            else:
                self._end(worker)
        return outcome

    def _retire(self, worker: _Worker) -> None:
        with self._lock:
            if self._idle.pop(worker, None):
                self._end(worker)

    def _end(self, worker: _Worker) -> None:
        if worker in self._alive:
            self._alive.remove(worker)
            worker.kill()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in list(self._alive):
                self._end(worker)


@contextlib.contextmanager
def local(workers: int | None) -> Iterator[Venue]:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    count = workers or cores or 1
    with ThreadPoolExecutor(count) as threads, contextlib.closing(Pool()) as pool:
        yield Venue(lambda job: threads.submit(pool.run, job), 2 * count)
