"""Writes the CSV file that has a row for each delivered pair, in the order of time."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import TextIO

import numpy as np

from swaptree._model.tree import Tree
from swaptree._protocols.compiled import Rows

HEADER = "time_s,tree,source,destination,fidelity\n"


def as_text(cell: str) -> str:
    """Return a cell that no spreadsheet takes for a formula, since users choose the names."""
    if cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def write_rows(file: TextIO, trees: Mapping[str, Tree], delivered: Mapping[str, Rows]) -> None:
    """Write one step's pairs. Those at the same time are in the order of `trees`."""
    names = [name for name in trees if len(delivered.get(name, ()))]
    if not names:
        return
    # The cells that name a tree are quoted once, which is far quicker than once for each row.
    labels = [_cells((name, trees[name].source, trees[name].destination)) for name in names]
    rows = np.concatenate([delivered[name] for name in names])
    tree_of_row = np.repeat(range(len(names)), [len(delivered[name]) for name in names])
    order = np.argsort(rows[:, 0], kind="stable")
    times_s = rows[order, 0].tolist()
    fidelities = rows[order, 1].tolist()
    file.writelines(
        f"{time_s!r},{labels[tree]},{fidelity!r}\n"
        for time_s, tree, fidelity in zip(
            times_s, tree_of_row[order].tolist(), fidelities, strict=True
        )
    )


def _cells(values: Iterable[str]) -> str:
    """Return these values as part of a line of CSV."""
    line = io.StringIO()
    csv.writer(line).writerow(map(as_text, values))
    return line.getvalue().rstrip("\r\n")
