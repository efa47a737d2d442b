"""The ways into a sweep: `sweep` for Python, and `sweep_into` for the command."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from swaptree._errors import InputError
from swaptree._plugins.hooks import Algorithm
from swaptree._sweeping.checking import check
from swaptree._sweeping.cluster import cluster
from swaptree._sweeping.pool import local
from swaptree._sweeping.results import read_results, typed
from swaptree._sweeping.running import run_sweep
from swaptree._sweeping.sweep_file import read_sweep

MAX_WORKERS = 256  # This stops a mistyped number from starting thousands of processes.


def sweep(
    source: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    algorithms: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[dict[str, Any]]:
    """Run a grid of experiments, and return a row for each.

    Each combination of the varied parameters, an algorithm and a seed is one case. Cases run in
    other processes, so an algorithm of your own must be installed as a plugin.

    Args:
        source: The path of a sweep file, or a dictionary with the contents of one.
        out: A CSV file to keep the rows in. If it has some of them, only the others are run.
        algorithms: The names of algorithms to run as well as the sweep's own.
        workers: The number of local worker processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead of locally.

    Returns:
        A dictionary for each case, in order of point, seed and algorithm. It has the columns of
        the results file, with None for an empty cell. Check its `status`: a case that failed,
        crashed or timed out has a row too, with the `reason`.

    Raises:
        InputError: If the sweep is not valid, or `out` holds the results of a different sweep.
        SwaptreeError: If the cluster fails, a worker lacks a plugin, or `out` cannot be written.

    Examples:
        >>> import swaptree
        >>> rows = swaptree.sweep(
        ...     {
        ...         "scenario": {"network": {"chain": {}}},
        ...         "vary": {"network.chain.links": [2, 4]},
        ...         "algorithms": ["iter-dpa"],
        ...     },
        ...     workers=1,
        ... )
        >>> [(row["network.chain.links"], row["status"]) for row in rows]
        [(2, 'ok'), (4, 'ok')]
    """
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"expected a sweep file or a dictionary, not a {type(source).__name__}")
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers: must be a whole number from 1 to {MAX_WORKERS}, not {workers}")
    if isinstance(algorithms, str | Algorithm):
        algorithms = [algorithms]
    _refuse_algorithm_objects([*algorithms])
    if isinstance(source, Mapping):
        _refuse_algorithm_objects(source.get("algorithms"))
    else:
        source = Path(source)
    with tempfile.TemporaryDirectory(prefix="swaptree-") as folder:
        if out is None:
            out = Path(folder, "results.csv")
        sweep_into(source, Path(out), algorithms, workers, scheduler)
        _, rows = read_results(Path(out))
    return sorted(map(typed, rows), key=lambda row: (row["point"], row["seed"], row["curve"]))


def _refuse_algorithm_objects(entries: Any) -> None:
    """Explain that an `Algorithm` object, which `plan` would accept, cannot reach a worker."""
    if not isinstance(entries, list | tuple):
        entries = [entries]
    for entry in entries:
        if isinstance(entry, Mapping):
            entry = entry.get("name")
        if isinstance(entry, Algorithm):
            raise InputError(
                f"algorithms: {entry.name!r} must be installed as a plugin and given by its name, "
                "because a sweep's cases run in other processes; docs/plugins.md shows how"
            )


def sweep_into(
    source: Path | Mapping[str, Any],
    out: Path,
    added: Sequence[str],
    workers: int | None,
    scheduler: str | None,
) -> dict[str, Any]:
    """Run the cases that `out` lacks, and return the summary."""
    if workers and scheduler:
        raise InputError("--workers is for local processes, so it cannot go with --scheduler")
    experiments = read_sweep(source, added)
    check(experiments)
    if scheduler:
        return run_sweep(experiments, out, cluster(scheduler))
    return run_sweep(experiments, out, local(workers))
