"""The examples run, and show what their comments say."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import swaptree

ROOT = Path(__file__).parents[1]
EXAMPLES = [ROOT / "examples" / f"{name}.yaml" for name in ("surfnet", "metro", "long-chain")]
SURFNET, METRO, CHAIN = EXAMPLES


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_the_command_in_an_example_writes_its_report(path, tmp_path):
    (tmp_path / "examples").symlink_to(path.parent)
    arguments = shlex.split(re.search(r"#   swaptree (.*)", path.read_text())[1])
    command = [sys.executable, "-m", "swaptree_cli", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=250)
    assert done.returncode == 0, done.stderr
    assert 'id="pairs-over-time"' in (tmp_path / arguments[-1]).read_text(encoding="utf-8")


def test_delft_reaches_eindhoven_over_repeaters():
    plan = swaptree.plan(swaptree.load(SURFNET))
    assert any("~" in name for name in plan.trees[0].path)
    assert max(link.length_km for link in plan.scenario.network.links) <= 20


def test_the_city_serves_every_demand_through_the_failure():
    run = swaptree.simulate(swaptree.load(METRO), duration_s=120, seed=1, objective="fair")
    assert [replan.time_s for replan in run.replans] == [40, 80]
    assert {t.demand for t in run.trees if t.start_s <= 60 < t.end_s} == {"d1", "d2", "d3"}


def test_pipelining_speeds_up_the_long_chain():
    waiting, pipelined = (
        swaptree.simulate(swaptree.load(CHAIN), duration_s=200, seed=1, protocol=protocol)
        for protocol in ("waiting", "pipelined")
    )
    assert pipelined.pairs > 2 * waiting.pairs > 0


def test_the_scenarios_in_the_docs_load(tmp_path):
    blocks = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs" / "scenarios.md").read_text(), re.DOTALL
    )
    assert blocks
    for block in blocks:
        (tmp_path / "scenario.yaml").write_text(block)
        assert swaptree.plan(swaptree.load(tmp_path / "scenario.yaml")).trees


def test_the_python_in_the_page_on_reports_saves_its_figures(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs" / "reports.md").read_text(), re.DOTALL)[1]
    )
    assert (tmp_path / "tree.pdf").read_bytes().startswith(b"%PDF")
