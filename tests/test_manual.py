"""The examples in the manual run as they are written."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from support.scenarios import ROOT
from support.testbed import run_json

# make uses the environment that the tests run in. `make test` is this very run, so it only prints.
MAKE = f"""
make() {{
    [ "$1" = test ] && set -- --dry-run test
    command make -C {ROOT} VENV={sys.prefix} -o {sys.prefix}/.installed -o {sys.prefix}/.dev "$@"
}}
"""


def blocks(page):
    found = re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert found
    return found


def script(examples):
    """One shell session. A YAML block is saved under the name in its first line."""
    lines = ["set -e", MAKE]
    for language, text in examples:
        if language == "sh":
            lines.append(text)
        elif language == "python":
            lines.append(f"python - <<'END'\n{text}END")
        elif language == "yaml":
            lines.append(f"cat > {text.split()[1]} <<'END'\n{text}END")
    return "\n".join(lines)


@pytest.fixture
def shell(tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def run(text):
        settings = {"cwd": tmp_path, "env": env, "capture_output": True, "text": True}
        done = subprocess.run(["bash", "-c", text], timeout=280, **settings)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def table(first_heading):
    """The cells of the README's table that has this first heading, without the headings."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    lines = re.search(rf"^\| {first_heading} \|.*\n.*\n((?:\|.*\n)+)", text, re.M)[1]
    return [line.strip("| ").split(" | ") for line in lines.splitlines()]


def assert_rounds_to(values, text):
    """The decimal numbers in this text are these values, to as many places as each is written."""
    written = re.findall(r"\d+(?:\.\d+)?", text)
    for value, number in zip(values, written, strict=True):
        places = len(number.partition(".")[2])
        assert float(value) == pytest.approx(float(number), abs=0.51 * 10**-places), text


def assert_the_readme_quotes_its_answers(shown):
    budget, needs, place = (answer for _, answer in table("question"))

    key_hz, costliest = re.search(r"^none +\S+ +\S+ +(\S+) *\n(\w+)", shown, re.M).groups()
    hour_hz = re.search(r"Blocks of an hour would give (\S+)", shown.split("made perfect", 1)[1])[1]
    assert_rounds_to([key_hz, hour_hz], budget)
    assert f"`{costliest}` costs most" in budget

    rows = re.findall(r"^(\w+) +(\S+) +(\S+) +(\S+) +\S+$", shown.split("must become")[1], re.M)
    improved = [row for row in rows[:5] if float(row[3]) > 1]
    name, today, wanted, _ = max(improved, key=lambda row: float(row[3]))
    assert_rounds_to([today, wanted], needs)
    assert f"`{name}` must rise" in needs
    assert len(improved) == 4 and "three other parameters" in needs

    direct_hz = re.search(r"^0 +none +(\S+)$", shown, re.M)[1]
    first, second, best_hz = re.search(r"^2 +(\w+), (\w+) +(\S+)$", shown, re.M).groups()
    assert_rounds_to([best_hz, direct_hz], place)
    assert place.startswith(f"{first} and {second} give")


@pytest.mark.parametrize("row", range(3))
def test_the_readmes_table_of_trees(row):
    _, flag, *cells = table("tree")[row]
    flags = flag.strip("`").removeprefix("none").split()
    scenario = ROOT / "examples/short-lived.yaml"
    (got,) = run_json("simulate", scenario, "--duration", 1000, "--seed", 1, *flags)["demands"]
    assert_rounds_to([got["rate_hz"], got["fidelity"], got["secret_key_rate_hz"]], " ".join(cells))


def test_the_readme(shell, tmp_path):
    shown = shell(script(blocks("README.md")))
    assert "agent processes" in shown and "pytest" in shown
    assert_the_readme_quotes_its_answers(shown)
    assert "Eindhoven" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_tutorial(shell, tmp_path):
    examples = blocks("docs/tutorial.md")
    shown = shell(script(examples))
    assert all(text in shown for language, text in examples if language == "text")
    assert (tmp_path / "results/tutorial/swaps.svg").exists()


@pytest.mark.parametrize("page", ["python", "plugins"])
def test_the_python_on_a_page(shell, page):
    code = "".join(text for language, text in blocks(f"docs/{page}.md") if language == "python")
    shown = shell(script([("python", code)]))
    assert float(shown.split()[0]) > 1


def test_the_page_on_the_service(shell):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    starting, *rest = [
        (kind, text.replace("50051", port)) for kind, text in blocks("docs/service.md")
    ]
    stopping = ("sh", "trap 'kill $(jobs -p); wait' EXIT; export no_proxy=127.0.0.1")
    listening = ("sh", f"until swaptree ctl --controller 127.0.0.1:{port} events; do :; done")
    shown = shell(script([stopping, starting, listening, *rest]))
    assert shown.count("Limpertsberg > BCE, fidelity") == 5
    assert "'source': 'RESTENA'" in shown


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target, anchor in re.findall(r"\]\(([^)#:]+)#?([\w-]*)\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
