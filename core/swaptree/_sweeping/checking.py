"""Finding a sweep's mistakes before any work."""

import logging
from collections.abc import Iterator

from swaptree._errors import InputError
from swaptree._planning.planner import planner_for
from swaptree._plugins.registry import backend_entry, registry
from swaptree._progress import following, report_progress
from swaptree._running.simulation import check_backend
from swaptree._scenario.loading import error_prefix, load_quietly
from swaptree._scenario.scenario import Scenario
from swaptree._sweeping.cases import Assignments, Curve, Sweep, joined
from swaptree._sweeping.results import cell


def check(sweep: Sweep) -> None:
    """Try each algorithm and each value once. A bad combination of values is left to its row."""
    with error_prefix(str(sweep.path)):
        if sweep.simulate and "backend" in sweep.simulate:
            with error_prefix("simulate.backend"):
                backend_entry(sweep.simulate["backend"])
        for curve in sweep.curves:
            with error_prefix(f"algorithms: {curve.label}"):
                registry().get("algorithm", curve.planning["algorithm"])
                if both := curve.overrides.keys() & set(sweep.keys):
                    raise InputError(f"set: {min(both)} is also varied")
        trials, asked = list(_trials(sweep)), False
        with following("checking"):
            for index, (values, curve) in enumerate(trials):
                scenario = _tried(sweep, values, curve)
                asked = asked or bool(scenario.demands or scenario.events)
                for note in () if index else scenario.notes:
                    logging.getLogger("swaptree").warning("%s: %s", sweep.path, note)
                report_progress(index / len(trials), f"{index:,} of {len(trials):,} settings")
        if not asked:
            raise InputError("scenario: it has no demands")


def _trials(sweep: Sweep) -> Iterator[tuple[Assignments, Curve]]:
    for axes in sweep.series.values():
        first = joined([axis[0] for axis in axes])
        for curve in sweep.curves:
            yield first, curve
        for axis in axes:
            for step in axis[1:]:
                yield {**first, **step}, sweep.curves[0]


def _tried(sweep: Sweep, values: Assignments, curve: Curve) -> Scenario:
    try:
        document = sweep.document(values, curve, sweep.seeds[0])
        scenario = load_quietly(document, folder=sweep.path.parent)
        planner_for(scenario, **curve.planning)
        if sweep.simulate is not None:
            check_backend(scenario.network, sweep.simulate.get("backend", "bell"))
    except InputError as error:
        case = ", ".join([curve.label, *(f"{k}={cell(v)[:60]}" for k, v in values.items())])
        raise InputError(f"{str(error).removeprefix('scenario: ')} (in the case {case})") from None
    return scenario
