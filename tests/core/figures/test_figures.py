import io
import itertools
from xml.etree import ElementTree

import matplotlib
import networkx as nx
import numpy as np
import pytest

import swaptree
from swaptree import figures
from swaptree._figures.canvas import COLOURS

NAMES = ["<script>", "=1+1", "$x$", "$\\bad{$", "[red]"]


def chain(links, **keys):
    return swaptree.load({"network": {"chain": {"links": links}}} | keys)


def texts(figure):
    root = ElementTree.fromstring(figure.to_svg())
    return [element.text for element in root.iter("{http://www.w3.org/2000/svg}text")]


@pytest.fixture(scope="module")
def run():
    links = [{"a": a, "b": b, "length_km": 5} for a, b in itertools.pairwise(NAMES)]
    events = [{"at_s": 10, "fail_node": "$x$"}, {"at_s": 15, "restore_node": "$x$"}]
    scenario = swaptree.load({"links": links, "events": events}, demands=[(NAMES[0], NAMES[-1])])
    return swaptree.simulate(scenario, duration_s=40, seed=1)


def test_a_tree_shows_the_rate_at_each_vertex():
    # Links make 10,000 x 0.01321 pairs a second, and chains of 2 and 4 make 34.889 and 9.280.
    shown = texts(figures.tree(swaptree.plan(chain(4))))
    assert [shown.count(text) for text in ("132", "34.9", "9.28 pairs/s")] == [4, 2, 1]


def test_a_pipelined_tree_shows_its_buffers():
    plan = swaptree.plan(chain(4), protocol="pipelined")
    shown = [text for text in texts(figures.tree(plan)) if text.startswith("[")]
    assert shown == [f"[{slots}]" for slots in plan.trees[0].buffers]


def test_a_waitless_tree_has_one_vertex_over_all_its_links():
    figure = figures.tree(swaptree.plan(chain(3), algorithm="q-cast"))
    assert sum(text.get_bbox_patch() is not None for text in figure.axes[0].texts) == 1 + 3
    assert "waitless" in texts(figure)[0]


def test_node_use_shows_the_full_middle_and_the_half_idle_ends():
    figure = figures.node_use(swaptree.plan(chain(2)))
    attempts, memories = ([bar.get_width() for bar in axes.patches] for axes in figure.axes)
    assert attempts == pytest.approx([1, 0.5, 0.5])
    assert memories == [2 / 16, 1 / 16, 1 / 16]


def test_the_bottleneck_has_the_price():
    shown = texts(figures.node_prices(swaptree.plan(chain(2), algorithm="lp")))
    assert "n1" in shown and "n0" not in shown


def test_pairs_over_time_add_up_and_stop_between_the_marked_replans(run):
    (axes,) = figures.pairs_over_time(run).axes
    heights, edges, _ = axes.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(run.pairs)
    assert not heights[(edges[:-1] >= 10) & (edges[1:] <= 15)].any()
    assert [line[0, 0] for line in axes.collections[0].get_segments()] == [10, 15]


def test_the_spread_of_fidelity_holds_every_pair(run):
    shares, edges, _ = figures.fidelity(run).axes[0].patches[0].get_data()
    assert shares.sum() == pytest.approx(1)
    assert shares @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(run.fidelity, abs=1e-3)


@pytest.mark.parametrize("draw", [figures.route_map, figures.tree, figures.node_use])
def test_names_stay_text_whatever_the_users_matplotlib_settings(run, draw):
    with matplotlib.rc_context({"text.usetex": True}):
        assert set(NAMES) <= set(texts(draw(run)))


def test_every_figure_saves_in_each_format_and_shows_itself_in_a_notebook(run):
    for _, figure in figures.every(run, max_trees=1):
        figure.savefig(saved := io.BytesIO(), format="pdf")
        assert saved.getvalue().startswith(b"%PDF")
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert figure._repr_svg_().startswith("<svg")


@pytest.mark.parametrize(
    "graph",
    [nx.path_graph(2), nx.star_graph(8), nx.disjoint_union(nx.cycle_graph(5), nx.path_graph(700))],
)
def test_a_network_with_no_positions_is_laid_out_by_its_links(graph):
    scenario = swaptree.load(graph, demands=[(0, 1)], overrides={"default_length_km": 1})
    assert {"0", "1", "Not to scale"} <= set(texts(figures.route_map(swaptree.plan(scenario))))


def test_a_map_across_the_date_line_keeps_east_to_the_right():
    nodes = [{"name": n, "latitude": 0, "longitude": x} for n, x in (("W", 179.9), ("E", -179.9))]
    scenario = swaptree.load({"nodes": nodes, "links": [{"a": "W", "b": "E"}]})
    axes = figures.route_map(swaptree.plan(scenario)).axes[0]
    across = {text.get_text(): text.get_position()[0] for text in axes.texts}
    assert across["W"] < across["E"] and "2 km" in across


def test_a_figure_that_does_not_apply_says_why(run):
    with pytest.raises(swaptree.InputError, match="simulate"):
        figures.rates(run.plan)
    with pytest.raises(swaptree.InputError, match="'lp' gives them"):
        figures.node_prices(run)
    with pytest.raises(swaptree.InputError, match="unknown tree 't99'"):
        figures.tree(run, "t99")


@pytest.mark.parametrize(
    "sight",  # Vienot, Brettel and Mollon (1999): linear RGB for a protanope and a deuteranope.
    [
        [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]],
        [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]],
    ],
)
def test_the_colours_stay_apart_for_colour_blind_readers(sight):
    linear = np.array([matplotlib.colors.to_rgb(colour) for colour in COLOURS]) ** 2.2
    seen = 255 * (linear @ np.transpose(sight)).clip(0, 1) ** (1 / 2.2)
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(seen, 2)) > 35
