"""How close plans come to the LP's bounds, on 20 of the paper's networks with 10 demands."""

import logging
import statistics

import swaptree
from measuring import finish, report

TARGETS = {  # For the least share of the bound, and for the median.
    ("lp", "total"): (0.98, None),
    ("lp", "fair"): (0.85, None),
    ("priced", "total"): (0.93, None),
    ("priced", "fair"): (None, 0.85),
}


def spread(
    what: str, values: list[float], least: float | None = None, median: float | None = None
) -> None:
    report(f"{what}: least", min(values), at_least=least)
    report(f"{what}: median", statistics.median(values), at_least=median)


def main() -> None:
    logging.getLogger("swaptree").disabled = True
    documents = [{"network": {"waxman": {"seed": seed, "demands": 10}}} for seed in range(1, 21)]
    scenarios = [swaptree.load(document) for document in documents]
    for objective in ("total", "fair"):
        plans = {
            name: [swaptree.plan(each, name, objective=objective) for each in scenarios]
            for name in ("lp", "priced", "iter-dpa")
        }
        bounds = [plan.fair_bound_hz or plan.bound_hz or 0 for plan in plans["lp"]]
        for name, made in plans.items():
            values = [
                min(d.rate_hz for d in plan.demands) if objective == "fair" else plan.rate_hz
                for plan in made
            ]
            shares = [value / bound for value, bound in zip(values, bounds, strict=True)]
            spread(f"{objective}, {name} / bound", shares, *TARGETS.get((name, objective), ()))
            served = [sum(d.reason is None for d in plan.demands) for plan in made]
            spread(f"{objective}, {name}, demands served", served)
            report(f"{objective}, {name}, slowest planning, s", max(p.planning_s for p in made))
    finish()


if __name__ == "__main__":
    main()
