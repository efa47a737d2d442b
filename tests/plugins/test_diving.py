"""The repair that lp and priced share."""

import pytest

import swaptree
from support.scenarios import demand, links
from swaptree_plugins._algorithms.programs import diving


def test_a_dive_gives_up_a_tree_whose_least_rate_does_not_fit():
    document = {"links": links("H-A:10 H-B:10"), "demands": [demand("H", "A"), demand("H", "B")]}
    alone_hz = swaptree.load(document).network.tree(["H", "A"]).rate_hz
    scenario = swaptree.load({**document, "limits": {"min_rate_hz": 0.6 * alone_hz}})
    network, demands = scenario.network, scenario.demands
    columns = [diving.tree_column(network, n, ["H", end], [0]) for n, end in enumerate("AB")]
    choices = [diving.candidate_of(network, demands, column) for column in columns]
    rates = diving.Dive(network, demands, choices, floor={0, 1}).rates(exchanges=0)
    assert list(rates.values()) == [pytest.approx(alone_hz)]
