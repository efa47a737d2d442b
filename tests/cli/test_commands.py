"""What the commands print, and how they refuse bad input."""

import click
import pytest

from support.scenarios import RESTENA, ROOT, demand, links
from support.testbed import rows, run, run_json, save
from swaptree_cli._commands.ctl import ctl
from swaptree_cli._main import swaptree as program

ENDS = ("--demand", "Ettelbruck", "Esch-sur-Alzette")


@pytest.mark.parametrize("command", [program, *program.commands.values(), *ctl.commands.values()])
def test_every_help_shows_an_example(command):
    assert "Example:\n    swaptree " in command.get_help(click.Context(command))


def test_a_plan_and_a_run_have_the_promised_keys_and_a_saved_plan_runs(tmp_path):
    plan = run_json("plan", RESTENA, *ENDS, "--algorithm", "dp-approx")
    assert plan.keys() >= {"version", "algorithm", "planning_s", "demands", "trees", "residual"}
    assert plan["rate_hz"] == pytest.approx(4.3943, abs=5e-5)
    path, out = save(tmp_path, plan, "plan.json"), tmp_path / "pairs.csv"
    result = run_json("simulate", RESTENA, "--plan", path, "--pairs", 50, "--deliveries", out)
    assert result["plan"]["trees"] == plan["trees"]
    assert result["pairs"] == len(rows(out)) == 50
    assert list(rows(out)[0]) == ["time_s", "tree", "source", "destination", "fidelity"]
    again = run_json("simulate", RESTENA, "--plan", path, "--pairs", 50, "--seed", result["seed"])
    assert again["demands"] == result["demands"]
    flags = ("--plan", path, "--protocol", "pipelined", "--algorithm", "dp-approx")
    warned = run("simulate", RESTENA, *flags).stderr
    assert "--protocol is ignored" in warned and "--algorithm" not in warned


@pytest.mark.parametrize(
    "arguments",
    [
        ["plan", "--report", "scenario.json"],
        ["simulate", "--deliveries", "links.csv"],
        ["emulate", "--report", "./sites.csv"],
        ["simulate", "--deliveries", "alias.csv"],
        ["simulate", "--deliveries", "out", "--report", "out"],
    ],
)
def test_no_output_overwrites_an_input_or_another_output(tmp_path, arguments):
    (tmp_path / "links.csv").write_text("from,to,length_km\nA,B,5\n")
    (tmp_path / "sites.csv").write_text("name,memories\nA,4\nB,4\n")
    (tmp_path / "alias.csv").hardlink_to(tmp_path / "links.csv")
    path = save(tmp_path, {"network": "links.csv", "nodes": "sites.csv"})
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert "would overwrite" in run(*arguments, path, status=2, cwd=tmp_path).stderr
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_plan_is_drawn_and_lp_says_where_hardware_would_help():
    shown = run("plan", RESTENA, *ENDS, "--algorithm", "lp", "--protocol", "pipelined").stdout
    for words in ("bound of 10.9007", "└── ", "swap at ", ", buffer ", "more hardware would help"):
        assert words in shown


def test_compare_sets_every_algorithm_against_the_bound():
    result = run_json("compare", RESTENA, *ENDS)
    found = {row["algorithm"]: row for row in result["algorithms"]}
    assert found.keys() == {row["name"] for row in run_json("plugins")["algorithms"]}
    assert found["dp-opt"]["share_of_bound"] == pytest.approx(6.8157 / 10.9007, abs=1e-4)
    shown = run("compare", RESTENA, *ENDS, "--algorithm", "dp-opt").stdout
    assert "62.5%" in shown and "1 of 1" in shown


def test_names_stay_text_in_the_terminal(tmp_path):
    names = ("[red]", "007", ":smile:")
    path = save(tmp_path, {"links": links("[red]-007:5 007-X:5")})
    flags = ("--set", "links.1.b=:smile:", "--demand", "[red]", ":smile:")
    assert " > ".join(names) in run("plan", path, *flags).stdout
    assert "[red] > :smile:" in run("simulate", path, *flags).stdout


def test_an_unserved_demand_is_a_result(tmp_path):
    path = save(tmp_path, {"links": links("A-B:5 C-D:5"), "demands": [demand("A", "D")]})
    assert "no path joins A and D" in run("simulate", path).stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plan", RESTENA, "--demand", "Ettelbruk", "BCE"], "did you mean 'Ettelbruck'"),
        (["plan", RESTENA, "--demand", "BCE", "BCE"], "demands[0].destination"),
        (["plan", RESTENA, "--algorithm", "dp-aprox"], "did you mean 'dp-approx'"),
        (["plan", RESTENA, "--set", "hardware.swap_succes=1"], "did you mean 'swap_success'"),
        (["plan", RESTENA, "--set", "hardware.swap_success=1.5"], "hardware.swap_success"),
        (["plan", RESTENA, "--set", "limits.max_age_s=nan"], "limits.max_age_s"),
        (["plan", RESTENA, "--set", "memories"], "NAME=VALUE"),
        (["plan", RESTENA, "--algorithm", "q-cast", "--option", "sublinks=3"], "one of 1, 5, 10"),
        (["plan", RESTENA, "--set", "swap_success=1"], "did you mean 'hardware.swap_success'"),
        (["plan", ROOT / "tests/formats/v1/plan.json"], "give it with --plan"),
        (["simulate", RESTENA, "--plan", ROOT / "examples/metro.yaml"], "this is not a plan"),
        (["plan", RESTENA, "--figures", ROOT / "README.md"], "needs a folder"),
        (["certs", RESTENA, "--out", ROOT / "README.md"], "needs a folder"),
        (["plan", "missing.yaml"], "missing.yaml"),
        (["plan", RESTENA, "--report", "missing/report.html"], "no folder missing"),
        (["simulate", RESTENA, "--duration", "-1"], "duration"),
        (["simulate", RESTENA, "--backend", "bel"], "did you mean 'bell'"),
        (["emulate", RESTENA, "--speed", "0"], "speed"),
        (["ctl", "--controller", "nowhere", "status"], "HOST:PORT"),
    ],
)
def test_bad_input_is_named_and_exits_with_2(tmp_path, arguments, words):
    done = run(*arguments, status=2, cwd=tmp_path)
    assert words in done.stderr and not done.stdout
