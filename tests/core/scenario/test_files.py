"""Code pages, files of other kinds, and what reading a file imports."""

import codecs
import subprocess
import sys

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swaptree
from swaptree._sweeping.sweep_file import read_sweep

NAMES = {
    "cp1251": ["Казань", "Пермь", "Тверь"],
    "koi8-r": ["Казань", "Пермь", "Тверь"],
    "gbk": ["上海", "天津", "广州"],
    "shift_jis": ["大阪", "京都", "札幌"],
    "cp949": ["서울", "대전", "부산"],
    "cp1250": ["Łódź", "Wrocław", "Białystok"],
    "cp1252": ["Logroño", "Tromsø", "Liège"],
}


def table(names):
    return "from,to,km\n" + "".join(f"{names[0]},{name},4\n" for name in names[1:])


@pytest.mark.parametrize("encoding", NAMES)
def test_a_code_page_is_detected_and_named(tmp_path, encoding):
    (path := tmp_path / "links.csv").write_text(table(NAMES[encoding]), encoding)
    scenario = swaptree.load(path)
    assert list(scenario.network.nodes) == NAMES[encoding]
    named = scenario.notes[0].split("taken as ")[1].split(",")[0]
    assert codecs.decode(path.read_bytes(), named) == table(NAMES[encoding])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(
        st.sampled_from(["Køge", "Évora", "Nîmes", "Gießen", "Forlì", "Växjö", "Cádiz", "Bern"]),
        min_size=2,
        unique=True,
    )
)
def test_western_names_stay_western(tmp_path_factory, names):
    (path := tmp_path_factory.getbasetemp() / "western.csv").write_text(table(names), "cp1252")
    assert list(swaptree.load(path).network.nodes) == names


def test_a_stated_encoding_holds_for_the_files_that_are_not_unicode(tmp_path):
    (tmp_path / "links.csv").write_text(table(["Muğla", "İzmir"]), "cp1254")
    (tmp_path / "nodes.csv").write_text("name,memories\nİzmir,3\n", "utf-8")
    (path := tmp_path / "s.yaml").write_text(
        "network: links.csv\nnodes: nodes.csv\nencoding: cp1254"
    )
    scenario = swaptree.load(path)
    assert (scenario.network.nodes["İzmir"].memories, scenario.notes) == (3, ())
    alone = swaptree.load(tmp_path / "links.csv", overrides={"encoding": "cp1254"})
    assert list(alone.network.nodes) == ["Muğla", "İzmir"]
    for wrong in ("klingon", "hex", "ascii"):
        with pytest.raises(swaptree.InputError, match=wrong):
            swaptree.load(path, overrides={"encoding": wrong})


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.json", b'{"links": [\n{"a": "P" "b": "Q"}]}', "line 2: this is not valid JSON"),
        ("a.json", b'{"links": [{"a": "P", "b": "Q", "length_km": 4,5}]}', "not valid JSON"),
        ("a.json", b'// Mine\n{"links": []}', "not valid JSON: it may have no comments"),
        ("a.geojson", b'// Map\n{\n"features": [{\n"name"\n}\n}', "line 1: .*not valid JSON"),
        ("a.json", b'"links": [{"a": "P"}]}', "not valid JSON"),
        ("a.json", b'{"nodes": [{"id": 1}], "edges": [{"target":', "JSON: the file ends too early"),
        ("a.json", b'{"elements": [], "data": {}}', "neither a scenario nor .*'elements'"),
        ("a.yaml", b"version: 3\nservices: {}", "neither a scenario nor .*'services'"),
        ("a.yaml", b"links: [{a: P, b: Q, length_km: 4,5}]", "alone after a comma"),
        ("a.yaml", b"netwrk: x.csv", "did you mean 'network'"),
        ("a.yaml", b"scenario: x.csv\nalgorithms: [dp]", "a sweep file"),
        ("a.gpx", b'<?xml version="1.0"?>\n<gpx xmlns="a:b"/>', "XML that starts with <gpx>"),
        ("a.txt", b"Dear Ann: here: it is\n\t[", "neither a scenario nor"),
        ("a.pdf", b"%PDF-1.7\n\xff\xfe", "a PDF"),
        ("a.xls", b"\xd0\xcf\x11\xe0rest", "save the workbook as plain .xlsx"),
    ],
)
def test_a_file_of_another_kind_is_named_for_what_it_is(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(swaptree.InputError, match=cause):
        swaptree.load(tmp_path / name)


def test_a_plain_file_loads_no_library_of_another_format(tmp_path):
    (path := tmp_path / "links.csv").write_text(table("PQ"))
    code = "import sys, swaptree; swaptree.load(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert "swaptree_plugins._readers.workbook" in modules
    assert not {"openpyxl", "xlrd", "lark", "pyproj", "chardet"} & set(modules)


def test_a_sweep_carries_workbooks_and_code_pages_to_its_workers(tmp_path):
    names = ["Muğla", "İzmir"]
    (tmp_path / "links.csv").write_text(table(names), "cp1254")
    book = openpyxl.Workbook()
    for row in (("from", "to", "km"), (*names, 4)):
        book.active.append(row)
    book.save(tmp_path / "links.xlsx")
    demands = [{"source": names[0], "destination": names[1]}]
    rows = swaptree.sweep(
        {
            "scenario": {"encoding": "cp1254", "demands": demands},
            "vary": {"network": [str(tmp_path / name) for name in ("links.csv", "links.xlsx")]},
            "algorithms": ["shortest-path"],
        }
    )
    assert [row["status"] for row in rows] == ["ok", "ok"]
    assert rows[0]["predicted_rate_hz"] == rows[1]["predicted_rate_hz"]


def test_a_sweeps_identity_is_that_of_the_text_however_it_was_saved(tmp_path):
    (path := tmp_path / "sweep.yaml").write_text("scenario: links.csv\nalgorithms: [dp]\n")
    for encoding, newline in (("utf-8", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r")):
        (tmp_path / "links.csv").write_text(table(NAMES["cp1252"]), encoding, newline=newline)
        assert read_sweep(path).identity == "saa8ee56e14a6111"  # As release 0.1.0 gives it.
