"""Finds how much better the hardware must be to meet a target, after Avis and others (2023).

Each parameter that may change gets a factor of at least 1, and the cost of an answer is the sum of
the factors. The best trees depend on the hardware, and the cheapest hardware depends on the trees,
so the search takes turns between the two:

1. It tunes trees for today's hardware. If those meet the target, it is done.
2. It tunes trees for perfect hardware, and raises all factors evenly until those trees meet the
   target. If they never do, the target cannot be met.
3. In each of a few rounds it takes another design for the best hardware so far, and lets CMA-ES
   find the cheapest factors for that design (`factor_search`). The best design then gets one more
   search. Where several conditions bind, each factor is also trimmed alone.
4. For each parameter, it finds the least factor that would do if all the others were perfect.
5. It confirms the answer on a seed that no step has seen, and raises the factors a little if that
   sample falls short.

This is a local search, so a cheaper answer may exist.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from swaptree._errors import InputError
from swaptree._model.frozen import Frozen
from swaptree._model.parameters import OTHER_FORM, PARAMETERS
from swaptree._model.tree import PlannedProtocol, Tree
from swaptree._planning.planner import check_scenario
from swaptree._planning.plans import Plan
from swaptree._progress import report_progress
from swaptree._reading.size_limits import check_limit
from swaptree._reading.spelling import unknown_key
from swaptree._scenario.effective_hardware import shared_value
from swaptree._scenario.layout import Layout
from swaptree._scenario.scenario import Scenario
from swaptree._studies import draws, improvements
from swaptree._studies.answers import Needs
from swaptree._studies.factor_search import cheapest_factors
from swaptree._studies.requirements import LONG, PERFECT, SHORT, Candidate, Factors, Target
from swaptree._studies.tuning import UNSEEN_SEED, Tuner, all_cores, confirmed

MAX_PARAMETERS = sum(bool(each.improved) and not each.form_of for each in PARAMETERS.values())

# The design for each round. A number means tuning afresh, for the best factors so far raised to
# that power: slightly better or worse hardware may suit another design. A protocol means its
# plainest trees on the same routes, which `tuned` passes over unless the hardware suits them.
_ROUNDS: tuple[float | PlannedProtocol, ...] = (1.03, "sequential", "waiting", 0.9, 1.02)
# Until a round has won, the best candidate is calibrated only on short samples, and its cost may be
# too low by chance. So the first round to come within this factor of it takes over.
_UNSETTLED_COST = 1.1
_FIRST_FACTOR = 10.0  # Calibration starts from here, in the middle of the usual range.

# These trade time against the cost of the answer. The first is a share of the user's effort. The
# others are samples for each coordinate of a search, and grow with the root of that effort.
_TUNING_EFFORT = 0.4
_SAMPLES = 130
_SAMPLES_ALONE = 70

# Each search has a seed of its own, so that none profits from the luck of another.
_FIRST_ROUND_SEED = 10
_ALONE_SEED = 20
_POLISHING_SEED = 30

# If the confirming sample falls short, the factors are raised to the power 1 + twice this step.
# The step doubles on each of these tries, and each raises the result of the one before.
_FIRST_RAISE = 0.002
_CONFIRMATIONS = 11

_NEARLY = 1.05  # A rate within this factor of the target or of a cap is what holds the answer back.


def needs(
    scenario: Scenario,
    *,
    key_rate_hz: float | None = None,
    rate_hz: float | None = None,
    improve: Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Needs:
    """Find the smallest hardware improvement that gives every demand a target rate.

    Each parameter improves by a factor of at least 1, and the search minimises the sum of those
    factors. Each demand must also keep its `min_fidelity`. The trees are designed afresh, so the
    scenario's own trees and events are left out.

    Args:
        scenario: The network, its present hardware and its demands.
        key_rate_hz: The secret bits a second that each demand must get. Give this or `rate_hz`.
        rate_hz: The pairs a second that each demand must get.
        improve: The names of the parameters that may change. By default those are all that are not
            perfect, apart from `t1_s`, and from the detectors unless the scenario states their
            efficiency.
        options: The options of the algorithm "tuned". Its `effort` scales the whole search.

    Returns:
        The improved parameters and a plan for them. Check `met` first: it is false if even perfect
        hardware misses the target, or if no answer held up in a fresh sample.

    Raises:
        InputError: If both targets are given or neither, if a parameter cannot be improved, or if
            there are no demands or more than 12.

    Examples:
        To double the rate of one link, the square of its ends' emission must double:

        >>> import swaptree
        >>> link = {"version": 1, "links": [{"a": "A", "b": "B", "length_km": 10}]}
        >>> scenario = swaptree.load(link, demands=[("A", "B")])
        >>> twice = 2 * swaptree.plan(scenario).rate_hz
        >>> answer = swaptree.needs(scenario, rate_hz=twice, improve=["emission_success"])
        >>> answer.met, answer.today["emission_success"]
        (True, 0.33)
        >>> round(answer.hardware["emission_success"], 2)
        0.47
    """
    check_scenario(scenario)
    least_hz = _checked_target(key_rate_hz, rate_hz)
    counts_key = key_rate_hz is not None
    layout = scenario._layout
    if isinstance(improve, str):
        improve = [improve]
    parameters = _parameters_to_improve(layout, improve)
    tuner = Tuner(scenario, "fair-key" if counts_key else "fair", options)
    tuner.planner.prepare()

    # The least rate of a tree must not hide how near a slow one comes to a low target.
    limits = scenario.network.limits
    limits = replace(limits, min_rate_hz=min(limits.min_rate_hz, least_hz / 100))
    # All demands have the same target, so their weights do not count.
    demands = [replace(demand, weight=1.0) for demand in scenario.demands]
    with all_cores() as pool:
        target = Target(layout.spliced(), limits, demands, least_hz, counts_key, pool)
        best, sampled, alone = _Search(target, tuner, parameters).run()

    better = improvements.improved(layout, best.factors)
    answer = Needs(
        rate_hz=rate_hz,
        key_rate_hz=key_rate_hz,
        met=False,
        confirmed=confirmed(demands, sampled),
        plan=tuner.plan(better, limits, best.trees),
    )
    if alone is None:
        return replace(answer, reason=_why_not_met(answer, target, parameters))
    return replace(
        answer,
        met=True,
        cost=best.cost,
        factors=Frozen(best.factors),
        today=Frozen({name: shared_value(layout, name) for name in parameters}),
        hardware=Frozen({name: shared_value(better, name) for name in parameters}),
        alone=Frozen(alone),
        chance=_chance(answer.plan, target) if layout.deviations else None,
    )


def _chance(plan: Plan, target: Target) -> float:
    """Return the share of draws of the uncertain parameters in which a plan meets the target."""
    report_progress(1.0, "drawing the uncertain parameters")
    with all_cores() as pool:
        drawn = draws.drawn_trees(plan, plan.trees, pool)
    return sum(not target.shortfall(trees) for trees in drawn) / len(drawn)


def _checked_target(key_rate_hz: float | None, rate_hz: float | None) -> float:
    """Return the one target that was given."""
    given = [target for target in (key_rate_hz, rate_hz) if target is not None]
    if len(given) != 1:
        raise InputError("give one target: --key-rate or --rate")
    (least_hz,) = given
    if not isinstance(least_hz, numbers.Real | float) or not 1e-20 <= least_hz <= 1e20:
        raise InputError(f"the target must be from 1e-20 to 1e20 a second, not {least_hz!r}")
    return float(least_hz)


def _parameters_to_improve(layout: Layout, asked: Sequence[str] | None) -> list[str]:
    """Check the parameters that the user named, or return the default ones."""
    if not asked:
        # Detectors pass this filter if the scenario gives them as `detector_efficiency`.
        only_if_asked = ("optical_bsm_success", "t1_s")
        return [name for name in improvements.imperfect(layout) if name not in only_if_asked]
    check_limit(len(asked), MAX_PARAMETERS, "parameters to improve")
    able = [name for name, parameter in PARAMETERS.items() if parameter.improved]
    chosen: list[str] = []
    for name in asked:
        if name in PARAMETERS and name not in able:
            raise InputError(f"improve: {name} has no perfect value; choose from {', '.join(able)}")
        if name not in able:
            raise InputError(f"improve: {unknown_key(str(name), able)}")
        if OTHER_FORM.get(name) in chosen:
            raise InputError(
                f"improve: {OTHER_FORM[name]} and {name} are the same quantity, so name only one"
            )
        if name not in chosen:
            chosen.append(name)
    return chosen


def _why_not_met(answer: Needs, target: Target, parameters: Sequence[str]) -> str:
    """Return what the first demand that falls short gets on perfect hardware, and what to do."""
    start = "no parameter can be improved, and"
    if parameters:
        start = f"even with {', '.join(parameters)} perfect"
    for planned, got in zip(answer.plan.demands, answer.confirmed, strict=True):
        if planned.reason:
            return f"{start}, {got.id} gets no tree: {planned.reason}"
        got_hz = got.secret_key_rate_hz if target.counts_key else got.rate_hz
        if got_hz >= _NEARLY * target.least_hz:
            continue
        advice = "improve other parameters, or add repeaters, memories, emitters or modes"
        if (planned.max_rate_hz or math.inf) < _NEARLY * got.rate_hz:
            advice = "raise its max_rate_hz"
        unit = "secret bits" if target.counts_key else "pairs"
        gives = f"the best design found gives {got.id} {got_hz:.4g} {unit} a second"
        return f"{start}, {gives}; {advice}"
    return f"{start}, no design was found that keeps every min_fidelity"


class _Outcome(NamedTuple):
    """The end of a search.

    Attributes:
        best: The cheapest candidate that meets the target, or else the one with perfect hardware.
        sampled: Its trees, sampled with a seed that the search did not use.
        alone: Each parameter's least factor if the others were perfect. It is None if the target is
            not met.
    """

    best: Candidate
    sampled: Sequence[Tree]
    alone: Factors | None


class _Search:
    """The five steps of the module's docstring, for one target."""

    def __init__(self, target: Target, tuner: Tuner, parameters: Sequence[str]) -> None:
        self._target = target
        self._tuner = tuner
        self._parameters = parameters

    def run(self) -> _Outcome:
        """Take all the steps."""
        target = self._target
        report_progress(0.0, "trying today's hardware")
        # This gets twice the effort, since a miss here would call for hardware that is not needed.
        today = self._tuned(self._all_at(1.0), 2 * _TUNING_EFFORT)
        sampled = self._sampled_unseen(today)
        if not target.shortfall(sampled):
            return _Outcome(today, sampled, today.factors)
        if not self._parameters:
            return _Outcome(today, sampled, None)

        perfect = self._tuned(self._all_at(PERFECT), _TUNING_EFFORT)
        even = Candidate(self._all_at(_FIRST_FACTOR), perfect.trees)
        # A target near what perfect hardware gives may need the smaller margin of a long sample.
        start = target.calibrated(even, SHORT) or target.calibrated(even, LONG)
        if not start:
            return _Outcome(perfect, self._sampled_unseen(perfect), None)

        best = self._cheapest(start)
        if any(demand.min_fidelity for demand in target.demands) or len(target.demands) > 1:
            best = target.trimmed(best)
        alone = {name: self._least_alone(name, best, perfect) for name in self._parameters}

        for attempt in range(1, _CONFIRMATIONS + 1):
            sampled = self._sampled_unseen(best, attempt)
            if not target.shortfall(sampled):
                return _Outcome(best, sampled, alone)
            best = best.raised(1 + _FIRST_RAISE * 2**attempt)
        return _Outcome(perfect, self._sampled_unseen(perfect), None)

    def _all_at(self, factor: float) -> Factors:
        return dict.fromkeys(self._parameters, factor)

    def _tuned(self, factors: Factors, effort: float) -> Candidate:
        """Return the factors with trees that are tuned for their hardware."""
        network = self._target.network(factors)
        return Candidate(factors, self._tuner.trees(network, self._target.demands, effort))

    def _sampled_unseen(self, candidate: Candidate, attempt: int = 0) -> list[Tree]:
        """Return a candidate's trees after a long sample, with a new seed for each attempt."""
        if not candidate.trees:
            return []
        sizes = self._target.sizes(candidate, LONG)
        return self._target.sampled(candidate, sizes, UNSEEN_SEED + attempt)

    def _cheapest(self, best: Candidate) -> Candidate:
        """Search the factors with the design of each round, and once more with the best design."""
        target = self._target
        samples = _SAMPLES * self._tuner.effort**0.5
        demand_ids = {demand.id for demand in target.demands}
        is_settled = False
        for number, design in enumerate(_ROUNDS):
            done = 0.1 + 0.6 * number / len(_ROUNDS)
            report_progress(done, f"the factors add up to {best.cost:.4g}")
            if isinstance(design, str):
                start = self._with_plain_trees(best, design)
            else:
                start = self._tuned(best.raised(design).factors, _TUNING_EFFORT)
            if {tree.demand for tree in start.trees} != demand_ids:
                continue
            found = cheapest_factors(target, start, samples, _FIRST_ROUND_SEED + number)
            cost_to_beat = best.cost if is_settled else best.cost * _UNSETTLED_COST
            if found and found.cost < cost_to_beat:
                best = found
                is_settled = True
        found = cheapest_factors(target, best, samples, _POLISHING_SEED)
        if found and (found.cost < best.cost or not is_settled):
            return found
        return best

    def _with_plain_trees(self, candidate: Candidate, protocol: PlannedProtocol) -> Candidate:
        """Return the candidate with this protocol's plainest trees on the same paths and shapes."""
        left = self._target.network(candidate.factors).after(candidate.trees)
        trees = []
        for old in candidate.trees:
            left = left.without([old])
            new = left.design(
                old.path,
                protocol=protocol,
                leaf_depths=old.leaf_depths,
                bright_states=old.bright_states,
                measure=old.measure,
                max_rate_hz=old.max_rate_hz,
            )
            new = replace(new, demand=old.demand)
            if len(candidate.trees) > 1:
                # It keeps to about the old tree's attempts, so that the later trees still fit.
                # Its slowest link may be as fast as the old tree's fastest, so that none starves.
                share = min(1.0, max(old.attempt_rates_hz) / min(new.attempt_rates_hz))
                rates_hz = tuple(share * rate_hz for rate_hz in new.attempt_rates_hz)
                new = replace(new, attempt_rates_hz=rates_hz)
            trees.append(new)
            left = left.after([new])
        return Candidate(candidate.factors, trees)

    def _least_alone(self, name: str, best: Candidate, perfect: Candidate) -> float:
        """Return the least factor of one parameter that meets the target if all others are perfect.

        Its factor in `best` is enough beside imperfect others, so the result is never above that.
        """
        done = 0.7 + 0.3 * self._parameters.index(name) / len(self._parameters)
        report_progress(done, f"{name} alone")
        most = best.factors[name]
        if most == 1:
            return most
        others = [other for other in self._parameters if other != name]
        target = replace(self._target, perfect=others)
        starts = [
            target.calibrated(Candidate({name: most}, design.trees), SHORT)
            for design in (best, perfect)
        ]
        start = min(filter(None, starts), key=lambda candidate: candidate.cost, default=None)
        if start is None:
            return most
        if start.cost == 1:
            return 1.0
        samples = _SAMPLES_ALONE * self._tuner.effort**0.5
        results = [cheapest_factors(target, start, samples, _ALONE_SEED), target.calibrated(start)]
        return min([most, *(result.cost for result in results if result)])
