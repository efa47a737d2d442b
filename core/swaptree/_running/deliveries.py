"""Writing a row for each pair, in time order."""

import csv
import io
from collections.abc import Mapping
from typing import TextIO

import numpy as np

from swaptree._model.tree import Tree
from swaptree._protocols.compiled import Rows

HEADER = "time_s,tree,source,destination,fidelity\n"


def as_text(cell: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_rows(file: TextIO, trees: Mapping[str, Tree], delivered: Mapping[str, Rows]) -> None:
    """Pairs at the same time are in the order in which their trees were installed."""
    names = [name for name in trees if len(delivered.get(name, ()))]
    if not names:
        return
    labels = []
    for name in names:
        line = io.StringIO()
        csv.writer(line).writerow(map(as_text, (name, trees[name].source, trees[name].destination)))
        labels.append(line.getvalue().rstrip("\r\n"))
    rows = np.concatenate([delivered[name] for name in names])
    owners = np.repeat(range(len(names)), [len(delivered[name]) for name in names])
    order = np.argsort(rows[:, 0], kind="stable")
    columns = (rows[order, 0].tolist(), owners[order].tolist(), rows[order, 1].tolist())
    file.writelines(f"{t!r},{labels[i]},{f!r}\n" for t, i, f in zip(*columns, strict=True))
