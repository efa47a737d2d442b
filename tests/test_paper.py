"""The quick form of `make paper`, with a third party's algorithm added."""

import re
import subprocess
import sys
from pathlib import Path

from support.sweeps import with_plugins
from support.testbed import rows

ROOT = Path(__file__).parents[1]


def test_every_experiment_runs_and_every_figure_in_the_docs_is_drawn(tmp_path):
    settings = (f"BIN={Path(sys.executable).parent}", f"RESULTS={tmp_path}", "ALGORITHM=least-loss")
    done = subprocess.run(
        ["make", "--assume-old=install", "paper-quick", *settings],
        cwd=ROOT,
        env=with_plugins(tmp_path),
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert done.returncode == 0, done.stderr
    folder, page = tmp_path / "paper-quick", (ROOT / "docs" / "paper.md").read_text()
    listed = dict(re.findall(r"^\| `([\w-]+)\.yaml` \|.*\|(.*)\|$", page, re.MULTILINE))
    assert set(listed) == {path.stem for path in (ROOT / "paper").glob("*.yaml")}
    for name in listed:
        found = rows(folder / f"{name}.csv")
        assert {row["status"] for row in found} == {"ok"}
        many = name in ("many-trees", "large-networks", "fairness")
        assert ("iter-least-loss" if many else "least-loss") in {row["label"] for row in found}
    figures = re.findall(r"`([\w-]+)`", " ".join(listed.values()))
    assert {path.stem for path in folder.glob("*.png")} == set(figures)
    assert "dp-approx / q-cast W=10" in (folder / "claims.txt").read_text()
