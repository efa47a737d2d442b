"""What tuned finds and how long it takes: on five chains, Surfnet and random networks."""

import json
import logging
import statistics
import sys

import swaptree
from measuring import REFERENCE, finish, report

HARDWARE = REFERENCE / "hardware"
TARGETS = {
    "short-memory": 3,
    "long-haul": 300,
    "many-lanes": 230,
    "noisy-gates": 640,
    "noisy-links": 1100,
}
SURFNET = (
    *(("Delft", "Eindhoven"), ("Amsterdam", "Utrecht"), ("Leiden", "Rotterdam")),
    *(("Nijmegen", "Zwolle"), ("Den Haag", "Wageningen")),
)


def delivered(plan: swaptree.Plan, pairs: int = 4000, objective: str = "") -> float:
    """The plan's objective, or another, in a run on a seed that the planner does not use."""
    objective = objective or plan.objective
    if not plan.trees:
        return 0.0
    rates = [demand.rate_hz for demand in plan.demands if demand.rate_hz]
    slow_hz = min(rates) if objective == "fair" else plan.rate_hz
    run = swaptree.simulate(
        plan.scenario, pairs / max(slow_hz, plan.rate_hz / 100), 987_654, plan=plan
    )
    if objective == "fair":
        return min(demand.rate_hz for demand in run.demands)
    return run.rate_hz if objective == "total" else sum(d.secret_key_rate_hz for d in run.demands)


def chains() -> None:
    for name, least in TARGETS.items():
        scenario = swaptree.load(json.loads((HARDWARE / f"{name}.json").read_text()))
        key = scenario.demands[0].min_fidelity is None
        plan = swaptree.plan(scenario, "tuned", objective="key" if key else "total")
        (got,) = swaptree.simulate(scenario, pairs=100_000, seed=987_654, plan=plan).demands
        value = got.secret_key_rate_hz if key else got.rate_hz
        report(
            f"{name}: {'bits' if key else 'pairs'} a second at fidelity {got.fidelity:.4f}",
            value,
            at_least=least,
        )
        report(
            "  error of the predicted rate",
            abs(got.predicted_rate_hz / got.rate_hz - 1),
            at_most=0.05,
        )
        report(
            "  error of the predicted fidelity",
            abs(got.predicted_fidelity - got.fidelity),
            at_most=0.005,
        )
        report("  planning, s", plan.planning_s)


def surfnet() -> None:
    settings = {"max_span_km": 20, "hardware.light_speed_km_s": 200_000}
    scenario = swaptree.load("topohub:topozoo/Surfnet", demands=SURFNET, overrides=settings)
    for objective in ("fair", "key"):
        plan = swaptree.plan(scenario, "tuned", objective=objective)
        rival = swaptree.plan(scenario, "iter-dpa", objective=objective, protocol="pipelined")
        report(f"Surfnet, five demands, {objective}: planning, s", plan.planning_s)
        gain = delivered(plan) / delivered(rival, objective=objective)
        report("  tuned / pipelined iter-dpa", gain, at_least=0.95)


def networks() -> None:
    gains: dict[str, list[tuple[float, float]]] = {}
    for seed in range(1, 21):
        objective = ("total", "fair", "key")[seed % 3]
        hardware = {"depolarizing_rate_hz": 0.5, **({"light_speed_km_s": 2e5} if seed % 2 else {})}
        waxman = {"nodes": 30, "seed": seed, "demands": 3}
        scenario = swaptree.load({"network": {"waxman": waxman}, "hardware": hardware})
        ours = delivered(
            swaptree.plan(scenario, "tuned", objective=objective, options={"effort": 0.2})
        )
        rivals = [
            delivered(
                swaptree.plan(scenario, "iter-dpa", objective=objective, protocol=protocol),
                objective=objective,
            )
            for protocol in ("waiting", "pipelined", "asap")
        ]
        gains.setdefault(objective, []).append(
            (ours / (max(rivals) or 1e-9), ours / (rivals[2] or 1e-9))
        )
    for objective, found in gains.items():
        best, asap = zip(*found, strict=True)
        report(
            f"{objective}: tuned / iter-dpa under its best protocol, least",
            min(best),
            at_least=0.96,
        )
        report("  median", statistics.median(best))
        report("  tuned / asap, median", statistics.median(asap))


if __name__ == "__main__":
    logging.getLogger("swaptree").disabled = True
    for part in (chains, surfnet, networks):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
    finish()
