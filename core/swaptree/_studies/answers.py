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
    """What a demand got in a simulation with a seed that the search never used.

    A search favours designs that were lucky in its own samples. These numbers are free of that.

    Attributes:
        id: The demand's id.
        rate_hz: Its pairs a second.
        fidelity: Their mean fidelity, or None if there were none.
        secret_key_rate_hz: Its secret bits a second, by the scenario's `qkd`.
        bit_error: Their mean QBER in the Z basis, or None if there were none.
        phase_error: Their mean QBER in the X basis, or None.
    """

    id: str
    rate_hz: float
    fidelity: float | None
    secret_key_rate_hz: float
    bit_error: float | None = None
    phase_error: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class _Answer(Shown):
    """What the answers of `needs` and `place` share."""

    version: int = VERSION
    confirmed: tuple[Confirmed, ...]
    plan: Plan

    @property
    def scenario(self) -> Scenario:
        """The answer as a scenario with its trees fixed, which needs no other file."""
        return self.plan.scenario

    def to_dict(self) -> dict[str, Any]:
        """Give the answer as plain data.

        Returns:
            What its command prints with `--json`.
        """
        return dict(plain(self), scenario=self.scenario.to_dict())

    def _confirmed(self) -> Table:
        return attributes(self.confirmed, "id rate_hz fidelity secret_key_rate_hz")


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Needs(_Answer):
    """The hardware that a target needs, as `needs` found it.

    Attributes:
        version: The version of the answer's JSON format.
        confirmed: What each demand gets on the improved hardware.
        plan: The trees that meet the target. If it cannot be met, they are for hardware that is as
            good as perfect.
        rate_hz: The target in pairs a second, or None.
        key_rate_hz: The target in secret bits a second, or None.
        met: Whether any hardware was found that meets the target. If not, the four mappings are
            empty.
        reason: Why the target cannot be met, or None.
        cost: The sum of the factors, which is what the search minimises. It is None unless `met`.
        factors: By parameter, the factor by which it has to improve. 1 means no change.
        today: By parameter, its value now, or None if it differs between nodes or links.
        hardware: By parameter, its improved value, or None as for `today`.
        alone: By parameter, the least factor that would do if all the others were perfect.
        chance: The share of draws of the uncertain parameters in which this answer meets the
            target. It is None if no parameter is uncertain, or unless `met`.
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
    chance: float | None = None

    def _summary(self) -> str:
        return verdict(self)

    def _tables(self) -> Iterator[Table]:
        columns = (self.today, self.hardware, self.factors, self.alone)
        rows = ((name, *(column[name] for column in columns)) for name in self.factors)
        yield ("parameter", "today", "hardware", "factor", "alone"), rows
        yield self._confirmed()


@dataclass(frozen=True, slots=True, kw_only=True)
class Choice:
    """The best sites that were found for at most some number of repeaters.

    Attributes:
        repeaters: The names of the sites. There are fewer if a further repeater gains nothing.
        value: The objective's value with them, in pairs or secret bits a second. Under a fair
            objective that is the least that a demand gets for its weight.
    """

    repeaters: tuple[str, ...]
    value: float


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Placement(_Answer):
    """The best sites for repeaters, as `place` found them.

    Attributes:
        version: The version of the answer's JSON format.
        confirmed: What each demand gets with the last choice.
        plan: The trees for the last choice.
        objective: The name of the objective that the sites were chosen for.
        choices: For n from 0 up to the number asked for, the best choice of at most n repeaters.
    """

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
    """Return the outcome of `needs` in a few words."""
    if answer.rate_hz:
        target = f"{answer.rate_hz:g} pairs"
    else:
        target = f"{answer.key_rate_hz:g} secret bits"
    if not answer.met:
        return f"for {target} a second: no hardware is enough"
    if all(factor == 1 for factor in answer.factors.values()):
        return f"for {target} a second: the hardware is already enough"
    return f"for {target} a second: the factors add up to {answer.cost:.4g}"


def odds(answer: Needs) -> str:
    """Say how likely the answer is to meet its target, or nothing if no parameter is uncertain."""
    if answer.chance is None:
        return ""
    return (
        "The answer is for the central values. Over the uncertain parameters, it meets the target "
        f"with a chance of {answer.chance:.0%}."
    )


def unit_of(answer: Placement) -> str:
    """Return what the values of a placement's choices count, in words."""
    objective = Objective(answer.objective)
    what = "secret bits" if objective.counts_key else "pairs"
    whose = "for the slowest demand" if objective.is_fair else "in all"
    return f"{what} a second {whose}"
