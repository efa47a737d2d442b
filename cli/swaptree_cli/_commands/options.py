"""The options that commands share. Each decorator hands its group to the command as one value."""

from __future__ import annotations

import contextlib
import functools
import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, cast

import click

from swaptree._errors import InputError

if TYPE_CHECKING:
    from swaptree import Budget, Needs, Placement, Plan, Run, Scenario

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


class Amount(click.ParamType):  # type: ignore[type-arg]  # Generic only in later clicks.
    """A number, alone or with one of the units that the scenario key `key` takes."""

    name = "amount"

    def __init__(self, key: str, most: float | None = None) -> None:
        self._key, self._range = key, click.FLOAT if most is None else click.FloatRange(0, most)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from swaptree._reading.units import parse_quantity

        try:
            value = parse_quantity(value, self._key) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(f"{value!r} {error}", param, ctx)
        return self._range.convert(value, param, ctx)


SECONDS, HERTZ, SHARE = Amount("time_s"), Amount("rate_hz"), Amount("success")


def example(*lines: str) -> str:
    """An epilog that click leaves unwrapped."""
    return "\b\nExample:\n" + "\n".join(f"  swaptree {line}" for line in lines)


def group(name: str, make: Callable[..., Any], **parameters: Decorator) -> Decorator:
    """Give a command `make(**parameters)` as its argument `name`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**values: Any) -> Any:
            made = make(**{key: values.pop(key) for key in parameters})
            return command(**values, **{name: made})

        decorated: Command = gathered
        for parameter in reversed(parameters.values()):
            decorated = parameter(decorated)
        return decorated

    return decorate


def assignments(flag: str, given: tuple[str, ...]) -> dict[str, str]:
    for text in given:
        if not text.partition("=")[0].strip() or "=" not in text:
            raise InputError(f"{flag} {text}: write it as KEY=VALUE")
    return {key.strip(): value for key, _, value in (text.partition("=") for text in given)}


def load_scenario(
    source: str, demands: tuple[tuple[str, str], ...], settings: tuple[str, ...]
) -> Scenario:
    from swaptree._reading.documents import parse_document
    from swaptree._scenario.loading import error_prefix, load

    overrides = {}
    for key, value in assignments("--set", settings).items():
        with error_prefix(f"--set {key}"):
            overrides[key] = parse_document(value) if value[:1] in ("[", "{") else value
    return load(source, demands=demands, overrides=overrides)


demand_option = click.option(
    "--demand", "demands", nargs=2, multiple=True, metavar="A B", help="Add a demand. Repeatable."
)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a scenario key, such as hardware.swap_success=0.5. Repeatable.",
)
scenario_options = group(
    "scenario",
    load_scenario,
    source=click.argument("source", metavar="SCENARIO"),
    demands=demand_option,
    settings=set_option,
)


def _keep_stdout(context: click.Context, parameter: click.Parameter, as_json: bool) -> bool:
    """Whatever a plugin prints goes to standard error, so that the JSON stands alone."""
    if as_json:
        context.meta["stdout"] = sys.stdout
        context.with_resource(contextlib.redirect_stdout(sys.stderr))
    return as_json


json_option = click.option(
    "--json", "as_json", is_flag=True, callback=_keep_stdout, help="Print one JSON document."
)


def json_file() -> TextIO:
    return cast(TextIO, click.get_current_context().meta.get("stdout", sys.stdout))


def print_json(document: object) -> None:
    click.echo(json.dumps(document, indent=2, allow_nan=False), json_file())


def _planning(options: tuple[str, ...], unthrottled: bool, **others: str) -> dict[str, Any]:
    return {**others, "options": assignments("--option", options), "throttled": not unthrottled}


def objective_option(default: str | None) -> Decorator:
    return click.option(
        "--objective",
        type=click.Choice(["total", "fair", "key", "fair-key"]),
        default=default,
        show_default=True,
        help="Raise the total rate, first the smallest, the secret key, or first the smallest key.",
    )


def protocol_option(default: str | None = "waiting") -> Decorator:
    return click.option(
        "--protocol",
        type=click.Choice(["waiting", "pipelined", "asap", "sequential"]),
        default=default,
        show_default=True,
        help="pipelined gives spare memories to buffers and lanes; asap swaps in no order; "
        "sequential attempts on one link at a time.",
    )


def planning_options(objective: str = "total", algorithm: str = "iter-dpa") -> Decorator:
    """`planning` holds the keyword arguments of `planner_for`."""
    return group(
        "planning",
        functools.partial(_planning, default=algorithm),
        algorithm=click.option(
            "--algorithm",
            metavar="NAME",
            help=f"See `swaptree plugins`. Default: {algorithm}, or tuned for a key objective.",
        ),
        objective=objective_option(objective),
        protocol=protocol_option(),
        options=click.option(
            "--option",
            "options",
            multiple=True,
            metavar="NAME=VALUE",
            help="Set an option of the algorithm. Repeatable.",
        ),
        unthrottled=click.option(
            "--unthrottled", is_flag=True, help="Let links use their nodes' spare attempts."
        ),
    )


seed_option = click.option(
    "--seed", type=int, help="Default: a random one, which the result states."
)
backend_option = click.option(
    "--backend", default="bell", show_default=True, metavar="NAME", help="The physics back end."
)


plan_option = click.option(
    "--plan",
    "saved",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Take this saved plan.",
)


def writable(path: Path | None) -> None:
    """Refuse an output file now, and not after a long run."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"{path}: cannot be written: {cause}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


def _identity(path: Path) -> object:
    """The same for every name of a file, also of one that is not there yet."""
    return path.stat()[1:3] if os.path.exists(path) else path.resolve()


@dataclass(frozen=True, slots=True)
class Output:
    """Where a plan or a run goes."""

    as_json: bool
    report: Path | None
    figures: Path | None
    figure_format: str

    def __post_init__(self) -> None:
        writable(self.report)
        if self.figures and self.figures.is_file():
            raise InputError(f"{self.figures}: --figures needs a folder, and this is a file")

    def spare(
        self,
        scenario: Scenario,
        saved: Path | None = None,
        deliveries: Path | None = None,
        out: Path | None = None,
    ) -> None:
        """Refuse to write over an input, or to write two outputs to one file."""
        taken = {
            _identity(path): "an input file" for path in (*scenario._inputs.files, saved) if path
        }
        for flag, path in (("--deliveries", deliveries), ("--out", out), ("--report", self.report)):
            if path and (other := taken.get(_identity(path))):
                raise InputError(f"{path}: {flag} would overwrite {other}")
            if path:
                taken[_identity(path)] = f"the file of {flag}"

    def show(self, result: Plan | Run | Budget | Needs | Placement) -> None:
        if self.as_json:
            print_json(result.to_dict())
        else:
            from swaptree_cli._terminal.results import show

            show(result)
        if self.report or self.figures:
            from swaptree_cli._report.writing import write_figures, write_report

            if self.report:
                write_report(result, self.report)
            if self.figures:
                write_figures(result, self.figures, self.figure_format)


FILE = click.Path(path_type=Path)

output_options = group(
    "output",
    Output,
    as_json=json_option,
    report=click.option("--report", type=FILE, metavar="FILE.html", help="Write a report."),
    figures=click.option("--figures", type=FILE, metavar="FOLDER", help="Save each figure."),
    figure_format=click.option(
        "--figure-format",
        type=click.Choice(["svg", "pdf", "png"]),
        default="svg",
        show_default=True,
    ),
)
