"""A sweep, and the cases that it expands to."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swaptree._scenario.loading import override
from swaptree._scenario.recognition import NOTHING

Assignments = Mapping[str, Any]  # Values by the dotted names of scenario parameters.
Axis = Sequence[Assignments]  # The steps of one parameter, or of several that move together.
Job = dict[str, Any]  # All that a worker needs for one case, as JSON.

# A case's seed also seeds these generators, so that each seed gets a network of its own.

_SEEDED_GENERATORS = ("waxman", "chain")


@dataclass(frozen=True, slots=True)
class Curve:
    """An algorithm with its settings.

    Attributes:
        number: Its place in the sweep's list of algorithms, from 1.
        label: Its name in rows and legends.
        planning: The keyword arguments of `planner_for`.
        overrides: The scenario parameters that are set for this algorithm alone.
    """

    number: int
    label: str
    planning: Mapping[str, Any]
    overrides: Assignments


@dataclass(frozen=True, slots=True)
class Case:
    """The work that gives one row.

    Attributes:
        series: The name of the grid that it belongs to, or "" if the sweep has only one.
        point: The number of its combination of values, counted from 1 over all the series.
        values: That combination.
        curve: The algorithm.
        seed: The seed of the run, and of a generated network.
    """

    series: str
    point: int
    values: Assignments
    curve: Curve
    seed: int


@dataclass(frozen=True, slots=True)
class Sweep:
    """A sweep file that has been read. It needs no other file.

    Attributes:
        path: The sweep file, for messages and as the place that other files are named from.
        identity: A digest of the inputs. A results file is resumed only if it has the same one.
        scenario: The document of the scenario that each case starts from.
        files: The bytes of each network file by its path. They are decoded as Latin-1, which lets
            them travel in JSON unchanged.
        series: The axes of each grid, by the grid's name.
        curves: The algorithms.
        seeds: The seeds.
        simulate: The keyword arguments of `simulate`, or None if the sweep only plans.
        timeout_s: The wall time that one case may take.
    """

    path: Path
    identity: str
    scenario: Mapping[str, Any]
    files: Mapping[str, str]
    series: Mapping[str, Sequence[Axis]]
    curves: Sequence[Curve]
    seeds: Sequence[int]
    simulate: Mapping[str, Any] | None
    timeout_s: float

    @property
    def size(self) -> int:
        """The number of cases."""
        points = sum(math.prod(map(len, axes)) for axes in self.series.values())
        return points * len(self.curves) * len(self.seeds)

    @property
    def parameters(self) -> list[str]:
        """The names of the varied parameters, in the order in which they first appear."""
        first_steps = [axis[0] for axes in self.series.values() for axis in axes]
        return list(merged(first_steps))

    def cases(self) -> Iterator[Case]:
        """Yield every case. Results files refer to points by number, so keep this order."""
        points = (
            (name, merged(steps))
            for name, axes in self.series.items()
            for steps in itertools.product(*axes)
        )
        for point, (name, values) in enumerate(points, 1):
            for seed in self.seeds:
                for curve in self.curves:
                    yield Case(name, point, values, curve, seed)

    def document(self, values: Assignments, curve: Curve, seed: int) -> dict[str, Any]:
        """Return the scenario of one case."""
        document = dict(self.scenario)
        overrides = {**values, **curve.overrides}
        for name, value in overrides.items():
            override(document, name, value)
        network = document.get("network")
        for generator in _SEEDED_GENERATORS:
            name = f"network.{generator}.seed"
            if isinstance(network, dict) and generator in network and name not in overrides:
                override(document, name, seed)
        return document

    def job(self, case: Case) -> Job:
        """Return all that a worker needs for a case, even on a host that has none of the files."""
        document = self.document(case.values, case.curve, case.seed)
        return {
            "scenario": document,
            "files": {key: self.files[name] for key, name in files_named(document).items()},
            "planning": case.curve.planning,
            "seed": case.seed,
            "simulate": self.simulate,
            "timeout_s": self.timeout_s,
        }


def merged(steps: Sequence[Assignments]) -> Assignments:
    """Combine one step from each of several axes into one set of values."""
    return {key: value for step in steps for key, value in step.items()}


def files_named(values: Assignments) -> dict[str, str]:
    """Return the files that a scenario or a set of overrides names under `network` and `nodes`."""
    files = {}
    for key in ("network", "nodes"):
        name = values.get(key)
        if isinstance(name, str) and name not in NOTHING and not name.startswith("topohub:"):
            files[key] = name
    return files
