"""How much better the hardware must be, after Avis and others (2023)."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from swaptree._errors import InputError
from swaptree._model.frozen import Frozen
from swaptree._model.keys import KEYS
from swaptree._model.tree import PlannedProtocol, Tree
from swaptree._planning.planner import check_scenario
from swaptree._progress import report_progress
from swaptree._reading.size_limits import check_limit
from swaptree._reading.spelling import unknown_key
from swaptree._scenario.effective_hardware import shared_value
from swaptree._scenario.layout import Layout
from swaptree._scenario.scenario import Scenario
from swaptree._studies import improvements
from swaptree._studies.answers import Confirmed, Needs
from swaptree._studies.requirements import PERFECT, Candidate, Factors, Target, raised
from swaptree._studies.tuning import UNSEEN, Tuner, all_cores, confirmed

MAX_KEYS = sum(bool(key.improved) and not key.form_of for key in KEYS.values())
# Each round searches the factors with another design: that of a protocol, or one that is tuned
# afresh at this power of the best factors so far.
_ROUNDS: tuple[float | PlannedProtocol, ...] = (1.03, "sequential", "waiting", 0.9, 1.02)
_KEPT = ("leaf_depths", "bright_states", "measure", "max_rate_hz")
_SAMPLES, _ALONE_SAMPLES = 130, 70  # In one search, for each of its coordinates.
_TUNING = 0.4  # The effort of each tuning.


def needs(
    scenario: Scenario,
    *,
    key_rate_hz: float | None = None,
    rate_hz: float | None = None,
    improve: Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Needs:
    """The cheapest hardware found that gives every demand this key or rate, and its fidelity.

    `improve` names the keys that may change; by default, all that are not perfect. The cost is the
    sum of their factors. `options` are those of `tuned`, whose `effort` scales the whole search.
    """
    check_scenario(scenario)
    if (key_rate_hz is None) == (rate_hz is None):
        raise InputError("give one target: --key-rate or --rate")
    least_hz, keyed = rate_hz if key_rate_hz is None else key_rate_hz, rate_hz is None
    if not isinstance(least_hz, numbers.Real | float) or not 1e-20 <= least_hz <= 1e20:
        raise InputError(f"the target must be from 1e-20 to 1e20 a second, not {least_hz!r}")
    layout, limits = scenario._layout, scenario.network.limits
    keys = _keys(layout, [improve] if isinstance(improve, str) else improve)
    tuner = Tuner(scenario, "fair-key" if keyed else "fair", options)
    tuner.planner.prepare()
    limits = replace(limits, min_rate_hz=min(limits.min_rate_hz, least_hz / 100))
    demands = [replace(demand, weight=1.0) for demand in scenario.demands]
    with all_cores() as pool:
        target = Target(layout.spliced(), limits, demands, float(least_hz), keyed, pool)
        found, figures, alone = _Search(target, tuner, keys).answer()
    better = improvements.improved(layout, found.factors)
    plan = tuner.plan(better, limits, found.trees)
    answer = Needs(
        rate_hz=rate_hz, key_rate_hz=key_rate_hz, met=False, confirmed=figures, plan=plan
    )
    if alone is None:
        return replace(answer, reason=_reason(answer, target, keys))
    return replace(
        answer,
        met=True,
        cost=found.cost,
        factors=Frozen(found.factors),
        today=Frozen({key: shared_value(layout, key) for key in keys}),
        hardware=Frozen({key: shared_value(better, key) for key in keys}),
        alone=Frozen(alone),
    )


def _keys(layout: Layout, asked: Sequence[str] | None) -> list[str]:
    if not asked:
        return [
            key
            for key in improvements.imperfect(layout)
            if key not in ("optical_bsm_success", "t1_s")
        ]
    check_limit(len(asked), MAX_KEYS, "keys to improve")
    able, keys = [key.name for key in KEYS.values() if key.improved], list[str]()
    for key in asked:
        if key in KEYS and key not in able:
            raise InputError(f"improve: {key} has no perfect value; choose from {', '.join(able)}")
        if key not in able:
            raise InputError(f"improve: {unknown_key(str(key), able)}")
        if twin := next((other for other in keys if other in improvements.forms(key)[1:]), None):
            raise InputError(f"improve: {twin} and {key} are one figure, so name only one")
        keys += [key] * (key not in keys)
    return keys


def _reason(answer: Needs, target: Target, keys: Sequence[str]) -> str:
    start = f"even with {', '.join(keys)} perfect" if keys else "no key can be improved, and"
    for planned, got in zip(answer.plan.demands, answer.confirmed, strict=True):
        got_hz, unit = (
            (got.secret_key_rate_hz, "secret bits") if target.keyed else (got.rate_hz, "pairs")
        )
        if planned.reason:
            return f"{start}, {got.id} gets no tree: {planned.reason}"
        if got_hz < 1.05 * target.least_hz:
            advice = "improve other keys, or add repeaters, memories, emitters or modes"
            if (planned.max_rate_hz or math.inf) < 1.05 * got.rate_hz:
                advice = "raise its max_rate_hz"
            gives = f"the best design found gives {got.id} {got_hz:.4g} {unit} a second"
            return f"{start}, {gives}; {advice}"
    return f"{start}, no design was found that keeps every min_fidelity"


class _Search:
    def __init__(self, target: Target, tuner: Tuner, keys: Sequence[str]) -> None:
        self._target, self._tuner, self._keys = target, tuner, keys

    def answer(self) -> tuple[Candidate, tuple[Confirmed, ...], Factors | None]:
        """The best found, what an unseen sample gives it, and if it is enough each key's least."""
        target, ones = self._target, dict.fromkeys(self._keys, 1.0)
        report_progress(0.0, "trying today's hardware")
        today = self._tuned(ones, 2 * _TUNING)
        if not target.shortfall(sampled := self._unseen(today, 0)):
            return today, confirmed(target.demands, sampled), ones
        perfect = self._tuned(dict.fromkeys(self._keys, PERFECT), _TUNING) if ones else today
        even = perfect._replace(factors=dict.fromkeys(self._keys, 10.0))
        if not ones or not (
            start := target.calibrated(even, long=False) or target.calibrated(even)
        ):
            return perfect, confirmed(target.demands, self._unseen(perfect, 0)), None
        best = self._cheapest(start)
        if any(demand.min_fidelity for demand in target.demands) or len(target.demands) > 1:
            best = target.trimmed(best)
        alone = {key: self._alone(key, best, perfect) for key in self._keys}
        for attempt in range(1, 12):
            if not target.shortfall(sampled := self._unseen(best, attempt)):
                return best, confirmed(target.demands, sampled), alone
            best = raised(best, 1 + 0.002 * 2**attempt)
        return perfect, confirmed(target.demands, self._unseen(perfect, 0)), None

    def _tuned(self, factors: Factors, effort: float) -> Candidate:
        network = self._target.network(factors)
        return Candidate(factors, self._tuner.trees(network, self._target.demands, effort))

    def _unseen(self, found: Candidate, attempt: int) -> list[Tree]:
        sizes = self._target.sizes(found, long=True) if found.trees else []
        return self._target.sampled(found, sizes, UNSEEN + attempt) if sizes else []

    def _cheapest(self, best: Candidate) -> Candidate:
        target, samples, settled = self._target, _SAMPLES * self._tuner.effort**0.5, False
        for number, step in enumerate(_ROUNDS):
            report_progress(
                0.1 + 0.6 * number / len(_ROUNDS), f"the factors add up to {best.cost:.4g}"
            )
            if isinstance(step, str):
                fresh = self._converted(best, step)
            else:
                fresh = self._tuned(raised(best, step).factors, _TUNING)
            if {tree.demand for tree in fresh.trees} == {demand.id for demand in target.demands}:
                found = target.cheapened(fresh, samples, 10 + number)
                if found and found.cost < best.cost * (1.0 if settled else 1.1):
                    best, settled = found, True
        found = target.cheapened(best, samples, 30)
        return found if found and (found.cost < best.cost or not settled) else best

    def _converted(self, found: Candidate, protocol: PlannedProtocol) -> Candidate:
        """The same routes with the plainest trees that can have cutoffs."""
        left, trees = self._target.network(found.factors).after(found.trees), []
        for tree in found.trees:
            left = left.without([tree])
            own = {name: getattr(tree, name) for name in _KEPT}
            trees.append(
                replace(left.design(tree.path, protocol=protocol, **own), demand=tree.demand)
            )
            # It keeps to its share, so that the later trees still fit.
            share = min(1.0, max(tree.attempt_rates_hz) / min(trees[-1].attempt_rates_hz))
            if len(found.trees) > 1:
                rates_hz = tuple(share * hz for hz in trees[-1].attempt_rates_hz)
                trees[-1] = replace(trees[-1], attempt_rates_hz=rates_hz)
            left = left.after(trees[-1:])
        return Candidate(found.factors, trees)

    def _alone(self, key: str, best: Candidate, perfect: Candidate) -> float:
        report_progress(0.7 + 0.3 * self._keys.index(key) / len(self._keys), f"{key} alone")
        if (most := best.factors[key]) == 1:
            return most
        target = replace(self._target, perfect=[other for other in self._keys if other != key])
        starts = (
            target.calibrated(Candidate({key: most}, c.trees), False) for c in (best, perfect)
        )
        if not (start := min(filter(None, starts), key=lambda c: c.cost, default=None)):
            return most
        if start.cost == 1:
            return 1.0
        found = target.cheapened(start, _ALONE_SAMPLES * self._tuner.effort**0.5, 20)
        return min(most, *(each.cost for each in (found, target.calibrated(start)) if each), most)
