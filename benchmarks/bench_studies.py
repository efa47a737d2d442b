"""needs and place: against the best answers known, and against choosing central sites."""

import json
import logging
import resource
import sys
import time

import networkx

import swaptree
from measuring import QUICK, REFERENCE, finish, report

LABS = REFERENCE / "labs"
SURFNET = (("Delft", "Enschede"), ("Groningen", "Maastricht"), ("Amsterdam", "Eindhoven"))
IONS = {"preset": "ion-2023", "emission_success": 0.6, "visibility": 0.99, "dark_count": 1e-7}
IONS |= {"t2_s": 2, "swap_depolarizing": 0.01, "splice_loss_db": 0.3, "memories": 4}


def known(section: str) -> list[tuple[str, dict]]:
    found = json.loads((LABS / "expected.json").read_text())[section]
    return list(found.items())[-1 if QUICK else 0 :]


def needs() -> None:
    for name, best in known("needs"):
        target = {key: best[key] for key in ("key_rate_hz", "rate_hz") if key in best}
        started_s = time.perf_counter()
        answer = swaptree.needs(
            swaptree.load(LABS / f"{name}.json"), improve=best["improve"], **target
        )
        elapsed_s = time.perf_counter() - started_s
        (got,) = swaptree.simulate(answer.scenario, pairs=100_000, seed=987_654).demands
        got_hz = got.rate_hz if "rate_hz" in target else got.secret_key_rate_hz
        report(
            f"{name}: a cost of {answer.cost:.4g}, over the least known",
            answer.cost / best["cost"],
            at_most=1.1,
        )
        report(
            f"  a run at fidelity {got.fidelity:.4f}, over the target",
            got_hz / max(target.values()),
            at_least=0.97,
        )
        report("  seconds", elapsed_s, at_most=120)


def place() -> None:
    for name, bests in known("place"):
        started_s = time.perf_counter()
        answer = swaptree.place(
            swaptree.load(LABS / f"{name}.json"), len(bests) - 1, objective="key"
        )
        shares = [
            c.value / best["secret_key_rate_hz"]
            for c, best in zip(answer.choices, bests, strict=True)
        ]
        each = ", ".join(f"{share:.2f}" for share in shares)
        report(f"{name}: over the best of all choices: {each}; least", min(shares), at_least=0.95)
        report("  seconds", time.perf_counter() - started_s, at_most=120)


def mesh() -> None:
    demands = [{"source": a, "destination": b, "measure": True} for a, b in SURFNET]
    document = {"network": "topohub:topozoo/Surfnet", "hardware": IONS, "demands": demands}
    scenario = swaptree.load(document | {"limits": {"max_age_s": 1000, "min_rate_hz": 1e-9}})
    ends = {end for pair in SURFNET for end in pair}
    central = networkx.betweenness_centrality(scenario.network.graph(), weight="length_km")
    rest = sorted(central.keys() - ends, key=lambda name: (-central[name], name))[8:]
    passive = {"nodes": [{"name": name, "passive": True} for name in rest]}
    rival = swaptree.load(document | {"limits": scenario.to_dict()["limits"]} | passive)
    for objective, together in (("fair-key", min), ("key", sum)):
        started_s = time.perf_counter()
        best = swaptree.place(scenario, 8, objective=objective).choices[-1]
        report(
            f"Surfnet, 8 repeaters, {objective}: seconds",
            time.perf_counter() - started_s,
            at_most=300,
        )
        theirs = together(
            d.secret_key_rate_hz for d in swaptree.plan(rival, objective=objective).demands
        )
        what = f"  {best.value:.3g} bits a second, over the {theirs:.3g} of the highest betweenness"
        report(what, best.value / (theirs or 1e-12), at_least=1)
    report(
        "  peak memory, MB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, at_most=2000
    )


if __name__ == "__main__":
    logging.getLogger("swaptree").disabled = True
    for part in (needs, place) if QUICK else (needs, place, mesh):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
    finish()
