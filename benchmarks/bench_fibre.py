"""Eight chains with propagation delay, against MQNS and a separate simulator of the model."""

import json

import swaptree
from measuring import REFERENCE, finish, report


def main() -> None:
    cases = json.loads((REFERENCE / "simulations/fibre.json").read_text())["cases"]
    runs = [swaptree.simulate(swaptree.load(c["scenario"]), pairs=300_000, seed=1) for c in cases]
    for source, rate, fidelity in (("model", 0.03, 0.003), ("mqns", 0.06, 0.01)):
        both = [(run, case[source]) for run, case in zip(runs, cases, strict=True)]
        apart = max(abs(run.rate_hz / other["rate_hz"] - 1) for run, other in both)
        report(f"against {source}: rates, most apart", apart, at_most=rate)
        apart = max(abs(run.fidelity - other["fidelity"]) for run, other in both)
        report("  fidelities", apart, at_most=fidelity)
    finish()


if __name__ == "__main__":
    main()
