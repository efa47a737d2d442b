"""Workbooks, matrices, edge lists and the units of columns."""

import io
import zipfile

import networkx as nx
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swaptree

SPANS = [("From", "To", "Length (km)"), ("Oban", "Perth", 1.125), ("Perth", "Wick", 40)]
LINKS = [("Oban", "Perth", 1.125), ("Perth", "Wick", 40)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book, *changes):
    """The workbook's bytes, with replacements in the XML of its first sheet."""
    first, second = io.BytesIO(), io.BytesIO()
    book.save(first)
    with zipfile.ZipFile(first) as old, zipfile.ZipFile(second, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            part = old.read(name)
            for before, after in changes if name.endswith("sheet1.xml") else ():
                assert before in part
                part = part.replace(before, after)
            new.writestr(name, part)
    return second.getvalue()


@pytest.fixture
def load(tmp_path):
    def read(content, name="network"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return swaptree.load(tmp_path / name)

    return read


def links(scenario):
    return [(link.a, link.b, link.length_km) for link in scenario.network.links]


def test_links_and_nodes_come_from_their_own_sheets(load):
    sites = [("ID", "Name", "Memories"), (7, "Oban", 3), (8, "Perth", 4), (9, "Wick", 5)]
    spans = [(None, "Survey"), (), (None, *SPANS[0]), (None, 7, 8, 1.125), (None, 8, 9, "40,0")]
    book = workbook(About=[("Made in May",)], Sites=sites, Spans=spans, Old=SPANS)
    book["Old"].sheet_state = "hidden"
    scenario = load(saved(book))
    assert links(scenario) == LINKS
    assert [node.memories for node in scenario.network.nodes.values()] == [3, 4, 5]
    assert scenario.notes == ("left out the sheets 'About' (no header), 'Old' (hidden)",)


def test_an_accent_typed_in_two_ways_is_one_node(load):
    sites = [("Name", "Memories"), ("Cr\u00e9on", 3)]
    book = workbook(Spans=[SPANS[0], ("Cre\u0301on", "Pau", 4)], Sites=sites)
    assert load(saved(book)).network.nodes["Cr\u00e9on"].memories == 3


def test_a_sheet_may_be_a_matrix(load):
    rows = [
        ("Metres",),
        (None, "Oban", "Perth", "Wick"),
        ("Oban", 0, 1125),
        ("Perth", 1125, 0, 4e4),
    ]
    assert links(load(saved(workbook(Distances=rows)))) == LINKS


@pytest.mark.parametrize("title", ["Fidelity", "Fidelity (%)"])
def test_a_cell_shown_as_a_percentage_is_divided_once(load, title):
    book = workbook(Spans=[(*SPANS[0], title), (*SPANS[1], 0.93)])
    book["Spans"]["D2"].number_format = "0%"
    assert load(saved(book)).network.links[0].link_fidelity == pytest.approx(0.93)


def test_a_formula_is_its_stored_value_and_is_never_run(load):
    book = workbook(Spans=[SPANS[0], ("Oban", "Perth", "=1+1")])
    assert links(load(saved(book, (b"</f><v />", b"</f><v>9</v>")))) == [("Oban", "Perth", 9)]
    for content in (saved(book), saved(book, (b"</f><v />", b"</f><v>0</v>"))):
        with pytest.raises(swaptree.InputError, match=r"line 2: .*a formula with no stored value"):
            load(content)


def test_a_list_of_numbered_nodes_is_no_matrix(load):
    for text in ("from,to,km\n1,2,3\n2,5,4\n3,5,6\n", "1\t2\t3\n2\t5\t4\n3\t5\t6\n"):
        assert links(load(text)) == [("1", "2", 3), ("2", "5", 4), ("3", "5", 6)]


def test_a_wrongly_stated_size_cuts_no_row_off(load):
    assert links(load(saved(workbook(Spans=SPANS), (b'"A1:C3"', b'"A1:A1"')))) == LINKS


ENTITY = b'<!DOCTYPE w [<!ENTITY e "e">]><worksheet'


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ((b"<sheetData>", b"<sheetData>" + b"<row></row>" * 499_999), "links are more than"),
        ((b'<row r="3"', b'<row r="99999999999"'), "limit of 8,000,000 cells"),
        ((b"</sheetData>", b""), "damaged"),
        ((b"<worksheet", ENTITY), "damaged"),
    ],
    ids=["rows", "gap", "cut", "entity"],
)
def test_a_workbook_past_a_limit_or_damaged_is_refused(load, change, cause):
    with pytest.raises(swaptree.InputError, match=cause):
        load(saved(workbook(Spans=SPANS), change))


def test_a_workbook_that_unpacks_to_too_much_is_refused(load):
    file = io.BytesIO(saved(workbook(Spans=SPANS)))
    with (
        zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/more.xml", "w") as part,
    ):
        for _ in range(257):
            part.write(bytes(2**20))
    with pytest.raises(swaptree.InputError, match="unpacks to more than the limit"):
        load(file.getvalue())


@pytest.mark.parametrize(
    "text",
    [
        "Distances in metres\n\n,Oban,Perth,Wick\nOban,0\nPerth,1125,0\nWick,-,40000,0\n",
        "km;Oban;Perth;Wick\nOban;0;1,125;\nWick;;;0\nPerth;1,125;0;40,0\n",
        ",Oban,Perth,Wick\nOban,,1125 m,\nPerth,,,40 km\n",
        "OBAN,PERTH,WICK,\nm,m,m,\n0,1125,,Oban\n1125,0,40000,Perth\n,40000,0,Wick\n",
        "# from to length_m\nOban Perth 1125\nPerth Wick 40000\n",
        "source target km\nOban Perth 1.125\nPerth Wick 40 # Leased.\n",
        "Oban\tPerth\t1125 m\n\nPerth\tWick\t40 km\n",
        "Oban Perth {'length_km': np.float64(1.125)}\nPerth Wick {'length_m': 40000}\n",
        "from,to,km\nOban,Perth,\uff11\uff0e\uff11\uff12\uff15\nPerth,Wick,\uff14\uff10\n",
        "from,to,length\n\n(text),,[m]\nOban,Perth,1125\nPerth,Wick,40000\n",
    ],
    ids=range(10),
)
def test_matrices_and_lists_as_people_write_them(load, text):
    scenario = load(text)
    assert links(scenario) == LINKS
    assert scenario.notes == ()


def test_a_row_of_units_may_have_a_remark(load):
    assert links(load("from,to,length,by\n,,m,initials\nP,Q,500,JB\n")) == [("P", "Q", 0.5)]


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        (",P,Q,R\nP,0,1,0\nQ,1,0,1\nR,0,1,0\n", "a.csv", "default_length_km.*adjacency"),
        ("km,P,Q\nP,0,1\nQ,1,0\nR,3,\n", "a.csv", "line 4: 'R' is not among"),
        ("Fort William Oban 5\n", "a.edgelist", "line 1: .*quotes around a name"),
        ("P Q 18500\nQ R 12250\n", "a.edgelist", "too long for km"),
        ("from,to,km\nP,Q,10\u00b2\n", "a.csv", "must be a number"),
    ],
)
def test_what_cannot_be_meant_names_its_cause(load, text, name, cause):
    with pytest.raises(swaptree.InputError, match=cause):
        load(text, name)


@pytest.mark.parametrize(
    ("columns", "key", "value"),
    [
        ({"Total loss [dB]": "3.5"}, "loss_db", 3.5),
        ({"Attenuation (dB)": "3.5"}, "loss_db", 3.5),
        ({"Loss": "3.5 dB"}, "loss_db", 3.5),
        ({"Loss @1310 nm (dB)": "5", "Loss @1550 nm (dB)": "3.5"}, "loss_db", 3.5),
        ({"Attenuation (dB/m)": "0.0002"}, "attenuation_db_per_km", 0.2),
        ({"LinkType": "Single-click"}, "link_type", "single-click"),
        ({"LinkType": "Fiber"}, "link_type", None),
    ],
)
def test_a_links_column_is_read_in_its_own_unit(columns, key, value):
    (link,) = swaptree.read_graph([], [("P", "Q", {"km": "4"} | columns, 1)]).links
    assert link.get(key) == value


def test_a_nodes_column_is_read_in_its_own_unit():
    columns = {"Attempt time (\u00b5s)": "40", "T2": "250 ms", "Depolarizing rate (mHz)": "5"}
    (node,) = swaptree.read_graph([("P", columns, 1)], []).nodes
    assert node == {
        "name": "P",
        "attempt_time_s": 40e-6,
        "t2_s": 0.25,
        "depolarizing_rate_hz": 5e-3,
    }


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(3, 7), st.data())
def test_every_table_of_a_graph_gives_that_graph(tmp_path_factory, size, data):
    graph = nx.relabel_nodes(nx.wheel_graph(size), "n{}".format)
    for edge in graph.edges.values():
        edge["length_km"] = data.draw(st.integers(1, 900_000)) / 1000
    rows = list(graph.edges(data="length_km"))
    square = zip(graph, nx.to_numpy_array(graph, weight="length_km"), strict=True)
    matrix = [("km", *graph), *((name, *row) for name, row in square)]
    path = tmp_path_factory.getbasetemp() / "written"
    for content in (
        "\n".join(nx.generate_edgelist(graph)).encode(),
        "\n".join(",".join(map(str, row)) for row in matrix).encode(),
        saved(workbook(Spans=[SPANS[0], *rows])),
        saved(workbook(Spans=matrix)),
    ):
        path.write_bytes(content)
        assert sorted(links(swaptree.load(path))) == sorted(rows)
