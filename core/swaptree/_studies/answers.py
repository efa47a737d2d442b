"""The results of `needs` and `place`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from swaptree._model.objectives import Objective
from swaptree._model.showing import Shown, Table, attributes
from swaptree._planning.plans import Plan, plain
from swaptree._scenario.scenario import Scenario

VERSION = 1
UNPROVED = "A search found this, and it is no proved optimum."


@dataclass(frozen=True, slots=True, kw_only=True)
class Confirmed:
    """What a demand got in a sample that the search did not see."""

    id: str
    rate_hz: float
    fidelity: float | None
    secret_key_rate_hz: float


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class _Answer(Shown):
    version: int = VERSION
    confirmed: tuple[Confirmed, ...]
    plan: Plan

    @property
    def scenario(self) -> Scenario:
        """That of `plan`, with its trees fixed. It needs no other file."""
        return self.plan.scenario

    def to_dict(self) -> dict[str, Any]:
        """The answer as its command prints it with `--json`."""
        return dict(plain(self), scenario=self.scenario.to_dict())

    def _confirmed(self) -> Table:
        return attributes(self.confirmed, "id rate_hz fidelity secret_key_rate_hz")


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Needs(_Answer):
    """By key: its factor, its shared value `today` and in the new `hardware`, and its `alone`.

    That is the least factor that would do if the other keys were perfect. If the target cannot be
    `met`, there are no factors, and `plan` is for hardware that is as good as perfect.
    """

    rate_hz: float | None
    key_rate_hz: float | None
    met: bool
    reason: str | None = None
    cost: float | None = None
    factors: Mapping[str, float] = field(default_factory=dict)
    today: Mapping[str, float | None] = field(default_factory=dict)
    hardware: Mapping[str, float | None] = field(default_factory=dict)
    alone: Mapping[str, float] = field(default_factory=dict)

    def _summary(self) -> str:
        return verdict(self)

    def _tables(self) -> Iterator[Table]:
        columns = (self.today, self.hardware, self.factors, self.alone)
        rows = ((key, *(column[key] for column in columns)) for key in self.factors)
        yield ("key", "today", "hardware", "factor", "alone"), rows
        yield self._confirmed()


@dataclass(frozen=True, slots=True, kw_only=True)
class Choice:
    """The best sites found for some number of repeaters, which may be fewer than that."""

    repeaters: tuple[str, ...]
    value: float


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Placement(_Answer):
    """`choices[n]` is for at most n repeaters. `plan` is for the last."""

    objective: str
    choices: tuple[Choice, ...]

    def _summary(self) -> str:
        best = self.choices[-1]
        return f"of {len(best.repeaters)} repeaters: {best.value:.4g} {unit_of(self)}"

    def _tables(self) -> Iterator[Table]:
        rows = ((n, ", ".join(c.repeaters), c.value) for n, c in enumerate(self.choices))
        yield ("at most", "repeaters", "value"), rows
        yield self._confirmed()


def verdict(answer: Needs) -> str:
    target = (
        f"{answer.rate_hz:g} pairs" if answer.rate_hz else f"{answer.key_rate_hz:g} secret bits"
    )
    if not answer.met:
        return f"for {target} a second: no hardware is enough"
    if all(factor == 1 for factor in answer.factors.values()):
        return f"for {target} a second: the hardware is already enough"
    return f"for {target} a second: the factors add up to {answer.cost:.4g}"


def unit_of(answer: Placement) -> str:
    what = "secret bits" if Objective(answer.objective).counts_key else "pairs"
    return f"{what} a second {'for the slowest demand' if Objective(answer.objective).is_fair else 'in all'}"
