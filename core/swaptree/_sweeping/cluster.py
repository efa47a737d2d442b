"""Runs jobs on a Dask cluster.

A job does not run in a Dask thread itself. That thread drives one of swaptree's own worker
processes, so time limits and crashes are handled exactly as they are on one machine.
"""

import asyncio
import contextlib
import functools
import logging
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from swaptree._errors import InputError, SwaptreeError
from swaptree._sweeping.cases import Job
from swaptree._sweeping.pool import Executor, Outcome, Pool

# How long the scheduler and its workers may take to answer before they count as lost.
_CONNECTING_S = 10
# This many jobs are queued for each of the cluster's threads, so that none waits for the network.
# The minimum leaves work for workers that join after the sweep has started.
_JOBS_PER_THREAD = 4
_MIN_JOBS = 256


@functools.cache
def _pool(run_id: str) -> Pool:
    """Return this Dask worker's pool. Each run gets a new one, and so a plugin's latest code."""
    return Pool()


def _run(run_id: str, job: Job) -> Outcome:
    return _pool(run_id).run(job)


def _close(run_id: str) -> None:
    _pool(run_id).close()


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """Connect to a Dask scheduler, and yield an executor that runs jobs on its workers."""
    client = _connect(address)
    run_id = uuid.uuid4().hex

    async def outcome(job: Job) -> Outcome:
        try:
            # Inside a partial, Dask does not search the job for tasks.
            call = functools.partial(_run, run_id, job)
            return dict(await client.submit(call, key=f"swaptree-{uuid.uuid4().hex}"))
        except (Exception, asyncio.CancelledError) as error:
            raise _cluster_error(address, error) from None

    def submit(job: Job) -> Future[Outcome]:
        # On the client's own loop: a thread that waits for a result hangs once the client closes.
        return asyncio.run_coroutine_threadsafe(outcome(job), client.loop.asyncio_loop)

    try:
        threads = sum(client.nthreads().values())
        if not threads:
            logging.getLogger("swaptree").warning("%s has no workers yet; waiting", address)
        yield Executor(submit, max(_JOBS_PER_THREAD * threads, _MIN_JOBS))
    finally:
        if client.status == "running":
            with contextlib.suppress(Exception):  # Idle workers also end by themselves.
                client.run(_close, run_id, on_error="ignore", callback_timeout=_CONNECTING_S)
        with contextlib.suppress(Exception):
            client.close(timeout=2)


def _connect(address: str) -> Any:
    """Return a Dask client for the scheduler at this address."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs swaptree[cluster]: pip install distributed") from None
    # Whatever matters reaches the user as one error of ours.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logger = logging.getLogger(name)
        logger.handlers = [logging.NullHandler()]
        logger.propagate = False
    warnings.filterwarnings("ignore", module="distributed")
    # A client that fails on a malformed address takes long to close, so check that first.
    try:
        port = distributed.comm.get_address_host_port(address)[1]
    except (ValueError, NotImplementedError):
        port = 0
    if not 0 < port < 2**16:
        raise InputError(f"--scheduler {address}: write it as HOST:PORT or tls://HOST:PORT")
    if address.startswith("tls:") and not distributed.Security().tls_ca_file:
        raise InputError(f"--scheduler {address}: Dask's configuration names no TLS certificates")
    try:
        return distributed.Client(address, timeout=_CONNECTING_S, set_as_default=False)
    except Exception as error:
        raise SwaptreeError(f"cannot reach the Dask scheduler at {address}: {error}") from None


def _cluster_error(address: str, error: BaseException) -> SwaptreeError:
    """Word an error from Dask. A case cannot cause one, so it stops the sweep and is no row."""
    if isinstance(error, SwaptreeError):
        return error
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    return SwaptreeError(
        f"the cluster at {address} failed ({cause}); check that it is up and has swaptree "
        "installed, then run the sweep again to resume"
    )
