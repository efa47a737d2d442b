import csv

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swaptree

CLEAN = "from,to,length_km\nDelft,Zürich,18.5\nZürich,Den Haag,1250.25\nDen Haag,007,7\n"
LINKS = [("Delft", "Zürich", 18.5), ("Zürich", "Den Haag", 1250.25), ("Den Haag", "007", 7)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def read(content, name="links.csv", **more):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return swaptree.load(tmp_path / name, **more)

    return read


def links(scenario):
    return [(link.a, link.b, link.length_km) for link in scenario.network.links]


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "grouped digits": EUROPEAN.replace("1250", "1.250"),
    "digits grouped by spaces": EUROPEAN.replace("1250", "1\u00a0250"),
    "quoted thousands": CLEAN.replace("1250.25", '"1,250.25"'),
    "separator line": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "headers": CLEAN.replace("from,to,length_km", "From,To,Length (km)"),
    "sites": CLEAN.replace("from,to,length_km", "Site A,Site B,Fibre length [km]"),
    "numbered ends": CLEAN.replace("from,to,length_km", "node1,node2,KM"),
    "metres": "Source,Target,distance_m\nDelft,Zürich,18500\nZürich,Den Haag,1250250\n"
    "Den Haag,007,7e3",
    "units in cells": "a,b,length\nDelft,Zürich,18500 m\nZürich,Den Haag,1250.25km\n"
    "Den Haag,007,7 km",
    "unit column": "a,b,length,unit\nDelft,Zürich,18500,m\nZürich,Den Haag,1250.25,km\n"
    "Den Haag,007,7,km",
    "title": "Fibre links, 2026,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 1),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_gives_the_same_links(load, way):
    scenario = load(SAVED[way])
    assert links(scenario) == LINKS
    assert len(scenario.notes) == (way == "windows-1252")  # A guessed code page is named.


@pytest.mark.parametrize("name", ["links.txt", "links", "links.yaml", "links.gml"])
def test_the_content_decides_the_format(load, name):
    assert links(load(CLEAN, name)) == LINKS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('from,to,length_m\nA,B,"1,250"', "line 2.*could mean 1250 or"),
        ("from;to;length_m\nA;B;1.250", "line 2.*could mean 1250 or"),
        ("from,to,length_km\nA,B,12,5", "line 2: it has 4 cells"),
        ("from,to,length_km\nA,B,3\n\nB,C,far", "line 4.*must be a number, not 'far'"),
        ("from,to,length_km\nA,B,-3", "line 2.*at least 0"),
        ("from,to,length\nA,B,-3", "line 2.*at least 0"),
        ("from,to,length_km\nA,B,NaN", "line 2.*finite"),
        ("from,to,length_km\nA,B,3 m", "line 2.*another unit"),
        ("from,to,km,success\nA,B,3,1.5", "line 2.*success: must be at most 1"),
        ("from,to,length_km,length_m\nA,B,3,5000", "line 2.*disagree"),
        ("from,to,km,km\nA,B,3,5", "line 2.*disagree"),
        ("from,to,length_km\nA,B,3\nTotal,,3", "line 3: 'to' is empty"),
        ('from,to,km,note\nA,B,3,"open\nB,C,4,\nC,D,5,', "line 2: a quotation runs on"),
        ("A,B,3\nB,C,4", "header"),
        ("from,to,weight\nA,B,3", "default_length_km.*not carried over: weight"),
        ("from,to,km\nZürich,B,3\n".encode() + "Genève,B,4".encode("cp1252"), "line 3.*not UTF-8"),
        (b"PK\x03\x04rest", "workbook"),
        ("", "empty"),
    ],
)
def test_an_ambiguous_or_wrong_file_names_the_cause(load, content, cause):
    with pytest.raises(swaptree.InputError, match=f"links.csv: .*{cause}"):
        load(content)


@pytest.mark.parametrize(
    ("content", "length_km"),
    [
        ("from;to;km\nA;B;1,250", 1.25),
        ("from,to,km\nA,B,1.250", 1.25),
        ("from;to;km\nA;B;1.250\nB;C;2,5", 1250),
        ("from;to;km\nA;B;1.250\nB;C;2.5", 1.25),
        ("from\tto\tkm\nA\tB\t1,250\nB\tC\t2.5", 1250),
        ("from\tto\tkm\nA\tB\t1,250\nB\tC\t2,5", 1.25),
        ("from,to,miles\nA,B,10", 16.09344),
    ],
)
def test_other_numbers_in_the_file_settle_the_decimal_mark(load, content, length_km):
    assert links(load(content))[0][2] == pytest.approx(length_km)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("from,to,km,Owner\nA,B,3,KPN", "not carried over: Owner"),
        ("from,to,length\nA,B,3", "taken as km"),
        ("from,to,km\nA,B,3\nB,C,", "left out 1 link with no length: B - C"),
        ("from,to,km\nA,B,3\nB,A,4", "merged 1 parallel link"),
        ("from,to,km\nDelft,B,3\nB,delft,4", "'Delft' and 'delft'"),
        ("from,to,km\nA,B,3\n# B,C,4", "remarks on these lines: 3"),
    ],
)
def test_nothing_is_assumed_or_dropped_without_a_note(load, content, note):
    assert note in " ".join(load(content).notes)


@pytest.mark.parametrize("ends", ["Equator,Pole", "1,2"])
def test_a_node_list_gives_positions_by_name_or_by_id(load, tmp_path, ends):
    (tmp_path / "sites.csv").write_text(
        "ID;Name;Lat;Lon;Memories\n1;Equator;0;0;4\n2;Pole;90,0;0;\n"
    )
    load(f"from,to\n{ends}", overrides={"default_length_km": 1})
    scenario = load("network: links.csv\nnodes: sites.csv", "scenario.yaml")
    assert links(scenario) == [("Equator", "Pole", pytest.approx(10007.5, rel=1e-4))]
    assert [node.memories for node in scenario.network.nodes.values()] == [4, 16]


NAMES = st.text("abAB019 ,;\t\"'é<=$.-", min_size=1, max_size=6).filter(
    lambda name: name == name.strip() and "\t" not in name
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    st.lists(NAMES, min_size=2, max_size=6, unique=True),
    st.floats(0, 900).map(lambda km: round(km, 2)),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_whatever_the_csv_module_writes_is_read_back(tmp_path_factory, names, km, mark, encoding):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    rows = [(names[0], name, km) for name in names[1:]]
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=mark).writerows([("from", "to", "length_km"), *rows])
    assert links(swaptree.load(path)) == rows
