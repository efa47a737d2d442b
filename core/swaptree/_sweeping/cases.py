"""A sweep, and the cases that it expands to."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swaptree._scenario.loading import override

Assignments = Mapping[str, Any]  # Values by dotted scenario key.
Axis = Sequence[Assignments]  # The steps of one key, or of several that move together.
Job = dict[str, Any]  # All that a worker needs for one case, as JSON.

_SEEDED_GENERATORS = ("waxman", "chain")


@dataclass(frozen=True, slots=True)
class Curve:
    """An algorithm with its settings. `planning` holds keyword arguments of `planner_for`."""

    number: int
    label: str
    planning: Mapping[str, Any]
    overrides: Assignments


@dataclass(frozen=True, slots=True)
class Case:
    """One row's worth of work. `point` numbers the combinations of varied values."""

    series: str
    point: int
    values: Assignments
    curve: Curve
    seed: int


@dataclass(frozen=True, slots=True)
class Sweep:
    """`files` holds each network file's bytes as Latin-1, by its path from the sweep's folder."""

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
        points = sum(math.prod(map(len, axes)) for axes in self.series.values())
        return points * len(self.curves) * len(self.seeds)

    @property
    def keys(self) -> list[str]:
        """The varied keys, as they first appear."""
        firsts = [axis[0] for axes in self.series.values() for axis in axes]
        return list(joined(firsts))

    def cases(self) -> Iterator[Case]:
        """Results files refer to points by number, so this order may never change."""
        points = (
            (name, joined(steps))
            for name, axes in self.series.items()
            for steps in itertools.product(*axes)
        )
        for point, (name, values) in enumerate(points, 1):
            for seed in self.seeds:
                for curve in self.curves:
                    yield Case(name, point, values, curve, seed)

    def document(self, values: Assignments, curve: Curve, seed: int) -> dict[str, Any]:
        """The scenario of one case."""
        document, given = dict(self.scenario), {**values, **curve.overrides}
        for key, value in given.items():
            override(document, key, value)
        network = document.get("network")
        for generator in _SEEDED_GENERATORS:
            key = f"network.{generator}.seed"
            if isinstance(network, dict) and generator in network and key not in given:
                override(document, key, seed)
        return document

    def job(self, case: Case) -> Job:
        document = self.document(case.values, case.curve, case.seed)
        return {
            "scenario": document,
            "files": {key: self.files[name] for key, name in files_named(document).items()},
            "planning": case.curve.planning,
            "seed": case.seed,
            "simulate": self.simulate,
            "timeout_s": self.timeout_s,
        }


def joined(steps: Sequence[Assignments]) -> Assignments:
    return {key: value for step in steps for key, value in step.items()}


def files_named(values: Assignments) -> dict[str, str]:
    """The files that a scenario, or a set of overrides, refers to, by key."""
    return {
        key: name
        for key in ("network", "nodes")
        if isinstance(name := values.get(key), str)
        and name not in ("", "~", "null")
        and not name.startswith("topohub:")
    }
