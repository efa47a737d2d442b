import math

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swaptree


def generated(**generator):
    return swaptree.load({"network": generator})


def apart_km(network, a, b):
    return math.dist(*((network.nodes[n].x_km, network.nodes[n].y_km) for n in (a, b)))


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(2, 150), st.integers(0, 2**32), st.floats(8, 40))
def test_a_waxman_network_is_connected_by_short_links(nodes, seed, reach_km):
    network = generated(waxman={"nodes": nodes, "seed": seed, "max_link_km": reach_km}).network
    assert len(network.nodes) == nodes
    assert nx.is_connected(network.graph())
    for link in network.links:
        assert link.length_km == pytest.approx(apart_km(network, link.a, link.b))
        assert link.length_km <= reach_km
    assert all(15 <= node.memories <= 20 for node in network.nodes.values())


def test_the_seed_alone_fixes_a_waxman_network():
    first, again, other = (generated(waxman={"seed": seed}).to_dict() for seed in (1, 1, 2))
    assert first == again != other
    assert generated(waxman={"seed": 1, "demands": 5}).to_dict()["links"] == first["links"]


def test_waxman_density_and_demand_distances_are_as_asked():
    keys = {"density": 0.04, "demands": 6, "min_distance_km": 20, "max_distance_km": 30}
    found = generated(waxman=keys)
    assert len(found.network.links) == 198  # 4% of the 4950 pairs.
    assert len(found.demands) == 6
    assert all(20 <= apart_km(found.network, d.source, d.destination) <= 30 for d in found.demands)


def test_a_density_out_of_reach_is_noted():
    assert "so the density is" in generated(waxman={"density": 0.9}).notes[0]


def test_an_uneven_chain_keeps_its_total_and_asks_for_its_ends():
    found = generated(chain={"links": 10, "total_km": 200, "spread_km": 5})
    lengths = [link.length_km for link in found.network.links]
    assert sum(lengths) == pytest.approx(200) and len(set(lengths)) == 10
    assert [(d.source, d.destination) for d in found.demands] == [("n0", "n10")]


def test_a_grid_is_the_grid_of_networkx():
    graph = generated(grid={"rows": 3, "columns": 5}).network.graph()
    assert nx.is_isomorphic(graph, nx.grid_2d_graph(3, 5))


@pytest.mark.parametrize(
    ("generator", "cause"),
    [
        ({"chain": {"links": 2, "length_km": 1, "total_km": 3}}, "network.chain: give at most two"),
        ({"chain": {}, "grid": {}}, "name one generator"),
        ({"waxmann": {}}, "did you mean 'waxman'"),
        ({"waxman": {"nodes": 3, "max_link_km": 1e-6}}, "max_link_km is too short"),
        ({"waxman": {"nodes": 3, "demands": 4}}, "do not have 4 different pairs"),
    ],
)
def test_an_impossible_network_names_the_cause(generator, cause):
    with pytest.raises(swaptree.InputError, match=cause):
        generated(**generator)
