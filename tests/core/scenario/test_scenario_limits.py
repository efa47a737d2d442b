"""Input past the stated limits is refused before it is built in memory."""

import tracemalloc

import pytest

import swaptree

LINKS, NODES = 500_001, 100_001
LAUGHS = "k0: &k0 [x, x]\n" + "".join(f"k{i + 1}: &k{i + 1} [*k{i}, *k{i}]\n" for i in range(60))

TOO_MUCH = {
    "links.csv": ("from,to,km\n", "A,B,1\n", LINKS, "links are more than the limit of 500,000"),
    "nodes.csv": ("name,lat,lon\n", "A,1,1\n", NODES, "nodes are more than the limit of 100,000"),
    "links.gml": ("graph [\n", "edge [ ]\n", LINKS, "links are more"),
    "links.graphml": ("<graphml>", "<edge />", LINKS, "links are more"),
    "nodes.graphml": ("<graphml>", "<node />", NODES, "nodes are more"),
    "links.json": ('{"links": [', '{"target":1},', LINKS, "links are more"),
    "links.yaml": ("links:\n", "- {a: A}\n", LINKS, "links are more"),
    "nodes.yaml": ("nodes:\n", "- {name: A}\n", NODES, "nodes are more"),
    "lists.json": ('{"links": [', "[],", 2_100_000, "lists and mappings are more"),
    "laughs.yaml": (LAUGHS, "", 0, "aliases expand"),
    "deep.yaml": ("a: ", "[", 10_000, "nested"),
    "deep.json": ("", "[", 100_000, "nested"),
    "span.yaml": ("{max_span_km: 1e-6, links: [{a: A, b: B, length_km: 99}]}", "", 0, "repeaters"),
    "grid.yaml": ("network: {grid: {rows: 99999, columns: 99999}}", "", 0, "nodes are more"),
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_too_much_is_refused_in_little_memory(tmp_path, name):
    head, row, count, cause = TOO_MUCH[name]
    (tmp_path / name).write_text(head + row * count)
    swaptree.load({"network": {"chain": {}}})  # Imports are not what is measured.
    tracemalloc.start()
    try:
        with pytest.raises(swaptree.InputError, match=cause):
            swaptree.load(tmp_path / name)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 30 * 2**20


def test_a_file_that_is_too_large_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(64 * 2**20 + 1)
    with pytest.raises(swaptree.InputError, match="limit of 64 MiB"):
        swaptree.load(tmp_path / "huge.csv")
