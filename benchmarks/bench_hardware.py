"""What laboratory hardware costs the simulator, on 8 links with propagation delay."""

import statistics

import swaptree
from measuring import finish, report

OPTICS = {"visibility": 0.9, "dark_count": 1e-6, "attempts_to_dephase": 1e5, "emitters": 1}


def link_pair_s(protocol: str, **hardware: float) -> float:
    path = [f"n{index}" for index in range(9)]
    scenario = swaptree.load(
        {
            "network": {"chain": {"links": 8}},
            "hardware": {"light_speed_km_s": 2e5, **hardware},
            "limits": {"max_age_s": 1e9},
            "trees": [{"path": path, "protocol": protocol}],
        }
    )
    run = swaptree.simulate(scenario, pairs=40_000, seed=1)
    return run.elapsed_s / run.trees[0].link_pairs


def main() -> None:
    turns = [
        (link_pair_s("waiting"), link_pair_s("waiting", **OPTICS), link_pair_s("sequential"))
        for _ in range(5)
    ]
    waiting, optics, sequential = map(statistics.median, zip(*turns, strict=True))
    report("a waiting tree's link pair, ns", waiting * 1e9)
    report(
        "  with optics, emitters and dephasing by attempts / without", optics / waiting, at_most=1.1
    )
    report("  sequential / waiting", sequential / waiting, at_most=1.5)
    finish()


if __name__ == "__main__":
    main()
