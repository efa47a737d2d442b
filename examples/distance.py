"""Draws the secret key rate of distance.yaml against its length, into distance.png.

Each point is a chain whose trees are designed for key. The other curves need no quantum repeater.
"""

from collections.abc import Iterable
from pathlib import Path

import swaptree
from swaptree import figures

SCENARIO = Path(__file__).with_name("distance.yaml")


def key_against_distance(distances_km: Iterable[float], effort: float) -> figures.Figure:
    """Design a chain for each distance, with this effort of `tuned`, and draw what they give."""
    budgets = []
    for distance_km in distances_km:
        scenario = swaptree.load(SCENARIO, overrides={"network.chain.total_km": distance_km})
        budgets.append(swaptree.budget(scenario, objective="key", options={"effort": effort}))
    return figures.key_against_distance(budgets)


if __name__ == "__main__":
    key_against_distance(range(50, 401, 50), effort=0.3).savefig("distance.png")
