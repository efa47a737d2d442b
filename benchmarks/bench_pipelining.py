"""What the pipelined protocol gains over waiting, and what it costs in fidelity, as simulated."""

import statistics

import swaptree
from measuring import finish, report


def both(document: dict[str, object], duration_s: float) -> list[swaptree.Run]:
    scenario = swaptree.load(document)
    protocols = ("waiting", "pipelined")
    return [swaptree.simulate(scenario, duration_s, 1, protocol=name) for name in protocols]


def main() -> None:
    surfnet = {
        "network": "topohub:topozoo/Surfnet",
        "max_span_km": 20,
        "demands": [{"source": "Delft", "destination": "Eindhoven"}],
    }
    for name, document, least_hz in (
        ("8 links", {"network": {"chain": {"links": 8}}}, 6.2),
        ("16 links", {"network": {"chain": {"links": 16}}}, 1.98),
        ("Surfnet", surfnet, None),
    ):
        waiting, pipelined = both(document, 20_000)
        report(f"{name}, waiting: pairs/s at fidelity {waiting.fidelity:.3f}", waiting.rate_hz)
        words = f"{name}, pipelined: pairs/s at fidelity {pipelined.fidelity:.3f}"
        report(words, pipelined.rate_hz, at_least=least_hz)
    runs = [both({"network": {"waxman": {"seed": n, "demands": 10}}}, 500) for n in range(1, 21)]
    gains = [pipelined.rate_hz / waiting.rate_hz for waiting, pipelined in runs]
    report("20 Waxman networks, pipelined / waiting: least", min(gains), at_least=1)
    report("median", statistics.median(gains))
    report("most", max(gains))
    losses = [(waiting.fidelity or 0) - (pipelined.fidelity or 0) for waiting, pipelined in runs]
    report("median loss of fidelity", statistics.median(losses))
    finish()


if __name__ == "__main__":
    main()
