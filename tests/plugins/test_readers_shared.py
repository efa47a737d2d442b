"""Real files, against the figures in the README beside them, and all of topohub's real networks."""

from pathlib import Path

import pytest
import topohub

import swaptree

FOLDER = Path(__file__).parents[3] / "shared" / "networks"
needs_files = pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/networks is not here")


@needs_files
@pytest.mark.parametrize(
    ("name", "nodes", "links", "km"),
    [
        ("Surfnet.graphml", 50, 68, 2147.2),
        ("Surfnet.gml", 50, 68, 2147.2),
        ("Arnes.gml", 34, 46, 1387.2),
        ("Belnet2009.graphml", 21, 24, 890.8),
        ("Restena.gml", 19, 15, 109.2),
        ("Carnet.gml", 44, 40, 2589.4),
        ("Cogentco.gml", 197, 212, 105027.2),
        ("Interoute.graphml", 110, 116, 24694.9),
        ("sequence-starlight.json", 9, 10, 296.9),
        ("sequence-midpoints.json", 3, 2, 10.0),
        ("squidasm-heralded.yaml", 2, 1, 1.0),
        ("squidasm-three-nodes.yaml", 3, 3, 0.0),
    ],
)
def test_real_files_give_the_known_counts_and_lengths(name, nodes, links, km):
    network = swaptree.load(FOLDER / name).network
    assert (len(network.nodes), len(network.links)) == (nodes, links)
    assert sum(link.length_km or 0 for link in network.links) == pytest.approx(km, rel=1e-3)


@needs_files
def test_graphml_and_gml_give_the_same_network():
    first, second = (swaptree.load(FOLDER / f"Surfnet.{end}") for end in ("graphml", "gml"))
    assert first.network.nodes == second.network.nodes
    assert set(first.network.links) == set(second.network.links)
    assert "merged 5 parallel links" in " ".join(first.notes)


@needs_files
def test_nodes_with_no_position_are_named():
    scenario = swaptree.load(FOLDER / "Restena.gml")
    lost = [name for name, node in scenario.network.nodes.items() if node.latitude is None]
    assert len(lost) == 6
    assert all(name in " ".join(scenario.notes) for name in lost)


@needs_files
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Ai3.graphml", "default_length_km"),
        ("Padi.graphml", "default_length_km"),
        ("Zamren.graphml", "line 436"),
    ],
)
def test_files_that_cannot_be_used_name_the_cause(name, cause):
    with pytest.raises(swaptree.InputError, match=f"{name}.*{cause}"):
        swaptree.load(FOLDER / name)


@pytest.mark.parametrize("group", ["topozoo", "sndlib"])
def test_every_topohub_network_loads_and_plans_or_gives_a_reason(group):
    paths = sorted((Path(topohub.__file__).parent / "data" / group).glob("*.json"))
    assert len(paths) > 20
    for path in paths:
        key = f"{group}/{path.stem}"
        graph, network = topohub.get(key), swaptree.load(f"topohub:{key}").network
        names = list(network.nodes)
        assert (len(names), len(network.links)) == (len(graph["nodes"]), len(graph["edges"]))
        plan = swaptree.plan(swaptree.load(f"topohub:{key}", demands=[(names[0], names[-1])]))
        assert bool(plan.trees) != bool(plan.demands[0].reason), key


def test_topohub_positions_that_are_not_degrees_are_planar():
    generated = swaptree.load("topohub:gabriel/25/0")
    for link in generated.network.links:
        a, b = (generated.network.nodes[end] for end in (link.a, link.b))
        apart_km = abs(complex(a.x_km - b.x_km, a.y_km - b.y_km))
        assert link.length_km == pytest.approx(apart_km, abs=0.02)
    drawn = swaptree.load("topohub:sndlib/france")
    assert drawn.network.nodes["N01"].latitude is None
    assert "not real distances" in drawn.notes[0]
    assert not generated.notes and not swaptree.load("topohub:sndlib/polska").notes


INPUTS = FOLDER.with_name("inputs")


@pytest.mark.skipif(not INPUTS.is_dir(), reason="../shared/inputs is not here")
def test_one_network_in_many_formats_has_the_same_lengths():
    paths = [path for path in INPUTS.iterdir() if path.suffix != ".md"]
    assert paths
    for path in paths:
        lengths = [link.length_km for link in swaptree.load(path).network.links]
        assert lengths == pytest.approx([18.5, 12.25], rel=5e-3), path.name
