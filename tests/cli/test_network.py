import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

import swaptree

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads((ROOT / "docs" / "scenario.schema.json").read_text())


def program(*arguments, folder=None):
    command = [sys.executable, "-m", "swaptree_cli", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=100)


@pytest.fixture
def folder(tmp_path):
    rows = "No,null,10\nnull,007,30\n007,1,5\n1,1,2\n[red],<script>,5\n"
    (tmp_path / "links.csv").write_text("From,To,Length (km)\n" + rows)
    (tmp_path / "sites.csv").write_text("name,memories\n007,4\n")
    return tmp_path


def test_the_summary_counts_the_network_and_says_what_was_dropped(folder):
    done = program("network", "links.csv", "--set", "max_span_km=20", folder=folder)
    rows = dict(line.split(maxsplit=1) for line in done.stdout.splitlines())
    assert (done.returncode, done.stderr) == (0, "")
    assert rows["nodes"].startswith(
        "7, with 1 inserted repeater: No, null, 007, 1, [red], <script>"
    )
    assert rows["links"] == "5"
    assert rows["lengths"] == "50.0 km in all; 5.0 to 15.0 km, median 10.0 km"
    assert rows["components"] == "2; the largest has 5 nodes, and lacks <script>, [red]"
    assert rows["note"] == "left out 1 link from a node to itself: 1"


def test_json_is_a_scenario_that_keeps_names_and_fits_the_schema(folder):
    arguments = "links.csv --json --set nodes=sites.csv --demand No 007 --demand null 1"
    done = program("network", *arguments.split(), folder=folder)
    jsonschema.validate(document := json.loads(done.stdout), SCHEMA)
    scenario = swaptree.load(document)
    assert [(d.source, d.destination) for d in scenario.demands] == [("No", "007"), ("null", "1")]
    assert scenario.network.memories("007") == 4
    assert "left out 1 link" in done.stderr


def test_bad_input_exits_with_2_and_no_traceback(folder):
    done = program("network", "links.csv", "--demand", "no", "1", folder=folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert "links.csv: demands[0].source: unknown node 'no'; did you mean 'No'?" in done.stderr
    assert "Traceback" not in done.stderr


def test_the_published_schema_is_current():
    assert json.loads(program("schema").stdout) == SCHEMA, "run make listings"


@pytest.mark.parametrize("name", ["surfnet", "metro", "long-chain"])
def test_the_schema_accepts_the_examples(name):
    jsonschema.validate(YAML(typ="safe").load(ROOT / "examples" / f"{name}.yaml"), SCHEMA)


@pytest.mark.parametrize(
    "document",
    [
        {"hardware": {"swap_success": 2}},
        {"hardwear": {}},
        {"links": [{"a": "A"}]},
        {"max_span_km": 0},
    ],
)
def test_the_schema_refuses_what_load_refuses(document):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document, SCHEMA)


def test_the_docs_name_every_key():
    page = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("scenarios", "hardware"))
    keys = {key for part in (SCHEMA, *SCHEMA["$defs"].values()) for key in part["properties"]}
    assert [key for key in keys if f"`{key}`" not in page] == []
