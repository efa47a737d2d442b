"""Curves from a results file."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from support.testbed import run
from swaptree import InputError
from swaptree._sweeping.curves import chart
from swaptree._sweeping.drawing import draw
from swaptree._sweeping.results import read_results
from swaptree_cli._main import swaptree

SAMPLE = Path(__file__).parents[1] / "formats" / "v1" / "sweep.csv"
HEADER = "version,sweep,point,series,key,label,curve,seed,status,reason,rate_hz\n"


def results(folder, *rows):
    """Each row is a point, its value, a label, a status and a rate."""
    lines = (
        f"1,s0,{point},,{value},{label},1,{seed},{status},,{rate}\n"
        for seed, (point, value, label, status, rate) in enumerate(rows)
    )
    (folder / "r.csv").write_text(HEADER + "".join(lines))
    return folder / "r.csv"


def drawn(path, x=None, y=(), where=(), log=None):
    return draw(chart(*read_results(path), x, y, where), log)


def plot(*arguments):
    swaptree.main(["plot", *map(str, arguments)], standalone_mode=False)


def words(path):
    return {"".join(element.itertext()).strip() for element in ElementTree.parse(path).iter()}


def test_the_stored_sample_is_drawn_with_no_flags(tmp_path):
    run("plot", shutil.copy(SAMPLE, tmp_path))
    expected = {"dp-approx", "waitless", "links", "length (km)", "lengths, swap_success = 0.6"}
    assert expected | {"delivered pairs a second"} <= words(tmp_path / "sweep.svg")


def test_the_name_chooses_the_format(tmp_path):
    flags = ("--where", "series=links", "--y", "fidelity", "--y", "predicted_fidelity")
    plot(SAMPLE, *flags, "--out", tmp_path / "f.pdf", "--out", tmp_path / "f.png")
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


def test_the_band_is_students_interval_over_the_cases_that_finished(tmp_path):
    rows = [(1, 5, "a", "ok", rate) for rate in (8, 9, 10, 11, 12)]
    path = results(tmp_path, *rows, (1, 5, "a", "timeout", ""), (2, 2, "a", "ok", 4))
    with path.open("a") as file:
        file.write("1,s0,2,,2,a,1,9,ok,,7")  # A sweep is still writing this row.
    (axes,) = drawn(path).axes
    assert axes.lines[0].get_xydata().tolist() == [[2, 4], [5, 10]]
    band = [y for x, y in axes.collections[0].get_paths()[0].vertices if x == 5]
    half = 2.776 * (2.5 / 5) ** 0.5  # From a table of t, for 4 degrees of freedom.
    assert (min(band), max(band)) == pytest.approx((10 - half, 10 + half), abs=0.01)


def test_flags_choose_the_axes_and_an_algorithm_keeps_its_look():
    whole = drawn(SAMPLE)
    assert [axes.get_yscale() for axes in whole.axes] == ["log"] * 4
    first, second = whole.axes[0].lines
    assert first.get_marker() != second.get_marker()
    assert first.get_linestyle() != second.get_linestyle()
    where = [("label", "waitless"), ("network.chain.links", "4.0")]
    (axes,) = drawn(SAMPLE, "hardware.swap_success", ["tree_links"], where, "x").axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "linear")
    assert axes.lines[0].get_xydata().tolist() == [[0.4, 4], [0.6, 4]]
    assert axes.lines[0].get_color() == second.get_color()


def test_users_words_are_drawn_as_written(tmp_path):
    labels = ("$x^$", "<b>&", "_hidden", "'=sum()")
    rows = [(i, value, label, "ok", 0) for label in labels for i, value in enumerate(("$a$", "b"))]
    plot(results(tmp_path, *rows), "--log", "xy")
    assert {"$x^$", "<b>&", "_hidden", "=sum()", "$a$"} <= words(tmp_path / "r.svg")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--y", "rate"), "did you mean 'rate_hz'"),
        (("--y", "bound_hz"), "no row has a number under bound_hz"),
        (("--x", "notes"), "no row has a value under notes"),
        (("--where", "series=link"), "did you mean 'links'"),
        (("--where", "series"), "NAME=VALUE"),
        (("--out", "figure.doc"), "must end in .svg, .pdf or .png"),
    ],
)
def test_a_wrong_flag_is_explained(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        plot(shutil.copy(SAMPLE, tmp_path), *flags)


def test_a_file_with_nothing_to_draw_is_refused(tmp_path):
    with pytest.raises(InputError, match="no row with the status ok"):
        plot(results(tmp_path, (1, 1, "a", "failed", "")))
    with pytest.raises(InputError, match="not a sweep's results file"):
        plot(SAMPLE.with_suffix(".yaml"), "--out", tmp_path / "f.svg")
