"""Finds the mistakes in a sweep before any of its cases runs."""

import logging
from collections.abc import Iterator

from swaptree._errors import InputError
from swaptree._planning.planner import planner_for
from swaptree._plugins.registry import backend_entry, registry
from swaptree._progress import following, report_progress
from swaptree._running.simulation import check_backend
from swaptree._scenario.loading import error_prefix, load_quietly
from swaptree._scenario.scenario import Scenario
from swaptree._sweeping.cases import Assignments, Curve, Sweep, merged
from swaptree._sweeping.results import cell


def check(sweep: Sweep) -> None:
    """Try each algorithm and each value once, and raise an `InputError` for the first mistake.

    Values that are wrong only in combination are not found, and give failed rows instead.
    """
    with error_prefix(str(sweep.path)):
        _check_plugins(sweep)
        trials = list(_trials(sweep))
        has_demands = False
        with following("checking"):
            for index, (values, curve) in enumerate(trials):
                scenario = _load_trial(sweep, values, curve)
                if scenario.demands or scenario.events:
                    has_demands = True
                if index == 0:  # The other trials would mostly repeat these notes.
                    for note in scenario.notes:
                        logging.getLogger("swaptree").warning("%s: %s", sweep.path, note)
                report_progress(index / len(trials), f"{index:,} of {len(trials):,} settings")
        if not has_demands:
            raise InputError("scenario: it has no demands")


def _check_plugins(sweep: Sweep) -> None:
    """Check that the back end and the algorithms exist, and that none sets a varied parameter."""
    if sweep.simulate and "backend" in sweep.simulate:
        with error_prefix("simulate.backend"):
            backend_entry(sweep.simulate["backend"])
    for curve in sweep.curves:
        with error_prefix(f"algorithms: {curve.label}"):
            registry().get("algorithm", curve.planning["algorithm"])
            set_and_varied = curve.overrides.keys() & set(sweep.parameters)
            if set_and_varied:
                raise InputError(f"set: {min(set_and_varied)} is also varied")


def _trials(sweep: Sweep) -> Iterator[tuple[Assignments, Curve]]:
    """Yield each series' first point with every algorithm, and then one other value at a time."""
    for axes in sweep.series.values():
        first = merged([axis[0] for axis in axes])
        for curve in sweep.curves:
            yield first, curve
        for axis in axes:
            for step in axis[1:]:
                yield {**first, **step}, sweep.curves[0]


def _load_trial(sweep: Sweep, values: Assignments, curve: Curve) -> Scenario:
    """Load one trial's scenario, and check its planner and back end. An error names the case."""
    try:
        document = sweep.document(values, curve, sweep.seeds[0])
        scenario = load_quietly(document, folder=sweep.path.parent)
        planner_for(scenario, **curve.planning)
        if sweep.simulate is not None:
            check_backend(scenario.network, sweep.simulate.get("backend", "bell"))
    except InputError as error:
        settings = [f"{name}={cell(value)[:60]}" for name, value in values.items()]
        case = ", ".join([curve.label, *settings])
        raise InputError(f"{str(error).removeprefix('scenario: ')} (in the case {case})") from None
    return scenario
