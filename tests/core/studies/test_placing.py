"""Passive nodes, the direct bound, and place against trying every choice."""

import itertools
import math
import random

import networkx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import swaptree
from support.scenarios import REFERENCE, ROOT, demand, links, reference
from support.testbed import run, run_json, save
from swaptree import figures

IONS = {"preset": "ion-2023", "emission_success": 0.6, "visibility": 0.99, "dark_count": 1e-6}
IONS |= {"t2_s": 2, "swap_depolarizing": 0.01, "splice_loss_db": 0.4, "memories": 4}


def with_passive(document, names):
    return swaptree.load(document | {"nodes": [{"name": n, "passive": True} for n in names]})


@given(seed=st.integers(0, 2**32))
def test_a_spliced_link_takes_the_route_of_least_loss(seed):
    rng = random.Random(seed)
    graph = networkx.relabel_nodes(networkx.gnm_random_graph(7, 11, seed), str)
    for _, _, fibre in graph.edges(data=True):
        fibre |= {"length_km": rng.uniform(1, 40), "loss_db": rng.uniform(8, 14)}
    fibres = [{"a": a, "b": b, **fibre} for a, b, fibre in graph.edges(data=True)]
    passive, best = rng.sample(sorted(graph), 4), {}
    for a, b in itertools.combinations(sorted(graph.nodes - set(passive)), 2):
        for path in networkx.all_simple_paths(graph.subgraph([a, b, *passive]), a, b):
            db, km = (networkx.path_weight(graph, path, key) for key in ("loss_db", "length_km"))
            best[a, b] = min(best.get((a, b), (math.inf,)), (db + 0.4 * (len(path) - 2), km))
    network = with_passive({"links": fibres, "hardware": IONS}, passive).network
    found = {tuple(sorted((k.a, k.b))): (k.loss_db, k.length_km) for k in network.links}
    assert found == {ends: pytest.approx(figures) for ends, figures in best.items()}
    assert network.nodes.keys().isdisjoint(passive)


def test_a_passive_node_ends_nothing_and_the_direct_bound_counts_its_splice(tmp_path):
    document = {"links": links("A-H:30 H-B:20"), "hardware": IONS, "demands": [demand("A", "B")]}
    scenario = with_passive(document, "H")
    plan = swaptree.plan(swaptree.load(scenario.to_dict()))
    assert plan.demands[0].direct_bits == pytest.approx(-math.log2(1 - 10**-1.04))
    assert "pulses a second" in run("plan", save(tmp_path, scenario.to_dict())).stdout
    assert ">H<" in figures.route_map(plan).to_svg()
    assert (
        run_json("emulate", save(tmp_path, scenario.to_dict()), "--duration", 1)["processes"] == 2
    )
    with pytest.raises(swaptree.InputError, match=r"demands\[0\]: 'B' is passive"):
        with_passive(document, "B")


@pytest.mark.parametrize(("seed", "objective"), [(1, "key"), (2, "fair")])
def test_on_a_small_mesh_it_agrees_with_trying_every_choice(seed, objective):
    rng = random.Random(seed)
    edges = ("AP", "PQ", "QB", "AR", "RS", "SB", "PS", "CQ", "CR")
    fibres = [{"a": a, "b": b, "length_km": rng.uniform(25, 60)} for a, b in edges]
    wanted = [demand("A", "B", measure=True), demand("C", "B", measure=True)][: 1 + (seed == 2)]
    document = {"links": fibres, "hardware": IONS, "demands": wanted, "limits": {"max_age_s": 100}}
    answer = swaptree.place(
        swaptree.load(document),
        2,
        objective=objective,
        candidates=list("PQRS"),
        options={"effort": 0.1},
    )
    best = 0
    for count, choice in enumerate(answer.choices):
        for sites in itertools.combinations("PQRS", count):
            scenario = with_passive(document, sorted({*"PQRS"} - {*sites}))
            plan = swaptree.plan(scenario, "tuned", objective=objective, options={"effort": 0.02})
            got = min(d.rate_hz for d in plan.demands) if seed == 2 else plan.secret_key_rate_hz
            best = max(best, got)
        assert len(choice.repeaters) <= count and choice.value > 0.95 * best


def test_on_a_route_with_huts_every_count_is_about_the_best_known():
    bests = reference("labs/expected.json")["place"]["place-seven-huts"]
    scenario = swaptree.load(REFERENCE / "labs/place-seven-huts.json")
    answer = swaptree.place(scenario, 4, objective="key", options={"effort": 0.3})
    for choice, best in zip(answer.choices, bests, strict=True):
        assert choice.value == pytest.approx(best["secret_key_rate_hz"], rel=0.05)


def test_the_command_writes_a_scenario_that_gives_its_value_and_a_report(tmp_path):
    out, report = tmp_path / "placed.json", tmp_path / "place.html"
    flags = ("--repeaters", 2, "--objective", "key", "--option", "effort=0.1", "--out", out)
    answer = run_json("place", ROOT / "examples/huts.yaml", *flags, "--report", report)
    (got,) = run_json("simulate", out, "--pairs", 30_000, "--seed", 3)["demands"]
    last = answer["choices"][-1]
    assert got["secret_key_rate_hz"] == pytest.approx(last["value"], rel=0.04)
    active = [node["name"] for node in answer["scenario"]["nodes"] if not node.get("passive")]
    assert active == ["Port", *last["repeaters"], "Campus"]
    assert all(words in report.read_text() for words in ("chosen repeater", 'id="placement"'))


@pytest.mark.parametrize(
    ("count", "asked", "words"),
    [
        (400, {}, "399 candidates are more than the limit of 300"),
        (3, {"candidates": ["n0"]}, "ends demand d1"),
        (3, {"candidates": ["hut"]}, "unknown node 'hut'"),
        (3, {"repeaters": 99}, "limit of 24"),
    ],
)
def test_a_bad_question_is_refused(count, asked, words):
    scenario = swaptree.load({"network": {"chain": {"links": count}}})
    with pytest.raises(swaptree.InputError, match=words):
        swaptree.place(scenario, **{"repeaters": 1} | asked)


def test_splicing_keeps_the_worst_figure_and_spares_measured_links():
    fibres = links("A-H:20", link_fidelity=0.8) + links("H-B:20", link_fidelity=0.81)
    assert with_passive({"links": fibres}, "H").network.links[0].link_fidelity == pytest.approx(0.8)
    (kept,) = with_passive({"links": fibres + links("A-B:50", success=0.05)}, "H").network.links
    assert kept.success == 0.05
    assert not with_passive({"links": links("A-H:5 H-B:5", success=0)}, "H").network.links
    assert (
        "not by their success"
        in with_passive({"links": links("A-H:5 H-B:5", success=0.1)}, "H").notes[0]
    )
