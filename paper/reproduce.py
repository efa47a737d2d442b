"""Run the paper's sweeps, draw its figures, and print the measurements of its claims."""

import csv
import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import claims
import click

from swaptree import SwaptreeError, parse_document
from swaptree._plugins.registry import registry
from swaptree._sweeping.results import Row, read_results
from swaptree_cli._main import swaptree

HERE = Path(__file__).parent
WITH_MANY_TREES = ("many-trees", "large-networks", "fairness")
SWEEPS = ("one-tree", *WITH_MANY_TREES, "caleffi", "chains", "reach", "throttling")

ONE = ("dp-opt", "dp-approx", "balanced-tree", "shortest-path")
MANY = ("lp", "iter-dpa", "iter-bal", "iter-sp")
PAIR = ("dp-approx", "balanced-tree")
DOUBLED = (*PAIR, "2x age", "2x attempts", "2x both")
CHAINS = ("--where=series=500 km", "--where=series=1000 km")
PREDICTED = ("--y=predicted_rate_hz", "--log=y")  # Most waitless paths deliver nothing in a run.

# Each figure's results, the algorithms that it keeps to, if any, and further flags of `plot`.
FIGURES: dict[str, tuple[str, Sequence[str], Sequence[str]]] = {
    "one-tree": ("one-tree", ONE, ("--log=none",)),
    "one-tree-and-waitless": ("one-tree", (*PAIR, "q-cast W=10", "q-cast W=5"), PREDICTED),
    "many-trees": ("many-trees", MANY, ("--log=none",)),
    "many-trees-and-waitless": ("many-trees", (), PREDICTED),
    "large-networks": ("large-networks", (), ("--log=y",)),
    "caleffi": ("caleffi", (), ()),
    "one-tree-relative": ("one-tree-relative", ONE, ("--y=share_of_best", "--log=none")),
    "many-trees-relative": ("many-trees-relative", MANY, ("--y=share_of_best", "--log=none")),
    "caleffi-relative": ("caleffi-relative", (), ("--y=share_of_best", "--log=none")),
    "chains-rate": ("chains", DOUBLED, (*CHAINS, "--log=none")),
    "chains-fidelity": ("chains", DOUBLED, (*CHAINS, "--y=fidelity")),
    "reach": ("longest", (), ("--y=network.chain.total_km", "--log=xy")),
    "unequal-links": ("chains", PAIR, ("--where=series=links of 10 to 50 km", "--log=y")),
    "formula": ("one-tree", PAIR, ("--y=rate_hz", "--y=predicted_rate_hz", "--log=none")),
    "throttling": ("throttling", (), ("--log=none",)),
    "fairness": ("fairness", (), ("--y=demands_served",)),
    "planning-one-tree": ("one-tree", (), ("--where=series=nodes", "--y=planning_s", "--log=y")),
    "planning-many-trees": ("large-networks", (), ("--y=planning_s", "--log=y")),
}


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--quick", is_flag=True, help="Only a few cases of each sweep.")
@click.option("--algorithm", "added", multiple=True, help="Add its curve. Repeatable.")
@click.option("--scheduler", help="The address of a Dask cluster.")
def reproduce(folder: Path, quick: bool, added: Sequence[str], scheduler: str | None) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    forms = {"many": [_many_tree_form(name) for name in added], "one": list(added)}
    for name in SWEEPS:
        file = _cut_down(name, folder) if quick else HERE / f"{name}.yaml"
        own = forms["many" if name in WITH_MANY_TREES else "one"]
        _forget(folder / f"{name}.csv", own)
        flags = [f"--algorithm={label}" for label in own]
        flags += [f"--scheduler={scheduler}"] if scheduler else []
        _swaptree("sweep", file, "--out", folder / f"{name}.csv", *flags)
    _keep_longest(folder / "reach.csv", folder / "longest.csv")
    for name, best in (("one-tree", "dp-opt"), ("many-trees", "lp"), ("caleffi", "dp-opt")):
        _relate(folder / f"{name}.csv", best, folder / f"{name}-relative.csv")
    for figure, (name, labels, others) in FIGURES.items():
        own = forms["many" if name.startswith(WITH_MANY_TREES) else "one"]
        flags = [f"--where=label={label}" for label in (*labels, *own) if labels]
        kinds = ("png",) if quick else ("png", "pdf")
        flags += [f"--out={folder / figure}.{kind}" for kind in kinds]
        _swaptree("plot", folder / f"{name}.csv", *others, *flags)
    text = claims.measured(folder)
    (folder / "claims.txt").write_text(text, encoding="utf-8")
    click.echo(text)


def _swaptree(*arguments: object) -> None:
    """In this process, because starting one for each figure would take longer than drawing it."""
    swaptree.main(list(map(str, arguments)), standalone_mode=False)


def _many_tree_form(name: str) -> str:
    item = registry().get("algorithm", name).item
    return [e.name for e in registry().entries["algorithm"].values() if e.item is item][-1]


def _cut_down(name: str, folder: Path) -> Path:
    """A copy of a sweep file with one seed, few pairs and the first two values of each key."""
    sweep = parse_document((HERE / f"{name}.yaml").read_text(encoding="utf-8"))
    for grid in (sweep.get("vary", {}), *sweep.get("series", {}).values()):
        grid.update({key: values[:2] for key, values in grid.items()})
    sweep["seeds"] = 1
    if "simulate" in sweep:
        sweep["simulate"]["pairs"] = 50
    (folder / f"{name}.json").write_text(json.dumps(sweep), encoding="utf-8")
    return folder / f"{name}.json"


def _forget(path: Path, labels: Sequence[str]) -> None:
    """An algorithm that is being worked on may have changed since its rows were written."""
    if labels and path.exists():
        columns, rows = read_results(path)
        _write(path, columns, (row for row in rows if row["label"] not in labels))


def _keep_longest(source: Path, target: Path) -> None:
    """For each coherence time, algorithm and seed, the row of the longest chain that has a tree."""
    columns, rows = read_results(source)
    rows.sort(key=lambda row: float(row["network.chain.total_km"]))
    served = (row for row in rows if row["demands_served"] == "1")
    longest = {(row["limits.max_age_s"], row["label"], row["seed"]): row for row in served}
    _write(target, columns, longest.values())


def _relate(source: Path, best: str, target: Path) -> None:
    """Each rate over that of `best` on the same network, which takes the network's luck out."""
    columns, rows = read_results(source)
    rates = {
        (row["label"], row["point"], row["seed"]): float(row["predicted_rate_hz"] or 0)
        for row in rows
    }
    for row in rows:
        if most := rates.get((best, row["point"], row["seed"])):
            row["share_of_best"] = str(rates[row["label"], row["point"], row["seed"]] / most)
    _write(target, [*columns, "share_of_best"], rows)


def _write(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    draft = path.with_suffix(".draft")
    with draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    draft.replace(path)


if __name__ == "__main__":
    try:
        reproduce()
    except SwaptreeError as error:
        sys.exit(f"error: {error}")
