import itertools
import random

import networkx
import pytest
from hypothesis import given, settings

import swaptree
from support import brute_force
from support.scenarios import RESTENA, chain, demand, documents, links, random_document, waxman

EXACT = pytest.mark.parametrize(("algorithm", "halves"), [("dp-approx", True), ("dp-opt", False)])


def rate(scenario, algorithm):
    return swaptree.plan(scenario, algorithm).rate_hz


@pytest.mark.parametrize(
    ("count", "rate_hz"), [(2, 34.889), (4, 9.280), (8, 2.4730), (16, 0.65935), (32, 0.17582)]
)
def test_chains_give_the_published_rates(count, rate_hz):
    assert rate(chain(count), "dp-approx") == pytest.approx(rate_hz, rel=5e-5)


@pytest.mark.parametrize(
    ("algorithm", "ends", "rate_hz"),
    [
        ("dp-approx", ("Ettelbruck", "Esch-sur-Alzette"), 4.3943),
        ("dp-approx", ("Limpertsberg", "Bettembourg"), 13.7419),
        ("dp-opt", ("Ettelbruck", "Esch-sur-Alzette"), 6.8157),
    ],
)
def test_restena_gives_the_known_rates(algorithm, ends, rate_hz):
    assert rate(swaptree.load(RESTENA, demands=[ends]), algorithm) == pytest.approx(
        rate_hz, abs=5e-5
    )


@EXACT
@settings(max_examples=200)
@given(document=documents())
def test_the_search_equals_brute_force(algorithm, halves, document):
    scenario = swaptree.load(document)
    best = brute_force.best_rate(scenario.network, scenario.demands[0], halves)
    assert rate(scenario, algorithm) == pytest.approx(best, rel=1e-7)


@EXACT
def test_a_slower_tree_is_found_when_the_fastest_is_just_too_old(algorithm, halves):
    rng, rescued = random.Random(1), 0
    for _ in range(150):
        document = random_document(rng)
        document["limits"] = {"max_age_s": 1e6}
        free = swaptree.load(document)
        rate_hz, age_s = max(
            brute_force.trees(free.network, free.demands[0], halves), default=(0, 0)
        )
        if age_s:
            tight = swaptree.load(document, overrides={"limits.max_age_s": 0.99 * age_s})
            best = brute_force.best_rate(tight.network, tight.demands[0], halves)
            assert rate(tight, algorithm) == pytest.approx(best, rel=1e-7)
            rescued += 0 < best < rate_hz
    assert rescued >= 5


def test_dp_opt_does_not_pass_a_node_twice_to_use_its_capacity_twice():
    # Through the spur, M could give all its attempts to each of the two poor links in turn.
    scenario = swaptree.load(
        {
            "nodes": [{"name": "M", "attempt_time_s": 1e-3}],
            "links": [*links("S-M:60 M-T:60"), {"a": "M", "b": "X", "success": 1}],
            "hardware": {"swap_success": 1},
            "limits": {"max_age_s": 100},
            "demands": [demand("S", "T")],
        }
    )
    (tree,) = swaptree.plan(scenario, "dp-opt").trees
    assert tree.path == ("S", "M", "T")
    best = brute_force.best_rate(scenario.network, scenario.demands[0], halves=False)
    assert tree.rate_hz == pytest.approx(best)


@settings(max_examples=150)
@given(documents(most_nodes=10))
def test_the_algorithms_keep_their_order(document):
    scenario = swaptree.load(document)
    names = ("dp-opt", "dp-approx", "caleffi", "balanced-tree", "shortest-path")
    opt, approx, caleffi, *simple = (rate(scenario, name) for name in names)
    for better, worse in itertools.pairwise((opt, approx, caleffi, max(simple))):
        assert better >= worse * (1 - 1e-8)


def every_balanced_tree(scenario):
    network, asked = scenario.network, scenario.demands[0]
    paths = networkx.all_simple_paths(network.graph(), asked.source, asked.destination)
    return [tree for path in paths if network.allows(tree := network.tree(path, halves=True))]


@given(documents(most_nodes=9))
def test_caleffi_equals_the_full_enumeration(document):
    scenario = swaptree.load(document)
    best = max((tree.rate_hz for tree in every_balanced_tree(scenario)), default=0)
    assert rate(scenario, "caleffi") == pytest.approx(best)


@given(documents(most_nodes=9))
def test_balanced_tree_is_exact_for_its_metric_and_shortest_path_for_its(document):
    document["limits"] |= {"max_age_s": 1e9, "min_rate_hz": 0}
    scenario = swaptree.load(document)
    network, trees = scenario.network, every_balanced_tree(scenario)

    def metric(tree):
        shares = [network.attempt_rate_hz(n) / (1 + (n in tree.path[1:-1])) for n in tree.path]
        steps = enumerate(network.links_on(tree.path))
        latency_s = max(1 / (link.success * min(shares[i : i + 2])) for i, link in steps)
        for _ in range(max(tree.leaf_depths)):
            latency_s = (1.5 * latency_s + network.hardware.delay_s) / network.hardware.swap_success
        return latency_s

    for name, measure in (("balanced-tree", metric), ("shortest-path", lambda t: len(t.path))):
        found = [measure(tree) for tree in swaptree.plan(scenario, name).trees]
        assert found == pytest.approx(sorted(map(measure, trees))[:1])


def test_caleffi_refuses_what_it_cannot_finish():
    grid = swaptree.load({"network": {"grid": {"rows": 14, "columns": 14, "length_km": 1}}})
    with pytest.raises(swaptree.InputError, match=r"every path.*use dp-approx"):
        swaptree.plan(grid, "caleffi")


def test_large_networks_and_long_chains_plan():
    long = chain(200, limits={"max_links": 200, "max_age_s": 1e6, "min_rate_hz": 0})
    (tree,) = swaptree.plan(long, "dp-approx").trees
    assert (len(tree.path), max(tree.leaf_depths)) == (201, 8)
    large = waxman(1, demands=1, nodes=10_000)
    assert rate(large, "dp-approx") >= rate(large, "balanced-tree") > 0
