"""What a sweep refuses, before any work."""

import subprocess
import sys
from pathlib import Path

import pytest

from support.testbed import run, save
from swaptree import InputError
from swaptree_cli._main import swaptree

SAMPLE = Path(__file__).parents[2] / "formats" / "v1"
GOOD = {"scenario": {"network": {"chain": {}}}, "algorithms": ["dp-approx"]}
SWAP = "hardware.swap_success"


def refusal(*arguments):
    with pytest.raises(InputError) as caught:
        swaptree.main(["sweep", *map(str, arguments)], standalone_mode=False)
    return str(caught.value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 3}, "unknown key 'seed'; did you mean 'seeds'?"),
        ({"version": 2, "new": 1}, "version: 2 is newer"),
        ({"scenario": "gone.yaml"}, "scenario: gone.yaml: cannot be read"),
        ({"scenario": ["a"]}, "scenario: must be a file"),
        ({"scenario": "topohub:topozoo/Restena"}, "scenario: it has no demands"),
        ({"algorithms": []}, "algorithms: needs at least 1"),
        ({"algorithms": ["dp-aprox"]}, "did you mean 'dp-approx'?"),
        ({"algorithms": ["lp", "lp"]}, "algorithms: 'lp' is listed twice"),
        ({"algorithms": [{"name": "lp", "lable": "x"}]}, "algorithms[0]: unknown key 'lable'"),
        ({"algorithms": [{"name": "lp", "objective": "most"}]}, "algorithms[0].objective: must"),
        ({"algorithms": [{"name": "q-cast", "options": {"sublinks": 3}}]}, "sublinks: must be"),
        ({"algorithms": ["lp", {"name": "iter-sp", "set": {"limit.x": 1}}]}, "key 'limit'"),
        ({"algorithms": [{"name": "lp", "set": {SWAP: 1}}], "vary": {SWAP: [1]}}, "also varied"),
        ({"vary": {"hardware.swap_sucess": [1]}}, "hardware: unknown key 'swap_sucess'"),
        ({"vary": {SWAP: [0.5, 0.6, 1.5]}}, f"{SWAP}: must be at most 1, not 1.5"),
        ({"vary": {SWAP: 0.5}}, f"vary.{SWAP}: must be a list"),
        ({"vary": {SWAP: []}}, f"vary: {SWAP}: needs at least one value"),
        ({"vary": {SWAP: [0.5, 0.5]}}, "'0.5' is listed twice"),
        ({"vary": {"=cmd()": [None]}}, "must be a scenario parameter"),
        ({"vary": {f"{SWAP}, max_span_km": [[1, 2], [1]]}}, "must be a list of 2"),
        ({"vary": {"network": ["gone.gml"]}}, "network: gone.gml: cannot be read"),
        ({"vary": {SWAP: [1]}, "series": {"s": {SWAP: [1]}}}, f"series.s: {SWAP} is varied twice"),
        ({"seeds": 0}, "seeds: must be at least 1"),
        ({"seeds": [1, -1]}, "seeds[1]: must be at least 0"),
        ({"seeds": [1, 1]}, "seeds: '1' is listed twice"),
        ({"simulate": {"pairs": 0.5}}, "simulate.pairs: must be a whole number"),
        ({"simulate": {"backend": "bel"}}, "simulate.backend: unknown backend 'bel'"),
        ({"timeout_s": "soon"}, "timeout_s: must be a finite number"),
        ({"seeds": 10**6, "vary": {SWAP: [0.4, 0.5]}}, "2,000,000 cases are more than the limit"),
        ({"vary": {f"k{i}": list(range(10)) for i in range(200)}}, "cases are more than the limit"),
        ({"vary": {"max_span_km": list(range(1, 2002))}}, "values to vary are more than the limit"),
    ],
)
def test_a_mistake_is_named_and_no_results_file_is_made(tmp_path, change, words):
    path = save(tmp_path, GOOD | change)
    message = refusal(path, "--out", tmp_path / "r.csv")
    assert message.startswith(f"{path}: ") and words in message
    assert not (tmp_path / "r.csv").exists()


def test_aliases_cannot_blow_a_small_file_up(tmp_path):
    (tmp_path / "s.yaml").write_text(f"scenario: &a {'x' * 10**5}\nseeds: [{'*a, ' * 10**4}]")
    assert "aliases expand" in refusal(tmp_path / "s.yaml", "--out", tmp_path / "r.csv")


def test_a_mistake_exits_with_status_2(tmp_path):
    command = ("sweep", save(tmp_path, GOOD), "--out", tmp_path / "r.csv", "--json")
    done = run(*command, "--algorithm", "mine", status=2)
    assert "unknown algorithm 'mine'" in done.stderr and not done.stdout


ROWS = (SAMPLE / "sweep.csv").read_bytes()
HEADER, FIRST, *_ = ROWS.splitlines(keepends=True)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (ROWS.replace(b"\n1,s", b"\n1,t")[:-9], "different sweep"),
        (HEADER + FIRST.replace(b"1,s", b"1,t", 1)[:30], "not the results file of this sweep"),
        (HEADER.replace(b"chain.links", b"grid.rows"), "different sweep"),
        (b"name,rate\nA,1\n", "not a sweep's results file"),
        (b"notes with no end of line", "not the results file of this sweep"),
        (b"\x89PNG\r\n\x1a\n", "not a sweep's results file"),
        (HEADER + FIRST[:40] + b"\n" + FIRST, "line 2 is damaged"),
        (HEADER + b"2" + FIRST[1:], "cannot read version 2"),
    ],
    ids=["rows", "torn row", "keys", "table", "text", "picture", "damaged", "newer"],
)
def test_a_foreign_results_file_is_refused_and_left_alone(tmp_path, content, words):
    (tmp_path / "r.csv").write_bytes(content)
    assert words in refusal(SAMPLE / "sweep.yaml", "--out", tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_bytes() == content


@pytest.mark.parametrize(
    ("old", "new"), [("[1, 2]", "[1, 3]"), ("0.6", "0.7"), ("pairs: 100", "pairs: 99")]
)
def test_a_changed_sweep_is_a_different_one(tmp_path, old, new):
    (tmp_path / "s.yaml").write_text((SAMPLE / "sweep.yaml").read_text().replace(old, new))
    (tmp_path / "r.csv").write_bytes(ROWS)
    assert "different sweep" in refusal(tmp_path / "s.yaml", "--out", tmp_path / "r.csv")


def test_a_torn_header_is_written_again(tmp_path):
    (tmp_path / "r.csv").write_text("version,swe")
    sweep = save(tmp_path, GOOD | {"algorithms": ["caleffi"]})
    swaptree.main(["sweep", str(sweep), "--out", str(tmp_path / "r.csv")], standalone_mode=False)
    header, row = (tmp_path / "r.csv").read_text().splitlines()
    assert header.startswith("version,sweep,point,") and ",ok," in row


@pytest.mark.parametrize("address", ["127.0.0.1", "127.0.0.1:x", "udp://127.0.0.1:1"])
def test_a_malformed_scheduler_address_is_refused(tmp_path, address):
    pytest.importorskip("distributed")
    flags = ("--out", tmp_path / "r.csv", "--scheduler", address)
    assert "HOST:PORT" in run("sweep", save(tmp_path, GOOD), *flags, status=2).stderr


def test_without_dask_the_error_names_the_extra(tmp_path):
    program = "import sys, swaptree_cli.__main__ as m; sys.modules['distributed'] = None; m.main()"
    flags = ["--out", tmp_path / "r.csv", "--scheduler", "127.0.0.1:1"]
    command = [sys.executable, "-c", program, "sweep", save(tmp_path, GOOD), *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 2 and "swaptree[cluster]" in done.stderr
