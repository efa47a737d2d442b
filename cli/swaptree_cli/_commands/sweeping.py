"""The commands for experiments with many runs: `sweep` and `plot`."""

import logging
from pathlib import Path

import click

from swaptree._errors import InputError
from swaptree_cli._commands import options


@click.command(epilog=options.example("sweep paper/one-tree.yaml --out one-tree.csv"))
@click.argument("file", type=options.FILE)
@click.option(
    "--out",
    type=options.FILE,
    required=True,
    metavar="RESULTS.csv",
    help="Write a row for each run to this file. If it has some of the rows, the sweep resumes.",
)
@click.option(
    "--algorithm",
    "added",
    multiple=True,
    metavar="NAME",
    help="Run this algorithm as well as those in the file. It can be repeated.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 256),
    metavar="N",
    help="Use this many worker processes. The default is one for each processor core.",
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on the Dask cluster whose scheduler is at this address.",
)
@options.json_option
def sweep(
    file: Path,
    out: Path,
    added: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Run a grid of experiments, and save the results as CSV.

    FILE is a sweep file in YAML or JSON. It names a scenario, the parameters to vary, the
    algorithms and the seeds. Each combination of these is one case, and gives one row.
    """
    from swaptree._sweeping.entry import sweep_into

    options.check_writable(out)
    try:
        summary = sweep_into(file, out, added, workers, scheduler)
    except KeyboardInterrupt:
        logging.getLogger("swaptree").info("stopped; the same command resumes it")
        raise
    if as_json:
        options.print_json(summary)
    else:
        template = (
            "{results}: {cases:,} cases, {resumed:,} of them from before; {ok:,} ok, {failed:,} "
            "failed, {crashed:,} crashed, {timeout:,} timed out; {elapsed_s:.1f} s"
        )
        click.echo(template.format(**summary))


@click.command(
    epilog=options.example(
        "plot one-tree.csv", "plot one-tree.csv --y fidelity --where series=nodes --out f.pdf"
    )
)
@click.argument("results", type=options.FILE, metavar="RESULTS.csv")
@click.option(
    "--x",
    metavar="COLUMN",
    help="Put this column on the x axis. The default is the first parameter that each series "
    "varies.",
)
@click.option(
    "--y",
    "measures",
    multiple=True,
    metavar="COLUMN",
    help="Put this column on the y axis. It can be repeated. The default is rate_hz, or "
    "predicted_rate_hz if the sweep only planned.",
)
@click.option(
    "--where",
    "conditions",
    multiple=True,
    metavar="COLUMN=VALUE",
    help="Draw only the rows that have this value in this column. It can be repeated.",
)
@click.option(
    "--log",
    type=click.Choice(["x", "y", "xy", "none"]),
    help="Make these axes logarithmic. By default an axis is if it spans over a factor of 100.",
)
@click.option(
    "--out",
    "paths",
    type=options.FILE,
    multiple=True,
    metavar="FILE",
    help="Save the figure as this .svg, .pdf or .png file. It can be repeated. The default is "
    "RESULTS.svg.",
)
def plot(
    results: Path,
    x: str | None,
    measures: tuple[str, ...],
    conditions: tuple[str, ...],
    log: str | None,
    paths: tuple[Path, ...],
) -> None:
    """Draw the results of a sweep as curves.

    RESULTS.csv is a file that `swaptree sweep` wrote. Each point is a mean over the seeds, and the
    band around a curve is its 95% confidence interval.
    """
    from swaptree._scenario.loading import error_prefix
    from swaptree._sweeping.curves import chart
    from swaptree._sweeping.drawing import draw
    from swaptree._sweeping.results import read_results
    from swaptree_cli._report.writing import FORMATS

    # Each condition is parsed alone, because several may name the same column.
    wanted: list[tuple[str, str]] = []
    for condition in conditions:
        wanted.extend(options.assignments("--where", (condition,)).items())
    columns, rows = read_results(results)
    paths = paths or (results.with_suffix(".svg"),)
    for path in paths:
        if path.suffix[1:].lower() not in FORMATS:
            raise InputError(f"{path}: a figure's name must end in .svg, .pdf or .png")
        if path.exists() and path.samefile(results):
            raise InputError(f"{path}: the figure would replace the results")
        options.check_writable(path)
    with error_prefix(str(results)):
        figure = draw(chart(columns, rows, x, measures, wanted), log)
    for path in paths:
        figure.savefig(path, dpi=200)
        click.echo(path)
