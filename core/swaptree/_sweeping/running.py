"""Runs the cases that a results file lacks, and appends their rows as they finish."""

import importlib.metadata
import itertools
import logging
import queue
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from swaptree._progress import following, report_progress
from swaptree._sweeping.cases import Case, Sweep
from swaptree._sweeping.pool import Executor, Outcome
from swaptree._sweeping.results import VERSION, cell, open_results

_STATUSES = ("ok", "failed", "crashed", "timeout")
# Only this many failed cases get a warning. The reasons of the others are in their rows.
_MAX_WARNINGS = 5


def run_sweep(
    sweep: Sweep, path: Path, executor: AbstractContextManager[Executor]
) -> dict[str, Any]:
    """Complete the results file, and return a summary that counts earlier runs' rows too.

    The executor is entered only if there is work, so a finished sweep needs no cluster.
    """
    started_s = time.perf_counter()
    size = sweep.size
    warned = 0
    with open_results(path, sweep) as results:
        counts = Counter(filter(None, map(results.status, sweep.cases())))
        resumed = counts.total()
        missing = (case for case in sweep.cases() if results.status(case) is None)
        if resumed < size:
            with executor as opened, following(sweep.path.name):
                for finished in _outcomes(sweep, missing, opened):
                    if finished:
                        case, outcome = finished
                        results.add(case, outcome)
                        counts[outcome["status"]] += 1
                        if outcome["status"] != "ok" and warned < _MAX_WARNINGS:
                            warned += 1
                            _warn(case, outcome)
                    report_progress(counts.total() / size, f"{counts.total():,} of {size:,} cases")
    return {
        "version": VERSION,
        "sweep": sweep.identity,
        "results": str(path),
        "cases": size,
        "resumed": resumed,
        **{status: counts[status] for status in _STATUSES},
        "elapsed_s": time.perf_counter() - started_s,
    }


def _outcomes(
    sweep: Sweep, cases: Iterator[Case], executor: Executor
) -> Iterator[tuple[Case, Outcome] | None]:
    """Yield each case as it finishes, and None for each second in which none does.

    Only a window of jobs is handed over at a time, since a sweep may have a million cases.
    """
    release = importlib.metadata.version("swaptree")
    pending: dict[Future[Outcome], Case] = {}
    finished: queue.Queue[Future[Outcome]] = queue.Queue()
    while True:
        for case in itertools.islice(cases, executor.window - len(pending)):
            future = executor.submit({**sweep.job(case), "release": release})
            pending[future] = case
            future.add_done_callback(finished.put)
        if not pending:
            return
        try:
            future = finished.get(timeout=1)
        except queue.Empty:
            yield None
        else:
            yield pending.pop(future), future.result()


def _warn(case: Case, outcome: Outcome) -> None:
    where = f"{case.curve.label}, point {case.point}, seed {case.seed}"
    logging.getLogger("swaptree").warning("%s: %s", where, cell(outcome["reason"]))
