"""Running jobs on a Dask cluster. Each of its threads drives a worker process of ours."""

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
from swaptree._sweeping.pool import Outcome, Pool, Venue

_CONNECTING_S = 10


@functools.cache
def _pool(token: str) -> Pool:
    """Each run of a sweep has its own processes, so it sees a plugin's latest code."""
    return Pool()


def _run(token: str, job: Job) -> Outcome:
    return _pool(token).run(job)


def _close(token: str) -> None:
    _pool(token).close()


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Venue]:
    client, token = _connect(address), uuid.uuid4().hex

    async def outcome(job: Job) -> Outcome:
        try:
            # Inside a partial, Dask does not search the job for tasks.
            call = functools.partial(_run, token, job)
            return dict(await client.submit(call, key=f"swaptree-{uuid.uuid4().hex}"))
        except (Exception, asyncio.CancelledError) as error:
            raise _failure(address, error) from None

    def submit(job: Job) -> Future[Outcome]:
        # On the client's own loop: a thread that waits for a result hangs once the client closes.
        return asyncio.run_coroutine_threadsafe(outcome(job), client.loop.asyncio_loop)

    try:
        threads = sum(client.nthreads().values())
        if not threads:
            logging.getLogger("swaptree").warning("%s has no workers yet; waiting", address)
        yield Venue(submit, max(4 * threads, 256))
    finally:
        if client.status == "running":
            with contextlib.suppress(Exception):  # Idle workers also end by themselves.
                client.run(_close, token, on_error="ignore", callback_timeout=_CONNECTING_S)
        with contextlib.suppress(Exception):
            client.close(timeout=2)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs swaptree[cluster]: pip install distributed") from None
    # Whatever matters reaches the user as one error of ours.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [logging.NullHandler()], False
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


def _failure(address: str, error: BaseException) -> SwaptreeError:
    """A case runs in a process of its own, so these are the cluster's faults and become no row."""
    if isinstance(error, SwaptreeError):
        return error
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    return SwaptreeError(
        f"the cluster at {address} failed ({cause}); check that it is up and has swaptree "
        "installed, then run the sweep again to resume"
    )
