"""sweep and plot."""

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
    help="Where the rows go. If it has some of them, the sweep resumes.",
)
@click.option(
    "--algorithm", "added", multiple=True, metavar="NAME", help="Run this one too. Repeatable."
)
@click.option(
    "--workers", type=click.IntRange(1, 256), metavar="N", help="Default: one for each core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster, and not here.")
@options.json_option
def sweep(
    file: Path,
    out: Path,
    added: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Run a grid of experiments.

    FILE names a scenario, the keys to vary, the algorithms and the seeds.
    """
    from swaptree._sweeping.sweeping import sweep_into

    options.writable(out)
    try:
        summary = sweep_into(file, out, added, workers, scheduler)
    except KeyboardInterrupt:
        logging.getLogger("swaptree").info("stopped; the same command resumes it")
        raise
    if as_json:
        options.print_json(summary)
    else:
        click.echo(
            "{results}: {cases:,} cases, {resumed:,} of them from before; {ok:,} ok, {failed:,} "
            "failed, {crashed:,} crashed, {timeout:,} timed out; {elapsed_s:.1f} s".format(
                **summary
            )
        )


@click.command(
    epilog=options.example(
        "plot one-tree.csv", "plot one-tree.csv --y fidelity --where series=nodes --out f.pdf"
    )
)
@click.argument("results", type=options.FILE, metavar="RESULTS.csv")
@click.option("--x", metavar="COLUMN", help="Default: the first key that each series varies.")
@click.option(
    "--y",
    "measures",
    multiple=True,
    metavar="COLUMN",
    help="Default: rate_hz, or with no simulation predicted_rate_hz. Repeatable.",
)
@click.option(
    "--where",
    "conditions",
    multiple=True,
    metavar="COLUMN=VALUE",
    help="Draw only these rows. Repeatable.",
)
@click.option(
    "--log",
    type=click.Choice(["x", "y", "xy", "none"]),
    help="The logarithmic axes. Default: those that span more than a factor of 100.",
)
@click.option(
    "--out",
    "paths",
    type=options.FILE,
    multiple=True,
    metavar="FILE",
    help="An .svg, .pdf or .png file. Default: RESULTS.svg. Repeatable.",
)
def plot(
    results: Path,
    x: str | None,
    measures: tuple[str, ...],
    conditions: tuple[str, ...],
    log: str | None,
    paths: tuple[Path, ...],
) -> None:
    """Draw a sweep's results as curves with 95% confidence bands."""
    from swaptree._scenario.loading import error_prefix
    from swaptree._sweeping.curves import chart
    from swaptree._sweeping.drawing import draw
    from swaptree._sweeping.results import read_results
    from swaptree_cli._report.writing import FORMATS

    wanted = [pair for c in conditions for pair in options.assignments("--where", (c,)).items()]
    columns, rows = read_results(results)
    paths = paths or (results.with_suffix(".svg"),)
    for path in paths:
        if path.suffix[1:].lower() not in FORMATS:
            raise InputError(f"{path}: a figure's name must end in .svg, .pdf or .png")
        if path.exists() and path.samefile(results):
            raise InputError(f"{path}: the figure would replace the results")
        options.writable(path)
    with error_prefix(str(results)):
        figure = draw(chart(columns, rows, x, measures, wanted), log)
    for path in paths:
        figure.savefig(path, dpi=200)
        click.echo(path)
